"""Progress with rate and time left: a bar on a terminal, plain lines in a batch log."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from parfdtd.parallel.launch import terminal_columns

BAR_SECONDS = 0.1
LINE_SECONDS = (5.0, 60.0)  # lines start this close together, and spread to this as the run goes on


@contextmanager
def show_progress() -> Iterator[Callable[[int, int, int], None]]:
    """Yield `progress(step, steps, cells)`, for rank 0 to call. Nothing is shown until it is called."""
    columns = terminal_columns()
    display = Bar(columns) if columns else Lines()
    try:
        yield display
    finally:
        display.close()


def duration(seconds: float) -> str:
    if seconds < 10:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest:02} s" if minutes else f"{rest} s"
    return f"{minutes // 60} h {minutes % 60:02} min"


class Display:
    """Measures the rate from the first call on, and shows it when `_interval` has passed, and at the last step."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._start: tuple[float, int] | None = None
        self._due = -math.inf

    def __call__(self, step: int, steps: int, cells: int) -> None:
        now = self._clock()
        self._start = self._start or (now, step)
        if now < self._due and step < steps:
            return
        elapsed, done = now - self._start[0], step - self._start[1]
        self._due = now + self._interval(elapsed)
        text = f"{100 * step // max(steps, 1):3}%  step {step:,} of {steps:,}"
        if done > 0 and elapsed > 0:
            if cells:
                text += f", {cells * done / elapsed / 1e6:,.1f} Mcell/s"
            text += f", {duration((steps - step) * elapsed / done)} left"
        self._show(step, steps, text)

    def close(self) -> None:
        pass

    def _interval(self, elapsed: float) -> float:
        raise NotImplementedError

    def _show(self, step: int, steps: int, text: str) -> None:
        raise NotImplementedError


class Lines(Display):
    def _interval(self, elapsed: float) -> float:
        return min(max(LINE_SECONDS[0], elapsed / 4), LINE_SECONDS[1])

    def _show(self, step: int, steps: int, text: str) -> None:
        print(text, file=sys.stderr, flush=True)


class Bar(Display):
    def __init__(self, columns: int) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        super().__init__()
        self._bar = Progress(
            BarColumn(bar_width=None),
            TextColumn("{task.description}", markup=False),
            console=Console(
                stderr=True, force_terminal=True, width=columns, markup=False, emoji=False, highlight=False
            ),
            auto_refresh=False,
            redirect_stdout=False,
            transient=True,
        )
        self._task = self._bar.add_task("")

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def _interval(self, elapsed: float) -> float:
        return BAR_SECONDS

    def _show(self, step: int, steps: int, text: str) -> None:
        self._bar.update(self._task, completed=step, total=steps, description=text, refresh=True)
        if not self._bar.live.is_started:
            self._bar.start()
            self._bar.console.show_cursor()  # an aborted job could not bring it back

"""What a group of measurements yields in one round, and the Markdown that sums up several rounds."""

from collections.abc import Iterable, Sequence
from statistics import median
from typing import NamedTuple


class Figure(NamedTuple):
    what: str
    value: float
    least: float | None = None
    most: float | None = None

    @property
    def target(self) -> str:
        bounds = ("at least", self.least), ("at most", self.most)
        return ", ".join(f"{words} {bound:g}" for words, bound in bounds if bound is not None)

    def allows(self, value: float) -> bool:
        return (self.least is None or value >= self.least) and (self.most is None or value <= self.most)


class Run(NamedTuple):
    """One code's line in a comparison."""

    what: str
    cores: int
    rate: float
    steps: int
    seconds: float
    megabytes: float
    bytes_per_cell: float


_RUN_HEADINGS = ("Code", "Cores", "Mcell/s", "Steps", "Whole process, s", "Peak MB", "Bytes per cell")
Finding = Figure | Run | str  # the last is a note


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def spread(values: Sequence[float]) -> str:
    """The median, and the range if there is one."""
    low, middle, high = map(number, (min(values), median(values), max(values)))
    return middle if low == high else f"{middle} ({low} to {high})"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def summarize(findings: Iterable[Finding]) -> tuple[str, list[str]]:
    """Markdown for the findings of all rounds, and the figures whose medians miss their targets."""
    runs: dict[tuple[str, int], list[Run]] = {}
    figures: dict[Figure, list[float]] = {}
    notes: dict[str, None] = {}
    for found in findings:
        if isinstance(found, Run):
            runs.setdefault((found.what, found.cores), []).append(found)
        elif isinstance(found, Figure):
            figures.setdefault(found._replace(value=0), []).append(found.value)
        else:
            notes[found] = None

    parts, missed, rows = [], [], []
    if runs:
        columns = {what: list(zip(*rounds, strict=True))[1:] for (what, rounds) in runs.items()}
        parts.append(table(_RUN_HEADINGS, ([what, *map(spread, own)] for (what, _), own in columns.items())))
    for figure, values in figures.items():
        met = figure.allows(median(values)) and not any(value != value for value in values)
        missed += [] if met else [figure.what]
        rows.append(
            [figure.what, spread(values), figure.target, "**MISSED**" if not met else "met" * bool(figure.target)]
        )
    if rows:
        parts.append(table(("Figure", "Measured", "Target", ""), rows))
    return "\n\n".join([*parts, *notes]), missed

"""What a convergence study found, as a table, in words and as a plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from parfdtd import markup
from parfdtd.convergence.estimates import AIM, Estimate
from parfdtd.diagnostics import Caveat, grouped

if TYPE_CHECKING:
    from parfdtd.report.figure import Figure

_REMEDIES = {
    "too coarse": "the runs differ too much to show an order; refine the grid, or raise its order, and try again",
    "not converging": "differences do not shrink with the cells, so the error may be far larger; look for an object"
    " that moves to the grid, a point on an edge or beside a charge, or a run that stops too soon",
}


class StudyRun(NamedTuple):
    """One of the three. `scale` is the size of its cells over that of the model's own."""

    scale: float
    cells: int
    steps: int
    path: Path  # of its result


@dataclass(frozen=True, repr=False)
class Convergence:
    """What `converge` found. It prints as a table, and shows its plot too in a notebook."""

    runs: tuple[StudyRun, ...]  # from the coarsest
    estimates: tuple[Estimate, ...]
    notes: tuple[str, ...]
    warnings: tuple[Caveat, ...]

    def __getitem__(self, monitor: str) -> Estimate:
        """Of a monitor's quantities, the one with the largest error."""
        own = [found for found in self.estimates if found.monitor == monitor]
        if not own:
            names = ", ".join(dict.fromkeys(found.monitor for found in self.estimates))
            raise KeyError(f"The study has no monitor {monitor!r}. It has: {names}.")
        return max(own, key=lambda found: found.error or 0)

    @property
    def converging(self) -> bool:
        """Whether something was compared, and nothing is too coarse to tell or fails to converge."""
        verdicts = {found.verdict for found in self.estimates}
        return bool(verdicts - {"not compared"}) and not verdicts & set(_REMEDIES)

    def plot(self) -> "Figure":
        """The errors against the cells' size, and the three runs of the quantity with the largest."""
        from parfdtd.report.convergence import ErrorLine, draw

        shown = sorted((found for found in self.estimates if found.error), key=lambda found: -(found.error or 0))
        lines = [ErrorLine(_label(found), _order_in_words(found), found.errors, found.curves) for found in shown]
        return draw([run.scale for run in self.runs], lines)

    def __repr__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        messages = [*(f"note: {note}" for note in self.notes), *(f"warning: {w}" for w in grouped(self.warnings))]
        return "\n\n".join(filter(None, [self._title(), "\n".join(table), "\n".join(messages)]))

    def _repr_html_(self) -> str:
        notes = [markup.preformatted(f"note: {note}") for note in self.notes]
        picture = self.plot().captioned(self._title())
        return markup.for_notebook(markup.table(self._rows()), *notes, markup.warning_boxes(self.warnings), picture)

    def _title(self) -> str:
        coarse, middle, fine = (f"{run.scale:.3g}" for run in self.runs)
        return f"The errors of the model as given, from cells {coarse}, {middle} and {fine} times its own"

    def _rows(self) -> list[list[str]]:
        heads = ["monitor", "quantity", "order", "error", f"cells for {AIM:.0%}", "verdict"]
        return [heads, *map(_row, self.estimates)]


def verdict_warnings(estimates: Sequence[Estimate]) -> list[Caveat]:
    """One for each way of failing, which names all that fail so."""
    warnings = []
    for verdict, remedy in _REMEDIES.items():
        if labels := [_label(found) for found in estimates if found.verdict == verdict]:
            warnings.append(Caveat(verdict, "", f"{verdict} ({', '.join(labels)}): {remedy}"))
    return warnings


def _label(found: Estimate) -> str:
    return f"{found.monitor} {found.quantity}"


def _order_in_words(found: Estimate) -> str:
    return f"order {found.order:.1f}" if found.verdict == "converging" else found.verdict


def _row(found: Estimate) -> list[str]:
    order = "" if found.order is None else f"{found.order:.1f}"
    error = needed = ""
    if found.error is not None:
        error = f"{100 * found.error:.2g}%" if found.error < 0.995 else f"{found.error:.0%}"
        if found.verdict in ("irregular", "too coarse"):
            error = f"roughly {error}"
        elif found.verdict == "not converging":
            error = f"{error} or more"
        elif found.scale_needed is not None:
            needed = f"{found.scale_needed:.2g} times"
    return [found.monitor, found.quantity, order, error, needed, found.verdict]

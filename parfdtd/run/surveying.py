"""What a run will take, found without allocating its grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from parfdtd import markup
from parfdtd.constants import AXES
from parfdtd.diagnostics import Caveat, counted, grouped
from parfdtd.discretize.plan import Plan, make_plan
from parfdtd.errors import option
from parfdtd.model import Model
from parfdtd.monitors.catalogue import make_recorders
from parfdtd.monitors.recorder import Recorder
from parfdtd.run import memory
from parfdtd.schema.units import pretty

_LEFT_OUT = "that leaves out the errors at surfaces and thin features, which `parfdtd converge` measures"


@dataclass(frozen=True)
class Survey:
    """What a run will take. `str()` gives what `parfdtd check` prints, and `warnings` lists every warning."""

    cells: int
    steps: int
    time_step: float
    memory_per_rank: float  # bytes, on the rank that needs most
    notes: tuple[str, ...]
    warnings: tuple[Caveat, ...]
    _table: str
    dispersion_error: float | None = None  # FDTD's estimate of what numerical dispersion does, as a fraction

    def text(self, all_warnings: bool = False) -> str:
        """The table, the notes, and the first few warnings of each kind or all of them."""
        shown = self.warnings if all_warnings else grouped(self.warnings)
        lines = [*(f"note: {note}" for note in self.notes), *(f"warning: {warning}" for warning in shown)]
        if len(shown) < len(set(self.warnings)):
            lines.append(f"note: {option('all_warnings')} lists all {len(self.warnings):,} warnings")
        return "\n".join([self._table, "", *lines]) if lines else self._table

    def __str__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        lines = [self._table, *(f"note: {note}" for note in self.notes)]
        return markup.for_notebook(markup.preformatted("\n".join(lines)), markup.warning_boxes(self.warnings))


def warnings_so_far(plan: Plan, recorders: Sequence[Recorder]) -> list[Caveat]:
    return [*plan.diagnostics.warnings, *(warning for recorder in recorders for warning in recorder.warnings)]


def _materials(plan: Plan) -> list[str]:
    width = max(len("material"), *(len(found.material) for found in plan.resolutions))
    lines = [f"{'material':{width}}  {'up to':>10}  cells per wavelength  phase error per wavelength"]
    for name, frequency, cells, error, *_ in plan.resolutions:
        phase = f"{error:.2g} degrees" if math.isfinite(error) else "not resolved"
        lines.append(f"{name:{width}}  {pretty(frequency, 'Hz'):>10}  {cells:20.3g}  {phase:>26}")
    return [*lines, "", f"error from numerical dispersion: {plan.dispersion}", _LEFT_OUT]


def survey(model: Model, ranks: int = 1) -> Survey:
    plan = make_plan(model)
    recorders = make_recorders(plan)
    partition = plan.partition(ranks)
    clock = plan.clock
    # Of many ranks, a spread is enough: the blocks differ little.
    sampled = {*range(0, partition.busy, -(-partition.busy // 64)), partition.busy - 1}
    needs = [memory.INTERPRETER + memory.needed(plan, recorders, partition.block(rank)) for rank in sampled]
    total = sum(needs) / len(needs) * partition.busy
    warnings = warnings_so_far(plan, recorders) + memory.shortage_warnings(total)
    notes = plan.diagnostics.notes + partition_notes(plan, ranks)
    shape = " x ".join(str(line.cells) for line in plan.mesh.lines)
    times = " to ".join(pretty(float(clock.time(step)), "s") for step in (0, clock.steps))
    output = sum(volume.nbytes for recorder in recorders for volume in recorder.volumes.values())
    output += sum(recorder.stored_bytes() for recorder in recorders)
    lines = [
        *([model.title] if model.title else []),
        f"cells   {plan.mesh.cells:,} ({shape}, absorbing layers included)",
        f"fields  {', '.join(model.fields)}, in {model.grid.precision} precision",
        f"steps   {clock.steps:,} of {pretty(clock.step, 's')} ({clock.courant:.3g} of the stable limit), {times}",
        f"memory  {memory.in_bytes(max(needs))} per rank on {counted(ranks, 'rank')}",
        f"output  {memory.in_bytes(output)}",
        "",
        *_materials(plan),
    ]
    sizes = plan.mesh.cells, clock.steps, clock.step, max(needs)
    return Survey(*sizes, tuple(notes), tuple(warnings), "\n".join(lines), plan.dispersion.error)


def partition_notes(plan: Plan, ranks: int) -> list[str]:
    partition = plan.partition(ranks)
    cut = {AXES[axis]: partition.counts[axis] for axis in plan.axis_order if partition.counts[axis] > 1}
    notes = []
    if len(cut) > 1:
        notes.append(f"the grid is split {' by '.join(f'{n} ways along {name}' for name, n in cut.items())}")
    if partition.busy < ranks:
        notes.append(f"this grid has work for only {partition.busy} of the {ranks} ranks")
    return notes

"""The same problem on other cells. Whatever a model counts in cells or steps is held fixed in metres and seconds."""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.constants import AXES
from parfdtd.discretize.plan import Plan, make_plan
from parfdtd.geometry.poses import square_pose
from parfdtd.model import Absorption, Grid, Model, Phasor, Snapshot, Time
from parfdtd.model.base import AnyShape
from parfdtd.model.grid import ABSORBING, SNAP
from parfdtd.model.monitors import AnyMonitor
from parfdtd.model.radar import lit
from parfdtd.monitors.regions import Region

MOST_FRAMES = 8  # of a snapshot, that the other runs record
_MOST_PML_CELLS = 1000


class Variant(NamedTuple):
    """A model on cells `scale` times the size of those that were given."""

    asked: float
    model: Model
    plan: Plan | None  # none for finite elements
    scale: float  # what came of it: on a graded axis each stretch rounds to whole cells


def as_given(model: Model) -> Variant:
    return Variant(1.0, model, make_plan(lit(model)) if model.solver == "fdtd" else None, 1.0)


def spatial_reach(model: Model) -> int:
    """How many nodes to either side interpolate a region, so as to stay two or more orders above the scheme."""
    return {2: 2, 4: 4, 8: 6}[model.grid.order]


def walled_counts(model: Model) -> dict[int, int]:
    """The cells along each even axis that ends at a wall or repeats. Other cells must divide these lengths too."""
    grid = model.grid
    return {
        axis: grid.count(axis)
        for axis in range(grid.dimensions)
        if not grid.is_graded(axis) and lit(model).boundary.faces(axis)[1] not in ABSORBING
    }


def whole_cells(count: int, scale: float) -> int:
    """Between walls that were `count` cells apart. They are rather too wide, which keeps the scaled step stable."""
    return max(1, math.floor(count / scale + SNAP))


def rescaled(given: Variant, scale: float, steps: int | None = None) -> Variant:
    """`steps` are those that the given model took, if it has run: it may have ended early, as its fields decayed."""
    model, plan = given.model, given.plan
    if plan is None:
        fem = model.fem.replace(elements_per_wavelength=model.fem.density / scale)
        return Variant(scale, model.replace(fem=fem), None, scale)

    end = float(plan.clock.time(plan.clock.known_steps(steps or plan.clock.steps)))
    grid = _grid(model, scale)
    # The CPML never gets thinner, in metres or in cells. So its echo shrinks with the other errors.
    pml_cells = min(_MOST_PML_CELLS, round(model.boundary.pml_cells / min(1, scale)))
    # A radar that was given no time stops each of its runs by itself.
    times = {"time": _time(model, plan, scale, end)} if "time" in model.model_fields_set or not model.radar else {}
    other = model.replace(
        **times,
        grid=grid,
        boundary=model.boundary.replace(pml_cells=pml_cells),
        objects=[_reaching(shape, model.grid, grid) for shape in model.objects],
        monitors=[_monitor(monitor, plan, scale, end) for monitor in model.monitors],
    )
    other_plan = make_plan(lit(other))
    if all(map(grid.is_graded, range(grid.dimensions))):
        lines = zip(plan.mesh.lines, other_plan.mesh.lines, strict=True)
        ratios = [(len(old.inner) - 1) / (len(new.inner) - 1) for old, new in lines]
        return Variant(scale, other, other_plan, math.prod(ratios) ** (1 / len(ratios)))
    return Variant(scale, other, other_plan, scale)


def _grid(model: Model, scale: float) -> Grid:
    grid = model.grid
    walled = walled_counts(model)
    spacing = [scale * grid.cell(axis) for axis in range(grid.dimensions)]
    for axis, count in walled.items():
        spacing[axis] = grid.cell(axis) * count / whole_cells(count, scale)
    # An upper bound has rounded up to a whole cell. It stays there if it is a wall, or if some point needs the room.
    farthest = _points(model).max(axis=0, initial=-np.inf)
    kept = [axis for axis, (_, upper) in enumerate(grid.bounds) if axis in walled or farthest[axis] > upper]
    bounds = {AXES[axis]: grid.span(axis) for axis in kept}
    return grid.replace(
        **bounds,
        spacing=spacing if grid.spacing else None,
        refine=[stretch.replace(spacing=scale * stretch.spacing) for stretch in grid.refine],
        cells_per_wavelength=grid.cells_per_wavelength and grid.cells_per_wavelength / scale,
        grading=min(2, grid.grading**scale),  # so that cells grow as fast by the metre
    )


def _points(model: Model) -> np.ndarray:
    """Those of the sources and monitors, as (point, axis)."""
    points = [[part.position] for part in (*model.sources, *model.monitors) if hasattr(part, "position")]
    listed = [monitor.positions for monitor in model.monitors if isinstance(monitor, Phasor)]
    return np.vstack([np.zeros((0, model.dimensions)), *points, *(own for own in listed if own is not None)])


def _reaching(shape: AnyShape, old: Grid, new: Grid) -> AnyShape:
    """A side that reached an upper bound must still reach it."""
    if not (hasattr(shape, "min") and hasattr(shape, "max")):
        return shape
    pose = square_pose(shape) or shape.pose
    given = np.transpose([shape.min, shape.max])
    box, placed = given.copy(), pose.around(given)
    for own in range(len(box)):
        if image := pose.image_of(own):
            axis, sense = image
            before, after = old.bounds[axis][1], new.bounds[axis][1]
            if placed[axis, 0] < before - SNAP * old.cell(axis) <= placed[axis, 1] < after:
                box[own, int(sense > 0)] = sense * (after - pose.shift[axis])
    return shape if (box == given).all() else shape.replace(min=box[:, 0], max=box[:, 1])


def _time(model: Model, plan: Plan, scale: float, end: float) -> Time:
    uneven = any(abs(whole_cells(count, scale) * scale / count - 1) > SNAP for count in walled_counts(model).values())
    if uneven and all(line.uniform for line in plan.mesh.lines):  # the CFL limit would not be in proportion
        return Time(stop=end, step=scale * plan.clock.step)
    return Time(stop=end, courant=min(1, plan.clock.courant))


def _monitor(monitor: AnyMonitor, plan: Plan, scale: float, end: float) -> AnyMonitor:
    """A region gets every node, and a margin, so that it can be interpolated to the given model's nodes."""
    if isinstance(monitor, Absorption):  # its corners bound the absorbed power
        return monitor.replace(stride=1)
    if not (isinstance(monitor, Snapshot) or (isinstance(monitor, Phasor) and monitor.positions is None)):
        return monitor
    positions = list(Region(plan, monitor).positions)
    if len(positions) == 3 and min(map(len, positions)) > 1:  # a volume is compared on a plane through its middle
        shortest = 2 - int(np.argmin([np.ptp(along) for along in positions[::-1]]))
        positions[shortest] = positions[shortest][[len(positions[shortest]) // 2]]
    corners = np.array([along[[0, -1]] for along in positions])
    for axis, line in enumerate(plan.mesh.lines):
        if len(positions[axis]) > 1:
            margin = (spatial_reach(plan.model) + 1) * scale * line.width_at(corners[axis])
            corners[axis] += margin * [-1, 1]
    keys = {"min": corners[:, 0], "max": corners[:, 1], "stride": 1}
    if isinstance(monitor, Snapshot):
        return monitor.replace(**keys, times=_frames(monitor, float(plan.clock.time(0)), end), every=None)
    return monitor.replace(**keys)


def _frames(monitor: Snapshot, start: float, end: float) -> list[float]:
    """A few of its times, spread over the run."""
    if monitor.every:
        times = monitor.every * np.arange(math.ceil(start / monitor.every), math.floor(end / monitor.every) + 1)
    else:
        times = np.unique(monitor.times or ())
    chosen = np.linspace(len(times) - 1, 0, min(len(times), MOST_FRAMES), endpoint=False)
    return times[np.unique(chosen.round().astype(int))].tolist() or [end]

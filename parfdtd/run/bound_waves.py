"""Warns of a wave that a guide's absorbing layer does not absorb.

Near a cutoff a wave hardly travels along the guide. The layer then only turns its phase, so it reaches the conductor at
the back, and returns with a gain or a loss that no open guide has. That may be too slow, or too small beside a static
field, to be seen as growth. But it shows at the back of the layer, where a wave that travels never arrives.
"""

import numpy as np

from parfdtd.constants import AXES
from parfdtd.diagnostics import Caveat
from parfdtd.discretize.plan import Plan
from parfdtd.model import Current, Port
from parfdtd.model.incidence import guide_axis
from parfdtd.parallel.world import World
from parfdtd.run.assembly import Solver

_NOTICEABLE = 0.01  # of the field that the sources send down the guide
_FAINTEST = 1e-4  # of the run's peak
_UNABSORBED = 0.25  # of the field at the layer's front. A wave that travels is down to 3% behind even six cells


def _largest_in_plane(plan: Plan, world: World, solver: Solver, axis: int, index: int) -> float:
    """Without the E that lies in it, which may be static."""
    within = index - solver.block.start[axis]
    largest = 0.0
    if solver.stepper and 0 <= within < solver.block.shape[axis]:
        fields = [solver.stepper.field(own) for own in plan.fields if own.is_magnetic or own.axis == axis]
        largest = max(float(abs(np.moveaxis(values, axis, 0)[within]).max()) for values in fields)
    return max(world.allgather(largest))


def bound_wave_warnings(plan: Plan, world: World, solver: Solver, peak: float) -> list[Caveat]:
    """Once the sources have ended. `peak` is the largest value that the fields have had. Every rank must call."""
    axis = guide_axis(plan.model.boundary, plan.mesh.dimensions)
    if axis is None or plan.mesh.dimensions == 1:
        return []
    line = plan.mesh.lines[axis]
    least = _NOTICEABLE * peak
    if any(isinstance(source, Current | Port) for source in plan.model.sources):  # its peak is in one cell of a plane
        least = max(least * line.size / plan.mesh.cells, _FAINTEST * peak)
    faces = []
    for end in (end for end, face in enumerate(line.faces) if face == "pml"):
        planes = (line.cells - 1, line.cells - 1 - line.layers[1]) if end else (0, line.layers[0])
        back, front = (_largest_in_plane(plan, world, solver, axis, index) for index in planes)
        if back > max(least, _UNABSORBED * front):
            faces.append(f"{AXES[axis]}_{('min', 'max')[end]}")
    if not faces:
        return []
    text = (
        "a wave near a cutoff of the guide or the period reaches the back of the absorbing layer at"
        f" {' and '.join(faces)}. The layer cannot absorb it, and may amplify it, so the late ringing is wrong; keep"
        " the sources' band clear of the cutoffs, or move the layer so far that nothing returns from it before the stop"
    )
    return [Caveat("wave behind the absorbing layer", "boundary", text)]

"""The absorbing faces of Mur and of Reynolds, which set the last node's tangential E from the two nodes before it.

Each is a product of two one-way wave equations. Mur's second-order condition is taken in the equivalent form of Higdon,
where the wave equation has replaced its derivatives along the face. Reynolds's is as Bui uses it. One factor of
each is slightly damped: otherwise a field that grows steadily in time would satisfy them, and rounding would start it.
"""

from itertools import product

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.grid.mesh import ONE_WAY
from parfdtd.discretize.plan import Plan
from parfdtd.engine.media import Media
from parfdtd.engine.ports import box_tap
from parfdtd.engine.state import Stream, tapped
from parfdtd.engine.stepper import Stepper
from parfdtd.engine.tables import Job
from parfdtd.parallel.partition import Block

_DAMPING = 0.02


def _stencil(face: str, courant: np.ndarray) -> np.ndarray:
    """As (node from the face, steps ago, ...), for a sum that vanishes. Its first entry is 1."""
    one = np.ones_like(courant)
    zero = np.zeros_like(courant)
    keep = 1 / (1 + _DAMPING * courant)
    if face == "mur":
        r = (courant - 1) / (courant + 1)
        first = np.array([[one, r], [-r, -one]])
        second = np.array([[one, r * keep], [-r * keep, -keep]])
    else:
        first = np.array([[one, courant - 1], [zero, -courant]])
        second = np.array([[one, zero], [zero, -keep]])
    stencil = np.zeros((3, 3, *courant.shape))
    for node, lag in product(range(2), repeat=2):
        stencil[node : node + 2, lag : lag + 2] += first[node, lag] * second
    return stencil


class OneWayFaces:
    """An action of a stepper that takes each half-step over the whole block."""

    def __init__(self, plan: Plan, block: Block, media: Media, stepper: Stepper) -> None:
        self._faces = []
        self.streams: dict[str, Stream] = {}
        for (axis, line), end, field in product(enumerate(plan.mesh.lines), range(2), range(3)):
            mine = block.stop[axis] == line.size if end else block.start[axis] == 0
            if line.faces[end] not in ONE_WAY or not mine or field == axis or field not in plan.fields:
                continue
            planes = np.moveaxis(stepper.field(field), axis, 0)[:: -1 if end else 1][:3]
            cells = np.insert(np.indices(planes.shape[1:]).reshape(2, -1).T, axis, 0, axis=1)
            cells[:, axis] = block.shape[axis] - 2 if end else 1
            # The local speed, from the gains of E and of the H that travels with it.
            gains = media.gain_at(field, cells).astype(float) * media.gain_at(6 - axis - field, cells)
            courant = np.sqrt(gains).reshape(planes.shape[1:]) / line.width(np.array(end * line.cells), False)
            in_rows = np.zeros((9, *(block.shape[other] for other in plan.axis_order if other != axis)))
            history = in_rows.transpose(0, *(1 + np.argsort([other for other in plan.axis_order if other != axis])))
            self._faces.append((planes, _stencil(line.faces[end], courant), history.reshape(3, 3, *courant.shape)))
            indices = [np.array([end * (n - 1)]) if a == axis else np.arange(n) for a, n in enumerate(block.shape)]
            tap = box_tap(plan.axis_order, field, indices)
            across = plan.axis_order[0]
            self.streams[f"face_{axis}_{end}_{field}"] = tapped(
                tap, in_rows.reshape(9, -1), across, block.shape[across]
            )

    def __call__(self, half: Half, job: Job) -> None:
        for planes, stencil, history in self._faces if (half, job) == (Half.E, Job.TAP) else ():
            history[:, 1:] = history[:, :2]
            history[1:, 0] = planes[1:]
            history[0, 0] = 0
            terms = (stencil * history).reshape(9, *planes.shape[1:])
            planes[0] = history[0, 0] = -sum(terms)  # in order, which NumPy's own sum is not for every shape

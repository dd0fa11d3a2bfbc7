"""The exchange of fields across the seams of one axis."""

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.engine.calls import Exchange
from parfdtd.engine.layout import SPREAD_PARTS
from parfdtd.engine.stepper import Stepper
from parfdtd.engine.tables import Job
from parfdtd.parallel.library import MpiLibrary
from parfdtd.run.exchanges.messages import Message, Pieces, exchange_of

_DOWN, _UP = range(2)  # to the rank below, and to the one above

# The planes of E's curl that tensor couplings need, as (sent down, sent up). For H they are the other way round.
_WIDE_CURL_PLANES = (3, 3), (2, 1)  # of the normal component, and of the tangential ones
_NARROW_CURL_PLANES = (1, 1), (0, 0)  # at order 2


def ghost_depths(field: Component, axis: int, reach: int, curls: bool) -> tuple[int, int]:
    """How many planes of a field, or of its curl, a block needs from below it along an axis, and from above."""
    of_curls = _WIDE_CURL_PLANES if reach > 1 else _NARROW_CURL_PLANES
    normal, tangential = of_curls if curls else ((0, 0), (reach, reach - 1))
    depths = normal if field.axis == axis else tangential
    return depths[_UP ^ field.half], depths[_DOWN ^ field.half]


def _planes(view: np.ndarray, axis: int, trimmed: int) -> np.ndarray:
    """Across the axis, without so many ghosts at their edges, and with the rows along the last axis."""
    planes = np.moveaxis(view, axis, 0)
    # An axis that the model lacks has a stride of 0.
    edges = (slice(trimmed, -trimmed or None) if stride else slice(1) for stride in planes.strides[1:])
    planes = planes[(slice(None), *edges)]
    return planes if planes.strides[2] == planes.itemsize else planes.swapaxes(1, 2)


class Halo:
    """After E's half-step, the lowest `reach` planes of its tangential components go to the rank below, and one fewer
    of the highest to the rank above. After H's it is the other way round.

    Couplings also need the curls, and anisotropic media their parts. Those planes go with their own ghosts, so that one
    axis after another fills the corners.
    """

    def __init__(
        self, library: MpiLibrary, stepper: Stepper, axis: int, neighbours: tuple[int | None, int | None]
    ) -> None:
        self._library = library
        self._stepper = stepper
        self._axis = axis
        self._neighbours = neighbours

    def _views(self, half: Half, job: Job) -> list[tuple[Component, np.ndarray]]:
        stepper = self._stepper
        fields = stepper.layout.fields_of(half)
        if job is not Job.GATHER:
            return [(field, stepper.field(field, ghosts=True)) for field in fields]
        along = [field for field in fields if field in stepper.layout.turned and field.axis == self._axis]
        return [(field, stepper.field(field, True, part)) for field in along for part in SPREAD_PARTS]

    def after(self, half: Half, job: Job) -> Exchange:
        layout = self._stepper.layout
        ghosts = layout.ghosts
        of_fields = job is Job.TAP
        sent, received = [], []
        for way in _DOWN, _UP:
            leaving, arriving = [], []
            for field, view in self._views(half, job):
                below, above = ghost_depths(field, self._axis, layout.reach, curls=not of_fields)
                if depth := above if way == _DOWN else below:
                    planes = _planes(view, self._axis, trimmed=ghosts * of_fields)
                    top = len(planes) - ghosts
                    leaving.append(planes[ghosts : ghosts + depth] if way == _DOWN else planes[top - depth : top])
                    arriving.append(planes[top : top + depth] if way == _DOWN else planes[ghosts - depth : ghosts])
            tag = 2 * self._axis + way
            if leaving and (target := self._neighbours[way]) is not None:
                sent.append(Message(target, tag, Pieces.of_rows(leaving)))
            if arriving and (source := self._neighbours[1 - way]) is not None:
                received.append(Message(source, tag, Pieces.of_rows(arriving)))
        return exchange_of(self._library, sent, received)

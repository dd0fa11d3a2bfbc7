"""The exchange of fields across the seams of one axis."""

import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.parallel.world import World

_DOWN, _UP = range(2)  # to the rank below, and to the one above

# The planes of E's curl that tensor couplings need, as (sent down, sent up). For H they are the other way round.
_WIDE_CURL_PLANES = (3, 3), (2, 1)  # of the normal component, and of the tangential ones
_NARROW_CURL_PLANES = (1, 1), (0, 0)  # at order 2

Views = list[tuple[Component, np.ndarray]]
Copies = list[tuple[np.ndarray, np.ndarray]]  # parts of a buffer, each with its planes of a field


class _Transfer(NamedTuple):
    packs: Copies
    arguments: tuple[object, ...]  # of Sendrecv
    unpacks: Copies


def ghost_depths(field: Component, axis: int, reach: int, curls: bool) -> tuple[int, int]:
    """How many planes of a field, or of its curl, a block needs from below it along an axis, and from above."""
    of_curls = _WIDE_CURL_PLANES if reach > 1 else _NARROW_CURL_PLANES
    normal, tangential = of_curls if curls else ((0, 0), (reach, reach - 1))
    depths = normal if field.axis == axis else tangential
    return depths[_UP ^ field.half], depths[_DOWN ^ field.half]


def _message(slabs: list[np.ndarray]) -> tuple[np.ndarray, Copies]:
    """A buffer, and what to copy. In 2D a lone row is its own buffer."""
    if len(slabs) == 1 and slabs[0].flags.c_contiguous:
        return slabs[0], []
    ends = np.cumsum([slab.size for slab in slabs])
    buffer = np.empty(ends[-1], slabs[0].dtype)
    parts = np.split(buffer, ends[:-1])
    return buffer, [(part.reshape(slab.shape), slab) for part, slab in zip(parts, slabs, strict=True)]


def _planes(view: np.ndarray, axis: int, trimmed: int) -> np.ndarray:
    """Across the axis, without so many ghosts at their edges, and in the order of memory, which both sides share."""
    planes = np.moveaxis(view, axis, 0)
    # An axis that the model lacks has a stride of 0.
    edges = (slice(trimmed, -trimmed or None) if stride else slice(1) for stride in planes.strides[1:])
    planes = planes[(slice(None), *edges)]
    return planes if abs(planes.strides[1]) > abs(planes.strides[2]) else planes.swapaxes(1, 2)


class Halo:
    """After E's half-step, the lowest `reach` planes of its tangential components go to the rank below, and one fewer
    of the highest to the rank above. After H's it is the other way round.

    `fields` holds views along x, y and z, with so many `ghosts` at each end of every axis. `parts` are like views of
    the parts of turned fields, each with its field.
    """

    def __init__(
        self,
        world: World,
        axis: int,
        neighbours: tuple[int | None, int | None],
        fields: Mapping[int, np.ndarray],
        reach: int = 1,
        ghosts: int = 1,
        parts: Sequence[tuple[int, np.ndarray]] = (),
    ) -> None:
        self._comm = world.comm
        self._axis = axis
        self._neighbours = neighbours
        self._fields = [(Component(field), view) for field, view in fields.items()]
        self._ghosts = ghosts
        self._reach = reach
        self._of_fields = [self._transfers(half, self._fields, curls=False) for half in Half]
        along = [(Component(field), view) for field, view in parts if Component(field).axis == axis]
        self._of_parts = [self._transfers(half, along, curls=True) for half in Half]
        self._of_curls: dict[int, list[_Transfer]] = {}
        self.seconds = 0.0

    def _transfers(self, half: Half, views: Views, curls: bool) -> list[_Transfer]:
        from mpi4py import MPI

        ghosts = self._ghosts
        transfers = []
        for way in _DOWN, _UP:
            sent, received = [], []
            for field, view in views:
                below, above = ghost_depths(field, self._axis, self._reach, curls)
                depth = above if way == _DOWN else below
                if field.half is half and depth:
                    planes = _planes(view, self._axis, trimmed=0 if curls else ghosts)
                    top = len(planes) - ghosts
                    sent.append(planes[ghosts : ghosts + depth] if way == _DOWN else planes[top - depth : top])
                    received.append(planes[top : top + depth] if way == _DOWN else planes[ghosts - depth : ghosts])
            if not sent:
                continue
            out, packs = _message(sent)
            back, unpacks = _message(received)
            target, source = self._neighbours[way], self._neighbours[1 - way]
            to, origin = (MPI.PROC_NULL if rank is None else rank for rank in (target, source))
            tag = 2 * self._axis + way
            arguments = [out, MPI.BYTE], to, tag, [back, MPI.BYTE], origin, tag
            transfers.append(_Transfer(packs * (target is not None), arguments, unpacks * (source is not None)))
        return transfers

    def _exchange(self, transfers: list[_Transfer]) -> None:
        began = time.perf_counter()
        for packs, arguments, unpacks in transfers:
            for buffer, slab in packs:
                buffer[...] = slab
            self._comm.Sendrecv(*arguments)
            for buffer, slab in unpacks:
                slab[...] = buffer
        self.seconds += time.perf_counter() - began

    def __call__(self, half: int) -> None:
        self._exchange(self._of_fields[half])

    def exchange_curls(self, half: int) -> None:
        """For tensor couplings. The planes go with their own ghosts, so one axis after another fills the corners."""
        if half not in self._of_curls:
            self._of_curls[half] = self._transfers(Half(half), self._fields, curls=True)
        self._exchange(self._of_curls[half])

    def exchange_parts(self, half: int) -> None:
        self._exchange(self._of_parts[half])

"""The exchange of tangential fields across the seams of one axis."""

import time
from collections.abc import Mapping

import numpy as np

from parfdtd.parallel.world import World


def _message(planes: list[np.ndarray]) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
    """A buffer, and its parts with the planes to copy. In 2D a lone row is its own buffer."""
    if len(planes) == 1 and planes[0].flags.c_contiguous:
        return planes[0], []
    buffer = np.empty((len(planes), *planes[0].shape), planes[0].dtype)
    return buffer, list(zip(buffer, planes, strict=True))


class Halo:
    """After E's half-step its lowest plane goes to the rank below; after H's, its highest goes to the rank above.

    `fields` holds views along x, y and z, with a ghost at each end of every axis.
    """

    def __init__(
        self, world: World, axis: int, neighbours: tuple[int | None, int | None], fields: Mapping[int, np.ndarray]
    ) -> None:
        from mpi4py import MPI

        self._comm = world.comm
        self._halves, self.seconds = [], 0.0
        for half, (own, ghost) in enumerate([(1, -1), (-2, 0)]):
            views = [np.moveaxis(view, axis, 0) for f, view in fields.items() if f // 3 == half and f % 3 != axis]
            # In the order of memory, which is the same on both sides of a seam.
            planes = [view[:, 1:-1, 1:-1] for view in views]
            planes = [p if abs(p.strides[1]) > abs(p.strides[2]) else p.swapaxes(1, 2) for p in planes]
            (out, packs), (back, unpacks) = (_message([p[index] for p in planes]) for index in (own, ghost))
            target, source = neighbours[half], neighbours[1 - half]
            to, origin = (MPI.PROC_NULL if rank is None else rank for rank in (target, source))
            arguments = ([out, MPI.BYTE], to, 2 * axis + half, [back, MPI.BYTE], origin, 2 * axis + half)
            self._halves.append((packs * (target is not None), arguments, unpacks * (source is not None)))

    def __call__(self, half: int) -> None:
        packs, arguments, unpacks = self._halves[half]
        began = time.perf_counter()
        for buffer, plane in packs:
            buffer[...] = plane
        self._comm.Sendrecv(*arguments)
        for buffer, plane in unpacks:
            plane[...] = buffer
        self.seconds += time.perf_counter() - began

"""The exchange of tangential fields across the seams of one axis."""

import time
from collections.abc import Mapping

import numpy as np

from parfdtd.parallel.world import World


class Halo:
    """After E's half-step its lowest plane goes to the rank below; after H's, its highest goes to the rank above.

    `fields` holds views along x, y and z, with a ghost at each end of every axis.
    """

    def __init__(
        self, world: World, axis: int, neighbours: tuple[int | None, int | None], fields: Mapping[int, np.ndarray]
    ) -> None:
        from mpi4py import MPI

        self._comm, self._tag = world.comm, 2 * axis
        self._halves, self.seconds = [], 0.0
        for half, (own, ghost) in enumerate([(1, -1), (-2, 0)]):
            views = [np.moveaxis(view, axis, 0) for f, view in fields.items() if f // 3 == half and f % 3 != axis]
            # In the order of memory, which is the same on both sides of a seam.
            planes = [view[:, 1:-1, 1:-1] for view in views]
            planes = [p if abs(p.strides[1]) > abs(p.strides[2]) else p.swapaxes(1, 2) for p in planes]
            out, back = np.empty((2, len(planes), *planes[0].shape[1:]), planes[0].dtype)
            target, source = neighbours[half], neighbours[1 - half]
            packs = [(out[n], p[own]) for n, p in enumerate(planes) if target is not None]
            unpacks = [(p[ghost], back[n]) for n, p in enumerate(planes) if source is not None]
            to, origin = (MPI.PROC_NULL if rank is None else rank for rank in (target, source))
            self._halves.append((packs, out, to, back, origin, unpacks))

    def __call__(self, half: int) -> None:
        packs, out, target, back, source, unpacks = self._halves[half]
        began = time.perf_counter()
        for buffer, plane in packs:
            buffer[...] = plane
        self._comm.Sendrecv(out, target, self._tag + half, back, source, self._tag + half)
        for plane, buffer in unpacks:
            plane[...] = buffer
        self.seconds += time.perf_counter() - began

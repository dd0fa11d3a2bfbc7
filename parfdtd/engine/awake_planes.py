"""Which planes need be updated, while the fields have yet to fill a block. Leaving out the others changes no bit.

A plane is *live* once any of its state is not zero, or a source has driven it, or if it lies at a seam. In a few steps
nothing can spread further than the stencil reaches in them, so only planes that near a live one are *awake*. After
those steps the awake ones are looked at again. The live planes thus keep pace with the pulse and not with the stencil,
since the kernel flushes to zero what runs far ahead of the speed of light.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from parfdtd.components import Half
from parfdtd.engine.layout import ALONG_I, ALONG_J, TENSOR_REACH, Layout
from parfdtd.engine.schedule import Seams
from parfdtd.engine.state import Stream
from parfdtd.engine.tables import WEIGHTS, StoredTables

FEWEST_UPDATES = 4_000_000  # of the whole block between two looks, to repay them
_FEWEST_STEPS = 4  # likewise
_PIECES = 4  # in which the planes on one side of the live ones are looked at


def _runs(chosen: np.ndarray) -> Iterator[tuple[int, int]]:
    ends = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    return zip(ends[::2], ends[1::2], strict=True)


class AwakePlanes:
    """`depth` is that of the block's tiles, and `coupled_halves` counts those with tensor couplings."""

    def __init__(
        self, layout: Layout, tables: StoredTables, seams: tuple[Seams, Seams], depth: int, coupled_halves: int
    ) -> None:
        planes = layout.extent[ALONG_I]
        fewest = max(_FEWEST_STEPS, FEWEST_UPDATES // int(np.prod(layout.shape)))
        self.steps = -(-fewest // max(1, depth)) * max(1, depth)  # between two looks
        in_a_step = 2 * layout.reach - 1 + coupled_halves * TENSOR_REACH
        self._margin = self.steps * in_a_step + layout.ghosts + TENSOR_REACH
        self.mask = np.ones(planes, np.int8)  # for the kernel
        # Across a seam along j, another block may wake any plane.
        self.all_awake = any(seams[ALONG_J]) or 2 * self._margin >= planes
        self._live = np.zeros(planes, bool)
        self._live[[0, -1]] = seams[ALONG_I]
        self._injections = tables.half_rows["injections"][:: len(Half) * layout.extent[ALONG_J]]  # before each plane
        self._signals = tables.injections["signal"]

    def wake_all(self) -> None:
        self.mask[:] = 1
        self.all_awake = True

    def _look(self, streams: Iterable[Stream]) -> None:
        piece = -(-self._margin // _PIECES)
        for start, stop in _runs((self.mask != 0) & ~self._live):
            for first in range(start, stop, piece):
                last = min(stop, first + piece)
                self._live[first:last] = any(stream.is_nonzero(first, last) for stream in streams)

    def _drive(self, signals: np.ndarray) -> None:
        nonzero = np.convolve(signals.any(axis=0), np.ones(WEIGHTS))[WEIGHTS - 1 :] > 0  # by an injection's first
        for start, stop in _runs(~self._live):
            before = self._injections[start : stop + 1]
            driven = before[0] + np.flatnonzero(nonzero[self._signals[before[0] : before[-1]]])
            self._live[start + np.searchsorted(before, driven, "right") - 1] = True

    def prepare(self, streams: Iterable[Stream], signals: np.ndarray) -> None:
        """For up to `steps` more, with (step, signal) values. The first call looks at the whole block."""
        self._look(streams)
        self._drive(signals)
        self.mask[:] = 0
        for start, stop in _runs(self._live):
            self.mask[max(0, start - self._margin) : stop + self._margin] = 1
        self.all_awake = bool(self.mask.all())

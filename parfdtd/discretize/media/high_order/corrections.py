"""Gathers the bricks' band-limited corrections, for any ranges of indices or for a rank's block."""

from collections.abc import Callable

import numpy as np

from parfdtd.components import Component, Half, other_axes
from parfdtd.constants import C0
from parfdtd.discretize.grid.mesh import Line
from parfdtd.discretize.media.high_order.band_limited import MARGIN, BandLimiter, Correction
from parfdtd.discretize.media.high_order.bricks import Brick, brick_numbers, brick_side
from parfdtd.discretize.media.media_plan import Indices, MediaPlan
from parfdtd.engine.piecewise import ranges
from parfdtd.engine.ports import TensorCoupling
from parfdtd.parallel.partition import Block


def _sites_around(line: Line, own: np.ndarray, half: Half) -> np.ndarray:
    """Those whose stencils touch some values. Past a wall or a periodic face they are images, and past a CPML none."""
    is_centre = int(half is Half.H)
    sites = np.arange(own[0] - 1 - is_centre, own[-1] + 3 - is_centre)
    below, above = (face == "pml" for face in line.faces)
    return sites[~(below & (sites < 0)) & ~(above & (sites >= line.cells))]


class Corrections:
    """It keeps the factors of the bricks that were last asked for, and the sites of all."""

    def __init__(self, media: MediaPlan) -> None:
        self._media = media
        self.reach = brick_side(media) + 2 * MARGIN  # the cells around a block that may be looked at
        self._limiters = {half: own for half in Half if (own := BandLimiter(media, half)).is_needed}
        self._found: dict[tuple[Half, tuple[int, ...]], Correction | None] = {}

    def _brick(self, half: Half, number: tuple[int, ...]) -> Brick:
        return Brick(self._limiters[half].media, number, MARGIN)

    def _correction(self, half: Half, number: tuple[int, ...], with_factors: bool) -> Correction | None:
        known = self._found.get((half, number))
        if (half, number) not in self._found or (known and with_factors and not known.factors):
            self._found[half, number] = self._limiters[half].correction(self._brick(half, number))
        return self._found[half, number]

    def factors(self, field: Component, indices: Indices) -> np.ndarray | None:
        """What multiplies the gains at ascending indices, in the plan's order of axes. None stands for ones."""
        return self._gathered(field.half, indices, lambda correction: correction.factors[field], 1.0)

    def stand_ins(self, field: Component, indices: Indices) -> np.ndarray | None:
        """Likewise, whether each value takes the stand-ins of `conduction`. None stands for none."""
        if field.half not in self._limiters or self._limiters[field.half].stand_ins is None:
            return None
        return self._gathered(field.half, indices, lambda correction: correction.stand_ins[field], False)

    def _gathered(
        self, half: Half, indices: Indices, part: Callable[[Correction], np.ndarray], elsewhere: float
    ) -> np.ndarray | None:
        if half not in self._limiters:
            return None
        numbers = set(brick_numbers(self._media, indices))
        for (own_half, number), known in self._found.items():
            if known and own_half is half and number not in numbers:
                known.factors.clear()
                known.stand_ins.clear()
        result = None
        for number in numbers:
            if correction := self._correction(half, number, with_factors=True):
                if result is None:
                    result = np.full([*map(len, indices), 1, 1][:3], elsewhere)
                brick = self._brick(half, number)
                own = part(correction)
                places = []
                for axis, along in enumerate(indices):
                    first, last = np.searchsorted(along, [brick.own[axis][0], brick.own[axis][-1] + 1])
                    places.append(slice(first, last))
                    own = own.take(along[first:last] - brick.own[axis][0], axis) if own.shape[axis] > 1 else own
                result[tuple(places)] = own
        return None if result is None else result.transpose(self._media.axis_order)

    def tensor_couplings(self, block: Block) -> list[TensorCoupling]:
        """It lists the same halves on every rank."""
        return [self._coupling(half, block) for half, limiter in self._limiters.items() if limiter.couples]

    def _coupling(self, half: Half, block: Block) -> TensorCoupling:
        lines = self._media.mesh.lines
        unfolded = [_sites_around(line, block.indices(axis), half) for axis, line in enumerate(lines)]
        folded = [line.fold(along, half is Half.H)[0] for line, along in zip(lines, unfolded, strict=True)]
        parts = [(np.zeros((0, 3), int), np.zeros((0, 3)))]
        for number in brick_numbers(self._media, folded):
            correction = self._correction(half, number, with_factors=False)
            if correction and len(correction.sites):
                sites, origins = self._brick(half, number).spread(correction.sites, folded)
                parts.append((sites, correction.matrices[origins]))
        sites, matrices = map(np.concatenate, zip(*parts, strict=True))

        for axis, line in enumerate(lines):
            # Each site stands at every index that folds onto it.
            order = np.argsort(folded[axis], kind="stable")
            first, last = (np.searchsorted(folded[axis][order], sites[:, axis], side) for side in ("left", "right"))
            sites, matrices = (np.repeat(values, last - first, axis=0) for values in (sites, matrices))
            sites[:, axis] = unfolded[axis][order][ranges(first, last - first)]
            matrices[np.ix_(line.is_mirrored(sites[:, axis]), np.array(other_axes(axis)))] *= -1
        return TensorCoupling(half, sites - block.start, matrices * (C0 * self._media.clock.step))

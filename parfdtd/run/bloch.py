"""Complex fields from the real engine: two copies of a block, which are turned into each other at periodic faces.

A value beyond such a face is the one a period back, times exp(-j lag). The way up and the way down take conjugate
factors, so the operator stays Hermitian and the time step is the grid's own, at any angle.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.bloch import Bloch
from parfdtd.discretize.sources.bloch_wave import imaginary_table
from parfdtd.engine.extras import Values, half_of
from parfdtd.engine.jit import Kernel
from parfdtd.engine.layout import SPREAD_PARTS, Part
from parfdtd.engine.stepper import Stepper
from parfdtd.parallel.borrowing import Borrowing
from parfdtd.parallel.halo import Halo, ghost_depths
from parfdtd.parallel.partition import Block

Action = Callable[[], None]


class ComplexStepper(Stepper):
    """It is itself the real part. Its `imaginary` part must be made in the same way, but for the taps."""

    imaginary: Stepper

    def advance(self, table: np.ndarray, wanted: np.ndarray) -> list[np.ndarray]:
        other = self.imaginary
        traffic, samples = self._traffic(table, wanted)
        other_traffic, _ = other._traffic(imaginary_table(table), wanted[:, :0])
        for stage in self._schedule(len(table)):
            if len(stage.passes):
                self._kernel(traffic, stage.passes)
                other._kernel(other_traffic, stage.passes)
            self._pause(stage)
        return samples


def _turn(
    real: np.ndarray,
    imaginary: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
) -> None:
    for n in range(len(targets)):
        a = real[sources[n]]
        b = imaginary[sources[n]]
        real[targets[n]] = cos[n] * a + sin[n] * b
        imaginary[targets[n]] = cos[n] * b - sin[n] * a


_turning = Kernel(_turn)


class _Turns(NamedTuple):
    """Places among a stepper's values. A source is its own target where another rank has filled that."""

    targets: np.ndarray
    sources: np.ndarray
    lags: np.ndarray


class BlochFaces:
    """All the exchanges of both parts. `halos` are by axis, and they and the `borrowings` are each part's own."""

    def __init__(
        self,
        bloch: Bloch,
        block: Block,
        stepper: ComplexStepper,
        halos: dict[int, list[Halo]],
        borrowings: Sequence[Borrowing],
    ) -> None:
        self._bloch, self._block, self._stepper, self._halos = bloch, block, stepper, halos
        self._exchanges: list[Halo | Borrowing] = [*(halo for own in halos.values() for halo in own), *borrowings]
        self._after_half_step = [self._of_ghosts(half, curls=False) for half in Half]
        self._after_curl: dict[int, list[Action]] = {}
        self._after_gather = [self._of_parts(half) for half in Half]
        for half, actions in zip(Half, self._after_half_step, strict=True):
            actions += [partial(borrowing, half) for borrowing in borrowings if not borrowing.idle]
            actions += self._turned([self._borrowed(half)])

    @property
    def seconds(self) -> float:
        return sum(exchange.seconds for exchange in self._exchanges)

    def _turned(self, parts: Sequence[_Turns]) -> list[Action]:
        targets, sources, lags = map(np.concatenate, zip(*parts, strict=True))
        real, imaginary = self._stepper.values, self._stepper.imaginary.values
        arguments = real, imaginary, targets, sources, np.cos(lags).astype(real.dtype), np.sin(lags).astype(real.dtype)
        return [partial(_turning.bind(*arguments), *arguments)] if len(targets) else []

    def _ghosts(self, field: Component, axis: int, curls: bool, part: Part | None = None) -> _Turns:
        """Those beyond the periodic faces of one axis. Of curls they come with their own ghosts, as in a halo."""
        layout, block = self._stepper.layout, self._block
        size = self._bloch.mesh.shape[axis]
        below, above = ghost_depths(field, axis, layout.reach, curls)
        beyond = np.append(np.arange(-below, 0), block.shape[axis] + np.arange(above))
        turns = (beyond + block.start[axis]) // size
        beyond, turns = beyond[turns != 0], turns[turns != 0]
        strides = np.array(layout.strides)[np.argsort(layout.order)]
        margins = layout.ghosts * curls * (strides != 0)
        one, two = (
            strides[other] * np.arange(-margins[other], block.shape[other] + margins[other])
            for other in layout.order
            if other != axis
        )
        plane = layout.origin + layout.offset(field, part) + np.add.outer(one, two).ravel()
        originals = beyond if axis in self._halos else beyond % size
        targets, sources = (np.add.outer(strides[axis] * own, plane).ravel() for own in (beyond, originals))
        return _Turns(targets, sources, np.repeat(self._bloch.lag(axis) * turns, len(plane)))

    def _of_ghosts(self, half: Half, curls: bool) -> list[Action]:
        """One axis after another, which fills the corners."""
        actions: list[Action] = []
        for axis, line in enumerate(self._bloch.mesh.lines):
            actions += [partial(halo.exchange_curls if curls else halo, half) for halo in self._halos.get(axis, ())]
            if line.periodic:
                actions += self._turned([self._ghosts(f, axis, curls) for f in self._stepper.layout.fields_of(half)])
        return actions

    def _of_parts(self, half: Half) -> list[Action]:
        """Of anisotropic media."""
        actions: list[Action] = [partial(halo.exchange_parts, half) for own in self._halos.values() for halo in own]
        periodic = [axis for axis, line in enumerate(self._bloch.mesh.lines) if line.periodic]
        for field in map(Component, self._stepper.layout.turned):
            if field.half is half and field.axis in periodic:
                actions += self._turned([self._ghosts(field, field.axis, True, part) for part in SPREAD_PARTS])
        return actions

    def _borrowed(self, half: Half) -> _Turns:
        """The copies of links' sources."""
        stepper, block, shape = self._stepper, self._block, self._bloch.mesh.shape
        cells, tags = stepper.borrowed
        cells = cells + block.start
        first = (stepper.copies.ctypes.data - stepper.values.ctypes.data) // stepper.values.itemsize
        chosen = np.flatnonzero((half_of(tags) == half) & (cells // shape != 0).any(axis=1))
        targets = first + chosen
        originals = Values(cells[chosen] % shape - block.start, tags[chosen])
        held = np.flatnonzero(block.holds(cells[chosen] % shape))
        sources = targets.copy()
        sources[held] = stepper.directory.places(originals.take(held))
        return _Turns(targets, sources, self._bloch.lags(cells[chosen]))

    def __call__(self, half: int) -> None:
        for action in self._after_half_step[half]:
            action()

    def exchange_curls(self, half: int) -> None:
        if half not in self._after_curl:
            self._after_curl[half] = self._of_ghosts(Half(half), curls=True)
        for action in self._after_curl[half]:
            action()

    def exchange_parts(self, half: int) -> None:
        for action in self._after_gather[half]:
            action()

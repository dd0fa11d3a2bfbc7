"""Complex fields from the real engine: two copies of a block, which are turned into each other at periodic faces.

A value beyond such a face is the one a period back, times exp(-j lag). The way up and the way down take conjugate
factors, so the operator stays Hermitian and the time step is the grid's own, at any angle.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.bloch import Bloch
from parfdtd.discretize.sources.bloch_wave import imaginary_table
from parfdtd.engine.extras import Values, half_of
from parfdtd.engine.jit import Kernel
from parfdtd.engine.layout import SPREAD_PARTS, Part
from parfdtd.engine.stepper import Stepper
from parfdtd.engine.tables import Job
from parfdtd.parallel.partition import Block
from parfdtd.run.exchanges.halo import ghost_depths
from parfdtd.run.exchanges.seams import SeamExchanges

Action = Callable[[], None]


class ComplexStepper(Stepper):
    """It is itself the real part. Its `imaginary` part must be made in the same way, but for the taps."""

    imaginary: Stepper

    def advance(self, table: np.ndarray, wanted: np.ndarray) -> list[np.ndarray]:
        other = self.imaginary
        traffic, samples = self._traffic(table, wanted)
        other_traffic, _ = other._traffic(imaginary_table(table), wanted[:, :0])
        for stage in self._schedule(len(table)):
            self._take(traffic, stage)
            other._take(other_traffic, stage)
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
    """An action of the stepper, which makes all the exchanges of both parts. Those are given for each part."""

    def __init__(self, bloch: Bloch, block: Block, stepper: ComplexStepper, exchanges: Sequence[SeamExchanges]) -> None:
        self._bloch, self._block, self._stepper = bloch, block, stepper
        self._parts = list(zip((stepper, stepper.imaginary), exchanges, strict=True))
        self._cut_axes = list(exchanges[0].halos)
        self._actions = {
            (half, job): self._after(half, job)
            for half, job in product(Half, Job)
            if stepper.exchanges_after(half, job)
        }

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
        originals = beyond if axis in self._cut_axes else beyond % size
        targets, sources = (np.add.outer(strides[axis] * own, plane).ravel() for own in (beyond, originals))
        return _Turns(targets, sources, np.repeat(self._bloch.lag(axis) * turns, len(plane)))

    def _turned_ghosts(self, half: Half, job: Job, axis: int) -> list[Action]:
        layout = self._stepper.layout
        if job is not Job.GATHER:
            return self._turned([self._ghosts(field, axis, job is Job.CURL) for field in layout.fields_of(half)])
        along = Component.of(half, axis)
        parts = [self._ghosts(along, axis, True, part) for part in SPREAD_PARTS if along in layout.turned]
        return self._turned(parts) if parts else []

    def _after(self, half: Half, job: Job) -> list[Action]:
        """One axis after another, which fills the corners."""
        actions: list[Action] = []
        for axis, line in enumerate(self._bloch.mesh.lines):
            if axis in self._cut_axes:
                actions += [part.exchanger(own.halos[axis].after(half, job)) for part, own in self._parts]
            if line.periodic:
                actions += self._turned_ghosts(half, job, axis)
        if job is Job.TAP:
            actions += [part.exchanger(lent.after(half)) for part, own in self._parts for lent in own.borrowings]
            actions += self._turned([self._borrowed(half)])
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

    def __call__(self, half: Half, job: Job) -> None:
        for action in self._actions[half, job]:
            action()

"""A TF/SF plane wave that is solved at each frequency, since it crosses a graded axis or strikes layers."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid import time_dispersion
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.dispersion import Lattice
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.sources.filter_bank import FilterBank, FilteredSignal
from parfdtd.discretize.sources.graded_wave import AxisWave
from parfdtd.discretize.sources.huygens import Patch
from parfdtd.discretize.sources.product_wave import BareFactor, Factor, ProductTable, ProductWave
from parfdtd.engine.ports import Injection
from parfdtd.model.waveforms.base import Waveform
from parfdtd.parallel.partition import Block

_TOLERANCES = {4: 1e-7, 8: 1e-10}  # of the incident field, by the bytes of a value
_SPECTRUM_SAMPLES = 64  # across a range of frequencies


def samples_of(patches: Sequence[Patch], axis: int) -> np.ndarray:
    """Their fields', as `graded_wave.py` numbers them."""
    return np.concatenate([2 * patch.indices[axis] + patch.field.is_staggered(axis) for patch in patches])


class SolvedWave:
    """`factors` are by axis, for those that it travels along. `amplitudes` are by `Component`."""

    def __init__(
        self,
        mesh: Mesh,
        patches: Sequence[Patch],
        factors: Mapping[int, AxisWave],
        amplitudes: np.ndarray,
        waveform: Waveform,
        step: float,
        dtype: np.dtype,
    ) -> None:
        self._mesh = mesh
        self._patches = patches
        self.factors = factors
        self.amplitudes = amplitudes
        self._waveform = waveform
        self._step = step
        self._dtype = dtype
        self._band = band = float(Lattice.of(mesh, step).leapfrog_frequency(2 * math.pi * waveform.band_limit))
        self.cutoff = min(2 * band, *(own.cutoff for own in factors.values()))  # `passband` is level up to half of it
        self._foresight = 0.0  # the time for which its answer to an instant is followed, ahead of its front
        self._samples = {axis: self._samples_along(axis) for axis in factors}

    def _samples_along(self, axis: int) -> range:
        """Of all that the currents on the box's sides may read."""
        line = self._mesh.lines[axis]
        held = samples_of(self._patches, axis)
        return range(max(held.min() - 2 * line.reach, 0), min(held.max() + 2 * line.reach, 2 * line.cells) + 1)

    @cached_property
    def delays(self) -> np.ndarray:
        """The least and the greatest in the box, by which it would follow the wave at the centre with no echoes."""
        fastest = C0 / math.cos(self.cutoff * self._step / 2)
        by_axis = [own.delays(np.array(self._samples[axis]), fastest) for axis, own in self.factors.items()]
        return np.asarray(np.sum(by_axis, axis=0))

    def _bare_factors(self) -> dict[int, Factor]:
        return {axis: BareFactor(own, axis, self._samples[axis], self._step) for axis, own in self.factors.items()}

    @cached_property
    def product(self) -> ProductWave:
        return ProductWave(self._mesh, self._patches, self._bare_factors(), self.amplitudes)

    def _richness(self, edges: np.ndarray) -> np.ndarray:
        """The most that the waveform has between each two frequencies, in radians a step. One with a kink has all."""
        if math.isinf(self._waveform.band_limit):
            return np.ones(len(edges) - 1)
        true = (time_dispersion.true_frequency(edges) if self._mesh.reach > 1 else edges) / (2 * math.pi * self._step)
        middle = np.clip(np.mean(self._waveform.rich_band), true[:-1], true[1:])
        frequencies = np.vstack([np.linspace(true[:-1], true[1:], _SPECTRUM_SAMPLES), middle])
        return np.asarray(abs(self._waveform.richness(frequencies)).max(axis=0))

    @cached_property
    def bank(self) -> FilterBank:
        tolerance = _TOLERANCES[self._dtype.itemsize]
        return FilterBank(
            self.product.factors,
            self.cutoff * self._step,
            self._band * self._step,
            self.delays / self._step,
            self._richness,
            tolerance,
        )

    def connect(
        self, block: Block, clock: Clock, amplitude: float, delay: float
    ) -> tuple[list[Injection], list[ProductTable]]:
        """`delay` is that of the waveform at the centre."""
        if not self.product.injections(block):
            return [], []
        signal = clock.sampler(lambda time: self._waveform(time - delay))
        start = min(0, math.floor(clock.step_at(self._waveform.start + delay))) - time_dispersion.RINGING
        filtered = FilteredSignal(self.bank, signal, start, self._foresight / self._step, self._dtype)
        return self.product.connect(block, amplitude, self.bank, filtered, self._dtype)

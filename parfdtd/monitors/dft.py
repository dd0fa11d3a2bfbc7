"""The running DFT, which every monitor in frequency is built on.

Each tapped value is summed with the weights of `dft_kernels`, and so is the first source's waveform. A phasor is the
one sum over the other: the response to a steady sine, whichever waveform drove the run.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from parfdtd.components import Component, Half
from parfdtd.constants import C0
from parfdtd.discretize.grid.time_dispersion import PASSED, STOPPED
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.errors import InputError
from parfdtd.model.incidence import guide_axis
from parfdtd.monitors.dft_kernels import dft_kernel
from parfdtd.monitors.recorder import Memory, Recorder, responses_at, si_factor
from parfdtd.monitors.true_time import LAGS
from parfdtd.schema.units import pretty
from parfdtd.storage.data import Array
from parfdtd.storage.writer import ResultFile

WEAKEST = 1e-3  # of the source's spectrum, below which rounding and truncation take over
_FEWEST_CELLS = {2: 5, 4: 4, 8: 3}  # in a wavelength, by order: the wavenumber is then from 2% to 8% out
_FEWEST_CELLS_OF_A_PLANE_WAVE = {2: 5, 4: 4.5, 8: 4}  # at which its `passband` takes up to 1% from it
_HIGHEST_WARPED = (PASSED + STOPPED) / 2  # radians a step, at which the warp's filter passes half of a source
_FEW_SUMS = 2**22  # of cells times frequencies, below which importing SciPy's BLAS costs more than it saves
_WEIGHTS_AT_A_TIME = 2**17  # frequencies times steps
_VALUES_AT_A_TIME = 2**18  # frequencies times cells, in finishing
_FEWEST_STEPS = 8  # at a time, to repay a pass over the sums


def add_product(sums: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
    """sums += weights @ values, in one pass over `sums`, which must be contiguous."""
    from scipy.linalg.blas import get_blas_funcs

    get_blas_funcs("gemm", [sums])(1, values.T, weights.T, 1, sums.T, overwrite_c=True)


class RunningSums:
    """Of some values, at each frequency."""

    def __init__(self, frequencies: int, values: int, dtype: DTypeLike) -> None:
        self.parts = np.zeros((2 * frequencies, values), dtype)  # the real ones, and then the imaginary
        self.latest = np.zeros(values, dtype)  # the last sample

    def add(self, weights: np.ndarray, samples: np.ndarray, in_one_pass: bool) -> None:
        """Of (step, value) samples, with (`parts`, step) weights."""
        if not in_one_pass:
            self.parts += weights.astype(self.parts.dtype) @ samples
        elif self.parts.size:
            add_product(self.parts, weights, samples)
        self.latest[:] = samples[-1]

    def total(self, number: int, closing_weights: np.ndarray | None) -> np.ndarray:
        """At one of the frequencies."""
        total = np.zeros(len(self.latest), complex)
        if closing_weights is not None:
            np.multiply(self.latest, closing_weights[number], out=total, dtype=complex)
        total.real += self.parts[number]
        total.imag += self.parts[number + len(self.parts) // 2]
        return total


class SpectralRecorder(Recorder):
    """Subclasses call `start` from `connect`, and `phasors` from `finish`."""

    def __init__(self, plan: Plan, frequencies: Sequence[float], place: str) -> None:
        super().__init__(plan)
        self.place = place
        self.frequencies = np.array(frequencies)  # the true ones
        self.gains = np.ones(len(self.frequencies))  # on the sources' amplitudes: see `run.normalizing`
        self.leapfrog_frequencies = plan.clock.leapfrog_frequency(self.frequencies)
        self._refuse_unpassed_frequencies()
        self._warn_of_frequencies()
        self._kernel = dft_kernel(plan, self.leapfrog_frequencies)
        self.ending = self._kernel.ending

    def _refuse_unpassed_frequencies(self) -> None:
        clock = self.plan.clock
        limit = float(clock.true_frequency(_HIGHEST_WARPED / (2 * math.pi * clock.step)))
        highest = self.frequencies.max()
        if clock.warped and highest > limit:
            raise InputError(
                f"{self.plan.model.place(self.place + '.frequencies')} = {pretty(highest, 'Hz')}: at order"
                f" {self.plan.model.grid.order}, steps of {pretty(clock.step, 's')} carry nothing above"
                f" {pretty(limit, 'Hz')}; ask for a lower frequency, or refine the grid"
            )

    def _warn_of_frequencies(self) -> None:
        weak = self.plan.model.sources[0].waveform.richness(self.frequencies) < WEAKEST
        reason = "the source has almost no energy there, so the result is noise; change the waveform"
        self.warn_of("frequency outside the source's band", weak, reason)

        coarsest = max(float(np.diff(line.nodes).max()) for line in self.plan.mesh.lines)
        cells = (_FEWEST_CELLS_OF_A_PLANE_WAVE if self.plan.waves else _FEWEST_CELLS)[self.plan.model.grid.order]
        reason = f"a wavelength there is under {cells} cells, so the result means nothing; refine the grid"
        self.warn_of("frequency too high for the grid", self.frequencies > C0 / (cells * coarsest), reason)

    def warn_of(self, kind: str, chosen: np.ndarray, reason: str) -> None:
        frequencies = self.frequencies[chosen]
        if len(frequencies):
            which = " and ".join(dict.fromkeys(pretty(frequency, "Hz") for frequency in frequencies[[0, -1]]))
            count = f" ({len(frequencies)} frequencies in all)" if len(frequencies) > 2 else ""
            self.warn(kind, self.place, f"{self.place} asks for {which}{count}: {reason}")

    def start(self, taps: list[Tap], dtype: DTypeLike) -> list[Tap]:
        """Makes room for the sums of these taps, and returns them."""
        plan = self.plan
        waveform = plan.model.sources[0].waveform
        self._waveform = plan.clock.sampler(lambda time: waveform(time - plan.drives[0].delay))
        self._tap_fields = [Component(tap.field) for tap in taps]
        self._sums = [RunningSums(len(self.frequencies), tap.size, dtype) for tap in taps]
        self._waveform_sums = RunningSums(len(self.frequencies), 1, float)
        self._sampled_until(0)
        return taps

    def _sampled_until(self, step: int) -> None:
        self._latest_step = step
        self._closing_weights = self._kernel.closing_weights(step)

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.repeat(self._kernel.sampled(steps)[:, None], len(self._sums), axis=1)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        steps = steps[self._kernel.sampled(steps)]
        if not len(steps):
            return
        waveform = self._waveform(steps)[:, None]
        in_one_pass = self.plan.mesh.cells * len(self.frequencies) >= _FEW_SUMS
        together = max(_FEWEST_STEPS, _WEIGHTS_AT_A_TIME // len(self.frequencies))
        for first in range(0, len(steps), together):
            some = slice(first, first + together)
            weights = self._kernel.weights(steps[some])
            weights = np.vstack([weights.real, weights.imag])
            for sums, values in zip(self._sums, samples, strict=True):
                sums.add(weights, values[some], in_one_pass)
            self._waveform_sums.add(weights, waveform[some], in_one_pass)
        self._sampled_until(int(steps[-1]))

    def phasors(self, tap: int, number: int) -> np.ndarray:
        """A tap's values at one of the frequencies, in SI."""
        field = self._tap_fields[tap]
        frequency = self.frequencies[number]
        # The source's delay is a true time. H's lag is one of the run, and so turns at the leapfrog frequency.
        lag = LAGS[field.half] * self.plan.clock.step * (self.leapfrog_frequencies[number] / frequency)
        turn = np.exp(-2j * math.pi * frequency * (self.plan.drives[0].delay + lag)) * self.gains[number]
        values = self._sums[tap].total(number, self._closing_weights)
        with np.errstate(divide="ignore", invalid="ignore"):
            values *= si_factor(self.plan, field) * turn / self._waveform_sums.total(number, self._closing_weights)
        return values

    def save(self) -> Memory:
        sums = self._waveform_sums
        return Memory({"sums": sums.parts.tolist(), "latest": sums.latest.tolist(), "step": self._latest_step}, {})

    def restore(self, memory: Memory) -> None:
        self._waveform_sums.parts[...] = memory.shared["sums"]
        self._waveform_sums.latest[...] = memory.shared["latest"]
        self._sampled_until(memory.shared["step"])

    def tapped(self) -> list[tuple[int, np.ndarray]]:
        return [(tap, values) for tap, sums in enumerate(self._sums) for values in (sums.parts, sums.latest[None])]

    @property
    def bytes_a_value(self) -> int:
        """Of the sums for one tapped value in the run's precision, with its latest sample and one in work."""
        return (2 * len(self.frequencies) + 2) * self.plan.dtype.itemsize

    def batches(self, values_each: int) -> list[range]:
        """The frequencies' numbers, a few at a time, so that work on that many values of each takes bounded memory."""
        numbers = range(len(self.frequencies))
        together = max(1, _VALUES_AT_A_TIME // max(1, values_each))
        return [numbers[first : first + together] for first in numbers[::together]]

    def frequency_axis(self) -> Array:
        return Array(self.frequencies, ("frequency",), "Hz")

    def seen_frequency(self, number: int) -> float:
        """That at which the ADE shows its materials, at one of the frequencies."""
        step = self.plan.clock.step
        return math.tan(math.pi * self.leapfrog_frequencies[number] * step) / (math.pi * step)

    def responses(self, number: int, half: Half) -> np.ndarray:
        """Each material's complex permittivity or permeability, as the ADE shows it at one of the frequencies."""
        return responses_at(self.plan.media.materials, half, self.seen_frequency(number))

    def incident_power(self, bounds: np.ndarray) -> np.ndarray | None:
        """What a lone plane wave between walls brings through the cross-section of (axis, 2) bounds."""
        guide = guide_axis(self.plan.model.boundary, self.plan.mesh.dimensions)
        if guide is None or len(self.plan.drives) != 1 or not self.plan.waves:
            return None
        return self.plan.waves[0].intensity(self.frequencies) * np.prod(np.delete(np.diff(bounds), guide))

"""The error that the grid's wavenumber builds up in what a monitor receives, on the model's grid or on another."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.diagnostics.arrivals import Reception, Rule
from parfdtd.discretize.diagnostics.paths import FAINT, Arrival
from parfdtd.discretize.diagnostics.rays import Stretches
from parfdtd.discretize.grid.dispersion import symbol_ratio
from parfdtd.geometry.solids import BACKGROUND, Scene
from parfdtd.model import Current, Emp, Model, Port, Ramp, Sine
from parfdtd.model.sources import AnySource

_FREQUENCIES = 48  # in each of the ranges that sample a pulse's spectrum
_MONITOR_FREQUENCIES = 12
_BEYOND_TOP = 8  # how far above its top frequency a waveform with a kink is followed
_DECORRELATED = math.pi / 2  # a phase error that leaves the mean square of all larger ones
_ALIKE = 0.03  # stretches whose directions and cells differ by less share one wavenumber


class Scheme(NamedTuple):
    order: int
    scale: float  # its cells' size over the model's
    step: float


def radiated_spectrum(source: AnySource, dimensions: int, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """Some frequencies, and the energy about each that a source sends out within a run, on any scale."""
    waveform = source.waveform
    if isinstance(waveform, Sine):
        return np.array([waveform.frequency]), np.ones(1)
    top = waveform.top_frequency
    highest = min(waveform.band_limit, _BEYOND_TOP * top)
    carrier = getattr(waveform, "frequency", None) or 0.0
    lowest = min(0.05 / duration, top / 100)
    about_peak = carrier + (top - carrier) * np.linspace(-1.5, 1.5, _FREQUENCIES)
    frequency = np.unique(np.clip([*np.geomspace(lowest, highest, _FREQUENCIES), *about_peak], lowest, highest))
    amplitude = waveform.richness(frequency)
    if isinstance(waveform, Ramp | Emp):  # their richness is their slope's; the end of the run acts as a decay
        decay = (waveform.alpha if isinstance(waveform, Emp) else 0) + 1 / (2 * duration)
        amplitude = amplitude / abs(decay + 2j * np.pi * frequency)
    if isinstance(source, Current | Port):
        amplitude = amplitude * (frequency / top) ** ((dimensions - 1) / 2)
    return frequency, amplitude**2 * np.gradient(frequency)


class Indices:
    """The materials' complex indices. They are kept, since many receptions ask for the same ones."""

    def __init__(self, scene: Scene, tuned: float) -> None:
        self._materials = scene.materials
        self.tuned = tuned  # the frequency at which poles are exact above order 2
        self._known: dict[tuple[int, bytes], np.ndarray] = {}

    def of(self, numbers: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """As (number, frequency)."""
        key = frequency.tobytes()
        for number in set(numbers.tolist()):
            if (number, key) not in self._known:
                material = self._materials[number] if number != BACKGROUND else None
                self._known[number, key] = material.complex_index(frequency) if material else np.ones(len(frequency))
        return np.array([self._known[number, key] for number in numbers.tolist()], complex).reshape(-1, len(frequency))


class Accumulation:
    """One reception's error, as a fraction. What does not depend on the grid is worked out once."""

    def __init__(self, model: Model, indices: Indices, reception: Reception, duration: float) -> None:
        self.reception, self._indices = reception, indices
        monitor = None if reception.monitor is None else model.monitors[reception.monitor]
        self._energy: np.ndarray | None = None
        if asked := getattr(monitor, "frequencies", None):
            picks = np.linspace(len(asked) - 1, 0, _MONITOR_FREQUENCIES).round().astype(int)
            self._frequency = np.unique(np.sort(asked)[picks])
        else:
            source = model.sources[reception.source]
            self._frequency, self._energy = radiated_spectrum(source, model.dimensions, duration)
        self._kinds, self._lengths = _tabulate(reception.arrivals)
        self._index = indices.of(self._kinds.material, self._frequency)
        loss = self._lengths @ (2 * np.pi * self._frequency / C0 * abs(self._index.imag))
        gains = np.array([[arrival.gain] for arrival in reception.arrivals])
        exists = self._frequency >= np.array([[arrival.lowest] for arrival in reception.arrivals])
        self._power = (gains * exists * np.exp(-loss)) ** 2  # (arrival, frequency)

    def _phases(self, scheme: Scheme) -> np.ndarray:
        """The phase errors, as (arrival, frequency), to first order in the wavenumber's error.

        In a lossy medium they are complex, and a wave's size is wrong too.
        """
        frequency, index, kinds = self._frequency, self._index, self._kinds
        vacuum = 2 * np.pi * frequency / C0
        cells = scheme.scale * kinds.cell * kinds.direction
        across = np.minimum(vacuum[:, None] * abs(index)[..., None] * cells[:, None], np.pi)
        seen = symbol_ratio(across, scheme.order // 2)
        space = 1 / np.sqrt(np.sum(np.square(seen * kinds.direction[:, None]), axis=-1)) - 1
        space = space * np.exp(1j * scheme.order * np.angle(index))

        # Leapfrog's own error is removed above order 2, where the poles are also made exact at one frequency.
        angle = np.minimum(np.pi * frequency * scheme.step, 0.99)
        if scheme.order == 2:
            time, at_poles = np.sinc(angle / np.pi) - 1, np.tan(angle) / angle
        else:
            tuned = min(math.pi * self._indices.tuned * scheme.step, 0.99)
            time, at_poles = np.zeros(len(angle)), np.sqrt((1 - tuned**2) / (1 - angle**2))
        warped = self._indices.of(kinds.material, frequency * at_poles)
        return self._lengths @ (vacuum * (index * (space + time + space * time) + warped - index))

    def __call__(self, scheme: Scheme, rule: Rule | None = None) -> tuple[float, Arrival]:
        """The error, and the arrival that has most of it. The `rule` is by default the reception's."""
        phase, power = self._phases(scheme), self._power
        rule = rule or self.reception.rule
        if rule is not Rule.WORST:
            power = power * np.array([[arrival.spreading**2] for arrival in self.reception.arrivals])
        total = np.maximum(power.sum(axis=0), 1e-300)
        if rule is Rule.SPREAD:
            # A power is twice as far off as its amplitude, for half of all phases. A wrong loss is never common.
            phase = math.sqrt(2) * (phase - (power * phase.real).sum(axis=0) / total)
        wrong = power * (2 * np.sin(np.minimum(abs(phase), _DECORRELATED) / 2)) ** 2
        if self._energy is None:
            errors = wrong.sum(axis=0) / total
            shares, error = wrong[:, errors.argmax()], errors.max()
        else:
            shares, energies = wrong @ self._energy, power @ self._energy
            if rule is Rule.WORST:
                shares = shares / np.maximum(energies, max(FAINT**2 * energies.max(), 1e-300))
            error = shares.max() if rule is Rule.WORST else shares.sum() / max(energies.sum(), 1e-300)
        return math.sqrt(error), self.reception.arrivals[int(shares.argmax())]


def _tabulate(arrivals: Sequence[Arrival]) -> tuple[Stretches, np.ndarray]:
    """One stretch of each kind, and each arrival's length in each kind."""
    whole = Stretches.joined(arrival.stretches for arrival in arrivals)
    keys = np.column_stack([whole.material, np.round(whole.direction / _ALIKE), np.round(np.log(whole.cell) / _ALIKE)])
    _, firsts, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    rows = np.repeat(np.arange(len(arrivals)), [len(arrival.stretches.length) for arrival in arrivals])
    lengths = np.zeros((len(arrivals), len(firsts)))
    np.add.at(lengths, (rows, which.ravel()), whole.length)
    return Stretches(*(column[firsts] for column in whole)), lengths

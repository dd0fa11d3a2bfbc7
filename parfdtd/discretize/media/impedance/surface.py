"""The surface impedance of a metal under flat layers, and the displaced conductor that stands for them.

An impedance Z is held as the complex `depth` Z / (jωμ₀): how far behind the surface a perfect conductor would seem to
be. At oblique incidence a thin layer also adds a voltage d D / ε for normal D. A `gap` of vacuum adds the same, so the
conductor is drawn that far below the layers' outer face, and its depth is what is left once the gap is taken off.
The part of the sum of d / ε that varies with frequency is left over, as the `elastance`. Both are in metres.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parfdtd.constants import C0
from parfdtd.model import Material, Model
from parfdtd.model.materials import VACUUM

_FEWEST_CELLS = 4  # in a wavelength. A monitor that asks for under 5 is warned that its result means nothing
_FREQUENCIES = 16  # in each decade, and the fewest in all
_SINES = np.sin(np.radians([0, 30, 45, 60]))[:, None]  # of the angles of incidence at which a surface is judged
_LEAST_REFLECTION = 0.002  # that an elastance must change, to be kept
_LEAST_LOSS = 0.02  # or the share of the loss that it must have


class Ply(NamedTuple):
    thickness: float
    material: Material


class Band(NamedTuple):
    """In hertz. Materials must be right from `lowest` to `highest`, and the waves are strong from `low` to `high`."""

    lowest: float
    low: float
    typical: float
    high: float
    highest: float

    @classmethod
    def of_sources(cls, model: Model) -> "Band":
        waveforms = {source.waveform for source in model.sources}
        lowest, highest = zip(*(waveform.full_band for waveform in waveforms), strict=True)
        low, high = zip(*(waveform.rich_band for waveform in waveforms), strict=True)
        return cls(min(lowest), min(low), model.typical_frequency, max(high), max(highest))

    def carried_by(self, cell: float) -> "Band":
        """Without what cells of that size cannot carry, on which a fit would spend its few poles."""
        highest, high = C0 / (_FEWEST_CELLS * cell), C0 / (2 * _FEWEST_CELLS * cell)
        if self.low >= high:
            return self
        return self._replace(
            typical=min(self.typical, high), high=min(self.high, high), highest=min(self.highest, highest)
        )

    @property
    def frequencies(self) -> np.ndarray:
        """Spread evenly by octave, and as many again evenly in hertz."""
        count = math.ceil(_FREQUENCIES * max(1, math.log10(self.highest / self.lowest)))
        evenly = np.linspace(self.lowest, self.highest, count + 2)[1:-1]
        return np.union1d(np.geomspace(self.lowest, self.highest, count), evenly)


def wavenumber(frequency: np.ndarray | float) -> np.ndarray:
    return 2 * np.pi / C0 * np.asarray(frequency)


def _wave(material: Material, frequency: np.ndarray, sine: np.ndarray, normal_e: bool) -> tuple[np.ndarray, np.ndarray]:
    """The wavenumber along the normal, of the wave that decays, and that wave's impedance over ωμ₀."""
    k = wavenumber(frequency)
    permittivity = material.complex_permittivity(frequency)
    permeability = material.complex_permeability(frequency)
    normal = k * np.sqrt(permittivity * permeability - sine**2)
    normal = np.where(normal.imag > 0, -normal, normal)
    return normal, normal / (k**2 * permittivity) if normal_e else permeability / normal


def _above(
    depth: np.ndarray, plies: Sequence[Ply], frequency: np.ndarray, sine: np.ndarray, normal_e: bool
) -> np.ndarray:
    """The depth on top of some plies, from that beneath them. `normal_e` is the polarization that has some."""
    for thickness, material in plies:
        normal, scale = _wave(material, frequency, sine, normal_e)
        tangent = np.tan(normal * thickness)
        depth = (depth + scale * tangent) / (1 - depth * tangent / scale)
    return depth


def below_vacuum(depth: np.ndarray, height: float, frequency: np.ndarray) -> np.ndarray:
    """What, under so much vacuum, has this depth at normal incidence."""
    return _above(depth, [Ply(-height, VACUUM)], frequency, np.zeros(1), False)


def _reflection(depth: np.ndarray, frequency: np.ndarray, sine: np.ndarray, normal_e: bool) -> np.ndarray:
    _, scale = _wave(VACUUM, frequency, sine, normal_e)
    return np.asarray((1j * depth - scale) / (1j * depth + scale))


def transmission(foil: Ply, frequency: np.ndarray) -> np.ndarray:
    """The size of the field that passes a foil in vacuum, at normal incidence."""
    normal, scale = _wave(foil.material, frequency, np.zeros(1), False)
    impedance = scale * wavenumber(frequency)
    fading = np.exp(-1j * normal * min(foil.thickness, 1e100))
    return np.asarray(abs(4 * impedance * fading / ((1 + impedance) ** 2 - ((1 - impedance) * fading) ** 2)))


@dataclass(frozen=True)
class SurfaceImpedance:
    """Of a `metal` with vacuum behind it, or of a perfect conductor, under a `coat` that is listed outward."""

    metal: Ply | None
    coat: tuple[Ply, ...]
    band: Band
    has_gap: bool = True  # not if a crack's filling may need less elastance than the coat

    @property
    def thickness(self) -> float:
        return sum(ply.thickness for ply in self.coat)

    @property
    def is_resistive(self) -> bool:
        """Whether it may have a resistance at the lowest frequencies."""
        return self.metal is not None

    def _normal_term(self, frequency: np.ndarray) -> np.ndarray:
        terms = (thickness / material.complex_permittivity(frequency) for thickness, material in self.coat)
        return sum(terms, np.zeros(np.shape(frequency), complex))

    @cached_property
    def _steady_term(self) -> float | None:
        """The sum of d / ε, if a constant stands for it: in the reflection, and in the loss where waves are strong."""
        band = self.band
        frequency, term = band.frequencies, self._normal_term(band.frequencies)
        k, steepest = wavenumber(frequency), _SINES.max() ** 2
        steady = float(k**2 @ term.real / (k**2).sum())
        losses = -self._outer_depth(frequency, np.zeros(1), False).imag
        is_strong = (frequency >= band.low) & (frequency <= band.high)
        keeps_loss = (steepest * term.imag <= _LEAST_LOSS * losses)[is_strong].all()
        keeps_reflection = (2 * k * abs(term - steady) * steepest / (1 - steepest) ** 0.5 <= _LEAST_REFLECTION).all()
        return steady if self.has_gap and keeps_loss and keeps_reflection and 0 <= steady <= self.thickness else None

    @cached_property
    def gap(self) -> float:
        """It leaves the elastance a real part as large as its loss, which a passive one needs."""
        if self._steady_term is not None:
            return self._steady_term
        term = self._normal_term(self.band.frequencies)
        return float(np.clip((term.real - term.imag).min(), 0, self.thickness * self.has_gap))

    def elastance(self, frequency: np.ndarray) -> np.ndarray:
        return (self._normal_term(frequency) - self.gap) * (self._steady_term is None)

    def _outer_depth(self, frequency: np.ndarray, sine: np.ndarray, normal_e: bool) -> np.ndarray:
        depth = np.zeros(np.broadcast(frequency, sine).shape, complex)
        if self.metal:
            behind = -1j * _wave(VACUUM, frequency, sine, normal_e)[1]
            foil = self.metal._replace(thickness=min(self.metal.thickness, 1e100))
            depth = _above(behind, [foil], frequency, sine, normal_e)
        return _above(depth, self.coat, frequency, sine, normal_e)

    def depth(self, frequency: np.ndarray) -> np.ndarray:
        """On the displaced conductor, at an array of frequencies."""
        return below_vacuum(self._outer_depth(frequency, np.zeros(1), False), self.gap, frequency)

    @cached_property
    def mean_depth(self) -> float:
        """The real part, over the band where the waves are strong."""
        return float(self.depth(np.linspace(self.band.low, self.band.high, _FREQUENCIES)).real.mean())

    def transfer(self, frequency: np.ndarray) -> np.ndarray:
        """Tangential H on the metal, over that on the displaced conductor."""
        depth = np.zeros(len(frequency), complex)
        ratio = np.ones(len(frequency), complex)
        for ply in (*self.coat, Ply(-self.gap, VACUUM)):
            normal, scale = _wave(ply.material, frequency, np.zeros(1), False)
            ratio /= np.cos(normal * ply.thickness) - depth * np.sin(normal * ply.thickness) / scale
            depth = _above(depth, [ply], frequency, np.zeros(1), False)
        return ratio

    def error(self, frequency: np.ndarray, depth: np.ndarray, elastance: np.ndarray) -> np.ndarray:
        """In the reflection of a displaced conductor that has these: the worst over angles and polarizations."""
        errors = []
        for normal_e in False, True:
            at_conductor = depth - normal_e * _SINES**2 * elastance
            seeming = _above(at_conductor, [Ply(self.gap, VACUUM)], frequency, _SINES, normal_e)
            true = self._outer_depth(frequency, _SINES, normal_e)
            one, two = (_reflection(own, frequency, _SINES, normal_e) for own in (seeming, true))
            errors.append(abs(one - two))
        return np.asarray(np.max(errors, axis=(0, 1)))

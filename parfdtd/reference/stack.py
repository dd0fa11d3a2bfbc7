"""Plane layers at any angle, by transfer matrices whose growth is kept apart as a logarithm."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parfdtd.constants import C0, ETA0
from parfdtd.errors import InputError
from parfdtd.reference.arguments import check_choice, frequencies, numbers
from parfdtd.reference.media import Constants, Medium, evaluate


class _State(NamedTuple):
    """Tangential E and η₀H are `e` and `h` times exp(scale)."""

    e: np.ndarray
    h: np.ndarray
    scale: np.ndarray

    def values(self) -> np.ndarray:
        return np.stack([self.e * np.exp(self.scale), self.h * np.exp(self.scale)])

    def power(self) -> np.ndarray:
        e, h = self.values()
        return (e * h.conj()).real


class _Line:
    """A medium as a transmission line: de/dx = −j series h, and dh/dx = −j shunt e. Arrays are (frequency, 1)."""

    def __init__(self, medium: Constants, k0: np.ndarray, tangential_squared: np.ndarray, polarization: str) -> None:
        index = medium.index(tangential_squared).reshape(-1, 1)
        weight = (medium.permeability if polarization == "s" else medium.permittivity).reshape(-1, 1)
        order = 1 if polarization == "s" else -1
        self.wavenumber = k0 * index
        self.series, self.shunt = (k0 * weight, k0 * index**2 / weight)[::order]
        self.forward = (weight, index)[::order]  # e and h of a wave toward +x

    def back(self, state: _State, distance: np.ndarray) -> _State:
        """The state `distance` nearer the source. Stays finite at the critical angle, where the wavenumber is 0."""
        phase = 1j * self.wavenumber * distance
        change = np.expm1(-2 * phase)
        cos = 1 + change / 2
        sin = 1j * distance * np.divide(change, -2 * phase, out=np.ones_like(phase), where=phase != 0)
        e, h = cos * state.e + sin * self.series * state.h, cos * state.h + sin * self.shunt * state.e
        size = abs(e) + abs(h)
        return _State(e / size, h / size, state.scale + phase + np.log(size))


class LayerStack:
    """Layers from x = 0 upward between two half-spaces, which are the first and last of `media`.

    `reflection` (at x = 0) and `transmission` (at the last interface) are ratios of tangential E. `reflectance`,
    `transmittance` and `absorptance` are fractions of the incident power. All are shaped like `frequency`.
    """

    def __init__(
        self,
        thicknesses: ArrayLike,
        media: Sequence[Medium],
        frequency: ArrayLike,
        angle: float = 0,
        polarization: str = "s",
    ) -> None:
        check_choice("polarization", polarization, "s", "p")
        depths = numbers("thicknesses", thicknesses)
        if depths.ndim != 1 or (depths < 0).any():
            raise InputError(f"thicknesses = {thicknesses!r}: give a list of lengths, none of them negative")
        f = frequencies(frequency)
        constants = [m for m in evaluate(media, f, len(depths) + 2, pec_at=len(depths) + 1) if m is not None]
        tangential_squared = _tangential_squared(constants[0], angle)
        k0 = 2 * np.pi * f.reshape(-1, 1) / C0
        self._shape = f.shape
        self._faces = np.concatenate([[0], np.cumsum(depths)])
        self._lines = [_Line(medium, k0, tangential_squared, polarization) for medium in constants]

        zero = np.zeros(k0.shape, complex)
        e, h = self._lines[-1].forward if len(constants) == len(media) else (zero, zero + 1)
        states = [_State(e, h, zero)]
        for i in reversed(range(len(depths))):
            states.insert(0, self._lines[i + 1].back(states[0], depths[i]))
        e, h = self._lines[0].forward
        self._admittance = h / e
        incident = (states[0].e + states[0].h / self._admittance) / 2
        self._reflection = states[0].e / incident - 1
        self._states = [_State(s.e / incident, s.h / incident, s.scale - states[0].scale) for s in states]

        self.reflection = self._shaped(self._reflection)
        self.transmission = self._shaped(self._states[-1].values()[0])
        self.reflectance = abs(self.reflection) ** 2

    @property
    def transmittance(self) -> np.ndarray:
        """The share of the incident power that enters the last medium."""
        return self._shaped(self._states[-1].power() / self._admittance.real)

    @property
    def absorptance(self) -> np.ndarray:
        """In the layers, without the exit half-space."""
        return self._shaped(self._states[0].power() / self._admittance.real) - self.transmittance

    def fields(self, x: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Total tangential E (V/m) and H (A/m), shaped (frequency, x). E·conj(H) flows toward +x."""
        given = numbers("x", x)
        flat = given.ravel()
        regions = np.searchsorted(self._faces, flat)
        result = np.zeros((2, len(self._admittance), len(flat)), complex)
        for region, line in enumerate(self._lines):
            here = regions == region
            if region == 0:
                phase = 1j * line.wavenumber * flat[here]
                forward = np.exp(-phase)
                backward = self._reflection * np.exp(phase)
                result[..., here] = forward + backward, self._admittance * (forward - backward)
            elif region < len(self._faces):
                result[..., here] = line.back(self._states[region], self._faces[region] - flat[here]).values()
            else:
                beyond = flat[here] - self._faces[-1]
                result[..., here] = self._states[-1].values() * np.exp(-1j * line.wavenumber * beyond)
        e, h = result.reshape(2, *self._shape, *given.shape)
        return e, h / ETA0

    def _shaped(self, column: np.ndarray) -> np.ndarray:
        return column.reshape(self._shape)[()]


def _tangential_squared(incident: Constants, angle: float) -> np.ndarray:
    """The square of the wavenumber along the layers over the vacuum's, which Snell's law conserves."""
    degrees = numbers("angle", angle)
    if degrees.ndim or abs(degrees) >= 90:
        raise InputError(f"angle = {angle!r}: give one angle from the normal, below 90 degrees")
    if degrees and not incident.lossless:
        raise InputError(f"angle = {angle!r} is ambiguous in a lossy half-space: make media[0] lossless, or use 0")
    return incident.permittivity * incident.permeability * np.sin(np.radians(degrees)) ** 2

"""A surface's depth and elastance as passive poles, fitted over the sources' band."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.media.impedance.surface import SurfaceImpedance, wavenumber
from parfdtd.materials.fitting.search import find_poles
from parfdtd.materials.fitting.spectrum import SCATTER, Spectrum
from parfdtd.model import Material

_TOLERANCE = 0.005  # of the size, and of the loss
_FAINT_TOLERANCE = 0.02  # where the sources are weak
_OVER_ONE = 1e3  # the least size of what is fitted. A permittivity has a limit of 1 or more, which is then no bound
_NO_ELASTANCE = 1e-9  # of the coat's thickness: rounding


class Fitted(NamedTuple):
    """A quantity that is `unit` times a material's permittivity."""

    material: Material
    unit: float

    def at(self, frequency: np.ndarray) -> np.ndarray:
        return np.asarray(self.unit * self.material.complex_permittivity(frequency))


def _fit(surface: SurfaceImpedance, values: np.ndarray, slack: np.ndarray) -> Fitted:
    """`slack` is an error that does not matter, at each of the band's frequencies."""
    band, frequency = surface.band, surface.band.frequencies
    unit = float(abs(values).min() / _OVER_ONE)
    exact = Spectrum.exact(frequency, values / unit)
    is_faint = (frequency < band.low) | (frequency > band.high)
    noise = is_faint * (_FAINT_TOLERANCE - _TOLERANCE) * exact.scale + slack / unit
    spectrum = Spectrum(frequency, exact.permittivity, noise / SCATTER, exact.band)
    resonant = bool(surface.coat or (surface.metal and surface.metal.material.poles(False)))
    keys, _ = find_poles(spectrum, _TOLERANCE, resonant, measured=False)
    return Fitted(Material(**keys), unit)


@lru_cache(256)
def fitted_depth(surface: SurfaceImpedance) -> Fitted:
    frequency = surface.band.frequencies
    depth = surface.depth(frequency)
    k = wavenumber(frequency)
    # Near a resonance the depth is large, and the reflection follows its inverse.
    return _fit(surface, depth, _TOLERANCE * k * abs(depth) ** 2 * bool(surface.coat))


@lru_cache(256)
def fitted_capacitance(surface: SurfaceImpedance) -> Fitted | None:
    """One over the elastance, if there is any."""
    elastance = surface.elastance(surface.band.frequencies)
    if abs(elastance).max() <= _NO_ELASTANCE * surface.thickness:
        return None
    elastance = elastance + _TOLERANCE * abs(elastance).max()
    return _fit(surface, 1 / elastance, np.zeros(len(elastance)))

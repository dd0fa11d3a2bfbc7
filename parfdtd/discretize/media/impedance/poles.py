"""A surface's depth and elastance as passive poles, fitted over the sources' band."""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from parfdtd.discretize.media.impedance.surface import Band, SurfaceImpedance, wavenumber
from parfdtd.materials.fitting.search import find_poles
from parfdtd.materials.fitting.spectrum import SCATTER, Spectrum
from parfdtd.model import Material

_TOLERANCE = 0.005  # of the size, and of the loss
_FAINT_TOLERANCE = 0.02  # where the sources are weak
_NO_LIMIT = 1e-3  # of the least size of what is fitted. A permittivity must have some limit at high frequency
_NO_ELASTANCE = 1e-9  # of the coat's thickness: rounding
_DIGITS = 9
_NO_LOSS = 1e-9  # of what is fitted: rounding
_MOST_POLES = 12
_OF_CHANGE = 0.01  # the tolerance of what a crack changes
_SMALL_CHANGE = 0.05  # of a depth, which leaves room for the same limit
_MOST_LENT = 0.8  # of a strip's limit
_MOST_RISE = 2  # of an elastance, from the greatest in the band to its limit
_HEAVY = 0.5  # cells: an open length that needs no slowing
_LIMITS = 0.8, 0.4, 0.2, 0.1  # of the least depth in the band: the high-frequency limits that are tried


class Surface(Protocol):
    @property
    def band(self) -> Band: ...
    @property
    def thickness(self) -> float: ...
    def __hash__(self) -> int: ...
    def depth(self, frequency: np.ndarray) -> np.ndarray: ...
    def elastance(self, frequency: np.ndarray) -> np.ndarray: ...


class Fitted(NamedTuple):
    """A quantity that is `unit` times a material's permittivity."""

    material: Material
    unit: float

    @property
    def limit(self) -> float:
        """At the highest frequencies."""
        return self.unit * self.material.permittivity

    def at(self, frequency: np.ndarray) -> np.ndarray:
        return np.asarray(self.unit * self.material.complex_permittivity(frequency))


class Loan(NamedTuple):
    """What resonators beside the faces hold of a strip's depth."""

    depth: tuple[complex, ...]  # at the band's frequencies
    static: float
    limit: float  # what they take from its limit at the highest frequency of the time step


NO_LOAN = Loan((0,), 0, 0)


def rounded(cell: float) -> float:
    """A fit would magnify the rounding by which the cells of a moved or mirrored grid differ."""
    return float(f"{cell:.{_DIGITS}g}")


def _fit(
    band: Band,
    values: np.ndarray,
    slack: np.ndarray | float,
    limit: float,
    most: int = _MOST_POLES,
    tolerance: float = _TOLERANCE,
    conducting: bool = True,
) -> tuple[Fitted, float]:
    """It keeps at least `limit` at the highest frequencies. `slack` is an error that does not matter.

    Returns its error too, over what is allowed.
    """
    frequency = band.frequencies
    exact = Spectrum.exact(frequency, values / limit)
    is_faint = (frequency < band.low) | (frequency > band.high)
    noise = is_faint * (_FAINT_TOLERANCE / _TOLERANCE - 1) * tolerance * exact.scale + slack / limit
    spectrum = Spectrum(frequency, exact.permittivity, noise / SCATTER, exact.band)
    keys, fitted = find_poles(spectrum, tolerance, resonant=True, conducting=conducting, measured=False, most=most)
    material = Material(**keys)
    if abs(values.imag).max() <= _NO_LOSS * abs(values).min():
        undamped = tuple(pole.replace(damping=0) for pole in material.lorentz)
        material = material.replace(conductivity=0, lorentz=undamped)
    return Fitted(material, limit), spectrum.misfit(fitted, tolerance)


def _depth_at(surface: Surface, height: float) -> np.ndarray:
    frequency = surface.band.frequencies
    return np.asarray(1 / (1 / surface.depth(frequency) - wavenumber(frequency) ** 2 * height))


@lru_cache(4096)
def fitted_strip(strip: Surface, plain: SurfaceImpedance, cell: float, height: float, lent: Loan = NO_LOAN) -> Fitted:
    """As `fitted_depth`, for a crack's strip. It keeps the error of the plain surface's fit, which would else echo."""
    frequency = plain.band.frequencies
    around = fitted_depth(plain, cell, height)
    change = _depth_at(strip, height) - _depth_at(plain, height)
    depth = around.at(frequency) + change - lent.depth
    share = np.interp(plain.band.typical, frequency, abs(change / depth))
    shrinks = share > _SMALL_CHANGE or lent.limit > 0
    limit = around.limit * min(1, abs(depth).min() / abs(around.at(frequency)).min()) ** shrinks
    if lent.limit:
        limit = max(min(limit, around.limit - lent.static), lent.limit / _MOST_LENT)
    most = len(around.material.poles(False)) + 2
    tolerance = float(np.clip(_OF_CHANGE * share, _NO_ELASTANCE, _TOLERANCE))
    return _fit(plain.band, depth, _OF_CHANGE * abs(change), limit, most, tolerance, plain.is_resistive)[0]


@lru_cache(4096)
def fitted_depth(surface: SurfaceImpedance, cell: float, height: float = 0.0) -> Fitted:
    """For a face whose centre is at some `height` above the conductor, among cells of some size.

    The grid's E along the surface stands for the space from that centre outward. So what lies below is a capacitance
    that the grid lacks, or has too much of, and that goes in parallel with the impedance.

    The edges around a small face are slowed, which matters where E along the surface is not zero. So the fit keeps as
    much of the depth as it can up to the highest frequencies, where that counts as the face's own area.
    """
    band = surface.band
    k = wavenumber(band.frequencies)
    depth = _depth_at(surface, height)
    slack = _TOLERANCE * k * abs(depth) ** 2  # near a resonance the reflection follows the inverse of the depth
    least = float(abs(depth).min())
    free, best = _fit(band, depth, slack, _NO_LIMIT * least, conducting=surface.is_resistive)
    for limit in dict.fromkeys(min(share * least, _HEAVY * cell * share / _LIMITS[0]) for share in _LIMITS):
        if free.limit >= limit:
            break
        fitted, misfit = _fit(
            band, depth, slack, limit, len(free.material.poles(False)) + 1, conducting=surface.is_resistive
        )
        if misfit <= 2 * max(1, best):
            return fitted
    return free


@lru_cache(4096)
def fitted_capacitance(surface: Surface, plain: Surface | None = None) -> Fitted | None:
    """One over the elastance, if there is any. A crack's strip has the `plain` surface around it.

    An elastance at the highest frequencies slows the edges, so the fit has little more than the layers' own.
    """
    elastance = surface.elastance(surface.band.frequencies)
    if abs(elastance).max() <= _NO_ELASTANCE * surface.thickness:
        return None
    capacitance = 1 / (
        np.maximum(elastance.real, 0) + 1j * np.maximum(elastance.imag, 0) + _TOLERANCE * abs(elastance).max()
    )
    around = fitted_capacitance(plain) if plain else None
    own = 1 / around.limit if around else surface.thickness * (plain is None)
    most = max(own, _MOST_RISE * float(abs(elastance).max()))
    return _fit(surface.band, capacitance, 0.0, max(1 / most, _NO_LIMIT * float(abs(capacitance).min())))[0]

"""How a crack's echo varies with the angle.

Tangential E in a coat follows the gradient of normal D as well as H. A depth with no sum and some second moment about
the crack does the same. Its sum must vanish at every frequency, so all the faces take multiples of one function: a
constant and a damped resonance. Those that take it with the sign of gain pay out of their own inductance and loss.

Such a depth leaves the specular echo alone. That varies too, as if by an inductance in series with normal D.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from parfdtd.constants import EPS0
from parfdtd.discretize.media.impedance.crack_strip import CrackSection, changes_of
from parfdtd.discretize.media.impedance.cracks import SPREAD
from parfdtd.discretize.media.impedance.poles import Fitted, fitted_depth
from parfdtd.discretize.media.impedance.surface import Band
from parfdtd.model import Drude, Lorentz, Material

_FREQUENCIES = 6  # at which the moment is solved
_RATES = 12  # of the resonances that are tried
_DAMPINGS = 1, 2, 4, 8  # over their rates
_BUMP_VARIANCE = 1 / 3 - 2 / np.pi**2  # of a raised cosine, over its reach squared
_SPARED = 0.75  # of a face's depth at the highest frequencies
_SPARED_LOSS = 0.95
PLANNED = 0.8  # of what a face can spare. The rest allows for faces that differ from those tried
_FULLEST = 0.35  # the most that one face of an even row takes of a unit moment, in 1 / cells cubed
_BEYOND = 1e5  # times the band's ends, where every pole has its limiting form
_IN_A_DECADE = 40
_WORTHWHILE = 0.8  # to which a resonance must bring the error down
_NEGLIGIBLE = 0.02  # of a crack's echo
_ABOVE_BAND = 1.3, 4  # the range of an undamped resonance, over the band's highest frequency
_MOST_ELASTANCE = 0.1  # cells, at the highest frequencies. More would slow the edges
_MOST_RISE = 2  # to that from the greatest in the band, on a tilted wall, whose slivers have no room to spare


class Moment(NamedTuple):
    """For H along the crack, in m**4."""

    constant: float
    resonance: Lorentz | None  # its `delta` may be negative

    def fitted(self, sign: int, unit: float) -> Fitted:
        """As the depth of a face that takes `sign` over the `unit` cubed of it."""
        scale = sign / unit**4
        poles = (self.resonance.model_copy(update={"delta": scale * self.resonance.delta}),) if self.resonance else ()
        return Fitted(Material().model_copy(update={"permittivity": scale * self.constant, "lorentz": poles}), unit)


def _everywhere(band: Band) -> np.ndarray:
    first, last = np.log10([band.lowest / _BEYOND, band.highest * _BEYOND])
    return np.logspace(first, last, int((last - first) * _IN_A_DECADE))


def affordable(depth: Fitted, limit: float, addition: Fitted, band: Band) -> float:
    """The greatest multiple of an addition that leaves a depth passive, and with a share of its `limit`."""
    frequency = _everywhere(band)
    gain = addition.at(frequency).imag
    losses = -depth.at(frequency).imag[gain > 0] / gain[gain > 0]
    inductance = _SPARED * limit / -addition.limit if addition.limit < 0 else np.inf
    return float(max(0, min(inductance, _SPARED_LOSS * losses.min(initial=np.inf))))


@lru_cache(256)
def moment_of(section: CrackSection) -> Moment:
    """Fitted over the band, within what the coat can spare. The strip's own blur is taken off."""
    surface, cell = section.surface, section.cell
    band, coat = surface.band, fitted_depth(surface, cell)
    frequency = np.linspace(band.low, band.high, _FREQUENCIES)
    mutual = np.array([section.field(own, True, reach=cell).mutual for own in frequency.tolist()])
    strip = np.interp(frequency, band.frequencies, changes_of(section).along) * section.breadth
    wanted = 2 * mutual * surface.transfer(frequency) ** 2 - strip * _BUMP_VARIANCE * (SPREAD * cell) ** 2
    weights = frequency**2 / (frequency**2).sum()  # its share of the echo rises so
    most = PLANNED * _SPARED * coat.limit * cell**3 / _FULLEST

    def with_constant(resonance: Lorentz | None) -> tuple[float, Moment]:
        rest = wanted - (resonance.susceptibility(frequency) if resonance else 0)
        constant = float(np.clip(weights @ rest.real, -most, most))
        return float(np.sqrt(weights @ abs(rest - constant) ** 2)), Moment(constant, resonance)

    def strongest(rate: float, damping: float) -> Lorentz:
        pole = Lorentz(delta=1, frequency=rate, damping=damping * rate)
        shape = pole.susceptibility(frequency)
        shape -= weights @ shape.real
        strength = (weights @ (shape.conj() * wanted).real) / (weights @ abs(shape) ** 2)
        bound = PLANNED * affordable(coat, coat.limit, Moment(0, pole).fitted(-1, cell), band) / _FULLEST
        return pole.model_copy(update={"delta": float(np.clip(strength, -bound, bound))})

    rates = np.geomspace(band.low, _DAMPINGS[-1] * band.high, _RATES).tolist()
    resonant = min((with_constant(strongest(rate, own)) for rate in rates for own in _DAMPINGS), key=lambda own: own[0])
    plain = with_constant(None)
    return resonant[1] if resonant[0] < _WORTHWHILE * plain[0] else plain[1]


@lru_cache(256)
def series_resonator(section: CrackSection) -> Fitted | None:
    """The capacitance of a parallel circuit, whose elastance is the strip's `Changes.dynamic`, if that matters."""
    band, changes = section.surface.band, changes_of(section)
    is_strong = (band.frequencies >= band.low) & (band.frequencies <= band.high)
    frequency = band.frequencies[is_strong]
    sizes = np.maximum(abs(changes.along), abs(changes.elastance + changes.gap))[is_strong]
    if (abs(changes.dynamic[is_strong]) <= _NEGLIGIBLE * sizes).all():
        return None
    wanted = changes.dynamic[is_strong] / sizes
    slowest, quickest = np.multiply(_ABOVE_BAND, band.highest)
    above = np.geomspace(slowest, quickest, _RATES)
    choices = [(rate, 0.0) for rate in above]
    choices += [
        (rate, rate * own / 4) for rate in np.geomspace(band.low, above[-1], _RATES) for own in 2 ** np.arange(6)
    ]
    rates, dampings = np.transpose(choices)[..., None]
    shapes = frequency**2 / (frequency**2 - rates**2 - 1j * frequency * dampings) / sizes
    limits = (shapes.conj() @ wanted).real / (abs(shapes) ** 2).sum(axis=1)
    most = _MOST_RISE * abs(changes.dynamic[is_strong]).max() if section.is_tilted else _MOST_ELASTANCE * section.cell
    limits = np.clip(limits, 0, most)
    errors = np.linalg.norm(limits[:, None] * shapes - wanted, axis=1)
    best = errors.argmin()
    if errors[best] > _WORTHWHILE * np.linalg.norm(wanted):
        return None
    rate, damping = choices[best]
    material = Material(conductivity=2 * np.pi * EPS0 * damping, drude=[Drude(plasma_frequency=rate, damping=0)])
    return Fitted(material, float(1 / limits[best]))

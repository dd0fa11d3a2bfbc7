"""The thicknesses of plane layers, from the pulse that they reflect or let through.

The reference is passed through the layers' exact response, with all their echoes, and fitted to the trace by least
squares. So the echoes may overlap.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from parfdtd.analysis.layer_misfit import NUDGE, LayerMisfit
from parfdtd.analysis.layer_response import Setup
from parfdtd.analysis.layer_search import minima
from parfdtd.analysis.media import Medium, constants_of
from parfdtd.analysis.traces import Amount, amount, axis, single_pulse
from parfdtd.analysis.uncertainty import spread, within_band
from parfdtd.errors import InputError
from parfdtd.reference.arguments import check_choice
from parfdtd.schema.base import show
from parfdtd.schema.units import listed, pretty, quantity

_LEEWAY = 0.5  # of a thickness that is given without its range
_STRAIGHT = 1e-3  # of a range: within a smaller uncertainty the trace is linear in the thicknesses
_MOST_PROFILES, _MOST_GROWTH, _SETTLED = 4, 2, 1.1  # steps toward the region's edge, and the largest and last factors
_VAGUE = 0.1  # of a thickness: a greater uncertainty leaves the layer unresolved
_PINNED = 0.25  # of a range: a layer that is known so well does not lie at its end by chance
_MOST_ERROR = 0.2


@dataclass(frozen=True, eq=False)
class LayerFit:
    """What `fit_layers` finds. Lengths are in metres, and arrays have an entry for each layer."""

    thicknesses: np.ndarray
    uncertainties: np.ndarray  # all thicknesses lie within these of the truth, with a confidence of 95%
    resolved: np.ndarray  # False where a layer's uncertainty is over a tenth of it
    total: float
    total_uncertainty: float
    gain: float  # by which the reference is multiplied
    delay: float  # in seconds: how much later the surface answers than a mirror at an unknown distance
    error: float  # of `trace` against `measured`, in relative L2 norm within the reference's band
    trace: xr.DataArray  # what the fitted layers give
    measured: xr.DataArray  # less its baseline
    warnings: tuple[str, ...]


class _Region:
    """The trials that fit as well as the noise allows. It may be bent, and may have several parts."""

    def __init__(self, misfit: LayerMisfit, fits: Sequence[tuple[float, np.ndarray]]) -> None:
        """`fits` are the minima that were found, the least first."""
        self._misfit = misfit
        self._least, self._best = fits[0]
        measured = misfit.measured.values
        count = len(misfit.free)
        sizes = np.append(np.ones(count), [len(measured), 10 * self._best[-1] or 1])
        left = measured - misfit.traces(self._best[None])[0]
        self._known = spread(misfit.slopes(self._best), left, misfit.band, sizes, count, abs(measured).max())
        self._allowed = self._known.factor**2 * self._known.variance
        self._rivals = np.array([x for squares, x in fits if squares - self._least < self._allowed]) - self._best

    def _reach(self, along: np.ndarray, distance: float) -> float:
        """How far a sum of the values can go one way, with the others fitted anew, from a guess at that."""
        direction = self._known.covariance @ along
        direction /= along @ direction
        room = np.abs(along).sum()
        for _ in range(_MOST_PROFILES):
            squares, _ = self._misfit.refined(self._best + distance * direction, along)
            growth = math.sqrt(self._allowed / max(squares - self._least, self._allowed / _MOST_GROWTH**2))
            distance *= growth
            if growth < _SETTLED or abs(distance) > room:
                break
        return abs(distance)

    def uncertainty(self, weights: np.ndarray) -> float:
        """Of a weighted sum of the thicknesses."""
        widths = weights * np.ptp(self._misfit.ranges, axis=1)
        along = np.append(widths[self._misfit.free], [0, 0])
        local = self._known.of(along)
        furthest = float(abs(self._rivals @ along).max())
        reaches = [local + furthest if furthest > local else local]
        if local > _STRAIGHT * widths.sum():
            reaches += [self._reach(along, sense * local) for sense in (1, -1)]
        return min(max(reaches), float(widths.sum()))


def _ranges(thicknesses: Any, count: int) -> np.ndarray:
    """As (layer, 2)."""
    given = listed(thicknesses)
    if count == 1 and len(given) == 2 and len(listed(given[0])) == 1:
        given = [given]
    if len(given) != count:
        raise InputError(
            f"thicknesses has {len(given)} entries; give a guess or a range for each of the {count} layers"
        )
    ranges = []
    for entry in given:
        if len(ends := listed(entry)) == 1:
            ranges.append(amount("thicknesses", ends[0], "m") * np.array([1 - _LEEWAY, 1 + _LEEWAY]))
            continue
        try:
            low, high = (quantity(end, "m") for end in ends)
            if not 0 <= low <= high:
                raise ValueError
        except ValueError:
            raise InputError(
                f'thicknesses = {show(entry)}: give a range like ("10 um", "60 um"), least first'
            ) from None
        ranges.append(np.array([low, high]))
    if not np.ptp(ranges, axis=1).any():
        raise InputError("every thickness is fixed; give at least one a range")
    return np.array(ranges)


def _in_words(numbers: Sequence[int]) -> str:
    *others, last = (str(number + 1) for number in numbers)
    return f"layers {', '.join(others)} and {last}" if others else f"layer {last}"


def _doubts(fit: LayerFit, ranges: np.ndarray, sum_uncertainty: float) -> list[str]:
    doubts = []
    if fit.error > _MOST_ERROR:
        doubts.append(f"the fit misses by {100 * fit.error:.0f}%; check the indices, the ranges, and the reference")
    if len(vague := np.flatnonzero(~fit.resolved).tolist()):
        problem = "cannot be told apart" if len(vague) > 1 else "cannot be told from what lies beside it"
        together = f"{pretty(fit.thicknesses[vague].sum(), 'm')} ± {pretty(float(f'{sum_uncertainty:.2g}'), 'm')}"
        doubts.append(
            f"{_in_words(vague)} {problem}: {'together they are' if len(vague) > 1 else 'it is'} {together}; fit"
            " layers of like index as one, fix a thickness that is known, or use a shorter pulse or less noise"
        )
    widths = np.ptp(ranges, axis=1)
    at_an_end = ((abs(fit.thicknesses[:, None] - ranges) < NUDGE * widths[:, None]) & (ranges > 0)).any(axis=1)
    if len(stopped := np.flatnonzero(at_an_end & (fit.resolved | (fit.uncertainties < _PINNED * widths))).tolist()):
        doubts.append(f"the fit has stopped at the end of the range of {_in_words(stopped)}; widen that range")
    return doubts


def fit_layers(
    trace: xr.DataArray,
    reference: xr.DataArray,
    index: Medium | Sequence[Medium],
    thicknesses: Amount | Sequence[Amount | tuple[Amount, Amount]],
    *,
    mode: str = "reflection",
    substrate: Medium = "air",
    mirror: str | None = None,
    scale: bool = True,
    angle: Amount = 0,
    polarization: str = "s",
) -> LayerFit:
    """The thicknesses of layers of known `index`, listed from the surface, each from a guess or within a range.

    In "reflection" the reference is the echo of a mirror: at any distance, or if `mirror` says so where the "surface"
    or the "substrate" is. In "transmission" it is the pulse through air, on the trace's clock. With `scale`, the
    reference's strength is fitted too. `angle` is that of incidence, in degrees, and `polarization` is "s" or "p".
    """
    check_choice("mode", mode, "reflection", "transmission")
    check_choice("polarization", polarization, "s", "p")
    if mirror is not None:
        check_choice("mirror", mirror, "surface", "substrate")
        if mode == "transmission":
            raise InputError(f"mirror = {mirror!r}: in transmission the reference has none; leave it out")
    measured, sent = single_pulse(trace, "trace"), single_pulse(reference, "reference")
    media = [*listed(index), substrate]
    for number, medium in enumerate(media):
        is_metal = constants_of(medium, np.ones(1), "index" if number < len(media) - 1 else "substrate") is None
        if is_metal and (number < len(media) - 1 or mode == "transmission"):
            raise InputError("no pulse passes 'pec'; give it as the substrate, in reflection")
    ranges = _ranges(thicknesses, len(media) - 1)
    sine = math.sin(math.radians(amount("angle", angle, "deg", -90, 90)))
    misfit = LayerMisfit(measured, sent, Setup(media, sine, polarization, mode == "reflection", mirror), ranges, scale)

    fits = minima(misfit)
    least, best = fits[0]
    fitted = misfit.traces(best[None])[0]
    (found,) = misfit.thicknesses(best[None])
    uncertainty = _Region(misfit, fits).uncertainty
    uncertainties = np.array([uncertainty(own) for own in np.eye(len(ranges))])
    resolved = uncertainties <= _VAGUE * found
    coordinates = {"time": axis("time", measured.time)}
    fit = LayerFit(
        thicknesses=found,
        uncertainties=uncertainties,
        resolved=resolved,
        total=float(found.sum()),
        total_uncertainty=uncertainty(np.ones(len(ranges))),
        gain=float(best[-1]) if scale else 1.0,
        delay=float(best[-2] / misfit.frequency + measured.time[0] - sent.time[0]) if misfit.shifts else 0.0,
        error=math.sqrt(least) / float(np.linalg.norm(within_band(measured.values, misfit.band))),
        trace=xr.DataArray(fitted, coordinates, "time"),
        measured=xr.DataArray(measured.values, coordinates, "time"),
        warnings=(),
    )
    doubts = _doubts(fit, ranges, uncertainty(1.0 * ~resolved))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return replace(fit, warnings=tuple(doubts))

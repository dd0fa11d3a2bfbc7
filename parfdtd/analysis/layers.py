"""The thicknesses of plane layers, from the pulse that they reflect or let through.

The reference is passed through the layers' exact response, with all their echoes, and fitted to the trace by least
squares. So the echoes may overlap.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from parfdtd.analysis.media import Medium, constants_of
from parfdtd.analysis.traces import Amount, amount, axis, single_pulse
from parfdtd.analysis.trials import even_shares
from parfdtd.analysis.uncertainty import spread, within_band
from parfdtd.constants import C0
from parfdtd.errors import InputError
from parfdtd.model.waveforms.pulse import Pulse
from parfdtd.reference.arguments import check_choice
from parfdtd.schema.base import show
from parfdtd.schema.units import listed, pretty, quantity

_LEEWAY = 0.5  # of a thickness that is given without its range
_FAINTEST = 1e-3  # of the reference's spectrum, where the band ends unless the noise ends it first
_ROUND_TRIPS = 8  # through all layers, for which the transform's period leaves room
_TRIED_PHASE = 0.7  # radians of a layer's round trip between trials, at the pulse's mean frequency
_FEWEST_TRIALS, _MOST_TRIALS = 2**9, 2**15
_STARTS = 24  # of the best trials, which are refined
_SAME, _MOST_REPEATS = 0.01, 8  # of a range, within which two minima are one; and how often in a row that may happen
_VALUES_AT_A_TIME = 2**19
_NUDGE = 1e-5  # of a range, for central differences
_MOST_STEPS = 60
_STIFFNESS = 10  # of a sum that is held: a tenth of its range costs as much as the whole trace
_STRAIGHT = 1e-3  # of a range: within a smaller uncertainty the trace is linear in the thicknesses
_MOST_PROFILES, _MOST_GROWTH, _SETTLED = 4, 2, 1.1  # steps toward the region's edge, and the largest and last factors
_VAGUE = 0.1  # of a thickness: a greater uncertainty leaves the layer unresolved
_MOST_ERROR = 0.2
_LONGEST = 2**22  # samples of a transform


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


class _Layers(NamedTuple):
    """As transmission lines, at some frequencies."""

    wavenumbers: np.ndarray  # (medium, frequency), along the normal. Air comes first, and the substrate last
    steps: np.ndarray  # (interface, frequency): the reflection of tangential E at each, were it alone
    reflects: bool
    mirror: str | None

    def response(self, thicknesses: np.ndarray) -> np.ndarray:
        """For (trial, layer) thicknesses, as (trial, frequency), relative to the mirror, or to air."""
        echo = self.steps[-1]
        through = 1 + echo
        for layer in reversed(range(thicknesses.shape[1])):
            crossing = np.exp(-1j * np.outer(thicknesses[:, layer], self.wavenumbers[layer + 1]))
            behind = echo * crossing**2
            repeats = 1 / (1 + self.steps[layer] * behind)
            echo = (self.steps[layer] + behind) * repeats
            if not self.reflects:
                through = through * crossing * (1 + self.steps[layer]) * repeats
        displaced = np.exp(1j * np.outer(thicknesses.sum(axis=1), self.wavenumbers[0]))  # of the air, by the layers
        if not self.reflects:
            return through * displaced
        return -echo * displaced**2 if self.mirror == "substrate" else -echo


class _Setup(NamedTuple):
    media: Sequence[Medium]  # the layers, and then the substrate
    sine: float
    polarization: str
    reflects: bool
    mirror: str | None

    def at(self, f: np.ndarray) -> _Layers:
        normals = []
        admittances = []
        for medium in 1, *self.media:
            if (constants := constants_of(medium, f)) is None:
                break
            normals.append(normal := constants.index(self.sine**2))
            is_s = self.polarization == "s"
            admittances.append(normal / constants.permeability if is_s else constants.permittivity / normal)
        before, after = np.array(admittances[:-1]), np.array(admittances[1:])
        steps = (before - after) / (before + after)
        if len(normals) == len(self.media):
            steps = np.vstack([steps, -np.ones(len(f))])
        return _Layers(2 * np.pi * f / C0 * np.array(normals), steps, self.reflects, self.mirror)


class _Search:
    """A trial `x` holds the free thicknesses as shares of their ranges, the delay in periods, and the gain."""

    def __init__(self, measured: Pulse, reference: Pulse, setup: _Setup, ranges: np.ndarray, scales: bool) -> None:
        from scipy.fft import next_fast_len

        self.measured = measured
        self.ranges = ranges
        self.free = np.flatnonzero(ranges[:, 1] > ranges[:, 0])
        self.shifts = setup.reflects and not setup.mirror
        self.scales = scales
        step, count = measured.step, len(measured.time)
        f, size = reference.spectrum
        self.frequency = float(f @ size**2 / (size @ size))
        rich = f[size > _FAINTEST]
        lowest, highest = rich[0], min(rich[-1], 2 * reference.band[1], 0.45 / step)
        own = np.fft.rfftfreq(count, step)
        self.band = (own > max(lowest, own[1] / 2)) & (own < highest)
        if np.count_nonzero(self.band) < len(ranges) + 2:
            raise InputError(
                "the trace is too short, or too coarsely sampled, for the reference's band; check its times"
            )

        self.slowness = setup.at(np.array([self.frequency])).wavenumbers[1 : len(ranges) + 1, 0].real
        round_trip = float(self.slowness @ ranges[:, 1]) / (np.pi * self.frequency)
        self.offset = 0.0 if self.shifts else float(reference.time[0] - measured.time[0])
        span = np.ptp(measured.time) + np.ptp(reference.time) + abs(self.offset) + _ROUND_TRIPS * round_trip
        if span / step > _LONGEST or abs(self.offset) > np.ptp(measured.time) + np.ptp(reference.time):
            raise InputError(
                f"a trace of {pretty(np.ptp(measured.time), 's')} does not suit these layers and this reference;"
                " check the thicknesses' unit, and that both pulses are on one clock"
            )
        self.size = next_fast_len(math.ceil(span / step), real=True)
        sent = Pulse(reference.record, reference.baseline, 0.6 / step).curve(
            np.arange(reference.time[0], reference.time[-1], step)
        )
        f = np.fft.rfftfreq(self.size, step)
        self.f = f[1:][f[1:] < min(1.3 * highest, f[-1])]
        self.sent = np.fft.rfft(sent, self.size)[1 : len(self.f) + 1] * np.exp(-2j * np.pi * self.f * self.offset)
        self.layers = setup.at(self.f)
        self.target = self.rows(measured.values)

    def thicknesses(self, x: np.ndarray) -> np.ndarray:
        """As (trial, layer)."""
        found = np.tile(self.ranges[:, 0], (len(x), 1))
        found[:, self.free] += x[:, : len(self.free)] * np.ptp(self.ranges[self.free], axis=1)
        return found

    def _spectra(self, x: np.ndarray) -> np.ndarray:
        delays = np.exp(-2j * np.pi * np.outer(x[:, -2] * self.shifts / self.frequency, self.f))
        return self.sent * self.layers.response(self.thicknesses(x)) * delays * (x[:, -1:] if self.scales else 1)

    def traces(self, x: np.ndarray) -> np.ndarray:
        return np.fft.irfft(np.pad(self._spectra(x), ((0, 0), (1, 0))), self.size)[:, : len(self.measured.time)]

    def rows(self, traces: np.ndarray) -> np.ndarray:
        """Their squares add up to those of the samples within the band."""
        spectra = np.ascontiguousarray(np.fft.rfft(traces)[..., self.band])
        return spectra.view(float) * math.sqrt(2 / traces.shape[-1])

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """As (value, sample)."""
        nudges = _NUDGE * np.eye(len(x))
        return (self.traces(x + nudges) - self.traces(x - nudges)) / (2 * _NUDGE)

    def _trials(self) -> np.ndarray:
        phases = 2 * self.slowness[self.free] * np.ptp(self.ranges[self.free], axis=1)
        count = int(np.clip(np.prod(1 + phases / _TRIED_PHASE), _FEWEST_TRIALS, _MOST_TRIALS))
        return np.column_stack([even_shares(count, len(self.free)), np.zeros(count), np.ones(count)])

    def starts(self) -> np.ndarray:
        """The trials that match best, each at its own best delay and gain."""
        from scipy.fft import next_fast_len

        trials = self._trials()
        heard = np.fft.rfft(self.measured.values, self.size)[1 : len(self.f) + 1]
        lags = next_fast_len(4 * len(self.f), real=True)
        period = self.size * self.measured.step
        scores = []
        for some in np.array_split(trials, math.ceil(len(trials) * len(self.f) / _VALUES_AT_A_TIME)):
            spectra = self._spectra(some)
            products = np.pad(spectra.conj() * heard, ((0, 0), (1, 0)))
            matches = np.fft.irfft(products, lags) * lags / 2 if self.shifts else products.real.sum(axis=1)[:, None]
            delays = matches.argmax(axis=1) * period / lags
            some[:, -2] = self.frequency * np.where(delays > np.ptp(self.measured.time), delays - period, delays)
            energies = np.maximum((abs(spectra) ** 2).sum(axis=1), np.finfo(float).tiny)
            some[:, -1] = np.maximum(matches.max(axis=1), 0) / energies
            some[:, -1] = some[:, -1] if self.scales else 1
            scores.append(some[:, -1] * (2 * matches.max(axis=1) - some[:, -1] * energies))
        return trials[np.argsort(-np.concatenate(scores))[:_STARTS]]

    def minima(self) -> list[tuple[float, np.ndarray]]:
        """Each with its sum of squares, the least first. The search ends when start after start finds no new one."""
        found: list[tuple[float, np.ndarray]] = []
        repeats = 0
        for start in self.starts():
            squares, x = self.refined(start)
            repeats = repeats + 1 if any(abs(x - other)[:-1].max() < _SAME for _, other in found) else 0
            found.append((squares, x))
            if repeats == _MOST_REPEATS:
                break
        return sorted(found, key=lambda fit: fit[0])

    def refined(self, start: np.ndarray, held: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """The sum of squares, and the trial. Its product with `held` stays the start's."""
        from scipy.optimize import least_squares

        scale = float(np.linalg.norm(self.target))
        units = np.append(np.ones(len(start) - 1), start[-1] or 1)
        lower = [0] * len(self.free) + [-np.inf, 0]
        upper = [1] * len(self.free) + [np.inf, np.inf]
        tether = np.eye(len(start))[-2:][[not self.shifts, not self.scales]]  # what is not fitted stays where it is
        if held is not None:
            tether = np.vstack([tether, _STIFFNESS * held / np.linalg.norm(held)])

        def misfit(x: np.ndarray) -> np.ndarray:
            return np.append((self.rows(self.traces(x[None] * units))[0] - self.target) / scale, tether @ (x - start))

        def slopes(x: np.ndarray) -> np.ndarray:
            return np.vstack([self.rows(self.slopes(x * units)).T * units / scale, tether])

        first = np.clip(start / units, lower, upper)
        fit = least_squares(misfit, first, slopes, bounds=(lower, upper), max_nfev=_MOST_STEPS, ftol=1e-6, gtol=1e-12)
        return 2 * fit.cost * scale**2, fit.x * units


class _Region:
    """The trials that fit as well as the noise allows. It may be bent, and may have several parts."""

    def __init__(self, search: _Search, fits: Sequence[tuple[float, np.ndarray]]) -> None:
        """`fits` are the minima that were found, the least first."""
        self._search = search
        self._least, self._best = fits[0]
        measured = search.measured.values
        count = len(search.free)
        sizes = np.append(np.ones(count), [len(measured), 10 * self._best[-1] or 1])
        misfit = measured - search.traces(self._best[None])[0]
        self._known = spread(search.slopes(self._best), misfit, search.band, sizes, count, abs(measured).max())
        self._allowed = self._known.factor**2 * self._known.variance
        self._rivals = np.array([x for squares, x in fits if squares - self._least < self._allowed]) - self._best

    def _reach(self, along: np.ndarray, distance: float) -> float:
        """How far a sum of the values can go one way, with the others fitted anew, from a guess at that."""
        direction = self._known.covariance @ along
        direction /= along @ direction
        room = np.abs(along).sum()
        for _ in range(_MOST_PROFILES):
            squares, _ = self._search.refined(self._best + distance * direction, along)
            growth = math.sqrt(self._allowed / max(squares - self._least, self._allowed / _MOST_GROWTH**2))
            distance *= growth
            if growth < _SETTLED or abs(distance) > room:
                break
        return abs(distance)

    def uncertainty(self, weights: np.ndarray) -> float:
        """Of a weighted sum of the thicknesses."""
        widths = weights * np.ptp(self._search.ranges, axis=1)
        along = np.append(widths[self._search.free], [0, 0])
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
    gaps = abs(fit.thicknesses[:, None] - ranges).min(axis=1)
    if len(stopped := np.flatnonzero((gaps < _NUDGE * np.ptp(ranges, axis=1)) & fit.resolved).tolist()):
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
    search = _Search(measured, sent, _Setup(media, sine, polarization, mode == "reflection", mirror), ranges, scale)

    fits = search.minima()
    least, best = fits[0]
    fitted = search.traces(best[None])[0]
    (found,) = search.thicknesses(best[None])
    uncertainty = _Region(search, fits).uncertainty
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
        delay=float(best[-2] / search.frequency + measured.time[0] - sent.time[0]) if search.shifts else 0.0,
        error=math.sqrt(least) / float(np.linalg.norm(within_band(measured.values, search.band))),
        trace=xr.DataArray(fitted, coordinates, "time"),
        measured=xr.DataArray(measured.values, coordinates, "time"),
        warnings=(),
    )
    doubts = _doubts(fit, ranges, uncertainty(1.0 * ~resolved))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return replace(fit, warnings=tuple(doubts))

"""A material from the pulse that a slab of it lets through."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from parfdtd.analysis.signals import analytic
from parfdtd.analysis.traces import Amount, amount, axis, single_pulse
from parfdtd.constants import C0
from parfdtd.errors import InputError
from parfdtd.materials.pole_search import PoleTerm, search_poles
from parfdtd.model.materials import Material
from parfdtd.model.waveforms.pulse import Pulse
from parfdtd.reference.stack import LayerStack
from parfdtd.schema.units import pretty

# The factor by which a pole must lower the weighted misfit. A conductor at low frequencies needs strong evidence.
_PRICES = {"debye": 1 / 0.85, "lorentz": 1 / 0.8, "drude": 1 / 0.6}
_PROGRESS = 0.98  # exchanging a pole must bring the priced misfit down to this fraction
_SYSTEMATIC = 0.03  # a usual spectrometer's error, over its signal
_FAINTEST = 0.01  # of the spectrum's peak, which is where a pulse's band ends
_DIFFRACTED = 0.25  # of the pulse's mean frequency: below this the spectrum follows diffraction and drift
_TAPER = 0.05  # of the record, so that a misfit at its ends does not leak into the faint high frequencies
_OVERDAMPED = 2  # the damping of a resonance over its frequency, beyond which it does not ring
_NUDGE = 1e-6  # for central differences
_ROUGH = 15  # steps of a refinement
_EXACT = 1e-4
_MOST_ERROR = 0.2
_LEEWAY = 0.15  # of a thickness that is refined
_DAMPING = 7  # echoes that outlast the transform's period wrap around weakened by exp(−this)


@dataclass(frozen=True, eq=False)
class SlabFit:
    """What `fit_material` finds. The thickness is in metres."""

    material: Material
    thickness: float
    error: float  # of `trace` against the sample, in relative L2 norm
    trace: xr.DataArray  # what the fitted slab lets through


class _Trial(NamedTuple):
    ratio: float  # the thickness over that given
    constant: float  # the permittivity at infinite frequency
    terms: list[PoleTerm]
    strengths: list[float]
    residual: np.ndarray = np.zeros(0)

    @property
    def x(self) -> np.ndarray:
        """The ratio, the constant, and each pole's strength and logarithms."""
        poles = ((strength, *term.logs) for strength, term in zip(self.strengths, self.terms, strict=True))
        return np.concatenate([[self.ratio, self.constant], *poles])

    @property
    def priced(self) -> float:
        """The weighted misfit, times the price of each pole. Less is better."""
        return float(np.linalg.norm(self.residual)) * math.prod(_PRICES[term.kind] for term in self.terms)

    def at(self, x: np.ndarray) -> "_Trial":
        values = iter(x[2:].tolist())
        terms = []
        strengths = []
        for term in self.terms:
            strengths.append(next(values))
            terms.append(PoleTerm(term.kind, tuple(next(values) for _ in term.logs)))
        return _Trial(float(x[0]), float(x[1]), terms, strengths)

    def permittivity(self, f: np.ndarray) -> np.ndarray:
        poles = (strength * term.shape(f) for strength, term in zip(self.strengths, self.terms, strict=True))
        return sum(poles, np.full(len(f), self.constant, complex))


class _SlabSearch:
    """The `Problem` that `search_poles` takes. Its rows are the weighted spectrum of the misfit."""

    prices = _PRICES

    def __init__(self, sample: Pulse, reference: Pulse, thickness: float, refine: bool, most: int) -> None:
        from scipy.fft import next_fast_len
        from scipy.signal.windows import tukey

        self.sample = sample
        self.thickness = thickness
        self.refine = refine
        step = sample.step
        f, size = sample.spectrum
        self.lowest = _DIFFRACTED * float(f @ size**2 / (size @ size))
        self.lead = max(0, math.ceil((sample.time[0] - reference.time[0]) / step))
        count = self.lead + len(sample.time)
        sent = Pulse(reference.record, reference.baseline, 0.6 / step).curve
        self.sent = sent(sample.time[0] + step * (np.arange(count) - self.lead))
        self.size = next_fast_len(3 * count, real=True)
        self.growth = np.exp(_DAMPING * np.arange(count) / self.size)
        f = np.fft.rfftfreq(self.size, step)
        self.f = f[f <= 2.5 * reference.band[1]] - 1j * _DAMPING / (2 * np.pi * self.size * step)
        self.spectrum = np.fft.rfft(self.sent / self.growth, self.size)[: len(self.f)]
        self.window = tukey(len(sample.time), _TAPER)
        self.highest = max(reference.band[1], sample.band[1])
        self.starts = self._starts()
        self.most = most
        self._weigh(_SYSTEMATIC)

    def _weigh(self, systematic: float) -> None:
        """By one over the uncertainty at each frequency, so that a band counts wherever the pulse can show it.

        A spectrometer's error is a `systematic` share of the signal, down to its noise. It grows without bound toward
        low frequencies, where the beam is wider than the sample and the baseline drifts.
        """
        from scipy.ndimage import uniform_filter1d

        f = np.fft.rfftfreq(len(self.window), self.sample.step)
        size = abs(np.fft.rfft(self.sample.values * self.window))
        noise = float(np.median(size[f > 0.6 * f[-1]]))
        floor = np.clip(noise / systematic, _FAINTEST * size.max(), size.max())
        power = uniform_filter1d(size**2, 1 + 2 * int(self.lowest / f[1] / 2))
        diffraction = size.max() * (self.lowest / np.maximum(f, 1e-3 * self.lowest)) ** 3
        self.weights = ((power + floor**2 + diffraction**2) ** -0.5)[f <= self.highest]
        self.weights /= np.linalg.norm(self.rows(self.sample.values))
        self.target = self.rows(self.sample.values)

    def fitted(self) -> _Trial:
        """Where the record proves better than most, noise is what limits it, and fainter poles may then show."""
        best = search_poles(self, self._constant(), 2 * self.most)
        if (error := self.error(best)) < _SYSTEMATIC / 2 and len(best.terms) < self.most and not self.finished(best):
            self._weigh(error / 2)
            best = search_poles(self, self._polished(best), 2 * self.most)
        return best

    def rows(self, trace: np.ndarray) -> np.ndarray:
        return (np.fft.rfft(trace * self.window)[: len(self.weights)] * self.weights).view(float)

    def _through(self, permittivity: np.ndarray, ratio: float) -> np.ndarray:
        """The spectrum behind the slab, which takes the place of air."""
        thickness = ratio * self.thickness
        through = LayerStack([thickness], [1, lambda _: permittivity, 1], self.f).transmission
        return self.spectrum * through * np.exp(2j * np.pi * self.f * thickness / C0)

    def _in_time(self, spectrum: np.ndarray) -> np.ndarray:
        return (np.fft.irfft(spectrum, self.size)[: len(self.growth)] * self.growth)[self.lead :]

    def trace(self, trial: _Trial) -> np.ndarray:
        return self._in_time(self._through(trial.permittivity(self.f), trial.ratio))

    def _responses(self, trial: _Trial, changes: Iterable[np.ndarray]) -> np.ndarray:
        """The (row, change) slopes for some changes of the permittivity."""
        permittivity = trial.permittivity(self.f)
        above, below = (self._through(permittivity + step, trial.ratio) for step in (_NUDGE, -_NUDGE))
        slope = (above - below) / (2 * _NUDGE)
        return np.transpose([self.rows(self._in_time(slope * change)) for change in changes])

    def effects(self, fit: _Trial, group: str) -> np.ndarray:
        return self._responses(fit, (term.shape(self.f) for term in self.starts[group]))

    def freedoms(self, fit: _Trial) -> np.ndarray:
        """The slopes by each of `x`, but by the ratio only if that is refined."""
        changes = [np.ones(len(self.f))]
        for strength, term in zip(fit.strengths, fit.terms, strict=True):
            changes += [term.shape(self.f), *(strength * slope for slope in term.slopes(self.f))]
        slopes = self._responses(fit, changes)
        if not self.refine:
            return slopes
        above, below = (self.trace(fit._replace(ratio=fit.ratio + step)) for step in (_NUDGE, -_NUDGE))
        return np.column_stack([self.rows(above - below) / (2 * _NUDGE), slopes])

    def _improved(self, trial: _Trial, steps: int) -> _Trial:
        """The bounds keep it passive, and keep its poles where the pulse can see them."""
        from scipy.optimize import least_squares

        top = math.log(self.sample.band[1])
        bounds = [(1 - _LEEWAY, 1 + _LEEWAY), (1, np.inf)]
        for term in trial.terms:
            lowest = math.log(self.lowest) if term.kind == "lorentz" else top - 7
            bounds += [(0, np.inf), (lowest, top + 2), (math.log(0.005), math.log(10))][: 1 + len(term.logs)]
        first = 0 if self.refine else 1
        lower, upper = np.transpose(bounds[first:])
        fixed = trial.x[:first]
        start = np.clip(trial.x[first:], lower, upper)

        def whole(change: np.ndarray) -> _Trial:
            return trial.at(np.append(fixed, np.clip(start + change - 1, lower, upper)))

        # Counted from 1, so that the first steps are modest whatever the logarithms are.
        fit = least_squares(
            lambda x: self.rows(self.trace(whole(x))) - self.target,
            np.ones(len(start)),
            lambda x: self.freedoms(whole(x)),
            bounds=(lower - start + 1, upper - start + 1),
            max_nfev=steps,
            ftol=1e-4,
        )
        return whole(fit.x)._replace(residual=-fit.fun)

    def with_term(self, fit: _Trial, term: PoleTerm, strength: float) -> _Trial:
        """The constant gives up what the term adds in the middle of the band, so that the pulse keeps its delay."""
        added = float(term.shape(np.array([self.lowest / _DIFFRACTED])).real[0]) * strength
        share = min(1, (fit.constant - 1) / added) if added > 0 else 1
        start = _Trial(fit.ratio, fit.constant - share * added, [*fit.terms, term], [*fit.strengths, share * strength])
        return self._improved(start, _ROUGH)

    def _without_term(self, fit: _Trial, number: int) -> _Trial:
        terms, strengths = list(fit.terms), list(fit.strengths)
        taken = float(terms.pop(number).shape(np.array([self.lowest / _DIFFRACTED])).real[0]) * strengths.pop(number)
        return self._improved(_Trial(fit.ratio, fit.constant + taken, terms, strengths), _ROUGH)

    def _polished(self, fit: _Trial) -> _Trial:
        """An overdamped resonance becomes a relaxation, if that fits nearly as well."""
        fit = self._improved(fit, 4 * _ROUGH)
        for number, (kind, logs) in enumerate(fit.terms):
            if kind == "lorentz" and logs[1] > math.log(_OVERDAMPED):
                terms = [*fit.terms[:number], PoleTerm("debye", (logs[0] - logs[1],)), *fit.terms[number + 1 :]]
                other = self._improved(fit._replace(terms=terms), 2 * _ROUGH)
                if np.linalg.norm(other.residual) * _PRICES["debye"] < np.linalg.norm(fit.residual) * _PRICES[kind]:
                    fit = other
        return fit

    def settled(self, grown: _Trial, before: _Trial) -> _Trial | None:
        """The new pole may take the place of an earlier one, which only stood in for it."""
        grown = self._polished(grown)
        too_many = len(grown.terms) > self.most
        if options := [self._without_term(grown, number) for number in range(len(before.terms))]:
            fewer = self._polished(min(options, key=lambda option: option.priced))
            if (too_many or fewer.priced < grown.priced) and fewer.priced < _PROGRESS * before.priced:
                return fewer
        return None if too_many else grown

    def finished(self, fit: _Trial) -> _Trial | None:
        return fit if np.linalg.norm(fit.residual) < _EXACT else None

    def improves(self, fit: _Trial, best: _Trial) -> bool:
        return fit.priced < best.priced

    def _starts(self) -> dict[str, list[PoleTerm]]:
        """Resonances are tried at steps of their own width, across the band and beyond it."""
        low = math.log(self.lowest)
        top = math.log(self.sample.band[1])
        relaxations = np.linspace(low - 1, top + 1, 8).tolist()
        starts = {kind: [PoleTerm(kind, (log,)) for log in relaxations] for kind in ("debye", "drude")}
        for name, widths, highest in ("narrow", (0.04, 0.15), top + 0.1), ("broad", (0.5, 1.5), top + 1):
            starts[name] = [
                PoleTerm("lorentz", (log, math.log(width)))
                for width in widths
                for log in np.arange(low + 0.5, highest, min(width, 0.25)).tolist()
            ]
        return starts

    def _constant(self) -> _Trial:
        """With no poles, from the delay of the pulse."""
        sample, sent = np.fft.rfft([np.pad(self.sample.values, (self.lead, 0)), self.sent], self.size)
        match = np.fft.irfft(sample * sent.conj(), self.size)
        delay = (int(np.argmax(abs(analytic(np.fft.fftshift(match))))) - self.size // 2) * self.sample.step
        if delay < -1 / self.sample.band[1]:
            raise InputError(
                f"the sample leads the reference by {pretty(-delay, 's')}; check that they are not swapped"
            )
        ratios = 1 + _LEEWAY * np.linspace(-1, 1, 61) if self.refine else np.ones(1)
        trials = [_Trial(r, (1 + C0 * max(delay, 0) / (r * self.thickness)) ** 2, [], []) for r in ratios]
        return self._improved(min(trials, key=self.error), 10)

    def error(self, trial: _Trial) -> float:
        """Of its trace, in relative L2 norm."""
        return float(np.linalg.norm(self.trace(trial) - self.sample.values) / np.linalg.norm(self.sample.values))


def fit_material(
    sample: xr.DataArray, reference: xr.DataArray, thickness: Amount, poles: int = 3, refine_thickness: bool = False
) -> SlabFit:
    """From the pulses with and without a slab in air, at normal incidence and on one clock. `poles` is the most."""
    through, sent = single_pulse(sample, "sample"), single_pulse(reference, "reference")
    given = amount("thickness", thickness, "m")
    most = int(amount("poles", poles, above=-1, below=9))
    span = through.time[-1] - sent.time[0]
    if not given / C0 < span < 20 * np.ptp(through.time):
        raise InputError(
            f"the sample ends {pretty(span, 's')} after the reference starts, which does not suit a slab"
            f" {pretty(given, 'm')} thick; check the thickness's unit, and that both pulses are on one clock"
        )
    slab = _SlabSearch(through, sent, given, refine_thickness, most)
    best = slab.fitted()
    error = slab.error(best)
    keys: dict[str, Any] = {"permittivity": best.constant}
    for strength, term in zip(best.strengths, best.terms, strict=True):
        if strength > 0:
            keys.setdefault(term.kind, []).append(term.pole(strength))
    found = best.ratio * given
    source = f"Fitted to the pulse through {pretty(found, 'm')}, with an error of {100 * error:.2g}%"
    material = Material(**keys, band=through.band, source=source)
    trace = xr.DataArray(slab.trace(best), {"time": axis("time", through.time)}, "time")
    fit = SlabFit(material, found, error, trace)
    if error > _MOST_ERROR:
        warnings.warn(f"the fit misses by {100 * error:.0f}%; check the thickness, or allow more poles", stacklevel=2)
    elif refine_thickness and (abs(best.ratio - 1) > 0.99 * _LEEWAY or not _has_echo(fit, through)):
        warnings.warn("the sample has no clear echo near this thickness to refine it by; measure it", stacklevel=2)
    return fit


def _has_echo(fit: SlabFit, sample: Pulse) -> bool:
    """Whether the slab's first echo is recorded, and stands above the misfit."""
    f, size = (part[1:] for part in sample.spectrum)
    n = fit.material.complex_index(f)
    echo = size * abs(((n - 1) / (n + 1)) ** 2 * np.exp(-4j * np.pi * f * n * fit.thickness / C0))
    arrival = sample.peak_time + 2 * n[np.argmax(size)].real * fit.thickness / C0
    return bool(arrival < sample.time[-1] and np.linalg.norm(echo) > fit.error * np.linalg.norm(size))

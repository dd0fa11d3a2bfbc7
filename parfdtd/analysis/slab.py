"""A material from the pulse that a slab of it lets through."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from parfdtd.analysis.signals import analytic
from parfdtd.analysis.traces import amount, axis, checked
from parfdtd.constants import C0
from parfdtd.errors import InputError
from parfdtd.model.fitting.search import Term
from parfdtd.model.materials import Material
from parfdtd.model.pulses.pulse import Pulse
from parfdtd.model.pulses.record import ordered
from parfdtd.model.units import pretty
from parfdtd.reference.stack import LayerStack

_WORTHWHILE = 0.85  # a pole must bring the error down to this fraction
_EXACT = 1e-4
_DOUBTFUL = 0.2
_LEEWAY = 0.15  # of a thickness that is refined
_DAMPING = 7  # echoes that outlast the transform's period wrap around weakened by exp(−this)


@dataclass(frozen=True, eq=False)
class SlabFit:
    material: Material
    thickness: float
    error: float  # of `trace` against the sample, in relative L2 norm
    trace: xr.DataArray  # what the fitted slab lets through


class _Trial(NamedTuple):
    """`x` holds the thickness over that given, the constant permittivity, and each pole's strength and logarithms."""

    kinds: tuple[str, ...]
    x: np.ndarray
    error: float = math.inf

    def terms(self) -> list[tuple[float, Term]]:
        x = iter(self.x[2:].tolist())
        return [(next(x), Term(kind, tuple(next(x) for _ in range(1 + (kind == "lorentz"))))) for kind in self.kinds]


class _Slab:
    def __init__(self, sample: Pulse, reference: Pulse, thickness: float, refine: bool) -> None:
        from scipy.fft import next_fast_len

        self.sample, self.thickness, self.refine, step = sample, thickness, refine, sample.step
        f, size = sample.spectrum
        self.centre = math.log(f @ size**2 / (size @ size))
        self.lead = max(0, math.ceil((sample.time[0] - reference.time[0]) / step))
        count = self.lead + len(sample.time)
        sent = Pulse(reference.record, reference.baseline, 0.6 / step).curve
        self.sent = sent(sample.time[0] + step * (np.arange(count) - self.lead))
        self.size = next_fast_len(3 * count, real=True)
        self.growth = np.exp(_DAMPING * np.arange(count) / self.size)
        f = np.fft.rfftfreq(self.size, step)
        self.f = f[f <= 2.5 * reference.band[1]] - 1j * _DAMPING / (2 * np.pi * self.size * step)
        self.spectrum = np.fft.rfft(self.sent / self.growth, self.size)[: len(self.f)]

    def trace(self, trial: _Trial) -> np.ndarray:
        permittivity = trial.x[1] + sum(strength * term.shape(self.f) for strength, term in trial.terms())
        thickness = trial.x[0] * self.thickness
        through = LayerStack([thickness], [1, permittivity, 1], self.f).transmission
        through = through * np.exp(2j * np.pi * self.f * thickness / C0)  # the slab takes the place of air
        return (np.fft.irfft(self.spectrum * through, self.size)[: len(self.growth)] * self.growth)[self.lead :]

    def misfit(self, trial: _Trial) -> np.ndarray:
        return (self.trace(trial) - self.sample.values) / np.linalg.norm(self.sample.values)

    def improved(self, trial: _Trial, steps: int) -> _Trial:
        """The bounds keep it passive, and keep its poles where the pulse can see them."""
        from scipy.optimize import least_squares

        top = math.log(self.sample.band[1])
        bounds = [(1 - _LEEWAY, 1 + _LEEWAY), (1, np.inf)]
        for kind in trial.kinds:
            # A resonance far below the pulse's centre would follow the spectrometer's diffraction and drift.
            lowest = self.centre - math.log(4) if kind == "lorentz" else top - 7
            bounds += [(0, np.inf), (lowest, top + 2), (math.log(0.005), math.log(10))][: 2 + (kind == "lorentz")]
        first = 0 if self.refine else 1
        lower, upper = np.transpose(bounds[first:])
        start = np.clip(trial.x[first:], lower, upper)

        def whole(change: np.ndarray) -> _Trial:
            return _Trial(trial.kinds, np.append(trial.x[:first], np.clip(start + change - 1, lower, upper)))

        # Counted from 1, so that the first steps are modest whatever the logarithms are.
        box = lower - start + 1, upper - start + 1
        fit = least_squares(lambda x: self.misfit(whole(x)), np.ones(len(start)), bounds=box, max_nfev=steps, ftol=1e-4)
        return whole(fit.x)._replace(error=float(np.linalg.norm(fit.fun)))

    def constant(self) -> _Trial:
        """With no poles, from the delay of the pulse."""
        sample, sent = np.fft.rfft([np.pad(self.sample.values, (self.lead, 0)), self.sent], self.size)
        match = np.fft.irfft(sample * sent.conj(), self.size)
        delay = (int(np.argmax(abs(analytic(np.fft.fftshift(match))))) - self.size // 2) * self.sample.step
        if delay < -1 / self.sample.band[1]:
            raise InputError(
                f"the sample leads the reference by {pretty(-delay, 's')}; check that they are not swapped"
            )
        ratios = 1 + _LEEWAY * np.linspace(-1, 1, 61) if self.refine else np.ones(1)
        trials = [_Trial((), np.array([r, (1 + C0 * max(delay, 0) / (r * self.thickness)) ** 2])) for r in ratios]
        return self.improved(min(trials, key=lambda trial: float(np.linalg.norm(self.misfit(trial)))), 10)

    def grown(self, trial: _Trial) -> _Trial:
        """With the one more pole that helps most. A resonance starts above the band, or where the misfit is worst."""
        centre, top = self.centre, math.log(self.sample.band[1])
        worst = math.log((1 + np.argmax(abs(np.fft.rfft(self.misfit(trial)))[1:])) / np.ptp(self.sample.time))
        starts = [("debye", [centre]), ("drude", [centre]), ("lorentz", [top, 0.0]), ("lorentz", [worst, -2.0])]
        options = [_Trial((*trial.kinds, kind), np.array([*trial.x, 1e-3, *logs])) for kind, logs in starts]
        return self.improved(min((self.improved(option, 12) for option in options), key=lambda o: o.error), 60)


def fit_material(
    sample: xr.DataArray, reference: xr.DataArray, thickness: Any, poles: int = 3, refine_thickness: bool = False
) -> SlabFit:
    """From the pulses with and without a slab in air, at normal incidence and on one clock. `poles` is the most."""
    through, sent = _pulse(sample, "sample"), _pulse(reference, "reference")
    given, most = amount("thickness", thickness, "m"), int(amount("poles", poles, above=-1, below=9))
    span = through.time[-1] - sent.time[0]
    if not given / C0 < span < 20 * np.ptp(through.time):
        raise InputError(
            f"the sample ends {pretty(span, 's')} after the reference starts, which does not suit a slab"
            f" {pretty(given, 'm')} thick; check the thickness's unit, and that both pulses are on one clock"
        )
    slab = _Slab(through, sent, given, refine_thickness)
    best = trial = slab.constant()
    while len(trial.kinds) < most and best.error > _EXACT:
        trial = slab.grown(trial)
        best = trial if trial.error < _WORTHWHILE * best.error else best
    keys: dict[str, Any] = {"permittivity": float(best.x[1])}
    for strength, term in best.terms():
        if strength > 0:
            keys.setdefault(term.kind, []).append(term.pole(strength))
    found = float(best.x[0] * given)
    source = f"Fitted to the pulse through {pretty(found, 'm')}, with an error of {100 * best.error:.2g}%"
    material = Material(**keys, band=through.band, source=source)
    trace = xr.DataArray(slab.trace(best), {"time": axis("time", through.time)}, "time")
    fit = SlabFit(material, found, best.error, trace)
    if best.error > _DOUBTFUL:
        warnings.warn(
            f"the fit misses by {100 * best.error:.0f}%; check the thickness, or allow more poles", stacklevel=2
        )
    elif refine_thickness and (abs(best.x[0] - 1) > 0.99 * _LEEWAY or not _has_echo(fit, through)):
        warnings.warn("the sample has no clear echo near this thickness to refine it by; measure it", stacklevel=2)
    return fit


def _pulse(trace: xr.DataArray, name: str) -> Pulse:
    trace = checked(trace, name).squeeze()
    if trace.ndim != 1:
        raise InputError(f"{name} has the axes {trace.dims}; select one trace, or average them")
    return Pulse(ordered(trace.time.values, trace.values, name))


def _has_echo(fit: SlabFit, sample: Pulse) -> bool:
    """Whether the slab's first echo is recorded, and stands above the misfit."""
    f, size = (part[1:] for part in sample.spectrum)
    n = fit.material.complex_index(f)
    echo = size * abs(((n - 1) / (n + 1)) ** 2 * np.exp(-4j * np.pi * f * n * fit.thickness / C0))
    arrival = sample.peak_time + 2 * n[np.argmax(size)].real * fit.thickness / C0
    return bool(arrival < sample.time[-1] and np.linalg.norm(echo) > fit.error * np.linalg.norm(size))

"""Any values of a model, from a measured trace: the solver is run until its trace matches."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from parfdtd.analysis.traces import amount, axis, checked, single_pulse
from parfdtd.analysis.trials import even_shares
from parfdtd.analysis.uncertainty import spread, within_band
from parfdtd.diagnostics import holding_messages
from parfdtd.errors import InputError
from parfdtd.model import Model, Probe, Receiver, Reciprocal
from parfdtd.model.cases import Cases
from parfdtd.model.waveforms.pulse import Pulse
from parfdtd.model.waveforms.resampling import Curve
from parfdtd.schema.base import show, suggest
from parfdtd.schema.units import listed, pretty

_NUDGE = 2e-3  # of a range, for differences that stand clear of single precision's rounding
_SETTLED = 1e-4  # of a range: a shorter step ends a refinement
_LEAST_GAIN = 1e-3  # of the sum of squares: so does a step that gains less
_FEWEST_TRIALS = 5  # for each value
_STARTS = 2  # of the best trials, which are refined
_VAGUE = 0.25  # of a range: a greater uncertainty leaves the value undetermined
_MOST_ERROR = 0.2


@dataclass(frozen=True, eq=False)
class ParameterFit:
    """What `fit_parameters` finds. The values are in SI, by their keys."""

    values: dict[str, float]
    uncertainties: dict[str, float]  # all values lie within these of the truth, with a confidence of 95%
    units: dict[str, str]
    model: Model  # with those values
    gain: float  # by which the model's trace is multiplied
    delay: float  # in seconds, by which it is made later
    error: float  # of `trace` against `measured`, in relative L2 norm within the sources' band
    trace: xr.DataArray
    measured: xr.DataArray  # less its baseline, at the times that the model reaches
    runs: int
    warnings: tuple[str, ...]  # the fit's, and then the model's


class _OutOfRuns(Exception):
    pass


class _Runs:
    """A trial holds each value as a share of its range."""

    def __init__(self, model: Model, parameters: Mapping[Any, Sequence[Any]], dataset: str, most: int) -> None:
        self._model = model
        self._dataset = dataset
        self.most = most
        self.keys = [listed(key) for key in parameters]
        for key, ends in parameters.items():
            if len(listed(ends)) != 2:
                raise InputError(f'{key} = {show(ends)}: give the least and the greatest value, like ("1 mm", "2 mm")')
        try:
            axes = self._cases(list(parameters.values())).axes
        except InputError as error:
            raise InputError(f"parameters: {str(error).partition('].')[2] or error}") from None
        for key, own in zip(parameters, axes, strict=True):
            if isinstance(own.values[0], str):
                raise InputError(f"{key} = {show(own.values)}: only a number can be fitted; name one, like max[0]")
        self.ranges = np.sort([own.values for own in axes], axis=1)
        self.units = [own.units for own in axes]
        self.traces: dict[tuple[float, ...], xr.DataArray] = {}
        self.warnings: dict[tuple[float, ...], tuple[str, ...]] = {}

    def _cases(self, values: Sequence[Sequence[Any]]) -> Cases[Model]:
        sweep = [{"name": f"value_{n}", "key": key, "values": values[n]} for n, key in enumerate(self.keys)]
        return Cases(self._model.replace(sweep=sweep))

    def values(self, trial: np.ndarray) -> np.ndarray:
        return self.ranges[:, 0] + trial * np.ptp(self.ranges, axis=1)

    def model(self, trial: np.ndarray) -> Model:
        return self._cases(self.values(trial)[:, None].tolist())[[0] * len(trial)]

    def __call__(self, trial: np.ndarray, counts: bool = True) -> xr.DataArray:
        from parfdtd.solving import simulate

        if (key := tuple(trial.tolist())) not in self.traces:
            if counts and len(self.traces) >= self.most:
                raise _OutOfRuns
            with holding_messages():
                outcome = simulate(self.model(trial))
            with outcome.open() as result:
                self.traces[key] = checked(result[self._model.monitors[0].name][self._dataset].load())
            self.warnings[key] = outcome.warnings
        return self.traces[key]


class _Matching:
    def __init__(self, runs: _Runs, measured: Pulse, band: tuple[float, float], scale: bool, shift: bool) -> None:
        self._runs, self.scale, self.shift = runs, scale, shift
        first, last = runs(np.full(len(runs.keys), 0.5)).time.values[[0, -1]]
        kept = np.ones(len(measured.time), bool) if shift else measured.time <= last
        if not shift and not first <= measured.peak_time <= last:
            raise InputError(
                f"the measured pulse is at {pretty(measured.peak_time, 's')}, and the model runs from"
                f" {pretty(first, 's')} to {pretty(last, 's')}; put them on one clock, or let the fit shift the trace"
            )
        self.time, self.values = measured.time[kept], measured.values[kept]
        self._step = measured.step
        self._curves: dict[tuple[float, ...], tuple[Curve, float]] = {}  # each with its best delay
        f = np.fft.rfftfreq(len(self.time), self._step)
        self.band = (f > 0) & (f >= band[0]) & (f <= band[1])
        if np.count_nonzero(self.band) < len(runs.keys) + 2:
            raise InputError("the measured trace is too short for the sources' band; check the unit of its time")
        self.target = within_band(self.values, self.band)

    def _delay(self, curve: Curve) -> float:
        """At which it matches best: to the nearest sample by correlation, and then by least squares."""
        from scipy.optimize import minimize_scalar

        first, last = curve.span
        own = curve(np.arange(first, last, self._step))
        size = len(own) + len(self.target)
        matches = np.fft.irfft(np.fft.rfft(self.target, size) * np.fft.rfft(own, size).conj(), size)
        lag = int(np.argmax(abs(matches) if self.scale else matches))
        rough = self.time[0] - first + self._step * (lag - size * (lag >= len(self.target)))

        def squares(steps: float) -> float:
            return float(np.sum(self._misfit(curve(self.time - rough - steps * self._step)) ** 2))

        return rough + self._step * minimize_scalar(squares, bounds=(-1.5, 1.5), options={"xatol": 1e-7}).x

    def gain(self, values: np.ndarray) -> float:
        filtered = within_band(values, self.band)
        return float(filtered @ self.target / (filtered @ filtered)) if self.scale and filtered.any() else 1.0

    def _misfit(self, values: np.ndarray) -> np.ndarray:
        return (self.gain(values) * within_band(values, self.band) - self.target) / np.linalg.norm(self.target)

    def placed(self, trial: np.ndarray, delay: float | None = None, counts: bool = True) -> tuple[np.ndarray, float]:
        """Its trace at the measured times, without the gain, and its delay."""
        if (key := tuple(trial.tolist())) not in self._curves:
            trace = self._runs(trial, counts)
            curve = Curve(trace.time.values, trace.values, 0.6 / self._step)
            self._curves[key] = curve, self._delay(curve) if self.shift else 0.0
        curve, best = self._curves[key]
        delay = best if delay is None else delay
        return curve(self.time - delay), delay

    def misfit(self, trial: np.ndarray) -> np.ndarray:
        return self._misfit(self.placed(trial)[0])

    def slopes(self, trial: np.ndarray) -> np.ndarray:
        """Of the misfit, as (sample, value)."""
        return np.transpose([(self.misfit(trial + own) - self.misfit(trial)) / own.sum() for own in _nudges(trial)])

    def trials(self) -> np.ndarray:
        """So close that the trace changes between neighbours by less than it does over a whole range."""
        count = len(self._runs.keys)
        middle = np.full(count, 0.5)
        needed = 1.0
        for slope, along in zip(self.slopes(middle).T, np.eye(count), strict=True):
            ends = [np.linalg.norm(self.misfit(middle + side * along) - self.misfit(middle)) for side in (-0.5, 0.5)]
            needed *= 1 + 2 * float(np.linalg.norm(slope)) / (float(max(ends)) or np.inf)
        return even_shares(int(min(max(needed, _FEWEST_TRIALS * count), self._runs.most / 2)), count)


def _nudges(trial: np.ndarray) -> np.ndarray:
    """One for each value, into its range."""
    return np.diag(np.where(trial > 0.5, -_NUDGE, _NUDGE))


def _listening(model: Model, monitor: str | None, field: str | None) -> tuple[Model, str]:
    """The model with only that monitor, and the name of its dataset."""
    if model.sweep:
        raise InputError(f"{model.place('sweep')}: a fit is of one trace; choose a case with model.case, or remove it")
    able = {own.name: own for own in model.monitors if isinstance(own, Probe | Receiver | Reciprocal)}
    if monitor not in able and (monitor is not None or len(able) != 1):
        remedy = suggest(monitor or "", able) if able else "add one"
        raise InputError(f"monitor = {show(monitor)}: name the model's probe or receiver that was measured; {remedy}")
    chosen = able[monitor] if monitor else next(iter(able.values()))
    names = (chosen.fields or model.fields) if isinstance(chosen, Probe) else ("signal",)
    electric = [name for name in names if name[0] != "H"]
    if field not in names and (field is not None or len(electric) != 1):
        raise InputError(f"field = {show(field)}: name the one that was measured; {suggest(field or '', names)}")
    return model.replace(monitors=[chosen]), field or electric[0]


def _search(matching: _Matching, runs: _Runs) -> tuple[np.ndarray, bool]:
    """The best trial, and whether the search came to its end."""
    from scipy.optimize import least_squares

    def best(count: int) -> list[np.ndarray]:
        tried = map(np.array, runs.traces)
        return sorted(tried, key=lambda trial: float(np.linalg.norm(matching.misfit(trial))))[:count]

    try:
        trials = sorted(matching.trials(), key=lambda trial: float(np.linalg.norm(matching.misfit(trial))))
        spacing = len(trials) ** (-1 / len(runs.keys))
        for number, start in enumerate(trials[:_STARTS]):
            if number and abs(start - best(1)[0]).max() < spacing:  # it would lead to the same place
                continue
            least_squares(
                matching.misfit, start, matching.slopes, bounds=(0, 1), xtol=_SETTLED, ftol=_LEAST_GAIN, gtol=None
            )
    except _OutOfRuns:
        return best(1)[0], False
    return best(1)[0], True


def fit_parameters(
    model: Model,
    trace: xr.DataArray,
    parameters: Mapping[Any, Sequence[Any]],
    *,
    monitor: str | None = None,
    field: str | None = None,
    scale: bool = False,
    shift: bool = False,
    most_runs: int = 200,
) -> ParameterFit:
    """The values at which a model's probe or receiver gives a measured trace. It runs the model some tens of times.

    `parameters` maps each key, written as for a sweep, to its least and greatest value. A tuple of keys shares one.
    With `scale` the trace's units are free, and with `shift` its zero of time.
    """
    if not isinstance(parameters, Mapping) or not parameters:
        raise InputError('parameters: give a range for each key, like {"objects.plate.max[0]": ("1 mm", "2 mm")}')
    listening, dataset = _listening(model, monitor, field)
    runs = _Runs(listening, parameters, dataset, int(amount("most_runs", most_runs, above=4 * len(parameters) + 4)))
    lows, highs = zip(*(source.waveform.full_band for source in model.sources), strict=True)
    matching = _Matching(runs, single_pulse(trace, "trace"), (min(lows), max(highs)), scale, shift)
    trial, is_settled = _search(matching, runs)

    placed, delay = matching.placed(trial)
    gain = matching.gain(placed)
    slopes = [gain * (matching.placed(trial + own, delay, False)[0] - placed) / own.sum() for own in _nudges(trial)]
    slopes += [gain * placed] * scale + [gain * np.gradient(placed) * len(placed)] * shift
    peak = float(abs(matching.values).max())
    known = spread(
        np.array(slopes), matching.values - gain * placed, matching.band, np.ones(len(slopes)), len(trial), peak
    )
    shares = np.minimum(known.each[: len(trial)], 1)
    error = float(np.linalg.norm(matching.misfit(trial)))

    names = [" = ".join(key) for key in runs.keys]
    doubts = [] if is_settled else [f"the fit had not settled after {runs.most} runs; narrow the ranges, or allow more"]
    if error > _MOST_ERROR:
        doubts.append(
            f"the fit misses by {100 * error:.0f}%; check the ranges and the model, or let it scale and shift"
        )
    for name, share, at in zip(names, shares, trial, strict=True):
        if share > _VAGUE:
            doubts.append(f"the trace hardly tells {name}, or cannot tell it from another value; fix one of them")
        elif min(at, 1 - at) < _NUDGE / 2:
            doubts.append(f"the fit has stopped at the end of the range of {name}; widen that range")
    doubts += runs.warnings[tuple(trial.tolist())]
    for doubt in doubts:
        warnings.warn(str(doubt), stacklevel=2)
    coordinates = {"time": axis("time", matching.time)}
    fitted = runs.model(trial)
    return ParameterFit(
        values=dict(zip(names, runs.values(trial).tolist(), strict=True)),
        uncertainties=dict(zip(names, (shares * np.ptp(runs.ranges, axis=1)).tolist(), strict=True)),
        units=dict(zip(names, runs.units, strict=True)),
        model=fitted.replace(
            monitors=[fitted.monitors[0] if own == listening.monitors[0] else own for own in model.monitors]
        ),
        gain=gain,
        delay=delay,
        error=error,
        trace=xr.DataArray(gain * placed, coordinates, "time"),
        measured=xr.DataArray(matching.values, coordinates, "time"),
        runs=len(runs.traces),
        warnings=tuple(doubts),
    )

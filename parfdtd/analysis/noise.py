"""A spectrometer's noise, for simulated traces."""

import math

import numpy as np
import xarray as xr

from parfdtd.analysis.traces import Amount, amount, at_step, checked, even, step_of
from parfdtd.errors import InputError
from parfdtd.model.waveforms.resampling import Curve
from parfdtd.schema.base import show
from parfdtd.schema.units import whole

_ROUNDING = 1e-6  # of a step
_NOT_NEGATIVE = -1e-30


def add_noise(
    trace: xr.DataArray,
    dynamic_range: Amount | None = None,
    *,
    jitter: Amount = 0,
    drift: Amount = 0,
    fluctuation: float = 0,
    time_step: Amount | None = None,
    peak: float | None = None,
    seed: int = 0,
) -> xr.DataArray:
    """The trace as a spectrometer would record it, at its own `time_step` if one is given. All noise is normal.

    The detector's is white, and its RMS is `dynamic_range` dB below `peak`, by default the largest value of all. Each
    sample is taken off its time by `jitter`, and each trace by `drift`, in seconds RMS. The laser's power, and so each
    trace, varies by the fraction `fluctuation` RMS. The same `seed` gives the same noise.
    """
    given = checked(trace)
    trace = even(given) if time_step is None else at_step(given, amount("time_step", time_step, "s"))
    if (
        time_step is None
        and trace.shape == given.shape
        and abs(trace.time.values - given.time.values).max() < _ROUNDING * step_of(trace)
    ):
        trace = given  # with the very same times, so that the two can be subtracted
    each_sample = amount("jitter", jitter, "s", _NOT_NEGATIVE)
    each_trace = amount("drift", drift, "s", _NOT_NEGATIVE)
    wavering = amount("fluctuation", fluctuation, "", _NOT_NEGATIVE, 1)
    try:
        streams = np.random.default_rng(whole(seed, 0)).spawn(4)  # so that adding one kind changes no other
    except ValueError as error:
        raise InputError(f"seed = {show(seed)}: {error}") from None
    ordered = trace.transpose(..., "time")
    values = ordered.values.reshape(-1, trace.sizes["time"]).copy()
    is_known = np.isfinite(values)
    level = abs(values[is_known]).max(initial=0) if peak is None else amount("peak", peak)
    if isinstance(dynamic_range, str):
        dynamic_range = dynamic_range.strip().removesuffix("dB")
    level *= 0 if dynamic_range is None else 10 ** (-amount("dynamic_range", dynamic_range, "", -math.inf) / 20)

    time = trace.time.values
    errors = streams[0].normal(0, each_sample, values.shape) + streams[1].normal(0, each_trace, (len(values), 1))
    for row, known, shift in zip(values, is_known, errors, strict=True):
        if shift.any() and known.sum() > 1:
            row[known] = Curve(time[known], row[known])(time[known] + shift[known])
    values *= streams[2].normal(1, wavering, (len(values), 1))
    values += streams[3].normal(0, level, values.shape)
    return ordered.copy(data=values.reshape(ordered.shape)).transpose(*given.dims).assign_attrs(given.attrs)

"""Spectra, envelopes, differences and impulse responses."""

import numpy as np
import xarray as xr

from parfdtd.analysis.traces import Amounts, along_time, amount, at_step, axis, checked, even, resampled, step_of
from parfdtd.errors import InputError
from parfdtd.schema.units import listed, pretty


def spectrum(trace: xr.DataArray, frequencies: Amounts | None = None) -> xr.DataArray:
    """The integral of trace·exp(−jωt) over time, on a `frequency` axis: by default that of the trace's FFT."""
    trace = even(given := checked(trace))
    units = {}
    time = trace.time.values
    step = step_of(trace)
    if frequencies is None:
        f = np.fft.rfftfreq(len(time), step)
    else:
        asked = np.asarray(frequencies) if hasattr(frequencies, "__array__") else frequencies
        f = np.array([amount("frequencies", value, "Hz", -1e-30) for value in listed(asked)])
        if not len(f) or f.max() * step > 0.5 + 1e-9:
            raise InputError(f"frequencies: give some up to {pretty(0.5 / step, 'Hz')}, which the trace's step allows")

    def transform(values: np.ndarray) -> np.ndarray:
        if frequencies is None:
            return step * np.fft.rfft(values) * np.exp(-2j * np.pi * f * time[0])
        return step * np.stack([values @ np.exp(-2j * np.pi * one * time) for one in f], axis=-1)

    if "units" in given.attrs:
        units = {"units": f"{given.units}/Hz"}
    return along_time(transform, trace, to=axis("frequency", f)).assign_attrs(units)


def analytic(values: np.ndarray) -> np.ndarray:
    """Along the last axis, padded so that one end does not leak into the other."""
    count = values.shape[-1]
    half = np.fft.rfft(values, 4 * count)
    half[..., 1:-1] *= 2
    return np.fft.ifft(half, 4 * count)[..., :count]


def envelope(trace: xr.DataArray) -> xr.DataArray:
    """The size of the analytic signal."""
    trace = even(given := checked(trace))
    found = along_time(lambda values: abs(analytic(values)), trace, to=trace.time.variable, each=True)
    return found.assign_attrs(given.attrs)


def subtract(trace: xr.DataArray, reference: xr.DataArray) -> xr.DataArray:
    """The trace less the reference, at those of the trace's times that the reference covers."""
    trace = checked(trace)
    reference = checked(reference, "reference")
    if not np.array_equal(trace.time, reference.time):
        first, last = reference.time.values[[0, -1]]
        slack = 1e-3 * step_of(reference)
        trace = trace.sel(time=slice(first - slack, last + slack))
        if not trace.sizes["time"]:
            span = f"{pretty(first, 's')} to {pretty(last, 's')}"
            raise InputError(f"the reference runs from {span}, and the trace has no time there; shift one of them")
        reference = resampled(reference, trace.time.values)
    return along_time(np.subtract, trace, reference, to=trace.time.variable).assign_attrs(trace.attrs)


def paired(trace: xr.DataArray, reference: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, np.ndarray]:
    """Both at one step, and each delay at which they overlap."""
    trace = even(checked(trace))
    reference = at_step(checked(reference, "reference"), step := step_of(trace))
    if (reference == 0).all("time").any():
        raise InputError("the reference is zero throughout; give the pulse that was sent")
    lags = np.arange(1 - reference.sizes["time"], trace.sizes["time"])
    return trace, reference, float(trace.time[0] - reference.time[0]) + step * lags


def deconvolve(trace: xr.DataArray, reference: xr.DataArray, regularization: float = 0.01) -> xr.DataArray:
    """Wiener's deconvolution, against delay: a·reference(t − τ) becomes a narrow peak of height a at τ.

    Frequencies at which the reference is under `regularization` times its spectrum's peak are damped.
    """
    from scipy.fft import next_fast_len

    level = amount("regularization", regularization)
    trace, reference, delays = paired(trace, reference)
    size = next_fast_len(len(delays), real=True)

    def divide(values: np.ndarray, pulse: np.ndarray) -> np.ndarray:
        sent = np.fft.rfft(pulse, size)
        inverse = sent.conj() / (abs(sent) ** 2 + (level * abs(sent).max()) ** 2)
        response = np.fft.irfft(np.fft.rfft(values, size) * inverse, size) / np.fft.irfft(sent * inverse, size)[0]
        return np.roll(response, len(pulse) - 1)[: len(delays)]

    with np.errstate(invalid="ignore"):  # a missing case stays NaN
        return along_time(divide, trace, reference, to=axis("time", delays), each=True)

"""Traces: reading, checking and resampling them."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from parfdtd.errors import InputError
from parfdtd.model.waveforms.pulse import Pulse
from parfdtd.model.waveforms.resampling import Curve, evenly
from parfdtd.readers.pulses.dotthz import is_hdf5
from parfdtd.readers.pulses.reading import read_record, time_keys_of
from parfdtd.readers.pulses.record import FEWEST_SAMPLES, ordered
from parfdtd.readers.pulses.scans import read_dotthz_scan
from parfdtd.schema.base import abridged, show, suggest
from parfdtd.schema.units import listed, quantity

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

_SIX_DIGITS = 5e-6
_MOST_LISTED = 12


def read_pulse(
    file: str | os.PathLike[str],
    measurement: str | int | None = None,
    dataset: str | int | None = None,
    *,
    column: str | int | None = None,
    time_column: str | int | None = None,
    time_unit: str | float | None = None,
    time_step: str | float | None = None,
) -> xr.DataArray:
    """From a dotTHz file or a text export, with the file's own values, and its times in seconds."""
    keys = {"measurement": measurement, "dataset": dataset, "column": column, "time_column": time_column}
    clock = {"time_unit": time_unit, "time_step": time_step}
    record = read_record(os.path.expanduser(file), {**keys, **clock}, reference=False)
    return xr.DataArray(record.values, {"time": axis("time", record.time)}, "time", record.name or None)


def read_scan(
    file: str | os.PathLike[str],
    measurement: str | None = None,
    dataset: str | int | None = None,
    *,
    axes: str | Sequence[str] = (),
    time_unit: str | float | None = None,
    time_step: str | float | None = None,
) -> xr.DataArray:
    """From a dotTHz file: an image, or all measurements whose names begin with `measurement`, at the first one's times.

    Its other `axes` are the items of their metadata that differ, in metres or degrees if they are positions.
    """
    path = os.path.expanduser(file)
    if not is_hdf5(path):
        raise InputError(
            f"{path}: {'it is no dotTHz file' if os.path.exists(path) else 'there is no such file'}; give one"
        )
    clock = time_keys_of(path, {"time_unit": time_unit, "time_step": time_step, "time_column": None})
    stored = read_dotthz_scan(path, measurement, dataset, list(listed(axes)), clock)
    time, _ = next(iter(stored.traces.values()))
    values = np.full((*(len(own.values) for own in stored.axes.values()), len(time)), np.nan)
    for index, (own, samples) in stored.traces.items():
        if not np.array_equal(own, time):
            slack = np.ptp(own) / (len(own) - 1) / 2
            samples = np.where(
                (time > own[0] - slack) & (time < own[-1] + slack), Curve(*evenly(own, samples))(time), np.nan
            )
        values[index] = samples
    names = [f"{name}_" if name == "time" else name for name in stored.axes]
    coordinates = {
        name: xr.Variable(name, own.values, {"units": own.units})
        for name, own in zip(names, stored.axes.values(), strict=True)
    }
    return xr.DataArray(values, coordinates | {"time": axis("time", time)}, [*names, "time"], stored.name or None)


Amount = float | str  # in SI, or as text with a unit
Amounts = Amount | Sequence[Amount] | np.ndarray | xr.DataArray


def axis(name: str, values: np.ndarray) -> xr.Variable:
    return xr.Variable(name, values, {"units": {"time": "s", "frequency": "Hz"}[name]})


def amount(name: str, value: object, unit: str = "", above: float = 0, below: float = math.inf) -> float:
    """An argument in SI, strictly between two bounds."""
    try:
        number = quantity(np.asarray(value).item() if getattr(value, "shape", None) == () else value, unit)
    except ValueError as error:
        raise InputError(f"{name} = {show(value)}: {error}") from None
    if not above < number < below:
        upper = f" and below {below:g}" if math.isfinite(below) else ""
        raise InputError(f"{name} = {show(value)}: it must be above {above:g}{upper}")
    return number


def checked(trace: xr.DataArray | xr.Dataset, name: str = "trace") -> xr.DataArray:
    """In double precision, with time rising. A monitor's data will do if it holds only one trace."""
    if isinstance(trace, xr.Dataset):
        fields = [key for key in trace.data_vars if "time" in trace[key].dims]
        if len(fields) != 1:
            raise InputError(f"{name} holds the traces {fields}; choose one, like result['probe'].Ez")
        trace = trace[fields[0]]
    if not isinstance(trace, xr.DataArray) or "time" not in trace.indexes or trace.dtype.kind not in "fiu":
        raise InputError(f"{name} is no real trace; give one like xarray.DataArray(values, {{'time': seconds}})")
    if not trace.indexes["time"].is_monotonic_increasing:
        trace = trace.sortby("time")
    time = trace.time.values
    if time.dtype.kind not in "fiu" or len(time) < FEWEST_SAMPLES or not (np.diff(time) > 0).all():
        raise InputError(f"{name} needs at least {FEWEST_SAMPLES} times, as numbers of seconds, and none repeated")
    return trace.astype(float)


def single_pulse(trace: xr.DataArray, name: str) -> Pulse:
    trace = checked(trace, name).squeeze()
    if trace.ndim != 1:
        raise InputError(f"{name} has the axes {trace.dims}; select one trace, or average them")
    return Pulse(ordered(trace.time.values, trace.values, name))


def selected(data: Labelled, settings: Mapping[str, object], where: str) -> Labelled:
    """At a value of each of some axes, which may be text with a unit. A number need be right to only six digits."""
    for name, value in settings.items():
        if name not in (axes := [str(dim) for dim in data.dims if dim in data.coords and dim != "time"]):
            raise InputError(f"{where}: there is no axis {name!r}; {suggest(name, axes) if axes else 'leave it out'}")
        values = data[name].values
        matches = values.astype(str) == str(value)
        if values.dtype.kind in "fiu":
            unit = data[name].attrs.get("units", "1")
            number = amount(name, value, "" if unit == "1" else unit, -math.inf)
            matches = abs(values - number) <= _SIX_DIGITS * abs(values).max()
        if not matches.any():
            known = abridged([f"{own:.6g}" if values.dtype.kind == "f" else str(own) for own in values], _MOST_LISTED)
            raise InputError(f"{where}: {name} = {show(value)} is not among its cases; use one of {known}")
        data = data.isel({name: int(matches.argmax())})
    return data


def step_of(trace: xr.DataArray) -> float:
    return float(trace.time[-1] - trace.time[0]) / (trace.sizes["time"] - 1)


def along_time(
    function: Callable[..., ArrayLike], *traces: xr.DataArray, to: xr.Variable, each: bool = False
) -> xr.DataArray:
    """Apply a function of arrays with time last, or with `each` of single traces. Its result lies on the axis `to`."""
    try:
        aligned = xr.align(*traces, join="exact", exclude=["time"], copy=False)
    except ValueError:
        raise InputError(
            "the trace and the reference differ along an axis other than time; select the same cases"
        ) from None
    result = xr.apply_ufunc(
        function,
        *aligned,
        input_core_dims=[["time"]] * len(traces),
        output_core_dims=[to.dims],
        exclude_dims={"time"},
        vectorize=each,
        keep_attrs=False,
    )
    order = [to.dims[0] if name == "time" else name for name in traces[0].dims]
    kept = {name: own.variable for trace in traces[::-1] for name, own in trace.coords.items() if name in result.coords}
    return result.assign_coords(kept | {to.dims[0]: to}).transpose(..., *order).rename(traces[0].name)


def even(trace: xr.DataArray) -> xr.DataArray:
    time = trace.time.values
    to = axis("time", evenly(time, np.zeros(len(time)))[0])
    return along_time(lambda values: evenly(time, values)[1], trace, to=to)


def resampled(trace: xr.DataArray, time: np.ndarray, highest: float = math.inf) -> xr.DataArray:
    """By band-limited interpolation. It fades to zero outside the trace's own times."""
    trace = even(trace)
    own = trace.time.values
    return along_time(lambda values: Curve(own, values, highest)(time), trace, to=axis("time", time), each=True)


def at_step(trace: xr.DataArray, step: float) -> xr.DataArray:
    """Over its own span, without aliasing."""
    trace = even(trace)
    if abs(step_of(trace) / step - 1) * trace.sizes["time"] < 1e-6:
        return trace
    first, last = trace.time.values[[0, -1]]
    if not FEWEST_SAMPLES <= (last - first) / step <= 1e7:
        raise InputError(
            f"a reference {last - first:g} s long does not suit a step of {step:g} s; give both in seconds"
        )
    return resampled(trace, np.arange(first, last, step), 0.6 / step)

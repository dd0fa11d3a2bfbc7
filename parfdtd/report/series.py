"""Traces in time: A-scans and their spectra, and B- and C-scans of a sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from parfdtd import analysis
from parfdtd.report.drawing import MOST_CURVES, Plots, curves, image, largest, middle, new_figure, spread, thinned

_MOST_SAMPLES = 50_000


def _a_scans(traces: xr.DataArray) -> object:
    few = traces.isel({dim: spread(size, MOST_CURVES) for dim, size in traces.sizes.items() if dim != "time"})
    few = thinned(few, ["time"], _MOST_SAMPLES).load()
    figure, (left, right) = new_figure(2)
    curves(left, few, "time")
    if few.sizes["time"] < 16 or not largest(few):
        right.remove()
        return figure
    spectra = abs(analysis.spectrum(few.where(np.isfinite(few), 0)))
    spectra = spectra.assign_coords({name: few[name] for name in few.coords if "time" not in few[name].dims})
    levels: Any = 20 * np.log10(np.maximum(spectra / spectra.max(), 1e-4))
    last = np.flatnonzero(levels.max([dim for dim in levels.dims if dim != "frequency"]) > -60)[-1]
    curves(
        right, levels.isel(frequency=slice(max(8, int(1.2 * last)))).assign_attrs(units="dB"), "frequency", "spectrum"
    )
    return figure


def _b_scans(traces: xr.DataArray) -> object:
    """The second picture leaves out what most of the traces have in common."""
    traces = thinned(thinned(traces, ["time"], 2000), traces.dims[:1]).load()
    figure, panels = new_figure(2, height=4.2)
    change = (traces - traces.median(traces.dims[:1])).assign_attrs(traces.attrs)
    for axes, data, name in zip(panels, (traces, change), (traces.name, "less the median trace"), strict=True):
        image(axes, data, name)
        axes.invert_yaxis()
    return figure


def _c_scan(traces: xr.DataArray) -> object:
    traces = thinned(traces, traces.dims[:2])
    typical = thinned(traces, traces.dims[:2], 9).median(traces.dims[:2])
    peaks = xr.concat([abs(row - typical).max("time") for row in traces], traces.dims[0])
    figure, (axes,) = new_figure(height=5)
    image(
        axes,
        peaks.assign_coords({dim: traces[dim] for dim in traces.dims[:2]}).assign_attrs(traces.attrs),
        "peak change from the median trace",
    )
    axes.set_box_aspect(1)
    return figure


def plot_series(data: xr.Dataset, sweep: Sequence[str]) -> Plots:
    fields = [name for name in data.data_vars if data[name].dims[-1:] in (("time",), ("time_index",))]
    if "direction" in data.dims and data.theta.ndim == data.phi.ndim == 1:
        angles = zip(data.theta.values, data.phi.values, strict=True)
        data = data.assign_coords(direction=[f"({theta:g}°, {phi:g}°)" for theta, phi in angles])
    sizes = {name: largest(thinned(data[name], data[name].dims[:-1], MOST_CURVES)) for name in fields}
    for name in fields:
        traces, where = data[name], ""
        if sizes[name] < 1e-6 * max(size for other, size in sizes.items() if str(other)[0] == str(name)[0]):
            continue  # it is only rounding
        if "time" not in traces.dims:  # the cases have steps of their own
            traces, where = middle(traces, sweep)
            traces = traces.swap_dims(time_index="time").dropna("time")
        scans = [dim for dim in sweep if dim in traces.dims and traces.sizes[dim] > 3 and traces[dim].dtype.kind == "f"]
        yield f"{name} and its spectrum{f', at {where}' * bool(where)}", _a_scans(traces)
        for count, kind, draw in (1, "B", _b_scans), (2, "C", _c_scan):
            if len(scans) >= count:
                part, where = middle(traces, [dim for dim in traces.dims[:-1] if dim not in scans[:count]])
                yield f"{kind}-scan of {name}{f', at {where}' * bool(where)}", draw(part)

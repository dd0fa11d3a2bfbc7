"""Traces in time: A-scans and their spectra, and B- and C-scans of a sweep."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from parfdtd.analysis.traces import axis, step_of
from parfdtd.report.choosing import CurveSet, above_rounding, few_curves, middle, placed, settings, thinned
from parfdtd.report.drawing import Plot, Plots, draw_curves, draw_image, limits_of, new_figure, proportion
from parfdtd.report.figure import Figure
from parfdtd.report.labels import largest

_FEWEST_SAMPLES = 16  # for a spectrum
_FEWEST_POSITIONS = 4  # for a scan
_MOST_ROWS = 1000  # of a B-scan
_DEPTH = 80  # dB
_HIDDEN = 0.1  # of the peak


def _spectrum(trace: xr.DataArray) -> xr.DataArray:
    """Its size. The last tenth is faded out, so that a trace cut short does not spread over all frequencies."""
    trace = trace[np.isfinite(trace.values)]
    fade = np.sin(np.pi / 2 * np.minimum(1, np.linspace(10, 0, len(trace)))) ** 2
    count = max(2 * len(trace), min(8 * len(trace), 2**16))
    sizes = step_of(trace) * abs(np.fft.rfft(trace.values * fade, count))
    return xr.DataArray(sizes, {"frequency": axis("frequency", np.fft.rfftfreq(count, step_of(trace)))}, "frequency")


def _a_scans(traces: CurveSet, name: str) -> Plot:
    spectral = all(line.count() >= _FEWEST_SAMPLES for line in traces.lines) and any(map(largest, traces.lines))
    figure, panels = new_figure(1 + spectral)
    draw_curves(panels[0], traces, name)
    if spectral:
        spectra = [_spectrum(line) for line in traces.lines]
        peak = max(map(largest, spectra))
        top = max(own.frequency.values[own.values > 1e-3 * peak].max(initial=0) for own in spectra)
        levels = traces._replace(lines=[own.sel(frequency=slice(1.2 * top)) for own in spectra])
        levels = levels.changed(lambda sizes: 20 * np.log10(np.maximum(sizes / peak, 1e-10)), "dB re peak")
        draw_curves(panels[1], levels, "spectrum")
        panels[1].set_ylim(max(-_DEPTH, panels[1].get_ylim()[0]), 3)
    lack = ". It is zero, or too short to have one" if not spectral else ""
    return Plot(f"{name} and its spectrum", figure, traces.note() + lack)


def _echoes(traces: CurveSet, name: str) -> Plots:
    """What follows the main pulse, on a scale of its own, if that pulse hides it."""
    peak = max(map(largest, traces.lines))
    loud = np.concatenate([line.time.values[abs(line.values) > _HIDDEN * peak] for line in traces.lines])
    if not loud.size:
        return
    start = loud.max() + np.ptp(loud)
    tails = [line[line.time.values > start] for line in traces.lines]
    if all(2 * tail.count() > len(line) for tail, line in zip(tails, traces.lines, strict=True)):
        strongest = max(tails, key=largest)
        if largest(strongest) > 1e-4 * peak and np.nanargmax(abs(strongest.values)):  # or it only dies away
            figure, (axes,) = new_figure()
            draw_curves(axes, traces._replace(lines=tails), name)
            yield Plot(f"{name} after its main pulse", figure, traces.note())


def _typical(traces: xr.DataArray, most: int) -> np.ndarray:
    """The median trace, from at most so many along each axis of the scan."""
    some = thinned(traces, traces.dims[:-1], most).values.reshape(-1, traces.sizes["time"])
    return np.ma.median(np.ma.masked_invalid(some), axis=0).filled(np.nan)


def _extremes(values: np.ndarray, stride: int) -> np.ndarray:
    """The largest sample of each stretch, with its sign, so that no short echo is skipped."""
    stretches = np.pad(values, (0, -len(values) % stride), "edge").reshape(-1, stride)
    return stretches[np.arange(len(stretches)), np.nan_to_num(abs(stretches)).argmax(axis=1)]


def _b_scan(traces: xr.DataArray) -> Figure:
    """The second picture leaves out what most of the traces have in common. They are read one at a time."""
    traces, stride = thinned(traces, traces.dims[:1]), -(-traces.sizes["time"] // _MOST_ROWS)
    typical = _typical(traces, 25)
    rows = (trace.values for trace in traces)
    pictures = np.stack([[_extremes(row, stride), _extremes(row - typical, stride)] for row in rows], axis=1)
    figure, panels = new_figure(2, height=4.5)
    for axes, values, title in zip(panels, pictures, ("as recorded", "less the median trace"), strict=True):
        picture = traces[:, ::stride].copy(deep=False, data=values)
        draw_image(axes, picture, traces.name, limits_of(picture, True))
        axes.invert_yaxis()
        axes.set_title(title, fontsize="medium")
    return figure


def _c_scan(traces: xr.DataArray) -> Figure:
    """How far each trace departs from the median one, and when."""
    traces = thinned(traces, traces.dims[:2])
    typical = _typical(traces, 5)
    peaks, times = np.full((2, *traces.shape[:2]), np.nan)
    step = max(1, 2**22 // traces.sizes["time"])
    for row in range(len(peaks)):
        for part in (slice(first, first + step) for first in range(0, peaks.shape[1], step)):
            change = abs(traces.variable[row, part].values - typical)
            peaks[row, part] = np.fmax.reduce(change, axis=1)
            times[row, part] = traces.time.values[np.nan_to_num(change).argmax(axis=1)]
    times[~(peaks > 0.25 * largest(peaks))] = np.nan
    layout = traces.isel(time=0, drop=True)
    figure, (left, right) = new_figure(2, height=0.9 + 3.4 * min(1.4, proportion(layout)))
    draw_image(left, layout.copy(deep=False, data=peaks), traces.name, (0, largest(peaks)))
    known = times[np.isfinite(times)].tolist() or [0]
    span = min(known), max(*known, min(known) + step_of(traces))
    draw_image(right, layout.copy(deep=False, data=times).assign_attrs(units="s"), "time", span)
    for axes, title in (left, "largest change from the median trace"), (right, "its time, where it stands out"):
        axes.set_title(title, fontsize="medium")
        axes.set_box_aspect(proportion(layout))
    return figure


def plot_series(data: xr.Dataset, sweep: Sequence[str]) -> Plots:
    fields = [str(name) for name in data.data_vars if data[name].dims[-1:] in (("time",), ("time_index",))]
    for name in above_rounding(data, fields):
        traces = data[name]
        if not (curves := few_curves(traces, traces.dims[-1])).lines:
            continue
        yield _a_scans(curves, name)
        if "time" not in traces.dims and (one := few_curves(case := middle(traces, sweep), "time_index")).lines:
            plot = _a_scans(one, name)
            yield Plot(plot.title + placed(settings(case)), plot.figure)
        yield from _echoes(curves, name)
        # Cases with steps of their own share no time axis.
        scans = [dim for dim in sweep if traces.sizes[dim] >= _FEWEST_POSITIONS and traces[dim].dtype.kind == "f"]
        for count, kind, draw in (1, "B", _b_scan), (2, "C", _c_scan):
            if len(scans) >= count and traces.sizes.get("time", 0) > 1:
                part = middle(traces, [dim for dim in traces.dims[:-1] if dim not in scans[:count]])
                yield Plot(f"{kind}-scan of {name}{placed(settings(part))}", draw(part))

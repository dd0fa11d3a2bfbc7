"""Traces in time: A-scans and their spectra."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from parfdtd.analysis.traces import axis, step_of
from parfdtd.report.choosing import CurveSet, above_rounding, few_curves, middle, placed, settings
from parfdtd.report.drawing import Plot, Plots, draw_curves, new_figure
from parfdtd.report.labels import largest
from parfdtd.report.scans import PLAIN, Viewing, plot_scans

_FEWEST_SAMPLES = 16  # for a spectrum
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


def plot_series(data: xr.Dataset, sweep: Sequence[str], viewing: Viewing = PLAIN) -> Plots:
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
        yield from plot_scans(traces, sweep, viewing)

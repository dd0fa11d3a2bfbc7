"""B- and C-scans. Nothing is taken from the traces but a sound reference that the user gives.

A typical trace, such as the median, holds any echo that most positions share. Taking it away would break up a
reflector's hyperbola, and draw its ghost wherever it is absent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from parfdtd.analysis.signals import analytic, subtract
from parfdtd.analysis.traces import step_of
from parfdtd.errors import InputError
from parfdtd.report.choosing import middle, placed, settings, thinned
from parfdtd.report.drawing import Plot, Plots, draw_image, limits_of, new_figure, proportion
from parfdtd.report.figure import Figure
from parfdtd.report.labels import in_words, largest

_FEWEST_POSITIONS = 4
_MOST_ROWS = 1000  # of a B-scan
_DEPTH = 60  # dB
_SAMPLED = 15  # positions along each axis, from which a gate is chosen
_VARYING = 0.25  # of the greatest variation between positions, down to which that gate reaches
_STANDING_OUT = 0.25  # of the greatest peak, down to which its time is shown
_VALUES_AT_A_TIME = 2**20


class Viewing(NamedTuple):
    """How the user wants a monitor's scans drawn."""

    gate: tuple[float, float] | None = None  # in seconds
    sound: xr.Dataset | None = None  # the same monitor without the flaw: one trace, or some of the sweep's axes
    sound_axes: tuple[str, ...] = ()  # of the sweep, along which it was chosen


PLAIN = Viewing()


class _Scan(NamedTuple):
    """Its traces are read a few at a time."""

    traces: xr.DataArray
    sound: xr.DataArray | None

    def values(self, index: tuple[int | slice, ...]) -> np.ndarray:
        """Less the sound traces, and NaN where those end."""
        traces = self.traces[index]
        if self.sound is None:
            return traces.values
        sound = self.sound.sel({dim: traces[dim] for dim in self.sound.dims if dim != "time"}).dropna("time", how="all")
        return subtract(traces, sound.reset_coords(drop=True)).reindex(time=traces.time).values


def _envelopes(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), np.nan, abs(analytic(np.nan_to_num(values))))


def _extremes(values: np.ndarray, stride: int) -> np.ndarray:
    """The largest sample of each stretch, with its sign, so that no short echo is skipped."""
    stretches = np.pad(values, (0, -len(values) % stride), "edge").reshape(-1, stride)
    return stretches[np.arange(len(stretches)), np.nan_to_num(abs(stretches)).argmax(axis=1)]


def _gated(time: np.ndarray, gate: tuple[float, float] | None) -> slice:
    if gate is None:
        return slice(0, len(time))
    first, last = np.searchsorted(time, gate).tolist()
    if last - first < 2:
        span = f"{in_words(time[0], 's')} to {in_words(time[-1], 's')}"
        raise InputError(
            f"gate = {in_words(gate[0], 's')} to {in_words(gate[1], 's')}: the traces run from {span}; move it"
        )
    return slice(first, last)


def _b_scan(scan: _Scan, gate: tuple[float, float] | None) -> Figure:
    """Without a sound reference, the second picture is in decibels, where faint echoes show beside strong ones."""
    traces = thinned(scan.traces, scan.traces.dims[:1])
    scan = scan._replace(traces=traces)
    shown = _gated(traces.time.values, gate)
    stride = -(-(shown.stop - shown.start) // _MOST_ROWS)
    rows = []
    for number in range(len(traces)):
        recorded = traces[number].values
        second = _envelopes(recorded) if scan.sound is None else scan.values((number,))
        rows.append([_extremes(own[shown], stride) for own in (recorded, second)])
    layout = traces[:, shown.start : shown.stop : stride]
    left, right = (layout.copy(deep=False, data=values) for values in np.stack(rows, axis=1))
    figure, panels = new_figure(2, height=4.5)
    draw_image(panels[0], left, traces.name, limits_of(left, True))
    if scan.sound is None:
        levels = right.copy(data=20 * np.log10(np.maximum(right.values / (largest(right) or 1), 10 ** (-_DEPTH / 20))))
        draw_image(panels[1], levels.assign_attrs(units="dB re peak"), traces.name, (-_DEPTH, 0))
    else:
        draw_image(panels[1], right, traces.name, limits_of(right, True))
    titles = "as recorded", "its envelope" if scan.sound is None else "less the sound reference"
    for axes, title in zip(panels, titles, strict=True):
        axes.invert_yaxis()
        axes.set_title(title, fontsize="medium")
    return figure


def _varying(traces: xr.DataArray) -> slice:
    """The times around that at which the traces differ most. If they are all alike, it is all times."""
    some = thinned(traces, traces.dims[:2], _SAMPLED).values.reshape(-1, traces.sizes["time"])
    some = some[np.isfinite(some).any(axis=1)]
    if not len(some):
        return slice(0, traces.sizes["time"])
    variation = abs(analytic(np.nan_to_num(some - some[0]))).max(axis=0)
    most = int(variation.argmax())
    quiet = np.flatnonzero(variation < _VARYING * variation[most])
    return slice(int(quiet[quiet < most].max(initial=0)), int(quiet[quiet > most].min(initial=len(variation) - 1)) + 1)


def _c_scan(scan: _Scan, gate: tuple[float, float] | None) -> Figure:
    """Each trace's peak within a gate, and when that is."""
    traces = thinned(scan.traces, scan.traces.dims[:2])
    scan = scan._replace(traces=traces)
    time = traces.time.values
    shown = _varying(traces) if gate is None and scan.sound is None else _gated(time, gate)
    peaks, times = np.full((2, *traces.shape[:2]), np.nan)
    step = max(1, _VALUES_AT_A_TIME // len(time))
    for row in range(len(peaks)):
        for part in (slice(first, first + step) for first in range(0, peaks.shape[1], step)):
            sizes = abs(scan.values((row, part))[:, shown])
            peaks[row, part] = np.fmax.reduce(sizes, axis=1)
            times[row, part] = time[shown][np.nan_to_num(sizes).argmax(axis=1)]
    times[~(peaks > _STANDING_OUT * largest(peaks))] = np.nan
    layout = traces.isel(time=0, drop=True)
    figure, (left, right) = new_figure(2, height=0.9 + 3.4 * min(1.4, proportion(layout)))
    draw_image(left, layout.copy(deep=False, data=peaks), traces.name, (0, largest(peaks)))
    known = times[np.isfinite(times)].tolist() or [0]
    span = min(known), max(*known, min(known) + step_of(traces))
    draw_image(right, layout.copy(deep=False, data=times).assign_attrs(units="s"), "time", span)
    what = "peak" if scan.sound is None else "peak less the sound reference,"
    between = " to ".join(in_words(own, "s") for own in time[shown][[0, -1]])
    for axes, title in (left, f"{what} from {between}"), (right, "its time, where it stands out"):
        axes.set_title(title, fontsize="medium")
        axes.set_box_aspect(proportion(layout))
    return figure


def plot_scans(traces: xr.DataArray, sweep: Sequence[str], viewing: Viewing) -> Plots:
    """Along the first axes of four or more numbers, in the middle case of the others that is not the sound one."""
    if traces.sizes.get("time", 0) < 2:  # cases with steps of their own share no time axis
        return
    axes = [dim for dim in sweep if traces.sizes[dim] >= _FEWEST_POSITIONS and traces[dim].dtype.kind == "f"]
    sound = None if viewing.sound is None else viewing.sound[traces.name]
    for dim in (dim for dim in viewing.sound_axes if dim not in axes and traces.sizes[dim] > 1):
        assert sound is not None
        traces = traces.isel({dim: np.flatnonzero(traces[dim].values != sound[dim].values)})
    for count, kind, draw in (1, "B", _b_scan), (2, "C", _c_scan):
        if len(axes) >= count:
            part = middle(traces, [dim for dim in traces.dims[:-1] if dim not in axes[:count]])
            yield Plot(f"{kind}-scan of {traces.name}{placed(settings(part))}", draw(_Scan(part, sound), viewing.gate))

"""Results in frequency that are not regions: far fields, fields at points, and powers."""

import numpy as np
import xarray as xr

from parfdtd.constants import AXES, FIELDS
from parfdtd.report.choosing import CurveSet, above_rounding, few_curves, middle, own_axes, placed, settings, thinned
from parfdtd.report.drawing import Plot, Plots, draw_curves, draw_image, new_figure, widen
from parfdtd.report.figure import Figure
from parfdtd.report.layout import Layout
from parfdtd.report.outlines import shade

_DEPTH = 60  # dB, from the peak to the foot of an axis
_SHALLOWEST = 3  # dB
_FEWEST_FREQUENCIES = 5  # for a plot against them
_TOTALS = ["scattering_cross_section", "extinction_cross_section", "radiated_power", "absorbed_power", "absorptance"]
_TOTALS += ["accepted_power", "power", "reflectance", "transmittance", "peak_sar"]


def _along_longest(data: xr.DataArray) -> CurveSet:
    """An axis of words is taken only if no other has several values."""
    sizes = {dim: min(size, 1.5) if data[dim].dtype.kind in "OU" else size for dim, size in data.sizes.items()}
    return few_curves(data, max(reversed(sizes), key=lambda dim: sizes[dim]))


def plot_totals(data: xr.Dataset) -> Plots:
    names = [name for name in _TOTALS if name in data and data[name].size > 1]
    chosen = {name.replace("_", " "): curves for name in names if (curves := _along_longest(data[name])).lines}
    if chosen:
        figure, panels = new_figure(len(chosen))
        for axes, (name, curves) in zip(panels, chosen.items(), strict=True):
            draw_curves(axes, curves, name)
        yield Plot(", ".join(chosen), figure, curves.note())


def decibels(values: np.ndarray) -> np.ndarray:
    """Of a real power, or of a complex field."""
    return (20 if np.iscomplexobj(values) else 10) * np.log10(np.maximum(abs(values).astype(float), 1e-100))


def plot_port(data: xr.Dataset) -> Plots:
    if "impedance" in data and data.impedance.size > 1 and (curves := _along_longest(data.impedance)).lines:
        figure, panels = new_figure(3)
        draw_curves(panels[0], curves.changed(np.real), "resistance")
        draw_curves(panels[1], curves.changed(np.imag), "reactance")
        draw_curves(panels[2], _along_longest(data.S11).changed(decibels, "dB"), "|S11|")
        yield Plot("impedance and S11", figure, curves.note())
    yield from plot_totals(data)


def pattern(levels: CurveSet, name: str) -> Figure:
    """Against phi, it is also drawn as seen from +z."""
    first = levels.lines[0]
    polar = first.dims == ("phi",) and len(first) >= 12 and np.ptp(first.phi.values) >= 90
    figure, panels = new_figure(1 + polar, height=4)
    draw_curves(panels[0], levels, name)
    widen(panels[0], _SHALLOWEST)
    peaks = [np.nanmax(line.values) for line in levels.lines]
    foot = max(min(peaks), max(peaks) - _DEPTH) - _DEPTH
    if first.dims[0] in ("theta", "phi") and panels[0].get_ylim()[0] < foot:  # a null may be as deep as rounding
        panels[0].set_ylim(foot, max(peaks) + 3)
    if polar:
        panels[1].remove()
        axes = figure.add_subplot(panels[1].get_subplotspec(), projection="polar")
        low, high = panels[0].get_ylim()
        for line in panels[0].lines:
            axes.plot(np.radians(line.get_xdata()), np.maximum(line.get_ydata(), low), lw=1.2)
        axes.set_ylim(low, high)
        axes.set_yticks([level for level in panels[0].get_yticks() if low < level <= high][::-2])
        axes.grid(alpha=0.4)
    return figure


def level_map(sphere: xr.DataArray, name: str, units: str) -> Figure:
    sphere = thinned(sphere, sphere.dims).load().T
    levels = sphere.copy(data=decibels(sphere.values)).assign_attrs(units=units)
    known = levels.values[np.isfinite(levels.values)].tolist() or [0]
    top = max(known)
    figure, (axes,) = new_figure(height=4.5)
    draw_image(axes, levels, name, (float(np.clip(min(known), top - _DEPTH, top - _SHALLOWEST)), top))
    axes.yaxis.set_inverted(sphere.dims[1] == "theta")
    return figure


def plot_far_field(data: xr.Dataset) -> Plots:
    if "rcs" in data:
        solid = data.rcs.attrs["units"] == "m^2"
        shown = [(data.rcs, *(("RCS", "dBsm") if solid else ("scattering width", "dB re 1 m")))]
    elif "directivity" in data:
        shown = [(data.directivity, "directivity", "dBi")]
    else:
        names = above_rounding(data, ["E_theta", "E_phi"])
        shown = [(data[name], f"|{name}|", f"dB re 1 {data[name].attrs['units']}") for name in names]
    titles = [shown[0][1]] if {"rcs", "directivity"} & set(data) else ["far field", "far field's other polarization"]
    for title, (values, name, units) in zip(titles, shown, strict=False):
        if (curves := _along_longest(values)).lines:
            yield Plot(title, pattern(curves.changed(decibels, units), name), curves.note())
        spectral = values.sizes.get("frequency", 0) >= _FEWEST_FREQUENCIES
        if spectral and curves.lines and curves.lines[0].dims != ("frequency",):
            curves = few_curves(values, "frequency")
            yield Plot(f"{title} against frequency", pattern(curves.changed(decibels, units), name), curves.note())
        if "theta" in data.coords and min((sphere := own_axes(middle(values, values.dims[:-2]))).shape) > 3:
            yield Plot(f"{title} in each direction", level_map(sphere, name, units), placed(settings(sphere)))
    yield from plot_totals(data)


def _placed(data: xr.Dataset) -> xr.Dataset:
    """With the points on an axis of each case's own: the one coordinate that varies, or the distance along them."""
    dims = data.position.dims[:-1]
    places = data.position.values
    steps = np.diff(places, axis=-2, prepend=places[..., :1, :])
    varying = np.flatnonzero((abs(steps) > 0).reshape(-1, places.shape[-1]).any(axis=0))
    along = "distance" if len(varying) > 1 else AXES[max(varying, default=0)]
    coordinates = {name: places[..., axis] for axis, name in enumerate(AXES[: places.shape[-1]])}
    if along == "distance":
        coordinates[along] = np.cumsum(np.linalg.norm(steps, axis=-1), axis=-1)
    data = data.drop_vars("position")
    for name, values in coordinates.items():
        fixed = (values == values.flat[0]).all() and name != along
        data.coords[name] = xr.Variable(() if fixed else dims, values.flat[0] if fixed else values, {"units": "m"})
    return data.rename_dims(point=f"{along}_index")


def plot_points(data: xr.Dataset, layout: Layout | None) -> Plots:
    """`layout` is None in a sweep, whose cases may each have another scene."""
    data = _placed(data)
    for name in above_rounding(data, [name for name in FIELDS if name in data]):
        if (curves := _along_longest(data[name])).lines:
            figure, panels = new_figure(2)
            draw_curves(panels[0], curves.changed(np.abs), f"|{name}|")
            draw_curves(panels[1], curves.changed(lambda values: np.angle(values, deg=True), "degree"), "phase")
            yield Plot(name, figure, curves.note() + shade(panels, layout, curves.lines[0]))

"""A periodic panel: its reflectance and transmittance as a map over a sweep, and its diffraction orders."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from parfdtd.report.choosing import MOST_CURVES, CurveSet, middle, own_axes, placed, settings
from parfdtd.report.drawing import Plot, Plots, draw_curves, draw_image, new_figure

_RATIOS = ("reflectance", "transmittance", "absorptance")
_FEWEST_POINTS = 4  # along each side of a map
_FAINTEST = 1e-4  # of the incident power, in an order that is drawn


def _map(ratio: xr.DataArray, sweep: Sequence[str]) -> Plots:
    """Over the frequency and the first axis of the sweep that is long enough."""
    long = [dim for dim in sweep if ratio.sizes[dim] >= _FEWEST_POINTS and ratio[dim].dtype.kind == "f"]
    if long and ratio.sizes.get("frequency", 0) >= _FEWEST_POINTS:
        part = middle(ratio, [dim for dim in sweep if dim != long[0]]).transpose("frequency", long[0]).load()
        figure, (axes,) = new_figure(height=4.5)
        draw_image(axes, part, ratio.name, (0, 1))
        yield Plot(f"map of {ratio.name}", figure, placed(settings(part)))


def _orders(ratio: xr.DataArray, sweep: Sequence[str]) -> Plots:
    """The strongest, against the frequency or the axis of the sweep that has most points."""
    others = [dim for dim in map(str, ratio.dims) if not dim.startswith("order_")]
    along = max(others, key=lambda dim: ratio.sizes[dim])
    if any(str(dim).endswith("_index") for dim in ratio.dims):  # the cases' axes differ
        along, ratio = "frequency", own_axes(middle(ratio, sweep))
    ratio = middle(ratio, [dim for dim in others if dim != along and dim in ratio.dims]).load()
    orders = [dim for dim in ratio.dims if dim != along]
    peaks = ratio.fillna(0).max(along).values
    strongest = np.argsort(-peaks, axis=None)[: min(MOST_CURVES, np.count_nonzero(peaks > _FAINTEST))]
    lines = [ratio.isel(dict(zip(orders, np.unravel_index(n, peaks.shape), strict=True))) for n in np.sort(strongest)]
    if len(lines) > 1:
        labels = ["order " + ", ".join(f"{line[dim].item():g}" for dim in orders) for line in lines]
        curves = CurveSet(lines, labels, settings(ratio), int(np.count_nonzero(peaks > _FAINTEST)))
        name = str(ratio.name).replace("_", " ")
        figure, (axes,) = new_figure()
        draw_curves(axes, curves, name)
        yield Plot(name, figure, curves.note())


def plot_panel(data: xr.Dataset, sweep: Sequence[str]) -> Plots:
    for name in _RATIOS:
        if name in data:
            yield from _map(data[name], sweep)
        if f"{name}_by_order" in data:
            yield from _orders(data[f"{name}_by_order"], sweep)

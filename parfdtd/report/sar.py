"""The SAR in cuts through its peak, and its figures for each mass and tissue."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from parfdtd.constants import AXES
from parfdtd.markup import escape, table
from parfdtd.report.choosing import few_curves, middle, own_axes, placed, settings, spread, thinned
from parfdtd.report.drawing import Plot, Plots, draw_curves, draw_image, new_figure, proportion
from parfdtd.report.labels import in_words, largest, scaled
from parfdtd.report.layout import Layout
from parfdtd.report.outlines import outlines, shade
from parfdtd.schema.units import pretty

_MOST_FREQUENCIES = 6  # that are searched for a peak, or listed


def _grams(mass: xr.DataArray) -> str:
    return pretty(1000 * mass.item(), "g")


def _through(volume: xr.DataArray, peak: dict[str, float], name: str, layout: Layout | None) -> Plot:
    """Each plane through the peak; or in 1D, the line."""
    nearest = {axis: int(abs(volume[axis].values - at).argmin()) for axis, at in peak.items()}
    wide = [axis for axis in peak if volume.sizes[axis] > 1] or [*peak][:1]
    volume = volume.isel({axis: index for axis, index in nearest.items() if axis not in wide})
    note = placed([*settings(volume), *(f"{axis} = {in_words(peak[axis], 'm')}" for axis in wide)])
    title = f"{name}, through its peak"
    if len(wide) == 1:
        figure, panels = new_figure()
        draw_curves(panels[0], curves := few_curves(volume, wide[0]), "SAR")
        return Plot(title, figure, note + shade(panels, layout, curves.lines[0]))
    cuts = [volume.isel({axis: nearest[axis]}) for axis in reversed(wide)] if len(wide) == 3 else [volume]
    figure, panels = new_figure(len(cuts), height=4)
    top = volume.isel({axis: nearest[axis] for axis in wide}).load().item()
    for axes, cut in zip(panels, (thinned(cut, cut.dims).load() for cut in cuts), strict=True):
        draw_image(axes, cut, "SAR", (0, top))
        axes.plot(*outlines(layout, cut), color="w", lw=0.6, scalex=False, scaley=False, snap=False)
        axes.plot(*(peak[str(axis)] / scaled(cut[axis])[0] for axis in cut.dims), "r+", ms=9)
        axes.set_box_aspect(proportion(cut))
    return Plot(title, figure, note)


def _point_peak(sar: xr.DataArray, layout: Layout | None) -> Plots:
    """The volume is read a plane at a time."""
    places = [(n, x) for n in spread(len(sar), _MOST_FREQUENCIES) for x in range(sar.shape[1])]
    n, x = max(places, key=lambda place: largest(sar.variable[place].values))
    if largest(plane := sar[n, x].values):
        indices = [x, *map(int, np.unravel_index(np.nanargmax(plane), plane.shape))]
        yield _through(sar[n], {a: sar[a].values[i] for a, i in zip(AXES, indices, strict=True)}, "SAR", layout)


def plot_sar(data: xr.Dataset, sweep: Sequence[str], layout: Layout | None) -> Plots:
    """In a sweep's middle case, and at the frequency of the greatest peak."""
    if "sar" not in data:
        return
    data = own_axes(middle(data, sweep))
    if all(data.sizes.get(axis, 0) > 1 for axis in AXES):
        yield from _point_peak(data.sar, layout)
    for column in range(data.sizes.get("mass", 0)):
        if largest(peaks := data.peak_sar[:, column].values):
            own = data.isel(frequency=int(np.nanargmax(peaks)), mass=column)
            peak = {axis: own[f"peak_{axis}"].load().item() for axis in AXES if axis in own.dims}
            yield _through(own.averaged_sar.drop_vars("mass"), peak, f"SAR over {_grams(own.mass)}", layout)


def _symmetry(walls: Sequence[str]) -> str:
    axes = {wall[0] for wall in walls}
    part = f"1/{2 ** len(axes)} of the whole" if len(axes) == len(walls) else "one part of an endless whole"
    return (
        f"The region ends on a wall at {', '.join(walls)}. If the model is symmetric there, its powers and masses are"
        f" for {part}. Each SAR is that of the whole, and cubes reach into its mirror image."
    )


def _words(value: xr.DataArray) -> str:
    number = value.values.item()
    return in_words(number, value.attrs["units"]) if np.isfinite(number) else "none"


def sar_tables(data: xr.Dataset, sweep: Sequence[str]) -> Iterator[str]:
    """As HTML."""
    if len(walls := data.attrs.get("walls", ())):
        yield f"<p>{escape(_symmetry(walls))}</p>"
    if "peak_sar" not in data:
        return
    data = own_axes(middle(data, sweep))
    axes = [axis for axis in AXES if axis in data.dims]
    for number in spread(data.sizes["frequency"], _MOST_FREQUENCIES):
        own = data.isel(frequency=number)
        rows = [[", ".join(settings(own.whole_body_sar)), "SAR", "power", "mass", "at"]]
        for peak in (own.isel(mass=column) for column in range(own.sizes["mass"])):
            place = ", ".join(_words(peak[f"peak_{axis}"]) for axis in axes)
            rows.append([f"peak over {_grams(peak.mass)}", _words(peak.peak_sar), "", "", f"({place})"])
        totals = (own[name].sum(keep_attrs=True) for name in ("tissue_power", "tissue_mass"))
        rows.append(["whole body", _words(own.whole_body_sar), *map(_words, totals), ""])
        for tissue in (own.isel(tissue=n) for n in range(own.sizes["tissue"])):
            figures = (_words(tissue[f"tissue_{name}"]) for name in ("sar", "power", "mass"))
            rows.append([str(tissue.tissue.item()), *figures, ""])
        yield table(rows)

"""Fields over a region, with the outlines of the objects: frames and phasors."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from parfdtd.constants import AXES
from parfdtd.report.choosing import MOST_PIXELS, few_curves, middle, own_axes, placed, settings, spread, thinned
from parfdtd.report.drawing import Plot, Plots, draw_curves, draw_image, limits_of, new_figure, proportion
from parfdtd.report.figure import Figure
from parfdtd.report.labels import largest, told
from parfdtd.report.layout import Layout
from parfdtd.report.outlines import outlines, shade

COLOURED = 0.999  # the share of a frame's values that its colours span: a source's own cells are far larger
_FRAMES = 6
_FAINTEST = 1e-3  # of the strongest frame. A fainter one is not amplified further, as it may be only noise
_MOST_POINTS = 10_000  # of a line


def section(data: xr.DataArray, sweep: Sequence[str]) -> xr.DataArray:
    """In the middle case: its first axis, and the two longest in space that have more than one point."""
    data = own_axes(middle(data, sweep))
    if not data.size:
        return data
    space = sorted(data.dims[1:], key=lambda dim: -data.sizes[dim])
    data = middle(data, [dim for n, dim in enumerate(space) if n == 2 or data.sizes[dim] == 1])
    return thinned(data, data.dims[1:], MOST_PIXELS if data.ndim > 2 else _MOST_POINTS)


def strongest(data: xr.Dataset, sweep: Sequence[str]) -> list[str]:
    """The region's datasets. Of several fields, only the strongest E, or if there is none the strongest H."""
    names = [str(name) for name in data.data_vars if {AXES[0], f"{AXES[0]}_index"} & set(data[name].dims)]
    fields = [name for name in names if name[0] == "E"] or [name for name in names if name[0] == "H"]
    if len(fields) < 2:
        return fields or names
    return [max(fields, key=lambda name: largest(thinned(part := section(data[name], sweep), part.dims, 40)))]


def draw_frame(axes: Axes, frame: xr.DataArray, path: np.ndarray, name: str, limits: tuple[float, float]) -> QuadMesh:
    mesh = draw_image(axes, frame, name, limits)
    axes.plot(*path, color="0.15" if limits[0] else "w", lw=0.6, scalex=False, scaley=False, snap=False)
    axes.set_box_aspect(proportion(frame))
    axes.set_title(told(frame[next(key for key in ("time", "frequency") if key in frame.coords)]), fontsize="medium")
    return mesh


def _pictures(frames: xr.DataArray, name: str, layout: Layout | None) -> Figure:
    shown = [(name, frames, frames.dims[0] == "time")]
    if np.iscomplexobj(frames):
        shown = [(f"|{name}|", frames.copy(data=abs(frames.values)), False), (f"Re {name}", frames.real, True)]
    count = len(frames) * len(shown)
    ratio = proportion(frames)
    columns = 1 if count == 1 or ratio < 0.3 else 2
    figure, panels = new_figure(columns, -(-count // columns), 0.8 + min(4.8, (8, 3.7)[columns - 1] * ratio))
    path = outlines(layout, frames[0])
    least = _FAINTEST * limits_of(abs(frames), False, COLOURED)[1]
    pictures = ((label, values[n], signed) for n in range(len(frames)) for label, values, signed in shown)
    for axes, (label, frame, signed) in zip(panels, pictures, strict=False):
        draw_frame(axes, frame, path, label, limits_of(frame, signed, COLOURED, least * (frames.dims[0] == "time")))
    for axes in panels[count:]:
        axes.remove()
    return figure


def plot_region(data: xr.Dataset, sweep: Sequence[str], layout: Layout | None) -> Plots:
    for name in strongest(data, sweep):
        field = section(data[name], sweep)
        label = name.replace("_", " ").replace("sar", "SAR")
        title = name + placed(settings(field))
        if field.ndim == 3:
            chosen = spread(len(field), _FRAMES // 2 if field.dtype.kind == "c" else _FRAMES)
            yield Plot(title, _pictures(field[chosen].load(), label, layout))
        elif (curves := few_curves(field, field.dims[-1])).lines:
            shown = {label: curves}
            if field.dtype.kind == "c":
                shown = {f"|{label}|": curves.changed(np.abs), f"Re {label}": curves.changed(np.real)}
            figure, panels = new_figure(len(shown))
            for axes, (label, own) in zip(panels, shown.items(), strict=True):
                draw_curves(axes, own, label)
            yield Plot(title, figure, curves.note(settings(field)) + shade(panels, layout, curves.lines[0]))

"""Fields over a region, with the outlines of the objects: frames, phasors, and an animation."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from parfdtd.constants import AXES
from parfdtd.discretize.painting import Painting
from parfdtd.discretize.plan import Plan
from parfdtd.report.drawing import Plots, curves, image, largest, middle, new_figure, scaled, spread, thinned, told

_FRAMES_SHOWN, _FRAMES_ANIMATED = 6, 40


def _plane(data: xr.DataArray, sweep: Sequence[str]) -> tuple[xr.DataArray, str]:
    """Its first axis, and at most two in space; and the words for where that is."""
    data, case = middle(data, sweep)
    for dim in (str(dim) for dim in data.dims if str(dim).endswith("_index")):
        own = dim.removesuffix("_index")
        data = data.isel({dim: np.flatnonzero(np.isfinite(data[own].values))}).swap_dims({dim: own})
    space = sorted((dim for dim in AXES if dim in data.dims), key=lambda dim: -data.sizes[dim])
    data, cut = middle(data, [dim for n, dim in enumerate(space) if n == 2 or (n and data.sizes[dim] == 1)])
    return thinned(data, data.dims[1:]), ", ".join(filter(None, [case, cut]))


def _outlines(plan: Plan | None, frame: xr.DataArray) -> tuple[np.ndarray, np.ndarray] | None:
    """Points between pixels of different materials, in the frame's own units."""
    if plan is None or not len(plan.scene.solids):
        return None
    ends, scene = [], plan.scene
    for name, line in zip(AXES, plan.mesh.lines, strict=False):
        at = frame[name].values
        edges = np.linspace(at[0], at[-1], 601) if name in frame.dims else at + np.array([-1e-4, 1e-4]) * line.finest
        ends.append(np.array([edges[:-1], edges[1:]]))
    painting = Painting(scene, ends)
    found = painting.filling[painting.topmost].reshape(600, 600)
    found[np.isin(found, [*scene.blends])] = -1
    changes = np.argwhere((found[1:, 1:] != found[:-1, 1:]) | (found[1:, 1:] != found[1:, :-1])) + 1
    x, y = (
        np.interp(index, [0, 600], scaled(frame[dim])[0][[0, -1]])
        for dim, index in zip(frame.dims, changes.T, strict=True)
    )
    return x, y


def _draw(axes: Any, frame: xr.DataArray, outlines: Any, name: str, limit: float | None = None) -> Any:
    mesh = image(axes, frame, name, limit)
    if outlines:
        axes.plot(*outlines, ",", color="0.15")
    width, height = (np.ptp(frame[dim].values) for dim in frame.dims)
    axes.set_box_aspect(np.clip(height / width, 0.2, 2))
    return mesh


def _strongest(data: xr.Dataset, sweep: Sequence[str]) -> list[str]:
    """The region's datasets, with only the strongest E of several fields."""
    names = [
        str(name)
        for name in data.data_vars
        if any(str(dim)[0] in AXES and str(dim)[1:] in ("", "_index") for dim in data[name].dims)
    ]
    if not (electric := [name for name in names if name[0] == "E"]):
        return names[:2]
    return [max(electric, key=lambda name: largest(thinned(part := _plane(data[name], sweep)[0], part.dims, 24)))]


def plot_region(data: xr.Dataset, sweep: Sequence[str], plan: Plan | None) -> Plots:
    for name in _strongest(data, sweep):
        field, where = _plane(data[name], sweep)
        if not field.size:
            continue
        caption, first = f"{name}{f', at {where}' * bool(where)}", field.dims[0]
        frames = field.isel({first: spread(field.sizes[first], _FRAMES_SHOWN)}).load()
        shown = {name: frames.assign_attrs(signed=first == "time")}
        if np.iscomplexobj(frames):
            frames = frames.isel({first: spread(len(frames), _FRAMES_SHOWN // 2)})
            shown = {f"|{name}|": abs(frames).assign_attrs(field.attrs), f"Re {name}": frames.real}
        if field.ndim == 2:
            figure, panels = new_figure(len(shown))
            for axes, (label, values) in zip(panels, shown.items(), strict=True):
                curves(axes, values, field.dims[1], label)
        else:
            pictures = [(label, values[n]) for n in range(len(frames)) for label, values in shown.items()]
            figure, panels = new_figure(min(2, len(pictures)), -(-len(pictures) // 2), 3 if len(pictures) > 1 else 5)
            outlines = _outlines(plan, frames[0])
            for axes, (label, frame) in zip(panels, pictures, strict=False):
                _draw(axes, frame, outlines, label, _ceiling(frame))
                axes.set_title(told(frame[first]), fontsize="medium")
            for axes in panels[len(pictures) :]:
                axes.remove()
        yield caption, figure


def _ceiling(frames: xr.DataArray) -> float:
    """Short of the largest, so that a source's own cells do not wash out the rest."""
    sizes = abs(frames.values)
    return float(np.quantile(sizes[np.isfinite(sizes)], 0.999)) if np.isfinite(sizes).any() else 1.0


def animation(data: xr.Dataset, sweep: Sequence[str], plan: Plan | None) -> bytes | None:
    """A GIF of a snapshot with enough frames."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    (name, *_) = _strongest(data, sweep)
    field = _plane(data[name], sweep)[0]
    if len(field) < 3:
        return None
    frames = thinned(field.isel(time=spread(len(field), _FRAMES_ANIMATED)), field.dims[1:], 300).load()
    figure, (axes,) = new_figure(height=4.5)
    figure.set_dpi(80)
    canvas, pictures = FigureCanvasAgg(figure), []
    if frames.ndim == 2:
        curves(axes, frames[int(abs(frames).max(field.dims[1:]).fillna(0).argmax("time"))], field.dims[1])
        artist, size = axes.lines[0], largest(frames) / (largest(axes.lines[0].get_ydata()) or 1) or 1
        axes.set_ylim(np.array([-1.05, 1.05]) * (largest(frames) / size or 1))
    else:
        limit = _ceiling(frames) or 1.0
        artist = _draw(axes, frames[0].assign_attrs(signed=True), _outlines(plan, frames[0]), name, limit)
        size = limit / artist.norm.vmax
    for frame in frames:
        (artist.set_ydata if frames.ndim == 2 else artist.set_array)(frame.values.T / size)
        axes.set_title(told(frame.time), fontsize="medium")
        canvas.draw()
        figure.set_layout_engine("none")
        pictures.append(
            Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        )
    gif = io.BytesIO()
    pictures[0].save(
        gif, "GIF", save_all=True, append_images=pictures[1:], duration=max(100, 3000 // len(pictures)), loop=0
    )
    return gif.getvalue()

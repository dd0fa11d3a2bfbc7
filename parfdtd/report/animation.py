"""A snapshot's frames as pictures on one scale."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from parfdtd.report.choosing import few_curves, spread
from parfdtd.report.drawing import SIGNED, draw_curves, limits_of, new_figure, proportion
from parfdtd.report.labels import largest, told
from parfdtd.report.layout import Layout
from parfdtd.report.outlines import outlines, shade
from parfdtd.report.regions import COLOURED, draw_frame, section, strongest

FEWEST_FRAMES, MOST_FRAMES = 3, 40


def _palette() -> Image.Image:
    """One for all frames: the field's colours, the greys of text, and the shades of a line."""
    fade = np.linspace(0, 1, 24)[:, None]
    ramps = [fade + (1 - fade) * colors.to_rgb(ink) for ink in ("k", "C0")]
    shades = np.concatenate([colormaps[SIGNED](np.linspace(0, 1, 207))[:, :3], *ramps])
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.rint(255 * shades).astype(np.uint8).tobytes())
    return palette


def animate(data: xr.Dataset, sweep: Sequence[str], layout: Layout | None) -> list[tuple[str, Image.Image]]:
    """Each frame's time in words, and its Pillow image. There are none if the snapshot has too few."""
    (name,) = strongest(data, sweep)
    field = section(data[name], sweep)
    if len(field) < FEWEST_FRAMES or field.ndim < 2 or not field.size:
        return []
    frames = field[spread(len(field), MOST_FRAMES)].load()
    if not (peak := largest(frames)):
        return []
    if frames.ndim == 2:
        figure, (axes,) = new_figure()
        size = draw_curves(axes, few_curves(frames[0].fillna(0), frames.dims[1]), name, peak)[1]
        axes.set_ylim(-1.05 * peak / size, 1.05 * peak / size)
        axes.set_title(told(frames.time[0]), fontsize="medium")
        shade([axes], layout, frames[0])
        show = axes.lines[0].set_ydata
        moving = [*axes.lines]
    else:
        figure, (axes,) = new_figure(height=0.8 + min(4.8, 8 * proportion(frames)))
        limits = limits_of(frames, True, COLOURED)
        first = max(frames, key=largest)  # so that the colour bar shows whether any passes the limits
        mesh = draw_frame(axes, first, outlines(layout, first), name, limits)
        show = mesh.set_array
        moving = [mesh, *axes.lines, *axes.spines.values()]
        size = limits[1] / mesh.get_clim()[1]

    # All that stands still is drawn once.
    canvas = FigureCanvasAgg(figure)
    palette = _palette()
    pictures = []
    axes.title.set_alpha(0)
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for frame in frames:
        show(frame.values.T / size)
        axes.title.set(text=told(frame.time), alpha=1)
        canvas.restore_region(background)
        for artist in *moving, axes.title:
            axes.draw_artist(artist)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        pictures.append((told(frame.time), picture.quantize(palette=palette, dither=Image.Dither.NONE)))
    return pictures

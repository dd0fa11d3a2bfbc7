"""What the plots share: figures whose text stays text, curves, and images."""

import os
from collections.abc import Hashable, Iterator
from itertools import cycle
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import LogLocator, NullFormatter

from parfdtd.errors import InputError
from parfdtd.report.choosing import CurveSet
from parfdtd.report.figure import Figure, plain_text
from parfdtd.report.labels import in_words, largest, scaled, titled, unit_for

SIGNED = "RdBu_r"  # the colours of values that have a sign


class Plot(NamedTuple):
    title: str  # users' scripts look figures up by it, so it must not change
    figure: Figure
    note: str = ""  # the rest of its caption


Plots = Iterator[Plot]


def new_figure(columns: int = 1, rows: int = 1, height: float = 3.6) -> tuple[Figure, np.ndarray]:
    """With its panels, row by row. `height` is a row's, in inches."""
    figure = Figure(figsize=(10, height * rows), layout=ConstrainedLayoutEngine(wspace=0.07))
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    try:
        with plain_text():
            figure.savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        raise InputError(f"--plot {path}: {error}; give a .png, .pdf or .svg file in a folder that exists") from None


def logarithmic(axes: Axes, name: str) -> None:
    """Along "x" or "y", once the data are drawn. The usual labels are formulas, which `plain_text` would spell out."""
    axes.set(**{f"{name}scale": "log"})
    axis = getattr(axes, f"{name}axis")
    low, high = axis.get_view_interval()
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else range(1, 10)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def widen(axes: Axes, least: float) -> None:
    """So that rounding does not look like a result."""
    low, high = axes.get_ylim()
    if (lack := least - (high - low)) > 0:
        axes.set_ylim(low - lack / 2, high + lack / 2)


def draw_curves(axes: Axes, curves: CurveSet, name: Hashable, limit: float = 0) -> tuple[float, float]:
    """Returns the sizes of the two axes' units. The first panel's legend serves the whole figure."""
    along = [line[line.dims[0]] for line in curves.lines]
    size, unit = unit_for(limit or max(map(largest, curves.lines)), curves.lines[0].attrs.get("units", ""))
    if worded := along[0].dtype.kind not in "fiu":
        step = 1.0
        label = str(along[0].name)
        words = [in_words(word) for word in along[0].values]
        axes.set_xticks(range(len(words)), words, rotation=30 if sum(map(len, words)) > 40 else 0, parse_math=False)
        axes.set_xlim(-0.5, len(words) - 0.5)
    else:
        step, label = scaled(max(along, key=largest))
    for line, at, marker in zip(curves.lines, along, cycle("osD^v<>p")):
        x = np.arange(len(at)) if worded else at.values / step
        order = np.argsort(x, kind="stable")
        style = marker if worded else f"{marker}-" if len(x) < 20 else "-"
        axes.plot(x[order], line.values[order] / size, style, lw=1.2, ms=5, mfc="none")
    widen(axes, 1e-3 * largest(axes.get_ylim()))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(xlabel=label, ylabel=titled(name, unit))
    axes.grid(alpha=0.3)
    figure = axes.figure
    assert isinstance(figure, Figure)
    if len(along) > 1 and not figure.legends:
        columns = int(np.clip(125 // (8 + max(map(len, curves.labels))), 1, 4))
        figure.legend(axes.lines, curves.labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
        figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(along) // columns))
    return step, size


def draw_image(axes: Axes, data: xr.DataArray, name: Hashable, limits: tuple[float, float]) -> QuadMesh:
    """Of two axes, the first across. Limits even about zero get colours that show the sign.

    The colour bar ends in a point where the data pass a limit.
    """
    (step_x, across), (step_y, up) = (scaled(data[dim]) for dim in data.dims)
    x, y = (data[dim].values for dim in data.dims)
    values = data.values[np.ix_(np.argsort(x), np.argsort(y))]
    low, high = limits if limits[1] > limits[0] else (limits[0], limits[0] + 1)
    size, unit = unit_for(largest([low, high]), data.attrs.get("units", ""))
    mesh = axes.pcolormesh(
        np.sort(x) / step_x,
        np.sort(y) / step_y,
        values.T / size,
        rasterized=True,
        cmap=SIGNED if low == -high else "viridis",
        vmin=low / size,
        vmax=high / size,
    )
    axes.set(xlabel=across, ylabel=up, facecolor="0.8")
    ends = ("neither", "min", "max", "both")[int((values < low).any()) + 2 * int((values > high).any())]
    axes.figure.colorbar(mesh, axes.inset_axes((1.025, 0, 0.035, 1)), label=titled(name, unit), extend=ends)
    return mesh


def limits_of(data: xr.DataArray, signed: bool, share: float = 1, least: float = 0) -> tuple[float, float]:
    """For colours: they take in this share of the values, so that a few large ones need not wash out the rest."""
    sizes = abs(data.values[np.isfinite(data.values)])
    limit = max(float(np.quantile(sizes, share)) if sizes.size else 0, least) or largest(sizes) or 1.0
    return (-limit if signed else 0.0), limit


def proportion(data: xr.DataArray) -> float:
    """The height over the width at which an image is true to scale, unless it would be a sliver."""
    x, y = (data[dim] for dim in data.dims[-2:])
    return float(np.clip(np.ptp(y.values) / np.ptp(x.values), 0.15, 2)) if x.units == y.units else 0.75

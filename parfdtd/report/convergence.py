"""The plot of a convergence study."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from parfdtd.report.drawing import logarithmic, new_figure
from parfdtd.report.figure import Figure, plain_text
from parfdtd.report.labels import scaled

_MOST_LINES = 10  # as many as there are colours
_MOST_DOTS = 60  # a curve of more samples is drawn without them


class ErrorLine(NamedTuple):
    label: str
    verdict: str
    errors: Sequence[float]  # of each run, relative
    curves: Sequence[xr.DataArray]  # of each run, along one axis. A single number has none


def draw(scales: Sequence[float], lines: Sequence[ErrorLine]) -> Figure:
    """The `lines` are in order of their errors, from the largest."""
    with plain_text():
        worst = next((line for line in lines if line.curves), None)
        figure, panels = new_figure(2 if worst else 1, height=4.5)
        _draw_errors(panels[0], scales, lines[:_MOST_LINES])
        if worst:
            _draw_curves(panels[1], scales, worst)
    return figure


def _draw_errors(axes: Axes, scales: Sequence[float], lines: Sequence[ErrorLine]) -> None:
    axes.axvline(1, color="0.85", zorder=0)
    drawn = [axes.loglog(scales, 100 * np.array(line.errors), "o-")[0] for line in lines]
    axes.set(xscale="log", xlabel="size of the cells, over the model's own", ylabel="estimated error (%)")
    axes.set_xticks(scales, [f"{scale:.3g}" for scale in scales])
    axes.set_xticks([], minor=True)
    if lines:
        logarithmic(axes, "y")
        labels = [f"{textwrap.shorten(line.label, 60, placeholder='…')}: {line.verdict}" for line in lines]
        axes.figure.legend(drawn, labels, loc="outside lower left", ncols=3, fontsize="small", frameon=False)


def _draw_curves(axes: Axes, scales: Sequence[float], line: ErrorLine) -> None:
    along = line.curves[0][line.curves[0].dims[0]]
    step, label = scaled(along)
    style = ".-" if np.isfinite(line.curves[0].values).sum() <= _MOST_DOTS else "-"
    is_complex = np.iscomplexobj(line.curves[0].values)
    for scale, curve, color in zip(scales, line.curves, ("C1", "C0", "k"), strict=True):
        axes.plot(along / step, curve.values.real, style, color=color, linewidth=1, label=f"cells × {scale:.3g}")
    units = line.curves[0].attrs.get("units", "1")
    name = "real part" if is_complex else "value"
    axes.set(xlabel=label, ylabel=name if units == "1" else f"{name} ({units})", title=line.label)
    axes.legend(fontsize="small")

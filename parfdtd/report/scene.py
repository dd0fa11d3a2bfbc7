"""A picture of a model as the solver sees it."""

import os
import textwrap
from itertools import combinations
from typing import Any

import numpy as np

from parfdtd.constants import AXES
from parfdtd.discretize.painting import Painting
from parfdtd.discretize.plan import Plan, make_plan
from parfdtd.discretize.solids import BACKGROUND, CONDUCTOR, LOWER, UPPER
from parfdtd.model import Model
from parfdtd.report.drawing import plain_text, save

_PIXELS = 700
_UNITS = {"km": 1e3, "m": 1.0, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9}


def _section(plan: Plan, shown: tuple[int, ...], through: np.ndarray) -> np.ndarray:
    """Each pixel's material. One that a surface cuts shows the later object, so that thin ones stay visible."""
    ends = []
    for axis, line in enumerate(plan.mesh.lines):
        edges = through[axis] + np.array([-1e-4, 1e-4]) * line.finest
        if axis in shown:
            edges = np.linspace(line.nodes[0], line.nodes[-1], _PIXELS + 1)
        ends.append(np.array([edges[:-1], edges[1:]]))
    painting = Painting(plan.scene, ends)
    return painting.filling[painting.topmost].reshape(_PIXELS, -1)


def _focus(plan: Plan) -> np.ndarray:
    """Where the sections cross: the middle of the last object, or of the grid."""
    corners = np.array([line.inner[[0, -1]] for line in plan.mesh.lines]).T
    if len(plan.scene.solids):
        last, count = plan.scene.solids[-1], plan.mesh.dimensions
        corners = np.clip([last[LOWER : LOWER + count], last[UPPER : UPPER + count]], *corners)
    return corners.mean(axis=0)


def _draw(axes: Any, plan: Plan, shown: tuple[int, ...], colours: np.ndarray, unit: str) -> None:
    from matplotlib.patches import Rectangle

    def project(point: Any, otherwise: float) -> np.ndarray:
        return np.array([*(point[axis] / _UNITS[unit] for axis in shown), otherwise][:2])

    def outline(lower: Any, upper: Any, **style: Any) -> None:
        corner = project(lower, 0)
        axes.add_patch(Rectangle(tuple(corner), *(project(upper, 1) - corner), fill=False, **style))

    lines, through = plan.mesh.lines, _focus(plan)
    lower, upper = project([line.nodes[0] for line in lines], 0), project([line.nodes[-1] for line in lines], 1)
    extent = lower[0], upper[0], lower[1], upper[1]
    slender = len(shown) == 1 or not 0.1 < (upper - lower)[0] / (upper - lower)[1] < 10
    picture = colours[_section(plan, shown, through).T]
    axes.imshow(picture, origin="lower", extent=extent, aspect="auto" if slender else "equal")
    if any(any(line.pads) for line in lines):
        outline(*np.transpose([line.inner[[0, -1]] for line in lines]), ls="--", ec="0.4", label="absorbing layer")
    for parts, label, marker, colour in (
        (plan.model.sources, "source", "*", "C3"),
        (plan.model.monitors, "probe", "o", "k"),
    ):
        points = [project(part.position, 0.5) for part in parts if hasattr(part, "position")]
        if points:
            axes.plot(*np.transpose(points), marker, color=colour, ms=10, mfc="none", label=label)

    axes.set_xlabel(f"{AXES[shown[0]]} ({unit})")
    if len(shown) == 1:
        axes.set_yticks([])
    else:
        axes.set_ylabel(f"{AXES[shown[1]]} ({unit})")
    for axis in set(range(len(lines))) - set(shown):
        axes.set_title(f"{AXES[axis]} = {through[axis] / _UNITS[unit] + 0:.4g} {unit}", fontsize="medium")


def scene_figure(plan: Plan) -> Any:
    """The materials, sources and probes; in 3D, three sections."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    model = plan.model
    size = max(line.nodes[-1] - line.nodes[0] for line in plan.mesh.lines)
    unit = next((name for name, length in _UNITS.items() if size >= length), "nm")
    colours = colormaps["Set2"]((np.arange(len(plan.scene.names)) - 2) % 7)
    colours[[BACKGROUND, CONDUCTOR], :3] = [[1], [0.2]]
    for number, (one, two, share) in plan.scene.blends.items():
        colours[number] = (1 - share) * colours[one] + share * colours[two]
    sections = list(combinations(range(model.dimensions), min(2, model.dimensions)))

    with plain_text():
        figure = Figure(figsize=[(9, 2.8), (9, 5.5), (13, 5)][model.dimensions - 1], layout="constrained")
        for axes, shown in zip(figure.subplots(1, len(sections), squeeze=False)[0], sections, strict=True):
            _draw(axes, plan, shown, colours, unit)
        marks, labels = figure.axes[0].get_legend_handles_labels()
        used = [m for m in plan.scene.ingredients if m != BACKGROUND][:12]
        patches = [Patch(fc=colours[material], ec="0.4") for material in used]
        labels = [*(plan.scene.names[material] for material in used), *labels]
        if labels:
            figure.legend([*patches, *marks], labels, loc="outside lower center", ncols=6, frameon=False)
        figure.suptitle(textwrap.fill(model.title, 90, max_lines=3))
    return figure


def plot_scene(model: Model, path: str | os.PathLike[str]) -> None:
    save(scene_figure(make_plan(model.case(*[0] * len(model.sweep)) if model.sweep else model)), path)

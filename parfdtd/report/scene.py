"""A picture of a model as the solver sees it."""

import os
import textwrap
from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.patches import Patch, Rectangle
from matplotlib.path import Path

from parfdtd.constants import AXES
from parfdtd.discretize.media.wires.joints import Strand
from parfdtd.discretize.media.wires.placement import with_boxes
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.errors import InputError
from parfdtd.geometry.solids import BACKGROUND, CONDUCTOR, LOWER, UPPER, Scene
from parfdtd.model import Model
from parfdtd.model.inputs import files_read
from parfdtd.model.materials import VACUUM
from parfdtd.report.cells import cell_figure
from parfdtd.report.drawing import save
from parfdtd.report.figure import Figure, plain_text
from parfdtd.report.layout import Layout, lay_out
from parfdtd.report.outputs import picture_name
from parfdtd.schema.units import quantity
from parfdtd.storage.target import refuse_to_replace

if TYPE_CHECKING:
    from parfdtd.fem.domain import Domain

_PIXELS = 700
_ROUNDING = 1e-6  # of an object's reach: what a mesh's single precision may leave of a middle at zero
_UNITS = {"km": 1e3, "m": 1.0, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9}


def _section(plan: Plan, shown: tuple[int, ...], through: np.ndarray) -> np.ndarray:
    """Each pixel's material. One that a surface cuts shows the later object, so that thin ones stay visible."""
    ends = []
    for axis, line in enumerate(plan.mesh.lines):
        edges = through[axis] + np.array([-1e-4, 1e-4]) * line.finest
        if axis in shown:
            edges = np.linspace(line.nodes[0], line.nodes[-1], _PIXELS + 1)
        ends.append(np.array([edges[:-1], edges[1:]]))
    raster = Raster(plan.scene, ends)
    return raster.filling[raster.topmost].reshape(_PIXELS, -1)


def _wires(plan: Plan) -> list[Strand]:
    return plan.wires.strands if plan.wires else []


def _draw_wires(axes: Axes, plan: Plan, shown: tuple[int, ...], unit: str) -> None:
    """They are seen from afar, since a section would miss them."""
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    for number, strand in enumerate(_wires(plan)):
        points = strand.points[:, list(shown)] / _UNITS[unit]
        style = "-" if np.ptp(points, axis=0).any() else "."
        axes.plot(*points.T, style, color="0.2", lw=1.2, label=None if number else "wire")


def _focus(plan: Plan) -> np.ndarray:
    """Where the sections cross: the middle of the last object, or of the grid."""
    corners = np.array([line.inner[[0, -1]] for line in plan.mesh.lines]).T
    scene = with_boxes(plan.scene, _wires(plan), plan.mesh.dimensions)
    if len(scene.solids):
        last = scene.solids[np.flatnonzero(scene.owners == scene.owners.max())[-1]]
        count = plan.mesh.dimensions
        corners = np.clip([last[LOWER : LOWER + count], last[UPPER : UPPER + count]], *corners)
    middle = corners.mean(axis=0)
    return np.where(abs(middle) < _ROUNDING * abs(corners).max(axis=0), 0, middle)


def _project(point: Sequence[float] | np.ndarray, shown: tuple[int, ...], unit: str, otherwise: float) -> np.ndarray:
    return np.array([*(point[axis] / _UNITS[unit] for axis in shown), otherwise][:2])


def _outline(axes: Axes, corners: np.ndarray, shown: tuple[int, ...], unit: str, style: str, label: str) -> None:
    lower, upper = (_project(corner, shown, unit, end) for end, corner in enumerate(corners))
    axes.add_patch(Rectangle(tuple(lower), *(upper - lower), fill=False, ls=style, ec="0.4", label=label))


def _draw_cells(axes: Axes, plan: Plan, shown: tuple[int, ...], colours: np.ndarray, unit: str) -> None:
    lines = plan.mesh.lines
    through = _focus(plan)
    lower, upper = (_project(corner, shown, unit, end) for end, corner in enumerate(_view(plan)))
    picture = colours[_section(plan, shown, through).T]
    axes.imshow(picture, origin="lower", extent=(lower[0], upper[0], lower[1], upper[1]))
    _draw_wires(axes, plan, shown, unit)
    if any(any(line.pads) for line in lines):
        _outline(axes, np.transpose([line.inner[[0, -1]] for line in lines]), shown, unit, "--", "absorbing layer")
    for axis in set(range(len(lines))) - set(shown):
        axes.set_title(f"{AXES[axis]} = {through[axis] / _UNITS[unit] + 0:.4g} {unit}", fontsize="medium")


def _draw_regions(axes: Axes, domain: "Domain", colours: np.ndarray, unit: str) -> None:
    """Each has an edge of its own colour, so that thin ones stay visible."""
    import shapely

    def lines(parts: np.ndarray) -> list[np.ndarray]:
        return [shapely.get_coordinates(part) / _UNITS[unit] for part in parts if not part.is_empty]

    chosen = [n for n in np.argsort(-shapely.area(domain.regions)) if domain.materials[n] != BACKGROUND]
    rings = (lines(shapely.get_rings(region)) for region in shapely.orient_polygons(domain.regions[chosen]))
    paths = [Path.make_compound_path(*(Path(ring, closed=True) for ring in own)) for own in rings]
    axes.add_collection(PathCollection(paths, color=colours[domain.materials[chosen]], linewidths=0.7))
    axes.add_collection(LineCollection(lines(shapely.get_parts(domain.foils)), color=colours[CONDUCTOR], linewidths=1))
    view = _view(domain)
    axes.set(xlim=view[:, 0] / _UNITS[unit], ylim=view[:, 1] / _UNITS[unit])
    if domain.plan.absorbs.any():
        _outline(axes, domain.plan.bounds, (0, 1), unit, ":", "bounds")
    if (abs(view - domain.plan.bounds) > abs(domain.inner - domain.plan.bounds)).any():
        _outline(axes, domain.inner, (0, 1), unit, "--", "absorbing layer")


def _view(layout: Layout) -> np.ndarray:
    """The (2, axis) corners of the picture. A mesh may reach much further than the bounds of a small scene."""
    if isinstance(layout, Plan):
        return np.transpose([line.nodes[[0, -1]] for line in layout.mesh.lines])
    bounds = layout.plan.bounds
    return np.clip(layout.outer, *(bounds + np.ptp(bounds, axis=0).max() * np.array([[-1], [1]])))


def _annotate(axes: Axes, model: Model, shown: tuple[int, ...], unit: str) -> None:
    slender = len(shown) == 1 or not 0.1 < np.ptp(axes.get_xlim()) / np.ptp(axes.get_ylim()) < 10
    axes.set(aspect="auto" if slender else "equal", xlabel=f"{AXES[shown[0]]} ({unit})")
    if len(shown) == 1:
        axes.set_yticks([])
    else:
        axes.set_ylabel(f"{AXES[shown[1]]} ({unit})")
    for parts, label, marker, colour in (model.sources, "source", "*", "C3"), (model.monitors, "probe", "o", "k"):
        points = [_project(part.position, shown, unit, 0.5) for part in parts if hasattr(part, "position")]
        if points:
            axes.plot(*np.transpose(points), marker, color=colour, ms=10, mfc="none", label=label)


def material_colours(scene: Scene) -> np.ndarray:
    """As (material, RGBA)."""
    colours = colormaps["Set2"]((np.arange(len(scene.names)) - 2) % 7)
    colours[[material == VACUUM for material in scene.materials], :3] = 1
    colours[CONDUCTOR, :3] = 0.2
    for number, (one, two, share) in scene.blends.items():
        colours[number] = (1 - share) * colours[one] + share * colours[two]
    return colours


def scene_figure(layout: Layout) -> Figure:
    """The materials, sources and probes; in 3D, three sections."""
    plan = layout if isinstance(layout, Plan) else layout.plan
    model = plan.model
    size = np.ptp(_view(layout), axis=0).max()
    unit = next((name for name, length in _UNITS.items() if size >= length), "nm")
    colours = material_colours(plan.scene)
    sections = list(combinations(range(model.dimensions), min(2, model.dimensions)))

    with plain_text():
        figure = Figure(figsize=[(9, 2.8), (9, 5.5), (13, 5)][model.dimensions - 1], layout="constrained")
        for axes, shown in zip(figure.subplots(1, len(sections), squeeze=False)[0], sections, strict=True):
            if isinstance(layout, Plan):
                _draw_cells(axes, layout, shown, colours, unit)
            else:
                _draw_regions(axes, layout, colours, unit)
            _annotate(axes, model, shown, unit)
        marks, labels = figure.axes[0].get_legend_handles_labels()
        used = [m for m in plan.scene.ingredients if plan.scene.materials[m] != VACUUM][:12]
        patches = [Patch(fc=colours[material], ec="0.4") for material in used]
        labels = [*(plan.scene.names[material] for material in used), *labels]
        if labels:
            figure.legend([*patches, *marks], labels, loc="outside lower center", ncols=6, frameon=False)
        figure.suptitle(textwrap.fill(model.title, 90, max_lines=3))
    return figure


def plot_scene(model: Model, path: str | os.PathLike[str], cells: Sequence[str] | None = None) -> None:
    """With `cells` it shows what the grid holds: around the objects if that is empty, and otherwise around a point."""
    refuse_to_replace([picture_name(path)], files_read(model))
    layout = lay_out(model.case(*[0] * len(model.sweep)) if model.sweep else model)
    if cells is None:
        save(scene_figure(layout), path)
    elif isinstance(layout, Plan):
        save(cell_figure(layout, _point(model, cells) if cells else _focus(layout), closely=bool(cells)), path)
    else:
        raise InputError("--cells: finite elements follow the objects as they are drawn; leave it out")


def _point(model: Model, given: Sequence[str]) -> np.ndarray:
    try:
        point = [quantity(text if text[-1:].isalpha() else float(text), "m") for text in map(str.strip, given)]
        spans = [model.grid.span(axis) for axis in range(model.dimensions)]
        if len(point) != len(spans) or any(not low <= at <= high for at, (low, high) in zip(point, spans, strict=True)):
            raise ValueError(f"give a point within the grid, as {','.join(AXES[: len(spans)]).upper()}")
    except ValueError as error:
        raise InputError(f"--cells={','.join(given)}: {error}") from None
    return np.array(point)

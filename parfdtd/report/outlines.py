"""Where the objects are in a plot of a field."""

from collections.abc import Iterable
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from parfdtd.constants import AXES
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.geometry.solids import BACKGROUND
from parfdtd.model.materials import VACUUM
from parfdtd.report.labels import scaled
from parfdtd.report.layout import Layout

if TYPE_CHECKING:
    from parfdtd.fem.domain import Domain

_PIXELS = 800


def _materials(plan: Plan, field: xr.DataArray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each pixel's, with air as vacuum and all blends as one; and the pixels' edges, in the plot's units."""
    ends, edges = [], []
    for name, line in zip(AXES, plan.mesh.lines, strict=False):
        at = field[name].values
        if name in field.dims:
            at = np.linspace(at.min(), at.max(), _PIXELS + 1)
            edges.append(at / scaled(field[name])[0])
        else:
            at = at + np.array([-1e-4, 1e-4]) * line.finest
        ends.append(np.array([at[:-1], at[1:]]))
    raster = Raster(plan.scene, ends)
    found = raster.filling[raster.topmost].reshape([_PIXELS] * field.ndim)
    found[np.isin(found, [n for n, material in enumerate(plan.scene.materials) if material == VACUUM])] = BACKGROUND
    if blends := [*plan.scene.blends]:
        found[np.isin(found, blends)] = blends[0]
    return found, edges


def _boundaries(domain: "Domain", frame: xr.DataArray) -> np.ndarray:
    """As `outlines`, from the regions and foils that finite elements mesh."""
    import shapely

    lines = shapely.union_all([*shapely.boundary(domain.regions), domain.foils]) - domain.rectangle.boundary
    corners = [float(pick(frame[name].values)) for pick in (np.min, np.max) for name in AXES[:2]]
    parts = shapely.get_parts(shapely.clip_by_rect(lines, *corners))
    strokes = [np.vstack([shapely.get_coordinates(part), [np.nan] * 2]) for part in parts]
    return (np.vstack([np.zeros((0, 2)), *strokes]) / [scaled(frame[name])[0] for name in AXES[:2]]).T


def _materials_along(domain: "Domain", line: xr.DataArray) -> tuple[np.ndarray, list[np.ndarray]]:
    """As `_materials`, from the regions that finite elements mesh."""
    along = line[line.dims[0]]
    edges = np.linspace(float(along.min()), float(along.max()), _PIXELS + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    points = [middles if name in line.dims else np.full(_PIXELS, float(line[name])) for name in AXES[:2]]
    return np.maximum(domain.material_at(np.transpose(points)), BACKGROUND), [edges / scaled(along)[0]]


def outlines(layout: Layout | None, frame: xr.DataArray) -> np.ndarray:
    """The (2, point) path between pixels of different materials, in strokes that NaN sets apart."""
    if layout is not None and not isinstance(layout, Plan):
        return _boundaries(layout, frame)
    if layout is None or not len(layout.scene.solids):
        return np.zeros((2, 0))
    found, (x, y) = _materials(layout, frame)
    strokes = []
    for axis in 0, 1:
        i, j = np.nonzero(np.diff(found, axis=axis))
        gap = np.full(len(i), np.nan)
        strokes.append([[x[i + 1 - axis], x[i + 1], gap], [y[j + axis], y[j + 1], gap]])
    return np.concatenate(strokes, axis=2).transpose(0, 2, 1).reshape(2, -1)


def shade(panels: Iterable[Axes], layout: Layout | None, line: xr.DataArray) -> str:
    """Behind curves along one axis of space. Returns the words for a caption."""
    if layout is None or line.dims[0] not in AXES or line.size < 2:
        return ""
    scene = layout.scene if isinstance(layout, Plan) else layout.plan.scene
    if not len(scene.solids):
        return ""
    found, (edges,) = _materials(layout, line) if isinstance(layout, Plan) else _materials_along(layout, line)
    starts = np.flatnonzero(np.diff(found, prepend=-1, append=-1))
    spans = [
        (edges[start], edges[stop] - edges[start])
        for start, stop in pairwise(starts)
        if scene.materials[found[start]] != VACUUM
    ]
    for axes in panels:
        limits = axes.get_xlim(), axes.get_ylim()
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), fc="0.92", ec="0.6", lw=0.6, zorder=0)
        axes.set(xlim=limits[0], ylim=limits[1])
    return ". Matter is shaded" if spans else ""

"""A picture of what the grid holds: the permittivity that each edge is given, and the edges that conductors cut.

A section lies in a plane of nodes. It is painted in quarters of cells: one about each node, for the E across the plane;
one about the middle of each edge; and one between those, which has the mean of the edges around it.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D

from parfdtd.components import Component, Half
from parfdtd.constants import AXES
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.metal.pieces import NONE
from parfdtd.report.figure import Figure, plain_text
from parfdtd.report.labels import in_words, unit_for

_BORDER = 3  # cells around the objects
_AROUND_A_POINT = 20  # cells to either side
_MOST_CELLS = 1000  # along a side
_COLOURS = {"edges that metal splits": "tomato", "metal: its surface, and the edges within it": "k"}
_STROKE = 150  # points: a line's width, times the quarters of cells across the picture
_MOST_LINEAR = 30  # the greatest ratio of permittivities on an even scale
_DIGITS = 9  # so that a node that misses zero by rounding is at zero


class Edges(NamedTuple):
    """Of one component of E, at all combinations of some indices, as (x, y, z)."""

    permittivity: np.ndarray  # its size. NaN if the model has no such field
    metal: np.ndarray  # (stretch, end, axis): the parts that lie in conductors, as indices with fractions
    split: np.ndarray  # likewise: the whole of each edge that has several open pieces


def edges_of(plan: Plan, axis: int, indices: Sequence[np.ndarray]) -> Edges:
    """At ranges of indices along the model's axes."""
    media, field = plan.media, Component.of(Half.E, axis)
    shape = [*map(len, indices), 1, 1][:3]
    origin = np.array([*(along[0] for along in indices), 0, 0][:3])
    sizes = np.full(shape, np.nan)
    if field in plan.fields:
        inverse = media.cells(field, indices).inverse(media.constants[Half.E].astype(complex))
        sizes = abs(1 / inverse).transpose(np.argsort(plan.axis_order))

    def stretches(cells: np.ndarray, spans: np.ndarray | Sequence[float]) -> np.ndarray:
        return cells[:, None] + np.asarray(spans)[..., None] * np.eye(3)[axis]

    if (conformal := media.conformal(indices)) is None:
        return Edges(sizes, *np.zeros((2, 0, 2, 3)))
    grid = conformal.grid
    closed = np.asarray(grid.openness(field)) == 0
    cells = grid.values[Half.E].cells
    within = ((cells >= origin) & (cells < origin + shape)).all(axis=1)
    chosen = np.flatnonzero(within & (grid.window.edges["axis"] == axis) & (grid.sizes[Half.E] > 0))
    cells, (start, stop) = cells[chosen], grid.window.edges["span"][chosen].T
    is_last = np.append(np.diff(cells, axis=0).any(axis=1), True)[: len(cells)]
    before = np.column_stack([np.where(np.roll(is_last, 1), 0, np.roll(stop, 1)), start])
    after = np.column_stack([np.where(is_last, stop, 1), np.ones(len(stop))])
    metal = [stretches(np.argwhere(closed) + origin, [0, 1])]
    for spans in before, after:
        kept = (spans[:, 1] > spans[:, 0]) & (grid.sizes[Half.E][chosen] < 1)
        metal.append(stretches(cells[kept], spans[kept]))
    split = stretches(cells[is_last & grid.is_split[Half.E][chosen]], [0, 1])
    return Edges(np.where(closed, np.nan, sizes), np.concatenate(metal), split)


def walls_of(plan: Plan, normal: int, indices: Sequence[np.ndarray]) -> np.ndarray:
    """As `Edges.metal`: the straight wall of each piece of a face across an axis, for those that have just one."""
    if (conformal := plan.media.conformal(indices)) is None:
        return np.zeros((0, 2, 3))
    window = conformal.grid.window
    edges, cells = window.edges, window.cells_of(window.edges)
    level = indices[normal][0] if normal < len(indices) else 0
    in_plane = (edges["axis"] != normal) & (cells[:, normal] == level)
    beside = (edges["faces"] != NONE) & (window.faces["axis"][edges["faces"]] == normal) & in_plane[:, None]
    pieces, sides, ends = np.nonzero(beside[:, :, None] & (edges["bodies"] != NONE)[:, None])
    faces = edges["faces"][pieces, sides]
    points = cells[pieces] + edges["span"][pieces, ends, None] * np.eye(3)[edges["axis"][pieces]]
    order = np.argsort(faces, kind="stable")
    return points[order[np.bincount(faces)[faces[order]] == 2]].reshape(-1, 2, 3)


def _ranges(plan: Plan, middle: np.ndarray, closely: bool) -> list[np.ndarray]:
    """The indices to show along each axis: those around the objects, or if `closely` around the middle."""
    found = []
    for axis, line in enumerate(plan.mesh.lines):
        ends = line.inner[[0, -1]]
        if len(plan.zones.scatterers):
            ends = np.clip(np.sort(plan.zones.scatterers[:, axis])[[0, -1]], *ends)
        first, last = np.searchsorted(line.nodes, ends)
        first, last = first - _BORDER - 1, last + _BORDER
        at = int(np.searchsorted(line.nodes, middle[axis]))
        if closely or last - first > _MOST_CELLS:
            reach = _AROUND_A_POINT if closely else _MOST_CELLS // 2
            first, last = at - reach, at + reach
        found.append(np.arange(max(first, 0), min(last, line.cells - 1) + 1))
    return found


def _painted(edges: Sequence[Edges], shown: Sequence[int]) -> np.ndarray:
    """Over the quarters of the cells."""
    a, b = [*shown, 1][:2]
    across, along_a, along_b = (np.moveaxis(edges[n].permittivity, (a, b), (0, 1))[..., 0] for n in (3 - a - b, a, b))
    next_a = np.concatenate([along_a[:, 1:], along_a[:, -1:]], axis=1)
    next_b = np.concatenate([along_b[1:], along_b[-1:]], axis=0)
    picture = np.empty(np.multiply(across.shape, 2))
    picture[::2, ::2] = across
    picture[1::2, ::2] = along_a
    picture[::2, 1::2] = along_b
    picture[1::2, 1::2] = np.ma.masked_invalid([along_a, along_b, next_a, next_b]).mean(axis=0).filled(np.nan)
    return picture


def _draw_section(axes: Axes, plan: Plan, indices: Sequence[np.ndarray], shown: Sequence[int], size: float) -> QuadMesh:
    """`size` is the unit's, in metres. A 1D model is drawn as one cell high."""
    edges = [edges_of(plan, axis, indices) for axis in range(3)]

    def placed(axis: int, index: np.ndarray) -> np.ndarray:
        if axis >= plan.mesh.dimensions:
            return index
        nodes = np.arange(indices[axis][0] - 1, indices[axis][-1] + 3)
        return np.interp(index, nodes, plan.mesh.lines[axis].position(nodes)) / size

    a, b = [*shown, 1][:2]
    picture = _painted(edges, shown)
    firsts = [*(along[0] for along in indices), 0]
    sides = [
        placed(axis, firsts[axis] - 0.25 + np.arange(n + 1) / 2) for axis, n in zip((a, b), picture.shape, strict=True)
    ]
    mesh = axes.pcolormesh(*sides, picture.T, cmap="YlGnBu", rasterized=True)
    width = float(np.clip(_STROKE / max(picture.shape), 0.2, 2))
    for axis, own in enumerate(edges):
        for stretches, colour in zip((own.split, own.metal), _COLOURS.values(), strict=True):
            points = np.stack([placed(a, stretches[..., a]), placed(b, stretches[..., b])], axis=-1)
            if axis in (a, b):
                axes.add_collection(LineCollection(list(points), colors=colour, linewidths=width), autolim=False)
            else:  # it is seen end on, at its node
                axes.plot(*points[stretches[:, 0, axis] % 1 == 0, 0].T, "o", color=colour, ms=1.6 * width, mew=0)
    if len(shown) == 2:
        walls = walls_of(plan, 3 - a - b, indices)
        points = np.stack([placed(a, walls[..., a]), placed(b, walls[..., b])], axis=-1)
        axes.add_collection(LineCollection(list(points), colors="k", linewidths=width / 2), autolim=False)
    return mesh


def cell_figure(plan: Plan, middle: np.ndarray, closely: bool = False) -> Figure:
    """In the planes of nodes nearest to a point. It shows all the objects, or `closely` the cells around it."""
    count = plan.mesh.dimensions
    lines = plan.mesh.lines
    ranges = _ranges(plan, middle, closely)
    size, unit = unit_for(max(abs(line.nodes[own]).max() for line, own in zip(lines, ranges, strict=True)), "m")
    sections = list(combinations(range(count), min(2, count)))
    with plain_text():
        figure = Figure(figsize=[(10, 2.8), (10, 7), (16, 6)][count - 1], layout="constrained")
        panels = figure.subplots(1, len(sections), squeeze=False)[0]
        meshes = []
        for axes, shown in zip(panels, sections, strict=True):
            indices = list(ranges)
            for axis in set(range(count)) - set(shown):
                indices[axis] = abs(lines[axis].nodes[: lines[axis].size] - middle[axis]).argmin(keepdims=True)
                at = lines[axis].nodes[indices[axis]].item()
                axes.set_title(f"{AXES[axis]} = {round(at / size, _DIGITS) + 0:.4g} {unit}", fontsize="medium")
            meshes.append(_draw_section(axes, plan, indices, shown, size))
            labels = {f"{name}label": f"{AXES[axis]} ({unit})" for name, axis in zip("xy", shown, strict=False)}
            axes.set(**labels, aspect="equal" if count > 1 else "auto")
            axes.yaxis.set_visible(count > 1)
        held = np.concatenate([np.ma.masked_invalid(np.ma.asarray(mesh.get_array())).compressed() for mesh in meshes])
        low, high = held.min(initial=1), held.max(initial=2)
        for mesh in meshes:
            mesh.set_norm(Normalize(low, high) if high < _MOST_LINEAR * low else LogNorm(low, high))
        name = f"size of the permittivity at {in_words(plan.media.tuning_frequency, 'Hz')}"
        figure.colorbar(meshes[0], ax=panels, label=name, format="{x:.3g}", shrink=0.8)
        marks = [Line2D([], [], color=colour) for colour in _COLOURS.values()]
        figure.legend(marks, list(_COLOURS), loc="outside lower center", ncols=2, frameon=False)
    return figure

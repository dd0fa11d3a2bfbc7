"""The creases near a box of cells, and their factors on its open pieces."""

from collections.abc import Callable, Sequence

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.singular.creases import INFLUENCE, find_creases
from parfdtd.discretize.media.singular.factors import REACH, Factors, Pieces, singular_factors
from parfdtd.discretize.media.singular.sections import Creases
from parfdtd.discretize.raster.metal.pieces import NONE
from parfdtd.discretize.raster.metal.window import ABOVE, BELOW, Window
from parfdtd.geometry.solids import Scene

Touched = Callable[[Component, Sequence[np.ndarray]], np.ndarray | None]  # by films, as (x, y, z); None for nothing


def _cells_near(creases: Creases, mesh: Mesh, indices: Sequence[np.ndarray]) -> np.ndarray:
    """The (n, 3) indices of those among the ranges that come within reach of the box around a stretch."""
    reaches = REACH * creases.sections.sizes[creases.section]
    owners, squares = np.arange(len(reaches)), np.zeros(len(reaches))
    cells = np.zeros((len(reaches), 3), int)
    for axis, (line, index) in enumerate(zip(mesh.lines, indices, strict=True)):
        lower, upper = line.position(index), line.position(index + 1)
        low, high = np.sort(creases.ends[owners, :, axis], axis=1).T
        left = np.sqrt(np.maximum(0, reaches[owners] ** 2 - squares))
        first = np.searchsorted(upper, low - left)
        counts = np.searchsorted(lower, high + left) - first
        rows = np.repeat(np.arange(len(owners)), counts)
        places = np.arange(len(rows)) + (first + counts - np.cumsum(counts))[rows]
        gaps = np.maximum(0, np.maximum(lower[places] - high[rows], low[rows] - upper[places]))
        owners, squares, cells = owners[rows], squares[rows] + gaps**2, cells[rows]
        cells[:, axis] = index[places]
    return cells


def _pieces(window: Window, chosen: np.ndarray, permittivities: np.ndarray) -> tuple[Pieces, np.ndarray, np.ndarray]:
    """Those of some listed cells, and their places among the window's edges and faces."""
    mesh = window.mesh
    own_edges, own_faces = (np.flatnonzero(chosen[pieces["cell"]]) for pieces in (window.edges, window.faces))
    edges, faces = window.edges[own_edges], window.faces[own_faces]
    tables = np.zeros((3, 3, max(map(len, window.indices))))  # the nodes, and the widths above and below them
    tables[1:] = 1
    for axis, line in enumerate(mesh.lines):
        index = window.indices[axis]
        tables[:, axis, : len(index)] = line.position(index), line.width(index, True), line.width(index - 1, True)

    corners, widths, _ = tables[:, np.arange(3), window.listed.indices[edges["cell"]]]
    ends = corners[:, None] + edges["span"][..., None] * (widths * np.eye(3)[edges["axis"]])[:, None]
    if mesh.dimensions == 2:
        ends[edges["axis"] == 2, :, 2] -= 0.5
    numbers = np.full(len(window.faces) + 1, NONE)
    numbers[own_faces] = np.arange(len(faces))
    around = numbers[edges["faces"]].reshape(-1, 2, 2)[:, :, ::-1]
    for axis in range(2) if mesh.dimensions == 2 else ():  # one face lies both above and below it along z
        own = edges["axis"] == axis
        around[own, 1 - axis] = around[own, 1 - axis].max(axis=1, keepdims=True)

    corners, widths, before = tables[:, np.arange(3), window.listed.indices[faces["cell"]]]
    is_normal = np.eye(3, dtype=bool)[faces["axis"]]
    centers = corners + np.where(is_normal | (np.arange(3) >= mesh.dimensions), 0, widths / 2)
    offsets = np.column_stack([-before[is_normal], widths[is_normal]]) / 2
    widths = np.where(is_normal, (widths + before) / 2, widths)
    on_metal = edges["bodies"] != NONE
    found = Pieces(
        ends,
        on_metal,
        edges["axis"],
        permittivities[own_edges],
        around,
        centers,
        widths,
        offsets,
        faces["axis"],
        faces["area"],
    )
    return found, own_edges, own_faces


def _beside_films(window: Window, touched: Touched, pieces: np.ndarray) -> np.ndarray | None:
    """Whether the middle of each piece's whole edge or face is within a cell of a value that a film touches."""
    from scipy.spatial import KDTree

    count = window.mesh.dimensions
    marks = {field: own for field in Component if (own := touched(field, window.indices[:count])) is not None}
    if not marks:
        return None
    staggered = np.array([[field.is_staggered(axis) and axis < count for axis in range(3)] for field in Component])
    films = np.vstack([np.argwhere(own) + staggered[field] / 2 for field, own in marks.items()])
    half = Half.E if pieces.dtype == window.edges.dtype else Half.H
    middles = window.listed.indices[pieces["cell"]] + staggered[3 * half + pieces["axis"]] / 2
    return np.asarray(KDTree(films).query(middles, p=np.inf, distance_upper_bound=1.25)[0] < np.inf)


class NearCreases:
    """For a `Window` at ranges of indices. That must treat the `cells` as cut. `permittivities` are by material."""

    def __init__(
        self, scene: Scene, mesh: Mesh, indices: Sequence[np.ndarray], permittivities: np.ndarray | None = None
    ) -> None:
        ranges = [np.arange(own[0] - BELOW, own[-1] + ABOVE + 1) for own in indices]
        ends = np.transpose([line.position(own[[0, -1]]) for line, own in zip(mesh.lines, ranges, strict=True)])
        margin = (REACH + INFLUENCE) * max(np.diff(line.nodes).max() for line in mesh.lines)
        self._creases = find_creases(scene, mesh, ends + np.array([[-margin], [margin]]), permittivities)
        self.cells = _cells_near(self._creases, mesh, ranges) if self._creases else np.zeros((0, 3), int)

    def factors(self, window: Window, touched: Touched, permittivities: np.ndarray) -> Factors:
        """For all its pieces, from the edges' permittivities.

        Those beside a film keep their gains, on which the film's own stability rests.
        """
        edges, faces = len(window.edges), len(window.faces)
        found = Factors(np.ones(edges), np.ones(faces), np.full(edges, np.nan))
        if self._creases and len(self.cells):
            chosen = np.zeros(len(window.listed.indices) + 1, bool)
            limits = np.array(window.closed.shape) - 1
            for corner in np.ndindex(*[2] * window.mesh.dimensions, *[1] * (3 - window.mesh.dimensions)):
                chosen[window.listed.numbers[tuple(np.minimum(self.cells - window.origin + corner, limits).T)]] = True
            pieces, own_edges, own_faces = _pieces(window, chosen, permittivities)
            found.edges[own_edges], found.faces[own_faces], found.fields[own_edges] = singular_factors(
                pieces, self._creases
            )
            for pieces_of_half, factors in (window.edges, found.edges), (window.faces, found.faces):
                if (beside := _beside_films(window, touched, pieces_of_half)) is not None:
                    factors[beside] = 1
        return found

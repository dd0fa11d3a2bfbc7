"""Stops the wide differences at conductors and thin models, across which the fields are not smooth.

Along a grid line, the wide difference of E is Yee's difference of a filtered E. The filter is a polynomial in the
second difference, and here that is masked out at the nodes where it would mislead: those that are closed, that touch a
cut cell, or that hold a thin model. H takes the transpose, so the scheme still conserves energy, and a mask can only
lower the filter's norm, so the time step still holds. Beside a flat conductor on the grid the result is an exact
mirror, and nothing crosses a foil.

The engine takes the wide difference everywhere. It is given the change as a sparse list of curl couplings.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from math import comb

import numpy as np

from parfdtd.components import Component, handedness
from parfdtd.discretize.media.high_order.bricks import Brick, brick_numbers
from parfdtd.discretize.media.media_plan import MediaPlan
from parfdtd.discretize.media.metal.conductors import cut_grid
from parfdtd.discretize.raster.fill_fractions import total
from parfdtd.engine.ports import CurlCoupling
from parfdtd.geometry.solids import CONDUCTOR
from parfdtd.parallel.partition import Block

_ALIKE = 1e-9  # open fractions that differ by no more


@cache
def _changes(reach: int) -> np.ndarray:
    """What a mask adds to the difference in one cell, as (mask, node).

    The nodes are the 2 * reach around the cell. Bit n of the mask keeps node n + 1; the outermost two play no part.
    """
    size = 2 * reach
    second = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    yee = np.diff(np.eye(size), axis=0)[reach - 1]
    series = [comb(2 * power, power) / (16**power * (2 * power + 1)) for power in range(reach)]  # of asin(x) / x
    rows = []
    for mask in range(2 ** (size - 2)):
        masked = np.array([0, *(mask >> bit & 1 for bit in range(size - 2)), 0])[:, None] * second
        rows.append(sum(term * yee @ np.linalg.matrix_power(masked, power) for power, term in enumerate(series)))
    changes = np.array(rows) - rows[-1]
    return np.where(abs(changes) > np.finfo(float).eps, changes, 0)


def _kept_nodes(edges: np.ndarray, faces: np.ndarray, thin_edges: np.ndarray, thin_faces: np.ndarray) -> np.ndarray:
    """Where the second difference is sound, along the first axis and without its ends.

    The arguments are E's and H's open fractions, and the shares of their cells that thin models take. A line that runs
    along a flat conductor or a sheet sees the same at every index, and keeps its order.
    """
    own, below, above = edges[1:-1], slice(None, -2), slice(2, None)
    kept = (own > 0) & (abs(faces[below] - own) < _ALIKE) & (abs(faces[1:-1] - own) < _ALIKE)
    for side in below, above:
        kept &= (abs(edges[side] - own) < _ALIKE) | ((edges[side] == 0) & (own == 1))
        kept &= thin_edges[1:-1] < thin_edges[side] + _ALIKE
    return kept & (abs(thin_faces[below] - thin_faces[1:-1]) < _ALIKE)


class _Closure:
    def __init__(self, brick: Brick, block: Block) -> None:
        self._brick = brick
        self._block = block
        media, indices = brick.media, brick.indices(brick.margin)
        grid = cut_grid(media.thin.scene, media.mesh, indices)
        self._openness = {field: np.asarray(grid.openness(field)) for field in media.fields}
        self._thinness = {field: np.zeros(own.shape) for field, own in self._openness.items()}
        self._in_films = {field: media.sheets.touched(field, indices) for field in media.fields if brick.has_films}
        for field in media.fields if brick.has_thin_models else ():
            folded = [line.fold(indices[a], field.is_staggered(a))[0] for a, line in enumerate(media.mesh.lines)]
            if layers := media.thin_layers(field, folded):
                changes = ~media.averagers[field.half].is_vacuum[layers.materials] | field.is_electric
                self._thinness[field].flat[layers.cells] = total(layers.fractions * changes)

    def _along(self, values: np.ndarray, axis: int) -> np.ndarray:
        """With that axis first, and its margin alone."""
        others = [other for other in range(3) if other != axis]
        return np.moveaxis(self._brick.cropped(values, self._brick.margin, others), axis, 0)

    def couplings(self, electric: Component, axis: int) -> Iterator[CurlCoupling]:
        """Of one E, and of the H that it meets along an axis."""
        magnetic, reach = electric.partner(axis), self._brick.media.mesh.reach
        edges, faces = (self._along(self._openness[field], axis) for field in (electric, magnetic))
        thin = (self._along(self._thinness[field], axis) for field in (electric, magnetic))
        kept = _kept_nodes(edges, faces, *thin)
        if (on_edges := self._in_films.get(electric)) is not None:
            kept &= ~self._along(on_edges, axis)[1:-1]
        if (on_faces := self._in_films.get(magnetic)) is not None:
            kept &= ~self._along(on_faces, axis)[:-2] & ~self._along(on_faces, axis)[1:-1]
        if (brick := self._brick).media.wires and brick.has_wires:
            kept &= ~self._along(brick.media.wires.near(electric, brick.indices(brick.margin)), axis)[1:-1]

        # For the cells that have all their nodes within the window.
        count = len(edges) - 2 * reach + 1
        masks = sum(kept[bit : bit + count].astype(int) << bit for bit in range(2 * reach - 2))
        changed = (masks != 2 ** (2 * reach - 2) - 1) & (faces[reach - 1 : reach - 1 + count] > 0)
        first, *across = np.nonzero(changed)
        changes = _changes(reach)[np.asarray(masks)[changed]]
        number, offset = np.nonzero(changes)
        node, cell = first[number] + offset, first[number] + reach - 1
        across = [index[number] for index in across]
        weights = handedness(electric.axis, axis) * changes[number, offset] * (edges[node, *across] > 0)
        yield self._listed(magnetic, electric, axis, [cell, *across], node - cell, weights)
        yield self._listed(electric, magnetic, axis, [node, *across], cell - node, -weights)

    def _listed(
        self,
        field: Component,
        source: Component,
        axis: int,
        places: list[np.ndarray],
        shifts: np.ndarray,
        weights: np.ndarray,
    ) -> CurlCoupling:
        """The terms whose targets are in both the brick and the block. `places` are indexed as `_along` gives."""
        brick, block = self._brick, self._block
        along = places[0] - brick.margin
        own = np.flatnonzero((along >= 0) & (along < len(brick.own[axis])) & (weights != 0))
        cells = np.insert(np.transpose(places[1:]), axis, along, axis=1)[own]
        cells, origins = brick.spread(cells, [block.indices(a) for a in range(3)])
        inverse = brick.media.mesh.lines[axis].inverse_spacings(field.is_staggered(axis))[cells[:, axis]]
        in_block = (cells - block.start).astype(np.int32)
        chosen = own[origins]
        return CurlCoupling(field, source, in_block, axis, shifts[chosen].astype(np.int8), weights[chosen] * inverse)


def curl_couplings(media: MediaPlan, block: Block) -> list[CurlCoupling]:
    """None at order 2. A cell's terms come in the same order on any ranks."""
    mesh, scene = media.mesh, media.thin.scene
    if mesh.reach == 1 or not (CONDUCTOR in scene.filling or media.thin.terms or media.thin.films or media.wires):
        return []
    media = replace(media, axis_order=(0, 1, 2))
    found: list[CurlCoupling] = []
    for number in brick_numbers(media, [block.indices(axis) for axis in range(mesh.dimensions)]):
        brick = Brick(media, number, 2 * mesh.reach)
        has_models = brick.has_thin_models or brick.has_films or brick.has_wires
        if any(brick.varies) and (CONDUCTOR in scene.filling[brick.near] or has_models):
            closure = _Closure(brick, block)
            for field, axis in product(media.fields, range(mesh.dimensions)):
                if field.is_electric and field.axis != axis and brick.varies[axis]:
                    found += [own for own in closure.couplings(field, axis) if len(own.cells)]
    return found

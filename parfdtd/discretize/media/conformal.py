"""Conformal perfect conductors, whose surfaces need not lie on the grid.

As in Dey and Mittra, "A locally conformal finite-difference time-domain (FDTD) algorithm for modeling
three-dimensional perfectly conducting objects", Faraday's law is taken around the open part of each face. E is stored
times the open fraction l of its edge, so its gain is multiplied by l, and H's is divided by the open fraction A of its
face.

Small faces would need a shorter time step. Instead the edges around them are slowed. Split the energy among the corners
of the cells: with k the inverse spacings, a corner whose faces have fractions A is no faster than vacuum if the gain of
its edge between the faces b and c is at most A_b A_c sum(k**2) / sum(A k**2). An edge takes the harmonic mean of this
over its eight corners, so the usual time step is always stable. The price is that a surface seems displaced by up to a
twentieth of a cell to the E normal to it. Above order 2 the bound is raised by the mesh's `headroom`, which removes
most of that.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import product
from typing import cast

import numpy as np

from parfdtd.components import Component, other_axes
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.raster.fill_fractions import Raster, materials_in, total
from parfdtd.engine.piecewise import Piecewise, unravel
from parfdtd.geometry.solids import CONDUCTOR, FOIL, Scene

# Faces that are less open than this are closed.
_LEAST_OPEN = 1e-3


class Conductors:
    def __init__(self, scene: Scene, mesh: Mesh, order: Sequence[int]) -> None:
        self._scene, self._mesh, self._order = scene, mesh, order
        self._offsets = np.array([FOIL / 3 * line.finest for line in mesh.lines])
        self._margins = [int(axis < mesh.dimensions) for axis in order]

    def _materials_at(self, point: np.ndarray) -> np.ndarray:
        return materials_in(self._scene, (point + self._offsets * [[-1], [1]]).T)

    def holds(self, point: np.ndarray) -> bool:
        """Whether a point is in a conductor or on its surface."""
        return CONDUCTOR in self._materials_at(point)

    def stored_part(self, field: int, point: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The stored E over the true one, for (n, 3) edges around a point. The order must be x, y, z."""
        found = (self._scene.materials[number] for number in self._materials_at(point))
        permittivity = max((material.permittivity for material in found if material), default=1.0)
        lowest, highest = cells.min(axis=0), cells.max(axis=0)
        indices = [np.arange(lowest[axis], highest[axis] + 1) for axis in range(self._mesh.dimensions)]
        gains = np.asarray(self.apply({field: 1 / permittivity}, indices)[field])
        return permittivity * gains[tuple((cells - lowest).T)]

    def openness(self, field: int, indices: Sequence[np.ndarray]) -> Piecewise:
        """The open fraction of each edge (E) or face (H), indexed (i, j, k).

        It is sampled a hair to each side, and is closed if either side is.
        """
        ends, flat = [], []
        for axis, line in enumerate(self._mesh.lines):
            index, _ = line.fold(indices[axis], Component(field).is_staggered(axis))
            if Component(field).is_staggered(axis):
                ends.append(line.cell(index, True))
            else:
                ends.append(line.position(index) + self._offsets[axis] * np.array([[-1], [1]]))
                flat.append(axis)
        raster = Raster(self._scene, ends, self._order)
        fraction = (raster.filling != CONDUCTOR).astype(float)[raster.spans.values]
        chosen = np.flatnonzero(raster.may_hold(CONDUCTOR))
        least = np.ones(len(chosen))
        for sides in product((0, 1), repeat=len(flat)) if len(chosen) else ():
            sample = list(ends)
            for axis, side in zip(flat, sides, strict=True):
                sample[axis] = ends[axis][[side, side]]
            if len(flat) == self._mesh.dimensions < 3:  # a point in 1D or 2D is a line along z
                sample = [*sample, *np.zeros((2 - len(flat), 2, 1)), np.array([[0.0], [1.0]])]
            materials, fractions, _ = raster.mixtures(sample, chosen)
            least = np.minimum(least, total(fractions * (materials != CONDUCTOR)))
        fraction[raster.cut_spans[chosen]] = np.where(least > 1 - _LEAST_OPEN, 1, least * (least >= _LEAST_OPEN))
        return raster.spans.holding(fraction).joined()

    def apply(
        self,
        gains: Mapping[int, Piecewise | float],
        indices: Sequence[np.ndarray],
        permeability: Callable[[Component, Sequence[np.ndarray]], Piecewise | float] = lambda *_: 1.0,
    ) -> dict[int, Piecewise]:
        """Changes the gains at the highest frequencies, relative to vacuum's and indexed (i, j, k), at `indices`.

        `permeability` gives an H's where that is below 1, which quickens a face as a small area does.
        """
        wider = [np.arange(index[0] - 1, index[-1] + 2) for index in indices]
        faces = [self.openness(Component.magnetic(axis), wider) for axis in range(3)]
        quick = [area * permeability(Component.magnetic(axis), wider) for axis, area in enumerate(faces)]
        changed = {}
        for number, gain in gains.items():
            field = Component(number)
            if field.is_electric:
                changed[number] = self._slowed(gain * self.openness(field, indices), field.axis, quick, wider)
            else:
                area = faces[field.axis].cropped(self._margins)
                changed[number] = gain / area.holding(np.where(area.values > 0, area.values, np.inf))
        return changed

    def _slowed(self, gain: Piecewise, a: int, faces: Sequence[Piecewise], wider: Sequence[np.ndarray]) -> Piecewise:
        """Limits the gains of the edges along axis `a`. `faces` has one more index at each end."""
        lines = self._mesh.lines
        b, c = other_axes(a)
        present = np.arange(3) < len(lines)
        places = np.argsort(self._order)
        _, rows, width = faces[0].shape
        strides = np.array([rows * width, width, 1])[places] * present  # along x, y and z

        # The least open of the four faces around each edge.
        least_b, least_c = (np.minimum(faces[one], faces[one].delayed(strides[two])) for one, two in ((b, c), (c, b)))
        around = cast(Piecewise, np.minimum(least_b, least_c)).joined().cropped(self._margins)
        gain = gain * (around != 0).joined()
        cells = ((around < 1).joined() & (gain > 0).joined()).nonzero()
        at = np.array(unravel(cells, gain.shape))[places]
        centers = strides @ (at + 1)

        @cache
        def area(normal: int, shift: int) -> np.ndarray:
            return faces[normal].at(centers + shift)

        squares = [lines[axis].finest ** -2 if present[axis] else 0 for axis in range(3)]
        widths = {axis: lines[axis].width(wider[axis], True) for axis in (b, c) if present[axis]}
        inverse, volume = np.zeros(len(cells)), np.zeros(len(cells))
        for end, side_b, side_c in product((0, 1), (0, -1), (0, -1)) if len(cells) else ():
            weight = np.ones(len(cells))
            for axis, side in (b, side_b), (c, side_c):
                if present[axis]:
                    weight = weight * widths[axis][1 + side :][at[axis]]
            area_a = area(a, end * strides[a] + side_b * strides[b] + side_c * strides[c])
            area_b, area_c = area(b, side_c * strides[c]), area(c, side_b * strides[b])
            inverse += weight * (area_a * squares[a] + area_b * squares[b] + area_c * squares[c]) / (area_b * area_c)
            volume += weight
        bounds = self._mesh.headroom * volume * sum(squares) / np.maximum(inverse, 1e-100)
        gain, spans = gain.isolating(cells)
        gain.values[spans] = np.minimum(gain.values[spans], bounds)
        return gain

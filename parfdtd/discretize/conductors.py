"""Perfect conductors whose surfaces need not lie on the grid.

As in Dey and Mittra, "A locally conformal finite-difference time-domain (FDTD) algorithm for modeling
three-dimensional perfectly conducting objects", Faraday's law is taken around the open part of each face. E is stored
times the open fraction l of its edge, so its gain is multiplied by l, and H's is divided by the open fraction A of its
face.

Small faces would need a shorter time step. Instead the edges around them are slowed. Split the energy among the corners
of the cells: with k the inverse spacings, a corner whose faces have fractions A is no faster than vacuum if the gain of
its edge between the faces b and c is at most A_b A_c sum(k**2) / sum(A k**2). An edge takes the harmonic mean of this
over its eight corners, so the usual time step is always stable. The price is that a surface seems displaced by up to a
twentieth of a cell to the E normal to it.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

from parfdtd.discretize.mesh import Mesh
from parfdtd.discretize.painting import Painting, materials_in, total
from parfdtd.discretize.solids import CONDUCTOR, FOIL, Scene
from parfdtd.engine.layout import is_staggered

# Faces that are less open than this are closed.
_LEAST_OPEN = 1e-3


class Conductors:
    def __init__(self, scene: Scene, mesh: Mesh, order: Sequence[int]) -> None:
        self._scene, self._mesh, self._order = scene, mesh, order
        self._offsets = np.array([FOIL / 3 * line.finest for line in mesh.lines])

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
        return permittivity * self.apply({field: 1 / permittivity}, indices)[field][tuple((cells - lowest).T)]

    def openness(self, field: int, indices: Sequence[np.ndarray]) -> np.ndarray:
        """The open fraction of each edge (E) or face (H), along x, y and z.

        It is sampled a hair to each side, and is closed if either side is.
        """
        ends, flat = [], []
        for axis, line in enumerate(self._mesh.lines):
            index, _ = line.fold(indices[axis], is_staggered(field, axis))
            if is_staggered(field, axis):
                ends.append(line.cell(index, True))
            else:
                ends.append(line.position(index) + self._offsets[axis] * np.array([[-1], [1]]))
                flat.append(axis)
        painting = Painting(self._scene, ends, self._order)
        fraction = (painting.filling != CONDUCTOR).astype(float)[painting.solid]
        boxes, least = painting.boxes(), np.ones(len(painting.cut))
        for sides in product((0, 1), repeat=len(flat)):
            sample = boxes.copy()
            for axis, side in zip(flat, sides, strict=True):
                sample[:, axis] = boxes[:, axis, side, None]
            if len(flat) == self._mesh.dimensions:
                sample[:, 2, 1] = 1  # a point in 1D or 2D is a line along z
            materials, fractions, _ = painting.mixtures(sample)
            least = np.minimum(least, total(np.where(materials == CONDUCTOR, 0, fractions)))
        fraction.flat[painting.cut] = np.where(least < _LEAST_OPEN, 0, np.where(least > 1 - _LEAST_OPEN, 1, least))
        return fraction.transpose(np.argsort(self._order))

    def apply(
        self,
        gains: dict[int, np.ndarray | float],
        indices: Sequence[np.ndarray],
        lightness: Callable[[int, Sequence[np.ndarray]], Any] = lambda *_: 1.0,
    ) -> dict[int, np.ndarray]:
        """Changes the gains at the highest frequencies, relative to vacuum's and indexed (i, j, k), at `indices`.

        `lightness` gives an H's permeability where that is below 1, which quickens a face as a small area does.
        """
        wider = [np.arange(index[0] - 1, index[-1] + 2) for index in indices]
        inner = (slice(1, -1),) * len(indices)
        faces = [self.openness(3 + axis, wider) for axis in range(3)]
        quick = [area * lightness(3 + axis, wider) for axis, area in enumerate(faces)]
        changed = {}
        for field, gain in gains.items():
            if field < 3:
                changed[field] = gain * self.openness(field, indices).transpose(self._order)
                self._slow(changed[field].transpose(np.argsort(self._order)), field, quick, wider)
            else:
                area = faces[field - 3][inner].transpose(self._order)
                changed[field] = gain / np.where(area > 0, area, np.inf)
        return changed

    def _slow(self, gain: np.ndarray, a: int, faces: Sequence[np.ndarray], wider: Sequence[np.ndarray]) -> None:
        """Limits, in place, the gains of the edges along axis `a`. `faces` has one more index at each end."""
        lines, b, c = self._mesh.lines, (a + 1) % 3, (a + 2) % 3
        present = np.arange(3) < len(lines)

        def shifted(normal: int, **shifts: int) -> np.ndarray:
            offsets = [1 + shifts.get("abc"[(axis - a) % 3], 0) for axis in range(3)] * present
            return faces[normal][tuple(slice(o, o + n) for o, n in zip(offsets, gain.shape, strict=True))]

        around = np.minimum(np.minimum(shifted(b), shifted(b, c=-1)), np.minimum(shifted(c), shifted(c, b=-1)))
        gain[around == 0] = 0
        at = np.nonzero((around < 1) & (gain > 0))
        squares = [lines[axis].finest ** -2 if present[axis] else 0 for axis in range(3)]
        inverse, volume = np.zeros(len(at[0])), np.zeros(len(at[0]))
        for end, side_b, side_c in product((0, 1), (0, -1), (0, -1)):
            weight = np.ones(len(at[0]))
            for axis, side in (b, side_b), (c, side_c):
                if present[axis]:
                    weight = weight * lines[axis].width(wider[axis], True)[at[axis] + 1 + side]
            area_a = shifted(a, a=end, b=side_b, c=side_c)[at]
            area_b, area_c = shifted(b, c=side_c)[at], shifted(c, b=side_b)[at]
            inverse += weight * (area_a * squares[a] + area_b * squares[b] + area_c * squares[c]) / (area_b * area_c)
            volume += weight
        gain[at] = np.minimum(gain[at], volume * sum(squares) / np.maximum(inverse, 1e-100))

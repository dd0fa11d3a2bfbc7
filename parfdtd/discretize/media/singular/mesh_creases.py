"""The sharp edges of a mesh, and its outline around each, which is found by walking from facet to facet.

Side 3 n + k is that of triangle n which runs from its corner k to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.media.singular.stretches import LEAST_TOTAL, MOST_CORNERS, NARROW, THICK
from parfdtd.geometry.surfaces import Facets

_STEPS = 6  # facets walked each way
_LEAST_TURN = math.radians(19)  # at a side that is examined
_STRAIGHT = math.radians(2.9)
_MOST_TOTAL = math.pi + 1e-3
_WIRE = math.radians(233)  # an outline that turns further within `NARROW` is a wire's
_PRIMES = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64)


class MeshOutlines(NamedTuple):
    """In metres, and otherwise as `static_fields.Outlines`."""

    corners: np.ndarray
    counts: np.ndarray
    rays: np.ndarray
    own: np.ndarray  # the corner from which the walk began
    counts_as_crease: np.ndarray  # whether it is sharp enough, and that corner is the middle one


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


class Surface:
    def __init__(self, facets: Facets) -> None:
        self._triangles, self._windings = facets
        self._normals = facets.normals
        self._opposite, self._is_free = self._joined()

    def _joined(self) -> tuple[np.ndarray, np.ndarray]:
        """Each side's twin, or -1 unless just two facets share it; and whether no other has it."""
        bits = (self._triangles + 0.0).view(np.uint64)
        vertices = ((bits ^ bits >> np.uint64(29)) * _PRIMES).sum(axis=2, dtype=np.uint64)
        vertices = (vertices ^ vertices >> np.uint64(31)) * _PRIMES[0]
        keys = (vertices + np.roll(vertices, -1, axis=1)).ravel()
        order = np.argsort(keys)
        starts = np.flatnonzero(np.diff(keys[order], prepend=~keys[order[:1]]))
        counts = np.diff(starts, append=len(keys))
        one, two = order[starts[counts == 2]], order[starts[counts == 2] + 1]
        opposite, is_free = np.full(len(keys), -1), np.zeros(len(keys), bool)
        opposite[one], opposite[two] = two, one
        is_free[order[starts[counts == 1]]] = True
        return opposite, is_free

    def lines(self, sides: np.ndarray) -> np.ndarray:
        return self._triangles[sides[:, None] // 3, (sides[:, None] + [0, 1]) % 3]

    def _inward(self, sides: np.ndarray) -> np.ndarray:
        """Unit vectors across the sides, into their own facets."""
        return np.cross(self._normals[sides // 3], _unit(np.diff(self.lines(sides), axis=1)[:, 0]))

    def sharp_sides(self) -> np.ndarray:
        """A sheet's free edges and folds, and a body's convex edges. Of twins, it gives the first."""
        sides = np.flatnonzero(self._opposite > np.arange(len(self._opposite)))
        one, two = sides // 3, self._opposite[sides] // 3
        may_turn = np.einsum("ij,ij->i", self._normals[one], self._normals[two]) < math.cos(_LEAST_TURN)
        sides, one, two = sides[may_turn], one[may_turn], two[may_turn]
        first, second = self._inward(sides), self._inward(self._opposite[sides])
        turns = (first * second).sum(axis=1) > -math.cos(_LEAST_TURN)
        is_convex = (self._windings[one] == 0) | ((self._normals[one] * second).sum(axis=1) < 0)
        free = np.flatnonzero(self._is_free & np.repeat(self._windings == 0, 3))
        sides = np.sort(np.append(sides[turns & is_convex & self._normals[two].any(axis=1)], free))
        return sides[self._normals[sides // 3].any(axis=1)]

    def planes(self, sides: np.ndarray) -> np.ndarray:
        """As in `Sections`. The side's own facet lies along the negative real axis, and any other below it."""
        inward, normals = self._inward(sides), self._normals[sides // 3]
        twins = np.where(self._is_free[sides], sides, self._opposite[sides])
        above = ~self._is_free[sides] & ((normals * self._inward(twins)).sum(axis=1) > 0)
        return -inward + 1j * np.where(above[:, None], -normals, normals)

    def _walk(self, sides: np.ndarray, origins: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """(n, step): where each plane's section leaves each facet, from the side's own on. It is NaN past an end."""
        tangents = np.cross(planes.real, planes.imag)
        rows = np.arange(len(sides))
        points = np.empty((len(sides), _STEPS), complex)
        for step in range(_STEPS):
            corners = self._triangles[sides[:, None] // 3, (sides[:, None] + np.arange(3)) % 3] - origins[:, None]
            levels = (corners * tangents[:, None]).sum(axis=2)
            out = np.where((levels[:, 2] > 0) == (levels[:, 1] > 0), 2, 1)  # the side by which it leaves
            tail, head = levels[rows, out], levels[rows, (out + 1) % 3]
            share = tail / np.where(tail == head, np.inf, tail - head)
            place = corners[rows, out] + share[:, None] * (corners[rows, (out + 1) % 3] - corners[rows, out])
            points[:, step] = np.where(sides >= 0, (place * planes).sum(axis=1), np.nan)
            sides = np.where(sides >= 0, self._opposite[sides - sides % 3 + (sides + out) % 3], -1)
        return points

    def outlines(self, sides: np.ndarray, origins: np.ndarray, planes: np.ndarray, sizes: np.ndarray) -> MeshOutlines:
        """Through points on sharp sides. Corners join an outline, nearest first, while it stays convex and open."""
        count = len(sides)
        twins = np.where(self._is_free[sides], sides, self._opposite[sides])
        points = np.stack([self._walk(own, origins, planes) for own in (sides, twins)], axis=1)  # (n, way, step)
        steps = np.diff(points, axis=2, prepend=0)
        steps[:, :, 0] = np.column_stack([-np.ones(count), (self._inward(twins) * planes).sum(axis=1)])
        for step in range(1, _STEPS):  # past a vertex, a facet may add no length
            is_null = abs(steps[:, :, step]) < 1e-9 * sizes[:, None]
            steps[:, :, step] = np.where(is_null, steps[:, :, step - 1], steps[:, :, step])
        points = points[:, :, :-1]
        turns = np.angle(steps[:, :, 1:] * steps[:, :, :-1].conj()) * np.array([[1], [-1]])
        own_turn = math.pi - abs(np.angle(-steps[:, 1, 0]))
        goes_on = np.logical_and.accumulate((abs(points) < THICK * sizes[:, None, None]) & (turns > -_STRAIGHT), axis=2)
        is_corner = goes_on & (turns > _STRAIGHT)

        lengths = np.where(is_corner, np.cumsum(abs(np.diff(points, axis=2, prepend=0)), axis=2), np.inf)
        order = np.argsort(lengths.reshape(count, 2 * (_STEPS - 1)), axis=1)[:, : MOST_CORNERS - 1]
        ranked = np.take_along_axis(np.where(is_corner, turns, np.inf).reshape(count, 2 * (_STEPS - 1)), order, axis=1)
        taken = np.zeros((count, 2 * (_STEPS - 1)), bool)
        np.put_along_axis(taken, order, own_turn[:, None] + np.cumsum(ranked, axis=1) < _MOST_TOTAL, axis=1)
        taken = taken.reshape(is_corner.shape)

        last = (taken * np.arange(1, _STEPS)).max(axis=2)
        rays = np.take_along_axis(steps, last[..., None], axis=2)[..., 0]
        rays /= abs(rays)
        converge = (rays[:, 1] * rays[:, 0].conj()).imag < 0  # by rounding, or by turns too slight to count
        rays[converge] = (middle := rays[converge].sum(axis=1, keepdims=True)) / abs(middle)
        present = np.hstack([taken[:, 0, ::-1], np.ones((count, 1), bool), taken[:, 1]])
        corners = np.where(present, np.hstack([points[:, 0, ::-1], np.zeros((count, 1)), points[:, 1]]), 0)
        corners = np.take_along_axis(corners, np.argsort(~present, axis=1, kind="stable")[:, :MOST_CORNERS], axis=1)
        before, after = np.where(taken, turns, 0).sum(axis=2).T
        chosen = (before + own_turn + after > LEAST_TOTAL) & (abs(before - after) < own_turn + _STRAIGHT)
        chosen &= (
            own_turn + (turns * (lengths < NARROW * sizes[:, None, None])).sum(axis=(1, 2), where=is_corner) < _WIRE
        )
        return MeshOutlines(corners, present.sum(axis=1), rays, taken[:, 0].sum(axis=1), chosen)

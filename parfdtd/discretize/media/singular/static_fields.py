"""The static field around a conductor's edge, or in a gap, as a complex potential in the plane across it.

Points of that plane are complex numbers, in cells. The real part of a potential is constant on each conductor. It is
both the electric potential of the charge there and the vector potential of the current. The imaginary part counts the
electric flux, and is the scalar potential of H.

Each class holds many cross-sections. Its methods take points, and `which` section each belongs to.
"""

from collections.abc import Sequence

import numpy as np

# Boundary elements grow from each corner, as the charge thins out.
_ELEMENTS_ON_RAY = 12
_SHORTEST, _FARTHEST = 1 / 256, 32  # in cells. In a gap, the shortest shrinks with the root of its width
_ALONG_SIDE = np.array([0, 1 / 32, 3 / 16, 1 / 2, 13 / 16, 31 / 32])
_SPLAY = np.exp(1e-6j)  # turns the rays apart, so that a foil's two faces have elements of their own
_CLEAR = 1e-5  # cells from the surface, on which the flux has no one value
_TINY = 1e-300
_AT_ONCE = 2**14  # pairs of a point and an element, so that they stay in the cache


def _log_size(z: np.ndarray) -> np.ndarray:
    return np.log(z.real**2 + z.imag**2 + _TINY) / 2


def _log(z: np.ndarray) -> np.ndarray:
    """Several times as fast as NumPy's."""
    return _log_size(z) + 1j * np.arctan2(z.imag, z.real)


class Outlines:
    """Of convex metal: a ray, some `corners` (section, corner) and another ray, in clockwise order.

    The `rays` (section, 2) are unit directions that leave the first and the last corner.
    """

    def __init__(self, corners: np.ndarray, rays: np.ndarray) -> None:
        self.corners = corners
        self.rays = rays
        sides = np.diff(corners, axis=1)
        self._starts = np.hstack([corners[:, :1], corners])
        self._tangents = np.hstack([-rays[:, :1], sides / abs(sides), rays[:, 1:]])
        endless = np.full((len(corners), 1), np.inf)
        self._lowest = np.hstack([-endless, np.zeros(corners.shape)])
        self._highest = np.hstack([np.zeros_like(endless), abs(sides), endless])

    def _from_sides(self, points: np.ndarray, which: np.ndarray) -> np.ndarray:
        """(side, point): how far along each side, and as the imaginary part how far outside it."""
        return (points - self._starts.T.take(which, axis=1)) * self._tangents.T.conj().take(which, axis=1)

    def _spans(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._lowest.T.take(which, axis=1), self._highest.T.take(which, axis=1)

    def distances(self, points: np.ndarray, which: np.ndarray) -> np.ndarray:
        """From the surface."""
        local = self._from_sides(points, which)
        return abs(local - np.clip(local.real, *self._spans(which))).min(axis=0)

    def blocks(self, starts: np.ndarray, ends: np.ndarray, which: np.ndarray, margin: float) -> np.ndarray:
        """Whether each segment would still meet metal if it were moved by the margin."""
        first, last = (self._from_sides(points, which) for points in (starts, ends))
        crosses = (first.imag * last.imag < 0) & (np.minimum(abs(first.imag), abs(last.imag)) > margin)
        at = first.real + (last.real - first.real) * first.imag / np.where(crosses, first.imag - last.imag, 1)
        lowest, highest = self._spans(which)
        crosses &= (at > lowest + margin) & (at < highest - margin)
        return crosses.any(axis=0) | (np.minimum(first.imag.max(axis=0), last.imag.max(axis=0)) < -margin)

    def reflected(self, points: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points, with those in the metal mirrored in its nearest side, and none on it; and which were in it."""
        heights = self._from_sides(points, which).imag
        height = heights.max(axis=0)
        lifts = np.maximum(abs(height), _CLEAR) - height
        return points + 1j * lifts * self._tangents[which, heights.argmax(axis=0)], height < 0

    def nodes(self, shortest: np.ndarray) -> np.ndarray:
        """(section, node): the ends of boundary elements."""
        corners = self.corners
        lengths = np.geomspace(shortest, _FARTHEST, _ELEMENTS_ON_RAY, axis=1)
        between = corners[:, :-1, None] + np.diff(corners, axis=1)[..., None] * _ALONG_SIDE
        first = corners[:, :1] + self.rays[:, :1] / _SPLAY * lengths[:, ::-1]
        last = corners[:, -1:] + self.rays[:, 1:] * _SPLAY * lengths
        return np.hstack([first, between.reshape(len(corners), -1), corners[:, -1:], last])


class WedgeFields:
    """Around one corner, as in Meixner, "The behavior of electromagnetic fields at edges"."""

    def __init__(self, wedges: Outlines) -> None:
        first, last = wedges.rays.T
        inner = abs(np.angle(first.conj() * last))
        self._tips = wedges.corners[:, 0]
        self._exponents = np.pi / (2 * np.pi - inner)
        self._turns = -(np.exp(0.5j * inner) * first).conj()  # which take the outward bisector to the real axis

    def potentials(self, points: np.ndarray, which: np.ndarray) -> np.ndarray:
        return np.exp(self._exponents[which] * _log((points - self._tips[which]) * self._turns[which]))


class BoundaryElementFields:
    """Around one charged conductor, or between two that have opposite charges.

    The charge is uniform on each element, and makes a conductor's potential the same at the middles of all of them.
    """

    def __init__(self, conductors: Sequence[Outlines]) -> None:
        self._conductors = conductors
        first = conductors[0].corners
        gaps = abs(first[:, :, None] - conductors[-1].corners[:, None]).min(axis=(1, 2))
        shortest = _SHORTEST * (np.sqrt(gaps) if len(conductors) > 1 else np.ones(len(first)))
        self._nodes = [own.nodes(shortest) for own in conductors]
        self._totals = (1, -1)[: len(conductors)]
        charges, self._levels = self._solve()
        self._accumulated = []  # the charge from the first node up to z is offset + slope * z on each element
        for nodes in self._nodes:
            own, charges = np.split(charges, [nodes.shape[1] - 1], axis=1)
            slopes = own / np.diff(nodes, axis=1)
            self._accumulated.append((np.cumsum(own, axis=1) - own - slopes * nodes[:, :-1], slopes))

    def _solve(self) -> list[np.ndarray]:
        """The (section, element) charges, and the (section, conductor) potentials."""
        starts = np.hstack([nodes[:, :-1] for nodes in self._nodes])
        steps = np.hstack([np.diff(nodes, axis=1) for nodes in self._nodes])
        owners = np.repeat(np.eye(len(self._nodes)), [nodes.shape[1] - 1 for nodes in self._nodes], axis=0)
        count = len(owners)
        charges = np.append(np.zeros(count), self._totals)[:, None]
        solutions = np.empty((len(starts), len(charges)))
        for some in _batches(len(starts), count**2):
            start, step = starts[some, None], steps[some, None]
            local = ((start + step / 2).swapaxes(1, 2) - start) / step
            matrix = np.zeros((len(local), len(charges), len(charges)))
            matrix[:, :count, :count] = (local * _log(local) - (local - 1) * _log(local - 1)).real + _log_size(step)
            matrix[:, :count, count:] = -owners
            matrix[:, count:, :count] = owners.T
            solutions[some] = np.linalg.solve(matrix, charges)[..., 0]
        return np.split(solutions, [count], axis=1)

    def potentials(self, points: np.ndarray, which: np.ndarray) -> np.ndarray:
        """They are continued into the metal by reflection."""
        levels = np.full(len(points), np.nan)
        for number, conductor in enumerate(self._conductors):
            points, inside = conductor.reflected(points, which)
            levels[inside] = self._levels[which[inside], number]
        values = np.zeros(len(points), complex)
        for number, nodes in enumerate(self._nodes):
            for some in _batches(len(points), nodes.shape[1]):
                values[some] += self._of_conductor(number, points[some], which[some])
        return np.where(np.isnan(levels), values, 2 * levels - values.conj())

    def _of_conductor(self, number: int, points: np.ndarray, which: np.ndarray) -> np.ndarray:
        """The integral of the charge's logarithm is taken by parts, so that its branch cuts lie on the metal."""
        offsets, slopes = self._accumulated[number]
        spokes = points[:, None] - self._nodes[number][which]
        turns = spokes[:, 1:].conj() * spokes[:, :-1]
        across = 1j * np.arctan2(turns.imag, turns.real) - np.diff(_log_size(spokes), axis=1)
        elements = ((offsets[which] + slopes[which] * points[:, None]) * across).sum(axis=1)
        return elements + self._totals[number] * _log(-spokes[:, -1] * self._conductors[number].rays[which, 1].conj())


def _batches(count: int, size: int) -> list[slice]:
    step = max(1, _AT_ONCE // size)
    return [slice(start, start + step) for start in range(0, count, step)]


def static_fields(conductors: Sequence[Outlines]) -> WedgeFields | BoundaryElementFields:
    is_wedge = len(conductors) == 1 and conductors[0].corners.shape[1] == 1
    return WedgeFields(conductors[0]) if is_wedge else BoundaryElementFields(conductors)

"""A scene's solids in the form that suits questions about their surfaces: convex bodies, and sets of facets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.geometry.freeform.base import Freeform
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.freeform.turned import Turned
from parfdtd.geometry.solids import CENTER, CONSTANT, FREEFORM, LEAST, LINEAR, LOWER, MOST, PART, SENSE, SQUARE
from parfdtd.model.rotation import Pose

_PLATE = 0.25  # the most that a plate's thickness is, over its width
_SKEW = (0.8, 0.6), (-0.6, 0.8)  # two directions across z, along which points are unlikely to line up
_ROUNDING = 1e-9


class Nearest(NamedTuple):
    """For each of some points, the nearest part of a surface."""

    distances: np.ndarray
    normals: np.ndarray  # outward
    heights: np.ndarray  # of the point above the surface's tangent plane


class Convex(NamedTuple):
    """A plain solid, and the motion that takes it to its place. That may include a reflection."""

    solid: np.ndarray
    pose: Pose

    @property
    def box(self) -> np.ndarray:
        """(2, axis), before the motion."""
        return self.solid[LOWER:CENTER].reshape(2, 3)

    @property
    def round_axes(self) -> np.ndarray:
        """Whether it curves along each."""
        return self.solid[SQUARE:LINEAR] != 0

    @property
    def is_cap(self) -> bool:
        return bool(self.solid[LINEAR:CONSTANT].any())

    @property
    def radius(self) -> float:
        return float(np.sqrt(-self.solid[CONSTANT]))

    def covers(self, points: np.ndarray, skins: np.ndarray) -> np.ndarray:
        """Whether each point is within its skin of the body. A negative skin asks for that depth within it."""
        points = self.pose.body(points)
        heights = np.maximum(self.box[0] - points, points - self.box[1])
        if self.round_axes.any():
            square, linear = self.solid[SQUARE:LINEAR], self.solid[LINEAR:CONSTANT]
            offsets = points - self.solid[CENTER:SQUARE]
            values = (offsets * (square * offsets + linear)).sum(axis=1) + self.solid[CONSTANT]
            slopes = np.maximum(np.linalg.norm(2 * square * offsets + linear, axis=1), np.finfo(float).eps)
            heights = np.column_stack([heights[:, ~self.round_axes | self.is_cap], values / slopes])
        return np.linalg.norm(np.maximum(heights, 0), axis=1) + np.minimum(heights.max(axis=1), 0) <= skins

    def chords(self, points: np.ndarray, directions: np.ndarray, skin: float) -> list[list[tuple[float, float]]]:
        """For each line, how far along it the body starts and ends, when it is swollen by a skin."""
        points, directions = self.pose.body(points), directions @ self.pose.matrix
        directions = np.where(abs(directions) < _ROUNDING**2, _ROUNDING**2, directions)
        faces = np.sort((self.box[:, None] + np.reshape([-skin, skin], (2, 1, 1)) - points) / directions, axis=0)
        enters, leaves = faces[0].max(axis=1), faces[1].min(axis=1)
        if self.round_axes.any():
            square, linear = self.solid[SQUARE:LINEAR], self.solid[LINEAR:CONSTANT]
            offsets = points - self.solid[CENTER:SQUARE]
            a = directions**2 @ square
            b = (directions * (2 * square * offsets + linear)).sum(axis=1)
            c = (offsets * (square * offsets + linear)).sum(axis=1) + self.solid[CONSTANT]
            root = np.sqrt(np.where(b * b > 4 * a * c, b * b - 4 * a * c, np.nan))
            enters = np.maximum(enters, (-b - root) / (2 * a) - skin)
            leaves = np.minimum(leaves, (-b + root) / (2 * a) + skin)
        return [[(first, last)] if first < last else [] for first, last in zip(enters, leaves, strict=True)]

    def nearest(self, points: np.ndarray, tangents: np.ndarray) -> Nearest:
        """To points on a path. One that runs off a plate stays on the broad face, and does not turn down the rim."""
        points, tangents = self.pose.body(points), tangents @ self.pose.matrix
        is_round, sizes = self.round_axes, self.box[1] - self.box[0]
        faces = [(axis, end) for axis in np.argsort(sizes, kind="stable") for end in (1, 0) if not is_round[axis]]
        faces = [(axis, end) for axis, end in faces if np.isfinite(self.box[end, axis])]
        normals = [np.tile((2 * end - 1) * np.eye(3)[axis], (len(points), 1)) for axis, end in faces]
        heights = [(2 * end - 1) * (points[:, axis] - self.box[end, axis]) for axis, end in faces]
        if is_round.any():
            spokes = (points - self.solid[CENTER:SQUARE]) * is_round
            lengths = np.linalg.norm(spokes, axis=1, keepdims=True)
            normals.append(np.where(lengths > 0, spokes, np.eye(3)[is_round.argmax()]) / np.where(lengths, lengths, 1))
            heights.append(lengths[:, 0] - self.radius)
        if not heights:
            return Nearest(np.full(len(points), np.inf), np.zeros_like(points), np.zeros(len(points)))
        above = np.array(heights)
        outside = np.maximum(above, 0) ** 2
        distances = np.sqrt(above**2 + outside.sum(axis=0) - outside)
        thickness, width, _ = np.sort(sizes)
        if thickness < _PLATE * width:
            distances += 2 * thickness * abs((np.array(normals) * tangents).sum(axis=2))
        best = np.argmax(distances <= distances.min(axis=0) * (1 + _ROUNDING), axis=0), np.arange(len(points))
        return Nearest(distances[best], np.array(normals)[best] @ self.pose.matrix.T, above[best])


class Facets(NamedTuple):
    triangles: np.ndarray  # (triangle, corner, axis). A shared vertex has the same bits
    windings: np.ndarray  # as `TriangleMesh.triangles` gives them

    @property
    def normals(self) -> np.ndarray:
        normals = np.cross(self.triangles[:, 1] - self.triangles[:, 0], self.triangles[:, 2] - self.triangles[:, 0])
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        return normals / np.where(lengths > 0, lengths, 1)

    def _above(self, points: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of a point and a triangle whose shadows along z may be within a reach."""
        shadows = [[own[..., 0] * x + own[..., 1] * y for x, y in _SKEW] for own in (points, self.triangles)]
        (first, second), (ones, twos) = shadows
        order = np.argsort(first)
        starts = np.searchsorted(first[order], ones.min(axis=1) - reach)
        counts = np.searchsorted(first[order], ones.max(axis=1) + reach) - starts
        triangles = np.repeat(np.arange(len(counts)), counts)
        chosen = order[np.arange(len(triangles)) + (starts + counts - np.cumsum(counts))[triangles]]
        near = second[chosen] >= twos.min(axis=1)[triangles] - reach
        near &= second[chosen] <= twos.max(axis=1)[triangles] + reach
        return chosen[near], triangles[near]

    def covers(self, points: np.ndarray, skins: np.ndarray) -> np.ndarray:
        """As for a convex body. It must hold all the triangles above the points."""
        chosen, numbers = self._above(points, float(abs(skins).max(initial=0)))
        some = Facets(self.triangles[numbers], self.windings[numbers])
        distances, heights = some._distances(points[chosen])
        touches = np.bincount(chosen, distances <= abs(skins[chosen]), len(points)) > 0
        tails = some.triangles - points[chosen, None]
        heads = np.roll(tails, -1, axis=1)
        passes = (tails[..., 1] > 0).astype(int) - (heads[..., 1] > 0)  # each side, by the line along x
        turns = tails[..., 0] * heads[..., 1] - tails[..., 1] * heads[..., 0]
        laps = -(passes * (passes * turns < 0)).sum(axis=1)
        inside = np.bincount(chosen, laps * (laps * heights < 0) * some.windings, len(points)) > 0
        return np.where(touches, skins > 0, inside)

    def _distances(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (..., triangle, axis) points to the triangles, and their heights above those."""
        normals = self.normals
        sides = np.roll(self.triangles, -1, axis=1) - self.triangles
        spokes = points[..., None, :] - self.triangles
        heights = (spokes[..., 0, :] * normals).sum(axis=-1)
        along = (spokes * sides).sum(axis=-1) / np.maximum((sides**2).sum(axis=-1), np.finfo(float).tiny)
        to_sides = np.linalg.norm(spokes - np.clip(along, 0, 1)[..., None] * sides, axis=-1).min(axis=-1)
        is_over = ((spokes * np.cross(normals[:, None], sides)).sum(axis=-1) > 0).all(axis=-1)
        return np.where(is_over, abs(heights), to_sides), heights

    def chords(self, points: np.ndarray, directions: np.ndarray, skin: float) -> list[list[tuple[float, float]]]:
        """As for a convex body. A sheet has just its skin."""
        normals = self.normals
        middles = self.triangles.mean(axis=1)
        radii = ((self.triangles - middles[:, None]) ** 2).sum(axis=2).max(axis=1)
        found = []
        for point, direction in zip(points, directions, strict=True):
            offsets = middles - point
            near = np.flatnonzero(np.einsum("ij,ij->i", offsets, offsets) - (offsets @ direction) ** 2 <= 2 * radii)
            spokes = self.triangles[near] - point
            volumes = np.cross(spokes, np.roll(spokes, -1, axis=1)) @ direction
            slack = _ROUNDING * abs(volumes).sum(axis=1)
            rates = normals[near] @ direction
            hit = ((volumes.min(axis=1) >= -slack) | (volumes.max(axis=1) <= slack)) & (abs(rates) > _ROUNDING)
            distances = (normals[near[hit]] * spokes[hit, 0]).sum(axis=1) / rates[hit]
            found.append(_wound(distances, -np.sign(rates[hit]) * self.windings[near[hit]], skin))
        return found

    def nearest(self, points: np.ndarray, tangents: np.ndarray) -> Nearest:
        """To points on a path. Of facets that are as near, the one most nearly along it is taken."""
        lower, upper = self.triangles.min(axis=1), self.triangles.max(axis=1)
        has_area = self.normals.any(axis=1)
        slack = _ROUNDING * np.ptp(self.triangles)
        found = Nearest(np.empty(len(points)), np.empty_like(points), np.empty(len(points)))
        for n, point in enumerate(points):
            least = np.where(has_area, np.linalg.norm(np.clip(point, lower, upper) - point, axis=1), np.inf)
            most = np.linalg.norm(self.triangles[least.argmin()] - point, axis=1).min()
            some = Facets(self.triangles[near := least <= most + slack], self.windings[near])
            distances, heights = some._distances(point)
            best = np.where(distances <= distances.min() + slack, abs(some.normals @ tangents[n]), np.inf).argmin()
            found.distances[n], found.normals[n], found.heights[n] = distances[best], some.normals[best], heights[best]
        return found


class Upright(Facets):
    """A section of a mesh in a 2D model, drawn out along z. It has no ends there, so it is looked at along y."""

    def covers(self, points: np.ndarray, skins: np.ndarray) -> np.ndarray:
        return Facets(np.roll(self.triangles, 1, axis=2), self.windings).covers(np.roll(points, 1, axis=1), skins)


def _wound(distances: np.ndarray, changes: np.ndarray, skin: float) -> list[tuple[float, float]]:
    """The stretches of a line that are inside. Where it passes between two triangles, both have counted it."""
    chords = [(distance - skin, distance + skin) for distance in distances[changes == 0]]
    winding, start, before = 0, 0.0, (-np.inf, 0)
    for distance, change in sorted(zip(distances[changes != 0], changes[changes != 0], strict=True)):
        if change != before[1] or distance > before[0] + skin:
            start = distance if winding <= 0 else start
            winding += change
            if winding == 0 and change < 0:
                chords.append((start - skin, distance + skin))
        before = distance, change
    return chords


def _upright(facets: Facets, height: float) -> Facets:
    """The section just above z = 0, drawn out to a height each way."""
    above = facets.triangles[:, :, 2] > 0
    cut = above.any(axis=1) & ~above.all(axis=1)
    triangles, above = facets.triangles[cut], above[cut]
    ends = []
    for turn in -1, 1:  # each triangle's sides go down through the plane once, and up once
        rises = ~above & np.roll(above, -turn, axis=1)
        low, high = triangles[rises], np.roll(triangles, -turn, axis=1)[rises]
        ends.append((low + (high - low) * (low[:, 2:] / (low[:, 2:] - high[:, 2:]))) * [1, 1, 0])
    kept = (ends[0] != ends[1]).any(axis=1)
    one, two, up = ends[0][kept], ends[1][kept], np.array([0, 0, height])
    halves = [[one - up, two - up, two + up], [one - up, two + up, one + up]]
    return Facets(np.transpose(halves, (2, 0, 1, 3)).reshape(-1, 3, 3), np.repeat(facets.windings[cut][kept], 2))


def _facets(mesh: TriangleMesh, solid: np.ndarray, dimensions: int, box: np.ndarray) -> Facets:
    center, sense = solid[CENTER:SQUARE], solid[SENSE:LEAST]
    own = np.sort((box - center) * sense, axis=0)
    own[:, dimensions:] = 0
    if dimensions == 2:
        own[:, 1] = -np.inf, np.inf
    facets = Facets(*mesh.triangles(*own))
    if dimensions == 2:
        facets = _upright(facets, float(np.ptp(mesh.corners)))
    kind = Upright if dimensions == 2 else Facets
    return kind((center + sense * facets.triangles)[:, :: int(sense.prod())], facets.windings)


def _unturned(turned: Turned, solid: np.ndarray) -> Convex:
    """Along an axis where the freeform is endless, its ends are those of the row's box."""
    body = turned.solids[int(solid[PART])].copy()
    pose = Pose(solid[SENSE:LEAST, None] * turned.rotation, solid[CENTER:SQUARE])
    ends = solid[LOWER:CENTER].reshape(2, 3) - pose.shift
    for axis in range(3):
        image = pose.image_of(axis)
        if image and solid[LEAST + image[0]] == solid[MOST + image[0]]:
            body[LOWER:CENTER].reshape(2, 3)[:, axis] = np.sort(ends[:, image[0]] * image[1])
    return Convex(body, pose)


def body_of(
    solid: np.ndarray, freeforms: Sequence[Freeform], dimensions: int, box: np.ndarray | None = None
) -> Convex | Facets | None:
    """None for voxels and textures. Of a mesh it holds what meets a (2, axis) box, if that is given."""
    if solid[FREEFORM] < 0:
        return Convex(solid, Pose(np.eye(3), np.zeros(3)))
    freeform = freeforms[int(solid[FREEFORM])]
    if isinstance(freeform, Turned):
        return _unturned(freeform, solid)
    if isinstance(freeform, TriangleMesh):
        return _facets(freeform, solid, dimensions, np.repeat([[-np.inf], [np.inf]], 3, 1) if box is None else box)
    return None

"""Sorts a surface that has no free edge into closed shells, each turned to face outward.

Most patches are shells by themselves. Where bodies share facets, several patches meet at junctions and divide space
into chambers. Those are found by sorting the facets by their angle about each junction.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parfdtd.geometry.freeform.triangles.topology import Edges, Facets, Patches, box_around, components, ends_of

# A shell's facing is taken from the file if three quarters of its facets agree: the mean of their signs is then this.
_MAJORITY = 0.5
# Facets closer than one of these angles, in radians, are taken to coincide: first for exact files, then for rounded.
_COINCIDENT = 1e-10, 1e-5, 1e-3
_FLAT = 1e-9  # of the cones that make up a volume: less is what rounding leaves of none
_SLIVER = 1e-6  # of a hull: what single precision may leave between faces that touch
_BETWEEN_WINDINGS = 0.1  # of a hull: the most that lies between two ways to cut its warped faces into triangles
_APEX = np.sqrt([0.2, 0.3, 1 / 7])  # fractions of a box, where no plane of a design passes


class Shell(NamedTuple):
    facets: np.ndarray
    weights: np.ndarray  # how often each facet counts, and negative where it must be turned over
    volume: float
    facing: int  # as the file has it: 1 for outward, -1 for inward, and 0 if its facets do not agree
    two_sided: bool  # whether it is saved in both windings
    flipped: int  # facets that turn against the rest
    repeated: int  # facets that are saved more often than it needs


class Unresolved(Exception):
    """The surface has no inside that can be told. The argument is a facet at the place."""


class _Sorter:
    def __init__(self, facets: Facets, edges: Edges, patches: Patches) -> None:
        self.facets = facets
        self.edges = edges
        self.patches = patches
        lowest, highest = box_around(facets.points)
        self.volumes = np.bincount(patches.patch, patches.turn * facets.volumes(lowest + _APEX * (highest - lowest)))
        self.ranks = np.argsort(np.argsort(abs(self.volumes), kind="stable")) + 1
        self.sizes = np.bincount(patches.patch)
        self.saved = np.rint(np.bincount(patches.patch, patches.turn * facets.net) / self.sizes).astype(int)
        self.members = np.split(np.argsort(patches.patch, kind="stable"), np.cumsum(self.sizes)[:-1])
        # For each side at a junction: its patch, and whether that runs along the edge from the lower vertex.
        starts, stops = ends_of(facets, edges.crowded)
        self.owner = patches.patch[edges.crowded // 3]
        self.way = np.where(starts < stops, 1, -1) * patches.turn[edges.crowded // 3]

    def shells(self) -> Iterator[Shell]:
        count = self.patches.total
        junction = self.edges.junction
        meetings, meeting = np.unique(junction * count + self.owner, return_inverse=True)
        bordered = np.zeros(count, bool)
        bordered[meetings[np.bincount(meeting, self.way, len(meetings)) != 0] % count] = True
        for patch in np.flatnonzero(~bordered):
            yield self._shell(np.array([patch]), np.ones(1, int))
        sides = np.flatnonzero(bordered[self.owner])
        _, group = components(count + junction.max(initial=0) + 1, self.owner[sides], count + junction[sides])
        for chosen in grouped(sides, group[self.owner[sides]]):
            yield from self._assembly(chosen)

    def _shell(self, patches: np.ndarray, weights: np.ndarray) -> Shell:
        cones = self.volumes[patches] * weights
        volume = abs(cones.sum()) if abs(cones.sum()) > _FLAT * abs(cones).sum() else 0.0
        weights = -weights if cones.sum() < 0 else weights
        facets = np.concatenate([self.members[patch] for patch in patches])
        weights = np.repeat(weights, self.sizes[patches]).astype(np.int8) * self.patches.turn[facets]
        votes = np.sign(self.facets.net[facets] * weights)
        outward, inward = int((votes > 0).sum()), int((votes < 0).sum())
        two_sided = 2 * (outward + inward) < len(facets)
        agreed = not two_sided and abs(outward - inward) >= _MAJORITY * (outward + inward)
        facing = int(np.sign(outward - inward)) * agreed
        repeated = int((self.facets.copies[facets] > abs(weights)).sum())
        return Shell(facets, weights, float(volume), facing, two_sided, min(outward, inward), repeated)

    def _assembly(self, sides: np.ndarray) -> Iterator[Shell]:
        """Of the patches that these sides join. Only the file's own windings can tell of bodies that also cross."""
        patches, owner = np.unique(self.owner[sides], return_inverse=True)
        saved = self.saved[patches] // max(1, np.gcd.reduce(self.saved[patches]))
        junction = np.unique(self.edges.junction[sides], return_inverse=True)[1]
        closed = saved.any() and not np.bincount(junction, saved[owner] * self.way[sides]).any()
        found = (self._chambers(sides, junction, patches, owner, tolerance) for tolerance in _COINCIDENT)
        chambers = next((chambers for chambers in found if chambers is not None), None)
        if chambers is None:
            if not closed or not (shell := self._shell(patches[saved != 0], saved[saved != 0])).volume:
                raise Unresolved(self.edges.crowded[sides[0]] // 3)
            yield shell
            return
        outer = (chambers[0] == 0).astype(int) - (chambers[1] == 0)
        hull = self._shell(patches[outer != 0], outer[outer != 0])
        if closed and self._is_doubled(patches, saved, hull):
            yield hull._replace(facing=0, two_sided=True, flipped=0)
        elif closed and abs(np.sign(saved * outer).sum()) == abs(outer).sum():
            yield self._shell(patches[saved != 0], saved[saved != 0])
        else:
            yield hull
            yield from self._voids(patches, chambers, hull)

    def _is_doubled(self, patches: np.ndarray, saved: np.ndarray, hull: Shell) -> bool:
        """Whether the two windings of one surface are cut into triangles in different ways."""
        every = np.concatenate([self.members[patch] for patch in patches])
        same_vertices = np.isin(self.facets.corners[every], self.facets.corners[hull.facets]).all()
        cancels = abs(self.volumes[patches] @ saved) < _BETWEEN_WINDINGS * hull.volume
        return bool(same_vertices and cancels and saved.all())

    def _voids(self, patches: np.ndarray, chambers: np.ndarray, hull: Shell) -> Iterator[Shell]:
        """The inner chambers that lie behind an even count of facets. A wall between two bodies is saved twice."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import dijkstra

        copies = np.array([self.facets.copies[self.members[patch]].min() for patch in patches])
        crossings = 1 + (copies >= 2 * np.median(self.facets.copies[hull.facets]))
        neighbours, first = np.unique(chambers, axis=1, return_index=True)
        graph = coo_array((crossings[first], tuple(neighbours.astype(np.int32))), (chambers.max() + 1,) * 2)
        hollow = dijkstra(graph, directed=False, indices=0) % 2 == 0
        hollow[chambers[:, (chambers == 0).any(axis=0)]] = False
        faces = np.flatnonzero(hollow[chambers.ravel()])
        for own in grouped(faces, chambers.ravel()[faces]):
            back, patch = np.divmod(own, len(patches))
            shell = self._shell(patches[patch], 2 * back - 1)
            if shell.volume > _SLIVER * hull.volume and shell.facing * hull.facing <= 0:
                yield shell

    def _angles(self, sides: np.ndarray) -> np.ndarray:
        """Of each side's facet about its junction, from a direction in which no facet of a design lies."""
        facet, corner = np.divmod(self.edges.crowded[sides], 3)
        low, high = self.facets.points[np.sort(ends_of(self.facets, self.edges.crowded[sides]), axis=0)].astype(float)
        wing = self.facets.points[self.facets.corners[facet, (corner + 2) % 3]] - low
        axis = (high - low) / np.linalg.norm(high - low, axis=1)[:, None]
        across = np.cross(axis, _APEX)
        return np.arctan2((wing * np.cross(axis, across)).sum(axis=1), (wing * across).sum(axis=1))

    def _chambers(
        self, sides: np.ndarray, junction: np.ndarray, patches: np.ndarray, owner: np.ndarray, tolerance: float
    ) -> np.ndarray | None:
        """The (2, patch) chambers in front and behind, where 0 is the outside. None if the patches cross."""
        angle = self._angles(sides)
        way = self.way[sides]
        count = len(patches)
        order = np.lexsort((angle, junction))
        apart = (np.diff(junction[order]) > 0) | (np.diff(angle[order]) > tolerance)
        # Patches that coincide are parted as if each had swollen, and the larger ones more.
        swelling = way * (np.where(self.volumes[patches] < 0, -1, 1) * self.ranks[patches])[owner]
        order = order[np.lexsort((swelling[order], np.append(0, np.cumsum(apart))))]
        last = np.flatnonzero(np.diff(junction[order], append=-1))
        following = np.roll(order, -1)
        following[last] = order[np.append(0, last[:-1] + 1)]
        # A facet's front looks toward larger angles if it runs along the edge from the lower vertex.
        ahead, behind = owner + count * (way < 0), owner + count * (way > 0)
        _, chamber = components(2 * count, ahead[order], behind[following])
        volumes = np.bincount(chamber, np.append(-self.volumes[patches], self.volumes[patches]))
        if (chamber[:count] == chamber[count:]).any():
            return None
        return ((chamber - volumes.argmin()) % len(volumes)).reshape(2, count)


def grouped(items: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(labels, kind="stable")
    return np.split(items[order], np.flatnonzero(np.diff(labels[order])) + 1) if len(items) else []


def shells_of(facets: Facets, edges: Edges, patches: Patches) -> list[Shell]:
    """Those that have a volume, from the largest down. Raises `Unresolved`."""
    if not patches.turn.all():
        raise Unresolved(np.argmin(abs(patches.turn)))
    shells = _Sorter(facets, edges, patches).shells()
    return sorted((shell for shell in shells if shell.volume), key=lambda shell: -shell.volume)

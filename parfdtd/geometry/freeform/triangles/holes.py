"""Finds the holes in a surface, and caps those that have one reading."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parfdtd.geometry.freeform.triangles.topology import Edges, Facets, Patches, ends_of, joined, merged, normals

SMALL = 0.05  # of a patch's area. A flat cap on such a hole takes 0.7% of a sphere's volume
_LEVEL = 1e-3  # radians, and of a hole's width: how flat it is if it is a part of a flat face
_MOST_SIDES = 200_000  # a surface with more free sides has fallen apart, and is not searched


class Hole(NamedTuple):
    patch: int
    sides: np.ndarray  # in order around it, in the sense of its patch's facets once those agree
    vertices: np.ndarray  # where they start
    area: np.ndarray  # the vector area of any cap, which faces as the patch does


def _cycles(starts: list[int], stops: list[int]) -> Iterator[list[int]]:
    """Of arrows between nodes: closed paths that meet no node twice. The arrows that lead nowhere are left out."""
    leaving = defaultdict(list)
    for arrow, start in enumerate(starts):
        leaving[start].append(arrow)
    for node in starts:
        path: list[int] = []
        reached = {node: 0}  # the length of the path up to each node on it
        while leaving[node] or path:
            if not leaving[node]:
                del reached[node]
                node = starts[path.pop()]
                continue
            path.append(leaving[node].pop())
            node = stops[path[-1]]
            if node in reached:
                cycle = path[reached[node] :]
                del path[reached[node] :]
                for arrow in cycle[1:]:
                    del reached[starts[arrow]]
                yield cycle
            else:
                reached[node] = len(path)


def small_holes(facets: Facets, edges: Edges, patches: Patches) -> list[list[Hole]]:
    """For each patch that has no other free edges: its holes that are small, or are a part of a flat face."""
    sizes = np.bincount(patches.patch)
    patch = patches.patch[edges.free // 3]
    turn = patches.turn[edges.free // 3]
    chosen = (turn != 0) & (sizes[patch] > 2)
    free, patch, turn = edges.free[chosen], patch[chosen], turn[chosen]
    if not 0 < len(free) <= _MOST_SIDES:
        return []
    ends = np.array(ends_of(facets, free))
    starts, stops = np.where(turn > 0, ends, ends[::-1])
    first_node = patch.astype(np.int64) * len(facets.points)
    areas = np.bincount(patches.patch, facets.areas())
    beside = normals(facets.positions(free // 3)) * turn[:, None]
    found = defaultdict(list)
    for cycle in _cycles((first_node + starts).tolist(), (first_node + stops).tolist()):
        points = facets.points[starts[cycle]] - facets.points[starts[cycle[0]]].astype(float)
        hole = Hole(patch[cycle[0]], free[cycle], starts[cycle], np.cross(points[1:], points[:-1]).sum(axis=0) / 2)
        if _is_small(points, hole.area, SMALL * areas[hole.patch]) or _is_in_a_face(points, hole.area, beside[cycle]):
            found[hole.patch].append(hole)
    counts = np.bincount(patch)
    return [holes for own, holes in found.items() if sum(len(hole.sides) for hole in holes) == counts[own]]


def _is_small(points: np.ndarray, area: np.ndarray, limit: float) -> bool:
    """The vector area is the least that a cap can have, and is far less for a border that winds to and fro."""
    if np.linalg.norm(area) > limit:
        return False
    if np.linalg.norm(np.cross(points[1:], points[:-1]), axis=1).sum() / 2 <= limit:
        return True
    cap = points[np.array(_cap(points, list(range(len(points))), set()))]
    return bool(np.linalg.norm(normals(cap), axis=1).sum() / 2 <= limit)


def _is_in_a_face(points: np.ndarray, area: np.ndarray, beside: np.ndarray) -> bool:
    """Whether a hole is flat, and its cap would carry on one of the facets beside it, whose normals are given."""
    normal = area / max(float(np.linalg.norm(area)), 1)
    is_flat = np.ptp(points @ normal) <= _LEVEL * np.ptp(points, axis=0).max()
    return bool(is_flat and (beside @ normal > np.cos(_LEVEL) * np.linalg.norm(beside, axis=1)).any())


def _cap(points: np.ndarray, vertices: list[int], taken: set[tuple[int, int]]) -> list[tuple[int, int, int]]:
    """Cuts off the corner with the shortest diagonal until none is left, which also zips up a crack.

    A diagonal that is among the edges already `taken` comes last.
    """
    count = len(vertices)
    before = [(n - 1) % count for n in range(count)]
    after = [(n + 1) % count for n in range(count)]

    def ear(n: int) -> tuple[bool, float, int, int, int]:
        one, two = vertices[before[n]], vertices[after[n]]
        length = float(np.linalg.norm(points[one].astype(float) - points[two]))
        return (one, two) in taken or (two, one) in taken, length, n, before[n], after[n]

    ears = sorted(map(ear, range(count)))
    cap: list[tuple[int, int, int]] = []
    while len(cap) < count - 2:
        *_, n, one, two = heapq.heappop(ears)
        if (before[n], after[n]) == (one, two):
            cap.append((vertices[two], vertices[n], vertices[one]))
            taken.add((vertices[one], vertices[two]))
            after[one], before[two], before[n] = two, one, -1
            heapq.heappush(ears, ear(one))
            heapq.heappush(ears, ear(two))
    return cap


def capped(facets: Facets, patches: Patches, holes: list[Hole]) -> Facets:
    """Each cap counts as saved the way that most of its patch is."""
    on_rim = np.zeros(len(facets.points), bool)
    on_rim[np.concatenate([hole.vertices for hole in holes])] = True
    starts, stops = facets.corners.ravel(), facets.corners[:, [1, 2, 0]].ravel()
    across = on_rim[starts] & on_rim[stops]
    taken = set(zip(starts[across].tolist(), stops[across].tolist(), strict=True))
    caps = [_cap(facets.points, hole.vertices.tolist(), taken) for hole in holes]
    beside = np.repeat([hole.sides[0] // 3 for hole in holes], [len(cap) for cap in caps])
    sense = np.where(np.bincount(patches.patch, patches.turn * facets.net) < 0, -1, 1)[patches.patch[beside]]
    added = facets.only(beside)._replace(
        corners=np.concatenate(caps).astype(np.int32),
        origin=np.full(len(beside), -1, np.int32),
        net=(sense * abs(facets.net[beside])).astype(np.int32),
    )
    return merged(joined([facets, added]))

"""Sorts a file's triangles into closed surfaces that face out of their solid, and sheets, or refuses them.

The solid is where the closed surfaces' winding number is positive. Errors do not name the file.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from parfdtd.errors import InputError
from parfdtd.geometry.freeform.triangles.holes import SMALL, small_holes
from parfdtd.geometry.freeform.triangles.mending import Mender, Reading, counted, open_facets
from parfdtd.geometry.freeform.triangles.nesting import CLEARANCE, Nesting, nest, windings
from parfdtd.geometry.freeform.triangles.sheets import doubled, facing, feet
from parfdtd.geometry.freeform.triangles.shells import Shell, Unresolved, grouped, shells_of
from parfdtd.geometry.freeform.triangles.topology import (
    Edges,
    Facets,
    Patches,
    box_around,
    components,
    edges_of,
    ends_of,
    indexed,
    joined,
    normals,
    patches_of,
)
from parfdtd.readers.meshes import formats, stl

_FEWEST_FACES = 4  # of a body
_MOST_SAMPLED = 2**14  # facets, for a shell's area
_OR_A_SKIN = "or, if it is a skin, give it layers and no material"
_NO_AREA = "its triangles have no area; export it again"


class Repaired(NamedTuple):
    """What to make of a file's triangles as they are read."""

    corners: np.ndarray  # (2, axis): of the box around the solid
    quantum: float  # positions are rounded to whole multiples of this
    weights: np.ndarray  # how often each triangle of the file counts, and negative where it must be turned over
    added: np.ndarray  # (corner, axis, triangle): those that replace the ones along seams, in quanta
    windings: np.ndarray  # of the file's triangles, then of those added: 1 for a body's facet, and 0 for a sheet's
    has_sheets: bool
    warnings: tuple[str, ...]  # what was done, each to follow the name of the object
    notes: tuple[str, ...]  # likewise, of what is no fault
    part_boxes: np.ndarray  # (part, 2, axis), in quanta: of those that share no vertex. A "solid" lists none
    part_areas: np.ndarray  # in squared quanta, with both sides of a sheet
    area: float  # of a "solid", in squared quanta
    volume: float

    def read(self, path: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A part at a time, as (corner, axis, triangle) in quanta, with their windings."""
        first = 0
        for part in formats.read(path, self.quantum):
            own = slice(first, first + part.shape[2])
            yield _weighted(part, self.weights[own]), np.repeat(self.windings[own], np.abs(self.weights[own]))
            first += part.shape[2]
        yield self.added, self.windings[first:]


def _weighted(triangles: np.ndarray, weights: np.ndarray) -> np.ndarray:
    if (weights == 1).all():
        return triangles
    return np.repeat(np.where(weights < 0, triangles[::-1], triangles), abs(weights).astype(int), axis=2)


def _measure(path: str) -> tuple[int, float]:
    """The count of triangles, and the quantum at which the largest coordinate takes 30 bits."""
    count = 0
    largest = 0.0
    for part in formats.as_saved(path):
        if not np.isfinite(part).all():
            raise InputError(stl.MALFORMED)
        count += part.shape[2]
        largest = max(largest, float(abs(part).max()))
    if not largest:
        raise InputError("it holds no triangles; export it again")
    return count, 2.0 ** (int(np.frexp(largest)[1]) - 30)


def _extents(facets: Facets, patches: Patches) -> np.ndarray:
    """Of each patch, along the axis where it is greatest."""
    order = np.argsort(patches.patch, kind="stable")
    firsts = 3 * np.searchsorted(patches.patch[order], np.arange(patches.total))
    points = facets.points[facets.corners[order].ravel()]
    return (np.maximum.reduceat(points, firsts).astype(float) - np.minimum.reduceat(points, firsts)).max(axis=1)


def _slivers(facets: Facets, patches: Patches) -> np.ndarray:
    """Whether each patch is no wider than rounding."""
    return 2 * np.bincount(patches.patch, facets.areas()) <= CLEARANCE * _extents(facets, patches)


def _peel(facets: Facets, edges: Edges) -> tuple[np.ndarray, Edges, Patches]:
    """Takes away the patches that have a free edge, and so bound nothing.

    Returns whether each facet is left, and how those that are left join.
    """
    left = np.ones(len(facets.corners), bool)
    patches = patches_of(facets, edges)
    while len(edges.free):
        left[left] = ~open_facets(edges, patches)
        edges = edges_of(rest := facets.only(left))
        patches = patches_of(rest, edges)
    return left, edges, patches


class _Repair:
    def __init__(self, mender: Mender) -> None:
        self.facets = mender.facets
        self.edges = mender.edges
        self.reading = mender.reading
        self.rounding = mender.rounding
        self._at = mender.at
        self.done = mender.done  # repairs that have one reading
        self.guesses: list[str] = []
        self.notes: list[str] = []

    def _refuse_holes(self, facets: Facets) -> NoReturn:
        free = edges_of(facets).free
        if not len(free):
            raise InputError(f"its triangles enclose no volume; export it again as a solid, {_OR_A_SKIN}")
        raise InputError(
            f"its surface is not closed, so it has no inside: {len(free):,} edges border a hole, one of them at"
            f" {self._at(ends_of(facets, free)[0][0])}; repair the mesh, {_OR_A_SKIN}"
        )

    def _describe(self, bodies: Facets, shells: list[Shell], nesting: Nesting) -> None:
        counts = {
            ("shell", "saved in both windings read once"): sum(
                shell.two_sided and not inserted for shell, inserted in zip(shells, nesting.inserted, strict=True)
            ),
            ("repeated facet", "read once"): sum(shell.repeated for shell in shells if not shell.two_sided),
            ("flipped facet", "turned over"): sum(shell.flipped for shell in shells),
            # A file that is inside out as a whole only follows the other convention.
            ("inside-out shell", "turned over"): nesting.inverted.sum()
            * (nesting.inverted != (nesting.signs > 0)).any(),
        }
        self.done += [f"{counted(int(count), noun)} {verb}" for (noun, verb), count in counts.items() if count]
        for chosen, reading in [
            (
                nesting.guessed,
                "whose windings do not tell a cavity from a body, read as hollow; if it is solid, remove it",
            ),
            (nesting.buried, "facing the same way, read as solid; if it is a cavity, reverse its facets"),
        ]:
            if chosen.any():
                vertex = bodies.corners[shells[chosen.argmax()].facets[0], 0]
                self.guesses.append(
                    f"has {counted(int(chosen.sum()), 'shell')} within another, one at {self._at(vertex)}, {reading}"
                )

    def _bodies(self) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The facets' weights in closed shells; which are in none and not within one; and a test of that for any."""
        closed, edges, patches = _peel(self.facets, self.edges)
        bodies = self.facets if closed.all() else self.facets.only(closed)
        try:
            shells = shells_of(bodies, edges, patches) if patches.total else []
        except Unresolved as error:
            tangle = (
                "its facets cross or join so that inside cannot be told from outside, near"
                f" {self._at(bodies.corners[error.args[0], 0])}"
            )
            if self.reading == "solid":
                raise InputError(f"{tangle}; unite its bodies and export it again") from None
            self.notes.append(f"is read as a hollow conductor, since {tangle}")
            shells = []
        del edges, patches
        if self.reading == "conductor":
            shells = [shell for shell in shells if not _is_flat(bodies, shell)]
        weights = np.zeros(len(self.facets.corners), np.int8)
        if not shells:
            return weights, weights == 0, lambda chosen: np.zeros(len(chosen), bool)
        nesting = nest(bodies, shells)
        self._describe(bodies, shells, nesting)
        numbers = np.flatnonzero(closed)
        for shell, sign in zip(shells, nesting.signs * ~nesting.inserted, strict=True):
            weights[numbers[shell.facets]] += sign * shell.weights

        def is_buried(chosen: np.ndarray) -> np.ndarray:
            triangles = self.facets.positions(chosen)
            normal = normals(triangles)
            normal *= CLEARANCE / np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), 1)
            probes = triangles.mean(axis=1) + np.array([normal, -normal])
            inside = windings(bodies, shells, probes.reshape(-1, 3)) @ nesting.signs.astype(int) > 0
            return inside.reshape(2, -1).any(axis=0)

        stray = ~closed
        if len(unused := np.flatnonzero(closed & (weights == 0))):
            stray[unused] = ~is_buried(unused)
        return weights, stray, is_buried

    def _leave_out(self, stray: np.ndarray, is_buried: Callable[[np.ndarray], np.ndarray]) -> None:
        """Facets that bound no solid, unless they may be a body with a hole, or one that has come apart."""
        strays = self.facets.only(stray)
        edges = edges_of(strays)
        patches = patches_of(strays, edges)
        areas = self.facets.areas()
        doubtful = open_facets(edges, patches) & ~_slivers(strays, patches)[patches.patch]
        if areas[stray][doubtful].sum() > SMALL * areas[~stray].sum():
            chosen = np.flatnonzero(doubtful)
            outside = set(patches.patch[chosen[~is_buried(np.flatnonzero(stray)[chosen])]])
            for own in grouped(chosen, patches.patch[chosen]):
                triangles = strays.positions(own)
                normal = normals(triangles[[areas[stray][own].argmax()]])[0]
                is_flat = np.ptp(triangles @ normal) <= self.rounding[-1] * np.linalg.norm(normal)
                if not is_flat or (len(outside) >= _FEWEST_FACES and patches.patch[own[0]] in outside):
                    self._refuse_holes(strays.only(own))
        self.guesses.append(
            f"has {counted(len(strays.corners), 'stray facet')} around no volume, one at"
            f" {self._at(strays.corners[0, 0])}, and is read without; give a fin or a foil a thickness"
        )

    def _sheets(self, chosen: np.ndarray) -> np.ndarray:
        """The weights of some facets as sheets, which are 0 for slivers that are joined to nothing."""
        sheets = self.facets.only(chosen)
        edges = self.edges if chosen.all() else edges_of(sheets)
        patches = patches_of(sheets, edges)
        lone = _slivers(sheets, patches)
        lone[patches.patch[edges.crowded // 3]] = False
        weights = facing(sheets, patches) * ~lone[patches.patch]
        self.done += [f"{counted(int(lone.sum()), 'sliver')} left out"] * bool(lone.any())
        if self.reading == "surface":
            if (facet := doubled(sheets, edges, self.rounding[-1])) is not None:
                raise InputError(
                    f"its facets lie on one another near {self._at(sheets.corners[facet, 0])}, so its layers would"
                    " count twice; export one side of the surface alone"
                )
            flipped = int((weights * sheets.net < 0).sum())
            self.done += [f"{counted(flipped, 'flipped facet')} turned over"] * bool(flipped)
        elif weights.any():
            self.notes.append(
                f"has {counted(int((weights != 0).sum()), 'facet')} around no volume, in"
                f" {counted(int((~lone).sum()), 'piece')}, read as foil of no thickness"
            )
        holes = [hole for own in small_holes(sheets, edges, patches) for hole in own if not lone[hole.patch]]
        if holes:
            least = min(holes, key=lambda hole: np.linalg.norm(hole.area))
            self.guesses.append(
                f"is closed but for {counted(len(holes), 'opening')}, the smallest at {self._at(least.vertices[0])},"
                " and is read as a hollow shell that waves enter there; if that is a fault, fill it in the file"
            )
        return weights

    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """And the windings, of `facets` as they are afterward."""
        count = len(self.facets.corners)
        if not count:
            raise InputError(_NO_AREA)
        if self.reading == "surface":
            return self._sheets(np.ones(count, bool)), np.zeros(count, np.int8)
        weights, stray, is_buried = self._bodies()
        if self.reading == "solid":
            if not weights.any():
                self._refuse_holes(self.facets)
            if stray.any():
                self._leave_out(stray, is_buried)
            return weights, np.ones(count, np.int8)
        if stray.any():
            weights[stray] = self._sheets(stray)
            free = self.edges.free[weights[self.edges.free // 3] != 0]
            self.facets = joined([self.facets, feet(self.facets, free, self.rounding)])
        added = 0, len(self.facets.corners) - count
        return np.pad(weights, added, constant_values=1), np.pad(~stray, added).astype(np.int8)


def _is_flat(facets: Facets, shell: Shell) -> bool:
    """Whether a shell is no thicker than rounding, as are the two sides of a foil."""
    sample = shell.facets[:: 1 + len(shell.facets) // _MOST_SAMPLED]
    return shell.volume <= CLEARANCE / 2 * facets.only(sample).areas().mean() * len(shell.facets)


def _separate_parts(facets: Facets, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """See `Repaired`. `sides` is how many each facet has in the open."""
    if not len(sides):
        return np.zeros((0, 2, 3)), np.zeros(0)
    one, two, three = facets.corners.T
    _, labels = components(len(facets.points), np.append(one, one), np.append(two, three))
    order = np.argsort(labels, kind="stable")
    firsts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    boxes = np.stack([extreme.reduceat(facets.points[order], firsts) for extreme in (np.minimum, np.maximum)], axis=1)
    areas = np.bincount(labels[one], facets.areas() * sides, len(firsts))
    return boxes[areas > 0].astype(float), areas[areas > 0]


def repair(path: str, reading: Reading = "solid") -> Repaired:
    count, quantum = _measure(path)
    mender = Mender(indexed(formats.read(path, quantum)), quantum, reading)
    mender.close()
    work = _Repair(mender)
    own, own_windings = work.weights()
    if not own.any():
        raise InputError(_NO_AREA)
    facets = work.facets
    weights = np.zeros(count, np.int8)
    saved = facets.origin >= 0
    weights[facets.origin[saved]] = own[saved]
    windings = np.zeros(count, np.int8)
    windings[facets.origin[saved]] = (own_windings * (own != 0))[saved]
    windings = np.append(windings, np.repeat(own_windings[~saved], np.abs(own[~saved])))
    added = _weighted(facets.points[facets.corners[~saved]].transpose(1, 2, 0), own[~saved])
    used = np.zeros(len(facets.points), bool)
    used[facets.corners.compress(own != 0, axis=0)] = True
    corners = box_around(facets.points.compress(used, axis=0)) * quantum
    done = [f"has a faulty mesh, which is repaired: {', '.join(work.done)}; check its picture"] * bool(work.done)
    judged = (own != 0) & (reading != "solid")
    return Repaired(
        corners,
        quantum,
        weights,
        added,
        windings,
        not own_windings[own != 0].all(),
        (*done, *work.guesses),
        tuple(work.notes),
        *_separate_parts(facets.only(judged), 2 - own_windings[judged]),
        float((facets.areas() * abs(own)).sum()) if reading == "solid" else 0.0,
        abs(float((facets.volumes(facets.points[0]) * own).sum())) if reading == "solid" else 0.0,
    )

"""Makes an STL file's triangles a closed surface that faces out of its solid, or refuses them.

The solid is then where the surface's winding number is positive. Errors do not name the file.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple, NoReturn

import numpy as np

from parfdtd.errors import InputError
from parfdtd.geometry.freeform.triangles.nesting import CLEARANCE, Nesting, nest, windings
from parfdtd.geometry.freeform.triangles.shells import Shell, Unresolved, shells_of
from parfdtd.geometry.freeform.triangles.topology import (
    Edges,
    Facets,
    Patches,
    edges_of,
    ends_of,
    indexed,
    joined,
    normals,
    patches_of,
)
from parfdtd.geometry.freeform.triangles.welding import split_t_junctions, weld
from parfdtd.readers import stl

# The widest seams to close, in quanta: first what single precision leaves, then what six digits of text leave.
_SEAMS = 2.0**9, 2.0**14
_WIDEST_SEAM = 1e-3  # of the surface's extent, which matters for a small part far from the origin

# A solid must be closed. A conductor keeps what encloses nothing as sheets, and a surface is all sheets.
Reading = Literal["solid", "conductor", "surface"]


class Repaired(NamedTuple):
    """What to make of a file's triangles as they are read."""

    corners: np.ndarray  # (2, axis): of the box around the solid
    quantum: float  # positions are rounded to whole multiples of this
    weights: np.ndarray  # how often each triangle of the file counts, and negative where it must be turned over
    added: np.ndarray  # (corner, axis, triangle): those that replace the ones along seams, in quanta
    windings: np.ndarray  # of the file's triangles, then of those added: 1 for a body's facet, and 0 for a sheet's
    has_sheets: bool
    warnings: tuple[str, ...]  # what was done, each to follow the name of the object

    def read(self, path: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A part at a time, as (corner, axis, triangle) in quanta, with their windings."""
        first = 0
        for part in stl.read(path, self.quantum):
            own = slice(first, first + part.shape[2])
            yield _weighted(part, self.weights[own]), np.repeat(self.windings[own], abs(self.weights[own]))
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
    for part in stl.as_saved(path):
        if not np.isfinite(part).all():
            raise InputError(stl.MALFORMED)
        count += part.shape[2]
        largest = max(largest, float(abs(part).max()))
    if not largest:
        raise InputError("it holds no triangles; export it again")
    return count, 2.0 ** (int(np.frexp(largest)[1]) - 30)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)


def _is_sliver(patch: Facets) -> bool:
    triangles = patch.positions(slice(None))
    return np.linalg.norm(normals(triangles), axis=1).sum() <= CLEARANCE * np.ptp(triangles, axis=(0, 1)).max()


class _Repair:
    def __init__(self, facets: Facets, quantum: float, reading: Reading) -> None:
        self.facets = facets
        self.reading = reading
        self.quantum = quantum
        self.done: list[str] = []  # repairs that have one reading
        self.guesses: list[str] = []

    def _at(self, vertex: int) -> str:
        position = ", ".join(f"{value:.6g}" for value in self.facets.points[vertex] * self.quantum)
        return f"({position}) in the file's units"

    def _refuse_holes(self, facets: Facets) -> NoReturn:
        free = edges_of(facets).free
        if not len(free):
            raise InputError("its triangles enclose no volume; export it again as a solid")
        raise InputError(
            f"its surface is not closed, so it has no inside: {len(free):,} edges border a hole, one of them at"
            f" {self._at(ends_of(facets, free)[0][0])}; repair the mesh"
        )

    def _close_seams(self) -> Edges:
        edges = edges_of(self.facets)
        welds = cuts = 0
        extent = np.ptp(self.facets.points.astype(float), axis=0).max()
        for seam in _SEAMS:
            if len(edges.free):
                tolerance = min(seam, _WIDEST_SEAM * extent)
                self.facets, moved = weld(self.facets, tolerance)
                self.facets, split = split_t_junctions(self.facets, tolerance)
                edges = edges_of(self.facets)
                welds += moved
                cuts += split
        self.done += [f"{_count(welds, 'gap')} from rounding closed"] * bool(welds)
        self.done += [f"{_count(cuts, 'T-junction')} joined"] * bool(cuts)
        return edges

    def _peel(self, edges: Edges) -> tuple[Edges, Patches, list[Facets]]:
        """Takes away the patches that have a free edge, and so bound nothing. Returns them last."""
        strays = []
        while len(edges.free):
            patch = patches_of(self.facets, edges).patch
            is_open = np.isin(patch, patch[edges.free // 3])
            if is_open.all() and self.reading == "solid":
                self._refuse_holes(self.facets)
            chosen = np.flatnonzero(is_open)[np.argsort(patch[is_open], kind="stable")]
            strays += [self.facets.only(own) for own in np.split(chosen, np.flatnonzero(np.diff(patch[chosen])) + 1)]
            self.facets = self.facets.only(~is_open)
            edges = edges_of(self.facets)
        return edges, patches_of(self.facets, edges), strays

    def _judge_strays(self, strays: list[Facets], shells: list[Shell], signs: np.ndarray) -> None:
        """A flat one in the solid has no effect. Any other may be a body with a hole, unless it has two sides."""
        probes, owners = [], []
        for number, stray in enumerate(strays):
            triangles = stray.positions(slice(None))
            sizes = np.linalg.norm(outward := normals(triangles), axis=1)
            if _is_sliver(stray) or not stray.net.any():
                continue
            normal = outward[sizes.argmax()] / sizes.max()
            if np.ptp(triangles @ normal) > _SEAMS[-1]:
                self._refuse_holes(stray)
            probes.append(triangles.mean(axis=1)[:, None] + np.outer([-CLEARANCE, CLEARANCE], normal))
            owners += [number] * len(triangles)
        if probes:
            inside = windings(self.facets, shells, np.concatenate(probes).reshape(-1, 3)) @ signs.astype(int) > 0
            for probe in np.flatnonzero(~inside.reshape(-1, 2).any(axis=1)):
                self._refuse_holes(strays[owners[probe]])
        self.guesses.append(
            f"has {_count(sum(len(stray.corners) for stray in strays), 'stray facet')} around no volume, one at"
            f" {self._at(strays[0].corners[0, 0])}, and is read without; give a fin or a foil a thickness"
        )

    def _describe(self, shells: list[Shell], nesting: Nesting) -> None:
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
        self.done += [f"{_count(int(count), noun)} {verb}" for (noun, verb), count in counts.items() if count]
        for chosen, reading in [
            (
                nesting.guessed,
                "whose windings do not tell a cavity from a body, read as hollow; if it is solid, remove it",
            ),
            (nesting.buried, "facing the same way, read as solid; if it is a cavity, reverse its facets"),
        ]:
            if chosen.any():
                vertex = self.facets.corners[shells[chosen.argmax()].facets[0], 0]
                self.guesses.append(
                    f"has {_count(int(chosen.sum()), 'shell')} within another, one at {self._at(vertex)}, {reading}"
                )

    def _orient(self, sheets: Facets) -> np.ndarray:
        """Weights by which the facets of each patch agree, and face as most of them do in the file."""
        _, patch, turn = patches_of(sheets, edges_of(sheets))
        saved = np.where(sheets.net < 0, -1, 1)
        votes = np.bincount(patch, turn * np.sign(sheets.net))
        weights = np.where(turn == 0, saved, turn * np.where(votes < 0, -1, 1)[patch]).astype(np.int8)
        if self.reading == "surface" and (flipped := int((weights * sheets.net < 0).sum())):
            self.done.append(f"{_count(flipped, 'flipped facet')} turned over")
        return weights

    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """And the windings, of `facets` as they are afterward."""
        edges = self._close_seams()
        if self.reading == "surface":
            return self._orient(self.facets), np.zeros(len(self.facets.corners), np.int8)
        whole = self.facets
        edges, patches, strays = self._peel(edges)
        if self.reading == "solid":
            weights = self._bodies(edges, patches, strays)
            return weights, np.ones(len(weights), np.int8)
        sheets = [stray for stray in strays if not _is_sliver(stray)]
        try:
            weights = self._bodies(edges, patches, [])
        except InputError:
            self.facets = self.facets.only(slice(0))
            weights = np.zeros(0, np.int8)
            sheets = [whole]
        windings = np.ones(len(weights), np.int8)
        if sheets:
            foil = joined(sheets)
            self.guesses.append(
                f"has {_count(len(foil.corners), 'facet')} around no volume, one at {self._at(foil.corners[0, 0])},"
                " read as foil of no thickness"
            )
            self.facets = joined([self.facets, foil])
            weights = np.append(weights, self._orient(foil))
            windings = np.append(windings, np.zeros(len(foil.corners), np.int8))
        return weights, windings

    def _bodies(self, edges: Edges, patches: Patches, strays: list[Facets]) -> np.ndarray:
        try:
            shells = shells_of(self.facets, edges, patches) if patches.total else []
        except Unresolved as error:
            raise InputError(
                "its facets cross or join so that inside cannot be told from outside, near"
                f" {self._at(self.facets.corners[error.args[0], 0])}; unite its bodies and export it again"
            ) from None
        if not shells:
            self._refuse_holes(strays[0] if strays else self.facets)
        del edges, patches
        nesting = nest(self.facets, shells)
        if strays:
            self._judge_strays(strays, shells, nesting.signs)
        self._describe(shells, nesting)
        weights = np.zeros(len(self.facets.corners), np.int8)
        for shell, sign in zip(shells, nesting.signs * ~nesting.inserted, strict=True):
            weights[shell.facets] += sign * shell.weights
        return weights


def repair(path: str, reading: Reading = "solid") -> Repaired:
    count, quantum = _measure(path)
    work = _Repair(indexed(stl.read(path, quantum)), quantum, reading)
    own, own_windings = work.weights()
    if not own.any():
        raise InputError("its triangles have no area; export it again")
    facets = work.facets
    weights = np.zeros(count, np.int8)
    saved = facets.origin >= 0
    weights[facets.origin[saved]] = own[saved]
    windings = np.zeros(count, np.int8)
    windings[facets.origin[saved]] = own_windings[saved]
    windings = np.append(windings, np.repeat(own_windings[~saved], abs(own[~saved])))
    added = _weighted(facets.points[facets.corners[~saved]].transpose(1, 2, 0), own[~saved])
    used = np.zeros(len(facets.points), bool)
    used[facets.corners[own != 0]] = True
    corners = np.array([facets.points[used].min(axis=0), facets.points[used].max(axis=0)]) * quantum
    done = [f"has a faulty mesh, which is repaired: {', '.join(work.done)}; check its picture"] * bool(work.done)
    return Repaired(corners, quantum, weights, added, windings, not own_windings.all(), (*done, *work.guesses))

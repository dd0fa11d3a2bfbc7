"""Closes what has one reading in a surface: its seams, its small holes, and its cracks where those cannot be meant."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from parfdtd.geometry.freeform.triangles.holes import capped, small_holes
from parfdtd.geometry.freeform.triangles.topology import (
    Edges,
    Facets,
    Patches,
    box_around,
    edges_of,
    patches_of,
)
from parfdtd.geometry.freeform.triangles.welding import split_t_junctions, stitch_curves, weld

# The widest seams to close, in quanta: first what single precision leaves, then what six digits of text leave.
_ROUNDED_SEAMS = 2.0**9, 2.0**14
_WIDEST_SEAM = 1e-3  # of the surface's extent, which matters for a small part far from the origin
_CRACKS = 0.1, 1.0  # of that: the seams that are closed next, where they cannot be meant
_LOOSE = 0.9  # of the sides: so many are free if each facet was saved with errors of its own
# A solid must be closed. A conductor keeps what encloses nothing as sheets, and a surface is all sheets.
Reading = Literal["solid", "conductor", "surface"]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def open_facets(edges: Edges, patches: Patches) -> np.ndarray:
    """Whether each facet's patch has a free edge."""
    return np.isin(patches.patch, patches.patch[edges.free // 3])


class Mender:
    """Holds a surface while it is closed. `done` lists the repairs, and `rounding` its own widths, in quanta."""

    def __init__(self, facets: Facets, quantum: float, reading: Reading) -> None:
        self.facets = facets
        self.edges = edges_of(facets)
        self._saved = self.facets, self.edges
        self.reading = reading
        self.quantum = quantum
        self.done: list[str] = []
        self._extent = np.ptp(box_around(facets.points), axis=0).max()
        widest = _WIDEST_SEAM * self._extent
        self.rounding = [min(seam, widest) for seam in _ROUNDED_SEAMS]
        self._cracks = [widest * share for share in _CRACKS if widest * share > self.rounding[-1]]

    def at(self, vertex: int) -> str:
        position = ", ".join(f"{value:.6g}" for value in self.facets.points[vertex] * self.quantum)
        return f"({position}) in the file's units"

    def _take(self, facets: Facets) -> None:
        self.facets = facets
        self.edges = edges_of(facets)

    def _close_seams(self, tolerance: float) -> None:
        """Afresh, since a narrower tolerance may have joined a part of a seam in the wrong way."""
        self.facets, self.edges = self._saved
        welded, welds = weld(self.facets, self.edges, tolerance)
        if welds:
            self._take(welded)
        self.facets, self.edges, cuts = split_t_junctions(self.facets, self.edges, tolerance)
        width = f"of up to {tolerance * self.quantum:.2g} in the file's units"
        self.done = [
            f"{counted(welds, 'gap')} {'from rounding' if tolerance in self.rounding else width} closed"
        ] * bool(welds)
        self.done += [f"{counted(cuts, 'T-junction')} joined"] * bool(cuts)

    def _stitch_curves(self) -> None:
        if len(self.edges.free):
            patch = patches_of(self.facets, self.edges).patch
            stitched, seams = stitch_curves(self.facets, self.edges, patch, self.rounding[-1])
            if seams:
                self._take(stitched)
                self.done.append(f"{counted(seams, 'seam')} between curved faces closed")

    def _cap_holes(self) -> None:
        """In a sheet, only a hole of three edges is a lost facet. Any other may be meant."""
        if not len(self.edges.free):
            return
        patches = patches_of(self.facets, self.edges)
        found = small_holes(self.facets, self.edges, patches)
        if self.reading != "solid":
            found = [own for own in found if all(len(hole.sides) == 3 for hole in own)]
        if holes := [hole for own in found for hole in own]:
            largest = max(holes, key=lambda hole: np.linalg.norm(hole.area))
            rule = "" if self.reading == "solid" else "; an aperture needs four edges or more"
            self.done.append(
                f"{counted(len(holes), 'hole')} filled (the largest at {self.at(largest.vertices[0])}{rule})"
            )
            self._take(capped(self.facets, patches, holes))

    def _open_area(self) -> float:
        """Or 0, if it is that of a sliver across the surface."""
        area = self.facets.areas()[open_facets(self.edges, patches_of(self.facets, self.edges))].sum()
        return area if area > self.rounding[0] * self._extent else 0

    def _close_cracks(self, fault: Callable[[], float]) -> None:
        """Those wider than rounding, where that halves some measure of the fault."""
        for tolerance in self._cracks:
            if len(self.edges.free) and (half := fault() / 2):
                before = self.facets, self.edges, self.done
                self._close_seams(tolerance)
                self._stitch_curves()
                self._cap_holes()
                if fault() > half:
                    self.facets, self.edges, self.done = before

    def close(self) -> None:
        """A crack in a sheet may be a slot, so it stays unless the file's facets are joined nowhere."""
        if not len(self.edges.free):
            return
        is_loose = len(self.edges.free) > _LOOSE * self.facets.corners.size
        narrow, wide = self.rounding
        self._close_seams(narrow)
        if left := len(self.edges.free):
            before = self.facets, self.edges, self.done
            self._close_seams(wide)
            if len(self.edges.free) >= left:
                self.facets, self.edges, self.done = before
        self._stitch_curves()
        self._cap_holes()
        if self.reading == "solid":
            self._close_cracks(self._open_area)
        elif is_loose:
            self._close_cracks(lambda: len(self.edges.free))

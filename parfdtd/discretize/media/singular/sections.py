"""Creases, and the cross-sections of the metal around them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.media.singular.sectors import SectorFields
from parfdtd.discretize.media.singular.static_fields import Outlines, static_fields

_TOUCH = 1e-3  # cells
_PARALLEL = 0.3  # radians between the faces of a plate, at most


@dataclass(frozen=True, eq=False)
class Sections:
    """Each holds the `Outlines` of one conductor, or of the two at a gap, in a plane across a crease."""

    origins: np.ndarray  # (section, axis), in metres
    planes: np.ndarray  # (section, axis): the unit vector along the real axis, plus j times that along the imaginary
    sizes: np.ndarray  # of a cell, which is the plane's unit
    corners: np.ndarray  # (section, conductor, corner)
    counts: np.ndarray  # (section, conductor): of the corners. The second conductor may have none
    rays: np.ndarray  # (section, conductor, 2)
    permittivities: np.ndarray  # (section, sector), as in `SectorFields`. They are all 1 where no dielectrics meet

    @cached_property
    def tangents(self) -> np.ndarray:
        return np.cross(self.planes.real, self.planes.imag)

    @property
    def gaps(self) -> np.ndarray:
        """The least distance between the two conductors' corners, in cells. It is infinite where there is only one."""
        one, two = np.moveaxis(np.arange(self.corners.shape[2]) < self.counts[..., None], 1, 0)
        distances = abs(self.corners[:, 0, :, None] - self.corners[:, 1, None])
        return np.where(one[:, :, None] & two[:, None], distances, np.inf).min(axis=(1, 2))

    @property
    def thicknesses(self) -> np.ndarray:
        """(section, conductor), in cells: of a plate, and infinite for a wedge."""
        last = np.take_along_axis(self.corners, self.counts[..., None] - 1, axis=2)[..., 0]
        is_plate = abs(self.rays[..., 0] - self.rays[..., 1]) < _PARALLEL
        return np.where(is_plate, abs(last - self.corners[..., 0]), np.inf)

    @cached_property
    def _scaled_planes(self) -> np.ndarray:
        return self.planes / self.sizes[:, None]

    def project(self, points: np.ndarray, which: np.ndarray) -> np.ndarray:
        """(..., axis) points onto their sections' planes."""
        terms = (points - self.origins[which]) * self._scaled_planes[which]
        return terms[..., 0] + terms[..., 1] + terms[..., 2]

    def _alike(self, which: np.ndarray) -> Iterator[tuple[np.ndarray, list[Outlines], np.ndarray]]:
        """For each count of corners: the places in `which`, the conductors, and the sections' places among those."""
        kinds = self.counts[which, 0] * (self.corners.shape[2] + 1) + self.counts[which, 1]
        for kind in np.unique(kinds):
            chosen = np.flatnonzero(kinds == kind)
            used, places = np.unique(which[chosen], return_inverse=True)
            counts = enumerate(self.counts[used[0]])
            conductors = [Outlines(self.corners[used, n, :count], self.rays[used, n]) for n, count in counts if count]
            yield chosen, conductors, places

    def potentials(self, points: np.ndarray, which: np.ndarray) -> np.ndarray:
        """At rows of points, each of one section."""
        values = np.empty_like(points)
        width = points.shape[1]
        for chosen, conductors, places in self._alike(which):
            found = static_fields(conductors).potentials(points[chosen].ravel(), np.repeat(places, width))
            values[chosen] = found.reshape(-1, width)
        return values

    @cached_property
    def _sectors(self) -> tuple[np.ndarray, SectorFields, np.ndarray]:
        """Each section's place among those where dielectrics meet, or -1; their fields; their potentials at the tip."""
        mixed = np.flatnonzero((self.permittivities != 1).any(axis=1))
        places = np.full(len(self.sizes), -1)
        places[mixed] = np.arange(len(mixed))
        tips = (self.corners[mixed, 0, 0] + self.corners[mixed, 0, self.counts[mixed, 0] - 1]) / 2
        return places, SectorFields(self.permittivities[mixed]), self.potentials(tips[:, None], mixed)

    def powered(self, potentials: np.ndarray, which: np.ndarray) -> np.ndarray:
        """From rows of `potentials`: the electric ones, but for their `constants`."""
        places, fields, at_tips = self._sectors
        rows = np.flatnonzero(places[which] >= 0)
        found, own = potentials.copy(), places[which[rows]]
        found[rows] = (potentials[rows] - at_tips[own]) ** fields.powers[own, None]
        return found

    def constants(self, powered: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `SectorFields.constants`. Both are 1 where no dielectrics meet."""
        places, fields, _ = self._sectors
        own = np.broadcast_to(places[which], powered.shape)
        constants, permittivities = np.ones(powered.shape, complex), np.ones(powered.shape)
        constants[own >= 0], permittivities[own >= 0] = fields.constants(powered[own >= 0], own[own >= 0])
        return constants, permittivities

    def misfits(self, ends: np.ndarray, on_metal: np.ndarray, which: np.ndarray, margin: float) -> np.ndarray:
        """Whether each open segment, given by its (n, 2) ends, shows that the real metal is not the section's."""
        wrong = np.zeros(len(ends), bool)
        for chosen, conductors, places in self._alike(which):
            own = ends[chosen]
            found = np.any([conductor.blocks(own[:, 0], own[:, 1], places, margin) for conductor in conductors], axis=0)
            rows, sides = np.nonzero(on_metal[chosen])
            distances = np.min(
                [conductor.distances(own[rows, sides], places[rows]) for conductor in conductors], axis=0
            )
            found[rows[distances > margin]] = True
            wrong[chosen] = found
        return wrong

    def are_apart(self) -> np.ndarray:
        """Whether each one's two conductors neither touch nor overlap, as far as their fields are followed."""
        apart = np.ones(len(self.sizes), bool)
        for chosen, conductors, places in self._alike(np.arange(len(apart))):
            for one, two in conductors, conductors[::-1]:
                nodes = one.nodes(np.ones(len(one.corners)))[places]
                which = np.repeat(places, nodes.shape[1])
                meets = two.reflected(nodes.ravel(), which)[1] | (two.distances(nodes.ravel(), which) < _TOUCH)
                sides = nodes[:, :-1].ravel(), nodes[:, 1:].ravel(), np.repeat(places, nodes.shape[1] - 1)
                apart[chosen] &= ~meets.reshape(nodes.shape).any(axis=1)
                apart[chosen] &= ~two.blocks(*sides, 0.0).reshape(len(nodes), -1).any(axis=1)
        return apart


class Creases(NamedTuple):
    """Straight stretches, each within one cell."""

    ends: np.ndarray  # (stretch, 2, axis), in metres
    section: np.ndarray  # of each stretch
    sections: Sections

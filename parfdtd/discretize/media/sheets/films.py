"""A film: thin layers that lie one on another, and how the grid holds each of its two responses.

Normal D is continuous across a film, which adds a voltage (1/ε - 1/ε_host) d D. To give that at any tilt, the layers
are put in series with every edge nearby, whatever its axis. This is the *smear*. It also adds a little susceptibility
along the film. The rest of that is in *sheets* with no thickness, across which tangential H jumps.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.media.sheets.impedance import (
    SLAB_SHARE,
    Impedance,
    constant,
    instant_constant,
    relaxes,
    resonates,
)
from parfdtd.discretize.media.sheets.outlines import Outline
from parfdtd.discretize.media.sheets.rims import Contact, Rim, hat_integral, rim_of_film
from parfdtd.geometry.distance import Nearness, dot
from parfdtd.model import Material
from parfdtd.model.grid import SNAP

# Cells of layers that one sheet stands for, at most. The smear alone could not resolve two that were nearer.
_THICKEST_SHEET = 1 / math.sqrt(3)
# Errors are weighed at so many cells per wavelength. That depends on no source.
_REFERENCE_CELLS = 20
_OPAQUE = 30  # a conductor's ε, beyond which 1/ε is left out of the smear
_FOAM = 0.25  # of the host's ε, by which a side may differ from it and count as the same
_FAR = 4  # cells. An inset that is larger plays no part
_FLUSH = 1e-3  # cells, by which a later object must pass a film to cover it
_TOUCH = 0.01  # cells beyond a rim, at which what it touches is sought
RIM_REACH = 3  # cells, within which it matters what a rim touches
_COLUMN = np.arange(-2, 3)  # the edges in a line across a sheet that take any of it


class Ply(NamedTuple):
    lower: float  # heights above the surface
    upper: float
    number: int  # among the scene's materials
    material: Material

    @property
    def thickness(self) -> float:
        return self.upper - self.lower


class Neighbour(NamedTuple):
    """Another object, or one of its layers, between two heights above its surface."""

    outline: Outline
    lower: float
    upper: float

    def beyond(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far outside it each point lies, and its normal there."""
        height, normal, inset = self.outline.locate(points)
        return np.maximum(np.maximum(self.lower - height, height - self.upper), -inset), normal


@dataclass(frozen=True, eq=False)
class Film:
    owner: int
    outline: Outline
    plies: tuple[Ply, ...]  # from below
    host: Material  # which it displaces
    sides: tuple[Material, Material]  # below it and above it
    cell: float  # the least height of its cells, along its normal
    widest: float  # the longest side of any
    planes: tuple[np.ndarray, ...] = ()  # for a plate along the grid, the heights of each lattice's nodes within it
    covers: tuple[Neighbour, ...] = ()  # later objects, which end it
    metals: tuple[Neighbour, ...] = ()
    plates: tuple[Neighbour, ...] = ()  # other objects' thin layers
    bodies: tuple[Neighbour, ...] = ()  # other dielectrics
    walls: tuple[tuple[int, float, int], ...] = ()  # each one's axis, position and outward sense
    partners: tuple[int, ...] = ()  # later objects whose plies it has taken
    damping: tuple[np.ndarray, ...] = ()  # the CPML's rate per metre along each axis; see `backward_waves`

    @property
    def reference(self) -> float:
        """A wavenumber in the band that its cells serve."""
        return 2 * math.pi / (_REFERENCE_CELLS * self.widest)

    @property
    def ends(self) -> tuple[float, float]:
        return self.plies[0].lower, self.plies[-1].upper

    @property
    def has_substrate(self) -> bool:
        """Whether something lies against it that is unlike its host. A foam is not."""
        ratios = [
            constant(side, half, self.reference) / constant(self.host, half, self.reference)
            for side in self.sides
            for half in Half
        ]
        return max(abs(ratio - 1) for ratio in ratios) > _FOAM

    def locate(self, points: np.ndarray) -> Nearness:
        """With a rim wherever a later object covers it."""
        height, normal, inset = self.outline.locate(points)
        feet = points - (height - np.mean(self.ends))[:, None] * normal
        for cover in self.covers:
            gap, across = cover.beyond(feet)
            sine = np.sqrt(np.maximum(1 - dot(across, normal) ** 2, SNAP**2))
            inset = np.minimum(inset, (gap + _FLUSH * self.cell * (1 - sine)) / sine)
        return Nearness(height, normal, np.clip(inset, -_FAR * self.widest, _FAR * self.widest))

    def samples(self, box: np.ndarray, count: int) -> np.ndarray:
        """On its middle surface, even beyond the rim: the nearest to so many along each axis of an (axis, 2) box."""
        points = np.zeros((count ** len(box), 3))
        points[:, : len(box)] = list(product(*(np.linspace(low, high, 2 * count + 1)[1::2] for low, high in box)))
        near = self.outline.locate(points)
        return np.asarray(points - (near.height - np.mean(self.ends))[:, None] * near.normal)

    def astride_rim(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A hair within the rim and a hair beyond it, where it is nearest to points that are within a few cells."""
        hair, near = _TOUCH * self.cell, self.locate(points)
        feet = points - (near.height - np.mean(self.ends))[:, None] * near.normal
        slopes = np.transpose([self.locate(feet - by).inset - self.locate(feet + by).inset for by in hair * np.eye(3)])
        outward = slopes / np.maximum(np.sqrt(dot(slopes, slopes)), SNAP * hair)[:, None]
        return feet + (near.inset - hair)[:, None] * outward, feet + (near.inset + hair)[:, None] * outward

    def touches(self, plate: Neighbour, beyond: np.ndarray) -> np.ndarray:
        """At points just beyond the rim. A plate that has the same rim, and lies on this one, is a whole hair away."""
        hair = _TOUCH * self.cell
        height, _, inset = plate.outline.locate(beyond)
        gap = np.maximum(plate.lower - height, height - plate.upper)
        return np.asarray((gap < np.ptp(self.ends) / 2 + 2 * hair) & (inset > -(1 - _TOUCH) * hair))

    def contacts(self, points: np.ndarray, near: Nearness) -> np.ndarray:
        """What the rim touches where it is nearest to each point; see `Contact`."""
        result = np.full(len(points), Contact.FREE)
        close = np.flatnonzero(abs(near.inset) < RIM_REACH * self.widest)
        if not len(close) or not (self.metals or self.plates or self.bodies or self.walls):
            return result
        hair, half = _TOUCH * self.cell, np.ptp(self.ends) / 2
        within, beyond = self.astride_rim(points[close])
        for plate in self.plates:
            result[close[self.touches(plate, beyond)]] = Contact.FILM
        for axis, position, sense in self.walls:
            result[close[sense * (beyond[:, axis] - position) > SNAP * hair]] = Contact.FILM
        for body in self.bodies:
            inner, outer = (body.beyond(own)[0] for own in (within, beyond))
            result[close[(outer < 0) & (inner > 0)]] = Contact.SOLID
        result[close[self.from_metal(beyond) < half + hair / 2]] = Contact.SOLID
        return result

    def from_metal(self, points: np.ndarray) -> np.ndarray:
        return np.min([np.full(len(points), np.inf), *(metal.beyond(points)[0] for metal in self.metals)], axis=0)


class Sheet(NamedTuple):
    height: float
    plies: tuple[Ply, ...]
    impedance: Impedance
    inductance: float  # in series, in metres: that of the field within the layers


@dataclass(frozen=True, eq=False)
class Response:
    """A film's, to E or to H."""

    film: Film
    half: Half
    unit: float  # the distance that light travels in half a step
    room: float = 1.0  # its lattice's part of each cell's; see `stiffness`

    @cached_property
    def host(self) -> float:
        return instant_constant(self.film.host, self.half)

    @cached_property
    def _sides(self) -> np.ndarray:
        return np.array([instant_constant(side, self.half) for side in self.film.sides])

    @cached_property
    def contrast(self) -> float:
        """The size of the ε or μ above it, over that below."""
        below, above = (abs(constant(side, self.half, self.film.reference)) for side in self.film.sides)
        return above / below

    def surroundings(self, half: Half) -> float:
        """The mean ε or μ of its two sides."""
        return sum(instant_constant(side, half) for side in self.film.sides) / 2

    @cached_property
    def plies(self) -> list[Ply]:
        """Those that add anything."""
        half = self.half
        return [
            ply
            for ply in self.film.plies
            if ply.material != self.film.host
            and (relaxes(ply.material, half) or instant_constant(ply.material, half) > self.host)
        ]

    def _is_opaque(self, ply: Ply) -> bool:
        """Up to the highest frequency that the cells serve."""
        highest = constant(ply.material, self.half, 2 * self.film.reference)
        return abs(highest) > _OPAQUE * self.host and not resonates(ply.material, self.half)

    @cached_property
    def mixes(self) -> bool:
        """Whether the smear has the layers' own dispersion. If not, it is only a factor on the edges' gains."""
        materials = [ply.material for ply in self.plies]
        if self.film.has_substrate or any(resonates(own, self.half) for own in materials):
            return False
        if any(instant_constant(own, self.half) < self.host for own in materials):
            return False
        return any(relaxes(ply.material, self.half) and not self._is_opaque(ply) for ply in self.plies)

    def strength(self, ply: Ply) -> complex:
        """The part of an edge's 1/ε that the smear takes away, for a whole share of a ply."""
        if self.mixes:
            return 1 - self.host / constant(ply.material, self.half, self.film.reference)
        own = constant(ply.material, self.half, 2 * self.film.reference) if self._is_opaque(ply) else None
        contrast = max(0, (abs(own) if own else instant_constant(ply.material, self.half)) - self.host)
        wanted = contrast / (self.host * (self.host + contrast)) / np.mean(1 / self._sides)
        # On a dense substrate that would add more along the film than the film has.
        fill = min(1, np.ptp(self.film.ends) / (_THICKEST_SHEET * self.film.cell))
        return min(wanted, contrast / (self.surroundings(self.half) + fill * contrast))

    @cached_property
    def size(self) -> float:
        """Of its susceptibility at the reference, relative to a cell of its surroundings."""
        film = self.film
        whole = sum(
            ply.thickness * (constant(ply.material, self.half, film.reference) - self.host) for ply in self.plies
        )
        return abs(whole) / (self.surroundings(self.half) * film.widest)

    @cached_property
    def rim(self) -> Rim:
        return rim_of_film(self.size, np.ptp(self.film.ends) / self.film.widest)

    def on_edges(self, heights: np.ndarray, pitch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A mixture's factor on the ε of edges at some heights: at the highest frequencies, and at the reference."""
        instant, in_band = np.ones(heights.shape), np.ones(heights.shape, complex)
        for ply in self.plies:
            lower, upper = (hat_integral(end - heights, pitch, pitch) for end in ply[:2])
            in_band -= self.strength(ply) * (upper - lower) / pitch
            instant -= (1 - self.host / instant_constant(ply.material, self.half)) * (upper - lower) / pitch
        return 1 / instant, 1 / in_band

    def smeared(self, plies: tuple[Ply, ...], offsets: np.ndarray, pitch: np.ndarray) -> np.ndarray:
        """The susceptibility that some plies' smear adds along the film, in metres.

        It is that of a line of edges, whose heights are `offsets` and multiples of `pitch` beyond.
        """
        middle = (plies[0].lower + plies[-1].upper) / 2
        pitch = pitch[..., None]
        heights = offsets[..., None] + pitch * (_COLUMN - np.rint((offsets[..., None] - middle) / pitch))

        def taken(ply: Ply) -> np.ndarray:
            lower, upper = (hat_integral(end - heights, pitch, pitch) for end in ply[:2])
            return self.strength(ply) * (upper - lower)

        reach = (_COLUMN[-1] + 2) * self.film.widest
        near = [ply for ply in self.plies if ply.lower < middle + reach and ply.upper > middle - reach]
        rest = 1 - sum(map(taken, near)) / pitch
        lower, upper = self.film.ends
        below, above = (np.clip(1 / 2 + beyond / pitch, 0, 1) for beyond in (lower - heights, heights - upper))
        held = self.host + below * (self._sides[0] - self.host) + above * (self._sides[1] - self.host)
        return np.asarray((held * sum(map(taken, plies)) / rest).sum(axis=-1))

    def groups(self) -> Iterator[tuple[Ply, ...]]:
        """The plies, cut and gathered so that no group is thicker than a sheet may be.

        A plate along the grid is cut at the nodes instead, so that each cell holds just what lies in it.
        """
        if not self.plies:
            return
        most = _THICKEST_SHEET * self.film.cell
        breaks = [n for n in range(1, len(self.plies)) if self.plies[n].lower - self.plies[n - 1].upper > most / 2]
        for first, last in zip([0, *breaks], [*breaks, len(self.plies)], strict=True):
            plies = self.plies[first:last]
            span = plies[-1].upper - plies[0].lower
            cuts = np.linspace(plies[0].lower, plies[-1].upper, math.ceil(span / most) + 1)
            if self.film.planes:
                cuts = np.unique(np.clip([cuts[0], *self.film.planes[self.half], cuts[-1]], cuts[0], cuts[-1]))
            for lower, upper in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
                parts = [ply._replace(lower=max(lower, ply.lower), upper=min(upper, ply.upper)) for ply in plies]
                if group := tuple(part for part in parts if part.thickness > SNAP * min(span, most) ** 2 / most):
                    yield group

    def _sheet(self, plies: tuple[Ply, ...]) -> Sheet:
        half, film = self.half, self.film
        layers = tuple((ply.thickness, ply.material) for ply in plies)
        instant = max(0, sum(depth * (instant_constant(own, half) - self.host) for depth, own in layers))
        impedance = Impedance(layers, half, instant, self.unit)
        if impedance.resonates:
            offsets = film.cell * np.linspace(0, 1, 8, endpoint=False)
            smeared = self.smeared(plies, offsets, np.full(len(offsets), film.cell)).real.mean()
            impedance = Impedance(layers, half, max(0, instant - smeared), self.unit)
        weights = [depth * abs(constant(own, half, film.reference) - self.host) for depth, own in layers]
        height = np.average([(ply.lower + ply.upper) / 2 for ply in plies], weights=weights)
        # A slab's admittance is 2j tan(k d / 2) / η. This is its next term, less that of the host that it displaces.
        displaced = instant_constant(film.host, half.other)
        within = sum(depth * (instant_constant(own, half.other) / SLAB_SHARE - displaced / 4) for depth, own in layers)
        carriers = impedance.inductance if impedance.resonates else 0.0
        return Sheet(float(height), plies, impedance, within + carriers)

    @cached_property
    def sheets(self) -> list[Sheet]:
        return [self._sheet(group) for group in self.groups()]

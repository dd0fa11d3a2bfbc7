"""The field at a point in or beside a film, across which it jumps.

A quadratic is fitted to the values on one side. The smear weakens their normal part, by a known amount, which is put
back. Within the layers the field goes linearly from one face's to the other's, and normal D or B is what is smooth.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.media.sheets.films import Film, Ply, Response
from parfdtd.discretize.media.sheets.nearby import FIT_RADIUS, film_beside
from parfdtd.discretize.media.sheets.rims import hat_integral
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.model import Material
from parfdtd.model.grid import SNAP
from parfdtd.monitors.recorder import responses_at
from parfdtd.monitors.thin_fields import Channel

_PARALLEL = 0.99  # the cosine between two films that continue one another
_WIDTH = 1.5  # cells: the Gaussian by which they are weighted


class _Reading(NamedTuple):
    """A weighted sum of one field's values, and the heights above the film's surface at which those lie."""

    cells: np.ndarray
    weights: np.ndarray
    heights: np.ndarray


class _Screen(NamedTuple):
    """A film, or its image: a point's own is at signs * point + shifts."""

    film: Film
    signs: np.ndarray
    shifts: np.ndarray


def _padded(points: np.ndarray) -> np.ndarray:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


class _Beside:
    def __init__(self, plan: Plan, film: Film, point: np.ndarray, height: float, normal: np.ndarray) -> None:
        self._plan = plan
        self._film = film
        self._point = point
        self._height = height
        self._normal = normal
        self._sizes = np.array(
            [line.width_at(at[None]).item() for line, at in zip(plan.mesh.lines, point, strict=True)]
        )
        self._pitch = np.max(abs(normal[: len(point)]) * self._sizes)

    def _is_crowded(self) -> bool:
        """Whether anything but a film makes the field jump among the values that a fit would take."""
        plan, film, point = self._plan, self._film, self._point
        box = point[:, None] + np.outer(self._sizes, [-FIT_RADIUS, FIT_RADIUS])
        scene = plan.thin.scene
        if {scene.materials[number] for number in materials_in(scene, box)} - {film.host, *film.sides}:
            return True
        near_box = any(wave.zone.crosses(plan.mesh, point[:, None], FIT_RADIUS + 1).any() for wave in plan.waves)
        near_metal = film.from_metal(_padded(point[None])) < FIT_RADIUS * self._sizes.max()
        return near_box or bool(near_metal) or bool(plan.thin.terms_near(box, plan.mesh))

    @cached_property
    def _screens(self) -> list[_Screen]:
        """The other films that are near, and the images of all in walls. Those that continue its own do not count."""
        plan, spot = self._plan, _padded(self._point[None])
        reach = (FIT_RADIUS + 1) * self._sizes.max() + np.ptp(self._film.ends)
        mirrors = [[(1.0, 0.0)] for _ in range(3)]
        for axis, position, _ in self._film.walls:
            mirrors[axis] += [(-1.0, 2 * position)] * bool(abs(self._point[axis] - position) < reach)
        found = []
        for film, mirror in product(plan.media.sheets.near(self._point[:, None] + [-reach, reach]), product(*mirrors)):
            screen = _Screen(film, *np.transpose(mirror))
            near = film.locate(spot * screen.signs + screen.shifts)
            height, cosine = near.height - np.mean(film.ends), (near.normal * screen.signs) @ self._normal
            offset = height - np.sign(cosine) * (self._height - np.mean(self._film.ends))
            is_own = abs(cosine) > _PARALLEL and abs(offset) < self._pitch / 2
            if not is_own and np.hypot(height, np.minimum(near.inset, 0)) < reach:
                found.append(screen)
        return found

    def _is_clear(self, positions: np.ndarray) -> np.ndarray:
        """Whether values are on the point's side of the other films, and clear of their sheets."""
        clear = np.ones(len(positions), bool)
        for film, signs, shifts in self._screens:
            height, normal, inset = film.locate(_padded(np.vstack([self._point, positions])) * signs + shifts)
            height = height - np.mean(film.ends)
            pitch = (abs(normal[1:, : len(self._sizes)]) * self._sizes).max(axis=1) * (1 - SNAP)
            is_on_side = np.sign(height[0]) * height[1:] > np.ptp(film.ends) / 2 + pitch / 2
            clear &= is_on_side | (inset[1:] < -pitch)
        return clear

    def _heights(self, field: Component, cells: np.ndarray) -> np.ndarray:
        lines = self._plan.mesh.lines
        positions = [line.position(cells[:, axis], field.is_staggered(axis)) for axis, line in enumerate(lines)]
        return self._film.outline.locate(_padded(np.transpose(positions))).height

    def _interpolated(self, field: Component) -> _Reading:
        (cells,), (weights,) = self._plan.points(self._point[None]).weights(field)
        return _Reading(cells, weights, self._heights(field, cells))

    def _fitted(self, field: Component, side: int, rise: float) -> _Reading | None:
        """At the point that is so much higher, from the values below the film (-1) or above it (1)."""
        lines, count = self._plan.mesh.lines, len(self._point)
        normal = self._normal[:count]
        target = self._point + rise * normal
        around = np.arange(-3, 5)
        spans = [line.index_below(target[[a]], field.is_staggered(a)) + around for a, line in enumerate(lines)]
        indices = np.array(list(product(*spans)))
        placed = [(line, indices[:, axis], field.is_staggered(axis)) for axis, line in enumerate(lines)]
        offsets = np.transpose([line.position(index, staggered) for line, index, staggered in placed]) - target
        folded, signs = np.transpose([line.fold(index, staggered) for line, index, staggered in placed], (1, 2, 0))
        cells = _padded(np.minimum(folded, [line.size - 1 for line in lines])).astype(int)
        heights = self._heights(field, indices)

        # A value counts if all of its edge or face is clear of the sheets.
        lower, upper = self._film.ends
        extent = abs(normal * self._sizes) / 2
        spanned = [field.is_staggered(axis) or self._film.has_substrate for axis in range(count)]
        middle, clearance = (lower + upper) / 2, (upper - lower) / 2 + extent[spanned].sum() - SNAP * self._pitch
        is_beyond = side * (self._height + rise + offsets @ normal - middle) > 0
        scaled = offsets / self._sizes
        squares = (scaled**2).sum(axis=1)
        kept = is_beyond & (abs(heights - middle) >= clearance) & (squares < FIT_RADIUS**2)
        kept &= (side * (heights - middle) > 0) & self._is_clear(target + offsets)
        roots = np.exp(-squares[kept] / (2 * _WIDTH**2))
        for degree in 2, 1:  # between two films there may be room only for a line
            powers = [p for own in range(degree + 1) for p in combinations_with_replacement(range(count), own)]
            basis = np.transpose([scaled[kept][:, list(power)].prod(axis=1) for power in powers]) * roots[:, None]
            if kept.sum() >= len(powers) and np.linalg.matrix_rank(basis) == len(powers):
                weights = np.linalg.pinv(basis)[0] * roots * signs[kept].prod(axis=1)
                return _Reading(cells[kept], weights, heights[kept])
        return None

    def _constant(self, material: Material, half: Half, frequency: np.ndarray) -> np.ndarray:
        return np.asarray(responses_at([material], half, frequency)[0])

    def _weakening(self, response: Response, reading: _Reading, frequency: np.ndarray) -> np.ndarray:
        """The part of the normal field that the smear takes from a reading."""

        def of(ply: Ply) -> np.ndarray:
            pitch = np.asarray(self._pitch)
            lower, upper = (hat_integral(end - reading.heights, pitch, pitch) for end in ply[:2])
            share = reading.weights @ (upper - lower) / pitch
            if response.mixes:
                return np.asarray(share * (1 - response.host / self._constant(ply.material, response.half, frequency)))
            return np.asarray(share * response.strength(ply).real)

        return np.asarray(sum(map(of, response.plies), np.zeros(np.shape(frequency))))

    def _from_side(
        self, field: Component, readings: dict[Component, _Reading], side: Material, share: float
    ) -> Iterator[Channel]:
        normal, half = self._normal, field.half
        response = Response(self._film, half, self._film.cell)
        hair = SNAP * self._film.cell
        within = next((ply for ply in self._film.plies if ply.lower + hair < self._height < ply.upper - hair), None)

        def across(frequency: np.ndarray) -> np.ndarray:
            """What is added to the wanted component, for a unit of the readings' normal part."""
            taken = {own.axis: self._weakening(response, reading, frequency) for own, reading in readings.items()}
            ratio = self._constant(side, half, frequency) / self._constant(
                within.material if within else side, half, frequency
            )
            left = 1 - sum(normal[axis] ** 2 * own for axis, own in taken.items())
            return np.asarray(normal[field.axis] * (taken[field.axis] + ratio - 1) / left)

        yield Channel(field, readings[field].cells, share * readings[field].weights, None)
        for own, (cells, weights, _) in readings.items() if response.plies else ():
            if normal[field.axis] * normal[own.axis]:
                yield Channel(own, cells, share * normal[own.axis] * weights, across)

    def channels(self, fields: Sequence[Component]) -> dict[Component, list[Channel]]:
        lower, upper = self._film.ends
        above = float(np.clip((self._height - lower) / (upper - lower), 0, 1))
        sides = [(-1, 1 - above, min(0, lower - self._height)), (1, above, max(0, upper - self._height))]
        is_crowded = self._is_crowded()
        found: dict[Component, list[Channel]] = {field: [] for field in fields}
        for half, (side, share, rise) in product({field.half for field in fields}, sides):
            if not share:
                continue
            stored = [field for field in self._plan.fields if field.half is half]
            readings = {
                field: (not is_crowded and self._fitted(field, side, rise)) or self._interpolated(field)
                for field in stored
            }
            for field in (field for field in fields if field.half is half):
                found[field] += self._from_side(field, readings, self._film.sides[side > 0], share)
        return found


def film_channels(plan: Plan, point: np.ndarray, fields: Sequence[Component]) -> dict[Component, list[Channel]]:
    """For all of the fields if the point is near a film, and otherwise for none."""
    film = film_beside(plan.media.sheets.near(np.transpose([point, point])), point)
    if not film:
        return {}
    (height,), (normal,), _ = film.locate(_padded(point[None]))
    return _Beside(plan, film, point, height, normal).channels(fields)

"""The ways by which a source's wave reaches a monitor: directly, by one echo, and by ringing between two reflectors."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.diagnostics.rays import Sounding, Stretches, Through, Tracer
from parfdtd.geometry.solids import BACKGROUND, CONDUCTOR

FAINT = 0.05  # an echo weaker than this part of the strongest arrival counts in proportion to its strength
_OBJECTS_AIMED_AT = 2  # of the largest, and as many of the farthest
_LONGEST_ECHOES = 4
_STRONGEST_ECHOES = 2
_STRAIGHT_ON = -0.999  # the cosine between the legs of a path that is no echo
_REFLECTORS_PAIRED = 6
_TRIPS_SAMPLED = 10
_DIRECTIONS_IN_A_CAVITY = 8
_RUNG_OUT = 1e-3  # of a ringing wave's first amplitude


class End(NamedTuple):
    """Where a path begins or ends.

    If it is `plane`, it lies far off along `direction`, and the grid's wave is made exact at `point`. Otherwise it is
    the point, and a `direction` that is not empty is that of the beam that it sends.
    """

    point: np.ndarray
    direction: np.ndarray = np.zeros(0)
    plane: bool = False

    @property
    def aimed(self) -> bool:
        return len(self.direction) > 0

    @property
    def is_beam(self) -> bool:
        return self.aimed and not self.plane

    def distance(self, points: np.ndarray) -> np.ndarray:
        if self.plane:
            return (self.point - points) @ self.direction
        return np.linalg.norm(points - self.point, axis=-1)

    def seen_from(self, points: np.ndarray) -> np.ndarray:
        """Unit vectors toward it, or zero at the end itself."""
        if self.plane:
            return np.broadcast_to(self.direction, points.shape)
        return (self.point - points) / np.maximum(self.distance(points), 1e-300)[:, None]


class Arrival(NamedTuple):
    stretches: Stretches
    gain: float  # the amplitude left by reflections and interfaces, without the materials' loss
    route: str  # in words
    lowest: float = 0.0  # the frequency below which it does not exist
    spreading: float = 1.0  # its amplitude's further fall, beside the direct wave's, where arrivals are added up


class _Reflector(NamedTuple):
    point: np.ndarray
    reflection: float
    owner: int
    strength: float  # of its echo, after the materials' loss
    score: float  # roughly in proportion to the error that its echo adds


class _Ring(NamedTuple):
    """A round trip between two reflectors."""

    stretches: Stretches
    period: float
    gain: float
    decay: float  # nepers a second, with the materials' loss


def scattered_points(count: int, dimensions: int) -> np.ndarray:
    """Spread evenly over the unit cube, by the generalised golden ratio's additive sequence."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return (0.5 + np.outer(np.arange(1, count + 1), ratio ** -np.arange(1.0, dimensions + 1))) % 1


class PathFinder:
    """`media` holds what the grid carries waves through, and `surfaces` also the thin layers, which only reflect."""

    def __init__(self, media: Tracer, surfaces: Tracer, names: Sequence[str]) -> None:
        self.media, self._surfaces, self._names = media, surfaces, names
        self._axes = np.eye(media.mesh.dimensions)

    def delay(self, stretches: Stretches) -> float:
        return float(self.media.slowness[stretches.material] @ stretches.length)

    def _leg(self, point: np.ndarray, end: End, through: Through = "all") -> Stretches:
        """From a point to an end."""
        if not end.plane:
            return self.media.stretches(point, end.point, through)
        edge = point + self.media.exit_distance(point, end.direction) * end.direction
        beyond = float(end.distance(edge))
        rest = self.media.stretches(edge, edge + beyond * end.direction, "none").times(math.copysign(1, beyond))
        return Stretches.joined([self.media.stretches(point, edge, through), rest])

    def direct(self, source: End, target: End) -> list[Arrival]:
        """The straight path, and where a wave can get round the objects on it, the same path without them.

        A conductor does not stop it, since waves get round conductors and through their slots.
        """

        def arrival(through: Through) -> Arrival:
            if source.plane and target.plane:
                stretches = Stretches.joined(self._leg(source.point, end, through) for end in (source, target))
            elif source.plane:
                stretches = self._leg(target.point, source, through)
            else:
                stretches = self._leg(source.point, target, through)
            return Arrival(stretches, self.media.transmission(stretches), "directly")

        straight = arrival("all")
        if len(self._axes) == 1 or (straight.stretches.material <= CONDUCTOR).all():
            return [straight]
        if any(not end.plane and self.media.material_at(end.point) != BACKGROUND for end in (source, target)):
            return [straight]
        detour = arrival("endless")
        is_same = math.isclose(self.delay(detour.stretches), self.delay(straight.stretches))
        return [straight] if is_same else [straight, detour]

    def _aims(self, source: End, target: End) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The starts and directions of the rays that look for reflectors."""
        if source.is_beam:
            yield source.point, source.direction
            return
        points = [end.point for end in (source, target) if not end.plane] or [source.point]
        middle = np.mean(points, axis=0)
        tracer = self._surfaces
        lower, upper = tracer.object_boxes
        centres = (lower + upper) / 2
        by_size = np.argsort(-np.linalg.norm(upper - lower, axis=1), kind="stable")
        by_distance = np.argsort(-source.distance(centres) - target.distance(centres), kind="stable")
        centres = centres[np.union1d(by_size[:_OBJECTS_AIMED_AT], by_distance[:_OBJECTS_AIMED_AT])]
        if source.plane:
            for point in centres if target.plane and len(centres) else [middle, *centres]:
                yield point + tracer.exit_distance(point, source.direction) * source.direction, -source.direction
            return
        for direction in [*self._axes, *-self._axes, *(centres - middle)]:
            if (size := np.linalg.norm(direction)) > tracer.hair:
                yield middle, direction / size

    def echoes(self, source: End, target: End, allowed: float) -> list[Arrival]:
        """The longest few that are not faint and take about the `allowed` time at most, and the strongest."""
        found: dict[tuple[float, ...], _Reflector] = {}
        vacuum = self.media.slowness[BACKGROUND]
        for start, direction in self._aims(source, target):
            sounding = self._surfaces.sound(start, direction)
            points = start + np.outer(sounding.distance, direction)
            delay = np.add(*(_delay_to(end, sounding, start, direction, vacuum) for end in (source, target)))
            strength = sounding.reflection * np.exp(-2 * sounding.loss)
            depth = delay - delay.min(initial=0) + 2 * sounding.delay
            turns = np.sum(source.seen_from(points) * target.seen_from(points), axis=1) > _STRAIGHT_ON
            heard = np.flatnonzero((sounding.conductors == 0) & (delay <= allowed) & turns)
            score = depth * np.minimum(1, strength / FAINT)
            best = [heard[np.argsort(-merit[heard], kind="stable")[:_LONGEST_ECHOES]] for merit in (score, strength)]
            for n in np.union1d(*best):
                key = tuple(np.round(points[n] / self.media.hair, -3))
                found[key] = _Reflector(points[n], sounding.reflection[n], sounding.owner[n], strength[n], score[n])
        longest = sorted(found, key=lambda key: -found[key].score)[:_LONGEST_ECHOES]
        strongest = sorted(found, key=lambda key: -found[key].strength)[:_STRONGEST_ECHOES]
        arrivals = []
        for point, reflection, owner, *_ in (found[key] for key in dict.fromkeys(longest + strongest)):
            legs = [self._leg(point, end) for end in (source, target)]
            if not any(CONDUCTOR in leg.material for leg in legs):
                gain = reflection * math.prod(map(self.media.transmission, legs))
                route = f"by an echo from {self._names[owner] if owner >= 0 else 'a wall'}"
                arrivals.append(Arrival(Stretches.joined(legs), gain, route))
        return arrivals

    def _ring(self, point: np.ndarray, direction: np.ndarray, other: End) -> _Ring | None:
        """The one that lasts longest on a ray through a point, of those that the way from there to an end touches."""
        start = point - self.media.exit_distance(point, -direction) * direction
        forward, back = self._surfaces.sound(start, direction), self._surfaces.sound(start, -direction)
        wall = (back.owner < 0) & (back.distance <= 5 * self.media.hair)
        line = Sounding(
            *(np.append(np.compress(wall, own) * 0, ahead) for own, ahead in zip(back, forward, strict=True))
        )
        line.reflection[: wall.sum()] = 1
        far = math.copysign(math.inf, direction @ other.direction) if other.plane else (other.point - start) @ direction
        low, high = sorted([float((point - start) @ direction), float(far)])
        near = np.maximum(0, np.maximum(low - line.distance, line.distance - high))
        strongest = np.sort(np.lexsort([near, -line.reflection])[:_REFLECTORS_PAIRED])
        best = None
        for one, two in combinations(strongest, 2):
            touched = line.distance[one] <= high + self.media.hair and line.distance[two] >= low - self.media.hair
            if touched and line.conductors[one] == line.conductors[two]:
                gain, period = line.reflection[one] * line.reflection[two], 2 * (line.delay[two] - line.delay[one])
                decay = (2 * (line.loss[two] - line.loss[one]) - math.log(gain)) / period
                if best is None or (decay, -period) < best[0]:
                    best = (decay, -period), gain, line.distance[[one, two]]
        if best is None:
            return None
        (decay, period), gain, distances = best
        return _Ring(self.media.stretches(*(start + np.outer(distances, direction))).times(2), -period, gain, decay)

    def ringing(self, source: End, target: End, first: Arrival, allowed: float) -> Iterator[list[Arrival]]:
        """For each axis along which the wave is trapped, the `first` arrival and a sample of its repeats.

        Each one's gain stands for its neighbours' energy too. Along each other axis, the energy that is not trapped
        spreads as 1 / time.
        """
        inner, outer = (source, target) if target.plane else (target, source)
        rings = [
            self._ring(inner.point, axis, outer if not outer.plane or axis @ outer.direction else inner)
            for axis in self._axes
        ]
        lit = [int(abs(source.direction).argmax())] if source.aimed else range(len(rings))
        spent = self.delay(first.stretches)
        for axis in lit:
            ring = rings[axis]
            if ring is None:
                continue
            most = min((allowed - spent) / ring.period, -math.log(_RUNG_OUT) / max(ring.decay * ring.period, 1e-12))
            if most < 1:
                continue
            spaced = np.append(np.geomspace(1, most, _TRIPS_SAMPLED), np.linspace(1, most, _TRIPS_SAMPLED))
            trips = np.unique(np.floor(spaced))
            edges = np.concatenate([[0.5], (trips[1:] + trips[:-1]) / 2, [trips[-1] + 0.5]])
            energy = np.diff(edges) * ring.gain ** (2 * trips)
            time, onset = trips * ring.period, max(abs(spent), ring.period / 2)
            trapping = [axis]
            for across, side in enumerate(rings):
                if across != axis:
                    spread = np.ones(len(time)) if source.aimed else onset / (onset + time)
                    energy *= np.maximum(spread, np.exp(-2 * side.decay * time) if side else 0)
                    if side and across in lit and side.gain > 0.5 and side.period > ring.period / 4:
                        trapping.append(across)
            repeats = [first]
            directions = self._directions_among(trapping)
            for direction in directions:
                turned = ring.stretches._replace(direction=np.broadcast_to(direction, ring.stretches.direction.shape))
                for count, share in zip(trips, energy / len(directions), strict=True):
                    stretches = Stretches.joined([first.stretches, turned.times(count)])
                    repeats.append(Arrival(stretches, first.gain * math.sqrt(share), "as it rings", 1 / ring.period))
            yield repeats

    def _directions_among(self, axes: Sequence[int]) -> np.ndarray:
        """Unit vectors spread evenly over the space that some axes span. Their signs do not matter."""
        turn, height = scattered_points(_DIRECTIONS_IN_A_CAVITY, 2).T
        height = height * (len(axes) == 3)
        flat = np.sqrt(1 - height**2)
        spread = np.transpose([flat * np.cos(np.pi / 2 * turn), flat * np.sin(np.pi / 2 * turn), height])
        return self._axes[list(axes)] if len(axes) == 1 else spread[:, : len(axes)] @ self._axes[list(axes)]


def _delay_to(end: End, sounding: Sounding, start: np.ndarray, direction: np.ndarray, vacuum: float) -> np.ndarray:
    """Roughly, from each interface of a sounding to an end: as in vacuum, plus what the materials between them add."""
    added = sounding.delay - vacuum * sounding.distance
    along = math.copysign(math.inf, direction @ end.direction) if end.plane else (end.point - start) @ direction
    at_end = np.interp(along, np.append(0, sounding.distance), np.append(0, added))
    return vacuum * end.distance(start + np.outer(sounding.distance, direction)) + abs(added - at_end)

"""Joins wires where they touch, and divides them into chains that run from one joint to the next."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np

_PAIRS_AT_A_TIME = 2**20
_PARALLEL = 1e-12  # the square of a sine
# A wire touches itself only where the way round is over so many times its width. Less is a bend.
_LEAST_LOOP = 4


@dataclass(frozen=True, eq=False)
class Strand:
    """A wire's axis, or a part of it. In 2D it is a short piece along z, which repeats."""

    points: np.ndarray  # (n, 3), in metres
    radius: float
    material: str
    owner: int  # its place among the model's objects
    grounded: tuple[bool, bool] = (False, False)  # whether each end lies on a conductor
    is_real: bool = True  # or else it only shows the wires nearby how they go on, within a conductor

    @cached_property
    def arcs(self) -> np.ndarray:
        """The length up to each point."""
        return np.append(0, np.cumsum(np.linalg.norm(np.diff(self.points, axis=0), axis=1)))

    @property
    def length(self) -> float:
        return float(self.arcs[-1])

    def at(self, arcs: np.ndarray | float) -> np.ndarray:
        return np.stack([np.interp(arcs, self.arcs, along) for along in self.points.T], axis=-1)

    def between(self, start: float, stop: float) -> "Strand":
        hair = 1e-9 * (stop - start)
        inner = self.points[(self.arcs > start + hair) & (self.arcs < stop - hair)]
        grounded = self.grounded[0] and start <= 0, self.grounded[1] and stop >= self.length
        return replace(self, points=np.vstack([self.at(start), inner, self.at(stop)]), grounded=grounded)

    def reversed(self) -> "Strand":
        return replace(self, points=self.points[::-1], grounded=self.grounded[::-1])

    def nearest(self, point: np.ndarray) -> tuple[float, float]:
        """The length up to where it passes nearest to a point, and how near that is."""
        fractions, gaps = _nearest(point, self.points[:-1], self.points[1:])
        side = int(gaps.argmin())
        return float(self.arcs[side] + fractions[side] * np.diff(self.arcs)[side]), float(gaps[side])


@dataclass(frozen=True, eq=False)
class Chain:
    """Its ends lie on its joints, or on their periodic images."""

    strand: Strand
    joints: tuple[int, int]

    def reversed(self) -> "Chain":
        return Chain(self.strand.reversed(), self.joints[::-1])


def _nearest(points: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far along each side its point is nearest, and the distance."""
    sides = stops - starts
    fractions = np.clip(((points - starts) * sides).sum(axis=-1) / (sides**2).sum(axis=-1), 0, 1)
    return fractions, np.linalg.norm(starts + fractions[:, None] * sides - points, axis=-1)


def _approaches(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """How far along each of two (n, 2, 3) sides they may come nearest, as (way, side, n).

    The ways are each of the four ends against the other side, and the feet of their common perpendicular.
    """
    ways = [[np.full(len(one), end), _nearest(one[:, end], two[:, 0], two[:, 1])[0]] for end in range(2)]
    ways += [[_nearest(two[:, end], one[:, 0], one[:, 1])[0], np.full(len(one), end)] for end in range(2)]
    first, second = one[:, 1] - one[:, 0], two[:, 1] - two[:, 0]
    normal = np.cross(first, second)
    square = (normal**2).sum(axis=1)
    square[square <= _PARALLEL * (first**2).sum(axis=1) * (second**2).sum(axis=1)] = np.inf
    feet = [(np.cross(two[:, 0] - one[:, 0], other) * normal).sum(axis=1) / square for other in (second, first)]
    return np.clip([*ways, feet], 0, 1)


def _meeting_boxes(one: np.ndarray, two: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs among two sets of (n, 2, 3) corners."""
    found = [np.zeros((2, 0), int)]
    together = max(1, _PAIRS_AT_A_TIME // len(two))
    for first in range(0, len(one), together):
        some = one[first : first + together, None]
        meets = ((some[:, :, 0] <= two[:, 1]) & (some[:, :, 1] >= two[:, 0])).all(axis=2)
        found.append(np.add(np.nonzero(meets), [[first], [0]]))
    rows, columns = np.hstack(found)
    return rows, columns


def _period_shifts(strands: Sequence[Strand], periods: np.ndarray) -> Iterator[np.ndarray]:
    """Those by which one strand may come to meet another. `periods` are 0 along the axes that have none."""
    extent = np.ptp(np.vstack([strand.points for strand in strands]), axis=0) + 2 * max(s.radius for s in strands)
    counts = [int(size // period) if period else 0 for size, period in zip(extent, periods, strict=True)]
    for turns in product(*(range(-count, count + 1) for count in counts)):
        if turns >= (0, 0, 0):
            yield periods * turns


def _contacts(strands: Sequence[Strand], periods: np.ndarray) -> Iterator[tuple[int, float, int, float]]:
    """Where one strand touches another: the number of each, and the length along it."""
    sides = np.concatenate([np.stack([strand.points[:-1], strand.points[1:]], axis=1) for strand in strands])
    spans = np.concatenate([np.column_stack([strand.arcs[:-1], strand.arcs[1:]]) for strand in strands])
    owners = np.repeat(np.arange(len(strands)), [len(strand.points) - 1 for strand in strands])
    radii = np.array([strand.radius for strand in strands])[owners]
    lengths = np.array([strand.length for strand in strands])[owners]
    boxes = np.sort(sides, axis=1) + radii[:, None, None] * np.array([[-1], [1]])
    for shift in _period_shifts(strands, periods):
        pair = np.array(_meeting_boxes(boxes, boxes + shift))
        pair = pair if shift.any() else pair[:, pair[0] < pair[1]]
        ends = np.array([sides[pair[0]], sides[pair[1]] + shift])
        for fractions in _approaches(*ends):
            points = ends[:, :, 0] + fractions[..., None] * (ends[:, :, 1] - ends[:, :, 0])
            arcs = spans[pair, 0] + fractions * (spans[pair, 1] - spans[pair, 0])
            width = radii[pair].sum(axis=0)
            # Ends are flat, so two that face each other across a gap narrower than the wire still do not touch.
            at_ends = (np.minimum(arcs, lengths[pair] - arcs) < 2 * width).all(axis=0)
            touches = np.linalg.norm(points[0] - points[1], axis=1) <= np.where(at_ends, width / 8, width)
            if not shift.any():
                touches &= (owners[pair[0]] != owners[pair[1]]) | (abs(arcs[0] - arcs[1]) > _LEAST_LOOP * width)
            for n in np.flatnonzero(touches):
                yield owners[pair[0, n]], arcs[0, n], owners[pair[1, n]], arcs[1, n]


def _marks(strand: Strand, arcs: np.ndarray, width: float) -> np.ndarray:
    """Its ends, and one place for each group of contacts that lie within a `width` of one another."""
    arcs = np.sort([0, *arcs, strand.length])
    groups = np.split(arcs, np.flatnonzero(np.diff(arcs) > width) + 1)
    return np.array([0, *((group[0] + group[-1]) / 2 for group in groups[1:-1]), strand.length])


def nearest_image(points: np.ndarray, near: np.ndarray, periods: np.ndarray) -> np.ndarray:
    return points + periods * np.round((near - points) / np.where(periods > 0, periods, np.inf))


def _divided(strands: Sequence[Strand], periods: np.ndarray) -> list[Chain]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    contacts = list(_contacts(strands, periods))
    touched = defaultdict(list)
    widths = np.zeros(len(strands))
    for one, one_arc, two, two_arc in contacts:
        touched[one].append(one_arc)
        touched[two].append(two_arc)
        widths[[one, two]] = np.maximum(widths[[one, two]], strands[one].radius + strands[two].radius)
    marks = [_marks(strand, np.array(touched[n]), widths[n]) for n, strand in enumerate(strands)]
    firsts = np.append(0, np.cumsum([len(own) for own in marks]))

    def mark(number: int, arc: float) -> int:
        return int(firsts[number] + abs(marks[number] - arc).argmin())

    pairs = np.array([(mark(*contact[:2]), mark(*contact[2:])) for contact in contacts], int).reshape(-1, 2)
    _, joints = connected_components(coo_array((np.ones(len(pairs)), tuple(pairs.T)), (firsts[-1],) * 2))
    places = np.vstack([strand.at(own) for strand, own in zip(strands, marks, strict=True)])
    grounded = np.zeros(len(places), bool)
    grounded[firsts[:-1]], grounded[firsts[1:] - 1] = np.transpose([strand.grounded for strand in strands])
    for joint in np.unique(joints[pairs]):
        members = np.flatnonzero(joints == joint)
        leading = members[grounded[members]][:1] if grounded[members].any() else members
        middle = nearest_image(places[leading], places[leading[0]], periods).mean(axis=0)
        places[members] = nearest_image(middle, places[members], periods)
        grounded[members] = grounded[leading[0]]

    chains = []
    for strand, first, own in zip(strands, firsts, marks, strict=False):
        for number, span in enumerate(pairwise(own), first):
            points = strand.between(*span).points
            points[[0, -1]] = places[number : number + 2]
            piece = replace(strand, points=points, grounded=(bool(grounded[number]), bool(grounded[number + 1])))
            if piece.length > 0:
                chains.append(Chain(piece, (int(joints[number]), int(joints[number + 1]))))
    return chains


def _distinct(chains: Sequence[Chain], periods: np.ndarray) -> list[Chain]:
    """Of those that lie along one another, the last."""
    kept: dict[frozenset[int], list[Chain]] = defaultdict(list)
    found = []
    for chain in reversed(chains):
        middle = chain.strand.at(chain.strand.length / 2)
        others = kept[frozenset(chain.joints)]
        gaps = [nearest_image(o.strand.at(o.strand.length / 2), middle, periods) - middle for o in others]
        if all(np.linalg.norm(gap) > chain.strand.radius for gap in gaps):
            others.append(chain)
            found.append(chain)
    return found[::-1]


def _run_together(chains: Sequence[Chain]) -> list[Chain]:
    """Without the joints at which one wire merely goes on as another like it."""
    alive = dict(enumerate(chains))
    meeting = defaultdict(list)
    for number, chain in alive.items():
        for joint in chain.joints:
            meeting[joint].append(number)
    for joint, numbers in reversed(meeting.items()):
        if len(numbers) != 2 or numbers[0] == numbers[1]:
            continue
        first, second = sorted(numbers)
        one, two = alive[first], alive[second]
        backward = one.joints[1] != joint
        before, after = one.reversed() if backward else one, two if two.joints[0] == joint else two.reversed()
        head, tail = before.strand, after.strand
        if (head.radius, head.material) != (tail.radius, tail.material) or head.grounded[1]:
            continue
        points = np.vstack([head.points, tail.points[1:] + (head.points[-1] - tail.points[0])])
        strand = replace(head, points=points, grounded=(head.grounded[0], tail.grounded[1]))
        whole = Chain(strand, (before.joints[0], after.joints[1]))
        alive[first] = whole.reversed() if backward else whole
        del alive[second]
        far = meeting[after.joints[1]]
        far[far.index(second)] = first
    return list(alive.values())


def chains_of(strands: Sequence[Strand], periods: np.ndarray) -> list[Chain]:
    """`periods` are 0 along the axes that have none."""
    return _run_together(_distinct(_divided(strands, periods), periods))

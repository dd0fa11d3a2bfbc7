"""The lines that the mesh must follow, and their division into segments."""

from collections import Counter

import numpy as np
import shapely

from parfdtd.fem.domain import OUTWARD, Domain
from parfdtd.geometry.solids import CONDUCTOR

_KINK = np.radians(4)  # a polygon that turns by more has a corner, which gets a node
_SHARP = np.radians(20)  # and here the field may be singular


def _turns(points: np.ndarray) -> np.ndarray:
    """At each inner vertex."""
    steps = np.diff(points, axis=0) @ [1, 1j]
    return abs(np.angle(steps[1:] * steps[:-1].conj()))


def _smooth_pieces(domain: Domain) -> list[np.ndarray]:
    lines = [*shapely.boundary(domain.regions), domain.foils]
    for end, axis in np.ndindex(2, 2):
        side = domain.outer.copy()
        side[:, axis] = domain.inner[end, axis]
        lines.append(shapely.LineString(side))
    tips = shapely.get_coordinates(domain.foils) @ [1, 1j]
    pieces = []
    for line in shapely.get_parts(shapely.line_merge(shapely.union_all(lines))):
        points = shapely.get_coordinates(line)
        apart = np.linalg.norm(np.diff(points, axis=0), axis=1) > domain.tolerance
        if apart.any():
            points = np.vstack([points[:1], points[1:][apart][:-1], points[-1:]])
            cuts = [
                0,
                *(1 + np.flatnonzero((_turns(points) > _KINK) | np.isin(points[1:-1] @ [1, 1j], tips))),
                len(points) - 1,
            ]
            pieces += [points[cuts[n] : cuts[n + 1] + 1] for n in range(len(cuts) - 1)]
    return pieces


class Curves:
    """All the smooth pieces, laid end to end along one coordinate s, with gaps between. `nodes` are values of s."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._pieces = _smooth_pieces(domain)
        knots = []
        start = 0.0
        for piece in self._pieces:
            knots.append(start + np.append(0, np.cumsum(np.linalg.norm(np.diff(piece, axis=0), axis=1))))
            start = knots[-1][-1] + domain.size
        self._knots = np.concatenate(knots)
        self._points = np.vstack(self._pieces)
        self._starts = np.array([s[0] for s in knots])
        middles = shapely.points(self.at(np.array([(s[0] + s[-1]) / 2 for s in knots])))
        piece, region = shapely.STRtree(domain.regions).query(middles, "dwithin", 10 * domain.tolerance)
        self.sizes = np.full(len(knots), domain.size)
        np.minimum.at(self.sizes, piece, domain.sizes[region])
        self.foil = shapely.dwithin(middles, domain.foils, 10 * domain.tolerance)
        self._conducts = self.foil | np.isin(np.arange(len(knots)), piece[domain.materials[region] == CONDUCTOR])
        # The axis that each piece runs straight along, or -1.
        spans = np.array([np.ptp(piece, axis=0) for piece in self._pieces])
        self.axes = np.where(spans.min(axis=1) <= domain.tolerance, spans.argmax(axis=1), -1)
        # On a conductor the gradient is found from one side alone, which takes finer elements where it curves.
        self.sizes[self._conducts & (self.axes < 0)] /= 2

        bend = np.pi / np.clip(domain.plan.model.fem.density, 8, 200)
        nodes = []
        for s, piece, size, axis in zip(knots, self._pieces, self.sizes, self.axes, strict=True):
            turns = np.pad(_turns(piece), 1)
            cost = np.append(0, np.cumsum(np.maximum(np.diff(s) / size, (turns[1:] + turns[:-1]) / (2 * bend))))
            nodes.append(np.interp(np.linspace(0, cost[-1], 2 if axis >= 0 else 1 + int(np.ceil(cost[-1]))), cost, s))
        self.nodes = np.concatenate(nodes)

    def at(self, s: np.ndarray) -> np.ndarray:
        return np.stack([np.interp(s, self._knots, along) for along in self._points.T], axis=-1)

    def segments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each one's (n, 2) ends in s, and its piece."""
        piece = np.searchsorted(self._starts, self.nodes, "right") - 1
        whole = piece[1:] == piece[:-1]
        return np.column_stack([self.nodes[:-1], self.nodes[1:]])[whole], piece[1:][whole]

    def add(self, nodes: np.ndarray) -> None:
        self.nodes = np.union1d(self.nodes, nodes)

    def halves(self, ends: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        """Where to split segments: along an axis, at round coordinates, so a thin layer's faces have nodes abreast."""
        axes = self.axes[pieces]
        unit = self._domain.size
        length = ends[:, 1] - ends[:, 0]
        first, last = self.at(ends)[np.arange(len(ends)), :, axes].T
        step = unit * 2 ** np.floor(np.log2(length / unit) + 1e-6)
        coarse, fine = (
            (np.round((first + last) / (2 * s)) * s - first) / np.where(axes < 0, 1, last - first)
            for s in (step, step / 2)
        )
        return ends[:, 0] + length * np.where(axes < 0, 0.5, np.where(abs(coarse - 0.5) < 0.3, coarse, fine))

    def match_periods(self) -> None:
        """Gives opposite periodic faces the same nodes."""
        domain = self._domain
        for axis in domain.periodic:
            ends, _ = self.segments()
            points = self.at(ends)
            on = (abs(points[:, :, axis, None] - domain.outer[:, axis]) <= domain.tolerance).all(axis=1).any(axis=1)
            along = points[on, :, 1 - axis]
            marks = np.unique(along)
            marks = marks[np.diff(marks, prepend=-np.inf) > domain.tolerance]
            first = np.searchsorted(marks, along.min(axis=1) + 2 * domain.tolerance)
            last = np.searchsorted(marks, along.max(axis=1) - 2 * domain.tolerance)
            new = [ends[on][n, 0] + abs(marks[first[n] : last[n]] - along[n, 0]) for n in np.flatnonzero(last > first)]
            self.add(np.concatenate([np.zeros(0), *new]))

    def corners(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where the field may be singular: the (n, 2) points, the size beside each, and whether it is a conductor's."""
        domain = self._domain
        meeting: dict[tuple[float, ...], list[tuple[int, complex]]] = {}
        for number, piece in enumerate(self._pieces):
            for end, beside in (piece[0], piece[1]), (piece[-1], piece[-2]):
                meeting.setdefault(tuple(end), []).append((number, (beside - end) @ [1, 1j]))
        found = []
        twins: Counter[tuple[int, int]] = Counter(
            (int(axis), round(p[1 - axis] / domain.tolerance))
            for p in meeting
            for axis in domain.periodic
            if p[axis] in domain.outer[:, axis]
        )
        for point, arms in meeting.items():
            pieces = [number for number, _ in arms]
            tip = self.foil[pieces].sum() == 1
            smooth = len(arms) == 2 and not tip and abs(np.angle(-arms[0][1] / arms[1][1])) < _SHARP
            # What meets a wall squarely, or goes straight on into the next period, has no corner there.
            through = (self.axes[pieces] >= 0).all() and any(
                point[axis] in domain.outer[:, axis]
                and not (self.foil[pieces] & (self.axes[pieces] != axis)).any()
                and twins[axis, round(point[1 - axis] / domain.tolerance)] != 1
                for axis in range(2)
            )
            beyond = (domain.plan.absorbs & ((point - domain.inner) * OUTWARD >= 0)).any()
            if not (smooth or through or beyond):
                found.append((*point, self.sizes[pieces].min(), self._conducts[pieces].any()))
        table = np.reshape(found, (-1, 4))
        return table[:, :2], table[:, 2], table[:, 3] > 0

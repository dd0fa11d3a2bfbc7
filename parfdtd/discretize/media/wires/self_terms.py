"""The inductance and elastance that a wire has, less those that the grid already gives to its current and charge.

Both are static, and both are found on the few cells of wire around each place, since further off the grid's field is
the true one. The grid's part comes from the lattice Green's function of the local cells, with the very weights that the
wire has there. So its tilt, its offset from the grid's lines, its bends and its ends all count, and nothing is fitted.

Inductances are over μ₀, in metres, and elastances are times ε₀, in 1/m.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.media.wires.stretches import (
    CORNERS,
    EDGE_AXES,
    EDGE_STARTS,
    INCIDENCE,
    Stretches,
    corner_shares,
)

# How far along the wire to look, in the longest side of a cell. What is left out falls as the square of this, and is
# about 0.001 of μ₀ a metre. No distance between knots is likely to be just this.
REACH = math.pi
# Chords of a unit circle, and their weights in the mean around it. They crowd toward 0, where the kernel is singular.
_TURNS, _TURN_WEIGHTS = np.add(np.polynomial.legendre.leggauss(6), [[1], [0]]) / 2
_RING_CHORDS = 2 * np.sin(np.pi / 2 * _TURNS**3)
_RING_WEIGHTS = 3 * _TURNS**2 * _TURN_WEIGHTS
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
_HALVES = np.array([0, 0.5, 1])
_TIP = 3.0 ** -np.arange(1, 5) / 2  # more cuts toward a free end, where the charge crowds
_ACROSS_GAP = np.array([-1, -0.5, -0.2, 0, 0.2, 0.5, 0.8, 1, 1.2, 1.5, 2])
_LEAST_CHARGE = 0.05  # of its due, for a knot that the wires around it shield
_RIDGE = 1e-4  # of a panel's own potential, so that two may coincide
_LOG_TIMES = np.arange(-18, 14.1, 0.5)  # of the diffusion that gives the Green's function, in the least side squared


@lru_cache(maxsize=64)
def _lattice_green(sides: tuple[float, ...], extent: tuple[int, ...]) -> np.ndarray:
    from scipy.special import ive

    times = np.exp(_LOG_TIMES)
    step = _LOG_TIMES[1] - _LOG_TIMES[0]
    spreads = [ive(np.arange(n)[:, None], 2 * times / side**2) / side for side, n in zip(sides, extent, strict=True)]
    tail = 2 / (4 * np.pi) ** 1.5 / math.sqrt(times[-1] * math.exp(step / 2))
    return (spreads[0][:, None] * spreads[1] * (step * times)) @ spreads[2].T + tail


def lattice_green(spacings: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """What stands for 1 / (4 pi r) on an endless even grid, at (..., 3) whole offsets.

    It is the integral over time of a unit of heat as it diffuses, which is a product of Bessel functions.
    """
    offsets = np.abs(offsets).astype(int, copy=False)
    extent = 4 * (offsets.reshape(-1, 3).max(axis=0) // 4 + 1)
    table = _lattice_green(tuple((spacings / spacings.min()).round(11).tolist()), tuple(extent.tolist()))
    return table[offsets[..., 0], offsets[..., 1], offsets[..., 2]] / spacings.min()


def _tube_potentials(points: np.ndarray, sides: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """On a wire's surface at each point of its axis, from a unit of charge a metre on each (2, 3) side."""
    tangents = sides[:, 1] - sides[:, 0]
    lengths = np.sqrt((tangents**2).sum(axis=1))
    offsets = points[:, None] - sides[:, 0]
    along = (offsets * tangents).sum(axis=2) / lengths
    aside = ((offsets - (along / lengths)[..., None] * tangents) ** 2).sum(axis=2)
    gaps = np.sqrt(aside + (radii * _RING_CHORDS[:, None, None]) ** 2)
    around = np.arcsinh((lengths - along) / gaps) + np.arcsinh(along / gaps)
    return (_RING_WEIGHTS[:, None, None] * around).sum(axis=0) / (4 * np.pi)


def _own_potentials(sides: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """At the middles of the sides themselves."""
    return _tube_potentials(sides.mean(axis=1), sides, radii) * (1 + _RIDGE * np.eye(len(sides)))


class _Panels(NamedTuple):
    sides: np.ndarray  # (n, 2, 3) nodes
    middles: np.ndarray  # how far along the stretch


def _panels(path: np.ndarray, spacings: np.ndarray, cuts: np.ndarray) -> _Panels:
    arcs = np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0) * spacings, axis=1)))
    arcs /= arcs[-1]
    cuts = np.sort(np.concatenate([arcs, cuts]))
    cuts = cuts[np.append(True, np.diff(cuts) > _TIP[-1] / 100)]
    points = np.transpose([np.interp(cuts, arcs, along) for along in path.T])
    return _Panels(np.stack([points[:-1], points[1:]], axis=1), (cuts[:-1] + cuts[1:]) / 2)


class Gap(NamedTuple):
    """The stretches over which a feed's voltage falls."""

    numbers: np.ndarray
    shares: np.ndarray  # of the voltage, whose sizes add up to 1. Those that run against it are negative
    spans: np.ndarray  # (n, 2): how far along each one it begins and ends, from 0 to 1
    places: np.ndarray  # (n, 2): those of their ends, in metres past its start
    width: float


def _around_gap(span: np.ndarray) -> list[np.ndarray]:
    """Where to cut a stretch, so that its panels are short in a gap and beside that."""
    return [np.clip(span[0] + (span[1] - span[0]) * _ACROSS_GAP, 0, 1), np.linspace(0, 1, 5)]


def _across(capacitances: np.ndarray, potentials: np.ndarray) -> float:
    """Twice the energy of a conductor that has no net charge."""
    charges = capacitances @ potentials
    return float(potentials @ charges - charges.sum() * (potentials @ capacitances.sum(axis=1)) / capacitances.sum())


class _Window(NamedTuple):
    """Some stretches in a row. A periodic wire may pass through one of them more than once."""

    numbers: np.ndarray
    shifts: np.ndarray  # (n, 3): the whole periods, in cells, that bring each one here
    currents: np.ndarray  # in each, if a unit flows in the first, and divides equally at junctions
    gates: np.ndarray  # the end, as 2 * stretch + end, at which the way to each first met a junction; or -1


class SelfTerms:
    def __init__(self, stretches: Stretches) -> None:
        self.stretches = stretches
        self._radii = stretches.radii
        self._spacings = stretches.spacings
        self._knot_spacings = stretches.lattice.spacings(stretches.places)
        self._knots = stretches.knots
        self._cells = stretches.cells
        self._ends = stretches.ends
        self._weights = stretches.weights
        self._lengths = stretches.lengths.tolist()
        self._shares = corner_shares(self._ends - self._cells[:, None])
        self._meeting: dict[int, list[tuple[int, int]]] = defaultdict(list)  # each knot's stretches, and their ends
        for (number, end), knot in np.ndenumerate(self._knots):
            self._meeting[knot].append((number, end))
        self._panels = []
        for path, knots, spacings in zip(stretches.paths, self._knots, self._spacings, strict=True):
            tips = [abs(end - _TIP) for end, knot in enumerate(knots) if len(self._meeting[knot]) == 1]
            self._panels.append(_panels(path, spacings, np.concatenate([_HALVES, *tips])))

    def _window(self, first: int, ends: Sequence[int], reach: float) -> _Window:
        """A stretch, and those that begin within `reach` metres along the wire from either of some `ends` of it."""
        start = (first, (0, 0, 0))
        found = {start: (1.0, -1)}
        waiting = [(0.0 if end in ends else self._lengths[first], start, end) for end in range(2)]
        heapq.heapify(waiting)
        while waiting and waiting[0][0] < reach:
            distance, (number, shift), end = heapq.heappop(waiting)
            arms = self._meeting[self._knots[number, end]]
            current, gate = found[number, shift]
            outward = current * (2 * end - 1) / max(1, len(arms) - 1)
            gate = 2 * number + end if gate < 0 and len(arms) > 2 else gate
            for other, near in arms:
                turns = self._ends[number, end] - self._ends[other, near] + shift
                name = (other, tuple(map(round, turns.tolist())))
                if name not in found:
                    found[name] = outward * (1 - 2 * near), gate
                    heapq.heappush(waiting, (distance + self._lengths[other], name, 1 - near))
        numbers, shifts = zip(*found, strict=True)
        currents, gates = zip(*found.values(), strict=True)
        return _Window(np.array(numbers), np.array(shifts), np.array(currents), np.array(gates))

    def _sides(
        self, window: _Window, spacings: np.ndarray, panels: Sequence[_Panels] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its panels in metres from its first cell, and the place in the window of each one's stretch."""
        sides = [own.sides for own in panels or [self._panels[number] for number in window.numbers]]
        parents = np.repeat(np.arange(len(sides)), [len(own) for own in sides])
        shifts = window.shifts - self._cells[window.numbers[0]]
        return (np.concatenate(sides) + shifts[parents, None]) * spacings, parents

    def _mutuals(self, window: _Window) -> np.ndarray:
        """The flux that each stretch's current puts through the first, less that on the grid."""
        spacings = self._spacings[window.numbers[0]]
        sides, parents = self._sides(window, spacings)
        steps = sides[:, 1] - sides[:, 0]
        own = parents == 0
        points = sides[own, None, 0] + (1 + _GAUSS_POINTS[:, None]) / 2 * steps[own, None]
        potentials = _tube_potentials(points.reshape(-1, 3), sides, self._radii[window.numbers[parents]])
        flows = steps * (window.currents[parents] / np.linalg.norm(steps, axis=1))[:, None]
        means = _GAUSS_WEIGHTS / 2 @ potentials.reshape(*points.shape[:2], -1)
        true = np.bincount(parents, (means * (steps[own] @ flows.T)).sum(axis=0))

        edges = ((self._cells[window.numbers] + window.shifts)[:, None] + EDGE_STARTS).reshape(-1, 3)
        moments = self._weights[window.numbers] * spacings[EDGE_AXES] * window.currents[:, None]
        green = lattice_green(spacings, edges[: len(EDGE_AXES), None] - edges)
        green *= EDGE_AXES[:, None] == np.tile(EDGE_AXES, len(moments))
        return true - ((moments[0] @ green).reshape(moments.shape) * moments).sum(axis=1)

    def inductances(self) -> np.ndarray:
        """Each stretch's, with its mutual terms taken as its own, since the current changes little over a window.

        At a junction it does change. The arms' mutual terms are then turned into a star, which is exact for three.
        """
        found = np.zeros(len(self._knots))
        through = np.zeros(self._knots.size + 1)  # by gate: the mutual terms with the other arms. The last is spare
        for number, spacings in enumerate(self._spacings):
            window = self._window(number, (0, 1), REACH * spacings.max())
            mutuals = self._mutuals(window)
            found[number] = mutuals[window.gates < 0].sum()
            np.add.at(through, window.gates, mutuals)
        knots, through = self._knots.ravel(), through[:-1]
        arms = np.bincount(knots)[knots]
        star = (2 * (arms - 1) * through - np.bincount(knots, through)[knots]) / np.maximum(arms - 2, 1)
        return found + star.reshape(-1, 2).sum(axis=1)

    def _grid_elastances(self, window: _Window, spacings: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """The grid's potential at each end of each stretch, from a unit of charge at each. `loads` are the window's."""
        corners = (self._cells[window.numbers] + window.shifts)[:, None] + CORNERS
        corners -= corners.min(axis=(0, 1))
        names, which = np.unique(corners @ (1 + corners.max()) ** np.arange(3), return_inverse=True)
        which = which.reshape(-1, len(CORNERS))
        nodes = np.zeros((len(names), 3), int)
        nodes[which] = corners
        shares = (self._shares[window.numbers] @ np.eye(len(nodes))[which]).reshape(-1, len(nodes))
        added = INCIDENCE.T @ (loads[:, :, None] * INCIDENCE)
        pairs = which[:, :, None] * len(nodes) + which[:, None]
        capacitance = np.bincount(pairs.ravel(), added.ravel(), len(nodes) ** 2).reshape(len(nodes), -1)
        green = lattice_green(spacings, nodes[:, None] - nodes)
        return shares @ np.linalg.solve(np.eye(len(nodes)) + green @ capacitance, green @ shares.T)

    def _are_one(self, window: _Window) -> np.ndarray:
        """Whether each end of each stretch is at the same knot as each other."""
        knots = self._knots[window.numbers].ravel()
        places = (self._ends[window.numbers] + window.shifts[:, None]).reshape(-1, 3)
        return (knots[:, None] == knots) & (abs(places[:, None] - places) < 0.5).all(axis=2)

    def elastance(self, knot: int, radii: np.ndarray, loads: np.ndarray) -> tuple[float, float]:
        """Such that the wire nearby, at one potential, holds its true charges. Also the length that holds this one's.

        `loads` are the capacitances that each stretch adds to its cell's edges, as (stretch, edge).
        """
        first, end = self._meeting[knot][0]
        spacings = self._knot_spacings[knot]
        window = self._window(first, (end,), REACH * spacings.max())
        sides, parents = self._sides(window, spacings)
        potentials = _own_potentials(sides, radii[window.numbers[parents]])
        lengths = np.linalg.norm(sides[:, 1] - sides[:, 0], axis=1)
        charges = np.linalg.solve(potentials, np.ones(len(sides))) * lengths
        ahead = np.concatenate([self._panels[number].middles for number in window.numbers])
        at_ends = np.transpose([np.bincount(parents, charges * share) for share in (1 - ahead, ahead)]).ravel()
        density = charges.sum() / lengths.sum()
        charge = max(self._are_one(window)[end] @ at_ends, _LEAST_CHARGE * density * self._lengths[first])
        on_grid = self._grid_elastances(window, spacings, loads[window.numbers])[end] @ at_ends
        return float((1 - on_grid) / charge), float(charge / density)

    def gap_excess(self, gap: Gap, radii: np.ndarray, loads: np.ndarray) -> float:
        """How much more capacitance the grid and the knots put across a gap than the true wire does."""
        spacings = self._spacings[gap.numbers[0]]
        window = self._window(gap.numbers[abs(gap.shares).argmax()], (0, 1), REACH * spacings.max())
        is_gap = window.numbers[:, None] == gap.numbers
        drops, spans = is_gap @ gap.shares, is_gap @ gap.spans
        panels = [
            _panels(self.stretches.paths[number], spacings, np.concatenate([_HALVES, *_around_gap(span)]))
            for number, span in zip(window.numbers, spans, strict=True)
        ]
        sides, parents = self._sides(window, spacings, panels)
        ahead = np.concatenate([own.middles for own in panels])
        lengths = np.linalg.norm(sides[:, 1] - sides[:, 0], axis=1)
        true = lengths[:, None] * np.linalg.inv(_own_potentials(sides, radii[window.numbers[parents]]))

        # The piece of wire is taken alone, so its knots need the elastances that suit its own ends.
        same = self._are_one(window)
        ends = np.flatnonzero(same.argmax(axis=1) == np.arange(len(same)))  # one for each knot
        knots = same[:, ends].reshape(-1, 2, len(ends)).astype(float)
        charges = true.sum(axis=1) @ ((1 - ahead[:, None]) * knots[parents, 0] + ahead[:, None] * knots[parents, 1])
        on_grid = self._grid_elastances(window, spacings, loads[window.numbers])[np.ix_(ends, ends)]
        modelled = np.linalg.inv(on_grid + np.diag(np.maximum(1 - on_grid @ charges, 0) / charges))

        levels = np.linalg.lstsq(knots[:, 1] - knots[:, 0], drops)[0]
        start, stop = spans[parents].T
        passed = np.clip((ahead - start) / np.where(stop > start, stop - start, 1), 0, 1)
        return _across(modelled, levels) - _across(true, knots[parents, 0] @ levels + drops[parents] * passed)

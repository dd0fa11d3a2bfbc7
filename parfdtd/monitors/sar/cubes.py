"""The cubes of one mass over which IEC/IEEE 62704-1 averages the SAR, on voxels of any sizes.

1. A cube grows about the middle of each voxel of tissue until it holds the mass. It is *valid* if under a tenth of it
   is background and each of its faces meets tissue. A voxel without one takes the greatest SAR of those around it.
2. A voxel that none encloses gets six cubes, each with that voxel just inside the middle of one face. It takes the
   greatest SAR of those that are within 5% of the least in volume.

Sums over cubes come from tables of running sums. Those are integers, so no sum depends on where its table begins.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

MOST_BACKGROUND = 0.1
_LARGER = 1.05 ** (1 / 3)  # the side of a cube that still counts, over the least of the six
_BITS = 36  # of the greatest voxel, so that a cube of 2**27 voxels cannot overflow
_HAIR = 1e-6  # of a voxel, by which a face may miss a voxel's side and still lie on it
_TOLERANCE = 1e-10  # of a cube's side
_SECANT_STEPS = 10  # after which every other step is a bisection
_MOST_STEPS = 100
_AT_A_TIME = 4096  # cubes
CENTRED = -1  # a cube's `way`. Any other is twice an axis, plus 1 if the cube lies above its voxel's lower side


class Cubes(NamedTuple):
    voxels: np.ndarray  # (cube, 3): the grid's index of the one that each belongs to
    ways: np.ndarray
    sides: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> "Cubes":
        return Cubes(*(column[chosen] for column in self))

    def pieces(self) -> Iterator[slice]:
        return (slice(first, first + _AT_A_TIME) for first in range(0, len(self.sides), _AT_A_TIME))


class _Spans(NamedTuple):
    """Along each axis, a cube has a part of one voxel, some whole ones, and a part of another."""

    marks: np.ndarray  # (cube, axis, 4): the sides of voxels between which those lie
    shares: np.ndarray  # (cube, axis, 3): how much of each is in the cube
    is_within: np.ndarray  # (cube,): whether it lies within the window


class Window(NamedTuple):
    """A box of voxels, outside which there is nothing. Along an axis that the model lacks, all is endless."""

    first: np.ndarray  # (3,): the grid's index of its lowest voxel
    edges: Sequence[np.ndarray]  # the voxels' sides, along x, y and z
    dimensions: int

    def lower_ends(self, cubes: Cubes) -> np.ndarray:
        """As (cube, axis)."""
        found = np.empty(cubes.voxels.shape)
        for axis, edges in enumerate(self.edges):
            index = cubes.voxels[:, axis] - self.first[axis]
            low, high = edges[index], edges[index + 1]
            found[:, axis] = (low + high - cubes.sides) / 2
            if axis < self.dimensions:
                found[:, axis] = np.where(cubes.ways == 2 * axis, high - cubes.sides, found[:, axis])
                found[:, axis] = np.where(cubes.ways == 2 * axis + 1, low, found[:, axis])
        return found

    def spans(self, cubes: Cubes) -> _Spans:
        count = len(cubes.sides)
        marks, shares, is_within = np.empty((count, 3, 4), np.int64), np.ones((count, 3, 3)), np.ones(count, bool)
        for axis, (edges, low) in enumerate(zip(self.edges, self.lower_ends(cubes).T, strict=True)):
            high, widths = low + cubes.sides, np.diff(edges)
            hair = _HAIR * widths[cubes.voxels[:, axis] - self.first[axis]]
            is_within &= (low + hair > edges[0]) & (high - hair < edges[-1])
            low, high = np.maximum(low, edges[0]), np.minimum(high, edges[-1])
            first, last = np.searchsorted(edges, low + hair) - 1, np.searchsorted(edges, high - hair) - 1
            last = np.maximum(first, last)
            marks[:, axis] = np.column_stack([first, first + 1, last, last + 1])
            shares[:, axis, 0] = (edges[first + 1] - low) / widths[first]
            shares[:, axis, 2] = (high - edges[last]) / widths[last]
        return _Spans(marks, shares, is_within)


class Sums:
    """Of an amount in each voxel of a window. `greatest` is that of any voxel in any window."""

    def __init__(self, amounts: np.ndarray, greatest: float) -> None:
        self._unit = (greatest or 1.0) / 2**_BITS
        table = np.zeros(np.add(amounts.shape, 1), np.int64)
        table[1:, 1:, 1:] = np.rint(amounts / self._unit)
        for axis in range(3):
            np.cumsum(table, axis, out=table)  # it may wrap around, which differences undo
        self._table = table

    def parts(self, spans: _Spans) -> np.ndarray:
        """Before their shares are taken, as (cube, 3, 3, 3)."""
        x, y, z = (spans.marks * (np.array(self._table.strides) // self._table.itemsize)[:, None]).swapaxes(0, 1)
        corners = self._table.take(x[:, :, None, None] + y[:, None, :, None] + z[:, None, None, :])
        return np.diff(np.diff(np.diff(corners, axis=1), axis=2), axis=3)

    def within(self, spans: _Spans) -> np.ndarray:
        found = self.parts(spans) * self._unit
        for axis in range(3):
            shares = spans.shares[:, axis].reshape(-1, 3, *[1] * (2 - axis))
            found = found[:, 0] * shares[:, 0] + found[:, 1] + found[:, 2] * shares[:, 2]
        return found

    def over(self, window: Window, cubes: Cubes) -> np.ndarray:
        return np.concatenate([[], *(self.within(window.spans(cubes.take(some))) for some in cubes.pieces())])


def _grown(window: Window, masses: Sums, mass: float, cubes: Cubes, longest: float) -> Cubes:
    """With the sides at which they hold the mass, from guesses at those. One that is not done at `longest` has inf."""
    count = len(cubes.sides)
    sides = np.minimum(cubes.sides, longest)
    short, long = np.zeros(count), np.full(count, np.inf)
    last_sides, last_misses = np.zeros(count), np.full(count, -1.0)
    active = np.arange(count)
    for step in range(_MOST_STEPS):
        own = sides[active]
        misses = np.cbrt(masses.over(window, cubes.take(active)._replace(sides=own)) / mass) - 1
        short[active] = low = np.where(misses < 0, own, short[active])
        long[active] = high = np.where(misses < 0, long[active], own)
        with np.errstate(divide="ignore", invalid="ignore"):
            onward = own - misses * (own - last_sides[active]) / (misses - last_misses[active])
        is_safe = (onward > low) & (onward < high) & (step < _SECANT_STEPS or step % 2 == 0)
        last_sides[active], last_misses[active] = own, misses
        is_done = (abs(misses) <= _TOLERANCE) | (high - low <= _TOLERANCE * own)
        onward = np.minimum(np.where(is_safe, onward, (low + high) / 2), longest)
        sides[active] = np.where(is_done, own, np.where(low < longest, onward, np.inf))
        active = active[~is_done & (low < longest)]
        if not len(active):
            break
    return cubes._replace(sides=sides)


def valid_cubes(window: Window, sums: Sequence[Sums], mass: float, guesses: Cubes, longest: float) -> Cubes:
    """Step 1. The `sums` are of mass, of tissue's volume, and of 1 in each voxel of tissue."""
    masses, volumes, tissue = sums
    cubes = _grown(window, masses, mass, guesses, longest)
    cubes = cubes.take(np.isfinite(cubes.sides))
    is_valid = np.zeros(len(cubes.sides), bool)
    for some in cubes.pieces():
        spans = window.spans(cubes.take(some))
        parts = tissue.parts(spans)
        faces = [parts.take(end, 1 + axis).sum(axis=(1, 2)) > 0 for axis in range(3) for end in (0, 2)]
        is_full = volumes.within(spans) > (1 - MOST_BACKGROUND + _HAIR) * cubes.sides[some] ** 3
        is_valid[some] = spans.is_within & is_full & np.all(faces, axis=0)
    return cubes.take(is_valid)


def face_cubes(window: Window, masses: Sums, mass: float, guesses: Cubes, longest: float) -> tuple[Cubes, np.ndarray]:
    """Step 2: the cubes that count. Also whether each voxel needs some longer than `longest`, and so has none."""
    ways = min(6, 2 * window.dimensions + 1)
    six = guesses.take(np.repeat(np.arange(len(guesses.sides)), ways))
    six = _grown(window, masses, mass, six._replace(ways=np.resize(np.arange(ways), len(six.sides))), longest)
    sides = six.sides.reshape(-1, ways)
    most = _LARGER * sides.min(axis=1, keepdims=True)
    return six.take(((sides <= most) & (most <= longest)).ravel()), most[:, 0] > longest


class Enclosures:
    """Which voxels of a box lie wholly within each of some cubes.

    Each such block of voxels is covered by eight whose sides are powers of two, and those of one shape are spread
    together.
    """

    def __init__(self, window: Window, cubes: Cubes, first: np.ndarray, shape: Sequence[int]) -> None:
        self._shape = tuple(shape)
        ends = np.zeros((2, len(cubes.sides), 3), np.int32)
        for some in cubes.pieces():
            marks, shares, _ = window.spans(cubes.take(some))
            is_cut = (shares < 1 - _HAIR) & (np.arange(3) < window.dimensions)[:, None]
            ends[:, some] = marks[..., 0] + is_cut[..., 0], marks[..., 3] - is_cut[..., 2]
        ends = np.clip(ends + (window.first - first), 0, shape)
        self._numbers = np.flatnonzero((ends[1] > ends[0]).all(axis=1))
        self._ends = ends[:, self._numbers].astype(np.int32)
        self._powers = np.frexp(self._ends[1] - self._ends[0])[1].astype(np.int8) - 1

    def greatest(self, values: np.ndarray) -> np.ndarray:
        """From one for each cube, the greatest of those around each voxel, or -inf."""
        found = np.full(self._shape, -np.inf)
        keys = self._powers @ 32 ** np.arange(3)
        for key in np.unique(keys):
            alike = np.flatnonzero(keys == key)
            powers, own = self._powers[alike[0]].astype(int), values[self._numbers[alike]]
            corners = self._ends[0, alike], self._ends[1, alike] - 2**powers
            spread = np.full(self._shape, -np.inf)
            for ends in product(range(2), repeat=3):
                places = np.ravel_multi_index([corners[end][:, axis] for axis, end in enumerate(ends)], self._shape)
                np.maximum.at(spread.reshape(-1), places, own)
            for axis, power in enumerate(powers):
                planes = np.moveaxis(spread, axis, 0)
                for shift in 2 ** np.arange(power):
                    planes[shift:] = np.maximum(planes[shift:], planes[:-shift])
            np.maximum(found, spread, out=found)
        return found

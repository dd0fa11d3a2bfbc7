"""Seeded random scenes, and the engine run on them whole or cut into blocks."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, product
from threading import Barrier

import numpy as np
from engine import yee

from parfdtd.engine.layout import Layout, best_order, is_staggered
from parfdtd.engine.listing import Direction
from parfdtd.engine.media import Coefficients, Media, Planes
from parfdtd.engine.ports import Injection, box_tap, unpack_box
from parfdtd.engine.stepper import Stepper

ALL, TM, TE = (0, 1, 2, 3, 4, 5), (2, 3, 4), (0, 1, 5)
STEPS, COLUMNS = 14, 7
# The counts of first- and second-order sections in each branch of each law.
LAWS = [[(0, 0)], [(1, 0)], [(2, 0)], [(0, 1)], [(3, 2)], [(0, 0), (1, 0)], [(1, 1), (0, 0), (2, 1)]]


class Scene:
    """Arrays are indexed (x, y, z). Faces that do not wrap absorb, unless the axis is in `bare`."""

    unit = 1.0

    def __init__(self, shape, fields=ALL, dtype=np.float32, order=None, wraps=(), walled=False, bare=(), crowded=True):
        self.dimensions, self.shape = len(shape), (*shape, 1, 1)[:3]
        self.fields, self.dtype, self.wraps, self.walled = fields, dtype, wraps, walled
        self.order = order or best_order(self.shape, self.dimensions)
        self._random = random = np.random.default_rng([*shape, *fields, *self.order])
        self.profiles = [self._profile(axis, axis not in (*wraps, *bare)) for axis in range(3)]
        self.laws = [self._law(sections) for sections in LAWS]
        self.gains = {f: random.uniform(0.2, 0.45, 4)[self._patches(4)] for f in fields}
        self.law_of = {f: np.maximum(-1, self._patches(len(LAWS) + 3) - 3) for f in fields}
        if not crowded:
            self.gains |= dict.fromkeys(fields[1:], 0.4)
            self.law_of = {f: np.full(self.shape, -1) for f in fields}
        free = {f: np.ones(self.shape, bool) for f in fields}
        if walled:
            self.profiles[self.order[2]][0, 0, 0] = 0
            for f in fields:
                free[f].swapaxes(0, self.order[2])[0] = is_staggered(f, self.order[2])
        self.initial = {f: np.where(free[f], random.normal(size=self.shape), 0) for f in fields}
        self.table = random.normal(size=(STEPS, COLUMNS))
        self.injections = [self._injection(f, np.argwhere(free[f])) for f in fields if free[f].any()]
        self.taps = [(f, [np.flatnonzero(random.random(n) < 0.7) for n in self.shape]) for f in fields]
        self.taps.append((fields[0], [np.arange(n)[-1 if axis == 1 else 0 :] for axis, n in enumerate(self.shape)]))
        self.wanted = random.random((STEPS, len(self.taps))) < 0.6

    def evened(self):
        """Most cells become of the unit size, and most rows of H have one gain."""
        self.unit = 1.1
        for profile in self.profiles[: self.dimensions]:
            profile[:, 0, (self._random.random(profile.shape[2]) < 0.8) & profile[:, 0].all(axis=0)] = 1 / self.unit
        for f in (f for f in self.fields if f >= 3):
            self.gains[f] = np.where(self._random.random(self.shape) < 0.002, 0.3, 0.4)
            self.law_of[f][self._random.random(self.shape) < 0.99] = -1
        return self

    def _profile(self, axis, absorbs):
        n, random = self.shape[axis], self._random
        profile = np.zeros((2, 3, n))
        if axis < self.dimensions:
            profile[:, 0] = random.uniform(0.6, 1, (2, n))
            for half in range(2 * absorbs):
                below, above = random.integers(1, n // 4 + 2, 2)
                inside = (np.arange(n) < below) | (np.arange(n) >= n - above)
                profile[half, 1:] = inside * [random.uniform(0.5, 0.9, n), random.uniform(-0.1, -0.02, n)]
        return profile

    def _law(self, sections):
        uniform = self._random.uniform
        shares = self._random.dirichlet([3] * len(sections))
        return [
            (share, uniform(0, 0.05), uniform(0.02, [0.5, 0.05], (m, 2)), uniform(0.01, [0.5, 0.3, 0.04, 0.04], (n, 4)))
            for share, (m, n) in zip(shares, sections, strict=True)
        ]

    def _patches(self, kinds):
        """Random labels in boxes, from single cells to several vectors long."""
        labels = np.zeros(self.shape, int)
        lows, sizes = self._random.integers(0, self.shape, (2, 24, 3))
        highs = lows + 1 + sizes // np.repeat([1, 4, 9, 16], 6)[:, None]
        for low, high, label in zip(lows.tolist(), highs.tolist(), self._random.integers(kinds, size=24), strict=True):
            labels[tuple(map(slice, low, high))] = label
        return labels

    def _injection(self, field, cells):
        random, width = self._random, 1 + field % 4
        chosen = cells[[0, -1, -1, *random.integers(len(cells), size=4)]]
        return Injection(field, chosen, random.integers(COLUMNS - width + 1, size=7), random.normal(size=(7, width)))


def _flatten(branches):
    states = sum(len(first) + 2 * len(second) + (len(branches) > 1) for _, _, first, second in branches)
    numbers = [len(branches), states]
    for share, loss, first, second in branches:
        numbers += [share, loss, len(first), len(second), *first.ravel(), *second.ravel()]
    return numbers


def _planes(scene, box, count):
    laws = [_flatten(law) for law in scene.laws]
    starts = np.append(np.cumsum([0, *map(len, laws)])[:-1], -1)
    for i in range(0, count, 3):
        fields = {}
        for f in scene.fields:
            gain, law = scene.gains[f], scene.law_of[f][box].transpose(scene.order)[i : i + 3]
            gain = gain[box].transpose(scene.order)[i : i + 3] if np.ndim(gain) else gain
            fields[f] = Coefficients(gain, starts[law], np.concatenate(laws)) if law.max() >= 0 else Coefficients(gain)
        yield Planes(min(3, count - i), fields)


def make_stepper(scene, low=(0, 0, 0), high=None, tile=None):
    """The block of the scene between two corners, in its initial state."""
    low, high = np.array(low), np.array(high or scene.shape)
    box = tuple(map(slice, low, high))
    layout = Layout(
        tuple((high - low).tolist()), scene.order, scene.dimensions, scene.fields, scene.dtype, scene.walled
    )
    directions = []
    for axis, n in enumerate(scene.shape):
        ring, whole = axis in scene.wraps, high[axis] - low[axis] == n
        seams = (False, False) if whole else (bool(ring or low[axis] > 0), bool(ring or high[axis] < n))
        directions.append(Direction(scene.profiles[axis][..., box[axis]], bool(ring and whole), seams))
    injections = []
    for field, cells, columns, weights in scene.injections:
        inside = ((low <= cells) & (cells < high)).all(axis=1)
        injections.append(Injection(field, cells[inside] - low, columns[inside], weights[inside]))
    taps = [box_tap(scene.order, f, _within(indices, low, high)) for f, indices in scene.taps]
    media = Media(layout, _planes(scene, box, layout.extent[0]), scene.unit)
    stepper = Stepper(layout, directions, media, injections, taps, tile)
    for f in scene.fields:
        stepper.field(f)[...] = scene.initial[f][box]
        for axis, direction in enumerate(directions):
            if f >= 3 and (direction.wraps or direction.seams[0]):
                _face(stepper, f, axis, 0)[...] = scene.initial[f][(*box[:axis], low[axis] - 1, *box[axis + 1 :])]
    return stepper


def _within(indices, low, high):
    return [along[(a <= along) & (along < b)] - a for along, a, b in zip(indices, low, high, strict=True)]


def _face(stepper, field, axis, index):
    """One plane across an axis; 0 and -1 are the ghosts."""
    return stepper.field(field, ghosts=True)[tuple(index if other == axis else slice(1, -1) for other in range(3))]


def run(scene, tile=None, calls=(STEPS,), cuts=((), ())):
    """The final fields, and each tap's record. `cuts` along i and j make blocks, each run by a thread of its own."""
    axes = scene.order[:2]
    spans = [list(pairwise([0, *at, scene.shape[axis]])) for axis, at in zip(axes, cuts, strict=True)]
    corners, steppers = {}, {}
    for place in product(*(range(len(along)) for along in spans)):
        ends = spans[0][place[0]], spans[1][place[1]], (0, scene.shape[scene.order[2]])
        corners[place] = tuple(zip(*(ends[scene.order.index(axis)] for axis in range(3)), strict=True))
        steppers[place] = make_stepper(scene, *corners[place], tile(place) if callable(tile) else tile)
    barrier = Barrier(len(steppers), timeout=30)
    fields = {f: np.full(scene.shape, np.nan, scene.dtype) for f in scene.fields}
    records = [np.full((STEPS, *scene.shape), np.nan, scene.dtype) for _ in scene.taps]

    def exchange(place, half):
        """Fetch tangential E from the block above, or tangential H from the one below."""
        barrier.wait()
        for n, axis in enumerate(axes):
            other, count = list(place), len(spans[n])
            other[n] += 1 - 2 * half
            if count > 1 and (axis in scene.wraps or 0 <= other[n] < count):
                other[n] %= count
                for f in (f for f in scene.fields if f // 3 == half and f % 3 != axis):
                    face = _face(steppers[tuple(other)], f, axis, -2 if half else 1)
                    _face(steppers[place], f, axis, 0 if half else -1)[...] = face
        barrier.wait()

    def advance(place):
        stepper, (low, high) = steppers[place], corners[place]
        if len(steppers) > 1:
            stepper.after_half_step.append(lambda half: exchange(place, half))
        for start, stop in pairwise(np.cumsum([0, *calls])):
            wanted = scene.wanted[start:stop]
            for n, values in enumerate(stepper.advance(scene.table[start:stop], wanted)):
                indices = _within(scene.taps[n][1], low, high)
                at = np.ix_(start + np.flatnonzero(wanted[:, n]), *map(np.add, indices, low))
                records[n][at] = unpack_box(scene.order, values, indices)
        for f in scene.fields:
            fields[f][tuple(map(slice, low, high))] = stepper.field(f)

    with ThreadPoolExecutor(len(steppers)) as pool:
        list(pool.map(advance, steppers))
    return _results(scene, fields, records)


def _results(scene, fields, records):
    taps = [record[np.ix_(scene.wanted[:, n], *scene.taps[n][1])] for n, record in enumerate(records)]
    return [*(fields[f] for f in scene.fields), *taps]


def assert_matches_yee(scene):
    history = yee.simulate(scene)
    expected = _results(scene, {f: history[f][-1] for f in history}, [history[f] for f, _ in scene.taps])
    # One rounding of the largest value in each half-step.
    tolerance = 2 * STEPS * np.finfo(scene.dtype).eps * max(abs(frames).max() for frames in history.values())
    for actual, exact in zip(run(scene), expected, strict=True):
        np.testing.assert_allclose(actual, exact, rtol=0, atol=tolerance, equal_nan=False)


def assert_same_bits(results, others):
    for one, other in zip(results, others, strict=True):
        assert np.isfinite(one).all()
        np.testing.assert_array_equal(one.view(f"u{one.itemsize}"), other.view(f"u{other.itemsize}"))

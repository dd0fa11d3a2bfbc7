"""Seeded random scenes, and the engine run on them whole or cut into blocks."""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, product
from queue import Empty, Queue
from threading import Barrier

import numpy as np
from engine import yee

from parfdtd.components import Half
from parfdtd.engine.calls import address_of
from parfdtd.engine.extras import Extras, Values, field_tag, half_of
from parfdtd.engine.layout import Layout, best_order, is_staggered
from parfdtd.engine.links import Links
from parfdtd.engine.listing import Direction, MediaListing
from parfdtd.engine.media import Coefficients, Media, Planes
from parfdtd.engine.ports import CurlCoupling, Injection, Tap, TensorCoupling, box_tap, unpack_box
from parfdtd.engine.stepper import Stepper
from parfdtd.engine.tables import Job
from parfdtd.parallel.library import MpiLibrary
from parfdtd.run.exchanges.halo import Halo
from parfdtd.run.exchanges.seams import SeamExchanges

ALL, TM, TE = (0, 1, 2, 3, 4, 5), (2, 3, 4), (0, 1, 5)
STEPS, COLUMNS = 14, 7
# The counts of first- and second-order sections in each branch of each law.
LAWS = [[(0, 0)], [(1, 0)], [(2, 0)], [(0, 1)], [(3, 2)], [(0, 0), (1, 0)], [(1, 1), (0, 0), (2, 1)]]


class Scene:
    """Arrays are indexed (x, y, z). Faces that do not wrap absorb, unless the axis is in `bare`."""

    unit = 1.0
    reach = 1
    mirrors = ((0, 0),) * 3
    curl_couplings = tensor_couplings = links = ()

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

    def widened(self, reach, *mirrors):
        """`mirrors` are pairs along x, y and z."""
        self.reach, self.mirrors = reach, (*mirrors, *self.mirrors)[:3]
        for profile, (below, above) in zip(self.profiles, self.mirrors, strict=True):
            profile[0, 0, 0] *= below != -1
            profile[1, 0, -1] *= above != 1
        return self

    def with_curl_couplings(self):
        """In a few cells, corners among them, with several terms each."""
        random, self.curl_couplings = self._random, []
        for f, turn in product(self.fields, (1, 2)):
            axis, source = (f + turn) % 3, (f - turn) % 3 + 3 * (f < 3)
            if axis < self.dimensions and source in self.fields:
                cells = np.repeat([(0, 0, 0), np.add(self.shape, -1), *random.integers(self.shape, size=(20, 3))], 3, 0)
                cells = cells[(cells[:, self.order[2]] > 0) | (not self.walled)]
                shifts = random.integers(-self.reach, self.reach, len(cells)) + f // 3
                weights = random.normal(0, 0.1, len(cells))
                self.curl_couplings.append(CurlCoupling(f, source, cells, axis, shifts, weights))
        return self

    def with_tensor_couplings(self, halves=(0, 1), within=np.s_[:]):
        """In boxes and at scattered sites, unfolded beyond the faces. Coupled values start from zero."""
        random, self.tensor_couplings = self._random, []
        for half in halves:
            chosen = np.zeros(self.shape, bool)
            chosen[within] = ((self._patches(3) == 1) | (random.random(self.shape) < 0.06))[within]
            lines = [range(-2, n + 2) if axis < self.dimensions else [0] for axis, n in enumerate(self.shape)]
            images = [[self._site_image(axis, n, half) for n in line] for axis, line in enumerate(lines)]
            present = np.pad(chosen, (0, 1))[np.ix_(*images)]
            sites = random.permutation(np.argwhere(present) + [line[0] for line in lines])
            matrices = random.uniform(-0.05, 0.05, sites.shape) * [self.dimensions == 3, self.dimensions == 3, 1]
            self.tensor_couplings.append(TensorCoupling(half, sites, matrices))
            for f in (f for f in self.fields if f // 3 == half):
                self.initial[f][yee.spread(self, f, sites, 1.0) != 0] = 0
        return self

    def with_network(self, count=600):
        """Extras in clusters, each driven and tapped, and links among them and the fields, in every direction."""
        random, size = self._random, np.prod(self.shape)
        cells = np.repeat(random.integers(self.shape, size=(count // 6, 3)), 6, axis=0)
        tags = np.arange(1, count + 1) << 4 | random.integers(16, size=count)
        law = np.repeat(np.maximum(-1, random.integers(-4, len(LAWS), count // 6)), 6)
        self.extras = Extras(Values(cells, tags), random.uniform(0.2, 0.4, count), law, None)
        self.extra_drives = random.normal(size=count)

        every = np.argwhere(np.ones(self.shape))
        named = Values.joined([*(Values(every, np.full(size, field_tag(f))) for f in range(6)), self.extras.values])
        stored = np.flatnonzero(np.append(np.repeat(np.isin(range(6), self.fields), size), np.ones(count)))
        chosen = np.concatenate([stored[-count:], random.choice(stored, count)])
        halves = half_of(named.tags[chosen])
        reaches = named.cells[chosen][None] - named.cells[chosen][:, None]  # (target, source, axis)
        reaches *= (2 * halves - 1)[:, None, None]
        reaches[..., self.wraps] %= np.array(self.shape)[list(self.wraps)]
        to, origins = np.nonzero(np.isin(reaches, (0, 1)).all(axis=2) & (halves != halves[:, None]))
        self.link_numbers = chosen[to], chosen[origins]
        targets = named.take(chosen[to])
        shifts = reaches[to, origins] * (2 * halves[to] - 1)[:, None]
        sources = Values(targets.cells + shifts, named.tags[chosen[origins]])
        self.links = Links(targets, sources, random.normal(0, 0.1, len(to)), random.integers(-1, 3, len(to)))
        return self

    def _site_image(self, axis, index, half):
        """Its index in the grid, or -1. Sites on a PEC wall are left out."""
        image, sign = yee.fold(self, axis, index, staggered=half)
        return image if sign else -1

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


def _laws(scene):
    """Each as a list of numbers, and where each starts when they are joined. The last start is that of none."""
    laws = [_flatten(law) for law in scene.laws]
    return laws, np.append(np.cumsum([0, *map(len, laws)])[:-1], -1)


def _held(values, low, high):
    return np.flatnonzero(((low <= values.cells) & (values.cells < high)).all(axis=1))


def _network(scene, low, high):
    """A block's extras and links, and an injection and a tap of those extras."""
    laws, starts = _laws(scene)
    own, linked = _held(scene.extras.values, low, high), _held(scene.links.targets, low, high)
    homes, targets, sources = (
        Values(values.cells[chosen] - low, values.tags[chosen])
        for values, chosen in [(scene.extras.values, own), (scene.links.targets, linked), (scene.links.sources, linked)]
    )
    extras = Extras(homes, scene.extras.gains[own], starts[scene.extras.law[own]], np.concatenate(laws))
    links = Links(targets, sources, scene.links.weights[linked], scene.links.axes[linked])
    injection = Injection(0, homes.cells, np.zeros(len(own), int), scene.extra_drives[own, None], homes.tags)
    return (extras, links), injection, Tap(0, homes.cells, np.ones(len(own), int), homes.tags)


def _planes(scene, box, count):
    laws, starts = _laws(scene)
    for i in range(0, count, 3):
        fields = {}
        for f in scene.fields:
            gain, law = scene.gains[f], scene.law_of[f][box].transpose(scene.order)[i : i + 3]
            gain = gain[box].transpose(scene.order)[i : i + 3] if np.ndim(gain) else gain
            fields[f] = Coefficients(gain, starts[law], np.concatenate(laws)) if law.max() >= 0 else Coefficients(gain)
        yield Planes(min(3, count - i), fields)


def make_stepper(scene, low=(0, 0, 0), high=None, tile=None):
    """The block of the scene between two corners, in its initial state but for its halos."""
    low, high = np.array(low), np.array(high or scene.shape)
    box = tuple(map(slice, low, high))
    shape = tuple((high - low).tolist())
    layout = Layout(shape, scene.order, scene.dimensions, scene.fields, scene.dtype, scene.walled, scene.reach)
    directions = []
    for axis, n in enumerate(scene.shape):
        ring, whole = axis in scene.wraps, high[axis] - low[axis] == n
        seams = (False, False) if whole else (bool(ring or low[axis] > 0), bool(ring or high[axis] < n))
        mirrors = tuple(0 if seam else mirror for seam, mirror in zip(seams, scene.mirrors[axis], strict=True))
        directions.append(Direction(scene.profiles[axis][..., box[axis]], bool(ring and whole), seams, mirrors))
    injections = [_part(injection, low, high) for injection in scene.injections]
    curl_couplings = [_part(coupling, low, high) for coupling in scene.curl_couplings]
    tensor_couplings = [coupling._replace(sites=coupling.sites - low) for coupling in scene.tensor_couplings]
    taps = [box_tap(scene.order, f, _within(indices, low, high)) for f, indices in scene.taps]
    media = Media(layout, _planes(scene, box, layout.extent[0]), scene.unit)
    network = None
    if scene.links:
        network, injection, tap = _network(scene, low, high)
        injections, taps = [*injections, injection], [*taps, tap]
    listed = MediaListing.of(layout, directions, media, network)
    stepper = Stepper(layout, directions, listed, injections, taps, tile, curl_couplings, tensor_couplings)
    for f in scene.fields:
        stepper.field(f)[...] = scene.initial[f][box]
    stepper.wrap()
    return stepper


def _part(listed, low, high):
    """Of an injection or a curl coupling."""
    inside = ((low <= listed.cells) & (listed.cells < high)).all(axis=1)
    part = type(listed)(*(member[inside] if np.ndim(member) else member for member in listed))
    return part._replace(cells=part.cells - low)


def _within(indices, low, high):
    return [along[(a <= along) & (along < b)] - a for along, a, b in zip(indices, low, high, strict=True)]


def _stand_in_for_mpi(rank, mail):
    """For one of some threads. Also returns its functions, which must outlive it."""
    posted = {}

    def isend(address, size, _, target, tag, __, request):
        mail[rank, target, tag].put(ctypes.string_at(address, size))
        return 0

    def irecv(address, size, _, source, tag, __, request):
        posted[request] = address, size, mail[source, rank, tag]
        return 0

    def waitall(count, requests, *_):
        for address, size, queue in filter(None, (posted.pop(requests + n, None) for n in range(count))):
            try:
                message = queue.get(timeout=30)
            except Empty:
                return 1
            if len(message) != size:
                return 2
            ctypes.memmove(address, message, size)
        return 0

    functions = [ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * 7)(own) for own in (isend, irecv, waitall)]
    return MpiLibrary(*map(address_of, functions), 0, 0, 1, 1), functions


class Blocks:
    """A scene's steppers. `cuts` along i and j make blocks, each run by a thread of its own."""

    def __init__(self, scene, tile=None, cuts=((), ())):
        self._scene = scene
        axes = scene.order[:2]
        spans = [list(pairwise([0, *at, scene.shape[axis]])) for axis, at in zip(axes, cuts, strict=True)]
        counts = [len(along) for along in spans]
        ranks = {place: rank for rank, place in enumerate(np.ndindex(*counts))}
        mail = {key: Queue() for key in product(ranks.values(), ranks.values(), range(6))}
        self.corners, self.steppers, self._exchanges, self._functions = {}, {}, {}, {}
        for place in ranks:
            ends = spans[0][place[0]], spans[1][place[1]], (0, scene.shape[scene.order[2]])
            self.corners[place] = tuple(zip(*(ends[scene.order.index(axis)] for axis in range(3)), strict=True))
            stepper = make_stepper(scene, *self.corners[place], tile(place) if callable(tile) else tile)
            self.steppers[place] = stepper
            library, self._functions[place] = _stand_in_for_mpi(ranks[place], mail)
            self._exchanges[place] = exchanges = SeamExchanges({})
            for n in (n for n in range(2) if counts[n] > 1):
                beside = [place[n] - 1, place[n] + 1]
                beside = [other % counts[n] for other in beside] if axes[n] in scene.wraps else beside
                beside = [(*place[:n], other, *place[n + 1 :]) for other in beside]
                exchanges.halos[axes[n]] = Halo(library, stepper, axes[n], [ranks.get(other) for other in beside])
            stepper.exchange_by(exchanges.after)
        self._barrier = Barrier(len(self.steppers), timeout=30)
        if scene.links:
            self.extra_record = np.full((STEPS, len(scene.extra_drives)), np.nan, scene.dtype)
            for place, stepper in self.steppers.items() if len(self.steppers) > 1 else ():
                stepper.actions.append(self._borrowing(place))
        self.records = [np.full((STEPS, *scene.shape), np.nan, scene.dtype) for _ in scene.taps]

    def _borrowing(self, place):
        """What refreshes a block's copies of other blocks' values."""
        stepper = self.steppers[place]
        wanted = Values((stepper.borrowed.cells + self.corners[place][0]) % self._scene.shape, stepper.borrowed.tags)
        lenders = []
        for other, (low, high) in self.corners.items():
            held = _held(wanted, low, high)
            places = self.steppers[other].directory.places(Values(wanted.cells[held] - low, wanted.tags[held]))
            lenders.append((self.steppers[other], held, places, half_of(wanted.tags[held])))

        def refresh(half, job):
            self._barrier.wait()
            for lender, held, places, halves in lenders:
                stepper.copies[held[halves == half]] = lender.values[places[halves == half]]
            self._barrier.wait()

        return refresh

    def advance(self, ends):
        """Refreshes the ghosts, and takes the steps between each end and the next in one call."""
        scene = self._scene

        def advance(place):
            stepper, (low, high) = self.steppers[place], self.corners[place]
            stepper.wrap()
            stepper.exchanger(self._exchanges[place].after(Half.H, Job.TAP))()
            for action in stepper.actions:
                action(Half.H, Job.TAP)
            for start, stop in pairwise(ends):
                wanted = scene.wanted[start:stop]
                always = np.ones((stop - start, int(bool(scene.links))), bool)
                samples = stepper.advance(scene.table[start:stop], np.hstack([wanted, always]))
                if scene.links:
                    self.extra_record[start:stop, _held(scene.extras.values, low, high)] = samples.pop()
                for n, values in enumerate(samples):
                    indices = _within(scene.taps[n][1], low, high)
                    at = np.ix_(start + np.flatnonzero(wanted[:, n]), *map(np.add, indices, low))
                    self.records[n][at] = unpack_box(scene.order, values, indices)

        with ThreadPoolExecutor(len(self.steppers)) as pool:
            list(pool.map(advance, self.steppers))

    def results(self):
        """The fields, and each tap's record."""
        scene = self._scene
        fields = {f: np.full(scene.shape, np.nan, scene.dtype) for f in scene.fields}
        for f, (place, stepper) in product(fields, self.steppers.items()):
            fields[f][tuple(map(slice, *self.corners[place]))] = stepper.field(f)
        return _results(scene, fields, self.records) + ([self.extra_record] if scene.links else [])


def run(scene, tile=None, calls=(STEPS,), cuts=((), ())):
    blocks = Blocks(scene, tile, cuts)
    blocks.advance(np.cumsum([0, *calls]))
    return blocks.results()


def _results(scene, fields, records):
    taps = [record[np.ix_(scene.wanted[:, n], *scene.taps[n][1])] for n, record in enumerate(records)]
    return [*(fields[f] for f in scene.fields), *taps]


def assert_matches_yee(scene):
    history = yee.simulate(scene)
    expected = _results(scene, {f: history[f][-1] for f in history}, [history[f] for f, _ in scene.taps])
    expected += [history["extras"]] if scene.links else []
    # One rounding of the largest value in each half-step.
    tolerance = 2 * STEPS * np.finfo(scene.dtype).eps * max(abs(frames).max() for frames in history.values())
    for actual, exact in zip(run(scene), expected, strict=True):
        np.testing.assert_allclose(actual, exact, rtol=0, atol=tolerance, equal_nan=False)


def assert_same_bits(results, others):
    for one, other in zip(results, others, strict=True):
        assert np.isfinite(one).all()
        np.testing.assert_array_equal(one.view(f"u{one.itemsize}"), other.view(f"u{other.itemsize}"))

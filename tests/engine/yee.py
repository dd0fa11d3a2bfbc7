"""The Yee update in plain NumPy and double precision, on whole arrays indexed (x, y, z)."""

from itertools import product

import numpy as np

DIFFERENCES = {1: [1], 2: [9 / 8, -1 / 24], 4: [1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168]}
PAD = 4
INSIDE = (slice(PAD, -PAD),) * 3


class Medium:
    """The cells of one field that follow one law: a list of (share, loss, first-order, second-order) branches."""

    def __init__(self, branches, cells):
        self.branches, self.cells = branches, cells
        self.parts = np.zeros((len(branches), cells.sum()))
        self.levels = [np.zeros((len(first), cells.sum())) for _, _, first, _ in branches]
        self.swings = [np.zeros((len(second), 2, cells.sum())) for _, _, _, second in branches]

    def relax(self, field):
        added = field[self.cells] - self.parts.sum(axis=0)
        for branch, part, levels, swings in zip(self.branches, self.parts, self.levels, self.swings, strict=True):
            share, loss, first, second = branch
            part += share * added
            drop = loss * part
            for (rate, weight), level in zip(first, levels, strict=True):
                change = part - rate * level
                level += change
                drop += weight * change
            for (spring, drag, weight, lagging), (level, before) in zip(second, swings, strict=True):
                change = (1 - drag) * before + part - spring * level
                drop += weight * change + lagging * before
                level += change
                before[:] = change
            part -= drop
        field[self.cells] = self.parts.sum(axis=0)


def fold(scene, axis, index, staggered):
    """The index that has the same value, and its sign. Beyond a face with neither a mirror nor a wrap that is 0."""
    size = scene.shape[axis]
    if axis in scene.wraps or axis >= scene.dimensions:
        return index % size, 1
    below, above = (-mirror if staggered else mirror for mirror in scene.mirrors[axis])
    position, wall = index + staggered / 2, size - (scene.mirrors[axis][1] == 1)
    if (position == 0 and below < 0) or (position < 0 and not below):
        return 0, 0
    if position == size == wall or (position > wall and not above):
        return 0, 0
    if 0 <= position <= wall:
        return index, 1
    image, sign = fold(scene, axis, -index - staggered + (0 if position < 0 else 2 * wall), staggered)
    return image, sign * (below if position < 0 else above)


def padded(scene, f, values):
    """With PAD ghosts at each end of each axis."""
    for axis, size in enumerate(scene.shape):
        staggered = (axis == f % 3) == (f < 3)
        index, sign = np.transpose([fold(scene, axis, n, staggered) for n in range(-PAD, size + PAD)])
        values = values.take(index, axis) * _along(axis, sign)
    return values


def _along(axis, line):
    return line.reshape([-1 if other == axis else 1 for other in range(3)])


def _at(cells, axis, shifts):
    """Cells moved along an axis, as an index into padded values."""
    return tuple(cells[:, other] + PAD + shifts * (other == axis) for other in range(3))


def _difference(values, axis, half, reach):
    """Backward for the update of E and forward for that of H."""
    return sum(
        weight * (np.roll(values, -n - half, axis) - np.roll(values, n + 1 - half, axis))[INSIDE]
        for n, weight in enumerate(DIFFERENCES[reach])
    )


def _coupled(scene, f, axis, fields):
    terms = np.zeros(scene.shape)
    for field, source, cells, along, shifts, weights in scene.curl_couplings:
        if (field, along) == (f, axis):
            np.add.at(terms, tuple(cells.T), weights * fields[source][_at(cells, axis, shifts)])
    return terms


def _curl(scene, f, fields, psi, signals):
    half, curl = f // 3, np.zeros(scene.shape)
    for turn, sign in (1, 1), (2, -1):
        axis, source = (f + turn) % 3, (f - turn) % 3 + 3 * (1 - half)
        if axis < scene.dimensions and source in fields:
            inverse, decay, gain = (_along(axis, line) for line in scene.profiles[axis][half])
            difference = _difference(fields[source], axis, half, scene.reach)
            scale = (-sign if half else sign) * inverse
            coupled = _coupled(scene, f, axis, fields)
            stretched = difference + coupled / np.where(scale, scale, np.inf) * (scene.reach > 1)
            psi[axis] = decay * psi[axis] + gain * stretched
            curl += scale * (difference + psi[axis]) + coupled
    for field, cells, columns, weights, _ in scene.injections:
        if field == f:
            weighed = weights * signals[columns[:, None] + np.arange(weights.shape[1])]
            np.add.at(curl, tuple(cells.T), weighed.sum(axis=1))
    return curl


def _stencil(scene, f, sites):
    """The values that a field has around the sites, with their weights."""
    pairs = zip(range(f // 3 - 2, f // 3 + 2), np.array([-1, 9, 9, -1]) / 16, strict=True)
    return [(_at(sites, f % 3, shift), weight) for shift, weight in (pairs if f % 3 < scene.dimensions else [(0, 1)])]


def spread(scene, f, sites, amounts):
    total = np.zeros(np.add(scene.shape, 2 * PAD))
    for at, weight in _stencil(scene, f, sites):
        total[at] += weight * amounts
    return total[INSIDE]


def _off_diagonal(scene, curls, sites, matrices):
    """What a tensor coupling adds to each field."""
    curls = {f: padded(scene, f, curl) for f, curl in curls.items()}
    there = {f: sum(weight * curls[f][at] for at, weight in _stencil(scene, f, sites)) for f in curls}
    products = {f: sum(matrices[:, -(f + g) % 3] * there[g] for g in curls if g != f) for f in curls}
    return {f: spread(scene, f, sites, products[f]) for f in curls}


class Network:
    """Extra unknowns and links. Values are numbered: the six fields' cells, and then the extras."""

    def __init__(self, scene):
        self.scene = scene
        self.values = np.zeros(len(scene.extras.gains))
        self.psi = np.zeros(len(scene.links.weights))
        self.history = []
        self.media = [
            [
                Medium(law, (scene.extras.law == n) & (scene.extras.values.tags >> 3 & 1 == half))
                for n, law in enumerate(scene.laws)
            ]
            for half in range(2)
        ]

    def step(self, half, fields, signals):
        """Updates the extras of one half. Returns what the links add to the fields' curls."""
        scene, (targets, _, weights, axes) = self.scene, self.scene.links
        to, origins = scene.link_numbers
        values = [fields[f][INSIDE].ravel() if f in fields else np.zeros(np.prod(scene.shape)) for f in range(6)]
        terms = weights * np.concatenate([*values, self.values])[origins]
        due = targets.tags >> 3 & 1 == half
        for n in np.flatnonzero(due & (axes >= 0)):
            _, decay, gain = scene.profiles[axes[n]][targets.tags[n] >> axes[n] & 1, :, targets.cells[n, axes[n]]]
            self.psi[n] = decay * self.psi[n] + gain * terms[n]
        curls = np.bincount(to, due * (terms + self.psi), 6 * len(values[0]) + len(self.values))
        on_extras = curls[6 * len(values[0]) :]
        on_extras += scene.extra_drives * signals[0] * (scene.extras.values.tags >> 3 & 1 == half)
        for medium in self.media[half]:
            medium.relax(self.values)
        self.values += scene.extras.gains * on_extras
        if half:
            self.history.append(self.values.copy())
        return curls[: 6 * len(values[0])].reshape(6, *scene.shape)


def simulate(scene):
    """Each field after each step, as (step, x, y, z), and likewise the "extras" if there are any."""
    network = scene.links and Network(scene)
    own = {f: scene.initial[f].copy() for f in scene.fields}
    rest = {f: np.zeros(scene.shape) for f in scene.fields}
    fields = {f: padded(scene, f, own[f]) for f in scene.fields}
    media = {f: [Medium(law, scene.law_of[f] == n) for n, law in enumerate(scene.laws)] for f in scene.fields}
    media = {f: [medium for medium in media[f] if medium.cells.any()] for f in media}
    psi = np.zeros((6, 3, *scene.shape))
    history = {f: [] for f in scene.fields}
    for signals, half in product(scene.table, range(2)):
        curls = {f: _curl(scene, f, fields, psi[f], signals) for f in scene.fields if f // 3 == half}
        if network:
            linked = network.step(half, fields, signals)
            curls = {f: curl + linked[f] for f, curl in curls.items()}
        for _, sites, matrices in (coupling for coupling in scene.tensor_couplings if coupling.half == half):
            for f, added in _off_diagonal(scene, curls, sites, matrices).items():
                rest[f] += added
        for f, curl in curls.items():
            for medium in media[f]:
                medium.relax(own[f])
            own[f] += scene.gains[f] * curl
            fields[f] = padded(scene, f, own[f] + rest[f])
            history[f].append(fields[f][INSIDE])
    history |= {"extras": network.history} if network else {}
    return {f: np.array(frames) for f, frames in history.items()}

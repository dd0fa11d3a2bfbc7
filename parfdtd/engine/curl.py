"""The Yee update of one row, with the CPML in the same loop. One source serves E and H and every dimension.

With differences taken as centre minus neighbour, toward lower indices for E and higher ones for H, both updates are
field += coefficient * curl.

Loads limit the speed. So one loop takes E and then H at each vector where it can, with the values that they share
kept in registers. It runs down the row, because H needs the new E just above it. The terms that a model lacks are never
written, and each combination of layers along i and j gets a loop of its own.

So does each kind of row (see `tables`). The simpler kinds leave out what they do not need, and give the same bits.
"""

from typing import Any

from parfdtd.engine.emit import Array, Cursor, Value, Variable, opaque
from parfdtd.engine.tables import (
    COLUMNS,
    DECAY,
    EVEN,
    FLAGS,
    GAIN,
    GENERAL,
    INVERSE,
    KINDS,
    LAYERS,
    PATTERN,
    PROFILES,
    PSI,
)

Vectors = dict[int, Value]  # by component
Differences = dict[tuple[int, int], Value]  # by the field's component and the axis


class Row:
    """The row (i, j). `present` has a bit for each of Ei, Ej, Ek, Hi, Hj and Hk."""

    def __init__(self, t: Any, present: int, index: tuple[Value, Value]) -> None:
        self.t, self.index, self.pitch = t, index, opaque(t.pitch, True)
        # Those of E and of H, in the order in which the row holds them.
        self.components = [[c for c in (2, 0, 1) if present >> (3 * half + c) & 1] for half in range(2)]
        self.across = [0, 1] if present == 63 else [0]
        self.values: Array = t.values + t.origin + index[0] * t.strides[0] + index[1] * t.strides[1]
        self.starts = [self.values, self.values + t.pitch * len(self.components[0])]
        entry = t.rows + (index[0] * t.extent[1] + index[1]) * 2 * COLUMNS
        self.entries: list[Array] = [entry, entry + COLUMNS]  # its lines of `Tables.rows`

    def fields(self, half: int, first: Array) -> dict[int, Array]:
        return {component: first.skip(n, self.pitch) for n, component in enumerate(self.components[half])}


class _Half:
    """What the loop carries from vector to vector for E or H."""

    def __init__(self, row: Row, half: int, last: Value, kind: int) -> None:
        t, entry = row.t, row.entries[half]
        self.row, self.half, self.kind, self.lanes = row, half, kind, row.values.lanes
        self.profiles = {}
        for axis in row.across:
            profile = t.across[axis] + (row.index[axis] * 2 + half) * PROFILES
            self.profiles[axis] = [profile.broadcast(line) for line in range(PROFILES)]
        source = row.starts[1 - half] + last
        self.beside = {axis: Cursor(source + t.strides[axis] * (2 * half - 1)) for axis in row.across}
        pattern = t.patterns + entry.peek(PATTERN)
        self.pattern, self.psi = Cursor(pattern + t.vectors), Cursor(t.psi + entry.peek(PSI) * self.lanes)
        self.constant = None
        if kind == EVEN and half:
            self.constant = (t.palette + pattern.peek(0)).broadcast(row.components[half][0] * self.lanes)

    def update(
        self, old: Vectors, centres: Vectors, shifted: Vectors, place: tuple[Value, Array], axes: list[int]
    ) -> Vectors:
        """`centres` are the other field, and `shifted` its neighbours along k. The layers along `axes` absorb."""
        (vector, along), lanes = place, self.lanes
        profiles = self.profiles | {2: [along.load((self.half * PROFILES + n) * lanes) for n in range(PROFILES)]}
        differences = {}
        for axis in (*self.beside, 2):
            for component, neighbour in (shifted if axis == 2 else self._neighbours(axis)).items():
                difference = centres[component] - neighbour
                if axis in axes:
                    difference = _absorb(difference, profiles[axis], self.psi)
                differences[component, axis] = difference
        inverses = {axis: profile[INVERSE] for axis, profile in profiles.items() if axis == 2 or self.kind == GENERAL}
        coefficients = self.row.t.palette + self.pattern.value.peek(vector)
        return {
            c: (self.constant or coefficients.load(c * lanes)).fma(_curl(c, differences, inverses), value)
            for c, value in old.items()
        }

    def _neighbours(self, axis: int) -> Vectors:
        fields = self.row.fields(1 - self.half, self.beside[axis].stride(-self.lanes))
        return {component: field.load(0) for component, field in fields.items() if component != axis}


def add_curls(row: Row, halves: list[int], ahead: Array) -> None:
    """For E (0), H (1) or both. In 3D it prefetches one field's worth for each of them, starting from `ahead`."""
    both = len(halves) == 2
    for kind in row.entries[1].peek(FLAGS).cases(KINDS) if both else [GENERAL]:
        # Uneven rows in a layer are APART, which saves compiling loops that are seldom used.
        count = 1 if both and kind != EVEN else 2 ** len(row.across)
        for layers in row.entries[halves[0]].peek(LAYERS).cases(count):
            _loop(row, halves, [axis for axis in row.across if layers >> axis & 1], kind, Cursor(ahead))


def _loop(row: Row, halves: list[int], absorbing: list[int], kind: int, ahead: Cursor) -> None:
    t, lanes = row.t, row.values.lanes
    last = (t.vectors - 1) * lanes
    parts = {half: _Half(row, half, last, kind) for half in halves}
    cursors, along = [Cursor(start + last) for start in row.starts], Cursor(t.along + last * (2 * PROFILES))
    # E in the vector above. Loading it again, shifted, would wait for the stores that the load straddles.
    above = {c: Variable(field.load(lanes)) for c, field in row.fields(0, cursors[0].value).items() if c != 2}

    def update(vector: Value, axes: list[int]) -> None:
        if len(row.across) == 2:
            wanted = ahead.stride(len(halves) * lanes)
            for offset in range(0, len(halves) * lanes, 512 // wanted.bits):
                (wanted + offset).prefetch()
        e_fields, h_fields = (row.fields(half, cursor.stride(-lanes)) for half, cursor in enumerate(cursors))
        place = vector, along.stride(-2 * PROFILES * lanes)
        e = {c: field.load(0) for c, field in e_fields.items()}
        h = {c: field.load(0) for c, field in h_fields.items()}
        new = []
        if 0 in parts:
            e = parts[0].update(e, h, {c: h_fields[c].load(-1) for c in h if c != 2}, place, axes)
            new += [(e_fields[c], value) for c, value in e.items()]
        if 1 in parts:
            h = parts[1].update(h, e, {c: e[c].join(above[c].value, 1) for c in above}, place, axes)
            new += [(h_fields[c], value) for c, value in h.items()]
            for c, carried in above.items():
                carried.value = e[c]
        for field, value in new:
            field.store(0, value)

    with t.stretch_count.count_down() as n:
        count = t.stretches.peek(n * 2)
        for part in parts.values():
            part.pattern.take(count * -1)
        for in_layer in t.stretches.peek(n * 2 + 1).either("!=", 0):
            with count.count_down() as vector:
                update(vector, absorbing + [2] * in_layer)


def _absorb(difference: Value, profile: list[Value], psi: Cursor) -> Value:
    state = psi.take(psi.value.lanes)
    memory = profile[DECAY].fma(state.load(0), profile[GAIN] * difference)
    state.store(0, memory)
    return difference + memory


def _curl(component: int, differences: Differences, inverses: Vectors) -> Value:
    """An axis without an inverse spacing has one of 1. The term along k comes last, to be fused with the sum."""
    curl = None
    for axis in range(3):
        if axis != component and (difference := differences.get((3 - component - axis, axis))):
            term = difference if axis == (component + 1) % 3 else -difference
            if axis in inverses:
                curl = inverses[axis].fma(term, curl) if curl else inverses[axis] * term
            else:
                curl = curl + term if curl else term
    assert curl
    return curl

"""The Yee update of one row, with the CPML in the same loop. One source serves E and H, every dimension and reach.

With differences taken as centre minus neighbour, toward lower indices for E and higher ones for H, both updates are
field += gain * curl. A wide difference adds the pairs of values further out.

Loads limit the speed. So at a reach of 1, one loop takes E and then H at each vector where it can, with the values that
they share kept in registers. It goes down the row, because H needs the new E just above it. The terms that a model
lacks are never written, and each combination of CPMLs along i and j gets a loop of its own.

So does each `RowKind`. The simpler kinds leave out what they do not need, and give the same bits.

All of this is in the notation of `emit`. A `component` here is along i, j or k.
"""

from parfdtd.components import Component, Half, handedness, third_axis
from parfdtd.engine import cpml, host
from parfdtd.engine.emit import Cursor, Pointer, Value, Variable, opaque
from parfdtd.engine.layout import ALONG_I, ALONG_J, ALONG_K, STORAGE_ORDER, Layout
from parfdtd.engine.tables import EmittedTables, Profile, RowKind
from parfdtd.stencils import difference_weights

Vectors = dict[int, Value]  # by component
Line = dict[int, Vectors]  # the other field along one axis, by the shift of its index
Differences = dict[tuple[int, int], Value]  # by component and axis

_ALL_PRESENT = 2 ** len(Component) - 1
_ROWS_AHEAD = 2
_PROFILE_SIZE = len(Half) * len(Profile)  # the numbers at one index of an axis


def _bit(half: Half, component: int) -> int:
    return 1 << Component.of(half, component)


def present_fields(layout: Layout) -> int:
    """A bit for each of Ei, Ej, Ek, Hi, Hj and Hk that the block stores. Each such number has a kernel of its own."""
    return sum(_bit(half, layout.along(field)) for half in Half for field in layout.fields_of(half))


class Row:
    """The row at `index`, which is (i, j). `present` is from `present_fields`. Lists of two are indexed by `Half`."""

    def __init__(
        self,
        tables: EmittedTables,
        present: int,
        index: tuple[Value, Value],
        reach: int = 1,
        in_wavefront: bool = False,
    ) -> None:
        i, j = index
        self.reach = reach
        self.tables = tables
        self.index = index
        self.pitch = opaque(tables.pitch, pinned=True)
        self.components = [[c for c in STORAGE_ORDER if present & _bit(half, c)] for half in Half]
        # The axes along which the row has neighbours.
        self.across = [ALONG_I, ALONG_J] if present == _ALL_PRESENT else [ALONG_I]
        self.prefetches_below = reach > 1 and ALONG_J in self.across
        self.prefetches_ahead = reach == 1 and in_wavefront and ALONG_J in self.across
        self.ahead = tables.strides[self.across[-1]] * -_ROWS_AHEAD  # to a row that the same task will soon take
        self.values = tables.values + tables.origin + i * tables.strides[ALONG_I] + j * tables.strides[ALONG_J]
        self.starts = [self.values, self.values + tables.pitch * len(self.components[Half.E])]
        first = tables.half_rows + (i * tables.extent[ALONG_J] + j) * len(Half)
        self.records = [first + half for half in Half]  # of HALF_ROW

    def fields(self, half: Half, first: Pointer) -> dict[int, Pointer]:
        """Each component of E or H, given a place in the first of them."""
        return {component: first.skip(n, self.pitch) for n, component in enumerate(self.components[half])}


class _Update:
    """The update of E or of H, with what it carries from vector to vector. It starts at k = `last`."""

    def __init__(self, row: Row, half: Half, last: Value, kind: RowKind) -> None:
        tables = row.tables
        record = row.records[half]
        self.row = row
        self.half = half
        self.kind = kind
        self.lanes = row.values.lanes
        self.toward = -1 if half is Half.E else 1
        # The pairs of shifts that a difference takes, from the innermost out.
        self.pairs = [(-self.toward * n, self.toward * (n + 1)) for n in range(row.reach)]

        self.profiles = {}
        for axis in row.across:
            profile = tables.profiles_across[axis] + (row.index[axis] * len(Half) + half) * len(Profile)
            self.profiles[axis] = [profile.broadcast(number) for number in Profile]

        # The other field, in the neighbouring rows.
        other = row.starts[half.other] + last
        self.beside = {axis: Cursor(other + tables.strides[axis] * self.toward) for axis in row.across}

        pattern = tables.patterns + record["pattern"]
        self.pattern = Cursor(pattern + tables.vectors)  # at the start of the segment that is being updated
        self.psi = Cursor(tables.psi + record["psi"] * self.lanes)
        self.to_psi_below = None
        if row.prefetches_below:
            below = record + tables.extent[ALONG_J] * -len(Half) * row.index[ALONG_I].at_most(1)
            self.to_psi_below = (below["psi"] - record["psi"]) * self.lanes
        self.uniform_gain = None
        if kind is RowKind.UNIFORM and half is Half.H:
            self.uniform_gain = (tables.palette + pattern.peek(0)).broadcast(row.components[half][0] * self.lanes)

    def apply(
        self, old: Vectors, other: Vectors, shifted: Line, vector: Value, profile_k: Pointer, cpml_axes: list[int]
    ) -> Vectors:
        """The field's new values at one vector, whose number in its segment is `vector`.

        `other` is the other field there, and `shifted` is that field's neighbours along k.
        """
        lanes = self.lanes
        along_k = [profile_k.load((self.half * len(Profile) + number) * lanes) for number in Profile]
        profiles = self.profiles | {ALONG_K: along_k}

        differences = {}
        for axis in (*self.row.across, ALONG_K):
            line = {0: other} | (shifted if axis == ALONG_K else self._neighbours(axis))
            for component in line[self.toward]:
                difference = _weighed([line[near][component] - line[far][component] for near, far in self.pairs])
                if axis in cpml_axes:
                    if self.to_psi_below:
                        (self.psi.value + self.to_psi_below).prefetch()
                    difference = cpml.absorb(difference, profiles[axis], self.psi)
                differences[component, axis] = difference

        scaled_axes = list(profiles) if self.kind is RowKind.GENERAL else [ALONG_K]
        inverse_spacings = {axis: profiles[axis][Profile.INVERSE_SPACING] for axis in scaled_axes}
        gains = self.row.tables.palette + self.pattern.value.peek(vector)
        new = {}
        for component, value in old.items():
            gain = self.uniform_gain or gains.load(component * lanes)
            new[component] = gain.fma(_curl(component, differences, inverse_spacings), value)
        return new

    def _neighbours(self, axis: int) -> Line:
        """Each row's address is made from the last one's, as there are too few registers to keep them all."""
        stride = self.row.tables.strides[axis]
        places = {self.toward: self.beside[axis].stride(-self.lanes)}
        for near, far in self.pairs[1:]:
            places[far] = opaque(places[far - self.toward] + stride * self.toward)
            inner = near + self.toward or self.toward
            places[near] = opaque(places[inner] + stride * (near - inner))
        fields = {shift: self.row.fields(self.half.other, place) for shift, place in places.items()}
        return {shift: {c: field.load(0) for c, field in own.items() if c != axis} for shift, own in fields.items()}

    def along_row(self, fields: dict[int, Pointer]) -> Line:
        """The other field's neighbours along k."""
        shifts = [shift for pair in self.pairs for shift in pair if shift]
        return {shift: {c: field.load(shift) for c, field in fields.items() if c != ALONG_K} for shift in shifts}

    def prefetch_below(self, own: dict[int, Pointer], other: dict[int, Pointer]) -> None:
        """What the plane below will load for the first time at this vector, in a wide update."""
        below = self.row.tables.strides[ALONG_I] * -1
        furthest = below * (1 + self.row.reach - self.half)
        for component in own:
            (own[component] + below).prefetch()
            (other[component] + furthest).prefetch()


def _weighed(differences: list[Value]) -> Value:
    """The wide difference, from those of its pairs. The smallest terms are added first."""
    if len(differences) == 1:
        return differences[0]
    *inner, (total, outermost) = zip(differences, difference_weights(len(differences)), strict=True)
    total *= total.filled(outermost)
    for difference, weight in reversed(inner):
        total = difference.fma(difference.filled(weight), total)
    return total


def add_curls(row: Row, halves: list[Half], prefetched: Pointer) -> None:
    """Updates E, H or both. In 3D it prefetches one field's worth for each of them, starting from `prefetched`."""
    fused = len(halves) == len(Half)
    kinds = row.records[Half.H]["kind"].cases(len(RowKind)) if fused else [RowKind.GENERAL]
    for kind in map(RowKind, kinds):
        # In a CPML only uniform rows are fusible, which saves compiling loops that are seldom used.
        combinations = 1 if fused and kind is not RowKind.UNIFORM else 2 ** len(row.across)
        for bits in row.records[halves[0]]["cpml_axes"].cases(combinations):
            cpml_axes = [axis for axis in row.across if bits >> axis & 1]
            _loop(row, halves, cpml_axes, kind, Cursor(prefetched))


def _loop(row: Row, halves: list[Half], cpml_across: list[int], kind: RowKind, prefetched: Cursor) -> None:
    tables = row.tables
    lanes = row.values.lanes
    last = (tables.vectors - 1) * lanes
    updates = {half: _Update(row, half, last, kind) for half in halves}
    cursors = [Cursor(start + last) for start in row.starts]
    profile_cursor = Cursor(tables.profile_along + last * _PROFILE_SIZE)
    # E in the vector above. Loading it again, shifted, would wait for the stores that the load straddles.
    highest = row.fields(Half.E, cursors[Half.E].value)
    e_above = {c: Variable(field.load(lanes)) for c, field in highest.items() if c != ALONG_K}

    def update_vector(vector: Value, cpml_axes: list[int]) -> None:
        if ALONG_J in row.across and not row.prefetches_ahead:
            _prefetch(prefetched, len(halves) * lanes)
        e_fields, h_fields = (row.fields(half, cursors[half].stride(-lanes)) for half in Half)
        if row.prefetches_below:
            (half,) = halves
            updates[half].prefetch_below(*((e_fields, h_fields) if half is Half.E else (h_fields, e_fields)))
        if row.prefetches_ahead and Half.E in halves:
            for component in e_fields:
                (e_fields[component] + row.ahead).prefetch()
                (h_fields[component] + (row.ahead - tables.strides[ALONG_I])).prefetch()
        profile_k = profile_cursor.stride(-_PROFILE_SIZE * lanes)
        e = {c: field.load(0) for c, field in e_fields.items()}
        h = {c: field.load(0) for c, field in h_fields.items()}
        stores = []
        if Half.E in updates:
            h_shifted = updates[Half.E].along_row(h_fields)
            e = updates[Half.E].apply(e, h, h_shifted, vector, profile_k, cpml_axes)
            stores += [(e_fields[c], value) for c, value in e.items()]
        if Half.H in updates:
            if row.reach == 1:
                e_shifted = {1: {c: e[c].join(above.value, 1) for c, above in e_above.items()}}
            else:
                e_shifted = updates[Half.H].along_row(e_fields)
            h = updates[Half.H].apply(h, e, e_shifted, vector, profile_k, cpml_axes)
            stores += [(h_fields[c], value) for c, value in h.items()]
            for c, above in e_above.items():
                above.value = e[c]
        for field, value in stores:
            field.store(0, value)

    with tables.segment_count.count_down() as number:
        segment = tables.segments + number
        vectors = segment["vectors"]
        for update in updates.values():
            update.pattern.take(vectors * -1)
        for in_cpml in segment["in_cpml"].either("!=", 0):
            with vectors.count_down() as vector:
                update_vector(vector, [*cpml_across, ALONG_K] if in_cpml else cpml_across)


def _prefetch(cursor: Cursor, count: int) -> None:
    """The cursor's next `count` values."""
    place = cursor.stride(count)
    for offset in range(0, count, 8 * host.CACHE_LINE_BYTES // place.bits):
        (place + offset).prefetch()


def _curl(component: int, differences: Differences, inverse_spacings: dict[int, Value]) -> Value:
    """An axis without an inverse spacing has one of 1. The term along k comes last, to be fused with the sum."""
    curl = None
    for axis in range(3):
        if axis != component and (difference := differences.get((third_axis(component, axis), axis))):
            term = difference if handedness(component, axis) > 0 else -difference
            if axis in inverse_spacings:
                curl = inverse_spacings[axis].fma(term, curl) if curl else inverse_spacings[axis] * term
            else:
                curl = curl + term if curl else term
    assert curl
    return curl

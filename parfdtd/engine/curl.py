"""The Yee update of one row, with the CPML in the same loop. One source serves E and H and every dimension.

With differences taken as centre minus neighbour, toward lower indices for E and higher ones for H, both updates are
field += coefficient * curl.

The terms that a model lacks are never written, and each combination of layers along i and j gets a loop of its own.
The loop is limited by the count of its instructions, so it walks few enough arrays to keep them all in registers.
"""

from typing import Any

from parfdtd.engine.emit import Array, Cursor, Value, Variable
from parfdtd.engine.tables import DECAY, GAIN, INVERSE, LAYERS, PATTERN, PROFILES, PSI

Differences = dict[tuple[int, int], Variable[Value]]  # by the field's component and the axis


def components(present: int, half: int) -> list[int]:
    """Those of E (half 0) or H (half 1), in the order in which a row holds them."""
    return [component for component in (2, 0, 1) if present >> (3 * half + component) & 1]


class Curl:
    """Writes the instructions that update E or H in the row (i, j). `entry` is its line of `Tables.rows`."""

    def __init__(self, t: Any, present: int, half: int, index: tuple[Value, Value], row: Array, entry: Array) -> None:
        self.t, self.half, self.index, self.entry, self.lanes = t, half, index, entry, row.lanes
        self.targets, self.sources = components(present, half), components(present, 1 - half)
        self.across = [0, 1] if len(self.targets) == 3 else [0]
        starts: list[Array] = [row, row + t.pitch * len(components(present, 0))]
        self.target, self.source = starts[half], starts[1 - half]

    def fields(self, first: Array, which: list[int]) -> dict[int, Array]:
        return {component: first + self.t.pitch * n for n, component in enumerate(which)}

    def add(self, ahead: Array, pace: Value) -> None:
        """In 3D each vector also prefetches one place, starting from `ahead` and moving on by `pace`."""
        for layers in self.entry.peek(LAYERS).cases(2 ** len(self.across)):
            self._loop([axis for axis in self.across if layers >> axis & 1], Cursor(ahead), pace)

    def _loop(self, absorbing: list[int], ahead: Cursor, pace: Value) -> None:
        t, half, lanes = self.t, self.half, self.lanes
        profiles = {}
        for axis in self.across:
            profile = t.across[axis] + (self.index[axis] * 2 + half) * PROFILES
            profiles[axis] = [profile.broadcast(line) for line in range(PROFILES)]
        target, source = Cursor(self.target), Cursor(self.source)
        neighbours = {axis: Cursor(self.source + t.strides[axis] * (2 * half - 1)) for axis in self.across}
        pattern, psi = Cursor(t.patterns + self.entry.peek(PATTERN)), Cursor(t.psi + self.entry.peek(PSI) * lanes)
        along = Cursor(t.along[half])

        with t.absorbs[half].walk(t.vectors) as absorbs:
            if len(self.across) == 2:
                ahead.stride(pace).prefetch()
            profile = along.stride(lanes)
            profiles[2] = [profile.load(t.pitch * line) for line in range(PROFILES)]
            coefficients = t.palette + pattern.stride(1).peek(0)
            targets, here = self.fields(target.stride(lanes), self.targets), source.stride(lanes)
            beside = {axis: cursor.stride(lanes) for axis, cursor in neighbours.items()} | {2: here + (2 * half - 1)}
            differences = self._differences(here, beside)
            old = {c: (field.load(0), coefficients.load(c * lanes)) for c, field in targets.items()}
            _absorb(differences, absorbing, profiles, psi)
            with absorbs.peek(0).when("!=", 0):
                _absorb(differences, [2], profiles, psi)
            for component, (value, coefficient) in old.items():
                targets[component].store(0, coefficient.fma(_curl(component, differences, profiles), value))

    def _differences(self, here: Array, beside: dict[int, Array]) -> Differences:
        centres = {component: field.load(0) for component, field in self.fields(here, self.sources).items()}
        return {
            (component, axis): Variable(centres[component] - field.load(0))
            for axis, place in beside.items()
            for component, field in self.fields(place, self.sources).items()
            if component != axis
        }


def _absorb(differences: Differences, axes: list[int], profiles: dict[int, list[Value]], psi: Cursor) -> None:
    for (_, axis), difference in differences.items():
        if axis in axes:
            state = psi.take(psi.value.lanes)
            memory = profiles[axis][DECAY].fma(state.load(0), profiles[axis][GAIN] * difference.value)
            state.store(0, memory)
            difference.value += memory


def _curl(component: int, differences: Differences, profiles: dict[int, list[Value]]) -> Value:
    one, two = (component + 1) % 3, (component + 2) % 3
    (inverse, difference), *rest = (
        (profiles[axis][INVERSE] if axis == one else -profiles[axis][INVERSE], differences[source, axis].value)
        for source, axis in ((two, one), (one, two))
        if (source, axis) in differences
    )
    curl = inverse * difference
    for inverse, difference in rest:
        curl = inverse.fma(difference, curl)
    return curl

"""The Yee update of one row, with the CPML in the same loop. One source serves E and H and every dimension.

With differences taken as centre minus neighbour, toward lower indices for E and higher ones for H, both updates are
field += coefficient * curl.

The Python here runs once, when a kernel is compiled, and writes its vector instructions. So loops over axes unroll,
the terms that a model lacks are never written, and each combination of absorbing layers gets a loop with no tests.
"""

from itertools import product
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from parfdtd.engine.emit import Array, Value, unpack
from parfdtd.engine.tables import COLUMNS, DECAY, GAIN, INVERSE, LAYERS, PATTERN, PROFILES, PSI, Tables


class _Row:
    def __init__(self, builder: Any, t: Any, present: int, half: int, i: Value, j: Value, row: Value, line: Value):
        self.builder, self.t, self.half, self.row = builder, t, half, row
        self.targets, self.sources = ([c for c in range(3) if present >> (3 * h + c) & 1] for h in (half, 1 - half))
        self.axes = [0, 1, 2] if len(self.targets) == 3 else [0, 2]
        self.index = [i, j]
        self.entry = t.rows + line * COLUMNS
        self.pattern = t.patterns + self.entry.peek(PATTERN)
        self.psi = cgutils.alloca_once(builder, self.row.ir.type)
        builder.store((self.entry.peek(PSI) * t.values.lanes).ir, self.psi)

    def _profile(self, axis: int, line: int) -> Array:
        t = self.t
        return t.profiles + t.profile_starts[axis] + t.profile_lengths[axis] * (self.half * PROFILES + line)

    def update(self) -> None:
        t, builder = self.t, self.builder
        done = builder.append_basic_block()
        switch = builder.switch(self.entry.peek(LAYERS).ir, done)
        for layers in product((False, True), repeat=len(self.axes) - 1):
            builder.position_at_end(builder.append_basic_block())
            absorbing = [axis for axis, inside in zip(self.axes, layers, strict=False) if inside]
            switch.add_case(sum(1 << axis for axis in absorbing), builder.block)
            across = {
                axis: [self._profile(axis, line).broadcast(self.index[axis]) for line in range(PROFILES)]
                for axis in self.axes[:-1]
            }
            self._span(0, t.clear[0], across, [*absorbing, 2])
            self._span(t.clear[0], t.clear[1], across, absorbing)
            self._span(t.clear[1], t.vectors, across, [*absorbing, 2])
            builder.branch(done)
        builder.position_at_end(done)

    def _span(self, start: Value | int, stop: Value, across: dict[int, list[Value]], absorbing: list[int]) -> None:
        t, half, lanes = self.t, self.half, self.t.values.lanes
        with stop.loop_from(start) as vector:
            k = vector * lanes
            here = t.values + self.row + k
            profiles = {**across, 2: [self._profile(2, line).load(k) for line in range(PROFILES)]}
            psi, used = t.psi + Value(self.builder, self.builder.load(self.psi)), 0
            differences = {}
            for source in self.sources:
                at = t.offsets[3 * (1 - half) + source]
                centre = here.load(at)
                for axis in (axis for axis in self.axes if axis != source):
                    shift = t.strides[axis] if axis < 2 else 1
                    differences[source, axis] = centre - here.load(at + shift if half else at - shift)
            for (source, axis), difference in differences.items():
                if axis in absorbing:
                    memory = profiles[axis][DECAY].fma(psi.load(used), profiles[axis][GAIN] * difference)
                    psi.store(used, memory)
                    differences[source, axis], used = difference + memory, used + lanes
            self.builder.store((Value(self.builder, self.builder.load(self.psi)) + used).ir, self.psi)

            coefficients = t.palette + self.pattern.peek(vector)
            for target in self.targets:
                one, two = (target + 1) % 3, (target + 2) % 3
                curl = None
                for source, axis, sign in (two, one, 1), (one, two, -1):
                    if (source, axis) in differences:
                        inverse = profiles[axis][INVERSE] if sign > 0 else -profiles[axis][INVERSE]
                        difference = differences[source, axis]
                        curl = inverse * difference if curl is None else inverse.fma(difference, curl)
                at = t.offsets[3 * half + target]
                here.store(at, coefficients.load(target * lanes).fma(curl, here.load(at)))


@intrinsic(prefer_literal=True)
def add_curl(_: Any, t: Any, present: Any, half: Any, i: Any, j: Any, row: Any, line: Any) -> Any:
    """Update E (half 0) or H (half 1). `present` has a bit for each of Ei, Ej, Ek, Hi, Hj and Hk. Both are literals."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        tables, _, _, *indices = (unpack(context, builder, *pair) for pair in zip(signature.args, args, strict=True))
        _Row(builder, Tables(*tables), present.literal_value, half.literal_value, *indices).update()
        return context.get_dummy_value()

    return types.void(t, present, half, *[types.int64] * 4), emit

"""The Yee update of one row, with the CPML in the same loop. One source serves E and H and every dimension.

With differences taken as centre minus neighbour, toward lower indices for E and higher ones for H, both updates are
field += coefficient * curl.

The terms that a model lacks are never written, and each combination of layers along i and j gets a loop of its own.
"""

from itertools import product
from typing import Any

from parfdtd.engine.emit import Array, Cursor, Value, Variable
from parfdtd.engine.tables import DECAY, GAIN, INVERSE, LAYERS, PATTERN, PROFILES, PSI


class Curl:
    """Writes the instructions that update E (half 0) or H (half 1) in the row (i, j). `entry` is its line of `rows`."""

    def __init__(self, t: Any, present: int, half: int, index: tuple[Value, Value], row: Array, entry: Array) -> None:
        self.t, self.half, self.index, self.row, self.entry = t, half, index, row, entry
        self.targets, self.sources = ([c for c in range(3) if present >> (3 * h + c) & 1] for h in (half, 1 - half))
        self.axes = [0, 1, 2] if len(self.targets) == 3 else [0, 2]

    def _profile(self, axis: int, line: int) -> Array:
        t = self.t
        return t.profiles + t.profile_starts[axis] + t.profile_lengths[axis] * (self.half * PROFILES + line)

    def add(self) -> None:
        builder = self.row.builder
        done = builder.append_basic_block()
        switch = builder.switch(self.entry.peek(LAYERS).ir, done)
        for layers in product((False, True), repeat=len(self.axes) - 1):
            builder.position_at_end(builder.append_basic_block())
            absorbing = [axis for axis, inside in zip(self.axes, layers, strict=False) if inside]
            switch.add_case(sum(1 << axis for axis in absorbing), builder.block)
            self._loop(absorbing)
            builder.branch(done)
        builder.position_at_end(done)

    def _loop(self, absorbing: list[int]) -> None:
        t, half, lanes = self.t, self.half, self.row.lanes
        pattern, psi = t.patterns + self.entry.peek(PATTERN), Cursor(t.psi + self.entry.peek(PSI) * lanes)
        profiles = {
            axis: [self._profile(axis, line).broadcast(self.index[axis]) for line in range(PROFILES)]
            for axis in self.axes[:-1]
        }
        with t.vectors.loop_from(0) as vector:
            k = vector * lanes
            here = self.row + k
            profiles[2] = [self._profile(2, line).load(k) for line in range(PROFILES)]
            differences = {}
            for source in self.sources:
                field = here + t.offsets[3 * (1 - half) + source]
                for axis in (axis for axis in self.axes if axis != source):
                    shift = (t.strides[axis] if axis < 2 else 1) * (1 if half else -1)
                    differences[source, axis] = Variable(field.load(0) - field.load(shift))

            def absorb(axes: list[int]) -> None:
                for (_, axis), difference in differences.items():
                    if axis in axes:
                        state = psi.take(lanes)
                        memory = profiles[axis][DECAY].fma(state.load(0), profiles[axis][GAIN] * difference.value)
                        state.store(0, memory)
                        difference.value += memory

            absorb(absorbing)
            with vector.outside(*t.clear):
                absorb([2])

            coefficients = t.palette + pattern.peek(vector)
            for target in self.targets:
                one, two = (target + 1) % 3, (target + 2) % 3
                curl = None
                for source, axis, sign in (two, one, 1), (one, two, -1):
                    if (source, axis) in differences:
                        inverse = profiles[axis][INVERSE] if sign > 0 else -profiles[axis][INVERSE]
                        difference = differences[source, axis].value
                        curl = inverse * difference if curl is None else inverse.fma(difference, curl)
                at = t.offsets[3 * half + target]
                here.store(at, coefficients.load(target * lanes).fma(curl, here.load(at)))

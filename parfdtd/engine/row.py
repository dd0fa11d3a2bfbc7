"""All that happens to one row in a step, in the notation of `emit`.

E's sources are added before its curl and H's after, so that nothing need come between the two curls. For the same
reason, what H's relaxation changes is set aside, and added after them.
"""

from contextlib import AbstractContextManager
from typing import Any

from numba import types
from numba.extending import intrinsic

from parfdtd.engine.curl import Row, add_curls
from parfdtd.engine.emit import Array, Value, lowering, opaque
from parfdtd.engine.relaxation import add_changes, relax
from parfdtd.engine.tables import APART, COLUMNS, FLAGS, INJECTIONS, RUNS, TAPS, WEIGHTS


def _copy(source: Array, target: Array, count: Value) -> None:
    for short in count.either("<", source.lanes):
        if short:
            with count.loop_from(0) as k:
                target.with_lanes(1).store(k, source.with_lanes(1).load(k))
        else:
            last = count - source.lanes
            with last.loop_from(0, source.lanes) as k:
                target.store(k, source.load(k))
            target.store(last, source.load(last))


def _inject(t: Any, traffic: Any, row: Array, n: Value, step: Value) -> None:
    place = t.injections + n * 2
    value = (row + place.peek(0)).with_lanes(1)
    weights = t.weights.with_lanes(WEIGHTS).load(n * WEIGHTS)
    columns = traffic.table.with_lanes(WEIGHTS).load(step * traffic.columns + place.peek(1))
    value.store(0, value.load(0) + (weights * columns).total())


def _tap(traffic: Any, row: Array, tap: Array, step: Value) -> None:
    frame = traffic.frames.peek(step * traffic.groups + tap.peek(2))
    with frame.when(">=", 0):
        _copy(row + tap.peek(0), traffic.buffer + frame + tap.peek(3), tap.peek(1))


def _wrap(t: Any, half: int, index: tuple[Value, Value], fields: dict[int, Array]) -> None:
    """Fill the ghosts of the fields tangential to periodic faces. E is needed above the block, and H below it."""
    for axis in range(3):
        tangential = [field for component, field in fields.items() if component != axis]
        source = (t.extent[axis] - 1) * half
        across = t.extent[axis] * t.strides[axis] * (1 - 2 * half)
        with t.wraps[axis].when("!=", 0):
            if axis == 2:
                for field in (field.with_lanes(1) for field in tangential):
                    field.store(source + across, field.load(source))
            else:
                with index[axis].when("==", source), (t.vectors * t.values.lanes).loop_from(0, t.values.lanes) as k:
                    for field in tangential:
                        field.store(k + across, field.load(k))


def _update(t: Any, traffic: Any, present: int, halves: Value, place: list[Value], ahead: Value) -> None:
    i, j, step = place
    row = Row(t, present, (opaque(i, True), opaque(j, True)))

    def each(half: int, column: int) -> AbstractContextManager[Value]:
        return row.entries[half].peek(COLUMNS + column).loop_from(row.entries[half].peek(column))

    def inject(half: int) -> None:
        with each(half, INJECTIONS) as n:
            _inject(t, traffic, row.values, n, step)

    def publish(half: int) -> None:
        _wrap(t, half, row.index, row.fields(half, row.starts[half]))
        with traffic.tapping.peek(step).when("!=", 0), each(half, TAPS) as n:
            _tap(traffic, row.values, t.taps + n * 4, step)

    flags = row.entries[0].peek(FLAGS)
    busy = [(flags & halves & (1 << half)) for half in range(2)]
    together = halves + (flags & APART)
    with busy[0].when("!=", 0):
        with each(0, RUNS) as n:
            relax(t, row.values, t.runs + n * 4)
        inject(0)
    with busy[1].when("!=", 0), each(1, RUNS) as n:
        relax(t, row.values, t.runs + n * 4, t.changes)
    for both in together.either("==", 3):
        if both:
            add_curls(row, [0, 1], t.values + ahead)
        else:
            with (halves & 1).when("!=", 0):
                add_curls(row, [0], t.values + ahead)
    with busy[0].when("!=", 0):
        publish(0)
    with together.when("!=", 3), (halves & 2).when("!=", 0):
        add_curls(row, [1], t.values + ahead + t.pitch)
    with busy[1].when("!=", 0):
        with each(1, RUNS) as n:
            add_changes(row.values, t.runs + n * 4, t.changes)
        inject(1)
        publish(1)


@intrinsic(prefer_literal=True)
def update_row(_: Any, t: Any, traffic: Any, present: Any, halves: Any, place: Any, ahead: Any) -> Any:
    """Update E (`halves` 1), H (2) or both (3) at `place`, which is (i, j, step). See `Row` and `add_curls`."""
    return types.void(t, traffic, present, halves, place, ahead), lowering(_update)

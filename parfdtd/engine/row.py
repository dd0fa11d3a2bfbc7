"""All that happens to one row in a half-step, in the notation of `emit`."""

from contextlib import AbstractContextManager
from typing import Any

from numba import types
from numba.extending import intrinsic

from parfdtd.engine.curl import Curl
from parfdtd.engine.emit import Array, Value, lowering, opaque
from parfdtd.engine.relaxation import relax
from parfdtd.engine.tables import BUSY, COLUMNS, INJECTIONS, RUNS, TAPS, WEIGHTS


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
    weights = (t.weights + n * WEIGHTS).with_lanes(1)
    columns = (traffic.table + step * traffic.columns + place.peek(1)).with_lanes(1)
    terms = [weights.load(w) * columns.load(w) for w in range(WEIGHTS)]
    value.store(0, value.load(0) + sum(terms[1:], terms[0]))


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


def _update(t: Any, traffic: Any, present: int, half: int, place: list[Value], fetch: list[Value]) -> None:
    (i, j, step), (ahead, pace) = place, fetch
    j = opaque(j)
    row = t.values + t.origin + i * t.strides[0] + j * t.strides[1]
    entry = t.rows + ((i * t.extent[1] + j) * 2 + half) * COLUMNS
    curl = Curl(t, present, half, (i, j), row, entry)

    def each(column: int) -> AbstractContextManager[Value]:
        return entry.peek(COLUMNS + column).loop_from(entry.peek(column))

    with entry.peek(BUSY).when("!=", 0), each(RUNS) as n:
        relax(t, row, t.runs + n * 4)
    curl.add(t.values + ahead, pace)
    with entry.peek(BUSY).when("!=", 0):
        with each(INJECTIONS) as n:
            _inject(t, traffic, row, n, step)
        _wrap(t, half, (i, j), curl.fields(curl.target, curl.targets))
        with each(TAPS) as n:
            _tap(traffic, row, t.taps + n * 4, step)


@intrinsic(prefer_literal=True)
def update_row(_: Any, t: Any, traffic: Any, present: Any, half: Any, place: Any, fetch: Any) -> Any:
    """Update E (half 0) or H (half 1). `present` has a bit for each of Ei, Ej, Ek, Hi, Hj and Hk. Both are literals.

    `place` is (i, j, step), and `fetch` is the start in `Tables.values` and the pace of `Curl.add`'s prefetching.
    """
    return types.void(t, traffic, present, half, place, fetch), lowering(_update)

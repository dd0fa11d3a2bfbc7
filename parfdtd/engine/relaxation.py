"""What a lossy or dispersive cell does to its own field in a step, before the curl is added.

A law is a list of numbers: the count of its branches, the count of its states, and then for each branch

    share, loss, count of first-order sections, count of second-order sections,
    (rate, weight) for each first-order section, (spring, drag, weight, lagging weight) for each second-order one.

One branch is an ordinary medium. Several are media in series, as across an interface: the field is the sum of their
parts, and each takes its `share` of what the curl and the sources added since the last step. A section subtracts the
change of its own state from the field, so no rounding of its coefficients can create or destroy charge.

A count of zero means one branch whose changes are so small that rounding would swallow them. It keeps what rounding
leaves over, in one more state for the field and one more for each first-order section.
"""

from collections.abc import Iterator
from typing import Any

from parfdtd.engine.emit import Array, Cursor, Value, Variable

# Shorter runs go cell by cell, and keep no padding in their state.
SHORTEST_VECTOR_RUN = 3


def _add_exactly(value: Value, change: Value, residue: Array) -> Value:
    """Kahan's compensated sum."""
    owed = change + residue.load(0)
    total = value + owed
    residue.store(0, owed - (total - value))
    return total


def _branch(law: Cursor, state: Cursor, field: Value, slow: bool = False) -> Value:
    """The relaxed field. Both cursors move past this branch."""
    head, lanes = law.take(4), state.value.lanes
    drop = Variable(head.broadcast(1) * field)
    with head.peek(2).loop_from(0):
        section, memory = law.take(2), state.take((1 + slow) * lanes)
        level = memory.load(0)
        change = field - section.broadcast(0) * level
        memory.store(0, _add_exactly(level, change, memory + lanes) if slow else level + change)
        drop.value += section.broadcast(1) * change
    with head.peek(3).loop_from(0):
        section, memory = law.take(4), state.take(2 * lanes)
        level, before = memory.load(0), memory.load(lanes)
        change = before + (field - section.broadcast(0) * level - section.broadcast(1) * before)
        memory.store(0, level + change)
        memory.store(lanes, change)
        drop.value = drop.value + section.broadcast(2) * change + section.broadcast(3) * before
    return _add_exactly(field, -drop.value, state.take(lanes)) if slow else field - drop.value


def _series(branches: Value, law: Cursor, state: Cursor, field: Value) -> Value:
    lanes = state.value.lanes
    length = branches * lanes
    parts = state.take(length)
    before, after = Variable(parts.zeros()), Variable(parts.zeros())
    with length.loop_from(0, lanes) as at:
        before.value += parts.load(at)
    with length.loop_from(0, lanes) as at:
        part = _branch(law, state, parts.load(at) + law.value.broadcast(0) * (field - before.value))
        parts.store(at, part)
        after.value += part
    return after.value


def _run(values: Array, cells: Value, law: Array, states: Array, changes: Array | None) -> None:
    branches, state = law.peek(0), Cursor(states)
    for series in branches.either(">", 1):
        for slow in [False] if series else branches.either("==", 0):
            with cells.loop_from(0, values.lanes) as k:
                old, cursor = values.load(k), Cursor(law + 2)
                new = _series(branches, cursor, state, old) if series else _branch(cursor, state, old, slow)
                if changes:
                    changes.store(k, (new - old).first(cells - k, changes.load(k)))
                else:
                    values.store(k, new.first(cells - k, old))


def _widths(cells: Value, lanes: int) -> Iterator[int]:
    return (1 if short else lanes for short in cells.either("<", SHORTEST_VECTOR_RUN))


def relax(t: Any, row: Array, run: Array, changes: Array | None = None) -> None:
    """For one entry of `Tables.runs`. With `changes`, it leaves the row as it is, for `add_changes`."""
    at, cells, law, state = (run.peek(column) for column in range(4))
    for lanes in _widths(cells, row.lanes):
        values, laws, states = (a.with_lanes(lanes) for a in (row, t.laws, t.states))
        _run(values + at, cells, laws + law, states + state, changes and (changes + at).with_lanes(lanes))


def add_changes(row: Array, run: Array, changes: Array) -> None:
    at, cells = run.peek(0), run.peek(1)
    for lanes in _widths(cells, row.lanes):
        values, source = (row + at).with_lanes(lanes), (changes + at).with_lanes(lanes)
        with cells.loop_from(0, lanes) as k:
            old = values.load(k)
            values.store(k, (old + source.load(k)).first(cells - k, old))

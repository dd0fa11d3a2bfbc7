"""What a lossy or dispersive cell does to its own field in a step, before the curl is added.

A law is a list of numbers: the count of its branches, the count of its states, and then for each branch

    share, loss, count of first-order sections, count of second-order sections,
    (rate, weight) for each first-order section, (spring, drag, weight, lagging weight) for each second-order one.

One branch is an ordinary medium. Several are media in series, as across an interface: the field is the sum of their
parts, and each takes its `share` of what the curl and the sources added since the last step. A section subtracts the
change of its own state from the field, so no rounding of its coefficients can create or destroy charge.
"""

from typing import Any

from parfdtd.engine.emit import Array, Cursor, Value, Variable

# Shorter runs go cell by cell, and keep no padding in their state.
SHORTEST_VECTOR_RUN = 3


def _branch(law: Cursor, state: Cursor, field: Value) -> Value:
    """The relaxed field. Both cursors move past this branch."""
    head, lanes = law.take(4), state.value.lanes
    drop = Variable(head.broadcast(1) * field)
    with head.peek(2).loop_from(0):
        section, memory = law.take(2), state.take(lanes)
        level = memory.load(0)
        change = field - section.broadcast(0) * level
        memory.store(0, level + change)
        drop.value += section.broadcast(1) * change
    with head.peek(3).loop_from(0):
        section, memory = law.take(4), state.take(2 * lanes)
        level, before = memory.load(0), memory.load(lanes)
        change = before + (field - section.broadcast(0) * level - section.broadcast(1) * before)
        memory.store(0, level + change)
        memory.store(lanes, change)
        drop.value = drop.value + section.broadcast(2) * change + section.broadcast(3) * before
    return field - drop.value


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


def _run(values: Array, cells: Value, law: Array, states: Array) -> None:
    branches, state = law.peek(0), Cursor(states)
    for ordinary in branches.either("==", 1):
        with cells.loop_from(0, values.lanes) as k:
            old, cursor = values.load(k), Cursor(law + 2)
            new = _branch(cursor, state, old) if ordinary else _series(branches, cursor, state, old)
            values.store(k, new.first(cells - k, old))


def relax(t: Any, row: Array, run: Array) -> None:
    """Writes the instructions for one entry of `Tables.runs`."""
    at, cells, law, state = (run.peek(column) for column in range(4))
    for short in cells.either("<", SHORTEST_VECTOR_RUN):
        values, laws, states = (a.with_lanes(1 if short else row.lanes) for a in (row, t.laws, t.states))
        _run(values + at, cells, laws + law, states + state)

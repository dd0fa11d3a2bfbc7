"""Auxiliary differential equations (ADE): what a lossy or dispersive cell does to its own field in a step.

This relaxation comes before the curl is added. A cell follows a law, which is a list of numbers:

    a `Head`, and then for each branch
        a `_Branch`, a `_FirstOrder` for each first-order section, and a `_SecondOrder` for each second-order one.

One branch is an ordinary medium. Several are media in series, as across an interface: the field is the sum of their
parts, and each takes its share of what the curl and the sources added since the last step. A section subtracts the
change of its own state from the field, so no rounding of its coefficients can create or destroy charge.

A law that claims no branches has one, whose changes are so small that rounding would swallow them. It is compensated:
it keeps what rounding leaves over, in one more state for the field and one more for each first-order section.

The functions here are in the notation of `emit`.
"""

from collections.abc import Iterator
from enum import IntEnum

from parfdtd.engine.emit import Cursor, Pointer, Records, Value, Variable
from parfdtd.engine.tables import EmittedTables

# Shorter spans go cell by cell, and keep no padding in their state.
SHORTEST_VECTOR_SPAN = 3


class Head(IntEnum):
    BRANCHES = 0
    STATES = 1  # of each cell


class _Branch(IntEnum):
    SHARE = 0
    LOSS = 1
    FIRST_ORDER_SECTIONS = 2
    SECOND_ORDER_SECTIONS = 3


class _FirstOrder(IntEnum):
    """As for a Debye pole. Its state is a level."""

    RATE = 0
    WEIGHT = 1


class _SecondOrder(IntEnum):
    """As for a Lorentz pole. Its states are a level, and that level's last change."""

    SPRING = 0
    DRAG = 1
    WEIGHT = 2
    LAGGING_WEIGHT = 3


def _add_exactly(value: Value, change: Value, residue: Pointer) -> Value:
    """Kahan's compensated sum."""
    owed = change + residue.load(0)
    total = value + owed
    residue.store(0, owed - (total - value))
    return total


def _branch(law: Cursor, state: Cursor, field: Value, compensated: bool = False) -> Value:
    """The relaxed field. Both cursors move past this branch."""
    branch = law.take(len(_Branch))
    lanes = state.value.lanes
    drop = Variable(branch.broadcast(_Branch.LOSS) * field)

    with branch.peek(_Branch.FIRST_ORDER_SECTIONS).loop_from(0):
        section = law.take(len(_FirstOrder))
        memory = state.take(2 * lanes if compensated else lanes)
        level = memory.load(0)
        change = field - section.broadcast(_FirstOrder.RATE) * level
        memory.store(0, _add_exactly(level, change, memory + lanes) if compensated else level + change)
        drop.value += section.broadcast(_FirstOrder.WEIGHT) * change

    with branch.peek(_Branch.SECOND_ORDER_SECTIONS).loop_from(0):
        section = law.take(len(_SecondOrder))
        memory = state.take(2 * lanes)
        level = memory.load(0)
        before = memory.load(lanes)
        force = field - section.broadcast(_SecondOrder.SPRING) * level - section.broadcast(_SecondOrder.DRAG) * before
        change = before + force
        memory.store(0, level + change)
        memory.store(lanes, change)
        drop.value += section.broadcast(_SecondOrder.WEIGHT) * change
        drop.value += section.broadcast(_SecondOrder.LAGGING_WEIGHT) * before

    return _add_exactly(field, -drop.value, state.take(lanes)) if compensated else field - drop.value


def relaxed(law: Cursor, state: Cursor, field: Value) -> Value:
    """By a whole law that has one branch. Both cursors move past it."""
    result = Variable(field)
    for compensated in law.take(len(Head)).peek(Head.BRANCHES).either("==", 0):
        result.value = _branch(law, state, field, compensated)
    return result.value


def _series(branches: Value, law: Cursor, state: Cursor, field: Value) -> Value:
    """As `_branch`, for several. The state begins with each one's part of the field."""
    lanes = state.value.lanes
    length = branches * lanes
    parts = state.take(length)
    before = Variable(parts.zeros())
    after = Variable(parts.zeros())
    with length.loop_from(0, lanes) as at:
        before.value += parts.load(at)
    with length.loop_from(0, lanes) as at:
        part = parts.load(at) + law.value.broadcast(_Branch.SHARE) * (field - before.value)
        part = _branch(law, state, part)
        parts.store(at, part)
        after.value += part
    return after.value


def _relax_cells(values: Pointer, cells: Value, law: Pointer, states: Pointer, changes: Pointer | None) -> None:
    branches = law.peek(Head.BRANCHES)
    state = Cursor(states)
    for in_series in branches.either(">", 1):
        for compensated in [False] if in_series else branches.either("==", 0):
            with cells.loop_from(0, values.lanes) as k:
                old = values.load(k)
                body = Cursor(law + len(Head))
                new = _series(branches, body, state, old) if in_series else _branch(body, state, old, compensated)
                if changes:
                    changes.store(k, (new - old).first(cells - k, changes.load(k)))
                else:
                    values.store(k, new.first(cells - k, old))


def _widths(cells: Value, lanes: int) -> Iterator[int]:
    """The lanes for a span of so many cells, as `Value.either` yields them."""
    return (1 if short else lanes for short in cells.either("<", SHORTEST_VECTOR_SPAN))


def relax(tables: EmittedTables, row: Pointer, span: Records, changes: Pointer | None = None) -> None:
    """For one ADE_SPAN. With `changes`, it leaves the row as it is, and writes there what `add_changes` will add."""
    offset = span["offset"]
    cells = span["cells"]
    law = tables.ade_laws + span["law"]
    states = tables.ade_states + span["state"]
    for lanes in _widths(cells, row.lanes):
        values = (row + offset).with_lanes(lanes)
        set_aside = (changes + span["scratch"]).with_lanes(lanes) if changes else None
        _relax_cells(values, cells, law.with_lanes(lanes), states.with_lanes(lanes), set_aside)


def add_changes(row: Pointer, span: Records, changes: Pointer) -> None:
    offset = span["offset"]
    cells = span["cells"]
    for lanes in _widths(cells, row.lanes):
        values = (row + offset).with_lanes(lanes)
        set_aside = (changes + span["scratch"]).with_lanes(lanes)
        with cells.loop_from(0, lanes) as k:
            old = values.load(k)
            values.store(k, (old + set_aside.load(k)).first(cells - k, old))

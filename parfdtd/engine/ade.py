"""Auxiliary differential equations (ADE): what a lossy or dispersive cell does to its own field in a step.

This relaxation comes before the curl is added. A cell follows a law, which is a list of numbers:

    a `Head`, and then for each branch
        a `Branch`, a `FirstOrder` for each first-order section, and a `SecondOrder` for each second-order one.

One branch is an ordinary medium. Several are media in series, as across an interface: the field is the sum of their
parts, and each takes its share of what the curl and the sources added since the last step. A section subtracts the
change of its own state from the field, so no rounding of its coefficients can create or destroy charge.

A law that claims no branches has one, whose changes are so small that rounding would swallow them. It is compensated:
it keeps what rounding leaves over, in one more state for the field and one more for each first-order section.

The functions here are in the notation of `emit`.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from parfdtd.engine.bundles import ADE_LANES
from parfdtd.engine.emit import Cursor, Pointer, Records, Value, Variable, each, prefetch_earlier
from parfdtd.engine.tables import EmittedAdeTables

_STATES_AHEAD = 512  # they are stored in the order of their use, and prefetched so far ahead


class Head(IntEnum):
    BRANCHES = 0
    STATES = 1  # of each cell


class Branch(IntEnum):
    SHARE = 0
    LOSS = 1
    FIRST_ORDER_SECTIONS = 2
    SECOND_ORDER_SECTIONS = 3


class FirstOrder(IntEnum):
    """As for a Debye pole. Its state is a level."""

    RATE = 0
    WEIGHT = 1


class SecondOrder(IntEnum):
    """As for a Lorentz pole. Its states are a level, and that level's last change."""

    SPRING = 0
    DRAG = 1
    WEIGHT = 2
    LAGGING_WEIGHT = 3


class _Law(NamedTuple):
    """Walks along a law, from its first branch on. A bundle takes only the counts from it, and has its own numbers."""

    entries: Cursor
    numbers: Cursor | None = None  # as (number, lane)

    def _take(self, entries: int, numbers: int) -> tuple[Pointer, list[Value]]:
        place = self.entries.take(entries)
        if self.numbers is None:
            return place, [place.broadcast(number) for number in range(numbers)]
        lanes = self.numbers.value.lanes
        own = self.numbers.take(numbers * lanes)
        return place, [own.load(number * lanes) for number in range(numbers)]

    def branch(self) -> list[Value]:
        """Indexed by `Branch`."""
        place, numbers = self._take(len(Branch), Branch.FIRST_ORDER_SECTIONS)
        return [*numbers, place.peek(Branch.FIRST_ORDER_SECTIONS), place.peek(Branch.SECOND_ORDER_SECTIONS)]

    def section(self, kind: type[IntEnum]) -> list[Value]:
        return self._take(len(kind), len(kind))[1]


def _add_exactly(value: Value, change: Value, residue: Pointer) -> Value:
    """Kahan's compensated sum."""
    owed = change + residue.load(0)
    total = value + owed
    residue.store(0, owed - (total - value))
    return total


def _relax_branch(branch: list[Value], law: _Law, state: Cursor, field: Value, compensated: bool = False) -> Value:
    """The relaxed field. The law and the state move past this branch's sections."""
    lanes = state.value.lanes
    drop = Variable(branch[Branch.LOSS] * field)

    with branch[Branch.FIRST_ORDER_SECTIONS].loop_from(0):
        section = law.section(FirstOrder)
        memory = state.take(2 * lanes if compensated else lanes)
        (memory + _STATES_AHEAD).prefetch()
        level = memory.load(0)
        change = field - section[FirstOrder.RATE] * level
        memory.store(0, _add_exactly(level, change, memory + lanes) if compensated else level + change)
        drop.value += section[FirstOrder.WEIGHT] * change

    with branch[Branch.SECOND_ORDER_SECTIONS].loop_from(0):
        section = law.section(SecondOrder)
        memory = state.take(2 * lanes)
        for own in 0, lanes:
            (memory + _STATES_AHEAD + own).prefetch()
        level = memory.load(0)
        before = memory.load(lanes)
        force = field - section[SecondOrder.SPRING] * level - section[SecondOrder.DRAG] * before
        change = before + force
        memory.store(0, level + change)
        memory.store(lanes, change)
        drop.value += section[SecondOrder.WEIGHT] * change
        drop.value += section[SecondOrder.LAGGING_WEIGHT] * before

    return _add_exactly(field, -drop.value, state.take(lanes)) if compensated else field - drop.value


def relaxed(entries: Cursor, state: Cursor, field: Value) -> Value:
    """By a whole law that has one branch. Both cursors move past it."""
    result = Variable(field)
    law = _Law(entries)
    for compensated in entries.take(len(Head)).peek(Head.BRANCHES).either("==", 0):
        result.value = _relax_branch(law.branch(), law, state, field, compensated)
    return result.value


def _relax_series(branches: Value, law: _Law, state: Cursor, field: Value) -> Value:
    """The state begins with each branch's part of the field."""
    lanes = state.value.lanes
    length = branches * lanes
    parts = state.take(length)
    before = Variable(parts.zeros())
    after = Variable(parts.zeros())
    with length.loop_from(0, lanes) as at:
        before.value += parts.load(at)
    with length.loop_from(0, lanes) as at:
        branch = law.branch()
        part = parts.load(at) + branch[Branch.SHARE] * (field - before.value)
        part = _relax_branch(branch, law, state, part)
        parts.store(at, part)
        after.value += part
    return after.value


class _Kind(IntEnum):
    """Of law. Each has a loop of its own, and is numbered by its count of branches."""

    COMPENSATED = 0
    PLAIN = 1
    SERIES = 2


def _kinds(law: Pointer) -> Iterator[_Kind]:
    return map(_Kind, law.peek(Head.BRANCHES).at_most(_Kind.SERIES).cases(len(_Kind)))


def _within(span: dict[str, Value], k: Value, inside: Value, outside: Value) -> Value:
    return outside.first(span["start"] - k, inside.first(span["stop"] - k, outside))


def _relax_span(tables: EmittedAdeTables, row: Pointer, record: Records, sets_aside: bool) -> None:
    span = record.loaded()
    prefetch_earlier(record)
    values = row + span["offset"]
    changes = tables.changes + span["scratch"]
    entries = tables.laws + span["law"]
    state = Cursor(tables.states + span["state"])
    branches = entries.peek(Head.BRANCHES)
    first_branch = _Law(Cursor(entries + len(Head))).branch()
    for kind in _kinds(entries):
        with span["stop"].loop_from(0, row.lanes) as k:
            old = values.load(k)
            if kind is _Kind.SERIES:
                new = _relax_series(branches, _Law(Cursor(entries + len(Head))), state, old)
            else:
                sections = _Law(Cursor(entries + len(Head) + len(Branch)))
                new = _relax_branch(first_branch, sections, state, old, kind is _Kind.COMPENSATED)
            if sets_aside:
                changes.store(k, _within(span, k, new - old, changes.load(k)))
            else:
                values.store(k, _within(span, k, new, old))


def _relax_bundle(tables: EmittedAdeTables, row: Pointer, number: Value, sets_aside: bool) -> None:
    bundle = tables.bundles + number
    values = row.with_lanes(ADE_LANES)
    places = tables.places + number * ADE_LANES
    entries = tables.laws + bundle["law"]
    law = _Law(Cursor(entries + len(Head)), Cursor(tables.numbers.with_lanes(ADE_LANES) + bundle["numbers"]))
    state = Cursor(tables.states.with_lanes(ADE_LANES) + bundle["state"])
    prefetch_earlier(bundle, places)
    old = values.gather(places)
    new = Variable(old)
    for kind in _kinds(entries):
        if kind is _Kind.SERIES:
            new.value = _relax_series(entries.peek(Head.BRANCHES), law, state, old)
        else:
            new.value = _relax_branch(law.branch(), law, state, old, kind is _Kind.COMPENSATED)
    if sets_aside:
        tables.changes.with_lanes(ADE_LANES).store(bundle["scratch"], new.value - old)
    else:
        values.scatter(places, new.value)


def relax(tables: EmittedAdeTables, row: Pointer, half_row: Records, sets_aside: bool = False) -> None:
    """If it `sets_aside` the changes, it leaves the row as it is, for `add_changes`."""
    with each(half_row, "ade_spans") as number:
        _relax_span(tables, row, tables.spans + number, sets_aside)
    with each(half_row, "ade_bundles") as number:
        _relax_bundle(tables, row, number, sets_aside)


def add_changes(tables: EmittedAdeTables, row: Pointer, half_row: Records) -> None:
    with each(half_row, "ade_spans") as number:
        span = (tables.spans + number).loaded()
        values = row + span["offset"]
        changes = tables.changes + span["scratch"]
        with span["stop"].loop_from(0, row.lanes) as k:
            old = values.load(k)
            values.store(k, _within(span, k, old + changes.load(k), old))
    with each(half_row, "ade_bundles") as number:
        values = row.with_lanes(ADE_LANES)
        places = tables.places + number * ADE_LANES
        change = tables.changes.with_lanes(ADE_LANES).load((tables.bundles + number)["scratch"])
        values.scatter(places, values.gather(places) + change)

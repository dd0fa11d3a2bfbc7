"""What a lossy or dispersive cell does to its own field in a step, before the curl is added.

A law is a list of numbers: the count of its branches, the count of its states, and then for each branch

    share, loss, count of first-order sections, count of second-order sections,
    (rate, weight) for each first-order section, (spring, drag, weight, lagging weight) for each second-order one.

One branch is an ordinary medium. Several are media in series, as across an interface: the field is the sum of their
parts, and each takes its `share` of what the curl and the sources added since the last step. A section subtracts the
change of its own state from the field, so no rounding of its coefficients can create or destroy charge.
"""

from typing import Any

from parfdtd.engine.jit import inline
from parfdtd.engine.simd import broadcast, first, lanes, load, narrow, peek, store, wide
from parfdtd.engine.tables import COLUMNS, RUNS, Tables

# Shorter runs go cell by cell, and keep no padding in their state.
SHORTEST_VECTOR_RUN = 3


@inline
def _branch(laws: Any, law: int, states: Any, state: int, field: Any) -> Any:
    """Returns the relaxed field, and the places in `laws` and `states` after this branch."""
    step = lanes(field)
    drop = broadcast(field, laws, law + 1) * field
    first_order, second_order = int(peek(laws, law + 2)), int(peek(laws, law + 3))
    law += 4
    for _ in range(first_order):
        level = load(field, states, state)
        change = field - broadcast(field, laws, law) * level
        store(states, state, level + change)
        drop = drop + broadcast(field, laws, law + 1) * change
        law, state = law + 2, state + step
    for _ in range(second_order):
        level, before = load(field, states, state), load(field, states, state + step)
        change = before + (field - broadcast(field, laws, law) * level - broadcast(field, laws, law + 1) * before)
        store(states, state, level + change)
        store(states, state + step, change)
        drop = drop + broadcast(field, laws, law + 2) * change + broadcast(field, laws, law + 3) * before
        law, state = law + 4, state + 2 * step
    return field - drop, law, state


@inline
def _run(like: Any, values: Any, at: int, cells: int, laws: Any, start: int, states: Any, state: int) -> None:
    step, branches = lanes(like), int(peek(laws, start))
    while cells > 0:
        old = load(like, values, at)
        field, law = first(cells, old, like), start + 2
        if branches == 1:
            field, law, state = _branch(laws, law, states, state, field)
        else:
            parts, total = state, like
            for branch in range(branches):
                total = total + load(like, states, parts + branch * step)
            added, field, state = field - total, like, state + branches * step
            for branch in range(branches):
                part = load(like, states, parts + branch * step) + broadcast(like, laws, law) * added
                part, law, state = _branch(laws, law, states, state, part)
                store(states, parts + branch * step, part)
                field = field + part
        store(values, at, first(cells, field, old))
        at, cells = at + step, cells - step


@inline
def relax(t: Tables, row: int, line: int) -> None:
    for run in range(peek(t.rows, line * COLUMNS + RUNS), peek(t.rows, (line + 1) * COLUMNS + RUNS)):
        at, cells = row + peek(t.runs, 4 * run), peek(t.runs, 4 * run + 1)
        law, state = peek(t.runs, 4 * run + 2), peek(t.runs, 4 * run + 3)
        if cells < SHORTEST_VECTOR_RUN:
            _run(narrow(t.values), t.values, at, cells, t.laws, law, t.states, state)
        else:
            _run(wide(t.values), t.values, at, cells, t.laws, law, t.states, state)

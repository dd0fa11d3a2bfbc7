"""All that happens to one row in a step, in the notation of `emit`.

At a reach of 1, E's sources are added before its curl and H's after, so that nothing need come between the two curls.
For the same reason, what the ADE changes in H is set aside, and added after them. At a greater reach, or with
anisotropic media, the two halves are treated alike, and each is divided into `Job`s. A row that is clear of such
media may still take both curls in the job for E.
"""

from contextlib import ExitStack, nullcontext

from numba import types
from numba.core.typing import Context
from numba.extending import intrinsic

from parfdtd.components import Half
from parfdtd.engine import ade, ghosts, tensor
from parfdtd.engine.anisotropy import TurnedMedia
from parfdtd.engine.bundles import LINK_LANES
from parfdtd.engine.curl import Row, add_curls
from parfdtd.engine.emit import Intrinsic, Value, Variable, copy, each, lowering, opaque, prefetch_earlier
from parfdtd.engine.layout import ALONG_I, ALONG_J, ALONG_K
from parfdtd.engine.tables import (
    E_AND_H,
    E_ONLY,
    H_ONLY,
    WEIGHTS,
    EmittedTables,
    EmittedTraffic,
    EmittedWideTables,
    Job,
)


def _inject(row: Row, half: Half, traffic: EmittedTraffic, step: Value) -> None:
    """The injections, the curl couplings, and then the links."""
    with each(row.records[half], "injections") as number:
        injection = row.tables.injections + number
        value = (row.values + injection["offset"]).with_lanes(1)
        weights = row.tables.weights.with_lanes(WEIGHTS).load(number * WEIGHTS)
        signals = traffic.signals.with_lanes(WEIGHTS).load(step * traffic.signal_count + injection["signal"])
        prefetch_earlier(injection, row.tables.weights + number * WEIGHTS)
        value.store(0, value.load(0) + (weights * signals).total())
    with each(row.records[half], "curl_couplings") as number:
        coupling = row.tables.curl_couplings + number
        values = row.values.with_lanes(1)
        offset = coupling["offset"]
        weight = row.tables.curl_weights.with_lanes(1).load(number)
        source = values.load(coupling["source"])
        for is_psi in offset.either("<", 0) if row.reach > 1 else [False]:
            target = values + offset
            if is_psi:
                target = row.tables.psi.with_lanes(1) + (row.records[half]["psi"] * row.values.lanes - offset - 1)
            target.store(0, weight.fma(source, target.load(0)))
    _add_links(row, half)


def _add_links(row: Row, half: Half) -> None:
    links = row.tables.links
    values = row.tables.values.with_lanes(LINK_LANES)
    with each(row.records[half], "links") as bundle:
        targets = links.targets + bundle * LINK_LANES
        total = Variable(values.gather(targets))
        with each(links.bundles + bundle, "rounds") as number:
            sources = links.sources + number * LINK_LANES
            weights = links.weights.with_lanes(LINK_LANES) + number * LINK_LANES
            total.value = weights.load(0).fma(values.gather(sources), total.value)
            prefetch_earlier(sources, weights)
        prefetch_earlier(targets, links.bundles + bundle)
        values.scatter(targets, total.value)


def _tap(row: Row, half: Half, traffic: EmittedTraffic, step: Value) -> None:
    with traffic.frame_counts.peek(step).when("!=", 0), each(row.records[half], "tap_spans") as number:
        span = row.tables.tap_spans + number
        frame = traffic.frames.peek(step * traffic.tap_count + span["tap"])
        with frame.when(">=", 0):
            copy(row.values + span["offset"], traffic.buffer + frame + span["position"], span["cells"])


def _wrap(row: Row, half: Half) -> None:
    """Fills the ghosts of the fields tangential to periodic faces. E is needed above the block, and H below it."""
    tables = row.tables
    lanes = row.values.lanes
    fields = row.fields(half, row.starts[half])
    for axis in range(3):
        tangential = [field for component, field in fields.items() if component != axis]
        face = 0 if half is Half.E else tables.extent[axis] - 1
        to_ghost = tables.extent[axis] * tables.strides[axis] * (1 if half is Half.E else -1)
        with tables.wraps[axis].when("!=", 0):
            if axis == ALONG_K:
                for field in (field.with_lanes(1) for field in tangential):
                    field.store(to_ghost + face, field.load(face))
            else:
                with row.index[axis].when("==", face), (tables.vectors * lanes).loop_from(0, lanes) as k:
                    for field in tangential:
                        field.store(k + to_ghost, field.load(k))


def _update(
    tables: EmittedTables,
    traffic: EmittedTraffic,
    present: int,
    halves: Value,
    index: list[Value],
    step: Value,
    prefetched: Value,
) -> None:
    i, j = (opaque(number, pinned=True) for number in index)
    row = Row(tables, present, (i, j))
    prefetch_earlier(*row.records)
    e_busy = row.records[Half.E]["busy"] & halves
    h_busy = row.records[Half.H]["busy"] & halves
    fused_halves = row.records[Half.E]["fusible"] & halves

    # Before the curls.
    with e_busy.when("!=", 0):
        ade.relax(tables.ade, row.values, row.records[Half.E])
        _inject(row, Half.E, traffic, step)
    with h_busy.when("!=", 0):
        ade.relax(tables.ade, row.values, row.records[Half.H], sets_aside=True)

    # E's curl, with H's if one loop can take both.
    for fused in fused_halves.either("==", E_AND_H):
        if fused:
            add_curls(row, [Half.E, Half.H], tables.values + prefetched)
        else:
            with (halves & E_ONLY).when("!=", 0):
                add_curls(row, [Half.E], tables.values + prefetched)
    with e_busy.when("!=", 0):
        _wrap(row, Half.E)
        _tap(row, Half.E, traffic, step)

    # H's curl, if it is still to do, and the rest of H.
    with fused_halves.when("!=", E_AND_H), (halves & H_ONLY).when("!=", 0):
        add_curls(row, [Half.H], tables.values + prefetched + tables.pitch)
    with h_busy.when("!=", 0):
        ade.add_changes(tables.ade, row.values, row.records[Half.H])
        _inject(row, Half.H, traffic, step)
        _wrap(row, Half.H)
        _tap(row, Half.H, traffic, step)


@intrinsic(prefer_literal=True)
def update_row(
    _: Context,
    tables: types.Type,
    traffic: types.Type,
    present: types.Type,
    halves: types.Type,
    index: types.Type,
    step: types.Type,
    prefetched: types.Type,
) -> Intrinsic:
    """Takes the row at `index`, which is (i, j), through the `halves` of one step of the batch.

    `present` is a literal, from `present_fields`. In 3D it prefetches from place `prefetched` of `Tables.values` on:
    one field's worth for each half.
    """
    return types.void(tables, traffic, present, halves, index, step, prefetched), lowering(_update)


def _do_job(
    tables: EmittedTables,
    wide: EmittedWideTables,
    traffic: EmittedTraffic,
    present: int,
    reach: int,
    turned: int,
    task: list[Value],
    index: list[Value],
    prefetched: Value,
) -> None:
    step, which, job = task
    i, j = (opaque(number, pinned=True) for number in index)
    row = Row(tables, present, (i, j), reach, in_wavefront=True)
    first = wide.half_rows + wide.origin + i * wide.strides[ALONG_I] + j * wide.strides[ALONG_J]
    for half in map(Half, which.cases(len(Half))):
        couplings: list[tensor.Couplings | TurnedMedia] = []
        if reach > 1:
            couplings.append(tensor.Couplings(row, half, wide, first + half))
        if turned:
            couplings.append(TurnedMedia(row, half, wide, first + half))
        for case in map(Job, job.cases(len(Job))):
            if case is Job.CURL:
                fused = row.records[half]["fusible"]
                with fused.when("==", 0) if reach == 1 and half is Half.H else nullcontext():
                    with ExitStack() as stack:
                        for own in couplings:
                            stack.enter_context(own.own_parts())
                        ade.relax(tables.ade, row.values, row.records[half])
                    _inject(row, half, traffic, step)
                    for with_h in fused.either("!=", 0) if reach == 1 and half is Half.E else [False]:
                        add_curls(row, list(Half) if with_h else [half], tables.values + prefetched)
                    for own in couplings:
                        own.expose_curls()
            elif case is Job.GATHER:
                for own in couplings:
                    own.gather()
            elif case is Job.SPREAD:
                for own in couplings:
                    own.spread()
            elif case is Job.TAP:
                _tap(row, half, traffic, step)
            if case in (Job.CURL, Job.SPREAD, Job.FILL):
                ghosts.fill(row, half, wide, first + half)


@intrinsic(prefer_literal=True)
def do_job(
    _: Context,
    tables: types.Type,
    wide: types.Type,
    traffic: types.Type,
    present: types.Type,
    reach: types.Type,
    turned: types.Type,
    task: types.Type,
    index: types.Type,
    prefetched: types.Type,
) -> Intrinsic:
    """As `update_row`, in a wavefront. `task` is a step of the batch, a `Half` and a `Job`.

    `reach` is a literal, and so is `turned`, which is 1 if the block may have anisotropic media.
    """
    return types.void(tables, wide, traffic, present, reach, turned, task, index, prefetched), lowering(_do_job)

"""How much memory a run needs, and how much there is."""

import math
import resource
import socket
from collections import Counter
from collections.abc import Sequence

import numpy as np
import psutil

from parfdtd.diagnostics import Caveat
from parfdtd.discretize.load_balance import relaxing_boxes
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.replay import ReplayDrive
from parfdtd.errors import InputError
from parfdtd.monitors.recorder import Recorder
from parfdtd.parallel.limits import memory_left
from parfdtd.parallel.partition import Block, Work
from parfdtd.parallel.world import World
from parfdtd.run.freeform_memory import footprint
from parfdtd.run.surface_memory import surface_bytes

INTERPRETER = 200 * 2**20  # with its libraries and compiled kernels
_ROW_TABLES = 150  # bytes for each row
_INJECTION = 60
_BENT_SITE = 350  # at the peak of set-up, as measured
_TABLE_ROWS = 200  # of a graded plane wave: two chunks as one replaces the other, and three copies of a block's


def _relaxation_states(plan: Plan, block: Block) -> float:
    boxes, states = relaxing_boxes(plan.scene, plan.media)
    most = (states / plan.scene.shares).max(initial=0) * 6 / math.pi
    return min(Work(boxes, states).within(block), block.size * most)


def _bent_sites(plan: Plan, block: Block) -> float:
    """Those of plies that lean two ways, which seldom share their coefficients."""
    bends = set(plan.principal_axes.bends.values()) if plan.principal_axes else set()
    count = 0
    for box in (bend.box for bend in bends if np.linalg.matrix_rank(bend.steepest) > 1):
        ends = [np.searchsorted(line.nodes, span) for line, span in zip(plan.mesh.lines, box, strict=True)]
        count += np.ptp(np.clip(np.transpose(ends), block.start, block.stop), axis=0).prod()
    return count


def needed(plan: Plan, recorders: Sequence[Recorder], block: Block) -> float:
    """The bytes for one rank's block, beyond the interpreter's own."""
    if not block.size:
        return 0
    layout = plan.layout(block)
    values = layout.size + _relaxation_states(plan, block)
    for axis, line in enumerate(plan.mesh.lines):
        whole = layout.lanes if axis == plan.axis_order[2] else 1
        layers = [line.layers[0] - block.start[axis], block.stop[axis] - line.cells + line.layers[1]]
        planes = sum(math.ceil(min(n, block.shape[axis]) / whole) * whole for n in layers if n > 0)
        values += planes * block.size / block.shape[axis] * 2 * len(plan.fields) / 3
    injections = sum(wave.injections(block) for wave in plan.waves)
    rows = layout.extent[0] * layout.extent[1]
    stepper = values * plan.dtype.itemsize + rows * _ROW_TABLES + surface_bytes(plan, block) + injections * _INJECTION
    return (
        stepper * (2 if plan.bloch else 1)
        + footprint(plan, block)
        + _bent_sites(plan, block) * _BENT_SITE
        + sum(wave.row_bytes(block) for wave in plan.waves) * _TABLE_ROWS
        + sum(drive.memory(block) for drive in plan.drives if isinstance(drive, ReplayDrive))
        + sum(recorder.memory(block) for recorder in recorders)
    )


def available() -> int:
    """The bytes that this node, and this process's control groups, can still give."""
    return min([psutil.virtual_memory().available, *memory_left()])


def _interpreter_to_come() -> int:
    """What this process has yet to load. The rest is already missing from what is available."""
    return max(0, INTERPRETER - psutil.Process().memory_info().rss)


def _address_space_left() -> float:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return limit - psutil.Process().memory_info().vms if limit > 0 else math.inf


def room_for_each(world: World, busy: int | None = None) -> float:
    """What each of the first `busy` ranks may allocate, if those on a node share alike. Every rank must call."""
    ranks = world.allgather((socket.gethostname(), available(), _address_space_left(), _interpreter_to_come()))[:busy]
    sharing = Counter(node for node, *_ in ranks)
    return min(min(free / sharing[node], own) - to_come for node, free, own, to_come in ranks)


def shortage_warnings(total: float) -> list[Caveat]:
    """For a survey, whose own interpreter will have made way for the run's."""
    free = available() + INTERPRETER - _interpreter_to_come()
    message = f"the run needs {in_bytes(total)} of memory in all, and this machine has {in_bytes(free)} free"
    return [Caveat("too little memory", "grid", message)] if total > free else []


def in_bytes(count: float) -> str:
    power = min(5, max(2, int(math.log10(max(count, 1)) // 3)))
    return f"{count / 1000**power:.3g} {'MGTP'[power - 2]}B"


def refuse_if_too_large(plan: Plan, recorders: Sequence[Recorder], world: World) -> float:
    """Every rank must call. Returns the most bytes that a node needs."""
    need = needed(plan, recorders, plan.partition(world.size).block(world.rank)) + _interpreter_to_come()
    ranks = world.allgather((socket.gethostname(), need, available(), _address_space_left()))
    nodes: dict[str, tuple[float, float]] = {}
    for node, need, free, _ in ranks:
        so_far, least = nodes.get(node, (0, math.inf))
        nodes[node] = so_far + need, min(least, free)
    for need, room in [*nodes.values(), *((need, own) for _, need, _, own in ranks)]:
        if need > room:
            raise InputError(
                f"{plan.model.place('grid')}: {plan.mesh.cells:,} cells and {plan.clock.steps:,} steps need"
                f" {in_bytes(need)} of memory where {in_bytes(room)} is free; use a coarser spacing, a smaller grid,"
                " smaller monitors, planes of symmetry, or more nodes"
            )
    return max(need for need, _ in nodes.values())

"""Where a step's work lies, so that the ranks can be given equal shares of it.

The unit is the update of one plain cell. `scripts/benchmark weights` measures the weights.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from parfdtd.discretize.media.ade import response
from parfdtd.geometry.solids import LOWER, SQUARE, UPPER
from parfdtd.model import Absorption, Phasor, Snapshot
from parfdtd.parallel.partition import Work

if TYPE_CHECKING:
    from parfdtd.discretize.plan import Plan

ABSORBING = 0.5  # for each layer that a cell lies in
STATE = 0.2  # for each state of a pole
INJECTION = 9.0  # for each value that a plane wave drives
SAMPLE = 9.0  # for each value that a monitor takes, and
FREQUENCY = 0.3  # for each frequency at which it sums that value


def relaxing_boxes(plan: "Plan") -> tuple[np.ndarray, np.ndarray]:
    """The solids' boxes as (solid, axis, 2) indices, and the mean states in a cell of each, covered or not."""
    scene = plan.scene
    states = np.array([sum(response(m, f >= 3, plan.clock.step).states for f in plan.fields) for m in scene.materials])
    filled = np.array([1, 1, np.pi / 4, np.pi / 6])[(scene.solids[:, SQUARE : SQUARE + 3] != 0).sum(axis=1)]
    boxes = np.tile([0, 1], (len(scene.solids), 3, 1))
    for axis, line in enumerate(plan.mesh.lines):
        boxes[:, axis] = np.minimum(
            np.searchsorted(line.nodes, scene.solids[:, [LOWER + axis, UPPER + axis]]), line.size
        )
    return boxes, filled * scene.shares * states[scene.filling[:-1]]


def _surfaces(plan: "Plan", zone: Any, weight: float) -> Iterator[tuple[Any, float]]:
    for patch in zone.patches(plan.mesh, plan.fields):
        if patch.size:
            yield [(index.min(), index.max() + 1) for index in patch.indices], weight


def _monitors(plan: "Plan") -> Iterator[tuple[Any, float]]:
    band = max(source.waveform.band_limit for source in plan.model.sources)
    for monitor in plan.model.monitors:
        frequencies = getattr(monitor, "frequencies", ())
        weight = (SAMPLE + FREQUENCY * len(frequencies)) * min(
            1, (band + max(frequencies, default=band)) * plan.clock.step
        )
        if monitor.type in ("far_field", "far_pulse"):
            yield from _surfaces(plan, plan.zones.far, weight * max(1, len(getattr(monitor, "directions", ()))))
        elif isinstance(monitor, Snapshot | Absorption) or (isinstance(monitor, Phasor) and monitor.positions is None):
            if isinstance(monitor, Snapshot):
                weight = 4 * SAMPLE * min(1, plan.clock.step / (monitor.every or np.inf))
            box = [[0, 1]] * 3
            for axis, line in enumerate(plan.mesh.lines):
                ends = np.clip(
                    [(monitor.min or [-np.inf] * 3)[axis], (monitor.max or [np.inf] * 3)[axis]], *line.inner[[0, -1]]
                )
                box[axis] = np.clip(np.searchsorted(line.nodes, ends) + np.array([-1, 2]), 0, line.size).tolist()
            yield box, weight * len(getattr(monitor, "fields", None) or plan.model.fields)


def work_of(plan: "Plan") -> Work:
    whole = np.array([[0, size] for size in plan.mesh.shape])
    items: list[tuple[Any, float]] = [(whole, 1.0), *_monitors(plan)]
    for axis, line in enumerate(plan.mesh.lines):
        for span in (0, line.layers[0]), (line.size - line.layers[1], line.size):
            items.append((np.where(np.arange(3)[:, None] == axis, span, whole), ABSORBING))
    for wave in plan.waves:
        items += _surfaces(plan, wave.zone, INJECTION * len(wave.parts))
    boxes, states = relaxing_boxes(plan)
    listed, weights = zip(*items, strict=True)
    return Work(np.concatenate([listed, boxes[states > 0]]), np.append(weights, STATE * states[states > 0]))

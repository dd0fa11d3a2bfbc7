"""Where a step's work lies, so that the ranks can be given equal shares of it.

The unit is the update of one plain cell at the grid's order. `scripts/benchmark weights` measures the weights.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.ade import response
from parfdtd.discretize.media.media_plan import MediaPlan
from parfdtd.discretize.sources.huygens import Zone
from parfdtd.discretize.sources.tfsf import PlaneWaveDrive
from parfdtd.geometry.solids import FREEFORM, LOWER, SQUARE, UPPER, Scene
from parfdtd.model import Absorption, FarField, FarPulse, Model, Phasor, Snapshot
from parfdtd.parallel.partition import Work

Item = tuple[ArrayLike, float]  # an (axis, 2) box of indices, and the work for each of its cells

ABSORBING = 0.5  # for each CPML that a cell lies in
STATE = 0.2  # for each state of a pole
INJECTION = 9.0  # for each value that a plane wave drives
SAMPLE = 9.0  # for each value that a monitor takes, and
FREQUENCY = 0.3  # for each frequency at which it sums that value
SURFACE = 25.0  # for each cell of a curved surface's area, at any order: its links or its couplings
_PLAIN = {1: 1, 2: 2, 4: 3}  # by reach: what a plain cell takes, over order 2's. Only a surface's work grows with it
_TURNED_STATES = 6  # what a turned value costs, as so many states
_SAMPLES_IN_A_FRAME = 4
_FILLED = np.array([1, 1, np.pi / 4, np.pi / 6])  # of a solid's box, by the number of axes along which it curves


def relaxing_boxes(scene: Scene, media: MediaPlan) -> tuple[np.ndarray, np.ndarray]:
    """The solids' boxes as (solid, axis, 2) indices, and the mean states in a cell of each, covered or not."""
    step = media.clock.step
    states = np.array([sum(response(m, f.is_magnetic, step).states for f in media.fields) for m in scene.materials])
    if axes := media.principal_axes:
        turned = sum(axes.couples[field.half, : len(states), field.axis] for field in media.turned_fields)
        states = states + _TURNED_STATES * turned
    filled = _FILLED[np.count_nonzero(scene.solids[:, SQUARE : SQUARE + 3], axis=1)]
    boxes = np.tile([0, 1], (len(scene.solids), 3, 1))
    for axis, line in enumerate(media.mesh.lines):
        ends = np.searchsorted(line.nodes, scene.solids[:, [LOWER + axis, UPPER + axis]])
        boxes[:, axis] = np.minimum(ends, line.size)
    return boxes, filled * scene.shares * states[scene.filling[:-1]]


def _curved_surfaces(scene: Scene, boxes: np.ndarray, dimensions: int) -> Work:
    """Each solid's is spread through its box."""
    curving_axes = np.count_nonzero(scene.solids[:, SQUARE : SQUARE + 3], axis=1)
    is_curved = (curving_axes > 0) | (scene.solids[:, FREEFORM] >= 0)
    sides = np.maximum(1, np.diff(boxes[:, :dimensions])[..., 0])
    areas = scene.shares * _FILLED[curving_axes] * (2 / sides).sum(axis=1)  # over the box's volume
    return Work(boxes[is_curved], SURFACE * areas[is_curved])


def _surface(media: MediaPlan, zone: Zone, weight: float, injects: bool = False) -> Iterator[Item]:
    for patch in zone.patches(media.mesh, media.fields):
        if patch.size:
            terms = np.count_nonzero(patch.matrix) / patch.matrix.shape[1] if injects else 1  # for each value
            yield [(index.min(), index.max() + 1) for index in patch.indices], weight * terms


def _region(mesh: Mesh, monitor: Snapshot | Absorption | Phasor) -> np.ndarray:
    box = np.tile([0, 1], (3, 1))
    for axis, line in enumerate(mesh.lines):
        corners = [monitor.min[axis] if monitor.min else -np.inf, monitor.max[axis] if monitor.max else np.inf]
        nodes = np.searchsorted(line.nodes, np.clip(corners, *line.inner[[0, -1]]))
        box[axis] = np.clip(nodes + np.array([-1, 2]), 0, line.size)
    return box


def _monitors(model: Model, media: MediaPlan, far: Zone | None) -> Iterator[Item]:
    step = media.clock.step
    band = max(source.waveform.band_limit for source in model.sources)
    for monitor in model.monitors:
        frequencies = getattr(monitor, "frequencies", ())
        sampled = min(1, (band + max(frequencies, default=band)) * step)  # the share of the steps
        weight = (SAMPLE + FREQUENCY * len(frequencies)) * sampled
        if far and isinstance(monitor, FarField | FarPulse):
            yield from _surface(media, far, weight * (len(monitor.directions) if isinstance(monitor, FarPulse) else 1))
        elif isinstance(monitor, Snapshot | Absorption) or (isinstance(monitor, Phasor) and monitor.positions is None):
            if isinstance(monitor, Snapshot):
                weight = _SAMPLES_IN_A_FRAME * SAMPLE * min(1, step / (monitor.every or np.inf))
            yield _region(media.mesh, monitor), weight * len(getattr(monitor, "fields", None) or model.fields)


def work_of(model: Model, scene: Scene, media: MediaPlan, far: Zone | None, waves: Sequence[PlaneWaveDrive]) -> Work:
    """`far` is the surface of the near-to-far-field transform."""
    whole = np.array([[0, size] for size in media.mesh.shape])
    items: list[Item] = list(_monitors(model, media, far))
    for axis, line in enumerate(media.mesh.lines):
        for span in (0, line.layers[0]), (line.size - line.layers[1], line.size):
            items.append((np.where(np.arange(3)[:, None] == axis, span, whole), ABSORBING))
    for wave in waves:
        items += _surface(media, wave.zone, INJECTION * len(wave.parts), injects=True)
    boxes, states = relaxing_boxes(scene, media)
    listed, weights = zip(*items, strict=True)
    extra = Work(np.concatenate([listed, boxes[states > 0]]), np.append(weights, STATE * states[states > 0]))
    parts = (
        Work(whole[None], np.ones(1)),
        extra._replace(weights=extra.weights / _PLAIN[media.mesh.reach]),
        _curved_surfaces(scene, boxes, media.mesh.dimensions),
    )
    return Work(*map(np.concatenate, zip(*parts, strict=True)))

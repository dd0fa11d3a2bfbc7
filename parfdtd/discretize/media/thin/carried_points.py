"""The points that move with a thin conductor or a strong sheet when that is snapped to a grid plane.

A feed must stay in its wire's gap, and a probe on its side of a plate and at its distance. So along each axis a point
goes with the nearest object that is thin along that axis, unless that would take it into another material.
"""

from collections.abc import Sequence

import numpy as np

from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.discretize.grid.snapping import Snap
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.geometry.solids import FOIL, Scene
from parfdtd.model.grid import SNAP

_REACH = 2  # cells. Within a radian of a wave on the usual grid, distance to the object matters more than phase
_GAP_REACH = 8  # cells from its end, for a point in line with it: half the widest gap that a feed may span


def _gaps(line: Line, span: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """From each position to a span, or to its nearest periodic image."""
    turns = np.array([-1, 0, 1] if line.periodic else [0]) * (line.nodes[-1] - line.nodes[0])
    images = positions[:, None] + turns
    return abs(images - np.clip(images, *span)).min(axis=1)


def _shifts(snaps: Sequence[Snap], mesh: Mesh, points: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Each point's shift along an axis, and whether it is level with the way that its object goes."""
    cells = np.transpose([line.width_at(p) for line, p in zip(mesh.lines, points.T, strict=True)])
    along = points[:, axis]
    slack = SNAP * mesh.lines[axis].finest
    nearest = np.full(len(points), np.inf)
    sums = np.zeros(len(points))  # of the shifts of the objects that are equally near
    counts = np.zeros(len(points))
    swept = np.zeros(len(points), bool)
    for snap in snaps:
        gaps = np.transpose([_gaps(*given) for given in zip(mesh.lines, snap.box, points.T, strict=True)]) / cells
        reach = np.where(gaps[:, axis] <= SNAP, _GAP_REACH, _REACH)
        distance = np.linalg.norm(gaps, axis=1)
        near = (gaps.max(axis=1) <= reach + SNAP) & (distance <= nearest + SNAP)
        nearer = near & (distance < nearest - SNAP)
        sums[nearer] = counts[nearer] = 0
        swept[nearer] = False
        nearest[nearer] = distance[nearer]
        low, high = snap.box[axis]
        within = snap.flattened & (along > low + slack) & (along < high - slack)
        sums += near * (snap.shift + np.where(within, (low + high) / 2 - along, 0))
        counts += near
        swept |= near & (along >= low + min(0, snap.shift) - slack) & (along <= high + max(0, snap.shift) + slack)
    return sums / np.maximum(counts, 1), swept


def carried(snaps: Sequence[Snap], scene: Scene, mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """Where (point, axis) positions lie on the grid. In `scene` the objects have moved."""
    result = np.array(points, float)
    hair = np.outer([4 * FOIL * line.finest for line in mesh.lines], [-1, 1])

    def materials(point: np.ndarray) -> set[int]:
        return set(materials_in(scene, point[:, None] + hair).tolist())

    for axis, line in enumerate(mesh.lines):
        own = [snap for snap in snaps if snap.axis == axis]
        if not any(snap.shift for snap in own):
            continue
        shifts, swept = _shifts(own, mesh, result, axis)
        first, last = line.inner[[0, -1]]
        for face, wall in zip(line.faces, (first, last), strict=True):
            if face in ("pec", "pmc"):  # the object's image is as near, and moves the other way
                shifts[line.snap(result[:, axis]) == wall] = 0
        moved = result.copy()
        moved[:, axis] = line.snap(result[:, axis] + shifts)
        if line.periodic:
            moved[:, axis] += (last - first) * (1.0 * (moved[:, axis] < first) - (moved[:, axis] > last))
        moved[:, axis] = np.clip(moved[:, axis], *line.nodes[[0, -1]])
        for n in np.flatnonzero(shifts):
            if swept[n] or materials(result[n]) == materials(moved[n]):
                result[n] = moved[n]
    return result

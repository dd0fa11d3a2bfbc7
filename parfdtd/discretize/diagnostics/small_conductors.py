"""Warns of the conductors, and the separate parts of meshes, that the grid's edges miss or meet only here and there.

Also of strips that are too narrow for the fields of their edges.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from parfdtd.diagnostics import Diagnostics
from parfdtd.discretize.grid.freeform_placement import THIN_CONDUCTOR
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.scene_draft import object_warning
from parfdtd.discretize.sources.sight import Sight
from parfdtd.geometry.freeform.base import ORIGIN, SIGN
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.freeform.turned import Turned
from parfdtd.geometry.solids import CENTER, CONDUCTOR, FOIL, FRAME, FREEFORM, LOWER, PART, UPPER, Scene
from parfdtd.geometry.surfaces import Convex, body_of
from parfdtd.model import Model
from parfdtd.schema.units import pretty

# A girth is a surface's area over its length, in cells.
_STOUT = 6  # the girth of a cube of one cell. Whatever has more crosses an edge
_WIRY = 2  # that of a strip one cell wide. Whatever has less may slip between the edges for a part of its length
_LONG = 3  # cells, from which that matters
# In cells. A strip's echo is over 1 dB out if it is narrower than the first two, and thinner than the third.
_NARROW_FOR_E_ACROSS, _NARROW_FOR_E_ALONG, _THIN = 2.9, 1.9, 0.47
_POINTED = 3 * FOIL  # one that has no width either is a line of the grid
_TINY = np.finfo(float).tiny ** 0.25
_MOST_TRACED = 200  # parts of one solid, which bounds the time


def _parts(scene: Scene, solid: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A solid's (part, 2, 3) boxes, and their areas. In 2D those are left out."""
    box = solid[LOWER:CENTER].reshape(1, 2, 3)
    freeform = scene.freeforms[int(solid[FREEFORM])]
    if isinstance(freeform, TriangleMesh):
        boxes, areas = freeform.separate_parts()
        boxes = np.sort(solid[FRAME][ORIGIN] + solid[FRAME][SIGN] * boxes, axis=1)
        is_held = ((boxes[:, 1] >= box[:, 0]) & (boxes[:, 0] <= box[:, 1])).all(axis=1)
        is_held &= (count == 3) | ((boxes[:, 0, 2] <= 0) & (boxes[:, 1, 2] > 0))
        return boxes[is_held], areas[is_held] * (count == 3)
    if not isinstance(freeform, Turned):
        return box[:0], np.zeros(0)
    body = freeform.solids[int(solid[PART])]
    sides = np.minimum(body[UPPER:CENTER] - body[LOWER:UPPER], np.linalg.norm(box[0, 1] - box[0, 0]))
    return box, np.array([2 * sides @ np.roll(sides, 1) if count == 3 and np.isfinite(sides).all() else np.inf])


def _crosses_an_edge(scene: Scene, mesh: Mesh, box: np.ndarray) -> bool:
    """Whether a grid line meets metal within a (2, 3) box."""
    count = mesh.dimensions
    box = np.where(np.arange(3) < count, box + FOIL * mesh.usual_cell * np.array([[-1], [1]]), 0)
    nodes = [
        line.nodes[(line.nodes >= low) & (line.nodes <= high)]
        for line, low, high in zip(mesh.lines, *box, strict=False)
    ]
    lines = []
    for axis in range(count):
        grids = np.meshgrid(*nodes[:axis], box[:, axis], *nodes[axis + 1 :], *[[0.0]] * (3 - count), indexing="ij")
        lines.append(np.moveaxis(np.stack(grids, axis=-1), axis, 0).reshape(2, -1, 3))
    starts, stops = np.concatenate(lines, axis=1)
    return bool(len(starts) and np.isfinite(Sight(scene, mesh, box).hits(starts, stops).fractions).any())


def _doubts(scene: Scene, mesh: Mesh, number: int) -> Iterator[tuple[bool, np.ndarray]]:
    """For each doubtful part of a freeform: whether it vanishes altogether, and its middle."""
    count = mesh.dimensions
    boxes, areas = _parts(scene, scene.solids[number], count)
    boxes = boxes[..., :count]
    bounds = np.array([line.inner[[0, -1]] for line in mesh.lines]).T
    is_within = np.isfinite(boxes).all(axis=(1, 2)) & ((boxes[:, 1] >= bounds[0]) & (boxes[:, 0] <= bounds[1])).all(1)
    boxes, areas = boxes[is_within], areas[is_within]
    middles = boxes.mean(axis=1)
    cells = np.transpose(
        [line.width_at(np.clip(at, *ends)) for line, at, ends in zip(mesh.lines, middles.T, bounds.T, strict=True)]
    )
    sizes = boxes[:, 1] - boxes[:, 0]
    girths = areas / np.maximum(np.linalg.norm(sizes, axis=1), np.finfo(float).tiny) / cells.min(axis=1)
    is_small = girths < _STOUT if count == 3 else (sizes < cells).all(axis=1)
    alone = replace(
        scene, solids=scene.solids[[number]], filling=scene.filling[[number, -1]], owners=scene.owners[[number]]
    )
    for n in np.flatnonzero(is_small)[np.argsort(girths[is_small], kind="stable")][:_MOST_TRACED]:
        if not _crosses_an_edge(alone, mesh, np.pad(boxes[n], ((0, 0), (0, 3 - count)))):
            yield True, middles[n]
        elif (
            count == 3 and girths[n] < _WIRY and (sizes[n] > _LONG * cells[n]).any() and (sizes[n] > cells[n]).sum() > 1
        ):
            yield False, middles[n]


def _narrow_strips(model: Model, mesh: Mesh, scene: Scene) -> Iterator[tuple[int, float]]:
    """The conducting boxes that touch no other conductor and are only a few cells wide: their objects, and widths."""
    count = mesh.dimensions
    fewest = _NARROW_FOR_E_ACROSS if "Ex" in model.fields else _NARROW_FOR_E_ALONG
    for number in np.flatnonzero(scene.filling[:-1] == CONDUCTOR):
        solid = scene.solids[number]
        is_mesh = solid[FREEFORM] >= 0 and not isinstance(scene.freeforms[int(solid[FREEFORM])], Turned)
        body = None if is_mesh else body_of(solid, scene.freeforms, count)
        if not isinstance(body, Convex) or body.round_axes.any():
            continue
        thickness, width, _ = np.sort(np.ptp(body.box, axis=0))
        box = solid[LOWER:CENTER].reshape(2, 3)[:, :count]
        middle = np.clip(box, *np.transpose([line.inner[[0, -1]] for line in mesh.lines])).mean(axis=0)
        across = abs(body.pose.matrix[:count, np.argsort(np.ptp(body.box, axis=0))[1]])
        cell = 1 / np.linalg.norm(
            across / [line.width_at(at) for line, at in zip(mesh.lines, middle, strict=True)] + _TINY
        )
        if thickness < _THIN * cell and _POINTED * cell < width < fewest * cell:
            is_on_a_face = any(
                (abs(box[:, axis, None] - line.inner[[0, -1]]) < cell / 2).any() and across[axis] > _THIN
                for axis, line in enumerate(mesh.lines)
            )
            if not is_on_a_face and np.count_nonzero(scene.filling[scene.near(*box)] == CONDUCTOR) == 1:
                yield int(scene.owners[number]), float(width)


def check_small_conductors(model: Model, mesh: Mesh, scene: Scene, diagnostics: Diagnostics) -> None:
    """Spheres and cylinders along the axes are judged as they are placed."""
    if mesh.dimensions == 1:
        return
    conducts = scene.filling[:-1] == CONDUCTOR
    sizes = scene.solids[:, UPPER:CENTER] - scene.solids[:, LOWER:UPPER]
    is_plain = scene.solids[:, FREEFORM] < 0
    found: dict[tuple[int, bool], list[np.ndarray]] = {}
    for number in np.flatnonzero(conducts & is_plain & (sizes < 3 * FOIL * mesh.usual_cell).all(axis=1)):
        found[scene.owners[number], True] = [scene.solids[number, LOWER:UPPER]]
    for number in np.flatnonzero(conducts & ~is_plain):
        for vanishes, middle in _doubts(scene, mesh, int(number)):
            found.setdefault((scene.owners[number], vanishes), []).append(middle)
    for owner, width in _narrow_strips(model, mesh, scene):
        if (owner, True) not in found and (owner, False) not in found:
            text = (
                f"is a strip only {pretty(width, 'm')} wide, whose two edges the cells cannot tell apart, so its echo"
                f" may be several dB out; use cells of {pretty(width / 4, 'm')} across it, or if only the current along"
                " it matters draw it as a wire of that radius"
            )
            diagnostics.warnings.append(object_warning(model, "a narrow strip", owner, text))
    for (owner, vanishes), middles in found.items():
        place = ", ".join(pretty(along, "m") for along in middles[0])
        fault = (
            "crosses no edge of the grid, and so vanishes"
            if vanishes
            else "is under a cell across and slants, so that the grid holds only bits of it"
        )
        more = " and elsewhere" * (len(middles) > 1)
        text = (
            f"has metal around ({place}){more} that {fault}; refine the grid there, or if it is long draw it as a wire"
        )
        diagnostics.warnings.append(object_warning(model, THIN_CONDUCTOR, owner, text))

"""Fits wires to the grid's bounds and walls."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from parfdtd.constants import AXES
from parfdtd.diagnostics import label
from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.discretize.media.wires.joints import Strand
from parfdtd.discretize.media.wires.stretches import Lattice
from parfdtd.errors import InputError
from parfdtd.geometry.solids import CONDUCTOR, Scene, box_solid
from parfdtd.geometry.wires import axis_of
from parfdtd.model import Model, Wire
from parfdtd.model.grid import SNAP

WALLS = ("pec", "pmc")


def lattice_of(mesh: Mesh) -> Lattice:
    """A 2D grid is given one periodic cell along z."""
    if mesh.dimensions == 3:
        return Lattice(mesh.lines)
    height = max(line.usual for line in mesh.lines)
    return Lattice((*mesh.lines, Line(np.array([0, height]), ("periodic", "periodic"), (0, 0), (0, 0))))


def _within(strand: Strand, axis: int, line: Line) -> Iterator[Strand]:
    """Its parts between the bounds of one axis. What comes within its radius of a wall is put on that wall."""
    points = strand.points.copy()
    along = points[:, axis]
    bounds = line.inner[[0, -1]]
    for bound, face in zip(bounds, line.faces, strict=True):
        along[abs(along - bound) <= (strand.radius if face in WALLS else SNAP * line.finest)] = bound
    strand = replace(strand, points=points[np.append(True, np.diff(points, axis=0).any(axis=1))])
    along = strand.points[:, axis]
    cuts = [0.0, strand.length]
    for bound in bounds:
        signs = np.sign(along - bound)
        for side in np.flatnonzero(signs[:-1] != signs[1:]):
            share = (bound - along[side]) / (along[side + 1] - along[side])
            cuts.append((1 - share) * strand.arcs[side] + share * strand.arcs[side + 1])
    arcs = np.unique(cuts)
    middles = strand.at((arcs[:-1] + arcs[1:]) / 2)[:, axis]
    inside = (middles >= bounds[0]) & (middles <= bounds[1])
    for first, last in np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2):
        part = strand.between(arcs[first], arcs[last])
        part.points[:, axis] = line.snap(np.clip(part.points[:, axis], *bounds))
        yield part


def _through_absorbers(model: Model, strand: Strand, axis: int, line: Line) -> Strand:
    """A wire that reaches an absorbing bound goes on through the layer, to the conductor behind it."""
    for _ in range(2):
        strand = strand.reversed()
        last, before = strand.points[-1], strand.points[-2]
        for end, face in zip((0, -1), line.faces, strict=True):
            if face in WALLS or last[axis] != line.inner[end] or before[axis] == last[axis]:
                continue
            if face != "pml" or abs(np.delete(last - before, axis)).max() > SNAP * line.finest:
                name = label("objects", strand.owner, model.objects[strand.owner].name)
                raise InputError(
                    f"{model.place(name)}: this wire reaches the {AXES[axis]}_{('min', 'max')[end]} bound, and can go"
                    ' on only straight into a "pml" face; end it short of that bound, or widen the grid'
                )
            beyond = np.where(np.arange(3) == axis, line.nodes[end], last)
            strand = replace(strand, points=np.vstack([strand.points, beyond]), grounded=(strand.grounded[0], True))
    return strand


def strands_of(model: Model, mesh: Mesh) -> list[Strand]:
    """The parts of the thin wires that lie within the grid. They may run on past periodic faces."""
    strands = []
    for owner, shape in enumerate(model.objects):
        if type(shape) is Wire:
            points = axis_of(shape)
            if mesh.dimensions == 2:
                points = np.column_stack([points[[0, 0]], lattice_of(mesh).lines[2].nodes])
            strands.append(Strand(points, shape.radius, shape.material, owner))
    bounded = [(axis, line) for axis, line in enumerate(mesh.lines) if not line.periodic]
    for axis, line in bounded:
        strands = [part for strand in strands for part in _within(strand, axis, line)]
    for axis, line in bounded:
        strands = [_through_absorbers(model, strand, axis, line) for strand in strands]
    return strands


def with_images(strands: Sequence[Strand], mesh: Mesh) -> list[Strand]:
    """In the walls that any of them touches."""
    strands = list(strands)
    for axis, line in enumerate(mesh.lines):
        images = []
        for wall, face in zip(line.nodes[[0, -1]], line.faces, strict=True):
            if face in WALLS and any((strand.points[:, axis] == wall).any() for strand in strands):
                across = np.arange(3) == axis
                images += [replace(own, points=np.where(across, 2 * wall - own.points, own.points)) for own in strands]
        strands += images
    return strands


def with_boxes(scene: Scene, strands: Sequence[Strand], dimensions: int) -> Scene:
    """With a conducting box around each wire, for those who ask only how far the objects reach."""
    if not strands:
        return scene
    corners = [strand.points[:, :dimensions] for strand in strands]
    boxes = [box_solid(own.min(axis=0), own.max(axis=0)) for own in corners]
    return replace(
        scene,
        solids=np.vstack([scene.solids, *boxes]),
        filling=np.insert(scene.filling, -1, [CONDUCTOR] * len(boxes)),
        owners=np.append(scene.owners, [strand.owner for strand in strands]),
    )

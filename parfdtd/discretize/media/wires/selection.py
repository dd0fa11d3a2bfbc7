"""Which objects are thin wires on a grid, and which wires are thick enough to be solids."""

import math

import numpy as np

from parfdtd.constants import AXES
from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.freeform_placement import THIN_CONDUCTOR
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.scene_draft import object_warning
from parfdtd.discretize.media.wires.impedance import internal_inductance
from parfdtd.discretize.media.wires.joints import Strand
from parfdtd.discretize.media.wires.stretches import CORNERS
from parfdtd.errors import InputError
from parfdtd.geometry.assembly import Catalogue
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.poses import square_pose
from parfdtd.geometry.rods import girth_radius, straight_rod
from parfdtd.geometry.solids import CENTER
from parfdtd.geometry.wires import as_solid, axis_of
from parfdtd.model import Box, Current, Cylinder, Model, Port, Stl, Wire
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC
from parfdtd.model.shapes import Shape
from parfdtd.schema.units import pretty

# Radii, in cells. A rod of this one holds a grid line or a node wherever it lies.
_THICKEST = math.sqrt(0.5)
# A wire along a grid line can be no thicker than 0.2. A conformal rod there is as near the truth from this radius on.
_THICKEST_ON_A_LINE = 0.25
_STUBBIEST = 4  # radii. A shorter cylinder is a disc or a stud
_MOST_TRIANGLES = 20_000  # of a mesh that may be a wire
# The corners of a box's outward triangles, as (triangle, corner, axis): true at its upper end.
_BOX_FACETS = CORNERS[
    [
        [0, 1, 3],
        [0, 3, 2],
        [4, 7, 5],
        [4, 6, 7],
        [0, 4, 5],
        [0, 5, 1],
        [2, 7, 6],
        [2, 3, 7],
        [0, 2, 6],
        [0, 6, 4],
        [1, 7, 3],
        [1, 5, 7],
    ]
].astype(bool)


def top_frequency(model: Model) -> float:
    """Up to which a wire's impedance is fitted."""
    return max(source.waveform.full_band[1] for source in model.sources)


def _as_wire(model: Model, rod: Cylinder) -> Wire | None:
    if rod.layers or (rod.length or math.inf) < _STUBBIEST * rod.radius:
        return None
    points = rod.pose.place(np.array([rod.center]))
    if model.dimensions == 3 and rod.length:
        along = rod.pose.matrix[:, AXES.index(rod.axis)]
        if math.isinf(rod.length) and np.count_nonzero(along) > 1:
            return None
        ends = points + np.array([[-0.5], [0.5]]) * np.where(along, rod.length, 0) * along
        points = np.where(np.isinf(ends), np.clip(ends, *np.transpose([model.grid.span(a) for a in range(3)])), ends)
    return Wire(name=rod.name, path=points.tolist(), radius=rod.radius, material=rod.material)


def _triangles(model: Model, number: int, shape: Stl | Box) -> tuple[np.ndarray, np.ndarray] | None:
    """Those of a small conducting mesh or of a turned conducting bar, in place, and their windings."""
    material = model.material(shape.material) if shape.material else None
    if model.dimensions < 3 or shape.layers or (material and not material.conductivity):
        return None
    if isinstance(shape, Box):
        corners = np.where(_BOX_FACETS, shape.max, shape.min)
        is_bar = not (shape.roughness or square_pose(shape)) and np.isfinite(corners).all()
        return (shape.pose.place(corners), np.ones(len(corners))) if is_bar else None
    catalogue = Catalogue(model)
    solid, _ = list(catalogue.pieces(number))[-1]
    surface = catalogue.freeforms[-1]
    if not isinstance(surface, TriangleMesh) or surface.count > _MOST_TRIANGLES:
        return None
    corners, windings = surface.triangles(np.full(3, -np.inf), np.full(3, np.inf))
    return corners + solid[CENTER : CENTER + 3], windings


def _meshed_as_wire(model: Model, number: int, mesh: Mesh, diagnostics: Diagnostics) -> Wire | None:
    """A straight rod. One that bends or branches is only warned of."""
    shape = model.objects[number]
    if not isinstance(shape, Stl | Box) or not shape.material or not (found := _triangles(model, number, shape)):
        return None
    corners, windings = found
    cell = min(line.finest for line in mesh.lines)
    rod = straight_rod(corners, windings)
    if rod and rod.width < 2 * _THICKEST * cell:
        return Wire(name=shape.name, path=rod.ends.tolist(), radius=rod.radius, material=shape.material)
    is_long = np.ptp(corners.reshape(-1, 3), axis=0).max() > _STUBBIEST * cell
    if shape.material == PEC and is_long and windings.all() and girth_radius(corners) < _THICKEST * cell / 2:
        text = 'is as slender as a wire, and far thinner than the cells; give its path and radius as shape = "wire"'
        diagnostics.warnings.append(object_warning(model, THIN_CONDUCTOR, number, text))
    return None


def _follows_a_line(points: np.ndarray, radius: float, mesh: Mesh) -> bool:
    """Whether a grid line lies within it all along each side."""
    gaps = np.transpose([abs(line.nodes - points[:, [axis]]).min(axis=1) for axis, line in enumerate(mesh.lines)])
    if mesh.dimensions == 2:
        return bool(np.linalg.norm(gaps) < radius)
    is_along = abs(np.diff(points, axis=0)) > radius
    return bool((is_along.sum(axis=1) <= 1).all() and (np.linalg.norm(gaps[1:] * ~is_along, axis=1) < radius).all())


def _is_fed(model: Model, points: np.ndarray, radius: float, cell: float) -> bool:
    if model.dimensions < 3:
        return False
    strand = Strand(points, radius, "", 0)
    feeds = [source.position for source in model.sources if isinstance(source, Current | Port)]
    return any(strand.nearest(np.array(position))[1] <= radius + cell for position in feeds)


def _is_thin(model: Model, wire: Wire, mesh: Mesh) -> bool:
    """Whether it is better as a thin wire than as a solid. In 2D a wire has no effect on E in the plane."""
    if "Ez" not in model.fields:
        return False
    points = axis_of(wire)
    ends = np.array([points.min(axis=0), points.max(axis=0)])
    cells = []
    for axis, line in enumerate(mesh.lines):
        low, high = np.clip(ends[:, axis], *line.nodes[[0, -1]])
        hair = SNAP * line.finest
        cells.append(np.diff(line.nodes)[(line.nodes[1:] >= low - hair) & (line.nodes[:-1] <= high + hair)].max())
    across = [
        cell for axis, cell in enumerate(cells) if len(points) == 1 or np.delete(np.ptp(ends, axis=0), axis).any()
    ]
    if wire.radius >= _THICKEST * max(across):
        return False
    if wire.radius <= _THICKEST_ON_A_LINE * max(across) or _is_fed(model, points, wire.radius, max(cells)):
        return True
    return not _follows_a_line(points, wire.radius, mesh)


def _conducts(model: Model, wire: Wire) -> bool:
    material = model.material(wire.material)
    return material is None or internal_inductance(material, wire.radius, top_frequency(model)) is not None


def _fitted(model: Model, number: int, mesh: Mesh, diagnostics: Diagnostics) -> Shape:
    shape = model.objects[number]
    name = label("objects", number, shape.name)
    if not isinstance(shape, Wire):
        wire = (
            _as_wire(model, shape) if isinstance(shape, Cylinder) else _meshed_as_wire(model, number, mesh, diagnostics)
        )
        if not (wire and _is_thin(model, wire, mesh) and _conducts(model, wire)):
            return shape
        diagnostics.notes.append(
            f"{name} is thinner than the cells, and is taken as a wire of radius {pretty(wire.radius, 'm')}"
        )
        return wire
    if not _is_thin(model, shape, mesh):
        return as_solid(shape)
    if not _conducts(model, shape):
        raise InputError(
            f"{model.place(name)}.material = {shape.material!r}: a wire that is thinner than the cells must conduct"
            ' over the sources\' band; use a metal, or a "cylinder" on finer cells'
        )
    return shape


def with_wires(model: Model, mesh: Mesh, diagnostics: Diagnostics) -> Model:
    """With a `Wire` for each thin wire or rod, and solids for the thick ones. The objects keep their places."""
    objects = tuple(_fitted(model, number, mesh, diagnostics) for number in range(len(model.objects)))
    return model.model_copy(update={"objects": objects})

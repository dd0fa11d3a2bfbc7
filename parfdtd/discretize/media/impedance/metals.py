"""Which of a scene's materials are metals that no wave enters far, or gets through."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from parfdtd.discretize.media.impedance.surface import Band, Ply, transmission, wavenumber
from parfdtd.geometry.assembly import Catalogue
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.slots import Host
from parfdtd.geometry.solids import CENTER, FREEFORM, LAYER, LOWER, UPPER
from parfdtd.geometry.surfaces import Convex, Facets, body_of
from parfdtd.model import Box, Cylinder, Material, Model, Stl, Voxels
from parfdtd.model.anisotropy import Anisotropic
from parfdtd.model.grid import ABSORBING
from parfdtd.model.materials import PEC

OPAQUE = 1e-3  # the most of a field that may get through
SKIN_DEPTHS = 7  # over which a field falls to that
# A wave at an angle θ meets an impedance that is off by sin²θ / 2n², which is then 2% at most.
LEAST_INDEX = 5
_LEAST_EXTINCTION = 0.9  # k over n, in n - jk. It is 1 for a good conductor, and more for a plasma
# The grid's own surface impedance is off by (h / δ)² / 4, which is 6% for a skin depth δ of two cells.
RESOLVED = 2.0
_UNSEEN = 1 / 3  # cells: a skin depth over which the grid can follow no field, however thin the metal is
_ROUNDING = 1e-9  # of an object's size


def skin_depth(material: Material, frequency: np.ndarray | float) -> np.ndarray:
    return np.asarray(1 / (wavenumber(frequency) * abs(material.complex_index(frequency).imag)))


@lru_cache(1024)
def is_metal(material: Material | None, band: Band, least_index: float = LEAST_INDEX) -> bool:
    """Whether a wave from any side goes straight in, and dies before it has gone a wavelength."""
    if material is None or isinstance(material, Anisotropic) or not (material.conductivity or material.drude):
        return False
    index = material.complex_index(np.geomspace(band.low, band.high, 9))
    return bool((abs(index) >= least_index).all() and (-index.imag >= _LEAST_EXTINCTION * index.real).all())


@lru_cache(4096)
def is_opaque(metal: Ply, band: Band, cell: float, takes_foils: bool) -> bool:
    """Whether it lets nothing through, and cells of some size would not resolve its skin depth."""
    deepest = np.clip(metal.thickness / SKIN_DEPTHS, _UNSEEN * cell * takes_foils, RESOLVED * cell)
    if skin_depth(metal.material, band.typical) > deepest:
        return False
    return bool(transmission(metal, np.geomspace(band.low, band.high, 9)).max() <= OPAQUE)


class Extents:
    """Where a model's objects lie, and how thick they are."""

    def __init__(self, model: Model, conducts: Callable[[str], bool]) -> None:
        """A mesh of a material that `conducts` is read as a conductor is, so it may be open."""
        self._model = model
        objects = tuple(
            shape.model_copy(update={"material": PEC})
            if isinstance(shape, Stl) and shape.material and conducts(shape.material)
            else shape
            for shape in model.objects
        )
        self._catalogue = Catalogue(model.model_copy(update={"objects": objects}))

    @cached_property
    def _solids(self) -> list[np.ndarray]:
        numbers = range(len(self._model.objects))
        return [np.array([solid for solid, _ in self._catalogue.pieces(number)]) for number in numbers]

    def _box(self, solids: np.ndarray) -> np.ndarray:
        if not len(solids):
            return np.full((2, self._model.dimensions), np.nan)
        corners = solids[:, LOWER:UPPER].min(axis=0), solids[:, UPPER:CENTER].max(axis=0)
        return np.array(corners)[:, : self._model.dimensions]

    @cached_property
    def boxes(self) -> np.ndarray:
        """As (object, end, axis), with their layers."""
        return np.array([self._box(solids) for solids in self._solids])

    def host(self, owner: int) -> Host:
        """An object alone, on which to drop its cracks."""
        pieces = [(owner, *piece) for piece in self._catalogue.pieces(owner)]
        return Host(self._model, owner, pieces, self._catalogue.freeforms)

    def bodies(self, owner: int) -> list[Convex | Facets]:
        """Voxels and textures have none."""
        found = (body_of(solid, self._catalogue.freeforms, self._model.dimensions) for solid in self._solids[owner])
        return [body for body in found if body is not None and (isinstance(body, Convex) or len(body.windings))]

    def core(self, owner: int) -> np.ndarray:
        """The (end, axis) box of an object without its layers."""
        solids = self._solids[owner]
        return self._box(solids[solids[:, LAYER] < 0])

    def meeting(self, owner: int) -> np.ndarray:
        """The other objects whose boxes meet this one's."""
        lower, upper = self.boxes[owner]
        meets = ((self.boxes[:, 0] <= upper) & (self.boxes[:, 1] >= lower)).all(axis=1)
        meets[owner] = False
        return np.flatnonzero(meets)

    def thickness(self, owner: int) -> float:
        """The least of an object's own material, allowing for the later objects that hollow it out."""
        core = self.core(owner)
        own = self._own_thickness(owner, core)
        others = self.meeting(owner)
        hollows = [n for n in others[others > owner] if self._is_hollow(n, owner)]
        with np.errstate(invalid="ignore"):
            margins = (self.boxes[hollows] - self._endless(core)) * [[1], [-1]]
        least = _ROUNDING * abs(core[np.isfinite(core)]).max(initial=0)
        return float(margins[margins > least].min(initial=own))

    def _is_hollow(self, number: int, owner: int) -> bool:
        filling, metal = (getattr(self._model.objects[n], "material", None) for n in (number, owner))
        return filling is not None and filling != metal

    def _endless(self, box: np.ndarray) -> np.ndarray:
        """With the sides that go on through the bounds at infinity."""
        model = self._model
        outward = np.array([[-1], [1]])
        reaches = (box - np.transpose(model.grid.bounds)) * outward >= 0
        absorbs = np.isin([model.boundary.faces(axis) for axis in range(model.dimensions)], ABSORBING).T
        return np.where(reaches & (absorbs | reaches.all(axis=0)), np.inf * outward, box)

    def _own_thickness(self, owner: int, core: np.ndarray) -> float:
        shape = self._model.objects[owner]
        if isinstance(shape, Voxels):
            return min(shape.size)
        if isinstance(shape, Stl):
            mesh = self._catalogue.freeforms[int(self._solids[owner][-1, FREEFORM])]
            assert isinstance(mesh, TriangleMesh)
            return _mean_thickness(mesh) if mesh.has_bodies else np.inf  # foil stands for an opaque wall
        if isinstance(shape, Cylinder):
            return min(2 * shape.radius, shape.length or np.inf)
        if isinstance(shape, Box) and shape.rotate:
            return float(np.subtract(shape.max, shape.min).min())
        return float(np.diff(self._endless(core), axis=0).min())


def _mean_thickness(mesh: TriangleMesh) -> float:
    """Twice its volume over its area, which is the thickness of a plate or a shell."""
    corners, windings = mesh.triangles(np.full(3, -np.inf), np.full(3, np.inf))
    mesh.keep_only(0, [])
    one, two, three = (corners[windings > 0] - mesh.corners.mean(axis=0)).transpose(1, 0, 2)
    normals = np.cross(two - one, three - one)
    return float(2 / 3 * (normals * one).sum() / np.linalg.norm(normals, axis=1).sum())

"""Which of a scene's solids are endless layers. They are the background, and only the others scatter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.geometry.solids import BACKGROUND, CONDUCTOR, CONSTANT, FREEFORM, LOWER, SQUARE, UPPER, Scene, box_solid
from parfdtd.model import Material, Model, PlaneWave
from parfdtd.model.grid import ABSORBING
from parfdtd.model.incidence import guide_axis
from parfdtd.model.materials import VACUUM

LEAST_COSINE = 1e-4  # of a wave's angle from the normal. Rounding would spoil the column of one that grazes more
_THICKEST_MODELLED = 2  # cells


class HalfSpace(NamedTuple):
    """What lies beyond all the interfaces, at one end of the normal."""

    name: str
    material: Material | None  # None for a conductor or a wall
    surface: float  # its position along the normal

    @property
    def is_clear(self) -> bool:
        """Whether it has neither loss nor dispersion, so that a plane wave has one direction and amplitude in it."""
        own = self.material
        return bool(own and not own.fit.material.conductivity and not own.poles(False) and not own.poles(True))

    @property
    def is_vacuum(self) -> bool:
        return self.material == VACUUM

    @property
    def refractive_index(self) -> float:
        """Of one that is clear, as is its `admittance`."""
        assert self.material
        return self.material.index

    @property
    def admittance(self) -> float:
        """Over vacuum's."""
        assert self.material
        return self.refractive_index / self.material.fit.material.permeability


class Background(NamedTuple):
    normal: int
    is_layer: np.ndarray  # by solid
    owner: int  # the first of the objects that have layers
    half_spaces: tuple[HalfSpace, HalfSpace]  # below and above
    has_thin_models: bool  # whether it may: some layer is thin, or a conductor

    def grazes(self, direction: np.ndarray) -> bool:
        return bool(abs(direction[self.normal]) < LEAST_COSINE)

    def entry(self, direction: Sequence[float] | np.ndarray) -> HalfSpace:
        """Through which a wave arrives."""
        return self.half_spaces[int(direction[self.normal] < 0)]


class Cut(NamedTuple):
    """A crack or a slot that has no solid, since a model of its own stands for it."""

    owner: int
    points: np.ndarray  # (n, 3), along its middle
    width: float
    depth: float


def with_cuts(scene: Scene, background: Background, cuts: Sequence[Cut]) -> tuple[Scene, Background]:
    """With a box of vacuum around each, for those who ask only how far the scatterers reach."""
    boxes = []
    for _, points, width, depth in cuts:
        reach = np.where(np.arange(3) == background.normal, depth, width / 2)
        boxes.append(box_solid(points.min(axis=0) - reach, points.max(axis=0) + reach))
    scene = replace(
        scene,
        solids=np.vstack([scene.solids, *boxes]),
        filling=np.append(scene.filling, np.full(len(cuts), BACKGROUND)),
        owners=np.append(scene.owners, np.array([cut.owner for cut in cuts], int)),
    )
    return scene, background._replace(is_layer=np.pad(background.is_layer, (0, len(cuts))))


def _preferred_normals(model: Model) -> list[int]:
    """One medium that fills the grid has no normal of its own, and takes the axis that is nearest to the wave."""
    waves = [source.direction for source in model.sources if isinstance(source, PlaneWave)]
    cosines = np.abs(waves[0]) if waves else np.arange(model.dimensions)
    axes = [axis for axis in range(model.dimensions) if set(model.boundary.faces(axis)) & set(ABSORBING)]
    return sorted(axes, key=lambda axis: -cosines[axis])


def find_background(model: Model, mesh: Mesh, scene: Scene) -> Background | None:
    """None if there are no endless layers, or if walls and periodic faces enclose every cross-section of the grid."""
    count = mesh.dimensions
    normals = _preferred_normals(model)
    if not normals or guide_axis(model.boundary, count) is not None:
        return None
    bounds = np.array([line.inner[[0, -1]] for line in mesh.lines])
    lower, upper = (scene.solids[:, corner : corner + count] for corner in (LOWER, UPPER))
    is_box = ~scene.solids[:, SQUARE:CONSTANT].any(axis=1) & (scene.solids[:, FREEFORM] < 0)
    spans = (lower <= bounds[:, 0]) & (upper >= bounds[:, 1])
    layers = {axis: is_box & np.delete(spans, axis, axis=1).all(axis=1) for axis in normals}
    normal = max(normals, key=lambda axis: (layers[axis] & ~spans[:, axis]).any())
    is_layer = layers[normal]
    if not (is_layer & scene.scatters).any():
        return None

    faces = np.array([lower[is_layer, normal], upper[is_layer, normal]])
    interfaces = np.clip(faces[np.isfinite(faces)], *bounds[normal]).tolist()
    is_open = [face in ABSORBING for face in mesh.lines[normal].faces]
    interfaces += [bounds[normal, end] for end in range(2) if not is_open[end]]
    interfaces = interfaces or [bounds[normal].mean()]

    def half_space(end: int) -> HalfSpace:
        surface = float((min, max)[end](interfaces))
        if not is_open[end]:
            return HalfSpace(f"a {mesh.lines[normal].faces[end]} face", None, surface)
        number = [BACKGROUND, *scene.filling[:-1][is_layer][np.isinf(faces[end])]][-1]
        return HalfSpace(scene.names[number], scene.materials[number], surface)

    owner = int(scene.owners[is_layer & scene.scatters][0])
    is_thin = faces[1] - faces[0] < _THICKEST_MODELLED * np.diff(mesh.lines[normal].nodes).max()
    has_thin_models = bool(is_thin.any() or CONDUCTOR in scene.filling[:-1][is_layer])
    return Background(normal, is_layer, owner, (half_space(0), half_space(1)), has_thin_models)

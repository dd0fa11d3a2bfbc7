"""Finds the layers that are films: thin, off metal, and denser than what they displace."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import groupby, product
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.constants import C0
from parfdtd.discretize.grid.anisotropic_solids import meets_anisotropic
from parfdtd.discretize.grid.cpml import damping_rates
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.sheets.films import Film, Neighbour, Ply
from parfdtd.discretize.media.sheets.impedance import constant, instant_constant
from parfdtd.discretize.media.sheets.outlines import Outline, Outliner
from parfdtd.discretize.media.sheets.stacking import stacked
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.geometry.distance import Rectangle, dot
from parfdtd.geometry.facet_distance import FacetSurface, area_vectors
from parfdtd.geometry.layers import is_surface, slabs_of
from parfdtd.geometry.layup import Layup, Slab
from parfdtd.geometry.solids import CENTER, CONDUCTOR, LAYER, LOWER, Scene
from parfdtd.model import Box, Coating, Cylinder, Material, Model, Sheet, Sphere, Stl
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC, VACUUM

THICKEST = 2  # cells. A thicker layer is resolved
THICKEST_PLATE = 1  # cells. A box or a flat mesh that is thicker is an ordinary object
NARROWEST = 1.5  # cells across a body, below which an edge may cross its layers twice
_NEAR = 3  # cells, within which another object matters
_HAIR = 1e-3  # cells beyond a layer, at which what it lies on is sought
_SAMPLES = 4  # of such points along each axis
_THICKEST_ON_SUBSTRATE = 1 / 3  # cells
_STARK = 10  # times its substrate's ε, beyond which a layer of any thickness is averaged badly
MILD_STRENGTH = 1.0
# Beyond this, band-limited factors would distort the loss.
_MILD_LOSS_TANGENT = 0.05
_MOST_PLATES = 3  # within a cell of one another
_SMEAR_ON_METAL = 1.5  # cells: the reach of a smear, and half a face
_FLAT = 0.02  # of a plate's thickness, by which its faces may be uneven


class Carrier(NamedTuple):
    """An object's surface, and the layers at heights above it."""

    outline: Outline
    slabs: list[Slab]
    heights: np.ndarray  # the least and the greatest of its cells, along its normal
    core: str | None = None  # what lies beneath, if it is closed


def is_mild(layers: Sequence[tuple[float, Material]], frequency: float, strength: float) -> bool:
    """Whether layers, so many cells thick, have little loss and add no more than `strength` to a cell's ε or μ."""
    shares = np.array([share for share, _ in layers])
    constants = np.array(
        [(own.complex_permittivity(frequency), own.complex_permeability(frequency)) for _, own in layers]
    )
    is_clear = (abs(constants.imag) <= _MILD_LOSS_TANGENT * constants.real).all()
    return bool(is_clear and (shares @ abs(constants - 1)).max() <= strength * max(1, shares.sum()))


def cell_sizes(mesh: Mesh, box: np.ndarray) -> np.ndarray:
    """The (2, 3) least and greatest sides of the cells that an (axis, 2) box meets."""
    sizes = np.zeros((2, 3))
    for axis, line in enumerate(mesh.lines):
        lower, upper = np.clip(box[axis], line.nodes[0], line.nodes[-1])
        widths = np.diff(line.nodes)[(line.nodes[1:] >= lower) & (line.nodes[:-1] <= upper)]
        sizes[:, axis] = widths.min(), widths.max()
    return sizes


def boxes_of(scene: Scene, count: int) -> np.ndarray:
    """Around each object, as (object, axis, 2)."""
    corners = scene.solids[:, LOWER:CENTER].reshape(-1, 2, 3)
    lower, upper = np.full((count, 3), np.inf), np.full((count, 3), -np.inf)
    np.minimum.at(lower, scene.owners, corners[:, 0])
    np.maximum.at(upper, scene.owners, corners[:, 1])
    return np.stack([lower, upper], axis=2)


def _plate_within(facets: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
    """The middle surface, the normal and the thickness of a closed mesh that is a flat plate."""
    vectors = area_vectors(facets)
    areas = np.sqrt(dot(vectors, vectors))
    normal = np.linalg.eigh(np.einsum("ni,nj", vectors, vectors / np.maximum(areas, np.finfo(float).tiny)[:, None]))[1][
        :, -1
    ]
    heights = dot(facets, normal)
    thickness = float(np.ptp(heights))
    top, bottom = ((abs(heights - end) <= _FLAT * thickness).all(axis=1) for end in (heights.max(), heights.min()))
    upright = abs(dot(vectors, normal)[~top & ~bottom]).sum() <= _FLAT * areas[top].sum()
    if not upright or areas[top].sum() < areas[~top & ~bottom].sum():
        return None
    return facets[top] - normal * thickness / 2, normal, thickness


def _is_magnetic(film: Film) -> bool:
    return any(ply.material.permeability != 1 or ply.material.poles(True) for ply in film.plies)


def _around(core: Slab, layers: Sequence[Slab]) -> list[Slab]:
    """A plate that is centred on its surface, with the same layers on both faces."""
    above = [Slab(core.upper + lower, core.upper + upper, name) for lower, upper, name in layers]
    return [*(Slab(-upper, -lower, name) for lower, upper, name in reversed(above)), core, *above]


class _Selector:
    def __init__(
        self, model: Model, mesh: Mesh, scene: Scene, settled: Collection[int], plates: Collection[int]
    ) -> None:
        self._model = model
        self._mesh = mesh
        self._scene = scene
        self._settled = settled
        self._plates = plates
        self._outliner = Outliner(model, mesh)
        self._boxes = boxes_of(scene, len(model.objects))
        widest = math.hypot(*(np.diff(line.nodes).max() for line in mesh.lines))
        self._thickest_plate = max(NARROWEST, THICKEST_PLATE) * widest
        bounds = np.array([line.inner[[0, -1]] for line in mesh.lines])
        self._reaches_bounds = ((self._boxes[:, : len(bounds)] - bounds) * [-1, 1] >= 0).any(axis=(1, 2))
        self.carrier = cache(self._carrier)
        self._outline = cache(self._own_outline)

    def _slabs(self, number: int) -> list[Slab]:
        shape = self._model.objects[number]
        if not isinstance(shape, Sheet | Coating):
            return slabs_of(shape)
        plane = shape.min[shape.normal]
        return [Slab(lower - plane, upper - plane, name) for lower, upper, name in Layup.of(shape).slabs]

    def _own_outline(self, number: int) -> Outline | None:
        return self._outliner.of(number, max((max(-s.lower, s.upper) for s in self._slabs(number)), default=0))

    def _heights(self, number: int, normal: np.ndarray | None = None) -> np.ndarray:
        sizes = cell_sizes(self._mesh, self._boxes[number])
        if normal is None:
            return np.array([sizes[0, : self._mesh.dimensions].min(), sizes[1].max()])
        return np.asarray(np.linalg.norm(sizes * normal, axis=1))

    def _may_be_plate(self, number: int, shape: Box) -> bool:
        """A quick test, for scenes of many boxes. A wall may leave only a thin part of one."""
        least = min(high - low for low, high in zip(shape.min, shape.max, strict=True))
        return least < self._thickest_plate or self._reaches_bounds[number]

    def _box_plate(self, number: int, shape: Box) -> Carrier | None:
        count = self._mesh.dimensions
        box = self._outliner.continued(number, np.transpose([shape.min, shape.max]))
        sizes = box[:count, 1] - box[:count, 0]
        heights = np.array([self._heights(number, shape.pose.matrix[:, axis]) for axis in range(count)])
        thin, *wide = np.argsort(sizes / heights[:, 1])
        thickest = NARROWEST if shape.layers else THICKEST_PLATE * (1 - SNAP)
        if not 0 < sizes[thin] < thickest * heights[thin, 1] or (sizes[wide] < THICKEST * heights[wide, 1]).any():
            return None
        slabs = _around(Slab(-sizes[thin] / 2, sizes[thin] / 2, shape.material), slabs_of(shape))
        box[wide] += np.array([-1, 1]) * (slabs[-1].upper - sizes[thin] / 2)
        box[thin] = box[thin].mean()
        return Carrier(self._outliner.turned(number, Rectangle(box, thin), box, slabs[-1].upper), slabs, heights[thin])

    def _mesh_plate(self, number: int, shape: Stl) -> Carrier | None:
        if self._outliner.is_thicker(number, self._thickest_plate):
            return None
        facets = self._outliner.facets(number)
        if not len(facets) or not (plate := _plate_within(facets)):
            return None
        middle, normal, thickness = plate
        heights = self._heights(number, normal)
        if thickness >= (NARROWEST if shape.layers else THICKEST_PLATE * (1 - SNAP)) * heights[1]:
            return None
        slabs = _around(Slab(-thickness / 2, thickness / 2, str(shape.material)), slabs_of(shape))
        outline = self._outliner.of_facets(middle, False, slabs[-1].upper)
        return Carrier(outline, slabs, heights) if outline else None

    def _is_small(self, number: int) -> bool:
        """Whether it is a body that the nodes could miss."""
        shape = self._model.objects[number]
        sizes = np.diff(self._boxes[number, : self._mesh.dimensions]).ravel()
        if isinstance(shape, Box):
            sizes = np.subtract(shape.max, shape.min)
        elif isinstance(shape, Sphere | Cylinder):
            sizes = np.array([shape.radius, getattr(shape, "length", None) or math.inf])
        return bool(sizes.min() < NARROWEST * self._heights(number)[1])

    def _carrier(self, number: int) -> Carrier | None:
        shape = self._model.objects[number]
        if number in self._settled or getattr(shape, "cracks", None) or getattr(shape, "roughness", None):
            return None
        if isinstance(shape, Sphere | Cylinder) and not shape.layers:
            return None
        if meets_anisotropic(self._scene, self._mesh, self._boxes[number]):
            return None
        core = getattr(shape, "material", None)
        slabs = self._slabs(number)
        if core not in (None, PEC) and (slabs or self._model.material(str(core)) != VACUUM):
            if (
                isinstance(shape, Box)
                and self._may_be_plate(number, shape)
                and (plate := self._box_plate(number, shape))
            ):
                return plate
            if isinstance(shape, Stl) and (plate := self._mesh_plate(number, shape)):
                return plate
        if all(slab.material == PEC for slab in slabs) or (core and self._is_small(number)):
            return None
        normal = shape.pose.matrix[:, shape.normal] if isinstance(shape, Sheet | Coating) else None
        outline = self._outline(number)
        return Carrier(outline, slabs, self._heights(number, normal), core) if outline else None

    def _box(self, number: int) -> np.ndarray:
        """Around an object, within the bounds."""
        bounds = np.transpose(self._model.grid.bounds)[..., None]
        return np.asarray(np.clip(self._boxes[number, : self._mesh.dimensions], *bounds))

    def _near(self, number: int, widest: float) -> np.ndarray:
        lower, upper = self._boxes[number].T
        reach = _NEAR * widest
        return np.flatnonzero(
            ((self._boxes[..., 0] < upper + reach) & (self._boxes[..., 1] > lower - reach)).all(axis=1)
        )

    def _filling(self, number: int, carrier: Carrier, height: float, by_later: bool) -> Material | None:
        """The commonest material that other objects leave at a height above its surface. Plates do not count."""
        touching = [n for n in self._near(number, _HAIR * carrier.heights[0]) if not self._conducts(n)]
        others = [n for n in {*touching, *self._near(number, 0)} if n < number or (by_later and n > number)]
        others = [n for n in others if not self._is_plate(n) or self._conducts(n)]
        if not others:
            return VACUUM
        scene = self._scene.keeping(np.isin(self._scene.owners, others))
        count = self._mesh.dimensions
        box = self._box(number)
        points = np.zeros((_SAMPLES**count, 3))
        points[:, :count] = list(product(*(np.linspace(low, high, 2 * _SAMPLES + 1)[1::2] for low, high in box)))
        near = carrier.outline.locate(points)
        feet = (points - (near.height - height)[:, None] * near.normal)[:, :count]
        hair = _HAIR / 2 * carrier.heights[0] * np.array([-1, 1]) / count
        found = Counter(int(own) for foot in feet for own in materials_in(scene, foot[:, None] + hair))
        return scene.materials[found.most_common(1)[0][0]]

    def _conducts(self, number: int) -> bool:
        return CONDUCTOR in self._scene.filling[:-1][self._scene.owners == number]

    def _is_plate(self, number: int) -> bool:
        carrier = self.carrier(number)
        return number in self._plates or bool(carrier and carrier.core is None)

    def _covers(self, number: int, widest: float) -> Iterator[Neighbour]:
        for other in self._near(number, widest):
            shape = self._model.objects[other]
            is_body = not isinstance(shape, Sheet | Coating) and not is_surface(shape)
            is_dielectric = getattr(shape, "material", None) != PEC
            covers = other > number and is_body and is_dielectric and not self._is_plate(other)
            if covers and (outline := self._outline(other)):
                yield Neighbour(outline, -math.inf, max((slab.upper for slab in slabs_of(shape)), default=0))

    def _metals(self, number: int, widest: float) -> Iterator[Neighbour]:
        conducting = self._scene.owners[self._scene.filling[:-1] == CONDUCTOR]
        for other in np.intersect1d(self._near(number, widest), conducting):
            if outline := self._outline(other) or self._outliner.around(self._boxes[other]):
                spans = [slab[:2] for slab in self._slabs(other) if slab.material == PEC]
                if getattr(self._model.objects[other], "material", None) == PEC or not spans:
                    spans.append((-math.inf, 0.0))
                yield from (Neighbour(outline, *span) for span in spans)

    def _others(self, film: Film) -> Iterator[int]:
        return (other for other in self._near(film.owner, film.widest) if other not in (film.owner, *film.partners))

    def _touched_plates(self, film: Film) -> Iterator[Neighbour]:
        for other in self._others(film):
            if carrier := self.carrier(other):
                yield Neighbour(carrier.outline, carrier.slabs[0].lower, carrier.slabs[-1].upper)

    def _bodies(self, film: Film) -> Iterator[Neighbour]:
        for other in self._others(film):
            name = getattr(self._model.objects[other], "material", None)
            is_matter = name and self._model.material(name) not in (None, VACUUM, film.host)
            if is_matter and not self._is_plate(other) and (outline := self._outline(other)):
                yield Neighbour(outline, -math.inf, 0.0)

    def placed(self, film: Film) -> Film:
        """With what lies around it."""
        walls = [
            (axis, line.nodes[-end], 2 * end - 1)
            for (axis, line), end in product(enumerate(self._mesh.lines), range(2))
            if line.faces[end] in ("pec", "pmc")
        ]
        has_rim = bool(film.covers) or not film.outline.surface.is_closed
        return replace(
            film,
            planes=self._planes(film),
            metals=tuple(self._metals(film.owner, film.widest)),
            plates=tuple(self._touched_plates(film)) if has_rim else (),
            bodies=tuple(self._bodies(film)) if has_rim else (),
            walls=tuple(walls),
            damping=self._damping,
        )

    def _serves(self, film: Film) -> bool:
        """Whether passive sheets can stand for all its plies, and averaging with its substrate would not do as well."""
        wavenumber = 2 * math.pi * self._model.typical_frequency / C0

        def sizes(*materials: Material) -> np.ndarray:
            return abs(np.array([[constant(own, half, wavenumber) for half in Half] for own in materials]))

        materials = [ply.material for ply in film.plies]
        if not materials:
            return False
        is_rarer = [
            [instant_constant(own, half) < instant_constant(film.host, half) for half in Half] for own in materials
        ]
        if (is_rarer & (sizes(*materials) <= sizes(film.host))).any():
            return False
        # In TM, E lies along every surface, and there averaging a shell on a substrate is the closer of the two.
        is_tm = self._mesh.dimensions == 2 and "Ex" not in self._model.fields
        if film.has_substrate and is_tm and not self._planes(film) and (sizes(*materials)[:, Half.H] == 1).all():
            return False
        least = 1 if np.ptp(film.ends) < _THICKEST_ON_SUBSTRATE * film.cell else _STARK
        return not film.has_substrate or bool((sizes(*materials) > least * sizes(*film.sides).max(axis=0)).any())

    def _is_magnetic_on_metal(self, film: Film) -> bool:
        """H is strongest there, and its smear would fall on faces that the metal closes in part."""
        if not _is_magnetic(film) or not (metals := tuple(self._metals(film.owner, film.widest))):
            return False
        gaps = replace(film, metals=metals).from_metal(film.samples(self._box(film.owner), _SAMPLES))
        return bool(np.mean(gaps < _SMEAR_ON_METAL * film.cell + np.ptp(film.ends) / 2) > 1 / _SAMPLES)

    def _is_against_wall(self, film: Film) -> bool:
        """Whether it is a plate that shares cells with its own image, or a magnetic one that lies in an electric wall.

        The dual lattice has no nodes there by which to find it.
        """
        for line, (lower, upper) in zip(self._mesh.lines, film.outline.box, strict=False):
            for face, wall in zip(line.faces, line.nodes[[0, -1]], strict=True):
                reach = film.cell + np.ptp(film.ends)
                if face in ("pec", "pmc") and wall - reach < lower and upper < wall + reach:
                    is_centred = abs((lower + upper) / 2 - wall) < SNAP * film.cell
                    if not is_centred or (_is_magnetic(film) and face == "pec"):
                        return True
        return False

    @cached_property
    def _damping(self) -> tuple[np.ndarray, ...]:
        rates = [np.zeros((2, line.size)) for line in self._mesh.lines]
        for (axis, line), end in product(enumerate(self._mesh.lines), range(2)):
            if line.faces[end] == "pml":
                rates[axis] += damping_rates(self._model, self._scene, self._mesh, axis, end) / C0
        return tuple(rates)

    @cached_property
    def _drawn_sizes(self) -> np.ndarray:
        """Of the boxes and sheets, without their images, as (object, axis)."""
        sizes = np.full((len(self._boxes), self._mesh.dimensions), np.inf)
        for number, shape in enumerate(self._model.objects):
            if isinstance(shape, Box | Sheet):
                sizes[number] = np.diff(shape.pose.around(np.transpose([shape.min, shape.max])))[:, 0]
        return sizes

    def _is_laminated(self, number: int, height: float) -> bool:
        """Whether it is one of many plates along the grid, or of its own images, that crowd the same cells.

        They are then a medium, which averaging gives.
        """
        is_thin = self._drawn_sizes < height
        if not is_thin[number].any():
            return False
        normal = int(is_thin[number].argmax())
        line = self._mesh.lines[normal]
        if line.periodic and line.cells <= _NEAR:
            return True
        return bool(is_thin[self._near(number, height / _NEAR), normal].sum() > _MOST_PLATES)

    def _planes(self, film: Film) -> tuple[np.ndarray, ...]:
        """See `Film.planes`."""
        count = self._mesh.dimensions
        surface = film.outline.surface
        if surface.is_closed:
            return ()
        middle = np.zeros(3)
        middle[:count] = self._box(film.owner).mean(axis=1)
        normals = surface.normals if isinstance(surface, FacetSurface) else film.outline.locate(middle[None]).normal
        axis = int(abs(normals[0]).argmax())
        if np.delete(abs(normals), axis, axis=1).max() > SNAP:
            return ()
        line = self._mesh.lines[axis]
        found = []
        for half in Half:
            points = np.tile(middle, (line.cells + 3, 1))
            points[:, axis] = line.position(np.arange(-1, line.cells + 2), half is Half.H)
            heights = film.outline.locate(points).height
            found.append(heights[(heights > film.ends[0]) & (heights < film.ends[1])])
        return tuple(found)

    def _is_band_limited(self, plies: Sequence[Ply], cell: float) -> bool:
        """Above order 2, a layer that is weak and clear is held better by the cells' own band-limited media."""
        layers = [(ply.thickness / cell, ply.material) for ply in plies]
        return self._mesh.reach > 1 and is_mild(layers, self._model.typical_frequency, MILD_STRENGTH)

    def films(self, number: int) -> list[tuple[Film, list[int]]]:
        """Each with the layers that it stands for, counted as `LAYER` does."""
        if not (carrier := self.carrier(number)):
            return []
        outline, slabs, (cell, height), core = carrier
        materials = [self._model.material(slab.material) for slab in slabs]
        is_thin = [slab.upper - slab.lower < THICKEST * height * (1 - SNAP) for slab in slabs]
        if not any(thin and own and own != VACUUM for thin, own in zip(is_thin, materials, strict=True)):
            return []
        if any(own and own.density for own in materials) and not is_surface(self._model.objects[number]):
            return []  # the SAR is found only in what the cells hold
        if self._is_laminated(number, height):
            return []
        ends = slabs[0].lower - _HAIR * cell, slabs[-1].upper + _HAIR * cell
        displaced = self._filling(number, carrier, (slabs[-1].lower + slabs[-1].upper) / 2, by_later=False) or VACUUM
        if core:
            beside = [self._model.material(core), *materials, displaced]
        else:
            is_thin = [True] * len(slabs)  # a plate's solids cannot be told apart, so all are films or none
            first, last = (self._filling(number, carrier, end, by_later=True) for end in ends)
            beside = [first, *materials, last]
        widest = cell_sizes(self._mesh, self._boxes[number]).max()
        found = []
        for chosen, run in groupby(range(len(slabs)), lambda n: is_thin[n] and materials[n] is not None):
            numbers = list(run)
            below, above = beside[numbers[0]], beside[numbers[-1] + 2]
            host = (core and above) or displaced
            below = host if materials[numbers[0]] == host else below
            above = host if materials[numbers[-1]] == host else above
            plies = tuple(
                Ply(*slabs[n][:2], self._scene.names.index(slabs[n].material), own)
                for n in numbers
                if (own := materials[n]) and own != host
            )
            if not (chosen and plies):
                continue
            film = Film(number, outline, plies, host, (below, above), cell, widest) if below and above else None
            if (
                film
                and self._serves(film)
                and not self._is_against_wall(film)
                and not self._is_magnetic_on_metal(film)
                and not self._is_band_limited(plies, height)
            ):
                found.append((replace(film, covers=tuple(self._covers(number, widest))), numbers))
            elif not core:
                return []
        return found


def select_films(
    model: Model, mesh: Mesh, scene: Scene, settled: Collection[int], plates: Collection[int]
) -> tuple[tuple[Film, ...], Scene]:
    """And the scene without their solids.

    The `settled` objects are to be no films. The `plates` are thin, and so are no film's substrate.
    """
    if mesh.dimensions == 1 and not mesh.lines[0].uniform:  # its time step may be beyond vacuum's
        return (), scene
    selector = _Selector(model, mesh, scene, settled, plates)
    films = []
    kept = np.ones(len(scene.solids), bool)
    for number in np.unique(scene.owners).tolist():
        for film, layers in selector.films(number):
            films.append(film)
            own = (scene.owners == number) & (scene.filling[:-1] != CONDUCTOR)
            kept &= ~own | (~np.isin(scene.solids[:, LAYER], layers) & film.outline.surface.is_closed)
    films = stacked(films, np.array(model.grid.bounds))
    return tuple(map(selector.placed, films)), scene if kept.all() else scene.keeping(kept)

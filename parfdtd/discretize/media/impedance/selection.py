"""Chooses the conductors that take a surface impedance, and rewrites the model's objects so that they are perfect ones.

All that follows sees only `pec`, with the thin coats on it replaced by more `pec` and a gap of vacuum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.grading import place_nodes
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.impedance.coats import THICKEST, THICKEST_ON_PLATE, Stratum, suits, with_impedances
from parfdtd.discretize.media.impedance.cracks import STEP, SurfaceCrack
from parfdtd.discretize.media.impedance.cutters import cuts_coat, gaps_in
from parfdtd.discretize.media.impedance.metals import LEAST_INDEX, SKIN_DEPTHS, Extents, is_metal, is_opaque, skin_depth
from parfdtd.discretize.media.impedance.poles import rounded
from parfdtd.discretize.media.impedance.surface import Band, Ply, SurfaceImpedance
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.errors import InputError
from parfdtd.geometry.cracks import as_slot
from parfdtd.geometry.nesting import layer_between
from parfdtd.geometry.poses import square_pose
from parfdtd.geometry.solids import CONDUCTOR, LAYER, Scene
from parfdtd.model import Coating, Crack, Cylinder, Layer, Lens, Model, Sheet, Voxels
from parfdtd.model.consistency import named_materials
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC, VACUUM
from parfdtd.model.shapes import Body, Shape, cracked_thickness, cracks_of, slots_of
from parfdtd.schema.base import FrozenDict
from parfdtd.schema.units import pretty

BODY = -1  # in place of a layer's number
_WIDEST_SLOT = 0.93  # cells. A wider one is cut out, and would have the displaced conductor for its walls
_MOST_GAPS = 64  # objects between a conductor and the shape that holds it


class Rules(NamedTuple):
    """When an impedance is taken."""

    band: Band
    cell: Callable[[np.ndarray], float]  # the widest that an (end, axis) box meets
    least_index: float = LEAST_INDEX
    takes_coats: bool = True
    takes_foils: bool = True  # those that are opaque though only a few skin depths thick


@dataclass(eq=False)
class Impedances:
    model: Model  # as rewritten
    surfaces: dict[tuple[int, int], SurfaceImpedance] = field(default_factory=dict)  # by object, and layer or `BODY`
    names: dict[int, list[str]] = field(default_factory=dict)  # of the materials that each object has lost
    absorbed: dict[int, int] = field(default_factory=dict)  # the objects that became layers, and whose
    cracked: dict[int, tuple[SurfaceImpedance, tuple[Crack, ...]]] = field(default_factory=dict)  # by object
    cut: dict[int, int] = field(default_factory=dict)  # objects whose thin coats are only averaged, and what cuts each
    cracks: list[SurfaceCrack] = field(default_factory=list)
    extents: Extents | None = None  # of the objects as they were given

    @property
    def hidden(self) -> list[str]:
        """The materials that only impedances stand for."""
        return [name for names in self.names.values() for name in names]

    @property
    def distinct(self) -> list[SurfaceImpedance]:
        return list(dict.fromkeys(self.surfaces.values()))

    def of_solids(self, scene: Scene) -> np.ndarray:
        """Each one's place among the `distinct`, or -1; and last that of solid -1."""
        places = {surface: number for number, surface in enumerate(self.distinct)}
        found = np.full(len(scene.filling), -1)
        for solid in np.flatnonzero(scene.filling == CONDUCTOR) if places else ():
            if surface := self.surfaces.get((scene.owners[solid], int(scene.solids[solid, LAYER]))):
                found[solid] = places[surface]
        return found

    def is_coated(self, scene: Scene) -> np.ndarray:
        """Of each solid, and last of none."""
        return np.asarray(np.array([bool(own.coat) for own in self.distinct] + [False])[self.of_solids(scene)])

    def holds(self, scene: Scene, mesh: Mesh, point: np.ndarray) -> bool:
        """Whether a point may lie in a coat, though the grid has the displaced conductor there."""
        reach = max((own.thickness for own in self.distinct), default=0) + SNAP * mesh.usual_cell
        if not self.is_coated(scene)[scene.near(point - reach, point + reach)].any():
            return False
        return bool((materials_in(scene, np.transpose([point - reach, point + reach])) != CONDUCTOR).any())


def _outer_coat(strata: list[Stratum]) -> SurfaceImpedance | None:
    """That of the last conductor, if it stands for all the layers beyond the metal."""
    last = next((own for own in reversed(strata) if own.name != "vacuum"), None)
    return last.impedance if last and last.impedance and last.impedance.coat else None


class _Nest(NamedTuple):
    layers: list[Layer]
    holders: list[int]  # the object that each is drawn as
    cracks: list[Crack]


class _Rewriter:
    def __init__(self, model: Model, rules: Rules) -> None:
        self._model = model
        self._rules = rules
        self._may_conduct = cache(self._is_metal)
        self._extents = Extents(model, lambda name: rules.takes_foils and self._may_conduct(name))
        self.objects: list[Shape] = list(model.objects)
        self.found = Impedances(model, extents=self._extents)

    def _is_metal(self, name: str) -> bool:
        return name == PEC or is_metal(self._model.material(name), self._rules.band, self._rules.least_index)

    def _stratum(self, name: str, thickness: float, cell: float) -> Stratum:
        material = self._model.material(name)
        if material is None:
            return Stratum(name, thickness, None)
        ply, band = Ply(thickness, material), self._rules.band
        if self._may_conduct(name) and is_opaque(ply, band, cell, self._rules.takes_foils):
            is_deep = thickness > SKIN_DEPTHS * skin_depth(material, band.lowest)  # then objects share one fit
            return Stratum(name, thickness, None, metal=Ply(math.inf, material) if is_deep else ply)
        return Stratum(name, thickness, ply)

    def _nest(self, owner: int) -> _Nest:
        """Outward, a layer for each of the objects before it that hold it."""
        nest = _Nest([], [], [])
        inner = owner
        while self._rules.takes_coats and not getattr(self.objects[inner], "layers", None):
            before = range(inner - 1, max(-1, inner - 2 - _MOST_GAPS * (inner == owner)), -1)
            holders = ((n, layer_between(self.objects[n], self.objects[inner])) for n in before)
            outer, layer = next((own for own in holders if own[1]), (0, None))
            if layer is None or layer.material == PEC or getattr(self.objects[outer], "layers", None):
                break
            if self._model.is_anisotropic(layer.material):
                break
            if cracks := self._gaps(owner, outer, layer) if inner == owner else []:
                return _Nest([layer], [outer], cracks)
            if cracks is None:
                break
            nest.layers.append(layer)
            nest.holders.append(inner := outer)
        return nest

    def _gaps(self, owner: int, outer: int, layer: Layer) -> list[Crack] | None:
        """The cracks that the objects between two make. None, if those may do anything else to the layer."""
        shape, near = self.objects[owner], self._extents.meeting(outer)
        found: list[Crack] = []
        for other in near[(near > outer) & (near < owner)].tolist():
            is_rod = isinstance(shape, Cylinder) and self._model.dimensions == 2
            cracks = gaps_in(self._model, self._extents, shape, layer.thickness, other) if is_rod else None  # type: ignore[arg-type]
            if not cracks:
                if layer.thickness < THICKEST * self._rules.cell(self._extents.boxes[outer]):
                    self.found.cut[outer] = other
                return None
            found += cracks
        return found

    def _cutter(self, owner: int, outermost: int) -> int | None:
        """A later object that takes a part of its coat away."""
        near = self._extents.meeting(outermost)
        later = [n for n in near[near > owner].tolist() if not self._conducts(self._model.objects[n])]
        if not later:
            return None
        model, extents = self._model, self._extents
        if outermost != owner:
            layers = tuple(self._nest(owner).layers)
            objects = list(model.objects)
            objects[owner] = objects[owner].model_copy(update={"layers": layers})
            model = model.model_copy(update={"objects": tuple(objects)})
            extents = Extents(model, self._may_conduct)
        return next((other for other in later if cuts_coat(model, extents, owner, other)), None)

    def _conducts(self, shape: Shape) -> bool:
        return isinstance(shape, Coating) or any(map(self._may_conduct, named_materials(shape).values()))  # type: ignore[arg-type]

    def rewrite(self, owner: int) -> None:
        shape = self.objects[owner]
        if not self._conducts(shape):
            return
        names = set(named_materials(shape).values())  # type: ignore[arg-type]
        if any(map(self._model.is_anisotropic, names)):  # a surface impedance is the same in every direction
            return
        nest = self._nest(owner)
        is_coated = bool(nest.layers) or any(layer.material != PEC for layer in getattr(shape, "layers", ()))
        is_real = any(map(self._may_conduct, names - {PEC}))
        if not is_real and not (is_coated and self._rules.takes_coats):
            return
        cell = rounded(self._rules.cell(self._extents.boxes[owner]))
        takes_coats = self._rules.takes_coats and all(slot.width < _WIDEST_SLOT * cell for slot in slots_of(shape))
        outermost = min([owner, *nest.holders])
        if takes_coats and is_coated and (cutter := self._cutter(owner, outermost)) is not None:
            takes_coats = False
            thicknesses: list[float] = [layer.thickness for layer in nest.layers or getattr(shape, "layers", [])]
            if sum(thicknesses) < THICKEST * cell:
                self.found.cut[outermost] = cutter
        if isinstance(shape, Voxels):
            self._rewrite_voxels(owner, shape, cell)
        elif isinstance(shape, Body):
            self._rewrite_body(owner, shape, nest, cell, takes_coats)
        elif isinstance(shape, Sheet | Coating):
            self._rewrite_plate(owner, shape, cell, takes_coats)

    def _is_rarer(self, filling: str, strata: list[Stratum]) -> bool:
        """Whether a crack that it fills adds to the elastance of every layer."""
        material, frequency = self._model.material(filling), self._rules.band.frequencies
        if material is None or material == VACUUM:
            return material is not None
        own = (1 / material.complex_permittivity(frequency)).real
        plies = (stratum.ply.material for stratum in strata if stratum.ply and stratum.ply.material != VACUUM)
        return all((own >= (1 / ply.complex_permittivity(frequency)).real).all() for ply in plies)

    def _converted(self, shape: Shape, strata: list[Stratum], cell: float, takes_coats: bool) -> list[Stratum]:
        """If the shape has cracks, they must all stay within the coat."""
        cracks = cracks_of(shape)
        deepest = max((crack.depth or cracked_thickness(shape) for crack in cracks), default=0)
        has_gap = all(self._is_rarer(crack.material, strata) for crack in cracks)
        thickest = THICKEST_ON_PLATE if isinstance(shape, Sheet | Coating) and square_pose(shape) else THICKEST

        def takes(surface: SurfaceImpedance) -> bool:
            return takes_coats and suits(surface, cell, thickest)

        after = with_impedances(strata, self._rules.band, cell, takes, has_gap)
        outer = _outer_coat(after)
        if cracks and not (outer and deepest <= outer.thickness * (1 + SNAP)):
            return with_impedances(strata, self._rules.band, cell, lambda _: False)
        return after

    def _take_cracks(self, owner: int, shape: Shape, strata: list[Stratum]) -> bool:
        """Whether its cracks go with its outer coat."""
        if outer := _outer_coat(strata) if cracks_of(shape) else None:
            self.found.cracked[owner] = outer, cracks_of(shape)
            fillings = (crack.material for crack in cracks_of(shape) if self._model.material(crack.material) != VACUUM)
            self.found.names[owner] += [name for name in dict.fromkeys(fillings) if name not in self.found.names[owner]]
        return bool(outer)

    def _record(self, owner: int, before: list[Stratum], after: list[Stratum], first: int) -> tuple[Layer, ...]:
        """Returns the layers. `first` is the number of the first stratum among them."""
        numbered = list(enumerate(after, first))
        self.found.surfaces |= {(owner, number): own.impedance for number, own in numbered if own.impedance}
        kept = {PEC, *(own.name for own in after)}
        self.found.names[owner] = list(dict.fromkeys(own.name for own in before if own.name not in kept))
        return tuple(Layer(material=own.name, thickness=own.thickness) for number, own in numbered if number != BODY)

    def _rewrite_body(self, owner: int, shape: Body, nest: _Nest, cell: float, takes_coats: bool) -> None:
        nested = nest.layers
        name = getattr(shape, "material", None)
        core = []
        if name is not None:
            is_real_metal = name != PEC and self._may_conduct(name)
            body = self._stratum(name, self._extents.thickness(owner) if is_real_metal else math.inf, cell)
            core = [body._replace(ply=body.ply and body.ply._replace(thickness=math.inf))]
        for layers in (nested, []) if nested else (shape.layers,):
            before = core + [self._stratum(layer.material, layer.thickness, cell) for layer in layers]
            cracked = shape.model_copy(update={"cracks": tuple(nest.cracks)}) if nested and layers else shape
            after = self._converted(cracked, before, cell, takes_coats)
            if not nested or all(own.name in (PEC, "vacuum") for own in after):
                break
        if not any(own.impedance for own in after):
            return
        changes: dict[str, object] = {"layers": self._record(owner, before, after, BODY if core else 0)}
        if self._take_cracks(owner, cracked, after):
            changes["cracks"] = ()
        if core and after[0].name == PEC:
            changes["material"] = PEC
            if isinstance(shape, Lens) and (metal := after[0].metal):  # its figure may come from its material
                changes["index"] = shape.index or metal.material.design_index
        self.objects[owner] = shape.model_copy(update=changes)
        for outer in nest.holders if layers else ():
            self.objects[outer] = self._model.objects[outer].model_copy(update={"material": "vacuum"})
            self.found.absorbed[outer] = owner
            self.found.surfaces.pop((outer, BODY), None)

    def _rewrite_plate(self, owner: int, shape: Sheet | Coating, cell: float, takes_coats: bool) -> None:
        before = [self._stratum(layer.material, layer.thickness, cell) for layer in shape.layers]
        lower, upper = np.array([shape.min, shape.max])
        outward = 1
        if isinstance(shape, Coating):
            outward = 1 if shape.side[0] == "+" else -1
            before = [Stratum(PEC, 0.0, None), *before]
            lower[shape.normal] = upper[shape.normal] = lower[shape.normal] + outward * shape.thickness / 2
        after = self._converted(shape, before, cell, takes_coats)
        if _outer_coat(after) if isinstance(shape, Coating) else any(own.impedance for own in after):
            layers = self._record(owner, before, after[::outward], 0)
            self._take_cracks(owner, shape, after)
            self.objects[owner] = Sheet(
                name=shape.name, rotate=shape.rotate, min=lower, max=upper, layers=layers, slots=shape.slots
            )

    def _rewrite_voxels(self, owner: int, shape: Voxels, cell: float) -> None:
        """Its conductors become one solid, so they must all be of one metal."""
        strata = [self._stratum(name, min(shape.size), cell) for name in dict.fromkeys(shape.labels.values())]
        conductors = [own for own in strata if own.ply is None]
        if len(conductors) == 1 and conductors[0].metal:
            self._record(owner, conductors, self._converted(shape, conductors, cell, False), BODY)
            labels = {label: PEC if name == conductors[0].name else name for label, name in shape.labels.items()}
            self.objects[owner] = shape.model_copy(update={"labels": FrozenDict(labels)})  # type: ignore[arg-type]


def choose_impedances(model: Model, rules: Rules) -> Impedances:
    rewriter = _Rewriter(model, rules)
    for owner in reversed(range(len(model.objects))):
        if owner not in rewriter.found.absorbed:
            rewriter.rewrite(owner)
    found = rewriter.found
    if found.surfaces:
        found.model = model.model_copy(update={"objects": tuple(rewriter.objects)})
        found.surfaces = dict(sorted(found.surfaces.items()))
    return found


def _widest_cell(mesh: Mesh, box: np.ndarray) -> float:
    """Of those on an object's surface, from its (end, axis) box. A slab's surface is just its two faces."""
    lines = list(zip(mesh.lines, box.T, strict=True))
    bounded = [(line, ends) for line, ends in lines if ends[0] > line.inner[0] or ends[1] < line.inner[-1]]
    widest = 0.0
    for line, (lower, upper) in bounded:
        cells = np.flatnonzero((line.inner[1:] > lower) & (line.inner[:-1] < upper))
        if len(bounded) == 1 and len(cells):
            cells = cells[[0, -1]][[lower > line.inner[0], upper < line.inner[-1]]]
        widest = max(widest, np.diff(line.inner)[cells].max(initial=line.finest))
    return float(widest or max(line.finest for line in mesh.lines))


def impedances_on(model: Model, mesh: Mesh) -> Impedances:
    band = Band.of_sources(model).carried_by(min(line.finest for line in mesh.lines))
    found = choose_impedances(model, Rules(band, partial(_widest_cell, mesh)))
    for owner, (surface, cracks) in sorted(found.cracked.items()):
        assert found.extents
        shape, host = model.objects[owner], found.extents.host(owner)
        cell = rounded(max(mesh.usual_cell, _widest_cell(mesh, found.extents.boxes[owner])))
        for number, crack in enumerate(cracks):
            if crack.width > (size := math.hypot(*np.ptp(model.grid.bounds, axis=1))):
                raise InputError(
                    f"{model.place(f'objects[{owner}].cracks[{number}].width')} = {pretty(crack.width, 'm')}: that is"
                    f" wider than the grid, which is {pretty(size, 'm')} across; check its unit"
                )
            courses = list(host.courses_of(as_slot(model, shape, crack), f"cracks[{number}]", STEP * cell))
            filling = model.material_fit(crack.material).material
            found.cracks.append(SurfaceCrack.of(owner, surface, courses, filling, mesh, cell))
    return found


def nodes_outside_metal(model: Model) -> list[np.ndarray]:
    """As `place_nodes`, with no cells spent on what a surface impedance stands for. In 1D a coat's are cheap."""
    grid = model.grid
    if not any(map(grid.is_graded, range(model.dimensions))):
        return place_nodes(model)
    cell = max(map(grid.cell, range(model.dimensions)))
    if grid.cells_per_wavelength:
        cell = min(cell, C0 / (model.top_frequency * grid.cells_per_wavelength))
    rules = Rules(Band.of_sources(model), lambda _: cell, takes_coats=model.dimensions > 1)
    return place_nodes(choose_impedances(model, rules).model)

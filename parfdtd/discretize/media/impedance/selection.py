"""Chooses the conductors that take a surface impedance, and rewrites the model's objects so that they are perfect ones.

All that follows sees only `pec`, with the thin coats on it replaced by more `pec` and a gap of vacuum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.grading import place_nodes
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.impedance.coats import Stratum, suits, with_impedances
from parfdtd.discretize.media.impedance.cracks import STEP, SurfaceCrack
from parfdtd.discretize.media.impedance.metals import LEAST_INDEX, SKIN_DEPTHS, Extents, is_metal, is_opaque, skin_depth
from parfdtd.discretize.media.impedance.surface import Band, Ply, SurfaceImpedance
from parfdtd.geometry.cracks import as_slot
from parfdtd.geometry.nesting import layer_between
from parfdtd.geometry.poses import square_pose
from parfdtd.geometry.solids import CONDUCTOR, LAYER, Scene
from parfdtd.model import Coating, Layer, Lens, Model, Sheet, Voxels
from parfdtd.model.consistency import named_materials
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC, VACUUM
from parfdtd.model.shapes import Body, Shape, cracked_thickness, cracks_of, slots_of
from parfdtd.schema.base import FrozenDict

BODY = -1  # in place of a layer's number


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
    cracked: dict[int, SurfaceImpedance] = field(default_factory=dict)  # the objects that have lost their cracks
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


def _outer_coat(strata: list[Stratum]) -> SurfaceImpedance | None:
    """That of the last conductor, if it stands for all the layers beyond the metal."""
    last = next((own for own in reversed(strata) if own.name != "vacuum"), None)
    return last.impedance if last and last.impedance and last.impedance.coat else None


class _Rewriter:
    def __init__(self, model: Model, rules: Rules) -> None:
        self._model = model
        self._rules = rules
        self._extents = Extents(model, lambda name: rules.takes_foils and self._may_conduct(name))
        self.objects: list[Shape] = list(model.objects)
        self.found = Impedances(model, extents=self._extents)

    def _may_conduct(self, name: str) -> bool:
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

    def _nested_layers(self, owner: int) -> list[Layer]:
        """Outward, one for each of the objects just before it that hold it."""
        layers = []
        while owner and self._rules.takes_coats and not getattr(self.objects[owner], "layers", None):
            outer = self.objects[owner - 1]
            layer = layer_between(outer, self.objects[owner])
            if layer is None or layer.material == PEC or getattr(outer, "layers", None):
                break
            if self._model.is_anisotropic(layer.material):
                break
            layers.append(layer)
            owner -= 1
        return layers

    def rewrite(self, owner: int) -> None:
        shape = self.objects[owner]
        names = set(named_materials(shape).values())  # type: ignore[arg-type]
        conductors = set(filter(self._may_conduct, names))
        if not conductors and not isinstance(shape, Coating):
            return
        if any(map(self._model.is_anisotropic, names)):  # a surface impedance is the same in every direction
            return
        nested = self._nested_layers(owner)
        if conductors <= {PEC} and not nested and not self._takes_coats(shape):
            return
        cell = self._rules.cell(self._extents.boxes[owner])
        if isinstance(shape, Voxels):
            self._rewrite_voxels(owner, shape, cell)
        elif isinstance(shape, Body):
            self._rewrite_body(owner, shape, nested, cell)
        elif isinstance(shape, Sheet | Coating):
            self._rewrite_plate(owner, shape, cell)

    def _takes_coats(self, shape: Shape) -> bool:
        """Along the grid, a sheet or a coating has a thin model of its own, for all but the cracks that have paths.

        A slot would find the displaced conductor in its way.
        """
        if not self._rules.takes_coats or not getattr(shape, "layers", None) or slots_of(shape):
            return False
        return isinstance(shape, Body) or not square_pose(shape) or any(crack.path for crack in cracks_of(shape))

    def _converted(self, shape: Shape, strata: list[Stratum], cell: float, takes_coats: bool) -> list[Stratum]:
        """If the shape has cracks, they must all stay within the coat."""
        cracks = cracks_of(shape)
        deepest = max((crack.depth or cracked_thickness(shape) for crack in cracks), default=0)
        has_gap = all(self._model.material(crack.material) == VACUUM for crack in cracks)

        def takes(surface: SurfaceImpedance) -> bool:
            return takes_coats and suits(surface, cell)

        after = with_impedances(strata, self._rules.band, cell, takes, has_gap)
        outer = _outer_coat(after)
        if cracks and not (outer and deepest <= outer.thickness * (1 + SNAP)):
            return with_impedances(strata, self._rules.band, cell, lambda _: False)
        return after

    def _take_cracks(self, owner: int, shape: Shape, strata: list[Stratum]) -> bool:
        """Whether its cracks go with its outer coat."""
        if outer := _outer_coat(strata) if cracks_of(shape) else None:
            self.found.cracked[owner] = outer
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

    def _rewrite_body(self, owner: int, shape: Body, nested: list[Layer], cell: float) -> None:
        name = getattr(shape, "material", None)
        core = []
        if name is not None:
            is_real_metal = name != PEC and self._may_conduct(name)
            body = self._stratum(name, self._extents.thickness(owner) if is_real_metal else math.inf, cell)
            core = [body._replace(ply=body.ply and body.ply._replace(thickness=math.inf))]
        for layers in (nested, []) if nested else (shape.layers,):
            before = core + [self._stratum(layer.material, layer.thickness, cell) for layer in layers]
            after = self._converted(shape, before, cell, self._rules.takes_coats and not slots_of(shape))
            if not nested or all(own.name in (PEC, "vacuum") for own in after):
                break
        if not any(own.impedance for own in after):
            return
        changes: dict[str, object] = {"layers": self._record(owner, before, after, BODY if core else 0)}
        if self._take_cracks(owner, shape, after):
            changes["cracks"] = ()
        if core and after[0].name == PEC:
            changes["material"] = PEC
            if isinstance(shape, Lens) and (metal := after[0].metal):  # its figure may come from its material
                changes["index"] = shape.index or metal.material.design_index
        self.objects[owner] = shape.model_copy(update=changes)
        for outer in range(owner - len(layers), owner) if nested else ():
            self.objects[outer] = self._model.objects[outer].model_copy(update={"material": "vacuum"})
            self.found.absorbed[outer] = owner
            self.found.surfaces.pop((outer, BODY), None)

    def _rewrite_plate(self, owner: int, shape: Sheet | Coating, cell: float) -> None:
        before = [self._stratum(layer.material, layer.thickness, cell) for layer in shape.layers]
        lower, upper = np.array([shape.min, shape.max])
        outward = 1
        if isinstance(shape, Coating):
            outward = 1 if shape.side[0] == "+" else -1
            before = [Stratum(PEC, 0.0, None), *before]
            lower[shape.normal] = upper[shape.normal] = lower[shape.normal] + outward * shape.thickness / 2
        after = self._converted(shape, before, cell, self._takes_coats(shape))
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
    found = choose_impedances(model, Rules(Band.of_sources(model), partial(_widest_cell, mesh)))
    for owner, surface in sorted(found.cracked.items()):
        assert found.extents
        shape, host = model.objects[owner], found.extents.host(owner)
        cell = max(mesh.usual_cell, _widest_cell(mesh, found.extents.boxes[owner]))
        for number, crack in enumerate(cracks_of(shape)):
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

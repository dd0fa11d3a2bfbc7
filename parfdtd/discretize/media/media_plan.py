"""All that decides a grid's update coefficients. It is the same on every rank, and owes nothing to the monitors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.constants import C0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.ade import prewarped, response
from parfdtd.discretize.media.backward_waves import DampedPoles
from parfdtd.discretize.media.contrasts import Contrasts
from parfdtd.discretize.media.impedance.crack_dipoles import Dipoles
from parfdtd.discretize.media.impedance.linings import Linings
from parfdtd.discretize.media.impedance.selection import Impedances
from parfdtd.discretize.media.metal.conformal import Conformal
from parfdtd.discretize.media.metal.cut_grid import CutGrid
from parfdtd.discretize.media.metal.mixtures import Lined, Mixed
from parfdtd.discretize.media.principal_axes import PrincipalAxes
from parfdtd.discretize.media.sheets.sheets import Sheets
from parfdtd.discretize.media.slots.network import SlotNetworks
from parfdtd.discretize.media.subpixel import Averager, Cells
from parfdtd.discretize.media.thin.selection import Thin
from parfdtd.discretize.media.thin.terms import Layers, spread
from parfdtd.discretize.media.wires.links import WireLinks
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.discretize.raster.measured import MeasuredCells
from parfdtd.discretize.raster.metal.window import ABOVE, BELOW
from parfdtd.engine.layout import Index
from parfdtd.engine.piecewise import Piecewise
from parfdtd.geometry.solids import CONDUCTOR
from parfdtd.model import Material

Indices = Sequence[np.ndarray]  # along each of the model's axes. They stand for all their combinations
Measured = dict[Component, MeasuredCells]


@dataclass(frozen=True, eq=False)
class MediaPlan:
    """Arrays over cells have three axes, in `axis_order`."""

    mesh: Mesh
    thin: Thin
    damped: DampedPoles | None
    clock: Clock
    tuning_frequency: float
    fields: tuple[Component, ...]
    axis_order: Index
    surface_stand_ins: np.ndarray | None = None  # by material; see `high_order.conduction`
    impedances: Impedances | None = None
    has_tensor: bool = True  # see `Plan`
    wires: WireLinks | None = None
    slots: SlotNetworks | None = None
    principal_axes: PrincipalAxes | None = None

    @property
    def turned_fields(self) -> tuple[Component, ...]:
        """Those that an anisotropic material couples."""
        return self.principal_axes.turned(self.fields, self.mesh.dimensions) if self.principal_axes else ()

    def seen_along(self, axis: int) -> np.ndarray:
        """For each material, the isotropic one that a field sees in the diagonal update."""
        count = len(self.thin.scene.materials)
        return self.principal_axes.seen_along(axis, count) if self.principal_axes else np.arange(count)

    @cached_property
    def _last_conformal(self) -> dict[tuple[tuple[int, int], ...], Conformal | None]:
        return {}

    @cached_property
    def materials(self) -> list[Material | None]:
        """As the trapezoidal rule is given them. None is a perfect conductor."""
        return [own and prewarped(own, self.clock, self.tuning_frequency) for own in self.thin.scene.materials]

    @cached_property
    def averagers(self) -> list[Averager]:
        """By `Half`."""
        return [Averager([response(own, half is Half.H, self.clock.step) for own in self.materials]) for half in Half]

    @cached_property
    def constants(self) -> np.ndarray:
        """The complex permittivities and permeabilities at the tuning frequency, as (Half, material)."""
        tuned = self.tuning_frequency
        materials = self.thin.scene.materials
        pairs = [(m.complex_permittivity(tuned), m.complex_permeability(tuned)) if m else (1, 1) for m in materials]
        return np.transpose(pairs)

    @cached_property
    def sheets(self) -> Sheets:
        return Sheets(self.thin.films, self.mesh, self.fields, C0 * self.clock.step, self.axis_order)

    @cached_property
    def contrasts(self) -> list[Contrasts]:
        """By `Half`."""
        scene, tuned = self.thin.scene, self.tuning_frequency
        wanted = [self.has_tensor and Component.of(half, 0) in self.fields for half in Half]
        return [Contrasts.of(scene, self.mesh, self.constants[half], half, tuned, wanted[half]) for half in Half]

    def surroundings(self, indices: Indices, cells: int = 2) -> np.ndarray:
        """The (axis, 2) box that reaches so many cells beyond. Across a periodic face lie images of the same solids."""
        ends = [np.array([along.min() - cells, along.max() + cells + 1]) for along in indices]
        return np.array([line.position(own) for line, own in zip(self.mesh.lines, ends, strict=True)])

    def materials_near(self, indices: Indices) -> list[int]:
        box, scene = self.surroundings(indices), self.thin.scene
        of_solids = np.flatnonzero(np.bincount(scene.filling[scene.near(*box.T)])).tolist()
        of_films = [ply.number for film in self.sheets.near(box) for ply in film.plies]
        return of_solids + of_films + [term.material for term in self.thin.terms_near(box, self.mesh)]

    def thin_layers(self, field: Component, indices: Indices) -> Layers | None:
        """What thin models mix into the field's cells, if that changes anything."""
        is_vacuum = self.averagers[field.half].is_vacuum
        terms = [term for term in self.thin.terms_near(self.surroundings(indices), self.mesh) if term.field == field]
        plain = is_vacuum[[term.material for term in terms]].all() and is_vacuum[self.thin.scene.filling].all()
        return None if plain or not terms else spread(terms, self.mesh, indices, self.axis_order)

    def cells(
        self, field: int, indices: Indices, damped: DampedPoles | None = None, measured: Measured | None = None
    ) -> Cells:
        """The mixtures that a field sees in its own cells. Those in `measured` are reused, and new ones added to it."""
        field = Component(field)
        ends = [line.cell(indices[axis], field.is_staggered(axis)) for axis, line in enumerate(self.mesh.lines)]
        raster = Raster(self.thin.scene, ends, self.axis_order)
        mixtures = None
        if measured and field in measured:
            whole = [*indices, np.zeros(1, int), np.zeros(1, int)]
            mixtures = measured[field].mixtures(raster, [whole[axis] for axis in self.axis_order])
        cells = Cells(raster, field.axis, self.contrasts[field.half], mixtures)
        if layers := self.thin_layers(field, indices):
            cells.mix_in(layers.cells, layers.materials, layers.fractions, layers.in_series)
        if mixed := self.sheets.mixed(field, indices):
            cells.mix_in(*mixed, np.ones(len(mixed[0]), bool))
        if damped:
            damped.apply(cells, field, indices, self.axis_order)
        if self.principal_axes:
            cells.relabel(self.seen_along(field.axis))
        return cells

    def stepped_cells(self, field: Component, indices: Indices, measured: Measured | None = None) -> Cells | None:
        """As `cells`, with the poles that the CPML damps. None stands for vacuum."""
        if self.averagers[field.half].is_vacuum[self.materials_near(indices)].all():
            return None
        return self.cells(field, indices, self.damped, measured)

    @cached_property
    def _linings(self) -> Linings | None:
        if not self.impedances or not self.impedances.surfaces:
            return None
        return Linings(self.impedances, self.thin.scene, self.mesh, self.axis_order, self.clock, self.tuning_frequency)

    def lined(self, grid: CutGrid, half: Half, mixed: Mixed) -> Lined:
        """From the mixtures in the open pieces of one kind."""
        plain = Lined(mixed, self.averagers[half], np.zeros(0, int))
        return self._linings.lined(grid, half, self.fields, plain) if self._linings else plain

    def dipoles(self, grid: CutGrid, lined: Sequence[Lined]) -> Dipoles | None:
        return self._linings.dipoles(grid, self.fields, lined) if self._linings else None

    def touched_by_films(self, field: Component, indices: Indices) -> np.ndarray | None:
        """As `Sheets.touched`, but indexed (x, y, z)."""
        touched = self.sheets.touched(field, indices) if field in self.fields else None
        return None if touched is None else touched.transpose(np.argsort(self.axis_order))

    def conformal(self, indices: Indices) -> Conformal | None:
        """At ranges of indices, if conductors are near. The last one is kept, since each field asks in turn."""
        key = tuple((int(along[0]), int(along[-1])) for along in indices)
        if key not in self._last_conformal:
            self._last_conformal.clear()
            self._last_conformal[key] = self.new_conformal(indices)
        return self._last_conformal[key]

    def new_conformal(self, indices: Indices) -> Conformal | None:
        scene = self.thin.scene
        around = [np.arange(along[0] - BELOW, along[-1] + ABOVE + 1) for along in indices]
        folded = [line.fold(along, True)[0] for line, along in zip(self.mesh.lines, around, strict=True)]
        is_near = CONDUCTOR in scene.filling[scene.near(*self.surroundings(folded, 1).T)]
        return Conformal(scene, self, indices) if is_near else None

    def wire_factors(self, field: int, indices: Indices) -> Piecewise | float:
        """What thin wires multiply a field's gains by, after everything else."""
        return self.wires.factors(Component(field), indices, self.axis_order) if self.wires else 1.0

    def conformal_factors(self, field: Component, indices: Indices) -> Piecewise | float:
        """What conductors multiply a field's gains by, at ranges of indices."""
        conformal = self.conformal(indices)
        return conformal.cell_factors(field) if conformal else 1.0

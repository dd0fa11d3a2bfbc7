"""All that decides a grid's update coefficients. It is the same on every rank, and owes nothing to the monitors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.ade import prewarped, response
from parfdtd.discretize.media.backward_waves import DampedPoles
from parfdtd.discretize.media.conformal import Conductors
from parfdtd.discretize.media.subpixel import Averager, Cells
from parfdtd.discretize.media.thin.selection import Thin
from parfdtd.discretize.media.thin.terms import Layers, spread
from parfdtd.discretize.raster.fill_fractions import Raster, total
from parfdtd.engine.layout import Index
from parfdtd.engine.piecewise import Piecewise
from parfdtd.geometry.solids import CONDUCTOR
from parfdtd.model import Material

Indices = Sequence[np.ndarray]  # along each of the model's axes. They stand for all their combinations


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

    def surroundings(self, indices: Indices, cells: int = 2) -> np.ndarray:
        """The (axis, 2) box that reaches so many cells beyond. Across a periodic face lie images of the same solids."""
        ends = [np.array([along.min() - cells, along.max() + cells + 1]) for along in indices]
        return np.array([line.position(own) for line, own in zip(self.mesh.lines, ends, strict=True)])

    def materials_near(self, indices: Indices) -> list[int]:
        box, scene = self.surroundings(indices), self.thin.scene
        of_solids = np.flatnonzero(np.bincount(scene.filling[scene.near(*box.T)])).tolist()
        return of_solids + [term.material for term in self.thin.terms_near(box, self.mesh)]

    def thin_layers(self, field: Component, indices: Indices) -> Layers | None:
        """What thin models mix into the field's cells, if that changes anything."""
        is_vacuum = self.averagers[field.half].is_vacuum
        terms = [term for term in self.thin.terms_near(self.surroundings(indices), self.mesh) if term.field == field]
        plain = is_vacuum[[term.material for term in terms]].all() and is_vacuum[self.thin.scene.filling].all()
        return None if plain or not terms else spread(terms, self.mesh, indices, self.axis_order)

    def cells(self, field: int, indices: Indices) -> Cells:
        """The mixtures that a field sees in its own cells."""
        field = Component(field)
        ends = [line.cell(indices[axis], field.is_staggered(axis)) for axis, line in enumerate(self.mesh.lines)]
        contrasts = np.maximum(1, abs(self.constants[field.half]))
        cells = Cells(Raster(self.thin.scene, ends, self.axis_order), field.axis, contrasts)
        if layers := self.thin_layers(field, indices):
            cells.mix_in(layers.cells, layers.materials, layers.fractions, layers.in_series)
        return cells

    def needs_conformal_factors(self, materials: Sequence[int]) -> bool:
        """Near these materials. A permeability below 1 quickens a face just as a conductor does."""
        return CONDUCTOR in materials or bool((self.averagers[Half.H].fast[list(materials)] < 1).any())

    def conformal_factors(self, cells: Mapping[int, Cells | None], indices: Indices) -> dict[int, Piecewise]:
        """What conductors multiply the gains of these fields by, at ranges of indices. None stands for vacuum."""
        fast: dict[int, Piecewise | float] = {
            field: own.inverse_spans(self.averagers[Component(field).half].fast).joined() if own else 1.0
            for field, own in cells.items()
        }
        gains = Conductors(self.thin.scene, self.mesh, self.axis_order).apply(fast, indices, self._least_permeability)
        return {field: (gains[field] / fast[field]).joined() for field in cells}

    def greatest_gains(self, field: Component, indices: Indices) -> Piecewise:
        """That the time step allows among conductors, relative to vacuum's, at ranges of indices."""
        conductors = Conductors(self.thin.scene, self.mesh, self.axis_order)
        return conductors.apply({field: self.mesh.headroom}, indices, self._least_permeability)[field]

    def _least_permeability(self, field: Component, indices: Indices) -> Piecewise | float:
        """At the highest frequencies, where a coating's model takes it below 1. Elsewhere 1."""
        layers = self.thin_layers(field, indices)
        if not layers:
            return 1.0
        shape = [len(indices[axis]) if axis < len(indices) else 1 for axis in self.axis_order]
        result, spans = Piecewise.of(1.0, shape).isolating(layers.cells)
        shortfalls = np.minimum(0, self.averagers[Half.H].fast[layers.materials] - 1)
        result.values[spans] += total(np.minimum(layers.fractions, 1) * shortfalls)
        return result

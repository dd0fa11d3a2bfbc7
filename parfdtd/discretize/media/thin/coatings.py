"""Layers on a conductor, within the first cell above it, and the cracks in them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parfdtd.constants import C0, EPS0
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.stacks import Stack
from parfdtd.discretize.media.thin.crack_field import CrackField, crack_field
from parfdtd.discretize.media.thin.terms import NumberOf, Term
from parfdtd.engine.layout import is_staggered
from parfdtd.model import Lorentz, Material, Model
from parfdtd.model.shapes import Crack


def _medium(material: Material, frequency: Any) -> tuple[Any, Any]:
    return material.complex_permittivity(frequency), material.complex_permeability(frequency)


def _passive_form(breadth: complex, change: complex, power: int, frequency: float) -> tuple[float, Material, float]:
    """A crack in a lossy layer seems to have a complex breadth. Returns a real one, and what fraction of which material
    gives the rest of its change to a power of the permittivity.
    """
    extras = Material(permittivity=11), Material(conductivity=2 * np.pi * frequency * EPS0)
    for extra in extras if abs(breadth.imag) > 1e-3 * abs(breadth) else ():
        own = extra.complex_permittivity(frequency) ** power - 1
        if determinant := (change / own).imag:
            real, amount = (
                (breadth * change / own).imag / determinant,
                -breadth.imag * abs(change / own) ** 2 / determinant,
            )
            if 0 < real < 3 * abs(breadth) and amount > 0:
                return float(real), extra, float(amount / real)
    return abs(breadth), extras[0], 0.0


@dataclass(frozen=True, eq=False)
class Face:
    """One coated face of a stack. Heights are measured outward from the conductor."""

    model: Model
    mesh: Mesh
    stack: Stack
    side: int  # 1 or -1, along the stack's normal
    node: int  # the conductor's
    names: tuple[str, ...]  # of the layers' materials
    heights: np.ndarray  # of their faces, from zero

    def material(self, name: str) -> Material:
        found = self.model.material(name)
        assert found
        return found

    @cached_property
    def materials(self) -> list[Material]:
        return [self.material(name) for name in self.names]

    @cached_property
    def cell(self) -> float:
        """The height of the first cell."""
        return self.mesh.lines[self.stack.normal].width(np.array(self.index(True)), True).item()

    def index(self, staggered: bool) -> int:
        """Of the first cell, or of the first node above the conductor."""
        return self.node + self.side - (staggered and self.side > 0)

    def media(self, frequency: Any) -> list[tuple[Any, Any]]:
        return [_medium(material, frequency) for material in self.materials]

    def depth(self, crack: Crack) -> float:
        return min(crack.depth or np.inf, self.heights[-1])

    def crack_field(self, crack: Crack, frequency: float) -> CrackField:
        filling = _medium(self.material(crack.material), frequency)
        return crack_field(tuple(self.heights), tuple(self.media(frequency)), filling, crack.width, self.depth(crack))

    @property
    def _resolved(self) -> float:
        """From 0 to 1 over the last quarter of the cell, so that the model meets the resolved layers."""
        return float(np.clip(4 * self.heights[-1] / self.cell - 3, 0, 1))

    def _node_shares(self, heights: np.ndarray) -> np.ndarray:
        """What the first node takes of each span between heights: the square of tangential E there, over its own."""
        permeabilities = [abs(mu) for _, mu in self.media(self.model.typical_frequency)]
        rise = np.append(0, np.cumsum(np.diff(self.heights, append=self.cell) * [*permeabilities, 1]))
        low, high = (np.interp(h, [*self.heights, self.cell], rise / rise[-1]) for h in (heights[:-1], heights[1:]))
        squared = np.diff(heights) * (low**2 + low * high + high**2) / 3
        plain = np.diff(np.maximum(heights, self.cell / 2))
        width = self.mesh.lines[self.stack.normal].width(np.array(self.index(False)), False).item()
        return ((1 - self._resolved) * squared + self._resolved * plain) / width

    @cached_property
    def _resonator(self) -> tuple[float, float, Material | None]:
        """What part of the node's shares goes into H's cell instead; as how much of what material; and that material.

        The layers' tangential polarization is then driven by H and by the first node's E in the proportion of the true
        field in them, at any angle of incidence. It is a resonance of the layers' capacitance and a part of the cell's
        inductance, which is as large as the cell's stability allows.
        """
        plain = all(m.permeability == 1 and not m.poles(False) and not m.poles(True) for m in self.materials)
        permittivities, shares = np.array([m.permittivity for m in self.materials]), self._node_shares(self.heights)
        capacitance = shares @ (permittivities - 1)
        if not plain or capacitance < 1e-6 or not self.mesh.lines[self.stack.normal].uniform:
            return 0.0, 0.0, None
        sizes = np.array([abs(eps) for eps, _ in self.media(self.model.typical_frequency)])
        inverse = np.diff(self.heights) @ (1 / sizes)
        kept = inverse / self.heights[-1] / (1 + (inverse - self.heights[-1]) / self.cell)
        moved = (1 - np.clip(kept, 0.15, 1)) * (1 - self._resolved)
        room = 2 * (1 - moved) * capacitance * sum(line.finest**-2 for line in self.mesh.lines) * self.cell**2
        part = min(0.9 * room / (1 + room), 0.4 * np.diff(self.heights) @ (1 - 1 / permittivities) / self.cell)
        if moved < 1e-6:
            return 0.0, 0.0, None
        resonance = C0 / (2 * np.pi * self.cell) * np.sqrt(part / (moved * capacitance))
        damping = shares @ [m.conductivity for m in self.materials] / (2 * np.pi * EPS0 * capacitance)
        pole = Lorentz(delta=0.5, frequency=resonance, damping=damping)
        return float(moved), 2 * part, Material.model_construct(permeability=0.5, magnetic_lorentz=(pole,))

    def shares(self, field: int, heights: np.ndarray) -> np.ndarray:
        """The fraction of a field's cell that each span between heights takes."""
        if is_staggered(field, self.stack.normal):
            return np.diff(heights) / self.cell
        return self._node_shares(heights) * (1 - self._resonator[0] * (field < 3))

    def _term(self, field: int, material: int, amount: float, extent: np.ndarray) -> Term:
        normal = self.stack.normal
        staggered = is_staggered(field, normal)
        cell = self.mesh.lines[normal].cell(np.array(self.index(staggered)), staggered)
        return Term(field, material, amount, self.stack.box(cell[0], cell[1], extent), field % 3 == normal)

    def terms(self, number_of: NumberOf) -> Iterator[Term]:
        _, amount, resonator = self._resonator
        for field in range(6):
            for name, share in zip(self.names, self.shares(field, self.heights), strict=True):
                yield self._term(field, number_of(name), share, self.stack.extent)
            if resonator and field >= 3 and field % 3 != self.stack.normal:
                yield self._term(field, number_of(resonator), amount, self._backed())
            for crack in self.stack.cracks:
                yield from self._crack_terms(field, crack, number_of)

    def _backed(self) -> np.ndarray:
        """The extent of the whole cells that are conductor below and layers at both ends."""
        extent = self.stack.extent.copy()
        for axis, line in enumerate(self.mesh.lines):
            margin = line.width(line.index_below(extent[axis]), True) / 2
            inner = line.position(line.index_below(extent[axis] + margin * np.array([2.9985, -1])))
            extent[axis] = np.where(np.isfinite(extent[axis]), np.maximum.accumulate(inner), extent[axis])
        return extent

    def _crack_terms(self, field: int, crack: Crack, number_of: NumberOf) -> Iterator[Term]:
        """The crack takes its seeming width out of the layers, spread over at least a cell to keep its place."""
        normal, axis = self.stack.normal, field % 3
        across = 3 - normal - crack.axis
        frequency, heights = (
            self.model.typical_frequency,
            np.maximum(self.heights, self.heights[-1] - self.depth(crack)),
        )
        tangential, upright = self.crack_field(crack, frequency).breadths
        layers = np.array([eps for eps, _ in self.media(frequency)])
        filling = self.material(crack.material).complex_permittivity(frequency)

        def taken(material: str | Material, amount: float, breadth: float) -> Term:
            line, middle = self.mesh.lines[across], self.stack.crack_extent(crack)[across].mean()
            width = np.ptp(self.stack.crack_extent(crack)[across]) * breadth
            span = max(width, line.width(line.index_below(np.array([middle])), True).item())
            extent = self.stack.crack_extent(crack)
            extent[across] = middle - span / 2, middle + span / 2
            return self._term(field, number_of(material), amount * width / span, extent)

        shares, power = self.shares(field, heights), -1 if axis == normal else 1
        seeming = {normal: upright, across: tangential}.get(axis, 1) if field < 3 else 1
        breadth, extra, part = _passive_form(seeming, shares @ (filling**power - layers**power), power, frequency)
        for name, share in zip(self.names, shares, strict=True):
            yield taken(name, -share, breadth)
            yield taken(crack.material, share, breadth)
        if part:
            yield taken(extra, part, breadth)
        _, amount, resonator = self._resonator
        if resonator and field >= 3 and axis != normal:
            whole, lost = (
                self._node_shares(self.heights) @ (layers - 1),
                self._node_shares(heights) @ (layers - filling),
            )
            seeming = (tangential if axis == crack.axis else 1) * lost / whole / (gone := (lost / whole).real or 1)
            breadth, extra, part = _passive_form(seeming, -gone * whole, 1, frequency)
            yield taken(resonator, -amount * max(gone, 1 - 1 / amount), breadth)
            if part and not extra.conductivity:
                undamped = (resonator.magnetic_lorentz[0].replace(damping=0),)
                twin = Material.model_construct(permeability=resonator.permeability, magnetic_lorentz=undamped)
                yield taken(twin, amount * min(gone, part * (extra.permittivity - 1) / whole.real), breadth)


def faces_of(stack: Stack, model: Model, mesh: Mesh) -> Iterator[Face]:
    (number,), line = stack.conductors, mesh.lines[stack.normal]
    for side, slabs in (1, stack.slabs[number + 1 :]), (-1, stack.slabs[:number][::-1]):
        if slabs:
            node = line.index_below(np.array([stack.slabs[number][side > 0]])).item()
            heights = np.cumsum([0, *(slab.upper - slab.lower for slab in slabs)])
            yield Face(model, mesh, stack, side, node, tuple(slab.material for slab in slabs), heights)

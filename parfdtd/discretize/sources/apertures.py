"""A disc at any tilt, as weights on the grid: what antennas and beams drive, and what receivers read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import C0, ETA0
from parfdtd.diagnostics import Caveat
from parfdtd.discretize.grid.interpolation import CUBIC_REACH, Tier, stencil
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.discretize.sources.tuning import asked_frequencies, retuning
from parfdtd.errors import InputError
from parfdtd.geometry.solids import Scene
from parfdtd.model import Material, Model
from parfdtd.model.anisotropy import Anisotropic
from parfdtd.model.apertures import Aimed, Aperture
from parfdtd.model.grid import ABSORBING, SNAP
from parfdtd.schema.units import pretty, unit_vector

WAISTS = 3.2  # beyond this radius a Gaussian is under 4e-5
CORE_WAISTS = 1.6  # this radius holds over 99% of its power
_MOST_DISPERSION = 0.04  # in permittivity: the index is then 2% out, and 1% of the wave goes backward
_MOST_LOSS = 0.02  # the index's imaginary part over its real one, at which 1% goes backward too
_SAMPLED_RADII = (-1, -0.5, 0.5, 1)  # of a radius, where materials are looked for
_SAMPLE_SIZE = 1 / 16  # cells to each side of those points


class Crossings(NamedTuple):
    """Where a field's rows of cells along `Disc.axis` meet a disc."""

    cells: np.ndarray  # (row, the stencil's width, 3)
    weights: np.ndarray  # (row, the stencil's width): of those cells, to give the field on the disc
    areas: np.ndarray  # (row,): of the disc
    radii: np.ndarray  # (row,)


@dataclass(frozen=True, eq=False)
class Disc:
    """A line in 2D and a point in 1D. It ends at the model's bounds."""

    mesh: Mesh
    center: np.ndarray
    normal: np.ndarray  # a unit vector, with one component for each axis
    radius: float

    @property
    def axis(self) -> int:
        """The one that it is most nearly normal to."""
        return int(abs(self.normal).argmax())

    def cell_width(self, axis: int) -> float:
        """At the centre."""
        return self.mesh.lines[axis].width_at(self.center[[axis]]).item()

    def corners(self, radius: float | None = None) -> np.ndarray:
        """Of the box around it, as (2, axis)."""
        half = (radius or self.radius) * np.sqrt(np.maximum(0, 1 - self.normal**2))
        return np.array([self.center - half, self.center + half])

    def fits(self, radius: float) -> bool:
        """Whether the part within a radius keeps off the absorbing faces, and off a lone periodic one."""
        for line, corners in zip(self.mesh.lines, self.corners(radius).T, strict=True):
            beyond = (corners - line.inner[[0, -1]]) * [-1, 1] > SNAP * line.finest
            if (beyond & np.isin(line.faces, ABSORBING)).any() or (line.periodic and beyond.sum() == 1):
                return False
        return True

    def materials(self, scene: Scene, radius: float, depth: float = 0.0) -> list[int]:
        """Those at some points within a radius, or up to a depth from them along `axis`. The centre's come first."""
        across = np.linalg.svd(self.normal[None])[2][1:]
        offsets = [0 * self.center, *(part * radius * way for part in _SAMPLED_RADII for way in across)]
        sizes = np.array([[-_SAMPLE_SIZE * line.finest, _SAMPLE_SIZE * line.finest] for line in self.mesh.lines])
        limits = np.array([line.inner[[0, -1]] for line in self.mesh.lines]) - 2 * sizes
        sizes[self.axis] += [-depth, depth]
        boxes = [np.clip(self.center + offset, *limits.T)[:, None] + sizes for offset in offsets]
        return list(dict.fromkeys(int(number) for box in boxes for number in materials_in(scene, box)))

    def tier(self, scene: Scene) -> Tier:
        """Wide weights must not reach through an interface, behind which the field may be unrelated."""
        if self.mesh.reach <= CUBIC_REACH:
            return Tier.WIDE
        depth = self.mesh.reach * self.cell_width(self.axis)
        return Tier.WIDE if len(self.materials(scene, self.radius, depth)) == 1 else Tier.CUBIC

    def _rows(self, field: Component) -> np.ndarray:
        """The (row, 3) indices of a field's rows along `axis`, within the box around the disc. They are not folded."""
        indices = [np.array([0])] * 3
        for axis, (line, ends) in enumerate(zip(self.mesh.lines, self.corners().T, strict=True)):
            if axis != self.axis:
                staggered = field.is_staggered(axis)
                at = line.position(np.arange(line.cells + (not staggered)), staggered)
                lower, upper = np.clip(ends, *line.inner[[0, -1]]) + SNAP * line.finest * np.array([-1, 1])
                indices[axis] = np.flatnonzero((at >= lower) & (at <= upper))
        return np.stack([grid.ravel() for grid in np.meshgrid(*indices, indexing="ij")], axis=1)

    def crossings(self, field: int, tier: Tier = Tier.WIDE) -> Crossings:
        component = Component(field)
        rows = self._rows(component)
        offsets = np.zeros((len(rows), self.mesh.dimensions))  # from the centre
        areas = np.full(len(rows), 1 / abs(self.normal[self.axis]))
        signs = np.ones(len(rows))
        for axis, line in enumerate(self.mesh.lines):
            if axis == self.axis:
                continue
            index = rows[:, axis]
            staggered = component.is_staggered(axis)
            offsets[:, axis] = line.position(index, staggered) - self.center[axis]
            lengths = np.diff(np.clip(line.cell(index, staggered), *line.nodes[[0, -1]]), axis=0)[0]
            areas *= lengths * (line.metric(index, staggered) / line.width(index, staggered))
            # The two faces of a period are one row of cells, and on a wall the field may vanish.
            folded, sign = line.fold(index, staggered)
            rows[:, axis] = np.minimum(folded, line.size - 1)
            signs *= sign
        offsets[:, self.axis] = -(offsets * self.normal).sum(axis=1) / self.normal[self.axis]
        radii = np.linalg.norm(offsets, axis=1)

        line = self.mesh.lines[self.axis]
        at = self.center[self.axis] + offsets[:, self.axis]
        kept = (radii <= self.radius) & (abs(at - np.clip(at, *line.inner[[0, -1]])) <= SNAP * line.finest)
        along = stencil(line, at[kept], component.is_staggered(self.axis))
        cells = np.repeat(rows[kept, None], along.indices.shape[1], axis=1)
        cells[:, :, self.axis] = along.indices
        return Crossings(cells, along.weights(tier) * signs[kept, None], areas[kept], radii[kept])


class TaperedDisc(NamedTuple):
    disc: Disc
    core: float  # the radius that holds nearly all its power
    taper: Callable[[np.ndarray], np.ndarray]  # its weight against the radius


def aperture_disc(aperture: Aperture, mesh: Mesh) -> TaperedDisc:
    waist = aperture.waist or math.inf
    rim = (aperture.diameter or math.inf) / 2
    cell = max(line.finest for line in mesh.lines)
    if mesh.dimensions == 1:
        waist = rim = cell

    def taper(radii: np.ndarray) -> np.ndarray:
        return np.exp(-((radii / waist) ** 2)) * np.clip((rim - radii) / cell + 0.5, 0, 1)

    normal = unit_vector(aperture.direction)[: mesh.dimensions]
    disc = Disc(mesh, np.array(aperture.position), normal, min(WAISTS * waist, rim + cell / 2))
    return TaperedDisc(disc, min(CORE_WAISTS * waist, rim), taper)


def field_parts(aimed: Aimed, sign: int = 1) -> np.ndarray:
    """The unit E and unit H, as six numbers, of a wave that travels with (1) or against (-1) its direction."""
    direction = unit_vector(aimed.direction)
    electric = unit_vector(aimed.polarization)
    electric -= direction * (direction @ electric)
    electric /= np.linalg.norm(electric)
    return np.concatenate([electric, sign * np.cross(direction, electric)])


class MatchedMedium(NamedTuple):
    """What a disc is matched to: the medium at its centre, in the middle of the sources' band."""

    speed: float
    impedance: float
    warnings: list[Caveat]


def medium_at(model: Model, scene: Scene, disc: Disc, radius: float, place: str) -> MatchedMedium:
    """The warnings are about the part of the disc within a radius."""
    numbers = disc.materials(scene, radius)
    names = [scene.names[number] for number in numbers]
    material = scene.materials[numbers[0]]
    if material is None:
        raise InputError(f"{model.place(place)}: it lies in a conductor; move it into the open")
    if isinstance(material, Anisotropic):
        raise InputError(
            f"{model.place(place)}: it lies in {names[0]!r}, which is anisotropic and so has no one speed to match it"
            " to; move it into an isotropic medium"
        )
    electric = material.complex_permittivity(model.typical_frequency)
    magnetic = material.complex_permeability(model.typical_frequency)
    index = complex(np.sqrt(electric * magnetic))

    warnings = []
    if len(numbers) > 1:
        text = (
            f"reaches through both {names[0]!r} and {names[1]!r}, so it is not one-way; move it clear of the interface"
        )
        warnings.append(Caveat("aperture through an interface", place, f"{place} {text}"))
    elif abs(index.imag) > _MOST_LOSS * abs(index.real):
        text = f"{place} lies in the lossy {names[0]!r}, so it is not quite one-way"
        warnings.append(Caveat("aperture in a lossy medium", place, text))
    elif (frequency := _mismatched_frequency(model, material)) is not None:
        text = f"{place} lies in the dispersive {names[0]!r}, and is matched to it {retuning(model, frequency)}"
        warnings.append(Caveat("aperture in a dispersive medium", place, text))
    if not disc.fits(radius):
        text = f"{place} is {pretty(2 * radius, 'm')} across, and the grid cuts it off; widen the grid"
        warnings.append(Caveat("aperture cut off", place, text))
    return MatchedMedium(C0 / abs(index), ETA0 * math.sqrt(abs(magnetic / electric)), warnings)


def _mismatched_frequency(model: Model, material: Material) -> float | None:
    """One that a monitor asks for, at which a material is no longer the one that a disc is matched to."""
    tuned = model.typical_frequency
    for frequency in asked_frequencies(model):
        electric = material.complex_permittivity(frequency) / material.complex_permittivity(tuned)
        magnetic = material.complex_permeability(frequency) / material.complex_permeability(tuned)
        if max(abs(electric - 1), abs(magnetic - 1)) > _MOST_DISPERSION:
            return frequency
    return None


def refuse_if_narrow(model: Model, disc: Disc, sizes: dict[str, float | None], place: str) -> None:
    """`sizes` holds a waist, a diameter or both, by their keys."""
    cell = max((disc.cell_width(axis) for axis in range(disc.mesh.dimensions) if axis != disc.axis), default=0)
    for key, size in sizes.items():
        least = 2 * cell if key == "diameter" else cell
        if size and size < least * (1 - SNAP):
            raise InputError(
                f"{model.place(place)}.{key} = {pretty(size, 'm')}: this grid needs at least {pretty(least, 'm')};"
                " widen it, or refine the grid"
            )

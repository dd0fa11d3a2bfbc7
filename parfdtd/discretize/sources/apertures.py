"""A disc at any tilt, as weights on the grid: what antennas and beams drive, and what receivers read."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parfdtd.constants import C0, ETA0
from parfdtd.discretize.diagnostics.tuning import asked_frequencies, retuning
from parfdtd.discretize.grid.interpolation import stencil
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.engine.layout import is_staggered
from parfdtd.errors import InputError
from parfdtd.geometry.solids import Scene
from parfdtd.model import Material, Model
from parfdtd.model.apertures import Aimed, Aperture
from parfdtd.model.grid import ABSORBING, SNAP
from parfdtd.schema.units import pretty, unit_vector

WAISTS = 3.2  # beyond this radius a Gaussian is under 4e-5
_MOST_DISPERSION = 0.04  # in permittivity: the index is then 2% out, and 1% of the wave goes backward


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

    def materials(self, scene: Scene, radius: float) -> list[int]:
        """Those at some points within a radius. The first is at the centre."""
        across = np.linalg.svd(self.normal[None])[2][1:]
        offsets = [0 * self.center, *(part * radius * way for part in (-1, -0.5, 0.5, 1) for way in across)]
        limits = np.array([line.inner[[0, -1]] + [line.finest / 8, -line.finest / 8] for line in self.mesh.lines]).T
        hair = np.array([[-line.finest / 16, line.finest / 16] for line in self.mesh.lines])
        boxes = [np.clip(self.center + offset, *limits)[:, None] + hair for offset in offsets]
        return list(dict.fromkeys(int(number) for box in boxes for number in materials_in(scene, box)))

    def crossings(self, field: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Where a field's lines of cells along `axis` meet the disc.

        Returns the (n, 4, 3) cells and (n, 4) weights that give the field there, the (n) areas, and the (n) radii.
        """
        lines, indices = self.mesh.lines, []
        for axis, (line, ends) in enumerate(zip(lines, self.corners().T, strict=True)):
            staggered = is_staggered(field, axis)
            at = line.position(np.arange(line.cells + (not staggered)), staggered)
            lower, upper = np.clip(ends, *line.inner[[0, -1]]) + SNAP * line.finest * np.array([-1, 1])
            indices.append(np.flatnonzero((at >= lower) & (at <= upper)) if axis != self.axis else np.array([0]))
        cells = np.stack(
            [*(grid.ravel() for grid in np.meshgrid(*indices, *[[0]] * (3 - len(lines)), indexing="ij"))], 1
        )
        offsets, areas = np.zeros((len(cells), len(lines))), np.full(len(cells), 1 / abs(self.normal[self.axis]))
        signs = np.ones(len(cells))
        for axis in set(range(len(lines))) - {self.axis}:
            line, staggered = lines[axis], is_staggered(field, axis)
            offsets[:, axis] = line.position(cells[:, axis], staggered) - self.center[axis]
            areas *= np.diff(np.clip(line.cell(cells[:, axis], staggered), *line.nodes[[0, -1]]), axis=0)[0]
            # The two faces of a period are one line of cells, and on a wall the field may vanish.
            folded, sign = line.fold(cells[:, axis], staggered)
            cells[:, axis] = np.minimum(folded, line.size - 1)
            signs *= sign
        offsets[:, self.axis] = -(offsets * self.normal).sum(axis=1) / self.normal[self.axis]
        line, radii = lines[self.axis], np.linalg.norm(offsets, axis=1)
        at = self.center[self.axis] + offsets[:, self.axis]
        kept = (radii <= self.radius) & (abs(at - np.clip(at, *line.inner[[0, -1]])) <= SNAP * line.finest)
        along = stencil(line, at[kept], is_staggered(field, self.axis))
        cells = np.repeat(cells[kept, None], 4, axis=1)
        cells[:, :, self.axis] = along.indices
        return cells, along.cubic * signs[kept, None], areas[kept], radii[kept]


def field_parts(aimed: Aimed, sign: int = 1) -> np.ndarray:
    """The unit E and unit H, as six numbers, of a wave that travels with (1) or against (-1) its direction."""
    direction, electric = unit_vector(aimed.direction), unit_vector(aimed.polarization)
    electric -= direction * (direction @ electric)
    electric /= np.linalg.norm(electric)
    return np.concatenate([electric, sign * np.cross(direction, electric)])


def _dispersion_doubts(model: Model, material: Material, name: str, place: str) -> list[str]:
    """A disc is matched to its medium at one frequency."""
    tuned = model.typical_frequency
    for frequency in asked_frequencies(model):
        electric = material.complex_permittivity(frequency) / material.complex_permittivity(tuned)
        magnetic = material.complex_permeability(frequency) / material.complex_permeability(tuned)
        if max(abs(electric - 1), abs(magnetic - 1)) > _MOST_DISPERSION:
            return [f"{place} lies in the dispersive {name!r}, and is matched to it {retuning(model, frequency)}"]
    return []


def medium_at(model: Model, scene: Scene, disc: Disc, radius: float, place: str) -> tuple[float, float, list[str]]:
    """The speed and the impedance at a disc's centre, and warnings about its part within a radius."""
    numbers = disc.materials(scene, radius)
    material, frequency = scene.materials[numbers[0]], model.typical_frequency
    if material is None:
        raise InputError(f"{model.place(place)}: it lies in a conductor; move it into the open")
    electric, magnetic = material.complex_permittivity(frequency), material.complex_permeability(frequency)
    index, doubts = complex(np.sqrt(electric * magnetic)), []
    if len(numbers) > 1:
        names = " and ".join(repr(scene.names[number]) for number in numbers[:2])
        doubts.append(f"{place} reaches through both {names}, so it is not one-way; move it clear of the interface")
    elif abs(index.imag) > 0.02 * abs(index.real):
        doubts.append(f"{place} lies in the lossy {scene.names[numbers[0]]!r}, so it is not quite one-way")
    else:
        doubts += _dispersion_doubts(model, material, scene.names[numbers[0]], place)
    if not disc.fits(radius):
        doubts.append(f"{place} is {pretty(2 * radius, 'm')} across, and the grid cuts it off; widen the grid")
    return C0 / abs(index), ETA0 * math.sqrt(abs(magnetic / electric)), doubts


def refuse_if_narrow(model: Model, disc: Disc, sizes: dict[str, float | None], place: str) -> None:
    lines = enumerate(disc.mesh.lines)
    across = [line.width_at(disc.center[[axis]]).item() for axis, line in lines if axis != disc.axis]
    for key, size in sizes.items():
        least = max(across, default=0) * (2 if key == "diameter" else 1)
        if size and size < least * (1 - SNAP):
            raise InputError(
                f"{model.place(place)}.{key} = {pretty(size, 'm')}: this grid needs at least {pretty(least, 'm')};"
                " widen it, or refine the grid"
            )


def aperture_disc(aperture: Aperture, mesh: Mesh) -> tuple[Disc, float, Callable[[np.ndarray], np.ndarray]]:
    """The disc, the radius that holds nearly all its power, and its weight against the radius."""
    waist, rim = aperture.waist or math.inf, (aperture.diameter or math.inf) / 2
    cell = max(line.finest for line in mesh.lines)
    if mesh.dimensions == 1:
        waist = rim = cell

    def taper(radii: np.ndarray) -> np.ndarray:
        return np.exp(-((radii / waist) ** 2)) * np.clip((rim - radii) / cell + 0.5, 0, 1)

    normal = unit_vector(aperture.direction)[: mesh.dimensions]
    disc = Disc(mesh, np.array(aperture.position), normal, min(WAISTS * waist, rim + cell / 2))
    return disc, min(1.6 * waist, rim), taper

"""How finely the grid resolves a wave in each material."""

from typing import NamedTuple

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.dispersion import wavenumber_error
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.high_order.band_limited import loss_fades
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.geometry.solids import BACKGROUND, LOWER, UPPER, Scene
from parfdtd.model import Model

FEWEST_CELLS = {2: 10, 4: 7, 8: 5}  # per wavelength at the top frequency, by order; fewer draw a warning
_METAL_INDEX = 100  # above which a conductor reflects within a few percent as a perfect one does
_LEAST_FADE = 0.5  # of the band-limiting that a material's loss leaves it


class Resolution(NamedTuple):
    material: str
    frequency: float
    cells_per_wavelength: float
    phase_error: float  # in degrees per wavelength along the coarsest axis; infinite if the wave cannot travel
    is_lossy: bool  # so that its surfaces are averaged as at order 2, whatever the order
    is_metal: bool

    def order_at_surfaces(self, order: int) -> int:
        return 2 if self.is_lossy else order


def _coarsest(mesh: Mesh, scene: Scene) -> np.ndarray:
    """For each material, the widest cell that its solids' boxes meet; in 1D, the widest that it fills or cuts."""
    widest = np.zeros(len(scene.materials))
    if mesh.dimensions == 1:
        line = mesh.lines[0]
        raster = Raster(scene, [line.cell(np.arange(line.cells), True)])
        np.maximum.at(widest, raster.filling[raster.topmost].ravel(), np.diff(line.nodes))
        return widest
    for axis, line in enumerate(mesh.lines):
        widths = np.diff(line.nodes)
        widest[BACKGROUND] = max(widest[BACKGROUND], widths.max())
        ends = np.interp(scene.solids[:, [LOWER + axis, UPPER + axis]], line.nodes, np.arange(line.cells + 1))
        first, last = np.rint(ends).astype(int).T
        spans = np.column_stack([first, np.maximum(last, first + 1)])
        # In this order the stretches between the spans, which are reduced too, add up to one line at most.
        order = np.argsort(first)
        found = np.maximum.reduceat(np.append(widths, [0, 0]), spans[order].ravel())[::2]
        np.maximum.at(widest, scene.filling[order], found)
    return widest


def resolutions(model: Model, mesh: Mesh, scene: Scene, clock: Clock) -> list[Resolution]:
    frequency = model.top_frequency
    found = []
    widest = _coarsest(mesh, scene)
    # Of the blends of two materials, only the least resolved is listed.
    worst: dict[tuple[int, int], tuple[float, int]] = {}
    for number, (one, two, _) in scene.blends.items():
        blend = scene.materials[number]
        assert blend
        need = widest[number] * abs(blend.complex_index(frequency)), number
        worst[one, two] = max(worst.get((one, two), need), need)
    widest[list(set(scene.blends) - {number for _, number in worst.values()})] = 0
    for number, spacing in enumerate(widest):
        material = scene.materials[number]
        if material is None or not spacing:
            continue
        index = abs(material.complex_index(frequency))
        cells = C0 / (frequency * index * spacing)
        along_axis = wavenumber_error(frequency, model.grid.order, [spacing], clock.step, index, [1])
        tuned = model.typical_frequency
        fades = loss_fades(np.array([material.complex_permittivity(tuned), material.complex_permeability(tuned)]))
        is_metal = bool((material.conductivity or material.drude) and index > _METAL_INDEX)
        is_lossy = bool(fades.min() < _LEAST_FADE)
        found.append(Resolution(scene.names[number], frequency, cells, 360 * float(along_axis), is_lossy, is_metal))
    return found

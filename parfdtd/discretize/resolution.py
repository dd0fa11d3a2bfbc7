"""How finely the grid resolves a wave in each material."""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.clock import Clock
from parfdtd.discretize.mesh import Mesh
from parfdtd.discretize.remarks import Remarks
from parfdtd.discretize.solids import Scene
from parfdtd.model import Model
from parfdtd.model.units import pretty

_FEWEST_CELLS = 10


class Resolution(NamedTuple):
    material: str
    frequency: float
    cells_per_wavelength: float
    phase_error: float  # in degrees per wavelength along the coarsest axis; infinite if the wave cannot travel


def resolutions(model: Model, mesh: Mesh, scene: Scene, clock: Clock, remarks: Remarks) -> list[Resolution]:
    top = max(source.waveform.top_frequency for source in model.sources)
    frequency = max((max(getattr(monitor, "frequencies", [top])) for monitor in model.monitors), default=top)
    spacing = max(float(np.diff(line.nodes).max()) for line in mesh.lines)
    found = []
    for number in np.unique(scene.filling):
        material = scene.materials[number]
        if material is None:
            continue
        index = abs(material.complex_index(frequency))
        cells = C0 / (frequency * index * spacing)
        sine = index * spacing / (C0 * clock.step) * math.sin(min(math.pi * frequency * clock.step, math.pi / 2))
        error = 360 * (math.asin(sine) * cells / math.pi - 1) if sine < 1 and cells > 2 else math.inf
        found.append(Resolution(scene.names[number], frequency, cells, error))
        if cells < 0.995 * _FEWEST_CELLS:
            remarks.warnings.append(
                f"{scene.names[number]!r} has {cells:.3g} cells per wavelength at {pretty(frequency, 'Hz')}; for"
                f" {_FEWEST_CELLS}, use a spacing of {pretty(spacing * cells / _FEWEST_CELLS, 'm')} or a longer pulse"
            )
    return found

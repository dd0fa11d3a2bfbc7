"""Where a scene's anisotropic materials lie on the grid, by their solids' boxes."""

from dataclasses import replace

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.geometry.solids import LOWER, UPPER, Scene
from parfdtd.model import Material
from parfdtd.model.anisotropy import Anisotropic

_MOST_EXTINCTION = 0.5  # of the index: a wave is then down to 4% within a wavelength
_BESIDE = 2.0  # cells, within which a thin model changes the values that such a material has


def anisotropic_solids(scene: Scene) -> np.ndarray:
    chosen = [isinstance(own, Anisotropic) for own in scene.materials]
    return np.flatnonzero(np.take(chosen, scene.filling[:-1]) if any(chosen) else [])


def ply_faces(scene: Scene, mesh: Mesh) -> tuple[int, int, int]:
    """How many cells along each axis hold a side of an anisotropic solid's box."""
    solids = scene.solids[anisotropic_solids(scene)]
    counts = [0, 0, 0]
    for axis, line in enumerate(mesh.lines):
        sides = solids[:, [LOWER + axis, UPPER + axis]]
        counts[axis] = len(np.unique(line.index_below(sides[(sides > line.nodes[0]) & (sides < line.nodes[-1])])))
    return counts[0], counts[1], counts[2]


def meets_anisotropic(scene: Scene, mesh: Mesh, box: np.ndarray) -> bool:
    """Whether an (axis, 2) box lies in one, or beside it."""
    solids = anisotropic_solids(scene)
    if not len(solids):
        return False
    inside = [np.clip(ends, *line.nodes[[0, -1]]) for line, ends in zip(mesh.lines, box, strict=False)]
    wider = [ends + _BESIDE * line.width_at(ends) * [-1, 1] for line, ends in zip(mesh.lines, inside, strict=True)]
    return bool(np.isin(scene.near(*np.transpose(wider)), solids).any())


def as_transmitted(scene: Scene, frequency: float) -> Scene:
    """With each anisotropic material as the slowest axis along which a wave travels, or else the clearest.

    What crosses a sheet of carbon fibre is polarized across the fibres.
    """

    def rank(part: Material) -> tuple[bool, float]:
        index = complex(part.complex_index(frequency))
        travels = -index.imag < _MOST_EXTINCTION * index.real
        return travels, index.real if travels else index.imag

    materials = (max(own.parts, key=rank) if isinstance(own, Anisotropic) else own for own in scene.materials)
    return replace(scene, materials=tuple(materials)) if len(anisotropic_solids(scene)) else scene

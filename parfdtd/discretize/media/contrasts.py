"""Which interfaces have the whole tensor at order 2 (see `tensor`).

Its couplings are lossless, and are right at the tuning frequency. They stand for the thinner medium in series with the
denser one, so that medium must be much the same at every frequency, and the denser must be a dielectric too.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.freeform.turned import Turned
from parfdtd.geometry.solids import CENTER, CONDUCTOR, CONSTANT, FREEFORM, LINEAR, SQUARE, Scene
from parfdtd.model import Drude, Lorentz, Material
from parfdtd.model.anisotropy import Anisotropic

_CONDUCTING = 1e30  # stands for an infinite static permittivity
_LEAST_RADIUS = 2.99  # cells: on a smaller quadric the error of its curvature is the greater
_MOST_RATIO = 20.0  # on a quadric. Above it the remedies of `subpixel` do as well, and on thin shells better
_MOST_LOSS_TANGENT = 0.25  # the error of a lossless coupling grows with it
_LEAST_RESONANCE = 4.0  # times the tuning frequency, which is twice the top of the sources' band
_MOST_DISPERSION = 1.5  # of the thinner medium: its static permittivity, over that at the tuning frequency


def static_constant(material: Material | None, half: Half) -> float:
    """The permittivity or permeability at zero frequency."""
    if material is None:
        return 1.0
    poles = material.poles(half is Half.H)
    if (half is Half.E and material.conductivity) or any(isinstance(pole, Drude) for pole in poles):
        return _CONDUCTING
    at_once = material.permeability if half is Half.H else material.permittivity
    return at_once.real + sum(pole.delta for pole in poles if not isinstance(pole, Drude))


def _has_no_resonance(material: Material, half: Half, tuning_frequency: float) -> bool:
    return not any(
        isinstance(pole, Drude) or (isinstance(pole, Lorentz) and pole.frequency < _LEAST_RESONANCE * tuning_frequency)
        for pole in material.poles(half is Half.H)
    )


def _greatest_ratios(scene: Scene, mesh: Mesh) -> np.ndarray:
    """Of permittivities, up to which each solid's surface is coupled. It is 0 for a box, and -1 for voxels and
    textures, which are not coupled even beside a solid that is.
    """
    solids = scene.solids
    is_body = np.array([*(isinstance(own, TriangleMesh | Turned) for own in scene.freeforms), False])
    is_curved = solids[:, SQUARE:CONSTANT].any(axis=1)
    radii = np.maximum(np.sqrt(abs(solids[:, CONSTANT])), abs(solids[:, LINEAR:CONSTANT]).max(axis=1) / 2)
    for axis, line in enumerate(mesh.lines):
        cells = line.width_at(np.clip(solids[:, CENTER + axis], line.nodes[0], line.nodes[-1]))
        is_curved &= (solids[:, SQUARE + axis] == 0) | (radii >= _LEAST_RADIUS * cells)
    ratios = np.where(is_body[solids[:, FREEFORM].astype(int)], np.inf, is_curved * _MOST_RATIO)
    ratios[(solids[:, FREEFORM] >= 0) & (ratios == 0)] = -1
    return np.where(scene.filling[:-1] == CONDUCTOR, 0, ratios)


class Contrasts(NamedTuple):
    """For E or for H."""

    # By material.
    sizes: np.ndarray  # of the complex permittivity or permeability at the tuning frequency, and at least 1
    levels: np.ndarray  # its real part, likewise
    is_dielectric: np.ndarray
    is_steady: np.ndarray
    greatest_ratios: np.ndarray  # by solid

    @classmethod
    def of(
        cls, scene: Scene, mesh: Mesh, constants: np.ndarray, half: Half, tuned: float, is_wanted: bool
    ) -> "Contrasts":
        """`constants` are the materials' complex ones at the tuning frequency."""
        is_dielectric = np.array([own is not None and _has_no_resonance(own, half, tuned) for own in scene.materials])
        is_dielectric &= (abs(constants.imag) <= _MOST_LOSS_TANGENT * constants.real) & (constants.real >= 1)
        is_dielectric &= [not isinstance(own, Anisotropic) for own in scene.materials]
        levels = np.maximum(1, constants.real)
        static = np.array([static_constant(own, half) for own in scene.materials])
        used = levels[scene.filling[is_dielectric[scene.filling]]]
        is_needed = is_wanted and mesh.reach == 1 and mesh.dimensions > 1 and len(used) > 0 and np.ptp(used) > 0
        ratios = _greatest_ratios(scene, mesh) if is_needed else np.zeros(len(scene.solids))
        return cls(np.maximum(1, abs(constants)), levels, is_dielectric, static <= _MOST_DISPERSION * levels, ratios)

    @property
    def solids(self) -> np.ndarray:
        """Those whose surfaces may be coupled."""
        return np.flatnonzero(self.greatest_ratios > 0)

    def couples(self, materials: np.ndarray, present: np.ndarray, greatest: np.ndarray) -> np.ndarray:
        """For cut cells, from their (cell, slot) materials, which of those are present, and their solids' ratios."""
        if not (greatest > 0).any():
            return np.zeros(len(greatest), bool)
        levels = self.levels[materials]
        least = levels.min(axis=1, where=present, initial=np.inf)
        ratios = levels.max(axis=1, where=present, initial=1) / least
        suits = self.is_dielectric[materials] & (self.is_steady[materials] | (levels > least[:, None]))
        return (suits | ~present).all(axis=1) & (ratios > 1) & (ratios <= greatest)

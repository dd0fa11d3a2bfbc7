"""Lets a weakly conducting medium take the tensor's couplings at its surface.

A lossless coupling is passive only between values that can hold a static field, and a conductor's cannot. So within a
few cells of an oblique surface, a slow Debye pole stands in for the conductivity. In the sources' band it has the same
loss. Far below that band it insulates, which moves the body's surface by those few cells.
"""

import math

import numpy as np

from parfdtd.constants import EPS0
from parfdtd.discretize.media.thin.selection import Thin
from parfdtd.model import Debye, Material, Model
from parfdtd.model.anisotropy import Anisotropic

_MOST_STRENGTH = 0.25  # of the pole, over the permittivity. A stronger one would leave the couplings less room
# The pole's relaxation time, in radians at the lowest frequency of the sources' band: as wanted, and at least.
_SLOW, _SLOW_ENOUGH = 10.0, 0.1


def stand_in(material: Material, model: Model) -> Material | None:
    """None if it needs none, or if it conducts too well for one at the sources' lowest frequencies."""
    if not material.conductivity or material.drude or isinstance(material, Anisotropic):
        return None
    lowest = 2 * math.pi * min(source.waveform.full_band[0] for source in model.sources)
    rate = material.conductivity / EPS0
    tau = min(_SLOW / lowest, _MOST_STRENGTH * material.permittivity.real / rate)
    if tau * lowest < _SLOW_ENOUGH:
        return None
    return material.replace(conductivity=0, debye=[*material.debye, Debye(delta=rate * tau, tau=tau)])


def add_stand_ins(model: Model, thin: Thin) -> np.ndarray | None:
    """Adds them to the scene's materials. Returns each material's, which may be itself; or None if none has another."""
    if model.grid.order == 2 or model.dimensions == 1:
        return None
    found = {}
    for number in np.unique(thin.scene.filling).tolist():
        if (material := thin.scene.materials[number]) and (other := stand_in(material, model)):
            found[number] = thin.number_of(other)
    return np.array([found.get(number, number) for number in range(len(thin.scene.materials))]) if found else None

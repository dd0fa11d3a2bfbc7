"""The field within the layers on a conductor, from that at the conductor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.media.impedance.surface import Ply, wavenumber
from parfdtd.model import Material
from parfdtd.model.grid import SNAP
from parfdtd.monitors.thin_fields import Gain


class LayerProfile(NamedTuple):
    """At a height, for a unit of the field at the conductor, as at normal incidence."""

    e: Gain  # tangential E, from tangential H times the impedance of free space
    h: Gain  # tangential H; also normal D
    n: Gain  # tangential E, from the gradient of normal D
    eps: Gain
    mu: Gain


def layer_profile(coat: Sequence[Ply], outside: Material, height: float, frequency: np.ndarray) -> LayerProfile:
    """On a face, a point counts as outside."""
    k = wavenumber(frequency)
    e: Gain = 0j
    h: Gain = np.ones(np.shape(frequency), complex)
    n: Gain = 0j
    faces = np.cumsum([0, *(ply.thickness for ply in coat)])
    materials = [*(ply.material for ply in coat), outside]
    media = [(own.complex_permittivity(frequency), own.complex_permeability(frequency)) for own in materials]
    for (eps, mu), depth in zip(media, np.diff(np.minimum([*faces, np.inf], height)), strict=True):
        phase = k * depth * np.sqrt(eps * mu)
        sine = 1j * k * depth * np.sinc(phase / np.pi)
        before = h
        e, h = e * np.cos(phase) + h * mu * sine, h * np.cos(phase) + e * eps * sine
        n = n + (before + h) / 2 * depth / eps
    return LayerProfile(e, h, n, *media[int(np.searchsorted(faces, height + SNAP * faces[-1])) - 1])

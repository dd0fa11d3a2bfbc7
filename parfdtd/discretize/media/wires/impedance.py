"""A round wire's internal impedance, with its skin effect, as passive poles."""

import math
from functools import lru_cache

import numpy as np

from parfdtd.constants import EPS0, MU0
from parfdtd.model import Debye, Material

_DECADES = 4  # below the top of the band, over which it is fitted
_POLES_A_DECADE = 3
_SAMPLES = 60
TOLERANCE = 0.03  # of the impedance


def internal_impedance(material: Material, radius: float, frequencies: np.ndarray) -> np.ndarray:
    """In ohms a metre."""
    from scipy.special import jve

    rates = 2j * np.pi * frequencies
    admittivity = rates * EPS0 * material.complex_permittivity(frequencies)
    size = radius * np.sqrt(-rates * MU0 * material.complex_permeability(frequencies) * admittivity)
    return size * jve(0, size) / jve(1, size) / (2 * np.pi * radius**2 * admittivity)


@lru_cache(maxsize=256)
def internal_inductance(material: Material, radius: float, top: float) -> Material | None:
    """A material whose permittivity, less 1, is the impedance over jωμ₀ up to the `top` frequency.

    So its conductivity is the wire's resistance, and each Debye pole an inductor beside a resistor. None if no such
    circuit fits, as for a dielectric.
    """
    from scipy.optimize import nnls

    frequencies = top * np.logspace(-_DECADES, 0, _SAMPLES)
    corners = top * np.logspace(-_DECADES - 0.5, 1, round((_DECADES + 1.5) * _POLES_A_DECADE) + 1)
    rates = 2j * np.pi * frequencies[:, None]
    terms = np.hstack([rates, np.ones(rates.shape), rates / (1 + 1j * frequencies[:, None] / corners)])
    wanted = internal_impedance(material, radius, frequencies)
    if not (np.isfinite(wanted) & (wanted.real >= 0)).all():
        return None
    # The resistance is fitted for its own sake, since it may be a small part of the whole.
    scales = np.concatenate([np.maximum(wanted.real, 1e-3 * abs(wanted)), abs(wanted)])
    matrix = np.vstack([terms.real, terms.imag]) / scales[:, None]
    norms = np.linalg.norm(matrix, axis=0)
    amounts = nnls(matrix / norms, np.concatenate([wanted.real, wanted.imag]) / scales, maxiter=1000)[0] / norms
    if abs(terms @ amounts / wanted - 1).max() > TOLERANCE:
        return None
    inductance, resistance, *poles = (amounts / MU0).tolist()
    debye = [
        Debye(delta=own, tau=1 / (2 * math.pi * corner)) for own, corner in zip(poles, corners, strict=True) if own
    ]
    return Material(permittivity=1 + inductance, conductivity=resistance * EPS0, debye=tuple(debye))

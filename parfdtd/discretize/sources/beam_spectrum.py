"""A Gaussian beam as a sum of plane waves: its angular spectrum. It holds for tight foci, where the paraxial fails."""

import math

import numpy as np

_WIDEST_KW = 8  # the transverse wavenumber times the waist, at which the spectrum is 1e-7 of its peak
_NODES_AT_A_TIME = 32  # of the quadrature; they follow twice as many radians of phase
_RADII_AT_A_TIME = 1024


def beam_profile(
    k: float, waist: float, distance: float, radii: np.ndarray, dimensions: int, gain: float = 1.0
) -> np.ndarray:
    """The crossed currents, on a disc `distance` before the focus, that make E there `gain` * exp(-(r / waist)^2).

    They are given as the E that each would launch if it were uniform, for exp(jwt), and `k` is the medium's
    wavenumber. In 2D the `radii` are signed distances across the beam. Evanescent waves are left out.

    That holds exactly for the field along z in 2D. An E in the plane is weaker by 1 / (k waist)^2, as its rays lean.
    """
    from scipy.special import j0, roots_legendre

    widest = math.asin(min(1, _WIDEST_KW / (k * waist)))
    turning = k * (abs(radii).max() * math.sin(widest) + abs(distance) * (1 - math.cos(widest)))
    nodes, weights = roots_legendre(_NODES_AT_A_TIME * (1 + int(turning / (2 * _NODES_AT_A_TIME))))
    angles = widest * (nodes + 1) / 2
    across = k * np.sin(angles)
    along = k * np.cos(angles)
    over_pattern = 2 * along / (k + along)  # crossed currents radiate less, off their axis
    spectrum = np.exp(1j * along * distance - (across * waist / 2) ** 2) * along * over_pattern
    spectrum *= weights * widest / 2 * gain
    if dimensions == 3:
        wave, amplitudes = j0, spectrum * across * waist**2 / 2
    else:
        wave, amplitudes = np.cos, spectrum * waist / math.sqrt(math.pi)
    parts = np.array_split(radii, 1 + len(radii) // _RADII_AT_A_TIME)
    return np.concatenate([(wave(np.outer(part, across)) * amplitudes).sum(axis=1) for part in parts])

"""Surface waves between materials whose α have opposite signs. They can be far shorter than any wave in the bulk."""

from collections.abc import Iterator

import numpy as np
import shapely

from parfdtd.constants import C0
from parfdtd.fem.plan import FemPlan
from parfdtd.geometry.solids import CONDUCTOR

_SHORTEST = 64  # in a wavelength in vacuum: the mesh follows no shorter ones


def contacts(
    plan: FemPlan, band: tuple[float, ...], regions: np.ndarray, materials: np.ndarray
) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """For each frequency and polarization: the (2, n) regions that touch, the negative one first, and their contrasts.

    A contrast is minus the ratio of the two permittivities in TE, or permeabilities in TM.
    """
    tree = shapely.STRtree(regions)
    for frequency in band:
        for mode in plan.modes:
            values = plan.media(frequency)[int(mode == "TM"), materials]
            negative = np.flatnonzero(values.real < 0)
            own, other = tree.query(regions[negative], "intersects")
            pairs = np.array([negative[own], other])[:, (values[other].real > 0) & (materials[other] != CONDUCTOR)]
            yield frequency, pairs, -values[pairs[0]] / values[pairs[1]]


def indices(plan: FemPlan, band: tuple[float, ...], regions: np.ndarray, materials: np.ndarray) -> np.ndarray:
    """For each region, how many of a film's plasmons fit in the band's wavelength, rounded up to a half octave."""
    found = np.ones(len(regions))
    widths = 2 * shapely.area(regions) / shapely.length(regions)
    for _, (own, _), contrasts in contacts(plan, band, regions, materials):
        # Across a film of thickness d, a wavenumber q that is well above light's has tanh(qd/2) = contrast^±1.
        with np.errstate(divide="ignore"):
            turns = np.log(abs((contrasts + 1) / (contrasts - 1))) / (2 * np.pi * widths[own])
        np.maximum.at(found, own, np.where(abs(contrasts.imag) < contrasts.real, turns * C0 / band[0], 1))
    return 2 ** (np.ceil(2 * np.log2(np.minimum(found, _SHORTEST))) / 2)

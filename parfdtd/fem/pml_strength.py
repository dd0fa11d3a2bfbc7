"""How much the PML must absorb, given the waves that reach it."""

from collections.abc import Iterator

import numpy as np

from parfdtd.constants import C0
from parfdtd.fem.plan import FemPlan
from parfdtd.geometry.solids import BACKGROUND
from parfdtd.model import PlaneWave

MARGIN = 0.25  # wavelengths between the bounds and what absorbs
STEEPEST = 20  # nepers in a wavelength of PML
SLOWEST = 0.05  # of the wavenumber in vacuum: the PML grows no further for waves that cross it with less
_USUAL, _ENOUGH = 8, 4  # nepers each way: for a wave in vacuum that crosses squarely, and for the worst wave


def _fill(plan: FemPlan, axis: int, low: float, high: float) -> np.ndarray:
    """Which solids fill the grid's whole width, from `low` or less to `high` or more along an axis."""
    box = plan.bounds
    box[:, axis] = low, high
    return plan.scene.fill(np.arange(len(plan.scene.solids)), *box)


def _media_at(plan: FemPlan, axis: int) -> Iterator[int]:
    """The materials that take up the whole of an absorbing face, or an endless part of it."""
    for end in np.flatnonzero(plan.absorbs[:, axis]):
        beyond = (-np.inf, np.inf)[end]
        last = np.flatnonzero(_fill(plan, axis, beyond, beyond)).max(initial=-1)
        endless = (plan.corners[:, end, axis] == beyond) & np.isinf(plan.corners[:, :, 1 - axis]).any(axis=1)
        yield plan.scene.filling[last] if last >= 0 else BACKGROUND
        yield from plan.scene.filling[np.flatnonzero(endless & (np.arange(len(endless)) > last))]


def has_orders(plan: FemPlan) -> bool:
    """Whether a guide's field can vary across it, which makes modes between walls, and orders of diffraction."""
    return plan.guide is not None and not (
        all(isinstance(source, PlaneWave) for source in plan.model.sources)
        and _fill(plan, plan.guide, np.inf, -np.inf).all()
    )


def wavenumbers(plan: FemPlan, axis: int, frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """Along an axis and across it, over that of vacuum, for the waves at its faces that are nearest to cutoff."""
    squares = plan.media(frequency).prod(axis=0)[list(_media_at(plan, axis)), None]
    across = np.zeros(squares.shape)
    if has_orders(plan):
        low, high = plan.faces[:, 1 - axis]
        step = C0 / frequency / np.ptp(plan.bounds[:, 1 - axis]) / (1 if low == "periodic" else 2)
        offset = (low != high) / 2
        across = step * (offset + np.maximum(0, np.floor(np.sqrt(squares).real / step - offset) + np.arange(2)))
    return np.sqrt(squares - across**2).ravel(), across.ravel()


def nepers(plan: FemPlan, band: tuple[float, ...]) -> np.ndarray:
    """For each axis, what the PML takes from a wave in vacuum that crosses it squarely."""
    # Waves graze a long side. Once the layer is as steep as it may be, its growing thickness helps too.
    sides = np.ptp(plan.bounds, axis=0)[::-1] * band[0] / C0
    grazed = np.minimum(_ENOUGH * np.hypot(1, sides / 2.5), STEEPEST * np.sqrt(np.maximum(1, sides / 40)))
    slowest = [min(abs(wavenumbers(plan, axis, f)[0]).min(initial=1) for f in band) for axis in range(2)]
    return np.maximum(np.maximum(_USUAL, grazed), _ENOUGH / np.maximum(slowest, SLOWEST))

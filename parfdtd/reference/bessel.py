"""Bessel functions as logarithms and logarithmic derivatives, which neither overflow nor underflow."""

from typing import NamedTuple

import numpy as np
from scipy.special import hankel2e, jve


class Waves(NamedTuple):
    """The regular and the outgoing radial function, each array shaped (kind, order, argument)."""

    log: np.ndarray
    slope: np.ndarray  # the derivative over the value


def waves(z: np.ndarray, count: int, spherical: bool) -> Waves:
    """J and H⁽²⁾, or if `spherical` the Riccati-Bessel ψ and ξ, of orders 0 to count − 1, for Im z ≤ 0."""
    shift = 0.5 if spherical else 0.0
    ratio = np.stack([_regular_ratios(z, count, shift), _outgoing_ratios(z, count, shift)])
    steps = np.log(ratio[1])
    outgoing = np.log(hankel2e(shift, z)) - 1j * z + np.cumsum(steps, axis=0) - steps
    # The Wronskian gives J from H, which has no zeros to step across.
    regular = np.log(-2j / (np.pi * z * (ratio[0] - ratio[1]))) - outgoing
    log = np.stack([regular, outgoing]) + shift * np.log(np.pi * z / 2)
    return Waves(log, (np.arange(count)[:, None] + 2 * shift) / z - ratio)


def _outgoing_ratios(z: np.ndarray, count: int, shift: float) -> np.ndarray:
    """H(n + 1) / H(n), for which recurrence is stable upward."""
    ratios = [hankel2e(shift + 1, z) / hankel2e(shift, z)]
    for n in range(1, count):
        ratios.append(2 * (n + shift) / z - 1 / ratios[-1])
    return np.array(ratios)


def _regular_ratios(z: np.ndarray, count: int, shift: float) -> np.ndarray:
    """J(n + 1) / J(n), downward. Where J underflows, the recurrence forgets its seed within the spare orders."""
    top = count + 16 + count // 10
    above = jve(top + shift + 1, z)
    below = jve(top + shift, z)
    ratios = [np.divide(above, below, out=np.zeros_like(z), where=abs(above) > 1e-250)]
    for n in range(top, 0, -1):
        inverse = 2 * (n + shift) / z - ratios[-1]
        ratios.append(1 / np.where(inverse == 0, 1e-30, inverse))
    return np.array(ratios[::-1][:count])

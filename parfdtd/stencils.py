"""The weights of staggered differences and interpolation on a uniform grid.

A stencil's `reach` is the number of values that it takes on each side. Its order of accuracy is twice that.
"""

import math
from fractions import Fraction


def _midpoint_weights(reach: int) -> dict[int, Fraction]:
    """Lagrange's weights, by the distance from the midpoint in half cells."""
    distances = range(1, 2 * reach, 2)
    return {
        own: Fraction(1, 2) * math.prod(Fraction(other**2, other**2 - own**2) for other in distances if other != own)
        for own in distances
    }


def interpolation_weights(reach: int) -> tuple[float, ...]:
    """The w_m for m from 1 to `reach`, such that f[n] is the sum of w_m (f[n + m - 1/2] + f[n - m + 1/2])."""
    return tuple(map(float, _midpoint_weights(reach).values()))


def difference_weights(reach: int) -> tuple[float, ...]:
    """Taylor's c_m for m from 1 to `reach`: the difference at n is the sum of c_m (f[n + m - 1/2] - f[n - m + 1/2])."""
    return tuple(float(2 * weight / distance) for distance, weight in _midpoint_weights(reach).items())


Stencil = list[tuple[int, float]]  # the shifts of some values' indices along their own axis, with their weights


def site_stencil(reach: int, half: int) -> Stencil:
    """From the values of E or of H to the site between them: a node for E, and a cell's centre for H."""
    weights = interpolation_weights(min(reach, 2))
    return list(zip(range(half - len(weights), half + len(weights)), (*weights[::-1], *weights), strict=True))


def ripple_stencil(reach: int, half: int) -> Stencil:
    """What `site_stencil` leaves out: the squares of their two responses add up to 1 at a reach of 1.

    There it is centred on a site. Otherwise it is centred on a value, and the sum is 1 - sin(k h / 2)**6 / 4.
    """
    if reach == 1:
        return [(half - 1, -0.5), (half, 0.5)]
    return [(shift, weight * 3**0.5 / 8) for shift, weight in ((-1, 1), (0, -2), (1, 1))]

"""The observed order and the error of one quantity, from its values on three cell sizes.

If u(s) = u + C s^p on cells s times the model's own, the ratio of the two differences gives p, and then one difference
gives the error (Richardson, "The approximate arithmetical solution by finite differences of physical problems"; for
unequal ratios, Roache, "Verification and Validation in Computational Science and Engineering").
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

Verdict = Literal["converging", "irregular", "too coarse", "not converging", "at rounding", "not compared"]

# A phase error of a radian makes a difference of 0.96, and none makes more than 2. Up to this it grows in proportion.
SATURATED = 0.7
_LOWEST_ORDER = 0.5  # the field at a conductor's edge converges at about 1, and nothing sound is much slower
_LEEWAY = 1.0  # by which a sound order may exceed the scheme's
# Where a surface falls within its cells changes from grid to grid, which scatters results by up to about this much.
_SCATTER = 0.02
_ORDERS = (-20.0, 40.0)  # between which the observed one is sought
_ASSUMED_ORDER = 2  # where none can be observed: interfaces seldom allow less, or wide differences much more


class Extrapolation(NamedTuple):
    verdict: Verdict
    order: float | None  # as observed
    errors: tuple[float, ...]  # of each run, relative, in L2 norm


def observed_order(scales: Sequence[float], ratio: float) -> float:
    """The p at which the coarser difference is `ratio` times the finer. The three `scales` fall."""
    from scipy.optimize import brentq

    coarse, middle, fine = np.log(scales)

    def miss(order: float) -> float:
        order = order or 1e-12
        return math.log(-math.expm1(order * (coarse - middle)) / math.expm1(order * (fine - middle)) / ratio)

    lowest, highest = _ORDERS
    if miss(lowest) >= 0:
        return lowest
    return highest if miss(highest) <= 0 else float(brentq(miss, lowest, highest))


def trusted_order(observed: float, highest: int) -> float:
    """Below 1, a little scatter in the order would change the estimate many times over."""
    return min(max(observed, 1), highest)


def extrapolate(scales: Sequence[float], values: Sequence[np.ndarray], highest: int, noise: float) -> Extrapolation:
    """`values` are the same samples on each of the three falling `scales`.

    No more than the scheme's `highest` order is trusted. A difference whose norm is at most `noise` is rounding.
    """
    coarse, middle, fine = values
    size = float(np.linalg.norm(fine) or np.linalg.norm(middle) or np.linalg.norm(coarse) or 1)
    to_finest = [float(np.linalg.norm(own - fine)) / size for own in (coarse, middle)]
    coarser = float(np.linalg.norm(coarse - middle)) / size
    finer = to_finest[1]
    distances = (*to_finest, finer)  # all that can be said where there is no order

    def errors(order: float) -> tuple[float, ...]:
        """Each from its own distance to the finest run, which holds even where the order is not steady."""
        left = [(scales[2] / scale) ** order for scale in scales[:2]]
        own = [distance / (1 - share) for distance, share in zip(to_finest, left, strict=True)]
        return *own, own[1] * left[1]

    if finer <= noise / size:
        return Extrapolation("at rounding", None, distances)
    if finer > SATURATED:
        return Extrapolation("too coarse", None, distances)
    if to_finest[0] > SATURATED:
        return Extrapolation("too coarse", None, (to_finest[0], *errors(_ASSUMED_ORDER)[1:]))

    order = None
    if np.vdot(coarse - middle, middle - fine).real > 0:  # else the two differences point opposite ways
        order = observed_order(scales, coarser / finer)
    if order is not None and _LOWEST_ORDER <= order <= highest + _LEEWAY:
        return Extrapolation("converging", order, errors(trusted_order(order, highest)))
    shrinking = finer < coarser if order is None else order >= _LOWEST_ORDER
    if not shrinking and finer > _SCATTER:
        return Extrapolation("not converging", order, distances)
    if order is not None and 0 <= order < _LOWEST_ORDER:
        return Extrapolation("irregular", order, errors(1))
    # Two runs may agree by chance, so the third has its say too.
    largest = max(to_finest[0], coarser)
    implied = [largest * (scale / scales[0]) ** highest for scale in scales]
    return Extrapolation("irregular", order, tuple(map(max, distances, implied)))

"""Where a search begins."""

import numpy as np


def even_shares(count: int, dimensions: int) -> np.ndarray:
    """Points spread evenly over the unit cube, as (point, axis), from its middle on.

    They are the multiples of the generalized golden ratio's inverse powers, less their whole parts.
    """
    ratio = max(np.roots([1, *[0] * (dimensions - 1), -1, -1]).real)
    return (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimensions + 1))) % 1

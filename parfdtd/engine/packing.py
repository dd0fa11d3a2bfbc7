"""Arrays of unlike lengths as one argument of a kernel."""

from collections.abc import Sequence

import numpy as np


def packed(ends: Sequence[np.ndarray]) -> np.ndarray:
    """(rows, n) arrays for each axis as one (axis, rows, n), for a kernel."""
    result = np.zeros((3, len(ends[0]), max(end.shape[1] for end in ends)), ends[0].dtype)
    for axis, end in enumerate(ends):
        result[axis, :, : end.shape[1]] = end
    return result

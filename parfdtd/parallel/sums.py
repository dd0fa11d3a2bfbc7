"""Sums across ranks whose bits do not depend on which rank holds which term.

Terms are rounded to multiples of a power of two that all ranks agree on, and added as integers, which is exact in any
order (Demmel and Nguyen, "Parallel reproducible summation", 2015).
"""

import numpy as np

from parfdtd.parallel.world import World

_BITS = 31  # of each of a term's two parts, so that 2**31 terms cannot overflow 64 bits


def reproducible_sum(world: World, terms: np.ndarray) -> np.ndarray | None:
    """From (sum, this rank's terms), each sum on rank 0. Every rank must call.

    Each term is kept to 2**-62 of its sum's largest. A sum with a term that is not finite is NaN.
    """
    sizes = np.nan_to_num(abs(terms).max(axis=1, initial=0), nan=np.inf, posinf=np.inf)
    largest = world.maximum(sizes)
    finite = np.isfinite(largest)
    exponents = np.frexp(np.where(finite, largest, 0))[1] - _BITS
    scaled = np.ldexp(np.where(finite[:, None], terms, 0), -exponents[:, None])
    high = np.rint(scaled)
    low = np.rint(np.ldexp(scaled - high, _BITS))
    totals = world.sum(np.array([part.astype(np.int64).sum(axis=1) for part in (high, low)]))
    if totals is None:
        return None
    return np.where(finite, np.ldexp(totals[0] + np.ldexp(totals[1], -_BITS), exponents), np.nan)

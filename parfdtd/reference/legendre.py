"""Legendre polynomials on a side of a rectangle, and their integrals against a kernel that depends on distance."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss, legint, legvander
from scipy import sparse

GRADING = 4  # the ratio of neighbouring panels, which shrink toward the kernel's singularity
NEAREST = 1e-7  # the smallest panel, over the shorter side


class Side:
    """`count` polynomials on (−length/2, length/2), followed by a delta function at each end.

    `values`, `slopes` and `jumps` each turn the amplitudes of `count` integrated Legendre polynomials into amplitudes
    of those: for the function, for its derivative inside, and for its derivative at the ends, where it drops to 0.
    """

    def __init__(self, length: float, count: int) -> None:
        self.half = length / 2
        self.count = count
        self._nodes, self._weights = leggauss(count)
        self.values, self.slopes, self.jumps = np.zeros((3, count + 2, count))
        self.values[0, 0] = 1
        self.values[:count, 1:] = legint(np.eye(count - 1), lbnd=-1).round(15)
        self.slopes[: count - 1, 1:] = np.eye(count - 1) / self.half
        self.jumps[count, 0] = 1
        self.jumps[count + 1, :2] = (-1, -2)
        self.norms = np.append(length / (2 * np.arange(count) + 1), [0, 0])

    def transform(self, wavenumbers: np.ndarray) -> np.ndarray:
        """The integral of exp(j wavenumber x) times each polynomial, padded with 0 for the ends."""
        nodes, weights = leggauss(self.count + 20)
        polynomials = np.pad(legvander(nodes, self.count - 1), [(0, 0), (0, 2)])
        return self.half * weights * np.exp(1j * self.half * np.outer(wavenumbers, nodes)) @ polynomials

    def correlations(self, nearest: float) -> tuple[np.ndarray, np.ndarray]:
        """Distances d, and weights (d, a, b) whose sum with g(d) is the integral of a(x) g(|x − x'|) b(x')."""
        n, half = self.count, self.half
        panels = int(np.log(2 * half / nearest) / np.log(GRADING)) + 1
        rule: list[tuple[float, float]] = []
        for low, high in pairwise([0, *2 / float(GRADING) ** np.arange(panels, -1, -1)]):
            nodes, weights = leggauss(8 + int(n * (np.arccos(1 - high) - np.arccos(1 - low)) / 2))
            rule += zip(low + (high - low) * (nodes + 1) / 2, (high - low) * weights / 2, strict=True)
        result = np.zeros((len(rule) + 2, n + 2, n + 2))
        for block, (shift, weight) in zip(result, rule, strict=False):
            overlap = 1 - shift / 2
            ahead = legvander(np.append(overlap * self._nodes + shift / 2, shift - 1), n - 1)
            behind = ahead[::-1] * (-1) ** np.arange(n)  # by parity; the first row is at 1 − shift
            block[:n, :n] = half**2 * overlap * (ahead[:-1].T * self._weights) @ behind[1:]
            block[:n, n] = half * ahead[-1]
            block[n + 1, :n] = half * behind[0]
            block[:] = weight * (block + block.T)
        result[-2, n:, n:] = np.eye(2)
        result[-1, n:, n:] = 1 - np.eye(2)
        return half * np.array([*(shift for shift, _ in rule), 0, 2]), result


def products(x: np.ndarray, y: np.ndarray) -> sparse.csr_array:
    """One of a Side's maps along each axis, as a map on the rectangle."""
    return sparse.csr_array(sparse.kron(sparse.csr_array(x), sparse.csr_array(y), format="csr"))


def interactions(x: Side, y: Side, kernel: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The kernel's integral between every two products of the sides' functions. A corner with itself is meaningless."""
    (u, along), (v, across) = (side.correlations(NEAREST * 2 * min(x.half, y.half)) for side in (x, y))
    samples = kernel(np.hypot(u[:, None], v))
    m, n = x.count + 2, y.count + 2
    result = np.empty((m, n, m, n), complex)
    for part, values in (result.real, samples.real), (result.imag, samples.imag):
        chain = along.reshape(len(u), -1).T, values.copy(), across.reshape(len(v), -1)
        part[:] = np.linalg.multi_dot(chain).reshape(m, m, n, n).swapaxes(1, 2)
    return result.reshape(m * n, m * n)

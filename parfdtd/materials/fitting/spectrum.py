"""A permittivity or a permeability to be fitted, and the measure of a fit's error."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_LEAST_LOSS = 1e-4  # a smaller loss tangent is judged as if it were this
_WINDOW = 31
SCATTER = 5  # standard deviations that noise may reach
MEDIAN_DEVIATION = 0.6745  # the median size of normal noise, in standard deviations


def parts(value: np.ndarray) -> np.ndarray:
    """Real and imaginary, on a new first axis."""
    return np.stack([value.real, value.imag])


@dataclass(frozen=True, eq=False)
class Spectrum:
    frequency: np.ndarray  # rising
    permittivity: np.ndarray
    noise: np.ndarray  # standard deviations, as (part, frequency)
    band: tuple[float, float]

    @classmethod
    def exact(cls, frequency: np.ndarray, permittivity: np.ndarray) -> Self:
        return cls(frequency, permittivity, np.zeros((2, len(frequency))), (float(frequency[0]), float(frequency[-1])))

    @property
    def scale(self) -> np.ndarray:
        """What errors are relative to: |ε| for the real part, and the loss for the imaginary part."""
        size = np.maximum(abs(self.permittivity), _LEAST_LOSS)
        return np.stack([size, np.maximum(-self.permittivity.imag, _LEAST_LOSS * size)])

    def allowance(self, tolerance: float, deviations: float) -> np.ndarray:
        return tolerance * self.scale + deviations * self.noise

    def errors(self, fitted: np.ndarray) -> tuple[float, float]:
        """The largest in ε, and in its loss."""
        difference, (size, loss) = fitted - self.permittivity, self.scale
        return float((abs(difference) / size).max()), float((abs(difference.imag) / loss).max())

    def rms_errors(self, fitted: np.ndarray) -> tuple[float, float]:
        difference, (size, loss) = fitted - self.permittivity, np.linalg.norm(self.scale, axis=1)
        return float(np.linalg.norm(difference) / size), float(np.linalg.norm(difference.imag) / loss)

    def excess(self, fitted: np.ndarray, tolerance: float, deviations: float = SCATTER) -> np.ndarray:
        """The errors in ε and in its loss, over what is allowed."""
        difference, allowed = fitted - self.permittivity, self.allowance(tolerance, deviations)
        whole = tolerance * self.scale[0] + deviations * np.hypot(*self.noise)
        return np.stack([abs(difference) / whole, abs(difference.imag) / allowed[1]])

    def misfit(self, fitted: np.ndarray, tolerance: float) -> float:
        """At most 1 if the tolerance is met. Noise excuses much at one point, but little on average."""
        mean = np.sqrt((self.excess(fitted, tolerance, 1.4) ** 2).mean(axis=1))
        return float(max(self.excess(fitted, tolerance).max(), mean.max()))


def estimate_noise(frequency: np.ndarray, permittivity: np.ndarray) -> np.ndarray:
    """From each point's distance to the cubic through its neighbours. A short table is taken to have none."""
    if len(frequency) < _WINDOW:
        return np.zeros((2, len(frequency)))
    x = sliding_window_view(np.log(frequency), 5)
    gaps = (x[:, :, None] - x[:, None, :]) / (x[:, 4] - x[:, 0])[:, None, None]
    weights = 1 / (gaps + np.eye(5)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    distance = abs(parts((sliding_window_view(permittivity, 5) * weights).sum(axis=1)))
    padded = np.pad(distance, ((0, 0), (_WINDOW // 2 + 2,) * 2), mode="reflect")
    return np.median(sliding_window_view(padded, _WINDOW, axis=1), axis=2) / MEDIAN_DEVIATION

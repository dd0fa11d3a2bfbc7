"""What every source's function of time provides."""

import math

import numpy as np

from parfdtd.schema.base import Frozen
from parfdtd.schema.units import Instant

_RICH = 0.1
_FAINT = 0.01
_SWITCHING = 1.5  # turning a carrier on spreads it by about this factor to either side
_DEEP = 1e-3  # of its top frequency: how far down a pulse with a static part is followed, and a step as far again


class Waveform(Frozen):
    delay: Instant = 0.0

    def __call__(self, time: np.ndarray) -> np.ndarray:
        """Its values at an array of times in seconds. `delay` is subtracted from them first."""
        return self._value(np.asarray(time, float) - self.delay)

    @property
    def start(self) -> float:
        """When it begins, in seconds."""
        return self.delay + self._span()[0]

    @property
    def end(self) -> float:
        """When it has died away, in seconds; infinite if it never does."""
        return self.delay + self._span()[1]

    @property
    def top_frequency(self) -> float:
        """The highest that the grid must carry. For a smooth pulse, where its spectrum is down to a hundredth."""
        raise NotImplementedError

    @property
    def band_limit(self) -> float:
        """Above this frequency it has under 1e-7 of its peak. Infinite if it has a kink."""
        return math.inf

    @property
    def rich_band(self) -> tuple[float, float]:
        """Where it has a good part of its peak. A pulse that is rich down to zero starts at a tenth of its top."""
        low, high = self._band_above(_RICH)
        return low or high / 10, high

    @property
    def full_band(self) -> tuple[float, float]:
        """Where a material must be right for its response to be: down to a hundredth of the spectrum's peak."""
        low, high = self._band_above(_FAINT)
        if not low:
            duration = self.end - self.start
            low = self.top_frequency * _DEEP
            low = min(low, 1 / duration) if math.isfinite(duration) else low * _DEEP
        centre = math.sqrt(low * high)
        return min(low, centre / _SWITCHING), max(high, centre * _SWITCHING)

    def _band_above(self, level: float) -> tuple[float, float]:
        """It starts at zero if the spectrum never falls to that level below its peak."""
        top = self.top_frequency
        carrier = getattr(self, "frequency", None) or top
        # The second range finds a band too narrow for the first.
        frequency = np.append(top * np.geomspace(1e-4, 10, 4001), carrier + (top - carrier) * np.linspace(-1, 1, 401))
        frequency = np.unique(frequency[frequency >= 1e-4 * top])
        rich = frequency[self.richness(frequency) > level]
        return 0.0 if rich[0] == frequency[0] else float(rich[0]), float(rich[-1])

    def richness(self, frequency: np.ndarray) -> np.ndarray:
        """Its spectrum over that spectrum's peak. For a waveform that rises and stays, those of its slope."""
        raise NotImplementedError

    def _value(self, t: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _span(self) -> tuple[float, float]:
        return 0.0, math.inf

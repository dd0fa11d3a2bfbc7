"""Sources' functions of time. Each is zero, to within 1e-7 of its peak, before its `start`."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from parfdtd.model.waveforms.base import Waveform
from parfdtd.model.waveforms.samples import Samples
from parfdtd.schema.base import refuse
from parfdtd.schema.units import Duration, Frequency


class Gaussian(Waveform):
    """exp(-t² / 2 `width`²), times sin(2πft) if it has a `frequency`. They are in seconds and hertz."""

    type: Literal["gaussian"] = "gaussian"
    width: Duration
    frequency: Frequency | None = None

    @property
    def top_frequency(self) -> float:
        return (self.frequency or 0) + math.sqrt(2 * math.log(100)) / (2 * math.pi * self.width)

    @property
    def band_limit(self) -> float:
        return (self.frequency or 0) + 1 / self.width

    def richness(self, frequency: np.ndarray) -> np.ndarray:
        def spectrum(f: np.ndarray) -> np.ndarray:
            above, below = (np.exp(-2 * (np.pi * self.width * (f + s * (self.frequency or 0))) ** 2) for s in (-1, 1))
            return above - below if self.frequency else above

        peak = spectrum((self.frequency or 0) + np.linspace(0, 0.2, 50) / self.width).max()
        return spectrum(frequency) / max(peak, 1e-300)

    def envelope(self, t: np.ndarray) -> np.ndarray:
        """At times in seconds after its `delay`."""
        return np.exp(-0.5 * (t / self.width) ** 2)

    def _value(self, t: np.ndarray) -> np.ndarray:
        envelope = self.envelope(t)
        return envelope * np.sin(2 * np.pi * self.frequency * t) if self.frequency else envelope

    def _span(self) -> tuple[float, float]:
        return -6 * self.width, 6 * self.width


class Ricker(Waveform):
    """(1 - 2a) exp(-a), where a = (πft)². Its spectrum peaks at f = `frequency`, in hertz."""

    type: Literal["ricker"] = "ricker"
    frequency: Frequency

    @property
    def top_frequency(self) -> float:
        return 2.764 * self.frequency

    @property
    def band_limit(self) -> float:
        return 4.5 * self.frequency

    def richness(self, frequency: np.ndarray) -> np.ndarray:
        return (frequency / self.frequency) ** 2 * np.exp(1 - (frequency / self.frequency) ** 2)

    def _value(self, t: np.ndarray) -> np.ndarray:
        a = (np.pi * self.frequency * t) ** 2
        return (1 - 2 * a) * np.exp(-a)

    def _span(self) -> tuple[float, float]:
        reach = 4.5 / (math.pi * self.frequency)
        return -reach, reach


class Ramp(Waveform):
    """A straight line from 0 at t = 0 to 1 at t = `rise`, in seconds. Then it stays at 1."""

    type: Literal["ramp"] = "ramp"
    rise: Duration

    @property
    def top_frequency(self) -> float:
        return 1 / self.rise

    def richness(self, frequency: np.ndarray) -> np.ndarray:
        return abs(np.sinc(frequency * self.rise))

    def _value(self, t: np.ndarray) -> np.ndarray:
        return np.clip(t / self.rise, 0, 1)


class Emp(Waveform):
    """The double exponential exp(-`alpha` t) - exp(-`beta` t), scaled to peak at 1. The rates are per second."""

    type: Literal["emp"] = "emp"
    alpha: Frequency = 4e6
    beta: Frequency = 4.76e8

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.beta <= self.alpha:
            refuse("beta", self.beta, f"the rise must be faster than the fall; make it exceed alpha ({self.alpha:g})")
        return self

    @property
    def top_frequency(self) -> float:
        return self.beta / 2

    def richness(self, frequency: np.ndarray) -> np.ndarray:
        return abs(1 / (1 + 2j * np.pi * frequency / self.beta))

    def _value(self, t: np.ndarray) -> np.ndarray:
        def raw(t: np.ndarray | float) -> np.ndarray:
            return np.exp(-self.alpha * t) - np.exp(-self.beta * t)

        return raw(np.maximum(t, 0)) / raw(math.log(self.beta / self.alpha) / (self.beta - self.alpha))

    def _span(self) -> tuple[float, float]:
        return 0.0, 17 / self.alpha


class Sine(Waveform):
    """sin(2πft) at a `frequency` in hertz, switched on over 3.5 periods from t = 0."""

    type: Literal["sine"] = "sine"
    frequency: Frequency

    @property
    def top_frequency(self) -> float:
        return self.frequency

    def richness(self, frequency: np.ndarray) -> np.ndarray:
        return 1.0 * (abs(frequency / self.frequency - 1) < 1e-6)

    @property
    def rise(self) -> float:
        """A raised cosine over an odd number of half periods leaves no static charge behind."""
        return 3.5 / self.frequency

    def envelope(self, t: np.ndarray) -> np.ndarray:
        """At times in seconds after its `delay`."""
        return np.sin(np.pi / 2 * np.clip(t / self.rise, 0, 1)) ** 2

    def _value(self, t: np.ndarray) -> np.ndarray:
        return self.envelope(t) * np.sin(2 * np.pi * self.frequency * t)


class Photoconductive(Waveform):
    """A photoconductive antenna's pulse: the slope of its current, or if not `radiated` the current. It peaks at 1.

    A Gaussian laser pulse, `laser_width` seconds wide at half its height, makes carriers that last for `lifetime`.
    """

    type: Literal["photoconductive"] = "photoconductive"
    lifetime: Duration
    laser_width: Duration
    radiated: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 1e-3 <= self.lifetime / self.laser_width <= 1e6:
            refuse("lifetime", self.lifetime, "it must be from a thousandth to a million laser widths; check the units")
        return self

    @property
    def _sigma(self) -> float:
        return self.laser_width / math.sqrt(8 * math.log(2))

    @property
    def top_frequency(self) -> float:
        frequency = np.geomspace(1e-8, 1, 4001) * self.band_limit
        return float(frequency[self.richness(frequency) > 0.01][-1])

    @property
    def band_limit(self) -> float:
        return 1 / self._sigma

    def richness(self, frequency: np.ndarray) -> np.ndarray:
        def spectrum(f: np.ndarray) -> np.ndarray:
            carriers = np.exp(-2 * (np.pi * self._sigma * f) ** 2) / abs(1 + 2j * np.pi * f * self.lifetime)
            return carriers * f**self.radiated

        return spectrum(frequency) / spectrum(np.geomspace(1e-9, 1, 1001) * self.band_limit).max()

    def _value(self, t: np.ndarray) -> np.ndarray:
        from scipy.special import log_ndtr

        def raw(x: np.ndarray) -> np.ndarray:
            rate = self._sigma / self.lifetime
            current = np.exp(rate * (rate / 2 - x) + log_ndtr(x - rate))
            return np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi) - rate * current if self.radiated else current

        return raw(t / self._sigma) / raw(np.linspace(-2, 6, 4001)).max()

    def _span(self) -> tuple[float, float]:
        return -6 * self._sigma, 6 * self._sigma + 17 * self.lifetime


AnyWaveform = Annotated[Gaussian | Ricker | Ramp | Emp | Sine | Photoconductive | Samples, Field(discriminator="type")]

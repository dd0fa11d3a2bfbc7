"""Sources' functions of time. Each is zero, to within 1e-7 of its peak, before its `start`."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from parfdtd.model.base import Frozen, refuse
from parfdtd.model.materials import _absolute
from parfdtd.model.pulses.pulse import Pulse
from parfdtd.model.pulses.reading import FILE_KEYS, read_record
from parfdtd.model.pulses.record import ordered
from parfdtd.model.units import Duration, Frequency, Instant, Number

_RICH = 0.1


class Waveform(Frozen):
    delay: Instant = 0.0

    def __call__(self, time: np.ndarray) -> np.ndarray:
        return self._value(np.asarray(time, float) - self.delay)

    @property
    def start(self) -> float:
        return self.delay + self._span()[0]

    @property
    def end(self) -> float:
        """When it has died away; infinite if it never does."""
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
        top = self.top_frequency
        carrier = getattr(self, "frequency", None) or top
        # The second range finds a band too narrow for the first.
        frequency = np.append(top * np.geomspace(1e-4, 10, 4001), carrier + (top - carrier) * np.linspace(-1, 1, 401))
        frequency = np.unique(frequency[frequency >= 1e-4 * top])
        rich = frequency[self.richness(frequency) > _RICH]
        return rich[-1] / 10 if rich[0] == frequency[0] else rich[0], rich[-1]

    def richness(self, frequency: np.ndarray) -> np.ndarray:
        """Its spectrum over that spectrum's peak. For a waveform that rises and stays, those of its slope."""
        raise NotImplementedError

    def _value(self, t: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _span(self) -> tuple[float, float]:
        return 0.0, math.inf


class Gaussian(Waveform):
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

    def _value(self, t: np.ndarray) -> np.ndarray:
        envelope = np.exp(-0.5 * (t / self.width) ** 2)
        return envelope * np.sin(2 * np.pi * self.frequency * t) if self.frequency else envelope

    def _span(self) -> tuple[float, float]:
        return -6 * self.width, 6 * self.width


class Ricker(Waveform):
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

    def _value(self, t: np.ndarray) -> np.ndarray:
        return np.sin(np.pi / 2 * np.clip(t / self.rise, 0, 1)) ** 2 * np.sin(2 * np.pi * self.frequency * t)


class Photoconductive(Waveform):
    """A photoconductive antenna's pulse: the slope of its current, or if not `radiated` the current. It peaks at 1.

    A Gaussian laser pulse, `laser_width` wide at half its height, makes carriers that last for `lifetime`.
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


@dataclass
class _Kept:
    """Travels with a waveform, to other ranks too, but plays no part in comparing it."""

    pulse: Pulse | None = field(default=None, compare=False)


_Array = BeforeValidator(lambda value: np.asarray(value).tolist() if hasattr(value, "__array__") else value)


class Samples(Waveform):
    """A measured pulse, from a `file` or from `time` and `values`: the value recorded at t - delay, less a baseline."""

    type: Literal["samples"] = "samples"
    file: Annotated[str, BeforeValidator(_absolute)] | None = None
    measurement: Any = None
    dataset: Any = None
    column: Any = None
    time_column: Any = None
    time_unit: Any = None
    time: Annotated[tuple[Instant, ...], _Array] | None = Field(None, repr=False)
    values: Annotated[tuple[Number, ...], _Array] | None = Field(None, repr=False)
    baseline: Number | None = None
    peak_at_zero: bool = False

    _kept: _Kept = PrivateAttr(default_factory=_Kept)

    @model_validator(mode="after")
    def _read(self) -> Self:
        if self._kept.pulse is not None:
            return self
        self._exactly_one("file", "values")
        self._at_most_one("file", "time")
        keys = {key: getattr(self, key) for key in FILE_KEYS}
        if self.file is not None:
            record = read_record(self.file, keys, reference=True)
        else:
            for key, value in keys.items():
                if value is not None:
                    refuse(key, value, "it needs a file; remove it, and give time in seconds")
            if len(self.time or ()) != len(self.values or ()):
                refuse("time", self.time, f"give one for each of the {len(self.values or ())} values")
            record = ordered(np.array(self.time or ()), np.array(self.values), "time and values")
        self._kept.pulse = Pulse(record, self.baseline)
        return self

    @property
    def pulse(self) -> Pulse:
        assert self._kept.pulse
        return self._kept.pulse

    @property
    def shift(self) -> float:
        """The run's time less the record's."""
        return self.delay - self._zero

    @property
    def _zero(self) -> float:
        return self.pulse.peak_time if self.peak_at_zero else 0.0

    def below(self, frequency: float) -> Self:
        """An equal waveform, but filtered so that nothing is left above a frequency."""
        copy = self.model_copy()
        copy._kept = _Kept(Pulse(self.pulse.record, self.pulse.baseline, frequency))
        return copy

    @property
    def top_frequency(self) -> float:
        return self.pulse.band[1]

    @property
    def band_limit(self) -> float:
        return self.pulse.curve.band_limit

    def richness(self, frequency: np.ndarray) -> np.ndarray:
        return np.interp(frequency, *self.pulse.spectrum, right=0)

    def _value(self, t: np.ndarray) -> np.ndarray:
        return self.pulse.curve(t + self._zero)

    def _span(self) -> tuple[float, float]:
        start, end = self.pulse.curve.span
        return start - self._zero, end - self._zero


AnyWaveform = Annotated[Gaussian | Ricker | Ramp | Emp | Sine | Photoconductive | Samples, Field(discriminator="type")]

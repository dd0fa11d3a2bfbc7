"""The terms of a permittivity or permeability that vary with frequency. Frequencies are in hertz, not angular."""

import math
from typing import Annotated, Any

from pydantic import Field

from parfdtd.schema.base import Frozen
from parfdtd.schema.units import Duration, Frequency, NotNegative, Number, measured

Strength = Annotated[Number, NotNegative]
Damping = Annotated[float, measured("Hz"), NotNegative]


class Debye(Frozen):
    """A relaxation, which adds `delta` / (1 + jω `tau`). `tau` is in seconds."""

    delta: Strength
    tau: Duration

    def susceptibility(self, f: Any) -> Any:
        """What it adds at a frequency in hertz, or at an array of them."""
        return self.delta / (1 + 2j * math.pi * f * self.tau)


class Lorentz(Frozen):
    """A resonance at f₀ = `frequency`, which adds `delta` f₀² / (f₀² - f² + j f `damping`). Both are in hertz."""

    delta: Strength
    frequency: Frequency
    damping: Damping = 0.0

    def susceptibility(self, f: Any) -> Any:
        """What it adds at a frequency in hertz, or at an array of them."""
        return self.delta * self.frequency**2 / (self.frequency**2 - f**2 + 1j * f * self.damping)


class Drude(Frozen):
    """Free carriers, which add -`plasma_frequency`² / (f² - j f `damping`). Both are in hertz, not angular."""

    plasma_frequency: Frequency
    damping: Damping = 0.0

    def susceptibility(self, f: Any) -> Any:
        """What it adds at a frequency in hertz, or at an array of them."""
        return self.plasma_frequency**2 / (1j * f * self.damping - f**2)


class ColeCole(Frozen):
    """A spread of relaxations, which adds `delta` / (1 + (jω `tau`)^(1 - `alpha`)). `tau` is in seconds.

    It has no finite form in time, so it is fitted with Debye poles.
    """

    delta: Strength
    tau: Duration
    alpha: Annotated[Number, Field(ge=0, lt=1)]

    def susceptibility(self, f: Any) -> Any:
        """What it adds at a frequency in hertz, or at an array of them."""
        return self.delta / (1 + (2j * math.pi * f * self.tau) ** (1 - self.alpha))


Pole = Debye | Lorentz | Drude

"""The cheapest passive terms that give one complex value exactly at one frequency."""

import math
from typing import Any

from parfdtd.constants import EPS0

_SLOWEST = 100  # the largest ωτ of a Debye pole


def match(value: complex, frequency: float, magnetic: bool) -> dict[str, Any]:
    """A material's keys for its permittivity, or its permeability."""
    key, prefix = ("permeability", "magnetic_") if magnetic else ("permittivity", "")
    real, loss, omega = value.real, abs(value.imag), 2 * math.pi * frequency
    if real >= 1 and not loss:
        return {key: real}
    if real >= 1 and not magnetic:
        return {key: real, "conductivity": loss * omega * EPS0}
    if real > 1 and loss <= _SLOWEST * (real - 1):
        # The loss is flat at ωτ = 1. A slower pole is taken only to keep the high-frequency limit at 1.
        x = max(1, loss / (real - 1))
        return {key: max(1, real - loss / x), f"{prefix}debye": [{"delta": loss * (x + 1 / x), "tau": x / omega}]}
    limit = max(1, real + loss / _SLOWEST)
    drop = limit - real
    plasma = frequency * math.sqrt(drop + loss**2 / drop)
    return {key: limit, f"{prefix}drude": [{"plasma_frequency": plasma, "damping": frequency * loss / drop}]}

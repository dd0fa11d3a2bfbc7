"""A material's permittivity or permeability in discrete time, by the trapezoidal rule, which keeps it passive."""

import math
from typing import NamedTuple

from parfdtd.constants import EPS0
from parfdtd.model import Debye, Lorentz, Material


class Response(NamedTuple):
    """The terms of `engine.relaxation`, before they are divided by `instant`."""

    fast: float  # the relative permittivity or permeability at the highest frequencies, which sets stability
    instant: float  # the relative permittivity or permeability that a change within one step meets
    loss: float = 0.0
    first_order: tuple[tuple[float, float], ...] = ()  # rate, weight
    second_order: tuple[tuple[float, float, float, float], ...] = ()  # spring, drag, weight, lagging weight

    @property
    def relaxes(self) -> bool:
        return bool(self.loss or self.first_order or self.second_order)

    @property
    def slow(self) -> bool:
        """Whether single precision would round away its loss in a step, or a section's progress."""
        drop = (self.loss + sum(weight for _, weight in self.first_order)) / self.instant
        return 0 < drop < 4e-6 or any(rate < 1e-4 for rate, _ in self.first_order)

    @property
    def states(self) -> int:
        return (1 + self.slow) * len(self.first_order) + 2 * len(self.second_order) + self.slow


def response(material: Material | None, magnetic: bool, step: float) -> Response:
    """A perfect conductor answers as vacuum does: `conductors` closes its cells."""
    if material is None:
        return Response(1.0, 1.0)
    loss = 0.0 if magnetic else material.conductivity * step / EPS0
    fast = material.permeability if magnetic else material.permittivity
    instant = fast + loss / 2
    first, second = [], []
    for pole in material.poles(magnetic):
        if isinstance(pole, Debye):
            rate = step / (pole.tau + step / 2)
            share = pole.delta * rate / 2
            first.append((rate, (2 - rate) * share))
        else:
            # In radians per half step.
            damping = math.pi * step * pole.damping
            resonance = math.pi * step * pole.frequency if isinstance(pole, Lorentz) else 0.0
            drive = (
                pole.delta * resonance**2
                if isinstance(pole, Lorentz)
                else (math.pi * step * pole.plasma_frequency) ** 2
            )
            scale = 1 / (1 + damping + resonance**2)
            share, spring, drag = drive * scale, 4 * resonance**2 * scale, 2 * damping * scale
            second.append((spring, drag, (4 - spring - drag) * share, drag * share))
        instant += share
    return Response(fast, instant, loss, tuple(first), tuple(second))

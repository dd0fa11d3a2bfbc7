"""A material's auxiliary differential equations (ADE), stepped by the trapezoidal rule, which keeps it passive."""

import math
from typing import NamedTuple

from parfdtd.constants import EPS0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.time_dispersion import PASSED
from parfdtd.model import Debye, Drude, Lorentz, Material

# In single precision, a step would round away a smaller share of a field, or of a first-order section's progress.
_LEAST_DROP = 4e-6
_LEAST_RATE = 1e-4


class Response(NamedTuple):
    """The terms of `engine.ade`, before they are divided by `instant`."""

    fast: float  # the relative permittivity or permeability at the highest frequencies, which sets stability
    instant: float  # the relative permittivity or permeability that a change within one step meets
    loss: float = 0.0
    first_order: tuple[tuple[float, float], ...] = ()  # rate, weight
    second_order: tuple[tuple[float, float, float, float], ...] = ()  # spring, drag, weight, lagging weight
    compensated: bool = False  # whether it is so small a part of its cells as to be `slow` in them

    @property
    def relaxes(self) -> bool:
        return bool(self.loss or self.first_order or self.second_order)

    @property
    def slow(self) -> bool:
        """Whether single precision would round away its loss in a step, or a section's progress."""
        drop = self.loss + sum(weight for _, weight in self.first_order)
        is_faint = 0 < drop < _LEAST_DROP * self.instant  # which is zero for a lining that adds nothing
        return self.compensated or is_faint or any(rate < _LEAST_RATE for rate, _ in self.first_order)

    @property
    def states(self) -> int:
        return (1 + self.slow) * len(self.first_order) + 2 * len(self.second_order) + self.slow


def prewarped(material: Material, clock: Clock, tuning_frequency: float) -> Material:
    """With its rates raised, so that a warped run finds the true material at the tuning frequency.

    The trapezoidal rule sees (2 / dt) tan(w dt / 2) where the fields see (2 / dt) sin(w dt / 2). A resonance is put
    right at its own frequency.
    """
    if not clock.warped:
        return material

    def rise(frequency: float) -> float:
        half_step = math.pi * clock.step * float(clock.leapfrog_frequency(frequency))
        return 1 / math.cos(min(half_step, PASSED / 2))

    def raised(pole: Debye | Lorentz | Drude) -> Debye | Lorentz | Drude:
        if isinstance(pole, Debye):
            return pole.model_copy(update={"tau": pole.tau / rise(tuning_frequency)})
        key = "frequency" if isinstance(pole, Lorentz) else "plasma_frequency"
        in_band = isinstance(pole, Lorentz) and 2 * math.pi * clock.step * pole.frequency < clock.band
        factor = rise(getattr(pole, key) if in_band else tuning_frequency)
        return pole.model_copy(update={key: getattr(pole, key) * factor, "damping": pole.damping * factor})

    keys = [prefix + kind for prefix in ("", "magnetic_") for kind in ("debye", "lorentz", "drude")]
    poles = {key: tuple(map(raised, getattr(material, key))) for key in keys}
    return material.model_copy(update={"conductivity": material.conductivity * rise(tuning_frequency), **poles})


def response(material: Material | None, magnetic: bool, step: float) -> Response:
    """A perfect conductor answers as vacuum does: `conformal` closes its cells."""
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

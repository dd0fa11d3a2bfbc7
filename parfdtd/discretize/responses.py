"""A material's permittivity or permeability in discrete time, by the trapezoidal rule, which keeps it passive."""

from typing import NamedTuple

from parfdtd.constants import EPS0
from parfdtd.model import Material


class Response(NamedTuple):
    """The terms of `engine.relaxation`, before they are divided by `instant`."""

    instant: float  # the relative permittivity or permeability that a change within one step meets
    loss: float = 0.0
    first_order: tuple[tuple[float, float], ...] = ()  # rate, weight
    second_order: tuple[tuple[float, float, float, float], ...] = ()  # spring, drag, weight, lagging weight

    @property
    def relaxes(self) -> bool:
        return bool(self.loss or self.first_order or self.second_order)


def response(material: Material | None, magnetic: bool, step: float) -> Response:
    """A perfect conductor answers as vacuum does: `conductors` closes its cells."""
    if material is None:
        return Response(1.0)
    if magnetic:
        return Response(material.permeability)
    loss = material.conductivity * step / EPS0
    return Response(material.permittivity + loss / 2, loss)

"""What objects are made of."""

import math
from typing import Annotated, Any, Self

from pydantic import model_validator

from parfdtd.constants import EPS0
from parfdtd.model.base import Frozen, refuse
from parfdtd.model.units import NotNegative, Number, measured

PEC = "pec"


class Material(Frozen):
    permittivity: Number = 1.0
    permeability: Number = 1.0
    conductivity: Annotated[float, measured("S/m"), NotNegative] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in "permittivity", "permeability":
            if getattr(self, key) < 1:
                refuse(key, getattr(self, key), "give the relative value, which is at least 1")
        return self

    @property
    def index(self) -> float:
        """The refractive index that a wave's front sees."""
        return math.sqrt(self.permittivity * self.permeability)

    def complex_permittivity(self, frequency: Any) -> Any:
        """Relative, with conduction. The frequency may be an array, and complex."""
        return self.permittivity + self.conductivity / (2j * math.pi * frequency * EPS0)

    def complex_permeability(self, frequency: Any) -> Any:
        return self.permeability + 0j * frequency

    def complex_index(self, frequency: Any) -> Any:
        return self.complex_permittivity(frequency) ** 0.5 * self.complex_permeability(frequency) ** 0.5


VACUUM = Material()
BUILT_IN = {"vacuum": VACUUM, "air": VACUUM}

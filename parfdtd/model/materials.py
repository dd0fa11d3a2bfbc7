"""What objects are made of."""

import math
from typing import Annotated, Any, Self

from pydantic import model_validator

from parfdtd.constants import EPS0
from parfdtd.model.base import Frozen, refuse
from parfdtd.model.poles import Debye, Drude, Lorentz, Pole
from parfdtd.model.units import Listed, NotNegative, Number, Positive, measured

PEC = "pec"


class Material(Frozen):
    permittivity: Number = 1.0
    permeability: Number = 1.0
    conductivity: Annotated[float, measured("S/m"), NotNegative] = 0.0
    debye: Annotated[tuple[Debye, ...], Listed] = ()
    lorentz: Annotated[tuple[Lorentz, ...], Listed] = ()
    drude: Annotated[tuple[Drude, ...], Listed] = ()
    magnetic_debye: Annotated[tuple[Debye, ...], Listed] = ()
    magnetic_lorentz: Annotated[tuple[Lorentz, ...], Listed] = ()
    magnetic_drude: Annotated[tuple[Drude, ...], Listed] = ()
    density: Annotated[float, measured("kg/m^3"), Positive] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in "permittivity", "permeability":
            if getattr(self, key) < 1:
                refuse(
                    key,
                    getattr(self, key),
                    "give the relative value, at least 1; with poles it is the high-frequency limit",
                )
        return self

    @property
    def index(self) -> float:
        """The refractive index that a wave's front sees."""
        return math.sqrt(self.permittivity * self.permeability)

    def poles(self, magnetic: bool) -> tuple[Pole, ...]:
        if magnetic:
            return *self.magnetic_debye, *self.magnetic_lorentz, *self.magnetic_drude
        return *self.debye, *self.lorentz, *self.drude

    def complex_permittivity(self, frequency: Any) -> Any:
        """Relative, with conduction. The frequency may be an array, and complex."""
        conduction = self.conductivity / (2j * math.pi * frequency * EPS0)
        return self.permittivity + conduction + sum(pole.susceptibility(frequency) for pole in self.poles(False))

    def complex_permeability(self, frequency: Any) -> Any:
        return self.permeability + 0j * frequency + sum(pole.susceptibility(frequency) for pole in self.poles(True))

    def complex_index(self, frequency: Any) -> Any:
        return self.complex_permittivity(frequency) ** 0.5 * self.complex_permeability(frequency) ** 0.5


VACUUM = Material()
BUILT_IN = {"vacuum": VACUUM, "air": VACUUM}

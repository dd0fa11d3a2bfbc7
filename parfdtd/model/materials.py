"""What objects are made of."""

import math
import os
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from parfdtd.constants import EPS0
from parfdtd.errors import InputError
from parfdtd.materials.fitting.forms import check_form, resolve
from parfdtd.materials.fitting.quality import FitQuality
from parfdtd.materials.library import LIBRARY
from parfdtd.materials.poles import ColeCole, Debye, Drude, Lorentz, Pole
from parfdtd.materials.soils import Soil
from parfdtd.materials.tissues import TISSUES
from parfdtd.model.rotation import MOST_TURNS, Rotation
from parfdtd.readers.files import File
from parfdtd.schema.base import Frozen, FrozenDict, Kept, refuse, suggest
from parfdtd.schema.relative import Relative
from parfdtd.schema.units import Frequency, Listed, NotNegative, Number, Positive, measured

PEC = "pec"


def _rising(band: tuple[float, ...]) -> tuple[float, ...]:
    if len(band) != 2 or band[0] >= band[1]:
        raise ValueError('give the lowest frequency and then a higher one, like ["1 GHz", "10 GHz"]')
    return band


class Material(Frozen):
    """What an object is made of. Phasors use exp(+jωt), so loss is a negative imaginary part.

    `permittivity` and `permeability` are relative, and with poles they are the high-frequency limits. `conductivity` is
    in S/m, `density` in kg/m³, and `band`, where it is valid, in hertz. In place of poles it may have complex values or
    a `loss_tangent` at one `frequency`, `cole_cole` terms, a measured `table`, a `soil`, or a `library` entry: these
    are fitted with passive poles, and `fit.material` is the outcome.

    An anisotropic one only names three `principal` materials of its model, for x, y and z, and may `rotate` those axes.
    """

    permittivity: Relative = 1.0
    permeability: Relative = 1.0
    conductivity: Annotated[float, measured("S/m"), NotNegative] = 0.0
    debye: Annotated[tuple[Debye, ...], Listed] = ()
    lorentz: Annotated[tuple[Lorentz, ...], Listed] = ()
    drude: Annotated[tuple[Drude, ...], Listed] = ()
    magnetic_debye: Annotated[tuple[Debye, ...], Listed] = ()
    magnetic_lorentz: Annotated[tuple[Lorentz, ...], Listed] = ()
    magnetic_drude: Annotated[tuple[Drude, ...], Listed] = ()
    density: Annotated[float, measured("kg/m^3"), Positive] | None = None
    band: Annotated[tuple[Frequency, ...], Listed, AfterValidator(_rising)] | None = None
    source: str | None = None

    frequency: Frequency | None = None
    loss_tangent: Annotated[Number, NotNegative] | None = None
    cole_cole: Annotated[tuple[ColeCole, ...], Listed] = ()
    table: File | None = None
    columns: Annotated[tuple[str, ...], Listed] | None = None
    where: Annotated[dict[str, str | float], AfterValidator(FrozenDict)] | None = None
    tolerance: Annotated[Number, Field(ge=1e-5, lt=1)] | None = None
    library: str | None = None
    soil: Soil | None = None

    principal: Annotated[tuple[str, ...], Listed] | None = None
    rotate: Annotated[tuple[Rotation, ...], Listed, Field(max_length=MOST_TURNS)] = ()

    _kept: Kept = PrivateAttr(default_factory=Kept)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.principal is not None or self.rotate:
            self._check_axes()
            return self
        if self.library is not None and self.library not in LIBRARY:
            refuse("library", self.library, f"there is no such entry; {suggest(self.library, LIBRARY)}")
        if check_form(self.given) and self._kept.value is None and not self.takes_band:
            self._kept.value = _fitted(self.given)
        return self

    def _check_axes(self) -> None:
        if self.principal is None:
            refuse("rotate[0].angle", self.rotate[0].angle, "it has no axes to turn; add principal, or remove rotate")
        if len(self.principal) != 3:
            remedy = 'name three materials, for x, y and z, like ["along", "across", "across"]'
            refuse("principal", self.principal, remedy)
        for key, value in self.given.items():
            if key not in ("principal", "rotate", "source"):
                refuse(key, value, "it does not go with principal; give it to the materials that those name")
        for number, turn in enumerate(self.rotate):
            if turn.pivot is not None:
                refuse(f"rotate[{number}].pivot", turn.pivot, "a material has directions and no place; remove it")

    @property
    def takes_band(self) -> bool:
        """Whether it is a tissue that a model fits over its sources' band. On its own, it is fitted over all of its."""
        return self.library in TISSUES and self.band is None

    def fit_over(self, band: tuple[float, float] | None) -> "Fit":
        """Of a material that `takes_band`."""
        return _fitted_tissue(FrozenDict(self.given | ({"band": band} if band else {})))

    @property
    def given(self) -> dict[str, Any]:
        """The keys that differ from their defaults."""
        return {key: value for key, value in self if value != type(self).model_fields[key].default}

    @property
    def fit(self) -> "Fit":
        """The same in real constants and poles, and how well those match what was given."""
        if self.principal:
            names = ", ".join(map(repr, dict.fromkeys(self.principal)))
            raise InputError(f"an anisotropic material has no single permittivity; ask for one of its own: {names}")
        if self._kept.value is None and self.takes_band:
            self._kept.value = self.fit_over(None)
        return self._kept.value or Fit(material=self)

    @property
    def index(self) -> float:
        """The refractive index that a wave's front sees."""
        plain = self.fit.material
        return math.sqrt(plain.permittivity * plain.permeability)

    @property
    def design_index(self) -> float:
        """The refractive index at the centre of its band, or with no band, that of a wave's front."""
        band = self.fit.material.band
        return float(np.real(self.complex_index(math.sqrt(band[0] * band[1])))) if band else self.index

    def poles(self, magnetic: bool) -> tuple[Pole, ...]:
        """Those of its permeability if `magnetic`, and else those of its permittivity."""
        plain = self.fit.material
        if magnetic:
            return *plain.magnetic_debye, *plain.magnetic_lorentz, *plain.magnetic_drude
        return *plain.debye, *plain.lorentz, *plain.drude

    def complex_permittivity(self, frequency: Any) -> Any:
        """Relative, with conduction, at a frequency in hertz. That may be an array, and complex."""
        plain = self.fit.material
        conduction = plain.conductivity / (2j * math.pi * frequency * EPS0)
        return plain.permittivity + conduction + sum(pole.susceptibility(frequency) for pole in self.poles(False))

    def complex_permeability(self, frequency: Any) -> Any:
        """Relative, at a frequency in hertz or at an array of them."""
        limit = self.fit.material.permeability
        return limit + 0j * frequency + sum(pole.susceptibility(frequency) for pole in self.poles(True))

    def complex_index(self, frequency: Any) -> Any:
        """n - jk, at a frequency in hertz or at an array of them."""
        return self.complex_permittivity(frequency) ** 0.5 * self.complex_permeability(frequency) ** 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(FitQuality):
    """A material in real constants and poles, and how well those match what was given."""

    material: Material


def _fitted(given: dict[str, Any]) -> Fit:
    keys, quality = resolve(given)
    return Fit(**vars(quality), material=Material(**keys))


_fitted_tissue = lru_cache(maxsize=1024)(_fitted)  # the cases of a sweep share their fits

VACUUM = Material()
BUILT_IN = ("vacuum", "air", *LIBRARY)


@cache
def built_in(name: str) -> Material:
    if name not in BUILT_IN:
        raise InputError(f"material {name!r} is not defined; {suggest(name, BUILT_IN)}")
    return Material(library=name) if name in LIBRARY else VACUUM


def fit(table: str | os.PathLike[str] | None = None, **keys: Any) -> Fit:
    """Turn a table file, or any other keys of a material, into passive poles."""
    return Material(**{"table": table, **keys}).fit  # type: ignore[arg-type]

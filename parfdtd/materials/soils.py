"""Moist soils, by the mixing model of Peplinski, Ulaby and Dobson, "Dielectric properties of soils in the 0.3-1.3-GHz
range" (1995).

Its loss is that of free water and a conductivity, times a power of the moisture, so it is exactly one Debye pole with
conduction. Its real part changes by under 0.4% across the band, and is matched in the middle.
"""

import math
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from parfdtd.schema.base import Frozen, refuse
from parfdtd.schema.units import Number, measured

BAND = (3e8, 1.3e9)
_MATCHED = 9e8  # Hz, where the water's real part is about midway between its values at the band's ends
_SHAPE = 0.65  # the power of the permittivities that mixes in proportion
_GRAINS = 2660.0  # their density, in kg/m³
_WATER_STATIC, _WATER_LIMIT, _WATER_TAU = 80.1, 4.9, 0.58e-10 / (2 * math.pi)  # at 20 °C

Share = Annotated[Number, Field(ge=0, le=1)]


class Soil(Frozen):
    """A soil with these shares of `sand` and `clay` by mass, and of `moisture` by volume, each from 0 to 1.

    `bulk_density` is that of the dry soil, in kg/m³.
    """

    sand: Share
    clay: Share
    moisture: Share
    bulk_density: Annotated[float, measured("kg/m^3"), Field(ge=500, lt=_GRAINS)] = 1500.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sand + self.clay > 1 + 1e-9:
            refuse("clay", self.clay, f"with sand = {self.sand:g} the shares exceed 1; lower one of them")
        if self.moisture > self.porosity:
            remedy = f"the pores hold only {self.porosity:.3g} of the volume; lower it, or bulk_density"
            refuse("moisture", self.moisture, remedy)
        return self

    @property
    def porosity(self) -> float:
        """The share of its volume between the grains."""
        return 1 - self.bulk_density / _GRAINS


def soil_keys(soil: Soil) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Those of a material, and any warnings."""
    sand, clay, moisture = soil.sand, soil.clay, soil.moisture
    real_power = 1.2748 - 0.519 * sand - 0.152 * clay
    loss_power = (1.33797 - 0.603 * sand - 0.166 * clay) / _SHAPE
    ionic = 0.0467 + 0.2204 * soil.bulk_density / 1000 - 0.4111 * sand + 0.6614 * clay
    grains = (1.01 + 0.44 * _GRAINS / 1000) ** 2 - 0.062

    relaxing = 1 / (1 + (2 * math.pi * _MATCHED * _WATER_TAU) ** 2)
    water = _WATER_LIMIT + (_WATER_STATIC - _WATER_LIMIT) * relaxing
    mixed = 1 + (1 - soil.porosity) * (grains**_SHAPE - 1) + moisture**real_power * water**_SHAPE - moisture
    delta = moisture**loss_power * (_WATER_STATIC - _WATER_LIMIT)
    limit = 1.15 * mixed ** (1 / _SHAPE) - 0.68 - delta * relaxing
    if limit < 1:
        refuse("soil.bulk_density", soil.bulk_density, "the model gives so loose a soil no passive form; raise it")
    keys = {
        "permittivity": limit,
        "conductivity": max(0.0, ionic) * soil.porosity * moisture ** (loss_power - 1),
        "debye": [{"delta": delta, "tau": _WATER_TAU}] if delta else [],
        "band": BAND,
        "source": f"Soil of {100 * sand:g}% sand and {100 * clay:g}% clay, with {100 * moisture:g}% water. Peplinski,"
        " Ulaby and Dobson, Dielectric properties of soils in the 0.3-1.3-GHz range (1995)",
    }
    too_sandy = "is so sandy that Peplinski's conductivity is negative, and is given none; add a measured conductivity"
    return keys, (too_sandy,) if ionic < 0 < moisture else ()


_TEXTURES = {"sand": (0.9, 0.05), "loam": (0.4, 0.2), "clay": (0.2, 0.55)}
_MOISTURES = {"dry": 0.05, "wet": 0.25}
SOILS = {
    f"peplinski.{state}_{texture}": soil_keys(Soil(sand=sand, clay=clay, moisture=moisture))[0]
    for texture, (sand, clay) in _TEXTURES.items()
    for state, moisture in _MOISTURES.items()
}

"""The ways in which a layer's medium is given: a refractive index, a material, or a built-in material's name."""

import numbers

import numpy as np

from parfdtd.errors import InputError
from parfdtd.model.materials import PEC, Material, built_in
from parfdtd.reference.media import Constants, penetrable
from parfdtd.schema.base import show

Medium = complex | Material | str


def constants_of(medium: Medium, frequency: np.ndarray, name: str = "index") -> Constants | None:
    """None for a perfect conductor. `name` is the argument's."""
    if isinstance(medium, str):
        return None if medium == PEC else penetrable(name, built_in(medium), frequency)
    if isinstance(medium, Material):
        return penetrable(name, medium, frequency)
    if not isinstance(medium, numbers.Complex) or not (0 < medium.real < np.inf and -np.inf < medium.imag <= 0):
        raise InputError(f"{name} = {show(medium)}: give a refractive index like 1.6 or 1.6-0.02j, or a material")
    return penetrable(name, complex(medium) ** 2, frequency)

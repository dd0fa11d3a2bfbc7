"""The ways of giving a medium, reduced to its relative permittivity and permeability."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parfdtd.errors import InputError
from parfdtd.model.materials import PEC, Material
from parfdtd.reference.arguments import numbers

Medium = complex | tuple[complex, complex] | Callable[[Any], Any] | Material | str

ROUNDING = 1e-12


@dataclass(frozen=True)
class Constants:
    """Relative, and shaped like the frequency."""

    permittivity: np.ndarray
    permeability: np.ndarray

    @property
    def lossless(self) -> bool:
        return not (self.permittivity.imag.any() or self.permeability.imag.any())

    def index(self, tangential_squared: np.ndarray | float = 0.0) -> np.ndarray:
        """The normal wavenumber over the vacuum's, of the wave that decays or else carries power forward."""
        root = np.sqrt(self.permittivity * self.permeability - tangential_squared)
        backward = np.where(root.imag == 0, self.permeability.real < 0, root.imag > 0)
        return np.where(backward, -root, root)


def evaluate(media: Sequence[Medium], frequency: np.ndarray, count: int, pec_at: int) -> list[Constants | None]:
    """The constants of `count` media. None stands for a perfect conductor, which only entry `pec_at` may be."""
    if isinstance(media, str) or not hasattr(media, "__len__") or len(media) != count:
        raise InputError(
            f"media = {media!r}: give a list of {count}, one for each radius, or each thickness and both half-spaces"
        )
    result: list[Constants | None] = []
    for i, medium in enumerate(media):
        if not isinstance(medium, str):
            result.append(penetrable(f"media[{i}]", medium, frequency))
        elif medium != PEC:
            raise InputError(f"media[{i}] = {medium!r}: give a permittivity, a pair, a function, a Material or 'pec'")
        elif i != pec_at:
            raise InputError(f"media[{i}] = 'pec': only media[{pec_at}] may be; leave out the layers that it hides")
        else:
            result.append(None)
    return result


def penetrable(name: str, medium: object, frequency: np.ndarray) -> Constants:
    f = frequency if frequency.ndim else frequency.item()
    if isinstance(medium, Material):
        medium = medium.complex_permittivity(f), medium.complex_permeability(f)
    elif callable(medium):
        medium = medium(f)
    pair = medium if isinstance(medium, tuple | list) else (medium, 1)
    if len(pair) != 2:
        raise InputError(f"{name} = {medium!r}: give a permittivity, or a (permittivity, permeability) pair")
    named = zip(("permittivity", "permeability"), pair, strict=True)
    return Constants(*(_passive(f"{name} {key}", value, frequency.shape) for key, value in named))


def _passive(name: str, given: object, shape: tuple[int, ...]) -> np.ndarray:
    value = numbers(name, given, complex)
    if value.shape not in ((), shape):
        raise InputError(f"{name} has shape {value.shape}: give one value, or one for each frequency")
    gain = value.imag > ROUNDING * abs(value)
    if gain.any():
        raise InputError(f"{name} = {value[gain][0]:g} has gain: with exp(+jωt), give loss a negative imaginary part")
    if not value.all():
        raise InputError(f"{name} = 0 has no wave solution: give a small value instead")
    return np.broadcast_to(value.real + 1j * np.minimum(value.imag, 0), shape)

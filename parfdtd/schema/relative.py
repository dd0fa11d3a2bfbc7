"""A relative permittivity or permeability as it is typed: real, or complex with exp(+jωt)."""

import numbers
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

from parfdtd.schema.units import quantity

_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_COMPLEX = re.compile(rf"(?:([+-]?{_DIGITS})(?=[+-]))?([+-]?)(?:[ij]\*?({_DIGITS})?|({_DIGITS})\*?[ij])")


def relative(value: Any) -> float | complex:
    """A float, unless it has an imaginary part."""
    if isinstance(value, str) and re.search("[ij]", value.lower()) and "inf" not in value.lower():
        text = re.sub(r"\s*([-+*ij])\s*", r"\1", re.sub("[−–]", "-", value[:200].lower())).strip(" ()")
        if not (match := _COMPLEX.fullmatch(text)):
            raise ValueError('write a complex number like "4.5 - 0.2j", or as [real, imaginary]')
        value = [match[1] or 0, match[2] + (match[3] or match[4] or "1")]
    elif isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        value = [value.real, value.imag]
    if not isinstance(value, list | tuple):
        return quantity(value)
    if len(value) != 2:
        raise ValueError("give one number, or two as [real, imaginary]")
    real, imaginary = map(quantity, value)
    if imaginary > 0:
        raise ValueError(
            "a positive imaginary part is gain, since phasors here use exp(+jωt);"
            f' for a lossy material write "{real:g} - {imaginary:g}j"'
        )
    return complex(real, imaginary) if imaginary else real


Relative = Annotated[
    Any,
    BeforeValidator(relative),
    PlainSerializer(lambda value: [value.real, value.imag] if isinstance(value, complex) else value),
]

"""Checks on the numbers that the exact solutions are given."""

import numpy as np
from numpy.typing import ArrayLike

from parfdtd.errors import InputError


def numbers(name: str, value: object, kind: type = float) -> np.ndarray:
    """A finite array of `kind`, which is float or complex."""
    try:
        array: np.ndarray = np.asarray(value).astype(kind, casting="same_kind")
        if np.isfinite(array).all():
            return array
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} = {value!r}: give finite {'real ' if kind is float else ''}numbers, without units")


def frequencies(value: ArrayLike) -> np.ndarray:
    """In Hz; real unless one of them has an imaginary part."""
    array = numbers("frequency", value, complex)
    bad = (array == 0) | (array.real < 0) | (array.imag > 0)
    if bad.any():
        raise InputError(f"frequency = {array[bad][0]:g}: give a positive frequency, or f − jσ/2π with f ≥ 0 and σ > 0")
    return array if array.imag.any() else array.real


def positions(points: ArrayLike, dimensions: int) -> np.ndarray:
    array = numbers("points", points)
    if array.ndim != 2 or array.shape[1] != dimensions:
        raise InputError(f"points has shape {array.shape}: give one row for each point, shaped (n, {dimensions})")
    return array


def check_choice(name: str, value: str, *choices: str) -> None:
    if value not in choices:
        raise InputError(f"{name} = {value!r}: use {' or '.join(map(repr, choices))}")


def positive(name: str, value: object) -> float:
    array = numbers(name, value)
    if array.ndim or array <= 0:
        raise InputError(f"{name} = {value!r}: give one positive number")
    return float(array)

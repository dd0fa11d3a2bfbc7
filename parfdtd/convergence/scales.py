"""Which two other cell sizes a model is repeated on."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from parfdtd.convergence.variants import Variant, rescaled, walled_counts, whole_cells
from parfdtd.diagnostics import Caveat
from parfdtd.errors import InputError
from parfdtd.schema.base import show
from parfdtd.schema.units import quantity


class _Ladder(NamedTuple):
    coarser: tuple[float, ...]  # in order of preference
    finer: float
    instead: tuple[float, ...]  # of a coarser one


# Halving costs 4, 8 and 16 times as much in 1D, 2D and 3D.
_LADDERS = {
    1: _Ladder((2.0, 3 / 2), 1 / 2, (1 / 4,)),
    2: _Ladder((2.0, 3 / 2), 1 / 2, (2 / 3, 1 / 3)),
    3: _Ladder((2.0, 3 / 2), 2 / 3, (4 / 5,)),
}
# To a wavelength, by order: with fewer, the leading term no longer makes most of the error.
_FEWEST_CELLS = {2: 10, 4: 6, 8: 4}
_FEWEST_ELEMENTS = {1: 16, 2: 6}
_NUDGE = 1.12  # the factor by which a scale may change, so that whole cells fit between walls
_LEAST_RATIO = 1.05  # between two cell sizes
_WIDEST = 20  # the most that cells may grow or shrink


def chosen_variants(given: Variant, scales: Sequence[float | str]) -> list[Variant]:
    """On the two cell sizes that the user asks for, as multiples of the model's own."""
    place = f"scales = {show(scales)}"
    try:
        numbers = [quantity(scale) for scale in scales]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != 2 or not all(1 / _WIDEST <= number <= _WIDEST for number in numbers):
        raise InputError(
            f"{place}: give two cell sizes as multiples of the model's own, from {1 / _WIDEST:g} to {_WIDEST},"
            " like 2 and 0.5"
        )
    variants = [_variant(given, number) for number in numbers]
    if not _distinct([given, *variants]):
        raise InputError(
            f"{place}: the three grids would be too alike to compare; choose sizes further apart, and from 1"
        )
    return variants


def default_variants(given: Variant) -> list[Variant]:
    """A finer one, and a coarser if that still resolves the model; otherwise two finer."""
    ladder = _LADDERS[given.model.dimensions]
    finer = _variant(given, ladder.finer)
    for scale in ladder.coarser:
        with suppress(InputError):
            coarser = _variant(given, scale)
            if _resolves(coarser) and not _new_plan_warnings(given, coarser) and _distinct([coarser, given, finer]):
                return [finer, coarser]
    return [finer, second_finer(given, finer)]


def second_finer(given: Variant, finer: Variant) -> Variant:
    """If it can be had, one on which nothing moves to the grid that did not before."""
    usable = []
    for scale in _LADDERS[given.model.dimensions].instead:
        other = _variant(given, scale)
        if _distinct([given, finer, other]):
            if not _new_plan_warnings(given, other):
                return other
            usable.append(other)
    if not usable:
        raise InputError(f"{given.model.place('grid')}: it has too few cells to refine by steps; choose the scales")
    return usable[0]


def new_warnings(old: Iterable[Caveat], new: Iterable[Caveat]) -> list[Caveat]:
    """Those of another kind, or about another place, than any of the `old`."""

    def cause(warning: Caveat) -> tuple[str, str]:
        return warning.kind, warning.place

    known = set(map(cause, old))
    return [warning for warning in new if cause(warning) not in known]


def _new_plan_warnings(given: Variant, other: Variant) -> list[Caveat]:
    if given.plan is None or other.plan is None:
        return []
    return new_warnings(given.plan.diagnostics.warnings, other.plan.diagnostics.warnings)


def _variant(given: Variant, scale: float) -> Variant:
    if given.plan:
        scale = _fitting_walls(scale, list(walled_counts(given.model).values()))
    try:
        return rescaled(given, scale)
    except InputError as error:
        reason = str(error).partition(": ")[2] if re.match(r"[A-Z]\w+: ", str(error)) else error
        raise InputError(f"{given.model.place('grid')}: on cells {scale:.3g} times the size, {reason}") from None


def _fitting_walls(wanted: float, counts: list[int]) -> float:
    """The scale nearby at which whole cells best fit all these lengths, which are in the given model's cells."""
    options = [wanted]
    for count in (*counts, math.gcd(*counts)) if counts else ():
        options += [count / cells for cells in (math.floor(count / wanted), math.ceil(count / wanted)) if cells]

    def misfit(scale: float) -> tuple[float, float]:
        stretch = sum(abs(math.log(count / whole_cells(count, scale) / scale)) for count in counts)
        return round(stretch, 6), abs(math.log(scale / wanted))

    return min((scale for scale in options if 1 / _NUDGE <= scale / wanted <= _NUDGE), key=misfit)


def _resolves(variant: Variant) -> bool:
    model = variant.model
    if variant.plan is None:
        return model.fem.density >= _FEWEST_ELEMENTS[model.fem.order]
    return all(found.cells_per_wavelength >= _FEWEST_CELLS[model.grid.order] for found in variant.plan.resolutions)


def _distinct(variants: Iterable[Variant]) -> bool:
    fine, middle, coarse = sorted(variant.scale for variant in variants)
    return min(middle / fine, coarse / middle) >= _LEAST_RATIO

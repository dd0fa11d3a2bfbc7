"""What a law is, and how two results are compared."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from validation.laws.drawing import Needs
from validation.laws.scene import CELL, ETA0, Inapplicable, Keys, Result

# A line that grazes a curved surface has a chord of the square root of a rounding error, so that is how well a
# coefficient is known. A run of 100 radians can make as many times more of it.
ROUNDING = 100 * math.sqrt(np.finfo(float).eps)

# What a field of 1 V/m, which every source makes, amounts to over a cell in each unit.
_NATURAL_SIZES = {
    "V/m": 1,
    "A/m": 1 / ETA0,
    "V": CELL,
    "V/m^0.5": CELL**0.5,
    "W": CELL**2 / ETA0,
    "W/m": CELL / ETA0,
    "W/m^2": 1 / ETA0,
    "W/m^3": 1 / (ETA0 * CELL),
    "W/kg": 1 / (ETA0 * CELL * 1000),
    "kg": 1000 * CELL**3,
    "kg/m": 1000 * CELL**2,
    "kg/m^2": 1000 * CELL,
    "m": CELL,
    "m^2": CELL**2,
    "1": 1,
}
FAINT = 1e-3  # of those sizes: a dataset below it, which may be nothing but rounding, is judged against it


class Breach(NamedTuple):
    """By how much a scene breaks a law. The law holds if the error is within the limit."""

    error: float
    limit: float
    where: str

    @property
    def holds(self) -> bool:
        return self.error <= self.limit


class Law(NamedTuple):
    """`measure` makes its own random choices with the generator that it is given."""

    name: str
    measure: Callable[[Keys, np.random.Generator], Breach]
    needs: Needs


LAWS: dict[str, Law] = {}


def law(**needs: Any) -> Callable[[Any], Any]:
    def register(measure: Callable[[Keys, np.random.Generator], Breach]) -> Any:
        LAWS[measure.__name__] = Law(measure.__name__, measure, Needs(**needs))
        return measure

    return register


def difference(found: np.ndarray, expected: np.ndarray) -> float:
    """The largest. It is infinite if they differ in shape, or in where they are not numbers."""
    if found.shape != expected.shape or (np.isnan(found) != np.isnan(expected)).any():
        return math.inf
    return float(np.nan_to_num(abs(found - expected)).max(initial=0))


def compare(found: Result, expected: Result, limit: float = ROUNDING) -> Breach:
    """The worst of the `expected` datasets, each over the largest that its monitor has in the same unit."""
    worst = Breach(0.0, limit, "")
    silent = True  # zeros would pass too
    for monitor, datasets in expected.items():
        data = found[monitor]
        if missing := set(datasets) - set(data.variables):
            return Breach(math.inf, limit, f"{monitor} lacks {min(missing)}")
        for name, values in datasets.items():
            unit = data[name].attrs["units"]
            alike = [np.nan_to_num(abs(datasets[key])) for key in datasets if data[key].attrs["units"] == unit]
            size = max(FAINT * _NATURAL_SIZES[unit], *(entry.max(initial=0) for entry in alike))
            worst = max(worst, Breach(difference(data[name].values, values) / size, limit, f"{name} of {monitor}"))
            silent &= not (abs(values) > limit * size).any()
    if silent and worst.holds:
        raise Inapplicable("nothing reaches the monitors")
    return worst

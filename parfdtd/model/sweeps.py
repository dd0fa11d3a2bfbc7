"""One axis of a parameter sweep, as the user gives it."""

import os
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from parfdtd.constants import AXES, FIELDS
from parfdtd.readers.files import absolute_path
from parfdtd.schema.base import Frozen, FrozenDict, Misplaced, refuse
from parfdtd.schema.units import Listed, Point, listed

_FILE_KEYS = ("file", "table")
_RESULT_NAMES = {*AXES, *FIELDS, "time", "frequency", "theta", "phi", "point", "axis", "direction", "position"}
_RESULT_NAMES |= {"signal", "rcs", "power", "sar", "E_theta", "E_phi"}

Names = Annotated[tuple[str, ...], Listed]


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return FrozenDict({key: _frozen(part) for key, part in value.items()})
    if isinstance(value, list | tuple | range | np.ndarray):
        return tuple(map(_frozen, listed(value)))
    return f"{value:~C}" if hasattr(value, "magnitude") else value.item() if isinstance(value, np.generic) else value


class Sweep(Frozen):
    """One axis of a parameter sweep, which has this `name` in the result.

    Its `values` are a list, or `{start, stop, count}`. They set a `key` of the model; or `move` the named parts `along`
    an axis, in metres; or `turn` them `about` an axis through `pivot`, in degrees. `also` gives other keys lists of
    their own, taken in step.
    """

    name: str
    values: Annotated[Any, BeforeValidator(_frozen)]
    key: Names = ()
    move: Names = ()
    along: Literal["x", "y", "z"] | None = None
    turn: Names = ()
    about: Literal["x", "y", "z"] = "z"
    pivot: Point | None = None
    also: Annotated[dict[str, Any], BeforeValidator(_frozen)] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _find_files(cls, given: Any, info: ValidationInfo) -> Any:
        """Their names start from the model file's folder, as they do anywhere else in it."""

        def found(key: Any, value: Any) -> Any:
            if isinstance(value, dict):
                return {name: found(name, part) for name, part in value.items()}
            if isinstance(value, list | tuple):
                return [found(key, part) for part in value]
            is_file = isinstance(value, str | os.PathLike) and str(key).rpartition(".")[2] in _FILE_KEYS
            return absolute_path(value, info) if is_file else value

        if not isinstance(given, dict):
            return given
        key = next(iter(listed(given.get("key", ""))), "")
        return {name: found(key, part) if name in ("values", "also") else part for name, part in given.items()}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.name.isidentifier() or self.name in _RESULT_NAMES or len(self.name) > 60:
            refuse("name", self.name, 'it names an axis of the result; use a word that no dataset has, like "scan_y"')
        if sum(map(bool, (self.key, self.move, self.turn))) != 1:
            raise ValueError("give exactly one of key, move and turn")
        if bool(self.move) != bool(self.along):
            raise Misplaced("along goes with move, and names the axis to move along; give both or neither")
        if not self.turn and (self.pivot or self.about != "z"):
            raise Misplaced("about and pivot go with turn; remove them")
        if not isinstance(self.values, tuple | dict) or not self.values:
            refuse("values", self.values, "give a list, or { start, stop, count }")
        return self

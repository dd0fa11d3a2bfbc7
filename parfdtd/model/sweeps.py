"""One model run many times. Each axis sets values, moves parts or turns them, and the cases are all combinations."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from parfdtd.constants import AXES, FIELDS
from parfdtd.errors import InputError
from parfdtd.model import motions
from parfdtd.readers.files import absolute_path
from parfdtd.schema import paths
from parfdtd.schema.base import Frozen, FrozenDict, Misplaced, refuse, show, suggest, within
from parfdtd.schema.units import Listed, Point, expand_range, listed, quantity

if TYPE_CHECKING:
    from parfdtd.model.model import Model

MOST_CASES = 100_000
_CHECKED_VALUES = 64  # of an axis, when the model is read
_FILE_KEYS = ("file", "table")
_UNITS = ("m", "s", "Hz", "deg", "S/m", "kg/m^3", "V/m", "A*m", "A", "A/m")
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
    """`values` is a list, or `{start, stop, count}`. `also` gives other keys lists of their own, taken in step."""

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


class Axis(NamedTuple):
    """A sweep's axis as the result holds it."""

    name: str
    values: list[Any]  # in SI, or else text
    units: str


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


class Cases:
    """The models of a sweep. A case is an index along each axis."""

    def __init__(self, model: "Model") -> None:
        self._sweeps, self._base = model.sweep, model.model_copy(update={"sweep": ()})
        self._given: list[Sequence[Any]] = []
        self._paths: list[paths.Path] = []
        self.axes: list[Axis] = []
        for number, sweep in enumerate(model.sweep):
            with within(f"sweep[{number}]"):
                self._add(sweep)
        self.shape = tuple(len(axis.values) for axis in self.axes)

    def __len__(self) -> int:
        return math.prod(len(axis.values) for axis in self.axes)

    def __getitem__(self, case: Sequence[int]) -> "Model":
        """Values are set first. Then parts are turned and moved, in the order of the axes."""
        return self._apply([(sweep, given, n) for sweep, given, n in zip(self._sweeps, self._given, case, strict=True)])

    def label(self, case: Sequence[int]) -> str:
        values = [axis.values[n] for axis, n in zip(self.axes, case, strict=True)]
        texts = [f"{value:.6g}" if _is_number(value) else value for value in values]
        return ", ".join(f"{axis.name} = {text}" for axis, text in zip(self.axes, texts, strict=True))

    def _apply(self, settings: Sequence[tuple[Sweep, Sequence[Any], int]]) -> "Model":
        base = self._base
        changes: dict[paths.Path, Any] = {}
        for sweep, given, n in settings:
            changes |= {paths.locate(base, key): given[n] for key in sweep.key}
            changes |= {paths.locate(base, key): values[n] for key, values in sweep.also.items()}
        lists: dict[Any, Any] = {key: getattr(base, key) for key in base.model_fields_set - {"sweep"}}
        lists = (
            paths.changed({key: getattr(base, str(key)) for key, *_ in changes} | lists, changes) if changes else lists
        )
        for sweep, given, n in settings:
            shift = given[n] * (np.array([*AXES]) == sweep.along)[: base.dimensions] if sweep.move else None
            pivot = np.array(sweep.pivot or [0.0] * base.dimensions)
            for path in self._named(sweep.move or sweep.turn):
                part = paths.value_at(lists, path)
                try:
                    about = AXES.index(sweep.about)
                    own = motions.turned(part, about, given[n], pivot) if shift is None else motions.moved(part, shift)
                except ValueError as error:
                    refuse("move" if sweep.move else "turn", part.name, str(error))
                lists = paths.changed(lists, {(*path, *rest): value for rest, value in own.items()})
        return type(base)(**lists)

    def _named(self, names: Sequence[str]) -> list[paths.Path]:
        return [
            (kind, number)
            for kind in ("objects", "sources", "monitors")
            for number, part in enumerate(getattr(self._base, kind))
            if part.name in names
        ]

    def _check_names(self, sweep: Sweep) -> None:
        model = self._base
        known = [part.name for part in (*model.objects, *model.sources, *model.monitors) if part.name]
        for name in (name for name in sweep.move + sweep.turn if name not in known):
            remedy = suggest(name, known) if known else "give it a name first"
            refuse("move" if sweep.move else "turn", name, f"no object, source or monitor has that name; {remedy}")
        for key in (*sweep.key, *sweep.also):
            try:
                if (path := paths.locate(model, key))[0] in ("sweep", "solver"):
                    raise ValueError("it cannot be swept")
            except ValueError as error:
                refuse("key" if key in sweep.key else "also", key, str(error))
            if any(path[: len(other)] == other[: len(path)] for other in self._paths):
                refuse("key" if key in sweep.key else "also", key, "it overlaps a key that is already swept; keep one")
            self._paths.append(path)
        if sweep.name in (axis.name for axis in self.axes):
            refuse("name", sweep.name, "an earlier axis has that name; choose another")
        if sweep.along and AXES.index(sweep.along) >= model.dimensions:
            refuse("along", sweep.along, "the grid has no such axis")
        if sweep.turn and (model.dimensions == 1 or (model.dimensions == 2 and sweep.about != "z")):
            refuse("about", sweep.about, "parts can turn about z in 2D, and about any axis in 3D")
        if sweep.pivot and len(sweep.pivot) != model.dimensions:
            refuse("pivot", sweep.pivot, "give one coordinate for each of the grid's axes")

    def _units(self, sweep: Sweep, value: Any) -> str | None:
        """Those of a key that takes one number, found by trying each. None for any other key."""
        if not sweep.key:
            return "m" if sweep.move else "deg"
        for unit in "", *_UNITS:
            with suppress(ValueError):
                number = quantity(value, unit)
                return unit or self._takes_units(sweep, number) or "1"
        return None

    def _takes_units(self, sweep: Sweep, number: float) -> str:
        path = paths.locate(self._base, sweep.key[0])
        depth = max(n for n in range(len(path)) if isinstance(paths.value_at(self._base, path[:n]), Frozen))
        owner, rest = paths.value_at(self._base, path[:depth]), path[depth:]
        if rest == ("amplitude",):
            return str(owner.unit(self._base.dimensions))

        def outcome(value: Any) -> Any:
            try:
                return paths.changed(owner, {rest: value})
            except InputError:
                return None

        for trial in number, paths.value_at(owner, rest):
            if _is_number(trial) and (plain := outcome(trial)) is not None:
                return next((unit for unit in _UNITS if outcome(f"{trial!r} {unit}") == plain), "")
        return ""

    def _add(self, sweep: Sweep) -> None:
        self._check_names(sweep)
        ranged = isinstance(sweep.values, dict)
        samples = [sweep.values.get("start"), sweep.values.get("stop")] if ranged else sweep.values
        units = self._units(sweep, next((value for value in samples if isinstance(value, str)), samples[0]))
        unit = "" if units in (None, "1") else str(units)
        values: list[Any]
        try:
            if units is None and not ranged:
                given, values = sweep.values, [value if isinstance(value, str) else _text(value) for value in samples]
            else:
                values = [quantity(value, unit) for value in expand_range(sweep.values, unit)]
                given = [int(value) if not unit and not value % 1 else value for value in values]
        except ValueError as error:
            refuse("values", sweep.values, str(error))
        if len(self) * len(values) > MOST_CASES:
            refuse("values", sweep.values, f"that makes {len(self) * len(values):,} cases; the limit is {MOST_CASES:,}")
        if len(set(values)) < len(values):
            refuse("values", sweep.values, "a value is given twice; remove one")
        for key, others in sweep.also.items():
            if not isinstance(others, tuple) or len(others) != len(values):
                refuse(f"also.{key}", others, f"give a list of {len(values)}, one for each of values")
        for n in np.unique(np.linspace(0, len(values) - 1, _CHECKED_VALUES).astype(int)).tolist():
            try:
                self._apply([(sweep, given, n)])
            except InputError as error:
                refuse(f"values[{n}]", given[n], f"with it, {str(error).removeprefix('Model: ')}")
        self._given.append(given)
        self.axes.append(Axis(sweep.name, values, units or "1"))


def _text(value: Any) -> str:
    return repr(value) if isinstance(value, tuple | dict) else show(value)

"""One model run many times. Each axis sets values, moves parts or turns them, and the cases are all combinations."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from parfdtd.constants import AXES
from parfdtd.errors import InputError
from parfdtd.model import motions
from parfdtd.model.base import AnyShape, ModelBase
from parfdtd.model.monitors import AnyMonitor
from parfdtd.model.sources import AnySource
from parfdtd.model.sweeps import Sweep
from parfdtd.schema import paths
from parfdtd.schema.base import Frozen, refuse, show, suggest, within
from parfdtd.schema.units import expand_range, quantity

MOST_CASES = 100_000
_CHECKED_VALUES = 64  # of an axis, when the model is read
_UNITS = ("m", "s", "Hz", "deg", "S/m", "kg/m^3", "V/m", "A*m", "A", "A/m")

AnyModel = TypeVar("AnyModel", bound=ModelBase)


class SweepAxis(NamedTuple):
    """A sweep's axis as the result holds it."""

    name: str
    values: list[Any]  # in SI, or else text
    units: str


class _Setting(NamedTuple):
    """Where a case lies along one axis."""

    sweep: Sweep
    number: int
    value: Any


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


class Cases(Generic[AnyModel]):
    """The models of a sweep. A case is an index along each axis."""

    def __init__(self, model: AnyModel) -> None:
        self._sweeps = model.sweep
        self._base = model.model_copy(update={"sweep": ()})
        self._given: list[Sequence[Any]] = []
        self._paths: list[paths.Path] = []
        self.axes: list[SweepAxis] = []
        for number, sweep in enumerate(model.sweep):
            with within(f"sweep[{number}]"):
                self._add(sweep)
        self.shape = tuple(len(axis.values) for axis in self.axes)

    def __len__(self) -> int:
        return math.prod(len(axis.values) for axis in self.axes)

    def __getitem__(self, case: Sequence[int]) -> AnyModel:
        """Values are set first. Then parts are turned and moved, in the order of the axes."""
        axes = zip(self._sweeps, self._given, case, strict=True)
        return self._apply([_Setting(sweep, n, given[n]) for sweep, given, n in axes])

    def label(self, case: Sequence[int]) -> str:
        values = [axis.values[n] for axis, n in zip(self.axes, case, strict=True)]
        texts = [f"{value:.6g}" if _is_number(value) else value for value in values]
        return ", ".join(f"{axis.name} = {text}" for axis, text in zip(self.axes, texts, strict=True))

    def _apply(self, settings: Sequence[_Setting]) -> AnyModel:
        base = self._base
        changes: dict[paths.Path, Any] = {}
        for sweep, number, value in settings:
            changes |= {paths.locate(base, key): value for key in sweep.key}
            changes |= {paths.locate(base, key): values[number] for key, values in sweep.also.items()}
        keys = (base.model_fields_set - {"sweep"}) | {str(path[0]) for path in changes}
        tables = paths.changed({key: getattr(base, key) for key in keys}, changes)
        for sweep, amount, path in self._moves(settings):
            motion = self._motion(sweep, amount, paths.value_at(tables, path))
            tables = paths.changed(tables, {(*path, *rest): new for rest, new in motion.items()})
        return type(base)(**tables)

    def _moves(self, settings: Sequence[_Setting]) -> list[tuple[Sweep, float, paths.Path]]:
        """In order. A scan's grid goes with its head, so there the head stays and all else moves the other way."""
        base = self._base
        moves = [(sweep, value, path) for sweep, _, value in settings for path in self._named(sweep.move + sweep.turn)]
        carrying = [(sweep, value) for sweep, value, path in moves if path == ("sources", 0)]
        if not base.scan or not carrying:
            return moves
        left = [
            ("objects", number)
            for number in range(len(base.objects))
            if [(sweep, value) for sweep, value, path in moves if path == ("objects", number)] != carrying
        ]
        back = [(sweep, -value, path) for sweep, value in reversed(carrying) for path in left]
        return [move for move in moves if move[2] in left] + back

    def _motion(self, sweep: Sweep, amount: float, part: AnyShape | AnySource | AnyMonitor) -> dict[paths.Path, Any]:
        """The keys of a part that change when it is moved by so many metres, or turned by so many degrees."""
        dimensions = self._base.dimensions
        try:
            if sweep.along:
                return motions.moved(part, amount * np.eye(dimensions)[AXES.index(sweep.along)])
            pivot = np.array(sweep.pivot) if sweep.pivot else np.zeros(dimensions)
            has_axes = self._base.is_anisotropic(getattr(part, "material", None) or "")
            return motions.turned(part, AXES.index(sweep.about), amount, pivot, has_axes)
        except ValueError as error:
            refuse("move" if sweep.move else "turn", part.name, str(error))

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
                given = sweep.values
                values = [value if isinstance(value, str) else _text(value) for value in samples]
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
                self._apply([_Setting(sweep, n, given[n])])
            except InputError as error:
                refuse(f"values[{n}]", given[n], f"with it, {str(error).removeprefix('Model: ')}")
        self._given.append(given)
        self.axes.append(SweepAxis(sweep.name, values, units or "1"))


def _text(value: object) -> str:
    return repr(value) if isinstance(value, tuple | dict) else show(value)

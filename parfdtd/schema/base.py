"""The frozen base of every model class, and the wording of its errors."""

import difflib
import re
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NoReturn, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from parfdtd.errors import InputError

TAG_KEYS = ("type", "shape")  # they say which class a table stands for
_MOST_PROBLEMS = 5
_MOST_CHOICES = 40
_SYNONYMS = {"epsilon": "permittivity", "eps": "permittivity", "eps_r": "permittivity", "sigma": "conductivity"}
_SYNONYMS |= {"mu": "permeability", "mu_r": "permeability", "dx": "spacing", "dt": "step", "circle": "cylinder"}
_TAG_EXAMPLES = {"objects": "box", "sources": "plane_wave", "monitors": "probe", "waveform": "gaussian"}
_REMEDIES = {
    "tuple_type": "give a list in square brackets",
    "model_type": "give a table of keys, in braces or under a heading in single brackets",
    "model_attributes_type": 'give a table of keys, like {{ type = "…", … }}',
    "dict_type": "give each entry a heading of its own, like [{place}.NAME]",
    "string_type": "give a name or text in quotes",
    "too_short": "give at least {min_length}",
    "too_long": "it has {actual_length} entries; give at most {max_length:,}",
}
_short = reprlib.Repr()
_short.maxstring = _short.maxother = 60

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
    from pydantic_core import ErrorDetails
else:
    ModelMetaclass = type(BaseModel)


class Misplaced(ValueError):
    """A validator's complaint that names its own key."""


def refuse(key: str, value: object, remedy: str) -> NoReturn:
    raise Misplaced(f"{key} = {show(value)}: {remedy}")


@contextmanager
def within(place: str) -> Iterator[None]:
    """Puts a part's place before the key of a complaint."""
    try:
        yield
    except Misplaced as error:
        raise Misplaced(f"{place}.{error}") from None


def show(value: object) -> str:
    return _short.repr(list(value) if isinstance(value, tuple) else value)


def abridged(words: Sequence[str], most: int) -> str:
    """With commas between them, and an ellipsis for any beyond the first few."""
    return ", ".join([*words[:most], "…"] if len(words) > most else words)


def suggest(word: object, choices: Iterable[str]) -> str:
    known = list(choices)
    typed = str(word)[:80].lower()
    if _SYNONYMS.get(typed) in known:
        typed = _SYNONYMS[typed]
    close = difflib.get_close_matches(typed, [choice.lower() for choice in known], n=1)
    if close and len(typed) > 1:
        return f"did you mean {next(choice for choice in known if choice.lower() == close[0])!r}?"
    return f"use one of {abridged(known, _MOST_CHOICES)}"


def _place(location: Sequence[str | int]) -> str:
    """The path of keys, without the tags that pydantic puts after an item of a union."""
    place = ""
    for before, part in zip((None, *location), location, strict=False):
        if isinstance(part, int):
            place += f"[{part}]"
        elif not (part in TAGS and (isinstance(before, int) or before == "waveform")):
            place += f".{part}"
    return place.lstrip(".")


def _quoted(text: str) -> list[str]:
    return re.findall("'(.*?)'", text)


def _problem(error: "ErrorDetails") -> str:
    place = _place(error["loc"])
    kind = error["type"]
    context = error.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, Misplaced):
        return f"{place}.{cause}".lstrip(".")
    if kind == "missing":
        return f"{place} is missing; add it"
    if kind.startswith("union_tag"):
        key = context["discriminator"].strip("'")
        if kind == "union_tag_not_found":
            example = _TAG_EXAMPLES.get(place.rpartition(".")[2].partition("[")[0], "…")
            return f'{place}.{key} is missing; add it, like {key} = "{example}"'
        return f"{place}.{key} = {show(context['tag'])}: {suggest(context['tag'], _quoted(context['expected_tags']))}"
    if kind == "literal_error":
        choices = _quoted(context["expected"])
        remedy = suggest(error["input"], choices) if choices else f"use {context['expected']}, as a plain number"
    elif kind == "tuple_type" and isinstance(error["input"], dict):
        remedy = f"it is a list, so head each entry with [[{place}]], in double brackets"
    elif kind in _REMEDIES:
        remedy = _REMEDIES[kind].format(place=place, **context)
    else:
        remedy = str(cause or error["msg"]).replace("Input should", "it must")
    if isinstance(error["input"], dict | BaseModel) and cause:
        return f"{place}: {remedy}" if place else remedy
    return f"{place} = {show(error['input'])}: {remedy}"


def explain(error: ValidationError, where: str) -> InputError:
    errors = error.errors(include_url=False)
    # A list whose items all failed is also reported as too short.
    errors = [e for e in errors if e["type"] != "too_short"] or errors
    problems = list(dict.fromkeys(_problem(e) for e in errors[:_MOST_PROBLEMS]))
    if len(errors) > _MOST_PROBLEMS:
        problems.append(f"and {len(errors) - _MOST_PROBLEMS:,} more")
    if len(problems) == 1:
        return InputError(f"{where}: {problems[0]}")
    return InputError("\n  ".join([f"{where}:", *problems]))


class _Explained(ModelMetaclass):
    def __call__(cls, *args: Any, **keys: Any) -> Any:
        try:
            return super().__call__(*args, **keys)
        except ValidationError as error:
            raise explain(error, cls.__name__) from None


TAGS: set[str] = set()


class Frozen(BaseModel, metaclass=_Explained):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **keys: Any) -> None:
        TAGS.update(own.default for name, own in cls.model_fields.items() if name in TAG_KEYS)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        known = cls.model_fields
        for key in given if isinstance(given, dict) else ():
            if key not in known:
                remedy = suggest(key, known)
                if key in ("title", "solver"):
                    remedy = "move it to the top of the file, above the first heading"
                refuse(str(key)[:60], given[key], f"there is no such key; {remedy}")
        return given

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed, checked like a new one."""
        return type(self)(**{**{key: getattr(self, key) for key in self.model_fields_set}, **changes})

    def _exactly_one(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if not given:
            raise ValueError(f"give {' or '.join(keys)}")
        self._at_most_one(*keys)

    def _at_most_one(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            refuse(given[1], getattr(self, given[1]), f"{given[0]} is given too; keep one of the two")


@dataclass
class Kept:
    """What a part has read or worked out. It travels with it, to other ranks too, but plays no part in comparing it."""

    value: Any = field(default=None, compare=False)


class FrozenDict(dict[str, Any]):
    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a model cannot be changed; make a new one with replace()")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> Any:
        return FrozenDict, (dict(self),)

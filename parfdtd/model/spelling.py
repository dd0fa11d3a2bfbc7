"""Keys and keywords in a model file may be in any letter case. Names and units may not."""

from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, get_args, get_origin

from parfdtd.model.materials import BUILT_IN, PEC
from parfdtd.schema.base import Frozen

_NAMED = ("materials", "labels", "also")  # tables whose keys the user chooses
DEEPEST = 12


def _classes(parent: type[Frozen]) -> Iterator[type[Frozen]]:
    for child in parent.__subclasses__():
        yield from (child, *_classes(child))


def _literals(annotation: Any) -> Iterator[str]:
    for part in get_args(annotation):
        yield from [part] if get_origin(annotation) is Literal and isinstance(part, str) else _literals(part)


@cache
def _keywords() -> dict[tuple[str, str], str]:
    fields = [(key, field.annotation) for kind in _classes(Frozen) for key, field in kind.model_fields.items()]
    return {(key, word.lower()): word for key, annotation in fields for word in _literals(annotation)}


def respelled(content: dict[str, Any]) -> dict[str, Any]:
    own = [
        name
        for key, table in content.items()
        if key.lower() == "materials" and isinstance(table, dict)
        for name in table
    ]
    built_in = {*BUILT_IN, PEC} - {name.lower() for name in own}

    def walk(key: str, value: Any, depth: int) -> Any:
        if depth > DEEPEST:
            raise RecursionError
        if isinstance(value, list):
            return [walk(key, item, depth + 1) for item in value]
        if isinstance(value, dict):
            named = key in _NAMED
            # Two keys that differ only in case stay as they are, and one is then refused.
            plain = not named and len({name.lower() for name in value}) == len(value)
            inner = {"labels": "material"}.get(key, "")
            return {
                (n.lower() if plain else n): walk(inner if named else n.lower(), v, depth + 1) for n, v in value.items()
            }
        if isinstance(value, str) and key in ("material", "materials", "library") and value.lower() in built_in:
            return value.lower()
        return _keywords().get((key, value.lower()), value) if isinstance(value, str) else value

    return dict(walk("", content, 0))

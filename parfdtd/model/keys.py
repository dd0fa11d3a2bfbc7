"""Values deep in a model, named by paths like `objects.plate.min[0]`."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from parfdtd.model.base import Frozen, show, suggest

Path = tuple[str | int, ...]

FILE_KEYS = ("file", "table")
_HASHED_BYTES = 2**27  # of a larger file, only the size and this much of its start


def _children(node: Any) -> dict[Any, Any]:
    if isinstance(node, Frozen):
        return {key: getattr(node, key) for key in type(node).model_fields}
    return dict(node) if isinstance(node, dict) else dict(enumerate(node)) if isinstance(node, tuple) else {}


def locate(root: Frozen, text: str) -> Path:
    """The path with each name in a list turned into its index. Raises ValueError."""
    node = root
    path: list[str | int] = []
    for word, digits in re.findall(r"([^.\[\]]+)|\[(\d{1,9})\]", text):
        children = _children(node)
        names = {item.name: n for n, item in children.items() if isinstance(n, int) and getattr(item, "name", None)}
        key = int(digits) if digits else names.get(word.strip(), word.strip())
        if key not in children:
            where = f"{join(tuple(path))} has" if path else "a model has"
            choices = names or [key for key in children if isinstance(key, str)]
            if digits or not choices:
                raise ValueError(f"{where} {len(children)} parts, counted from [0], and no {digits or word!r}")
            raise ValueError(f"{where} no {word!r}; {suggest(word, choices)}")
        node = children[key]
        path.append(key)
    if not path:
        raise ValueError('name a value, like "objects.plate.min[0]"')
    return tuple(path)


def join(path: Path) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).lstrip(".")


def value_at(node: Any, path: Path) -> Any:
    for key in path:
        node = _children(node)[key]
    return node


def changed(node: Any, changes: Mapping[Path, Any]) -> Any:
    """A copy, in which each part is checked once, with all its changes made. Parts with none are shared."""
    if () in changes:
        return changes[()]
    children = _children(node)
    new = {
        key: changed(children[key], {path[1:]: value for path, value in changes.items() if path[0] == key})
        for key in dict.fromkeys(path[0] for path in changes)
    }
    if isinstance(node, Frozen):
        return node.replace(**new)  # type: ignore[arg-type]
    return children | new if isinstance(node, dict) else tuple((children | new).values())


def _digest(name: str) -> str:
    try:
        with open(name, "rb") as file:
            return (
                f"a file of {os.path.getsize(name)} bytes, {hashlib.sha256(file.read(_HASHED_BYTES)).hexdigest()[:12]}"
            )
    except OSError:
        return name


def _leaves(node: Any, path: Path) -> Iterator[tuple[str, str]]:
    if isinstance(node, dict | list | tuple) and any(isinstance(v, dict) for v in (node, *node)):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _leaves(child, (*path, key))
    else:
        names = node if isinstance(node, tuple) else [node]
        files = all(isinstance(name, str) and os.path.isabs(name) for name in names) and path[-1] != "name"
        text = ", ".join(map(_digest, names)) if files and names else repr(node)
        yield join(path), text if len(text) < 100 else f"{show(node)} {hashlib.sha256(text.encode()).hexdigest()[:12]}"


def fingerprint(model: Frozen) -> dict[str, str]:
    """Each value that differs from its default and affects a result, as text. Files count by their content."""
    content = model.model_dump(exclude={"title"}, exclude_none=True)
    defaults = _defaults(model, ())
    return {key: text for key, text in _leaves(content, ()) if defaults.get(key) != text}


def _defaults(node: Any, path: Path) -> dict[str, str]:
    """So that a key which a later version adds changes no fingerprint."""
    found = {}
    for key, child in _children(node).items():
        if isinstance(node, Frozen) and key not in ("type", "shape"):
            found[join((*path, key))] = repr(type(node).model_fields[key].default)
        if isinstance(child, Frozen | dict) or (isinstance(child, tuple) and child and isinstance(child[0], Frozen)):
            found |= _defaults(child, (*path, key))
    return found


def differences(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    """Between two fingerprints, in words. It is empty if there are none."""
    keys = [key for key in {**old, **new} if old.get(key) != new.get(key)]
    told = [f"{key} was {old.get(key, 'not set')} and is now {new.get(key, 'not set')}" for key in keys[:5]]
    return "; ".join(told + [f"and {len(keys) - 5} more"] * (len(keys) > 5))


def digest(model: Frozen) -> str:
    return hashlib.sha256(repr(sorted(fingerprint(model).items())).encode()).hexdigest()

"""Values deep in a model, named by paths like `objects.plate.min[0]`."""

import re
from collections.abc import Mapping
from typing import Any

from parfdtd.schema.base import Frozen, suggest

Path = tuple[str | int, ...]


def children_of(node: Any) -> dict[Any, Any]:
    if isinstance(node, Frozen):
        return {key: getattr(node, key) for key in type(node).model_fields}
    return dict(node) if isinstance(node, dict) else dict(enumerate(node)) if isinstance(node, tuple) else {}


def _stands_for_its_item(node: Any, key: str) -> bool:
    """A lone table may be given in place of a list of one, and so its keys may be named without an index."""
    is_lone = isinstance(node, tuple) and len(node) == 1 and isinstance(node[0], Frozen)
    return is_lone and key in children_of(node[0]) and not hasattr(node[0], "name")


def locate(root: Frozen, text: str) -> Path:
    """The path with each name in a list turned into its index. Raises ValueError."""
    node: Any = root
    path: list[str | int] = []
    for word, digits in re.findall(r"([^.\[\]]+)|\[(\d{1,9})\]", text):
        if word and _stands_for_its_item(node, word.strip()):
            node = node[0]
            path.append(0)
        children = children_of(node)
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
        node = children_of(node)[key]
    return node


def changed(node: Any, changes: Mapping[Path, Any]) -> Any:
    """A copy, in which each part is checked once, with all its changes made. Parts with none are shared."""
    if () in changes:
        return changes[()]
    children = children_of(node)
    new = {
        key: changed(children[key], {path[1:]: value for path, value in changes.items() if path[0] == key})
        for key in dict.fromkeys(path[0] for path in changes)
    }
    if isinstance(node, Frozen):
        return node.replace(**new)  # type: ignore[arg-type]
    return children | new if isinstance(node, dict) else tuple((children | new).values())

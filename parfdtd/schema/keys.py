"""A model's keys and values as text, to tell whether two models give the same result."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from typing import Any

from parfdtd.schema.base import TAG_KEYS, Frozen, show
from parfdtd.schema.hashing import file_digest
from parfdtd.schema.paths import Path, children_of, join

_HASHED_BYTES = 2**27  # of a larger file, only the size and this much of its start
_MOST_TOLD = 5


def _digest(name: str) -> str:
    try:
        return f"a file of {os.path.getsize(name)} bytes, {file_digest(name, hashlib.sha256, _HASHED_BYTES)[:12]}"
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
    for key, child in children_of(node).items():
        if isinstance(node, Frozen) and key not in TAG_KEYS:
            found[join((*path, key))] = repr(type(node).model_fields[key].default)
        if isinstance(child, Frozen | dict) or (isinstance(child, tuple) and child and isinstance(child[0], Frozen)):
            found |= _defaults(child, (*path, key))
    return found


def differences(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    """Between two fingerprints, in words. It is empty if there are none."""
    keys = [key for key in {**old, **new} if old.get(key) != new.get(key)]
    told = [f"{key} was {old.get(key, 'not set')} and is now {new.get(key, 'not set')}" for key in keys[:_MOST_TOLD]]
    if len(keys) > _MOST_TOLD:
        told.append(f"and {len(keys) - _MOST_TOLD} more")
    return "; ".join(told)

"""The files that a model reads."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

from parfdtd.model.model import Model
from parfdtd.model.syntax import parse
from parfdtd.schema import paths


def _strings(node: dict[str, Any] | Sequence[Any], path: paths.Path = ()) -> Iterator[tuple[paths.Path, str]]:
    """With their keys, but for names and titles."""
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(child, str) and key not in ("name", "title"):
            yield (*path, key), child
        elif isinstance(child, dict | list | tuple) and child:
            yield from _strings(child, (*path, key))


def named_files(model: Model) -> Iterator[tuple[str, str]]:
    """The key and the absolute name of each, in any case of a sweep."""
    for key, text in _strings(model.model_dump(exclude_none=True)):
        if os.path.isabs(text) and os.path.isfile(text):
            yield paths.join(key), text


def files_read(model: Model) -> dict[str, str]:
    """What each is, by its name. The model's own file is among them."""
    own = {model._origin.name: "the model itself"} if model._origin.name else {}
    return own | {name: f"the file that the model reads as {key}" for key, name in named_files(model)}


def files_read_by_text(text: str, folders: list[str]) -> dict[str, str]:
    """The same for the model in a result, whose paths may start from any of these folders."""
    return {
        os.path.join(folder, os.path.expanduser(name)): f"the file that the model reads as {paths.join(key)}"
        for key, name in _strings(parse(text, "the result's model"))
        for folder in folders
    }

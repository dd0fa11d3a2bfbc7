"""A model as TOML, laid out as a person would type it."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import tomli_w

from parfdtd.schema.base import TAG_KEYS, Frozen

_WIDTH = 120
_INDENT = "    "


def given_keys(part: Frozen, always: Collection[str] = ()) -> dict[str, Any]:
    """As plain tables and lists, less what has its default value, at any depth. A `type` or `shape` comes first."""
    return _without_defaults(part, part.model_dump(exclude_none=True), always)


def _without_defaults(node: object, dumped: Any, always: Collection[str] = ()) -> Any:
    if isinstance(node, Frozen):
        tags = {key: dumped[key] for key in TAG_KEYS if key in dumped}
        keys = [key for key in dumped if key in always or not _is_default(node, key)]
        return tags | {key: _without_defaults(getattr(node, key), dumped[key]) for key in keys}
    if isinstance(node, dict):
        return {key: _without_defaults(child, dumped[key]) for key, child in zip(dumped, node.values(), strict=True)}
    if isinstance(node, tuple):
        return [_without_defaults(child, own) for child, own in zip(node, dumped, strict=True)]
    return dumped


def _is_default(part: Frozen, key: str) -> bool:
    value = getattr(part, key)
    default = type(part).model_fields[key].get_default(call_default_factory=True)
    return value == default and repr(value) == repr(default)  # a fingerprint tells -0.0 from 0.0


def toml_text(content: Mapping[str, Any]) -> str:
    """Its tables, and its lists of tables, get headings. What lies deeper is written inline."""
    sections = [[_entry(key, value) for key, value in content.items() if not _has_heading(value)]]
    for key, value in content.items():
        if _has_heading(value):
            for heading, table in _headed_tables(_key(key), value):
                sections.append([heading, *(_entry(name, child) for name, child in table.items())])
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"


def _has_heading(value: object) -> bool:
    if isinstance(value, list):
        return bool(value) and all(isinstance(item, dict) for item in value)
    return isinstance(value, dict)


def _headed_tables(key: str, value: dict[str, Any] | list[dict[str, Any]]) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(value, list):
        yield from ((f"[[{key}]]", table) for table in value)
    elif value and all(isinstance(child, dict) for child in value.values()):
        yield from ((f"[{key}.{_key(name)}]", table) for name, table in value.items())
    else:
        yield f"[{key}]", value


def _entry(key: str, value: object) -> str:
    """On one line, but for a long list, which fills as many as it needs."""
    start = f"{_key(key)} = "
    if not isinstance(value, list | tuple):
        return start + _inline(value)
    items = [_inline(item) for item in value]
    if len(line := f"{start}[{', '.join(items)}]") <= _WIDTH:
        return line
    rows: list[str] = []
    for item in items:
        if rows and len(rows[-1]) + len(f" {item},") <= _WIDTH:
            rows[-1] += f" {item},"
        else:
            rows.append(f"{_INDENT}{item},")
    return "\n".join([f"{start}[", *rows, "]"])


def _inline(value: object) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_inline(child)}" for key, child in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, float):  # there may be millions, and Python spells them as TOML does
        return repr(float(value))
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def _key(key: str) -> str:
    """In quotes if it needs them."""
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")

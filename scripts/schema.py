"""Writes docs/model.schema.json, for editors. It knows the keys and their kinds; only parfdtd checks the values."""

import json
from pathlib import Path
from typing import Any

import parfdtd

PATH = Path(__file__).parents[1] / "docs/model.schema.json"


def _as_typed(node: Any) -> Any:
    """A number may have a unit, and a list may be a lone value or a range."""
    if isinstance(node, list):
        return [_as_typed(item) for item in node]
    if not isinstance(node, dict):
        return node
    dropped = {"discriminator", "default", "gt", "ge", "lt", "le"} | (
        {"title"} if isinstance(node.get("title"), str) else set()
    )
    node = {("anyOf" if key == "oneOf" else key): _as_typed(value) for key, value in node.items() if key not in dropped}
    if node.get("type") in ("number", "integer"):
        return node | {"type": ["number", "string"]}
    if node.get("type") == "array" and "items" in node:
        ranged = [{"type": "object", "required": ["start", "stop", "count"]}] * (
            node["items"].get("type") == ["number", "string"]
        )
        return {"anyOf": [node, node["items"], *ranged]}
    return node


def schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **_as_typed(parfdtd.Model.model_json_schema())}


if __name__ == "__main__":
    PATH.write_text(json.dumps(schema(), indent=1, ensure_ascii=False) + "\n", "utf-8")

"""Warnings in a result's attributes: three lists of equal length, of their texts, kinds and places."""

from collections.abc import Mapping, Sequence
from typing import Any

from parfdtd.diagnostics import Caveat


def warning_attributes(warnings: Sequence[Caveat]) -> dict[str, list[str]]:
    return {
        "warnings": [str(warning) for warning in warnings],
        "warning_kinds": [warning.kind for warning in warnings],
        "warning_places": [warning.place for warning in warnings],
    }


def stored_warnings(attributes: Mapping[str, Any]) -> list[Caveat]:
    """Results of version 0.2 have only the texts, so their warnings have no kind and no place."""
    texts = attributes.get("warnings", [])
    blank = [""] * len(texts)
    kinds = attributes.get("warning_kinds", blank)
    places = attributes.get("warning_places", blank)
    if not len(texts) == len(kinds) == len(places):  # someone has edited the texts
        kinds = places = blank
    return [Caveat(kind, place, text) for kind, place, text in zip(kinds, places, texts, strict=True)]

"""The YAML files of Polyanskiy's refractiveindex.info database: tables or formulas, against wavelength in µm."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from parfdtd.constants import C0
from parfdtd.errors import InputError
from parfdtd.readers.tables.readings import Readings, against_frequency
from parfdtd.schema.base import show

if TYPE_CHECKING:
    from yaml import Node

_MICRON = 1e-6
_POINTS = 200  # at which a formula is evaluated
_TABLES = {"tabulated nk": ("n", "k"), "tabulated n": ("n",), "tabulated k": ("k",)}


def is_database_file(path: str, text: str) -> bool:
    listed = re.search(r"(?m)^DATA:", text) and re.search(r"(?m)^\s*-?\s*type:", text)
    return bool(listed) or path.lower().endswith((".yml", ".yaml"))


def read_database_file(path: str, text: str, band: Sequence[float] | None) -> list[Readings]:
    """One for each entry under DATA."""
    import yaml

    try:
        root = yaml.compose(text.expandtabs(4).replace("\xa0", " "), yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{place}: it is not valid YAML; save the database's record again, whole") from None
    entries = _keys(root).get("DATA")
    if not isinstance(entries, yaml.SequenceNode) or not 0 < len(entries.value) <= 2:
        raise InputError(f"{path}: it has no list of one or two entries under DATA; give a refractiveindex.info record")
    parts = [_entry(path, entry, band) for entry in entries.value]
    kinds = sorted(kind for part in parts for kind in part.values)
    if kinds not in (["n"], ["k", "n"]):
        raise InputError(f"{path}: it gives {' and '.join(kinds)}; choose a record that gives n once, or n and k")
    return parts


def _keys(node: "Node | None") -> dict[str, "Node"]:
    is_mapping = node is not None and getattr(node, "id", "") == "mapping"
    return {str(key.value): value for key, value in node.value} if node and is_mapping else {}


def _numbers(path: str, line: int, text: str, count: int | None = None) -> list[float]:
    try:
        numbers = [float(word) for word in text.split()]
    except ValueError:
        numbers = []
    if not numbers or len(numbers) != (count or len(numbers)):
        raise InputError(
            f"{path}, line {line}: {show(text.strip())}: give {count or 'its'} numbers, with spaces between"
        )
    return numbers


def _entry(path: str, entry: "Node", band: Sequence[float] | None) -> Readings:
    keys = {key: node for key, node in _keys(entry).items() if isinstance(node.value, str)}
    line = entry.start_mark.line + 1
    kind = keys["type"].value.strip() if "type" in keys else ""
    span = keys.get("wavelength_range") or keys.get("range")
    if kind in _TABLES and "data" in keys and keys["data"].value.strip():
        first = keys["data"].start_mark.line + 1 + (getattr(keys["data"], "style", "") == "|")
        texts = {n: text for n, text in enumerate(keys["data"].value.split("\n"), first) if text.strip()}
        wavelength, *columns = np.array(
            [_numbers(path, n, text, 1 + len(_TABLES[kind])) for n, text in texts.items()]
        ).T
        readings = Readings(path, np.array(list(texts)), wavelength, dict(zip(_TABLES[kind], columns, strict=True)))
    elif re.fullmatch("formula [1-9]", kind) and span and "coefficients" in keys:
        shortest, longest = sorted(_numbers(path, span.start_mark.line + 1, span.value, 2))
        if not 0 < shortest < longest < np.inf:
            raise InputError(f"{path}, line {span.start_mark.line + 1}: give two different, positive wavelengths")
        if band and C0 / band[1] < longest * _MICRON and C0 / band[0] > shortest * _MICRON:
            shortest, longest = max(shortest, C0 / band[1] / _MICRON), min(longest, C0 / band[0] / _MICRON)
        wavelength = np.geomspace(shortest, longest, _POINTS)
        coefficients = _numbers(path, keys["coefficients"].start_mark.line + 1, keys["coefficients"].value)
        with np.errstate(all="ignore"):  # a value that is not finite is refused later, if it is within the band
            index = _index(int(kind[-1]), np.array(coefficients), wavelength) + 0 * wavelength
        readings = Readings(path, np.full(_POINTS, line), wavelength, {"n": index})
    else:
        raise InputError(
            f"{path}, line {line}: type = {show(kind)}: give tabulated n, k or nk with its data, or formula 1 to 9"
            " with its wavelength_range and coefficients"
        )
    return against_frequency(readings, "wavelength", _MICRON)


def _index(formula: int, coefficients: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The database's "Dispersion formulas", by their numbers. Coefficients that are left out are zero."""
    c = np.pad(coefficients, (0, 18))
    pairs = [(c[n], c[n + 1]) for n in range(9 if formula == 4 else 1, len(coefficients), 2) if c[n]]
    powers = sum(factor * w**power for factor, power in pairs) if formula in (3, 4, 5) else 0
    match formula:
        case 1:  # Sellmeier
            return np.sqrt(1 + c[0] + sum(strength * w**2 / (w**2 - pole**2) for strength, pole in pairs))
        case 2:  # Sellmeier, with its poles already squared
            return np.sqrt(1 + c[0] + sum(strength * w**2 / (w**2 - pole) for strength, pole in pairs))
        case 3:  # polynomial
            return np.sqrt(c[0] + powers)
        case 4:
            poles = sum(c[n] * w ** c[n + 1] / (w**2 - c[n + 2] ** c[n + 3]) for n in (1, 5) if c[n])
            return np.sqrt(c[0] + poles + powers)
        case 5:  # Cauchy
            return c[0] + powers
        case 6:  # gases
            return 1 + c[0] + sum(strength / (pole - w**-2) for strength, pole in pairs)
        case 7:  # Herzberger
            near = 1 / (w**2 - 0.028)
            return c[0] + c[1] * near + c[2] * near**2 + c[3] * w**2 + c[4] * w**4 + c[5] * w**6
        case 8:  # Lorentz-Lorenz
            ratio = c[0] + c[1] * w**2 / (w**2 - c[2]) + c[3] * w**2
            return np.sqrt((1 + 2 * ratio) / (1 - ratio))
    line = c[3] * (w - c[4]) / ((w - c[4]) ** 2 + c[5]) if c[3] else 0
    return np.sqrt(c[0] + c[1] / (w**2 - c[2]) + line)

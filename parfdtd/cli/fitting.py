"""The `fit` command."""

import json
import logging
import re
import textwrap
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parfdtd.errors import InputError

if TYPE_CHECKING:
    from parfdtd.model.materials import Fit, Material

log = logging.getLogger("parfdtd")

_OPTIONS: dict[str, dict[str, Any]] = {
    "columns": {"nargs": "+", "metavar": "TITLE", "help": 'the table\'s, like "frequency THz" n "absorption 1/cm"'},
    "where": {"nargs": "+", "metavar": "TITLE=VALUE", "help": "the table's rows to use, like tissue=muscle"},
    "band": {"nargs": 2, "metavar": ("LOW", "HIGH"), "help": "the frequencies to fit over"},
    "tolerance": {"help": "the relative error to reach, in ε and in its loss (default: 0.01)"},
    "permittivity": {"help": "like 4.5-0.2j; write --permittivity=-3-1j if it starts with a minus"},
    "permeability": {"help": "likewise"},
    "loss_tangent": {"help": "with a real permittivity"},
    "frequency": {"help": "at which those values hold"},
    "conductivity": {"help": "in S/m"},
    "cole_cole": {"nargs": 3, "action": "append", "metavar": ("DELTA", "TAU", "ALPHA"), "help": "one term; repeat it"},
    "library": {"metavar": "NAME", "help": "a built-in material"},
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, metavar="TABLE|MODEL.toml", help="a measured table, or a model")
    parser.add_argument("name", nargs="?", metavar="NAME", help="the model's material, or the name to print")
    for key, settings in _OPTIONS.items():
        parser.add_argument(f"--{key.replace('_', '-')}", **settings)
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the data against the fit")
    parser.add_argument("--list", action="store_true", help="list the built-in materials")


def fit(arguments: Namespace) -> None:
    if arguments.list:
        print(_listing())
        return
    name, found, inputs = _chosen(arguments)
    if arguments.plot:
        from parfdtd.storage.target import refuse_to_replace

        refuse_to_replace([arguments.plot], inputs)
    for note in found.notes:
        print(textwrap.fill(f"{name!r} {note}", 118, initial_indent="# ", subsequent_indent="# "))
    print(_as_toml(name, found.material), flush=True)
    for warning in found.warnings:
        log.warning("%r %s", name, warning)
    if arguments.plot:
        from parfdtd.report.fit import plot_fit

        plot_fit(found, arguments.plot, name)
        log.info("Wrote %s", arguments.plot)


def _chosen(arguments: Namespace) -> tuple[str, "Fit", dict[str, str]]:
    """The material's name, its fit, and what each file that was read is."""
    from parfdtd.model import Material, load
    from parfdtd.model.inputs import files_read
    from parfdtd.model.materials import BUILT_IN, built_in
    from parfdtd.schema.base import suggest

    keys = {key: value for key in _OPTIONS if (value := getattr(arguments, key)) is not None}
    if "cole_cole" in keys:
        keys["cole_cole"] = [dict(zip(("delta", "tau", "alpha"), term, strict=True)) for term in keys["cole_cole"]]
    if "where" in keys:
        if not all("=" in text for text in keys["where"]):
            raise InputError(
                f"--where {' '.join(keys['where'])}: give a column's title and a value, like tissue=muscle"
            )
        keys["where"] = dict(text.split("=", 1) for text in keys["where"])
    file, name = arguments.file, arguments.name
    if file is None:
        if not keys:
            raise InputError("there is nothing to fit; give a table, a model and a material's name, or see --help")
        return keys.get("library", "material"), Material(**keys).fit, {}
    if file.suffix.lower() != ".toml":
        return name or file.stem, Material(table=file, **keys).fit, {str(file): "the table that is fitted"}
    model = load(file)
    materials = model.materials
    if name is None and len(materials) == 1:
        (name,) = materials
    if name not in (known := [*materials, *BUILT_IN]):
        problem = f"it has no material {name!r}" if name else "name the material after the file"
        raise InputError(f"{file}: {problem}; {suggest(name or '', known)}")
    material = materials.get(name) or built_in(name)
    return name, model.fit_of(material.replace(**keys) if keys else material), files_read(model)


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, tuple):
        if isinstance(value[0], dict):
            return "[\n" + "".join(f"    {_value(item)},\n" for item in value) + "]"
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return short if float(short := f"{value:.7g}") == value else repr(value)


def _as_toml(name: str, material: "Material") -> str:
    """With one pole to a line."""
    keys = material.model_dump(exclude_defaults=True)
    title = name if re.fullmatch("[A-Za-z0-9_-]+", name) else _value(name)
    return "\n".join([f"[materials.{title}]", *(f"{key} = {_value(value)}" for key, value in keys.items())])


def _listing() -> str:
    from parfdtd.materials.library import LIBRARY
    from parfdtd.schema.units import pretty

    groups: dict[tuple[str, tuple[float, float]], list[str]] = {}
    for name, entry in LIBRARY.items():
        groups.setdefault((entry["source"], entry["band"]), []).append(name)
    indent = " " * 4
    return "\n".join(
        textwrap.fill(f"{', '.join(names)}: {' to '.join(pretty(end, 'Hz') for end in band)}", 100)
        + "\n"
        + textwrap.fill(source, 100, initial_indent=indent, subsequent_indent=indent)
        for (source, band), names in groups.items()
    )

"""Model files."""

import os
import re
import tomllib

from pydantic import ValidationError

from parfdtd.errors import InputError
from parfdtd.model.base import explain, show
from parfdtd.model.scene import Model, Origin
from parfdtd.model.spelling import respelled
from parfdtd.model.text import read_text


def load(path: str | os.PathLike[str], *, solver: str | None = None) -> Model:
    """Read and check a TOML model file. `solver` replaces the file's own."""
    text = read_text(path)
    if solver and _parse(text, str(path)).get("solver", "fdtd") != solver:
        text = f'solver = "{solver}"\n' + re.sub(r"(?mi)^\s*solver\s*=.*\n?", "", text, count=1)
    return loads(text, str(path), os.path.dirname(path))


def loads(text: str, name: str = "model", folder: str | os.PathLike[str] = "") -> Model:
    """Read and check TOML text. `name` is how messages refer to it, and its paths start from `folder`."""
    try:
        model = Model.model_validate(_parse(text, name), context={"folder": folder})
    except ValidationError as error:
        raise explain(error, name) from None
    model._origin = Origin(name, text, model.model_dump(exclude_none=True))
    return model


def _parse(text: str, name: str) -> dict[str, object]:
    try:
        return respelled(tomllib.loads(text))
    except RecursionError:
        raise InputError(f"{name}: its brackets are nested too deeply; a model needs only a few levels") from None
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        quoted = f" in {show(text.split(chr(10))[int(line[1]) - 1].strip())}" if line else ""
        advice = 'write it as TOML, with a quantity in quotes, like "2 mm"'
        raise InputError(f"{name}: {error}{quoted}; {advice}") from None

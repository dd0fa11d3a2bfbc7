"""Model files."""

import os
import re

from pydantic import ValidationError

from parfdtd.model.base import Origin
from parfdtd.model.model import Model
from parfdtd.model.syntax import parse
from parfdtd.readers.files import read_text
from parfdtd.schema.base import explain


def load(path: str | os.PathLike[str], *, solver: str | None = None) -> Model:
    """Read and check a TOML model file. `solver`, "fdtd" or "fem", replaces the file's own."""
    text = read_text(path)
    if solver and parse(text, str(path)).get("solver", "fdtd") != solver:
        text = f'solver = "{solver}"\n' + re.sub(r"(?mi)^\s*solver\s*=.*\n?", "", text, count=1)
    return loads(text, str(path), os.path.dirname(path))


def loads(text: str, name: str = "model", folder: str | os.PathLike[str] = "") -> Model:
    """Read and check TOML text. `name` is how messages refer to it, and its paths start from `folder`."""
    try:
        model = Model.model_validate(parse(text, name), context={"folder": folder})
    except ValidationError as error:
        raise explain(error, name) from None
    model._origin = Origin(name, text, model.model_dump(exclude_none=True))
    return model

"""The bundled models."""

import difflib
import tomllib
from pathlib import Path

from parfdtd.errors import InputError

PACKAGE = Path(__file__).resolve().parents[1]


def bundled() -> dict[str, Path]:
    """Model files by name, such as `thz/inspection_2d`. They lie inside an installed package, or beside it."""
    folder = PACKAGE / "inputs" if (PACKAGE / "inputs").is_dir() else PACKAGE.parent / "inputs"
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.rglob("*.toml"))}


def listing() -> str:
    titles = {name: tomllib.loads(path.read_text("utf-8")).get("title", "") for name, path in bundled().items()}
    width = max(map(len, titles), default=0)
    lines = [f"{name:{width}}  {title}".rstrip() for name, title in titles.items()]
    return "\n".join([*lines, "", "Copy one here with: parfdtd example NAME"])


def find(name: str) -> Path:
    """The model of this name, or of this bare stem if only one has it."""
    models = bundled()
    wanted = name.removesuffix(".toml")
    matches = [wanted] if wanted in models else [full for full, path in models.items() if path.stem == wanted]
    if len(matches) == 1:
        return models[matches[0]]
    if matches:
        raise InputError(f"Several examples are called {name!r}. Choose one of: {', '.join(matches)}.")
    close = difflib.get_close_matches(wanted, [*models, *(path.stem for path in models.values())], n=1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"There is no example {name!r}.{guess} `parfdtd example` lists them all.")


def _named_files(model: Path) -> list[Path]:
    """Those beside it that its objects read."""
    objects = tomllib.loads(model.read_text("utf-8")).get("objects", [])
    return [model.with_name(name) for name in dict.fromkeys(own["file"] for own in objects if "file" in own)]


def _copy_file(source: Path, folder: Path) -> Path:
    destination = folder / source.name
    try:
        with destination.open("xb") as file:
            file.write(source.read_bytes())
    except FileExistsError:
        raise InputError(f"{destination} exists, and is left as it is. Rename it, or use another folder.") from None
    except OSError as error:
        raise InputError(f"Cannot write {destination}: {error.strerror}. Use another folder.") from error
    return destination


def copy(name: str, folder: Path) -> Path:
    """With the meshes that it names, unless those are there already."""
    source = find(name)
    for mesh in _named_files(source):
        if not (folder / mesh.name).is_file() or (folder / mesh.name).read_bytes() != mesh.read_bytes():
            _copy_file(mesh, folder)
    return _copy_file(source, folder)


def this_program() -> list[str]:
    """Python's arguments. -P keeps a user's own numpy.py off the module path, but would also hide this checkout."""
    return ["-m", "parfdtd"] if PACKAGE.parent == Path.cwd() else ["-P", "-m", "parfdtd"]

"""What editors, type checkers and `help` show of the public API."""

import ast
import inspect
from pathlib import Path

import pytest

import parfdtd

NAMES = [name for name in dir(parfdtd) if name != "__version__"]
PUBLIC = {name: getattr(parfdtd, name) for name in NAMES} | {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (parfdtd.analysis, parfdtd.reference)
    for name in package.__all__
}


def test_type_checkers_see_the_names_that_are_imported_on_use():
    tree = ast.parse(Path(parfdtd.__file__).read_text("utf-8"))
    (for_checkers,) = [node for node in tree.body if isinstance(node, ast.If)]
    seen = {}
    exec(compile(ast.Module(for_checkers.body, []), "__init__.py", "exec"), {}, seen)
    assert seen == {name: getattr(parfdtd, name) for name in NAMES}


def test_every_public_name_has_a_docstring():
    assert not [name for name, thing in PUBLIC.items() if not thing.__doc__]


@pytest.mark.parametrize("name", [name for name in NAMES if inspect.isclass(PUBLIC[name])])
def test_every_public_method_has_a_docstring(name):
    own = [kind for kind in PUBLIC[name].__mro__ if kind.__module__.startswith("parfdtd")]
    methods = {
        key
        for kind in own
        for key, member in vars(kind).items()
        if not key.startswith(("_", "model_")) and (inspect.isfunction(member) or isinstance(member, property))
    }
    assert not [key for key in methods if not inspect.getdoc(getattr(PUBLIC[name], key))]

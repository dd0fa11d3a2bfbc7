"""The manual's references are complete, and hold nothing that does not exist."""

import argparse
import dataclasses
import inspect
import re

import pytest
from running import INPUTS

import parfdtd
from parfdtd.cli.main import make_parser
from parfdtd.parallel.failure import exit_code
from parfdtd.run.outcome import Outcome
from parfdtd.run.surveying import Survey

DOCS = INPUTS.parent / "docs"
PARSER = make_parser()
(COMMANDS,) = (action.choices for action in PARSER._actions if isinstance(action, argparse._SubParsersAction))


def page(name):
    return (DOCS / f"{name}.md").read_text("utf-8")


def entries(text):
    """What is in backticks in the first column of each table."""
    return [entry for cell in re.findall(r"(?m)^\| (`.*?`) \|", text) for entry in re.findall("`(.*?)`", cell)]


def options(parser):
    return {option for action in parser._actions for option in action.option_strings}


def test_every_command_and_option():
    introduction, *sections = re.split(r"(?m)^### `(\w+).*", page("running").partition("\n## Exit codes")[0])
    documented = {
        name: {entry.split()[0] for entry in entries(text)}
        for name, text in zip(sections[::2], sections[1::2], strict=True)
    }
    assert documented == {name: options(parser) - {"-h", "--help"} for name, parser in COMMANDS.items()}
    assert set(re.findall("`(-.*?)`", introduction)) == options(PARSER)


def test_every_exit_code():
    errors = parfdtd.InputError(), parfdtd.RunError(), parfdtd.Paused(), KeyboardInterrupt()
    codes = [str(code) for code in sorted({0, *map(exit_code, errors)})]
    assert re.findall(r"(?m)^\| (\d+) \|", page("running")) == re.findall(r"\d+", PARSER.epilog) == codes


def test_every_public_name():
    names = {entry.partition("(")[0] for entry in entries(page("python"))}
    assert {name for name in names if "." not in name} == set(dir(parfdtd)) >= set(parfdtd.__all__)
    assert all(hasattr(parfdtd, name) for name in dir(parfdtd))


@pytest.mark.parametrize("entry", [entry for entry in entries(page("python")) if "(" in entry])
def test_signatures(entry):
    name, bracket, arguments = entry.partition("(")
    owner, _, method = name.partition(".")
    signature = inspect.signature(getattr(getattr(parfdtd, owner), method) if method else getattr(parfdtd, name))
    bare = [part.replace(annotation=part.empty) for part in signature.parameters.values() if part.name != "self"]
    assert str(inspect.Signature(bare)) == bracket + arguments.replace('"', "'")


@pytest.mark.parametrize("name", ["analysis", "reference"])
def test_every_name_of_a_subpackage(name):
    assert set(getattr(parfdtd, name).__all__) <= set(re.findall(r"`(\w+)[`(]", page(name)))


def test_every_key_and_every_value_returned():
    words = set(re.findall(r"\w+", " ".join(re.findall("`([^`\n]+)`", page("python")))))
    assert {field.name for kind in (Outcome, Survey) for field in dataclasses.fields(kind)} - words <= {"_table"}
    manual = "".join(path.read_text("utf-8") for path in DOCS.glob("*.md"))
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`|\w+ = ", manual))))
    keys = {key for name in parfdtd.__all__ for key in getattr(getattr(parfdtd, name), "model_fields", ())}
    assert sorted(keys - words) == []

"""The bundled models, as they are and as people might mistype them."""

import json
import re
import tomllib
from contextlib import suppress

import jsonschema
import numpy as np
import pytest
import schema
import tomli_w
from running import INPUTS

import parfdtd

MODELS = sorted(INPUTS.rglob("*.toml"))
JUNK = [
    float("nan"),
    float("inf"),
    -1,
    0,
    1e300,
    "",
    "3 parsecs",
    "1 s",
    "2 mm",
    True,
    [],
    [[]],
    {},
    [1, 2, 3, 4],
    {"a": 1},
]


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_each_passes_check_and_the_schema(path):
    assert parfdtd.survey(parfdtd.load(path)).cells > 0
    jsonschema.Draft202012Validator(json.loads(schema.PATH.read_text("utf-8"))).validate(
        tomllib.loads(path.read_text("utf-8"))
    )


def test_the_schema_has_every_key():
    def keys(found):
        return {name: sorted(part.get("properties", ())) for name, part in {"": found, **found["$defs"]}.items()}

    published = json.loads(schema.PATH.read_text("utf-8"))
    assert keys(published) == keys(schema.schema()), "run scripts/schema.py"
    assert not jsonschema.Draft202012Validator(published).is_valid({"grid": {"x": [0, 1], "spcing": 1}, "sources": []})


def test_keys_and_keywords_may_be_in_any_case_but_units_may_not():
    text = (INPUTS / "thin/cracked_strip.toml").read_text().replace("width = 0.01", 'width = 0.01, material = "air"')
    shouted = re.sub(r'"(coating|\+y|plane_wave|ricker|Ex|air)"|\w+ =|\[grid\]', lambda found: found[0].upper(), text)
    assert parfdtd.loads(shouted) == parfdtd.loads(text)
    with pytest.raises(parfdtd.InputError, match="does not convert"):
        parfdtd.loads(text.replace("80 ns", "80 NS"))


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield node, key
        yield from places(child)


@pytest.mark.parametrize("seed", range(4))
def test_a_mutated_model_is_read_or_gets_a_message_with_its_file(seed):
    random, refused = np.random.default_rng(seed), 0
    for _ in range(100):
        content = tomllib.loads(MODELS[random.integers(len(MODELS))].read_text("utf-8"))
        parent, key = (found := list(places(content)))[random.integers(len(found))]
        if (choice := random.integers(len(JUNK) + 2)) < len(JUNK):
            parent[key] = JUNK[choice]
        else:
            del parent[key]
        try:
            model = parfdtd.loads(tomli_w.dumps(content), "m.toml")
        except parfdtd.InputError as error:
            assert str(error).startswith("m.toml:")
            refused += 1
        else:
            with suppress(parfdtd.InputError):
                parfdtd.survey(model.replace(solver="fdtd") if model.solver == "fem" else model)
    assert 50 < refused < 100

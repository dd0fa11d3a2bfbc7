"""The bundled models, the schema, and letter case."""

import json
import re
import tomllib

import jsonschema
import pytest
import schema
from running import INPUTS

import parfdtd

MODELS = sorted(INPUTS.rglob("*.toml"))


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_each_passes_the_schema(path):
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

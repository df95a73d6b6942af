"""The generated config reference and JSON Schema follow the models."""

import json
import re
import runpy
from pathlib import Path

import pytest

from ipm_cli.config.validation.keys import SECTIONS, keys_of

DOCS = Path(__file__).parents[1] / "docs"
GENERATED = runpy.run_path(str(DOCS / "generate_reference.py"))["FILES"]


@pytest.mark.parametrize("name", GENERATED)
def test_generated_file_is_current(name):
    written = (DOCS / name).read_text(encoding="utf-8")
    assert written == GENERATED[name](), "Run: python docs/generate_reference.py"


def test_every_key_is_described():
    text = GENERATED["config.md"]()
    assert "| None |" not in text
    for table in SECTIONS:
        for key in keys_of(table):
            assert re.search(rf'^\|[^|]* `{key}`[, ]|`{key} = "', text, re.M)


def test_schema_states_what_is_required_and_allowed():
    schema = json.loads(GENERATED["config.schema.json"]())
    assert schema["required"] == ["equation", "initial_condition", "domain", "time"]
    domain = schema["properties"]["domain"]
    assert [shape["required"] for shape in domain["anyOf"]] == [
        ["x_min", "x_max", "cells"],
        ["raster"],
        ["mesh"],
    ]
    assert domain["properties"]["boundary"]["enum"] == ["dirichlet", "periodic", "outflow", "wall"]
    assert domain["additionalProperties"] is False

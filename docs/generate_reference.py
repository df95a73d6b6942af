"""Write config.md and config.schema.json from the config models: python docs/generate_reference.py

Only the models' fields and their readers are used, so the output is the same under every version
of pydantic.
"""

import json
from collections.abc import Iterable
from inspect import getdoc
from pathlib import Path
from typing import Any

from ipm_cli.base import limits
from ipm_cli.base.formulas.operations import FUNCTIONS
from ipm_cli.config.validation.keys import NAMED, SECTIONS
from ipm_cli.config.validation.section import Choice, Section

OPENING = """\
# Config reference

<!-- Written by docs/generate_reference.py. Change that script or the models, then run it. -->

A config is a TOML file. `equation`, `initial_condition`, `domain` and `time` are required. Input
files are found relative to the config, and outputs relative to the current folder. `ipm check`
lists a config's faults without solving.

Letter case, hyphens and spaces do not count in keys and choices: `"Log-Barrier"` is `log_barrier`.
Numbers may be quoted or be constant formulas (`"2*pi"`), and `160.0` or `1e3` will do for a count.
For completion in an editor with a TOML language server, make the first line
`#:schema path/to/config.schema.json`, pointing at [this schema](config.schema.json).
"""

INTRODUCTIONS = {
    "equation": "The conservation law u_t + f(u)_x = s, or [a system](systems.md).",
    "random": "One table per random variable, in file order. With none, there is one "
    "variable `xi`, uniform on [−1, 1].",
    "initial_condition": "The solution at t = 0.",
}

CORRELATION = """Pairs of random variables with their \
[rank correlation](uncertain-inputs.md#correlated-variables), such as `peak.volume = 0.6`."""

SWEEP = """Dotted keys with the values to try, such as `"optimizer.tau" = [1e-1, 1e-2]`. \
`ipm sweep` runs every combination; other commands ignore the table. The key `variant` lists \
variants by name."""

VARIANT = """Dotted keys with the values that make one of [the methods of a sweep]\
(comparing-methods.md#variants). It may be empty."""

CLOSING = f"""\
## Formulas

Wherever a key takes a formula, it may use the random variables by name: `"0.5 + 0.2*xi"`. Letter
case does not count, and `ξ` is `xi`.

| part | written as |
| --- | --- |
| arithmetic | `+ - * / %`, and `**` or `^` for powers; a product needs its `*` |
| conditions | `< <= > >= == !=`, `and`, `or`, `not`; true is 1 and false is 0 |
| cases | `where(0 < x < 1, a, b)` is `a` where the condition holds, else `b` |
| constants | `pi` |
| functions | {", ".join(f"`{name}`" for name in FUNCTIONS)} |

## Overrides

`--set KEY=VALUE` acts as if the value were typed into the file, and a later one wins. Text needs no
quotes.

```sh
ipm init burgers_ic1
ipm check burgers_ic1.toml --set scheme.method=collocation --set 'output.quantiles=[0.05, 0.95]'
```

Changing a `kind` or a `distribution` drops the file's keys that only the old choice has. Keys that
both have stay: `lower` and `upper` in the file cut off a variable that is changed to `normal`.

## Limits

"""

LIMITS = {
    "cells": limits.CELLS,
    "degree": limits.DEGREE,
    "moments per cell": limits.MOMENTS,
    "nodes per random variable": limits.POINTS,
    "nodes over all variables, or Monte Carlo samples": limits.NODES,
    "random variables, with the modes of fields": limits.VARIABLES,
    "the same for a sampling method": limits.SAMPLED_VARIABLES,
    "unknowns of a system": limits.UNKNOWNS,
    "its defined names": limits.DEFINED,
    "time steps": limits.STEPS,
    "snapshots": limits.SNAPSHOTS,
    "measures": limits.MEASURES,
    "quantile levels, and thresholds": limits.STATISTICS,
    "points of `piecewise_linear`": limits.BREAKPOINTS,
    "cases in a sweep": limits.SWEEP_CASES,
    "bytes in a config or a CSV file": limits.FILE_BYTES,
    "rows in a CSV file": limits.TABLE_ROWS,
    "characters in a formula": limits.FORMULA_LENGTH,
    "nested operations in a formula": limits.FORMULA_DEPTH,
}


def _default(model: type[Section], key: str) -> Any:
    """The default worth showing: an empty list or text is as good as none."""
    field = model.model_fields[key]
    return None if field.is_required() or field.default in ([], "") else field.default


def _key_table(model: type[Section], keys: Iterable[str]) -> list[str]:
    rows = []
    for key in keys:
        field, default = model.model_fields[key], _default(model, key)
        shown = "required" if field.is_required() else "" if default is None else f"`{default}`"
        rows.append(f"| `{key}` | {model.reader(key).wanted} | {shown} | {field.description} |")
    if model.per_quantity:
        names = ", ".join(f"`{name}`" for name in model.quantity_keys())
        rows.append(
            f"| {names} | {model.per_quantity.reader.wanted} | | {model.per_quantity.description} |"
        )
    heading = "| key | value | default | meaning |\n| --- | --- | --- | --- |"
    return ["\n".join([heading, *rows])] if rows else []


def _choice_blocks(entry: Choice) -> list[str]:
    models = list(entry.models.values())
    keys = [key for key in models[0].model_fields if key != entry.tag]
    family = [model for model in models if not getattr(model, "module", "")]  # all but systems
    shared = [key for key in keys if all(key in model.model_fields for model in family)]
    blocks = ["All scalar laws have:"] * (family != models) + (
        _key_table(models[0], shared) if shared else []
    )
    for name, model in entry.models.items():
        own = [
            key for key in model.model_fields if key not in (entry.tag, *shared * (model in family))
        ]
        blocks += [f'### `{entry.tag} = "{name}"`', str(getdoc(model)), *_key_table(model, own)]
    return blocks


def reference() -> str:
    """The text of config.md."""
    blocks = [OPENING.rstrip()]
    for name, entry in SECTIONS.items():
        blocks.append(f"## `[{name}{'.NAME' * (name in NAMED)}]`")
        if isinstance(entry, Choice):
            blocks += [INTRODUCTIONS[name], *_choice_blocks(entry)]
        else:
            blocks += [str(getdoc(entry)), *_key_table(entry, entry.model_fields)]
    rows = "".join(f"| {what} | {most:,} |\n" for what, most in LIMITS.items())
    blocks += ["## `[correlation]`", CORRELATION]
    blocks += ["## `[sweep]`", SWEEP, "## `[variant.NAME]`", VARIANT]
    blocks += [f"{CLOSING}| what | at most |\n| --- | --- |\n{rows}"]
    return "\n\n".join(blocks)


def _object(description: Any, properties: dict[str, Any], required: list[str]) -> dict[str, Any]:
    return {
        "description": description,
        "type": "object",
        "properties": properties,
        "required": required,
        "additionalProperties": False,
    }


def _model_schema(model: type[Section], tag: str = "") -> dict[str, Any]:
    properties = {}
    for key, field in model.model_fields.items():
        if key == tag:
            properties[key] = {"const": field.default}
            continue
        properties[key] = {"description": field.description, **model.reader(key).schema}
        if (default := _default(model, key)) is not None:
            properties[key]["default"] = default
    for key in model.quantity_keys():
        assert model.per_quantity
        properties[key] = {
            "description": model.per_quantity.description,
            **model.reader(key).schema,
        }
    required = [
        key for key, field in model.model_fields.items() if key == tag or field.is_required()
    ]
    return _object(getdoc(model), properties, required)


def schema() -> str:
    """The text of config.schema.json, which describes the usual spelling of each key."""
    tables: dict[str, Any] = {}
    for name, entry in SECTIONS.items():
        if isinstance(entry, Choice):
            options = [_model_schema(model, entry.tag) for model in entry.models.values()]
            tables[name] = {"description": INTRODUCTIONS[name], "oneOf": options}
        else:
            tables[name] = _model_schema(entry)
    shapes = ["x_min", "x_max", "cells"], ["raster"], ["mesh"]
    tables["domain"]["anyOf"] = [{"required": keys} for keys in shapes]
    required = [
        name
        for name, table in tables.items()
        if name not in NAMED and (table.keys() & {"oneOf", "anyOf"} or table["required"])
    ]
    tables |= {name: {"type": "object", "additionalProperties": tables[name]} for name in NAMED}
    tables["sweep"] = {"description": SWEEP, "type": "object"}
    root = {"$schema": "http://json-schema.org/draft-07/schema#"}
    root |= _object("A config of the ipm command.", tables, required)
    return json.dumps(root, indent=2, ensure_ascii=False) + "\n"


FILES = {"config.md": reference, "config.schema.json": schema}

if __name__ == "__main__":
    for file_name, contents in FILES.items():
        Path(__file__).with_name(file_name).write_text(contents(), encoding="utf-8", newline="\n")

"""Faults that lie between the tables of a config, and in none alone."""

import keyword
from collections.abc import Iterator

from ipm_cli.base.errors import Fault, suggestion
from ipm_cli.base.formulas import RESERVED_NAMES, Formula, canonical_name
from ipm_cli.base.text import variable_name
from ipm_cli.config.readers.files import POINTS, RASTER, SHAPES, TABLE
from ipm_cli.config.validation.data import KEYS
from ipm_cli.config.validation.document import Tables
from ipm_cli.config.validation.domain import shape_of
from ipm_cli.config.validation.keys import keys_of
from ipm_cli.config.validation.measures import is_a_name
from ipm_cli.config.validation.section import Valid
from ipm_cli.config.validation.settings import uses_modified_cfl

_NOUNS = {
    TABLE: "a table",
    RASTER: "a raster",
    SHAPES: "a file of shapes",
    POINTS: "a file of points",
}
_RESERVED = RESERVED_NAMES | {*keyword.kwlist, "outflow", "inf", "infinity", "nan"}


def data_faults(domain: Tables, named: Tables, kinds: dict[str, str]) -> Iterator[Fault]:
    wanted = [
        ("domain.raster", domain.get("raster"), RASTER, "dem.tif"),
        ("domain.within", domain.get("within"), SHAPES, "basin.gpkg"),
    ]
    for table, key, example in (
        ("inflow", "over", "pond.gpkg"),
        ("measure", "across", "weir.gpkg"),
    ):
        each = named[table].items() if shape_of(domain) != "line" else ()
        wanted += [(f"{table}.{name}.{key}", raw.get(key), SHAPES, example) for name, raw in each]
    for name, raw in named["measure"].items():
        wanted += (
            [(f"measure.{name}.at", raw["at"], POINTS, "gauges.csv")]
            if is_a_name(raw.get("at"))
            else []
        )
    for key, name, kind, example in wanted:
        known = [name for name in kinds if kinds[name] in (kind, SHAPES * (kind == POINTS))]
        if isinstance(name, str) and variable_name(name.strip(), known) not in known:
            remedy = f'Name a table such as [data.{example.split(".")[0]}] with file = "{example}".'
            remedy = suggestion(name, known) if known else remedy
            if own := kinds.get(variable_name(name.strip(), kinds)):
                problem = f"data.{name} is {_NOUNS[own]}, and no {_NOUNS[kind][2:]}"
                yield Fault(problem, f'Name a file such as "{example}".', key, name)
            else:
                yield Fault(f"no {_NOUNS[kind][2:]} in data has this name", remedy, key, name)
    for name, table in named["data"].items():
        for key in sorted(table.keys() & {*keys_of("data")} - {"file", *KEYS[kinds[name]]}):
            problem = f"this is {_NOUNS[kinds[name]]}, which has no such key"
            yield Fault(problem, "Remove it.", f"data.{name}.{key}")


def name_faults(names: list[tuple[str, str]], planar: bool) -> Iterator[Fault]:
    seen: dict[str, str] = {}
    for kind, name in names:
        canonical, key = canonical_name(name), f"{kind}.{name}"
        if not canonical.isidentifier():
            remedy = "Use letters, digits and _, and begin with a letter."
            yield Fault("formulas could not refer to this name", remedy, key)
        elif canonical in _RESERVED or (planar and canonical == "y"):
            yield Fault("this name has another meaning in formulas", f'Try "{name}1".', key)
        elif canonical in seen:
            problem = f'formulas ignore letter case, so this is the same as "{seen[canonical]}"'
            yield Fault(problem, "Rename one of the two.", key)
        seen[canonical] = name


def conflicts_between_tables(valid: dict[str, Valid]) -> Iterator[Fault]:
    match valid:
        case {"time": {"end": "steady"}, "output": {"times": [*_, last]}} if last:
            yield Fault("a steady run has no times", "Remove them.", "output.times", last)
        case {"time": {"end": float(end)}, "output": {"times": [*_, last]}} if last > end:
            remedy = "Remove the later times, or raise time.end."
            yield Fault(f"this is after time.end = {end}", remedy, "output.times", last)
    match valid:
        case {"entropy": {"kind": "bounded_barrier_power", "k": int(k)}, "scheme": scheme}:
            if k > 1 and uses_modified_cfl(scheme):
                problem = "modified_cfl needs s'' > 0, but for k > 1 it vanishes at the midpoint"
                remedy = 'Use k = 1, or scheme.realizability = "recompute_moments".'
                yield Fault(problem, remedy, "entropy.k", k)
    match valid:
        case {
            "scheme": {"method": "ipm", "realizability": "limit_moments"},
            "entropy": {"kind": kind},
        } if kind != "quadratic":
            remedy = 'Set scheme.method = "galerkin", or leave this out for IPM.'
            problem = "this limits a polynomial, and IPM's ansatz is admissible already"
            yield Fault(problem, remedy, "scheme.realizability", "limit_moments")
    match valid:
        case {"time": {"end": "steady"}, "moments": {"filter": str(text)}}:
            if "dt" in Formula.parse(text).names:
                remedy = "Write the factor for one step, without dt."
                yield Fault("the steps of a steady run have no dt", remedy, "moments.filter", text)

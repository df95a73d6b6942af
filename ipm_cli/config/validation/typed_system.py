"""The readers of a typed system's keys, and the faults that involve several of them."""

import keyword
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, InputError, suggestion
from ipm_cli.base.formulas import RESERVED_NAMES, Formula, canonical_name
from ipm_cli.base.text import spelled, squashed
from ipm_cli.config.validation.containers import by_name, list_of
from ipm_cli.config.validation.names import Names
from ipm_cli.config.validation.section import Valid
from ipm_cli.config.validation.values import Reader, Variables, bad, formula, text

# The last are keys of tables that also take the names of quantities, or words of a boundary.
_TAKEN = {*RESERVED_NAMES, *keyword.kwlist, "inf", "infinity", "nan", "nx", "ny", "flow"} - {"u"}
_TAKEN |= {"kind", "title", "wall", "outflow"}
NAMES = list_of(text(), limits.DEFINED)


def names_in(table: Mapping[str, Any]) -> Names:
    """From the raw table or the valid one. Whatever is malformed is left out."""
    listed, define = table.get("unknowns"), table.get("define")
    listed = listed if isinstance(listed, list) else [listed]
    unknowns = tuple(name.strip() for name in listed if isinstance(name, str))
    each = define.items() if isinstance(define, dict) else ()
    definitions = {n: value for n, value in each if type(value) in (str, int, float)}
    return Names(
        tuple((name,) for name in unknowns),
        quantities=(*unknowns, *definitions),
        usual=unknowns,
        unknowns=unknowns or ("u",),
        definitions=definitions,
        typed=(*unknowns, *definitions),
    )


def of_the_unknowns() -> Reader:
    """A formula of them, and of place and time."""

    def read(value: Any, variables: Variables) -> Any:
        own = tuple(map(canonical_name, variables.names.unknowns))
        return formula("x", "y", "t", plain=own).read(value, variables)

    return replace(formula("the unknowns", "x", "y", "t"), read=read)


def definitions() -> Reader:
    """A table of such formulas, each of which may use the names before it."""

    def read(value: Any, variables: Variables) -> Any:
        if not isinstance(value, dict):
            raise bad("this must be a table", 'Write define = { v = "m/rho" }.')
        found = by_name(of_the_unknowns()).read(value, variables)
        later = tuple(map(canonical_name, found))
        taken = set(map(canonical_name, [*variables.names.unknowns, *variables]))
        for k, (name, source) in enumerate(found.items()):
            used = Formula.parse(source, tables=variables.tables, plain=later)
            # A name that an earlier one has too is refused as used twice.
            for other in sorted(used.names & {*later[k:]} - {*later[:k], *taken}):
                problem = f"it uses {used.as_typed(other)}, which is not defined before it"
                raise InputError(Fault(problem, "Change their order.", f".{name}", source))
        return found

    schema = {"type": "object", "additionalProperties": of_the_unknowns().schema}
    return Reader(read, "a table of formulas by name", schema)


def vectors() -> Reader:
    """Names, or in the plane pairs of them."""

    def read(value: Any, variables: Variables) -> Any:
        return (NAMES if isinstance(value, list) else text()).read(value, variables)

    each = Reader(read, "a name, or in the plane a pair", {"anyOf": [text().schema, NAMES.schema]})
    return list_of(each, limits.UNKNOWNS)


def _name_faults(table: Valid, variables: Variables, data: list[str]) -> Iterator[Fault]:
    seen = {squashed(name): f"random.{name}" for name in variables}
    seen |= {squashed(name): f"data.{name}" for name in data}
    taken = _TAKEN | ({"y"} - variables.lacking)
    for key in ("unknowns", "define"):
        for name in table.get(key) or ():
            plain = canonical_name(name)
            if not plain.isidentifier() or plain.startswith("_") or len(name.encode()) > 64:
                remedy = "Use up to 64 letters, digits and _, and begin with a letter."
                yield Fault("formulas could not refer to this name", remedy, key, name)
            elif plain in taken:
                yield Fault("this name has another meaning", f'Try "{name}1".', key, name)
            elif other := seen.get(squashed(name)):
                problem = f"this name is used twice, since it is the same as {other}"
                yield Fault(problem, "Rename one; letter case and _ do not count.", key, name)
            seen[squashed(name)] = f'"{name}" in equation.{key}'
    if len(table.get("define") or ()) > limits.DEFINED:
        yield Fault(f"there are over {limits.DEFINED} names", "Write some of them out.", "define")


def _vector_faults(listed: list[Any], unknowns: list[str], planar: bool) -> Iterator[Fault]:
    seen = set()
    for vector in listed:
        parts = vector if isinstance(vector, list) else [vector]
        if len(parts) != 1 + planar:
            problem = f"a vector has {'two components in the plane' if planar else 'one on a line'}"
            yield Fault(
                problem, 'Write [["mx", "my"]].' if planar else 'Write ["m"].', "vectors", vector
            )
        for name in parts:
            if (found := spelled(name, unknowns)) not in unknowns:
                yield Fault("there is no such unknown", suggestion(name, unknowns), "vectors", name)
            elif found in seen:
                yield Fault("this name is used twice", "Keep one of the two.", "vectors", name)
            seen.add(found)


def _faults(table: Valid, variables: Variables, data: list[str]) -> Iterator[Fault]:
    yield from _name_faults(table, variables, data)
    planar, known = "y" not in variables.lacking, variables.names.quantities
    if "flux_y" in table and (table["flux_y"] is None) == planar:
        problem = "the plane needs this key" if planar else "a line has no second direction"
        remedy = "Add a formula for each unknown." if planar else "Leave it out."
        yield Fault(problem, remedy, "flux_y")
    if not (unknowns := table.get("unknowns")):
        return
    for key in ("flux", "flux_y", "source"):
        if table.get(key) is not None and len(table[key]) != len(unknowns):
            problem = f"its length is {len(table[key])}, but there are {len(unknowns)} unknowns"
            yield Fault(
                problem, f"Give a formula for each of {', '.join(unknowns)}.", key, table[key]
            )
    for name in (name for name in table.get("positive") or () if spelled(name, known) not in known):
        yield Fault(
            "there is no such unknown or defined name", suggestion(name, known), "positive", name
        )
    positive = {spelled(name, known) for name in table.get("positive") or ()}
    for vector in table.get("vectors") or ():
        for name in vector if isinstance(vector, list) else [vector]:
            if spelled(name, unknowns) in positive:
                problem = "a wall would turn the sign of this positive unknown"
                yield Fault(problem, "Name the momentum or the velocity.", "vectors", name)
    yield from _vector_faults(table.get("vectors") or [], unknowns, planar)


def system_faults(
    valid: Mapping[str, Valid], variables: Variables, data: list[str]
) -> Iterator[Fault]:
    """All that is wrong with the table [equation], or with the method for it."""
    for fault in _faults(valid["equation"], variables, data):
        yield replace(fault, key=f"equation.{fault.key}")
    method = valid.get("scheme", {}).get("method")
    if method == "adaptive":
        remedy = 'Use "collocation", which gives the same on more nodes.'
        yield Fault("the adaptive method takes no typed system", remedy, "scheme.method", method)
    elif method == "ipm" and valid.get("entropy", {}).get("kind") == "physical":
        yield Fault(
            "IPM needs an entropy of this system",
            "Give a convex one as entropy.formula. To run without, set scheme.method = "
            '"collocation" or "galerkin".',
            "entropy.formula",
        )

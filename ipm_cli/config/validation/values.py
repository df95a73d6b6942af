"""The kinds of single value that keys take: how each is read, and how it is described to users."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from pydantic_core import CoreSchema, core_schema

from ipm_cli.base.errors import MOST_FAULTS, Fault, InputError, nearest, suggestion
from ipm_cli.base.formulas import Formula, canonical_name
from ipm_cli.base.formulas.lookups import Callee, Lookup, RandomField, Terrain
from ipm_cli.base.text import spelled, squashed
from ipm_cli.config.validation.names import HEIGHT, Names


class Variables(list[str]):
    """The names of the random variables, and the `tables` that formulas may call.

    `tables` says of each whether it is a map. The problem has no `lacking` coordinates,
    and its equation has the `names`, and on this domain the `quantities`.
    """

    start: datetime | None = None  # from which dates count

    def __init__(
        self,
        names: Iterable[str] = (),
        tables: Mapping[str, bool] | None = None,
        lacking: Iterable[str] = (),
        quantities: Iterable[str] = (),
        equation: Names | None = None,
        parameters: Iterable[str] = (),
        has_heights: bool = False,
        fields: Mapping[str, tuple[str, ...]] | None = None,
    ) -> None:
        super().__init__(names)
        self.lacking, self.quantities = set(lacking), tuple(quantities)
        self.names, self.parameters = equation or Names(), tuple(parameters)
        callees: dict[str, Callee] = {
            canonical_name(name): Terrain(name, min) if flat else Lookup.of(name, [0, 1], [0, 1])
            for name, flat in (tables or {}).items()
        }
        for name, axes in (fields or {}).items():
            callees[canonical_name(name)] = RandomField(name, min, axes=axes)
        if has_heights and self.names.leaves_free(HEIGHT, [*self, *callees]):
            callees[HEIGHT] = Terrain(HEIGHT, min, is_bare=True)
        self.tables = self.names.with_definitions(callees)


@dataclass(frozen=True, eq=False)
class Reader:
    """A field's annotation: `read` takes a raw value and the names of the random variables."""

    read: Callable[[Any, Variables], Any]
    wanted: str
    schema: dict[str, Any]

    def __get_pydantic_core_schema__(self, _source: Any, _handler: Any) -> CoreSchema:
        return core_schema.with_info_plain_validator_function(
            lambda value, info: self.read(
                value, info.context.variables if info.context else Variables()
            )
        )


def number(
    above: float | None = None, least: float | None = None, most: float | None = None
) -> Reader:
    """A finite number, also when quoted or written as a constant formula such as "2*pi"."""
    bounds = {"above": above, "at least": least, "at most": most}
    span = " and ".join(f"{word} {end:g}" for word, end in bounds.items() if end is not None)
    wanted = f"a number {span}".replace("number at", "number of at").strip()

    def read(value: Any, _: Variables) -> float:
        result = _constant(value, wanted)
        low = (above is not None and result <= above) or (least is not None and result < least)
        if low or (most is not None and result > most):
            raise bad("this is out of range", f"Use {wanted}.")
        return result

    ends = {"exclusiveMinimum": above, "minimum": least, "maximum": most}
    schema = {word: end for word, end in ends.items() if end is not None}
    return Reader(read, wanted, {"type": ["number", "string"], **schema})


def count(least: int, most: int) -> Reader:
    """A whole number, also when written as 160.0, 1e3 or "160"."""
    wanted = f"a whole number from {least} to {most:,}"

    def read(value: Any, _: Variables) -> int:
        if isinstance(value, str) and re.fullmatch(r"\s*[1-9]\d{0,2}\.000\s*", value):
            raise bad("the point may mark decimals or thousands", "Write only the digits.")
        result = value if type(value) is int else _constant(value, wanted)
        if result != int(result):
            raise bad("this is not a whole number", f"Use {wanted}.")
        if not least <= result <= most:
            problem = "this is too small" if result < least else "this is over the limit"
            raise bad(problem, f"Use {wanted}.")
        return int(result)

    return Reader(read, wanted, {"type": "integer", "minimum": least, "maximum": most})


def level() -> Reader:
    """A probability strictly between 0 and 1."""
    wanted = "a number strictly between 0 and 1"

    def read(value: Any, _: Variables) -> float:
        percent = isinstance(value, str) and value.rstrip().endswith("%")
        result = (
            _constant(value.rstrip("% "), wanted) / 100 if percent else _constant(value, wanted)
        )
        if 0 < result < 1:
            return result
        meant = f"Did you mean {result / 100:g}?" if 1 < result < 100 else "Use one such as 0.95."
        raise bad("a level lies strictly between 0 and 1", meant)

    return Reader(read, wanted, {"type": "number", "exclusiveMinimum": 0, "exclusiveMaximum": 1})


def quantity(known: Sequence[str]) -> Reader:
    """The name of one of any built-in equation, or of the config's own."""

    def read(value: Any, variables: Variables) -> Any:
        return choice(*dict.fromkeys([*variables.quantities, *known])).read(value, variables)

    return replace(choice(*known), read=read)


def choice(*options: Any, **aliases: str) -> Reader:
    """One of some words, or one of some whole numbers."""
    words = [str(option) for option in options]

    def read(value: Any, _: Variables) -> Any:
        if isinstance(options[0], int):
            result = _constant(value, wanted)
            if result in options:
                return int(result)
        elif isinstance(value, str):
            word = spelled(value, [*words, *aliases])
            if aliases.get(word, word) in words:
                return aliases.get(word, word)
        raise bad("this is not one of the choices", suggestion(str(value).lower(), words))

    wanted = "one of " + ", ".join(words)
    return Reader(read, wanted, {"enum": [*options, *aliases]})


def flag() -> Reader:
    """True or false, also in quotes."""

    def read(value: Any, _: Variables) -> bool:
        if (word := str(value).strip().lower()) not in ("true", "false"):
            raise bad("this is neither true nor false", "Use one of the two.")
        return word == "true"

    return Reader(read, "true or false", {"type": "boolean"})


def formula(*names: str, positive: bool = False, plain: tuple[str, ...] = ()) -> Reader:
    """A number, or a formula of the random variables and `names`; see `parse` for `plain`."""
    constant = number(above=0 if positive else None)
    wanted = f"{constant.wanted}, or a formula" + f" of {', '.join(names)}" * bool(names)

    def read(value: Any, variables: Variables) -> float | str:
        result = _number_or_formula(value, wanted, variables.tables, plain)
        if isinstance(result, float) or not (result.names or result.lookups() or result.rasters()):
            checked = constant.read(
                result if isinstance(result, float) else float(result({})), variables
            )
            return checked if isinstance(result, float) else value.strip()
        allowed = [*plain, *(name for name in names if name not in variables.lacking), *variables]
        if unknown := sorted(result.names - {canonical_name(name) for name in allowed}):
            typed = map(result.as_typed, unknown[:MOST_FAULTS])
            raise InputError(*(_unknown_name(name, allowed, variables) for name in typed))
        return value.strip()

    return Reader(read, wanted, constant.schema)


def formula_of_the_flow(*own: str) -> Reader:
    """A formula of place and time, and of some names that no random variable may share."""
    general = formula("x", "y", "t", plain=own)

    def read(value: Any, variables: Variables) -> float | str:
        found = general.read(value, variables)
        for name in Formula.parse(found, tables=variables.tables, plain=own).names:
            if name in own and name in map(canonical_name, variables):
                problem = f"{name} could be the random variable, or what the flow has"
                raise bad(problem, f"Rename random.{name}.")
        return found

    return replace(general, read=read, wanted=", ".join([general.wanted, *own]))


def word_or(word: str, other: Reader) -> Reader:
    """One special word, or else what `other` takes."""

    def read(value: Any, variables: Variables) -> Any:
        if isinstance(value, str) and squashed(value) == word:
            return word
        try:
            return other.read(value, variables)
        except InputError as error:
            also = f'"{word}" is allowed too.'
            faults = (replace(fault, remedy=f"{fault.remedy} {also}") for fault in error.faults)
            raise InputError(*faults) from None

    return Reader(read, f'"{word}", or {other.wanted}', {"anyOf": [{"const": word}, other.schema]})


def rule_or(value_there: Reader) -> Reader:
    """The name of a boundary's rule, or else a value."""
    either = word_or("outflow", word_or("wall", value_there))
    remedy = (
        'Use "wall", which is also a plane of symmetry; "outflow"; or the values there, as a '
        "number, a formula or a table, such as { inflow = … } or { wave = … }. For a far field, "
        'leave the key out and set domain.boundary = "dirichlet".'
    )

    def read(value: Any, variables: Variables) -> Any:
        try:
            return either.read(value, variables)
        except InputError:
            # A word that is near no variable was meant as a rule.
            is_word = isinstance(value, str) and value.isidentifier() and len(value) > 1
            if is_word and not nearest(value, variables):
                raise bad("there is no such rule", remedy) from None
            raise

    return Reader(read, either.wanted, either.schema)


def text(path: bool = False) -> Reader:
    """Any text, or the name of a file."""
    wanted = "a path" if path else "text"

    def read(value: Any, _: Variables) -> str:
        if type(value) not in (str, int):
            raise _wrong_type(value, f"{wanted} in quotes")
        result = str(value).strip()
        if re.search("[\0\ud800-\udfff]", result):
            raise bad("this holds characters that are not text", "Type it again.")
        if path and (not result or re.search("[\1-\x1f]", result)):
            raise bad("this is not a path", "Name a file, with / between folders.")
        return result

    return Reader(read, wanted, {"type": "string"})


def bad(problem: str, remedy: str) -> InputError:
    """A reader's error. Its caller adds the key and the value."""
    return InputError(Fault(problem, remedy))


def _wrong_type(value: Any, wanted: str) -> InputError:
    nouns = {bool: "true or false", list: "a list", dict: "a table", float: "a number"}
    return bad(f"this cannot be {nouns.get(type(value), 'a date or a time')}", f"Use {wanted}.")


def _number_or_formula(
    value: Any, wanted: str, tables: dict[str, Callee] | None = None, plain: tuple[str, ...] = ()
) -> float | Formula:
    if type(value) not in (int, float, str):
        raise _wrong_type(value, wanted)
    if value == "":
        raise bad("this is empty", f"Use {wanted}.")
    result = None
    with suppress(ValueError):
        result = float(value.replace("−", "-") if isinstance(value, str) else value)
    if result is None:
        return Formula.parse(value, tables=tables, plain=plain)
    if not math.isfinite(result):
        raise bad(
            f"the value is {'NaN' if math.isnan(result) else 'infinite'}", "Use a finite one."
        )
    return result


def _constant(value: Any, wanted: str) -> float:
    result = _number_or_formula(value, wanted)
    if isinstance(result, float):
        return result
    if result.names:
        raise bad("this is not a number", f"Use {wanted}.")
    return float(result({}))


def _unknown_name(name: str, allowed: list[str], variables: Variables) -> Fault:
    if name.lower() in ("x", "y", "t", *map(canonical_name, variables.names.unknowns)):
        problem = f"this value cannot depend on {name}"
        problem += " in a steady run" * (
            name.lower() == "t" and "t" in variables.lacking and "x" not in variables.lacking
        )
        return Fault(problem, f"Its formula may use: {', '.join(allowed)}.")
    remedy = "Write exp(1) for Euler's number." if name in ("e", "E") else suggestion(name, allowed)
    if name.lower() == "infiltrated" and "depth" in allowed:
        remedy = "It needs equation.infiltration."
    if name.lower() == "discharge" and {"flow", "discharge_x"} <= set(allowed):
        remedy = 'Use "flow" across a section or over a boundary; else discharge_x or discharge_y.'
    return Fault(f'there is no variable "{name}"', remedy)

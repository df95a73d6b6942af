"""The tables [field.NAME] and [correlation]."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Annotated, Any

from pydantic import Field

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, InputError, suggestion
from ipm_cli.base.formulas import canonical_name
from ipm_cli.base.text import variable_name
from ipm_cli.config.validation.document import Tables, flattened, formula_texts
from ipm_cli.config.validation.section import Section, Valid
from ipm_cli.config.validation.values import Variables, choice, count, number
from ipm_cli.probability import copula

Correlations = dict[str, dict[str, float]]

_MODES = count(1, limits.SAMPLED_VARIABLES)


class GaussianField(Section):
    """[A Gaussian random field](uncertain-inputs.md#random-fields) of mean 0.

    Any formula may call it as `NAME(x)`, `NAME(t)` or `NAME(x, y)`.
    """

    std: Annotated[float, number(least=0)] = Field(description="Its standard deviation.")
    length: Annotated[float, number(above=0)] = Field(description="Its correlation length.")
    kernel: Annotated[str, choice("exponential", "gaussian")] = Field(
        "exponential", description="The correlation: exp(−r/length), or exp(−r²/length²)."
    )
    modes: Annotated[int | None, _MODES] = Field(
        None,
        description="So many Karhunen–Loève terms become the standard normal variables `NAME_1`, "
        "`NAME_2` and so on. Left out: the whole field is sampled.",
    )


def mode_names(name: str, modes: Any) -> list[str]:
    """Those of a field's variables; none if it has no sound number of modes."""
    try:
        return [f"{name}_{k + 1}" for k in range(_MODES.read(modes, Variables()))]
    except InputError:
        return []


def axes_of(name: str, tables: Tables) -> tuple[str, ...]:
    """The coordinates with which the formulas call a field; none if they do not."""
    pattern = rf"(?<!\w){re.escape(canonical_name(name))}\((x,y|x|y|t)\)"
    found = (re.search(pattern, text) for _, text in formula_texts(tables))
    return next((tuple(match[1].split(",")) for match in found if match), ())


def fewer(has_fields: bool) -> str:
    """The remedy for too many variables."""
    return "Fix the least important ones" + " or lower a field's modes" * has_fields


def method_faults(valid: Mapping[str, Valid], fields: Sequence[str], total: int) -> Iterator[Fault]:
    """All that asks for samples, if the method takes none. `total` counts the variables."""
    if valid.get("scheme", {}).get("method") not in ("ipm", "collocation", "adaptive"):
        return
    sampling = 'use scheme.method = "monte_carlo" or "multilevel"'
    for key in (f"field.{name}" for name in fields):
        if valid[key].get("modes", 0) is None:
            remedy = f"Add a few, as in modes = 3, or {sampling}."
            yield Fault("without modes a field can only be sampled", remedy, f"{key}.modes")
    if limits.VARIABLES < total <= limits.SAMPLED_VARIABLES:
        problem = (
            f"there are {total} variables, over the limit of {limits.VARIABLES} for this method"
        )
        yield Fault(problem, f"{fewer(bool(fields))}, or {sampling}.", "random")


def correlations_in(raw: Tables, names: Sequence[str], faults: list[Fault]) -> Correlations:
    """Each pair in the order of the variables. Adds to `faults`."""
    pairs: dict[tuple[int, int], float] = {}
    for dotted, value in flattened(raw):
        key, pair = f"correlation.{dotted}", [variable_name(n, names) for n in dotted.split(".")]
        if len(pair) != 2 or pair[0] == pair[1]:
            remedy = "Name two different variables, as in peak.volume = 0.6."
            faults.append(Fault("this is no pair of variables", remedy, key, value))
        elif unknown := [name for name in pair if name not in names]:
            problem = f"there is no table [random.{unknown[0]}], and only such variables correlate"
            faults.append(Fault(problem, suggestion(unknown[0], names), key, value))
        else:
            a, b = sorted(map(names.index, pair))
            try:
                found = number(least=-1, most=1).read(value, Variables())
            except InputError as error:
                faults.append(Fault(error.faults[0].problem, error.faults[0].remedy, key, value))
                continue
            if pairs.setdefault((a, b), found) != found:
                faults.append(Fault("this pair has another value too", "Keep one.", key, value))
    for group in copula.linked(pairs):
        faults += _impossible(pairs, copula.at_fault(pairs, group), names)
    table: Correlations = {}
    for (a, b), value in sorted(pairs.items()):
        table.setdefault(names[a], {})[names[b]] = value
    return table


def _impossible(pairs: copula.Pairs, axes: list[int], names: Sequence[str]) -> Iterator[Fault]:
    if not axes:
        return
    every = {pair: f"{names[pair[0]]}.{names[pair[1]]}" for pair in combinations(axes, 2)}
    given = ", ".join(f"{key} = {pairs[pair]:g}" for pair, key in every.items() if pair in pairs)
    if len(axes) == 2:
        remedy = "Keep one variable, and write the other as a formula of it."
        yield Fault(f"with {given}, one variable fixes the other", remedy, "correlation")
        return
    lacking = [key for pair, key in every.items() if pair not in pairs]
    given += f", and 0 for {', '.join(lacking[:6])}{', …' * bool(lacking[6:])}" * bool(lacking)
    remedy = "Weaken some of these" + ", or give those that are left out" * bool(lacking) + "."
    yield Fault(f"no Gaussian copula has these together: {given}", remedy, "correlation")

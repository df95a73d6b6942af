"""Where a scalar's config has `u`, a system's has its quantities. These are the checks on that."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from ipm_cli.config.equations import EquationTable
from ipm_cli.config.section import Valid
from ipm_cli.config.settings import GIVEN
from ipm_cli.errors import Fault, suggestion


def _listed(names: Collection[str], word: str = "or") -> str:
    return f" {word} ".join(names)


def _state_faults(
    equation: type[EquationTable], given: Collection[str], place: str
) -> Iterator[Fault]:
    """One of each group of `state` must be given, and at most one kind of `motion`."""
    allowed = [name for group in (*equation.state, equation.motion) for name in group]
    for name in (name for name in given if name not in allowed):
        problem = "the state of this equation has no such quantity"
        yield Fault(problem, f"Use {', '.join(allowed)}.", f"{place}.{name}")
    for group in (*equation.state, equation.motion):
        found = [name for name in group if name in given]
        if len(found) > 1:
            yield Fault(f"{found[0]} is given too", "Keep one of the two.", f"{place}.{found[1]}")
        elif not found and group != equation.motion:
            remedy = f"Add {_listed(group)}, as a number or a formula."
            yield Fault("this key is missing", remedy, f"{place}.{group[0]}")


def _boundary_faults(equation: type[EquationTable], domain: Valid) -> Iterator[Fault]:
    whole = _listed([_listed(group) for group in equation.state], "and")
    parts = "".join(f", {{ {name} = … }}" for name in equation.parts)
    for side in ("left", "right"):
        rule, place = domain.get(side), f"domain.{side}"
        if isinstance(rule, dict) and not (len(rule) == 1 and set(rule) <= set(equation.parts)):
            for fault in _state_faults(equation, rule, place):
                remedy = f"Give a whole state, with {whole}{parts and ', or one of' + parts[1:]}."
                yield Fault(fault.problem, remedy, fault.key)
        elif (
            rule not in (None, "wall", "outflow") and not isinstance(rule, dict) and equation.module
        ):
            remedy = f'Use "wall", "outflow"{parts}, or a table with {whole}.'
            yield Fault("one value is not a rule for a system", remedy, place, rule)


def _output_faults(equation: type[EquationTable], output: Valid) -> Iterator[Fault]:
    saved, thresholds = output.get("quantities") or equation.usual, output.get("thresholds")
    for name in (name for name in saved if name not in equation.quantities):
        remedy = suggestion(name, equation.quantities)
        yield Fault("this equation has no such quantity", remedy, "output.quantities", name)
    if isinstance(thresholds, dict):
        for name in (name for name in thresholds if name not in saved):
            remedy = (
                "Add it to output.quantities."
                if name in equation.quantities
                else suggestion(name, saved)
            )
            yield Fault("this quantity is not saved", remedy, f"output.thresholds.{name}")
    elif thresholds and equation.module:
        remedy = f"Name the quantity: {{ {saved[0]} = {thresholds} }}."
        yield Fault("a system has several quantities", remedy, "output.thresholds", thresholds)


def quantity_faults(
    equation: type[EquationTable], initial: Any, valid: Mapping[str, Valid]
) -> Iterator[Fault]:
    """All that does not suit the equation. `initial` is the raw table of the initial condition."""
    if "initial_condition" in valid:
        if "u" in valid["initial_condition"] or initial.keys() & set(GIVEN):
            given = [name for name in GIVEN if name in initial]
            yield from _state_faults(equation, given, "initial_condition")
        elif equation.module:
            remedy = 'Use "expression", which can call a table of [data.NAME].'
            yield Fault("this kind holds one quantity", remedy, "initial_condition.kind", "table")
    yield from _boundary_faults(equation, valid.get("domain", {}))
    yield from _output_faults(equation, valid.get("output", {}))
    kind = valid.get("entropy", {}).get("kind", "quadratic")
    if kind != "quadratic" and (kind == "physical") != bool(equation.module):
        usual = "physical" if equation.module else "bounded_barrier"
        yield Fault(
            "this entropy is not one of this equation", f'Use "{usual}".', "entropy.kind", kind
        )

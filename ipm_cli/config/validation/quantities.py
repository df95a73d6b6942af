"""Where a scalar's config has `u`, a system's has its quantities. These are the checks on that."""

from collections.abc import Collection, Iterator, Mapping

from ipm_cli.base.errors import Fault, suggestion
from ipm_cli.config.validation.domain import Domain
from ipm_cli.config.validation.equations import EquationTable
from ipm_cli.config.validation.names import Names
from ipm_cli.config.validation.section import Valid


def _listed(names: Collection[str], word: str = "or") -> str:
    return f" {word} ".join(names)


def _state_faults(
    names: Names,
    planar: bool,
    given: Collection[str],
    place: str,
    remedy: str = "",
) -> Iterator[Fault]:
    """One of each group of `state` must be given, and at most one kind of `motion`.

    A `remedy` replaces those that name single keys.
    """
    groups = (*names.state, names.motion)
    allowed = names.named((name for group in groups for name in group), planar)
    for name in (name for name in given if name not in allowed):
        problem = "the state of this equation has no such quantity"
        if remedy and len(given) > 1 and (name,) in names.boundary_keys:
            problem = "this is a rule of its own, and takes no other key beside it"
        use = f"Use {', '.join(allowed)}."
        if name.startswith(names.motion):
            problem += " in the plane" if planar else " on a line"
            yield Fault(problem, use, f"{place}.{name}")
        else:
            yield Fault(problem, remedy or use, f"{place}.{name}")
    for group in groups:
        each = ([part for part in names.named([name], planar) if part in given] for name in group)
        found = [parts[0] for parts in each if parts]
        if len(found) > 1:
            keep = remedy or "Keep one of the two."
            yield Fault(f"{found[0]} is given too", keep, f"{place}.{found[1]}")
        elif not found and group != names.motion:
            add = remedy or f"Add {_listed(group)}, as a number or a formula."
            yield Fault("this key is missing", add, f"{place}.{group[0]}")


def _keys_meant(partial: list[tuple[str, ...]], given: set[str]) -> tuple[str, ...]:
    """The shortest of the rules' sets of keys that holds all those given."""
    return min((keys for keys in partial if given and given <= set(keys)), key=len, default=())


def _boundary_faults(
    equation: type[EquationTable], names: Names, planar: bool, domain: Valid
) -> Iterator[Fault]:
    whole = _listed([_listed(group) for group in names.state], "and")
    partial = [keys for keys in names.boundary_keys if keys == names.named(keys, planar)]
    parts = "".join(f", {{ {', '.join(f'{name} = …' for name in keys)} }}" for keys in partial)
    for key, rule in Domain.rules(domain).items():
        place = f"domain.{key}"
        if isinstance(rule, dict) and (keys := _keys_meant(partial, set(rule))):
            remedy = f"This rule needs {_listed(keys, 'and')}."
            for name in (name for name in keys if name not in rule):
                yield Fault("this key is missing", remedy, f"{place}.{name}")
        elif isinstance(rule, dict):
            remedy = f"Give a whole state, with {whole}{parts and ', or one of' + parts[1:]}."
            yield from _state_faults(names, planar, rule, place, remedy)
        elif rule not in ("wall", "outflow") and not isinstance(rule, dict) and equation.module:
            remedy = f'Use "wall", "outflow"{parts}, or a table with {whole}.'
            yield Fault("one value is not a rule for a system", remedy, place, rule)


def _pair_faults(equation: type[EquationTable], planar: bool, table: Valid) -> Iterator[Fault]:
    for key in equation.pairs:
        if table.get(key) is not None and isinstance(table[key], list) != planar:
            problem = "the plane needs two values" if planar else "a line takes one value"
            remedy = "Write [along x, along y]." if planar else "Give one, or use a plane domain."
            yield Fault(problem, remedy, f"equation.{key}", table[key])


def _output_faults(
    equation: type[EquationTable], names: Names, planar: bool, output: Valid
) -> Iterator[Fault]:
    saved = names.named(output.get("quantities") or names.usual, planar)
    offered, thresholds = names.named(names.quantities, planar), output.get("thresholds")
    for name in (name for name in saved if name not in offered):
        remedy = suggestion(name, offered)
        yield Fault("this equation has no such quantity", remedy, "output.quantities", name)
    if isinstance(thresholds, dict):
        for name in (name for name in thresholds if name not in saved):
            remedy = "Add it to output.quantities." if name in offered else suggestion(name, saved)
            yield Fault("this quantity is not saved", remedy, f"output.thresholds.{name}")
    elif thresholds and equation.module:
        remedy = f"Name the quantity: {{ {saved[0]} = {thresholds} }}."
        yield Fault("a system has several quantities", remedy, "output.thresholds", thresholds)


def quantity_faults(
    equation: type[EquationTable],
    names: Names,
    planar: bool,
    valid: Mapping[str, Valid],
    given: list[str],
) -> Iterator[Fault]:
    """All that does not suit the equation. The initial condition has `given` these quantities."""
    if "initial_condition" in valid:
        if "file" not in valid["initial_condition"]:
            yield from _state_faults(names, planar, given, "initial_condition")
        elif equation.module:
            remedy = 'Use "expression", which can call a table of [data.NAME].'
            yield Fault("this kind holds one quantity", remedy, "initial_condition.kind", "table")
    yield from _boundary_faults(equation, names, planar, valid.get("domain", {}))
    yield from _output_faults(equation, names, planar, valid.get("output", {}))
    yield from _pair_faults(equation, planar, valid.get("equation", {}))
    kind = valid.get("entropy", {}).get("kind", "quadratic")
    if kind not in ("quadratic", "custom") and (kind == "physical") != bool(equation.module):
        usual = (
            "custom" if equation.is_typed else "physical" if equation.module else "bounded_barrier"
        )
        yield Fault(
            "this entropy is not one of this equation", f'Use "{usual}".', "entropy.kind", kind
        )

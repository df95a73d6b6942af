"""States that a system's data have or soon lead to, at which its formulas are tested."""

from collections.abc import Iterator

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.base.formulas import Formula
from ipm_cli.config.problem.model import Model
from ipm_cli.physics.equation import Formulas, Spans
from ipm_cli.physics.typed.checks import States, fan_averages, faults, is_admissible

CELLS = 256
_TIMES = 5


def states_of(model: Model, unknowns: Floats, at: Values) -> States:
    """From the unknowns (rows, components, nodes), and what else the formulas read there."""
    formulas, variables = model.equation.as_formulas(), model.variables
    each = at | dict(zip(formulas.unknowns, unknowns.swapaxes(0, 1), strict=True))
    flat = dict(zip(each, (v.ravel() for v in np.broadcast_arrays(*each.values())), strict=True))
    spelling = dict(zip(formulas.unknowns, model.equation.conserved_names, strict=True))
    spelling |= {name: name for name in (*model.grid.axes, *"t" * model.equation.varies)}
    return States(flat, spelling | {variables.symbols[k]: variables.names[k] for k in model.used})


def _joined(*parts: States) -> States:
    names = parts[0].values
    return parts[0]._replace(
        values={n: np.concatenate([p.values[n] for p in parts]) for n in names}
    )


def _given_at_boundaries(model: Model, xi: Values, end: float) -> Iterator[States]:
    names = model.equation.conserved_names
    for name, boundary in zip(model.grid.names, model.boundaries, strict=True):
        if boundary.values.keys() == set(names):
            middles = model.grid.border(name)[1]
            middles = middles[:: -(-len(middles) // 8)].repeat(2 * _TIMES, axis=0)
            at = dict(zip(model.grid.axes, middles.T[..., None], strict=True)) | xi
            at["t"] = np.resize(np.linspace(0, end, 2 * _TIMES), (len(middles), 1))
            yield states_of(model, np.stack([boundary.values[n](at) for n in names], axis=1), at)


def tested_states(model: Model, cells: Ints, initial: Floats, xi: Values, end: float) -> States:
    """The initial ones of some cells, those at the boundaries, and the fans between them.

    Raises the first fault that any of them shows.
    """
    formulas: Formulas = model.equation.as_formulas()
    times = np.linspace(0, end, _TIMES) if model.equation.varies else np.zeros(1)
    at = model.grid.places(cells) | xi
    inside = [states_of(model, initial, at | {"t": np.array(time)}) for time in times]
    data = _joined(*inside, *_given_at_boundaries(model, xi, end))
    # A built-in system has refused its bad data already, and water may be dry.
    fit = is_admissible(formulas, data) | (not model.equation.definitions())
    for fault in faults(formulas, data.only(fit)):
        raise fault
    # The nodes run fastest, so a roll by their number pairs states of one ξ.
    each, nodes = np.arange(len(data.values["t"])), initial.shape[2]
    shifts = nodes * np.array([1, len(cells) // 2, len(each) // nodes // 2])
    pairs = (
        (each[both], np.roll(each, -s)[both]) for s in shifts for both in [fit & np.roll(fit, -s)]
    )
    fans = _joined(*(fan_averages(formulas, data.only(a), data.only(b)) for a, b in pairs))
    for fault in faults(formulas, fans):
        raise fault
    return _joined(data, fans)


def sizes_at(model: Model, states: States, end: float) -> Spans:
    """The size of each quantity of a typed system, and its wave speed, for its `sizes`."""
    equation, formulas = model.equation, model.equation.as_formulas()

    def largest(values: Floats) -> tuple[float, float]:
        return 0.0, float(np.abs(values).max(where=np.isfinite(values), initial=0.0))

    trees = [*formulas.unknowns, *(formula.tree for formula in equation.defined.values())]
    sizes = [largest(states.of(tree)) for tree in trees]
    sources: list[Formula] = list(formulas.source)
    for k, source in enumerate(sources):  # one that starts at 0 is as large as its source makes it
        sizes[k] = sizes[k] if sizes[k][1] else largest(end * states.of(source.tree))
    found = {f"size of {name}": size for name, size in zip(equation.quantities, sizes, strict=True)}
    return found | {"wave speed": largest(equation.speeds(states.values))}

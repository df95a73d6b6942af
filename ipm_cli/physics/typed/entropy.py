"""The ansatz of a system's entropy s(U) that is given as a formula.

U_ME(Λ) solves ∇s(U) = Λ, by a damped Newton iteration at each node from its last value. A cell's
dual problem is posed in its own frame: U = Ū + d·v and Λ = ∇s(Ū) + σΛ′/d, with its mean Ū. The
sizes d make the diagonal of s″/σ equal to 1 in v, so the units of the unknowns do not matter.

After its values v, a cell's row has its U, the formula's constants, and the frame: Ū, d, ∇s(Ū), σ.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import (
    LANES,
    Mask,
    Rows,
    aligned_zeros,
    bits,
    copy,
    local_rows,
    maximum,
    padded,
    select,
    splat,
    total,
)
from ipm_cli.base.compiled.program import Constants, Program, call
from ipm_cli.base.formulas import algebra
from ipm_cli.base.formulas.operations import Call, Tree, names_in
from ipm_cli.closure.ansatz import ansatz, components
from ipm_cli.physics import system
from ipm_cli.physics.coefficients import Averaged
from ipm_cli.physics.equation import Formulas, Setup
from ipm_cli.physics.system import Framed
from ipm_cli.physics.typed.kernels import add_sizes, sized

_SOLVED = 1e-7  # the last step is then taken, which leaves about its square
_MOST_STEPS = 100
_FARTHEST = 1e8  # in v; beyond it Λ is not one that any state has


class TypedEntropy(NamedTuple):
    """For compiled code."""

    newton: int  # of U and Λ: the step δ, the residual Λ − ∇s, and the lower triangle of (s″)⁻¹
    curvature: int  # ∇s, and the diagonal of s″
    constants: int  # their number
    nothing: Floats  # in place of shared constants


add_sizes(TypedEntropy, globals(), False)


def all_positive(trees: Sequence[Tree]) -> Tree:
    """The condition that they are, which NaN does not meet."""
    conditions: list[Tree] = [Call("<", (0.0, tree)) for tree in trees]
    return algebra.product(*conditions)


class SystemEntropy:
    """The program of an entropy, all of whose constants each cell holds."""

    def __init__(self, formulas: Formulas, axes: Sequence[str]) -> None:
        assert formulas.entropy
        unknowns, each = formulas.unknowns, [formulas.entropy, *formulas.positive.values()]
        self._parts = [
            Averaged(formula, set(axes), state=set(unknowns), label=str(k), whole=True)
            for k, formula in enumerate(each)
        ]
        entropy, *positive = (part.formula.tree for part in self._parts)
        dual = [f"dual {name}" for name in unknowns]
        names = frozenset().union(*map(names_in, (entropy, *positive)))
        self._program = program = Program({*unknowns, *dual}, names)
        (gradient,) = algebra.jacobian([entropy], unknowns)
        hessian = algebra.jacobian(gradient, unknowns)
        hessian = [
            [hessian[max(i, j)][min(i, j)] for j, _ in enumerate(dual)] for i, _ in enumerate(dual)
        ]
        inverse, pivots = algebra.inverse(hessian)
        residual = list(map(algebra.minus, dual, gradient))
        step = algebra.applied(inverse, residual)
        # A gradient can have a value where the entropy has none, as that of ln u has.
        fit = all_positive([*positive, *pivots, algebra.filled("1 + 0*s", s=entropy)])
        step[0] = Call("where", (fit, step[0], math.nan))
        triangle = [entry for i, row in enumerate(inverse) for entry in row[: i + 1]]
        newton = algebra.with_reciprocals([*step, *residual, *triangle])
        curvature = [*gradient, *(row[i] for i, row in enumerate(hessian))]
        addresses = program.function(newton, unknowns, dual), program.function(curvature, unknowns)
        count = len(program.placed)
        self.compiled = sized(TypedEntropy, len(unknowns))(
            *addresses, count, aligned_zeros(0, LANES)
        )
        self._rows = len(unknowns) + count, padded(3 * len(unknowns) + 1)

    def extras(self, width: int) -> int:
        """The numbers that follow a cell's values, for so many padded nodes."""
        return self._rows[0] * width + self._rows[1]

    def constants(self, setup: Setup, time: float) -> Floats:
        """(rows, constants, nodes)."""
        known = {n: v for part in self._parts for n, v in part.known(setup, time).items()}
        shape = len(setup.cells), len(next(iter(setup.xi.values())))
        places = setup.grid.places(setup.cells) | {"t": time + setup.dt}
        return self._program.placed_constants(places | known, shape)


@inlined
def _frame(entropy: TypedEntropy, values: Rows, row: int) -> Rows:
    return values + (2 * components(entropy) + entropy.constants) * row


@system.to_frame.version(TypedEntropy)
def _to_frame(entropy: TypedEntropy, cell: Framed, row: int) -> bool:
    count, frame = components(entropy), _frame(entropy, cell.scaled, row)
    mean, found, sums, scale = local_rows(), local_rows(), local_rows(), 0.0
    for k in range(count):
        mean[k], sums[k], sums[count + k] = splat(system.mean(cell, k, row)), splat(0.0), splat(0.0)
    for i in range(row):
        constants = Constants(cell.detail + i, row, entropy.nothing, 0, 0.0, 0.0)
        call(entropy.curvature, mean, mean, constants, found)
        for k in range(2 * count):
            sums[k] += cell.weights[i] * found[k]
    for k in range(count):
        squares = splat(0.0)
        for i in range(row):
            squares += cell.weights[i] * cell.state[k * row + i] * cell.state[k * row + i]
        scale = max(scale, total(squares) * total(sums[count + k]))
    frame[0, 3 * count] = scale
    for k in range(count):
        size = math.sqrt(scale / total(sums[count + k]))
        frame[0, k], frame[0, count + k], frame[0, 2 * count + k] = mean[k, 0], size, total(sums[k])
        for i in range(k * row, (k + 1) * row):
            cell.scaled[i] = (cell.state[i] - mean[k]) * (1 / size)
    copy(cell.admissible, cell.scaled + count * row, count * row)
    copy(cell.detail, cell.scaled + 2 * count * row, entropy.constants * row)
    return not 0.0 <= scale < 1e-250  # a frame that is no number fails later, and is counted


@system.changes_to_frame.version(TypedEntropy)
def _changes_to_frame(entropy: TypedEntropy, cell: Framed, row: int, changes: Rows) -> float:
    count, frame = components(entropy), _frame(entropy, cell.scaled, row)
    for k in range(count):
        changes[k] /= frame[0, count + k]
    return frame[0, 3 * count]


@system.from_frame.version(TypedEntropy)
def _from_frame(entropy: TypedEntropy, cell: Framed, row: int) -> bool:
    count, frame = components(entropy), _frame(entropy, cell.scaled, row)
    for k in range(count):
        for i in range(k * row, (k + 1) * row):
            cell.state[i] = frame[0, k] + frame[0, count + k] * cell.scaled[i]
    return True


@inlined
def _invert(
    entropy: TypedEntropy, dual: Rows, units: Rows, constants: Constants, u: Rows, found: Rows
) -> Mask:
    """Move u until ∇s(u) is nearly `dual`, and leave `newton`'s values there in `found`.

    `units` are 1/d, and then what makes a residual small against 1. A step is halved until it is
    admissible and either stops short of the least point along it or shortens the next. A lane that
    is solved stays as it is, so its bits do not depend on the others.
    """
    count, base, step = components(entropy), local_rows(), local_rows()
    for k in range(count):
        base[k], step[k] = u[k], splat(0.0)
    last = splat(math.inf)
    done = lost = last < 0.0
    for _ in range(_MOST_STEPS):
        call(entropy.newton, u, dual, constants, found)
        decrement = ahead = error = far = splat(0.0)
        for k in range(count):
            decrement += found[k] * found[count + k]
            ahead += step[k] * found[count + k]
            far = maximum(abs(found[k]) * units[k], far)
            error = maximum(abs(found[count + k]) * units[count + k], error)
        taken = (abs(decrement) < math.inf) & ((decrement < last) | (ahead >= 0.0))
        done |= taken & ~lost & (maximum(far, error) < _SOLVED)
        lost |= ~done & ((taken & (far > _FARTHEST)) | (~taken & (last == math.inf)))
        if not bits(~(done | lost)):
            break
        last = select(taken, decrement, last)
        for k in range(count):
            base[k], step[k] = select(taken, u[k], base[k]), select(taken, found[k], 0.5 * step[k])
            u[k] = select(done | lost, u[k], base[k] + step[k])
    return done


@ansatz.version(TypedEntropy)
def _ansatz(entropy: TypedEntropy, states: Rows, nodes: int, values: Rows, slopes: Rows) -> None:
    count, n = components(entropy), padded(nodes)
    frame, latest = _frame(entropy, states, n), states + count * n
    dual, units, steps, u, found = (
        local_rows(),
        local_rows(),
        local_rows(),
        local_rows(),
        local_rows(),
    )
    for k in range(count):
        units[k] = 1.0 / frame[count + k]
        steps[k] = frame[3 * count] * units[k]
        # A residual cannot fall below the round-off of Λ.
        units[count + k] = 1.0 / (steps[k] + 1e-7 * abs(frame[2 * count + k]))
    for node in range(nodes):
        for k in range(count):
            dual[k] = frame[2 * count + k] + steps[k] * states[k * n + node]
            u[k] = latest[k * n + node]
        constants = Constants(latest + (count * n + node), n, entropy.nothing, 0, 0.0, 0.0)
        solved, entry = _invert(entropy, dual, units, constants, u, found), 0
        for k in range(count):
            latest[k * n + node] = select(solved, u[k], latest[k * n + node])
            value = ((u[k] - frame[k]) + found[k]) * units[k]
            values[k * n + node] = select(solved, value, math.nan)
            for j in range(k + 1):
                slopes[entry * n + node] = found[2 * count + entry] * (units[k] * steps[j])
                entry += 1

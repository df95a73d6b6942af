"""The dual solver: feeds cells through the lanes of `newton`, and decides when each is done.

Iteration counts are uneven, so a lane takes the next cell as soon as its own has finished.
"""

import math
from typing import NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel, pasted
from ipm_cli.base.compiled.lanes import (
    LANES,
    bits,
    column,
    fma,
    maximum,
    minimum,
    padded,
    rows,
    rows_of_each,
    select,
    splat,
    total,
)
from ipm_cli.closure.ansatz import components, domain, is_barrier, is_symmetric, may_drift
from ipm_cli.closure.newton import (
    DualProblem,
    Work,
    evaluate_trial,
    move_to_trial,
    new_direction,
    proven_excess,
    ratio_holds,
    remember_secants,
)
from ipm_cli.closure.transforms import Transforms

SOLVED, GAVE_UP, UNSOLVABLE = range(3)

# Beyond this, round-off in λᵀφ would show in a u(ξ) evaluated from the stored multipliers.
# The log barrier is exempt: it needs |λ| ≈ 1/gap.
_DRIFTED = 1e8
_SLOW = 5  # Newton steps; a cell away from the edge of the realizable set needs fewer


class Attempt(NamedTuple):
    """One way to go about a dual problem."""

    warm: bool  # start from the cell's last multipliers, not from λ = 0
    secants: bool  # use `remember_secants`
    precise: bool  # factorise by `rotations`
    damping: float  # H is shifted by damping · |g|/|λ|, which bounds steps in flat directions
    patience: int  # trials without halving the residual
    largest: float = math.inf  # give up beyond this |λ|


# Nearly every cell ends in the first, and most others in the second. Warm starts let λ drift along
# directions that the moments do not see, which a cold start cures. The last three are slow, and
# serve high degrees at the edge of the realizable set.
_BARRIER_ATTEMPTS = (
    Attempt(warm=True, secants=False, precise=False, damping=1e-3, patience=40, largest=_DRIFTED),
    Attempt(warm=True, secants=True, precise=False, damping=1e-3, patience=200, largest=_DRIFTED),
    Attempt(warm=False, secants=True, precise=False, damping=1e-1, patience=200),
    Attempt(warm=False, secants=True, precise=True, damping=1e-3, patience=600),
    Attempt(warm=False, secants=True, precise=True, damping=1e-1, patience=2000),
    Attempt(warm=False, secants=True, precise=True, damping=1e-6, patience=2000),
)

# A system's ansatz does not saturate, and a cell that these leave unsolved keeps its node values.
_PLAIN_ATTEMPTS = (
    _BARRIER_ATTEMPTS[0],
    Attempt(warm=False, secants=False, precise=False, damping=1e-3, patience=100),
    Attempt(warm=False, secants=False, precise=False, damping=1e-1, patience=200),
)
_ATTEMPTS = _BARRIER_ATTEMPTS + _PLAIN_ATTEMPTS


class Cells(NamedTuple):
    """The solver's arrays, one row per cell."""

    moments: Floats  # u, to be matched
    realized: Floats  # ū = ⟨u(Λ) φ⟩
    multipliers: Floats
    trends: Floats  # for each stage, the change of λ in the step before
    earlier_multipliers: Floats  # λ before the step `solved_at`
    newton_steps: Floats  # −ζ H⁻¹ g at the solution; kept only for the test of γ
    nodes: Floats
    solved_at: Ints
    changed_at: Ints
    verdicts: Ints  # written only where it is not SOLVED
    residuals: Floats  # likewise
    iterations: Ints  # so far
    penalties: Floats  # η in each cell's frame, for each pair of components; one row may serve all


class Dual(NamedTuple):
    """All that one thread needs to solve cells."""

    problem: DualProblem
    transforms: Transforms
    projector: Floats
    data: Cells
    work: Work


class Task(NamedTuple):
    """The occasion of a solve."""

    step: int
    stage: int
    polish: bool  # take a Newton step even if the cell is solved


@inlined
def _start(data: Cells, w: Work, lane: int, stage: int, own: float, trend: float) -> None:
    """Start a lane from own · λ + trend · (the last change of λ)."""
    cell = int(w.cell[0, lane])
    for i in range(data.multipliers.shape[1]):
        guess = own * data.multipliers[cell, i] + trend * data.trends[stage, cell, i]
        w.multipliers[i, lane] = 0.0
        w.direction[i, lane] = w.sign[0, lane] * guess
    w.step[0, lane] = w.fresh[0, lane] = 1.0
    w.milestone[0, lane] = w.to_beat[0, lane] = math.inf


@inlined
def _load(
    problem: DualProblem, attempt: Attempt, data: Cells, w: Work, lane: int, cell: int, task: Task
) -> None:
    """Put a cell into a lane, unless its present multipliers already match its moments."""
    scale = 1 / (problem.upper - problem.lower) if problem.upper > problem.lower else 0.0
    squares = drift = 0.0
    penalty = data.penalties[min(cell, len(data.penalties) - 1)]
    for i in range(problem.modes):
        gap = (data.moments[cell, i] - data.realized[cell, i]) * scale
        if problem.regularized and i:
            gap -= penalty[0] * data.multipliers[cell, i]
        squares += gap**2
        drift += abs(data.trends[task.stage, cell, i])
    ratio_known = problem.gamma == 0 or data.changed_at[cell] != task.step
    if squares < problem.tau**2 and ratio_known and not task.polish:
        for i in range(problem.modes):
            data.trends[task.stage, cell, i] = 0.0
        return
    mean = data.moments[cell, 0]
    mirrored = is_symmetric(problem.entropy) and not mean - problem.lower <= problem.upper - mean
    sign = -1.0 if mirrored else 1.0
    w.target[0, lane] = (mean - problem.lower if sign > 0 else problem.upper - mean) * scale
    variance = 0.0
    for i in range(1, problem.modes):
        w.target[i, lane] = sign * scale * data.moments[cell, i]
        variance += w.target[i, lane] ** 2
    if problem.regularized:
        for i in range(problem.modes):
            w.moments[i, lane] = w.target[i, lane]
        for i in range(len(penalty)):
            w.penalty[i, lane] = penalty[i]
    w.enough[0, lane] = problem.slack if variance > problem.slack**2 else problem.tau
    w.cell[0, lane], w.sign[0, lane], w.iterations[0, lane] = float(cell), sign, 0.0
    for k in range(components(problem.entropy) * padded(problem.nodes), data.nodes.shape[1]):
        w.states[k, lane] = data.nodes[cell, k]  # what else the ansatz needs at the nodes
    predict = drift > 0 and attempt.warm and not task.polish
    _start(data, w, lane, task.stage, 1.0 * attempt.warm, 1.0 * predict)
    if predict:
        w.to_beat[0, lane] = math.sqrt(squares)


@inlined
def _store(problem: DualProblem, data: Cells, w: Work, lane: int, task: Task, warm: bool) -> None:
    """Write a finished lane back to its cell."""
    cell, sign, step = int(w.cell[0, lane]), w.sign[0, lane], task.step
    bound = problem.lower if sign > 0 else problem.upper
    span = sign * (problem.upper - problem.lower)
    first_change = data.solved_at[cell] != step
    for i in range(problem.modes):
        old, new = data.multipliers[cell, i], sign * w.multipliers[i, lane]
        if first_change:
            data.earlier_multipliers[cell, i] = old
        data.multipliers[cell, i] = new
        data.trends[task.stage, cell, i] = new - old if warm and step > 0 else 0.0
        data.realized[cell, i] = span * w.achieved[i, lane]
        if problem.gamma > 0:
            data.newton_steps[cell, i] = sign * problem.zeta * w.direction[i, lane]
    data.realized[cell, 0] += bound
    stride = padded(problem.nodes)
    for i in range(components(problem.entropy) * stride // LANES):
        values = fma(column(w.fractions + i * LANES, lane), span, bound)
        if is_barrier(problem.entropy):  # v ≤ 1, but bound + span may round past the other bound
            least, most = domain(problem.entropy)
            width = problem.upper - problem.lower
            values = maximum(values, problem.lower + least * width)
            values = minimum(values, problem.upper + (most - 1.0) * width)
        rows(data.nodes[cell])[i] = values
    for start in range(0, components(problem.entropy) * stride, stride):
        for k in range(start + problem.nodes, start + stride):
            data.nodes[cell, k] = data.nodes[cell, start + problem.nodes - 1]
    data.solved_at[cell] = data.changed_at[cell] = step


@pasted
def _try(dual: Dual, attempt: Attempt, cells: Ints, task: Task, again: bool) -> tuple[int, int]:
    """One attempt at the listed cells; `again`, only at those on which the last one gave up.

    Returns the number of Newton steps, and the number of cells left with another verdict.
    """
    problem, transforms, projector, data, work = dual
    w = rows_of_each(work)
    w.cell[0] = splat(-1.0)
    waiting = iterations = failures = 0

    while True:
        for lane in range(LANES):
            while w.cell[0, lane] < 0 and waiting < len(cells):
                cell = cells[waiting]
                waiting += 1
                if again:
                    if data.verdicts[cell] != GAVE_UP:
                        continue
                    data.verdicts[cell] = SOLVED
                _load(problem, attempt, data, w, lane, cell, task)
        busy = w.cell[0] >= 0.0
        if not bits(busy):
            return iterations, failures

        # A step is good if the objective still falls at its end, or if the residual has halved.
        # Neither test needs the objective's value, which round-off swamps long before τ is met.
        residual, along = evaluate_trial(problem, transforms, w)
        fresh = w.fresh[0] > 0.0
        matched = residual < select(w.iterations[0] < _SLOW, problem.tau, w.enough[0])
        # Lanes that end here would idle through the Newton step. If they are many, the others wait
        # until those have new cells, and only repeat their trial.
        waits = not (attempt.secants or task.polish) and waiting < len(cells)
        if waits and total(select(busy & matched, splat(1.0), 0.0)) >= problem.worth_waiting:
            busy &= matched
        halved = residual < 0.5 * w.milestone[0]
        accepted = busy & (
            fresh | halved | (along <= 0.0) | (matched & (splat(problem.gamma) == 0.0))
        )
        size = move_to_trial(problem, w, accepted)

        lost = busy & ~busy
        if problem.lost_beyond < math.inf:
            lost = accepted & (proven_excess(problem, transforms, w) > problem.lost_beyond * size)
        if attempt.secants:
            remember_secants(problem, w, accepted, fresh | matched)
        done = accepted & matched & ~(fresh & (splat(task.polish * 1.0) > 0.0))
        drifted = busy & ~busy if may_drift(problem.entropy) else size > attempt.largest
        done &= ~drifted
        if problem.gamma > 0 or bits(accepted & ~done):
            shift = attempt.damping * residual / maximum(size, 1.0)
            slopes = w.at_nodes if attempt.secants else w.slopes
            new_direction(
                problem, transforms, projector, w, accepted, slopes, shift, attempt.precise
            )
        if problem.gamma > 0:
            done &= ratio_holds(problem, transforms, w)

        w.iterations[0] += select(accepted & ~fresh, 1.0, 0.0)
        w.step[0] = select(accepted, 1.0, select(busy, 0.5 * w.step[0], w.step[0]))
        w.milestone[0] = select(busy & halved, residual, w.milestone[0])
        w.stalled[0] = select(busy, select(halved | fresh, 0.0, w.stalled[0] + 1.0), w.stalled[0])
        w.fresh[0] = select(busy, 0.0, w.fresh[0])
        mispredicted = fresh & ~(residual <= w.to_beat[0]) & (w.to_beat[0] < math.inf)
        spent = (w.stalled[0] > attempt.patience) | (w.iterations[0] >= problem.max_iterations)
        spent |= drifted & ~mispredicted
        if not is_barrier(problem.entropy):  # a start beyond the domain of the ansatz
            spent |= fresh & ~(residual < math.inf)

        events = bits(busy & (done | lost | spent | mispredicted))
        for lane in range(LANES):
            if not events >> lane & 1:
                continue
            if bits(done) >> lane & 1:
                _store(problem, data, w, lane, task, attempt.warm)
            elif bits(lost | spent) >> lane & 1:
                cell = int(w.cell[0, lane])
                data.verdicts[cell] = UNSOLVABLE if bits(lost) >> lane & 1 else GAVE_UP
                data.residuals[cell] = w.milestone[0, lane]
                failures += 1
            else:
                _start(data, w, lane, task.stage, 1.0, 0.0)
                continue
            iterations += int(w.iterations[0, lane])
            data.iterations[int(w.cell[0, lane])] += int(w.iterations[0, lane])
            w.cell[0, lane] = -1.0


@kernel
def solve_cells(dual: Dual, cells: Ints, task: Task) -> tuple[int, int]:
    """Find multipliers with |u − ⟨u(Λ) φ⟩| < τ for the listed cells.

    Returns the number of Newton steps, and the first cell that stays unsolved or −1.
    """
    first, stop = 0, len(_BARRIER_ATTEMPTS)
    if not is_barrier(dual.problem.entropy):
        first, stop = stop, len(_ATTEMPTS)
    iterations = 0
    for number in range(first, stop):
        taken, failures = _try(dual, _ATTEMPTS[number], cells, task, number > first)
        iterations += taken
        if not failures:
            if number == first:
                return iterations, -1
            break
    for cell in cells:
        if dual.data.verdicts[cell] != SOLVED:
            return iterations, cell
    return iterations, -1

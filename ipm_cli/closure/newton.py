"""One damped Newton iteration on the dual problem, for eight cells at once.

    minimise ⟨s*(λᵀφ)⟩ − λᵀu      gradient g = ⟨u(Λ) φ⟩ − u      Hessian H = ⟨u′(Λ) φ φᵀ⟩

Each lane holds one cell, scaled to v in (0, 1) and mirrored so that its nearer bound is 0.
"""

from typing import NamedTuple

from ipm_cli.arrays import Floats
from ipm_cli.closure.entropies import Barrier, ansatz, fraction
from ipm_cli.closure.transforms import (
    TO_HESSIAN,
    TO_MOMENTS,
    TO_NODES,
    Transforms,
    apply,
    triangle,
)
from ipm_cli.compiled.jit import inlined
from ipm_cli.compiled.lanes import (
    Lanes,
    Mask,
    Rows,
    aligned_zeros,
    fma,
    maximum,
    select,
    splat,
    sqrt,
)

_ROUND_OFF = 1e-14


class DualProblem(NamedTuple):
    """What all cells' dual problems share."""

    barrier: Barrier
    modes: int
    nodes: int
    lower: float
    upper: float
    tau: float  # in units of upper − lower
    gamma: float  # the ratio of Theorem 1; 0 if it is not tested
    zeta: float
    lost_beyond: float  # give up on moments proven this far from realizable; infinite if unwatched
    max_iterations: int


class Work(NamedTuple):
    """One thread's eight dual problems. A trial point is `multipliers + step * direction`."""

    # One vector per mode
    target: Rows
    multipliers: Rows
    direction: Rows
    achieved: Rows  # ⟨v φ⟩ at the trial point
    pivots: Rows
    row: Rows
    # One vector per node
    base_states: Rows  # Λ at `multipliers`
    states: Rows  # Λ at the trial point
    positive_states: Rows
    fractions: Rows
    slopes: Rows
    # Scratch
    matrix: Rows
    coefficients: Rows
    tensor: Rows
    spare: Rows
    # One vector each
    step: Rows
    damping: Rows
    cell: Rows  # −1 in an idle lane
    sign: Rows  # −1 if mirrored
    fresh: Rows  # 1 until the starting point is evaluated
    to_beat: Rows  # the residual that a predicted start must not exceed
    residual: Rows  # |g| at `multipliers`
    milestone: Rows  # the residual when it last halved
    stalled: Rows  # trials since then
    restarts: Rows
    iterations: Rows


def allocate_work(modes: int, nodes: int, tensor: int) -> Work:
    """Room for the given sizes."""
    sizes = [modes] * 6 + [nodes] * 5 + [(modes + 1) * (modes + 2) // 2] + [tensor] * 3
    arrays: list[Floats] = [aligned_zeros(size, 8) for size in sizes + [1] * 11]
    return Work(*arrays)


@inlined
def expand(problem: DualProblem, transforms: Transforms, w: Work, scale: Lanes) -> None:
    """tensor ← scale · directionᵀφ at the nodes."""
    for i in range(problem.modes):
        w.coefficients[transforms.mode_slots[i]] = scale * w.direction[i]
    apply(transforms, TO_NODES, w.coefficients, w.tensor, w.spare)


@inlined
def evaluate_trial(problem: DualProblem, transforms: Transforms, w: Work) -> tuple[Lanes, Lanes]:
    """The ansatz at the trial point; returns |g| and the objective's slope along the direction."""
    # Λ moves by increments. Summing λᵀφ afresh would add noise of ε|λ|, which can exceed τ.
    expand(problem, transforms, w, w.step[0])
    fresh = w.fresh[0] > 0.0
    for k in range(problem.nodes):
        w.states[k] = select(fresh, 0.0, w.base_states[k]) + w.tensor[k]
    ansatz(problem.barrier, w.states, problem.nodes, w.fractions, w.slopes)
    for k in range(problem.nodes):
        w.fractions[k] = fraction(w.states[k], w.fractions[k])
    apply(transforms, TO_MOMENTS, w.fractions, w.tensor, w.spare)
    squares = along = splat(0.0)
    for i in range(problem.modes):
        w.achieved[i] = w.tensor[transforms.mode_slots[i]]
        gradient = w.achieved[i] - w.target[i]
        squares = fma(gradient, gradient, squares)
        along = fma(gradient, w.direction[i], along)
    return sqrt(squares), along


@inlined
def move_to_trial(problem: DualProblem, w: Work, accepted: Mask) -> Lanes:
    """Make the trial point the current one in the accepted lanes; returns |λ|."""
    squares = splat(0.0)
    for i in range(problem.modes):
        trial = fma(w.step[0], w.direction[i], w.multipliers[i])
        w.multipliers[i] = current = select(accepted, trial, w.multipliers[i])
        squares = fma(current, current, squares)
    return sqrt(squares)


@inlined
def new_direction(
    problem: DualProblem, transforms: Transforms, w: Work, accepted: Mask, shift: Lanes
) -> None:
    """direction ← −(H + shift)⁻¹ g in the accepted lanes, by H = L D Lᵀ.

    On the edge of the realizable set H is singular in floating point. The shift, and a floor
    under each pivot, keep the factorisation positive, so the direction always leads downhill.
    """
    modes = problem.modes
    for k in range(problem.nodes):
        w.base_states[k] = select(accepted, w.states[k], w.base_states[k])
    apply(transforms, TO_HESSIAN, w.slopes, w.tensor, w.spare)
    for entry in range(triangle(modes)):
        w.matrix[entry] = w.tensor[transforms.pair_slots[entry]]
    # With −g as one more row, the factorisation does the forward substitution too.
    solution = w.matrix + triangle(modes)
    for i in range(modes):
        solution[i] = w.target[i] - w.achieved[i]

    for j in range(modes):
        own = w.matrix + triangle(j)
        floor = fma(own[j], _ROUND_OFF, shift)
        pivot = own[j] + floor
        for k in range(j):
            w.row[k] = -own[k] * w.pivots[k]
            pivot = fma(w.row[k], own[k], pivot)
        w.pivots[j] = pivot = maximum(pivot, floor)
        inverse = 1.0 / pivot
        for i in range(j + 1, modes + 1):
            below = w.matrix + triangle(i)
            value = below[j]
            for k in range(j):
                value = fma(w.row[k], below[k], value)
            below[j] = value * inverse

    for j in range(modes - 1, -1, -1):
        own, value = w.matrix + triangle(j), solution[j]
        w.direction[j] = select(accepted, value, w.direction[j])
        for k in range(j):
            solution[k] = fma(-value, own[k], solution[k])


@inlined
def proven_excess(problem: DualProblem, transforms: Transforms, w: Work) -> Lanes:
    """λᵀu − ⟨max(Λ, 0)⟩. If it is positive, the objective falls without end along λ."""
    for k in range(problem.nodes):
        w.positive_states[k] = maximum(w.states[k], 0.0)
    apply(transforms, TO_MOMENTS, w.positive_states, w.tensor, w.spare)
    excess = -w.tensor[0]
    for i in range(problem.modes):
        excess = fma(w.multipliers[i], w.target[i], excess)
    return excess


@inlined
def ratio_holds(problem: DualProblem, transforms: Transforms, w: Work) -> Mask:
    """Theorem 1's test s″(Λ̂)/s″(Λ) ≤ γ at every node, with λ̂ ≈ λ − ζ H⁻¹ g."""
    expand(problem, transforms, w, splat(problem.zeta))
    for k in range(problem.nodes):
        w.states[k] += w.tensor[k]
    ansatz(problem.barrier, w.states, problem.nodes, w.tensor, w.spare)
    holds = splat(0.0) == 0.0
    for k in range(problem.nodes):
        holds &= w.slopes[k] <= problem.gamma * w.spare[k]
    return holds

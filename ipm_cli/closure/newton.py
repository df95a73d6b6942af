"""One damped Newton iteration on the dual problem, for eight cells at once.

    minimise    ⟨s*(λᵀφ)⟩ − λᵀu
    gradient    g = ⟨u_ME(Λ) φ⟩ − u,   Λ = λᵀφ
    Hessian     H = ⟨u_ME′(Λ) φ φᵀ⟩

The regularized closure (Alldredge, Frank and Hauck, 2019) adds η/2 Σ λᵢ² over all modes i ≥ 1.

Each lane holds one cell. A scalar is scaled to v in (0, 1) and mirrored so that its nearer bound
is 0. A system has one set of modes, and of node values, after another.
"""

from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Mask,
    Rows,
    aligned_zeros,
    fma,
    maximum,
    padded,
    select,
    splat,
    sqrt,
)
from ipm_cli.closure.ansatz import ansatz, components
from ipm_cli.closure.factorisation import cholesky, rotations, substitute, triangle
from ipm_cli.closure.transforms import TO_HESSIAN, TO_MOMENTS, TO_NODES, Transforms, apply


class DualProblem(NamedTuple):
    """What all cells' dual problems share."""

    entropy: Any  # a `Barrier`, or the physics of a system
    modes: int  # of all components
    nodes: int
    lower: float
    upper: float
    tau: float  # in units of upper − lower
    slack: float  # the τ of an uncertain cell that Newton's method is slow to solve
    gamma: float  # the ratio of Theorem 1; 0 if it is not tested
    zeta: float
    lost_beyond: float  # give up on moments proven this far from realizable; infinite if unwatched
    max_iterations: int
    regularized: bool
    worth_waiting: float  # the idle lanes in a Newton step that cost as much as a further trial


class Work(NamedTuple):
    """One thread's eight dual problems. A trial point is `multipliers + step * direction`."""

    # One vector per mode
    target: Rows  # the `moments`, less ηλ at the trial point
    moments: Rows  # kept only for the regularized closure
    multipliers: Rows
    direction: Rows
    achieved: Rows  # ⟨v φ⟩ at the trial point
    pivots: Rows
    row: Rows
    # One vector per node
    base_states: Rows  # Λ at `multipliers`
    base_fractions: Rows
    states: Rows  # Λ at the trial point
    fractions: Rows
    slopes: Rows
    secants: Rows
    at_nodes: Rows
    penalty: Rows  # η in the cell's frame, for each pair of components
    # Scratch
    matrix: Rows
    coefficients: Rows
    tensor: Rows
    spare: Rows
    # One vector each
    step: Rows
    cell: Rows  # −1 in an idle lane
    sign: Rows  # −1 if mirrored
    fresh: Rows  # 1 until the starting point is evaluated
    to_beat: Rows  # the residual that a predicted start must not exceed
    milestone: Rows  # the residual when it last halved
    stalled: Rows  # trials since then
    iterations: Rows
    enough: Rows  # the residual at which a slow solve ends


def lanes_worth_waiting(layout: Ints, nodes: int, modes: int, components: int) -> float:
    """From the operations of a trial and of a Newton step, roughly."""
    sums = layout[..., 1:].prod(axis=2, dtype=float).sum(axis=1)
    trial = components * (sums[TO_NODES] + sums[TO_MOMENTS] + 30 * nodes)
    step = components * (components + 1) / 2 * sums[TO_HESSIAN] + modes**3 / 6 + 2 * modes**2
    return float(LANES * trial / (trial + step))


def allocate_work(modes: int, nodes: int, tensor: int, components: int = 1, row: int = 0) -> Work:
    """Room for the given sizes; `row` is the length of a cell's node values and their extras."""
    per_node = max(padded(nodes) * components * (components + 1), row)  # holds the Hessians too
    sizes = [modes] * 7 + [per_node] * 7 + [components**2, modes * (modes + 1) // 2]
    sizes += [tensor] * 3 + [1] * 9
    return Work(*(aligned_zeros(size, LANES) for size in sizes))


@inlined
def _expand(problem: DualProblem, transforms: Transforms, w: Work, scale: Lanes, part: int) -> None:
    """tensor ← scale · directionᵀφ at the nodes, for one component."""
    modes = len(transforms.mode_slots)
    for i in range(modes):
        w.coefficients[transforms.mode_slots[i]] = scale * w.direction[part * modes + i]
    apply(transforms.entries, transforms.layout, TO_NODES, w.coefficients, w.tensor, w.spare)


@inlined
def _regularize_target(problem: DualProblem, w: Work, modes: int) -> None:
    count = components(problem.entropy)
    for a in range(count):
        for i in range(1, modes):
            target = w.moments[a * modes + i]
            for b in range(count):
                trial = fma(w.step[0], w.direction[b * modes + i], w.multipliers[b * modes + i])
                target = fma(-w.penalty[a * count + b], trial, target)
            w.target[a * modes + i] = target


@inlined
def _regularize_hessian(problem: DualProblem, w: Work, modes: int) -> None:
    count = components(problem.entropy)
    for a in range(count):
        for b in range(a + 1):
            for i in range(1, modes):
                w.matrix[triangle(a * modes + i) + b * modes + i] += w.penalty[a * count + b]


@inlined
def evaluate_trial(problem: DualProblem, transforms: Transforms, w: Work) -> tuple[Lanes, Lanes]:
    """The ansatz at the trial point; returns |g| and the objective's slope along the direction."""
    # Λ moves by increments. Summing λᵀφ afresh would add noise of ε|λ|, which can exceed τ.
    fresh, stride, modes = w.fresh[0] > 0.0, padded(problem.nodes), len(transforms.mode_slots)
    for part in range(components(problem.entropy)):
        _expand(problem, transforms, w, w.step[0], part)
        for k in range(problem.nodes):
            base = select(fresh, 0.0, w.base_states[part * stride + k])
            w.states[part * stride + k] = base + w.tensor[k]
    ansatz(problem.entropy, w.states, problem.nodes, w.fractions, w.slopes)
    if problem.regularized:
        _regularize_target(problem, w, modes)
    squares = along = splat(0.0)
    for part in range(components(problem.entropy)):
        values = w.fractions + part * stride
        apply(transforms.entries, transforms.layout, TO_MOMENTS, values, w.tensor, w.spare)
        for i in range(part * modes, (part + 1) * modes):
            w.achieved[i] = w.tensor[transforms.mode_slots[i - part * modes]]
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
def remember_secants(problem: DualProblem, w: Work, accepted: Mask, forget: Mask) -> None:
    """at_nodes ← the slopes, raised to the secants of the trials that failed lately.

    A saturated node has no slope, so Newton's model does not see that a step would carry it
    across to the other bound. A failed trial shows which nodes those are.
    """
    for k in range(problem.nodes):
        run = abs(w.states[k] - w.base_states[k]) + 1e-9
        secant = abs(w.fractions[k] - w.base_fractions[k]) / run
        kept = select(accepted, 0.5 * w.secants[k], maximum(secant, w.secants[k]))
        w.secants[k] = kept = select(forget, 0.0, kept)
        w.at_nodes[k] = maximum(kept, w.slopes[k])
        w.base_fractions[k] = select(accepted, w.fractions[k], w.base_fractions[k])


@inlined
def _hessian(problem: DualProblem, transforms: Transforms, w: Work, slopes: Rows) -> None:
    """matrix ← ⟨slopes φ φᵀ⟩, one block for each pair of components."""
    modes = len(transforms.mode_slots)
    for a in range(components(problem.entropy)):
        for b in range(a + 1):
            block = slopes + (triangle(a) + b) * padded(problem.nodes)
            apply(transforms.entries, transforms.layout, TO_HESSIAN, block, w.tensor, w.spare)
            if a == 0:  # the first block is the start of the packed triangle
                for entry in range(triangle(modes)):
                    w.matrix[entry] = w.tensor[transforms.pair_slots[entry]]
                continue
            for i in range(modes):
                line = w.matrix + (triangle(a * modes + i) + b * modes)
                for j in range(i + 1 if a == b else modes):
                    line[j] = w.tensor[transforms.pair_slots[triangle(max(i, j)) + min(i, j)]]


@inlined
def new_direction(
    problem: DualProblem,
    transforms: Transforms,
    projector: Floats,
    w: Work,
    accepted: Mask,
    slopes: Rows,
    shift: Lanes,
    precise: bool,
) -> None:
    """direction ← −(H + shift)⁻¹ g in the accepted lanes, with H = ⟨slopes φ φᵀ⟩."""
    for k in range((components(problem.entropy) - 1) * padded(problem.nodes) + problem.nodes):
        w.base_states[k] = select(accepted, w.states[k], w.base_states[k])
    if precise:
        for i in range(problem.modes):
            w.pivots[i] = shift + (w.penalty[0] if i else splat(0.0)) + 1e-200
        rotations(w.matrix, projector, problem.nodes, slopes, w.pivots, w.row)
    else:
        _hessian(problem, transforms, w, slopes)
        if problem.regularized:
            _regularize_hessian(problem, w, len(transforms.mode_slots))
        cholesky(w.matrix, problem.modes, shift, w.pivots, w.row)
    for i in range(problem.modes):
        w.row[i] = w.target[i] - w.achieved[i]
    substitute(w.matrix, problem.modes, w.row)
    for i in range(problem.modes):
        w.direction[i] = select(accepted, w.row[i], w.direction[i])


@inlined
def proven_excess(problem: DualProblem, transforms: Transforms, w: Work) -> Lanes:
    """λᵀu − ⟨max(Λ, 0)⟩. If it is positive, the objective falls without end along λ."""
    for k in range(problem.nodes):
        w.at_nodes[k] = maximum(w.states[k], 0.0)
    apply(transforms.entries, transforms.layout, TO_MOMENTS, w.at_nodes, w.tensor, w.spare)
    excess = -w.tensor[0]
    for i in range(problem.modes):
        excess = fma(w.multipliers[i], w.target[i], excess)
    return excess


@inlined
def ratio_holds(problem: DualProblem, transforms: Transforms, w: Work) -> Mask:
    """Theorem 1's test s″(Λ̂)/s″(Λ) ≤ γ at every node, with λ̂ ≈ λ − ζ H⁻¹ g."""
    _expand(problem, transforms, w, splat(problem.zeta), 0)
    for k in range(problem.nodes):
        w.tensor[k] += w.states[k]
    ansatz(problem.entropy, w.tensor, problem.nodes, w.spare, w.at_nodes)
    holds = splat(0.0) == 0.0
    for k in range(problem.nodes):
        holds &= w.slopes[k] <= problem.gamma * w.at_nodes[k]
    return holds

"""The experiments on Burgers' equation (Sections 2, 7.1 and 7.2)."""

from ipm_cli.post.paper.findings import MUCH, NONE, SMALL, Check, Claim, Findings
from ipm_cli.post.paper.lab import Lab, Run
from ipm_cli.post.paper.measures import between_nodes, errors, errors_at, oscillation, overshoot
from ipm_cli.post.plots.profiles import over_x
from ipm_cli.post.plots.request import Request
from ipm_cli.post.plots.sections import over_xi, surface

_WIDE, _NARROW = 0.5, 0.001  # the log barrier's Δu
_SHOCK = 2.1
_ALL_STATES = 1.45  # of the two shocks
_FRONT = 0.4  # of the three states
_PUBLISHED_PEAK = 12.34


def _three_entropies(lab: Lab, example: str) -> list[Run]:
    """The bounded barrier, then the log barrier with wide and with narrow bounds."""
    return [lab.solve(example, "bounded barrier, Δu = 0", {})] + [
        lab.solve(
            example,
            f"log barrier, Δu = {delta_u:g}",
            {"entropy.kind": "log_barrier", "entropy.delta_u": delta_u},
        )
        for delta_u in (_WIDE, _NARROW)
    ]


def _keeps_range(section: str, case: str, bounded: Run, wide: Run) -> Claim:
    return Claim(
        section,
        f"{case}: only the bounded barrier keeps the data's range",
        [
            Check("overshoot, bounded barrier", overshoot(bounded), "=", 0),
            Check(f"overshoot, {wide.view.label}", overshoot(wide), ">", 0),
        ],
    )


def _oscillation(run: Run, x: float) -> tuple[str, float]:
    return f"oscillation at x = {x:g}, {run.view.label}", oscillation(run, x)


def galerkin(lab: Lab) -> Findings:
    """Stochastic Galerkin against IPM at a shock."""
    ipm = lab.solve("burgers_ic1", "IPM", {})
    plain = lab.solve("burgers_ic1", "stochastic Galerkin", {"entropy.kind": "quadratic"})
    claim = Claim(
        "2",
        "Galerkin oscillates heavily and leaves the data's range",
        [
            Check("overshoot", overshoot(plain), ">", 0),
            Check(*_oscillation(plain, _SHOCK), ">", SMALL),
        ],
    )
    figure = over_xi([ipm.view, plain.view], Request(_SHOCK))
    return Findings([claim], [lab.picture("1", figure, "Stochastic Galerkin and IPM at a shock.")])


def one_shock(lab: Lab) -> Findings:
    """The entropies on a shock that forms at an uncertain place."""
    bounded, wide, narrow = runs = _three_entropies(lab, "burgers_ic1")
    least, medium, greatest = (errors(run).solution_l1 for run in runs)
    claims = [
        _keeps_range("7.1", "One shock", bounded, wide),
        Claim(
            "7.1",
            "One shock: only the log barrier oscillates",
            [Check(*_oscillation(bounded, _SHOCK), "≤", NONE)]
            + [Check(*_oscillation(run, _SHOCK), ">", NONE) for run in (wide, narrow)],
        ),
        Claim(
            "7.1",
            "One shock: the bounded barrier is best, a tight log barrier poor",
            [
                Check("error, bounded barrier", least, "<", medium, wide.view.label),
                Check(f"error at Δu = {_NARROW} over Δu = {_WIDE}", greatest / medium, "≥", MUCH),
            ],
        ),
    ]
    views = [run.view for run in runs]
    pictures = [
        lab.picture("5", over_xi(views, Request(_SHOCK)), "The entropies at one place."),
        lab.picture("6", over_x(views, Request(xi=(-1, 0, 1))), "The entropies at three ξ."),
    ]
    return Findings(claims, pictures)


def two_shocks(lab: Lab) -> Findings:
    """The entropies on two shocks, whose middle state is far from both bounds."""
    bounded, wide, narrow = runs = _three_entropies(lab, "two_shocks")
    ripple = _oscillation(bounded, _ALL_STATES)
    claims = [
        _keeps_range("7.1", "Two shocks", bounded, wide),
        Claim(
            "7.1",
            "Two shocks: the bounded barrier oscillates little, the log barrier much more",
            [Check(*ripple, "≤", SMALL)]
            + [
                Check(*_oscillation(run, _ALL_STATES), "≥", MUCH * ripple[1], f"{MUCH} × the first")
                for run in (wide, narrow)
            ],
        ),
        Claim(
            "7.1",
            "Two shocks: the log barrier overshoots by about Δu",
            [
                Check(
                    f"overshoot over Δu, at Δu = {delta_u}", overshoot(run) / delta_u, "≥", 1 / MUCH
                )
                for run, delta_u in ((wide, _WIDE), (narrow, _NARROW))
            ],
        ),
    ]
    views = [run.view for run in runs]
    pictures = [
        lab.picture("7", over_xi(views, Request(_ALL_STATES)), "Where all three states pass."),
        lab.picture("7b", over_x(views, Request(xi=(-0.5, 0, 0.5))), "The two shocks at three ξ."),
    ]
    note = (
        f"At the paper's x = {_SHOCK} a shock arrives only for ξ near 1, so oscillations are "
        f"drawn and judged at x = {_ALL_STATES}."
    )
    return Findings(claims, pictures, notes=[note])


def three_states(lab: Lab) -> Findings:
    """The entropies with two random variables."""
    bounded, wide, narrow = runs = _three_entropies(lab, "three_states")
    least, medium, greatest = errors_at(runs, _FRONT)
    peak = float(between_nodes(wide.view, _FRONT).max())
    claims = [
        _keeps_range("7.2", "Three states", bounded, wide),
        Claim(
            "7.2",
            "Three states: the bounded barrier oscillates little, a tight log barrier heavily",
            [
                Check(*_oscillation(bounded, _FRONT), "≤", SMALL),
                Check(*_oscillation(narrow, _FRONT), ">", SMALL),
            ],
        ),
        Claim(
            "7.2",
            "Three states: a tight log barrier is the least accurate",
            [
                Check(f"error at x = {_FRONT}, {run.view.label}", error, "<", greatest, "tight")
                for run, error in ((bounded, least), (wide, medium))
            ],
        ),
        Claim(
            "7.2",
            f"Three states: the wide log barrier exceeds {_PUBLISHED_PEAK}",
            [Check(f"greatest u at x = {_FRONT}", peak, ">", _PUBLISHED_PEAK)],
        ),
    ]
    figure = surface([run.view for run in runs], Request(_FRONT))
    return Findings(claims, [lab.picture("8", figure, "The solution over both random variables.")])

"""The tables with one fixed set of keys. Keys that the present choice ignores are accepted."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Annotated, Any

from pydantic import Field

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault
from ipm_cli.base.formulas import canonical_name
from ipm_cli.config.readers.dates import date_words
from ipm_cli.config.validation.containers import each_or, list_of, table_or
from ipm_cli.config.validation.equations import QUANTITIES
from ipm_cli.config.validation.names import Names
from ipm_cli.config.validation.section import OPEN, PerQuantity, Section, Valid, rising
from ipm_cli.config.validation.times import date_or, start_date
from ipm_cli.config.validation.values import (
    Reader,
    Variables,
    bad,
    choice,
    count,
    flag,
    formula,
    level,
    number,
    quantity,
    text,
    word_or,
)
from ipm_cli.fv.integrators import INTEGRATORS
from ipm_cli.fv.limiters import LIMITERS

THRESHOLDS = list_of(number(), limits.STATISTICS, as_set=True)


class Time(Section):
    """How long the run lasts, and the size of its steps."""

    start: Annotated[str | None, start_date()] = Field(
        None, description="The [date](files.md#dates) of t = 0. Times are then in seconds."
    )
    end: Annotated[float | str, word_or("steady", date_or(number(above=0)))] = Field(
        description="The final time, or [`steady`](plane.md#steady-flow)."
    )
    cfl: Annotated[float, number(above=0, most=1)] = Field(
        1.0, description="The fraction of the largest step that the scheme's theorem allows."
    )
    max_dt: Annotated[float | None, number(above=0)] = Field(
        None, description="No step is longer. A steady run ignores it."
    )
    residual: Annotated[float, number(above=0, most=1)] = Field(
        1e-6, description="A steady run ends when its residual is this share of the first."
    )
    max_steps: Annotated[int, count(1, limits.STEPS)] = Field(
        1_000_000, description="The steps after which a steady run gives up."
    )

    @property
    def steady(self) -> bool:
        """Whether the run goes on until nothing changes."""
        return self.end == "steady"

    @property
    def span(self) -> float:
        """The time over which data are surveyed. Those of a steady run do not depend on it."""
        return 1.0 if self.steady else float(self.end)

    @property
    def origin(self) -> datetime | None:
        """The date of t = 0, if times are dates."""
        return datetime.fromisoformat(self.start) if self.start and not self.steady else None

    def date_at(self, time: float) -> str:
        """To the second, in the zone of the start; or nothing without one."""
        return date_words(self.origin + timedelta(seconds=round(time))) if self.origin else ""

    def settings(self) -> dict[str, Any]:
        idle = ("max_dt",) if self.steady else ("residual", "max_steps")
        return {k: v for k, v in super().settings().items() if k not in idle}


def _an_entropy() -> Reader:
    def read(value: Any, variables: Variables) -> Any:
        if variables.names == Names():
            certain = Variables(lacking="xyt")
            certain.tables = variables.tables
            return formula(plain=("u", "lower", "upper")).read(value, certain)
        own = variables.names.unknowns if variables.names.typed else variables.quantities
        for name in (name for name in own if name in map(canonical_name, variables)):
            raise bad(
                f"{name} could be the random variable, or the quantity", f"Rename random.{name}."
            )
        plain = *map(canonical_name, own), *variables.parameters
        return formula("x", "y", *"t" * bool(variables.names.typed), plain=plain).read(
            value, variables
        )

    return Reader(read, "a formula of the unknowns", {"type": "string"})


class Entropy(Section):
    """The entropy that closes the moment system, and its bounds u₋ and u₊."""

    kind: Annotated[
        str,
        choice(
            "bounded_barrier",
            "log_barrier",
            "bounded_barrier_power",
            "quadratic",
            "physical",
            "custom",
        ),
    ] = Field(
        "bounded_barrier",
        description="`quadratic` is stochastic Galerkin. "
        "A system's default is `physical`, and it takes no bounds.",
    )
    delta_u: Annotated[float, number(least=0)] = Field(
        0.0,
        description="Δu, how far the bounds lie outside the range of the data. "
        "Unbounded data take their range over the quadrature nodes.",
    )
    formula: Annotated[float | str | None, _an_entropy()] = Field(
        None,
        description="[Your own entropy](your-own-system.md#your-own-entropy). "
        "It makes `custom` the default.",
    )
    k: Annotated[int | None, count(1, 5)] = Field(
        None, description="The k of the entropy s_k. Required for `bounded_barrier_power`."
    )
    lower: Annotated[float | None, number()] = Field(None, description="Sets u₋ directly.")
    upper: Annotated[float | None, number()] = Field(None, description="Sets u₊ directly.")
    regularization: Annotated[float, number(least=0)] = Field(
        0.0, description="The η of [the regularized closure](comparing-methods.md#the-rivals)."
    )

    unwritten = ("regularization",)

    @property
    def power(self) -> int:
        """k, which counts only for the entropy that has one."""
        return self.k if self.kind == "bounded_barrier_power" and self.k else 1

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        yield from rising(valid, "lower", "upper")
        match valid:
            case {"kind": "custom", "formula": None}:
                yield Fault("a custom entropy needs this key", "Add a convex formula.", "formula")
            case {"kind": "bounded_barrier_power", "k": None}:
                remedy = f"Add k, {cls.reader('k').wanted}."
                yield Fault("bounded_barrier_power needs this key", remedy, "k")


def _a_filter() -> Reader:
    plain = formula(plain=("i", "degree", "dt"))
    either = word_or("lasso", plain)
    wanted = '"lasso", or a formula of i, degree and dt'
    return Reader(lambda value, _: either.read(value, Variables()), wanted, either.schema)


class Moments(Section):
    """The polynomial basis and the quadrature in the random variables."""

    degree: Annotated[int | list[int], each_or(count(0, limits.DEGREE))] = Field(
        4,
        description="N, the highest degree. Left out, it is 12 for one variable and 8 for two if "
        "a law spans more than two decades. A discrete variable has "
        "[a degree of its own](accuracy.md#discrete-inputs).",
    )
    basis: Annotated[str, choice("total_degree", "tensor")] = Field(
        "total_degree", description="Whether N limits the sum of the degrees, or each of them."
    )
    quadrature: Annotated[str, choice("auto", "gauss", "clenshaw_curtis")] = Field(
        "auto",
        description="The rule in each variable. `auto` [suits it to the law](accuracy.md#rules); "
        "the other two are rules in the variable itself.",
    )
    points: Annotated[int | list[int] | None, each_or(count(1, limits.POINTS))] = Field(
        None,
        description="Nodes per variable and element. "
        "Left out: 8(N+1) for one variable, 3(N+1) for two, "
        "2N+1 for three and N+2 for more. `auto` gives a law with tails 25 or more where that is "
        "affordable. `gauss` gives a law without bounds at most 2N+2, and a lognormal N+2. "
        "An element has 2N+2 for one variable, and N+2 for more.",
    )
    elements: Annotated[int | list[int], each_or(count(1, limits.ELEMENTS))] = Field(
        1,
        description="The [parts of equal probability](choosing-a-method.md#elements) of each "
        "variable. IPM for a system gets several if this table is left out.",
    )
    filter: Annotated[float | str | None, _a_filter()] = Field(
        None,
        description="After each step, [it multiplies](comparing-methods.md#the-rivals) each moment "
        "of degree i ≥ 1.",
    )

    unwritten = ("elements",)


_METHODS = ("ipm", "galerkin", "collocation", "monte_carlo", "adaptive", "multilevel")
SCRAMBLES = 8


class Scheme(Section):
    """The method in the random variables, and the finite-volume scheme."""

    method: Annotated[str, choice(*_METHODS)] = Field(
        "ipm",
        description="[The method](choosing-a-method.md) in the random variables. "
        "`galerkin` is `ipm` with the `quadratic` entropy.",
    )
    tolerance: Annotated[float, number(least=1e-8, most=0.1)] = Field(
        1e-3,
        description="What a cell's rule may miss of u(ξ) under `adaptive`, against the size of u. "
        "`moments.points` is the finest rule.",
    )
    order: Annotated[int, choice(1, 2, 5)] = Field(1, description="The order in space.")
    limiter: Annotated[str, choice(*LIMITERS)] = Field(
        "minmod", description="The slope limiter of order 2."
    )
    time_integrator: Annotated[str | None, choice(*INTEGRATORS)] = Field(
        None,
        description="Left out: `euler`, `ssp_multistep`, `ssp_rk3` for orders 1, 2, 5; "
        "but `heun` at order 2 without fixed bounds, or `ssp_rk42` for `minmod` slopes in the "
        "plane unless the run is steady.",
    )
    realizability: Annotated[
        str, choice("recompute_moments", "modified_cfl", "none", "limit_moments")
    ] = Field(
        "recompute_moments",
        description="How `ipm` keeps the moments realizable. `modified_cfl` works with orders 1 "
        "and 2, and not with k > 1. `limit_moments` is for Galerkin.",
    )
    gamma: Annotated[float | None, number(above=1)] = Field(
        None, description="γ, by which `modified_cfl` divides the step. Required for it."
    )
    zeta: Annotated[float, number(least=1)] = Field(
        5.0, description="ζ, the safety factor on the Newton step in the test of `modified_cfl`."
    )
    samples: Annotated[int, count(1, limits.NODES)] = Field(
        1024, description="The number of `monte_carlo` samples."
    )
    seed: Annotated[int, count(0, 2**63 - 1)] = Field(0, description="The seed of the samples.")
    sampling: Annotated[str, choice("sobol", "random")] = Field(
        "sobol", description="Whether those are quasi-random, or independent."
    )
    scrambles: Annotated[int, choice(SCRAMBLES, 1)] = Field(
        SCRAMBLES,
        description="The Sobol sequences that take turns. Their scatter gives "
        "[the intervals](uncertain-inputs.md#sampling-errors). One alone is more accurate on "
        "smooth problems, but gets the wide intervals of independent samples.",
    )
    standard_error: Annotated[float, number(least=1e-4, most=1)] = Field(
        0.02,
        description="What [`multilevel`](uncertain-inputs.md#multilevel-sampling) aims at for each "
        "measure's mean, as a share of its std. Without a measure, it is the first quantity's.",
    )

    unwritten = ("sampling", "scrambles", "standard_error")

    @property
    def has_moments(self) -> bool:
        """Whether cells hold moments, as under IPM and Galerkin, and not just node values."""
        return self.method == "ipm"

    @property
    def sampled(self) -> bool:
        """Whether its points are samples, and no tensor rule."""
        return self.method in ("monte_carlo", "multilevel")

    @property
    def multilevel(self) -> bool:
        """Whether it chooses its samples itself, and solves most of them on coarser grids."""
        return self.method == "multilevel"

    @property
    def sequences(self) -> int:
        """The scrambles of its Sobol points; 0 if the samples are independent."""
        return self.scrambles * (self.sampling == "sobol")

    @property
    def adaptive(self) -> bool:
        """Whether each cell chooses its rule."""
        return self.method == "adaptive"

    def settings(self) -> dict[str, Any]:
        return {k: v for k, v in super().settings().items() if k != "tolerance" or self.adaptive}

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        if not uses_modified_cfl(valid):
            return
        if "gamma" in valid and valid["gamma"] is None:
            yield Fault("modified_cfl needs this key", "Add one such as gamma = 1.1.", "gamma")
        if valid.get("order") == 5:
            remedy = 'Use order 1 or 2, or realizability = "recompute_moments".'
            yield Fault("modified_cfl has no theorem for this order", remedy, "order", 5)


def uses_modified_cfl(scheme: Valid) -> bool:
    """Whether the modified CFL condition is in force; the sampling methods ignore it."""
    return scheme.get("method") == "ipm" and scheme.get("realizability") == "modified_cfl"


class Optimizer(Section):
    """Newton's method for the dual problem."""

    tau: Annotated[float | str | None, word_or("grid", number(above=0))] = Field(
        None,
        description="τ, the absolute distance to which moments are matched; `grid` is "
        "Δx^(order+1). Left out: (u₊ − u₋) · min(1e-10, 0.01 · cells^−(order+1)), but at least "
        "1e-11 (u₊ − u₋); from degree 6 on, [hard cells stop sooner](method.md#the-dual-solver).",
    )
    max_iterations: Annotated[int, count(1, 10**9)] = Field(
        1000, description="The most Newton iterations for one cell in one step."
    )


class Output(Section):
    """What is saved, and where. Lists are sorted, and repeats dropped."""

    path: Annotated[str | None, text(path=True)] = Field(
        None,
        description="The result file, relative to the current folder. "
        "Left out: `outputs/<config name>.nc`.",
    )
    quantities: Annotated[
        list[str] | None, list_of(quantity(QUANTITIES), limits.UNKNOWNS + limits.DEFINED, least=1)
    ] = Field(
        None,
        description="Those of [a system](systems.md) to save. Left out: the primitive ones. "
        "[Your own system](your-own-system.md) has its unknowns and its defined names.",
    )
    times: Annotated[
        list[float], list_of(date_or(number(least=0)), limits.SNAPSHOTS, as_set=True)
    ] = Field([], description="Snapshots besides 0 and `time.end`.")
    quantiles: Annotated[list[float], list_of(level(), limits.STATISTICS, as_set=True)] = Field(
        [], description="The levels of the quantiles to save."
    )
    thresholds: Annotated[
        list[float] | dict[str, list[float]], table_or(QUANTITIES, THRESHOLDS, THRESHOLDS)
    ] = Field([], description="The values c for which P(u > c) is saved.")
    sobol: Annotated[bool, flag()] = Field(
        True,
        description="Whether to save Sobol indices. For d variables or groups of them, they cost "
        "`monte_carlo` 2d + 1 further solves per sample.",
    )
    errors: Annotated[bool, flag()] = Field(
        True, description="Whether to measure errors against the `reference`, if there is one."
    )
    reference: Annotated[str, choice("exact", "collocation")] = Field(
        "exact",
        description="What the errors are measured against. `collocation` is "
        "[a converged run on the same grid](comparing-methods.md#the-reference).",
    )
    diagnostics: Annotated[bool, flag()] = Field(
        False,
        description="Whether to save [the entropy, and the state of the dual problems]"
        "(comparing-methods.md#diagnostics).",
    )
    check_points: Annotated[int, count(0, limits.CHECK_POINTS)] = Field(
        16, description="The plain solves behind [`xi_error`](accuracy.md#the-check); 0 for none."
    )
    grid_check: Annotated[bool, flag()] = Field(
        True,
        description="Whether to estimate [the grid's error](accuracy.md#the-error-of-the-grid). "
        "`check_points = 0` turns that off too.",
    )
    checkpoint_seconds: Annotated[float, number(above=0)] = Field(
        300.0, description="The wall time between checkpoints."
    )

    unwritten = ("reference", "diagnostics", "grid_check")

    @property
    def wants_exact(self) -> bool:
        """Whether errors are to be measured against the exact solution."""
        return self.errors and self.reference == "exact"

    @property
    def wants_collocation(self) -> bool:
        """Whether they are to be measured against collocation."""
        return self.errors and not self.wants_exact


_Label = Annotated[str | None, text()]


class Labels(Section):
    """The words on plots."""

    model_config = OPEN
    per_quantity = PerQuantity(QUANTITIES, text(), "The name and unit of that quantity.")

    title: Annotated[str, text()] = Field("", description="The title.")
    x: Annotated[str, text()] = Field("x", description="The name and unit of position.")
    y: _Label = Field(None, description="Those of the second coordinate, in the plane.")
    u: Annotated[str, text()] = Field("u", description="The name and unit of the solution.")
    t: Annotated[str, text()] = Field("t", description="The name and unit of time.")

    def of(self, name: str) -> str:
        """The label of a quantity, if it has one."""
        return dict(self).get(name) or ""

"""How many nodes and moments each variable gets, and of which kind. Nothing large is built here."""

import math
from dataclasses import dataclass, replace
from typing import Any

from ipm_cli.base import limits
from ipm_cli.base.errors import refuse
from ipm_cli.config import Config
from ipm_cli.config.problem.groups import PILOT
from ipm_cli.config.problem.model import Model
from ipm_cli.config.validation import distributions
from ipm_cli.probability import rules
from ipm_cli.probability.basis import mode_count
from ipm_cli.probability.discrete import Discrete
from ipm_cli.probability.law import Law
from ipm_cli.probability.laws import Loguniform
from ipm_cli.probability.sampling import PickFreeze

_COARSE_WEIGHT = 0.09  # in a Gauss rule of 40 nodes; a shock's place is known to half of it
_SHOCK_POINTS = 25  # in the normal score, of which none then carries more than 8 %
_FEW_VALUES = 20  # so few samples are always counted
_MANY_VALUES = 128  # and up to so many where that is affordable
_AFFORDABLE_NODES, _AFFORDABLE_WITH_MOMENTS = 2**14, 2**11
_AFFORDABLE_MODES = 256
_DEGREES_FOR_DECADES = {1: 12, 2: 8}  # by the number of variables
_FOR_SHOCKS = {1: (10, 2, 4), 2: (6, 1, 3)}  # likewise: a system's elements, degree and points


@dataclass(frozen=True)
class Line:
    """One variable's part of a tensor rule and of the basis."""

    name: str
    law: Law
    points: int
    degree: int
    scored: bool  # whether rule and basis are built in the normal score
    whole: bool = False  # whether it has a polynomial per value, whatever the total degree
    elements: int = 1  # `points` and `degree` are those of each

    @property
    def counted(self) -> bool:
        """Whether every value is a node."""
        return self.nodes == self.law.capacity

    @property
    def nodes(self) -> int:
        """In all its elements."""
        return int(min(self.points * self.elements, self.law.capacity))


@dataclass(frozen=True)
class Layout:
    """The sizes of a method in ξ. Monte Carlo has no lines, and a sampling method no modes."""

    lines: tuple[Line, ...]
    nodes: int
    modes: int  # in one element
    singular: tuple[int, ...]  # the variables at whose ends a formula has no value
    design: PickFreeze | None = None


def defaults_for(config: Config, model: Model, singular: tuple[int, ...]) -> tuple[dict, str]:
    """Better settings for IPM where the config leaves them open, and a note on those."""
    moments, count = config.moments, len(model.variables)
    laws = [model.variables.laws[axis] for axis in model.used]
    free = not moments.model_fields_set & {"degree", "points", "elements"}
    if not (free and config.scheme.has_moments and moments.quadrature == "auto"):
        return {}, ""
    many = any(law.capacity > _FEW_VALUES for law in laws)
    if (
        config.equation.module
        and config.entropy.kind != "quadratic"
        and many
        and count in _FOR_SHOCKS
    ):
        keys = "moments.elements", "moments.degree", "moments.points"
        return dict(zip(keys, _FOR_SHOCKS[count], strict=True)), ""
    wide = any(law.capacity == math.inf and law.spans_decades for law in laws)
    if (wide or singular) and count in _DEGREES_FOR_DECADES:
        return {"moments.degree": _DEGREES_FOR_DECADES[count]}, (
            f"An input spans decades, so moments.degree is {_DEGREES_FOR_DECADES[count]}. Values "
            "below a millionth of the std are still rough; collocation gives them."
        )
    return {}, ""


def own_setting(config: Config, key: str, name: str) -> Any:
    """A variable's entry in a key of [moments], which may be one value for all."""
    value = getattr(config.moments, key)
    return value[config.variables.index(name)] if isinstance(value, list) else value


def first_samples(config: Config) -> int:
    """All of them, or those of a pilot."""
    return PILOT if config.scheme.multilevel else config.scheme.samples


def design_of(config: Config, model: Model) -> PickFreeze | None:
    """That of a sampling method's Sobol indices, if they are wanted."""
    groups = tuple(model.variables.groups.values())
    return (
        PickFreeze(groups, model.used_groups, config.scheme.sequences)
        if config.output.sobol
        else None
    )


def lay_out(config: Config, model: Model, singular: tuple[int, ...]) -> Layout:
    """The layout that a config asks for, or the reason why there is none."""
    laws = model.variables.laws
    if config.scheme.sampled:
        design = None if config.scheme.multilevel else design_of(config, model)
        nodes = first_samples(config) * (design.blocks if design else 1)
        return Layout((), nodes, 0, singular, design)
    lines = [_line(config, model, axis, axis in singular) for axis in range(len(laws))]
    if config.moments.quadrature == "auto":
        lines = _refined(config, lines)
    if (modes := _modes(config, lines)) > limits.MOMENTS:
        raise refuse(
            "moments.degree",
            config.moments.degree,
            f"that makes {modes:,} moments, over the limit of {limits.MOMENTS:,}",
            'Lower the degree, or use scheme.method = "monte_carlo".',
        )
    if (nodes := math.prod(line.nodes for line in lines)) > limits.NODES:
        raise refuse(
            "moments.points",
            max(line.points for line in lines),
            f"that makes {nodes:,} nodes in all, over the limit of {limits.NODES:,}",
            'Use fewer points and a lower degree, or scheme.method = "monte_carlo".',
        )
    if modes and (elements := math.prod(line.elements for line in lines)) > limits.ELEMENTS:
        problem = f"that makes {elements:,} elements in all, over the limit of {limits.ELEMENTS:,}"
        raise refuse("moments.elements", config.moments.elements, problem, "Use fewer.")
    return Layout(tuple(lines), nodes, modes, singular)


def basis_shape(config: Config, lines: list[Line] | tuple[Line, ...]) -> tuple:
    """The arguments of `multi_indices` and `mode_count`."""
    whole = [axis for axis, line in enumerate(lines) if line.whole]
    tensor, caps = config.moments.basis == "tensor", [line.degree for line in lines]
    total = max(own_setting(config, "degree", line.name) for line in lines)
    return len(lines), total, tensor, caps, whole


def _modes(config: Config, lines: list[Line]) -> int:
    return mode_count(*basis_shape(config, lines)) if config.scheme.has_moments else 0


def default_points(config: Config, name: str, law: Law, degree: int) -> int:
    """The nodes of a variable, unless `auto` finds room for more."""
    moments = config.moments
    usual = {1: 8 * (degree + 1), 2: 3 * (degree + 1), 3: 2 * degree + 1}
    if own_setting(config, "elements", name) > 1:
        usual = {1: 2 * degree + 2}
    most = law.usual_points(degree) if moments.quadrature == "gauss" else math.inf
    unasked = max(
        _fewest_points(config, degree), min(usual.get(len(config.variables), degree + 2), most)
    )
    # With a node on every value the rule is exact, and more nodes do not exist.
    return int(min(own_setting(config, "points", name) or unasked, law.capacity))


def _fewest_points(config: Config, degree: int) -> int:
    return 2 * degree + 1 if config.moments.quadrature == "clenshaw_curtis" else degree + 1


def _line(config: Config, model: Model, axis: int, singular: bool) -> Line:
    name, law, moments = model.variables.names[axis], model.variables.laws[axis], config.moments
    wanted, elements = own_setting(config, "degree", name), own_setting(config, "elements", name)
    auto, degree = moments.quadrature == "auto", int(min(wanted, law.capacity - 1))
    points = default_points(config, name, law, wanted)
    listed = isinstance(law, Discrete) and isinstance(config.random[name], distributions.Discrete)
    if auto and (listed or law.capacity <= _FEW_VALUES):
        points = int(law.capacity)
    if law.capacity <= _FEW_VALUES or (
        axis not in model.used and not isinstance(moments.elements, list)
    ):
        elements = 1
    if moments.quadrature == "clenshaw_curtis" and elements > 1:
        problem = "the elements of this rule would share their outer nodes"
        raise refuse("moments.quadrature", "clenshaw_curtis", problem, "Leave it out.")
    if moments.quadrature == "clenshaw_curtis" and (not law.bounded or isinstance(law, Discrete)):
        raise refuse(
            "moments.quadrature",
            "clenshaw_curtis",
            f"this rule needs a density on a bounded interval, which random.{name} does not have",
            'Use "gauss", or leave it out.',
        )
    if config.scheme.has_moments and points < (needed := _fewest_points(config, degree)):
        raise refuse(
            "moments.points",
            points,
            f"degree {degree} needs at least {needed} nodes per variable with this rule",
            f"Set moments.points to {needed} or more, or lower moments.degree.",
        )
    return Line(
        name, law, points, degree, auto and (singular or _needs_score(law)), elements=elements
    )


def _needs_score(law: Law) -> bool:
    """Whether Gauss nodes in the variable itself would be spent where it hardly ever is."""
    if isinstance(law, Discrete):
        if law.support[0] <= 0 or law.capacity <= _FEW_VALUES:
            return False
        if law.capacity <= _MANY_VALUES:
            return law.spans_decades
    if not law.bounded or isinstance(law, Loguniform):
        return True
    return not rules.gauss(law, 40, 0).weights.max() < _COARSE_WEIGHT


def _refined(config: Config, lines: list[Line]) -> list[Line]:
    """While affordable: more nodes for counting and tails, and all polynomials of few values."""

    def affordable(trial: list[Line]) -> bool:
        most = _AFFORDABLE_WITH_MOMENTS if config.scheme.has_moments else _AFFORDABLE_NODES
        return math.prod(line.nodes for line in trial) <= most

    fewest_first = sorted(range(len(lines)), key=lambda axis: lines[axis].law.capacity)
    for axis in fewest_first if not config.moments.points else ():
        if (capacity := lines[axis].law.capacity) <= _MANY_VALUES:
            trial = [*lines[:axis], replace(lines[axis], points=int(capacity)), *lines[axis + 1 :]]
            lines = trial if affordable(trial) else lines
    for points in range(_SHOCK_POINTS, 14, -1) if not config.moments.points else ():
        trial = [
            replace(line, points=int(min(max(line.points, points), line.law.capacity)))
            if line.scored and line.elements == 1
            else line
            for line in lines
        ]
        if affordable(trial):
            lines = trial
            break
    for axis in fewest_first:
        if lines[axis].counted and lines[axis].nodes <= _FEW_VALUES:
            whole = replace(lines[axis], degree=lines[axis].points - 1, whole=True)
            trial = [*lines[:axis], whole, *lines[axis + 1 :]]
            lines = trial if _modes(config, trial) <= _AFFORDABLE_MODES else lines
    return lines

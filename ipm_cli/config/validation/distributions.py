"""The tables [random.NAME], one class per distribution."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault
from ipm_cli.config.validation.containers import list_of
from ipm_cli.config.validation.section import Section, Valid, rising
from ipm_cli.config.validation.values import number, text

_Lower = Annotated[float, number(), Field(description="The smallest value.")]
_Upper = Annotated[float, number(), Field(description="The largest value.")]
_Positive = Annotated[float, number(above=0)]


class _Distribution(Section):
    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        yield from rising(valid, "lower", "upper")


class Uniform(_Distribution):
    """Every value between two ends is equally likely."""

    distribution: Literal["uniform"] = "uniform"
    lower: _Lower
    upper: _Upper


class Normal(_Distribution):
    """A normal distribution, cut off at either end if that end is given."""

    distribution: Literal["normal"] = "normal"
    mean: Annotated[float, number()] = Field(description="The mean before any cut.")
    std: _Positive = Field(description="The standard deviation before any cut.")
    lower: Annotated[float | None, number()] = Field(
        None, description="The lower cut, in the variable's own units."
    )
    upper: Annotated[float | None, number()] = Field(
        None, description="The upper cut, in the variable's own units."
    )


class Lognormal(_Distribution):
    """A positive variable whose logarithm is normal."""

    distribution: Literal["lognormal"] = "lognormal"
    mean: _Positive = Field(description="The mean of the variable itself, not of its logarithm.")
    std: _Positive = Field(description="The standard deviation of the variable itself.")


class Beta(_Distribution):
    """Density ∝ (ξ − lower)^(alpha − 1) (upper − ξ)^(beta − 1)."""

    distribution: Literal["beta"] = "beta"
    alpha: _Positive = Field(description="The shape at the lower end.")
    beta: _Positive = Field(description="The shape at the upper end.")
    lower: _Lower
    upper: _Upper


class Gamma(_Distribution):
    """Density ∝ ξ^(shape − 1) exp(−ξ/scale) for ξ > 0."""

    distribution: Literal["gamma"] = "gamma"
    shape: _Positive = Field(description="The shape; 1 gives the exponential distribution.")
    scale: _Positive = Field(description="The scale; the mean is shape · scale.")


class Triangular(_Distribution):
    """A density that rises linearly to one peak and falls linearly after it."""

    distribution: Literal["triangular"] = "triangular"
    lower: _Lower
    mode: Annotated[float, number()] = Field(description="The most likely value.")
    upper: _Upper

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        yield from super().conflicts(valid)
        match valid:
            case {"lower": a, "mode": mode, "upper": b} if a < b and not a <= mode <= b:
                remedy = f"Use a number from {a} to {b}."
                yield Fault("the peak lies outside lower and upper", remedy, "mode", mode)


class Weibull(_Distribution):
    """P(ξ > k) = exp(−(k/scale)^shape) for k > 0."""

    distribution: Literal["weibull"] = "weibull"
    shape: _Positive = Field(description="The shape; 1 gives the exponential distribution.")
    scale: _Positive = Field(description="The value that is exceeded with probability 1/e.")


class Loguniform(_Distribution):
    """A positive variable whose logarithm is uniform."""

    distribution: Literal["loguniform"] = "loguniform"
    lower: _Positive = Field(description="The smallest value of the variable itself.")
    upper: _Positive = Field(description="The largest value of the variable itself.")


class Gumbel(_Distribution):
    """The law of a maximum, such as a yearly peak: P(ξ ≤ k) = exp(−exp(−(k − location)/scale))."""

    distribution: Literal["gumbel"] = "gumbel"
    location: Annotated[float, number()] = Field(description="The most likely value.")
    scale: _Positive = Field(description="The scale; the standard deviation is 1.28 · scale.")


class Discrete(_Distribution):
    """A few values, each with its probability."""

    distribution: Literal["discrete"] = "discrete"
    values: Annotated[list[float], list_of(number(), limits.POINTS, least=1)] = Field(
        description="The values that the variable takes."
    )
    probabilities: Annotated[
        list[float] | None, list_of(number(least=0, most=1), limits.POINTS, least=1)
    ] = Field(None, description="One for each value; they add up to 1. Left out: all alike.")

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        values, given = valid.get("values"), valid.get("probabilities")
        if values and given and len(values) != len(given):
            problem = f"its length is {len(given)}, but that of values is {len(values)}"
            yield Fault(problem, "Give one probability for each value.", "probabilities", given)
        elif given and abs(sum(given) - 1) > 1e-6:
            remedy = 'Make them add up to 1; a fraction can be written as "1/3".'
            yield Fault(f"they add up to {sum(given):.8g}", remedy, "probabilities", given)


class Samples(_Distribution):
    """Measured values, all equally likely: from a CSV file, or written out as `values`."""

    lists: ClassVar[dict[str, str]] = {"values": "column"}

    distribution: Literal["samples"] = "samples"
    file: Annotated[str | None, text(path=True)] = Field(
        None, description="A CSV file, relative to the config."
    )
    column: Annotated[str | None, text()] = Field(
        None, description="The column's name. A file with one column needs none."
    )
    values: Annotated[list[float], list_of(number(), limits.TABLE_ROWS, least=1)] = Field(
        [], description="The samples themselves, in place of `file`."
    )


Distribution = (
    Uniform
    | Normal
    | Lognormal
    | Beta
    | Gamma
    | Triangular
    | Weibull
    | Loguniform
    | Gumbel
    | Discrete
    | Samples
)

DEFAULT_NAME = "xi"
DEFAULT_VARIABLE = {"distribution": "uniform", "lower": -1.0, "upper": 1.0}

"""The tables [random.NAME], one class per distribution."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ipm_cli import limits
from ipm_cli.config.section import Section, Valid, rising
from ipm_cli.config.values import list_of, number, text
from ipm_cli.errors import Fault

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


class Samples(_Distribution):
    """Measured values, all equally likely: from a CSV file, or written out as `values`."""

    columns: ClassVar[dict[str, str]] = {"values": "column"}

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


Distribution = Uniform | Normal | Lognormal | Beta | Gamma | Triangular | Samples

DEFAULT_NAME = "xi"
DEFAULT_VARIABLE = {"distribution": "uniform", "lower": -1.0, "upper": 1.0}

"""The table [equation]. A new equation is one class here, added to the union at the end."""

from collections.abc import Callable, Iterable
from itertools import chain, product
from typing import Annotated, Any, ClassVar, Literal, get_args

from pydantic import Field

from ipm_cli.config.validation.containers import pair_or
from ipm_cli.config.validation.section import Section
from ipm_cli.config.validation.values import choice, formula


class EquationTable(Section):
    """A system names its module in `equations`, and the keys by which its state is given."""

    title: ClassVar[str] = "A conservation law"
    module: ClassVar[str] = ""
    state: ClassVar[tuple[tuple[str, ...], ...]] = (("u",),)  # one of each is needed
    motion: ClassVar[tuple[str, ...]] = ()  # 0 unless one of them is given
    # Besides a whole state, the keys of each rule in its folder `boundaries`
    boundary_keys: ClassVar[tuple[tuple[str, ...], ...]] = ()
    quantities: ClassVar[tuple[str, ...]] = ("u",)  # the first is conserved
    vectors: ClassVar[tuple[str, ...]] = ()  # those with two components in the plane
    usual: ClassVar[tuple[str, ...]] = ("u",)  # those that are saved unasked
    pairs: ClassVar[tuple[str, ...]] = ()  # the parameters that have two components in the plane
    on_a_bed: ClassVar[bool] = False  # whether it has a `depth` over a `bed` that can be dry

    kind: str
    numerical_flux: str

    @classmethod
    def named(cls, quantities: Iterable[str], planar: bool) -> tuple[str, ...]:
        """Some of its quantities, as they are called on a line or in the plane."""
        ends = {name: ("_x", "_y") for name in cls.vectors if planar}
        return tuple(name + end for name in quantities for end in ends.get(name, ("",)))

    @classmethod
    def given(cls) -> tuple[str, ...]:
        """The quantities by which a state can be given."""
        return tuple(n for n in cls.quantities if n in chain(*cls.state, cls.motion))

    def parameters(self) -> dict[str, Any]:
        """The keys that hold numbers or formulas."""
        return {k: v for k, v in self if k not in EquationTable.model_fields and v is not None}

    def positive_keys(self) -> list[str]:
        """The parameters that must be above 0, which for a formula shows only later."""
        return [key for key in self.parameters() if "exclusiveMinimum" in self.reader(key).schema]


class _Scalar(EquationTable):
    numerical_flux: Annotated[str, choice("godunov", "rusanov", upwind="godunov")] = Field(
        "godunov", description="The flux between cells. `upwind` is another name for `godunov`."
    )
    source: Annotated[float | str | None, formula("u", "x", "y", "t")] = Field(
        None,
        description="The right-hand side s; see [sources](systems.md#scalar-laws-with-sources).",
    )


class Burgers(_Scalar):
    """f = u²/2."""

    title = "Burgers' equation"

    kind: Literal["burgers"] = "burgers"


class Advection(_Scalar):
    """f = velocity · u."""

    title = "Transport by a given velocity"
    pairs = ("velocity",)

    kind: Literal["advection"] = "advection"
    velocity: Annotated[float | str | list[float | str], pair_or(formula("x", "y", "t"))] = Field(
        description="The speed of transport, of either sign."
    )


class Traffic(_Scalar):
    """f = v_max · u (1 − u/u_max)."""

    title = "Traffic flow"

    kind: Literal["traffic"] = "traffic"
    v_max: Annotated[float | str, formula("x", "y", "t")] = Field(
        1.0, description="The speed on an empty road."
    )
    u_max: Annotated[float | str, formula("x", "y", "t", positive=True)] = Field(
        1.0, description="The density of a standing queue."
    )


class BuckleyLeverett(_Scalar):
    """f = u²/(u² + M (1 − u)²)."""

    title = "Two-phase flow, after Buckley and Leverett"

    kind: Literal["buckley_leverett"] = "buckley_leverett"
    mobility_ratio: Annotated[float | str, formula("x", "y", "t", positive=True)] = Field(
        description="M, the viscosity of water over that of oil."
    )


class Custom(_Scalar):
    """Any flux, convex or not."""

    pairs = ("flux",)

    kind: Literal["custom"] = "custom"
    flux: Annotated[float | str | list[float | str], pair_or(formula("u", "x", "y", "t"))] = Field(
        description="The flux f(u)."
    )


class Euler(EquationTable):
    """An ideal gas, given by `density`, `pressure` and `velocity`."""

    title = "Euler's equations of an ideal gas"
    module = "gas"
    state = (("density",), ("pressure",))
    motion, vectors = ("velocity",), ("velocity", "momentum")
    boundary_keys = ("pressure",), ("total_pressure", "total_density")
    usual = ("density", "velocity", "pressure")
    quantities = (*usual, "momentum", "energy", "mach", "speed")

    kind: Literal["euler"] = "euler"
    numerical_flux: Annotated[str, choice("hllc", "hll", "rusanov")] = Field(
        "hllc", description="The flux between cells."
    )
    gamma: Annotated[float | str, formula()] = Field(
        1.4, description="The ratio of the specific heats, above 1."
    )


class ShallowWater(EquationTable):
    """Water over a bed, given by `depth` or `surface`, and `velocity` or `discharge`."""

    title = "The shallow water equations"
    module, on_a_bed = "water", True
    state = (("depth", "surface"),)
    motion = vectors = ("velocity", "discharge")
    boundary_keys = ("depth",), ("surface",), ("inflow",), ("discharge",), ("slope",)
    usual = ("depth", "surface", "discharge")
    quantities = (*usual, "velocity", "froude", "speed")

    kind: Literal["shallow_water"] = "shallow_water"
    numerical_flux: Annotated[str, choice("hll", "rusanov")] = Field(
        "hll", description="The flux between cells."
    )
    gravity: Annotated[float | str, formula(positive=True)] = Field(9.81, description="g.")
    bed: Annotated[float | str, formula("x", "y")] = Field(
        0.0, description="The height of the ground."
    )
    manning: Annotated[float | str, formula("x", "y")] = Field(
        0.0, description="Manning's n, in time/length^(1/3)."
    )
    rain: Annotated[float | str, formula("x", "y", "t")] = Field(0.0, description="Depth per time.")


Equation = Burgers | Advection | Traffic | BuckleyLeverett | Custom | Euler | ShallowWater


def _of_any_equation(names: Callable[[Any], Iterable[str]]) -> tuple[str, ...]:
    each = product((False, True), get_args(Equation))
    return tuple(dict.fromkeys(n for planar, one in each for n in one.named(names(one), planar)))


# A config may keep the keys of another equation, for a sweep over both or for a more exact remedy.
GIVEN = _of_any_equation(lambda table: table.given())
QUANTITIES = _of_any_equation(lambda table: table.quantities)
AT_A_BOUNDARY = _of_any_equation(lambda table: chain(table.given(), *table.boundary_keys))

"""The table [equation]. A new equation is one class here, added to the union at the end."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import chain, product
from typing import Annotated, Any, ClassVar, Literal, get_args

from pydantic import Field

from ipm_cli.base import limits
from ipm_cli.config.validation import typed_system
from ipm_cli.config.validation.containers import list_of, pair_or
from ipm_cli.config.validation.names import Names
from ipm_cli.config.validation.section import Section
from ipm_cli.config.validation.values import choice, formula, formula_of_the_flow, text


class EquationTable(Section):
    """A system names its `module`, which is its folder in `physics`."""

    title: ClassVar[str] = "A conservation law"
    module: ClassVar[str] = ""
    names: ClassVar[Names] = Names()
    is_typed: ClassVar[bool] = False  # whether the user gives it as formulas
    pairs: ClassVar[tuple[str, ...]] = ()  # the parameters that have two components in the plane
    on_a_bed: ClassVar[bool] = False  # whether it has a `depth` over a `bed` that can be dry

    kind: str
    numerical_flux: str

    @classmethod
    def names_in(cls, raw: Mapping[str, Any]) -> Names:
        """Its `names`, before its table is validated."""
        return cls.names

    @property
    def quantities(self) -> tuple[str, ...]:
        """Those that can be saved."""
        return self.names.quantities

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
    names = Names(
        state=(("density",), ("pressure",)),
        motion=("velocity",),
        quantities=("density", "velocity", "pressure", "momentum", "energy", "mach", "speed"),
        usual=("density", "velocity", "pressure"),
        vectors=("velocity", "momentum"),
        boundary_keys=(("pressure",), ("total_pressure", "total_density")),
    )

    kind: Literal["euler"] = "euler"
    numerical_flux: Annotated[str, choice("hllc", "hll", "rusanov")] = Field(
        "hllc", description="The flux between cells."
    )
    gamma: Annotated[float | str, formula()] = Field(
        1.4, description="The ratio of the specific heats, above 1."
    )


INFILTRATED = "infiltrated"
_OF_WATER = Names(
    state=(("depth", "surface"),),
    motion=("velocity", "discharge"),
    quantities=("depth", "surface", "discharge", "velocity", "froude", "speed"),
    usual=("depth", "surface", "discharge"),
    vectors=("velocity", "discharge"),
    boundary_keys=(("depth",), ("surface",), ("inflow",), ("discharge",), ("slope",), ("wave",)),
)


class ShallowWater(EquationTable):
    """Water over a bed, given by `depth` or `surface`, and `velocity` or `discharge`."""

    title = "The shallow water equations"
    module, on_a_bed = "water", True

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
    infiltration: Annotated[float | str | None, formula_of_the_flow("depth", INFILTRATED)] = Field(
        None,
        description="The depth per time that [soaks into the ground](floods.md#infiltration). "
        "`infiltrated` is the depth that has done so.",
    )

    @classmethod
    def names_in(cls, raw: Mapping[str, Any]) -> Names:
        """Without infiltration, the name `infiltrated` is free for a variable or a measure."""
        more = (INFILTRATED,) * (raw.get("infiltration") is not None)
        return replace(_OF_WATER, quantities=_OF_WATER.quantities + more)

    @property
    def names(self) -> Names:  # type: ignore[override]
        """Those of this table."""
        return self.names_in(dict(self))


_EACH = list_of(typed_system.of_the_unknowns(), limits.DEFINED, least=1)
_Formulas = Annotated[list[float | str] | None, _EACH]


class TypedSystem(EquationTable):
    """[Your own system](your-own-system.md), whose states are given by its unknowns."""

    title = "A system of conservation laws"
    module, is_typed = "typed", True

    kind: Literal["system"] = "system"
    numerical_flux: Annotated[str, choice("rusanov", "hll")] = Field(
        "rusanov", description="The flux between cells."
    )
    unknowns: Annotated[list[str], list_of(text(), limits.UNKNOWNS, least=1)] = Field(
        description=f"The names of up to {limits.UNKNOWNS} conserved quantities."
    )
    define: Annotated[dict[str, float | str] | None, typed_system.definitions()] = Field(
        None, description="Further quantities, each of the unknowns and of those before it."
    )
    flux: Annotated[list[float | str], _EACH] = Field(description="That of each unknown along x.")
    flux_y: _Formulas = Field(None, description="Likewise along y. Required in the plane.")
    source: _Formulas = Field(None, description="The right-hand side of each.")
    positive: Annotated[list[str] | None, typed_system.NAMES] = Field(
        None, description="The unknowns and defined names that must stay above 0."
    )
    wave_speed: Annotated[float | str | None, typed_system.of_the_unknowns()] = Field(
        None, description="A bound on the eigenvalues' size. Left out: found from the flux."
    )
    vectors: Annotated[list[str | list[str]] | None, typed_system.vectors()] = Field(
        None, description="The unknowns that a wall reflects."
    )

    @classmethod
    def names_in(cls, raw: Mapping[str, Any]) -> Names:
        return typed_system.names_in(raw)

    @property
    def names(self) -> Names:  # type: ignore[override]
        """Those that the user has chosen."""
        return self.names_in(dict(self))


Equation = (
    Burgers | Advection | Traffic | BuckleyLeverett | Custom | Euler | ShallowWater | TypedSystem
)


def _of_any_equation(some: Callable[[Names], Iterable[str]]) -> tuple[str, ...]:
    each = product((False, True), (table.names_in({}) for table in get_args(Equation)))
    return tuple(dict.fromkeys(n for planar, one in each for n in one.named(some(one), planar)))


# A config may keep the keys of another equation, for a sweep over both or for a more exact remedy.
GIVEN = _of_any_equation(lambda names: names.given)
QUANTITIES = (*_of_any_equation(lambda names: names.quantities), INFILTRATED)
AT_A_BOUNDARY = _of_any_equation(lambda names: chain(names.given, *names.boundary_keys))

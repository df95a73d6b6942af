"""The table [equation]. A new equation is one class here, added to the union at the end."""

from typing import Annotated, Literal

from pydantic import Field

from ipm_cli.config.section import Section
from ipm_cli.config.values import choice, formula


class _Equation(Section):
    kind: str
    numerical_flux: Annotated[str, choice("godunov", "rusanov", upwind="godunov")] = Field(
        "godunov", description="The flux between cells. `upwind` is another name for `godunov`."
    )

    def parameters(self) -> dict[str, float | str]:
        """The keys that belong to this kind of equation alone."""
        return {key: value for key, value in self if key not in _Equation.model_fields}

    def positive_keys(self) -> list[str]:
        """The parameters that must be above 0, which for a formula shows only later."""
        return [key for key in self.parameters() if "exclusiveMinimum" in self.reader(key).schema]


class Burgers(_Equation):
    """f = u²/2."""

    kind: Literal["burgers"] = "burgers"


class Advection(_Equation):
    """f = velocity · u."""

    kind: Literal["advection"] = "advection"
    velocity: Annotated[float | str, formula()] = Field(
        description="The speed of transport, of either sign."
    )


class Traffic(_Equation):
    """f = v_max · u (1 − u/u_max)."""

    kind: Literal["traffic"] = "traffic"
    v_max: Annotated[float | str, formula()] = Field(1.0, description="The speed on an empty road.")
    u_max: Annotated[float | str, formula(positive=True)] = Field(
        1.0, description="The density of a standing queue."
    )


class BuckleyLeverett(_Equation):
    """f = u²/(u² + M (1 − u)²)."""

    kind: Literal["buckley_leverett"] = "buckley_leverett"
    mobility_ratio: Annotated[float | str, formula(positive=True)] = Field(
        description="M, the viscosity of water over that of oil."
    )


class Custom(_Equation):
    """Any flux, convex or not."""

    kind: Literal["custom"] = "custom"
    flux: Annotated[float | str, formula("u")] = Field(description="The flux f(u).")


Equation = Burgers | Advection | Traffic | BuckleyLeverett | Custom

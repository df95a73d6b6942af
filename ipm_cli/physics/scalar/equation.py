"""The equations u_t + f(u, ξ)_x = 0. Each is a formula, so a user's own is as fast as these."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.compiled.program import NORMAL
from ipm_cli.base.errors import InputError
from ipm_cli.base.formulas import Formula
from ipm_cli.base.formulas.operations import Call
from ipm_cli.physics.equation import ConservationLaw
from ipm_cli.probability.ranges import Box, Support, search

# f in terms of u and the keys of the equation's config table
FLUXES = {
    "burgers": "u*u/2",
    "advection": "velocity*u",
    "traffic": "v_max*u*(1 - u/u_max)",
    "buckley_leverett": "u^2/(u^2 + mobility_ratio*(1 - u)^2)",
    "custom": "flux",
}

LEAST, GREATEST = "least u", "greatest u"  # names that no variable can have
_SUSPECTS = 32
_NARROWINGS = 12  # each by a factor of 16, down to round-off


@dataclass(frozen=True)
class Equation(ConservationLaw):
    """A flux f(u, ξ) and its slope f′ = ∂f/∂u, with the parameters that were put into it."""

    flux: Formula
    slope: Formula
    parameters: tuple[Formula, ...] = ()
    positive: tuple[Formula, ...] = ()  # the parameters that must stay above 0

    @staticmethod
    def named(
        kind: str, parameters: Mapping[str, Formula], positive: Collection[str]
    ) -> "Equation":
        """One of `FLUXES`. Errors blame the parameter if there is just one."""
        tree = Formula.parse(FLUXES[kind]).substitute(parameters).tree
        parts = tuple(parameters.values())
        key, source = (
            (parts[0].key, parts[0].source) if len(parts) == 1 else ("equation.kind", kind)
        )
        flux = Formula(tree, key, source)
        return Equation(flux, flux.derivative("u"), parts, tuple(parameters[p] for p in positive))

    def across(self, along_y: "Equation") -> "Equation":
        """The flux through a face in the plane, as a formula of its `NORMAL` too."""

        def turned(x: Formula, y: Formula) -> Formula:
            terms = (Call("*", (name, f.tree)) for name, f in zip(NORMAL, (x, y), strict=True))
            return replace(x, tree=Call("+", tuple(terms)))

        flux, slope = turned(self.flux, along_y.flux), turned(self.slope, along_y.slope)
        return replace(self, flux=flux, slope=slope)

    @property
    def formulas(self) -> list[Formula]:
        return [self.flux]

    @property
    def keeps_bounds(self) -> bool:
        return True

    def confined(self, nudge: float) -> "Equation":
        """This equation with u held between the values `LEAST` and `GREATEST` of each node.

        Where a formula reads 0/0 or 0·∞, it is taken a `nudge` farther inside.
        """
        ends = {"low": replace(self.flux, tree=LEAST), "high": replace(self.flux, tree=GREATEST)}
        inside = Formula.parse("min(max(u, low), high)").substitute(ends)
        nudged = Formula.parse(f"v + where(2*v <= low + high, {nudge!r}, -{nudge!r})").substitute(
            ends | {"v": inside}
        )

        def with_limits(formula: Formula) -> Formula:
            at, near = (formula.substitute({"u": u}) for u in (inside, nudged))
            either = Formula.parse("where(abs(a) < 1e300, a, b)").substitute({"a": at, "b": near})
            return replace(formula, tree=either.tree)

        return replace(self, flux=with_limits(self.flux), slope=with_limits(self.slope))

    def largest_speed(self, lower: float, upper: float, box: Box, nodes: Values) -> float:
        """max |f′| over [lower, upper] and ξ. Refuses a flux for which there is none.

        The variables that are not in the box are taken at the nodes.
        """
        box = {"u": (lower, upper)} | box
        held = {n: v[:, None] for n, v in nodes.items() if n in self.flux.names and n not in box}
        cost = max(map(len, held.values()), default=1)
        size = search(lambda at: self.flux(at | held), box, self.flux.fault, ["u"], cost)
        slopes = search(
            lambda at: self._checked_slope(at | held),
            box,
            lambda pole, _: self._too_steep(f"({pole})"),
            ["u"],
            cost,
        )
        some = {name: values[:: -(-len(values) // 8)] for name, values in nodes.items()}
        self._refuse_jumps(some, lower, upper, noise=1e-10 * max(-size.low, size.high))
        return max(-slopes.low, slopes.high)

    def check_parameters(self, support: Support) -> None:
        """Refuse a parameter that is not finite, or not positive where it must be."""
        for parameter in self.parameters:
            if "u" in parameter.names:
                continue
            least = search(parameter, support.box(parameter.names), parameter.fault).low
            if parameter in self.positive and least <= 0:
                raise parameter.fault(
                    f"the value falls to {least:.6g}, but must stay above 0",
                    "Narrow the range of its variables; a normal one takes a cut, `lower`.",
                )

    def _too_steep(self, place: str) -> InputError:
        return self.flux.fault(
            f"the flux has no finite slope {place}, so no time step is stable",
            "Keep the data and entropy.delta_u away from that value, or smooth the flux there.",
        )

    def _checked_slope(self, values: Values) -> Floats:
        slope = self.slope.unchecked(values)
        if not np.isfinite(slope).all():
            u = np.broadcast_to(values["u"], slope.shape)[~np.isfinite(slope)][0]
            raise self._too_steep(f"at u = {u:.6g}")
        return slope

    def _refuse_jumps(self, xi: Values, lower: float, upper: float, noise: float) -> None:
        """A jump is a rise of f that f′ does not account for, however short the interval."""

        def unexplained(u: Floats) -> Floats:
            flux, slope = self.flux(xi | {"u": u}), self.slope.unchecked(xi | {"u": u})
            expected = np.diff(u, axis=0) * (slope[1:] + slope[:-1]) / 2
            return np.abs(np.diff(flux, axis=0) - expected)

        u = np.linspace(lower, upper, 4097)
        rises = unexplained(u[:, None])
        # Kinks look like jumps at first, so several intervals are followed at each node.
        suspects = np.argpartition(rises, -_SUSPECTS, axis=0)[-_SUSPECTS:]
        start, end = u[suspects], u[suspects + 1]
        for _ in range(_NARROWINGS):
            if not (rises > noise).any():
                return
            trials = np.linspace(start, end, 17)
            rises = unexplained(trials)
            worst = rises.argmax(axis=0)[None]
            start, end = (np.take_along_axis(trials, worst + side, 0)[0] for side in (0, 1))
        jumps = rises.max(axis=0)
        raise self.flux.fault(
            f"the flux jumps by {jumps.max():.3g} at u = {start.flat[jumps.argmax()]:.6g}",
            "Make it continuous in u between the bounds, for instance with min or max.",
        )

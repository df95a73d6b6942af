"""The boundary rules of a gas beyond the general ones, a module each."""


def entering_gas(state: tuple[str, ...], problem: str) -> tuple[str, str]:
    """The Mach number at which gas comes in, and the warning for a rule that is no inlet."""
    outward = " + ".join(f"{name}*n{axis}" for name, axis in zip(state[1::2], "xy", strict=False))
    remedy = "For an inlet from a tank, give { total_pressure = …, total_density = … }."
    return f"mach*max(-({outward}), 0)/max(speed, 1e-300)", f"{problem} {remedy}"

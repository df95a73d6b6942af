"""Problems for the adaptive method. The tests and the benchmark share them."""

from flows import SOD, scalar, tube
from problems import uniform

TWO = {"random": {"a": uniform(), "b": uniform()}}


def hump(cells, second="b"):
    """Burgers: a hump of uncertain height on an uncertain level steepens into a shock."""
    u = f"1 + 0.05*a + (0.9 + 0.1*{second})*exp(-60*(x - 0.3)^2) + 0.02*sin(7*x)"
    variables = {"random": {name: uniform() for name in ("a", second)}}
    return scalar({"kind": "burgers"}, u, 0.3, cells=cells, boundary="outflow") | variables


def uncertain_states(cells):
    """Sod's tube with the left pressure and the right density known to 10 %."""
    left, right = (1, 0, "1 + 0.1*a"), ("0.125*(1 + 0.1*b)", 0, 0.1)
    return tube(left, right, 0.2, at=0.5, cells=cells) | TWO


def uncertain_diaphragm(cells):
    """Sod's tube, in which every wave is a jump in ξ."""
    return tube(*SOD, 0.2, cells=cells)

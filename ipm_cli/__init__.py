"""Uncertainty in conservation laws by the Intrusive Polynomial Moment method.

The public interface is `load_config`, `solve`, `solve_at`, `load_result` and `Closure`.
Submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ipm_cli.config import load_config
    from ipm_cli.results.result import load_result
    from ipm_cli.solver.run import solve
    from ipm_cli.studies.black_box import solve_at
    from ipm_cli.studies.dual_problem import Closure

__all__ = ["Closure", "load_config", "load_result", "solve", "solve_at"]

# Imported on first use, so that `ipm --help` does not wait for Numba.
_HOMES = {
    "load_config": "config",
    "load_result": "results.result",
    "solve": "solver.run",
    "solve_at": "studies.black_box",
    "Closure": "studies.dual_problem",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ipm_cli' has no attribute {name!r}")
    return getattr(import_module(f"ipm_cli.{_HOMES[name]}"), name)

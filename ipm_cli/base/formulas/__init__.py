"""Formulas of x, t, u and the random variables: parsed to trees, never passed to `eval`."""

from ipm_cli.base.formulas.formula import Formula
from ipm_cli.base.formulas.parser import RESERVED_NAMES, canonical_name

__all__ = ["RESERVED_NAMES", "Formula", "canonical_name"]

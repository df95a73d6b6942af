"""Configs: TOML in, one validated `Config` or one error with every fault out."""

from ipm_cli.config.assignments import parse_assignment, parse_values
from ipm_cli.config.keys import canonical_key
from ipm_cli.config.model import Config, load_config, parse_config

__all__ = [
    "Config",
    "canonical_key",
    "load_config",
    "parse_assignment",
    "parse_config",
    "parse_values",
]

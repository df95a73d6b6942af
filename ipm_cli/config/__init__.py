"""Configs: TOML in, one validated `Config` or one error with every fault out."""

from ipm_cli.config.loading.config import Config, load_config, parse_config
from ipm_cli.config.validation.keys import canonical_key
from ipm_cli.config.validation.overrides import parse_assignment, parse_values

__all__ = [
    "Config",
    "canonical_key",
    "load_config",
    "parse_assignment",
    "parse_config",
    "parse_values",
]

"""The words that tell results apart on a figure."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ipm_cli.config import Config
from ipm_cli.config.loading.relevance import idle_keys

COMES = "probability that it comes"

_LONGEST_LABEL = 60
_SYMBOLS = {
    "entropy.delta_u": "Δu",
    "optimizer.tau": "τ",
    "scheme.gamma": "γ",
    "scheme.zeta": "ζ",
    "moments.degree": "degree",
    "moments.points": "points",
    "moments.elements": "elements",
    "domain.cells": "cells",
    "scheme.order": "order",
    "scheme.samples": "samples",
    "entropy.k": "k",
    "entropy.regularization": "η",
    "moments.filter": "filter",
    "scheme.sampling": "sampling",
}
_METHOD_KEYS = ("scheme.method", "entropy.kind")
_COSMETIC = ("output.", "labels.", "sweep.", "variant.")


def subscript(digits: str) -> str:
    """Set low."""
    return digits.translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))


def variable_label(name: str) -> str:
    """A random variable's name, with xi1 as ξ₁."""
    if found := re.fullmatch(r"xi_?(\d*)", name):
        return "ξ" + subscript(found[1])
    if "+" in name:
        return " and ".join(map(variable_label, name.split("+"))) + ", correlated"
    return name


def point_label(names: Sequence[str], values: Any) -> str:
    """Values of random variables."""
    pairs = zip(names, values, strict=True)
    return ", ".join(f"{variable_label(n)} = {value:.6g}" for n, value in pairs).replace(" -", " −")


def place_label(place: Sequence[float]) -> str:
    """A point of the plane, with the digits that map coordinates need."""
    return "({:.10g}, {:.10g})".format(*place)


def level_label(level: float) -> str:
    """The level of a quantile."""
    return f"{100 * level:.6g} %"


def key_label(key: str) -> str:
    """A dotted key, or the symbol for it."""
    return _SYMBOLS.get(key, key)


def value_label(value: Any) -> str:
    """A setting, with the digits that tell it from its neighbours."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def file_labels(paths: Sequence[Path]) -> list[str]:
    """The files' names, with their folders if the names alone are not distinct."""
    names = [path.name for path in paths]
    names = names if len(set(names)) == len(names) else [str(path) for path in paths]
    # Matplotlib leaves a label that begins with an underscore out of the legend.
    return [" " * name.startswith("_") + name for name in names]


def _unshown(config: Config) -> list[str]:
    """Without barriers Δu only shortens the step, and without moments the degree sets the rule."""
    indirect = {"entropy.delta_u": config.solves_duals, "moments.degree": config.scheme.has_moments}
    return idle_keys(config) + [key for key, is_own in indirect.items() if not is_own]


def _variant_label(config: Config) -> str:
    """That of a sweep's case, whose table [sweep] lists just its own values."""
    swept = dict(config.sweep)
    if "variant" not in swept or any(values[1:] for values in swept.values()):
        return ""
    name = str(swept.pop("variant")[0])
    return ", ".join([name, *(f"{key_label(k)} = {value_label(v[0])}" for k, v in swept.items())])


def result_labels(configs: Sequence[Config], paths: Sequence[Path]) -> list[str]:
    """What differs between the configs, if that is short and tells them apart; else file names."""
    first, *others = configs
    if not others:
        return [first.method_title]
    if len(set(named := list(map(_variant_label, configs)))) == len(configs) and all(named):
        return named
    values: dict[str, list[object]] = {}
    for index, other in enumerate(others, start=1):
        for key, usual, own in first.differences(other):
            if not key.startswith(_COSMETIC):
                values.setdefault(key, [usual] * len(configs))[index] = own
    by_method = any(key in values for key in _METHOD_KEYS)
    unshown = [{*_METHOD_KEYS, *_unshown(config)} for config in configs]
    labels = [
        ", ".join(
            [config.method_title] * by_method
            + [
                f"{key_label(key)} = {value_label(column[index])}"
                for key, column in values.items()
                if key not in unshown[index] and column[index] is not None
            ]
        )
        for index, config in enumerate(configs)
    ]
    usable = len(set(labels)) == len(labels) and all(0 < len(s) <= _LONGEST_LABEL for s in labels)
    return labels if usable else file_labels(paths)

"""Classes that are found by the folder they lie in, so that a new one needs no entry in a list."""

from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pkgutil import iter_modules
from typing import Any


@cache
def classes_in(package: str, base: type) -> tuple[Any, ...]:
    """The public subclasses of `base` in a package's modules, in a fixed order; none without it."""
    spec = find_spec(package)
    names = sorted(m.name for m in iter_modules(spec.submodule_search_locations)) if spec else []
    return tuple(
        found
        for module in (import_module(f"{package}.{name}") for name in names)
        for name, found in vars(module).items()
        if isinstance(found, type) and issubclass(found, base)
        if found.__module__ == module.__name__ and not name.startswith("_")
    )


def beside(kind: type, folder: str) -> str:
    """The package of this name next to the module of a class."""
    return f"{kind.__module__.rpartition('.')[0]}.{folder}"

"""The NetCDF result file, format version 1. A checkpoint is a result with one more group."""

import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from threading import RLock
from typing import Any

import netCDF4
import numpy as np

from ipm_cli.closure.entropies import Entropy
from ipm_cli.errors import Fault, InputError
from ipm_cli.problem.problem import Problem
from ipm_cli.random_space.basis import Basis
from ipm_cli.random_space.polynomials import Recurrence
from ipm_cli.random_space.rules import Axis, Rule
from ipm_cli.storage import replacing, storage_error

FORMAT_VERSION = 1
CHECKPOINT_GROUP = "checkpoint"
SIGNATURE = b"\x89HDF"

# Every field over (time, x): its further dimensions, and its description.
FIELDS = {
    "mean": ((), "expected value of u"),
    "std": ((), "standard deviation of u"),
    "moments": (("mode",), "moments of u in the orthonormal basis"),
    "multipliers": (("mode",), "dual variables of the entropy ansatz"),
    "node_values": (("node",), "u at each node"),
    "quantiles": (("level",), "quantiles of u"),
    "exceedance": (("threshold",), "probability that u exceeds the threshold"),
    "sobol_first": (("variable",), "first-order Sobol index"),
    "sobol_total": (("variable",), "total Sobol index"),
}

_NETCDF_LOCK = RLock()  # netCDF-C is not thread-safe, even on different files
_READ_WHOLE = 2**28  # bytes; a larger file is mapped
_CHUNK_VALUES = 2**17


@dataclass(frozen=True)
class Header:
    """What is needed, besides the fields, to evaluate u(ξ)."""

    bounds: tuple[float, float]
    rule: Rule
    basis: Basis | None
    entropy: Entropy | None


def add_array(
    group: Any, name: str, dimensions: tuple[str, ...], shape: tuple[int, ...], kind: Any = "f8"
) -> Any:
    """A new variable with checksums, stored in pieces along the cells."""
    for dimension, size in zip(dimensions, shape, strict=True):
        if dimension not in group.dimensions:
            group.createDimension(dimension, size)
    pieces = [
        1 if dimension == "time" else n for dimension, n in zip(dimensions, shape, strict=True)
    ]
    long = int(dimensions[0] == "time" and len(shape) > 1)
    pieces[long] = min(shape[long], max(1, _CHUNK_VALUES // int(np.prod(shape[long + 1 :]))))
    variable = group.createVariable(
        name, kind, dimensions, fletcher32=True, chunksizes=pieces, fill_value=False
    )
    variable.set_var_chunk_cache(size=2**22)
    return variable


def _put(dataset: Any, name: str, dimensions: tuple[str, ...], values: Any) -> None:
    array = np.asarray(values)
    add_array(dataset, name, dimensions, array.shape, array.dtype)[:] = array


def _write_header(dataset: Any, problem: Problem, times: list[float]) -> None:
    config, rule, basis = problem.config, problem.rule, problem.basis
    dataset.setncatts(
        {"format_version": FORMAT_VERSION, "config": config.to_toml(), "bounds": problem.bounds}
    )
    _put(dataset, "time", ("time",), times)
    _put(dataset, "x", ("x",), problem.model.grid.centres)
    names = problem.model.variables.names
    dataset.createDimension("variable", len(names))
    # Characters, which xarray joins: some netCDF-C releases crash on variable-length strings.
    dataset.createDimension("name_length", max(len(name.encode()) for name in names))
    labels = dataset.createVariable("variable", "S1", ("variable", "name_length"))
    labels[:] = np.array([name.encode() for name in names]).view("S1").reshape(labels.shape)
    labels._Encoding = "utf-8"
    for name, values in (
        ("level", config.output.quantiles),
        ("threshold", config.output.thresholds),
    ):
        if values:
            _put(dataset, name, (name,), values)
    _put(dataset, "nodes", ("node", "variable"), rule.points)
    _put(dataset, "weights", ("node",), rule.weights)
    if rule.axes:
        _put(dataset, "nodes_per_variable", ("variable",), [len(axis.z) for axis in rule.axes])
    if basis:
        _put(dataset, "multi_index", ("mode", "variable"), basis.multi_index)
        _put(dataset, "basis_centre", ("variable",), basis.frames[:, 0])
        _put(dataset, "basis_spread", ("variable",), basis.frames[:, 1])
        _put(dataset, "basis_a", ("variable", "degree"), [r.a for r in basis.recurrences])
        _put(dataset, "basis_b", ("variable", "degree"), [np.r_[0, r.b] for r in basis.recurrences])
    if entropy := problem.entropy:
        dataset.setncatts(
            {"entropy": entropy.name, "entropy_k": entropy.k, "entropy_margin": entropy.margin}
        )


def read_header(dataset: Any) -> Header:
    """The inverse of what `writing` stores about the problem."""
    lower, upper = map(float, dataset.bounds)
    points, weights = dataset["nodes"][:], dataset["weights"][:]
    axes, basis, entropy = [], None, None
    if "nodes_per_variable" in dataset.variables:
        counts = dataset["nodes_per_variable"][:]
        for axis, count in enumerate(counts):
            line, share = (
                np.moveaxis(values.reshape(counts), axis, 0).reshape(count, -1)
                for values in (points[:, axis], weights)
            )
            axes.append(Axis(line[:, 0], share.sum(axis=1), line[:, 0]))
    if "multi_index" in dataset.variables:
        recurrences = tuple(map(Recurrence, dataset["basis_a"][:], dataset["basis_b"][:, 1:]))
        frames = np.column_stack([dataset["basis_centre"][:], dataset["basis_spread"][:]])
        basis = Basis(recurrences, frames, dataset["multi_index"][:])
        axes = [
            Axis(axis.nodes, axis.weights, (axis.nodes - centre) / spread)
            for axis, (centre, spread) in zip(axes, frames, strict=True)
        ]
    if "entropy" in dataset.ncattrs():
        k, margin = int(dataset.entropy_k), float(dataset.entropy_margin)
        entropy = Entropy(dataset.entropy, lower, upper, k, margin)
    return Header((lower, upper), Rule(points, weights, tuple(axes)), basis, entropy)


@contextmanager
def writing(path: Path, problem: Problem, times: list[float], status: str) -> Iterator[Any]:
    """A new file with its header, which replaces `path` when the block ends without error."""
    with replacing(path) as scratch:
        try:
            with _NETCDF_LOCK, netCDF4.Dataset(scratch, "w", format="NETCDF4") as dataset:
                _write_header(dataset, problem, times)
                dataset.status = status
                yield dataset
        except RuntimeError as error:  # how netCDF4 reports a full disk
            raise storage_error(path, error) from None


class StoredFile:
    """A result file's content, which stays readable if the file is replaced or deleted."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                self.content: bytes | mmap.mmap = (
                    file.read(size)
                    if size <= _READ_WHOLE
                    else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                )
        except OSError as error:
            problem = f"cannot be read ({error.strerror})"
            raise self._fault(problem, "Give a file written by `ipm run`.") from None
        if self.content[:4] != SIGNATURE:
            raise self._foreign()
        with self.opened() as dataset:
            if not {"format_version", "config", "status"} <= set(dataset.ncattrs()):
                raise self._foreign()
            version = dataset.format_version
            if not isinstance(version, np.integer | int):
                raise self._foreign()
            if version > FORMAT_VERSION:
                raise self._fault(
                    f"has format version {version}, and this ipm reads up to {FORMAT_VERSION}",
                    "Upgrade to a newer ipm to open it.",
                )

    def _fault(self, problem: str, remedy: str) -> InputError:
        return InputError(Fault(f"the file {problem}", remedy), file=self.path)

    def _foreign(self) -> InputError:
        return self._fault("is not an ipm result", "Give a .nc file written by `ipm run`.")

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """The dataset. Whatever cannot be read from it becomes one clear error."""
        try:
            with _NETCDF_LOCK, netCDF4.Dataset("result", memory=self.content) as dataset:
                dataset.set_auto_mask(False)
                yield dataset
        except (OSError, RuntimeError, IndexError, KeyError, AttributeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise self._fault(
                f"is truncated or damaged ({reason})", "Copy it again, or repeat the run."
            ) from None

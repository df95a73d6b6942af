"""The NetCDF result file, format version 2. A checkpoint is a result with one more group."""

import json
import mmap
import os
import re
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from threading import RLock
from typing import Any

import netCDF4
import numpy as np

from ipm_cli.base.errors import Fault, InputError, StorageError, refuse
from ipm_cli.base.storage import replacing, scratch_beside, storage_error
from ipm_cli.base.text import UNIT

FORMAT_VERSION = 2
CHECKPOINT_GROUP = "checkpoint"
SIGNATURE = b"\x89HDF"

WITH_INTERVALS = ("mean", "probability", "quantiles", "exceedance")  # if they are of samples

# Every field over time and space: its further dimensions, its description, and its units if known.
FIELDS = {
    "mean": ((), "expected value of u", "u"),
    "mean_error": ((), "estimated size of the error in the expected value of u", "u"),
    "std": ((), "standard deviation of u", "u"),
    "moments": (("mode",), "moments of u in the orthonormal basis", "u"),
    "multipliers": (("mode",), "dual variables of the entropy ansatz", ""),
    "node_values": (("node",), "u at each node", "u"),
    "margins": (("node",), "by how much the condition of u was met or missed, at most", ""),
    "probability": ((), "probability that the time u comes at all", "1"),
    "quantiles": (("level",), "quantiles of u", "u"),
    "exceedance": (("threshold",), "probability that u exceeds the threshold", "1"),
    "sobol_first": (("variable",), "first-order Sobol index", "1"),
    "sobol_total": (("variable",), "total Sobol index", "1"),
    "points_used": (("variable",), "nodes of the cell's rule along each variable", "1"),
    "newton_steps": ((), "Newton steps of the cell in the last time step", "1"),
    "hessian_condition": ((), "condition number of the Hessian of the dual problem", "1"),
    "mean_nodes": ((), "nodes of the cell, on average over the steps so far", "1"),
}
FIELDS |= {
    f"{name}_{end}": (FIELDS[name][0], f"{end} end of the 95 % interval of {name}", FIELDS[name][2])
    for name in ("sobol_first", "sobol_total", *WITH_INTERVALS)
    for end in ("low", "high")
}
EFFORT = ("points_used", "mean_nodes")  # of the adaptive method
UNPREFIXED = (*EFFORT, "newton_steps", "hessian_condition")  # the same for all quantities
_NETCDF_LOCK = RLock()  # netCDF-C is not thread-safe, even on different files
# The dataset of each `StoredFile`, kept apart so that a result can be pickled
_OPEN: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
_READ_WHOLE = 2**28  # bytes; a larger file is mapped
CHUNK_VALUES = 2**17
_LARGE = 2**20  # values; compressing more takes long enough to ask whether it pays


def add_array(
    group: Any,
    name: str,
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    kind: Any = "f8",
    fill: Any = False,
    pieces: tuple[int, ...] | None = None,
    compressed: bool = False,
) -> Any:
    """A new variable with checksums, stored in `pieces`, by default along the cells."""
    for dimension, size in zip(dimensions, shape, strict=True):
        if dimension not in group.dimensions:
            group.createDimension(dimension, size)
    if not dimensions:  # HDF5 has checksums only for what has pieces
        return group.createVariable(name, kind, fill_value=fill)
    if not pieces:
        sizes = [1 if name == "time" else n for name, n in zip(dimensions, shape, strict=True)]
        long = int(dimensions[0] == "time" and len(shape) > 1)
        sizes[long] = min(shape[long], max(1, CHUNK_VALUES // int(np.prod(shape[long + 1 :]))))
        pieces = tuple(sizes)
    variable = group.createVariable(
        name,
        kind,
        dimensions,
        compression="zlib" if compressed else None,
        complevel=1,
        fletcher32=True,
        chunksizes=pieces,
        fill_value=fill,
    )
    variable.set_var_chunk_cache(size=2**22)
    return variable


def is_worth_compressing(size: int, sample: Callable[[], np.ndarray]) -> bool:
    """Unless it is large and noisy. Such data shrink little, and are then slow to write."""
    if size <= _LARGE:
        return True
    flat = np.ascontiguousarray(sample()).reshape(-1)
    some = np.concatenate([flat[at : at + 1024] for at in range(0, len(flat), len(flat) // 16 + 1)])
    shuffled = some.view(np.uint8).reshape(len(some), -1).T.tobytes()
    return len(zlib.compress(shuffled, 1)) < 0.5 * len(shuffled)


@contextmanager
def creating(path: Path, earlier: Path | None = None, precious: bool = True) -> Iterator[Any]:
    """A new file, `replacing` that at `path` when the block ends without error."""
    with replacing(path, earlier, precious) as scratch:
        try:
            with _NETCDF_LOCK, netCDF4.Dataset(scratch, "w", format="NETCDF4") as dataset:
                dataset.format_version = FORMAT_VERSION
                yield dataset
        except RuntimeError as error:  # how netCDF4 reports a full disk
            raise storage_error(path, error) from None


def try_creating(path: Path) -> None:
    """Refuse a place where netCDF cannot make a file, though Python can."""
    scratch, remedy = scratch_beside(path), "Choose another folder with -o."
    if os.sep == "/" and "\\" in str(scratch):
        raise refuse("output", str(path), "netCDF would read the \\ in its folder as /", remedy)
    try:
        with _NETCDF_LOCK:
            netCDF4.Dataset(scratch, "w", format="NETCDF4").close()
        scratch.stat()
    except UnicodeError:
        raise refuse("output", str(path), "netCDF needs a folder name in UTF-8", remedy) from None
    except (OSError, RuntimeError) as error:
        problem = f"netCDF cannot write there ({getattr(error, 'strerror', None) or error})"
        remedy += " If the file system has no locks, set HDF5_USE_FILE_LOCKING=FALSE."
        raise refuse("output", str(path), problem, remedy) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def set_text(target: Any, name: str, text: str) -> None:
    """An attribute as UTF-8 characters. As a string, it would lie outside the file's checksums."""
    target.setncattr(name, text.encode())


def number_in(dataset: Any, name: str) -> float | None:
    """An attribute, if the file has it."""
    return float(dataset.getncattr(name)) if name in dataset.ncattrs() else None


def describe(variable: Any, long_name: str, units: str = "") -> None:
    """The attributes by which the CF conventions tell what a variable is."""
    set_text(variable, "long_name", long_name)
    if units:
        set_text(variable, "units", units)


def put_array(
    group: Any, name: str, dimensions: tuple[str, ...], values: Any, long_name: Any, units: str = ""
) -> Any:
    """A new variable with its values and its description."""
    array = np.asarray(values)
    compressed = array.size > 1024 and is_worth_compressing(array.size, lambda: array)
    variable = add_array(group, name, dimensions, array.shape, array.dtype, compressed=compressed)
    variable[:] = array
    describe(variable, long_name, units)
    return variable


def units_in(label: str) -> str:
    """The unit in brackets at the end of a label, if there is one."""
    found = UNIT.search(label)
    # xarray takes what follows "since" for a date, and turns numbers in "days" into time spans.
    unit = re.sub(r"(?i)\W*since.*", "", found[1]).strip() if found else ""
    return re.sub(r"^(day|hour|minute|\w*second)s$", r"\1", unit)


def add_field(
    dataset: Any,
    quantity: Any,
    name: str,
    over: tuple[str, ...],
    sizes: tuple[int, ...],
    **storage: Any,
) -> Any:
    """A new variable for one of `FIELDS`: `over` known dimensions, then further ones' `sizes`."""
    further, description, units = FIELDS[name]
    further = tuple(quantity.prefix * (d == "threshold") + d for d in further)
    further = ("group",) if name.startswith("sobol") and "group" in dataset.dimensions else further
    shape = (*(len(dataset.dimensions[d]) for d in over), *sizes)
    added = add_array(dataset, quantity.prefix + name, (*over, *further), shape, **storage)
    description = re.sub(r"\bu\b", quantity.name, description)
    describe(added, description, units_in(quantity.label) if units == "u" else units)
    return added


def add_errors(file: "StoredFile", errors: dict[str, Any]) -> None:
    """Those against the exact solution, which are measured once the result is safe."""
    with replacing(file.path) as scratch:
        scratch.write_bytes(file.content)
        try:
            with _NETCDF_LOCK, netCDF4.Dataset(scratch, "r+") as dataset:
                set_text(dataset, "errors", json.dumps(errors))
        except RuntimeError as error:
            raise storage_error(file.path, error) from None
        if file.path.stat().st_mtime_ns != file.modified:
            raise StorageError(f"{file.path}: another file has taken its place.")


def _close(dataset: Any) -> None:
    with _NETCDF_LOCK, suppress(RuntimeError):  # a damaged file has been reported when it was read
        dataset.close()


class StoredFile:
    """A result file's content, which stays readable if the file is replaced or deleted."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                found = os.fstat(file.fileno())
                size, self.modified = found.st_size, found.st_mtime_ns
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
            self.version = int(version)
            if version > FORMAT_VERSION:
                raise self._fault(
                    f"has format version {version}, and this ipm reads up to {FORMAT_VERSION}",
                    "Upgrade to a newer ipm to open it.",
                )

    def summary(self) -> dict[str, Any]:
        """What the run reported. Version 1 holds none."""
        with self.opened() as dataset:
            stored = json.loads(getattr(dataset, "summary", "{}"))
            stored["errors"] = json.loads(getattr(dataset, "errors", "null"))
        return {
            "notes": [],
            "measures": {},
            "measure_errors": {},
            "measure_grid_errors": {},
        } | stored

    def _fault(self, problem: str, remedy: str) -> InputError:
        return InputError(Fault(f"the file {problem}", remedy), file=self.path)

    def _foreign(self) -> InputError:
        return self._fault("is not an ipm result", "Give a .nc file written by `ipm run`.")

    def _dataset(self) -> Any:
        """Opening costs far more than most reads. A mapped file is closed, to free its caches."""
        if self not in _OPEN:
            dataset = netCDF4.Dataset("result", memory=self.content)
            dataset.set_auto_mask(False)
            if not isinstance(self.content, bytes):
                return dataset
            _OPEN[self] = dataset
            weakref.finalize(self, _close, dataset)
        return nullcontext(_OPEN[self])

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """The dataset. Whatever cannot be read from it becomes one clear error."""
        try:
            with _NETCDF_LOCK, self._dataset() as dataset:
                yield dataset
        except (OSError, RuntimeError, IndexError, KeyError, AttributeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise self._fault(
                f"is truncated or damaged ({reason})", "Copy it again, or repeat the run."
            ) from None

"""The solutions of some groups of points. Their arrays wait on the leading rank's disk."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.base.errors import InputError
from ipm_cli.results.file_format import add_array
from ipm_cli.results.scratch import ALL, Block, Scratch
from ipm_cli.solver.findings import Findings
from ipm_cli.solver.outcome import Stop

FLOWS, LAST_MEANS = "flows", "last_means"  # with one column, for the mean over a group
_BLOCKS_AT_ONCE = 4  # chunks, since each group's part of one takes a read of its own


def key_of(name: str, part: int | str) -> str:
    """Of a quantity's values in a snapshot, or of one of a measure's arrays."""
    return f"{name} {part}"


class Piece(NamedTuple):
    """Some of the `total` rows of a group's array. The last axis runs over its points."""

    group: int
    key: str
    first: int
    total: int
    values: Floats


class Report(NamedTuple):
    """How a group has ended."""

    group: int
    findings: Findings
    stop: Stop = None

    @property
    def is_finished(self) -> bool:
        """Whether it has its answer."""
        return not (self.stop or self.findings.shortfall)


class Refusal(NamedTuple):
    """In place of a report, if the problem has no value at one of a group's points."""

    group: int
    error: InputError


Message = Piece | Report | Refusal


class Solutions:
    """Groups are known by their numbers."""

    def __init__(self, output: Path) -> None:
        self._scratch = Scratch(output)
        self._blocks: dict[str, dict[int, Block]] = {}
        self.reports: dict[int, Report] = {}
        self.refusals: dict[int, InputError] = {}

    def add(self, message: Message) -> None:
        """Keep what a group has sent. An array that it begins again replaces the earlier one."""
        if isinstance(message, Refusal):
            self.refusals[message.group] = message.error
            return
        if isinstance(message, Report):
            self.reports[message.group] = message
            return
        group, key, first, total, values = message
        blocks = self._blocks.setdefault(key, {})
        if not first:
            blocks[group] = self._scratch.reserve(total, *values.shape[1:])
        self._scratch.write(blocks[group], first, values)

    def __contains__(self, key: str) -> bool:
        return key in self._blocks

    @property
    def finished(self) -> list[int]:
        """The groups that have their answers, in order."""
        return sorted(group for group, report in self.reports.items() if report.is_finished)

    def read(self, key: str, rows: slice = ALL, groups: Sequence[int] | None = None) -> Floats:
        """Some rows, with the points of these groups side by side; by default of all."""
        blocks = self._blocks[key]
        chosen = sorted(blocks) if groups is None else groups
        return np.concatenate([self._scratch.read(blocks[g], rows) for g in chosen], axis=-1)

    def pieces(
        self, keys: dict[str, str], groups: Sequence[int]
    ) -> Iterator[tuple[slice, dict[str, Floats]]]:
        """Arrays with the same rows, under the names in `keys`, a few megabytes at a time."""
        shapes = [self._blocks[key][group].shape for key in keys.values() for group in groups]
        size = sum(math.prod(shape[1:]) for shape in shapes) // _BLOCKS_AT_ONCE
        for rows in chunks(shapes[0][0], size):
            yield rows, {name: self.read(key, rows, groups) for name, key in keys.items()}

    def mean(self, key: str, weights: dict[int, float]) -> Floats:
        """Of an array with one column for each group."""
        return np.asarray(sum(w * self.read(key, ALL, [g])[..., 0] for g, w in weights.items()))

    def save(self, target: Any) -> dict[str, Any]:
        """Write the finished groups' arrays into a file. Returns what else `load` needs."""
        groups, widths = self.finished, {}
        keys = [key for key, blocks in self._blocks.items() if groups and groups[0] in blocks]
        for number, key in enumerate(keys):
            widths[key] = [self._blocks[key][group].shape[-1] for group in groups]
            shape = (*self._blocks[key][groups[0]].shape[:-1], sum(widths[key]))
            names = tuple(f"array_{number}_{axis}" for axis in range(len(shape)))
            array = add_array(target, f"array_{number}", names, shape)
            for rows, piece in self.pieces({key: key}, groups):
                array[rows] = piece[key]
        findings = [asdict(self.reports[group].findings) for group in groups]
        return {"groups": groups, "findings": findings, "widths": widths}

    def load(self, source: Any, totals: dict[str, Any]) -> None:
        """The inverse of `save`."""
        for group, findings in zip(totals["groups"], totals["findings"], strict=True):
            self.add(Report(group, Findings(**findings)))
        for number, (key, widths) in enumerate(totals["widths"].items()):
            array = source[f"array_{number}"]
            for rows in chunks(len(array), math.prod(array.shape[1:]) // _BLOCKS_AT_ONCE):
                parts = np.split(array[rows], np.cumsum(widths)[:-1], axis=-1)
                for group, values in zip(totals["groups"], parts, strict=True):
                    self.add(Piece(group, key, rows.start, len(array), values))

    def close(self) -> None:
        """Remove the arrays."""
        self._scratch.close()

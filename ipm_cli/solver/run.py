"""A whole run, from a config to a result file."""

import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from time import monotonic

from ipm_cli.base.compiled.threads import Team
from ipm_cli.base.errors import AccuracyWarning, InputError, StorageError, blaming
from ipm_cli.base.machine import available_cores
from ipm_cli.base.ranks import Ranks
from ipm_cli.base.storage import beside, storage_error
from ipm_cli.config import Config
from ipm_cli.config.loading.gauges import folded
from ipm_cli.config.problem.build import build_problem
from ipm_cli.config.problem.notes import notes_on, on_size, warnings_on
from ipm_cli.results.failures import explained, when, where
from ipm_cli.results.result import Result, load_result
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver import destination
from ipm_cli.solver.checkpoint import as_begun, changes, checkpoint_path, has_a_clock
from ipm_cli.solver.checks.verdict import checked
from ipm_cli.solver.ensemble.ensemble import Ensemble
from ipm_cli.solver.ensemble.multilevel import MultilevelSolve
from ipm_cli.solver.ensemble.sampled import SampledSolve
from ipm_cli.solver.findings import Findings
from ipm_cli.solver.joint import JointSolve
from ipm_cli.solver.outcome import Failure, OnPhase, Outcome, Progress
from ipm_cli.solver.record import Record
from ipm_cli.solver.solve import Solve

_PROGRESS_SECONDS = 0.1
_RETRY_SECONDS = 60.0  # after a checkpoint that could not be written


@dataclass(frozen=True)
class Controls:
    """How a run is carried out. None of it changes the result."""

    ranks: Ranks = field(default_factory=Ranks)
    threads: int | None = None  # by default every core, or one per MPI rank
    resume: bool = False
    checkpoints: bool = True
    should_stop: Callable[[], bool] = lambda: False
    on_progress: Callable[[Progress], None] = lambda _: None
    on_phase: OnPhase = lambda *_: None
    on_warning: Callable[[str], None] = lambda _: None  # for what cannot wait until the end


def default_output(config: Config) -> Path:
    """Where a config's result goes unless the command line says otherwise."""
    return Path(config.output.path or Path("outputs", f"{config.name}.nc")).expanduser()


def run(config: Config, output: Path, controls: Controls) -> Outcome:
    """Solve and save. A failed or interrupted run leaves an earlier result as it is."""
    ranks = controls.ranks
    with blaming(config.source), ExitStack() as resources:
        if not ranks.on_leader(lambda: resources.enter_context(destination.claimed(output))):
            controls.on_warning(f"Files cannot be locked at {output}. Start no second run on it.")
        controls.on_phase("preparing", None)
        stored, checkpoint = None, checkpoint_path(output)
        if controls.resume and ranks.on_leader(checkpoint.exists):
            stored = ranks.together(lambda: Snapshots(checkpoint))
            config = as_begun(config, stored)
        problem = ranks.together(lambda: build_problem(config, ranks))
        if stored and (faults := changes(stored, problem.config)):
            raise InputError(*faults, file=checkpoint)
        ranks.on_leader(lambda: destination.ensure_room(output, problem))
        for note in on_size(problem):
            controls.on_warning(note)
        team = Team(controls.threads or (available_cores() if ranks.size == 1 else 1))
        resources.callback(team.dismiss)
        ensemble = resources.enter_context(closing(Ensemble(output, ranks, team)))
        solve: Solve
        if problem.method.sampled and not (stored and has_a_clock(stored)):
            kind = MultilevelSolve if config.scheme.multilevel else SampledSolve
            solve = kind(problem, output, ensemble, controls.on_phase)
        else:
            solve = JointSolve(problem, output, ranks, team, controls.on_phase)
        resources.callback(solve.close)
        return _Run(solve, ensemble, output, controls).carry_out(stored)


class _Run:
    """A run's beginning, its checkpoints, and the ways to end."""

    def __init__(self, solve: Solve, ensemble: Ensemble, output: Path, controls: Controls) -> None:
        self._solve, self._ensemble, self._problem = solve, ensemble, solve.problem
        self._output, self._checkpoint = output, checkpoint_path(output)
        self._controls, self._ranks = controls, controls.ranks
        self._notes, self._warnings = notes_on(solve.problem), warnings_on(solve.problem)
        self._errors: dict[str, float] = {}  # xi_error and grid_error, if they are known
        self._owns_checkpoint, self._saved = False, -1
        self._interval = solve.problem.settings.checkpoint_seconds
        self._checkpoint_due_at, self._shown_at = monotonic() + self._interval, 0.0

    def carry_out(self, stored: Snapshots | None) -> Outcome:
        solve, controls = self._solve, self._controls
        self._resume(stored)
        try:
            stop = solve.run(lambda find: self._may_go_on(lambda: controls.on_progress(find())))
        except InputError:
            self._keep_finished_parts()
            raise
        if stop == "interrupted":
            if not controls.checkpoints:
                return self._outcome(stop, None, solve.counts())
            return self._outcome(stop, self._checkpoint, self._save_checkpoint())
        if stop and stop.step == 0:
            self._keep_finished_parts()
            return self._outcome(stop.status, None, solve.counts(), stop)
        record = solve.conclude(stop)
        self._problem = record.problem
        self._notes += record.notes
        if stop or record.findings.shortfall:
            return self._unfinished(record, stop)
        verdict = checked(solve, record, self._ensemble, self._watch_check)
        self._errors = verdict.errors
        self._warnings += folded([*record.warnings, *verdict.warnings], self._problem.config.gauges)
        self._notes += verdict.notes
        record.notes += verdict.notes
        for note in self._ranks.on_leader(lambda: self._write_result(record)):
            controls.on_warning(note)
            self._notes.append(note)
        return self._outcome("ok", self._output, record.findings, record=record)

    def _may_go_on(self, show: Callable[[], None]) -> bool:
        """Between steps: any signal, a checkpoint if one is due, progress, all in one message."""
        controls, now = self._controls, monotonic()
        stop, due, late = self._ranks.sums(
            controls.should_stop(),
            controls.checkpoints and now >= self._checkpoint_due_at,
            now - self._shown_at >= _PROGRESS_SECONDS,
        )
        if due and not stop:
            self._try_checkpoint()
        if late:
            self._shown_at = now
            show()
        return not stop

    def _watch_check(self, phase: str, share: Callable[[], float]) -> bool:
        return self._may_go_on(lambda: self._controls.on_phase(phase, share()))

    def _try_checkpoint(self) -> None:
        """Save one, unless the last holds as much. A failure does not stop the run."""
        if self._saved == (done := self._solve.done):
            return
        pause = self._interval
        try:
            self._save_checkpoint(precious=False)
            self._saved = done
        except (StorageError, InputError) as error:
            pause = min(pause, _RETRY_SECONDS)
            self._controls.on_warning(
                f"No checkpoint; the run goes on, and will try again. {error}"
            )
        self._checkpoint_due_at = monotonic() + pause

    def _keep_finished_parts(self) -> None:
        if self._controls.checkpoints and self._solve.has_finished_parts:
            self._save_checkpoint()
            self._controls.on_warning(
                text := f"The samples that are solved are kept in {self._checkpoint}, for --resume."
            )
            self._notes.append(text)

    def _resume(self, stored: Snapshots | None) -> None:
        if stored:
            self._owns_checkpoint = True
            self._notes.append(
                self._solve.resume(stored)
                or "The checkpoint holds no solves for Sobol indices, so the run began again on "
                "the same samples. With output.sobol = false it would have gone on."
            )
        elif self._controls.resume:
            self._notes.append(f"There was no {self._checkpoint}, so the run began at t = 0.")
        elif self._ranks.on_leader(self._checkpoint.exists):
            self._controls.on_warning(f"Starting anew; --resume would use {self._checkpoint}.")

    def _save_checkpoint(self, precious: bool = True) -> Findings:
        if not self._owns_checkpoint and self._ranks.on_leader(self._checkpoint.exists):
            aside = self._ranks.on_leader(self._set_checkpoint_aside)
            self._notes.append(f"The checkpoint of an earlier run is now {aside}.")
        self._owns_checkpoint = True
        return self._solve.save_checkpoint(self._checkpoint, precious)

    def _set_checkpoint_aside(self) -> Path:
        aside = beside(self._output, destination.EARLIER_CHECKPOINT)
        try:
            return self._checkpoint.replace(aside)
        except OSError as error:
            raise storage_error(aside, error) from None

    def _write_result(self, record: Record) -> list[str]:
        """Returns a note if another result had to make way."""
        output = self._output
        differs = destination.what_differs(output, self._solve.problem.config)
        previous = (
            beside(output.resolve() if output.is_symlink() else output, ".previous.nc")
            if differs
            else None
        )
        record.write(
            output,
            "ok",
            self._warnings,
            lambda file: file.setncatts(self._errors),
            earlier=previous,
        )
        if self._owns_checkpoint:
            with suppress(OSError):  # the result is safe, and a checkpoint left over does no harm
                self._checkpoint.unlink()
        return [f"The earlier {output} {differs}, and is kept as {previous}."] if differs else []

    def _unfinished(self, record: Record, failure: Failure | None) -> Outcome:
        status = failure.status if failure else "not_converged"
        self._warnings += [*[record.findings.shortfall] * (not failure), *record.warnings]
        path = self._ranks.on_leader(lambda: destination.path_for_failure(self._output))
        self._ranks.on_leader(lambda: record.write(path, status, self._warnings))
        self._keep_finished_parts()
        return self._outcome(status, path, record.findings, failure)

    def _outcome(
        self,
        status: str,
        output: Path | None,
        found: Findings,
        failure: Failure | None = None,
        record: Record | None = None,
    ) -> Outcome:
        """With the answers of a `record`, if the run has finished."""
        problem, ranks = self._problem, self._ranks
        mean, std = None, None
        if record:
            mean, std = ranks.on_leader(lambda: record.overall(problem.quantities[0]))
        if failure and not output:
            self._notes += [*found.notes, " ".join(explained(asdict(failure), problem.config))]
        return Outcome(
            problem,
            status,
            found.steps,
            found.time,
            {quantity.name: found.seen[quantity.name] for quantity in problem.quantities},
            found.newton_iterations,
            found.node_updates,
            abs(found.drift),
            found.solver_seconds,
            output,
            failure,
            self._notes,
            self._warnings,
            self._errors.get("xi_error"),
            mean,
            std,
            found.residual,
            ranks.on_leader(record.measures) if record else {},
            found.balance,
            found.fallback_share,
            self._errors.get("grid_error"),
            found.multilevel,
        )


def solve(config: Config) -> Result:
    """Solve a config from `load_config`. Nothing is saved until `Result.save` is called.

    Raises `ValueError` for bad input. If a dual problem has no solution or a steady run does not
    settle, raises `RuntimeError`, whose attribute `result` is the last good state (None if there
    is none). A doubtful answer comes with a `UserWarning`.
    """
    if not isinstance(config, Config):
        raise TypeError(f"solve takes what load_config returns, not {type(config).__name__}")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        outcome = run(config, Path(folder, "result.nc"), Controls(checkpoints=False))
        result = load_result(outcome.output) if outcome.output else None
    if outcome.status != "ok" or result is None:
        why = outcome.warnings
        if outcome.failure:
            failure = asdict(outcome.failure)
            why = [f"at {when(failure)}, in {where(failure)}.", *explained(failure, config)]
        raise UnsolvedError(" ".join([f"{outcome.status}:", *why]), result)
    for text in outcome.warnings:
        warnings.warn(text, AccuracyWarning, stacklevel=2)
    return result


class UnsolvedError(RuntimeError):
    """A run stopped on a dual problem that it could not solve, or did not settle."""

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result

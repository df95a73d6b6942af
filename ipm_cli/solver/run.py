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
from ipm_cli.config.problem.build import prepare
from ipm_cli.config.problem.notes import notes_on, on_size, warnings_on
from ipm_cli.results.failures import explained, when, where
from ipm_cli.results.result import Result, load_result
from ipm_cli.results.spool import Spool
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver import destination
from ipm_cli.solver.checkpoint import as_begun, checkpoint_path, load_checkpoint, save_checkpoint
from ipm_cli.solver.observers import Observer
from ipm_cli.solver.outcome import Failure, OnPhase, Outcome, Progress, diagnose
from ipm_cli.solver.recorder import Recorder
from ipm_cli.solver.simulation import Simulation
from ipm_cli.solver.steady import simulation_of
from ipm_cli.solver.xi_check import Verdict, check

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
        problem, nodes = prepare(config, ranks)
        ranks.on_leader(lambda: destination.ensure_room(output, problem))
        for note in on_size(problem):
            controls.on_warning(note)
        team = Team(controls.threads or (available_cores() if ranks.size == 1 else 1))
        resources.callback(team.dismiss)
        simulation = simulation_of(problem, nodes, ranks, team)
        del nodes  # the stepper may exchange it for another array
        resources.callback(simulation.observers.clear)  # they point back at it, and would keep it
        simulation.load_kernels()
        recorder = Recorder(
            simulation,
            resources.enter_context(closing(Spool(output, problem.model.grid))),
            controls.on_phase,
        )
        return _Run(recorder, output, controls, team).carry_out(stored)


class _Monitor(Observer):
    """Before each step of a run or its check: any signal, a checkpoint if one is due, progress.

    The three share one message between the ranks.
    """

    def __init__(
        self,
        simulation: Simulation,
        controls: Controls,
        keeper: "_Run",
        show: Callable[[int], None],
    ) -> None:
        self._stepper, self._controls, self._keeper = simulation.stepper, controls, keeper
        self._show, self._shown_at = show, 0.0

    def may_go_on(self) -> bool:
        controls, now = self._controls, monotonic()
        stop, due, iterations = controls.ranks.sums(
            controls.should_stop(),
            controls.checkpoints and now >= self._keeper.checkpoint_due_at,
            self._stepper.iterations,
        )
        if due and not stop:
            self._keeper.try_checkpoint()
        if now - self._shown_at >= _PROGRESS_SECONDS:
            self._shown_at = now
            self._show(iterations)
        return not stop


class _Run:
    """A run's beginning, its checkpoints, and the ways to end."""

    def __init__(self, recorder: Recorder, output: Path, controls: Controls, team: Team) -> None:
        self._recorder, self._simulation, self._team = recorder, recorder.simulation, team
        self._output, self._checkpoint = output, checkpoint_path(output)
        self._controls, self._ranks = controls, controls.ranks
        self._notes = notes_on(self._simulation.problem)
        self._warnings = warnings_on(self._simulation.problem)
        self._xi_error: float | None = None
        self._owns_checkpoint = False
        self._interval = self._simulation.problem.settings.checkpoint_seconds
        self.checkpoint_due_at, self._saved_steps = monotonic() + self._interval, -1
        monitor = _Monitor(self._simulation, controls, self, self._show_progress)
        self._simulation.observers += [recorder, monitor]

    def carry_out(self, stored: Snapshots | None) -> Outcome:
        simulation, recorder = self._simulation, self._recorder
        if not self._resumed(stored):
            self._controls.on_phase("closing the initial data", None)
            if unsolved := simulation.start():
                return self._failed(diagnose(simulation, unsolved, 0))
        stop = simulation.run()
        if stop == "interrupted":
            if not self._controls.checkpoints:
                return self._outcome(stop, None, 0.0)
            return self._outcome(stop, self._checkpoint, self._save_checkpoint())
        if stop:
            return self._failed(diagnose(simulation, stop, simulation.clock.steps + 1))
        if simulation.shortfall:
            self._warnings.append(simulation.shortfall)
            return self._unfinished("not_converged")
        simulation.stepper.release()
        self._warnings += recorder.conclude()
        self._check()
        for note in self._ranks.on_leader(self._write_result):
            self._controls.on_warning(note)
            self._notes.append(note)
        return self._outcome("ok", self._output, recorder.mass_drift())

    def _show_progress(self, iterations: int) -> None:
        simulation, clock = self._simulation, self._simulation.clock
        counts = clock.steps, iterations, simulation.progress, simulation.residual
        self._controls.on_progress(Progress(clock.time, simulation.problem.settings.end, *counts))

    def _monitor_of_the_check(self, plain: Simulation) -> Observer:
        def show(_: int) -> None:
            self._controls.on_phase("checking between the nodes", plain.progress)

        return _Monitor(plain, self._controls, self, show)

    def try_checkpoint(self) -> None:
        """Save one, unless the last is of this step. A failure does not stop the run."""
        if self._saved_steps == self._simulation.clock.steps:
            return
        pause = self._interval
        try:
            self._save_checkpoint(precious=False)
            self._saved_steps = self._simulation.clock.steps
        except (StorageError, InputError) as error:
            pause = min(pause, _RETRY_SECONDS)
            self._controls.on_warning(
                f"No checkpoint; the run goes on, and will try again. {error}"
            )
        self.checkpoint_due_at = monotonic() + pause

    def _check(self) -> None:
        try:
            verdict = check(self._recorder, self._team, self._monitor_of_the_check)
        except InputError as error:  # the result is finished, and must not be lost to this
            verdict = Verdict(None, (f"There is no xi_error, since between the nodes: {error}",))
        self._xi_error = verdict.xi_error
        self._warnings += verdict.warnings
        self._notes += verdict.notes

    def _resumed(self, stored: Snapshots | None) -> bool:
        if stored:
            self._owns_checkpoint = True
            if load_checkpoint(self._recorder, stored):
                self._notes.append(f"Resumed at step {self._simulation.clock.steps}.")
                return True
            self._notes.append(
                "The checkpoint holds no solves for Sobol indices, so the run began again on the "
                "same samples. With output.sobol = false it would have gone on."
            )
        elif self._controls.resume:
            self._notes.append(f"There was no {self._checkpoint}, so the run began at t = 0.")
        elif self._ranks.on_leader(self._checkpoint.exists):
            self._controls.on_warning(f"Starting anew; --resume would use {self._checkpoint}.")
        return False

    def _save_checkpoint(self, precious: bool = True) -> float:
        if not self._owns_checkpoint and self._ranks.on_leader(self._checkpoint.exists):
            aside = self._ranks.on_leader(self._set_checkpoint_aside)
            self._notes.append(f"The checkpoint of an earlier run is now {aside}.")
        self._owns_checkpoint = True
        return save_checkpoint(self._recorder, self._checkpoint, precious)

    def _set_checkpoint_aside(self) -> Path:
        aside = beside(self._output, destination.EARLIER_CHECKPOINT)
        try:
            return self._checkpoint.replace(aside)
        except OSError as error:
            raise storage_error(aside, error) from None

    def _write_result(self) -> list[str]:
        """Returns a note if another result had to make way."""
        output, checked = (
            self._output,
            {} if self._xi_error is None else {"xi_error": self._xi_error},
        )
        differs = destination.what_differs(output, self._simulation.problem.config)
        previous = (
            beside(output.resolve() if output.is_symlink() else output, ".previous.nc")
            if differs
            else None
        )
        self._recorder.write(
            output, "ok", self._warnings, lambda file: file.setncatts(checked), earlier=previous
        )
        if self._owns_checkpoint:
            with suppress(OSError):  # the result is safe, and a checkpoint left over does no harm
                self._checkpoint.unlink()
        return [f"The earlier {output} {differs}, and is kept as {previous}."] if differs else []

    def _failed(self, failure: Failure) -> Outcome:
        if failure.step == 0:
            return self._outcome(failure.status, None, 0.0, failure)
        return self._unfinished(failure.status, failure)

    def _unfinished(self, status: str, failure: Failure | None = None) -> Outcome:
        self._warnings += self._recorder.conclude(failure)
        path = self._ranks.on_leader(lambda: destination.path_for_failure(self._output))
        self._ranks.on_leader(lambda: self._recorder.write(path, status, self._warnings))
        return self._outcome(status, path, self._recorder.mass_drift(), failure)

    def _outcome(
        self, status: str, output: Path | None, drift: float, failure: Failure | None = None
    ) -> Outcome:
        simulation, clock = self._simulation, self._simulation.clock
        stepper = simulation.stepper
        iterations, node_updates = self._ranks.sums(stepper.iterations, stepper.node_updates)
        mean, std = self._recorder.overall()[0] if status == "ok" else (None, None)
        return Outcome(
            simulation.problem,
            status,
            clock.steps,
            clock.time,
            stepper.ranges(),
            iterations,
            node_updates,
            drift,
            max(self._ranks.everyones(clock.solver_seconds)),
            output,
            failure,
            self._notes + self._recorder.notes(failure),
            self._warnings,
            self._xi_error,
            mean,
            std,
            simulation.residual,
            self._ranks.on_leader(self._recorder.measures) if status == "ok" else {},
            self._recorder.balance if output else None,
            stepper.fallback_share(),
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
        why = outcome.warnings[-1:]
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

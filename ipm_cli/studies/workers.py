"""Worker processes for the cases of a sweep, and the compilation that they should not repeat."""

import multiprocessing
import os
import signal
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Thread
from typing import Any

from ipm_cli.base.errors import InputError
from ipm_cli.base.examples import example_path
from ipm_cli.base.launch import stop_signals
from ipm_cli.config import Config, load_config
from ipm_cli.config.problem.model import build_model
from ipm_cli.solver.run import Controls, run
from ipm_cli.studies.cases import Case, run_case
from ipm_cli.studies.summary import Summary, summarise, unfinished

# A forked worker would inherit the parent's threads' locks, and HDF5's state.
_CONTEXT = multiprocessing.get_context("spawn")
_stop: Any = None  # in a worker, the flag that the parent raises


def _start_worker(stop: Any) -> None:
    global _stop
    _stop = stop
    for number in stop_signals():
        signal.signal(number, lambda *_: setattr(stop, "value", True))
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, stop_signals())
    Thread(target=_leave_with_parent, daemon=True).start()


@contextmanager
def _signals_held() -> Iterator[None]:
    """A process started here inherits the block, which covers the seconds of its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, stop_signals())
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _new_pool(stop: Any) -> ProcessPoolExecutor:
    with _signals_held():  # the first pool starts Python's resource tracker, which SIGHUP would end
        return ProcessPoolExecutor(1, _CONTEXT, _start_worker, (stop,))


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(case: Case, resume: bool, threads: int) -> Summary:
    return run_case(case, Controls(threads=threads, resume=resume, should_stop=lambda: _stop.value))


def run_in_workers(
    cases: Sequence[Case],
    jobs: int,
    resume: bool,
    should_stop: Callable[[], bool],
    threads: int = 1,
) -> Iterator[tuple[int, Summary]]:
    """Each case's index and summary, as it finishes.

    Every worker is a pool of its own, so one that the system kills takes no other case with it.
    """
    stop = _CONTEXT.RawValue("b", False)
    waiting = list(enumerate(cases))[::-1]
    running: dict[Future[Summary], tuple[int, ProcessPoolExecutor]] = {}
    idle: list[ProcessPoolExecutor] = []
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                pool = idle.pop() if idle else _new_pool(stop)
                index, case = waiting.pop()
                with _signals_held():
                    running[pool.submit(_work, case, resume, threads)] = index, pool
            for future in wait(running, timeout=0.1, return_when=FIRST_COMPLETED).done:
                index, pool = running.pop(future)
                try:
                    summary = future.result()
                    idle.append(pool)
                except BrokenProcessPool:
                    reason = "its process was killed, perhaps for lack of memory; try fewer --jobs"
                    summary = (
                        unfinished("interrupted") if should_stop() else unfinished("error", reason)
                    )
                yield index, summary | {"parameters": cases[index].parameters}
            stop.value |= should_stop()
    except KeyboardInterrupt:  # a second Ctrl-C waits for no step
        for worker in multiprocessing.active_children():
            worker.kill()
        raise
    finally:
        stop.value = True
        for pool in idle + [pool for _, pool in running.values()]:
            pool.shutdown(cancel_futures=True)


def load_kernels(like: Config) -> None:
    """Compile or load what runs of this kind and their errors need, by solving a tiny problem."""
    # A fault that only the model or the run finds is reported by the case that has it.
    with suppress(InputError), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        tiny = like.domain.tiny
        if not tiny or like.time.steady:  # with no smaller copy, stop at the start
            run(
                like,
                Path(folder, "result.nc"),
                Controls(checkpoints=False, should_stop=lambda: True),
            )
            return
        if build_model(like).is_paper_case:
            elements = 1 if like.moments.elements == 1 else 2
            keys = {"scheme.method": like.scheme.method, "moments.elements": elements}
            config = load_config(example_path("burgers_ic1"), keys | tiny)
        else:
            brief = {"time.end": 1e-6 * like.time.span, "output.times": [], "output.errors": False}
            config = like.with_overrides(brief | tiny)
        summarise(run(config, Path(folder, "result.nc"), Controls()))

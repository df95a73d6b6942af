"""Worker processes for the cases of a sweep."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from threading import Thread
from typing import Any

from ipm_cli.solver.run import Controls
from ipm_cli.studies.cases import Case, run_case
from ipm_cli.studies.summary import Summary, unfinished

# A forked worker would inherit the parent's threads' locks, and HDF5's state.
_CONTEXT = multiprocessing.get_context("spawn")
_stop: Any = None  # in a worker, the flag that the parent raises


def _start_worker(stop: Any) -> None:
    global _stop
    _stop = stop
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: setattr(stop, "value", True))
    Thread(target=_leave_with_parent, daemon=True).start()


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A worker started here inherits the block, which covers the seconds of its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(case: Case, resume: bool) -> Summary:
    return run_case(case, Controls(threads=1, resume=resume, should_stop=lambda: _stop.value))


def run_in_workers(
    cases: Sequence[Case], jobs: int, resume: bool, should_stop: Callable[[], bool]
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
                pool = (
                    idle.pop() if idle else ProcessPoolExecutor(1, _CONTEXT, _start_worker, (stop,))
                )
                index, case = waiting.pop()
                with _deaf_to_ctrl_c():
                    running[pool.submit(_work, case, resume)] = index, pool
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
    finally:
        stop.value = True
        for pool in idle + [pool for _, pool in running.values()]:
            pool.shutdown(cancel_futures=True)

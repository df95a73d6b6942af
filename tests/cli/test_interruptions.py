"""A lost screen stops no run, and every signal gets an answer at once."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from support import COMMAND, CONFIGS, ENVIRONMENT, ipm, sets

from ipm_cli import load_result
from ipm_cli.cli import progress
from ipm_cli.cli.screen import Screen

pytestmark = pytest.mark.ci

BURGERS = CONFIGS / "burgers_ic1.toml"
RUN = ("run", BURGERS, "-o", "a.nc")
ENDLESS = sets({"domain.cells": 20_000, "scheme.order": 2, "output.checkpoint_seconds": 0.05})

# The command, with one function held up in C, where Python runs no handler, until input comes.
HELD = """
import ctypes, importlib, os, signal, sys
from ipm_cli.cli import main
module, name = importlib.import_module(sys.argv.pop(1)), sys.argv.pop(1)
original = getattr(module, name)
def held(*arguments, **options):
    setattr(module, name, original)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1):
        signal.siginterrupt(number, False)
    os.write(2, b"held\\n")
    ctypes.CDLL(None).getchar()
    return original(*arguments, **options)
setattr(module, name, held)
main()
"""


@contextmanager
def started(command, cwd, hangup=signal.SIG_DFL, **streams):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        list(map(str, command)),
        cwd=cwd,
        env=ENVIRONMENT | {"TERM": "xterm"},
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, hangup),
        **pipes | streams,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def held_in(module, name, *arguments):
    return [sys.executable, "-c", HELD, f"ipm_cli.{module}", name, *arguments]


def read_until(stream, words):
    """The next line with these words. A held command logs at least once a minute."""
    for _, line in zip(range(15), stream, strict=False):
        if words in line:
            return line
    raise AssertionError(f"no line says {words!r}")


@pytest.mark.parametrize(
    ("redirection", "status"),
    [("2>/dev/full", 0), (">&- 2>&-", 0), (">/dev/full", 1), ("--json >/dev/full", 1)],
)
def test_a_lost_screen_loses_no_result(tmp_path, redirection, status):
    if "full" in redirection and not Path("/dev/full").exists():
        pytest.skip("needs /dev/full")
    (tmp_path / "a.checkpoint.nc").touch()  # gets a note before the first step
    shell = ("sh", "-c", f'exec "$@" {redirection}', "sh")
    done = ipm(*RUN, cwd=tmp_path, launcher=shell, status=status)
    assert ("standard output could not be written (No space" in done.stderr) == bool(status)
    assert "bug" not in done.stderr
    assert load_result(tmp_path / "a.nc").time == 0.15


def test_a_reader_that_leaves_is_no_error(tmp_path):
    (tmp_path / "a.checkpoint.nc").touch()
    with started([*COMMAND, *RUN], tmp_path, stderr=subprocess.STDOUT) as process:
        process.stdout.close()
        assert process.wait(120) == 0
    assert load_result(tmp_path / "a.nc").time == 0.15


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1"])
def test_a_signal_is_answered_inside_compiled_code_and_gives_a_checkpoint(tmp_path, name):
    with started(held_in("solver.run", "build_problem", *RUN, "--json"), tmp_path) as process:
        read_until(process.stderr, "held")
        process.send_signal(signal.Signals[name])
        assert "checkpoint" in read_until(process.stderr, "Received")
        printed, _ = process.communicate("\n", timeout=120)
    assert (process.returncode, json.loads(printed)["output"]) == (130, "a.checkpoint.nc")


@pytest.mark.slow
def test_under_nohup_a_hangup_changes_nothing(tmp_path):
    with started(held_in("solver.run", "build_problem", *RUN), tmp_path, signal.SIG_IGN) as process:
        read_until(process.stderr, "held")
        process.send_signal(signal.SIGHUP)
        _, messages = process.communicate("\n", timeout=120)
    assert (process.returncode, "Received" in messages) == (0, False)


@pytest.mark.slow
def test_a_second_ctrl_c_waits_for_no_kernel(tmp_path):
    with started(held_in("solver.run", "build_problem", *RUN, "--json"), tmp_path) as process:
        read_until(process.stderr, "held")
        for answer in ("Again to stop at once", "stopping now"):
            process.send_signal(signal.SIGINT)
            read_until(process.stderr, answer)
        assert process.wait(120) == 130
        assert json.loads(process.stdout.read())["status"] == "interrupted"


def test_a_signal_before_the_command_is_known_is_answered_and_obeyed(tmp_path):
    with started(held_in("cli.app", "app", "init", "sine"), tmp_path) as process:
        read_until(process.stderr, "held")
        process.terminate()
        read_until(process.stderr, "Received SIGTERM")
        process.communicate("\n", timeout=120)
    assert (process.returncode, list(tmp_path.iterdir())) == (130, [])


@pytest.mark.slow
def test_the_errors_show_life_and_a_signal_there_keeps_the_result(tmp_path):
    with started(held_in("studies.summary", "summarise", *RUN, "--json"), tmp_path) as process:
        read_until(process.stderr, "held")
        read_until(process.stderr, "measuring errors")
        process.terminate()
        read_until(process.stderr, "the result is saved")
        printed, _ = process.communicate("\n", timeout=120)
    summary = json.loads(printed)
    assert (process.returncode, summary["status"], summary["errors"]) == (0, "ok", None)
    assert "Stopped before the errors" in summary["notes"][-1]
    assert load_result(tmp_path / summary["output"]).time == 0.15


@pytest.mark.slow
def test_a_terminal_shows_a_running_clock_and_may_close(tmp_path):
    ours, theirs = pty.openpty()
    command = held_in("solver.run", "build_problem", *RUN)
    with started(command, tmp_path, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        while len(set(re.findall(rb"0:\d\d:\d\d", shown.partition(b"held")[2]))) < 2:
            shown += os.read(ours, 4096)
        assert b"preparing" in shown
        os.close(ours)
        process.send_signal(signal.SIGHUP)
        process.communicate("\n", timeout=120)
    assert process.returncode == 130
    assert load_result(tmp_path / "a.checkpoint.nc").time == 0


@pytest.mark.slow
def test_a_hangup_of_a_whole_sweep_gives_each_worker_a_checkpoint(tmp_path):
    flags = ("--tau", "1e-6,1e-7", "--jobs", 2, "-o", ".", "--json")
    with started([*COMMAND, "sweep", BURGERS, *ENDLESS, *flags], tmp_path) as process:
        while len(list(tmp_path.glob("*.checkpoint.nc"))) < 2 and process.poll() is None:
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGHUP)
        printed, messages = process.communicate(timeout=120)
    assert process.returncode == 130
    assert "resource_tracker" not in messages
    for case in json.loads(printed)["cases"]:
        assert load_result(tmp_path / case["output"]).time == case["time"]


def test_a_log_names_each_long_phase_once_and_then_grows_sparse(monkeypatch):
    now = 0.0
    monkeypatch.setattr(progress, "monotonic", lambda: now)
    bar, lines = progress.Bar(Screen()), []
    for tick in range(36_000):
        now = tick / 10
        if now < 3000 or 3000.5 < now < 3500:
            bar.show(now / 4000, "stepping")
        else:  # too briefly to be named, and then for long
            bar.phase("statistics", None if now < 3500 else (now - 3500) / 100)
        lines += filter(None, [bar.log_line(now)])
    assert lines[0] == "0:00:01   0% stepping, 1:06:39 left"
    assert next(line for line in lines if "statistics" in line).endswith("statistics, 0:01:39 left")
    assert 60 < len(lines) < 90

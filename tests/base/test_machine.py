"""Limits of containers and batch jobs, and the launchers' variables."""

import os

import pytest
from support import CONFIGS, ipm

from ipm_cli.base import machine
from ipm_cli.base.launch import Launch, announced

V2 = "30 23 0:26 {root} {top}/unified rw shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = (
    "33 32 0:30 {root} {top}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "36 32 0:33 {root} {top}/memory rw - cgroup cgroup rw,memory\n"
    "37 32 0:34 / /tmp rw - tmpfs  rw"
)
MEGA = 10**6


@pytest.mark.parametrize(
    ("mounts", "root", "groups", "files", "cores"),
    [
        (V2, "/", "0::/", {"unified/memory.max": MEGA, "unified/cpu.max": "150000 100000"}, 2),
        (
            V2,
            "/",
            "0::/job/step/task",
            {
                "unified/job/memory.max": MEGA,
                "unified/job/cpu.max": "max 100000",
                "unified/job/step/memory.max": 2 * MEGA,
                "unified/job/step/cpu.max": "300000 100000",
                "unified/job/step/task/memory.max": "max",
                "unified/other/memory.max": 1,
            },
            3,
        ),
        (
            V1,
            "/",
            "4:memory:/slurm/job\n2:cpu,cpuacct:/slurm\n0::/",
            {
                "memory/memory.limit_in_bytes": 9223372036854771712,
                "memory/slurm/job/memory.limit_in_bytes": MEGA,
                "cpu,cpuacct/slurm/cpu.cfs_quota_us": -1,
                "cpu,cpuacct/slurm/cpu.cfs_period_us": 100000,
            },
            64,
        ),
        (
            V1,
            "/docker/a",
            "4:memory:/docker/a/inner\n2:cpu,cpuacct:/docker/a",
            {
                "memory/inner/memory.limit_in_bytes": MEGA,
                "cpu,cpuacct/cpu.cfs_quota_us": 20000,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
            },
            1,
        ),
    ],
)
def test_the_least_limit_above_the_process_counts(
    tmp_path, monkeypatch, mounts, root, groups, files, cores
):
    process = {"mountinfo": mounts.format(root=root, top=tmp_path), "cgroup": groups}
    for name, content in (files | process).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (machine.machine_bytes(), machine.available_cores()) == (MEGA, cores)


def test_without_control_groups_the_whole_machine_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    assert machine.machine_bytes() == os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert 1 <= machine.available_cores() <= os.cpu_count()


SRUN = {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "4"}


@pytest.mark.parametrize(
    ("variables", "launch"),
    [
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "4"}, Launch()),  # a batch script
        ({"PMIX_RANK": "0"}, Launch()),
        ({"PMI_RANK": "?", "PMI_SIZE": ""}, Launch()),
        ({"PMIX_RANK": "0", "SLURM_STEP_NUM_TASKS": "1"}, Launch(0, 1, "PMIx")),
        ({"PMIX_RANK": "2", "PMIX_NAMESPACE": "a"}, Launch(2, None, "PMIx")),
        ({"PMI_ID": "3", "PMI_PORT": "node:1"}, Launch(3, None, "PMI")),
        ({"PMI_ID": "3"}, Launch()),
        (SRUN, Launch(1, 4)),
        (SRUN | {"PMI_RANK": "7", "PMI_SIZE": "8"}, Launch(7, 8, "PMI")),
        (SRUN | {"IPM_NO_MPI": "1"}, Launch()),
    ],
)
def test_a_launch_is_read_from_the_environment(monkeypatch, variables, launch):
    monkeypatch.setattr(os, "environ", variables)
    assert announced() == launch


@pytest.mark.parametrize(
    ("variables", "status", "words"),
    [
        (SRUN, 2, "srun --mpi=pmix"),
        ({"PMI_RANK": "1", "PMI_SIZE": "2"}, 2, "rank 1 of 2, but mpi4py cannot be loaded"),
        ({"PMIX_RANK": "0", "PMIX_NAMESPACE": "a"}, 0, "Saved"),
    ],
)
def test_tasks_that_cannot_work_together_say_so(tmp_path, variables, status, words):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('not installed')")
    done = ipm("run", CONFIGS / "burgers_ic1.toml", cwd=tmp_path, env=variables, status=status)
    assert words in done.stdout + done.stderr
    assert (tmp_path / "outputs").exists() == (status == 0)

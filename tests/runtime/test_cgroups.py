"""Limits of batch jobs and containers, on mock-ups of /proc and /sys/fs/cgroup."""

import os

import pytest

import gpuphylo as gp
from gpuphylo.runtime import cgroups
from gpuphylo.runtime.memory import release_freed_memory
from gpuphylo.runtime.parallel import thread_count

MIB = 1 << 20
JOB = "slurm/uid_7/job_42"
NO_LIMIT_V1 = 9223372036854771712


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def build(groups, mounts, files):
        lines = [
            f"30 20 0:9 {top} {tmp_path}/sys\\040fs/{point} rw shared:4 - {kind} none rw,{names}"
            for top, point, kind, names in mounts
        ]
        texts = {f"sys fs/{name}": text for name, text in files.items()}
        texts |= {"proc/cgroup": "\n".join(groups), "proc/mountinfo": "\n".join(lines)}
        for name, text in texts.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(cgroups, "PROC", tmp_path / "proc")
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    return build


def test_version_2_takes_the_least_limit_on_the_way_up(machine):
    machine(
        [f"0::/{JOB}/step_0/task_0"],
        [("/", "all", "cgroup2", "nsdelegate")],
        {
            f"all/{JOB}/step_0/task_0/memory.max": "max",
            f"all/{JOB}/step_0/task_0/cpu.max": "max 100000",
            f"all/{JOB}/step_0/memory.max": 900 * MIB,
            f"all/{JOB}/step_0/cpu.max": "800000 100000",
            f"all/{JOB}/memory.max": 500 * MIB,
            f"all/{JOB}/memory.current": 300 * MIB,
            f"all/{JOB}/memory.stat": f"anon 5\ninactive_file {60 * MIB}\nactive_file {40 * MIB}",
            f"all/{JOB}/cpu.max": "250000 100000",
            "all/slurm/uid_7/job_43/memory.max": MIB,
        },
    )
    assert (cgroups.memory_room(), thread_count(None)) == (300 * MIB, 3)
    release_freed_memory()  # or what earlier tests have freed would add to the room
    with pytest.raises(gp.InputError, match=r"the matrix would take 381\.5 MiB"):
        gp.distances(gp.simulate(taxa=5, trees=10_000), device="cpu")


def test_version_1(machine):
    machine(
        [f"5:memory:/{JOB}/step_0", f"3:cpu,cpuacct:/{JOB}", "2:cpuset:/other", "0::/"],
        [("/", "memory", "cgroup", "memory"), ("/", "cpu,cpuacct", "cgroup", "cpu,cpuacct")],
        {
            "memory/memory.limit_in_bytes": NO_LIMIT_V1,
            f"memory/{JOB}/step_0/memory.limit_in_bytes": NO_LIMIT_V1,
            f"memory/{JOB}/memory.limit_in_bytes": 500 * MIB,
            f"memory/{JOB}/memory.usage_in_bytes": 300 * MIB,
            f"memory/{JOB}/memory.stat": f"inactive_file 0\ntotal_inactive_file {50 * MIB}",
            f"cpu,cpuacct/{JOB}/cpu.cfs_quota_us": -1,
            f"cpu,cpuacct/{JOB}/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/slurm/cpu.cfs_quota_us": 400000,
            "cpu,cpuacct/slurm/cpu.cfs_period_us": 100000,
        },
    )
    assert (cgroups.memory_room(), thread_count(None)) == (250 * MIB, 4)


def test_a_container_sees_its_own_group_as_the_top(machine):
    machine(
        ["5:memory:/docker/abc"],
        [("/docker/abc", "memory", "cgroup", "memory")],
        {"memory/memory.limit_in_bytes": 700 * MIB, "memory/memory.usage_in_bytes": 100 * MIB},
    )
    assert (cgroups.memory_room(), thread_count(None)) == (600 * MIB, 64)


def test_no_control_groups(machine):
    machine([], [], {})
    assert (cgroups.memory_room(), thread_count(None)) == (None, 64)

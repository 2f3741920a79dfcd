"""Which device a job gets. No CuPy is needed."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import gpuphylo as gp
from gpuphylo.cuda import probe
from gpuphylo.engine import devices
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.engine.gpu_choice import GpuChoice, JobCost
from gpuphylo.io.reader import Reader
from gpuphylo.runtime.memory import memory_budget, resident_memory
from tests.helpers import COMMAND, THREE, THREE_RF


def run_with_cupy(tmp_path, source, *words):
    """Runs a command in a process whose CuPy is this source."""
    (tmp_path / "cupy.py").write_text(source)
    (tmp_path / "t.nwk").write_text(THREE)
    path = os.pathsep.join([str(tmp_path), str(Path(gp.__file__).parent.parent)])
    settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}, "text": True}
    return subprocess.run([*COMMAND, *words], capture_output=True, **settings)


@pytest.mark.slow
def test_a_small_job_never_imports_cupy(tmp_path):
    done = run_with_cupy(tmp_path, "import os; os._exit(9)", "distance", "t.nwk")
    assert done.returncode == 0
    assert "Using the CPU: this takes under 0.01 s" in done.stderr


@pytest.mark.slow
def test_doctor_shows_what_cupy_warns_of(tmp_path):
    source = "import warnings; warnings.warn('multiple CuPy packages'); __version__ = '12.3.0'"
    done = run_with_cupy(tmp_path, source, "doctor")
    assert "warning: multiple CuPy packages" in done.stdout
    assert "CuPy 12.3.0 is installed, and 14.2 or later is needed" in done.stdout


@pytest.mark.parametrize(
    ("work", "is_started", "uses_gpu"),
    [
        (JobCost(2.0, 0.04), False, False),  # the start alone takes longer than four threads do
        (JobCost(2.0, 0.04), True, True),
        (JobCost(2.0, 0.04, 10**10), True, False),  # the copy does too
        (JobCost(60.0, 1.2), False, True),
        (JobCost(1e-4, 0), True, False),
    ],
)
def test_the_choice_follows_the_estimates(monkeypatch, work, is_started, uses_gpu):
    monkeypatch.setattr(probe, "has_open_gpu", lambda: is_started)
    monkeypatch.setattr(probe, "open_gpus", lambda cards: (CpuBackend(1),))
    assert bool(GpuChoice([], is_automatic=True).cards_for(work, threads=4)) == uses_gpu


def test_cuda_is_not_started_within_a_tight_budget(monkeypatch):
    monkeypatch.setattr(probe, "has_open_gpu", lambda: False)
    monkeypatch.setattr(probe, "open_gpus", lambda cards: (CpuBackend(1),))
    with memory_budget(resident_memory() + (300 << 20)):
        assert not GpuChoice([], is_automatic=True).cards_for(JobCost(1e4, 200), threads=1)


def test_cuda_starts_while_the_trees_are_read(monkeypatch, tmp_path):
    is_reading = threading.Event()
    read = Reader.__init__

    def open_gpus(cards):
        assert is_reading.wait(60), "reading waited for the GPU"
        return (CpuBackend(1),)

    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(devices, "has_cupy", lambda: True)
    monkeypatch.setattr(probe, "open_gpus", open_gpus)
    monkeypatch.setattr(Reader, "__init__", lambda *a, **k: is_reading.set() or read(*a, **k))
    (path := tmp_path / "t.nwk").write_text(THREE)
    assert gp.distances(gp.scan_trees(path), device="gpu").tolist() == THREE_RF

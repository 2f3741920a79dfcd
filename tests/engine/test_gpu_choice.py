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
from gpuphylo.engine.gpu_choice import GpuChoice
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
    assert "Using" not in done.stderr


@pytest.mark.slow
def test_doctor_shows_what_cupy_warns_of(tmp_path):
    source = "import warnings; warnings.warn('multiple CuPy packages'); __version__ = '12.3.0'"
    done = run_with_cupy(tmp_path, source, "doctor")
    assert "warning: multiple CuPy packages" in done.stdout
    assert "CuPy 12.3.0 is installed, and 14.2 or later is needed" in done.stdout


def chosen(monkeypatch, estimate, on_cpu, on_card, is_started):
    cpu = (CpuBackend(1),)
    card = (CpuBackend(1),)
    opened = []
    monkeypatch.setattr(probe, "open_cards", lambda: [card] * is_started)
    monkeypatch.setattr(probe, "open_gpus", lambda cards: opened.append(1) or card)
    seconds = {cpu: on_cpu, card: on_card}
    found = GpuChoice([], is_automatic=True).quicker(cpu, estimate, seconds.get)
    return "card" if found == card else "cpu" if opened else "no CUDA"


@pytest.mark.parametrize(
    ("estimate", "on_cpu", "on_card", "is_started", "expected"),
    [
        (2, 2, 0.1, False, "no CUDA"),
        (2, 2, 0.1, True, "card"),
        (0.1, 0.1, 0.01, True, "no CUDA"),
        (60, 60, 6, False, "card"),
        (60, 5, 6, False, "cpu"),
    ],
)
def test_a_long_job_goes_by_its_trial(monkeypatch, estimate, on_cpu, on_card, is_started, expected):
    assert chosen(monkeypatch, estimate, on_cpu, on_card, is_started) == expected


def test_cuda_is_not_started_within_a_tight_budget(monkeypatch):
    with memory_budget(resident_memory() + (300 << 20)):
        assert chosen(monkeypatch, 1e4, 1e4, 1, False) == "no CUDA"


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

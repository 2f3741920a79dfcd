import gc
import importlib
import os
import shutil
import time
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pytest

from gpuphylo.cli.main import main
from gpuphylo.runtime import memory

ROOT = Path(__file__).parent.parent
PUBLIC = Path(os.environ.get("GPUPHYLO_PUBLIC_DATA", ROOT.parent / "shared" / "data"))
# For a process that must compile kernels of its own, and gives them little to do.
QUICK_COMPILING = {"NUMBA_OPT": "0"}
_STARTED = time.monotonic()
_SECONDS_WITH_A_CARD = 360  # the longest test then still ends within ten minutes


def pytest_addoption(parser):
    parser.addoption(
        "--gpu",
        action="store_true",
        help="run tests/gpu, and every test that takes a device, on a GPU or else the mock device",
    )


def pytest_configure(config):
    gc.set_threshold(200_000, 50, 50)  # as the command does, since numba makes a million objects
    if config.getoption("--gpu"):
        from tests.gpu import mock_device

        mock_device.install_unless_real()


def pytest_report_header(config):
    if config.getoption("--gpu"):
        from tests.gpu import mock_device

        return f"GPU tests run on {'the mock device' if mock_device.STATE else 'a real GPU'}"


def pytest_ignore_collect(collection_path, config):
    return True if collection_path.name == "gpu" and not config.getoption("--gpu") else None


@pytest.hookimpl(tryfirst=True)  # before -m selects by marks
def pytest_collection_modifyitems(config, items):
    for item in items:
        if "client" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
    if config.getoption("--gpu"):
        items[:] = [i for i in items if "device" in i.fixturenames or i.path.parent.name == "gpu"]
        if _has_card():
            items.sort(key=_needs_no_card)


def _has_card():
    from tests.gpu import mock_device

    return not mock_device.STATE


def _needs_no_card(item):
    return item.path.name in ("test_compile.py", "test_emulated.py")


def pytest_runtest_setup(item):
    """A borrowed card is soon gone, and CI runs these tests anyway."""
    if item.config.getoption("--gpu") and _has_card() and _needs_no_card(item):
        if time.monotonic() > _STARTED + _SECONDS_WITH_A_CARD:
            pytest.skip("this needs no card, and the time is up")
        if item.path.name == "test_emulated.py" and not shutil.which("g++"):
            pytest.skip("g++ is not installed")


@pytest.fixture(autouse=True)
def skip_for_missing_packages(request, monkeypatch):
    """A borrowed card's machine may lack packages, and offer no way to install them."""
    if request.config.getoption("--gpu") and not hasattr(
        importlib.import_module("filelock") if find_spec("filelock") else None, "SoftFileLease"
    ):
        reason = "writing a matrix needs a newer filelock"
        monkeypatch.setattr(
            "gpuphylo.distance.writing.only_writer", lambda path: pytest.skip(reason)
        )


@pytest.fixture(autouse=True)
def fail_on_races_between_streams(request):
    yield
    if request.config.getoption("--gpu"):
        from tests.gpu.mock_device import STATE

        if STATE:
            found = STATE.hazards.found
            STATE.hazards.found = []
            assert not set(found)


@pytest.fixture(autouse=True)
def general_routes(request, monkeypatch):
    """Tests give tiny inputs to code that is meant for large ones, so the short cuts are shut."""
    if request.path.name != "test_small_jobs.py":
        monkeypatch.setattr("gpuphylo.io.newick.short_text.MOST_BYTES", 0)
        monkeypatch.setattr("gpuphylo.distance.few_trees.MOST_STEPS", 0)


@pytest.fixture
def device(request):
    return "gpu" if request.config.getoption("--gpu") else "cpu"


@pytest.fixture(scope="session")
def public():
    """Public data is not part of the project: see GPUPHYLO_PUBLIC_DATA in docs/development.md."""
    if not (PUBLIC / "real").is_dir():
        pytest.skip("the public tree files are absent; set GPUPHYLO_PUBLIC_DATA")
    return PUBLIC


@pytest.fixture(scope="session")
def set150(public):
    import gpuphylo as gp

    return gp.read_trees(public / "real/raxml_150.bs")


@pytest.fixture
def find(request):
    """Finds a file among the made-up ones of tests/data, or else in the public data."""

    def path_of(name):
        own = ROOT / "tests/data" / name
        return own if own.exists() else request.getfixturevalue("public") / name

    return path_of


@pytest.fixture(scope="session", params=["made-up", "public"])
def bootstraps(request):
    """Replicates on 150 taxa, no two of them alike: simulated ones, and the real set."""
    import gpuphylo as gp

    if request.param == "public":
        return request.getfixturevalue("set150")
    return gp.simulate(taxa=150, trees=300, nni=40, rogues=3, seed=1)


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs a command in this process, in a scratch folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        capfd.readouterr()
        outcome = Outcome(main([str(word) for word in words]), *capfd.readouterr())
        assert outcome.code == code, outcome.err
        return outcome

    return run


@pytest.fixture(scope="session")
def client():
    """Of two Dask worker processes on loopback."""
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as local,
        distributed.Client(local, set_as_default=False) as own,
    ):
        yield own


@pytest.fixture
def force(monkeypatch):
    """Makes the metrics take the named route, whatever it costs."""
    from gpuphylo.distance.metrics import routes

    return lambda route: monkeypatch.setattr(routes, "cheapest", lambda costs: route)


@pytest.fixture(autouse=True)
def fresh_look_at_memory():
    """Tests change the limits far more quickly than a machine does."""
    memory._most_memory.cache_clear()
    yield
    memory._most_memory.cache_clear()

"""Matrices on disk: Zarr, and runs that are stopped and resumed."""

import errno
import json
import os
import random
import shutil
import subprocess
import sys

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.distance import writing
from gpuphylo.distance.metrics import rf_job
from gpuphylo.engine import scheduler
from gpuphylo.io import stores
from gpuphylo.runtime.lock import only_writer
from tests.helpers import DATA


@pytest.fixture
def trees(monkeypatch):
    """With strips of 7 rows, each marked, and Zarr bands that do not line up with them."""
    monkeypatch.setattr(scheduler, "_tile_size", lambda shape, *_: (7, shape[1]))
    monkeypatch.setattr(writing, "SECONDS_BETWEEN_CHECKPOINTS", 0)
    for name, size in (("_BAND_VALUES", 400), ("_CHUNK_VALUES", 100), ("_CHUNK_COLUMNS", 16)):
        monkeypatch.setattr(stores, name, size)
    return gp.read_trees(DATA / "stored/trees.nwk")


def stop_at(monkeypatch, row, error, **options):
    """Runs until the strip that holds `row` is due."""
    accept = writing.StoreSink.accept

    def failing(self, tile, digest):
        if tile.bottom > row:
            raise error
        accept(self, tile, digest)

    with monkeypatch.context() as patch, pytest.raises(type(error)):
        patch.setattr(writing.StoreSink, "accept", failing)
        gp.distances(**options, resume=True, threads=1)


def spy_on_rows(monkeypatch):
    """A list that gets the first row of every tile that is computed from now on."""
    computed = []
    for kind in (rf_job.Sliced, rf_job.Popcount):
        monkeypatch.setattr(
            kind,
            "compute",
            lambda s, tile, o, real=kind.compute: computed.append(tile.top) or real(s, tile, o),
        )
    return computed


def contents(path):
    return (
        {f.name: f.read_bytes() for f in (path / "distance").iterdir()}
        if path.is_dir()
        else path.read_bytes()
    )


@pytest.mark.parametrize(
    "error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")]
)
@pytest.mark.parametrize("condensed", [False, True])
@pytest.mark.parametrize("suffix", [".npy", ".zarr", ".tsv.gz"])
def test_a_rerun_computes_only_what_is_missing(
    tmp_path, monkeypatch, trees, suffix, condensed, error
):
    out = tmp_path / f"m{suffix}"
    whole = tmp_path / f"whole{suffix}"
    options = {"condensed": condensed, "device": "cpu"}
    gp.distances(trees, out=whole, **options)
    gp.distances(trees[:3], out=out, **options)
    older = contents(out)
    stop_at(monkeypatch, 24, error, trees=trees, out=out, **options)
    assert contents(out) == older
    done = json.loads((tmp_path / f"m{suffix}.checkpoint").read_text())["rows"]
    computed = spy_on_rows(monkeypatch)
    gp.distances(trees, out=out, resume=True, **options)
    assert 14 < done == min(computed) <= 21
    assert contents(out) == contents(whole)
    assert sorted(tmp_path.iterdir()) == [out, whole]


@pytest.mark.parametrize("suffix", [".npy", ".zarr"])
@pytest.mark.parametrize("row", [15, 100], ids=["among the topologies", "while copying"])
def test_repeated_topologies_are_compared_once_over_all_runs(
    tmp_path, monkeypatch, trees, suffix, row
):
    repeats = trees[list(range(30)) * 5]
    out = tmp_path / f"m{suffix}"
    whole = tmp_path / f"w{suffix}"
    options = {"metric": "cid", "device": "cpu"}
    gp.distances(repeats, out=whole, **options)
    stop_at(monkeypatch, row, KeyboardInterrupt(), trees=repeats, out=out, **options)
    with pytest.raises(gp.InputError, match=f"m{suffix}(?!.topologies)"):
        gp.distances(repeats[::-1], out=out, resume=True, **options)
    strips = []
    accept = writing.StoreSink.accept
    monkeypatch.setattr(
        writing.StoreSink,
        "accept",
        lambda s, tile, data: strips.append(tile) or accept(s, tile, data),
    )
    gp.distances(repeats, out=out, resume=True, **options)
    assert [tile.top for tile in strips if tile.shape[1] == 30] == (
        [14, 21, 28] if row < 30 else []
    )
    assert contents(out) == contents(whole)
    assert sorted(tmp_path.iterdir()) == [out, whole]


def test_a_resumed_run_still_draws_the_whole_heat_map(tmp_path, monkeypatch, trees):
    out = tmp_path / "m.npy"
    stop_at(monkeypatch, 24, KeyboardInterrupt(), trees=trees, out=out)
    monkeypatch.setattr(scheduler, "_tile_size", lambda shape, *_: (9, shape[1]))
    result = gp.write_distances(trees, out=out, resume=True, heat_map=True)
    expected = gp.distances(trees)
    assert np.array_equal(np.load(out), expected)
    assert np.array_equal(np.nan_to_num(result._heat_map.means), expected)


def test_changes_a_second_writer_and_damage_are_refused(tmp_path, monkeypatch, trees):
    out = tmp_path / "m.npy"
    stop_at(monkeypatch, 20, KeyboardInterrupt(), trees=trees, out=out)
    with pytest.raises(ValueError, match=r"size|read"):
        np.load(tmp_path / "m.npy.partial")
    with pytest.raises(gp.InputError, match=r"options have changed \(rooted was False\)"):
        gp.distances(trees, out=out, resume=True, rooted=True)
    with pytest.raises(gp.InputError, match="input trees have changed"):
        gp.distances(gp.parse_trees(trees[::-1].to_newick()), out=out, resume=True)
    with only_writer(out), pytest.raises(gp.InputError, match="another run is writing"):
        gp.distances(trees, out=out)
    os.truncate(tmp_path / "m.npy.partial", 200)
    with pytest.raises(gp.InputError, match="shorter than its checkpoint"):
        gp.distances(trees, out=out, resume=True)
    (tmp_path / "m.npy.checkpoint").write_text('{"version": 2}')
    with pytest.raises(gp.InputError, match="a newer gpuphylo"):
        gp.distances(trees, out=out, resume=True)


def test_xarray_and_dask_open_zarr(device, tmp_path, trees):
    pytest.importorskip("zarr")
    import dask.array
    import xarray

    named = gp.parse_trees(trees.to_nexus().replace("TREE ", "TREE é"))
    expected = gp.distances(trees, trees[:20])
    assert np.array_equal(
        gp.distances(named, trees[:20], out=tmp_path / "m.zarr", device=device), expected
    )
    data = xarray.open_zarr(tmp_path / "m.zarr")
    assert (data.distance.dtype, data.attrs["metric"], data.attrs["gpuphylo_layout"]) == (
        np.int32,
        "rf",
        1,
    )
    assert data.distance.sel(tree="é3", other="5").values == expected[2, 4]
    lazy = dask.array.from_zarr(tmp_path / "m.zarr", component="distance")
    assert np.array_equal(lazy.compute(), expected)
    (tmp_path / "mine.zarr").mkdir()
    with pytest.raises(gp.InputError, match="no Zarr store"):
        gp.distances(trees, out=tmp_path / "mine.zarr")


def test_stored_files_of_version_1(tmp_path, trees, monkeypatch):
    import xarray

    folder = shutil.copytree(DATA / "stored", tmp_path / "stored")
    expected = gp.distances(trees)
    done = json.loads((folder / "v1.npy.checkpoint").read_text())["rows"]
    computed = spy_on_rows(monkeypatch)
    assert np.array_equal(gp.distances(trees, out=folder / "v1.npy", resume=True), expected)
    assert 0 < done == min(computed)
    stored = xarray.open_zarr(folder / "v1.zarr")
    fresh = folder / "fresh.zarr"
    gp.distances(trees, out=fresh)
    assert np.array_equal(stored.distance, expected)
    assert stored.equals(xarray.open_zarr(fresh))
    assert set(stored.attrs) <= set(xarray.open_zarr(fresh).attrs)


# Each run is forked from one warm process, and kills itself at a chosen call into the system.
KILLED_RUNS = """
import json, os, signal, sys, gpuphylo as gp
from gpuphylo.engine import scheduler
from gpuphylo.distance import writing
from gpuphylo.io import stores
out, trees = sys.argv[1], gp.simulate(trees=1000)
scheduler._tile_size = lambda shape, *_: (3, shape[1])
writing.SECONDS_BETWEEN_CHECKPOINTS, stores._BAND_VALUES = 0, 5000
gp.distances(trees[:9], out=out, resume=True, device="cpu", threads=1)
for calls in map(int, sys.argv[2:]):
    if not os.fork():
        def count_down(frame, event, function):
            global calls
            calls -= event in ("c_call", "c_return") and function in (os.fsync, os.replace)
            if not calls:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.setprofile(count_down)
        gp.distances(trees, out=out, resume=True, device="cpu", threads=1)
        os._exit(0)
    assert os.WTERMSIG(os.wait()[1]) == signal.SIGKILL
print(json.load(open(out + ".checkpoint"))["rows"])
writing.SECONDS_BETWEEN_CHECKPOINTS = 10
gp.distances(trees, out=out, resume=True, device="cpu")
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize(("name", "kills"), [("m.npy", 20), ("m.zarr", 10)])
def test_killed_at_random_moments(tmp_path, name, kills):
    moments = map(str, random.Random(0).sample(range(5, 60), kills))
    words = [sys.executable, "-c", KILLED_RUNS, tmp_path / name, *moments]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert 0 < int(done.stdout) < 1000
    stored = (
        np.load(tmp_path / name)
        if name == "m.npy"
        else stores.import_zarr().open(tmp_path / name)["distance"][:]
    )
    assert stored.tobytes() == gp.distances(gp.simulate(trees=1000)).tobytes()

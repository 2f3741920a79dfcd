"""`scan_trees` gives the results of `read_trees`, without holding the trees."""

import io
import pickle
import tracemalloc

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.trees import text
from gpuphylo.trees.treeset import forest_of
from tests.helpers import THREE, THREE_RF

CALLS = {
    "distances": lambda trees: gp.distances(trees).tolist(),
    "kf": lambda trees: gp.distances(trees, metric="kf", missing="pairwise").tolist(),
    "against": lambda trees: gp.distances(gp.simulate(taxa=12, trees=3, seed=5), trees).tolist(),
    "before": lambda trees: gp.distances(trees, gp.simulate(taxa=12, trees=3, seed=5)).tolist(),
    "sketch": lambda trees: gp.sketch(trees, epsilon=1).embed(trees).vectors.tolist(),
    "prune": lambda trees: gp.prune(trees, drop="t01").to_nexus(),
    "consensus": lambda trees: gp.consensus(trees).to_newick(),
    "support": lambda trees: gp.support(gp.consensus(trees), trees, method="tbe"),
    "plausibility": lambda trees: gp.plausibility(gp.simulate(taxa=12)[0], trees),
    "compare": lambda trees: gp.compare(trees, trees, resamples=9),
    "convergence": lambda trees: gp.convergence(trees, trees),
    "pruned": lambda trees: gp.find_rogues(trees).pruned.to_newick(),
    **{
        name: getattr(gp, name)
        for name in [
            "info",
            "nearest",
            "distance_summary",
            "bootstop",
            "stability",
            "diversity",
            "treespace",
        ]
    },
}


@pytest.mark.parametrize("name", CALLS)
def test_a_scan_stands_in_for_a_set(tmp_path, monkeypatch, name):
    monkeypatch.setattr("gpuphylo.io.chunks.CHUNK_BYTES", 2000)
    monkeypatch.setattr("gpuphylo.io.formats.HEAD_BYTES", 500)
    gp.simulate(taxa=12, trees=150, lengths=True).write(path := tmp_path / "t.nwk")
    results = [
        CALLS[name](read(path, burnin=0.1, thin=2)) for read in (gp.read_trees, gp.scan_trees)
    ]
    plain = [one.to_frame().to_csv() if hasattr(one, "to_frame") else one for one in results]
    assert plain[0] == plain[1]


def test_iterating_reading_and_pickling(tmp_path):
    (path := tmp_path / "t.nwk").write_text(THREE + "(A:1,Z:2);")
    scan = pickle.loads(pickle.dumps(gp.scan_trees(path, burnin=2)))
    assert [(tree.name, tree.to_newick()) for tree in scan] == [
        ("3", THREE.split()[2]),
        ("4", "(A:1.0,Z:2.0);"),
    ]
    assert scan.read().to_nexus() == gp.read_trees(path, burnin=2).to_nexus()
    assert gp.scan_trees(path, topology_only=True).read()[3].to_newick() == "(A,Z);"
    with pytest.raises(gp.InputError, match="is also an input"):
        gp.distances(scan, out=path, format="tsv")


def test_a_stream_is_not_read_twice_in_silence():
    scan = gp.scan_trees(io.StringIO(THREE))
    assert gp.distances(scan).tolist() == THREE_RF
    with pytest.raises(gp.InputError, match="can be read only once"):
        gp.distances(scan)


def test_references_are_not_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("gpuphylo.runtime.arrays._SLAB_BYTES", 1 << 16)
    trees = gp.simulate(taxa=500, trees=100)
    (path := tmp_path / "t.nwk").write_text(trees.to_newick() * 100)
    gp.plausibility(trees[0], gp.scan_trees(io.StringIO(trees.to_newick())))  # loads the kernels
    peaks = []
    scores = []
    for read in (gp.read_trees, gp.scan_trees):
        tracemalloc.start()
        scores.append(gp.plausibility(trees[0], read(path, threads=1), threads=1).scores)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert np.array_equal(*scores)
    assert peaks[1] < peaks[0] / 3


def test_nexus_is_written_without_holding_all_its_text(monkeypatch):
    monkeypatch.setattr(text, "_BYTES_IN_MEMORY", 10_000)
    batch = forest_of(gp.simulate(taxa=50, trees=10, lengths=True))
    list(text.nexus_of_batches([batch], 1))  # loads the kernels
    tracemalloc.start()
    try:
        written = sum(map(len, text.nexus_of_batches([batch] * 300, 1)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < written / 4

"""The one way in: scans that stream, are edited as they are read, or are read twice."""

import bz2
import gzip
import io
import pickle
import random
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.inputs import source
from gpuphylo.inputs.options import Options
from tests.helpers import DATA, THREE, THREE_RF, xopen
from tests.oracles import naive


@pytest.fixture
def small_batches(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gpuphylo.io.chunks.CHUNK_BYTES", 900)
    monkeypatch.setattr("gpuphylo.inputs.stream._NODES_PER_BATCH", 100)
    monkeypatch.setattr("gpuphylo.inputs.profiles._WORTH_TWO_PASSES", 0)


def write_sample(seed, weights=lambda k: ""):
    forest = naive.forest(random.Random(seed), 9, 60, moves=2, unary=0.1, lengths=True)
    Path("t.nwk").write_text("".join(weights(k) + naive.newick(t) for k, t in enumerate(forest)))
    return gp.scan_trees("t.nwk"), gp.read_trees("t.nwk")


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize(
    "weights", [lambda k: "", lambda k: "[&W 0]", lambda k: f"[&W {3 if k < 40 else k}]"]
)
def test_lengths_added_up_while_reading_give_the_same_means(small_batches, weights, rooted):
    scan, trees = write_sample(1, weights)
    assert gp.consensus(scan, rooted=rooted).to_newick() == (
        gp.consensus(trees, rooted=rooted).to_newick()
    )
    means = gp.bipartitions(scan, rooted=rooted, lengths="mean")
    for found in (means, pickle.loads(pickle.dumps(means))):
        assert found.to_frame().equals(gp.bipartitions(trees, rooted=rooted).to_frame())
    with pytest.raises(gp.InputError, match="only mean lengths"):
        _ = means.lengths


def test_stored_bipartitions_of_version_2_open():
    means, embedded = pickle.loads((DATA / "stored/bipartitions.v2.pickle").read_bytes())
    assert means.to_frame()["length"].tolist() == [2.0, 5.0]
    assert (embedded.counts.tolist(), list(embedded.sides())) == ([0, 1], list(means.sides()))


def test_missing_common_finds_the_taxa_in_a_first_pass(small_batches, caplog):
    write_sample(2)
    with open("t.nwk", "a") as file:
        file.write(gp.prune(gp.read_trees("t.nwk")[0], drop=naive.taxon_names(9)[:2]).to_newick())
    expected = gp.consensus(gp.read_trees("t.nwk"), missing="common").to_newick()
    with caplog.at_level("INFO", "gpuphylo"):
        assert gp.consensus(gp.scan_trees("t.nwk"), missing="common").to_newick() == expected
    assert caplog.text.count("Pruned to the 7 taxa") == 1
    with pytest.raises(gp.InputError, match=r"tree 61: its taxa differ.*concordance"):
        gp.consensus(gp.scan_trees("t.nwk"))


def test_info_adds_up_its_batches(small_batches):
    scan, trees = write_sample(3)
    Path("u.nwk").write_text("[&W 2]((A,B)x,(C,D));(A,B,C,D,E);")
    assert gp.info(scan).files == gp.info(trees).files
    both = gp.info(gp.scan_trees("t.nwk", "u.nwk"))
    assert both.files[1] == ("u.nwk", 2, 5, False, 4, 5, 1, 1, False, True, True)
    assert both.total == gp.info(gp.read_trees("t.nwk", "u.nwk")).total


def test_edits_of_a_scan_can_be_chained_analysed_and_written(small_batches):
    scan, trees = write_sample(4)

    def edited(trees, **how):
        pruned = gp.prune(trees, drop=naive.taxon_names(9)[3], **how)
        return gp.collapse(gp.root(pruned, midpoint=True, **how), length=0.1, **how)

    lazy = edited(scan, lazy=True)
    expected = edited(trees)
    assert isinstance(lazy, gp.TreeScan)
    assert lazy.read().to_newick() == expected.to_newick()
    assert np.array_equal(gp.distances(lazy), gp.distances(expected))
    written = [lazy.write(name) for name in ("out.nwk", "out.nex")]
    assert written[0] == written[1]
    assert written[0][:2] == (60, expected.taxa) and written[0].collapsed > 0
    assert Path("out.nwk").read_text() == gp.read_trees("out.nex").to_newick()
    assert Path("out.nwk").read_text() == expected.to_newick()
    with pytest.raises(gp.InputError, match=r"t\.nwk"):
        lazy.write("t.nwk")


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("A:1,B", "B:1,A"),
        lambda text: text.replace("C:2", "C:3"),
        lambda text: text[: len(text) // 2],
        None,
    ],
    ids=["topology", "length", "shorter", "longer"],
)
def test_a_file_that_changes_between_passes_is_refused_but_may_grow(small_batches, change):
    (path := Path("t.nwk")).write_text(text := "((A:1,B:1):1,C:2,D:1);\n" * 100)
    passes = source.TreeSource.of(gp.scan_trees(path, burnin="10%"), options=Options()).repeatable()
    assert sum(map(len, passes.batches())) == 90
    path.write_text(change(text) if change else 2 * text)
    if change is None:
        assert sum(map(len, passes.batches())) == 90
        return
    with pytest.raises(gp.InputError, match=r"t\.nwk has changed while it was being read"):
        list(passes.batches())


def test_trees_without_rogues_keep_the_annotations_of_their_file(tmp_path):
    (path := tmp_path / "t.nwk").write_text("((A[&host=bat],B),C,(D,E));" * 3)
    pruned = gp.find_rogues(gp.scan_trees(path)).pruned
    assert "bat" in pruned[0].annotations["host"].tolist()
    result = gp.find_rogues(gp.scan_trees(path))
    path.unlink()
    with pytest.warns(gp.InputWarning, match="no annotations"):
        assert len(result.pruned) == 3


def test_compression_is_known_by_content_even_in_layers(tmp_path):
    with xopen.xopen(tmp_path / "t.zst", "wb", threads=0) as file:
        file.write(THREE.encode())
    zstd = (tmp_path / "t.zst").read_bytes()
    for data in (zstd, gzip.compress(bz2.compress(THREE.encode("utf-16-be")))):
        (path := tmp_path / "misnamed.xz").write_bytes(data)
        assert gp.distances(gp.read_trees(path)).tolist() == THREE_RF
        with pytest.raises(gp.InputError, match="damaged or cut short"):
            gp.read_trees(io.BytesIO(data[:-9]))

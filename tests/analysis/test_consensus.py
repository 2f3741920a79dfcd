import json
import math
import random
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.analysis.consensus import certainty
from gpuphylo.runtime.arrays import unpack_flags
from gpuphylo.splits.clades import Clades, greedy_splits
from tests.helpers import THREE, dendropy, load, profile_of, sample
from tests.oracles import naive
from tests.oracles import naive_summaries as slow


def labelled(tree, rooted=False):
    return naive.split_labels(naive.parse(tree.to_newick()), rooted)


def counts_of(tree, rooted=False):
    return {split: float(label) for split, label in labelled(tree, rooted).items()}


def read_labels(path):
    return labelled(gp.read_trees(path)[0])


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize(("taxa", "count"), [(3, 2), (4, 4), (9, 1), (13, 20), (65, 12)])
def test_each_method_equals_sets(device, taxa, count, rooted):
    forest, trees = sample(taxa, taxa, count, polytomy=0.2, unary=0.1)
    counts = slow.frequencies(forest, rooted)
    credibility = [
        math.prod(Fraction(counts[s], count) for s in naive.splits(t, rooted)) for t in forest
    ]
    credible = naive.splits(forest[credibility.index(max(credibility))], rooted)
    for options, expected in (
        ({}, slow.above(counts, count, 0.5)),
        ({"threshold": 0.75}, slow.above(counts, count, 0.75)),
        ({"threshold": 1}, slow.above(counts, count, 1)),
        ({"method": "strict"}, slow.above(counts, count, 1)),
        ({"method": "greedy"}, slow.greedy(counts)),
        ({"method": "mcc"}, {split: counts[split] for split in credible}),
    ):
        tree = gp.consensus(trees, labels="count", rooted=rooted, device=device, **options)
        assert counts_of(tree, rooted) == expected
        assert (tree.splits, tree.taxa) == (len(expected), trees.taxa)


@pytest.mark.parametrize("rooted", [False, True])
def test_bits_and_the_greedy_splits(rooted):
    forest, trees = sample(1, 64, 12, moves=200, polytomy=0.1)
    profile = profile_of(trees, rooted, 1)
    counts = slow.frequencies(forest, rooted)
    clades = Clades(profile, None, 1)
    splits = np.arange(len(profile.counts))
    sides = [frozenset(np.array(trees.taxa)[row]) for row in unpack_flags(clades.bits(splits), 64)]
    assert dict(zip(sides, profile.counts.tolist(), strict=True)) == counts
    order = np.argsort(-profile.counts, kind="stable")
    chosen = greedy_splits(clades, order[:0], order)
    assert {sides[split] for split in chosen} == set(slow.greedy(counts))


def test_weights_and_mean_lengths():
    forest, _ = sample(2, 10, 9, moves=4, unary=0.1, lengths=True)
    weights = [3, 1, 0, 2, 1, 1, 5, 1, 2]
    weighted = gp.parse_trees(
        f"[&W {w}/7]{naive.newick(t)}" for w, t in zip(weights, forest, strict=True)
    )
    repeated = [tree for tree, weight in zip(forest, weights, strict=True) for _ in range(weight)]
    lengths = [naive.split_lengths(tree) for tree in repeated]
    for method in ("majority", "strict", "greedy", "mcc"):
        tree = gp.consensus(weighted, method=method)
        assert labelled(tree) == labelled(gp.consensus(load(repeated), method=method))
        for split, mean in naive.split_lengths(naive.parse(tree.to_newick())).items():
            assert mean == pytest.approx(
                np.mean([own[split] for own in lengths if split in own]), abs=1e-9
            )
    for method in ("fbp", "tbe", "ic", "ica"):
        expected = gp.support(weighted[1], load(repeated), method=method).mean
        assert gp.support(weighted[1], weighted, method=method).mean == pytest.approx(expected)


def test_exactly_half_is_out_with_weights_too():
    text = "[&W 1/10]((A,B),C,D);" * 3 + "[&W 3/10]((A,C),B,D);"
    assert gp.consensus(gp.parse_trees(text)).splits == 0


def test_rerooting_changes_nothing():
    trees = gp.simulate(taxa=14, trees=6, nni=9)
    rng = random.Random(0)
    others = dendropy.TreeList.get(data=trees.to_newick(), schema="newick")
    for tree in others:
        tree.reroot_at_edge(rng.choice(list(tree.edges())[1:]))
    for method in ("majority", "greedy", "mcc"):
        assert (
            gp.consensus(gp.parse_trees(others), method=method).to_newick()
            == gp.consensus(trees, method=method).to_newick()
        )


def test_a_consensus_of_deep_trees():
    text = "(" * 49_999 + "t0," + "),".join(f"t{k}" for k in range(1, 50_000)) + ");"
    trees = gp.parse_trees(text * 2)
    assert gp.distances(gp.consensus(trees, method="greedy"), trees).tolist() == [[0, 0]]


def test_labels_and_figures(cli):
    Path("t.nwk").write_text("((A,B),C,(D,E));" * 23 + "((A,C),B,(D,E));" * 17)
    assert cli("consensus", "t.nwk").out == "(A,B,(C,(D,E)100)58);\n"
    assert (
        cli("consensus", "t.nwk", "--labels", "fraction").out
        == "(A,B,(C,(D,E)1.000000)0.575000);\n"
    )
    fields = json.loads(
        cli(
            "consensus",
            "t.nwk",
            "--threshold",
            "0.575",
            "--json",
            "--splits",
            "s.tsv",
            "-o",
            "c.nex",
        ).out
    )
    assert (fields["splits"], fields["resolution"], fields["rbic"]) == (1, 0.5, 0.5)
    assert fields["cic"] == pytest.approx(math.log2(15 / 3))
    assert Path("s.tsv").read_text() == "split\tcount\tfrequency\tlength\nD,E\t40\t1.0\tNaN\n"
    assert [n.label for n in dendropy.Tree.get(path="c.nex", schema="nexus").internal_nodes()] == [
        None,
        "100.0",
    ]
    assert gp.consensus(gp.read_trees("t.nwk"), rooted=True, method="strict").cic == pytest.approx(
        math.log2(105 / 15)
    )
    assert "0.75" in cli("consensus", "t.nwk", "--threshold", "75", code=2).err


def test_raxml_consensus(device, public, set150):
    assert [gp.consensus(set150, threshold=t, device=device).splits for t in (1, 0.75, 0.5)] == [
        20,
        64,
        102,
    ]
    for method in ("majority", "greedy"):
        ours = counts_of(gp.consensus(set150, method=method, labels="count", device=device))
        theirs = read_labels(public / f"expected/150.raxml.{method}.nwk")
        assert {
            split: str(int(0.5 + count / 1000 * 100)) for split, count in ours.items()
        } == theirs
    assert (len(ours), sum(ours.values())) == (147, 98_362)


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("taxa", [5, 11, 66])
def test_support_equals_sets(device, monkeypatch, taxa, rooted):
    monkeypatch.setattr(certainty, "_FIRST_RIVALS", 70)
    monkeypatch.setattr("gpuphylo.engine.scheduler._tile_size", lambda *_: (20, 1 + taxa // 3))
    forest, trees = sample(3 + taxa, taxa, 31, polytomy=0.15, unary=0.1, lengths=True)
    counts = slow.frequencies(forest[1:], rooted)
    result = gp.support(
        trees[0],
        trees[1:],
        method="fbp,tbe,ic,ica",
        labels="fraction",
        rooted=rooted,
        device=device,
    )
    labels = labelled(result.tree, rooted)
    assert set(labels) == naive.splits(forest[0], rooted)
    for split, label in labels.items():
        expected = (
            counts[split] / 30,
            slow.transfer(split, forest[1:], rooted),
            *slow.certainty(split, counts, 30),
        )
        assert [float(part) for part in label.split("/")] == pytest.approx(expected, abs=1e-6)
    assert re.sub(r"\)[-\d./]+", ")", result.to_newick()) == trees[0].to_newick()


@pytest.mark.parametrize("waiting_cells", [0, 400, 10**6])
@pytest.mark.parametrize("threads", [1, 3, 16])
def test_transfer_support_is_the_same_however_threads_share_its_tiles(
    monkeypatch, waiting_cells, threads
):
    monkeypatch.setattr("gpuphylo.engine.scheduler._tile_size", lambda *_: (9, 20))
    monkeypatch.setattr("gpuphylo.analysis.consensus.transfer._WORTH_THREADS", 0)
    monkeypatch.setattr("gpuphylo.analysis.consensus.transfer._MOST_WAITING_CELLS", waiting_cells)
    forest, trees = sample(5, 26, 13, moves=12)
    result = gp.support(trees[0], trees[1:], method="tbe", labels="fraction", threads=threads)
    labels = labelled(result.tree, False)
    assert len(labels) == 23
    for split, label in labels.items():
        assert float(label) == pytest.approx(slow.transfer(split, forest[1:], False), abs=1e-6)


def test_hidden_support():
    forest, trees = sample(4, 12, 20, moves=5)
    keep = set(trees.taxa) - {"t000", "t005"}
    counts = slow.frequencies(forest, keep=keep)
    result = naive.parse(
        gp.support(trees[0], trees, ignore="t000,t005", labels="count").to_newick()
    )
    assert naive.leaves(result) == set(trees.taxa)
    assert {
        s: int(node.name)
        for s, node in naive.branches(result, keep=keep)
        if node.children and node.name
    } == {split: counts[split] for split in naive.splits(forest[0], keep=keep)}


def test_published_support(device, public, set150):
    pytest.importorskip("xopen")
    real = public / "real"
    expected = public / "expected"
    best = gp.read_trees(real / "raxml_150.best.tre")
    ours = counts_of(gp.support(best, set150, labels="count", device=device).tree)
    assert {s: str(int(0.5 + c / 1000 * 100)) for s, c in ours.items()} == read_labels(
        expected / "150.raxml.support.nwk"
    )
    certainty = gp.support(best, set150, method="ic", device=device)
    assert (round(certainty.tc, 6), round(certainty.tca, 6)) == (60.352799, 61.951245)
    booster = gp.read_trees(real / "booster_primates.boot.nw.gz")
    for path, trees, method, style in (
        (expected / "150.booster.tbe.nwk", set150, "tbe", "fraction"),
        (real / "booster_primates.TBE.nw", booster, "tbe", "fraction"),
        (real / "booster_primates.FBP.nw", booster, "fbp", "fraction"),
        (real / "raxml_H3.support.tre", gp.read_trees(real / "raxml_H3.bs"), "fbp", "percent"),
        (real / "raxml_H3.branchlabels.tre", gp.read_trees(real / "raxml_H3.bs"), "fbp", "percent"),
    ):
        result = gp.support(gp.read_trees(path), trees, method=method, labels=style, device=device)
        assert counts_of(result.tree) == pytest.approx(
            counts_of(gp.read_trees(path)[0]), abs=1.1e-6
        )


def test_a_tree_on_other_taxa_is_a_clear_error(cli):
    Path("t.nwk").write_text(THREE)
    Path("best.nwk").write_text("((A,B),C,(D,(E,G)));")
    assert re.search(
        "best.nwk, tree 1.*lacks 'F' and also has 'G'",
        cli("support", "best.nwk", "t.nwk", code=2).err,
    )
    assert (
        cli("support", "best.nwk", "t.nwk", "--missing", "common").out == "((A,B)67,C,(D,E)67);\n"
    )
    assert "must be one tree, but t.nwk holds 3" in cli("support", "t.nwk", "t.nwk", code=2).err


@pytest.mark.parametrize("options", [{}, {"labels": "count"}, {"method": "fbp,ic"}])
def test_new_support_leaves_the_names_of_clades(options):
    tree = gp.parse_trees("((A,B)Apes,C,(D,E)'50:g__Bats');")
    trees = gp.parse_trees("((A,B),C,(D,E));" * 150 + "((A,C),B,(D,E));" * 200)
    labelled = gp.support(tree, trees, **options).tree
    again = gp.support(labelled, trees).to_newick()
    assert again == "((A,B)Apes/43,C,(D,E)g__Bats/100);"
    assert "Apes/" in gp.concordance(tree, trees).to_newick()
    assert "Apes/43" in gp.consensus(trees, tree=tree).to_newick()

"""Summaries of time trees count clades and keep dates, with no option given."""

import io
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from tests.helpers import DATA, dendropy

ULTRAMETRIC = ["(A:9,(B:8,(C:1,D:1):7):1);", "((A:2,B:2):6,(C:3,D:3):5);"]
WITH_A_FOSSIL = ["(A:5,(B:8,(C:1,D:1):7):1);", "((A:1,B:5):3,(C:3,D:3):5);"]
NO_CLOCK = ["(A:5,(B:1,(C:1,D:4):7):1);", "((A:1,B:9):3,(C:3,D:1):2);"]


@pytest.mark.parametrize(
    ("pair", "frequency"), [(ULTRAMETRIC, 0.2), (WITH_A_FOSSIL, 0.2), (NO_CLOCK, 1)]
)
def test_clades_are_counted_in_time_trees_only(cli, pair, frequency):
    text = pair[0] * 4 + pair[1]
    Path("t.nwk").write_text(text)
    trees = gp.parse_trees(text)
    given = (trees, gp.bipartitions(trees), gp.scan_trees("t.nwk"))
    for sample in (*given, gp.scan_trees(io.StringIO(text))):
        assert gp.support(trees[4], sample).to_frame().fbp.min() == frequency
    for sample in given:
        assert gp.topologies(sample).topologies == (2 if frequency < 1 else 1)
        assert gp.monophyly(sample, "A,B").frequencies[0] == frequency
        assert gp.consensus(sample).rooted == (frequency < 1)
        assert not gp.consensus(sample, rooted=False).rooted
    assert f"\t{float(frequency)}\t" in cli("splits", "t.nwk", "--clade", "A,B").out
    assert "\t1.0\t" in cli("splits", "t.nwk", "--clade", "A,B", "--unrooted").out
    assert not gp.distances(trees).any()


def test_a_consensus_keeps_the_date_of_a_fossil():
    tree = gp.consensus(gp.parse_trees(WITH_A_FOSSIL[0] * 2 + WITH_A_FOSSIL[1]))
    assert dict(zip(tree.labels, tree.heights, strict=True))["A"] == pytest.approx(4)
    assert gp.consensus(gp.parse_trees(ULTRAMETRIC * 2), labels="none").labels.tolist()[-2] == ""


def test_an_unrooted_file_or_tree_beside_time_trees_makes_them_splits(tmp_path):
    (tmp_path / "a").write_text(ULTRAMETRIC[0] * 30)
    (tmp_path / "b").write_text("(A:1,B:1,(C:1,D:1):1);")
    assert gp.topologies(gp.scan_trees(tmp_path / "a", tmp_path / "b")).topologies == 1
    assert gp.support(gp.scan_trees(tmp_path / "b"), gp.scan_trees(tmp_path / "a")).mean == 1
    (tmp_path / "a").write_text(ULTRAMETRIC[0] * 30 + "(A:1,B:1,(C:1,D:1):1);")
    with pytest.raises(gp.InputError, match=r"tree 31 has no root.*--unrooted"):
        gp.topologies(gp.scan_trees(tmp_path / "a"))


@pytest.mark.parametrize("metric", ["triplet", "kc"])
@pytest.mark.parametrize(
    "function",
    [gp.distances, gp.distance_summary, gp.nearest, gp.treespace, gp.convergence, gp.report],
)
def test_a_metric_that_needs_roots_refuses_unrooted_trees(function, metric):
    trees = gp.parse_trees("(A,B,(C,(D,E))); (E,D,(C,(A,B)));")
    with pytest.raises(gp.InputError, match=f"tree 1 has no root, and --metric {metric}"):
        function(trees, metric=metric)
    with pytest.raises(gp.InputError, match="has no root"):
        gp.paired(trees, lag=1, metric=metric)


def frequencies_by_dendropy(path, burnin, rooting):
    trees = dendropy.TreeList.get(
        path=path,
        schema="nexus",
        rooting=rooting,
        store_tree_weights=True,
        preserve_underscores=True,
    )[burnin:]
    shares = trees.split_distribution(use_tree_weights=True).split_frequencies
    return sorted(share for share in shares.values() if 0.5 < share < 1 - 1e-9)


@pytest.mark.parametrize(
    ("name", "burnin", "rooting"),
    [
        ("chains/mb.run1.t", 8, "force-unrooted"),
        ("real/beast1_pythonidae.trees", 100, "force-rooted"),
        ("real/mrbayes_fairywrens.run1.t", 50, "force-unrooted"),
        ("real/mrbayes_cetaceans.weighted.trees", 20, "force-unrooted"),
    ],
)
def test_posteriors_give_the_frequencies_of_sumtrees(find, name, burnin, rooting):
    path = find(name)
    found = gp.consensus(gp.scan_trees(path, burnin=burnin)).to_frame().frequency
    expected = frequencies_by_dendropy(path, burnin, rooting)
    np.testing.assert_allclose(sorted(found[found < 1 - 1e-9]), expected)
    with pytest.raises(gp.InputError, match="--burnin"):
        gp.consensus(gp.scan_trees(path))


def test_the_toy_posterior_gives_the_clade_frequencies_of_sumtrees():
    path = DATA / "expected/toy.trees"
    found = gp.consensus(gp.scan_trees(path, burnin=6)).to_frame().frequency
    expected = frequencies_by_dendropy(path, 6, "force-rooted")
    assert expected
    np.testing.assert_allclose(sorted(found[found < 1 - 1e-9]), expected)


def test_an_outgroup_does_not_unroot_time_trees():
    first = "(((A:1,B:1):1,C:2):1,(D:1,E:1):2);"
    trees = gp.parse_trees(first * 2 + "((((A:1,B:1):1,C:2):1,D:3):1,E:4);" * 3)
    assert "(D:1.0,E:1.0)40" in gp.support(trees[0], trees, outgroup="D,E").to_newick()
    assert gp.consensus(trees, outgroup="E").to_newick() == gp.consensus(trees).to_newick()
    with pytest.raises(gp.InputError, match="--unrooted"):
        gp.consensus(trees, outgroup="D,E")
    assert "100" in gp.consensus(trees, outgroup="D,E", rooted=False).to_newick()
    assert "support counts their clades" in gp.report(trees, outgroup="E").html
    with pytest.raises(gp.InputError, match="--unrooted"):
        gp.report(trees, outgroup="D,E")


def test_a_clock_chain_of_mrbayes_has_time_trees_though_its_tips_move():
    rows = [f"tree gen.{k} = [&R] {NO_CLOCK[k == 4]}" for k in range(5)]
    trees = gp.parse_trees("#NEXUS\nbegin trees;\n" + "\n".join(rows) + "\nend;", burnin=0)
    assert gp.monophyly(trees, "A,B").frequencies[0] == 0.2


def test_a_few_living_tips_among_fossils_make_time_trees():
    text = "".join(
        f"(((A:{k},B:{k}):1,(F:0.{k},G:0.{9 - k}):1):2,(C:{k},(H:0.2,I:0.3):0.{k}):3);"
        for k in (2, 3, 4)
    )
    assert gp.consensus(gp.parse_trees(text)).rooted


def test_a_summary_of_fossils_keeps_their_own_heights():
    tree = "[&R] ((A[&height=70]:20,B[&height=66]:24)[&height=90]:10,C[&height=95]:5)[&height=100];"
    heights = gp.consensus(gp.parse_trees(tree * 3), method="mcc").annotations["height"]
    assert sorted(heights) == [66, 70, 90, 95, 100]


def test_a_chain_of_phylobayes_must_have_settled(tmp_path):
    start = gp.simulate(taxa=30, trees=20, nni=200, seed=1).to_newick()
    settled = gp.simulate(taxa=30, trees=80, nni=1, seed=2).to_newick()
    (tmp_path / "a.treelist").write_text(f"{start}\n{settled}")
    (tmp_path / "b.treelist").write_text(settled)
    with pytest.raises(gp.InputError, match="settles only after"):
        gp.consensus(gp.read_trees(tmp_path / "a.treelist"))
    chain = gp.read_trees(tmp_path / "a.treelist")
    burnin = gp.convergence(chain).runs[0].suggested_burnin
    assert burnin >= 20
    assert gp.report(chain).findings == gp.report(chain[burnin:]).findings
    trimmed = gp.consensus(gp.read_trees(tmp_path / "a.treelist", burnin=20))
    assert trimmed.to_newick() == gp.consensus(gp.read_trees(tmp_path / "b.treelist")).to_newick()


def test_runs_of_time_trees_that_differ_in_their_roots_have_not_converged():
    runs = [gp.parse_trees(tree * 300) for tree in ULTRAMETRIC]
    assert gp.convergence(*runs).asdsf == gp.convergence(*runs, rooted=True).asdsf > 0.4

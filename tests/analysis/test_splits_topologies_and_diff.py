"""`splits`, `topologies` and `diff`."""

import io
import json
import random
from collections import Counter
from pathlib import Path

import numpy as np
import pandas
import pytest

import gpuphylo as gp
from tests.helpers import THREE, load, sample, unload
from tests.oracles import naive

pytestmark = pytest.mark.filterwarnings("ignore:.*looks unrooted")


def table(text):
    return pandas.read_table(io.StringIO(text))


@pytest.fixture
def wrens(public):
    return [public / f"real/mrbayes_fairywrens.run{run}.t" for run in (1, 2)]


def test_splits_are_listed_by_falling_frequency(cli):
    Path("t.nwk").write_text(THREE)
    assert cli("splits", "t.nwk", "--min-frequency", 2 / 3).out == (
        "split\tsize\tcount\tfrequency\tlength\n"
        "E,F\t2\t3\t1.0\tNaN\n"
        "C,D,E,F\t4\t2\t0.6666666666666666\tNaN\n"
        "D,E,F\t3\t2\t0.6666666666666666\tNaN\n"
    )
    splits = json.loads(cli("splits", "t.nwk", "--json", "--plot", "s.svg").out)["splits"]
    assert [split["count"] for split in splits] == [3, 2, 2, 1, 1]
    assert splits[0] == {"taxa": ["E", "F"], "size": 2, "count": 3, "frequency": 1, "length": None}
    assert Path("s.svg").read_text().startswith("<?xml")


def test_clades_are_listed_present_or_not_with_a_frequency_for_each_file(cli):
    Path("a.nwk").write_text(THREE)
    Path("=b,.nwk").write_text("((A,B),C,(D,(E,F)));" * 2)
    Path("names.txt").write_text("A\nF\n")
    words = ["splits", "a.nwk", "=b,.nwk", "--clade", "B,A", "--clade", "@names.txt"]
    cli(*words, "-o", "s.csv")
    assert pandas.read_csv("s.csv").drop(columns="length").to_dict("list") == {
        "split": ["A,B", "A,F"],
        "size": [2, 2],
        "count": [4, 0],
        "frequency": [0.8, 0],
        "frequency_a.nwk": [2 / 3, 0],
        "frequency_=b,.nwk": [1, 0],
    }
    for more, cause in (
        (["-o", "names.txt"], "input"),
        (["--min-frequency", "0.5"], "drop --min-frequency"),
        (["--clade", "A,Z"], "a.nwk has no taxon 'Z'"),
        (["--clade", ""], "no taxon was named"),
    ):
        assert cause in cli(*words, *more, code=2).err
    assert "from 0 to 1" in cli("splits", "a.nwk", "--min-frequency", 50, code=2).err


def test_two_fairy_wrens_are_seldom_sisters(cli, wrens):
    done = cli("splits", *wrens, "--burnin", "25%", "--clade", "Mamabilis,Mpulcherr", "--json")
    (split,) = json.loads(done.out)["splits"]
    assert (split["count"], split["frequency"]) == (3, 3 / 1652)
    assert "3 of 1,652 trees" in done.err


def test_a_rare_clade_is_counted_after_each_runs_burnin(cli):
    usual, rare, _ = THREE.split()
    Path("a.nwk").write_text(rare * 150 + usual * 648 + rare * 2)
    Path("b.nwk").write_text(rare * 201 + usual * 599)
    done = cli("splits", "a.nwk", "b.nwk", "--burnin", "25%", "--clade", "A,C", "--json")
    (split,) = json.loads(done.out)["splits"]
    assert (split["count"], split["frequency"]) == (3, 3 / 1200)
    assert "3 of 1,200 trees" in done.err


def test_convergence_labels_its_split_frequencies(cli):
    first, a = sample(1, 9, 30, moves=3)
    second, b = sample(2, 9, 20, moves=3)
    a.write("a.nwk"), b.write("b.nwk")
    result = gp.convergence(gp.read_trees("a.nwk", "b.nwk"))
    frame = result.splits_frame()
    assert list(frame) == ["split", "frequency_a.nwk", "frequency_b.nwk", "sdsf"]
    assert frame["sdsf"].mean() == pytest.approx(result.asdsf)
    for text, *shares, _ in frame.itertuples(index=False):
        side = frozenset(text.split(","))
        assert shares == [
            np.mean([side in naive.splits(t) for t in run]) for run in (first, second)
        ]
    cli("converge", "a.nwk", "b.nwk", "--splits", "s.tsv")
    pandas.testing.assert_frame_equal(pandas.read_table("s.tsv"), frame)


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("level", [0, 0.5, 0.95, 1])
def test_topologies_equal_sets(rooted, level):
    forest, trees = sample(7, 6, 200, moves=3, polytomy=0.1, unary=0.1, lengths=True)
    keys = [naive.splits(tree, rooted) for tree in forest]
    ranked = Counter(keys).most_common()  # ties stay in order of appearance
    covered = np.cumsum([count for _, count in ranked])
    size = next(k for k, total in enumerate(covered, 1) if total >= round(200 * level))
    result = gp.topologies(trees, credible=level, rooted=rooted)
    assert (result.topologies, result.credible) == (len(ranked), size)
    assert result.counts.tolist() == [count for _, count in ranked]
    assert [ranked[rank - 1][0] for rank in result.ranks] == keys
    for row, (key, count), total in zip(result.credible_set, ranked, covered, strict=False):
        assert (row.count, row.frequency, row.tree) == (count, count / 200, keys.index(key))
        assert row.cumulative == pytest.approx(total / 200)
        assert naive.splits(naive.parse(row.newick), rooted) == key
    assert [naive.splits(t, rooted) for t in unload(result.credible_trees)] == [
        key for key, _ in ranked[:size]
    ]


def test_topologies_follow_weights(cli):
    Path("t.nwk").write_text(
        "[&W 0.1](A,B,(C,D)); [&W 0.7](A,C,(B,D)); [&W 0.1](D,C,(B,A)); [&W 0.1](A,D,(B,C));"
    )
    rows = table(cli("topologies", "t.nwk", "--credible", 0.9).out)
    assert list(rows) == ["rank", "count", "frequency", "cumulative", "tree", "newick"]
    assert rows[["count", "tree", "newick"]].to_numpy().tolist() == [
        [1, 2, "(A,C,(B,D));"],
        [2, 1, "(A,B,(C,D));"],
    ]
    fields = json.loads(cli("topologies", "t.nwk", "--credible", 0.9, "--json").out)
    assert (fields["topologies"], fields["credible"], fields["credible_set"][0]["tree"]) == (
        3,
        2,
        2,
    )
    assert "Write 95 % as 0.95" in cli("topologies", "t.nwk", "--credible", 95, code=2).err


@pytest.mark.parametrize("source", ["made-up", "public"])
def test_topologies_equal_dendropy(find, source):
    import dendropy

    if source == "public":
        trees = gp.read_trees(find("real/mrbayes_fairywrens.run1.t"))[-150:]
    else:
        trees = gp.simulate(taxa=8, trees=150, nni=2)
    theirs = dendropy.TreeList.get(data=trees.to_newick(), schema="newick").as_tree_array()
    shares = sorted(theirs.split_bitmask_set_frequencies().values(), reverse=True)
    assert gp.topologies(trees).frequencies.tolist() == pytest.approx(shares)


def test_a_sample_of_unique_topologies_is_called_too_small():
    assert "misses many" in gp.topologies(sample(1, 30, 20)[1]).summary
    assert "misses many" not in gp.topologies(gp.parse_trees(THREE * 2)).summary


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("taxa", [5, 63, 64, 65])
def test_diff_equals_sets(taxa, rooted):
    pair = naive.forest(random.Random(taxa), taxa, 2, polytomy=0.2, unary=0.1, lengths=True)
    result = gp.diff(*load(pair), rooted=rooted)
    a, b = (naive.splits(tree, rooted) for tree in pair)
    assert (result.rf, result.shared) == (len(a ^ b), len(a & b))
    assert set(map(frozenset, result.only_first)) == a - b
    assert set(map(frozenset, result.only_second)) == b - a
    lengths = [naive.split_lengths(tree, rooted) for tree in pair]
    rows = list(result.to_frame().itertuples(index=False))
    assert len(rows) == len(a | b)
    for text, place, *both, _, _ in rows:
        side = frozenset(text.split(","))
        assert place == ("both" if side in a & b else "first" if side in a else "second")
        assert both == pytest.approx([own.get(side, np.nan) for own in lengths], nan_ok=True)


def test_the_diff_command(cli):
    Path("a.nwk").write_text("((A,B)90:1,C,(D,E)'=x':2);")
    Path("b.nwk").write_text("((A,C)70:3,(B,F),(D,E)60:4);")
    assert "also has 'F'" in cli("diff", "a.nwk", "b.nwk", code=2).err
    words = ["diff", "a.nwk", "b.nwk", "--missing", "common"]
    assert cli(*words).out == (
        "split\tin\tlength_first\tlength_second\tlabel_first\tlabel_second\n"
        "C,D,E\tfirst\t1.0\tNaN\t90\t\n"
        "B,D,E\tsecond\tNaN\t3.0\t\t70\n"
        "D,E\tboth\t2.0\t4.0\t'=x\t60\n"
    )
    assert json.loads(cli(*words, "--json").out) == {
        "rf": 2,
        "only_first": [["C", "D", "E"]],
        "only_second": [["B", "D", "E"]],
        "shared": 1,
    }
    Path("t.nwk").write_text(THREE)
    assert "second tree must be one tree" in cli("diff", "a.nwk", "t.nwk", code=2).err


def test_the_diff_picture_marks_the_branches_that_differ():
    from matplotlib.figure import Figure

    figure = Figure()
    gp.diff(*gp.parse_trees("(A,B,(C,(D,(E,F))));(A,B,(E,(D,(C,F))));")).plot(figure.subplots())
    for panel, differing in zip(figure.axes[1:], ({"EF", "DEF"}, {"CF", "CDF"}), strict=True):
        leaves = {text.xy[1]: text.get_text() for text in panel.texts if len(text.get_text()) == 1}
        # Each branch is its points from the parent to the child, and then a gap.
        branches = panel.lines[0].get_xydata().reshape(-1, 4, 2)
        marked = map(tuple, panel.lines[1].get_xydata().reshape(-1, 3, 2)[:, 1])
        parents = {tuple(points[2]): tuple(points[0]) for points in branches}

        def taxa_below(node, parents=parents, leaves=leaves):
            children = [child for child, parent in parents.items() if parent == node]
            return "".join(sorted("".join(map(taxa_below, children)))) or leaves[node[1]]

        assert (len(branches), set(map(taxa_below, marked))) == (10, differing)


def test_other_commands_point_here(cli):
    Path("t.nwk").write_text(THREE)
    Path("pair.nwk").write_text("(A,B);")
    Path("other.nwk").write_text("(A,B,Z);")
    Path("one.nwk").write_text(THREE.splitlines()[0])
    for more in ([], ["--missing", "common"]):
        assert "splits --clade" in cli("support", "pair.nwk", "t.nwk", *more, code=2).err
    assert "splits --clade" not in cli("support", "other.nwk", "t.nwk", code=2).err
    assert "gpuphylo diff" in cli("compare", "one.nwk", "one.nwk", code=2).err

import json
import random
import subprocess
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from tests.helpers import COMMAND, DATA, load, sample, unload
from tests.oracles import naive


def paths(tree):
    lengths = naive.split_lengths(tree)
    names = sorted(naive.leaves(tree))
    return np.array(
        [[sum(v for s, v in lengths.items() if (a in s) != (b in s)) for a in names] for b in names]
    )


def labelled_sample(seed):
    forest, trees = sample(seed, 5 + seed, 8, polytomy=0.2, unary=0.1, lengths=True)
    for node in (node for tree in forest for node in naive.walk(tree)[:-1]):
        node.length = abs(node.length)
    return gp.parse_trees(gp.support(tree, trees).tree for tree in load(forest))


@pytest.mark.parametrize("seed", range(12))
def test_rooting_anywhere_changes_no_distance_and_no_support(seed):
    trees = labelled_sample(seed)
    rng = random.Random(seed)
    outgroup = set(rng.sample(trees.taxa, rng.randrange(1, 4)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.InputWarning)
        on_outgroup = gp.root(trees, outgroup=outgroup)
        at_midpoint = gp.root(trees, midpoint=True)
    for rooted in (on_outgroup, at_midpoint):
        assert not gp.distances(trees, rooted).diagonal().any()
        for before, after in zip(unload(trees), unload(rooted), strict=True):
            assert len(after.children) == 2
            np.testing.assert_allclose(paths(after), paths(before), atol=1e-9)
            labels = naive.split_labels(after)
            assert all(
                labels[split] == naive.split_labels(before)[split] for split in naive.splits(before)
            )
    for before, after, midway in zip(unload(trees), unload(on_outgroup), at_midpoint, strict=True):
        everyone = frozenset(trees.taxa)
        sides = [frozenset(naive.leaves(node)) for node in naive.walk(before)[:-1]]
        fewest = min(
            len(s ^ outgroup)
            for one in sides
            for s in (one, everyone - one)
            if s & outgroup and s != everyone
        )
        assert min(len(set(naive.leaves(child)) ^ outgroup) for child in after.children) == fewest
        assert midway.heights[-1] == pytest.approx(paths(before).max() / 2)


def test_support_stays_with_its_branch_and_a_right_root_stays():
    given = gp.parse_trees("(((A[&x=1]:2,B)[&prob=2]:1,C)[&prob=3]:1,D,E);")
    text = gp.root(given, outgroup="A").to_nexus()
    assert "(1[&x=1]:1.0,(((4,5)[&prob=3]:1.0,3)[&prob=2]:1.0,2):1.0);" in text
    text = "((A:1.0,B:1.0)70:1.0,(C:1.0,D:1.0)70:9.0);"
    assert gp.root(gp.parse_trees(text), outgroup="C,D")[0].to_newick() == text


def test_trees_that_do_not_fit_the_outgroup_are_named(cli):
    Path("g.nwk").write_text("(A,B,(C,(O1,O2)));(A,B,(C,O2));(A,O1,(C,(B,O2)));(A,B,(C,D));")
    words = ("root", "g.nwk", "--outgroup", "O1,O2")
    assert "1 of 4 trees cannot be rooted" in cli(*words, "-o", "out.nwk", code=2).err
    assert not Path("out.nwk").exists()
    outcome = cli(*words, "--absent", "keep")
    assert cli(*words, "--absent", "drop").out.split() == outcome.out.split()[:3]
    assert outcome.out.split() == [
        "((O1,O2),((A,B),C));",
        "(O2,((A,B),C));",
        "(O1,(A,(C,(B,O2))));",
        "(A,B,(C,D));",
    ]
    assert "nearest: g.nwk, tree 3." in outcome.err
    assert "g.nwk, tree 4. Those stay" in outcome.err
    wrong = cli("root", "g.nwk", "--outgroup", "O1,o2", code=2)
    assert (wrong.out, "'o2' is close to 'O2'" in wrong.err) == ("", True)
    assert "needs a length" in cli("root", "g.nwk", "--midpoint", code=2).err
    assert "either --outgroup or --midpoint" in cli("root", "g.nwk", code=2).err


def test_the_outgroup_option_of_analyses():
    trees = labelled_sample(6)
    plain = gp.consensus(trees)
    rooted = gp.consensus(trees, outgroup="t004")
    assert rooted.rooted and rooted.parents[rooted.labels == "t004"] == len(rooted.parents) - 1
    assert (rooted.splits, rooted.cic, rooted.rbic) == (plain.splits, plain.cic, plain.rbic)
    assert rooted.to_frame().equals(plain.to_frame())
    support = gp.support(trees[0], trees, outgroup="t004")
    assert (support.tree.labels[0], support.mean) == ("t004", gp.support(trees[0], trees).mean)
    with pytest.raises(gp.InputError, match="would move the root"):
        gp.consensus(trees, outgroup="t004", rooted=True)


@pytest.mark.parametrize("seed", range(6))
def test_collapsing_equals_sets(seed):
    trees = labelled_sample(seed + 4)
    for before, after in zip(unload(trees), unload(gp.collapse(trees, support=50)), strict=True):
        labels = naive.split_labels(before)
        assert naive.splits(after) == {
            split for split in naive.splits(before) if int(labels[split]) > 50
        }
    for before, after in zip(unload(trees), unload(gp.collapse(trees, length=0.5)), strict=True):
        lengths = naive.split_lengths(before)
        splits = naive.splits(before)
        kept = {side: v for side, v in lengths.items() if v > 0.5 or side not in splits}
        assert naive.split_lengths(after) == pytest.approx(kept)


def test_collapse_counts_and_warns(cli):
    Path("t.nwk").write_text("((A,B)0.5,(C,D),(E,F)Clade,(G,H)0.99); ((A,B)0.2,(C,D));")
    outcome = cli("collapse", "t.nwk", "--support", 0.5, "--json", "-o", "o.nwk")
    assert json.loads(outcome.out) == {"trees": 2, "collapsed": 2}
    assert Path("o.nwk").read_text().split() == ["(A,B,(C,D),(E,F)Clade,(G,H)0.99);", "(A,B,C,D);"]
    assert "2 with no support stayed" in outcome.err
    assert cli("collapse", "t.nwk", "--support", 50).out == Path("o.nwk").read_text()
    Path("t.nwk").write_text("((A,B)10/99,(C,D)99/10,E);")
    assert "--support-from" in cli("collapse", "t.nwk", "--support", 50, code=2).err
    assert (
        cli("collapse", "t.nwk", "--support", 50, "--support-from", 2).out
        == "((A,B)10/99,C,D,E);\n"
    )


@pytest.mark.parametrize("suffix", ["nwk", "nex"])
def test_the_commands_stream_batches_with_their_own_taxa(cli, monkeypatch, suffix):
    monkeypatch.setattr("gpuphylo.io.chunks.CHUNK_BYTES", 40)
    monkeypatch.setattr("gpuphylo.io.formats.HEAD_BYTES", 64)
    Path("t.nwk").write_text("".join(f"[&W {k + 2}](A,B,(C,(O,T{k})));\n" for k in range(20)))
    cli("root", "t.nwk", "--outgroup", "O", "-o", f"out.{suffix}")
    assert (
        gp.read_trees(f"out.{suffix}").to_newick()
        == gp.root(gp.read_trees("t.nwk"), outgroup="O").to_newick()
    )


@pytest.mark.slow
def test_the_commands_work_in_a_pipe():
    text = "((A,B)5,(C,D)90,E);\n"
    for words in (["collapse", "-", "--support", "10"], ["root", "-", "--outgroup", "E"]):
        text = subprocess.run([*COMMAND, *words], input=text, capture_output=True, text=True).stdout
    assert text == "(E,(A,B,(C,D)90));\n"


def outcome(edit, trees, threads):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            text = edit(trees, threads=threads).to_nexus()
        except gp.InputError as error:
            text = str(error)
    return text, [str(warning.message) for warning in caught]


MIXED = """
    ((A[&m=1]:1,B:1)90:1,C:1,(D:1,E:4)X:0.01);  ((A:1,F:1):0.01,(C:1,D:1)20:1):3;
    (B:1,(C:1,G:1)5:0.01,(D:1,(E:1)U:1)[&age=2]:1);  ((A:1,E:1):1,(B:1,G:3):1,C:1);
    (A:1,B:1,C:1);  ((A:1,B:1):1,(C:1,D:1):1);  (A,B,(C,D)70);
"""


@pytest.mark.parametrize("source", ["mixed", "measured", "dated"])
def test_an_edit_in_parts_equals_that_of_the_whole(monkeypatch, source):
    trees = {
        "mixed": gp.parse_trees(MIXED * 3),
        "measured": gp.parse_trees(MIXED)[[0, 1, 2, 3, 5] * 3],
        "dated": gp.read_trees(DATA / "time_trees/sample.trees"),
    }[source]
    first, second = trees.taxa[:2]
    edits = [
        partial(gp.root, midpoint=True),
        *(partial(gp.root, outgroup=first, absent=absent) for absent in (None, "drop", "keep")),
        partial(gp.root, outgroup=[first, trees.taxa[-1]], absent="drop"),
        partial(gp.prune, drop=[first, second]),
        partial(gp.prune, long_branches=True, alpha=0.3),
        partial(gp.collapse, length=0.5),
        partial(gp.collapse, support=50),
    ]
    whole = [outcome(edit, trees, 1) for edit in edits]
    assert sum(text.startswith("#NEXUS") for text, _ in whole) >= 5
    for nodes, threads in ((1, 1), (25, 3)):
        monkeypatch.setattr("gpuphylo.analysis.editing.parts._NODES_PER_PART", nodes)
        for module in ("support_values", "support_scales"):
            monkeypatch.setattr(f"gpuphylo.trees.{module}.NODES_PER_CALL", nodes)
        assert [outcome(edit, trees, threads) for edit in edits] == whole


def test_a_warning_names_the_first_tree_with_a_loss():
    trees = gp.parse_trees("((A:1,B:1):1,C:1,(D:1,E:9)X:1); (B:1,C:1,(D:1,(E:1)U:1):1);")
    with pytest.warns(gp.InputWarning, match="first in the text, tree 1.*'X', 'U'"):
        gp.root(trees, midpoint=True)


@pytest.mark.filterwarnings("ignore:.*only two or three taxa")
@pytest.mark.parametrize("other", ["", "(A[&x=1]:1,B:2,(C:3,D:4):5);"])
def test_two_taxa_that_are_left_keep_their_own_lengths(other):
    trees = gp.parse_trees(f"(A:1,B:2,(C:3,D:4):5); (E:1,F:1,G:1,H:1); {other}")
    assert gp.prune(trees, drop="C,D")[0].to_newick() == "(A:1.0,B:2.0);"


@pytest.mark.parametrize("last", ["90", "0.8"])
def test_a_scale_that_is_in_doubt_does_not_depend_on_the_batches(cli, monkeypatch, last):
    monkeypatch.setattr("gpuphylo.io.chunks.CHUNK_BYTES", 60)
    monkeypatch.setattr("gpuphylo.io.formats.HEAD_BYTES", 64)
    monkeypatch.setattr("gpuphylo.inputs.stream._NODES_PER_BATCH", 1)
    values = ["0.9"] * 5 + ["1"] * 30 + [last] * 5
    Path("t.nwk").write_text("".join(f"(A,B,(C,D){value});\n" for value in values))
    means = gp.stats(gp.scan_trees("t.nwk")).columns["mean_support"]
    lazy = gp.collapse(gp.scan_trees("t.nwk"), support=50, lazy=True)
    if last == "90":
        assert np.isnan(means).tolist() == [value == "1" for value in values]
        with pytest.raises(gp.InputError, match="tree 6: all its support values are 0 or 1"):
            list(lazy)
    else:
        assert means.tolist() == list(map(float, values))
        assert [tree.to_newick() for tree in lazy][5] == "(A,B,(C,D)1);"


def test_a_short_first_file_of_ones_takes_its_scale_from_the_next_file(cli):
    Path("sure.nwk").write_text("(A,(B,C)1,(D,E)1);\n" * 2)
    Path("unsure.nwk").write_text("(A,(B,C)0.4,(D,E)0.9);\n" * 2)
    trees = gp.collapse(gp.scan_trees("sure.nwk", "unsure.nwk"), support=50, lazy=True)
    expected = ["(A,(B,C)1,(D,E)1);"] * 2 + ["(A,B,C,(D,E)0.9);"] * 2
    assert [tree.to_newick() for tree in trees] == expected

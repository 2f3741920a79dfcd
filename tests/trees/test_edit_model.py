"""Support, lengths and mutations belong to a branch; ages, states and names to a node's clade."""

import json
import random
import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from tests.oracles import naive

pytestmark = pytest.mark.filterwarnings("ignore::gpuphylo.InputWarning")


def nexus_line(trees):
    """The first tree with its annotations, and with names in place of NEXUS's numbers."""
    line = re.search(r"TREE \S+ = (?:\[&.\] )?(.*)", trees.to_nexus())[1]
    return re.sub(r"(?<=[(,])(\d+)(?=[\[:,)])", lambda m: trees.taxa[int(m[1]) - 1], line)


def clades(tree):
    """The taxa below each node."""
    below = [set() for _ in tree.parents]
    for node, parent in enumerate(tree.parents):
        below[node] = below[node] or {tree.labels[node]}
        if parent >= 0:
            below[parent] |= below[node]
    return list(map(frozenset, below))


def paths(tree, names):
    sides = list(zip(clades(tree)[:-1], tree.lengths[:-1], strict=True))
    return np.array(
        [[sum(v for s, v in sides if (a in s) != (b in s)) for a in names] for b in names]
    )


def unrooted_branches(tree):
    """Each split's length, and its largest support."""
    parsed = naive.parse(tree.to_newick())
    support = {}
    for side, node in naive.branches(parsed):
        if side in naive.splits(parsed) and node.name:
            support[side] = max(support.get(side, 0), float(node.name))
    return {s: (round(v, 9), support.get(s)) for s, v in naive.split_lengths(parsed).items()}


def random_text(rng, decorate, marks=("", "[&U]")):
    """`decorate` gives the text after a node, from its number and whether it is a leaf."""
    tree = naive.random_tree(rng, naive.taxon_names(rng.randrange(5, 12)), polytomy=0.2, unary=0.15)
    numbers = iter(range(1000))

    def text(node, is_root=False):
        inner = f"({','.join(map(text, node.children))})" if node.children else node.name
        if is_root:
            return inner
        return f"{inner}{decorate(next(numbers), not node.children)}:{rng.uniform(0.1, 2):.3f}"

    while len(tree.children) == 1:
        tree = tree.children[0]
    return f"{rng.choice(marks)}{text(tree, True)};"


def random_rooting(rng, trees):
    if rng.random() < 0.4:
        return lambda given: gp.root(given, midpoint=True)
    outgroup = sorted(rng.choice(clades(trees[0])[:-1]))
    return lambda given: gp.root(given, outgroup=outgroup)


@pytest.mark.parametrize("cutoff", [{"support": 50}, {"length": 0.9}])
def test_rooting_and_collapsing_commute(cutoff):
    rng = random.Random(0)
    for _ in range(150):
        text = random_text(rng, lambda _, is_leaf: "" if is_leaf else rng.randrange(2, 101))
        trees = gp.parse_trees(text)
        root = random_rooting(rng, trees)
        one = gp.collapse(root(trees), **cutoff)
        other = root(gp.collapse(trees, **cutoff))
        one = unrooted_branches(one[0])
        other = unrooted_branches(other[0])
        assert one.keys() == other.keys(), text
        # A short basal clade that goes takes its own support along, though its split stays.
        compared = slice(1) if "length" in cutoff else slice(2)
        assert all(one[split][compared] == other[split][compared] for split in one), text


def annotated_text(rng):
    def decorate(k, is_leaf):
        label = "" if is_leaf else rng.choice([f"N{k}", f"'{k}.0:N{k}'", f"{k}", ""])
        state = rng.choice([f",host=h{k}", ""])
        return f'{label}[&mutations="A{k}C"{state}]'

    return random_text(rng, decorate, ("", "[&R]", "[&U]"))


def by_clade(tree):
    """For each clade's name and each state, the taxa that it is on."""
    texts = zip(clades(tree), tree.labels, tree.annotations.get("host", tree.labels), strict=True)
    return {
        word: clade
        for clade, label, host in texts
        for word in re.findall(r"[Nh]\d+", f"{label} {host}")
    }


def mutations_between(tree, a, b):
    """As they read on the way from `a` to `b`: those of a branch that goes up are undone."""
    pairs = zip(clades(tree), tree.annotations["mutations"], strict=True)
    return Counter(
        m[-1] + m[1:-1] + m[0] if a in side else m
        for side, ms in pairs
        if ms and (a in side) != (b in side)
        for m in ms.split(",")
    )


@pytest.mark.parametrize("edit", ["root", "prune"])
def test_paths_keep_their_lengths_and_mutations_and_values_keep_their_taxa(edit):
    rng = random.Random(1)
    for _ in range(150):
        trees = gp.parse_trees(text := annotated_text(rng))
        before = trees[0]
        names = trees.taxa
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if edit == "root":
                after = random_rooting(rng, trees)(trees)[0]
            else:
                names = rng.sample(names, rng.randrange(4, len(names)))
                after = gp.prune(trees, keep=names)[0]
                assert before.induced(names).to_nexus() == after.to_nexus()
        np.testing.assert_allclose(paths(after, names), paths(before, names), err_msg=text)
        for other in names[1:]:
            assert mutations_between(after, names[0], other) == mutations_between(
                before, names[0], other
            )
        old = by_clade(before)
        new = by_clade(after)
        assert new == {word: old[word] & set(names) for word in new}, text
        lost = [word for word in old.keys() - new.keys() if old[word] & set(names)]
        said = " ".join(str(one.message) for one in caught)
        for word in lost:
            assert (f"'{word}'" if word[0] == "N" else "'host'") in said, text


def test_collapsing_keeps_each_tips_mutations_and_with_keep_depths_its_depth():
    rng = random.Random(2)
    for _ in range(100):
        before = gp.parse_trees(annotated_text(rng))[0]
        after = gp.collapse(before, length=1, keep_depths=True)[0]
        for name in before.taxa:
            assert mutations_between(after, name, "") == mutations_between(before, name, "")
        heights = dict(zip(clades(before)[::-1], before.heights[::-1], strict=True))
        for name in before.taxa:
            assert after.heights[after.labels == name] == pytest.approx(heights[frozenset([name])])
        assert by_clade(after).items() <= by_clade(before).items()


@pytest.mark.parametrize(
    ("text", "depth_of_a"),
    [
        ("(((A:2,B:2)5:3,C:5)99:5,(D:4,E:4)99:6);", 10),  # ultrametric
        ("(((A:1,B:2)5[&height=2]:3,C:5)99:5,(D:4,E:4)99:6);", 9),
        ("(((A:1,B:2)5:3,C:5)99:5,(D:4,E:4)99:6)[&date=1990.5];", 9),
        ("#NEXUS begin trees; tree STATE_10 = (((A:1,B:2)5:3,C:5)99:5,(D:4,E:4)99:6);", 9),
        ("(((A:1,B:2)5:3,C:5)99:5,(D:4,E:4)99:6);", 6),  # nothing says that it is dated
        ("(((A:2,B:2)5:3,C:5)99:5,D:10,E:10);", 7),
    ],
)
def test_a_time_tree_keeps_its_ages_by_default(text, depth_of_a):
    def depth(**options):
        tree = gp.collapse(gp.parse_trees(text), support=10, **options)[0]
        return tree.heights[-1] - tree.heights[0]

    assert depth() == depth_of_a
    assert depth(keep_depths=True) == depth(keep_depths=False) + 3


def test_a_rooted_trees_basal_clades_keep_their_own_support():
    tree = gp.parse_trees("[&R] ((A:1,B:2)0.4:1,(C:1,D:1)0.9:3);")
    assert gp.collapse(tree, support=0.5).to_newick() == "(A:1.0,B:2.0,(C:1.0,D:1.0)0.9:4.0);\n"
    with pytest.warns(gp.InputWarning, match="the support '0.4'"):
        assert gp.root(tree, outgroup="A").to_newick().count("0.9") == 1


@pytest.mark.parametrize(
    ("edit", "expected", "dropped"),
    [
        (
            lambda trees: gp.prune(trees, drop="C"),
            "((A:1.0,B:1.0)[&height=1,posterior=0.9]:3.0,(D:2.0,E:2.0)[&posterior=1]:2.0)[&height=4];",
            "'rate', 'length', 'height'",
        ),
        (
            lambda trees: gp.prune(trees, drop="D"),
            "(((A:1.0,B:1.0)[&posterior=0.5,height=1,rate=2,length=1]:1.0,C:2.0)"
            "[&posterior=0.9,height=2,rate=3]:2.0,E:4.0)[&height=4];",
            None,
        ),
        (
            lambda trees: gp.root(trees, outgroup="A,B"),
            "((A:1.0,B:1.0)[&posterior=0.5,height=1,rate=2]:0.5,((D:2.0,E:2.0)[&posterior=1]:4.0,"
            "C:2.0)[&posterior=0.5,rate=2]:0.5);",
            "'height'",
        ),
    ],
)
def test_what_becomes_of_a_summary_trees_annotations(edit, expected, dropped):
    trees = gp.parse_trees(
        "(((A:1,B:1)[&posterior=0.5,height=1,rate=2,length=1]:1,C:2)[&posterior=0.9,height=2,rate=3]"
        ":2,(D:2,E:2)[&posterior=1]:2)[&height=4];"
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert nexus_line(edit(trees)) == expected
    assert [dropped in str(one.message) for one in caught] == ([True] if dropped else [])


def test_a_midpoint_that_is_the_root_already_changes_nothing():
    text = "((A:1.0,B:1.0)[&height=1]:1.0,C:2.0)[&height=2]:0.5;"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert nexus_line(gp.root(gp.parse_trees(text), midpoint=True)) == text


def test_a_rerooted_time_tree_is_not_drawn_as_one():
    tree = gp.parse_trees("((A:1,B:1)[&height=1]:2,(C:2,D:2)[&height=2]:1)[&height=3];")
    assert tree[0].plot().get_xlabel().startswith("Time")
    assert gp.root(tree, outgroup="A")[0].plot().get_xlabel() == ""


def test_the_root_edge():
    tree = gp.parse_trees("((((A:1,B:1):1,C:2):1,D:3):4,F:7):0.5;")
    assert (
        gp.prune(tree, drop="F")[0].lengths[-1] == tree[0].induced(list("ABCD")).lengths[-1] == 4.5
    )
    with pytest.warns(gp.InputWarning, match="edge above the old root"):
        assert np.isnan(gp.root(tree, outgroup="A")[0].lengths[-1])


def test_trees_that_pruning_leaves_too_small_do_not_stop_the_file(cli):
    Path("g.nwk").write_text("(A,X,Y);(A,B,(X,Y));(X,Y);(A,B,(C,(D,X)));")
    outcome = cli("prune", "g.nwk", "--drop", "X,Y")
    assert outcome.out.split() == ["(A,B);", "(A,B,(C,D));"]
    assert "no split: g.nwk, tree 2." in outcome.err
    assert "fewer than two taxa: g.nwk, trees 1, 3." in outcome.err
    refused = cli("prune", "g.nwk", "--drop", "A,X,Y", code=2)
    assert (refused.out, "four are needed" in refused.err) == ("", True)


def test_whatever_else_is_dropped_gets_a_warning(cli):
    Path("t.nwk").write_text("((A,B)Apes[a remark],C,(D,E));" * 2)
    assert "such as '[a remark]'" in cli("root", "t.nwk", "--outgroup", "C").err
    assert "Apes/100" in cli("support", "t.nwk", "t.nwk").out


@pytest.mark.parametrize(
    "file",
    [
        "expected/pythonidae.beast2.mcc.ca.tree",
        "real/revbayes_bears.mcc.tre",
        "expected/toy.beast2.mcc.ca.tree",
        "expected/toy.beastx106.hipstr.mean.tree",
    ],
)
def test_summary_trees_keep_their_ages(find, cli, file):
    before = gp.read_trees(find(file))[0]
    ages = dict(zip(clades(before), before.heights, strict=True))
    outcome = cli("collapse", find(file), "--support", 0.9, "-o", "out.nex", "--json")
    after = gp.read_trees("out.nex")[0]
    assert (
        json.loads(outcome.out)["collapsed"] == (before.annotations["posterior"] <= 0.9).sum() > 0
    )
    assert after.heights == pytest.approx([ages[clade] for clade in clades(after)], abs=1e-9)

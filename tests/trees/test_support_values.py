"""Support as programs write it, on either scale."""

import re
import warnings

import numpy as np
import pytest

import gpuphylo as gp

SPELLINGS = {
    "plain": "{}",
    "quoted": "'{}'",
    "percent sign": "{}%",
    "GTDB": "'{}.0:g__Alpha; s__Beta'",
    "IQ-TREE after a name": "Node7/{}",
    "ASTRAL": "'[q1=0.5;pp1={};EN=9]'",
    "ASTRAL-IV": "'[CULength=0.5;localPP={}]'",
    "BEAST": "[&height=3,posterior={}]",
    "FigTree": '[&label="{}"]',
    "NHX": "[&&NHX:B={}:S=x]",
}


@pytest.mark.parametrize("spelling", SPELLINGS.values(), ids=SPELLINGS)
def test_every_command_reads_the_same_support(spelling):
    def tree(first, second):
        return gp.parse_trees(f"((A,B){spelling.format(first)},C,(D,E){spelling.format(second)});")

    given = tree(30, 95)
    assert gp.distances(given, tree(40, 90), metric="wrf", weights="support") == [[15]]
    with warnings.catch_warnings(action="ignore"):  # some spellings lose a name or an age
        assert gp.diff(gp.collapse(given, support=50), given).only_second == [("C", "D", "E")]
    shown = gp.diff(given, given).to_frame().label_first
    assert [re.search(r"\d\d", label)[0] for label in shown] == ["30", "95"]
    texts = [text.get_text() for text in given[0].plot(min_support=50).texts]
    assert [text[-2:] for text in texts if re.search(r"\d\d", text)] == ["95"]


def test_support_on_two_scales_is_brought_to_one():
    trees = gp.parse_trees("(A,B,((C,D)57,E)100); (A,B,((C,D)0.59,E)1.0);")
    assert gp.distances(trees, metric="wrf", weights="support")[0, 1] == 2
    assert gp.distances(trees[0], trees[1], metric="wrf", weights="support")[0, 0] == 2
    assert gp.stats(trees).columns["mean_support"].tolist() == pytest.approx([78.5, 79.5])
    for cutoff in (0.58, 58):
        collapsed = gp.collapse(trees, support=cutoff).to_newick().split()
        assert collapsed == ["(A,B,(C,D,E)100);", "(A,B,((C,D)0.59,E)1.0);"]
    for bound in (0.79, 79):
        assert gp.stats(trees, min={"mean_support": bound}).kept.tolist() == [False, True]
    assert gp.collapse(trees, support=1).to_newick() == trees.to_newick()


@pytest.mark.parametrize(
    ("others", "is_kept"), [("(A,B,((C,D)0.4,E)1);", True), ("(A,B,((C,D)40,E)1);", False)]
)
def test_a_tree_of_ones_has_the_scale_of_its_file(others, is_kept):
    ones = "(A,B,((C,D)1,E)1);"
    assert (
        gp.collapse(gp.parse_trees(ones + others), support=70)[0].to_newick() == ones
    ) == is_kept
    assert gp.collapse(gp.parse_trees(ones), support=0.7)[0].to_newick() == ones
    with pytest.raises(gp.InputError, match=r"tree 1: .* give the cutoff as 0\.7"):
        gp.collapse(gp.parse_trees(ones), support=70)


@pytest.mark.parametrize("numbers", [(6, 7, 8, 9), (2, 3, 4, 1), (5, 6, 7, 8)])
def test_labels_that_number_the_nodes_are_no_support(numbers):
    text = "(((A,B){},C){},(D,E){}){};".format(*numbers)
    assert np.isnan(gp.stats(gp.parse_trees(text)).columns["mean_support"][0])
    true = gp.parse_trees("(((A,B)97,C)98,(D,E)99)100;")
    assert gp.stats(true, rooted=True).columns["mean_support"][0] == 98


def test_diff_needs_the_chosen_support_in_one_tree_only():
    plain, both = gp.parse_trees("((A,B)55,C,D); ((A,B)80/90,C,D);")
    row = gp.diff(plain, both, support_from=2).to_frame().iloc[0]
    assert (row.label_first, row.label_second) == ("55", "90")
    with pytest.raises(gp.InputError, match="no node has the annotation 'p'"):
        gp.diff(plain, both, support_from="p")


def test_support_that_counts_replicates_needs_a_count_as_its_cutoff():
    trees = gp.parse_trees("((A,B)950,(C,D)500,(E,F)1000);")
    with pytest.raises(gp.InputError, match="count replicates"):
        gp.collapse(trees, support=70)
    assert gp.collapse(trees, support=700)[0].to_newick() == "((A,B)950,C,D,(E,F)1000);"

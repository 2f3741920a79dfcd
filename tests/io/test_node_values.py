"""Scores, tags, attributes and clock rates, as programs write them beside the nodes."""

import numpy as np
import pytest

import gpuphylo as gp
from tests.helpers import DATA


def test_scores_in_brackets_are_kept():
    tree = gp.parse_trees("((A:1,B:1):1[-0.25,0.5],C:1,(D:1,E:1):1[qp-ic:0.9;lq-ic:-1e-3]);")[0]
    assert (tree.labels[2], tree.annotations["lq-ic"][6]) == ("-0.25/0.5", -0.001)


def test_an_empty_item_keeps_its_place_in_a_list():
    tree = gp.parse_trees("(A[&x={1,,2},y={,a},z={3,4,}],B,C);")[0]
    assert np.array_equal(tree.annotations["x"][0], [1, np.nan, 2], equal_nan=True)
    assert tree.annotations["y"][0] == ("", "a")
    assert tree.annotations["z"][0].tolist() == [3, 4]


def test_an_empty_item_is_no_state_in_a_summary():
    lists = ["x={a,,b},y={1,,2}", "x={a,c,b},y={1,,2}", "x={a,,b},y={3,,4}"]
    trees = gp.parse_trees("".join(f"((A[&{one}]:1,B:1):1,C:2);" for one in lists))
    text = gp.consensus(trees, method="hipstr").to_nexus()
    assert 'x2="c",x2.prob=1.0' in text
    assert "y3=" in text
    assert "y2" not in text


def test_two_numbers_after_a_node_are_taken_only_in_biopythons_form():
    with pytest.warns(gp.InputWarning, match="first number was taken for support"):
        tree = gp.parse_trees("(A:1,B:1,(C:1,D:1):0.95:0.12500);")[0]
    assert (tree.labels[4], tree.lengths[4]) == ("0.95", 0.125)
    with pytest.raises(gp.InputError, match=r"second length.*support"):
        gp.parse_trees("(A:1,B:1,(C:1,D:1):0.12:95);")


def test_hyphys_tags_are_no_part_of_a_name_unless_quoted():
    trees = gp.parse_trees("((A{Test},B)N1{Test},C,'D{x}'); ((A,C){Ref},B{Ref},'D{x}');")
    assert trees[0].annotations["tag"].tolist() == ["Test", None, "Test", None, None, None]
    assert trees.to_newick().split() == ["((A,B)N1,C,'D{x}');", "((A,C),B,'D{x}');"]


def test_figtrees_attributes_join_the_tips_own_annotations():
    tree = gp.parse_trees(
        "#NEXUS begin taxa; taxlabels A[&!color=#ff0000] 'B b'[&host=\"bat, old\"] C; end;"
        "begin trees; translate 1 A, 2 'B b', 3 C; tree t = (1[&rate=2],2,3); end;"
    )[0]
    found = {key: values[:2].tolist() for key, values in tree.annotations.items() if key != "rate"}
    assert found == {"!color": ["#ff0000", None], "host": [None, "bat, old"]}
    assert tree.annotations["rate"][0] == 2


def test_mrbayes_clock_rates_give_ages_in_every_use(cli):
    file = DATA / "time_trees/mb_run.t"
    assert [tree.heights[-1] for tree in gp.read_trees(file)] == pytest.approx([10, 10])
    assert "divided by its clock rate" in cli("info", file).err
    with pytest.raises(gp.InputError, match="clock rate '0'"):
        gp.parse_trees("[&R] [&clockrate = 0] (A:1,B:1);")


def test_latin_1_is_a_guess_unless_it_is_only_in_a_comment():
    assert gp.parse_trees("(A,B,C)[Müller];".encode("latin-1")).taxa == ("A", "B", "C")
    with pytest.warns(gp.InputWarning, match="Latin-1 was guessed, which gives 'Müller'"):
        gp.parse_trees("(A,B,Müller);".encode("latin-1"))

import pickle
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.source import TreeSource
from gpuphylo.inputs.stream import VALUES
from tests.helpers import DATA

TEXT = (
    '(((A[&rate=1.5,host="a,b]"]:1,B:[&rate=2e-1]1)90[&hpd={0.5,1.25},set={x,"y z"}]:1[&p=0.9],'
    "C[a "
    "comment]:2[&&NHX:S=human:G=x,y:B=7])[&R]:1,D[&flag]:3,E[&rate=0.1000000000000000055511]:3);"
)


def facts(tree):
    frame = tree.nodes_frame().iloc[:, 5:]
    return [
        (label, row.dropna().to_dict())
        for label, (_, row) in zip(tree.labels, frame.iterrows(), strict=True)
    ]


def test_every_place_and_kind_of_annotation_is_read():
    tree = gp.parse_trees(TEXT)[0]
    assert facts(tree) == [
        ("A", {"rate": 1.5, "host": "a,b]"}),
        ("B", {"rate": 0.2}),
        ("90", {"hpd": (0.5, 1.25), "set": ("x", "y z"), "p": 0.9}),
        ("C", {"S": "human", "G": "x,y", "B": 7}),
        ("", {}),
        ("D", {}),
        ("E", {"rate": 0.1}),
        ("", {}),
    ]
    assert tree.annotations["hpd"].shape == (8, 2)
    assert not tree.annotations["rate"].flags.writeable
    assert not gp.parse_trees("(A[x=1],B[&R],C);")[0].annotations


@pytest.mark.filterwarnings("ignore:Pruning changed")
def test_they_survive_slicing_pickling_support_pruning_and_nexus():
    trees = gp.parse_trees(["(A,B,C,(D,E));", TEXT])
    expected = facts(trees[1])
    assert facts((trees + trees)[1:][2]) == facts(pickle.loads(pickle.dumps(trees[1]))) == expected
    assert facts(gp.parse_trees(trees.to_nexus().replace("90.0", "90"))[1]) == expected
    assert [found for _, found in facts(gp.support(trees[1], trees).tree)] == [
        f for _, f in expected
    ]
    assert facts(gp.prune(trees[1], drop="D")[0])[:4] == expected[:4]


@pytest.mark.parametrize(
    "comment",
    ["[&&NHX:[:S=b]]", "[&&NHX:S=[:b]]", '[&&NHX:S=a,[b,c]:x="]"]', '[&a"b="]', '[&a=[1],b="]"]'],
)
def test_no_comment_can_break_the_nexus_that_is_written(comment):
    trees = gp.parse_trees(f'(A{comment}:1,B:1,\n(C,D)[&s="x"]);')
    again = gp.parse_trees(trees.to_nexus())
    assert again.to_newick() == trees.to_newick()
    assert facts(again[0]) == facts(trees[0])
    assert facts(trees[0])[4] == ("", {"s": "x"})


def test_control_characters_in_an_annotation_become_blanks():
    again = gp.parse_trees(gp.parse_trees('(A:1,B:1,(C,D)[&s="x\0y\x1bz"]);').to_nexus())
    assert facts(again[0])[4] == ("", {"s": "x y z"})


def test_a_stored_pickle_with_annotations_opens():
    trees, summary = pickle.loads((DATA / "stored/annotated.v2.pickle").read_bytes())
    assert facts(trees[0]) == facts(gp.parse_trees(TEXT)[0])
    assert (summary.entropy, summary.annotations["posterior"][-1]) == (pytest.approx(0.636514), 1)


def test_newick_output_says_that_it_drops_them(cli):
    Path("t.nwk").write_text(TEXT)
    for words in (
        ("prune", "--drop", "D"),
        ("root", "--outgroup", "D"),
        ("collapse", "--length", 0),
    ):
        outcome = cli(words[0], "t.nwk", *words[1:])
        assert "[" not in outcome.out
        assert "drops the annotations" in outcome.err
        assert "drops the annotations" not in cli(words[0], "t.nwk", *words[1:], "-o", "t.nex").err
        assert "rate=1.5" in Path("t.nex").read_text()


def test_work_that_does_not_use_them_does_not_read_them():
    forest = TreeSource.of(gp.scan_trees(DATA / "expected/toy.trees"), options=Options()).forest(
        VALUES
    )
    assert set(forest.node_table.columns) == {"length"}


def test_support_from_an_annotation_or_a_part_of_the_label():
    texts = ["((A,B)1/{0}[&p={0}],(C,D)2/{1}[&p={1}],E);".format(*p) for p in ((9, 5), (7, 1))]
    trees = gp.parse_trees(texts)
    for source, expected in ((1, 0), (2, 6), ("2", 6), ("p", 6)):
        options = {"metric": "wrf", "weights": "support", "support_from": source}
        assert gp.distances(trees, **options)[0, 1] == expected
        assert np.ptp(gp.treespace(trees + trees, **options).coordinates) == pytest.approx(
            expected**0.5
        )
    for source, message in (
        (None, "--support-from"),
        (3, "tree 1.*part 3"),
        ("q", "It has 'p'"),
        (0, "from 1"),
    ):
        with pytest.raises(gp.InputError, match=message):
            gp.distances(trees, metric="wrf", weights="support", support_from=source)

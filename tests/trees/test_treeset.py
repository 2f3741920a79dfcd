import io
import pickle

import numpy as np
import pytest

import gpuphylo as gp
from tests.helpers import DATA, THREE, dendropy, sample, unload
from tests.oracles import naive

AWKWARD = (
    "[&W 2][&R](('O''Neil':1,'a b':2)90:0.5,('x;(y)':1e-9,A-1:3):1,é:4);(é,'a "
    "b',A-1,('O''Neil','x;(y)'));"
)


def test_indexing():
    trees = gp.parse_trees(THREE + "(A,B,Z);")
    assert trees[-1].to_newick() == "(A,B,Z);"
    assert trees[-1].taxa == ("A", "B", "Z")
    assert (trees[:3].same_taxa, trees.same_taxa) == (True, False)
    assert trees[::-2].names == trees[[3, 1]].names == ("4", "2")
    assert trees[np.array([True, False, True, False])].to_newick().split() == THREE.split()[::2]
    assert len(trees[2:2]) == len(trees[[]]) == 0
    with pytest.raises(IndexError):
        trees[4]
    with pytest.raises(gp.InputError, match="holds no tree"):
        gp.distances(trees[:0])


def test_joining_matches_names_and_keeps_labels():
    joined = gp.parse_trees("(('A b',C)x,D);") + gp.parse_trees("((A_b:1,B)y,D);")
    assert joined.to_newick() == "(('A b',C)x,D);\n(('A b':1.0,B)y,D);\n"


def test_pickles_of_every_version_open():
    trees = gp.parse_trees(AWKWARD)
    for copy in (
        pickle.loads(pickle.dumps(trees)),
        pickle.loads((DATA / "stored/treeset.v1.pickle").read_bytes()),
        pickle.loads((DATA / "stored/treeset.v2.pickle").read_bytes()),
    ):
        assert copy.to_nexus() == trees.to_nexus()
    assert pickle.loads(pickle.dumps(trees[0])).to_newick() == trees[0].to_newick()


@pytest.mark.parametrize("version", [1, 2])
def test_stored_trees_and_consensus_trees_open(version):
    stored = (DATA / f"stored/tree-and-consensus.v{version}.pickle").read_bytes()
    assert b"gpuphylo.trees.treeset" in stored and b"_unpickle" in stored
    tree, summary = pickle.loads(stored)
    trees = gp.read_trees(DATA / "stored/trees.nwk")
    assert tree.to_newick() == trees[3].to_newick()
    fresh = gp.consensus(trees)
    assert summary.to_newick() == fresh.to_newick()
    if version > 1:  # version 1 stored a consensus as a plain tree
        assert summary.summary == fresh.summary


def test_a_tree_keeps_its_weight_name_and_rooting():
    trees = gp.parse_trees(
        "#NEXUS\nbegin trees; tree heavy = [&R][&W 5] ((A,B),C,D); tree b = [&U] ((A,C),(B,D));"
        "tree c = ((A,C),B,D); end;"
    )
    again = gp.parse_trees(list(trees))
    assert again.to_nexus() == trees.to_nexus()
    assert gp.consensus(again).to_newick() == "(A,B,(C,D)71);"
    theirs = dendropy.Tree.get(data="[&R](A,B,C,D);", schema="newick")
    theirs.label = "theirs"
    mixed = gp.parse_trees(["(A,B,C,D);", trees[0], theirs, gp.parse_trees(trees[0].to_nexus())])
    assert [(tree.name, tree.weight, tree.rooted) for tree in mixed] == [
        ("1", 1, False),
        ("heavy", 5, True),
        ("theirs", 1, True),
        ("heavy", 5, True),
    ]
    assert gp.parse_trees(list(gp.parse_trees(THREE))[1:], burnin=1).names == ("3",)
    with pytest.raises(gp.InputError, match="tree 4"):
        gp.parse_trees([*trees, "(A,(B"])


@pytest.mark.parametrize("name", ["t.nwk", "t.nex", "t.nex.gz"])
def test_written_files_read_back(tmp_path, name):
    trees = gp.parse_trees(AWKWARD)
    trees.write(tmp_path / name)
    assert gp.read_trees(tmp_path / name).to_newick().replace(")90.0", ")90") == trees.to_newick()


@pytest.mark.parametrize("schema", ["newick", "nexus"])
def test_dendropy_reads_awkward_names(schema):
    trees = gp.parse_trees(AWKWARD)
    theirs = dendropy.TreeList.get(
        data=getattr(trees, f"to_{schema}")(), schema=schema, store_tree_weights=True
    )
    assert gp.parse_trees(theirs).to_newick().replace(")90.0", ")90") == trees.to_newick()


def through_dendropy(trees):
    return dendropy.TreeList.get(data=trees.to_newick(), schema="newick")


def through_biopython(trees):
    return pytest.importorskip("Bio.Phylo").parse(io.StringIO(trees.to_newick()), "newick")


def through_biopython_nexus(trees):
    return pytest.importorskip("Bio.Phylo").parse(io.StringIO(trees.to_nexus()), "nexus")


def through_ete(trees):
    return [pytest.importorskip("ete3").Tree(tree.to_newick()) for tree in trees]


def through_skbio(trees):
    return [pytest.importorskip("skbio").TreeNode.read([tree.to_newick()]) for tree in trees]


@pytest.mark.parametrize(
    "through",
    [through_dendropy, through_biopython, through_biopython_nexus, through_ete, through_skbio],
)
def test_other_libraries_read_our_text_and_we_their_trees(through):
    forest, trees = sample(1, 12, 4, polytomy=0.3, lengths=True)
    objects = list(through(trees))
    assert [naive.split_lengths(t) for t in unload(gp.parse_trees(objects))] == [
        naive.split_lengths(t) for t in forest
    ]
    assert len(gp.parse_trees(objects[0])) == 1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["(A,B);", "(A,(B"], "tree 2.*ends before"),
        ([1], "item 1 is int"),
        (io.StringIO(THREE), "use read_trees"),
        ([], "no tree"),
    ],
)
def test_parse_trees_refusals(given, message):
    with pytest.raises(gp.InputError, match=message):
        gp.parse_trees(given)

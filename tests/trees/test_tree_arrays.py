"""Single trees as arrays, and labels for matrices."""

import numpy as np
import pandas
import pytest

import gpuphylo as gp
from tests.helpers import THREE, clock_trees, sample
from tests.oracles import naive


@pytest.mark.parametrize("seed", range(3))
def test_node_arrays_equal_a_walk(seed):
    (root,), (tree,) = sample(seed, 40, 1, polytomy=0.2, unary=0.1, lengths=True)
    nodes = list(naive.walk(root))
    parent = {id(child): node for node in nodes for child in node.children}
    index = {id(node): k for k, node in enumerate(nodes)}

    def depth(node):
        return 0 if node is root else node.length + depth(parent[id(node)])

    deepest = max(depth(node) for node in nodes if not node.children)
    assert tree.parents.tolist() == [index[id(parent[id(n)])] for n in nodes[:-1]] + [-1]
    assert tree.labels.tolist() == [node.name for node in nodes]
    assert tree.lengths[:-1].tolist() == [node.length for node in nodes[:-1]]
    np.testing.assert_allclose(tree.heights, [deepest - depth(node) for node in nodes], atol=1e-12)
    assert tree.nodes_frame()["is_leaf"].tolist() == [not node.children for node in nodes]


def test_the_frame_of_a_small_tree():
    frame = gp.parse_trees("(('a b':1,B:0.5)'it''s':2,C:3)top;")[0].nodes_frame()
    assert frame.to_csv(lineterminator="\n").replace("\n", " ") == (
        "node,parent,label,is_leaf,length,height 0,2,a b,True,1.0,0.0 1,2,B,True,0.5,0.5 "
        "2,4,it's,False,2.0,1.0 3,4,C,True,3.0,0.0 4,-1,top,False,,3.0 "
    )
    for text in ("(A,B,(C,D));", "(A:1,B:1,(C:1,D):1);"):
        assert np.isnan(gp.parse_trees(text)[0].heights).all()


@pytest.mark.parametrize("source", ["made-up", "public"])
def test_heights_equal_dendropy_on_a_time_tree(find, source):
    import dendropy

    if source == "public":
        tree = gp.read_trees(find("real/beast1_pythonidae.trees"))[-1]
    else:
        (tree,) = clock_trees(1, 30, 1)
    theirs = dendropy.Tree.get(data=tree.to_newick(), schema="newick", rooting="force-rooted")
    theirs.calc_node_ages(ultrametricity_precision=1e-6)
    ages = [node.age for node in theirs.postorder_node_iter()]
    np.testing.assert_allclose(tree.heights, ages, atol=1e-6)


def test_nobody_can_corrupt_a_tree_through_its_arrays():
    trees = gp.parse_trees("((A:1,B:2)x:3,C:4);")
    tree = trees[0]
    text = trees.to_newick()
    frame = tree.nodes_frame()
    frame.loc[0, ["parent", "length"]] = 9
    assert (tree.parents[0], tree.lengths[0]) == (2, 1)
    for array in (tree.parents, tree.lengths, tree.labels, tree.heights):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
        array.flags.writeable = True
        array[:] = 0
    assert tree.to_newick() + "\n" == trees.to_newick() == text


def test_ids_are_unique_and_head_a_text_matrix(cli):
    from skbio import DistanceMatrix

    named = gp.parse_trees(THREE)
    for name in ("a.nex", "b.nex"):
        named.write(name)
    for files in (["a.nex"], ["a.nex", "b.nex"], ["a.nex", "a.nex"]):
        trees = gp.read_trees(*files)
        cli("distance", *files, "-o", "rf.tsv")
        assert tuple(pandas.read_table("rf.tsv", index_col=0).columns) == trees.ids
        matrix = gp.distances(trees)
        assert DistanceMatrix(matrix, trees.ids)[trees.ids[1], trees.ids[2]] == 4
        assert pandas.DataFrame(matrix, trees.ids, trees.ids).loc[trees.ids[1], trees.ids[2]] == 4

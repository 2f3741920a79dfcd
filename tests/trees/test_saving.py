"""By default, saving trees loses nothing that their file holds."""

import pickle
import re

import pytest

import gpuphylo as gp
from tests.helpers import THREE

TREES_BLOCK = "begin trees; tree a = (A,B,(C,D)); end;"


WITH_MORE = {
    "alignment.nex": "#NEXUS begin data; dimensions ntax=4 nchar=1; matrix\nA A\nB A\nC T\nD T\n;"
    f"end; {TREES_BLOCK}",
    "later_block.nex": f"#NEXUS {TREES_BLOCK} begin figtree; set scale=2; end;",
    "remark.nex": f"#NEXUS [ID: 12345] {TREES_BLOCK}",
    "likelihood.nex": "#NEXUS begin trees; tree a [&lnP=-5] = (A,B,(C,D)); end;",
    "spare_taxon.nex": f"#NEXUS begin taxa; taxlabels A B C D E; end; {TREES_BLOCK}",
    "names.tre": f"#NEXUS {TREES_BLOCK}",
    "annotated.nwk": "(A[&rate=2],B,(C,D));",
    "commented.nwk": "(A[first],B,(C,D));",
    "marked.nwk": "[&R] (A,B,(C,D));",
    "edges.nwk": "(A:1{0},B:1{1},(C:1{2},D:1{3}):1{4});",
    "titled.nwk": "My best trees\n(A,B,(C,D));",
    "log.trees": "Iteration\tPosterior\tpsi\n0\t-3\t(A,B,(C,D));\n",
}


@pytest.mark.filterwarnings("ignore:.*comments in brackets")
@pytest.mark.parametrize("name", WITH_MORE)
def test_a_file_with_more_than_its_trees_is_not_written_over(name, tmp_path):
    path = tmp_path / name
    path.write_text(WITH_MORE[name])
    trees = gp.read_trees(path)
    with pytest.raises(gp.InputError, match="would lose"):
        trees.write(path)
    assert path.read_text() == WITH_MORE[name]
    trees.write(own := tmp_path / "own.nex")
    for _ in range(2):
        gp.read_trees(own).write(own)
    assert gp.read_trees(own).to_newick() == trees.to_newick()


def test_a_file_that_has_grown_or_was_read_in_part_is_not_written_over(tmp_path):
    path = tmp_path / "t.nwk"
    path.write_text("(A:1,B:1,(C:1,D:1):1);")
    trees = gp.read_trees(path)
    bare = gp.scan_trees(path, topology_only=True).read()
    trees.write(path), trees.write(path)
    with pytest.raises(gp.InputError, match="topology_only"):
        bare.write(path)
    with pytest.raises(gp.InputError, match="also an input"):
        pickle.loads(pickle.dumps(trees)).write(path)
    path.write_text(THREE)
    with pytest.raises(gp.InputError, match="has changed"):
        trees.write(path)


def test_a_tree_sequence_is_not_written_over(tmp_path):
    msprime = pytest.importorskip("msprime")
    msprime.sim_ancestry(3, random_seed=1).dump(path := tmp_path / "s.trees")
    with pytest.raises(gp.InputError, match="lose a tree sequence"):
        gp.read_trees(path).write(path)


def test_newick_keeps_support_and_tre_files_keep_annotations(tmp_path):
    trees = gp.parse_trees("[&R] (A[&rate=2],B,((C,D)Apes[&prob=0.6],E)[&prob=1]);")
    assert trees.to_newick() == "(A,B,((C,D)Apes/0.6,E)1);\n"
    trees.write(path := tmp_path / "t.tre")
    (again,) = gp.read_trees(path)
    assert again.rooted and again.annotations["rate"][0] == 2
    trees.write(path := tmp_path / "t.nwk", strip="labels")
    assert path.read_text() == "(A,B,((C,D),E));\n"


def test_names_stay_on_one_line():
    trees = gp.from_parents([3, 3, 3, -1], taxa=["x\n", "y\r\n", "z"])
    assert gp.parse_trees(trees.to_newick()).taxa == ("x", "y", "z")
    with pytest.raises(gp.InputError, match="line break"):
        gp.parse_trees(THREE, rename={"A": "two\nlines"})


def test_nexus_has_no_label_that_beast_takes_for_a_node_number():
    text = gp.parse_trees("((A,B)75,(C,D)7/5,(E,F)0.5,(G,H)N1)100;").to_nexus()
    assert re.findall(r"\)([^,;()]+)", text) == ["75.0", "7/5", "0.5", "N1", "100.0"]

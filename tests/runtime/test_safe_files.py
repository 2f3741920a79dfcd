"""By default, nothing that a file holds is lost, and nothing private gets out."""

import copy
import os
import pickle
import re
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from tests.helpers import DATA, THREE

TREES_BLOCK = "begin trees; tree a = (A,B,(C,D)); end;"
WITH_MORE = {
    "alignment.nex": "#NEXUS begin data; dimensions ntax=4 nchar=1; matrix\nA A\nB A\nC T\nD T\n;"
    f"end; {TREES_BLOCK}",
    "later_block.nex": f"#NEXUS {TREES_BLOCK} begin figtree; set scale=2; end;",
    "remark.nex": f"#NEXUS [ID: 12345] {TREES_BLOCK}",
    "likelihood.nex": "#NEXUS begin trees; tree a [&lnP=-5] = (A,B,(C,D)); end;",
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


@pytest.mark.parametrize("options", [{}, {"labels": "count"}, {"method": "fbp,ic"}])
def test_new_support_leaves_the_names_of_clades(options):
    tree = gp.parse_trees("((A,B)Apes,C,(D,E)'50:g__Bats');")
    trees = gp.parse_trees("((A,B),C,(D,E));" * 150 + "((A,C),B,(D,E));" * 200)
    labelled = gp.support(tree, trees, **options).tree
    again = gp.support(labelled, trees).to_newick()
    assert again == "((A,B)Apes/43,C,(D,E)g__Bats/100);"
    assert "Apes/" in gp.concordance(tree, trees).to_newick()
    assert "Apes/43" in gp.consensus(trees, tree=tree).to_newick()


def test_states_follow_their_branches():
    text = "((A:{x,1:y,2},B:{y,3}):{y,1:z,1},(C:{z,1},E:{z,1}):{z,4},D:{z,5});"
    tree = gp.prune(gp.parse_trees(text), drop="B")[0]
    assert tree.annotations["simmap"][0] == ("x", 1, "y", 2, "y", 1, "z", 1)
    with pytest.warns(gp.InputWarning, match="simmap"):
        tree = gp.root(gp.parse_trees(text), outgroup="A")[0]
    assert ("z", 1, "y", 1) in tree.annotations["simmap"].tolist()


@pytest.mark.parametrize(
    ("written", "turned"),
    [
        ('"G5C,S:D614G"', '"S:G614D,C5G"'),
        ("{A1T:0.9,C2-:1.0}", "{-2C:1.0,T1A:0.9}"),
        ('"ins22"', ""),
    ],
)
def test_mutations_on_a_turned_branch_are_reversed_or_refused(written, turned):
    trees = gp.parse_trees(f"(A,B,(C,(D,X))[&mutations={written}]);")
    if turned:
        assert f"(A,B)[&mutations={turned}]".replace("A,B", "1,2") in (
            gp.root(trees, outgroup="X").to_nexus()
        )
    else:
        with pytest.raises(gp.InputError, match=r"tree 1: .*'ins22'"):
            gp.root(trees, outgroup="X")


@pytest.mark.filterwarnings("ignore:.*has no length")
@pytest.mark.parametrize("missing", [None, "pairwise"])
@pytest.mark.parametrize("options", [{"metric": "kf"}, {"metric": "path", "lambda_": 1}])
def test_an_unknown_length_is_not_0(options, missing, device):
    whole = "((A:1,B:1):1,(C:1,D:1):2,E:1);"
    trees = gp.parse_trees(
        whole * 2 + "((A,B):1,(C,D):2,E); ((A,B):2,(C,D):2,E);" + whole.replace("):2", ")")
    )
    options = options | {"missing": missing, "device": "cpu" if missing else device}
    groups = np.array([0, 0, 1, 1, 2])
    matrix = gp.distances(trees, **options)
    assert np.array_equal(np.isnan(matrix), groups[:, None] != groups) and matrix[2, 3] > 0
    summary = gp.distance_summary(trees, **options)
    assert (summary.pairs, summary.undefined) == (2, 8)
    np.testing.assert_allclose(gp.paired(trees, lag=1, **options).distances, np.diag(matrix, 1))
    paths = gp.patristic(trees[4])[0]
    assert (paths[2, 3], paths[0, 4], np.isnan(paths[2, 4])) == (2, 3, True)


@pytest.mark.parametrize("route", ["terms", "vectors"])
def test_one_outlying_tree_changes_no_other_pair(route, force, device):
    lines = gp.simulate(taxa=60, trees=40, lengths=True, nni=1).to_newick().split()
    lines[0] = re.sub(r":([\d.e-]+)", lambda length: f":{float(length[1]) * 1e7!r}", lines[0])
    lines[2] = re.sub(r":([\d.e-]+)", lambda length: f":{float(length[1]) + 1e-8!r}", lines[1])
    trees = gp.parse_trees(lines)
    options = {"metric": "path", "lambda_": 1}
    alone = gp.paired(trees, lag=1, **options).distances
    force(route)
    found = gp.distances(trees, device=device, **options)
    np.testing.assert_allclose(np.diag(found, 1), alone, rtol=1e-9)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
@pytest.mark.parametrize("name", ["t.nwk", "m.npy", "m.zarr"])
def test_a_private_output_is_private_while_it_is_replaced(name, tmp_path, monkeypatch):
    if name.endswith("zarr"):
        pytest.importorskip("zarr")
    trees = gp.parse_trees(THREE)
    target = tmp_path / name
    modes = set()

    def write():
        trees.write(target) if name == "t.nwk" else gp.distances(trees, out=target)

    def watched(source, destination, replace=os.replace):
        if Path(destination) == target:
            modes.add(stat.S_IMODE(os.stat(source).st_mode) & 0o77)
        replace(source, destination)

    write()
    target.chmod(0o700)
    monkeypatch.setattr("shutil.copymode", lambda *_: None)
    monkeypatch.setattr(os, "replace", watched)
    write()
    assert modes == {0}


def test_pickles_and_reports_name_no_folder(cli, tmp_path):
    (home := tmp_path / "jdoe_unpublished").mkdir()
    for name in ("boot.nwk", "best.nwk"):
        (home / name).write_text(THREE if name == "boot.nwk" else THREE.split()[0])
    trees = gp.read_trees(home / "boot.nwk")
    results = (gp.consensus, gp.bipartitions, gp.distance_summary, gp.treespace, gp.find_rogues)
    for stored in (trees, gp.parse_trees(list(trees)), *(make(trees) for make in results)):
        assert b"jdoe" not in pickle.dumps(stored)
    assert "jdoe" not in cli("report", home / "boot.nwk", "--tree", home / "best.nwk").out
    assert "jdoe" not in gp.report(trees, home / "page.html", tree=trees[0]).html


def test_trees_of_pickle_version_3_open():
    trees = pickle.loads((DATA / "stored/chain.v3.pickle").read_bytes())
    assert trees.to_nexus() == gp.read_trees(DATA / "chains/mb.run1.t").to_nexus()
    with pytest.raises(gp.InputError, match="--burnin 8"):
        gp.consensus(trees)


@pytest.mark.parametrize("rename", [{"A": "x"}, re.compile("(.)"), lambda name: name.lower()])
def test_results_of_a_renamed_scan_pickle(rename, tmp_path):
    (tmp_path / "t.nwk").write_text(THREE)
    result = gp.stats(gp.scan_trees(tmp_path / "t.nwk", rename=rename))
    for again in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert again.kept_trees.read().taxa == result.kept_trees.read().taxa


def test_a_second_pass_refuses_a_file_that_has_changed(tmp_path):
    path = tmp_path / "t.nwk"
    text = "((A:1,B:1)90:1,C:1,(D:1,E:1)80:1);\n"
    path.write_text(text)
    scans = gp.stats(gp.scan_trees(path)).kept_trees, gp.long_branches(gp.scan_trees(path)).pruned
    path.write_text(text * 2)
    assert [len(scan.read()) for scan in scans] == [1, 1]
    path.write_text(text.replace("90", "10"))
    for scan in scans:
        with pytest.raises(gp.InputError, match=r"t\.nwk has changed"):
            scan.read()


def test_names_stay_on_one_line():
    trees = gp.from_parents([3, 3, 3, -1], taxa=["x\n", "y\r\n", "z"])
    assert gp.parse_trees(trees.to_newick()).taxa == ("x", "y", "z")
    with pytest.raises(gp.InputError, match="line break"):
        gp.parse_trees(THREE, rename={"A": "two\nlines"})


def test_pictures_from_threads_are_alike_and_change_no_setting():
    import matplotlib

    result = gp.consensus(gp.parse_trees(THREE))
    before = matplotlib.rcParams["svg.fonttype"]
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: result.to_image("svg"), range(12)))) == 1
    assert matplotlib.rcParams["svg.fonttype"] == before


def test_sentences_count_as_their_interface_does(cli):
    Path("t.nwk").write_text(THREE)
    assert "the tree at index 0," in gp.distance_summary(gp.read_trees("t.nwk")).summary
    assert "medoid is tree 1," in cli("distance", "t.nwk", "--summary").err


@pytest.mark.parametrize(
    ("title", "options", "best"),
    [
        ("lnL", {}, 2),
        ("log-likelihood", {"tolerance": 0}, 1),
        ("score", {"higher_is_better": True}, 2),
        ("lnL", {"lower_is_better": True}, 1),
    ],
)
def test_the_best_score_goes_by_the_header_or_an_option(tmp_path, title, options, best):
    (path := tmp_path / "s.txt").write_text(f"{title}\n-10.0001\n-10.0005\n-11.5\n")
    trees = gp.parse_trees(THREE)
    assert gp.diversity(trees, scores=path, **options).groups[0].trees == best
    with pytest.raises(gp.InputError, match="--higher-is-better"):
        gp.diversity(trees, scores=[-1, -2, -3])

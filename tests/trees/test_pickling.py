"""Pickles open again, and let nothing private out."""

import copy
import pickle
import re

import pytest

import gpuphylo as gp
from tests.helpers import DATA, THREE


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

"""A length that is unknown or huge affects only the pairs that have it."""

import re

import numpy as np
import pytest

import gpuphylo as gp


@pytest.mark.filterwarnings("ignore:.*has no length")
@pytest.mark.parametrize("missing", [None, "pairwise"])
@pytest.mark.parametrize("options", [{"metric": "kf"}, {"metric": "path", "lambda_": 1}])
@pytest.mark.filterwarnings("ignore:these pairs are compared on the CPU")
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

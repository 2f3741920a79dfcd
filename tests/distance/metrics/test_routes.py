"""Each route to the CID, quartet, triplet, path and KC distances gives the defined value."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import gpuphylo as gp
from cpu_fallback import assignment
from cpu_fallback.vectors import LARGEST_ENTRY
from gpuphylo.distance.metrics import term_job
from tests.helpers import THREE, engine_for, load, plan_of, sample
from tests.metric_cases import (
    METRICS,
    assert_equal,
    by_definition,
    mixed_trees,
    named,
    routes_of,
    variants_on_each_route,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*looks unrooted")


@variants_on_each_route
@pytest.mark.parametrize("taxa", [3, 4, 17])
def test_distances_equal_their_definitions(device, force, options, route, taxa):
    force(route)
    forest = mixed_trees(taxa, taxa, 6)
    trees = load(forest)
    expected = by_definition(forest, forest, options)
    found = gp.distances(trees, device=device, **options)
    is_count = options["metric"] in ("quartet", "triplet") and "scale" not in options
    assert found.dtype == (np.int64 if is_count else np.float64)
    assert_equal(found, expected)
    assert found[0, -1] == 0 and not found.diagonal().any()
    assert_equal(gp.distances(trees[:3], trees[2:], device=device, **options), expected[:3, 2:])


@pytest.mark.parametrize("taxa", [63, 64, 65, 1100])
@pytest.mark.parametrize("route", routes_of("cid"))
def test_cid_on_many_taxa_and_in_both_integer_widths(device, force, route, taxa):
    force(route)
    forest, trees = sample(
        taxa, taxa, 3, moves=30 if taxa < 99 else 2, polytomy=0.1 if taxa < 99 else 0.97
    )
    expected = by_definition(forest, forest[:1], {"metric": "cid"})
    assert_equal(gp.distances(trees, trees[0], metric="cid", device=device), expected)
    assert_equal(gp.distances(trees, trees[0], metric="cid", missing="pairwise"), expected)


@pytest.mark.parametrize("metric", METRICS[1:])
@pytest.mark.parametrize("taxa", [15, 16, 33, 63, 64, 65, 600])
def test_all_routes_agree_around_the_ends_of_words_and_blocks(device, force, metric, taxa):
    if taxa < 600:
        trees = sample(taxa, taxa, 5, polytomy=0.15)[1]
    else:
        trees = gp.simulate(taxa=taxa, trees=3, islands=3, tbr=40 if device == "cpu" else 2, nni=5)
    expected = gp.distances(trees, **named(metric), missing="pairwise")
    for route in routes_of(metric) if device == "cpu" or taxa < 600 else routes_of(metric)[:2]:
        force(route)
        assert np.array_equal(gp.distances(trees, **named(metric), device=device), expected)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seed", range(4))
def test_trees_that_share_some_clades_equal_their_definitions(force, metric, seed):
    """Each polytomy of their strict consensus is then a problem of its own."""
    forest, trees = sample(seed, 18, 4, moves=1 + seed, polytomy=0.1 * seed)
    force("pairs")
    expected = by_definition(forest[:1], forest, {"metric": metric})
    assert_equal(gp.distances(trees[:1], trees, **named(metric), device="cpu"), expected)


def ladder(names):
    return "(" * (len(names) - 1) + names[0] + "".join(f",{name})" for name in names[1:]) + ";"


def test_vectors_hold_the_longest_paths_that_they_take(force):
    names = [f"t{k}" for k in range(LARGEST_ENTRY)]
    trees = gp.parse_trees([f"({','.join(names)});", ladder(names), ladder(names[::-1])])
    for metric in ("path", "kc"):
        found = []
        for route in ("pairs", "vectors"):
            force(route)
            found.append(gp.distances(trees, **named(metric), device="cpu"))
        assert np.array_equal(*found)


def test_nearly_equal_lengths_keep_their_digits_among_vectors(device, force):
    force("vectors")
    far = "((A:900,C:1):700,B:1,D:1);"
    near = "((A:1,B:1):1,C:1,D:{});"
    trees = gp.parse_trees([far, near.format(1), near.format(1 + 2**-20)])
    found = gp.distances(trees, metric="path", lambda_=1, device=device)
    assert found[1, 2] == pytest.approx(math.sqrt(3) * 2**-20, 1e-6)


@pytest.mark.parametrize(
    ("metric", "nni", "count", "route"),
    [
        ("quartet", 3, 500, "terms"),
        ("quartet", 3000, 50, "pairs"),
        ("path", 3, 2000, "terms"),
        ("path", 3000, 300, "vectors"),
        ("path", 3000, 2, "pairs"),
        ("cid", 10, 500, "table"),
    ],
)
def test_the_route_follows_the_diversity_and_the_number_of_trees(metric, nni, count, route):
    trees = gp.simulate(taxa=300, trees=count, nni=nni)
    job = plan_of(engine_for("cpu"), trees, **named(metric)).job
    assert type(job).__name__ == f"{route.rstrip('s').title()}Job"


@pytest.mark.parametrize("metric", METRICS[1:])
def test_one_pair_of_20_000_taxa(metric):
    """A ladder against a star, and against itself with its first and third taxa swapped."""
    n = 20_000
    names = [f"t{k}" for k in range(20_000)]
    others = gp.parse_trees([f"({','.join(names)});", ladder(["t2", "t1", "t0", *names[3:]])])
    found = gp.distances(gp.parse_trees(ladder(names)), others, **named(metric), device="cpu")[0]
    # Unrooted, the taxa hang from a chain of nodes: two from each end, and one from each other.
    places = np.clip(np.arange(n), 1, n - 2)
    path = sum(int(np.square(places - place).sum()) for place in places) // 2
    kc = sum(k * (n - 1 - k) ** 2 for k in range(n))
    expected = {
        "quartet": [math.comb(n, 4), n - 3],
        "triplet": [math.comb(n, 3), 1],
        "path": np.sqrt([path, 2 * (n - 2)]),
        "kc": np.sqrt([kc, 2]),
    }
    assert found.tolist() == list(expected[metric])


def test_a_long_job_says_so_first(cli, monkeypatch):
    monkeypatch.setattr("gpuphylo.runtime.progress._SECONDS_WORTH_A_NOTE", 0)
    Path("t.nwk").write_text(THREE)
    for more in ([], ["--missing", "pairwise"]):
        assert "6 pairs of trees will be" in cli("distance", "t.nwk", "--metric", "cid", *more).err


@pytest.mark.parametrize("metric", ["path", "kc", "quartet", "triplet"])
@pytest.mark.parametrize("few_terms", [-1, 10**9])
@pytest.mark.parametrize("islands", [1, 2])
def test_both_ways_to_a_trees_norm_agree(monkeypatch, force, metric, few_terms, islands):
    force("terms")
    for limit in ("_FEW_TERMS", "_FEW_TYPICAL_TERMS"):
        monkeypatch.setattr(term_job, limit, few_terms)
    trees = gp.simulate(taxa=130, trees=9, islands=islands, nni=20)
    expected = gp.distances(trees, **named(metric), missing="pairwise")
    assert np.array_equal(gp.distances(trees, **named(metric), device="cpu"), expected)


@pytest.mark.parametrize("metric", ["quartet", "triplet"])
@pytest.mark.parametrize(("trees", "nni"), [(2, 200), (14, 12)])
def test_terms_in_distant_parts_of_large_trees(force, metric, trees, nni):
    """The kernel scores these by their sizes alone, wherever the first taxon is."""
    force("terms")
    similar = gp.simulate(taxa=400, trees=trees, nni=nni, rogues=1)
    moved = [gp.root(tree, outgroup=similar.taxa[29 * k])[0] for k, tree in enumerate(similar)]
    for forest in (similar, gp.parse_trees(moved[::-1])):
        expected = gp.distances(forest, **named(metric), missing="pairwise")
        assert np.array_equal(gp.distances(forest, **named(metric), device="cpu"), expected)


@pytest.mark.parametrize("route", routes_of("quartet"))
def test_counts_beyond_32_bits_are_exact(force, route):
    force(route)
    names = [f"t{k}" for k in range(3000)]
    trees = gp.parse_trees(ladder(names) + f"({','.join(names)});")
    assert gp.distances(trees, metric="quartet")[0, 1] == math.comb(3000, 4)
    assert gp.distances(trees, **named("triplet"))[0, 1] == math.comb(3000, 3)
    assert gp.nearest(trees, metric="quartet").distances.tolist() == [[math.comb(3000, 4)]] * 2
    with pytest.raises(gp.InputError, match="too narrow"):
        gp.distances(trees, metric="quartet", dtype="int32")


@pytest.mark.parametrize(("dtype", "most"), [("i4", 3), ("i4", 2**28), ("i8", 2**52)])
def test_the_assignment_equals_scipy(dtype, most):
    rng = np.random.default_rng(most)
    for size in [*range(1, 20), *rng.integers(20, 150, 25), 299, 300, 301, 402]:
        costs = rng.integers(most + 1, size=(size, size)).astype(dtype)
        if size % 3 == 0:  # the extremes, which strain the prices most
            costs = np.where(costs > 0.1 * most, most, 0).astype(dtype)
        scratch = assignment.scratch_for(np.zeros((416, 416), dtype))
        width = -(-size // assignment.LANES) * assignment.LANES
        scratch.costs[: size * width].reshape(size, width)[:, :size] = costs
        least = costs[linear_sum_assignment(costs)].sum(dtype="i8")
        assert assignment.least_total(scratch, int(size)) == least

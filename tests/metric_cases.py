"""The options, trees and expected values that the tests of the metrics share."""

import random

import numpy as np
import pytest

from tests.oracles import naive, naive_metrics


def named(metric):
    """Its options. For the metrics that need roots, the top nodes of random trees stand in."""
    return {"metric": metric} | ({"rooted": True} if metric in ("triplet", "kc") else {})


METRICS = ["cid", "quartet", "triplet", "path", "kc"]
VARIANTS = [
    *map(named, METRICS),
    *(named(metric) | {"scale": "rate"} for metric in METRICS[:3]),
    {"metric": "cid", "rooted": True},
    {"metric": "cid", "rooted": True, "scale": "rate"},
    {"metric": "path", "rooted": True},
    {"metric": "path", "lambda_": 0.3},
    {"metric": "path", "lambda_": 1, "rooted": True},
    named("kc") | {"lambda_": 0.6},
]
variants = pytest.mark.parametrize(
    "options", VARIANTS, ids=lambda o: "-".join(map(str, o.values()))
)


def routes_of(metric):
    other = {"cid": ["table"], "path": ["terms", "vectors"], "kc": ["terms", "vectors"]}
    return ["pairs", *other.get(metric, ["terms"])]


variants_on_each_route = pytest.mark.parametrize(
    ("options", "route"),
    [(options, route) for options in VARIANTS for route in routes_of(options["metric"])],
    ids=lambda o: o if isinstance(o, str) else "-".join(map(str, o.values())),
)


def by_definition(rows, columns, options):
    return np.array([[naive_metrics.distance(a, b, **options) for b in columns] for a in rows])


def assert_equal(found, expected):
    if found.dtype.kind == "i":
        assert np.array_equal(found, expected)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


def mixed_trees(seed, taxa, count):
    """With polytomies, unary nodes and a star. The last tree is the first, written another way."""
    forest = naive.forest(random.Random(seed), taxa, count, polytomy=0.3, unary=0.1, lengths=True)
    forest[1] = naive.Node("", [naive.Node(name, [], 0.5) for name in naive.taxon_names(taxa)])
    forest[-1] = naive.parse(naive.newick(forest[0]))
    for node in naive.walk(forest[-1]):
        node.children.reverse()
    return forest

"""Every route of `gpuphylo/distance/metrics/routes.py`, forced in turn, beside its estimate.

Usage: python -m bench.tuning.routes [METRIC...]
The route that is chosen should be nearly as quick as the best one.
"""

import math
import sys
import warnings
from typing import Any
from unittest import mock

import numpy as np

import gpuphylo as gp
from bench.common import REAL, input_file, require, timed
from bench.published.metrics import condensed
from bench.results import Results, Table, Target, report
from gpuphylo.distance.metrics import routes

MOST_SECONDS = 4
"""A route is left out if its estimate is above this."""
SLACK = 1.5
METRICS: dict[str, dict[str, Any]] = {
    **{name: {"metric": name} for name in ("cid", "quartet", "path", "triplet", "kc")},
    "lengths": {"metric": "path", "lambda_": 0.5},
}


class _NotToRun(Exception):
    pass


def estimates(trees: gp.TreeSet, options: dict[str, Any]) -> dict[str, float]:
    """Microseconds a pair."""
    with mock.patch.object(routes, "cheapest", side_effect=_NotToRun) as choice:
        try:
            condensed(trees, **options)
        except _NotToRun:
            return {route: cost / 1000 for route, cost in choice.call_args.args[0].items()}
    raise SystemExit("No route was chosen.")


def row_for(trees: gp.TreeSet, options: dict[str, Any], name: str) -> tuple[list[str], Target]:
    pairs = math.comb(len(trees), 2)
    expected = estimates(trees, options)
    chosen = routes.cheapest(expected)
    measured = {}
    answers = []
    for route, estimate in expected.items():
        if route == chosen or 1e-6 * estimate * pairs < MOST_SECONDS:
            with mock.patch.object(routes, "cheapest", return_value=route):
                runs = [timed(lambda: condensed(trees, **options)) for _ in range(2)]
            measured[route] = 1e6 * min(seconds for seconds, _ in runs) / pairs
            answers.append(runs[0][1])
    require(all(np.allclose(answer, answers[0], 1e-9) for answer in answers), name)
    times = [f"{r} {measured.get(r, math.nan):.3g} ({expected[r]:.3g})" for r in expected]
    is_met = measured[chosen] <= SLACK * min(measured.values())
    return [name, ", ".join(times), chosen], Target(f"{name}: within {SLACK}x of the best", is_met)


def results(metrics: list[str]) -> Results:
    warnings.simplefilter("ignore")
    sets = {
        "raxml_150.bs": (gp.read_trees(REAL / "raxml_150.bs"), (30, 300, 1000)),
        "post300": (gp.read_trees(input_file("post300", 2000)), (30, 300, 2000)),
        "boot500": (gp.read_trees(input_file("boot500", 1000)), (30, 200, 1000)),
        "boot2500": (gp.read_trees(input_file("boot2500", 200)), (8, 60, 200)),
        "random500": (gp.read_trees(input_file("random500", 400)), (8, 60, 400)),
        "random30": (gp.simulate(taxa=30, trees=1000, nni=100, lengths=True), (100, 1000)),
    }
    rows = []
    for metric in metrics or METRICS:
        for name, (trees, counts) in sets.items():
            if metric == "lengths" and name not in ("post300", "random30"):
                continue
            for count in counts:
                cheapest = min(estimates(trees[:count], METRICS[metric]).values())
                if 1e-6 * cheapest * math.comb(count, 2) < MOST_SECONDS:
                    title = f"{metric}, {count} of {name}"
                    row, target = row_for(trees[:count], METRICS[metric], title)
                    rows.append(row)
                    yield target
    yield Table(["Job", "µs a pair (estimate)", "Chosen"], rows)


if __name__ == "__main__":
    report(results(sys.argv[1:]))

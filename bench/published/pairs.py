"""Chosen pairs beside tskit and DendroPy, path lengths, and a radius graph. All on one thread."""

import random
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dendropy
import msprime
import numpy as np
from dendropy.calculate import treecompare

import gpuphylo as gp
from bench.common import input_file, race, require, timed
from bench.make_trees import Tree
from bench.results import Results, Table, Target, report

PACKAGES = ("tskit", "dendropy")
ONE: dict[str, Any] = {"threads": 1, "device": "cpu"}


class Race(NamedTuple):
    job: str
    seconds: list[float]
    """Ours, and then the other's."""
    beside: str
    least_ratio: float


def beside_tskit() -> Iterator[Race]:
    settings = {"sequence_length": 1e6, "recombination_rate": 1e-8, "population_size": 1e4}
    sequence = msprime.sim_ancestry(100, random_seed=1, **settings)

    def by_tskit(method: str) -> list[float]:
        found = []
        before = None
        for tree in sequence.trees(sample_lists=method == "kc_distance"):
            if before is not None:
                found.append(getattr(before, method)(tree))
            before = tree.copy()
        return found

    def ours(metric: str) -> Any:
        return gp.paired(
            gp.parse_trees(sequence), lag=1, metric=metric, rooted=True, **ONE
        ).distances

    for metric, least in (("rf", 20), ("kc", 1)):
        works = partial(ours, metric), partial(by_tskit, f"{metric}_distance")
        require(np.allclose(*(work() for work in works)), metric)
        job = f"{metric} of {sequence.num_trees - 1:,} adjacent pairs, 100 diploids"
        yield Race(job, race(3, *works), "tskit", least)


def beside_dendropy(folder: Path) -> Race:
    rng = random.Random(1)
    paths = [folder / "estimated.nwk", folder / "true.nwk"]
    for path in paths:
        names = ([f"g{k}_t{t}" for t in range(50)] for k in range(1000))
        path.write_text("".join(Tree.joined(50, rng).newick(own) for own in names))

    def by_dendropy() -> list[int]:
        found = []
        for lines in zip(*(path.read_text().splitlines() for path in paths), strict=True):
            options = {"schema": "newick", "taxon_namespace": dendropy.TaxonNamespace()}
            trees = [dendropy.Tree.get(data=line, **options) for line in lines]
            found.append(treecompare.symmetric_difference(*trees))
        return found

    def ours() -> Any:
        return gp.paired(*map(gp.scan_trees, paths), **ONE).distances

    require(ours().tolist() == by_dendropy(), "pairs with their own taxa")
    return Race(
        "RF of 1,000 pairs with their own 50 taxa, warm", race(3, ours, by_dendropy), "DendroPy", 50
    )


def path_lengths() -> Race:
    ours = partial(gp.patristic, gp.read_trees(input_file("post200", 1000)), threads=1)
    times = race(5, ours, partial(np.full, ours().shape, 1.0))
    return Race("`patristic` of 1,000 trees of 200 taxa", times, "Filling the output", 1 / 3)


def radius_graph() -> Race:
    scan = gp.scan_trees(input_file("boot100k"))
    few = gp.read_trees(input_file("boot100k", 3000))
    radius = np.quantile(gp.distances(few, condensed=True), 2e-4)
    gp.neighbour_graph(few, radius=radius), gp.distance_summary(few)
    summary_seconds, summary = timed(partial(gp.distance_summary, scan, **ONE))
    seconds, graph = timed(
        partial(gp.neighbour_graph, scan, radius=radius, include_self=False, **ONE)
    )
    within = sum(count for distance, count in summary.histogram.items() if distance <= radius)
    require(graph.nnz == 2 * within, "the radius graph")
    job = f"Radius graph of boot100k, {graph.nnz:,} edges"
    return Race(job, [seconds, summary_seconds], "`--summary`", 1 / 1.3)


def results() -> Results:
    warnings.simplefilter("ignore")
    races = list(beside_tskit())
    with tempfile.TemporaryDirectory() as folder:
        races.append(beside_dendropy(Path(folder)))
    races.append(path_lengths())
    races.append(radius_graph())
    rows = []
    for job, (mine, other), beside, least in races:
        ratio = other / mine
        rows.append([job, mine, beside, other, f"{ratio:.2f}x"])
        yield Target(f"{job}: a ratio of at least {least:.2g}", ratio >= least)
    yield Table(["Job", "gpuphylo (s)", "Beside", "Seconds", "Ratio"], rows)


if __name__ == "__main__":
    report(results(), PACKAGES)

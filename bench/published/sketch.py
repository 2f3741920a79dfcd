"""The dissertation's experiments 2.4.1 and 2.4.2, and where the sketch overtakes exact RF.

Plots go to bench/out.
"""

import itertools
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn.metrics import rand_score

import gpuphylo as gp
from bench.common import OUT, race
from bench.results import Results, Table, report


def bounds() -> Table:
    trees = gp.simulate(taxa=100, trees=1000, islands=10, tbr=10, nni=5)
    exact = gp.distances(trees, condensed=True)
    rows = []
    figure = Figure((9, 4.2), layout="constrained")
    for epsilon, axes in zip((0.1, 0.5), figure.subplots(1, 2), strict=True):
        estimates = gp.distances(trees, approx=epsilon, condensed=True)
        ratios = estimates[exact > 0] / exact[exact > 0]
        inside = ((1 - epsilon) ** 2 <= ratios) & (ratios <= (1 + epsilon) ** 2)
        rows.append(
            [epsilon, float(ratios.min()), float(ratios.max()), f"{100 * inside.mean():.3f} %"]
        )
        axes.plot(exact, estimates, ",", color="#0072B2")
        for sign in (-1, 1):
            axes.axline((0, 0), slope=(1 + sign * epsilon) ** 2, color="#D55E00", linewidth=1)
        axes.set(
            xlabel="Exact RF",
            ylabel="Sketched RF",
            title=f"ε = {epsilon}, with the bounds (1 ± ε)²",
        )
    figure.savefig(OUT / "sketch_bounds.png", dpi=130)
    return Table(["ε", "Lowest ratio", "Highest ratio", "Within (1 ± ε)²"], rows)


def clustering() -> Table:
    """A regular sample of the dissertation's grid of forests (table 2.2)."""
    epsilons = np.arange(11) / 10
    scores = []
    grid = itertools.product((5, 8, 11, 14), (10, 40, 70, 100), (2, 6, 10), (50, 100))
    for seed, (tbr, nni, islands, size) in enumerate(grid):
        trees = gp.simulate(
            taxa=100, trees=islands * size, islands=islands, tbr=tbr, nni=nni, seed=seed
        )
        matrices = (
            gp.distances(trees, approx=e or None, condensed=True, dtype="f8") for e in epsilons
        )
        clusters = (
            fcluster(linkage(matrix, "complete"), islands, "maxclust") for matrix in matrices
        )
        scores.append([rand_score(np.arange(len(trees)) // size, found) for found in clusters])
    figure = Figure((5.5, 4), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(
        epsilons,
        *np.percentile(scores, (10, 90), axis=0),
        alpha=0.2,
        label="10th to 90th percentile",
    )
    axes.plot(epsilons, np.mean(scores, axis=0), "o-", label=f"Mean of {len(scores)} forests")
    axes.set(xlabel="ε (0 is exact RF)", ylabel="Rand index of complete-linkage clusters")
    axes.legend()
    figure.savefig(OUT / "sketch_clustering.png", dpi=130)
    return Table(
        ["ε", *map(float, epsilons)], [["Mean Rand index", *map(float, np.mean(scores, axis=0))]]
    )


def crossover(count: int = 3000) -> Table:
    """Trees as far apart as bootstrap replicates: about 0.4 of their splits differ."""
    rows = []
    for taxa in (500, 2000, 8000, 32000):
        trees = gp.simulate(taxa=taxa, trees=count, nni=taxa // 4)
        works = [
            partial(gp.distances, trees, approx=e, device="cpu") for e in (None, 0.1, 0.2, 0.5)
        ]
        works += [gp.sketch(trees, epsilon=e, device="cpu").distances for e in (0.1, 0.5)]
        rows.append([taxa, *race(2, *works)])
    return Table(
        [
            f"Taxa, {count} trees",
            "Exact (s)",
            "ε = 0.1",
            "ε = 0.2",
            "ε = 0.5",
            "From vectors, 0.1",
            "From vectors, 0.5",
        ],
        rows,
    )


def results() -> Results:
    OUT.mkdir(exist_ok=True)
    yield bounds()
    yield clustering()
    yield crossover()


if __name__ == "__main__":
    report(results())

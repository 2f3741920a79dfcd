"""Distributions of scores and distances."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from gpuphylo.errors import InputError
from gpuphylo.views.figures import (
    BLUE,
    MOST_NAMED_TREES,
    RED,
    as_label,
    bin_edges,
    log_x,
    panels,
    sized,
)

if TYPE_CHECKING:
    from gpuphylo.analysis.plausibility.scores import Plausibility
    from gpuphylo.distance.api import WrittenDistances
    from gpuphylo.distance.graph import NeighboursWithin
    from gpuphylo.distance.heat_map import HeatMap
    from gpuphylo.distance.neighbours import Neighbours
    from gpuphylo.distance.paired import Paired
    from gpuphylo.distance.summary import DistanceSummary


def random_score(taxa: int) -> float:
    """The expected share of its splits that a uniform binary tree does not share with another."""

    def log_trees(leaves: int) -> float:  # of (2n - 3)!!, the rooted binary trees
        return math.lgamma(2 * leaves - 1) - math.lgamma(leaves) - (leaves - 1) * math.log(2)

    taxa = max(taxa, 4)
    shared = 0.0
    for side in range(2, min(taxa // 2, 20) + 1):  # larger sides add next to nothing
        chance = log_trees(side) + log_trees(taxa - side) - log_trees(taxa - 1)
        shared += math.exp(math.log(math.comb(taxa, side)) + 2 * chance) / (1 + (2 * side == taxa))
    return 1 - shared / (taxa - 3)


@sized(lambda _: (10, 4))
def draw_plausibility(result: "Plausibility", ax: Any) -> None:
    overall, by_size = panels(ax, 1, 2)
    compared = ~np.isnan(result.scores)
    scores = result.scores[compared]
    sizes = result.sizes[compared]
    edges = np.unique(np.quantile(sizes, np.linspace(0, 1, 13), method="nearest"))
    bins = np.searchsorted(edges, sizes, "right") - 1
    typical = np.array([np.median(sizes[bins == k]) for k in range(len(edges))])
    random = np.array([random_score(round(size)) for size in typical])
    overall.hist(
        scores, np.linspace(0, 1, 31), color=BLUE, label=f"References (mean {result.mean:.3f})"
    )
    overall.axvline(random[bins].mean(), color=RED, linestyle="--", label="Random trees")
    overall.set(title="All references", xlabel="Score (0 is full agreement)", ylabel="References")
    overall.margins(y=0.25)
    overall.legend(loc="upper center")
    low, middle, high = np.array(
        [np.percentile(scores[bins == k], (10, 50, 90)) for k in range(len(edges))]
    ).T
    by_size.errorbar(
        typical,
        middle,
        (middle - low, high - middle),
        fmt="o",
        color=BLUE,
        capsize=3,
        label="Median, 10th and 90th percentile",
    )
    by_size.plot(typical, random, "_--", color=RED, markersize=14, label="Random trees")
    by_size.set(
        title="By size",
        xlabel="Taxa in the reference",
        ylabel="Score",
        ylim=(-0.03, 1.25),
        yticks=np.linspace(0, 1, 6),
    )
    by_size.legend(loc="upper center", ncols=2)


def draw_histogram(result: "DistanceSummary", ax: Any) -> None:
    ax.set(
        title=f"The distances of {result.pairs:,} pairs of trees",
        xlabel=result._label,
        ylabel="Pairs",
    )
    if result.histogram is None:
        ax.set(title="Each tree's mean distance to the others", ylabel="Trees")
        means = result.tree_means[~np.isnan(result.tree_means)]
        ax.hist(means, bin_edges(means, 40))
    elif result.pairs:
        values = np.array(list(result.histogram))
        pairs = np.array(list(result.histogram.values()))
        # Bars take a whole number of steps, or some would hold more values than others.
        step = result.bin_width or np.diff(values).min(initial=2)
        group = max(math.ceil((values[-1] - values[0]) / step / 60), 1)
        heights = np.bincount(np.round((values - values[0]) / step).astype(int) // group, pairs)
        start = values[0] - (0 if result.bin_width else step / 2)
        ax.stairs(
            heights, start + np.arange(len(heights) + 1) * group * step, fill=True, color=BLUE
        )
        ax.axvline(result.mean, color=RED, linestyle="--", label=f"Mean, {result.mean:.4g}")
        ax.legend()


def draw_neighbours(result: "Neighbours", ax: Any) -> None:
    for rank, colour in {result.neighbours.shape[1] - 1: RED, 0: BLUE}.items():
        found = result.distances[result.neighbours[:, rank] >= 0, rank]
        if len(found):
            values, counts = np.unique(found, return_counts=True)
            shares = 100 * np.append(0, counts.cumsum()) / len(found)
            ax.step(
                np.append(values[0], values),
                shares,
                where="post",
                color=colour,
                label=f"Neighbour {rank + 1}",
            )
            ax.legend(loc="lower right")
    ax.set(
        title="How near the trees' neighbours are",
        xlabel="Distance",
        ylabel="Trees with that neighbour this near (%)",
    )


def draw_neighbours_within(result: "NeighboursWithin", ax: Any) -> None:
    counts = np.diff(result.graph.indptr)
    step = counts.max() // 60 + 1
    ax.hist(counts, np.arange(-0.5, counts.max() + step, step), color=BLUE)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(
        title="How many neighbours the trees have",
        xlabel=f"Trees within a distance of {result.radius:g}",
        ylabel="Trees",
    )


def draw_paired(result: "Paired", ax: Any) -> None:
    is_defined = ~np.isnan(result.distances)
    values = result.distances[is_defined]
    if result.lags is not None and len(lags := np.unique(result.lags[is_defined])) > 1:
        by_lag = [values[result.lags[is_defined] == lag] for lag in lags]
        low, high = np.array([np.percentile(one, [25, 75]) for one in by_lag]).T
        ax.fill_between(lags, low, high, color=BLUE, alpha=0.2, linewidth=0, label="Middle half")
        means = [result._mean_of(result.lags == lag) for lag in lags]
        ax.plot(lags, means, "o-", color=BLUE, markersize=4, label="Mean")
        ax.set(title="Distance by lag", xlabel="Lag (trees)")
        if lags[0] > 0 and lags[-1] >= 50 * lags[0]:
            log_x(ax)
    else:
        places = np.flatnonzero(is_defined) + 1
        many = len(values) > _MOST_POINTS
        ax.plot(places, values, ".", color=BLUE, alpha=0.3 if many else 1, rasterized=many)
        if len(values):
            ax.axhline(result.mean, color=RED, linestyle="--", label=f"Mean, {result.mean:.4g}")
        ax.set(title="Distance of each pair", xlabel="Pair")
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(ylabel=result._label, ylim=(0, None))
    if len(values):
        ax.legend()


_MOST_POINTS = 1000


@sized(lambda _: (6.6, 5.4))
def draw_heat_map(heat_map: "HeatMap", ax: Any) -> None:
    pairs, colours = heat_map.pairs, colormaps["viridis"].with_extremes(bad="#DDDDDD")
    rows, columns = pairs.shape
    extent = (0.5, columns + 0.5, rows + 0.5, 0.5)
    image = ax.imshow(
        heat_map.means, colours, aspect="auto", interpolation="nearest", extent=extent
    )
    is_shrunk = heat_map.means.shape != pairs.shape
    ax.figure.colorbar(
        image, ax=ax, label=heat_map.label + (" (means of blocks)" if is_shrunk else "")
    )
    for border in heat_map.file_starts[:20] + 0.5:
        ax.axhline(border, color="white", linewidth=0.8)
        if pairs.symmetric:
            ax.axvline(border, color="white", linewidth=0.8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    if max(pairs.shape) <= MOST_NAMED_TREES:
        names = list(map(as_label, heat_map.names))
        size = 8 if max(pairs.shape) <= 25 else 5
        is_long = max(map(len, names[-columns:])) > 2 or columns > 25
        ax.set_yticks(range(1, rows + 1), names[:rows], size=size)
        ax.set_xticks(range(1, columns + 1), names[-columns:], size=size, rotation=90 * is_long)
    notes = ["white lines part the files"] if len(heat_map.file_starts) else []
    if heat_map.has_undefined:
        notes.append("grey pairs share too few taxa")
    ax.set(
        xlabel="Tree" if pairs.symmetric else "Tree of the other set",
        ylabel="Tree",
        title=f"The distance of each pair of trees\n{'; '.join(notes).capitalize()}".strip(),
    )


@sized(lambda _: (6.6, 5.4))
def draw_written_distances(result: "WrittenDistances", ax: Any) -> None:
    if result._heat_map is None:
        raise InputError("no heat map was kept; call write_distances with heat_map=True")
    draw_heat_map(result._heat_map, ax)

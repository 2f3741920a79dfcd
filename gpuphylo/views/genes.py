"""Pictures of a set of gene trees: which taxa they hold, and which genes stand apart."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from gpuphylo.views.figures import BLUE, GREY, RED, as_label, bin_edges, log_x, panels, sized

if TYPE_CHECKING:
    from gpuphylo.analysis.genes.long_branches import LongBranches
    from gpuphylo.analysis.genes.stats import Stats
    from gpuphylo.analysis.reporting.gene_sections import Occupancy, Outliers

_MOST_NAMED = 15


@sized(lambda _: (10, 4))
def draw_occupancy(found: "Occupancy", ax: Any) -> None:
    by_gene, by_taxon = panels(ax, 1, 2)
    sizes = found.taxa_per_gene
    step = max(int(np.ptp(sizes)) // 30, 1)
    by_gene.hist(sizes, np.arange(sizes.min(), sizes.max() + step + 1, step) - 0.5, color=BLUE)
    by_gene.set(
        title="How many taxa each gene holds",
        xlabel=f"Taxa, of {len(found.taxa):,}",
        ylabel="Genes",
    )
    for axis in (by_gene.xaxis, by_gene.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    shares = 100 * found.genes_per_taxon / len(sizes)
    rarest = np.argsort(shares, kind="stable")[:_MOST_NAMED]
    by_taxon.barh(range(len(rarest)), shares[rarest], color=BLUE)
    by_taxon.axvline(np.median(shares), color=GREY, linestyle=":", label="Median of all taxa")
    by_taxon.set_yticks(
        range(len(rarest)), [as_label(found.taxa[taxon]) for taxon in rarest], size=8
    )
    by_taxon.set(
        title="The rarest taxa",
        xlabel="Genes that hold the taxon (%)",
        xlim=(0, 100),
        ylim=(len(rarest), -1.8),
    )
    by_taxon.legend(loc="upper left", borderpad=0)


@sized(lambda _: (7.2, 4.4))
def draw_outliers(found: "Outliers", ax: Any) -> None:
    is_outlier = found.rates > found.fence
    ax.scatter(found.taxa[~is_outlier], found.rates[~is_outlier], 12, BLUE, alpha=0.5, linewidths=0)
    ax.scatter(found.taxa[is_outlier], found.rates[is_outlier], 22, RED, marker="^", linewidths=0)
    ax.axhline(
        found.fence, color=RED, linestyle="--", linewidth=0.8, label="Outliers lie above this"
    )
    worst = int(np.nanargmax(found.rates))
    place = (found.taxa[worst], found.rates[worst])
    ax.annotate(
        as_label(found.names[worst]),
        place,
        (0, 5),
        textcoords="offset points",
        size=8,
        ha="center",
    )
    ax.set(
        title="Each gene's mean distance to the others",
        xlabel="Taxa in the gene",
        ylabel=f"{found.label}\n(mean over the other genes)",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.margins(y=0.1)
    ax.legend(loc="best")


def _varied(result: "Stats") -> list[str]:
    """The columns that are worth a picture."""
    bounded = {name for name, _, _ in result._bounds}
    names = [
        name
        for name, values in result.columns.items()
        if name in bounded or len(np.unique(values[~np.isnan(values)])) > 1
    ]
    return names or ["taxa"]


@sized(
    lambda result: (
        min(len(_varied(result)), 4) * 2.7 + 0.5,
        -(-len(_varied(result)) // 4) * 2.2 + 0.4,
    )
)
def draw_stats(result: "Stats", ax: Any) -> None:
    names = _varied(result)
    columns = min(len(names), 4)
    grid = panels(ax, -(-len(names) // columns), columns)
    for spare in grid[len(names) :]:
        spare.set_axis_off()
    for panel, name in zip(grid, names, strict=False):
        values = result.columns[name]
        is_defined = np.isfinite(values)
        defined = values[is_defined]
        kept = result.kept[is_defined]
        # A few extreme trees would squeeze all the others into one bar.
        if len(defined) > 20 and defined.min() > 0 and defined.max() > 20 * np.median(defined):
            log_x(panel)
            edges = np.geomspace(defined.min(), defined.max(), 25)
        elif values.dtype.kind == "i":
            step = np.ptp(defined) // 25 + 1
            edges = np.arange(defined.min() - 0.5, defined.max() + step, step)
            panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        else:
            edges = np.array(bin_edges(defined, 24))
        parts = [defined[kept], defined[~kept]]
        panel.hist(parts, edges, stacked=True, color=[BLUE, "#BBBBBB"], label=["Kept", "Dropped"])
        for bound in (bound for column, bound, _ in result._bounds if column == name):
            panel.axvline(bound, color=RED, linestyle="--", linewidth=1)
        panel.set_xlabel(name.replace("_", " ").capitalize().replace(" sd", " SD"))
        panel.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    for panel in grid[::columns]:
        panel.set_ylabel("Trees")
    if result._bounds:
        grid[0].legend()


@sized(lambda result: (6.8, 1.6 + 0.22 * max(min(len(result._most_often), _MOST_NAMED), 2)))
def draw_long_branches(result: "LongBranches", ax: Any) -> None:
    often = result._most_often[:_MOST_NAMED]
    bars = ax.barh(range(len(often)), [count for _, count in often], color=BLUE)
    ax.bar_label(
        bars, [f"of {result._genes_per_taxon[name]:,}" for name, _ in often], padding=3, size=8
    )
    ax.set_yticks(range(len(often)), [as_label(name) for name, _ in often], size=8)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.margins(x=0.12)
    ax.invert_yaxis()
    ax.set(title="The taxa most often on an outlying long branch", xlabel="Trees")

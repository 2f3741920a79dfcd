"""Pictures of a set of gene trees: which taxa they hold, and which genes stand apart."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from gpuphylo.views.figures import BLUE, GREY, RED, panels, short, sized

if TYPE_CHECKING:
    from gpuphylo.analysis.reporting.gene_sections import Occupancy, Outliers

_MOST_NAMED = 15


@sized(lambda _: (10, 4))
def draw_occupancy(found: "Occupancy", ax: Any) -> None:
    by_gene, by_taxon = panels(ax, 1, 2)
    sizes = found.taxa_a_gene
    step = max(int(np.ptp(sizes)) // 30, 1)
    by_gene.hist(sizes, np.arange(sizes.min(), sizes.max() + step + 1, step) - 0.5, color=BLUE)
    by_gene.set(
        title="How many taxa each gene holds",
        xlabel=f"Taxa, of {len(found.taxa):,}",
        ylabel="Genes",
    )
    for axis in (by_gene.xaxis, by_gene.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    shares = 100 * found.genes_a_taxon / len(sizes)
    rarest = np.argsort(shares, kind="stable")[:_MOST_NAMED]
    by_taxon.barh(range(len(rarest)), shares[rarest], color=BLUE)
    by_taxon.axvline(np.median(shares), color=GREY, linestyle=":", label="Median of all taxa")
    by_taxon.set_yticks(
        range(len(rarest)), [short(found.taxa[taxon], 30) for taxon in rarest], size=8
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
        f"Tree {found.numbers[worst]}",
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

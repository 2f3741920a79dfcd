"""Bootstopping, rogue taxa, stability and the comparison of replicates."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from gpuphylo.analysis.rogues.result import NEGLIGIBLE_GAIN
from gpuphylo.views.figures import BLUE, COLOURS, GREY, RED, as_label, panels, sized

if TYPE_CHECKING:
    from gpuphylo.analysis.bootstopping.stopping import Bootstopping
    from gpuphylo.analysis.compare import ReplicateComparison
    from gpuphylo.analysis.rogues.leaf_stability import Stability
    from gpuphylo.analysis.rogues.result import Rogues

_MOST_NAMED = 25


def draw_bootstopping(result: "Bootstopping", ax: Any) -> None:
    is_fc = result.criterion == "fc"
    factor = 1 if is_fc else 100
    trees = [step.trees for step in result.steps]
    values = [factor * step.statistic for step in result.steps]
    ax.plot(trees, values, "o-", color=BLUE, markersize=4, label="Mean over the halvings")
    ax.axhline(
        factor * result.cutoff,
        color=RED,
        linestyle="--",
        label="Cutoff, which 99 % of them must meet",
    )
    if result.converged:
        ax.axvline(result.replicates, color=GREY, linestyle=":", label="Stop")
    ax.set(
        title=f"Converged after {result.replicates:,} replicates"
        if result.converged
        else "Not converged",
        xlabel="Replicates",
        ylabel="Mean correlation of split frequencies"
        if is_fc
        else "Mean weighted RF between halves (%)",
    )
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=None if is_fc else 0)
    ax.legend()


@sized(lambda result: (10.5, 4.6) if result._steps_that_matter else (6.4, 4.2))
def draw_rogues(result: "Rogues", ax: Any) -> None:
    strong = result._steps_that_matter
    curve = ax
    if strong:
        curve, named = panels(ax, 1, 2)
        steps = result.steps[1 : min(strong, _MOST_NAMED) + 1]
        named.barh(range(len(steps)), [step.gain for step in steps], 0.7, color=RED)
        named.set_yticks(
            range(len(steps)), [", ".join(map(as_label, step.taxa)) for step in steps], size=8
        )
        title = (
            "The drops that matter"
            if strong == len(steps)
            else f"The first {len(steps)} of the {strong:,} drops that matter"
        )
        named.set(
            title=title,
            xlabel="Gain (fully supported branches)",
            ylim=(max(len(steps), 6) - 0.4, -0.6),
        )
    dropped = np.cumsum([len(step.taxa) for step in result.steps])
    curve.plot(dropped, [step.rbic for step in result.steps], "o-", color=BLUE, markersize=3)
    if strong < len(result.steps) - 1:
        label = f"From here on, no drop gains {NEGLIGIBLE_GAIN:g} of a branch"
        curve.axvline(dropped[strong], color=RED, linestyle="--", label=label)
        curve.legend(loc="lower right", frameon=True)
    title = (
        f"RBIC rises from {result.initial:.3f} to {result.final:.3f}"
        if result.final > result.initial
        else "RBIC does not rise"
    )
    curve.set(title=title, xlabel="Taxa dropped", ylabel="RBIC (summed support over its maximum)")
    curve.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def draw_stability(result: "Stability", ax: Any) -> None:
    by_quartets = result.ls_dif is not None
    values: Any = result.ls_dif if by_quartets else result.tii
    worst = np.argsort(values if by_quartets else -values, kind="stable")[:20]
    ax.plot(values[worst], range(len(worst)), "o", color=BLUE)
    ax.axvline(np.median(values), color=GREY, linestyle=":", label="Median of all taxa")
    ax.set_yticks(range(len(worst)), [as_label(result.taxa[taxon]) for taxon in worst], size=8)
    ax.invert_yaxis()
    ax.set(
        title="The least stable taxa",
        xlabel="Leaf stability (1 is stable)" if by_quartets else "Taxonomic instability index",
    )
    ax.legend()


def draw_comparison(result: "ReplicateComparison", ax: Any) -> None:
    edges = np.arange(result._distances.min(), result._distances.max() + 2) - 0.5
    labels = ("Within the first set", "Within the second set", "Across the sets")
    for distances, label, colour in zip(result._distances, labels, COLOURS, strict=False):
        ax.hist(distances, edges, histtype="step", linewidth=1.5, label=label, color=colour)
    ax.axvline(result.rf, color=RED, linestyle="--", label="Observed")
    ax.set_title("How far majority trees differ by chance")
    ax.set(xlabel=f"RF between majority trees of {result.size:,} trees", ylabel="Resamples")
    ax.legend()

"""Pictures of how frequent splits and whole topologies are."""

import itertools
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from matplotlib.ticker import MaxNLocator

from gpuphylo.runtime.arrays import Array
from gpuphylo.views.figures import BLUE, COLOURS, GREY, RED, Size, as_label, log_x, sized

if TYPE_CHECKING:
    from gpuphylo.analysis.topologies import Topologies
    from gpuphylo.arrays.bipartitions import Bipartitions
    from gpuphylo.arrays.clade_queries import CladeFrequencies

Splits: TypeAlias = "Bipartitions | CladeFrequencies"

_MOST_NAMED = 40
_MOST_POINTS = 2000
_MARKERS = "osD^vPX"


def _size(splits: Splits) -> Size:
    rows = len(splits._frequencies_by_run()[0])
    return (8, 1.6 + 0.26 * max(rows, 2)) if rows <= _MOST_NAMED else (6.4, 4.2)


def _name(side: tuple[str, ...]) -> str:
    shown = ", ".join(as_label(name) for name in side[: 3 if len(side) == 3 else 2])
    return shown if len(side) <= 3 else f"{shown} and {len(side) - 2:,} more"


def _spread_ranks(count: int) -> Array:
    """Enough of the indices below `count` for a curve on a logarithmic axis."""
    return np.unique(np.geomspace(1, count, _MOST_POINTS).round().astype(np.int64)) - 1


@sized(_size)
def draw_splits(splits: Splits, ax: Any) -> None:
    frequencies, by_run = splits._frequencies_by_run()
    order = np.argsort(-frequencies, kind="stable")
    kind = "clade" if splits.rooted else "split"
    is_named = len(order) <= _MOST_NAMED
    if is_named:
        sides = list(splits._short_sides())
        rows = np.arange(len(order))
        bars = ax.barh(rows, frequencies[order], 0.7, color="#BBD8EA" if by_run else BLUE)
        ax.set_yticks(rows, [_name(sides[split]) for split in order], size=8)
        values = ax.secondary_yaxis("right")
        values.set_yticks(rows, [f"{share:.3g}" for share in frequencies[order]], size=8)
        values.tick_params(length=0)
        ax.set(xlim=(0, 1.02), ylim=(max(len(bars), 1) - 0.4, -0.6), xlabel="Frequency")
        ax.set_title(f"How often these taxa form a {kind}" if len(order) else f"There is no {kind}")
    else:
        rows = _spread_ranks(len(order))
        order = order[rows]
        ax.plot(rows + 1, frequencies[order], color="black", drawstyle="steps-mid", zorder=3)
        ax.axhline(0.5, color=GREY, linewidth=0.8, linestyle=":")
        log_x(ax)
        ax.set(ylim=(0, 1.03), xlabel=f"Rank of the {kind}", ylabel="Frequency")
        ax.set_title(f"{len(frequencies):,} {kind}s by falling frequency")
    handles = []
    for shares, colour, marker in zip(by_run.values(), COLOURS, itertools.cycle(_MARKERS)):
        points = (shares[order], rows) if is_named else (rows + 1, shares[order])
        style = {"color": colour, "marker": marker, "alpha": 0.7, "linewidths": 0, "clip_on": False}
        handles.append(ax.scatter(*points, 24 if is_named else 10, zorder=2, **style))
    if handles:
        names = [as_label(name) for name in by_run][: len(handles)]
        more = f"The first {len(handles)} of {len(by_run)}" if len(by_run) > len(handles) else None
        place = {"loc": "upper left", "bbox_to_anchor": (1.09, 1)} if is_named else {}
        ax.legend(handles, names, title=more, **place)


def draw_topologies(result: "Topologies", ax: Any) -> None:
    shares = result.frequencies
    count = result.topologies
    shown = np.unique(
        np.append(np.linspace(0, count - 1, _MOST_POINTS).astype(int), result.credible - 1)
    )
    if count <= _MOST_NAMED:
        colours = np.where(shown < result.credible, BLUE, "#BBBBBB")
        ax.bar(shown + 1, shares, color=colours, label="Each topology")
    marker = "o" if count <= _MOST_NAMED else ""
    cumulative = np.cumsum(shares)[shown]
    ax.plot(shown + 1, cumulative, color="black", marker=marker, markersize=3, label="Cumulative")
    label = f"{100 * result.level:g} % credible set: {result.credible:,} of {count:,}"
    ax.axhline(result.level, color=RED, linewidth=0.8, linestyle="--", label=label)
    ax.axvline(result.credible + 0.5, color=RED, linewidth=0.8, linestyle="--")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(ylim=(0, 1.03), xlabel="Rank of the topology", ylabel="Share of the sample")
    ax.set_title(f"The topologies of {len(result.ranks):,} trees")
    ax.legend(loc="lower right" if count > _MOST_NAMED else "center right", frameon=True)

"""Pictures of whole sets: diversity, tree space and MCMC runs."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps

from gpuphylo.runtime.arrays import Array
from gpuphylo.views.figures import (
    BLUE,
    COLOURS,
    GREY,
    as_label,
    legend,
    panels,
    sized,
)
from gpuphylo.views.traces import draw_traces, size_of_traces

if TYPE_CHECKING:
    from gpuphylo.analysis.convergence.result import Convergence
    from gpuphylo.analysis.diversity.groups import Diversity

_MARKERS = "os^Dv"
_MOST_TRACE_POINTS = 2000


def _style(index: int) -> dict[str, str]:
    return {"color": COLOURS[index % 7], "marker": _MARKERS[index % len(_MARKERS)]}


def _name_groups(ax: Any, middles: Array, names: list[str]) -> None:
    ax.set_yticks(middles, [f"{as_label(name)} ({k})" for k, name in enumerate(names, 1)], size=8)
    ax.set_xticks(middles, [str(k) for k in range(1, len(names) + 1)], size=8)
    ax.set_xlabel("Group")


@sized(lambda _: (12, 8.5))
def draw_diversity(result: "Diversity", ax: Any) -> None:
    heat, curves, strict, majority = panels(ax, 2, 2)
    names = [group.name for group in result.groups]
    rates = result._rf_rates()
    edges = np.cumsum([0, *(group.trees for group in result.groups)])
    colours = colormaps["viridis"].with_extremes(bad="#DDDDDD")
    image = heat.imshow(
        rates, colours, aspect="auto", interpolation="nearest", extent=(0, edges[-1], edges[-1], 0)
    )
    heat.figure.colorbar(
        image,
        ax=heat,
        label="RF rate (%)" + (", means of blocks" if len(rates) < edges[-1] else ""),
    )
    heat.hlines(edges[1:-1], 0, edges[-1], "white", linewidth=0.8)
    heat.vlines(edges[1:-1], 0, edges[-1], "white", linewidth=0.8)
    heat.set_title("Distances between the trees, by group")
    _name_groups(heat, (edges[1:] + edges[:-1]) / 2, names)
    for axes, kind, values in zip(
        (strict, majority), ("Strict", "Majority"), result._pair_resolutions().T, strict=True
    ):
        axes.figure.colorbar(
            axes.imshow(values, "cividis", vmin=0, vmax=100, aspect="auto"),
            ax=axes,
            label="Resolution (%)",
        )
        axes.set_title(f"{kind} consensus of two groups together")
        _name_groups(axes, np.arange(len(names)), names)
        for (row, column), value in np.ndenumerate(values) if len(names) <= 12 else ():
            axes.text(
                column,
                row,
                f"{value:.0f}",
                ha="center",
                va="center",
                size=8,
                color="black" if value > 55 else "white",
            )
    handles = []
    labels = []
    for index, (name, rows) in enumerate(result._windows().items()):
        for column, line, what in ((1, "-", "RF"), (2, "--", "scores"))[
            : 1 + (result.scores is not None)
        ]:
            handles += curves.plot(
                rows[:, 0], rows[:, column], linestyle=line, markersize=3, **_style(index)
            )
            labels.append(f"{as_label(name)}: {what}")
    curves.set(
        title=f"Entropy in windows of {result.window:,} trees",
        xlabel="Last tree of the window",
        ylabel="Relative entropy (%)",
    )
    curves.set_ylim(bottom=0)
    legend(curves, handles, labels)


def _split_frequencies(result: "Convergence", ax: Any) -> None:
    names = [as_label(run.name) for run in result.runs]
    shares = result.frequencies
    asdsf = result.asdsf
    if len(names) == 1:
        names = ["the first half", "the second half"]
        shares = result._halves
        asdsf = result.runs[0].halves_asdsf
    ax.axline((0, 0), (1, 1), color=GREY, linewidth=0.8)
    for index, others in enumerate(shares[1:], 1):
        style = {"color": BLUE} if len(names) == 2 else _style(index)
        ax.scatter(shares[0], others, 14, alpha=0.6, linewidths=0, **style)
    ax.set(
        title="Split frequencies" + ("" if np.isnan(asdsf) else f" (ASDSF {asdsf:.4f})"),
        xlabel=f"Frequency in {names[0]}",
        ylabel=f"Frequency in {names[1] if len(names) == 2 else 'each other run'}",
    )


def _with_traces(result: "Convergence") -> float:
    return size_of_traces(result._of_logs)[1] if result._of_logs else 0


@sized(lambda result: (10.5, 4.4 + _with_traces(result)))
def draw_convergence(result: "Convergence", ax: Any) -> None:
    if result._of_logs:
        ax, below = panels(ax, 2, 1, height_ratios=[4.4, _with_traces(result)])
        draw_traces(result._of_logs, below)
    splits, trace = panels(ax, 1, 2)
    _split_frequencies(result, splits)
    longest = max(len(numbers) for numbers, _ in result._traces)
    handles = []
    block = -(-max(longest, 1) // _MOST_TRACE_POINTS)
    for index, (numbers, distances) in enumerate(result._traces):
        starts = np.arange(0, len(numbers), block)
        sizes = np.diff(starts, append=len(numbers))
        points = (np.add.reduceat(c.astype(float), starts) / sizes for c in (numbers, distances))
        handles += trace.plot(*points, color=COLOURS[index % 7], linewidth=0.6, alpha=0.8)
    trace.set(
        title=f"Distance to the {'first run' if result.runs[1:] else 'run'}'s last tree",
        xlabel="Tree in its file",
        ylabel=result._label + (f"\n(means of {block:,} trees in a row)" if block > 1 else ""),
    )
    trace.margins(y=0.25)
    trace.set_ylim(bottom=max(trace.get_ylim()[0], -0.02 * trace.get_ylim()[1]))
    labels = [f"{as_label(run.name)} (ESS {run.ess:,.0f})" for run in result.runs]
    legend(trace, handles, labels, loc="upper right")

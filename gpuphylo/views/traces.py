"""The traces of the parameters that have mixed worst."""

import math
from typing import TYPE_CHECKING, Any

from matplotlib.ticker import EngFormatter, MaxNLocator

from gpuphylo.views.figures import COLOURS, RED, Size, as_label, legend, panels, sized

if TYPE_CHECKING:
    from gpuphylo.analysis.convergence.parameters import ParameterSummary

_MOST_TRACES = 12
_MOST_POINTS = 2000


def _shown(result: "ParameterSummary") -> list[str]:
    return list(result._mixing)[:_MOST_TRACES] or [result.parameters[0].parameter]


def size_of_traces(result: "ParameterSummary") -> Size:
    count = len(_shown(result))
    return max(3.5 * min(count, 3), 5), 0.5 + 1.9 * math.ceil(count / 3)


@sized(size_of_traces)
def draw_traces(result: "ParameterSummary", ax: Any) -> None:
    names = _shown(result)
    found = result._mixing
    grid = panels(ax, math.ceil(len(names) / 3), min(len(names), 3))
    for spare in grid[len(names) :]:
        spare.set_axis_off()
    for panel, name in zip(grid, names, strict=False):
        for k, log in enumerate(result._logs):
            step = math.ceil(len(log.states) / _MOST_POINTS)
            style = {"color": COLOURS[k % 7], "linewidth": 0.6, "alpha": 0.8}
            panel.plot(log.states[::step], log.columns[name][::step], **style)
        panel.set_title(as_label(name), size=9, loc="left", wrap=True)
        panel.set_xlabel("State", size=9)
        panel.xaxis.set(major_locator=MaxNLocator(4), major_formatter=EngFormatter(sep=" "))
        panel.ticklabel_format(axis="y", useOffset=False, scilimits=(-5, 7))
        panel.tick_params(labelsize=8)
        panel.margins(y=0.15)
        if one := found.get(name):
            text = f"ESS {one.ess:,.0f}" + (
                "" if math.isnan(one.psrf) else f", PSRF {one.psrf:.3f}"
            )
            colour = "black" if one.is_enough else RED
            panel.text(
                1, 1, text, size=8, color=colour, ha="right", va="top", transform=panel.transAxes
            )
    which = (
        f"The worst {len(names)} of {len(found):,} parameters. " if len(found) > len(names) else ""
    )
    below = grid[(len(names) - 1) // 3 * 3]
    legend(
        below,
        grid[0].lines,
        [log.name for log in result._logs],
        title=f"{which}ESS is the lowest run's.",
        title_fontsize=8,
        fontsize=8,
        alignment="left",
        loc="upper left",
        bbox_to_anchor=(0, -0.35),
    )

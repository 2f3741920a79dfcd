"""Draws the pictures of how-it-works.md: python docs/make_diagrams.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import gpuphylo as gp
from gpuphylo.engine.tiles import tiles_of
from gpuphylo.views.figures import BLUE, COLOURS, GREY


def fingerprints(ax):
    keys = iter(np.random.default_rng(3).integers(256, size=5).tolist())
    rows = iter(range(5))

    def walk(node):
        """Returns the node's place and its fingerprint."""
        if isinstance(node, str):
            row = next(rows)
            key = next(keys)
            ax.text(0.05, row, f"{node}  {key:08b}", va="center", family="monospace")
            return 0, row, key
        (x1, y1, first), (x2, y2, second) = map(walk, node)
        x = min(x1, x2) - 1
        y = (y1 + y2) / 2
        ax.plot([x1, x, x, x2], [y1, y1, y2, y2], color=GREY)
        style = {"ha": "right", "va": "bottom", "family": "monospace", "color": BLUE}
        ax.text(x - 0.05, y - 0.05, f"{first ^ second:08b}", **style)
        return x, y, first ^ second

    walk(((("A", "B"), "C"), ("D", "E")))
    ax.set(xlim=(-3.8, 1), ylim=(4.4, -0.4))
    ax.set_axis_off()


def bits(ax):
    splits = gp.bipartitions(gp.simulate(taxa=30, trees=40, islands=2, tbr=2, nni=4))
    matrix = splits.incidence.toarray()[:, np.argsort(-splits.frequencies, kind="stable")]
    ax.imshow(matrix, "Blues", interpolation="nearest", aspect="auto")
    ax.set(xlabel="Split", ylabel="Tree")


def sketch(ax):
    trees = gp.simulate(taxa=200, trees=60, islands=6, tbr=6, nni=15)
    exact = gp.distances(trees, condensed=True)
    for epsilon, colour in ((0.5, COLOURS[1]), (0.1, BLUE)):
        estimates = gp.distances(trees, approx=epsilon, condensed=True)
        ax.plot(exact, estimates, ".", color=colour, markersize=3, label=f"ε = {epsilon}")
    ax.set(xlabel="RF", ylabel="Estimate")
    ax.legend(markerscale=3, frameon=False)


def tiles(ax):
    for number, tile in enumerate(tiles_of(range(12), 12, (3, 4), upper=True), 1):
        height, width = tile.shape
        style = {"facecolor": COLOURS[4], "edgecolor": "white", "linewidth": 2}
        ax.add_patch(Rectangle((tile.left, tile.top), width, height, **style))
        ax.text(tile.left + width / 2, tile.top + height / 2, number, ha="center", va="center")
    ax.set(xlim=(0, 12), ylim=(12, 0), xticks=[], yticks=[], xlabel="Tree", ylabel="Tree")
    ax.set_aspect("equal")


def draw_all(folder):
    for draw in (fingerprints, bits, sketch, tiles):
        figure = Figure((6, 2.6), layout="constrained")
        draw(figure.subplots())
        figure.savefig(folder / f"{draw.__name__}.png", dpi=110)


if __name__ == "__main__":
    draw_all(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("pictures"))

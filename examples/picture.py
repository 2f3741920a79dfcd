"""Draws the picture of the README: python examples/picture.py docs/example.png"""

import sys

from matplotlib.figure import Figure

import gpuphylo as gp

trees = gp.simulate(taxa=24, trees=300, islands=3, tbr=3, nni=3, seed=4)
figure = Figure((11, 4.2), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=(3, 2))
gp.treespace(trees).plot(ax=left)
gp.consensus(trees).plot(ax=right)
right.set_title("Their majority consensus", size=11)
figure.savefig(sys.argv[1], dpi=90)

"""Draws the manual's pictures: python docs/make_pictures.py [FOLDER]

Those of the guide are made by the guide's own commands.
"""

import contextlib
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import gpuphylo as gp
from gpuphylo.cli.main import main

DOCS = Path(__file__).resolve().parent


def for_the_readme(folder: Path) -> None:
    trees = gp.simulate(taxa=24, trees=300, islands=3, tbr=3, nni=3, seed=4)
    figure = Figure((11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    gp.treespace(trees).plot(ax=left)
    gp.consensus(trees).plot(ax=right)
    figure.savefig(folder / "example.png", dpi=90)


def for_the_guide(folder: Path) -> None:
    guide = (DOCS / "guide.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(DOCS.parent / "examples/data", ".", dirs_exist_ok=True)
        for language, code in re.findall(r"^```(sh|python)\n(.*?)^```", guide, re.M | re.S):
            if language == "python":
                exec(code, {})
            for line in code.splitlines() if language == "sh" else ():
                if main([*shlex.split(line)[1:], "-q"]):
                    raise SystemExit(f"{line} failed")
        for name in re.findall(r"\]\(pictures/(.*?)\)", guide):
            with Image.open(name) as picture:  # made for print, and too large for a screen
                picture.convert("RGB").reduce(2).save(folder / name, optimize=True)


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve() if sys.argv[1:] else DOCS / "pictures"
    for_the_readme(target)
    for_the_guide(target)

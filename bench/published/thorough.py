"""How high the thorough search for rogues ends, beside RogueNaRok with dropsets of two.

Usage: python -m bench.published.thorough [FILE[@PERCENT]...]
By default it takes the public sets and boot350.
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import dendropy

import gpuphylo as gp
from bench.common import REAL, input_file, require, timed
from bench.published.peers import roguenarok
from bench.published.rogue_optimum import OutOfReachError, best_rbic
from bench.results import Results, Table, Target, report

PUBLIC = (
    "raxml_150.bs",
    "raxml_150.bs@100",
    "raxml_H3.bs",
    "booster_primates.boot.nw.gz",
    "iqtree_ale.ufboot",
    "mrbayes_fairywrens.run1.t",
    "beast1_pythonidae.trees",
    "revbayes_primates.run1.trees",
)
MOST_SECONDS = 30


def plain_name(text: str) -> str:
    return text.replace(" ", "_").replace("'", "")


class Referee:
    """Scores both sides' answers, from splits that DendroPy finds."""

    def __init__(self, trees: gp.TreeSet, percent: int) -> None:
        # RogueNaRok takes only unrooted Newick with plain names, and no labels.
        unrooted = (gp.consensus(tree, rooted=False).to_newick() for tree in trees)
        lines = (newick.replace(")100", ")") + "\n" for newick in unrooted)
        self.text = plain_name("".join(lines))
        read = dendropy.TreeList.get(data=self.text, schema="newick", preserve_underscores=True)
        self.forest = [[s.leafset_bitmask for s in tree.encode_bipartitions()] for tree in read]
        self.bits = {t.label: read.taxon_namespace.taxon_bitmask(t) for t in read.taxon_namespace}
        self.least = min(len(trees) * percent // 100, len(trees) - 1)

    def rbic(self, dropped: Iterable[str]) -> float:
        kept = sum(self.bits.values()) - sum(self.bits[plain_name(name)] for name in dropped)
        counts = Counter(
            side
            for splits in self.forest
            for side in {min(split & kept, ~split & kept) for split in splits}
            if 2 <= side.bit_count() <= kept.bit_count() - 2
        )
        support = sum(count for count in counts.values() if count > self.least)
        return support / (len(self.forest) * (len(self.bits) - 3))

    def judge_tie(self, score: float) -> str:
        try:
            best = best_rbic(self.forest, len(self.bits), self.least)
        except OutOfReachError:
            return "equal, no proof"
        require(best >= score, "a score is above the optimum")
        return "equal, proven optimal" if best == score else "equal, not optimal"


def compare(job: str, is_real: bool = True) -> tuple[list, Target]:
    """On a real set the search must end higher, unless nothing can. Else it must be quick."""
    path, _, level = job.partition("@")
    trees = gp.read_trees(path, burnin=0)  # both sides get a chain whole, settled or not
    percent = int(level or 50)
    name = Path(path).name + (f", {level} %" if level else "")
    referee = Referee(trees, percent)
    if referee.text.count(",") - referee.text.count("(") != len(trees):
        sys.exit(f"RogueNaRok takes only binary trees, and {name} has others.")
    find = partial(gp.find_rogues, trees, threshold=percent / 100, device="cpu")
    seconds, result = timed(partial(find, method="thorough"))
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "plain.nwk")
        plain.write_text(referee.text)
        run = partial(roguenarok, plain, "-s", 2, "-c", percent)
        their_seconds = timed(run)[0]
        # With threads, it at times drops harmful taxa and claims a score that they do not give.
        start, _, dropped = run(threaded=False)
    ours = referee.rbic(result.dropped)
    theirs = referee.rbic(dropped)
    require(abs(result.initial - start) < 1e-6 and result.final == ours, f"the RBIC of {name}")

    outcome = "higher" if ours > theirs else "lower" if ours < theirs else "equal"
    if is_real:
        outcome = referee.judge_tie(ours) if ours == theirs else outcome
        demand = "higher, or proven optimal"
        is_met = outcome in ("higher", "equal, proven optimal")
    else:
        demand = f"no lower, and under {MOST_SECONDS} s"
        is_met = ours >= theirs and seconds < MOST_SECONDS
    scores = (f"{score:.6f}" for score in (find().final, theirs, ours))
    row = [name, len(trees.taxa), *scores, outcome, their_seconds, seconds]
    return row, Target(f"{name}: {demand}", is_met)


def results(jobs: Sequence[str] = ()) -> Results:
    gp.find_rogues(gp.simulate(taxa=20, trees=9, rogues=2), method="thorough")  # loads the kernels
    compared = []
    if not jobs:
        compared.append(compare(str(input_file("boot350")), is_real=False))
        jobs = [str(REAL / name) for name in PUBLIC if REAL.is_dir()]
    compared += [compare(job) for job in jobs]
    rows, targets = zip(*compared, strict=True)
    header = ["Set", "Taxa", "sta", "-s 2", "thorough", "Ours is", "-s 2 (s)", "thorough (s)"]
    yield Table(header, rows)
    yield from targets


if __name__ == "__main__":
    report(results(sys.argv[1:]))

"""How high the thorough search for rogues ends, beside RogueNaRok with dropsets of two.

Usage: python -m bench.thorough [FILE[@PERCENT]...]   (default: the public sets and boot350)
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import dendropy

import gpuphylo as gp
from bench.common import REAL, Targets, input_file, print_machine, print_table, require, timed
from bench.peers import roguenarok
from bench.rogue_optimum import OutOfReachError, best_rbic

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


def plain_newick(trees: gp.TreeSet) -> str:
    """RogueNaRok takes only unrooted Newick with plain names, and no labels."""
    text = "\n".join(gp.consensus(tree).to_newick() for tree in trees)
    return text.replace(" ", "_").replace("'", "").replace(")100", ")") + "\n"


def proven_optimum(text: str, percent: int) -> float | None:
    trees = dendropy.TreeList.get(data=text, schema="newick")
    forest = [[split.leafset_bitmask for split in tree.encode_bipartitions()] for tree in trees]
    least = min(len(trees) * percent // 100, len(trees) - 1)
    try:
        return best_rbic(forest, len(trees.taxon_namespace), least)
    except OutOfReachError:
        return None


def compare(job: str, targets: Targets, is_real: bool = True) -> list:
    """On a real set the search must end higher, unless nothing can. Else it must be quick."""
    path, _, level = job.partition("@")
    trees, percent = gp.read_trees(path), int(level or 50)
    name, text = Path(path).name + (f", {level} %" if level else ""), plain_newick(trees)
    find = partial(gp.find_rogues, trees, threshold=percent / 100, device="cpu")
    seconds, ours = timed(partial(find, method="thorough"))
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "plain.nwk")
        plain.write_text(text)
        their_seconds, (start, theirs) = timed(partial(roguenarok, plain, "-s", 2, "-c", percent))
    require(abs(ours.initial - start) < 1e-6, f"the RBIC of {name} with no taxon dropped")

    lead = ours.final - theirs
    outcome = "higher" if lead > 1e-6 else "lower" if lead < -1e-6 else "equal"
    if is_real and outcome == "equal" and proven_optimum(text, percent) == ours.final:
        outcome = "equal, proven optimal"
    is_met = outcome != "lower" and (outcome != "equal" if is_real else seconds < MOST_SECONDS)
    scores = (f"{score:.6f}" for score in (find().final, theirs, ours.final))
    verdict = f"{outcome}: {targets.check(name, is_met)}"
    return [name, len(trees.taxa), *scores, their_seconds, seconds, verdict]


def main(jobs: list[str]) -> None:
    print_machine()
    gp.find_rogues(gp.simulate(taxa=20, trees=9, rogues=2), method="thorough")  # loads the kernels
    targets = Targets()
    rows = [] if jobs else [compare(str(input_file("boot350")), targets, is_real=False)]
    jobs = jobs or [str(REAL / name) for name in PUBLIC if REAL.is_dir()]
    rows += [compare(job, targets) for job in jobs]
    header = ["Set", "Taxa", "sta", "-s 2", "thorough", "-s 2 (s)", "thorough (s)", "Target"]
    print_table(header, rows)
    targets.finish()


if __name__ == "__main__":
    main(sys.argv[1:])

"""What every analysis does with its trees first: settle their taxa, and say what it ignores."""

import numpy as np

from gpuphylo.arrays import Array
from gpuphylo.errors import InputError
from gpuphylo.messages import counted, listed, note, printable, warn
from gpuphylo.options import choice
from gpuphylo.trees.origins import Origins
from gpuphylo.trees.restrict import restrict
from gpuphylo.trees.taxon_sets import require_same_taxa, trees_per_taxon
from gpuphylo.trees.treeset import TreeSet

USE_COMMON = "Use --missing common to prune to the taxa that all trees hold."


def keep_taxa(trees: TreeSet, kept: Array, threads: int, rooted: bool = False) -> TreeSet:
    """The trees on the flagged taxa. Unless `rooted`, one that had no root does not gain one."""
    numbers = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
    unroot = (trees._columns.root_degrees() > 2) & ~trees._rooted & (not rooted)
    taxa = tuple(name for name, keep in zip(trees.taxa, kept.tolist(), strict=True) if keep)
    return TreeSet(restrict(trees._columns, numbers, unroot, threads), taxa, trees._origins)


def on_same_taxa(
    trees: TreeSet, missing: str | None, rooted: bool, threads: int, remedy: str = USE_COMMON
) -> TreeSet:
    if choice("missing", "error" if missing is None else missing, ("error", "common")) == "error":
        require_same_taxa(trees, remedy)
    if trees.same_taxa:
        return trees
    common = trees_per_taxon(trees) == len(trees)
    left = counted(int(common.sum()), "taxon", "taxa")
    if common.sum() < 4:
        names = [trees.taxa[taxon] for taxon in np.flatnonzero(common)]
        raise InputError(
            f"{printable(trees._origins.files[0])}: the trees have {left} in common"
            f"{f' ({listed(names)})' if names else ''}, and four are needed."
        )
    note(f"Pruned to the {left} that all trees hold, of {len(common):,}.")
    return keep_taxa(trees, common, threads, rooted)


def note_rooting(all_rooted: bool, rooted: bool) -> None:
    if all_rooted and not rooted:
        note("Every tree is rooted, but is compared as unrooted; --rooted compares clades.")


def warn_of_weights(origins: Origins, analysis: str) -> None:
    if origins.weights() is not None:
        weights = origins.records["weight"]
        file = origins.files[origins.records["file"][np.argmax(weights != 1)]]
        warn(f"{printable(file)}: the trees have weights, which {analysis} does not use.")

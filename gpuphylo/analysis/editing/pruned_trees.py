"""`prune`."""

from collections.abc import Iterable, Iterator
from typing import Literal, TypedDict, Unpack, overload

import numpy as np

from gpuphylo.analysis.editing.named_taxa import NamedTaxa, TreeList
from gpuphylo.analysis.editing.parts import Part, edit_in_parts
from gpuphylo.analysis.genes.long_branches import long_branches as find_long_branches
from gpuphylo.errors import InputError
from gpuphylo.inputs.names import TaxonNames, read_names
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.scan import TreeScan, edited
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, warn
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.node_values import Losses
from gpuphylo.trees.pruning import keep_taxa, taxa_left, too_few_left
from gpuphylo.trees.support_values import unnumbered
from gpuphylo.trees.taxon_sets import FEWEST_TAXA
from gpuphylo.trees.treeset import TreeSet


class Pruning:
    def __init__(
        self, drop: TaxonNames | None, keep: TaxonNames | None, rooted: bool, threads: int
    ) -> None:
        if drop is not None and keep is None:
            self._named = NamedTaxa(drop, "--drop")
        elif keep is not None and drop is None:
            self._named = NamedTaxa(keep, "--keep")
        else:
            raise InputError("give either --drop or --keep, or --long-branches")
        self._keeps_named = drop is None
        self._rooted = rooted
        self._threads = threads

    def _prunable(
        self, forests: Iterable[Forest], small: TreeList, left_out: TreeList
    ) -> Iterator[tuple[Forest, Array]]:
        """The trees that will have two taxa or more, and the flags of the taxa that stay."""
        waiting = []
        refusal = None
        has_whole_tree = False
        for forest, is_named in self._named.flagged_in(map(unnumbered, forests)):
            kept = is_named == self._keeps_named
            sizes = taxa_left(forest, kept)
            small.add(forest, (sizes > 1) & (sizes < FEWEST_TAXA))
            left_out.add(forest, sizes <= 1)
            refusal = refusal or too_few_left(forest.metadata.describe(0), int(sizes[0]))
            if (sizes > 1).any():
                trees = np.flatnonzero(sizes > 1)
                if len(trees) < len(forest):
                    table = forest.node_table.take(trees)
                    forest = Forest(table, forest.taxa, forest.metadata.take(trees))
                waiting.append((forest, kept))
            # If no tree at all keeps four taxa, the list is wrong, and nothing may be written.
            if has_whole_tree := has_whole_tree or bool((sizes >= FEWEST_TAXA).any()):
                yield from waiting
                waiting = []
        if refusal and not has_whole_tree:
            raise refusal

    def _prune(self, part: Part, kept: Array) -> tuple[Forest, None]:
        return keep_taxa(part.forest, kept, self._rooted, 1, losses=part.losses), None

    def __call__(self, forests: Iterable[Forest]) -> Iterator[Forest]:
        losses = Losses("Pruning")
        small = TreeList()
        left_out = TreeList()
        batches = self._prunable(forests, small, left_out)
        for pruned, _ in edit_in_parts(self._prune, batches, losses, self._threads):
            yield pruned if pruned.same_taxa else pruned.without_absent_taxa()
        losses.warn()
        if small.count:
            trees_have = counted(small.count, "tree has", "trees have")
            warn(f"{trees_have} only two or three taxa left, and so no split: {small}.")
        if left_out.count:
            trees_were = counted(left_out.count, "tree was", "trees were")
            warn(f"{trees_were} left out, with fewer than two taxa: {left_out}.")


class _Keywords(TypedDict, total=False):
    drop: TaxonNames | None
    keep: TaxonNames | None
    long_branches: bool
    alpha: float
    protect: TaxonNames
    rooted: bool
    threads: int | None
    max_memory: int | str | None


@overload
def prune(trees: TreeScan, *, lazy: Literal[True], **more: Unpack[_Keywords]) -> TreeScan: ...
@overload
def prune(trees: Trees, *, lazy: Literal[False] = ..., **more: Unpack[_Keywords]) -> TreeSet: ...
def prune(
    trees: Trees,
    *,
    drop: TaxonNames | None = None,
    keep: TaxonNames | None = None,
    long_branches: bool = False,
    alpha: float = 0.05,
    protect: TaxonNames = (),
    rooted: bool = False,
    threads: int | None = None,
    lazy: bool = False,
    max_memory: int | str | None = None,
) -> TreeSet | TreeScan:
    """The trees without some of their taxa.

    Where branches join, their lengths add up, the larger support stays, and so do the mutations of
    both. A clade keeps its name. A warning names what no longer holds, such as the age of a node
    that is gone. A tree that is left with fewer than two taxa is left out, with a warning.

    Parameters
    ----------
    drop : str, iterable of str or pathlib.Path, optional
        The taxa to remove: names, one string with commas, or a file with a name on each line.
    keep : str, iterable of str or pathlib.Path, optional
        The taxa to keep, in place of `drop`.
    long_branches : bool
        In place of both, remove the leaves that the function `long_branches` finds.
    alpha : float
        As for that function.
    protect : str, iterable of str or pathlib.Path
        Taxa that stay, however long their branches are.
    rooted : bool
        Take every tree's top node for its root. Otherwise an unrooted tree stays unrooted.

    Returns
    -------
    TreeSet or TreeScan

    Raises
    ------
    InputError
        If a name is unknown, or no tree would be left with four taxa.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> prune(parse_trees("((A:1,B:1):2,C:1,D:1,E:1);"), drop="B")[0].to_newick()
    '(A:3.0,C:1.0,D:1.0,E:1.0);'
    """
    if long_branches:
        if drop is not None or keep is not None:
            raise InputError("give one of --drop, --keep and --long-branches")
        pruned = find_long_branches(
            trees,
            alpha=alpha,
            protect=protect,
            rooted=rooted,
            threads=threads,
            max_memory=max_memory,
        ).pruned
        return pruned if lazy or isinstance(pruned, TreeSet) else pruned.read()
    if read_names(protect):
        raise InputError("--protect goes with --long-branches")
    with Options(thread_limit=threads, max_memory=max_memory, holds_trees=not lazy) as options:
        edit = Pruning(drop, keep, rooted, options.threads)
        return edited(TreeSource.of(trees, options=options).stream, edit, lazy)

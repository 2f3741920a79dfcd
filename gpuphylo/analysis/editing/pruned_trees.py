"""`prune`."""

from gpuphylo.analysis.inputs import TaxonNames, Trees, as_forest, read_names, taxon_flags
from gpuphylo.errors import InputError
from gpuphylo.runtime.parallel import thread_count
from gpuphylo.trees.pruning import drop_taxa
from gpuphylo.trees.treeset import TreeSet


def prune(
    trees: Trees,
    *,
    drop: TaxonNames | None = None,
    keep: TaxonNames | None = None,
    rooted: bool = False,
    threads: int | None = None,
) -> TreeSet:
    """The trees without some of their taxa.

    Where branches join, their lengths add up, the larger support stays, and a clade keeps its name.
    The joined branch has the annotations of its lower node.

    Parameters
    ----------
    trees : TreeSet, Tree, TreeScan or Bipartitions
        The trees.
    drop : str, iterable of str or pathlib.Path, optional
        The taxa to remove: names, one string with commas, or a file with a name on each line.
    keep : str, iterable of str or pathlib.Path, optional
        The taxa to keep, in place of `drop`.
    rooted : bool
        Take every tree's top node for its root. Otherwise an unrooted tree stays unrooted.
    threads : int, optional
        By default, one for each core that the process may use.

    Returns
    -------
    TreeSet

    Raises
    ------
    InputError
        If a name is unknown, or a tree would be left with fewer than four taxa.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> prune(parse_trees("((A:1,B:1):2,C:1,D:1,E:1);"), drop="B")[0].to_newick()
    '(A:3.0,C:1.0,D:1.0,E:1.0);'
    """
    if (drop is None) == (keep is None):
        raise InputError("give either --drop or --keep")
    names, threads = read_names(keep if drop is None else drop), thread_count(threads)
    forest = as_forest(trees, threads, annotations=True)
    named = taxon_flags(names, forest, "--keep" if drop is None else "--drop")
    return TreeSet(drop_taxa(forest, ~named if drop is None else named, rooted, threads))

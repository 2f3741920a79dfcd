"""`prune`."""

from collections.abc import Iterable

from gpuphylo.analysis import intake
from gpuphylo.errors import InputError
from gpuphylo.runtime.parallel import thread_count
from gpuphylo.trees.treeset import Tree, TreeSet, as_set


def prune(
    trees: TreeSet | Tree,
    *,
    drop: str | Iterable[str] | None = None,
    keep: str | Iterable[str] | None = None,
    rooted: bool = False,
    threads: int | None = None,
) -> TreeSet:
    """The trees without the taxa in `drop`, or with only those in `keep`.

    Lengths add up across removed nodes. An unrooted tree stays unrooted, unless `rooted` says
    that its top node is a root.

    >>> from gpuphylo import parse_trees
    >>> prune(parse_trees("((A:1,B:1):2,C:1,D:1,E:1);"), drop="B")[0].to_newick()
    '(A:3.0,C:1.0,D:1.0,E:1.0);'
    """
    if (drop is None) == (keep is None):
        raise InputError("give either --drop or --keep")
    given = as_set(trees)
    dropped = (
        intake.flags_of(drop, given, "--drop")
        if keep is None
        else ~intake.flags_of(keep, given, "--keep")
    )
    return intake.without_taxa(given, dropped, thread_count(threads), rooted)

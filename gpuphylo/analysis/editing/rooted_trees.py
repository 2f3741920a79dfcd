"""`root`."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpuphylo.analysis.inputs import TaxonNames, Trees, as_forest, read_names, taxon_flags
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import advice, counted, warn
from gpuphylo.runtime.parallel import thread_count
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.names import name_key, name_keys, split_name_list
from gpuphylo.trees.treeset import TreeSet

_MOST_LISTED = 100


class _TreeList:
    """Trees that a warning will name."""

    def __init__(self) -> None:
        self.count, self._names = 0, list[str]()

    def add(self, forest: Forest, trees: Array) -> None:
        self.count += len(trees)
        self._names += map(forest.metadata.describe, trees[: _MOST_LISTED - len(self._names)])

    def __str__(self) -> str:
        by_file: dict[str, list[str]] = {}
        for file, _, number in (name.rpartition(", tree ") for name in self._names):
            by_file.setdefault(file, []).append(number)
        more = f" and {self.count - len(self._names):,} more" * (self.count > len(self._names))
        parts = (f"{f}, tree{'s' * (len(n) > 1)} {', '.join(n)}" for f, n in by_file.items())
        return "; ".join(parts) + more


class Rooting:
    def __init__(self, outgroup: TaxonNames | None, midpoint: bool) -> None:
        if (outgroup is None) != bool(midpoint):
            raise InputError("give either --outgroup or --midpoint")
        self._names = None if outgroup is None else read_names(outgroup)
        if self._names is not None and not self._keys(set()):
            raise InputError("--outgroup names no taxon")

    def _keys(self, known: set[str]) -> set[str]:
        """A string is one name if some tree has that, and otherwise names with commas between."""
        names = self._names or []
        if isinstance(names, str):
            names = [names] if name_key(names) in known else split_name_list(names)
        return set(map(name_key, names))

    def _once_all_are_seen(self, forests: Iterable[Forest]) -> Iterator[tuple[Forest, set[str]]]:
        """Trees are held back until each name has been met, so that a wrong one writes nothing."""
        seen, waiting = set[str](), []
        for forest in forests:
            seen.update(name_keys(forest.taxa))
            waiting.append(forest)
            if (keys := self._keys(seen)) <= seen:
                yield from ((one, keys) for one in waiting)
                waiting = []
        if waiting:
            taxon_flags(self._names or [], join([one.topology() for one in waiting]), "--outgroup")

    def __call__(self, forests: Iterable[Forest]) -> Iterator[Forest]:
        from gpuphylo.trees import rooting

        if self._names is None:
            yield from map(rooting.at_midpoint, forests)
            return
        scattered, unrooted = _TreeList(), _TreeList()
        for forest, keys in self._once_all_are_seen(forests):
            flags = np.array([key in keys for key in name_keys(forest.taxa)])
            rooted, misplaced = rooting.on_outgroup(forest, flags)
            scattered.add(forest, np.flatnonzero(misplaced > 0))
            unrooted.add(forest, np.flatnonzero(misplaced < 0))
            yield rooted
        if scattered.count:
            warn(
                f"the outgroup is not one side of a split in {counted(scattered.count, 'tree')}, "
                f"where the root is on the branch that comes nearest: {scattered}."
            )
        if unrooted.count:
            warn(
                f"{counted(unrooted.count, 'tree holds', 'trees hold')} none of the outgroup, or "
                f"nothing else, and stayed as before: {unrooted}. "
                + advice(["name more outgroup taxa", "use --midpoint"])
            )


def rooted_on(outgroup: TaxonNames | None, tree: Forest) -> Forest:
    """The option `outgroup` of analyses that give one tree."""
    if outgroup is None:
        return tree
    (rooted,) = Rooting(outgroup, False)([tree])
    return rooted


def check_outgroup(outgroup: TaxonNames | None, rooted: bool) -> str | list[str] | None:
    """Its names, read before any long work."""
    if outgroup is not None and rooted:
        raise InputError(
            "--outgroup would move the root, and the values for clades depend on it. Drop "
            "--outgroup, "
            "or root all the trees first with `gpuphylo root`."
        )
    return None if outgroup is None else read_names(outgroup)


def root(
    trees: Trees,
    *,
    outgroup: TaxonNames | None = None,
    midpoint: bool = False,
    threads: int | None = None,
) -> TreeSet:
    """The trees with a two-child root, on the branch of an outgroup or at their midpoint.

    Path lengths do not change. Labels and the annotations of inner nodes stay with their branch, so
    both halves of the root's branch have them. Nodes with one child are removed.

    Parameters
    ----------
    trees : TreeSet, Tree, TreeScan or Bipartitions
        The trees.
    outgroup : str, iterable of str or pathlib.Path, optional
        The root goes halfway along the branch that parts these taxa from the rest, as far as a tree
        holds them. If no branch does, it goes on the one with the fewest taxa on the wrong side; of
        several, on the one with the most outgroup taxa, and then on the first as written. A tree
        that holds none of them stays as it is. A warning names the trees of both kinds.
    midpoint : bool
        Root halfway along the longest path between two leaves, in place of `outgroup`.
    threads : int, optional
        By default, one for each core that the process may use.

    Returns
    -------
    TreeSet

    Raises
    ------
    InputError
        If no tree has one of the names, or the midpoint is wanted and a branch has no length.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> root(parse_trees("(A:1,B:1,(C:1,D:4)90:1);"), outgroup="D")[0].to_newick()
    '(D:2.0,((A:1.0,B:1.0)90:1.0,C:1.0):2.0);'
    """
    rooting = Rooting(outgroup, midpoint)
    (rooted,) = rooting([as_forest(trees, thread_count(threads), annotations=True)])
    return TreeSet(rooted)

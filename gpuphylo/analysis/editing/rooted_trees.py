"""`root`."""

from collections.abc import Iterable, Iterator
from typing import Literal, TypedDict, Unpack, get_args, overload

import numpy as np

from gpuphylo.analysis.editing.named_taxa import NamedTaxa, TreeList
from gpuphylo.analysis.editing.parts import Part, edit_in_parts
from gpuphylo.errors import InputError
from gpuphylo.inputs.names import TaxonNames, read_names
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.scan import TreeScan, edited
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import advice, counted, note, warn
from gpuphylo.runtime.options import Absent, choice
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.node_values import Losses
from gpuphylo.trees.support_values import unnumbered
from gpuphylo.trees.treeset import TreeSet


def _root(part: Part, is_outgroup: Array | None) -> tuple[Forest, Array]:
    """Also counts each tree's taxa on the wrong side of the root; -1 if it cannot be rooted."""
    from gpuphylo.trees import rooting

    if is_outgroup is not None:
        return rooting.on_outgroup(part.forest, is_outgroup, part.losses)
    rooted = rooting.at_midpoint(part.forest, part.losses)
    return rooted, np.zeros(len(rooted), np.int64)


class Rooting:
    def __init__(
        self, outgroup: TaxonNames | None, midpoint: bool, absent: str | None, threads: int
    ) -> None:
        if (outgroup is None) != bool(midpoint):
            raise InputError("give either --outgroup or --midpoint")
        self._outgroup = None if outgroup is None else NamedTaxa(outgroup, "--outgroup")
        if self._outgroup is not None and not self._outgroup:
            raise InputError("--outgroup names no taxon")
        if absent is not None and midpoint:
            raise InputError("--absent goes with --outgroup")
        self._absent = absent and choice("absent", absent, get_args(Absent))
        self._threads = threads

    def _with_outgroup(self, forests: Iterable[Forest]) -> Iterator[tuple[Forest, Array | None]]:
        if self._outgroup is None:
            return ((forest, None) for forest in forests)
        return self._outgroup.flagged_in(forests)

    def __call__(self, forests: Iterable[Forest]) -> Iterator[Forest]:
        losses = Losses("Rooting")
        scattered = TreeList()
        unrooted = TreeList()
        trees = 0
        batches = self._with_outgroup(map(unnumbered, forests))
        for rooted, by_part in edit_in_parts(_root, batches, losses, self._threads):
            misplaced = np.concatenate(by_part)
            scattered.add(rooted, misplaced > 0)
            unrooted.add(rooted, misplaced < 0)
            trees += len(rooted)
            if self._absent == "drop" and (misplaced >= 0).any():
                yield rooted.take(np.flatnonzero(misplaced >= 0))
            elif self._absent == "keep" or not unrooted.count:
                yield rooted
        if unrooted.count:
            self._account_for(unrooted, trees)
        losses.warn()
        if scattered.count:
            warn(
                f"the outgroup is not one side of a split in {counted(scattered.count, 'tree')}, "
                f"where the root is on the branch that comes nearest: {scattered}."
            )

    def _account_for(self, unrooted: TreeList, trees: int) -> None:
        found = (
            f"{unrooted.count:,} of {counted(trees, 'tree')} cannot be rooted, with none of the "
            f"outgroup or nothing else: {unrooted}."
        )
        if self._absent == "keep":
            return note(f"{found} Those stay as they were.")
        remedies = ["name other outgroup taxa"]
        if unrooted.count < trees and self._absent == "drop":
            return note(f"{found} Those were left out.")
        if unrooted.count < trees:
            remedies += ["give --absent drop to leave them out", "--absent keep to pass them on"]
        raise InputError(f"{found} {advice(remedies)}")


def rooted_on(outgroup: TaxonNames | None, tree: Forest) -> Forest:
    """The option `outgroup` of analyses that give one tree."""
    if outgroup is None:
        return tree
    (rooted,) = Rooting(outgroup, False, None, 1)([tree])
    return rooted


def check_outgroup(outgroup: TaxonNames | None, rooted: bool) -> str | list[str] | None:
    """Its names, read before any long work."""
    if outgroup is not None and rooted:
        raise InputError(
            "--outgroup would move the root, and the values for clades depend on it. Drop "
            "--outgroup, or root all the trees first with `gpuphylo root`."
        )
    return None if outgroup is None else read_names(outgroup)


class _Keywords(TypedDict, total=False):
    outgroup: TaxonNames | None
    midpoint: bool
    absent: Absent | None
    threads: int | None
    max_memory: int | str | None


@overload
def root(trees: TreeScan, *, lazy: Literal[True], **more: Unpack[_Keywords]) -> TreeScan: ...
@overload
def root(trees: Trees, *, lazy: Literal[False] = ..., **more: Unpack[_Keywords]) -> TreeSet: ...
def root(
    trees: Trees,
    *,
    outgroup: TaxonNames | None = None,
    midpoint: bool = False,
    absent: Absent | None = None,
    threads: int | None = None,
    lazy: bool = False,
    max_memory: int | str | None = None,
) -> TreeSet | TreeScan:
    """The trees with a two-child root, on the branch of an outgroup or at their midpoint.

    Path lengths do not change, and support and mutations stay with their branch; on a branch that
    is turned around, `G55C` becomes `C55G`. Where a node gets
    another clade, its name, age and other annotations are dropped, with a warning. Nodes with one
    child are removed.

    Parameters
    ----------
    outgroup : str, iterable of str or pathlib.Path, optional
        The root goes halfway along the branch that parts these taxa from the rest, as far as a tree
        holds them. If no branch does, it goes on the one with the fewest taxa on the wrong side,
        and a warning names the tree.
    midpoint : bool
        Root halfway along the longest path between two leaves, in place of `outgroup`.
    absent : {"drop", "keep"}, optional
        Leave out the trees that lack the outgroup, or pass them on as they are. Otherwise they are
        an error.

    Returns
    -------
    TreeSet or TreeScan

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
    with Options(thread_limit=threads, max_memory=max_memory, holds_trees=not lazy) as options:
        edit = Rooting(outgroup, midpoint, absent, options.threads)
        return edited(TreeSource.of(trees, options=options).stream, edit, lazy)


def require_root_on(outgroup: TaxonNames | None, tree: Forest) -> None:
    """The values of clades hold only for the root that they were counted with."""
    from gpuphylo.trees import rooting

    if outgroup is None:
        return
    ((_, flags),) = NamedTaxa(outgroup, "--outgroup").flagged_in([tree])
    if not rooting.has_root_on(tree, flags):
        raise InputError(
            "these are time trees, whose clades are counted, and --outgroup would move their root. "
            "Drop --outgroup, or give --unrooted to count splits."
        )

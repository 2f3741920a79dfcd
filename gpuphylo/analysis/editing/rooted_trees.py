"""`root`."""

from collections.abc import Iterable, Iterator
from typing import Literal, TypedDict, Unpack, overload

from gpuphylo.analysis.editing.named_taxa import NamedTaxa, TreeList
from gpuphylo.errors import InputError
from gpuphylo.inputs.names import TaxonNames, read_names
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.scan import TreeScan
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.runtime.messages import advice, counted, warn
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.node_values import Losses
from gpuphylo.trees.treeset import TreeSet


class Rooting:
    def __init__(self, outgroup: TaxonNames | None, midpoint: bool) -> None:
        if (outgroup is None) != bool(midpoint):
            raise InputError("give either --outgroup or --midpoint")
        self._outgroup = None if outgroup is None else NamedTaxa(outgroup, "--outgroup")
        if self._outgroup is not None and not self._outgroup:
            raise InputError("--outgroup names no taxon")

    def __call__(self, forests: Iterable[Forest]) -> Iterator[Forest]:
        from gpuphylo.trees import rooting

        losses, scattered, unrooted = Losses("Rooting"), TreeList(), TreeList()
        if self._outgroup is None:
            yield from (rooting.at_midpoint(forest, losses) for forest in forests)
        else:
            for forest, flags in self._outgroup.flagged_in(forests):
                rooted, misplaced = rooting.on_outgroup(forest, flags, losses)
                scattered.add(forest, misplaced > 0)
                unrooted.add(forest, misplaced < 0)
                yield rooted
        losses.warn()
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
            "--outgroup, or root all the trees first with `gpuphylo root`."
        )
    return None if outgroup is None else read_names(outgroup)


class _Keywords(TypedDict, total=False):
    outgroup: TaxonNames | None
    midpoint: bool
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
    threads: int | None = None,
    lazy: bool = False,
    max_memory: int | str | None = None,
) -> TreeSet | TreeScan:
    """The trees with a two-child root, on the branch of an outgroup or at their midpoint.

    Path lengths do not change, and support and mutations stay with their branch. Where a node gets
    another clade, its name, age and other annotations are dropped, with a warning. Nodes with one
    child are removed.

    Parameters
    ----------
    outgroup : str, iterable of str or pathlib.Path, optional
        The root goes halfway along the branch that parts these taxa from the rest, as far as a tree
        holds them. If no branch does, it goes on the one with the fewest taxa on the wrong side. A
        tree that holds none of them stays as it is. A warning names the trees of both kinds.
    midpoint : bool
        Root halfway along the longest path between two leaves, in place of `outgroup`.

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
    edit = Rooting(outgroup, midpoint)
    with Options(thread_limit=threads, max_memory=max_memory, holds_trees=not lazy) as options:
        return TreeSource.of(trees, options=options).edited(edit, lazy)

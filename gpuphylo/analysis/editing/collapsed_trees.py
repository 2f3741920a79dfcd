"""`collapse`."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from gpuphylo.analysis.inputs import Trees, as_forest
from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import counted, note, warn
from gpuphylo.runtime.options import real_number
from gpuphylo.runtime.parallel import thread_count
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import ROOTED
from gpuphylo.trees.node_arrays import lengths_of
from gpuphylo.trees.pruning import contracted
from gpuphylo.trees.sides import root_children
from gpuphylo.trees.support_values import checked_support_source, support_values
from gpuphylo.trees.treeset import TreeSet


class Collapsing:
    def __init__(
        self, support: float | None, length: float | None, support_from: int | str | None
    ) -> None:
        if (support is None) == (length is None):
            raise InputError("give either --support or --length")
        if support is None and support_from is not None:
            raise InputError("--support-from goes with --support")
        self._kind = "length" if support is None else "support"
        self._cutoff = real_number(
            self._kind, length if support is None else support, -1 if length is None else 0
        )
        self._source = checked_support_source(support_from)
        self.collapsed = self._unmeasured = 0
        self._largest = -math.inf

    def _collapse(self, forest: Forest) -> Forest:
        table, metadata = forest.node_table, forest.metadata.take(np.arange(len(forest)))
        is_branch, by_length = table.nodes < 0, self._kind == "length"
        is_branch[table.offsets[1:] - 1] = False
        values = (
            lengths_of(table) if by_length else support_values(table, metadata, self._source, True)
        )
        # The two branches at a root are one split. If only one has the label, the other follows it.
        halves = root_children(table)[
            (table.root_degrees() == 2) & (metadata.records["rooting"] != ROOTED)
        ]
        halves = halves[is_branch[halves].all(axis=1) & np.isnan(values[halves]).any(axis=1)]
        values[halves] = np.fmax(*values[halves].T)[:, None]
        goes = is_branch & (values <= self._cutoff)
        self.collapsed += int(goes.sum() - goes[halves[:, 0]].sum())
        self._unmeasured += int(
            np.isnan(values[is_branch]).sum() - np.isnan(values[halves[:, 0]]).sum()
        )
        self._largest = np.fmax.reduce(values[is_branch], initial=self._largest)
        collapsed = contracted(table, ~goes)
        metadata.records["rooting"][forest.is_rooted & (collapsed.root_degrees() > 2)] = ROOTED
        return Forest(collapsed, forest.taxa, metadata)

    def __call__(self, forests: Iterable[Forest]) -> Iterator[Forest]:
        yield from map(self._collapse, forests)
        cutoff, largest, kind = self._cutoff, self._largest, self._kind
        if kind == "support" and (0 < largest <= 1 < cutoff or 0 < cutoff < 1 < largest):
            likely = cutoff / 100 if cutoff > 1 else cutoff * 100
            warn(
                f"the cutoff is {cutoff:g}, and the largest support {largest:g}, so they seem to "
                "be "
                f"on different scales. Did you mean --support {likely:g}?"
            )
        if self._unmeasured and largest == -math.inf:
            hint = " If it is in an annotation, name that with --support-from." * (
                kind == "support"
            )
            warn(
                f"none of the {counted(self._unmeasured, 'inner branch', 'inner branches')} has a "
                f"{kind}, so all stay.{hint}"
            )
        stayed = f" {self._unmeasured:,} with no {kind} stayed." * bool(self._unmeasured)
        note(f"Collapsed {counted(self.collapsed, 'branch', 'branches')}.{stayed}")


def collapse(
    trees: Trees,
    *,
    support: float | None = None,
    length: float | None = None,
    support_from: int | str | None = None,
    threads: int | None = None,
) -> TreeSet:
    """The trees without their weak or short inner branches, which leaves polytomies.

    A collapsed branch's length is dropped, and the others keep theirs. A branch with no support or
    no length stays, and so does one whose label is a clade's name.

    Parameters
    ----------
    trees : TreeSet, Tree, TreeScan or Bipartitions
        The trees.
    support : float, optional
        Collapse the branches with this support or less, on the scale of the labels.
    length : float, optional
        Collapse the branches of this length or less, in place of `support`.
    support_from : int or str, optional
        The part of labels such as `88.5/97` to use, from 1, or the key of an annotation.
    threads : int, optional
        By default, one for each core that the process may use.

    Returns
    -------
    TreeSet

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> collapse(parse_trees("(A,(B,C)10,(D,E)95);"), support=10)[0].to_newick()
    '(A,B,C,(D,E)95);'
    """
    collapsing = Collapsing(support, length, support_from)
    (collapsed,) = collapsing([as_forest(trees, thread_count(threads), annotations=True)])
    return TreeSet(collapsed)

"""`collapse`."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, TypedDict, Unpack, overload

import numpy as np

from gpuphylo.analysis.editing.parts import Part, edit_in_parts
from gpuphylo.errors import InputError
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.scan import TreeScan, edited
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, note, warn
from gpuphylo.runtime.options import real_number
from gpuphylo.trees.collapsing import Branches, collapsed
from gpuphylo.trees.dating import is_time_tree
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import ROOTED, UNROOTED
from gpuphylo.trees.node_arrays import lengths_of
from gpuphylo.trees.node_values import Losses
from gpuphylo.trees.support_scales import cutoffs_for
from gpuphylo.trees.support_values import SupportReader, checked_support_source
from gpuphylo.trees.treeset import TreeSet


class _Support(NamedTuple):
    by_node: Array
    cutoffs: Array
    """For each tree, on its own scale."""


class Collapsing:
    def __init__(
        self,
        support: float | None,
        length: float | None,
        support_from: int | str | None,
        keep_depths: bool | None,
        threads: int,
    ) -> None:
        if (support is None) == (length is None):
            raise InputError("give either --support or --length")
        if support is None and support_from is not None:
            raise InputError("--support-from goes with --support")
        if support is None:
            self._kind = "length"
            self._cutoff = real_number("length", length, 0)
        else:
            self._kind = "support"
            self._cutoff = real_number("support", support, -1)
        self._keep_depths = keep_depths
        self._support_from = checked_support_source(support_from)
        self._threads = threads
        self.collapsed = 0
        """How many branches went in the last pass."""

    def _join_root_halves(
        self, forest: Forest, branches: Branches, values: Array, is_dated: Array
    ) -> Array:
        """Give both halves of a root's branch its value. Returns the branches to count and judge.

        A rooted tree's basal clades keep their own values, but their split is not lost for being
        cut in two short halves.
        """
        basal = branches.basal
        is_counted = branches.is_inner.copy()
        rootings = forest.metadata.records["rooting"][branches.has_double_root]
        are_clades = (rootings == ROOTED) | is_dated[branches.has_double_root]
        is_split = is_counted[basal].all(axis=1)
        halves = values[basal]
        whole = np.fmax(*halves.T)
        if self._kind == "length":
            whole = np.where(np.isnan(halves).any(axis=1), whole, halves.sum(axis=1))
            is_one = ~are_clades | ((halves <= self._cutoff).all(axis=1) & (whole > self._cutoff))
        else:
            differ = np.abs(halves[:, 0] - halves[:, 1]) > 0
            is_one = ~are_clades & ((rootings == UNROOTED) | ~differ)
        values[basal[is_one & is_split]] = whole[is_one & is_split, None]
        is_counted[basal[is_one & is_split, 1]] = False
        # Beside a lone outgroup, the other half is a part of that leaf's branch.
        of_a_leaf = basal[~are_clades & ~is_split]
        values[of_a_leaf] = np.nan
        is_counted[of_a_leaf] = False
        return is_counted

    def _with_support(
        self, reader: SupportReader, forest: Forest
    ) -> tuple[Forest, _Support | None]:
        """Earlier trees may decide the scale, so this goes through the batches in order."""
        if self._kind == "length":
            return forest, None
        support = reader.read(forest)
        scales = reader.scales(forest, support)
        reader.seen_scales.check_guesses(self._cutoff)
        # Nobody collapses all branches up to full support.
        cutoffs = cutoffs_for(self._cutoff, scales, forest.metadata, one_is_percent=True)
        return forest, _Support(support, cutoffs)

    def _collapse(self, part: Part, support: _Support | None) -> tuple[Forest, Counter[str]]:
        forest = part.forest
        branches = Branches(forest.node_table)
        is_dated = is_time_tree(forest)
        if support is None:
            values = branches.total(lengths_of(forest.node_table))
            cutoffs = np.full(len(forest), self._cutoff)
        else:
            values = branches.largest(support.by_node[part.nodes])
            cutoffs = support.cutoffs[part.trees]
        is_counted = self._join_root_halves(forest, branches, values, is_dated)
        goes = branches.is_inner & (values <= branches.from_trees(cutoffs))
        tally = Counter[str]()
        tally["branches"] = int(np.count_nonzero(is_counted))
        tally["collapsed"] = int(np.count_nonzero(goes & is_counted))
        tally["unmeasured"] = int(np.count_nonzero(np.isnan(values) & is_counted))
        keeps_depths = np.full(len(forest), bool(self._keep_depths))
        if self._keep_depths is None:
            keeps_depths = is_dated
            is_marked = forest.metadata.records["rooting"] == ROOTED
            has_lengths = bool(forest.node_table.lengths.size)
            tally["time trees"] = int(is_dated.sum())
            tally["other rooted trees"] = has_lengths * int((is_marked & ~is_dated).sum())
        return collapsed(forest, branches, goes, keeps_depths, part.losses), tally

    def _report(self, tally: Counter[str]) -> None:
        unmeasured = tally["unmeasured"]
        if 0 < unmeasured == tally["branches"]:
            branches = counted(unmeasured, "inner branch", "inner branches")
            message = f"none of the {branches} has a {self._kind}, so all stay."
            if self._kind == "support":
                message += " If it is in an annotation, name that with --support-from."
            warn(message)
        sentences = [f"Collapsed {counted(tally['collapsed'], 'branch', 'branches')}."]
        if unmeasured:
            sentences.append(f"{unmeasured:,} with no {self._kind} stayed.")
        if tally["collapsed"] and tally["time trees"]:
            sentences.append("In time trees, every tip and node has kept its age.")
        if tally["collapsed"] and tally["other rooted trees"]:
            sentences.append("Their lengths were dropped; for dated trees, give --keep-depths.")
        note(" ".join(sentences))

    def __call__(self, forests: Iterable[Forest]) -> Iterator[Forest]:
        reader = SupportReader(self._support_from, threads=self._threads)
        losses = Losses("Collapsing")
        tally = Counter[str]()
        batches = (self._with_support(reader, forest) for forest in forests)
        for forest, tallies in edit_in_parts(self._collapse, batches, losses, self._threads):
            tally = sum(tallies, tally)
            yield forest
        self.collapsed = tally["collapsed"]
        reader.report()
        losses.warn()
        self._report(tally)


class _Keywords(TypedDict, total=False):
    support: float | None
    length: float | None
    support_from: int | str | None
    keep_depths: bool | None
    threads: int | None
    max_memory: int | str | None


@overload
def collapse(trees: TreeScan, *, lazy: Literal[True], **more: Unpack[_Keywords]) -> TreeScan: ...
@overload
def collapse(trees: Trees, *, lazy: Literal[False] = ..., **more: Unpack[_Keywords]) -> TreeSet: ...
def collapse(
    trees: Trees,
    *,
    support: float | None = None,
    length: float | None = None,
    support_from: int | str | None = None,
    keep_depths: bool | None = None,
    threads: int | None = None,
    lazy: bool = False,
    max_memory: int | str | None = None,
) -> TreeSet | TreeScan:
    """The trees without their weak or short inner branches, which leaves polytomies.

    A branch with no support or no length stays. The mutations of a collapsed branch go to its
    children, and a warning names the clade names and other annotations that go with its node.

    Parameters
    ----------
    support : float, optional
        Collapse the branches with this support or less. 0.7 and 70 mean the same, whichever scale
        a tree has; 1 means 1 %.
    length : float, optional
        Collapse the branches of this length or less, in place of `support`.
    support_from : int or str, optional
        The part of labels such as `88.5/97` to use, from 1, or the key of an annotation.
    keep_depths : bool, optional
        Whether a collapsed branch's length goes to its children, so that every node stays as far
        from the root. By default it does in a time tree, and is dropped in any other.

    Returns
    -------
    TreeSet or TreeScan

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> collapse(parse_trees("(A,(B,C)10,(D,E)95);"), support=10)[0].to_newick()
    '(A,B,C,(D,E)95);'
    """
    with Options(thread_limit=threads, max_memory=max_memory, holds_trees=not lazy) as options:
        edit = Collapsing(support, length, support_from, keep_depths, options.threads)
        return edited(TreeSource.of(trees, options=options).stream, edit, lazy)

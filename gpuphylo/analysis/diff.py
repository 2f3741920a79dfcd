"""`diff`: the splits in which two trees differ."""

from dataclasses import dataclass, field

import numpy as np

from gpuphylo.analysis.arrays.statistics import named
from gpuphylo.analysis.result import Table, TreeResult
from gpuphylo.errors import InputError
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.taxa import harmonise_taxa
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, note
from gpuphylo.runtime.options import Missing
from gpuphylo.splits.clades import Clades, GrowingTree
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees import node_arrays
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.metadata import ROOTED, UNROOTED
from gpuphylo.trees.names import name_list, newick_token
from gpuphylo.trees.node_table import LABEL, LENGTH, NodeTable
from gpuphylo.trees.support_values import (
    SupportReader,
    checked_support_source,
    with_support_as_labels,
)

_FIRST, _SECOND, _BOTH = range(3)
_PLACES = np.array(["first", "second", "both"], object)


@dataclass(frozen=True, eq=False, repr=False)
class Diff(TreeResult):
    """The result of `diff`.

    Its table has a row for each split of either tree, with those that differ first. An unrooted
    split is given as its side without `taxa[0]`.

    Attributes
    ----------
    rf : int
        The Robinson-Foulds distance: the number of splits that only one of the trees has.
    only_first, only_second : list of tuple of str
        The taxa of each split that only that tree has.
    shared : int
        The number of splits that both have.
    taxa : tuple of str
        The taxa on which the trees were compared.
    rooted : bool
        Whether clades were compared, not unrooted splits.
    """

    _view = "tree.draw_diff"

    _profile: SplitProfile = field(kw_only=True)
    _clades: Clades = field(kw_only=True)

    @property
    def taxa(self) -> tuple[str, ...]:
        return self._profile.taxa

    @property
    def rooted(self) -> bool:
        return self._profile.rooted

    @property
    def _places(self) -> Array:
        """Which tree has each split. The first tree's splits have the first numbers."""
        counts = self._profile.counts
        in_first = np.arange(len(counts)) < self._profile.splits_per_tree[0]
        return np.where(counts == 2, _BOTH, np.where(in_first, _FIRST, _SECOND))

    @property
    def shared(self) -> int:
        return int((self._profile.counts == 2).sum())

    @property
    def rf(self) -> int:
        return int((self._profile.counts == 1).sum())

    def _only(self, tree: int) -> list[tuple[str, ...]]:
        return list(named(self._clades.members(np.flatnonzero(self._places == tree)), self.taxa))

    @property
    def only_first(self) -> list[tuple[str, ...]]:
        return self._only(_FIRST)

    @property
    def only_second(self) -> list[tuple[str, ...]]:
        return self._only(_SECOND)

    @property
    def summary(self) -> str:
        first, second, both = np.bincount(self._places, minlength=3).tolist()
        kind, taxa = "clade" if self.rooted else "split", counted(len(self.taxa), "taxon", "taxa")
        if not self.rf:
            return f"The trees have the same topology on {taxa}, with {counted(both, kind)}."
        return (
            f"The trees share {counted(both, kind)} on {taxa}. The first has {first:,} more and "
            f"the second {second:,}, so their RF distance is {self.rf:,}."
        )

    def _by_split(self, by_node: Array, absent: object) -> Array:
        """From a value for each node, a row for each tree with a column for each split."""
        profile = self._profile
        values = np.full((2, len(profile.counts)), absent, by_node.dtype)
        trees = np.repeat([_FIRST, _SECOND], profile.splits_per_tree)
        values[trees, profile.incidence.values] = by_node[profile.split_nodes()]
        return values

    def to_columns(self) -> Table:
        table, order = self._profile.node_table, np.argsort(self._places, kind="stable")
        lengths = self._by_split(node_arrays.lengths_of(table), np.nan)[:, order]
        labels = self._by_split(node_arrays.inner_labels(table), "")[:, order]
        return {
            "split": map(name_list, named(self._clades.members(order), self.taxa)),
            "in": _PLACES[self._places[order]],
            "length_first": lengths[_FIRST],
            "length_second": lengths[_SECOND],
            "label_first": labels[_FIRST],
            "label_second": labels[_SECOND],
        }

    def _drawn_trees(self) -> list[tuple[Forest, Array]]:
        """Each tree with its nodes that the other lacks. Both get the same root and order."""
        profile, drawn = self._profile, []
        labels = self._by_split(node_arrays.inner_labels(profile.node_table), "")
        for tree in (_FIRST, _SECOND):
            grown = GrowingTree(self._clades).add_compatible(profile.incidence.row(tree))
            nodes, splits = grown.postorder()
            inner, is_labelled = np.flatnonzero(nodes[:-1] < 0), labels[tree, splits] != ""
            tokens = [newick_token(label) for label in labels[tree, splits][is_labelled]]
            table = NodeTable(np.array([0, len(nodes)]), nodes).with_labels(
                inner[is_labelled], tokens
            )
            metadata = profile.metadata.take(np.array([tree]))
            metadata.records["rooting"] = ROOTED if self.rooted else UNROOTED
            if profile.node_table.lengths.size:
                branches = nodes[:-1].copy()
                branches[inner] = splits + len(self.taxa)
                lengths = profile.sum_lengths(np.eye(2)[tree])[0][branches, 0]
                table = table.with_lengths(np.append(lengths, np.nan))
            forest = Forest(table, self.taxa, metadata)
            drawn.append((forest, inner[profile.counts[splits] == 1]))
        return drawn


def _labelled(tree: Forest, source: int | str | None) -> Forest:
    """The tree with its support as labels. Without a `source`, labels that have support stay."""
    reader = SupportReader(source)
    try:
        values = reader.read(tree)
    except InputError:
        if source is None:  # labels with several parts are shown whole
            return tree
        raise
    reader.report()
    if source is None and reader.key is None:
        return tree
    return Forest(with_support_as_labels(tree.node_table, values), tree.taxa, tree.metadata)


def _with_support(trees: list[Forest], source: int | str | None) -> list[Forest]:
    """Two programs seldom write support alike, so `source` need suit only one of the trees."""
    labelled, refusals = [], []
    for tree in trees:
        try:
            labelled.append(_labelled(tree, source))
        except InputError as refusal:
            refusals.append(refusal)
            labelled.append(_labelled(tree, None))
    if len(refusals) == len(trees):
        raise refusals[0]
    for cause in refusals:
        note(f"{cause} That tree's own support is shown.")
    return [tree.keeping((LENGTH, LABEL)) for tree in labelled]


def diff(
    first: Trees,
    second: Trees,
    *,
    support_from: int | str | None = None,
    rooted: bool = False,
    missing: Missing = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> Diff:
    """The splits in which two trees differ, and those that they share.

    Parameters
    ----------
    first, second : Tree, or a TreeSet or TreeScan of one topology
        The trees.
    support_from : int or str, optional
        The part of labels such as `88.5/97` to show, from 1, or the key of an annotation. A tree
        that has no such value shows the support that it does have.
    missing : "common", optional
        Prune the trees to the taxa that both hold. Otherwise a difference in taxa is an error.
    device : str
        Accepted like that of any analysis. The comparison runs on the CPU.

    Returns
    -------
    Diff

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> difference = diff(*parse_trees("(A,B,(C,(D,E))); (A,C,(B,(D,E)));"))
    >>> difference.rf, difference.only_first, difference.only_second
    (2, [('C', 'D', 'E')], [('B', 'D', 'E')])
    """
    support_from = checked_support_source(support_from)
    roles = ("the first tree", "the second tree")
    with Options(
        rooted, missing, device, threads, progress, max_memory, cpu_only="diff"
    ) as options:
        source = TreeSource.of(first, second, options=options, roles=roles)
        trees = list(map(TreeSource.only_tree, source.each(), roles))
        forest = harmonise_taxa(join(_with_support(trees, support_from)), options)
        profile = source.profile_of(forest)
        return Diff(_profile=profile, _clades=Clades(profile, None, options.threads))

"""`diff`: the splits in which two trees differ."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gpuphylo.analysis.drawing.alike import as_unrooted, rooted_like
from gpuphylo.analysis.editing.rooted_trees import check_outgroup, rooted_on
from gpuphylo.arrays.statistics import named
from gpuphylo.inputs.names import TaxonNames
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import only_tree, profile_of
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.stream import VALUES
from gpuphylo.inputs.taxa import harmonise_taxa
from gpuphylo.result import Table, TreeResult
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted
from gpuphylo.runtime.options import Missing
from gpuphylo.splits.clades import Clades
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.trees import node_arrays
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.metadata import ROOTED
from gpuphylo.trees.names import name_list
from gpuphylo.trees.support_values import (
    checked_support_source,
    each_with_its_support,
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

    _view = "tree_pairs.draw_diff"

    _profile: SplitProfile = field(kw_only=True)
    _clades: Clades = field(kw_only=True)
    _trees: list[Forest] = field(kw_only=True)
    """As they are drawn."""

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
        kind = "clade" if self.rooted else "split"
        taxa = counted(len(self.taxa), "taxon", "taxa")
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
        table = self._profile.node_table
        order = np.argsort(self._places, kind="stable")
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

    def _drawn_trees(
        self, root: Callable[[Forest], Forest]
    ) -> tuple[list[Forest], list[tuple[Array, int]]]:
        """The trees; and the nodes and the number of the splits that each has alone."""
        trees = list(map(root, self._trees))
        marked = []
        model = trees[1] if trees[1].is_rooted[0] and not trees[0].is_rooted[0] else trees[0]
        for k, tree in enumerate(trees):
            if not (self.rooted or tree.is_rooted[0]):
                trees[k] = as_unrooted(rooted_like(model, tree))
            elif self.rooted:
                trees[k] = replace(tree, metadata=tree.metadata.marked(np.ones(1, bool), ROOTED))
            splits = ReferenceSplits(trees[k], self._profile)
            is_own = splits.values(self._profile.counts) == 1
            marked.append((splits.nodes[is_own[splits.of_node]], int(is_own.sum())))
        return trees, marked


def diff(
    first: Trees,
    second: Trees,
    *,
    support_from: int | str | None = None,
    outgroup: TaxonNames | None = None,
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
    outgroup : str, iterable of str or pathlib.Path, optional
        Draw both trees rooted on these taxa. Otherwise a rooted tree keeps its root.
    support_from : int or str, optional
        The part of labels such as `88.5/97` to show, from 1, or the key of an annotation. A tree
        that has no such value shows the support that it does have.
    missing : "common", optional
        Prune the trees to the taxa that both hold. Otherwise a difference in taxa is an error.
    device : str
        The comparison always runs on the CPU.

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
        options = source.options
        outgroup = check_outgroup(outgroup, options.rooted)
        trees = list(map(only_tree, source.each(), roles))
        forest = harmonise_taxa(join(each_with_its_support(trees, support_from)), options)
        profile = profile_of(source, forest.keeping(VALUES))
        trees = [rooted_on(outgroup, forest.take([k])) for k in (_FIRST, _SECOND)]
        return Diff(_profile=profile, _clades=Clades(profile, None, options.threads), _trees=trees)

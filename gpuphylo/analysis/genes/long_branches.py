"""`long_branches`: TreeShrink's rule for leaves that inflate a gene tree's diameter."""

import collections
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gpuphylo.analysis.editing.parts import Part, edit_in_parts
from gpuphylo.analysis.genes import _shapes
from gpuphylo.analysis.genes.second_pass import FirstPass, digests_of
from gpuphylo.errors import InputError
from gpuphylo.inputs.names import TaxonNames, read_names, taxon_flags
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.scan import TreeScan, edited
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.stream import TreeStream
from gpuphylo.result import Result, Table
from gpuphylo.runtime.arrays import Array, RaggedArray, offsets_of
from gpuphylo.runtime.messages import counted, listed
from gpuphylo.runtime.options import real_number
from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import LENGTH
from gpuphylo.trees.node_values import Losses
from gpuphylo.trees.pruning import keep_taxa
from gpuphylo.trees.taxon_sets import trees_per_taxon
from gpuphylo.trees.treeset import TreeSet

FEWEST_TREES = 20
_LEAST_SIGNATURE = math.log(1.05)
_CHANCE_SHRINKING = 4


@dataclass(frozen=True, eq=False, repr=False)
class LongBranches(Result):
    """The result of `long_branches`. Its table and its arrays have a row for each removed leaf.

    Attributes
    ----------
    trees : numpy.ndarray
        The index of the leaf's tree.
    taxa : tuple of str
        Its name.
    signatures : numpy.ndarray
        The logarithm of the factor by which removing it shrinks the diameter.
    pruned : TreeSet or TreeScan
        All the trees, without those leaves. For a scan of files, a scan that reads them again.
    """

    _view = "genes.draw_long_branches"
    trees: Array
    taxa: tuple[str, ...]
    signatures: Array
    _genes_per_taxon: dict[str, int] = field(kw_only=True)
    _first_pass: FirstPass = field(kw_only=True)
    _stream: TreeStream = field(kw_only=True)
    _rooted: bool = field(kw_only=True)
    _threads: int = field(kw_only=True)

    def _prune(self, part: Part, batch: slice) -> tuple[Forest, None]:
        forest = part.forest
        trees = np.arange(len(forest)) + batch.start + part.trees.start
        rows = slice(*np.searchsorted(self.trees, [trees[0], trees[-1] + 1]))
        table = forest.node_table
        spare = len(forest.taxa)
        number_of = {name: number for number, name in enumerate(forest.taxa)}
        taxa = np.array([number_of.get(name, spare) for name in self.taxa[rows]], np.int64)
        owners = np.repeat(trees, np.diff(table.offsets))
        cells = np.where(table.nodes < 0, -1, owners * (spare + 1) + table.nodes)
        # All these leaves become one spare taxon, which is then pruned from every tree.
        goes = np.isin(cells, self.trees[rows] * (spare + 1) + taxa)
        table = replace(table, nodes=np.where(goes, np.int32(spare), table.nodes))
        marked = Forest(table, (*forest.taxa, ""), forest.metadata)
        kept = np.arange(spare + 1) < spare
        return keep_taxa(marked, kept, self._rooted, 1, losses=part.losses), None

    def _without_leaves(self, forests: Iterable[Forest]) -> Iterator[Forest]:
        losses = Losses("Pruning")
        batches = ((forest, trees) for trees, forest in self._first_pass.same_trees(forests))
        for pruned, _ in edit_in_parts(self._prune, batches, losses, self._threads):
            yield pruned.without_absent_taxa()
        losses.warn()

    @property
    def pruned(self) -> TreeSet | TreeScan:
        return edited(self._stream, self._without_leaves, lazy=True)

    @property
    def _most_often(self) -> list[tuple[str, int]]:
        return collections.Counter(self.taxa).most_common()

    @property
    def summary(self) -> str:
        genes = counted(len(self._first_pass.metadata), "tree")
        if not self.taxa:
            return f"No leaf of the {genes} is on an outlying long branch."
        often = listed([name for name, _ in self._most_often[:3]])
        return (
            f"{counted(len(self.taxa), 'leaf is', 'leaves are')} on an outlying long branch, in "
            f"{len(np.unique(self.trees)):,} of {genes}; most often {often}."
        )

    def to_columns(self) -> Table:
        files = self._first_pass.metadata.take(self.trees).file_names()
        return {"tree": self.trees, "taxon": self.taxa, "signature": self.signatures, "file": files}


def _signatures(forest: Forest) -> tuple[Forest, Array]:
    table = forest.node_table
    taxa = forest.leaf_counts
    is_missing = np.isnan(table.lengths) if table.lengths.size else np.ones(len(table.nodes), bool)
    is_missing[table.offsets[1:] - 1] = False
    if is_missing.any():
        tree = forest.metadata.describe(int(table.count(is_missing).astype(bool).argmax()))
        raise InputError(f"{tree}: a branch has no length, so long branches cannot be told.")
    most = np.minimum(taxa // 5, (2 * np.sqrt(taxa)).astype(np.int64))
    nodes = np.diff(table.offsets).max()
    k = most.max() + 2
    out = np.zeros(len(table.nodes))
    scratch = (
        np.empty((3, nodes), np.int64),
        np.empty(nodes),
        np.zeros((k, k), np.int64),
        np.empty(k),
        np.empty(k),
        np.empty(k, np.int64),
    )
    _shapes.find_signatures(table.offsets, table.nodes, table.lengths, most, scratch, out)
    return forest, out


def _threshold(values: Array, zeros: int, alpha: float) -> float:
    """The upper quantile of a Gaussian kernel density, with the bandwidth of R's `density`."""
    from scipy.special import ndtr

    everything = np.pad(values, (zeros, 0))
    spread = float(everything.std(ddof=1)) if len(everything) > 1 else 0
    quartiles = np.percentile(everything, (25, 75))
    width = 0.9 * (min(spread, np.ptp(quartiles) / 1.34) or spread or 1) * len(everything) ** -0.2
    # Only which values exceed it matters, so it is the largest of them that does not.
    ordered = np.sort(values)
    low = 0
    high = len(values)
    while low < high:
        middle = (low + high) // 2
        below = ndtr((ordered[middle] - values) / width).sum() + zeros * ndtr(
            ordered[middle] / width
        )
        low, high = (low, middle) if below > (1 - alpha) * len(everything) else (middle + 1, high)
    return max(ordered[low - 1] if low else 0, _LEAST_SIGNATURE)


def _threshold_in_tree(signatures: Array, taxa: int, alpha: float) -> float:
    """For a tree that is judged by itself. `signatures` are those of its leaves that exceed 0.

    Its usual signatures are taken to be exponential. The diameter of a small tree jumps by chance
    alone, so there the least threshold is higher.
    """
    usual = np.unique(signatures)[:-1]
    quantile = np.median(usual) * -math.log2(max(alpha, 1e-300)) if len(usual) else 0
    return max(float(quantile), math.log(1 + _CHANCE_SHRINKING / math.sqrt(taxa)))


def _are_outliers(
    owners: Array, taxa: Array, signatures: Array, genes: Array, sizes: Array, alpha: float
) -> Array:
    """The first three have a row for each leaf with a signature, in the order of the trees."""
    of_taxon = np.full(len(genes), np.inf)
    order = np.argsort(taxa, kind="stable")
    by_taxon = RaggedArray(offsets_of(np.bincount(taxa, minlength=len(genes))), signatures[order])
    for taxon in np.unique(taxa[signatures > _LEAST_SIGNATURE]).tolist():
        if genes[taxon] >= FEWEST_TREES:
            own = by_taxon.row(taxon)
            of_taxon[taxon] = _threshold(own, genes[taxon] - len(own), alpha)
    is_rare = genes[taxa] < FEWEST_TREES
    of_tree = np.full(len(sizes), np.inf)
    by_tree = RaggedArray(offsets_of(np.bincount(owners, minlength=len(sizes))), signatures)
    for tree in np.unique(owners[is_rare & (signatures > _LEAST_SIGNATURE)]).tolist():
        of_tree[tree] = _threshold_in_tree(by_tree.row(tree), sizes[tree], alpha)
    return signatures > np.where(is_rare, of_tree[owners], of_taxon[taxa])


def long_branches(
    trees: Trees,
    *,
    alpha: float = 0.05,
    protect: TaxonNames = (),
    rooted: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> LongBranches:
    """The leaves of gene trees on outlying long branches, by TreeShrink's per-species rule.

    A leaf's signature says how much its removal shrinks its tree's diameter. It goes if that is
    over 5 %, and unusual for its taxon, so a taxon that is always on a long branch stays. A taxon
    in fewer than 20 trees is judged against the other leaves of its own tree.

    Parameters
    ----------
    alpha : float
        The share of a taxon's signatures that may be flagged by chance.
    protect : str, iterable of str or pathlib.Path
        Taxa that stay in any case, such as a distant outgroup.
    rooted : bool
        For the pruned trees: take every tree's top node for its root, as in `prune`.

    Returns
    -------
    LongBranches

    References
    ----------
    Mai and Mirarab (2018), TreeShrink.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> usual, odd = ("((A:1,B:1):1,(C:1,D:1):1,E:%d);" % length for length in (2, 30))
    >>> found = long_branches(parse_trees(usual * 29 + odd))
    >>> found.trees.tolist(), found.taxa
    ([29], ('E',))
    """
    alpha = real_number("alpha", alpha, 0, 1)
    with Options(rooted, None, "cpu", threads, progress, max_memory) as options:
        source = TreeSource.of(trees, options=options).repeatable(checks=False)
        genes = collections.Counter[str]()
        rows = []
        metadata = []
        sizes = list[Array]()
        number_of = dict[str, int]()
        done = 0
        protected = read_names(protect)
        digests = digests_of(source)
        for forest, found in ordered_map(_signatures, source.batches([LENGTH]), options.threads):
            genes.update(dict(zip(forest.taxa, trees_per_taxon(forest).tolist(), strict=True)))
            numbers = np.array([number_of.setdefault(name, len(number_of)) for name in forest.taxa])
            table = forest.node_table
            leaves = np.flatnonzero(found > 0)
            owners = done + np.searchsorted(table.offsets, leaves, "right") - 1
            rows.append((owners, numbers[table.nodes[leaves]], found[leaves]))
            metadata.append(forest.metadata)
            sizes.append(forest.leaf_counts)
            done += len(forest)
    owners, taxa, signatures = map(np.concatenate, zip(*rows, strict=True))
    names = list(number_of)
    leaf_counts = np.concatenate(sizes)
    goes = _are_outliers(
        owners, taxa, signatures, np.array(list(genes.values())), leaf_counts, alpha
    )
    goes &= ~taxon_flags(protected, replace(forest, taxa=tuple(names)), "--protect")[taxa]
    return LongBranches(
        owners[goes],
        tuple(names[taxon] for taxon in taxa[goes].tolist()),
        signatures[goes],
        _genes_per_taxon=dict(genes),
        _first_pass=FirstPass(TreeMetadata.of_batches(metadata), leaf_counts, digests),
        _stream=source.stream,
        _rooted=source.options.rooted,
        _threads=options.threads,
    )

"""`bipartitions` and its result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gpuphylo.arrays import clade_queries, matrices
from gpuphylo.arrays.clade_queries import CladeFrequencies
from gpuphylo.arrays.statistics import SplitStatistics, named
from gpuphylo.engine.devices import choose_engine, device_memory
from gpuphylo.errors import InputError
from gpuphylo.inputs.names import TaxonNames
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.parts import HeldTrees
from gpuphylo.inputs.profiles import profile_of, read_profile
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.stream import VALUES
from gpuphylo.inputs.taxa import harmonise_taxa, on_taxa_of
from gpuphylo.result import Result, Table
from gpuphylo.runtime import interop
from gpuphylo.runtime.arrays import Array, read_only
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.messages import counted
from gpuphylo.runtime.options import Missing, choice
from gpuphylo.runtime.parallel import thread_count
from gpuphylo.splits.clades import Clades, GrowingTree
from gpuphylo.splits.frequencies import Frequencies
from gpuphylo.splits.profile import LengthSums, SplitProfile
from gpuphylo.splits.profiling import build_profile, joined_profiles
from gpuphylo.splits.tree_building import require_compatible, tree_of_splits
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.treeset import Tree, TreeSet, forest_of

_PICKLE_VERSION = 2


@dataclass(frozen=True, eq=False, repr=False)
class Bipartitions(Result):
    """The u distinct non-trivial splits of m trees on n taxa, as arrays. See `bipartitions`.

    An unrooted split is given as its side without `taxa[0]`. Splits are in the order in which they
    first appear. An index, a slice or a mask selects some of them, and gives a new `Bipartitions`.
    `b + trees` adds trees, and the splits of `b` keep their places. As the second set of
    `distances`, `nearest` or `neighbour_graph`, it is prepared once, and then answers quickly.

    Dense arrays are on `device`: read-only NumPy arrays on the CPU, and CuPy arrays on a GPU. Each
    array is made on first use. Its table has a row for each split.

    Attributes
    ----------
    taxa : tuple of str
        The names of the taxa, sorted.
    ids : tuple of str
        A label for each tree, as in `TreeSet.ids`.
    rooted : bool
        Whether these are clades, not unrooted splits.
    device : str
        "cpu", "gpu" for the first card, or "gpu:N" for another.
    bits : array
        (u, ceil(n / 64)) uint64. Taxon t is bit `t % 64` of word `t // 64`.
    tree_bits : array
        (m, ceil(u / 64)) uint64: which splits each tree has, packed in the same way.
    counts : array
        The number of trees that have each split.
    frequencies : array
        The share of the trees that have each split. Tree weights count.
    sizes : array
        The number of taxa in each row of `bits`.
    incidence : scipy.sparse.csr_array
        (m, u) int32, on the host: 1 where a tree has a split.
    lengths : scipy.sparse.csr_array
        (m, u) float64, on the host: the length of a split's branch in each tree that has it, or
        NaN if none was given. Unrooted, the two branches at a two-child root are added up.
    """

    _view = "splits.draw_splits"

    _sets: tuple[HeldTrees, ...]
    """Those that `+` has put end to end. RF to new trees takes them one by one."""
    _threads: int | None = field(kw_only=True)
    _columns_of: "Bipartitions | None" = field(default=None, kw_only=True)
    """After `embed`: those whose splits these are. Only they know each split's taxa."""

    @cached_property
    def _held(self) -> HeldTrees:
        return _joined(self._sets, thread_count(self._threads))

    @property
    def _profile(self) -> SplitProfile:
        assert self._held.profile is not None
        return self._held.profile

    @property
    def _selected(self) -> Array | None:
        return self._sets[0].selected

    @property
    def _device(self) -> str:
        return str(self._sets[0].device)

    @property
    def _backend(self) -> Backend:
        return choose_engine(self._device, self._threads).first

    @cached_property
    def _splits(self) -> Array:
        return np.arange(len(self._profile.counts)) if self._selected is None else self._selected

    @cached_property
    def _clade_splits(self) -> Array:
        """The splits, as `_clades` numbers them."""
        if self._columns_of is None:
            return self._splits
        fingerprints = self._profile.split_table.fingerprints[self._splits]
        return self._columns_of._profile.split_table.find(fingerprints).astype(np.int64)

    @cached_property
    def _clades(self) -> Clades:
        if self._columns_of is not None:
            return self._columns_of._clades
        return Clades(self._profile, self._selected, choose_engine("cpu", self._threads).threads)

    def _on_device(self, values: Array) -> DeviceArray:
        backend = self._backend
        with device_memory(backend, "a value for each split"), backend.active():
            return read_only(backend.upload(values))

    @property
    def taxa(self) -> tuple[str, ...]:
        return self._sets[0].forest.taxa

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(self._profile.metadata.distinct_names())

    @property
    def rooted(self) -> bool:
        return bool(self._sets[0].profile and self._sets[0].profile.rooted)

    @property
    def device(self) -> str:
        return "gpu" if self._device == "gpu:0" else self._device

    @cached_property
    def bits(self) -> DeviceArray:
        return read_only(matrices.taxon_bits(self._clades, self._clade_splits, self._backend))

    @cached_property
    def tree_bits(self) -> DeviceArray:
        incidence = matrices.selected_incidence(self._profile, self._selected)
        return read_only(matrices.tree_bits(incidence, len(self), self._backend))

    @cached_property
    def counts(self) -> DeviceArray:
        return self._on_device(self._profile.counts[self._splits].astype(np.int64))

    @cached_property
    def frequencies(self) -> DeviceArray:
        return self._on_device(Frequencies.of(self._profile).shares[self._splits])

    @cached_property
    def sizes(self) -> DeviceArray:
        return self._on_device(self._clades.sizes[self._clade_splits].astype(np.int64))

    @cached_property
    def incidence(self) -> Any:
        return matrices.sparse(self._profile, self._selected, by_length=False)

    @cached_property
    def lengths(self) -> Any:
        if self._profile.length_sums is not None:
            raise InputError(
                "these bipartitions have only mean lengths; make them with lengths='all'"
            )
        return matrices.sparse(self._profile, self._selected, by_length=True)

    def __len__(self) -> int:
        return len(self._profile.counts if self._selected is None else self._selected)

    def __getitem__(self, index: Any) -> "Bipartitions":
        if interop.is_array(index):
            index = interop.on_host(interop.as_array(index, "the index"))
        if index is None or isinstance(index, tuple) or np.ndim(index) > 1:
            raise IndexError("splits are selected along one axis; for more, index .bits")
        if isinstance(index, list) and not index:
            index = slice(0)
        selected = np.atleast_1d(self._splits[index]).ravel().copy()
        return replace(self, _sets=(self._held._replace(selected=selected),))

    def __add__(self, other: Trees) -> "Bipartitions":
        options = Options(self.rooted, thread_limit=self._threads)
        source = TreeSource.of(other, options=options, roles=["what is added"])
        if source.options.rooted != self.rooted:
            raise InputError("rooted clades cannot be added to unrooted splits")
        for held in (self._sets[0], *source.stream.held):
            if held.selected is not None or (held.profile and held.profile.length_sums):
                raise InputError("only whole bipartitions, with lengths='all', can be added up")
        forest = on_taxa_of(self.taxa, source.forest(VALUES), options, "those of these splits")
        forest = forest if forest.taxa == self.taxa else forest.renamed(self.taxa)
        sets = [*self._sets, HeldTrees(forest, profile_of(source, forest), None, self._device)]
        # Joining only sets of like size keeps them few, and copies each tree only a few times.
        while len(sets) > 1 and 2 * len(sets[-1].forest) > len(sets[-2].forest):
            sets[-2:] = [_joined(sets[-2:], options.threads)]
        return Bipartitions(tuple(sets), _threads=self._threads)

    def to(self, device: str) -> "Bipartitions":
        """The same bipartitions on another device, where their arrays are made anew.

        Parameters
        ----------
        device : str
            "cpu", "gpu" or "gpu:N".

        Returns
        -------
        Bipartitions
        """
        name = _one_device(device, self._threads)
        return (
            self
            if name == self._device
            else replace(self, _sets=(self._held._replace(device=name),))
        )

    def embed(self, other: Trees, *, missing: str | None = None) -> "Bipartitions":
        """The bipartitions of other trees, with these splits as their columns, in this order.

        Two sets number their splits differently, so a model that was fitted to one set's
        `incidence` needs this to score another. Splits that only the other trees have are left out.

        Parameters
        ----------
        other : TreeSet, Tree, TreeScan or Bipartitions
            Trees on the same taxa.
        missing : "common", optional
            Prune trees that have further taxa.

        Returns
        -------
        Bipartitions
        """
        options = Options(self.rooted, missing, thread_limit=self._threads)
        source = TreeSource.of(other, options=options, roles=["other"])
        options = source.options
        if options.rooted != self.rooted:
            raise InputError("other holds rooted clades, and these are unrooted splits")
        forest = on_taxa_of(self.taxa, source.forest(VALUES), options, "those of these splits")
        forest = forest.renamed(self.taxa)
        fingerprints = self._profile.split_table.fingerprints[self._splits]
        profile, columns = profile_of(source, forest).with_splits(fingerprints)
        held = HeldTrees(forest, profile, columns, self._device)
        origin = self if self._columns_of is None else self._columns_of
        return Bipartitions((held,), _threads=self._threads, _columns_of=origin)

    def to_dense(self) -> DeviceArray:
        """Which taxa are in each split.

        Returns
        -------
        array
            (u, n) bool, on `device`.
        """
        return matrices.unpacked(self.bits, len(self.taxa), self._backend)

    def _renumbered_bits(self, numbers: Array) -> DeviceArray:
        return matrices.taxon_bits(self._clades, self._clade_splits, self._backend, numbers)

    def sides(self) -> Iterator[tuple[str, ...]]:
        """The sorted names of the taxa in each split, one split at a time."""
        return named(self._clades.members(self._clade_splits), self.taxa)

    def _short_sides(self) -> Iterator[tuple[str, ...]]:
        """For a plot: an unrooted split is easier to recognise by its smaller side."""
        for side in self.sides():
            is_long = not self.rooted and 2 * len(side) > len(self.taxa)
            yield tuple(sorted(set(self.taxa) - set(side))) if is_long else side

    def _frequencies_by_run(self) -> tuple[Array, dict[str, Array]]:
        statistics = SplitStatistics(self._profile)
        branches = self._splits + len(self.taxa)
        return statistics.frequencies(branches), statistics.by_run(branches)

    def query(self, *clades: TaxonNames) -> CladeFrequencies:
        """How often each given set of taxa is a split, or a clade if these are rooted.

        Unrooted, either side of a split may be given. All trees are searched, whatever has been
        selected. A single taxon is in every tree.

        Parameters
        ----------
        *clades : str, iterable of str or pathlib.Path
            Each is names, one string with commas, or a file with a name on each line.

        Returns
        -------
        CladeFrequencies
        """
        return clade_queries.query(self._held.forest, self._profile, clades)

    def frequency(self, taxa: TaxonNames) -> float:
        """The share of the trees in which these taxa form a split, or 0. Tree weights count.

        Parameters
        ----------
        taxa : str, iterable of str or pathlib.Path
            As for `query`.

        Returns
        -------
        float
        """
        branch = clade_queries.branch_of(
            self._profile, clade_queries.members_of(self._held.forest, taxa)
        )
        return float(SplitStatistics(self._profile).frequencies(np.array([branch]))[0])

    def trees_with(self, taxa: TaxonNames) -> Array:
        """Which trees have these taxa as a split.

        Parameters
        ----------
        taxa : str, iterable of str or pathlib.Path
            As for `query`.

        Returns
        -------
        numpy.ndarray
            A mask of the trees, on the host, so that it can index their `TreeSet`.
        """
        profile = self._profile
        first_split = len(self.taxa)
        branch = clade_queries.branch_of(profile, clade_queries.members_of(self._held.forest, taxa))
        if branch < first_split:
            return np.full(profile.trees, branch != SplitStatistics.NO_TREE)
        is_asked = (np.arange(len(profile.counts)) == branch - first_split).astype(np.uint64)
        return profile.sum_by_tree(is_asked, 1) > 0

    def to_tree(self) -> Tree:
        """The tree of these splits, with their percentages as labels and their mean lengths.

        Returns
        -------
        Tree

        Raises
        ------
        InputError
            If two of the splits cannot be in one tree.
        """
        origin = self if self._columns_of is None else self._columns_of
        splits = np.unique(self._clade_splits)
        grown = GrowingTree(self._clades).add_compatible(splits)
        require_compatible(origin._profile, self._clades, splits, grown)
        nodes, splits = grown.postorder()
        splits = self._profile.split_table.find(origin._profile.split_table.fingerprints[splits])
        frequencies = Frequencies.of(self._profile)
        return Tree(tree_of_splits(self._profile, frequencies, nodes, splits, "percent", "splits"))

    @property
    def summary(self) -> str:
        profile = self._profile
        kind = "clade" if self.rooted else "split"
        amount = counted(len(profile.counts), f"distinct {kind}")
        frequent = int(Frequencies.of(profile).above(0.5)[self._splits].sum())
        if self._columns_of is not None:
            amount = f"{counted(len(self), kind)} of other trees, looked for"
        elif len(self) != len(profile.counts):
            amount = f"{len(self):,} of {amount}"
        majority = counted(frequent, "has", "have") if frequent else "None has"
        return (
            f"{amount} in "
            f"{counted(profile.trees, 'tree')} on {counted(len(self.taxa), 'taxon', 'taxa')}"
            f"{'' if self._device == 'cpu' else f', on {self._device}'}. "
            f"{majority} a frequency over one half."
        )

    def to_columns(self) -> Table:
        sizes = self._clades.sizes[self._clade_splits]
        branches = self._splits + len(self.taxa)
        return SplitStatistics(self._profile).table(self.sides(), sizes, branches)

    def __reduce__(self) -> tuple[Any, ...]:
        state = {
            "version": _PICKLE_VERSION,
            "trees": TreeSet(self._held.forest),
            "length_sums": self._profile.length_sums and tuple(self._profile.length_sums),
            "rooted": self.rooted,
            "selected": self._selected,
            "columns_of": self._columns_of,
            "absent": self._profile.split_table.fingerprints[self._profile.counts == 0],
        }
        return _unpickle, (state,)

    def __copy__(self) -> "Bipartitions":
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Bipartitions":
        return replace(self)


def _joined(sets: Sequence[HeldTrees], threads: int) -> HeldTrees:
    if len(sets) == 1:
        return sets[0]
    profile = joined_profiles([one.profile for one in sets if one.profile], threads)
    forest = Forest(profile.node_table, profile.taxa, profile.metadata)
    if any(one.profile and one.profile.node_table is not one.forest.node_table for one in sets):
        forest = join([one.forest for one in sets], threads)
    return HeldTrees(forest, profile, None, sets[0].device)


def _unpickle(state: dict[str, Any]) -> Bipartitions:
    """Stored pickles name this function. They open on the CPU, which every machine has."""
    if state["version"] > _PICKLE_VERSION:
        raise InputError(
            "these bipartitions were pickled by a newer gpuphylo; upgrade to open them"
        )
    forest = forest_of(state["trees"])
    profile = build_profile(forest, state["rooted"], thread_count(None))
    if sums := state.get("length_sums"):  # since version 2
        profile = replace(profile, length_sums=LengthSums(*sums))
    if (origin := state.get("columns_of")) is not None:
        profile = profile.with_splits(state["absent"])[0]
    held = HeldTrees(forest, profile, state["selected"], "cpu")
    return Bipartitions((held,), _threads=None, _columns_of=origin)


def _one_device(device: str, threads: int | None) -> str:
    backends = choose_engine(device, threads).backends
    if len(backends) > 1:
        raise InputError("bipartitions live on a single GPU; name one, as in device='gpu:0'")
    return backends[0].name


def bipartitions(
    trees: Trees,
    *,
    rooted: bool = False,
    missing: Missing = None,
    device: str = "cpu",
    threads: int | None = None,
    progress: bool | None = None,
    lengths: Literal["all", "mean"] = "all",
    max_memory: int | str | None = None,
) -> Bipartitions:
    """All distinct non-trivial splits of the trees, as bit matrices, sparse arrays and a table.

    Analyses take the result in place of the trees, and then do not find the splits again.

    Parameters
    ----------
    device : str
        Where the arrays are made and stay: "cpu", "gpu", "gpu:N", or "auto" for a GPU if one works.
    lengths : {"all", "mean"}
        With "mean", a scan's lengths are added up as they are read, which saves most of the memory.
        The table and `to_tree` are the same, and the matrix `lengths` is refused.

    Returns
    -------
    Bipartitions

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> b = bipartitions(parse_trees("(A,B,(C,D)); (A,B,(C,D)); (A,C,(B,D));"))
    >>> list(b.sides()), b.counts.tolist(), b.bits.tolist()
    ([('C', 'D'), ('B', 'D')], [2, 1], [[12], [10]])
    >>> b[b.frequencies > 0.5].to_tree().to_newick()
    '(A,B,(C,D)67);'
    """
    name = _one_device(device, threads)
    with Options(rooted, missing, "cpu", threads, progress, max_memory) as options:
        source = TreeSource.of(trees, options=options)
        options = source.options
        if choice("lengths", lengths, ("all", "mean")) == "all":
            forest = harmonise_taxa(source.forest(VALUES), options)
            profile = profile_of(source, forest)
        else:
            profile = read_profile(source, length_sums=True)
            forest = Forest(profile.node_table, profile.taxa, profile.metadata)
    return Bipartitions((HeldTrees(forest, profile, None, name),), _threads=threads)

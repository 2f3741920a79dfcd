"""`stability`: leaf stability (Thorley and Wilkinson 1999) and the taxonomic instability index."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpu_fallback.simd import aligned_zeros
from gpuphylo.analysis.convergence.burnin import require_settled, unchecked_runs
from gpuphylo.analysis.rogues import _stability
from gpuphylo.analysis.samples import as_sample
from gpuphylo.errors import InputError
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import profile_of
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.taxa import (
    harmonise_taxa,
)
from gpuphylo.result import Result, Table
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.runtime.memory import fewer_trees, require_memory, threads_that_fit
from gpuphylo.runtime.messages import note, quoted
from gpuphylo.runtime.options import Missing, choices, random_seed, real_number, whole_number
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.runtime.progress import Progress, announce_cost
from gpuphylo.runtime.randomness import permutations
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.leaf_order import leaf_order
from gpuphylo.trees.pruning import simplified
from gpuphylo.trees.weights import tree_weights, whole_weights

MOST_TAXA_EXACT = 200
_GROUP = 24
_ROUNDS = 32
_QUARTET_TREES_PER_CALL = 1 << 28
_SECONDS_PER_PATH = 1e-8
_SECONDS_PER_GROUP = 5e-4
_DEEPEST = 32_000  # differences of two sums of depths must fit 15 bits


class Indices:
    """Both indices of trees on the same taxa. Rooted, quartets become triplets with the root."""

    def __init__(self, trees: Forest, rooted: bool, threads: int, progress: bool | None) -> None:
        self.taxa = len(trees.taxa)
        self.trees = len(trees)
        self.rooted = rooted
        self.threads = threads
        self.progress = progress
        if self.taxa + rooted < 4:
            raise InputError(
                f"{trees.metadata.describe(0)}: stability needs four taxa, not {self.taxa}"
            )
        self._weights = np.empty(0, np.int32)
        self._weight_of_a_count = 1.0
        if (weights := tree_weights(trees.metadata)) is not None:
            self._weights = whole_weights(weights, 1 << 30).counts.astype(np.int32)
            self._weight_of_a_count = weights.sum() / self._weights.sum()
        node_table = simplified(trees.node_table.topology(), self.taxa, rooted, threads)
        leaves = leaf_order(node_table, trees.leaf_counts, threads)
        self.order, self.depths, self.neighbour_lca_depths = (
            part.reshape(len(trees), -1) for part in leaves
        )
        self.positions = np.empty_like(self.order)
        np.put_along_axis(self.positions, self.order, np.arange(self.taxa), axis=1)
        blocks = np.arange(0, self.taxa, _stability.BLOCK)
        self._block_minima = np.minimum.reduceat(self.neighbour_lca_depths, blocks, axis=1)

    def instability(self, z: float, partners: Array | None = None) -> Array:
        """With `partners`, each taxon's sum over all others is estimated from those alone."""
        longest = min(2 * int(self.depths.max()), self.taxa) + 2
        as_counts = longest <= self.trees or len(self._weights) > 0
        width = longest if as_counts else self.trees
        powers = np.maximum(np.arange(2 * longest), 1.0) ** -z
        what = "the path lengths of the taxa"
        each = (4 * width + 32) * self.taxa
        require_memory(each, what, fewer_trees(self.trees))
        threads = threads_that_fit(self.threads, each)

        def terms_with(taxon: int) -> Array:
            table = np.zeros((self.taxa, width), np.int32)
            terms = np.empty(self.taxa)
            trees = (self.order, self.depths, self.neighbour_lca_depths, self.positions)
            _stability.path_lengths(*trees, self._weights, taxon, as_counts, table)
            if not as_counts:
                table.sort(axis=1)
            _stability.instability(table, as_counts, powers, np.empty((2, width), np.int64), terms)
            return terms

        chosen = np.arange(self.taxa) if partners is None else partners
        totals = np.zeros(self.taxa)
        others = np.full(self.taxa, len(chosen))
        others[chosen] -= 1
        with Progress("Instability", len(chosen), " taxa", self.progress) as bar:
            for terms in ordered_map(terms_with, chosen.tolist(), threads):
                totals += terms
                bar.advance()
        return totals * ((self.taxa - 1) / others) * self._weight_of_a_count**2

    def announce_instability(self) -> None:
        seconds = _SECONDS_PER_PATH * self.taxa**2 * self.trees / self.threads
        what = f"The instability index follows every pair of {self.taxa:,} taxa through every tree"
        announce_cost(what, seconds, "--sample 1000 estimates it from that many random taxa.")

    def _group_means(self, group: Array, threads: int, bar: Progress | None = None) -> Array:
        """The three indices of each taxon of `group`, over all quartets within it."""
        members = np.append(group, ([self.taxa] if self.rooted else [])).astype(np.int64)
        size = len(members)
        lanes = _stability.LANES
        depths = aligned_zeros((math.comb(size, 2), -(-self.trees // lanes) * lanes), np.uint16)
        _stability.lca_depths(
            self.neighbour_lca_depths,
            self._block_minima,
            self.positions,
            members,
            np.empty((3, size), np.int64),
            depths,
        )
        pairs = np.argwhere(np.triu(np.ones((size, size), bool), 1)).copy()
        pairs = pairs[pairs[:, 1] == size - 1] if self.rooted else pairs
        trees = int(self._weights.sum()) or self.trees
        shares = np.empty(0) if len(self._weights) else np.arange(3 * trees + 1) / (3 * trees)
        p_log_p = shares * np.log(np.maximum(shares, 1e-300))
        quartets = offsets_of(pairs[:, 0] * (pairs[:, 0] - 1) // 2)

        def add(rows: slice) -> tuple[Array, int]:
            part = np.zeros((size, 3))
            _stability.sum_quartets(depths, self._weights, trees, pairs[rows], p_log_p, part)
            return part, int(quartets[rows.stop] - quartets[rows.start])

        sums = np.zeros((size, 3))
        for part, done in ordered_map(
            add, batches(quartets, _QUARTET_TREES_PER_CALL // (self.trees + 200) + 1), threads
        ):
            sums += part
            if bar:
                bar.advance(done)
        lead, entropy, top = sums[: len(group)].T / math.comb(len(group) - 1, 3 - self.rooted)
        return np.stack((lead, 1 + entropy / math.log(3), (3 * top - 1) / 2)).clip(0, 1)

    def leaf_stability(self, seed: int) -> tuple[Array, Array | None]:
        """Rows dif, ent and max, and each taxon's largest standard error if quartets were sampled.

        A round of sampling deals the taxa into groups at random, and takes every quartet in each.
        """
        if self.depths.max() > _DEEPEST:
            raise InputError(
                f"leaf stability takes trees up to {_DEEPEST:,} branches deep; use --index tii"
            )
        if self.taxa <= MOST_TAXA_EXACT:
            with Progress(
                "Leaf stability", math.comb(self.taxa, 4 - self.rooted), " quartets", self.progress
            ) as bar:
                return self._group_means(np.arange(self.taxa), self.threads, bar), None
        rounds = np.empty((_ROUNDS, 3, self.taxa))
        count = max(self.taxa // _GROUP, 1)
        seconds = _ROUNDS * count * (_SECONDS_PER_GROUP + 3e-6 * self.trees) / self.threads
        what = f"Leaf stability samples quartets for each of {self.taxa:,} taxa"
        announce_cost(what, seconds, "--index tii leaves it out.")
        with Progress("Leaf stability", _ROUNDS * self.taxa, " taxa", self.progress) as bar:
            for means, dealt in zip(rounds, permutations(self.taxa, _ROUNDS, seed), strict=True):
                groups = np.array_split(dealt, count)
                found = ordered_map(lambda g: self._group_means(g, 1), groups, self.threads)
                for group, values in zip(groups, found, strict=True):
                    means[:, group] = values
                    bar.advance(len(group))
        return rounds.mean(axis=0), rounds.std(axis=0, ddof=1).max(axis=0) / math.sqrt(_ROUNDS)


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Result):
    """The result of `stability`. An index that was not asked for is None.

    Attributes
    ----------
    taxa : tuple of str
        The taxa, in the order of the arrays.
    ls_dif : numpy.ndarray or None
        Leaf stability by the lead of a quartet's most frequent resolution over the second.
    ls_ent : numpy.ndarray or None
        Leaf stability by the entropy of the three resolutions.
    ls_max : numpy.ndarray or None
        Leaf stability by the frequency of the most frequent resolution.
    tii : numpy.ndarray or None
        The taxonomic instability index.
    ls_error : numpy.ndarray or None
        The standard error of sampled leaf stabilities; None if every quartet was used.
    """

    _view = "curves.draw_stability"

    taxa: tuple[str, ...]
    ls_dif: Array | None
    ls_ent: Array | None
    ls_max: Array | None
    tii: Array | None
    ls_error: Array | None

    def to_columns(self) -> Table:
        node_table = {
            name: getattr(self, name) for name in ("ls_dif", "ls_ent", "ls_max", "tii", "ls_error")
        }
        return {"taxon": self.taxa} | {name: c for name, c in node_table.items() if c is not None}

    @property
    def summary(self) -> str:
        findings = []
        if self.ls_dif is not None:
            findings.append(
                f"The lowest leaf stability is that of {quoted(self.taxa[self.ls_dif.argmin()])}."
            )
        if self.ls_error is not None:
            findings.append(
                f"Quartets were sampled; standard errors are at most {self.ls_error.max():.4f}."
            )
        if self.tii is not None:
            findings.append(
                f"The highest instability index is that of {quoted(self.taxa[self.tii.argmax()])}."
            )
        return " ".join(findings)


def stability(
    trees: Trees,
    *,
    index: str | Sequence[str] = "lsi,tii",
    z: float = 2,
    sample: int | None = None,
    seed: int = 0,
    rooted: bool = False,
    missing: Missing = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> Stability:
    """How firmly each taxon is placed. Tree weights count. Runs on the CPU.

    Parameters
    ----------
    index : str or sequence of str
        "lsi", "tii" or both. Leaf stability, "lsi", averages over a taxon's quartets how clearly
        one resolution leads, so 1 is stable. Above 200 taxa, it samples the quartets. Taxonomic
        instability, "tii", sums `|d - d'| / (d + d')^z` over all other taxa and pairs of trees,
        where d is the number of branches between the two taxa, so 0 is stable.
    z : float
        For "tii": a larger value stresses the taxa that are close.
    sample : int, optional
        For "tii", whose time grows with the square of the taxa: estimate each taxon's sum from this
        many random taxa. The estimate is unbiased, but noisy where a few close taxa dominate.
    device : str
        Asking for a GPU brings a warning.

    Returns
    -------
    Stability

    References
    ----------
    Thorley and Wilkinson (1999) define leaf stability.

    Examples
    --------
    >>> from gpuphylo import simulate
    >>> result = stability(simulate(taxa=12, nni=0, rogues=1))
    >>> result.taxa[result.ls_dif.argmin()]
    'rogue1'
    """
    wanted = choices("index", index, ("lsi", "tii"))
    z = real_number("z", z, 0, 100)
    seed = random_seed(seed)
    sample = None if sample is None else whole_number("sample", sample, 2)
    if sample and "tii" not in wanted:
        raise InputError("--sample goes with --index tii; leaf stability samples by itself")
    with Options(
        rooted, missing, device, threads, progress, max_memory, cpu_only="stability"
    ) as options:
        source = as_sample(TreeSource.of(trees, options=options))
        options = source.options
        forest = harmonise_taxa(source.forest(), options)
        if unchecked_runs(forest.metadata):
            require_settled(profile_of(source, forest))
        indices = Indices(forest, options.rooted, options.threads, progress)
        partners = None
        if sample and sample < indices.taxa:
            partners = np.sort(permutations(indices.taxa, 1, seed)[0, :sample])
            note(
                f"The instability index is estimated from {sample:,} of the {indices.taxa:,} taxa."
            )
        elif "tii" in wanted:
            indices.announce_instability()
        (dif, ent, top), error = (
            indices.leaf_stability(seed) if "lsi" in wanted else ((None,) * 3, None)
        )
        return Stability(
            forest.taxa,
            dif,
            ent,
            top,
            indices.instability(z, partners) if "tii" in wanted else None,
            error,
        )

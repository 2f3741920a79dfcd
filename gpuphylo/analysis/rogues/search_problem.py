"""The splits of the unpruned trees, laid out for dropping taxa and putting them back."""

import numpy as np

from gpuphylo.analysis.rogues._toggling import SplitData
from gpuphylo.analysis.rogues.moves import Limits
from gpuphylo.analysis.rogues.pruned_profile import PrunedProfile
from gpuphylo.runtime.arrays import Array, pack_flags, unpack_flags, words_for
from gpuphylo.runtime.memory import fewer_trees, require_memory

_TREES_PER_VISIT = 4096  # uniting sets of so many trees takes as long as the rest of a visit
_CLADES_PER_TAXON = 3


class SearchProblem:
    """What all the states of one search share."""

    def __init__(self, pruned: PrunedProfile, limits: Limits) -> None:
        splits = pruned.splits
        width = pruned.width
        trees = pruned.listed_trees
        size = splits.splits_with_taxon.nbytes + splits.tree_bits.nbytes
        size += 100 * len(splits.counts) * pruned.threads
        require_memory(size, "the thorough search", ["use --method sta", *fewer_trees(trees)])
        # The trivial splits come first: the leaves, and then the empty side. They are padded to a
        # whole number of words with splits that are in no tree.
        trivial = 64 * words_for(width + 1)
        leaves = pack_flags(np.eye(width, trivial, dtype=bool))
        is_real = np.arange(trivial) <= width
        # 64 bits of a fingerprint are enough here, as the solution is scored again with all 128.
        keys = splits.keys[:, 0].copy()
        self.data = SplitData(
            splits_with_taxon=np.concatenate((leaves, splits.splits_with_taxon), axis=1),
            keys=keys,
            tree_bits=np.concatenate(
                (pack_flags(np.ones((1, trees), bool)) * is_real[:, None], splits.tree_bits)
            ),
            weights=splits.weights,
            counts=np.concatenate((pruned.trees * is_real, splits.counts)).astype(np.int32),
            in_best_tree=np.concatenate((is_real, splits.in_best_tree)),
            objective=pruned.objective,
            full_score=pruned.trees,
        )
        self.fingerprints = np.concatenate(
            (np.pad(keys, (0, trivial - width)), splits.fingerprints[:-1, 0])
        )
        self.width = width
        self.limits = limits
        depths = np.bitwise_count(self.data.splits_with_taxon).sum(axis=1, dtype=np.int64)
        self._shallow_first = np.argsort(depths, kind="stable")
        visits = int(depths.mean()) + self.data.splits_with_taxon.shape[1] + 50
        self.step_cost = visits + visits * trees // _TREES_PER_VISIT
        """The rough cost of toggling one taxon, as a number of visits to a split."""
        frequent = np.lexsort((self.fingerprints[trivial:], -splits.counts))[
            : _CLADES_PER_TAXON * width
        ]
        self._clades = splits.sides[frequent]

    def anchors(self, allowed: Array) -> Array:
        """The flagged taxa, best anchor first. An anchor that is in few sides makes steps cheap."""
        return self._shallow_first[allowed[self._shallow_first]]

    def parts_by_clade(self, taxa: Array) -> Array:
        """Subsets of `taxa`, as rows of flags: each alone, and those of each frequent clade."""
        inside = unpack_flags(self._clades, self.width)[:, taxa]
        parts = np.concatenate((np.eye(len(taxa), dtype=bool), inside[inside.sum(axis=1) > 1]))
        packed = np.packbits(parts, axis=1)
        firsts = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)[1]
        return parts[firsts[np.argsort(parts[firsts].sum(axis=1), kind="stable")]]

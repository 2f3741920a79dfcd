"""The splits of the unpruned trees, laid out for walkers."""

import numpy as np

from gpuphylo.analysis.rogues._toggling import SplitData
from gpuphylo.analysis.rogues.moves import Limits
from gpuphylo.analysis.rogues.pruned_profile import PrunedProfile
from gpuphylo.runtime.arrays import Array, pack_flags, unpack_flags, words_for
from gpuphylo.runtime.memory import fewer_trees, require_memory

_TREES_A_VISIT = 4096  # uniting sets of so many trees takes as long as the rest of a visit
_CLADES_A_TAXON = 3


class SearchProblem:
    """What the walkers of a search share."""

    def __init__(self, pruning: PrunedProfile, limits: Limits) -> None:
        splits, width, trees = pruning.splits, pruning.width, pruning.trees
        size = splits.members.nbytes + splits.tree_bits.nbytes
        size += 100 * len(splits.counts) * pruning.threads
        require_memory(size, "the thorough search", ["use --method sta", *fewer_trees(trees)])
        # Trivial splits come first, in whole words: the leaves, then the empty side. Those that
        # only fill up the last word are in no tree.
        trivial = 64 * words_for(width + 1)
        leaves = pack_flags(np.eye(width, trivial, dtype=bool))
        is_real = np.arange(trivial) <= width
        # Half a fingerprint will do: the answer is scored again with whole ones.
        keys = splits.keys[:, 0].copy()
        self.land = SplitData(
            members=np.concatenate((leaves, splits.members), axis=1),
            keys=keys,
            tree_bits=np.concatenate(
                (pack_flags(np.ones((1, trees), bool)) * is_real[:, None], splits.tree_bits)
            ),
            counts=np.concatenate((trees * is_real, splits.counts)).astype(np.int32),
            in_tree=np.concatenate((is_real, splits.in_tree)),
            worth=pruning.worth,
            full=trees,
        )
        self.fingerprints = np.concatenate(
            (np.pad(keys, (0, trivial - width)), splits.fingerprints[:-1, 0])
        )
        self.width, self.limits = width, limits
        depths = np.bitwise_count(self.land.members).sum(axis=1, dtype=np.int64)
        self._shallow_first = np.argsort(depths, kind="stable")
        visits = int(depths.mean()) + self.land.members.shape[1] + 50
        self.step_cost = visits + visits * trees // _TREES_A_VISIT
        """About how many splits one step of a sweep visits, weighted by their sets of trees."""
        frequent = np.lexsort((self.fingerprints[trivial:], -splits.counts))[
            : _CLADES_A_TAXON * width
        ]
        self._clades = splits.sides[frequent]

    def anchors(self, allowed: Array) -> Array:
        """The flagged taxa; first those that make steps cheapest, being in the fewest sides."""
        return self._shallow_first[allowed[self._shallow_first]]

    def parts_by_clade(self, taxa: Array) -> Array:
        """Rows of flags over `taxa`: each alone, and those in each frequent clade, fewest first."""
        inside = unpack_flags(self._clades, self.width)[:, taxa]
        parts = np.concatenate((np.eye(len(taxa), dtype=bool), inside[inside.sum(axis=1) > 1]))
        packed = np.packbits(parts, axis=1)
        firsts = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)[1]
        return parts[firsts[np.argsort(parts[firsts].sum(axis=1), kind="stable")]]

"""Trees reduced to a selection of their splits."""

from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.profiling import build_profile
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.pruning import contracted
from gpuphylo.trees.taxon_sets import difference


class Selection(NamedTuple):
    """Some splits on a set of taxa. Fingerprints find them in any trees on those taxa."""

    taxa: tuple[str, ...]
    fingerprints: Array

    def applied_to(self, profile: SplitProfile, threads: int) -> SplitProfile:
        """The profile of the same trees with all other inner branches contracted."""
        if fault := difference(profile.taxa, self.taxa):
            raise InputError(
                f"{profile.metadata.first_file}: the comparison is not on the taxa of the selected "
                f"splits. {fault} Prune the trees first, and then select."
            )
        is_selected = np.zeros(len(profile.counts) + 1, bool)  # an absent split marks the last
        is_selected[profile.split_table.find(self.fingerprints)] = True
        table = profile.node_table
        is_kept = np.ones(len(table.nodes), bool)
        is_kept[profile.split_nodes()] = is_selected[profile.incidence.values]
        table = contracted(table, is_kept)
        if table.lengths.size:  # a leaf's branch is in no selection, so its length must not count
            table = table.with_lengths(table.lengths * (table.nodes < 0))
        return build_profile(Forest(table, profile.taxa, profile.metadata), profile.rooted, threads)

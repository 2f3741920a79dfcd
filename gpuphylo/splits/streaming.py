"""A split profile straight from files, in a third of the memory that their trees would take."""

import itertools
from collections.abc import Sequence

import numpy as np

from gpuphylo.io.reader import Input, Reader
from gpuphylo.runtime.arrays import Array, RaggedArray, offsets_of
from gpuphylo.splits.profile import SplitProfile, add_trees
from gpuphylo.splits.table import SplitTable, taxon_keys
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.pruning import simplified
from gpuphylo.trees.taxon_sets import different_taxa, overlap_of


def profile_files(
    inputs: Sequence[Input], rooted: bool, reader: Reader, can_pair: bool
) -> tuple[SplitProfile, Array]:
    """The profile, which holds only the first tree's columns, and each tree's root degree."""
    table, names = SplitTable(), reader.registry.names
    splits, used, sizes, degrees, metadata = np.empty(0, np.int32), 0, [], [], []
    batches = reader.batches(inputs, topology_only=True)
    opening = next(batches)
    first = opening.take(np.arange(1))
    first_tree, keys = reader.assemble([first]), taxon_keys(list(names))
    taxa = len(first_tree.taxa)
    for batch in itertools.chain([opening], batches):
        columns = batch.columns.topology()
        if len(names) > taxa or (columns.leaf_counts() != taxa).any():
            sample = reader.assemble([first, batch])
            if not sample.same_taxa:
                # Which remedy works depends on the taxa of all the trees, so the rest is read too.
                seen = [opening] if batch is opening else [opening, batch]
                overlap = overlap_of(one.columns for one in itertools.chain(seen, batches))
                raise different_taxa(sample, overlap.remedy(can_pair), is_sample=True)
        lists = add_trees(table, simplified(columns, taxa, rooted, 1), taxa, keys, rooted, 1)
        if used + len(lists.values) > len(splits):  # in place: a large block is only remapped
            splits.resize(used + len(lists.values) + used // 8, refcheck=False)
        splits[used : used + len(lists.values)] = lists.values
        used += len(lists.values)
        sizes.append(np.diff(lists.offsets))
        degrees.append(columns.root_degrees())
        metadata.append(batch.metadata)
    splits.resize(used, refcheck=False)
    incidence = RaggedArray(offsets_of(np.concatenate(sizes)), splits)
    profile = SplitProfile(
        first_tree.taxa,
        rooted,
        table,
        incidence,
        first_tree._columns,
        TreeMetadata.of_batches(metadata),
    )
    return profile, np.concatenate(degrees)

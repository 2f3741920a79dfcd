"""A split profile straight from files, in a third of the memory that their trees would take."""

import itertools

import numpy as np

from gpuphylo.inputs.scan import TreeStream
from gpuphylo.runtime.arrays import Array, RaggedArray, offsets_of
from gpuphylo.splits.profile import SplitProfile, add_trees
from gpuphylo.splits.table import SplitTable, taxon_keys
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.pruning import simplified
from gpuphylo.trees.taxon_sets import different_taxa, overlap_of


def stream_profile(stream: TreeStream, rooted: bool, can_pair: bool) -> tuple[SplitProfile, Array]:
    """The profile, and each tree's root degree. The profile's node table has the first tree only.

    `can_pair` says whether an error may point to `--missing pairwise`.
    """
    split_table, batches = SplitTable(), stream.batches()
    splits, used, sizes, degrees, metadata = np.empty(0, np.int32), 0, [], [], []
    opening = next(batches)
    first = opening.take(np.arange(1))
    first_tree, keys = stream.reader.assemble([first]), taxon_keys(list(stream.taxon_names))
    taxa = len(first_tree.taxa)
    for batch in itertools.chain([opening], batches):
        table = batch.node_table.topology()
        if len(stream.taxon_names) > taxa or (table.leaf_counts() != taxa).any():
            sample = stream.reader.assemble([first, batch])
            if not sample.same_taxa:
                # Which remedy works depends on the taxa of all the trees, so the rest is read too.
                seen = [opening] if batch is opening else [opening, batch]
                overlap = overlap_of(one.node_table for one in itertools.chain(seen, batches))
                raise different_taxa(sample, overlap.remedy(can_pair), is_sample=True)
        added = add_trees(split_table, simplified(table, taxa, rooted, 1), taxa, keys, rooted, 1)
        if used + len(added.values) > len(splits):
            # Resizing in place lets the system remap a large block instead of copying it.
            splits.resize(used + len(added.values) + used // 8, refcheck=False)
        splits[used : used + len(added.values)] = added.values
        used += len(added.values)
        sizes.append(np.diff(added.offsets))
        degrees.append(table.root_degrees())
        metadata.append(batch.metadata)
    splits.resize(used, refcheck=False)
    incidence = RaggedArray(offsets_of(np.concatenate(sizes)), splits)
    profile = SplitProfile(
        first_tree.taxa,
        rooted,
        split_table,
        incidence,
        first_tree.node_table,
        TreeMetadata.of_batches(metadata),
    )
    return profile, np.concatenate(degrees)

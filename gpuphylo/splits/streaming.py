"""A split profile straight from files, in a third of the memory that their trees would take."""

import os
from collections.abc import Sequence

import numpy as np

from gpuphylo.arrays import Lists, offsets_of
from gpuphylo.io.reader import Reader, Sampling
from gpuphylo.io.sources import Source
from gpuphylo.splits.profile import SplitProfile, add_trees
from gpuphylo.splits.table import SplitTable, taxon_keys
from gpuphylo.trees.origins import Origins
from gpuphylo.trees.restrict import simplified
from gpuphylo.trees.taxon_sets import require_same_taxa

_WORTH_TWO_PASSES = 64 << 20


def can_stream(files: Sequence[str], sampling: Sampling) -> bool:
    """A burn-in given as a share takes a first pass to count the trees, which a pipe forbids."""
    if not sampling.is_share:
        return True
    return all(map(os.path.isfile, files)) and sum(map(os.path.getsize, files)) > _WORTH_TWO_PASSES


def profile_files(
    sources: Sequence[tuple[Source, str, Sampling]], rooted: bool, reader: Reader, remedy: str
) -> tuple[SplitProfile, Origins, bool]:
    """The profile, which holds only the first tree's columns, and whether all trees are rooted."""
    table, names, files, sizes = SplitTable(), reader.registry.names, [], []
    splits, used, all_rooted, first = np.empty(0, np.int32), 0, True, None
    for source, file, sampling in sources:
        own = []
        for columns, origins in reader.sampled_runs(source, file, sampling):
            columns = columns.topology()
            if first is None:
                first_columns = columns.take(np.arange(1))
                first_origins = origins.take(np.arange(1))
                first = reader.assemble([first_columns], first_origins)
                keys = taxon_keys(list(names))
            taxa = len(first.taxa)
            if len(names) > taxa or (columns.leaf_counts() != taxa).any():
                both = Origins.joined([first_origins, origins])
                require_same_taxa(
                    reader.assemble([first_columns, columns], both), remedy, is_sample=True
                )
            all_rooted &= bool(origins.rooted(columns.root_degrees()).all())
            lists = add_trees(table, simplified(columns, taxa, rooted, 1), taxa, keys, rooted, 1)
            if used + len(lists.values) > len(splits):  # in place: a large block is only remapped
                splits.resize(used + len(lists.values) + used // 8, refcheck=False)
            splits[used : used + len(lists.values)] = lists.values
            used += len(lists.values)
            sizes.append(np.diff(lists.offsets))
            own.append(origins)
        files.append(Origins.joined(own, same_file=True))
    assert first is not None  # a file with no tree is an error
    reader.registry.check_loose_names()
    splits.resize(used, refcheck=False)
    incidence = Lists(offsets_of(np.concatenate(sizes)), splits)
    origins = Origins.joined(files)
    profile = SplitProfile(first.taxa, rooted, table, incidence, first._columns, origins)
    return profile, origins, all_rooted

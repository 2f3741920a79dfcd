"""From the trees of an analysis to their split profile."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import check_root_degrees
from gpuphylo.inputs.source import TreeSource
from gpuphylo.inputs.stream import EVERYTHING
from gpuphylo.inputs.taxa import common_taxa, harmonise_taxa, on_named_taxa
from gpuphylo.io.reader import Columns
from gpuphylo.runtime.messages import note
from gpuphylo.splits.profile import ProfileBuilder, SplitProfile, build_profile
from gpuphylo.splits.selection import Selection
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.node_table import LENGTH
from gpuphylo.trees.taxon_sets import different_taxa, overlap_of

_WORTH_TWO_PASSES = 64 << 20


def selection_of(source: TreeSource) -> Selection | None:
    """The splits that any of the sets selects."""
    selecting = [held for held in source.stream.held if held.selected is not None]
    parts = [
        held.profile.split_table.fingerprints[held.selected] for held in selecting if held.profile
    ]
    return Selection(selecting[0].forest.taxa, np.concatenate(parts)) if parts else None


def _selected(source: TreeSource, profile: SplitProfile) -> SplitProfile:
    selection = selection_of(source)
    return selection.applied_to(profile, source.options.threads) if selection else profile


def profile_of(source: TreeSource, forest: Forest) -> SplitProfile:
    """Of trees from this source that hold the same taxa. Bipartitions have theirs already."""
    options = source.options
    table = forest.node_table
    for whole, known, _, _ in source.stream.held:
        if known and known.rooted == options.rooted and whole.node_table.nodes is table.nodes:
            profile = replace(known, node_table=known.node_table.keeping(table.columns))
            return _selected(source, profile)
    return _selected(source, build_profile(forest, options.rooted, options.threads))


def _on_same_taxa(source: TreeSource, columns: Columns, sizes: list[int]) -> Iterator[Forest]:
    """The batches with their taxa in sorted order, which must be the same in all trees."""
    groups = source.stream.gathered(columns, sizes)
    reader = source.stream.reader
    first_batch = next(groups)
    first = first_batch[0].take(np.arange(1))
    taxa = reader.assemble([first]).taxa
    for group in itertools.chain([first_batch], groups):
        forest = reader.assemble(group)
        if forest.taxa != taxa or not forest.same_taxa:
            sample = reader.assemble([first, *group])
            # Which remedy works depends on the taxa of all the trees, so the rest is read too.
            seen = [first_batch] if group is first_batch else [first_batch, group]
            rest = itertools.chain.from_iterable(itertools.chain(seen, groups))
            remedy = overlap_of(one.node_table for one in rest).remedy(source.options.can_pair)
            raise different_taxa(sample, remedy, is_sample=True)
        yield forest


def _on_common_taxa(source: TreeSource, columns: Columns, sizes: list[int]) -> Iterator[Forest]:
    """A first pass finds the taxa."""
    stream = source.stream.repeatable(checks=True)
    taxa = common_taxa(map(stream.reader.assemble, stream.gathered((), sizes)))
    return (on_named_taxa(forest, taxa, source.options) for forest in stream.batches(columns))


def profile_and_sizes(
    source: TreeSource,
    columns: tuple[str, ...] = (),
    *,
    topologies: bool = True,
    length_sums: bool = False,
) -> tuple[SplitProfile, list[int]]:
    """The profile, once the trees' taxa agree and their rooting is checked; and each set's size.

    With no `columns`, files are read a batch at a time. Their trees are then dropped too unless
    `topologies` is set, and with `length_sums` their lengths are added up.
    """
    options = source.options
    stream = source.stream
    wanted = (LENGTH,) if length_sums else columns
    is_small = stream.bytes_to_read < _WORTH_TWO_PASSES
    if columns or not stream.files or (options.may_prune and is_small):
        forest, sizes = stream.forest_and_sizes(wanted)
        return profile_of(source, harmonise_taxa(forest, options).keeping(wanted)), sizes
    sizes = []
    forests = (_on_common_taxa if options.may_prune else _on_same_taxa)(source, wanted, sizes)
    first_batch = next(forests)
    degrees = []
    keeps_trees = topologies or selection_of(source) is not None
    builder = ProfileBuilder(first_batch.taxa, options.rooted, options.threads, keeps_trees)
    for forest in itertools.chain([first_batch], forests):
        builder.add(forest.keeping(wanted))
        degrees.append(forest.node_table.root_degrees())
    profile = builder.finish()
    check_root_degrees(options, profile.metadata, np.concatenate(degrees))
    return _selected(source, profile), sizes


def read_profile(
    source: TreeSource, *, topologies: bool = True, length_sums: bool = False
) -> SplitProfile:
    return profile_and_sizes(source, topologies=topologies, length_sums=length_sums)[0]


def only_tree(source: TreeSource, role: str, columns: Columns = EVERYTHING) -> Forest:
    """What was given where one tree is wanted, as a forest of one."""
    forest = source.forest(columns)
    if len(forest) == 1:
        return forest
    file = forest.metadata.first_file
    # MrBayes writes its consensus twice: with support, and then with lengths alone.
    if forest.same_taxa and (profile_of(source, forest.topology()).counts == len(forest)).all():
        note(f"{file} holds one topology {len(forest):,} times; its first tree is used.")
        return forest.take([0])
    raise InputError(f"{role} must be one tree, but {file} holds {len(forest):,} that differ")


def best_tree(source: TreeSource, tree: object) -> Forest | None:
    """The optional single tree of an analysis."""
    return None if tree is None else only_tree(source.beside(tree, "the tree"), "the tree")

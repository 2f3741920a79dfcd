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
from gpuphylo.io.batches import Batch, Columns
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import note
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.profiling import build_profile, joined_profiles
from gpuphylo.splits.selection import Selection
from gpuphylo.splits.streaming import profile_in_batches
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


class _OtherTaxa(Exception):
    def __init__(self, group: list[Batch]) -> None:
        self.group = group


def _on_same_taxa(
    source: TreeSource, columns: tuple[str, ...], sizes: list[int], topologies: bool
) -> tuple[SplitProfile, Array]:
    """Every tree must have the taxa of the first."""
    options = source.options
    reader = source.stream.reader
    # The taxa are set up from the first batch, while threads parse the next ones.
    groups = source.stream.gathered(columns, sizes, first_alone=True)
    first_group = next(groups)
    first = first_group[0].take(np.arange(1))
    taxa = reader.assemble([first]).taxa
    expected = source.stream.expected_nodes
    unchecked: dict[int, list[Batch]] = {}
    failure = []

    def numbered() -> Iterator[int]:
        try:
            for number, group in enumerate(itertools.chain([first_group], groups)):
                unchecked[number] = group
                yield number
        except InputError as error:
            failure.append(error)
            raise

    def forest_of(number: int) -> Forest:
        forest = reader.assemble(unchecked[number], threads=1)
        if forest.taxa != taxa or not forest.same_taxa:
            raise _OtherTaxa(unchecked[number])
        del unchecked[number]
        return forest.keeping(columns)

    try:
        return profile_in_batches(
            numbered(), forest_of, taxa, options.rooted, options.threads, topologies, expected
        )
    except _OtherTaxa as other:
        if failure:  # threads had read on as far as a fault, which comes before a remedy
            raise failure[0] from None
        sample = reader.assemble([first, *other.group])
        # Which remedy works depends on the taxa of all the trees, so the rest is read too.
        under_way = [group for number, group in unchecked.copy().items() if number]
        rest = itertools.chain.from_iterable(itertools.chain([first_group], under_way, groups))
        remedy = overlap_of(one.node_table for one in rest).remedy(options.can_pair)
        raise different_taxa(sample, remedy, is_sample=True) from None


def _on_common_taxa(
    source: TreeSource, columns: tuple[str, ...], sizes: list[int], topologies: bool
) -> tuple[SplitProfile, Array]:
    """A first pass finds the taxa."""
    options = source.options
    stream = source.stream.repeatable(checks=True)
    common = common_taxa(map(stream.reader.assemble, stream.gathered((), sizes)))
    batches = stream.batches(columns)

    def forest_of(forest: Forest) -> Forest:
        return on_named_taxa(forest, common, replace(options, thread_limit=1)).keeping(columns)

    first = next(batches)
    items = itertools.chain([first], batches)
    taxa = forest_of(first).taxa
    return profile_in_batches(
        items, forest_of, taxa, options.rooted, options.threads, topologies, stream.expected_nodes
    )


def _can_join_profiles(source: TreeSource) -> bool:
    """Whether these are several sets in memory, of which some have found their splits already."""
    held = source.stream.held
    has_profile = any(one.profile for one in held)
    return len(held) > 1 and has_profile and not source.stream.files and not selection_of(source)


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
    if _can_join_profiles(source):
        forests = [(one, one.forest(wanted)) for one in source.each()]
        if all(f.same_taxa and f.taxa == forests[0][1].taxa for _, f in forests):
            parts = [
                profile_of(one, harmonise_taxa(f, options).keeping(wanted)) for one, f in forests
            ]
            return joined_profiles(parts, options.threads), [part.trees for part in parts]
    is_small = stream.bytes_to_read < _WORTH_TWO_PASSES
    if columns or not stream.files or (options.may_prune and is_small):
        forest, sizes = stream.forest_and_sizes(wanted)
        return profile_of(source, harmonise_taxa(forest, options).keeping(wanted)), sizes
    sizes = []
    keeps_trees = topologies or selection_of(source) is not None
    in_batches = _on_common_taxa if options.may_prune else _on_same_taxa
    profile, root_degrees = in_batches(source, wanted, sizes, keeps_trees)
    check_root_degrees(options, profile.metadata, root_degrees)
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

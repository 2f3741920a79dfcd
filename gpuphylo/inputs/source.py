"""`TreeSource`: trees in any of their forms, as batches, as one forest or as a split profile."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import check_root_degrees
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.scan import Edit, TreeScan, files_of
from gpuphylo.inputs.taxa import common_taxa, harmonise_taxa, on_named_taxa
from gpuphylo.io.forecast import memory_for
from gpuphylo.io.reader import Batch, Columns, Reader, with_columns
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.interop import require_same_device
from gpuphylo.runtime.memory import begin_job
from gpuphylo.runtime.messages import note, silenced, silently
from gpuphylo.runtime.parallel import batches
from gpuphylo.splits.profile import ProfileBuilder, SplitProfile, build_profile
from gpuphylo.splits.selection import Selection
from gpuphylo.trees import ancestors
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import LABEL, LENGTH, concatenate
from gpuphylo.trees.taxon_sets import different_taxa, overlap_of
from gpuphylo.trees.treeset import Tree, TreeSet, forest_of

VALUES = (LENGTH, LABEL)
"""The columns that cost nothing to read. Annotations do."""
EVERYTHING = None

_NODES_PER_BATCH = 1 << 16
_WORTH_TWO_PASSES = 64 << 20


class HeldTrees(NamedTuple):
    """Trees in memory. All but the first field are those of a `Bipartitions`."""

    forest: Forest
    profile: SplitProfile | None = None
    selected: Array | None = None
    """Numbers of splits in the profile, or None for all of them in their order."""
    device: str | None = None
    """`cpu` or `gpu:N`."""


class HasHeldTrees(Protocol):
    @property
    def _held(self) -> HeldTrees: ...


Trees: TypeAlias = TreeSet | Tree | TreeScan | HasHeldTrees


def _part_of(trees: object, role: str, takes_selection: bool) -> HeldTrees | TreeScan:
    if isinstance(trees, TreeScan):
        return trees
    if isinstance(trees, Tree | TreeSet):
        if not len(forest := forest_of(trees)):
            raise InputError(f"the set given as {role} holds no tree")
        return HeldTrees(forest)
    held = getattr(trees, "_held", None)
    if not isinstance(held, HeldTrees) or held.profile is None:
        raise InputError(
            f"{role} must be a TreeSet or a Tree, not {type(trees).__name__}; "
            "make one with gpuphylo.read_trees (files) or gpuphylo.parse_trees (text, objects)"
        )
    if takes_selection or held.selected is None:
        return held
    counts = held.profile.counts  # `embed` adds splits that no tree has
    if len(np.unique(held.selected)) < len(counts) or not counts.all():
        raise InputError(
            f"{role} is a selection of bipartitions, which only distances and sketches take; "
            "give the whole Bipartitions, or the trees"
        )
    return held._replace(selected=None)


class TreeSource:
    """One or more sets of trees, end to end. Files are read only when trees are asked for."""

    def __init__(self, parts: Sequence[HeldTrees | TreeScan], options: Options) -> None:
        self._parts = parts
        self.options = options
        self._held = [part for part in parts if isinstance(part, HeldTrees)]
        self._files = [files_of(part) for part in parts if isinstance(part, TreeScan)]
        self.sizes = [0] * len(parts)
        """How many trees each set has given in the last pass."""

    @classmethod
    def of(cls, *trees: object, options: Options, roles: Sequence[str] = ("trees",)) -> Self:
        """The sets of an analysis. `roles` name them in messages; the last names all the rest."""
        names = [roles[min(k, len(roles) - 1)] for k in range(len(trees))]
        parts = [_part_of(*one, options.for_distances) for one in zip(trees, names, strict=True)]
        source = cls(parts, options)
        options.rooted |= source.has_clades
        if options.rooted and any(
            held.profile and not held.profile.rooted for held in source._held
        ):
            raise InputError(
                "these bipartitions are unrooted splits, and clades are wanted; make them with "
                "gpuphylo.bipartitions(trees, rooted=True)"
            )
        if options.for_distances:
            options.device = source._device_for_distances(names)
        inputs = [given for files in source._files for given in files.inputs]
        begin_job(partial(memory_for, inputs, options.holds_trees, options.threads))
        if options.started is None:
            options.start(source._bytes_to_read)
        return source

    def __reduce__(self) -> tuple[Any, ...]:
        """A result may hold its source, for a second pass. The engine cannot be pickled."""
        return type(self), (self._parts, Options(self.options.rooted, holds_trees=False))

    def beside(self, trees: object, role: str) -> Self:
        """Other trees of the same analysis, such as its best tree."""
        return type(self)([_part_of(trees, role, takes_selection=False)], self.options)

    def as_rooted(self, rooted_for: str, remedy: str) -> Self:
        """The same trees, of which clades are to be counted though the user has not asked."""
        options = replace(self.options, rooted=True, rooted_for=rooted_for, rooting_remedy=remedy)
        return type(self)(self._parts, options)

    def _starts(self, count: int) -> Iterator[Forest]:
        """Up to `count` trees of each file or set, with all their columns, and with no burn-in."""
        for part in self._parts:
            if isinstance(part, HeldTrees):
                yield part.forest.take(np.arange(min(count, len(part.forest))))
            elif files_of(part).has_only_renaming:
                # Names as they are read would stay in the way of those that renaming gives.
                reader = Reader(1, False) if files_of(part).edits else self._reader
                found = (reader.first_trees(given, count) for given in files_of(part).inputs)
                yield from (reader.assemble([batch]) for batch in found if batch)
            else:
                taken = 0
                for forest in type(self)([part], self.options).batches(EVERYTHING):
                    yield forest.take(np.arange(min(count - taken, len(forest))))
                    if (taken := taken + len(forest)) >= count:
                        break

    def first_trees(self, count: int) -> Forest | None:
        """A quick look, for a source that is `repeatable`. None if reading will find a fault."""
        parts: list[Forest] = []
        with silenced():
            for forest in self._starts(count):
                parts.append(forest)
                if sum(map(len, parts)) >= count:
                    break
            return join(parts) if parts[1:] else next(iter(parts), None)

    def starts_rooted(self) -> bool:
        """Whether each file starts with a rooted tree, and all trees in memory are rooted."""
        are_held_rooted = all(held.forest.is_rooted.all() for held in self._held)
        return are_held_rooted and all(one.is_rooted[0] for one in silently(self._starts(1)))

    def each(self) -> list[Self]:
        return [type(self)([part], self.options) for part in self._parts]

    def _device_for_distances(self, roles: Sequence[str]) -> str:
        """Work on bipartitions that are on a card goes to that card, unless another is named."""
        parts = zip(roles, self._parts, strict=True)
        options = self.options
        homes = {role: home for role, part in parts if (home := getattr(part, "device", None))}
        home = require_same_device(homes, '.to("gpu") or .to("cpu")') if homes else "cpu"
        is_free = options.device in ("auto", "gpu") and options.scheduler is None
        return home if home != "cpu" and is_free else options.device

    @property
    def is_on_its_card(self) -> bool:
        """Whether these are bipartitions on the very card that does the work."""
        return any(held.device == self.options.device != "cpu" for held in self._held)

    @property
    def has_clades(self) -> bool:
        """Whether these are bipartitions that were made as rooted."""
        return any(held.profile and held.profile.rooted for held in self._held)

    @property
    def is_in_memory(self) -> bool:
        return not self._files

    @property
    def paths(self) -> list[str]:
        """The files behind these trees, which no output may overwrite."""
        held = [path for one in self._held for path in one.forest.metadata.inputs]
        return [*held, *self.paths_to_read]

    @property
    def paths_to_read(self) -> list[str]:
        return [path for files in self._files for path in files.paths]

    @property
    def _bytes_to_read(self) -> int:
        return sum(given.size for files in self._files for given in files.inputs)

    @property
    def selection(self) -> Selection | None:
        """The splits that any of the sets selects."""
        parts = [
            held.profile.split_table.fingerprints[held.selected]
            for held in self._held
            if held.profile and held.selected is not None
        ]
        if not parts:
            return None
        taxa = next(held.forest.taxa for held in self._held if held.selected is not None)
        return Selection(taxa, np.concatenate(parts))

    @cached_property
    def _reader(self) -> Reader:
        """The options count only where a scan was not given its own."""
        threads = self.options.threads
        progress = self.options.progress
        for files in self._files[:1]:
            threads = files.threads or threads
            progress = progress if files.progress is None else files.progress
        return Reader(threads, progress)

    @property
    def taxon_names(self) -> list[str]:
        """By their numbers in `tables`. The list grows, and may name taxa of dropped trees."""
        return self._reader.registry.names

    def repeatable(self, checks: bool = True) -> Self:
        """The same trees, for several passes. Files are checked then, and a pipe is held."""
        parts = [
            part
            if isinstance(part, HeldTrees) or all(given.size for given in files_of(part).inputs)
            else HeldTrees(source.forest(EVERYTHING))
            for part, source in zip(self._parts, self.each(), strict=True)
        ]
        source = type(self)(parts, self.options)
        source._reader.checks_later_passes = checks
        return source

    def _as_batch(self, forest: Forest, columns: Columns) -> Batch:
        table = forest.node_table
        numbers = self._reader.registry.register_names(forest.taxa)
        table = with_columns(table, columns)
        if not np.array_equal(numbers, np.arange(len(numbers))):
            table = concatenate([table], [numbers], 1)
        return Batch(table, forest.metadata)

    def _edited(self, scan: TreeScan, columns: Columns) -> Iterator[Forest]:
        """An edit may need any column, and may rename taxa, so it gets a reader of its own."""
        files = files_of(scan)
        source = self._unedited.get(id(files))
        is_repeat = source is not None
        if source is None:
            source = type(self)([TreeScan(replace(files, edits=()))], self.options)
            source._reader.checks_later_passes = self._reader.checks_later_passes
            self._unedited[id(files)] = source
        forests = source.batches(columns if files.has_only_renaming else EVERYTHING)
        for edit in files.edits:
            forests = edit(forests)
        return silently(forests) if is_repeat else forests

    @cached_property
    def _unedited(self) -> dict[int, "TreeSource"]:
        return {}

    def _tables_of(self, part: HeldTrees | TreeScan, columns: Columns) -> Iterator[Batch]:
        if isinstance(part, HeldTrees):
            return iter([self._as_batch(part.forest, columns)])
        if files_of(part).edits:
            return (self._as_batch(forest, columns) for forest in self._edited(part, columns))
        return files_of(part).batches(self._reader, columns, spare_memory=True)

    def tables(self, columns: Columns = ()) -> Iterator[Batch]:
        """One pass over the trees, whose taxa are numbered as in `taxon_names`.

        A name on a node with one child is a taxon if any later tree has it as a tip. So from the
        first such name that is in doubt, batches are held back until all files have been read. A
        file that is still being written has no end, and there the trees so far decide.
        """
        can_wait = not (self._reader.has_read_all or any(files.wait for files in self._files))
        waiting: list[Batch] = []
        self.sizes = [0] * len(self._parts)
        for index, part in enumerate(self._parts):
            for batch in self._tables_of(part, columns):
                self.sizes[index] += len(batch.metadata)
                if waiting or len(ancestors.candidates(batch.node_table)[0]):
                    waiting.append(batch)
                else:
                    yield batch
                if waiting and not can_wait:
                    yield from silently(self._with_ancestors([waiting.pop()]))
        self._reader.finish_pass()
        yield from self._with_ancestors(waiting)

    def _with_ancestors(self, held_back: Iterable[Batch]) -> Iterator[Batch]:
        for table, metadata in held_back:
            yield Batch(ancestors.among_taxa(table, self.taxon_names, metadata), metadata)

    def _gathered(self, columns: Columns) -> Iterator[list[Batch]]:
        """Small files come several at a time, unless one is still being written."""
        least = 0 if any(files.wait for files in self._files) else _NODES_PER_BATCH
        group = []
        nodes = 0
        for batch in self.tables(columns):
            group.append(batch)
            nodes += len(batch.node_table.nodes)
            if nodes >= least:
                yield group
                group = []
                nodes = 0
        if group:
            yield group

    def _counted(self, forests: Iterator[Forest]) -> Iterator[Forest]:
        self.sizes = [0]
        for forest in forests:
            self.sizes[0] += len(forest)
            yield forest

    def batches(self, columns: Columns = ()) -> Iterator[Forest]:
        """One pass over the trees, some at a time, each batch on the taxa that it holds."""
        if (
            len(self._parts) == 1
            and isinstance(scan := self._parts[0], TreeScan)
            and files_of(scan).edits
        ):
            return self._counted(self._edited(scan, columns))
        if not self.is_in_memory:
            return map(self._reader.assemble, self._gathered(columns))
        whole = self.forest(columns)
        runs = batches(whole.node_table.offsets, _NODES_PER_BATCH)
        return (whole.take(np.arange(run.start, run.stop)) for run in runs)

    def _forest_of(self, part: HeldTrees | TreeScan, columns: Columns) -> Forest:
        if isinstance(part, HeldTrees):
            return part.forest.keeping(with_columns(part.forest.node_table, columns).columns)
        if files_of(part).edits:
            parts = list(self._tables_of(part, columns))
        else:
            parts = list(files_of(part).batches(self._reader, columns, spare_memory=False))
        self._reader.finish_pass()
        return self._reader.assemble(parts)

    def forest(self, columns: Columns = ()) -> Forest:
        """All the trees at once, as they were given."""
        if len(self._parts) == 1:
            parts = [self._forest_of(self._parts[0], columns)]
        else:
            parts = [source.forest(columns) for source in self.each()]
        self.sizes = list(map(len, parts))
        return join(parts, self.options.threads) if parts[1:] else parts[0]

    def unsorted_forest(self, columns: Columns) -> Forest:
        """The same with the taxa in any order, which is quicker where there are very many."""
        if len(self._parts) == 1 and self.is_in_memory:
            return self.forest(columns)
        tables, metadata = zip(*self.tables(columns), strict=True)
        numbers = np.arange(len(self.taxon_names), dtype=np.int32)
        table = concatenate(tables, [numbers] * len(tables), self.options.threads)
        forest = Forest(table, tuple(self.taxon_names), TreeMetadata.of_batches(metadata))
        return forest if forest.same_taxa else forest.without_absent_taxa()

    def only_tree(self, role: str, columns: Columns = EVERYTHING) -> Forest:
        """What was given where one tree is wanted, as a forest of one."""
        if len(forest := self.forest(columns)) == 1:
            return forest
        file = forest.metadata.first_file
        # MrBayes writes its consensus twice: with support, and then with lengths alone.
        if forest.same_taxa and (self.profile_of(forest.topology()).counts == len(forest)).all():
            note(f"{file} holds one topology {len(forest):,} times; its first tree is used.")
            return forest.take([0])
        raise InputError(f"{role} must be one tree, but {file} holds {len(forest):,} that differ")

    def best_tree(self, tree: object) -> Forest | None:
        """The optional single tree of an analysis."""
        return None if tree is None else self.beside(tree, "the tree").only_tree("the tree")

    def edited(self, edit: Edit, lazy: bool) -> TreeSet | TreeScan:
        """The trees after an edit. If `lazy`, files are edited only as they are read."""
        if lazy and not self.is_in_memory:
            return TreeScan(replace(self._files[0], edits=(*self._files[0].edits, edit)))
        (forest,) = edit([self.forest(EVERYTHING)])
        return TreeSet(forest)

    def profile_of(self, forest: Forest) -> SplitProfile:
        """Of trees from this source that hold the same taxa. Bipartitions have theirs already."""
        options = self.options
        table = forest.node_table
        for whole, known, _, _ in self._held:
            if known and known.rooted == options.rooted and whole.node_table.nodes is table.nodes:
                profile = replace(known, node_table=known.node_table.keeping(table.columns))
                break
        else:
            profile = build_profile(forest, options.rooted, options.threads)
        return self._selected(profile)

    def _selected(self, profile: SplitProfile) -> SplitProfile:
        selection = self.selection
        return selection.applied_to(profile, self.options.threads) if selection else profile

    def _on_same_taxa(self, columns: Columns) -> Iterator[Forest]:
        """The batches with their taxa in sorted order, which must be the same in all trees."""
        groups = self._gathered(columns)
        reader = self._reader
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
                remedy = overlap_of(one.node_table for one in rest).remedy(self.options.can_pair)
                raise different_taxa(sample, remedy, is_sample=True)
            yield forest

    def _on_common_taxa(self, columns: Columns) -> Iterator[Forest]:
        """A first pass finds the taxa."""
        source = self.repeatable()
        taxa = common_taxa(source.batches())
        self.sizes = source.sizes
        return (on_named_taxa(forest, taxa, self.options) for forest in source.batches(columns))

    def profile(
        self, columns: tuple[str, ...] = (), *, topologies: bool = True, length_sums: bool = False
    ) -> SplitProfile:
        """The trees' profile, once their taxa agree and their rooting has been checked.

        With no `columns`, files are read a batch at a time. Their trees are then dropped too unless
        `topologies` is set, and with `length_sums` their lengths are added up.
        """
        options = self.options
        wanted = (LENGTH,) if length_sums else columns
        is_small = self._bytes_to_read < _WORTH_TWO_PASSES
        if columns or self.is_in_memory or (options.may_prune and is_small):
            forest = harmonise_taxa(self.forest(wanted), options)
            return self.profile_of(forest.keeping(wanted))
        forests = (self._on_common_taxa if options.may_prune else self._on_same_taxa)(wanted)
        first_batch = next(forests)
        degrees = []
        keeps_trees = topologies or self.selection is not None
        builder = ProfileBuilder(first_batch.taxa, options.rooted, options.threads, keeps_trees)
        for forest in itertools.chain([first_batch], forests):
            builder.add(forest.keeping(wanted))
            degrees.append(forest.node_table.root_degrees())
        profile = builder.finish()
        check_root_degrees(options, profile.metadata, np.concatenate(degrees))
        return self._selected(profile)

"""What every analysis does with its trees first: settle their taxa, and say what it ignores."""

from collections.abc import Iterable, Sequence

import numpy as np

from gpuphylo.engine.devices import choose_engine
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, listed, near_matches, note, printable, warn
from gpuphylo.runtime.options import choice
from gpuphylo.splits.profile import build_profile
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.names import name_key, split_name_list
from gpuphylo.trees.pruning import pruned
from gpuphylo.trees.taxon_sets import (
    FEWEST_TAXA,
    difference,
    different_taxa,
    overlap_of,
    require_same_taxa,
    trees_per_taxon,
)
from gpuphylo.trees.treeset import Tree, TreeSet, as_set, join


def keep_taxa(trees: TreeSet, kept: Array, threads: int, rooted: bool = False) -> TreeSet:
    """The trees on the flagged taxa. Unless `rooted`, one that had no root does not gain one."""
    numbers = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
    taxa = tuple(name for name, keep in zip(trees.taxa, kept.tolist(), strict=True) if keep)
    columns, metadata = pruned(trees._columns, trees._origins, numbers, rooted, threads)
    return TreeSet(columns, taxa, metadata)


def _prunes_to_common(missing: str | None) -> bool:
    return (
        choice("missing", "error" if missing is None else missing, ("error", "common")) == "common"
    )


def on_same_taxa(
    trees: TreeSet, missing: str | None, rooted: bool, threads: int, can_pair: bool = False
) -> TreeSet:
    """`can_pair` says whether an error may point to `--missing pairwise`."""
    prunes = _prunes_to_common(missing)
    if trees.same_taxa:
        return trees
    if not prunes:
        raise different_taxa(trees, overlap_of([trees._columns]).remedy(can_pair))
    common = trees_per_taxon(trees) == len(trees)
    left = counted(int(common.sum()), "taxon", "taxa")
    if common.sum() < FEWEST_TAXA:
        names = [trees.taxa[taxon] for taxon in np.flatnonzero(common)]
        remedy = "Check the names, or leave out the trees that lack most taxa."
        if overlap_of([trees._columns]).has_comparable_pair:
            remedy += " Exact distances can be had with --missing pairwise."
        raise InputError(
            f"{trees._origins.first_file}: the trees have {left} in common"
            f"{f' ({listed(names)})' if names else ''}, and four are needed. {remedy}"
        )
    note(f"Pruned to the {left} that all trees hold, of {len(common):,}.")
    return keep_taxa(trees, common, threads, rooted)


def check_roots(rooted: bool, metadata: TreeMetadata, root_degrees: Array) -> None:
    """Say so if `rooted` does not go with the trees."""
    is_rooted = metadata.rooted(root_degrees)
    if is_rooted.all() and not rooted:
        note("Every tree is rooted, but is compared as unrooted; --rooted compares clades.")
    unrooted = np.flatnonzero(~is_rooted & (root_degrees > 1))
    if rooted and len(unrooted):
        others = f", and so do {len(unrooted) - 1:,} more" if len(unrooted) > 2 else ""
        others = others or ", and so does one more" * (len(unrooted) == 2)
        warn(
            f"{metadata.describe(unrooted[0])} looks unrooted{others}. --rooted takes the top node "
            "for the root, so the clades depend on how the tree was written. Root the trees, or "
            "drop --rooted."
        )


def check_rooting(rooted: bool, *sets: TreeSet) -> None:
    degrees = np.concatenate([trees._columns.root_degrees() for trees in sets])
    check_roots(rooted, TreeMetadata.joined([trees._origins for trees in sets]), degrees)


def warn_of_weights(metadata: TreeMetadata, analysis: str) -> None:
    if metadata.weights() is not None:
        weights = metadata.records["weight"]
        file = metadata.files[metadata.records["file"][np.argmax(weights != 1)]].name
        warn(f"{printable(file)}: the trees have weights, which {analysis} does not use.")


def as_single(tree: object, role: str, rooted: bool) -> TreeSet:
    """What was given where one tree is wanted, as a set of one."""
    trees = as_set(tree, role)
    if len(trees) == 1:
        return trees
    file = trees._origins.first_file
    # MrBayes writes its consensus twice: with support, and then with lengths alone.
    if trees.same_taxa and (build_profile(trees, bool(rooted), 1).counts == len(trees)).all():
        note(f"{file} holds one topology {len(trees):,} times; its first tree is used.")
        return trees[:1]
    raise InputError(f"{role} must be one tree, but {file} holds {len(trees):,} that differ")


def settled(
    trees: object, missing: str | None, rooted: bool, threads: int, can_pair: bool = False
) -> TreeSet:
    """What the user gave, as trees on one set of taxa."""
    given = as_set(trees)
    same = on_same_taxa(given, missing, rooted, threads, can_pair)
    check_rooting(rooted, given)
    return same


def settled_with_tree(
    tree: object, trees: object, missing: str | None, rooted: bool, threads: int
) -> tuple[TreeSet, TreeSet]:
    """One given tree and a set, on the same taxa. Each keeps its own spelling of them."""
    single, given = as_single(tree, "the tree", rooted), as_set(trees)
    if not given.same_taxa or difference(single.taxa, given.taxa):
        both = join([single, given], threads)
        if len(both._columns.nodes) > len(single._columns.nodes) + len(given._columns.nodes):
            single, given = both[:1], both[1:]  # each has shown sampled ancestors in the other
        if not (both.same_taxa or _prunes_to_common(missing)):
            remedy = overlap_of([both._columns]).remedy(can_pair=False)
            require_same_taxa(given, remedy)
            place, other = single._origins.describe(0), given._origins.describe(0)
            fault = difference(single.taxa, given.taxa)
            raise InputError(f"{place}: its taxa differ from those of {other}. {fault} {remedy}")
    same = on_same_taxa(given, missing, rooted, threads)
    check_rooting(rooted, single, given)
    if difference(single.taxa, same.taxa):
        common = set(map(name_key, on_same_taxa(join([single, same[:1]]), missing, rooted, 1).taxa))
        single, same = (
            keep_taxa(
                part, np.array([name_key(name) in common for name in part.taxa]), threads, rooted
            )
            for part in (single, same)
        )
    return single, same


def settled_with_optional_tree(
    tree: object,
    trees: object,
    missing: str | None,
    rooted: bool,
    threads: int,
    can_pair: bool = False,
) -> tuple[TreeSet | None, TreeSet]:
    if tree is None:
        return None, settled(trees, missing, rooted, threads, can_pair)
    return settled_with_tree(tree, trees, missing, rooted, threads)


def choices(option: str, value: str | Sequence[str], allowed: Sequence[str]) -> list[str]:
    """One or more of `allowed`, as a list or with commas between."""
    words = [word.strip() for word in value.split(",")] if isinstance(value, str) else value
    listed_words = words if isinstance(words, list | tuple) and words else [value]
    return list(dict.fromkeys(choice(option, word, allowed) for word in listed_words))


def flags_of(names: str | Iterable[str] | None, trees: TreeSet | Tree, option: str) -> Array:
    """Flags for the named taxa. A string is one name, or else names with commas between."""
    places = {name_key(name): place for place, name in enumerate(trees.taxa)}
    if isinstance(names, str):
        names = [names] if name_key(names) in places else split_name_list(names)
    wanted = [] if names is None else [str(name) for name in names]
    if unknown := [name for name in wanted if name_key(name) not in places]:
        raise InputError(
            f"{option}: {trees._origins.first_file} has no taxon {listed(unknown)}."
            f"{near_matches(unknown, trees.taxa)}"
        )
    flags = np.zeros(len(places), bool)
    flags[[places[name_key(name)] for name in wanted]] = True
    return flags


def without_taxa(trees: TreeSet, dropped: Array, threads: int, rooted: bool = False) -> TreeSet:
    """Like `keep_taxa`, but no tree may end below four taxa."""
    pruned = keep_taxa(trees, ~dropped, threads, rooted)
    if (left := pruned._leaf_counts).min() < 4:
        tree = int(np.argmax(left < 4))
        raise InputError(
            f"{trees._origins.describe(tree)}: pruning would leave "
            f"{counted(int(left[tree]), 'taxon', 'taxa')}, "
            "and four are needed. Drop fewer."
        )
    return pruned


def cpu_only(device: str, threads: int | None, analysis: str) -> int:
    """The thread count for work that has no GPU kernel; says so if a GPU was asked for."""
    engine = choose_engine("cpu" if device == "auto" else device, threads)
    if not engine.first.is_host:
        warn(f"{analysis} runs on the CPU only; the GPU is not used.")
    return engine.threads

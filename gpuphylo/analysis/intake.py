"""What every analysis does with its trees first: settle their taxa, and say what it ignores."""

from collections.abc import Iterable, Sequence

import numpy as np

from gpuphylo.arrays import Array
from gpuphylo.engine.devices import choose_engine
from gpuphylo.errors import InputError
from gpuphylo.messages import counted, listed, near_matches, note, printable, warn
from gpuphylo.options import choice
from gpuphylo.trees.names import name_key, split_name_list
from gpuphylo.trees.origins import Origins
from gpuphylo.trees.restrict import restrict
from gpuphylo.trees.taxon_sets import difference, require_same_taxa, trees_per_taxon
from gpuphylo.trees.treeset import Tree, TreeSet, as_set, as_single, join

USE_COMMON = "Use --missing common to prune to the taxa that all trees hold."


def keep_taxa(trees: TreeSet, kept: Array, threads: int, rooted: bool = False) -> TreeSet:
    """The trees on the flagged taxa. Unless `rooted`, one that had no root does not gain one."""
    numbers = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
    unroot = (trees._columns.root_degrees() > 2) & ~trees._rooted & (not rooted)
    taxa = tuple(name for name, keep in zip(trees.taxa, kept.tolist(), strict=True) if keep)
    return TreeSet(restrict(trees._columns, numbers, unroot, threads), taxa, trees._origins)


def on_same_taxa(
    trees: TreeSet, missing: str | None, rooted: bool, threads: int, remedy: str = USE_COMMON
) -> TreeSet:
    if choice("missing", "error" if missing is None else missing, ("error", "common")) == "error":
        require_same_taxa(trees, remedy)
    if trees.same_taxa:
        return trees
    common = trees_per_taxon(trees) == len(trees)
    left = counted(int(common.sum()), "taxon", "taxa")
    if common.sum() < 4:
        names = [trees.taxa[taxon] for taxon in np.flatnonzero(common)]
        raise InputError(
            f"{trees._origins.first_file}: the trees have {left} in common"
            f"{f' ({listed(names)})' if names else ''}, and four are needed. "
            "For distances, --missing pairwise compares each pair on the taxa that it shares."
        )
    note(f"Pruned to the {left} that all trees hold, of {len(common):,}.")
    return keep_taxa(trees, common, threads, rooted)


def note_rooting(all_rooted: bool, rooted: bool) -> None:
    if all_rooted and not rooted:
        note("Every tree is rooted, but is compared as unrooted; --rooted compares clades.")


def warn_of_weights(origins: Origins, analysis: str) -> None:
    if origins.weights() is not None:
        weights = origins.records["weight"]
        file = origins.files[origins.records["file"][np.argmax(weights != 1)]].name
        warn(f"{printable(file)}: the trees have weights, which {analysis} does not use.")


def settled(trees: object, missing: str | None, rooted: bool, threads: int) -> TreeSet:
    """What the user gave, as trees on one set of taxa."""
    given = as_set(trees)
    same = on_same_taxa(given, missing, rooted, threads)
    note_rooting(bool(given._rooted.all()), rooted)
    return same


def settled_with_tree(
    tree: object, trees: object, missing: str | None, rooted: bool, threads: int
) -> tuple[TreeSet, TreeSet]:
    """One given tree and a set, on the same taxa. Each keeps its own spelling of them."""
    single, given = as_single(tree, "the tree"), as_set(trees)
    same = on_same_taxa(given, missing, rooted, threads)
    if fault := difference(single.taxa, same.taxa):
        if missing != "common":
            place, other = single._origins.describe(0), same._origins.describe(0)
            raise InputError(
                f"{place}: its taxa differ from those of {other}. {fault} {USE_COMMON}"
            )
        common = set(map(name_key, on_same_taxa(join([single, same[:1]]), missing, rooted, 1).taxa))
        single, same = (
            keep_taxa(
                part, np.array([name_key(name) in common for name in part.taxa]), threads, rooted
            )
            for part in (single, same)
        )
    note_rooting(bool(single._rooted.all() and given._rooted.all()), rooted)
    return single, same


def settled_with_optional_tree(
    tree: object, trees: object, missing: str | None, rooted: bool, threads: int
) -> tuple[TreeSet | None, TreeSet]:
    if tree is None:
        return None, settled(trees, missing, rooted, threads)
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

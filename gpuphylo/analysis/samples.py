"""What every summary asks of a sample first: is it one at all, and is it one of time trees?"""

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.inputs.source import TreeSource
from gpuphylo.runtime.messages import note, silenced, silently
from gpuphylo.trees.dating import TREES_TO_JUDGE, are_time_trees
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.support_values import SupportReader


def _carries_support(tree: Forest) -> bool:
    try:
        return not np.isnan(SupportReader().read(tree)).all()
    except InputError:  # its labels have several values each
        return True


def refuse_a_summary_tree(first_trees: Forest) -> None:
    is_lone = len(first_trees) == 1 or first_trees.metadata.is_mrbayes_consensus()
    if is_lone and _carries_support(first_trees.take([0])):
        raise InputError(
            f"{first_trees.metadata.first_file} gives one tree with support of its own, so it is a "
            "summary and no sample: each of its branches would count as 100 %. Give the replicates "
            "or the posterior sample. To put its support on another tree, use `gpuphylo support "
            "--method copy`; to use its topology alone, `gpuphylo convert --strip "
            "labels,annotations`."
        )


def _first_trees(source: TreeSource, count: int) -> Forest | None:
    """A quick look, for a source that is `repeatable`. None if reading will find a fault."""
    parts: list[Forest] = []
    with silenced():
        for forest in source.stream.starts(count):
            parts.append(forest)
            if sum(map(len, parts)) >= count:
                break
        return join(parts) if parts[1:] else next(iter(parts), None)


def _starts_rooted(source: TreeSource) -> bool:
    """Whether each file starts with a rooted tree, and all trees in memory are rooted."""
    are_held_rooted = all(held.forest.is_rooted.all() for held in source.stream.held)
    return are_held_rooted and all(one.is_rooted[0] for one in silently(source.stream.starts(1)))


def as_sample(source: TreeSource) -> TreeSource:
    """The same trees, ready for a look at their start, unless they are one summary tree."""
    source = source.repeatable(checks=False)
    if first_trees := _first_trees(source, 3):
        refuse_a_summary_tree(first_trees)
    return source


def holds_time_trees(source: TreeSource) -> bool:
    """The first trees must be dated, and every file must start with a rooted tree."""
    # Most samples fail on their first tree, and twenty huge trees take long to read.
    first = _first_trees(source, 1)
    if not (first and first.is_rooted[0] and first.node_table.lengths.size):
        return False
    first = _first_trees(source, TREES_TO_JUDGE)
    return bool(first and are_time_trees(first)) and _starts_rooted(source)


def counting_clades(source: TreeSource) -> TreeSource:
    """For time trees of which nobody has said how to count them."""
    if source.options.rooted:
        return source
    note("These are time trees, so clades are counted; --unrooted counts splits.")
    return source.as_rooted("a sample that starts with time trees", "give --unrooted")


def can_take_clades(tree: Forest | None) -> bool:
    """Whether the tree that time trees are to label, if there is one, has a root."""
    if tree is None or tree.is_rooted[0]:
        return True
    note("These are time trees, but the tree to label has no root, so its splits are counted.")
    return False


def with_default_rooting(
    source: TreeSource, rooted: bool | None, tree: Forest | None = None
) -> TreeSource:
    has_clades = rooted is None and holds_time_trees(source) and can_take_clades(tree)
    return counting_clades(source) if has_clades else source

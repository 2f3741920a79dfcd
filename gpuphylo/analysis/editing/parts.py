"""Edits on every core, whether trees come as many batches or as one large forest."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import concatenate
from gpuphylo.trees.node_values import Losses

Given = TypeVar("Given")
Found = TypeVar("Found")

_NODES_PER_PART = 1 << 19


class Part(NamedTuple):
    """Consecutive trees of a forest."""

    forest: Forest
    """On the taxa of the whole, of which these trees may lack some."""
    trees: slice
    nodes: slice
    losses: Losses
    """The edit records here what it has to drop from these trees."""


def _part_of(whole: Forest, trees: slice) -> Part:
    offsets = whole.node_table.offsets
    nodes = slice(offsets[trees.start], offsets[trees.stop])
    losses = Losses("")
    if trees.stop - trees.start == len(whole):
        return Part(whole, trees, nodes, losses)
    numbers = np.arange(trees.start, trees.stop)
    table = whole.node_table.take(numbers).compact()
    return Part(Forest(table, whole.taxa, whole.metadata.take(numbers)), trees, nodes, losses)


def _joined(parts: list[Forest], threads: int) -> Forest:
    if len(parts) == 1:
        return parts[0]
    same_numbers = [np.arange(len(parts[0].taxa), dtype=np.int32)] * len(parts)
    table = concatenate([part.node_table for part in parts], same_numbers, threads)
    metadata = TreeMetadata.of_batches([part.metadata for part in parts])
    return replace(parts[0], node_table=table, metadata=metadata)


def edit_in_parts(
    edit: Callable[[Part, Given], tuple[Forest, Found]],
    forests: Iterable[tuple[Forest, Given]],
    losses: Losses,
    threads: int,
) -> Iterator[tuple[Forest, list[Found]]]:
    """Each forest after the edit, and what the edit has found in each of its parts.

    Each forest comes with a value, such as its outgroup, that `edit` gets with each of its parts.
    Any thread may call `edit`. The parts' losses are added to `losses`, in the trees' order.
    """

    def tasks() -> Iterator[tuple[Forest, slice, Given]]:
        for forest, given in forests:
            for trees in batches(forest.node_table.offsets, _NODES_PER_PART):
                yield forest, trees, given

    def run(task: tuple[Forest, slice, Given]) -> tuple[Forest, Found, Losses, bool]:
        forest, trees, given = task
        part = _part_of(forest, trees)
        edited, found = edit(part, given)
        return edited, found, part.losses, trees.stop == len(forest)

    parts = []
    findings = []
    for edited, found, own_losses, is_last in ordered_map(run, tasks(), threads):
        losses.include(own_losses)
        parts.append(edited)
        findings.append(found)
        if is_last:
            yield _joined(parts, threads), findings
            parts = []
            findings = []

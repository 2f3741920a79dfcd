"""Compiled pruning of trees in postorder."""

import math
from typing import NamedTuple

from cpu_fallback.jit import Array, helper, int64, kernel
from gpuphylo.trees._labels import Text, is_name, joined_label


class Nodes(NamedTuple):
    """Columns of nodes. All but `codes` are empty if they are not wanted."""

    codes: Array
    lengths: Array
    labels: Array
    sources: Array
    """For a pruned tree: each node's index in the unpruned one."""


@helper
def _add_length(lengths: Array, node: int, length: float) -> None:
    if not math.isnan(length):
        lengths[node] = length if math.isnan(lengths[node]) else lengths[node] + length


@helper
def _remove_node(out: Nodes, gone: int, root: int) -> None:
    for node in range(gone, root):
        out.codes[node] = out.codes[node + 1]
    for node in range(gone, root if len(out.lengths) else gone):
        out.lengths[node] = out.lengths[node + 1]
    for node in range(gone, root if len(out.labels) else gone):
        out.labels[node] = out.labels[node + 1]
    for node in range(gone, root if len(out.sources) else gone):
        out.sources[node] = out.sources[node + 1]


@helper
def _dissolve_root(out: Nodes, label_text: Text, keep_names: bool, left: int, root: int) -> int:
    """Join the two branches of a two-child root into one. Returns the root's new index.

    One inner child merges with the root. With `keep_names`, that is never a named clade.
    """
    codes = out.codes
    lengths = out.lengths
    labels = out.labels
    right = root - 1
    if codes[left] >= 0 and codes[right] >= 0:  # two leaves: the lower taxon gets the whole branch
        gone, kept = (left, right) if codes[left] > codes[right] else (right, left)
        if len(lengths) and not math.isnan(lengths[gone]):
            _add_length(lengths, kept, lengths[gone])
            lengths[gone] = 0.0
        return root
    for gone, kept in ((right, left), (left, right)):
        has_name = len(labels) > 0 and is_name(label_text, int64(labels[gone]))
        if codes[gone] >= 0 or (has_name and keep_names):
            continue
        if len(lengths):
            _add_length(lengths, kept, lengths[gone])
        if len(labels) and codes[kept] < 0 and not has_name:  # a name is of its own side only
            labels[kept] = joined_label(
                label_text, int64(labels[kept]), int64(labels[gone]), keep_names
            )
        codes[root] = codes[gone] - 1
        _remove_node(out, gone, root)
        return root - 1
    return root


@kernel
def restrict_trees(
    offsets: Array,
    given: Nodes,
    label_text: Text,
    numbers: Array,
    unroot: Array,
    keep_names: bool,
    stack: Array,
    out: Nodes,
    sizes: Array,
    joined_to: Array,
) -> None:
    """Renumber the taxa, drop those numbered -1, and remove every node left with one child.

    Trees flagged in `unroot` also lose a two-child root. `sizes` gets each tree's node count.
    Unless `joined_to` is empty, each node that was left with one child gets there the node that
    takes over its branch, by its old number.
    """
    codes = out.codes
    lengths = out.lengths
    labels = out.labels
    end = 0
    for tree in range(len(offsets) - 1):
        start = end
        top = 0
        left = -1
        old_root = offsets[tree + 1] - 1
        for old in range(offsets[tree], old_root + 1):
            code = given.codes[old]
            children = 0
            survivor = -1  # the stack holds each subtree's new root, or -1
            for _ in range(-code):
                top -= 1
                if stack[top] >= 0:
                    children = children + 1
                    survivor = stack[top]
            if children == 1:
                if len(joined_to):
                    joined_to[old] = out.sources[survivor]
                if len(lengths):
                    _add_length(lengths, survivor, given.lengths[old])
                if len(labels) and codes[survivor] < 0:
                    lower = int64(labels[survivor])
                    upper = int64(given.labels[old])
                    labels[survivor] = joined_label(label_text, lower, upper, keep_names)
            elif children > 1 or (code >= 0 and numbers[code] >= 0):
                codes[end] = -children if children else numbers[code]
                if len(lengths):
                    lengths[end] = given.lengths[old]
                if len(labels):
                    labels[end] = given.labels[old]
                if len(out.sources):
                    out.sources[end] = old
                left = survivor
                survivor = end
                end = end + 1
            stack[top] = survivor
            top += 1
        if end > start:
            # The path down to a lower root has no support, and adds to a root edge if there is one.
            if len(lengths) and math.isnan(given.lengths[old_root]):
                lengths[end - 1] = math.nan
            if (
                len(labels)
                and codes[end - 1] < 0
                and not is_name(label_text, int64(labels[end - 1]))
            ):
                labels[end - 1] = given.labels[old_root]
            if unroot[tree] and codes[end - 1] == -2:
                end = _dissolve_root(out, label_text, keep_names, left, end - 1) + 1
        sizes[tree] = end - start

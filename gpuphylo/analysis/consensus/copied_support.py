"""`support --method copy`: the support that several analyses give to the branches of one tree."""

import math

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.inputs.profiles import profile_of
from gpuphylo.inputs.source import TreeSource
from gpuphylo.inputs.stream import EVERYTHING
from gpuphylo.inputs.taxa import harmonise_with_tree
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import printable, warn
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.labels import Label, with_names_kept
from gpuphylo.trees.node_arrays import inner_labels
from gpuphylo.trees.support_values import each_with_its_support

_MOST_TREES = 20


def _summaries(source: TreeSource) -> dict[str, Forest]:
    forest = source.forest(EVERYTHING)
    found = dict[str, Forest]()
    for name, trees in forest.metadata.by_run().items():
        own = forest.take(
            trees[:1] if forest.metadata.take(trees).is_mrbayes_consensus() else trees
        )
        if len(found) + len(own) > _MOST_TREES:
            raise InputError(
                f"{own.metadata.first_file}: --method copy takes up to {_MOST_TREES} summary "
                "trees. For replicates or samples, leave that method out."
            )
        found |= {
            f"{name}:{k + 1}" if len(own) > 1 else name: own.take([k]) for k in range(len(own))
        }
    return found


def copy_support(
    tree: Forest, source: TreeSource, support_from: int | str | None
) -> tuple[Forest, dict[str, Array], Array]:
    """The labelled tree, a column for each part of its labels, and a node for each row."""
    summaries = _summaries(source)
    labelled = join(each_with_its_support(list(summaries.values()), support_from))
    pruned, labelled = harmonise_with_tree(tree, labelled, source.options)
    assert pruned is not None
    profile = profile_of(source, join([labelled, pruned]).topology())
    own = ReferenceSplits(pruned, profile)
    columns = {}
    texts = []
    for k, name in enumerate(summaries):
        other = labelled.take([k])
        splits = ReferenceSplits(other, profile)
        labels = inner_labels(other.node_table)
        parts: dict[int, list[float]] = {}
        # The two halves at a root are one split, which takes the higher of their values.
        for node, split in zip(splits.nodes, splits.found[splits.of_node].tolist(), strict=True):
            parts[split] = max(parts.get(split, []), Label.of(labels[node]).numbers)
        if not (width := max(map(len, parts.values()), default=0)):
            warn(f"{printable(name)} has no support values, so its branches are marked NA.")
        for part in range(width or 1):
            values = [
                [*parts.get(s, []), *[math.nan] * (part + 1)][part] for s in own.found.tolist()
            ]
            columns[f"{name} ({part + 1})" if width > 1 else name] = np.array(values)
            texts.append(
                [
                    "-" if split not in parts else "NA" if math.isnan(value) else f"{value:.10g}"
                    for split, value in zip(own.found.tolist(), values, strict=True)
                ]
            )
    joined = ["/".join(column[split] for column in texts) for split in own.of_node.tolist()]
    table = with_names_kept(pruned.node_table.with_labels(own.nodes, joined), pruned.node_table)
    metadata = pruned.metadata.computed_from(labelled.metadata)
    return Forest(table, pruned.taxa, metadata), columns, own.first_nodes

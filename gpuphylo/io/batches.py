"""The trees that the reader gives at a time, and the columns that are wanted of them."""

from collections.abc import Collection
from typing import Any, NamedTuple, TypeAlias

from gpuphylo.trees import ancestors
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable

Columns: TypeAlias = Collection[str] | None
"""The names of the node table's columns that are wanted, or None for all."""


def with_columns(table: NodeTable, columns: Columns) -> NodeTable:
    """Labels stay in any case if one of them may yet prove to be a taxon."""
    if columns is None:
        return table
    return table.keeping({*columns, *ancestors.columns_to_keep(table)})


class Batch(NamedTuple):
    """Consecutive trees of one file, with the taxon numbers of the reader's registry."""

    node_table: NodeTable
    metadata: TreeMetadata

    def take(self, trees: Any) -> "Batch":
        return Batch(self.node_table.take(trees).copy(), self.metadata.take(trees))

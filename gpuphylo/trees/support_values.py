"""Support as numbers: from labels, from a part of labels such as `88.5/97`, or from annotations."""

import math
import numbers

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, packed_text, row_of
from gpuphylo.runtime.messages import listed, near_matches, quoted
from gpuphylo.runtime.options import shown
from gpuphylo.trees import annotations
from gpuphylo.trees.column import Column
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.names import unquote
from gpuphylo.trees.node_table import LABEL, NodeTable


def checked_support_source(source: object) -> int | str | None:
    """The value of `--support-from`: a part of the labels, from 1, or an annotation's key."""
    if isinstance(source, str) and source.isdecimal() and len(source) < 9:
        source = int(source)
    is_part = isinstance(source, numbers.Integral) and not isinstance(source, bool)
    if is_part and 1 <= int(source) < 10**9:  # type: ignore[call-overload]
        return int(source)  # type: ignore[call-overload]
    if source is None or (isinstance(source, str) and source):
        return source
    raise InputError(
        f"--support-from takes a part of the labels, from 1, or an annotation, not {shown(source)}"
    )


def _from_annotation(table: NodeTable, metadata: TreeMetadata, key: str) -> Array:
    values, others = annotations.numbers_under(key, table)
    if len(others):
        where = metadata.describe(row_of(table.offsets, others[0]))
        raise InputError(f"{where}: the annotation {quoted(key)} is not one number, so no support")
    if np.isnan(values).all() and (table.nodes < 0).sum() > len(table):
        keys = list(annotations.values_by_key(table, np.arange(table.offsets[1])))
        has = f"It has {listed(keys)}.{near_matches([key], keys)}" if keys else "It has none."
        raise InputError(f"{metadata.describe(0)}: no node has the annotation {quoted(key)}. {has}")
    return values


def _from_labels(table: NodeTable, metadata: TreeMetadata, part: int, allow_names: bool) -> Array:
    from gpuphylo.trees._fields import read_label_parts
    from gpuphylo.trees._labels import is_name

    values, is_branch = np.full(len(table.nodes), np.nan), table.labels >= 0
    if not is_branch.size:
        return values
    is_branch[table.offsets[1:] - 1] = False
    nodes, found = np.flatnonzero(is_branch), np.empty(int(is_branch.sum()))
    labels = table.label_text.take(table.labels[nodes].astype(np.int64))
    read_label_parts(*annotations.terminated(labels), part, found)
    values[nodes] = found
    doubtful = nodes[np.isnan(found)]
    for node, token in zip(doubtful.tolist(), table.label_tokens(doubtful), strict=True):
        parts = (label := unquote(token)).split("/")
        try:
            text = parts[part - 1] if part else label
            values[node] = float(text) if text else math.nan  # IQ-TREE may leave a part empty
            if text and not math.isfinite(values[node]):
                raise ValueError(text)
        except (IndexError, ValueError):
            values[node] = math.nan
            is_a_name = is_name(table.label_text.pair, int(table.labels[node]))
            if allow_names and is_a_name:
                continue
            fault = f"has no number as its part {part}" if part else "is not one number"
            remedy = " Choose one of its parts with --support-from 1, 2 and so on."
            raise InputError(
                f"{metadata.describe(row_of(table.offsets, node))}: the label {quoted(label)} "
                f"{fault}, so it is no support value.{remedy * (not part and not is_a_name)}"
            ) from None
    return values


def support_values(
    table: NodeTable,
    metadata: TreeMetadata,
    source: int | str | None = None,
    allow_names: bool = False,
) -> Array:
    """Each inner branch's support, and NaN at all other nodes and where there is none.

    A label that is a clade's name is an error, unless `allow_names` makes it no support.
    """
    if isinstance(source, str):
        values = _from_annotation(table, metadata, source)
    else:
        values = _from_labels(table, metadata, source or 0, allow_names)
    values[table.nodes >= 0] = values[table.offsets[1:] - 1] = np.nan
    return values


def with_support_as_labels(
    table: NodeTable, metadata: TreeMetadata, source: int | str
) -> NodeTable:
    values = support_values(table, metadata, source)
    has_value, rows = np.isfinite(values), np.full(len(values), -1, np.int32)
    distinct, rows[has_value] = np.unique(values[has_value], return_inverse=True)
    texts = packed_text([repr(value).encode() for value in distinct.tolist()])
    return table.with_column(LABEL, Column(rows, -1, texts))

"""The one reader of support, in labels and annotations, however a program has written it."""

import math
import numbers
from dataclasses import replace

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, bounds, packed_text, row_of
from gpuphylo.runtime.messages import listed, near_matches, note, quoted
from gpuphylo.runtime.options import shown
from gpuphylo.runtime.parallel import filled, map_rows
from gpuphylo.trees import annotations
from gpuphylo.trees.annotation_keys import SUPPORT_KEYS
from gpuphylo.trees.column import Column
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.labels import Label, number_in, with_names_kept
from gpuphylo.trees.names import unquote
from gpuphylo.trees.node_table import LABEL, NodeTable
from gpuphylo.trees.support_scales import NODES_PER_CALL, Scales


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


def _numbers_at(table: NodeTable, nodes: Array, part: int) -> Array:
    """In the labels of these nodes. NaN where the kernel can read none."""
    from gpuphylo.trees._fields import read_label_parts

    found = np.empty(len(nodes))
    read_label_parts(*annotations.terminated(table.label_text, table.labels[nodes]), part, found)
    return found


def _plain_numbers(table: NodeTable, part: int, threads: int = 1) -> tuple[Array, dict[int, Label]]:
    """The numbers that the kernel can read in the labels, and the other labels by node."""
    if not table.labels.size:
        return filled(len(table.nodes), np.float64(np.nan), threads), {}
    values = np.empty(len(table.nodes))

    def read(trees: slice) -> Array:
        """Returns the nodes whose labels are no plain numbers."""
        offsets = bounds(table.offsets, trees)
        own = slice(offsets[0], offsets[-1])
        is_wanted = (table.labels[own] >= 0) & (table.nodes[own] < 0)
        is_wanted[offsets[1:] - 1 - own.start] = False
        nodes = own.start + np.flatnonzero(is_wanted)
        found = _numbers_at(table, nodes, part)
        values[own] = np.nan
        values[nodes] = found
        return nodes[np.isnan(found)]

    others = np.concatenate(map_rows(read, table.offsets, threads, NODES_PER_CALL))
    labels = map(Label.of, map(unquote, table.texts(LABEL, others)))
    return values, dict(zip(others.tolist(), labels, strict=True))


def _fill_from_annotations(table: NodeTable, values: Array) -> str | None:
    """For the trees that have no values yet. Returns the first key that gave some."""
    is_bare = table.count(~np.isnan(values)) == 0
    found = annotations.numbers_under(SUPPORT_KEYS, table) if is_bare.any() else {}
    used = None
    for key in (key for key in SUPPORT_KEYS if key in found):
        under_key = np.where(table.is_inner_branch(), found[key].numbers, np.nan)
        has_key = is_bare & (table.count(~np.isnan(under_key)) > 0)
        np.copyto(values, under_key, where=np.repeat(has_key, np.diff(table.offsets)))
        is_bare &= ~has_key
        if has_key.any():
            used = used or key
    return used


def _numbers_its_nodes(tree: NodeTable, labels: Array) -> bool:
    """`labels` are those of all inner nodes, and no two are equal."""
    leaves = len(tree.nodes) - len(labels)
    is_series = np.ptp(labels) == len(labels) - 1 and labels.min() in (0, 1, leaves, leaves + 1)
    if is_series and len(labels) > 2:
        return True
    # Pruning leaves gaps in the series, but a tree with posteriors needs no other support.
    return bool(annotations.numbers_under(("posterior", "prob"), tree))


def without_node_numbers(table: NodeTable) -> NodeTable:
    """BEAST 2, PAML and ape can label each inner node, the root included, with its number."""
    if not table.labels.size or (table.labels[table.offsets[1:] - 1] < 0).all():
        return table
    nodes = np.flatnonzero((table.labels >= 0) & (table.nodes < 0))
    found = _numbers_at(table, nodes, 0)
    is_whole = np.zeros(len(table.nodes), bool)
    is_whole[nodes] = found % 1 == 0
    starts = np.searchsorted(nodes, table.offsets)
    numbered = [nodes[:0]]
    for tree in np.flatnonzero(table.count(is_whole) == table.count(table.nodes < 0)).tolist():
        own = slice(starts[tree], starts[tree + 1])
        are_distinct = len(set(found[own].tolist())) == len(found[own]) > 0
        if are_distinct and _numbers_its_nodes(table.take(np.array([tree])), found[own]):
            numbered.append(nodes[own])
    blanked = np.concatenate(numbered)
    return table.with_texts(LABEL, blanked, [""] * len(blanked))


def unnumbered(forest: Forest) -> Forest:
    """Node numbers would pass for support, above all once an edit has left gaps in them."""
    return replace(forest, node_table=without_node_numbers(forest.node_table))


class SupportReader:
    """Reads batch after batch of trees. `report` then says where the support was found."""

    def __init__(self, source: object = None, allow_names: bool = True, threads: int = 1) -> None:
        """Without `allow_names`, a label that is only a clade's name is an error."""
        self._source = checked_support_source(source)
        self._allow_names = allow_names
        self._threads = threads
        self.key: str | None = None
        """The annotation, or the field of ASTRAL's, that support has been read from."""
        self.seen_scales = Scales()

    def _no_number(self, forest: Forest, node: int, label: Label) -> InputError:
        tree = forest.metadata.describe(row_of(forest.node_table.offsets, node))
        fault = f"has no number as its part {self._source}" if self._source else "is not one number"
        message = f"{tree}: the label {quoted(label.text)} {fault}, so it is no support value."
        if label.support and not self._source:
            message += " Choose one of its parts with --support-from 1, 2 and so on."
        return InputError(message)

    def _from_labels(self, forest: Forest, part: int) -> Array:
        values, others = _plain_numbers(forest.node_table, part, self._threads)
        for node, label in others.items():
            parts = label.numbers
            if part and label.is_name_first:
                parts.insert(0, math.nan)
            if parts and (len(parts) < part if part else len(parts) > 1):
                raise self._no_number(forest, node, label)
            if parts:
                values[node] = parts[max(part - 1, 0)]
            if label.support.startswith("[") and not part:
                self.key = "pp1"
        if not part and forest.node_table.has_annotations:
            key = _fill_from_annotations(forest.node_table, values)
            self.key = self.key or key
        if not (self._allow_names or self.key):
            for node, label in others.items():
                if not label.support:
                    raise self._no_number(forest, node, label)
        return values

    def _from_key(self, forest: Forest, key: str) -> Array:
        table = forest.node_table
        values = np.full(len(table.nodes), np.nan)
        if found := annotations.numbers_under([key], table).get(key):
            if len(found.others):
                tree = forest.metadata.describe(row_of(table.offsets, found.others[0]))
                raise InputError(
                    f"{tree}: the annotation {quoted(key)} is not one number, so no support"
                )
            values = found.numbers
        label_keys: dict[str, str] = {}
        for node, label in _plain_numbers(table, 0, self._threads)[1].items():
            label_keys |= (fields := label.fields)
            if key in fields:
                values[node] = number_in(fields[key])
        if not np.isnan(values).all():
            self.key = key
        elif self.key is None and table.is_inner_branch().any():
            keys = [*annotations.values_by_key(table, np.arange(table.offsets[1])), *label_keys]
            has = f"It has {listed(keys)}.{near_matches([key], keys)}" if keys else "It has none."
            tree = forest.metadata.describe(0)
            raise InputError(f"{tree}: no node has the annotation {quoted(key)}. {has}")
        return np.where(table.is_inner_branch(), values, np.nan)

    def read(self, forest: Forest) -> Array:
        """Each inner branch's support, and NaN at all other nodes and where there is none."""
        if isinstance(self._source, str):
            return self._from_key(forest, self._source)
        if self._source is None:
            forest = unnumbered(forest)
        return self._from_labels(forest, self._source or 0)

    def shown_scales(self, forest: Forest, support: Array) -> Array:
        """What each tree shows by itself, given what `read` has returned for these trees."""
        return self.seen_scales.shown(forest, support, self.key, self._threads)

    def scales(self, forest: Forest, support: Array) -> Array:
        """As `shown_scales`, but a tree with no clear scale gets that of the trees so far."""
        return self.seen_scales.completed(self.shown_scales(forest, support), forest.metadata)

    def report(self) -> None:
        if self.key and self._source is None:
            note(f"Support was read from {quoted(self.key)}; --support-from chooses another key.")


def with_annotated_support_as_labels(table: NodeTable) -> NodeTable:
    """For the trees whose labels have no support, and have not been left blank on purpose."""
    bare = without_node_numbers(table)
    values, others = _plain_numbers(bare, 0)
    # Any number will do: it only keeps the annotations of that tree from being read.
    values[[node for node, label in others.items() if not label.name or label.support]] = 0
    is_labelled = ~np.isnan(values)
    _fill_from_annotations(bare, values)
    nodes = np.flatnonzero(np.isfinite(values) & ~is_labelled)
    if not len(nodes):
        return table
    texts = [repr(value).removesuffix(".0") for value in values[nodes].tolist()]
    labelled = with_names_kept(bare.with_labels(nodes, texts), bare)
    return bare.with_texts(LABEL, nodes, labelled.texts(LABEL, nodes))


def with_support_as_labels(table: NodeTable, values: Array) -> NodeTable:
    has_value = np.isfinite(values)
    rows = np.full(len(values), -1, np.int32)
    distinct, rows[has_value] = np.unique(values[has_value], return_inverse=True)
    texts = packed_text([repr(value).removesuffix(".0").encode() for value in distinct.tolist()])
    return table.with_column(LABEL, Column(rows, -1, texts))


def _labelled(tree: Forest, source: int | str | None) -> Forest:
    """The tree with its support as labels. Without a `source`, labels that have support stay."""
    reader = SupportReader(source)
    try:
        values = reader.read(tree)
    except InputError:
        if source is None:  # labels with several parts are shown whole
            return tree
        raise
    reader.report()
    if source is not None and np.isnan(values).all() and tree.node_table.has_annotations:
        raise InputError(f"{tree.metadata.describe(0)} has no labels with a part {source}.")
    if source is None and reader.key is None:
        return unnumbered(tree)
    return Forest(with_support_as_labels(tree.node_table, values), tree.taxa, tree.metadata)


def each_with_its_support(trees: list[Forest], source: int | str | None) -> list[Forest]:
    """As labels. Programs seldom write support alike, so `source` need suit only one tree."""
    labelled = []
    refusals = []
    for tree in trees:
        try:
            labelled.append(_labelled(tree, source))
        except InputError as refusal:
            refusals.append(refusal)
            labelled.append(_labelled(tree, None))
    if len(refusals) == len(trees):
        raise refusals[0]
    for cause in refusals:
        note(f"{cause} That tree's own support is shown.")
    return labelled

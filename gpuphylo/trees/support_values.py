"""The one reader of support, in labels and annotations, however a program has written it."""

import math
import numbers

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, packed_text, row_of
from gpuphylo.runtime.messages import listed, near_matches, note, quoted, warn
from gpuphylo.runtime.options import shown
from gpuphylo.trees import annotations
from gpuphylo.trees.annotation_keys import SUPPORT_KEYS
from gpuphylo.trees.column import Column
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.labels import Label, number_in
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


def _plain_numbers(table: NodeTable, part: int) -> tuple[Array, dict[int, Label]]:
    """The numbers that the kernel can read in the labels, and the other labels by node."""
    from gpuphylo.trees._fields import read_label_parts

    values = np.full(len(table.nodes), np.nan)
    if not table.labels.size:
        return values, {}
    nodes = np.flatnonzero((table.labels >= 0) & table.is_inner_branch())
    found = np.empty(len(nodes))
    texts = table.label_text.take(table.labels[nodes].astype(np.int64))
    read_label_parts(*annotations.terminated(texts), part, found)
    values[nodes] = found
    others = nodes[np.isnan(found)]
    labels = map(Label.of, map(unquote, table.texts(LABEL, others)))
    return values, dict(zip(others.tolist(), labels, strict=True))


class SupportReader:
    """Reads batch after batch of trees. `report` then says what was guessed or looks wrong."""

    def __init__(self, source: object = None, allow_names: bool = True) -> None:
        """Without `allow_names`, a label that is only a clade's name is an error."""
        self._source = checked_support_source(source)
        self._allow_names = allow_names
        self.key: str | None = None
        """The annotation, or the field of ASTRAL's, that support has been read from."""
        self.largest = -math.inf
        self.first_with_shares = ""
        """The first tree whose support runs from 0 to 1."""
        self.first_with_percentages = ""

    def _no_number(self, forest: Forest, node: int, label: Label) -> InputError:
        tree = forest.metadata.describe(row_of(forest.node_table.offsets, node))
        fault = f"has no number as its part {self._source}" if self._source else "is not one number"
        message = f"{tree}: the label {quoted(label.text)} {fault}, so it is no support value."
        if label.support and not self._source:
            message += " Choose one of its parts with --support-from 1, 2 and so on."
        return InputError(message)

    def _from_labels(self, forest: Forest, part: int) -> Array:
        values, others = _plain_numbers(forest.node_table, part)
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
            self._fill_from_annotations(forest.node_table, values)
        if not (self._allow_names or self.key):
            for node, label in others.items():
                if not label.support:
                    raise self._no_number(forest, node, label)
        return values

    def _fill_from_annotations(self, table: NodeTable, values: Array) -> None:
        """For the trees whose labels have no support."""
        is_bare = table.count(~np.isnan(values)) == 0
        if not is_bare.any():
            return
        found = annotations.numbers_under(SUPPORT_KEYS, table)
        for key in (key for key in SUPPORT_KEYS if key in found):
            under_key = np.where(table.is_inner_branch(), found[key].numbers, np.nan)
            has_key = is_bare & (table.count(~np.isnan(under_key)) > 0)
            np.copyto(values, under_key, where=np.repeat(has_key, np.diff(table.offsets)))
            is_bare &= ~has_key
            if has_key.any():
                self.key = self.key or key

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
        for node, label in _plain_numbers(table, 0)[1].items():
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
            values = self._from_key(forest, self._source)
        else:
            values = self._from_labels(forest, self._source or 0)
        largest = np.fmax.reduceat(values, forest.node_table.offsets[:-1])
        self.largest = np.fmax.reduce(largest, initial=self.largest)
        for tree in np.flatnonzero((largest > 0) & (largest <= 1))[:1]:
            self.first_with_shares = self.first_with_shares or forest.metadata.describe(tree)
        for tree in np.flatnonzero(largest > 1)[:1]:
            described = forest.metadata.describe(tree)
            self.first_with_percentages = self.first_with_percentages or described
        return values

    def report(self) -> None:
        if self.key and self._source is None:
            note(f"Support was read from {quoted(self.key)}; --support-from chooses another key.")
        if self.first_with_shares and self.first_with_percentages:
            warn(
                f"the trees' support seems to be on two scales: up to 1 in {self.first_with_shares}"
                f", and up to {self.largest:g} in others, such as {self.first_with_percentages}. "
                "The values were taken as written. Treat each kind of tree on its own."
            )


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
        return tree
    return Forest(with_support_as_labels(tree.node_table, values), tree.taxa, tree.metadata)


def each_with_its_support(trees: list[Forest], source: int | str | None) -> list[Forest]:
    """As labels. Programs seldom write support alike, so `source` need suit only one tree."""
    labelled, refusals = [], []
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

"""What labels and annotations become when an edit joins, cuts or turns branches.

Support, lengths, rates and mutations belong to a branch. All else belongs to a node and its clade,
and never moves to another clade. Kernels carry every column along with its node, and the few nodes
that an edit touches are then put right here.
"""

import math
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import row_of
from gpuphylo.runtime.messages import listed, printable, quoted, warn
from gpuphylo.trees.annotation_keys import SUPPORT_KEYS, Kind, kind_of
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.labels import Label, number_in
from gpuphylo.trees.metadata import TreeFile
from gpuphylo.trees.names import is_quoted, newick_token, unquote
from gpuphylo.trees.node_table import ANNOTATION, LABEL, NodeTable

_LIST = r'\{(?>"[^"]*+"|\{[^{}]*+\}|[^{}])*+\}'
_FIELD = re.compile(rf"""([^=,]++)(=\s*+(?>'[^']*+')?+(?>"[^"]*+"|{_LIST}|[^,])*+)?""")


class Field(NamedTuple):
    key: str
    rest: str
    """The equals sign and the value, as they were typed."""

    @property
    def kind(self) -> Kind:
        return kind_of(self.key)

    @property
    def value(self) -> str:
        value = self.rest[1:].strip()
        return value[1:-1] if is_quoted(value) else value


def fields_in(annotation: str) -> list[Field]:
    return [Field(*parts) for parts in _FIELD.findall(annotation)]


class NodeValues(NamedTuple):
    label: Label
    fields: list[Field]

    def of_kind(self, *kinds: Kind) -> list[Field]:
        return [field for field in self.fields if field.kind in kinds]

    def without(self, *kinds: Kind) -> "NodeValues":
        """A clade's name counts as `Kind.NODE`."""
        label = self.label
        if Kind.NODE in kinds:
            label = label._replace(name="")
        if Kind.SUPPORT in kinds:
            label = label._replace(support="")
        return NodeValues(label, [field for field in self.fields if field.kind not in kinds])

    def with_support_of(self, other: "NodeValues") -> "NodeValues":
        label = self.label._replace(support=other.label.support)
        fields = self.without(Kind.SUPPORT).fields + other.of_kind(Kind.SUPPORT)
        return NodeValues(label, fields)

    @property
    def support(self) -> list[float]:
        """For ranking branches; empty if there is none."""
        stated = {field.key: field.value for field in self.of_kind(Kind.SUPPORT)}
        keys = [key for key in SUPPORT_KEYS if key in stated] or list(stated)
        numbers = self.label.numbers or [number_in(stated[key]) for key in keys[:1]]
        return [-math.inf if math.isnan(number) else number for number in numbers]

    @property
    def has_mutations(self) -> bool:
        return any(field.value.strip("{}") for field in self.of_kind(Kind.MUTATIONS))


def needs_mending(table: NodeTable) -> bool:
    """Whether the trees say more than numbers in labels, which the kernels can handle alone."""
    from gpuphylo.trees._labels import has_names

    return ANNOTATION in table.columns or has_names(table.label_text.pair)


def values_at(table: NodeTable, nodes: Iterable[int]) -> dict[int, NodeValues]:
    distinct = np.unique(np.fromiter(nodes, np.int64))
    labels = table.texts(LABEL, distinct)
    annotations = table.texts(ANNOTATION, distinct)
    return {
        node: NodeValues(Label.of(unquote(label)) if label else Label(), fields_in(annotation))
        for node, label, annotation in zip(distinct.tolist(), labels, annotations, strict=True)
    }


def with_values(table: NodeTable, values: Mapping[int, NodeValues]) -> NodeTable:
    nodes = np.fromiter(values, np.int64)
    labels = [one.label.text and newick_token(one.label.text) for one in values.values()]
    annotations = [",".join(map("".join, one.fields)) for one in values.values()]
    return table.with_texts(LABEL, nodes, labels).with_texts(ANNOTATION, nodes, annotations)


class Losses:
    """What an edit has had to drop, over all batches of trees, for one warning at the end."""

    def __init__(self, edit: str) -> None:
        self._edit = edit
        self._names: dict[str, None] = {}
        self._keys: dict[str, None] = {}
        self._supports: dict[str, None] = {}
        self._has_lost_root_edge = False
        self._file_with_comments: TreeFile | None = None
        self._first_tree = ""
        self._first_turned_tree = ""

    def look_at(self, forest: Forest, table: NodeTable) -> None:
        """Nodes that are reported from now on are those of `table`, an edit of `forest`."""
        self._metadata = forest.metadata
        for file in (file for file in forest.metadata.files if file.lost_comment):
            self._file_with_comments = self._file_with_comments or file
        self._offsets = table.offsets

    def _describe(self, node: int) -> str:
        return self._metadata.describe(row_of(self._offsets, node))

    def add(
        self, node: int, name: str = "", fields: Iterable[Field] = (), support: str = ""
    ) -> None:
        for field in fields:
            self._keys[field.key.strip()] = None
        if name:
            self._names[name] = None
        if support:
            self._supports[support] = None
        if not self._first_tree and (self._keys or self._names or self._supports):
            self._first_tree = self._describe(node)

    def dropping(self, node: int, values: NodeValues, *kinds: Kind) -> NodeValues:
        """The values without those of some kinds, which are recorded as lost."""
        self.add(node, values.label.name if Kind.NODE in kinds else "", values.of_kind(*kinds))
        return values.without(*kinds)

    def add_root_edge(self, node: int) -> None:
        self._has_lost_root_edge = True
        self._first_tree = self._first_tree or self._describe(node)

    def add_turned_mutations(self, node: int) -> None:
        self._first_turned_tree = self._first_turned_tree or self._describe(node)

    def warn(self) -> None:
        lost = {"clade name": self._names, "annotation": self._keys, "support": self._supports}
        parts = [
            f"the {what}{'s' if len(items) > 1 else ''} {listed(list(items), most=100)}"
            for what, items in lost.items()
            if items
        ]
        if self._has_lost_root_edge:
            parts.append("the length of the edge above the old root")
        if parts:
            warn(
                f"{self._edit} changed some clades or branches, first in {self._first_tree}. "
                f"What no longer holds there was dropped: {'; '.join(parts)}."
            )
        if file := self._file_with_comments:
            warn(
                f"{printable(file.name)}: comments in brackets that are no annotations were "
                f"dropped, such as {quoted(file.lost_comment)}."
            )
        if self._first_turned_tree:
            warn(
                f"{self._edit} turned some branches around, first in {self._first_turned_tree}. "
                "Their mutations are kept as written, and so still read from the old root."
            )


def _joined_mutations(upper: Field, lower: Field) -> Field:
    is_list = upper.rest[1:].lstrip().startswith("{")
    texts = [field.value.strip("{}") for field in (upper, lower)]
    text = ",".join(filter(None, texts))
    return Field(lower.key, f"={{{text}}}" if is_list else f'="{text}"')


def lengthened(
    lower: NodeValues, upper: NodeValues, losses: Losses, node: int, adds_length: bool = True
) -> NodeValues:
    """The values of a node whose branch takes on the mutations, and the length, of the next up."""
    fields = lower.fields
    if adds_length:
        fields = [
            field
            for field in fields
            if field.kind != Kind.LENGTH and (field.kind != Kind.RATE or field in upper.fields)
        ]
        measures = lower.of_kind(Kind.LENGTH, Kind.RATE) + upper.of_kind(Kind.LENGTH, Kind.RATE)
        losses.add(node, fields=[field for field in measures if field not in fields])
    above = {field.key: field for field in upper.of_kind(Kind.MUTATIONS)}
    if above:
        fields = [_joined_mutations(above.pop(f.key), f) if f.key in above else f for f in fields]
    return NodeValues(lower.label, [*fields, *above.values()])


def joined(
    lower: NodeValues, upper: NodeValues, is_leaf: bool, losses: Losses, node: int
) -> NodeValues:
    """The values of a node once its parent, which has no other child, is removed.

    Every tree that holds either split holds the joined one, so the larger support is a true lower
    bound. The parent's name now stands for the same taxa, and stays if there is room for it.
    """
    values = lengthened(lower, upper, losses, node)
    takes_name = bool(upper.label.name) and not (is_leaf or lower.label.name)
    losses.add(node, "" if takes_name else upper.label.name, upper.of_kind(Kind.NODE))
    if is_leaf:
        return values
    if upper.support > lower.support:
        values = values.with_support_of(upper)
    named = upper.label if takes_name else lower.label
    if named.name and not named.support:  # a plain name is left as it was typed
        losses.add(node, support=values.label.support)
        return values._replace(label=named)
    return values._replace(label=named._replace(support=values.label.support))

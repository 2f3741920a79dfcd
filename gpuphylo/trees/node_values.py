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

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import row_of
from gpuphylo.runtime.messages import listed, quoted, warn
from gpuphylo.trees.annotation_keys import SUPPORT_KEYS, Kind, kind_of
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.labels import Label, number_in
from gpuphylo.trees.names import is_quoted, newick_token, unquote
from gpuphylo.trees.node_table import ANNOTATION, LABEL, NodeTable

_LIST = r'\{(?>"[^"]*+"|\{[^{}]*+\}|[^{}])*+\}'
_FIELD = re.compile(rf"""([^=,]++)(=\s*+(?>'[^']*+')?+(?>"[^"]*+"|{_LIST}|[^,])*+)?""")


_SUBSTITUTION = re.compile(
    r"""(?P<gene>\s*["']?(?:[\w.-]+:)?)(?!(?i:ins|del|dup)\d)(?P<old>[A-Za-z*-]+)"""
    r"""(?P<site>\d+)(?P<new>[A-Za-z*-]+)"""
    r"""(?<![dD]el)(?<![dD]up)(?P<rest>(?::[\d.eE+-]+)?["']?\s*)"""
)
"""As in `G55C`, `S:D614G` and, with MAPLE's probability, `C100T:0.9`."""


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


class _Loss(NamedTuple):
    kind: str
    text: str


_ROOT_EDGE = _Loss("root edge", "")


class Losses:
    """What an edit of some trees has had to drop, in the trees' order, for one warning."""

    def __init__(self, edit: str) -> None:
        self._edit = edit
        self._first_tree_of: dict[_Loss, int] = {}
        self._first_tree = ""
        self._earliest = math.inf

    def look_at(self, forest: Forest, table: NodeTable) -> None:
        """Nodes that are reported from now on are those of `table`, an edit of `forest`."""
        self._metadata = forest.metadata
        self._offsets = table.offsets

    def describe(self, node: int) -> str:
        return self._metadata.describe(row_of(self._offsets, node))

    def add(
        self, node: int, name: str = "", fields: Iterable[Field] = (), support: str = ""
    ) -> None:
        for field in fields:
            self._record(node, _Loss("annotation", field.key.strip()))
        if name:
            self._record(node, _Loss("clade name", name))
        if support:
            self._record(node, _Loss("support", support))

    def _record(self, node: int, loss: _Loss) -> None:
        """An edit has several steps over all the trees, so losses do not come in their order."""
        tree = row_of(self._offsets, node)
        if tree < self._first_tree_of.get(loss, math.inf):
            self._first_tree_of.pop(loss, None)
            self._first_tree_of[loss] = tree
        if tree < self._earliest:
            self._earliest = tree
            self._first_tree = self._metadata.describe(tree)

    def _in_order(self) -> list[_Loss]:
        return sorted(self._first_tree_of, key=self._first_tree_of.__getitem__)

    def dropping(self, node: int, values: NodeValues, *kinds: Kind) -> NodeValues:
        """The values without those of some kinds, which are recorded as lost."""
        self.add(node, values.label.name if Kind.NODE in kinds else "", values.of_kind(*kinds))
        return values.without(*kinds)

    def add_root_edge(self, node: int) -> None:
        self._record(node, _ROOT_EDGE)

    def include(self, later: "Losses") -> None:
        """Add the losses of the next batch. Do not mix this with `add` on the same object."""
        for loss in later._in_order():
            self._first_tree_of.setdefault(loss, len(self._first_tree_of))
        self._first_tree = self._first_tree or later._first_tree

    def warn(self) -> None:
        losses = self._in_order()
        parts = []
        for kind in ("clade name", "annotation", "support"):
            if texts := [loss.text for loss in losses if loss.kind == kind]:
                parts.append(f"the {kind}{'s' if len(texts) > 1 else ''} {listed(texts, most=100)}")
        if _ROOT_EDGE in losses:
            parts.append("the length of the edge above the old root")
        if parts:
            warn(
                f"{self._edit} changed some clades or branches, first in {self._first_tree}. "
                f"What no longer holds there was dropped: {'; '.join(parts)}."
            )


def _joined_lists(first: Field, second: Field) -> Field:
    is_list = first.rest[1:].lstrip().startswith("{")
    texts = [field.value.strip("{}") for field in (first, second)]
    text = ",".join(filter(None, texts))
    return Field(second.key, f"={{{text}}}" if is_list else f'="{text}"')


def _joined_field(lower: Field, upper: Field) -> Field:
    """Mutations are listed from the root down, and SIMMAP's states from the tips up."""
    if lower.kind == Kind.MUTATIONS:
        return _joined_lists(upper, lower)
    return _joined_lists(lower, upper) if lower.kind == Kind.STATES else lower


def _reversed_mutations(field: Field, tree: str) -> Field:
    """`G55C` becomes `C55G`, and the last comes first."""
    text = field.value.strip("{}")
    separator = next((mark for mark in (", ", ",", ";", "|", " ") if mark in text), ",")
    turned = []
    for item in reversed(text.split(separator)) if text.strip() else ():
        if not _SUBSTITUTION.fullmatch(item):
            raise InputError(
                f"{tree}: rooting turns a branch around, and its mutation {quoted(item)} is not "
                "of the form G55C, so it cannot be reversed. Remove the mutations first, with "
                "`gpuphylo convert --strip annotations`."
            )
        turned.append(_SUBSTITUTION.sub(r"\g<gene>\g<new>\g<site>\g<old>\g<rest>", item))
    return Field(
        field.key, field.rest.replace(text, separator.join(turned)) if turned else field.rest
    )


def _reversed_states(field: Field) -> Field:
    items = re.findall(r'"[^"]*",[^,}]*', field.value)
    return Field(field.key, f"={{{','.join(reversed(items))}}}")


def turned_around(values: NodeValues, tree: str) -> NodeValues:
    """The values of a branch that now runs the other way. `tree` is for a message."""
    fields = []
    for field in values.fields:
        if field.kind == Kind.MUTATIONS:
            field = _reversed_mutations(field, tree)
        elif field.kind == Kind.STATES:
            field = _reversed_states(field)
        fields.append(field)
    return NodeValues(values.label, fields)


def _clashes(field: Field, others: list[Field]) -> bool:
    return any(other.key == field.key and other != field for other in others)


def _part_of_states(field: Field, start: float, stop: float) -> Field:
    """The states between two shares of the branch's length, counted from its lower end."""
    states = re.findall(r'("[^"]*"),([^,}]*)', field.value)
    ends = np.cumsum([0.0] + [float(time) for _, time in states])
    times = np.diff(ends.clip(start * ends[-1], stop * ends[-1]))
    is_kept = times > 0 if times.any() else np.arange(len(times)) == 0
    items = [f"{states[k][0]},{times[k]:.12g}" for k in np.flatnonzero(is_kept)]
    return Field(field.key, f"={{{','.join(items)}}}")


def with_states_cut(values: NodeValues, share: float, is_upper: bool) -> NodeValues:
    """For one part of a branch that a new root cuts. The upper part then runs the other way."""
    fields = []
    for field in values.fields:
        if field.kind == Kind.STATES and is_upper:
            field = _reversed_states(_part_of_states(field, 1 - share, 1))
        elif field.kind == Kind.STATES:
            field = _part_of_states(field, 0, share)
        fields.append(field)
    return NodeValues(values.label, fields)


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
    handed_down = (Kind.MUTATIONS, Kind.STATES, Kind.TAG) if adds_length else (Kind.MUTATIONS,)
    above = {field.key: field for field in upper.of_kind(*handed_down)}
    losses.add(node, fields=[f for f in upper.of_kind(Kind.TAG) if _clashes(f, fields)])
    fields = [_joined_field(f, above.pop(f.key)) if f.key in above else f for f in fields]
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

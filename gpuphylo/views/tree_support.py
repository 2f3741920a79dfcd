"""The support that is written beside a tree's nodes."""

import math
from typing import NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import quoted
from gpuphylo.trees.annotation_keys import SUPPORT_KEYS
from gpuphylo.trees.annotations import numbers_under
from gpuphylo.trees.labels import Label
from gpuphylo.trees.node_arrays import inner_labels
from gpuphylo.trees.support_scales import PERCENT, SHARES, on_scale
from gpuphylo.trees.support_values import SupportReader, without_node_numbers
from gpuphylo.trees.treeset import Tree, forest_of
from gpuphylo.views.figures import as_label

_NAMES = {
    "posterior": "posterior probability",
    "prob": "posterior probability",
    "pp1": "local posterior probability",
    "bootstrap": "bootstrap support",
    "B": "bootstrap support",
    "sprta": "SPRTA support",
}


class SupportLabels(NamedTuple):
    texts: dict[int, str]
    """By node, with the strongest first, since those have first claim to the room."""
    name: str
    """What the numbers are, as far as the tree says. It is empty if there are none."""
    cutoff: float | None
    """On the numbers' own scale. None if it hides none of them."""
    is_percent: bool
    has_parts: bool = False


def _rounded(value: float, is_share: bool, written: str) -> str:
    """Support that is not full never looks full."""
    if math.isnan(value):
        return "NA" if written == "NA" else "–"
    if is_share:
        return f"{value:g}" if value in (0, 1) else f"{min(round(value, 2), 0.99) + 0.0:.2f}"
    return f"{min(value, 99) if value < 100 else value:.0f}"


def _annotated_support(tree: Tree, labels: dict[int, Label]) -> tuple[str, Array] | None:
    """The key and values of support in annotations, unless the labels say something else."""
    found = numbers_under(SUPPORT_KEYS, forest_of(tree).node_table)
    for key in (key for key in SUPPORT_KEYS if key in found):
        values = found[key].numbers
        # `support` labels a tree anew, and then its labels are what the picture is for.
        are_alike = (_agrees(one, values[node]) for node, one in labels.items() if one.support)
        if not np.isnan(values).all() and all(are_alike):
            return key, values
    return None


def support_labels(
    tree: Tree, min_support: float | None, source: int | str | None
) -> SupportLabels:
    """From the annotations if the tree has support there, and otherwise from its labels."""
    table = without_node_numbers(forest_of(tree).node_table)
    texts_by_node = inner_labels(table)
    labels = {
        n: Label.of(texts_by_node[n]) for n in np.flatnonzero(table.is_inner_branch()).tolist()
    }
    key = "pp1" if any(label.fields for label in labels.values()) else ""
    annotated = _annotated_support(tree, labels)
    if source is not None:
        reader = SupportReader(source)
        values = reader.read(forest_of(tree))
        annotated = (reader.key or "", values)
    if annotated:
        key, values = annotated
        for node, label in labels.items():
            labels[node] = label._replace(support=f"{values[node]}".replace("nan", ""))
    parts = {node: label.numbers for node, label in labels.items() if label.text}
    numeric = [values for values in parts.values() if values]
    are_shares = [
        not any(abs(values[k]) > 1 for values in numeric if k < len(values))
        for k in range(max(map(len, numeric), default=1))
    ]
    cutoff = -math.inf if min_support is None else min_support
    cutoff = on_scale(cutoff, SHARES if are_shares[0] else PERCENT)
    texts = {}
    below_cutoff = 0
    for node in sorted(parts, key=lambda node: -np.nan_to_num((parts[node] or [math.inf])[0])):
        is_weak = bool(parts[node]) and parts[node][0] < cutoff
        written = labels[node].support.split("/")
        support = "" if is_weak else "/".join(map(_rounded, parts[node], are_shares, written))
        below_cutoff += is_weak
        if text := f"{as_label(labels[node].name)} {support}".strip():
            texts[node] = text
    unnamed = f"support under {quoted(key)}" if key else "support, as the tree's labels give it"
    name = _NAMES.get(key, unnamed) if numeric else ""
    return SupportLabels(
        texts, name, cutoff if below_cutoff else None, not are_shares[0], len(are_shares) > 1
    )


def _agrees(label: Label, value: float) -> bool:
    numbers = label.numbers
    if len(numbers) != 1:
        return False
    return min(abs(numbers[0] - 100 * value), 100 * abs(numbers[0] - value)) <= 0.51

"""The colours of branches, by an annotation or by a table of the taxa."""

import collections
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.tables.metadata import TaxonTable
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import listed, near_matches, quoted
from gpuphylo.trees.treeset import Tree, forest_of
from gpuphylo.views.colour_scales import NO_VALUE, Scale, scale_for, scale_of_column


class Colouring(NamedTuple):
    scale: Scale
    colours: list[str]
    """For each node."""
    grey: str
    """What grey stands for, if anything is grey."""

    def groups(self) -> dict[str, Array]:
        """The nodes of each colour, with grey first, so that it lies below the others."""
        nodes = collections.defaultdict(list)
        for node, colour in enumerate(self.colours):
            nodes[colour].append(node)
        return {one: np.array(nodes[one]) for one in sorted(nodes, key=NO_VALUE.__ne__)}


def _by_node(tree: Tree, of_taxa: list[Any]) -> list[Any]:
    """An inner node has the value that all its leaves share. No ancestral state is inferred."""
    unset = object()
    values = [of_taxa[code] if code >= 0 else unset for code in forest_of(tree).node_table.nodes]
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        values[parent] = values[node] if values[parent] in (unset, values[node]) else None
    return values


def _coloured(scale: Scale, values: list[Any], grey: str) -> Colouring:
    colour_of = {value: scale.colour(value) for value in set(values)}
    return Colouring(scale, [colour_of[value] for value in values], grey * (None in values[:-1]))


def _annotated(tree: Tree, key: str) -> list[str]:
    values = tree.annotations[key] if key in tree.annotations else np.full(len(tree.parents), None)
    if values.ndim > 1 or any(isinstance(value, tuple) for value in values):
        raise InputError(
            f"--color-by: {quoted(key)} is a list, and a colour needs one value a node."
        )
    return [
        value if isinstance(value, str) else f"{value:.12g}" if np.isfinite(value or 0) else ""
        for value in ("" if value is None else value for value in values.tolist())
    ]


def _in_hex(text: str) -> str:
    """Older versions of FigTree write a colour as a signed number, such as #-65536 for red."""
    return f"#{int(text[1:]) & 0xFFFFFF:06x}" if re.fullmatch(r"#-\d{1,8}", text) else text


def _of_annotation(trees: Sequence[Tree], key: str) -> list[Colouring]:
    texts = [_in_hex(text) for tree in trees for text in _annotated(tree, key)]
    scale, values = scale_for(key, texts, "--color-by")
    ends = np.cumsum([len(tree.parents) for tree in trees]).tolist()
    return [
        _coloured(scale, values[a:b], "No value") for a, b in zip([0, *ends], ends, strict=False)
    ]


def colourings(
    trees: Sequence[Tree], key: str | None, table: TaxonTable | None
) -> Sequence[Colouring | None]:
    """For trees on the same taxa, which share one scale."""
    if key is None and table is None:
        return [None] * len(trees)
    if table is not None and (column := table.column_named(key, "--color-by")) is not None:
        scale, of_taxa = scale_of_column(table, column, ("taxon", "taxa"))
        grey = "Mixed, or no value" if None in of_taxa else "Mixed clade"
        return [_coloured(scale, _by_node(tree, of_taxa), grey) for tree in trees]
    key = str(key)
    keys = list(dict.fromkeys(key for tree in trees for key in tree.annotations))
    if alike := [one for one in keys if one.casefold() == key.casefold()]:
        return _of_annotation(trees, key if key in keys else alike[0])
    has = f"Its annotations are {listed(keys, 20)}." if keys else "It has no annotations."
    raise InputError(
        f"--color-by: {forest_of(trees[0]).metadata.describe(0)} has no {quoted(key)}. {has} "
        f"{table.choices if table else 'For a table of the taxa, give --metadata.'}"
        f"{near_matches([key], [*keys, *(table.header if table else ())])}"
    )

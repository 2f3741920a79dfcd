"""The colours of branches, by an annotation or by a table of the taxa, and their legend."""

import collections
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D, ScaledTranslation

from gpuphylo.errors import InputError
from gpuphylo.io.tables.metadata import TaxonTable
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.dates import decimal_year
from gpuphylo.runtime.messages import listed, near_matches, note, quoted
from gpuphylo.trees.labels import number_in
from gpuphylo.trees.treeset import Tree, forest_of
from gpuphylo.views.figures import COLOURS, as_label, legend
from gpuphylo.views.tree_scales import calendar_ticks

NO_VALUE = "#969696"
_PALETTE = COLOURS[:7]
"""Yellow is too faint for a thin line."""
_MARKERS = "os^DvP"
_SHADES = 64


class Style(NamedTuple):
    colour: str
    marker: str = "o"


class Categories:
    """Beyond the palette's colours, the shape of a dot on each node tells the categories apart."""

    def __init__(self, title: str, values: list[Any]) -> None:
        counts = collections.Counter(values)
        most = len(_PALETTE) * len(_MARKERS)
        names = [name for name, _ in counts.most_common(most)]
        if len(counts) > most:
            note(f"{quoted(title)} has {len(counts):,} values; the commonest {most} get a colour.")
        # The commonest categories get the round dots, so that most of the tree needs no others.
        groups = [
            names[start : start + len(_PALETTE)] for start in range(0, len(names), len(_PALETTE))
        ]
        self.title = title
        self._styles = {
            name: Style(colour, marker)
            for group, marker in zip(groups, _MARKERS, strict=False)
            for name, colour in zip(sorted(group, key=_in_order), _PALETTE, strict=False)
        }
        self._rest = "Other, or none" if len(counts) > most else "No value"

    def style(self, value: Any) -> Style:
        return self._styles.get(value, Style(NO_VALUE))

    def explain(self, ax: Any, height: float, has_grey: bool) -> Any:
        entries = [(name, self._styles[name]) for name in sorted(self._styles, key=_in_order)]
        if has_grey:
            entries.append((self._rest, Style(NO_VALUE)))
        handles = [Line2D([], [], color=c, marker=m, markersize=5) for _, (c, m) in entries]
        return legend(
            ax,
            handles,
            [name for name, _ in entries],
            title=as_label(self.title),
            alignment="left",
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=1 + int(15 * (len(entries) + 1) / height),
        )


def _in_order(name: str) -> list[Any]:
    """So that 2 comes before 10."""
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return [[int(part) if k % 2 else part for k, part in enumerate(parts)], name]


class Gradient:
    def __init__(self, title: str, values: list[Any], are_dates: bool = False) -> None:
        self.title = title
        self._are_dates = are_dates
        self._are_whole = all(value.is_integer() for value in values)
        # The brightest yellow of viridis is too faint on white.
        shades = colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, _SHADES)))
        self._mapping = ScalarMappable(colors.Normalize(min(values), max(values)), shades)

    def style(self, value: Any) -> Style:
        return Style(
            NO_VALUE if value is None else colors.to_hex(tuple(self._mapping.to_rgba(value)))
        )

    def explain(self, ax: Any, height: float, has_grey: bool) -> Any:
        corner = (
            Affine2D().scale(1 / 72)
            + ax.figure.dpi_scale_trans
            + ScaledTranslation(1, 1, ax.transAxes)
        )
        length = min(0.8 * height, 150)
        inset = ax.inset_axes((14, -length - 4, 9, length), transform=corner)
        bar = ax.figure.colorbar(self._mapping, inset, label=as_label(self.title))
        bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=self._are_whole)
        if self._are_dates:
            ticks = calendar_ticks(*self._mapping.get_clim(), 5)
            bar.set_ticks(list(ticks), labels=list(ticks.values()))
        bar.outline.set_visible(False)
        inset.tick_params(labelsize=8)
        return inset


class Colouring(NamedTuple):
    scale: Categories | Gradient
    styles: list[Style]
    """For each node."""

    def groups(self) -> dict[Style, Array]:
        """The nodes of each style, with grey first, so that it lies below the others."""
        nodes = collections.defaultdict(list)
        for node, style in enumerate(self.styles):
            nodes[style].append(node)
        return {s: np.array(nodes[s]) for s in sorted(nodes, key=lambda s: s.colour != NO_VALUE)}


def _as_numbers(texts: list[str], table: TaxonTable) -> list[float] | None:
    """None for text, which includes codes such as 007."""
    numbers = [number_in(text.replace(",", ".")) for text in texts]
    if np.isnan(numbers).any() or any(re.match(r"0\d", text) for text in texts):
        return None
    marked = [text for text in texts if "," in text]
    if marked and all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text) for text in marked):
        raise InputError(
            f"{table.name}: in {quoted(marked[0])}, the comma may mark thousands or decimals. Save "
            "the numbers with a decimal point, and no thousands mark."
        )
    return numbers


def _are_codes(numbers: Sequence[float]) -> bool:
    """A few whole numbers are more likely the names of groups than measures."""
    return len(set(numbers)) <= len(_PALETTE) and all(number.is_integer() for number in numbers)


def _of_taxa(table: TaxonTable, column: int) -> tuple[Categories | Gradient, list[Any]]:
    values = [text or None for text in table.texts(column)]
    title = "".join(table.header[column : column + 1])
    texts = [text for text in values if text is not None]
    numbers = _as_numbers(texts, table)
    if are_dates := all(re.fullmatch(r"\d{4}-\d\d-\d\d", text) for text in texts):
        numbers = [decimal_year(text, table.name) for text in texts]
    if numbers is None or _are_codes(numbers) or len(set(numbers)) == 1:
        return Categories(title, texts), values
    number_of = dict[str | None, float](zip(texts, numbers, strict=True))
    return Gradient(title, numbers, are_dates), list(map(number_of.get, values))


def _by_node(tree: Tree, of_taxa: list[Any]) -> list[Any]:
    """An inner node has the value that all its leaves share. No ancestral state is inferred."""
    unset = object()
    values = [of_taxa[code] if code >= 0 else unset for code in forest_of(tree).node_table.nodes]
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        values[parent] = values[node] if values[parent] in (unset, values[node]) else None
    return values


def _annotated(tree: Tree, key: str) -> list[Any]:
    values = tree.annotations[key] if key in tree.annotations else np.full(len(tree.parents), None)
    if values.ndim > 1 or any(isinstance(value, tuple) for value in values):
        raise InputError(
            f"--color-by: {quoted(key)} is a list, and a colour needs one value a node."
        )
    return [
        v if isinstance(v, str) or (v is not None and np.isfinite(v)) else None
        for v in values.tolist()
    ]


def _of_annotation(trees: Sequence[Tree], key: str) -> list[Colouring]:
    by_tree = [_annotated(tree, key) for tree in trees]
    values = [value for own in by_tree for value in own if value is not None]
    scale: Categories | Gradient
    if (
        any(isinstance(value, str) for value in values)
        or _are_codes(values)
        or len(set(values)) == 1
    ):
        by_tree = [[f"{v:.12g}" if isinstance(v, float) else v for v in own] for own in by_tree]
        scale = Categories(key, [value for own in by_tree for value in own if value is not None])
    else:
        scale = Gradient(key, values)
    return [Colouring(scale, list(map(scale.style, own))) for own in by_tree]


def colourings(trees: Sequence[Tree], key: str | None, metadata: Any) -> Sequence[Colouring | None]:
    """For trees on the same taxa, which share one scale."""
    if key is None and metadata is None:
        return [None] * len(trees)
    table = None if metadata is None else TaxonTable(metadata, trees[0].taxa, [key or ""], None)
    if table is not None and (column := table.column_named(key, "--color-by")) is not None:
        scale, of_taxa = _of_taxa(table, column)
        styles = {value: scale.style(value) for value in {*of_taxa, None}}
        return [Colouring(scale, [styles[v] for v in _by_node(tree, of_taxa)]) for tree in trees]
    key, keys = str(key), list(dict.fromkeys(key for tree in trees for key in tree.annotations))
    if alike := [one for one in keys if one.casefold() == key.casefold()]:
        return _of_annotation(trees, key if key in keys else alike[0])
    has = f"Its annotations are {listed(keys, 20)}." if keys else "It has no annotations."
    raise InputError(
        f"--color-by: {forest_of(trees[0]).metadata.describe(0)} has no {quoted(key)}. {has} "
        f"{table.choices if table else 'For a table of the taxa, give --metadata.'}"
        f"{near_matches([key], [*keys, *(table.header if table else ())])}"
    )

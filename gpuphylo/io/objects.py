"""Other libraries' trees as Newick text. They are known by their attributes, never imported."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from gpuphylo.errors import InputError
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.names import decode, newick_token
from gpuphylo.trees.treeset import Tree, TreeSet, forest_of


class _Access(NamedTuple):
    children: Callable[[Any], Any]
    name: Callable[[Any], Any]
    length: Callable[[Any], Any]
    support: Callable[[Any], Any]


_DENDROPY = _Access(
    lambda node: node.child_nodes(),
    lambda node: node.taxon.label if node.taxon else node.label,
    lambda node: node.edge.length,
    lambda node: None,
)


def _by_attributes(children: str, length: str, support: str) -> _Access:
    return _Access(
        lambda node: getattr(node, children),
        lambda node: node.name,
        lambda node: getattr(node, length),
        lambda node: getattr(node, support, None),
    )


def _root_of(tree: Any) -> tuple[Any, _Access] | None:
    if hasattr(tree, "seed_node"):
        return tree.seed_node, _DENDROPY
    if hasattr(tree, "clade") or hasattr(tree, "clades"):  # Biopython
        return tree.root, _by_attributes("clades", "branch_length", "confidence")
    if hasattr(tree, "children") and hasattr(tree, "dist"):  # ete
        return tree, _by_attributes("children", "dist", "support")
    if hasattr(tree, "children") and hasattr(tree, "length"):  # scikit-bio
        return tree, _by_attributes("children", "length", "support")
    return None


def _node_text(node: Any, access: _Access, is_inner: bool) -> str:
    name, length = access.name(node), access.length(node)
    if is_inner and not name:
        name = access.support(node)
    text = "" if name is None or name == "" else newick_token(str(name))
    return text if length is None or math.isnan(length) else f"{text}:{float(length)!r}"


def _newick(root: Any, access: _Access) -> str:
    pieces, waiting = list[str](), [";", root]
    while waiting:
        node = waiting.pop()
        if isinstance(node, str):
            pieces.append(node)
        elif children := list(access.children(node)):
            pieces.append("(")
            waiting.append(")" + _node_text(node, access, True))
            for child in reversed(children[1:]):
                waiting += [child, ","]
            waiting.append(children[0])
        else:
            pieces.append(_node_text(node, access, False))
    return "".join(pieces)


def _marks(tree: Any) -> str:
    weight, marks = getattr(tree, "weight", None), ""
    if hasattr(tree, "seed_node") and tree.is_rooted is not None:
        marks = "[&R]" if tree.is_rooted else "[&U]"
    elif hasattr(tree, "clade") and getattr(tree, "rooted", None):  # False is Biopython's default
        marks = "[&R]"
    return marks if weight in (None, 1) else f"{marks}[&W {float(weight or 0)!r}]"


def _tree_name(tree: Any) -> str | None:
    """Only DendroPy and Biopython have an object for a whole tree, with a name of its own."""
    name = tree.label if hasattr(tree, "seed_node") else hasattr(tree, "clade") and tree.name
    return str(name) if name else None


def _string_text(item: Any, number: int) -> str:
    if not isinstance(item, str | bytes):
        raise InputError(
            f"parse_trees: item {number} is {type(item).__name__}, not Newick text or a tree of "
            "DendroPy, ete, Biopython or scikit-bio. For files, use read_trees."
        )
    text = (decode(item) if isinstance(item, bytes) else item).strip()
    # Each string is a whole tree, so a short one is damage and not a file still being written.
    return text + ";" if text.startswith(("(", "[&")) and not text.endswith(";") else text


class Text(NamedTuple):
    newick: str
    names: list[str | None]
    """A name for each tree, or empty if the text is to supply them."""


def groups_of(trees: Any) -> Iterator[Text | Forest]:
    """A tree object, or an iterable of trees or strings, as text but for our own trees."""
    if hasattr(trees, "read") and not hasattr(trees, "taxon_namespace") and not _root_of(trees):
        raise InputError("parse_trees takes text and tree objects; for an open file use read_trees")
    is_single = isinstance(trees, TreeSet) or not isinstance(trees, Iterable) or _root_of(trees)

    def kind_of(entry: tuple[int, Any]) -> str:
        is_ours = isinstance(entry[1], Tree | TreeSet)
        return "ours" if is_ours else "objects" if _root_of(entry[1]) else "strings"

    for kind, group in itertools.groupby(enumerate([trees] if is_single else trees, 1), kind_of):
        if kind == "ours":
            yield from filter(len, (forest_of(item) for _, item in group))
        elif kind == "strings":
            if text := "\n".join(_string_text(item, number) for number, item in group).strip():
                yield Text(text, [])
        else:
            found = [(item, root) for _, item in group if (root := _root_of(item))]
            lines = (_marks(item) + _newick(*root) for item, root in found)
            yield Text("\n".join(lines), [_tree_name(item) for item, _ in found])

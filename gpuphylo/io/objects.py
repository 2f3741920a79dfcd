"""Other libraries' trees as Newick text. They are known by their attributes, never imported."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from gpuphylo.errors import InputError
from gpuphylo.io.tree_sequences import forest_of_tskit, is_tree_sequence, is_tskit_tree
from gpuphylo.trees.annotation_text import annotation_text
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeFile
from gpuphylo.trees.names import decode, newick_token, unquote
from gpuphylo.trees.treeset import Tree, TreeSet, forest_of


class _Access(NamedTuple):
    children: Callable[[Any], Any]
    name: Callable[[Any], Any]
    length: Callable[[Any], Any]
    support: Callable[[Any], Any]
    annotations: Callable[[Any], dict[str, Any]] = lambda node: {}


_DENDROPY = _Access(
    lambda node: node.child_nodes(),
    lambda node: node.taxon.label if node.taxon else node.label,
    lambda node: node.edge.length,
    lambda node: None,
    lambda node: {
        str(one.name): one.value
        for owner in (node.edge, node)
        for one in (owner.annotations if owner.has_annotations else ())
    },
)


def _by_attributes(children: str, length: str, support: str, name: str = "name") -> _Access:
    return _Access(
        lambda node: getattr(node, children),
        lambda node: getattr(node, name, None),
        lambda node: getattr(node, length, None),
        lambda node: getattr(node, support, None),
    )


def _root_of(tree: Any) -> tuple[Any, _Access] | None:
    if hasattr(tree, "seed_node"):
        return tree.seed_node, _DENDROPY
    if hasattr(tree, "clade") or hasattr(tree, "clades"):  # Biopython
        return tree.root, _by_attributes("clades", "branch_length", "confidence")
    if hasattr(tree, "treenode"):  # toytree
        return _root_of(tree.treenode)
    if hasattr(getattr(tree, "root", None), "edge_length"):  # TreeSwift
        return tree.root, _by_attributes("children", "edge_length", "support", "label")
    if hasattr(tree, "children") and hasattr(tree, "dist"):  # ete
        return tree, _by_attributes("children", "dist", "support")
    if hasattr(tree, "children") and hasattr(tree, "length"):  # scikit-bio
        return tree, _by_attributes("children", "length", "support")
    return None


def _plain(value: Any) -> Any:
    """DendroPy keeps all values as the text that it read, with any quotes."""
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value if isinstance(value, int) else float(value)
    if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?", text := str(value)):
        return int(text) if text.lstrip("-").isdigit() else float(text)
    return unquote(text)


def _node_text(node: Any, access: _Access, is_inner: bool) -> str:
    name = access.name(node)
    length = access.length(node)
    if is_inner and not name:
        name = access.support(node)
    text = "" if name is None or name == "" or name != name else newick_token(str(name))
    if fields := access.annotations(node):
        text += f"[&{annotation_text({key: _plain(value) for key, value in fields.items()})}]"
    return text if length is None or math.isnan(length) else f"{text}:{float(length)!r}"


def _newick(root: Any, access: _Access) -> str:
    pieces = list[str]()
    waiting = [";", root]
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
    weight = getattr(tree, "weight", None)
    marks = ""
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
            "DendroPy, ete, Biopython, scikit-bio, toytree, TreeSwift or tskit. For files, use "
            "read_trees, and for arrays from_parents or from_linkage."
        )
    text = (decode(item) if isinstance(item, bytes) else item).strip()
    # Each string is a whole tree, so a short one is damage and not a file still being written.
    return text + ";" if text.startswith(("(", "[&")) and not text.endswith(";") else text


class Text(NamedTuple):
    newick: str
    names: list[str | None]
    """A name for each tree, or empty if the text is to supply them."""


def _ours_if_tskit(item: Any) -> Any:
    """At once, since tskit's iterator moves one object from tree to tree."""
    if is_tskit_tree(item):
        return TreeSet(forest_of_tskit([item], item.tree_sequence, TreeFile("the tskit tree")))
    if is_tree_sequence(item):
        return TreeSet(forest_of_tskit(item.trees(), item, TreeFile("the tree sequence")))
    return item


def groups_of(trees: Any) -> Iterator[Text | Forest]:
    """A tree object, or an iterable of trees or strings, as text but for our own trees."""
    if hasattr(trees, "read") and not hasattr(trees, "taxon_namespace") and not _root_of(trees):
        raise InputError("parse_trees takes text and tree objects; for an open file use read_trees")
    is_single = isinstance(trees, TreeSet) or not isinstance(trees, Iterable) or _root_of(trees)
    items = map(_ours_if_tskit, [trees] if is_single or is_tskit_tree(trees) else trees)

    def kind_of(entry: tuple[int, Any]) -> str:
        is_ours = isinstance(entry[1], Tree | TreeSet)
        return "ours" if is_ours else "objects" if _root_of(entry[1]) else "strings"

    for kind, group in itertools.groupby(enumerate(items, 1), kind_of):
        if kind == "ours":
            yield from filter(len, (forest_of(item) for _, item in group))
        elif kind == "strings":
            if text := "\n".join(_string_text(item, number) for number, item in group).strip():
                yield Text(text, [])
        else:
            found = [(item, root) for _, item in group if (root := _root_of(item))]
            lines = (_marks(item) + _newick(*root) for item, root in found)
            yield Text("\n".join(lines), [_tree_name(item) for item, _ in found])

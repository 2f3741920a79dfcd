"""Auspice's JSON, as Nextstrain exports it, rewritten as Newick with annotations."""

import json
import sys
from collections.abc import Iterator
from typing import Any, TypeAlias

from gpuphylo.errors import InputError
from gpuphylo.trees.names import newick_token

Node: TypeAlias = dict[str, Any]
_JSON_LEVELS = 5000  # more could overflow the stack


def _value(node: Node, key: str) -> Any:
    """Most attributes are wrapped, with their confidence beside them."""
    value = node.get("node_attrs", {}).get(key)
    return value.get("value") if isinstance(value, dict) else value


def _nodes(root: Node) -> Iterator[Node]:
    waiting = [root]
    while waiting:
        yield (node := waiting.pop())
        waiting += node.get("children", ())


def _field(key: str, value: Any) -> str:
    key = "".join("_" if letter in '=,[]{}" ' else letter for letter in key)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{key}={value!r}"
    text = str(value).translate(str.maketrans('"[]', "'()"))
    return f'{key}="{text}"'


def _annotation(node: Node) -> str:
    attributes = node.get("node_attrs", {})
    values = {key: _value(node, key) for key in attributes}
    fields = [
        _field(key, value) for key, value in values.items() if isinstance(value, str | int | float)
    ]
    date = attributes.get("num_date")
    if isinstance(date, dict) and date.get("confidence"):
        earliest, latest = map(float, date["confidence"])
        fields.append(f"num_date_CI={{{earliest!r},{latest!r}}}")
    if changes := node.get("branch_attrs", {}).get("mutations", {}).get("nuc"):
        fields.append(_field("mutations", ",".join(changes)))
    return f"[&{','.join(fields)}]" if fields else ""


def _newick(root: Node) -> str:
    """Branches are in years if every node has a date, and otherwise in divergence."""
    measures = ("num_date", "div")
    measure = next(
        (key for key in measures if all(_value(node, key) is not None for node in _nodes(root))),
        None,
    )
    pieces = ["[&R] "]
    waiting: list[tuple[Node, Node | None] | str] = [";\n", (root, None)]
    while waiting:
        if isinstance(item := waiting.pop(), str):
            pieces.append(item)
            continue
        node, parent = item
        name = str(node.get("name", ""))
        ending = _annotation(node)
        if measure and parent:
            ending += f":{float(_value(node, measure)) - float(_value(parent, measure))!r}"
        if not (children := node.get("children")):
            pieces.append(newick_token(name) + ending)
            continue
        pieces.append("(")
        waiting.append(")" + (newick_token(name) if name else "") + ending)
        for child in reversed(children):
            waiting += [(child, node), ","]
        waiting.pop()
    return "".join(pieces)


def _dataset(data: bytes, name: str) -> Any:
    """Each level of a tree is two of JSON, and outbreaks give deep trees."""
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, _JSON_LEVELS))
    try:
        return json.loads(data)
    except ValueError as error:
        raise InputError(f"{name}: this JSON cannot be read ({error}).") from None
    except RecursionError:
        raise InputError(
            f"{name}: its tree is too deep for Python's reader of JSON. Give the Newick tree that "
            "`augur refine` wrote."
        ) from None
    finally:
        sys.setrecursionlimit(usual)


def newick_of_auspice(data: bytes, name: str) -> bytes:
    dataset = _dataset(data, name)
    trees = dataset.get("tree")
    if isinstance(trees, str):
        raise InputError(
            f"{name}: this is jplace or other JSON around a Newick tree. Take the tree out with "
            "`jq -r .tree FILE`."
        )
    if "attr" in dataset or "strain" in dataset:
        raise InputError(f"{name}: this is Auspice's version 1. Convert it with `auspice convert`.")
    if not trees:
        raise InputError(
            f"{name}: this is JSON, but no Auspice dataset, which `augur export v2` writes."
        )
    try:
        return "".join(map(_newick, trees if isinstance(trees, list) else [trees])).encode()
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{name}: a node is not as Auspice's schema has it ({error}).") from None

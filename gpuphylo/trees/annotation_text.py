"""Writes values as the text of annotations, such as `rate=0.1,state="A"`."""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import Array, RaggedArray, packed_text
from gpuphylo.runtime.messages import quoted, warn
from gpuphylo.trees.node_table import NodeTable

_NO_NUMBERS = {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}
_UNSAFE_IN_KEYS = str.maketrans(dict.fromkeys('"[]{};,=\n\r', "_"))


class Field(NamedTuple):
    """The values of one key at some nodes."""

    key: str
    nodes: Array
    values: Array | RaggedArray | list[Any]
    """A value or a row of values for each node. Arrays hold floats, or strings as objects."""

    @classmethod
    def of(cls, key: str, by_node: Mapping[int, Any]) -> "Field":
        return cls(key, np.array(list(by_node), np.int64), list(by_node.values()))


def _quoted_text(text: str) -> str:
    """Readers know no escapes inside a comment, so what would end one gets a look-alike."""
    if text.isalnum():
        return f'"{text}"'
    safe = re.sub(r"[\r\n]", " ", text)
    if re.search(r"[][]", re.sub(r"\[[^][]*\]", "", safe)):
        safe = safe.translate(str.maketrans("[]", "()"))
    if '"' in safe and ("'" in safe or safe.count('"') % 2):
        safe = safe.replace('"', "'")
    if safe != text:
        warn(f"the state {quoted(text)} cannot stand in a comment, and is written {quoted(safe)}.")
    return f"'{safe}'" if '"' in safe else f'"{safe}"'


def _text_of(value: Any) -> str:
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else _NO_NUMBERS[str(value)]
    if isinstance(value, (tuple, list)):
        items = ",".join([_text_of(item) for item in value])
        return f"{{{items}}}"
    if isinstance(value, str):
        return _quoted_text(value)
    return repr(value)


@functools.lru_cache(1 << 10)
def _key_text(key: str) -> str:
    return key.translate(_UNSAFE_IN_KEYS)


def annotation_text(fields: Mapping[str, Any]) -> str:
    """What goes inside `[&...]`. Values are Python's own."""
    pairs = [f"{_key_text(key)}={_text_of(value)}" for key, value in fields.items()]
    return ",".join(pairs)


def joined_rows(separator: str, offsets: Array, texts: list[str]) -> list[str]:
    """One string for each row of a ragged column of texts."""
    spans = itertools.pairwise(offsets.tolist())
    return [separator.join(texts[start:stop]) for start, stop in spans]


def _texts_of_floats(values: Array) -> list[str]:
    """Python would take several times as long over the floats, and would hold the GIL."""
    from gpuphylo.runtime.decimals import LONGEST_NUMBER
    from gpuphylo.trees._fields import write_rows

    if not np.isfinite(values).all():
        return list(map(_text_of, values.tolist()))
    rows = values if values.ndim == 2 else values[:, None]
    text = np.empty((LONGEST_NUMBER + 1) * rows.size, np.uint8)
    size = write_rows(np.ascontiguousarray(rows), text)
    texts = text[:size].tobytes().decode().splitlines()
    return [f"{{{items}}}" for items in texts] if values.ndim == 2 else texts


def _texts_of(values: Array | RaggedArray | list[Any]) -> list[str]:
    if isinstance(values, list):
        return list(map(_text_of, values))
    if isinstance(values, RaggedArray):
        rows = joined_rows(",", values.offsets, _texts_of(values.values))
        return [f"{{{items}}}" for items in rows]
    if values.dtype == object:
        quote = functools.cache(_quoted_text)  # many nodes share a few states
        return list(map(quote, values.tolist()))
    return _texts_of_floats(values)


def annotated(table: NodeTable, fields: Iterable[Field]) -> NodeTable:
    """The same trees with these annotations in place of any others.

    Where a node gets a key twice, the later value counts.
    """
    by_node: list[dict[str, str]] = [{} for _ in range(len(table.nodes))]
    for key, nodes, values in fields:
        start = f"{_key_text(key)}="
        for node, text in zip(nodes.tolist(), _texts_of(values), strict=True):
            by_node[node][key] = start + text
    texts = [",".join(pairs.values()).encode() for pairs in by_node if pairs]
    return table.with_annotations(np.flatnonzero(list(map(bool, by_node))), packed_text(texts))

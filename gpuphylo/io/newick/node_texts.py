"""The labels and annotations of a block's nodes, from the spans that the parser has found."""

import numpy as np

from gpuphylo.io.chunks import Chunk
from gpuphylo.io.newick import _comments, _tokens, dialects
from gpuphylo.io.newick.taxa import TokenTable
from gpuphylo.runtime.arrays import Array, RaggedArray, offsets_of, packed_text
from gpuphylo.trees.column import Column
from gpuphylo.trees.names import decode, newick_token, unquote
from gpuphylo.trees.node_table import ANNOTATION, NodeTable

_IS_PLAIN = _tokens.byte_table(bytes(range(33, 127)).translate(None, b"'\"={}\\#,"))


class NodeTexts:
    def __init__(self, chunk: Chunk, annotations: bool) -> None:
        self._chunk = chunk
        self._braces: dict[int, str] | None = {} if annotations else None
        """By node, what it has in braces, as an annotation. None if those are not wanted."""
        self.lost_comment = ""
        """An example of a comment that no annotation keeps."""

    def keep_braces(self, node: int, text: str) -> None:
        """HyPhy's tags and SIMMAP's states become annotations. The edge numbers of jplace go."""
        if self._braces is None or not text.endswith("}"):
            return
        if annotation := dialects.annotation_in_braces(text):
            self._braces[node] = ",".join(filter(None, (self._braces.get(node), annotation)))
        else:
            self.lost_comment = self.lost_comment or text[text.rfind("{") :]

    def keep_tags_of_leaves(self, table: TokenTable, nodes: Array) -> None:
        """`nodes` still has the leaves' token numbers."""
        if self._braces is None:
            return
        tokens = table.tokens
        tagged = [number for number, token in enumerate(tokens) if token.endswith(b"}")]
        for node in np.flatnonzero(np.isin(nodes, tagged)).tolist():
            self.keep_braces(node, decode(tokens[nodes[node]]))

    def with_labels(self, node_table: NodeTable, marks: Array) -> NodeTable:
        """`marks` has a row for each label: its node, its start and its stop."""
        if not len(marks):
            return node_table
        nodes, starts, stops = marks.T
        offsets = offsets_of(stops - starts)
        at = np.repeat(starts - offsets[:-1], stops - starts) + np.arange(offsets[-1])
        text = self._chunk.text[at]
        if _IS_PLAIN[text].all():
            return node_table.with_labels(nodes, RaggedArray(offsets, text))
        spans = zip(starts.tolist(), stops.tolist(), strict=True)
        typed = [decode(bytes(self._chunk.data[start:stop])) for start, stop in spans]
        for node, label in zip(nodes.tolist(), typed, strict=True):
            self.keep_braces(node, label)
        typed = list(map(dialects.bare_label, typed))
        if not any(typed):
            return node_table
        texts = [newick_token(unquote(label)) for label in typed if label]
        return node_table.with_labels(nodes[list(map(bool, typed))], texts)

    def with_annotations(self, node_table: NodeTable, comments: Array, size: int) -> NodeTable:
        """`comments` has the span of each node's comments, and the block has `size` bytes."""
        spans = comments[: len(node_table.nodes)]
        rows = np.empty(len(spans), np.int32)
        offsets = np.empty(len(spans) + 1, np.int64)
        text = np.empty(2 * size + _tokens.PADDING, np.uint8)
        count, lost = _comments.gather_annotations(self._chunk.text, spans, rows, offsets, text)
        if lost >= 0:
            self.lost_comment = decode(
                b"".join(self._chunk.data[lost : lost + 80].partition(b"]")[:2])
            )
        if not count:
            return node_table
        pool = RaggedArray(offsets[: count + 1].copy(), text[: offsets[count]].copy())
        if pool.values.min() < _tokens.BLANK:  # control characters would spoil the files written
            is_control = (pool.values < _tokens.BLANK) & ~np.isin(pool.values, list(b"\t\n\r"))
            pool.values[is_control] = _tokens.BLANK
        if pool.values.max() > 127:
            joined = np.insert(pool.values, pool.offsets[1:-1], 0).tobytes()
            pool = packed_text(decode(joined).encode().split(b"\0"))
        return node_table.with_column(ANNOTATION, Column(rows, -1, pool))

    def with_braces(self, node_table: NodeTable) -> NodeTable:
        if not (braces := self._braces):
            return node_table
        nodes = np.array([node for node in braces if node < len(node_table.nodes)], np.int64)
        pairs = zip(nodes.tolist(), node_table.texts(ANNOTATION, nodes), strict=True)
        texts = [f"{braces[node]},{own}".removesuffix(",") for node, own in pairs]
        return node_table.with_texts(ANNOTATION, nodes, texts)

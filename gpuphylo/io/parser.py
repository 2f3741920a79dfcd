"""One block of text to columns: runs the compiled parser and settles what it leaves to Python."""

import math
import re
import threading
from dataclasses import dataclass

import numpy as np

from gpuphylo.arrays import Array, Lists, offsets_of, row_of
from gpuphylo.io import _parse, _scan, limits, status
from gpuphylo.io.blocks import Block
from gpuphylo.io.chunks import Fault, Unfinished
from gpuphylo.io.taxa import TaxonRegistry, TokenTable
from gpuphylo.messages import quoted
from gpuphylo.trees._walks import renumber_taxa
from gpuphylo.trees.columns import Columns
from gpuphylo.trees.names import decode, newick_token, unquote
from gpuphylo.trees.origins import ROOTED, UNROOTED, Origins

_SLAB_BYTES = 16 << 20
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_NO_NUMBER = ("nan", "-nan", "na", "none", "?")
_ROOTING = re.compile(rb"\[&([RUru])\s*\]")
_WEIGHT = re.compile(rb"\[&[Ww](?![A-Za-z_])\s*=?\s*([^\]]*?)\s*\]")
_IS_PLAIN = _scan.byte_table(bytes(range(33, 127)).translate(None, b"'\"={}\\#"))
_DECIMAL_COMMA = re.compile(rb":-?\d+(,)\d+(?:[eE][-+]?\d+)?[,)]")


@dataclass(frozen=True)
class Parsed:
    """The trees of a block up to its first fault, with the registry's taxon numbers."""

    block: Block
    columns: Columns
    origins: Origins
    fault: Fault | None


def read_number(text: str) -> float | None:
    """A finite number in any usual spelling, a fraction included."""
    text = "".join(text.split()).lower().replace("\u2212", "-").replace("d", "e")
    parts = text.split("/")
    if len(parts) > 2 or not all(_NUMBER.fullmatch(part) for part in parts):
        return None
    divisor = float(parts[1]) if len(parts) == 2 else 1.0
    value = float(parts[0]) / divisor if divisor else math.inf
    return value if math.isfinite(value) else None


class _Slabs:
    """Hands out parts of large arrays. Those get huge pages, which fill several times faster."""

    def __init__(self) -> None:
        self._free, self._next_bytes = np.empty(0, np.uint8), 0

    def take(self, count: int, dtype: type) -> Array:
        size = -(-count * np.dtype(dtype).itemsize // 8) * 8
        if size > len(self._free):
            self._free = np.empty(max(size, self._next_bytes), np.uint8)
            self._next_bytes = _SLAB_BYTES
        part, self._free = self._free[:size], self._free[size:]
        return part.view(dtype)[:count]


class BlockParser:
    """Parses blocks in any number of threads."""

    def __init__(self, registry: TaxonRegistry) -> None:
        self._registry, self._local = registry, threading.local()
        self._fullest: tuple[int, TokenTable | None] = (0, None)

    def _first_table(self, block: Block) -> TokenTable:
        """A copy of a table from earlier in the input saves learning its tokens again."""
        rank, table = self._fullest
        if table is not None and rank < block.rank and table.translation is block.translation:
            return table.copy()
        return TokenTable(block.translation)

    def __call__(self, block: Block) -> Parsed:
        table = getattr(self._local, "table", None)
        if table is None or table.translation is not block.translation:
            table = self._first_table(block)
        if not hasattr(self._local, "slabs"):
            self._local.slabs = _Slabs()
        run = _Run(block, table, self._local.slabs)
        while run.parse() == status.TABLE_FULL:
            run.table = run.table.larger()
        table = self._local.table = run.table
        if tokens := table.new_tokens():
            table.add_taxa(self._registry.register(tokens, block))
            if 2 * len(tokens) > len(table.tokens):
                self._fullest = (block.rank, table.copy())
        return run.finish(self._registry.names, any(map(bytes.isdigit, tokens)))


class _Run:
    """The parse of one block. `done` counts the spans before the earliest fault so far."""

    def __init__(self, block: Block, table: TokenTable, slabs: _Slabs) -> None:
        self.block, self.table, self.data = block, table, block.chunk.data
        size, spans = int(block.stops[-1] - block.starts[0]), len(block.starts)
        _, node_ends, colons = block.chunk.census
        room = (size if block.is_tnt else min(node_ends, size)) + spans + 1
        self.nodes = slabs.take(room, np.int32)
        self.lengths = slabs.take(room if colons else 0, np.float64)
        self.lengths[:] = np.nan
        self.marks = np.empty((room + min(colons, size), 4), np.int32)
        self.stack = np.empty(min(size, limits.NESTING) + 1, np.int32)
        self.bodies, self.offsets = np.empty(spans, np.int64), np.empty(spans + 1, np.int64)
        self.done = 0
        self.fault: Fault | None = None

    def _call(self, halt: int) -> tuple[int, int, int]:
        block, table = self.block, self.table
        nodes = self.nodes if halt < 0 else np.empty_like(self.nodes)
        return _parse.parse_trees(
            *(block.chunk.text, block.starts, block.stops, block.is_tnt, block.needs_bracket, halt),
            *((table.slots, table.pool), (nodes, self.lengths, self.marks), self.stack),
            *(table.used, self.bodies, self.offsets),
        )

    def parse(self) -> int:
        self.done, outcome, at = self._call(-1)
        self.mark_count = int(self.table.used[_parse.MARKS])
        if outcome not in (status.OK, status.TABLE_FULL):
            runs_out = outcome in (status.CUT_SHORT, status.OPEN_QUOTE, status.OPEN_COMMENT)
            rest = self.data[at : self.block.chunk.size] if runs_out else b""
            is_cut = runs_out and not re.search(rb";|[\r\n]\s*\(", rest)
            cause = status.cause(outcome, bytes(self.data[at : at + 1]))
            self._fail(self.done, at, cause, is_cut)
        return outcome

    def _fail(self, span: int, position: int, cause: str, is_cut: bool = False) -> None:
        is_last = span == len(self.bodies) - 1 and self.block.ends_open
        kind = Unfinished if is_cut and is_last else Fault
        self.done, self.fault = span, kind(self.block.chunk, position, cause)

    def _span_of(self, node: int) -> int:
        return row_of(self.offsets[: self.done + 1], node)

    def _marks(self, kind: int) -> Array:
        """(node, start, stop) of the marks in the trees that are good so far."""
        marks = self.marks[: self.mark_count]
        return marks[(marks[:, 0] == kind) & (marks[:, 1] < self.offsets[self.done]), 1:]

    def finish(self, names: list[str], has_numeric_tokens: bool) -> Parsed:
        empty = np.flatnonzero(np.diff(self.offsets[: self.done + 1]) == 0)
        if len(empty) and not self.block.may_be_empty:
            self._fail(empty[0], self.bodies[empty[0]], "the tree is missing. Restore it", True)
        if has_numeric_tokens and self.lengths.size:
            self._refuse_decimal_commas()
        self._resolve_leaves(names)
        self._read_hard_numbers()
        origins = self._origins()
        kept = np.flatnonzero(np.diff(self.offsets[: self.done + 1]))
        count = self.offsets[self.done]
        # Comments full of commas make the arrays far too long; a copy lets them go.
        trim = np.copy if 4 * count < 3 * len(self.nodes) else np.asarray
        lengths = trim(self.lengths[:count])
        columns = Columns(np.append(self.offsets[kept], count), trim(self.nodes[:count]), lengths)
        return Parsed(self.block, self._with_labels(columns), origins.take(kept), self.fault)

    def _refuse_decimal_commas(self) -> None:
        """`A:0,5` reads as a leaf named 5, but then only the numbered leaves lack a length."""
        count = self.offsets[self.done]
        numbered = np.array([token[:1].isdigit() for token in self.table.tokens])
        leaves = np.flatnonzero(self.nodes[:count] >= 0)
        bare = leaves[np.isnan(self.lengths[leaves])]
        if len(bare) and numbered[self.nodes[bare]].all() and not numbered.all():
            span = self._span_of(bare[0])
            if found := _DECIMAL_COMMA.search(self.data, self.bodies[span], self.block.stops[span]):
                cause = "this length has a decimal comma, which Newick reads as a new leaf. Use '.'"
                self._fail(span, found.start(1), cause)

    def _resolve_leaves(self, names: list[str]) -> None:
        """Turn token numbers into taxon numbers."""
        table, nodes = self.table, self.nodes[: self.offsets[self.done]]
        if len(table.taxa) and table.taxa.min() < 0:
            for node in np.flatnonzero(np.isin(nodes, np.flatnonzero(table.taxa < 0)))[:1]:
                token = unquote(decode(table.tokens[nodes[node]]))
                unknown = (
                    f"{quoted(token)} is not in the TRANSLATE table. Add it, or a missing comma"
                )
                self._fail_at_leaf(
                    node, unknown if token.strip() else status.cause(status.NO_NAME, b"")
                )
        if not table.is_identity:
            renumber_taxa(nodes, table.taxa, nodes)
        seen = np.full(len(names) + 1, -1, np.int32)
        node = _parse.find_repeat(self.offsets[: self.done + 1], nodes, seen)
        if node >= 0:
            name = quoted(names[nodes[node]])
            self._fail_at_leaf(node, f"the taxon {name} is repeated. Rename or remove one leaf")

    def _fail_at_leaf(self, node: int, cause: str) -> None:
        self._fail(self._span_of(node), self._call(int(node))[2], cause)

    def _read_hard_numbers(self) -> None:
        for node, start, stop in self._marks(_parse.HARD_NUMBER).tolist():
            text = decode(bytes(self.data[start:stop]))
            value = math.nan if text.lower() in _NO_NUMBER else read_number(text)
            if value is None:
                cause = (
                    f"the branch length {quoted(text)} is not a finite number. "
                    "Correct it, or quote a name that holds ':'"
                )
                return self._fail(self._span_of(node), start, cause)
            self.lengths[node] = value
        return None

    def _origins(self) -> Origins:
        block, data = self.block, self.data
        origins = Origins.numbered(block.file, self.done)
        records = origins.records
        if block.names:
            records["name"] = block.names[: self.done]
        heads = (block.starts if block.heads is None else block.heads)[: self.done]
        weights = [(self._span_of(n), a, b) for n, a, b in self._marks(_parse.WEIGHT).tolist()]
        marked = np.flatnonzero(self.bodies[: self.done] - heads >= len("[&R]"))
        for span, start, stop in np.stack((marked, heads[marked], self.bodies[marked]), 1).tolist():
            if rooting := _ROOTING.search(data, start, stop):
                records["rooting"][span] = ROOTED if rooting[1] in b"Rr" else UNROOTED
            if weight := _WEIGHT.search(data, start, stop):
                weights.append((span, *weight.span(1)))
        for span, start, stop in sorted(weights):
            text = decode(bytes(data[start:stop]))
            value = read_number(text)
            if value is None or value < 0:
                self._fail(
                    span, start, f"the weight {quoted(text)} is not a number from 0 up. Correct it"
                )
                break
            records["weight"][span] = value
        return origins

    def _with_labels(self, columns: Columns) -> Columns:
        nodes, starts, stops = self._marks(_parse.LABEL).T
        if not len(nodes):
            return columns
        offsets = offsets_of(stops - starts)
        at = np.repeat(starts - offsets[:-1], stops - starts) + np.arange(offsets[-1])
        text = self.block.chunk.text[at]
        if _IS_PLAIN[text].all():
            labels = np.full(len(columns.nodes), -1, np.int32)
            labels[nodes] = np.arange(len(nodes))
            return Columns(
                columns.offsets, columns.nodes, columns.lengths, labels, Lists(offsets, text)
            )
        spans = zip(starts.tolist(), stops.tolist(), strict=True)
        texts = [newick_token(unquote(decode(bytes(self.data[a:b])))) for a, b in spans]
        return columns.with_labels(nodes, texts)

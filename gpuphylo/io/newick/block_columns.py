"""One block of text to columns: runs the compiled parser and settles what it leaves to Python."""

import re
from dataclasses import dataclass, field

import numpy as np

from gpuphylo.io import limits
from gpuphylo.io.blocks import Block
from gpuphylo.io.chunks import Fault, Unfinished
from gpuphylo.io.newick import _output, _parse, _tokens, dialects, status
from gpuphylo.io.newick.heads import Heads, Number
from gpuphylo.io.newick.node_texts import NodeTexts
from gpuphylo.io.newick.taxa import TokenTable, name_as_spelled
from gpuphylo.runtime.arrays import Array, Scratch, Slabs, row_of
from gpuphylo.runtime.messages import quoted
from gpuphylo.trees._walks import renumber_taxa
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.names import decode, unquote
from gpuphylo.trees.node_table import NodeTable

_ORDER_GUESS = "in {} and the like, the first number was taken for support, as Biopython wrote it."
_DECIMAL_COMMA = re.compile(rb":-?\d+(,)\d+(?:[eE][-+]?\d+)?[,)]")
_for_marks = Scratch(np.int32)
_for_stack = Scratch(np.int32)
_for_tokens = Scratch(np.int32)


@dataclass
class Parsed:
    """The trees of a block up to its first fault, with the registry's taxon numbers."""

    block: Block
    node_table: NodeTable
    metadata: TreeMetadata
    fault: Fault | None
    ancestors: tuple[str, ...] = ()
    """The name of each sampled ancestor that was made a tip."""
    guesses: dict[str, str] = field(default_factory=dict)
    """For each kind of warning that the file deserves, an example from this block."""
    has_weights: bool = False
    has_clock_rates: bool = False
    lost_comment: str = ""
    other_contents: str = ""
    needs_nexus: bool = False


class BlockColumns:
    """The parse of one block. `done` counts the spans before the earliest fault so far."""

    def __init__(
        self, block: Block, table: TokenTable, slabs: tuple[Slabs, Slabs] | None, annotations: bool
    ) -> None:
        self.block = block
        self.table = table
        self.data = block.chunk.data
        size = self._size = int(block.stops[-1] - block.starts[0])
        spans = len(block.starts)
        node_ends = block.chunk.census.node_ends
        colons = block.chunk.census.colons
        room = (size if block.is_tnt else min(node_ends, size)) + spans + 1 + _output.RUN
        for_nodes, for_lengths = (one.take for one in slabs) if slabs else (np.empty, np.empty)
        self.nodes = for_nodes(room, np.int32)
        self.lengths = for_lengths(room if colons else 0, np.float64)
        self.lengths[:] = np.nan
        self.marks = _for_marks.take(4 * (room + min(colons, size))).reshape(-1, 4)
        has_comments = annotations and block.chunk.census.has_comments
        self.comments = np.zeros((room * has_comments, 2), np.int64)
        deepest = min(block.longest, limits.NESTING)
        stack = _for_stack.take(deepest + 1 + 2 * _output.RUN)
        self.scratch = (stack, _for_tokens.take(min(room, block.longest + 1)))
        self.bodies = np.empty(spans, np.int64)
        self.offsets = np.empty(spans + 1, np.int64)
        self.done = 0
        self.fault: Fault | None = None
        self._guesses: dict[str, str] = {}
        self._has_weights = bool(block.weights)
        self._has_clock_rates = False
        self._other_contents = ""
        self._has_marks = False
        self._keeps_annotations = annotations
        self._texts = NodeTexts(block.chunk, annotations)
        self._usable = spans
        if node_ends >= limits.TAXA:
            self._stop_before_too_many_taxa()

    def _stop_before_too_many_taxa(self) -> None:
        """Counting a tree's leaves takes a small part of the time and memory of naming them."""
        block = self.block
        for span in np.flatnonzero(block.stops - block.starts > 2 * limits.TAXA).tolist():
            start, stop = block.starts[span], block.stops[span]
            if _tokens.count_commas(block.chunk.text, start, stop) >= limits.TAXA:
                self._usable = span
                self.fault = Fault(block.chunk, start, limits.too_many_taxa())
                return

    def _call(self, halt: int) -> tuple[int, int, int]:
        block = self.block
        table = self.table
        starts = block.starts[: self._usable]
        nodes = self.nodes if halt < 0 else np.empty_like(self.nodes)
        return _parse.parse_trees(
            block.chunk.text,
            starts,
            block.stops,
            block.is_tnt,
            block.needs_bracket,
            halt,
            table.arrays,
            (nodes, self.lengths, self.marks, self.comments),
            self.scratch,
            table.used,
            self.bodies,
            self.offsets,
        )

    def parse(self) -> int:
        self.done, outcome, at = self._call(-1)
        self.mark_count = int(self.table.used[_output.MARKS])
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
        self.done = span
        self.fault = kind(self.block.chunk, position, cause)

    def _span_of(self, node: int) -> int:
        return row_of(self.offsets[: self.done + 1], node)

    def _marks(self, kind: int) -> Array:
        """(node, start, stop) of the marks in the trees that are good so far."""
        marks = self.marks[: self.mark_count]
        if not self.mark_count:
            return marks[:, 1:]
        return marks[(marks[:, 0] == kind) & (marks[:, 1] < self.offsets[self.done]), 1:]

    def finish(self, taxa: int) -> Parsed:
        """`taxa` is how many have been registered so far."""
        has_empty_spans = self.table.used[_output.EMPTY_SPANS] > 0
        if has_empty_spans and not self.block.may_be_empty:
            span = int(np.argmin(np.diff(self.offsets[: self.done + 1])))
            self._fail(span, self.bodies[span], "the tree is missing. Restore it", True)
        self._refuse_networks()
        if self.table.has_numbered_tokens and self.table.has_named_tokens and self.lengths.size:
            self._refuse_decimal_commas()
        if self.table.has_tags:
            self._texts.keep_tags_of_leaves(self.table, self.nodes[: self.offsets[self.done]])
        self._resolve_leaves(taxa)
        if self.mark_count:
            self._read_hard_numbers()
        metadata = self._origins()
        offsets = self.offsets[: self.done + 1]
        count = int(offsets[-1])
        if has_empty_spans or len(metadata) > self.done:
            kept = np.flatnonzero(np.diff(offsets))
            offsets = np.append(offsets[kept], count)
            metadata = metadata.take(kept)
        # Comments full of commas make the arrays far too long; a copy lets them go.
        trim = np.copy if 4 * count < 3 * len(self.nodes) else np.asarray
        node_table = NodeTable(offsets, trim(self.nodes[:count]))
        if self.lengths.size:
            node_table = node_table.with_lengths(trim(self.lengths[:count]))
        if self.mark_count:
            node_table = self._texts.with_labels(node_table, self._marks(_output.LABEL))
        if self.comments.size:
            node_table = self._texts.with_annotations(node_table, self.comments, self._size)
        node_table = self._texts.with_braces(node_table)
        return Parsed(
            self.block,
            node_table,
            metadata,
            self.fault,
            guesses=self._guesses,
            has_weights=self._has_weights,
            has_clock_rates=self._has_clock_rates,
            lost_comment=self._texts.lost_comment,
            other_contents=self._other_contents,
            needs_nexus=self._has_marks or bool(self.block.names),
        )

    def _refuse_networks(self) -> None:
        block = self.block
        if not block.chunk.census.has_hashes:
            return
        first = self.data.find(b"#", block.starts[0], block.stops[-1])
        if first >= 0 and dialects.POPULATION_SIZE.search(self.data, first, block.stops[-1]):
            self._other_contents = "BPP's population sizes"
        if first < 0 or not dialects.MAY_BE_NETWORK.search(self.data, first, block.stops[-1]):
            return
        for span in range(min(self.done + 1, self._usable)):  # a faulty tree may be a network too
            if tag := dialects.find_hybrid_node(self.data, self.bodies[span], block.stops[span]):
                cause = (
                    f"{quoted(tag[3].decode())} marks a hybrid node, so this is a network in "
                    "extended Newick. Only trees are read: give the trees that it displays"
                )
                return self._fail(span, tag.start(3), cause)
        return None

    def _refuse_decimal_commas(self) -> None:
        """`A:0,5` reads as a leaf named 5, but then only a tree's numbered leaves lack a length."""
        nodes = self.nodes[: self.offsets[self.done]]
        bare = np.flatnonzero(np.isnan(self.lengths[: len(nodes)]))
        bare = bare[nodes[bare] >= 0]
        if not len(bare):
            return None
        numbered = np.array([token[:1].isdigit() for token in self.table.tokens])
        spans = np.searchsorted(self.offsets[: self.done + 1], bare, side="right") - 1
        with_bare_names = set(spans[~numbered[nodes[bare]]].tolist())
        for span in sorted(set(spans.tolist()) - with_bare_names):
            found = _DECIMAL_COMMA.search(self.data, self.bodies[span], self.block.stops[span])
            tree = nodes[self.offsets[span] : self.offsets[span + 1]]
            if found and not numbered[tree[tree >= 0]].all():
                cause = "this length has a decimal comma, which Newick reads as a new leaf. Use '.'"
                return self._fail(span, found.start(1), cause)
        return None

    def _resolve_leaves(self, taxa: int) -> None:
        """Turn token numbers into taxon numbers."""
        table = self.table
        nodes = self.nodes[: self.offsets[self.done]]
        if table.has_unknown_tokens:
            for node in np.flatnonzero(np.isin(nodes, np.flatnonzero(table.taxa < 0)))[:1]:
                token = unquote(decode(table.tokens[nodes[node]]))
                unknown = (
                    f"{quoted(token)} is not in the TRANSLATE table. Add it, or a missing comma"
                )
                self._fail_at_leaf(
                    node, unknown if token.strip() else status.cause(status.NO_NAME, b"")
                )
        may_repeat = table.used[_output.REPEATS] or table.has_synonyms
        token_numbers = nodes.copy() if may_repeat else nodes
        if not table.is_identity:
            renumber_taxa(nodes, table.taxa, nodes)
        if not may_repeat:
            return
        seen = np.full(taxa + 1, -1, np.int32)
        node = _parse.find_repeat(self.offsets[: self.done + 1], nodes, seen)
        if node >= 0:
            start = self.offsets[self._span_of(node)]
            first_copy = start + np.argmax(nodes[start:] == nodes[node])
            typed = decode(table.tokens[token_numbers[first_copy]])
            name = quoted(name_as_spelled(typed, self.block.translation))
            self._fail_at_leaf(
                node,
                f"the taxon {name} is repeated, and multi-copy gene trees are not supported. "
                "Split a gene family with paralogs into single-copy trees first. Individuals of "
                "one species need names of their own, and the option --species",
            )

    def _fail_at_leaf(self, node: int, cause: str) -> None:
        self._fail(self._span_of(node), self._call(int(node))[2], cause)

    def _read_hard_numbers(self) -> None:
        marks = self.marks[: self.mark_count]
        is_hard = (marks[:, 0] == _output.HARD_NUMBER) & (marks[:, 1] < self.offsets[self.done])
        for row in np.flatnonzero(is_hard).tolist():
            _, node, start, stop = marks[row].tolist()
            text = decode(bytes(self.data[start:stop]))
            if both := dialects.SUPPORT_AND_LENGTH.fullmatch(text):
                marks[row] = _output.LABEL, node, start, start + text.index(":")
                self._guesses.setdefault(_ORDER_GUESS, quoted(f"):{text}"))
                text = both[1]
            value = dialects.read_length(text)
            if value is None and ":" in text and text[0] != "{":
                cause = status.cause(status.MISPLACED, b":")
                return self._fail(self._span_of(node), start + text.index(":"), cause)
            if value is None:
                cause = (
                    f"the branch length {quoted(text)} is not a finite number. "
                    "Correct it, or quote a name that holds ':'"
                )
                return self._fail(self._span_of(node), start, cause)
            self.lengths[node] = value
            self._texts.keep_braces(node, text)
        return None

    def _to_time_units(self, rates: list[Number]) -> None:
        """MrBayes writes a clock tree in substitutions, with the rate that turns them into time."""
        for span, start, stop in rates:
            text = decode(bytes(self.data[start:stop]))
            value = dialects.read_number(text)
            if value is None or not 1e-100 < value < 1e100:
                cause = f"the clock rate {quoted(text)} is not a number above 0. Correct it"
                return self._fail(span, start, cause)
            if value != 1:
                self.lengths[self.offsets[span] : self.offsets[span + 1]] /= value
                self._has_clock_rates = True
        return None

    def _read_weights(self, weights: list[Number], out: Array) -> None:
        self._has_marks = True
        self._has_weights = True
        for span, start, stop in sorted(one for one in weights if one.span < self.done):
            text = decode(bytes(self.data[start:stop]))
            value = dialects.read_number(text)
            if value is None or value < 0:
                cause = f"the weight {quoted(text)} is not a number from 0 up. Correct it"
                return self._fail(span, start, cause)
            out[span] = value
        return None

    def _read_comments(self, records: Array) -> None:
        """Those about a whole tree. PHYLIP's weight comes after it, and the rest before."""
        heads = Heads(self.block, self.bodies[: self.done])
        records["rooting"] = heads.rooting
        self._has_marks = bool(np.count_nonzero(heads.rooting))
        if self._keeps_annotations and (comment := heads.lost_comment()):
            self._other_contents = self._other_contents or f"comments, such as {quoted(comment)}"
        weights = heads.weights()
        for node, start, stop in self._marks(_output.WEIGHT).tolist():
            weights.append(Number(self._span_of(node), start, stop))
        self._to_time_units(heads.clock_rates())
        if weights:
            self._read_weights(weights, records["weight"])

    def _origins(self) -> TreeMetadata:
        block = self.block
        metadata = TreeMetadata.unnumbered(block.file, self.done)
        if block.names:
            metadata.records["name"] = block.names[: self.done]
        if block.weights:
            metadata.records["weight"] = block.weights[: self.done]
        if block.chunk.census.has_comments:
            self._read_comments(metadata.records)
        return metadata

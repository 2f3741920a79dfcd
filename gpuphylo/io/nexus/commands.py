"""NEXUS: its blocks, and the heads of TREE commands."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from gpuphylo.io.blocks import NO_TRANSLATION, Block
from gpuphylo.io.chunks import Chunk, Fault, Unfinished
from gpuphylo.io.newick import status
from gpuphylo.io.nexus import _tree_commands
from gpuphylo.io.nexus.taxa import TaxonList, read_translate
from gpuphylo.io.nexus.tokens import WORD, Token, name_of, settings_of, tokens_of
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import quoted
from gpuphylo.trees.names import decode, name_key

_GAP = rb"\s*+(?>\[[^\[\]]*+\]\s*+)*+"
_TREE_HEAD = re.compile(_GAP + rb"tree\s++(" + WORD + rb")" + _GAP + rb"=", re.I)
_SECOND_EQUALS = re.compile(rb"(?>" + _GAP + rb"=)*+")
_COMMENT_BEFORE_TREE = re.compile(rb"(?>[^='\[]++|'[^']*+')*+(\[(?!&)[^\]]{0,60}\]?)")
_NUMBERED_LEAF = re.compile(rb"[(,]\s*\d+\s*[:,)\[]")
_TREE_BLOCKS = (b"trees", b"smptrees", b"")  # phytools writes SIMMAP trees in SMPTREES
_BOUNDARIES = (b"begin", b"end", b"endblock")


def _plain_trees(chunk: Chunk, starts: Array, stops: Array) -> tuple[Array, list[str]]:
    """For each command, what `find_plain_trees` finds."""
    spans = np.empty((len(stops), 3), np.int64)
    names = np.empty(min(chunk.size + 1, len(stops) * (_tree_commands.LONGEST_NAME + 1)), np.uint8)
    size = _tree_commands.find_plain_trees(chunk.text, starts, stops, spans, names)
    return spans, names[: size - 1].tobytes().decode().split(" ")


class _Commands:
    """Follows the commands of one file, and collects its trees."""

    def __init__(self, other_contents: list[str]) -> None:
        self._other_contents = other_contents
        self.block = b""
        self.taxon_lists: list[TaxonList] = []
        self.current_list = TaxonList()
        """That of the open block. It joins `taxon_lists` once the block declares taxa."""
        self.linked_list = TaxonList()
        self.unknown_taxa: str | None = None
        """Why numbered leaves have no names in this TREES block, if they should have."""
        self.translation = NO_TRANSLATION
        self.spans: list[ArrayLike] = []
        """In rows, where each tree's head starts, and where the tree starts and stops."""
        self.names: list[str | None] = []

    def take_trees(self, chunk: Chunk) -> Iterator[Block]:
        if self.spans:
            heads, starts, stops = np.concatenate(self.spans, dtype=np.int64).T.copy()
            names = self.names
            self.spans = []
            self.names = []
            yield Block(chunk, starts, stops, heads, names, self.translation, needs_bracket=False)

    def read(self, chunk: Chunk) -> Iterator[Block]:
        starts, stops = chunk.spans()
        spans, names = _plain_trees(chunk, starts, stops)
        others = (spans[:, 0] == 0).nonzero()[0].tolist()
        done = 0
        try:
            for command in others:
                self._add_plain_trees(chunk, spans[done:command], names[done:command])
                yield from self._read_one(chunk, int(starts[command]), int(stops[command]))
                done = command + 1
            self._add_plain_trees(chunk, spans[done:], names[done:])
        except Fault:
            yield from self.take_trees(chunk)  # so that faults come in order
            raise
        yield from self.take_trees(chunk)

    def _add_plain_trees(self, chunk: Chunk, spans: Array, names: list[str]) -> None:
        if not names:
            return
        if not self._other_contents:
            self._look_for_other_contents(chunk, 0, 0)
        if self.unknown_taxa:
            for name, (head, start, stop) in zip(names, spans.tolist(), strict=True):
                self._add_tree(chunk, [Token(name.encode(), head - len(name))], head, start, stop)
        else:
            self.names += names
            self.spans.append(spans)

    def _read_one(self, chunk: Chunk, start: int, stop: int) -> Iterator[Block]:
        head = _TREE_HEAD.match(chunk.data, start, stop)
        if not self._other_contents:
            self._look_for_other_contents(chunk, start, head.start(1) if head else stop)
        if head:
            name = Token(bytes(head[1]), head.start(1))
            self._add_tree(chunk, [name], name.end, head.end(), stop)
        else:
            yield from self.take_trees(chunk)  # a new table applies to later trees only
            self._command(chunk, start, stop)

    def _look_for_other_contents(self, chunk: Chunk, start: int, stop: int) -> None:
        """The tree's own comments are left to the parser."""
        if self.block not in (*_TREE_BLOCKS, b"taxa"):
            self._other_contents.append(f"a {decode(self.block).upper()} block")
        elif comment := _COMMENT_BEFORE_TREE.match(chunk.data, start, stop):
            self._other_contents.append(f"comments, such as {quoted(decode(bytes(comment[1])))}")

    def _add_tree(self, chunk: Chunk, name: list[Token], head: int, start: int, stop: int) -> None:
        doubled = _SECOND_EQUALS.match(chunk.data, start, stop)
        start = doubled.end() if doubled else start
        if self.unknown_taxa and (leaf := _NUMBERED_LEAF.search(chunk.data, start, stop)):
            cause = f"the leaves are numbers, but {self.unknown_taxa}. Add a TRANSLATE table"
            raise Fault(chunk, leaf.start() + 1, cause)
        self.names.append(name_of(chunk, name, in_tree=True) or None)
        self.spans.append([(head, start, stop)])

    def _command(self, chunk: Chunk, start: int, stop: int) -> None:
        tokens = tokens_of(chunk, start, stop)
        first = next(tokens, Token(b"", start))
        keyword = first.text.lower()
        in_trees = self.block in _TREE_BLOCKS
        is_cut = chunk.is_final and stop == chunk.size
        if keyword in (b"tree", b"utree", b"tree*") and in_trees:
            self._tree(chunk, tokens, first.position, stop, is_cut)
        elif keyword == b"translate" and in_trees and not is_cut:
            self.translation = read_translate(chunk, first, stop, self.linked_list)
            self.unknown_taxa = None
        elif keyword == b"taxlabels" and not is_cut:
            self.current_list.read_labels(chunk, first, stop)
            self._declare_taxa()
        elif keyword == b"matrix" and self._matrix_names_the_taxa():
            self.current_list.read_matrix(chunk, first, stop)
            self._declare_taxa()
        elif keyword in (b"dimensions", b"format") and not in_trees:
            self.current_list.settings |= settings_of(list(tokens))
        elif keyword == b"title":
            self.current_list.title = name_of(chunk, list(tokens))
            self._other_contents.append("the titles of its blocks")
        elif keyword == b"link" and in_trees:
            self._link(chunk, list(tokens))
        elif is_cut and in_trees and keyword and b"tree".startswith(keyword):
            raise Unfinished(chunk, first.position, status.cause(status.CUT_SHORT, b""))
        elif in_trees or keyword in _BOUNDARIES or is_cut:
            self._other(chunk, first, list(tokens), in_trees)

    def _matrix_names_the_taxa(self) -> bool:
        has_own_taxa = self.block == b"data" or b"newtaxa" in self.current_list.settings
        # After a TAXA block, that block gives the numbers, whatever the order of the rows.
        return has_own_taxa and not any(b"nchar" not in one.settings for one in self.taxon_lists)

    def _declare_taxa(self) -> None:
        if not self.taxon_lists or self.taxon_lists[-1] is not self.current_list:
            self.taxon_lists.append(self.current_list)

    def _use_taxa(self, taxa: TaxonList, unknown: str | None) -> None:
        self.linked_list = taxa
        self.translation = taxa.translation()
        self.unknown_taxa = None if taxa.names else unknown

    def _link(self, chunk: Chunk, tokens: list[Token]) -> None:
        words = [token.text.lower() for token in tokens]
        at = next((k for k in range(len(words) - 2) if words[k : k + 2] == [b"taxa", b"="]), None)
        if at is None or self.translation.literal is not None:  # TRANSLATE has named the leaves
            return
        title = name_of(chunk, [tokens[at + 2]])
        for taxa in reversed(self.taxon_lists):
            is_only_one = len(self.taxon_lists) == 1 and not taxa.title
            if is_only_one or name_key(taxa.title).casefold() == name_key(title).casefold():
                return self._use_taxa(taxa, self.unknown_taxa)
        self._use_taxa(TaxonList(), f"the linked TAXA block {quoted(title)} is not in the file")

    def _other(self, chunk: Chunk, first: Token, rest: list[Token], in_trees: bool) -> None:
        keyword = first.text.lower()
        words = [keyword, *(token.text for token in rest)]
        arguments = int(keyword == b"begin")
        if keyword in _BOUNDARIES and len(rest) > arguments:
            cause = "a ';' is missing before this. Add it"
            raise Fault(chunk, rest[arguments].position, cause, in_tree=False)
        if in_trees and (b"(" in words or b")" in words):
            cause = "this looks like a tree, but is no TREE command. Write: tree NAME = (...);"
            raise Fault(chunk, first.position, cause)
        if keyword in _BOUNDARIES:
            self.block = words[-1].lower() if keyword == b"begin" else b""
            self.current_list = TaxonList()
        if keyword == b"begin" and self.block in _TREE_BLOCKS and self.taxon_lists:
            self._use_taxa(self.taxon_lists[-1], "the names in the data matrix cannot be made out")
        elif keyword == b"begin" and self.block in _TREE_BLOCKS:
            self._use_taxa(TaxonList(), None)

    def _tree(
        self, chunk: Chunk, tokens: Iterator[Token], position: int, stop: int, is_cut: bool
    ) -> None:
        name: list[Token] = []
        for token in tokens:
            if token.text == b"=":
                return self._add_tree(chunk, name, position, token.end, stop)
            if token.text == b"(":
                cause = "a '=' is missing between the tree's name and this. Add it"
                raise Fault(chunk, token.position, cause)
            name += [token] if token.text != b"*" else []
        kind = Unfinished if is_cut else Fault
        raise kind(chunk, stop, "this TREE command has no tree. Remove it")


def nexus_blocks(source: Iterator[Chunk], other_contents: list[str]) -> Iterator[Block]:
    """`other_contents` gets the first thing that is no list of taxa and no tree."""
    commands = _Commands(other_contents)
    for chunk in source:
        yield from commands.read(chunk)

"""NEXUS: blocks, TRANSLATE tables and the heads of TREE commands."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from gpuphylo.io import status
from gpuphylo.io.blocks import NO_TRANSLATION, Block, Translation
from gpuphylo.io.chunks import Chunk, Fault, Unfinished
from gpuphylo.messages import quoted
from gpuphylo.trees.names import decode, unquote

_WORD = rb"""'(?:[^'\r\n]|'')*+'|"[^"\r\n]*+"|[^\s\[\](),;=*\x1a][^\s\[\](),;=]*+"""
_TOKEN = re.compile(rb"(?:[\s\x1a]|\xef\xbb\xbf|#(?i:\s*nexus))*+(" + _WORD + rb"|.)", re.S)
_GAP = rb"\s*+(?:\[[^\[\]]*+\]\s*+)*+"
_PLAIN_TREE_HEAD = re.compile(_GAP + rb"tree\s++(" + _WORD + rb")" + _GAP + rb"=", re.I)
_BRACKET = re.compile(rb'="[^";\r\n]*+"|[\[\]]')

Token = tuple[bytes, int]


def _tokens(chunk: Chunk, at: int, stop: int) -> Iterator[Token]:
    """The words and punctuation of a command, with their positions."""
    while match := _TOKEN.match(chunk.data, at, stop):
        at = match.end()
        if match[1] != b"[":
            yield bytes(match[1]), match.start(1)
            continue
        depth = 1
        for bracket in _BRACKET.finditer(chunk.data, at, stop):
            depth += (bracket[0] == b"[") - (bracket[0] == b"]")
            if not depth:
                at = bracket.end()
                break
        else:
            kind = Fault if chunk.data.find(b";", at, stop) >= 0 else Unfinished
            raise kind(chunk, at - 1, status.cause(status.OPEN_COMMENT, b"["))


def _text(tokens: list[Token]) -> str:
    return " ".join(unquote(decode(token)) for token, _ in tokens)


class _Commands:
    """Follows the commands of one file, and collects its trees."""

    def __init__(self) -> None:
        self.block = b""
        self.taxa: list[str] = []
        self.translation = NO_TRANSLATION
        self.spans: list[tuple[int, int, int]] = []
        self.names: list[str | None] = []

    def take_trees(self, chunk: Chunk) -> Iterator[Block]:
        if self.spans:
            heads, starts, stops = np.array(self.spans, np.int64).T.copy()
            names, self.spans, self.names = self.names, [], []
            yield Block(chunk, starts, stops, heads, names, self.translation, needs_bracket=False)

    def read(self, chunk: Chunk) -> Iterator[Block]:
        for start, stop in zip(*(edges.tolist() for edges in chunk.spans()), strict=True):
            if head := _PLAIN_TREE_HEAD.match(chunk.data, start, stop):
                self.spans.append((head.end(1), head.end(), stop))
                self.names.append(unquote(decode(bytes(head[1]))))
                continue
            # Earlier trees go first, so that faults come in order and tables apply to later ones.
            yield from self.take_trees(chunk)
            self._command(chunk, start, stop)
        yield from self.take_trees(chunk)

    def _command(self, chunk: Chunk, start: int, stop: int) -> None:
        tokens = _tokens(chunk, start, stop)
        word, position = next(tokens, (b"", start))
        keyword, in_trees = word.lower(), self.block in (b"trees", b"")
        is_cut = chunk.is_final and stop == chunk.size
        if keyword in (b"tree", b"utree", b"tree*") and in_trees:
            self._tree(chunk, tokens, position, stop, is_cut)
        elif keyword == b"translate" and in_trees and not is_cut:
            self._translate(chunk, list(tokens))
        elif keyword == b"taxlabels":
            self.taxa = [_text([token]) for token in tokens if token[0] != b","]
        elif is_cut and in_trees and keyword and b"tree".startswith(keyword):
            raise Unfinished(chunk, position, status.cause(status.CUT_SHORT, b""))
        elif in_trees or keyword in (b"begin", b"end", b"endblock") or is_cut:
            self._other(chunk, keyword, position, list(tokens), in_trees)

    def _other(
        self, chunk: Chunk, keyword: bytes, position: int, rest: list[Token], in_trees: bool
    ) -> None:
        words = [keyword, *(token for token, _ in rest)]
        is_boundary = keyword in (b"begin", b"end", b"endblock")
        if is_boundary and len(rest) > (keyword == b"begin"):
            raise Fault(
                chunk,
                rest[keyword == b"begin"][1],
                "a ';' is missing before this. Add it",
                in_tree=False,
            )
        if in_trees and (b"(" in words or b")" in words):
            cause = "this looks like a tree, but is no TREE command. Write: tree NAME = (...);"
            raise Fault(chunk, position, cause)
        if is_boundary:
            self.block = words[-1].lower() if keyword == b"begin" else b""
        if is_boundary and self.block == b"trees":
            # Without a table, a number that is no taxon's name is a place in the TAXA block.
            labels = set(self.taxa)
            places = {str(k): name for k, name in enumerate(self.taxa, 1) if str(k) not in labels}
            self.translation = Translation(places)

    def _tree(
        self, chunk: Chunk, tokens: Iterator[Token], position: int, stop: int, is_cut: bool
    ) -> None:
        name: list[Token] = []
        for token, at in tokens:
            if token == b"=":
                self.spans.append((position, at + 1, stop))
                self.names.append(_text(name) or None)
                return
            if token == b"(":
                raise Fault(chunk, at, "a '=' is missing between the tree's name and this. Add it")
            name += [(token, at)] if token != b"*" else []
        raise (Unfinished if is_cut else Fault)(
            chunk, stop, "this TREE command has no tree. Remove it"
        )

    def _translate(self, chunk: Chunk, tokens: list[Token]) -> None:
        names: dict[str, str] = {}
        for is_comma, group in itertools.groupby(tokens, lambda token: token[0] == b","):
            entry = list(group)
            if is_comma:
                continue
            key, name = _text(entry[:1]), _text(entry[1:])
            cause = None
            if not name or any(token in (b"(", b")") for token, _ in entry):
                cause = (
                    "a TRANSLATE entry is a key and a name, then ',' or a last ';'. Mend this one"
                )
            elif len(entry) > 3 and key.isdigit() and entry[2][0] == b"%d" % (int(key[:18]) + 1):
                cause = "a comma is missing after this TRANSLATE entry. Add it"
            elif names.setdefault(key, name) != name:
                cause = f"TRANSLATE gives the key {quoted(key)} two names. Keep one"
            if cause:
                raise Fault(chunk, entry[0][1], cause, in_tree=False)
        self.translation = Translation(names, frozenset([*names.values(), *self.taxa]))


def nexus_blocks(source: Iterator[Chunk]) -> Iterator[Block]:
    commands = _Commands()
    for chunk in source:
        yield from commands.read(chunk)

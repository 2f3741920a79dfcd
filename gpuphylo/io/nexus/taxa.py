"""The taxa that a NEXUS file declares: in TAXLABELS, in a data matrix, or in TRANSLATE."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from gpuphylo.io import limits
from gpuphylo.io.blocks import Translation
from gpuphylo.io.chunks import Chunk, Fault
from gpuphylo.io.nexus.tokens import IN_TAXLABELS, IN_TRANSLATE, Token, name_of, tokens_of
from gpuphylo.runtime.messages import counted, quoted
from gpuphylo.trees.names import decode, name_keys

_LINE_BREAK = re.compile(rb"[\r\n]")
_ANNOTATION = re.compile(rb'\s*\[&(?!&)([^=\[\]"]+=(?>"[^"\0-\x1f]*+"|[^\[\]"\0-\x1f])*+)\]')
# Lists as BEAST and MrBayes write them need no tokens, and are split in one step.
_PLAIN_NAME = rb"[\w.|/+-]{1,200}+"
_PLAIN_LABELS = re.compile(rb"(?>\s++" + _PLAIN_NAME + rb")++\s*+")
_PLAIN_TABLE = re.compile(rb"(?>\s++\d{1,9}+\s++" + _PLAIN_NAME + rb"(?:,|\s*+\Z))++")
_STATE_SET = re.compile(rb"\{[^}]*\}|\([^)]*\)")


@dataclass
class TaxonList:
    """The taxa of one TAXA or DATA block, in the order that gives them their numbers."""

    title: str = ""
    names: list[str] = field(default_factory=list)
    settings: dict[bytes, bytes] = field(default_factory=dict)
    """Those of the block's DIMENSIONS and FORMAT commands."""
    annotations: dict[str, str] = field(default_factory=dict)

    def _size(self, key: bytes) -> int | None:
        text = self.settings.get(key, b"")
        return int(text) if text.isdigit() and len(text) < 19 else None

    def read_labels(self, chunk: Chunk, keyword: Token, stop: int) -> None:
        _refuse_too_many(chunk, keyword, stop, IN_TAXLABELS, 1)
        if plain := _PLAIN_LABELS.fullmatch(chunk.data, keyword.end, stop):
            self.names = plain[0].decode().split()
        else:
            self._read_tokens(chunk, keyword.end, stop)
        announced = self._size(b"ntax")
        if announced not in (None, len(self.names)):
            cause = (
                f"TAXLABELS has {counted(len(self.names), 'name')}, but NTAX is {announced:,}. "
                "Correct one of them, and quote any name that holds a blank"
            )
            raise Fault(chunk, keyword.position, cause, in_tree=False)

    def _read_tokens(self, chunk: Chunk, start: int, stop: int) -> None:
        tokens = tokens_of(chunk, start, stop, IN_TAXLABELS)
        words = [token for token in tokens if token.text.strip(b" \t\r\n,")]
        self.names = [name_of(chunk, [token]) for token in words]
        if chunk.data.find(b"[&", start, stop) >= 0:
            for key, token in zip(name_keys(self.names), words, strict=True):
                if comment := _ANNOTATION.match(chunk.data, token.end, stop):
                    self.annotations[key] = decode(bytes(comment[1]))

    def read_matrix(self, chunk: Chunk, keyword: Token, stop: int) -> None:
        """Take the names of the rows, unless they cannot be told from the states."""
        taxa = self._size(b"ntax")
        sites = self._size(b"nchar")
        if self.names or b"transpose" in self.settings or b"nolabels" in self.settings:
            return
        lines = list(_lines(chunk, keyword.end, stop))
        layouts = [[line[0] for line in lines]]
        if sites and self.settings.get(b"interleave", b"no") == b"no":
            layouts.insert(0, _sequential_names(lines, sites))
        for tokens in layouts:
            distinct = {token.text: token for token in tokens}
            if len(distinct) == taxa:
                self.names = [name_of(chunk, [token]) for token in distinct.values()]
                return

    def translation(self) -> Translation:
        """Without a TRANSLATE table, a number that is no taxon's name counts into this list."""
        labels = set(self.names)
        name_of_number = {
            str(k): name for k, name in enumerate(self.names, 1) if str(k) not in labels
        }
        return Translation(name_of_number, None, frozenset(name_keys(self.names)), self.annotations)


def _lines(chunk: Chunk, at: int, stop: int) -> Iterator[list[Token]]:
    """The words of each line of a matrix."""
    line: list[Token] = []
    for token in tokens_of(chunk, at, stop, IN_TAXLABELS):
        if line and _LINE_BREAK.search(chunk.data, line[-1].end, token.position):
            yield line
            line = []
        line += [token] if token.text.strip(b" \t\r\n,") else []
    if line:
        yield line


def _sequential_names(lines: list[list[Token]], sites: int) -> list[Token]:
    """A row may wrap over lines; the next name comes once it has all its sites."""
    names = []
    missing = 0
    for line in lines:
        if missing <= 0:
            names.append(line[0])
            line = line[1:]
            missing = sites
        missing -= len(_STATE_SET.sub(b"?", b"".join(token.text for token in line)))
    return names


def _refuse_too_many(
    chunk: Chunk, keyword: Token, stop: int, pattern: re.Pattern[bytes], words_per_taxon: int
) -> None:
    """Counting a list that is over the limit takes a small part of the time of reading it."""
    most = limits.TAXA * words_per_taxon
    if stop - keyword.end > most:
        words = pattern.finditer(chunk.data, keyword.end, stop)
        if next(itertools.islice(words, most + 1, None), None):
            raise Fault(chunk, keyword.position, limits.too_many_taxa(), in_tree=False)


def read_translate(chunk: Chunk, keyword: Token, stop: int, declared: TaxonList) -> Translation:
    _refuse_too_many(chunk, keyword, stop, IN_TRANSLATE, 3)
    names = _plain_entries(chunk, keyword.end, stop) or _entries(chunk, keyword.end, stop)
    every_name = [*names.values(), *declared.names]
    keys = frozenset(name_keys(every_name))
    return Translation(names, frozenset(every_name), keys, declared.annotations)


def _plain_entries(chunk: Chunk, start: int, stop: int) -> dict[str, str] | None:
    plain = _PLAIN_TABLE.fullmatch(chunk.data, start, stop)
    if not plain:
        return None
    words = plain[0].decode().replace(",", " ").split()
    names = dict(zip(words[::2], words[1::2], strict=True))
    return names if 2 * len(names) == len(words) else None


def _entries(chunk: Chunk, start: int, stop: int) -> dict[str, str]:
    tokens = (t for t in tokens_of(chunk, start, stop, IN_TRANSLATE) if t.text.strip())
    names: dict[str, str] = {}
    for is_comma, group in itertools.groupby(tokens, lambda token: token.text == b","):
        entry = list(group)
        if is_comma:
            continue
        key = name_of(chunk, entry[:1])
        name = name_of(chunk, entry[1:])
        cause = None
        if not name or any(token.text in (b"(", b")") for token in entry):
            cause = "a TRANSLATE entry is a key and a name, then ',' or a last ';'. Mend this one"
        elif len(entry) > 3 and entry[0].text.isdigit() and _is_next(entry[0], entry[2]):
            cause = "a comma is missing after this TRANSLATE entry. Add it"
        elif names.setdefault(key, name) != name:
            cause = f"TRANSLATE gives the key {quoted(key)} two names. Keep one"
        if cause:
            raise Fault(chunk, entry[0].position, cause, in_tree=False)
    return names


def _is_next(key: Token, other: Token) -> bool:
    return other.text == b"%d" % (int(key.text[:18]) + 1)

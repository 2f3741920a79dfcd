"""The words of a NEXUS command."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from gpuphylo.io import limits
from gpuphylo.io.chunks import Chunk, Fault, Unfinished
from gpuphylo.io.newick import status
from gpuphylo.trees.names import decode, unquote

_QUOTED = rb"""'(?>[^'\r\n]|'')*+'|"[^"\r\n]*+"|"""
_FILLER = rb"(?>[\s\x1a]|\xef\xbb\xbf|#(?i:\s*nexus))*+"
_SIMPLE_NAME = re.compile(rb"[\w.]{1,100}")
_BRACKET = re.compile(rb'="[^";\r\n]*+"|[\[\]]')

WORD = _QUOTED + rb"[^\s\[\](),;=*\x1a][^\s\[\](),;=]*+"
IN_COMMAND = re.compile(_FILLER + rb"(" + WORD + rb"|.)", re.S)
# Programs do not quote a name for the sake of `*` or `=`, so in lists of names those are letters.
IN_TRANSLATE = re.compile(rb"\s*+(" + _QUOTED + rb"[^\s\[\](),;]++|.)", re.S)
IN_TAXLABELS = re.compile(rb"[\s,]*+(" + _QUOTED + rb"[^\s\[\],;]++|.)", re.S)


class Token(NamedTuple):
    text: bytes
    position: int

    @property
    def end(self) -> int:
        return self.position + len(self.text)


def tokens_of(
    chunk: Chunk, at: int, stop: int, pattern: re.Pattern[bytes] = IN_COMMAND
) -> Iterator[Token]:
    """The words and punctuation from `at` on, without comments."""
    while match := pattern.match(chunk.data, at, stop):
        at = match.end()
        if match[1] != b"[":
            yield Token(bytes(match[1]), match.start(1))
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


def name_of(chunk: Chunk, tokens: list[Token], in_tree: bool = False) -> str:
    """The name that these words spell, with blanks between them."""
    if len(tokens) == 1 and _SIMPLE_NAME.fullmatch(tokens[0].text):
        return tokens[0].text.decode()
    name = " ".join([unquote(decode(token.text)) for token in tokens])
    if 4 * len(name) > limits.NAME_BYTES and len(name.encode()) > limits.NAME_BYTES:
        raise Fault(chunk, tokens[0].position, status.cause(status.LONG_NAME, b""), in_tree=in_tree)
    return name


def settings_of(tokens: list[Token]) -> dict[bytes, bytes]:
    """The `key=value` pairs of a command in lower case. A key that stands alone gets `yes`."""
    words = [token.text.lower() for token in tokens]
    return {
        word: words[k + 2] if words[k + 1 : k + 2] == [b"="] and words[k + 2 :] else b"yes"
        for k, word in enumerate(words)
        if words[max(k - 1, 0)] != b"="
    }

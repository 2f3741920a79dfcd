"""From leaf tokens, as typed, to the taxa of the whole input."""

import copy
import itertools
import re
import threading
from collections.abc import Sequence

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io import limits
from gpuphylo.io.blocks import NO_TRANSLATION, Block, Translation
from gpuphylo.io.chunks import Fault
from gpuphylo.io.newick import _output, _token_table, dialects
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import listed, printable, quoted, warn
from gpuphylo.trees.names import decode, is_quoted, name_key, name_keys, unquote

FIRST_SLOTS = 1 << 14
_PLAIN_BYTES = bytes(range(33, 127)).translate(None, b"'\"}")
_NUMBERED_TOKEN = re.compile(rb"\n\d")
_NAMED_TOKEN = re.compile(rb"\n\D")


def _word_of(typed: str) -> str:
    return unquote(dialects.without_branch_tag(typed) or typed)


def name_as_spelled(typed: str, translation: Translation) -> str:
    """A taxon's name as one tree has it. The registry's spelling is not yet final."""
    word = _word_of(typed)
    return translation.names.get(word, word)


def _plain_names(tokens: list[bytes], translation: Translation) -> list[str] | None:
    """None unless no token needs unquoting, and any table has a name for each."""
    joined = b",".join(tokens)
    if joined.translate(None, _PLAIN_BYTES):
        return None
    words = joined.decode().split(",")
    if translation is NO_TRANSLATION:
        return words
    names = [translation.names.get(word, "") for word in words]
    return names if all(map(str.strip, names)) else None


class TaxonRegistry:
    """Numbers the taxa as the parsing threads meet them."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}
        self._ranks: list[int] = []
        self._loose: dict[int, tuple[Block, bytes]] = {}
        """The taxa that were only ever typed as unquoted words in a row, and where first."""
        self._lock = threading.Lock()

    def register(self, tokens: list[bytes], block: Block) -> list[int]:
        """Each token's taxon, or -1 for one that stands for none."""
        names = _plain_names(tokens, block.translation)
        with self._lock:
            if names:
                numbers = self._register_plain(names, block.rank)
            else:
                numbers = [self._register(token, block) for token in tokens]
        if len(self.names) > limits.TAXA:
            raise InputError(f"{printable(block.file.name)}: {limits.too_many_taxa()}.")
        return numbers

    def register_names(self, names: Sequence[str]) -> Array:
        """The numbers of the taxa of trees that are in memory already."""
        with self._lock:
            numbers = [
                self._numbers.setdefault(key, len(self._numbers)) for key in name_keys(names)
            ]
            known = len(self.names)
            self.names += [name for name, k in zip(names, numbers, strict=True) if k >= known]
            self._ranks += [-1] * (len(self.names) - known)  # no later spelling replaces theirs
        return np.array(numbers, np.int32)

    def _number(self, name: str, key: str, rank: int) -> int:
        number = self._numbers.setdefault(key, len(self.names))
        if number == len(self.names):
            self.names.append(name)
            self._ranks.append(rank)
        elif rank < self._ranks[number]:  # another thread was ahead in the file
            self.names[number] = name
            self._ranks[number] = rank
        return number

    def _register_plain(self, names: list[str], rank: int) -> list[int]:
        """What `_register` does, several times faster, for names that are beyond doubt."""
        keys = name_keys(names)
        if not self.names and len(first := dict(zip(keys, itertools.count()))) == len(names):
            self._numbers = first
            self._ranks = [rank] * len(names)
            self.names += names
            return list(range(len(names)))
        numbers = list(map(self._number, names, keys, itertools.repeat(rank)))
        for number in self._loose.keys() & numbers if self._loose else ():
            del self._loose[number]
        return numbers

    def _register(self, token: bytes, block: Block) -> int:
        typed = decode(token)
        translation = block.translation
        word = _word_of(typed)
        name = translation.names.get(word, word)
        is_stray_number = word not in translation.names and word.replace(" ", "").isdigit()
        if is_stray_number and translation.literal is not None and word not in translation.literal:
            return -1
        if not name.strip():
            return -1
        known = len(self.names)
        number = self._number(name, name_key(name), block.rank)
        if len(token.split()) == 1 or is_quoted(typed) or word in translation.names:
            self._loose.pop(number, None)
        elif number == known or (
            number in self._loose and block.rank <= self._loose[number][0].rank
        ):
            self._loose[number] = (block, token)
        return number

    def check_loose_names(self) -> None:
        """Unquoted words in a row are one name, unless each is a taxon: then a comma is missing."""
        loose = sorted(self._loose.items(), key=lambda item: (item[1][0].rank, self.names[item[0]]))
        for _, (block, token) in loose:
            words = decode(token).split()
            if all(name_key(word) in self._numbers for word in words):
                at = block.chunk.data.find(token, block.starts[0])
                cause = f"a comma is missing between {listed(words)}. Add it, or quote the name"
                tree = block.first_number + int(np.searchsorted(block.stops, at))
                raise InputError(Fault(block.chunk, at, cause).message(block.file.name, tree))
        if loose:
            number, (block, _) = loose[0]
            warn(
                f"{printable(block.file.name)}: unquoted words in a row were read as one name, "
                f"such as {quoted(self.names[number])}. If they are two taxa, a comma is missing."
            )


class TokenTable:
    """One thread's hash table of leaf tokens, which `_parse` fills."""

    def __init__(self, translation: Translation, slots: int = 0) -> None:
        slots = slots or FIRST_SLOTS
        self.translation = translation
        self.slots = np.zeros(slots, np.uint32)
        self.pool = np.empty(2 * slots, np.uint64)
        self.last_trees = np.zeros(slots // 4, np.int64)
        self.used = np.zeros(_output.PLACES, np.int64)
        self.used[_token_table.WORDS] = 1  # word 0 is unused, so that 0 marks an empty slot
        self.tokens: list[bytes] = []
        self.taxa = np.empty(0, np.int32)
        self.is_identity = True
        self.has_unknown_tokens = False
        self.has_synonyms = False
        """Whether two tokens stand for one taxon."""
        self.has_tags = False
        """Whether some token ends in braces."""
        self.has_numbered_tokens = False
        """Whether some token starts with a digit."""
        self.has_named_tokens = False
        """Whether some token does not."""
        self._words_read = 1
        self._last_rank = 0
        """The place in the input of the last block that added a token."""

    @property
    def arrays(self) -> _token_table.Table:
        return self.slots, self.pool, self.last_trees

    def suits(self, block: Block) -> bool:
        """Not if it has learnt from a later block, since only new tokens get registered."""
        return self.translation is block.translation and self._last_rank <= block.rank

    def add_taxa(self, numbers: list[int], block: Block) -> None:
        """The taxa of the tokens that `new_tokens` gave for this block."""
        self._last_rank = block.rank
        self.taxa = np.concatenate((self.taxa, np.array(numbers, np.int32)))
        self.is_identity = np.array_equal(self.taxa, np.arange(len(self.taxa)))
        if not self.is_identity:
            self.has_unknown_tokens |= -1 in numbers
            self.has_synonyms = np.bincount(self.taxa + 1).max() > 1

    def copy(self) -> "TokenTable":
        other = copy.copy(self)
        other.slots = self.slots.copy()
        other.pool = self.pool.copy()
        other.last_trees = self.last_trees.copy()
        other.used = self.used.copy()
        other.tokens = list(self.tokens)
        return other

    def larger(self) -> "TokenTable":
        return TokenTable(self.translation, 4 * len(self.slots))

    def new_tokens(self) -> list[bytes]:
        """The tokens that the parser has added since the last call."""
        if self._words_read == self.used[_token_table.WORDS]:
            return []
        records = self.pool[self._words_read : self.used[_token_table.WORDS]]
        self._words_read += len(records)
        text = np.empty(records.nbytes, np.uint8)
        size = _token_table.list_tokens(records, records.view(np.uint8), text)
        joined = text[:size].tobytes()
        self.has_tags |= b"}" + _token_table.TOKEN_END in joined
        lines = b"\n" + joined
        self.has_numbered_tokens |= bool(_NUMBERED_TOKEN.search(lines))
        self.has_named_tokens |= bool(_NAMED_TOKEN.search(lines))
        tokens = joined.split(_token_table.TOKEN_END)[:-1]
        self.tokens += tokens
        return tokens

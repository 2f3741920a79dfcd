"""Taxon names: when two are the same taxon, and how they are written in Newick."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import quoted

_NEEDS_QUOTES = re.compile(r"""[\s()\[\]{}:;,'"=\\\x00-\x1f\x7f]|^[#‘“]|^$""")
_ENCODINGS = ["utf_8", "cp1252", "latin_1"]
_QUOTE_PAIRS = {"'": "'", '"': '"', "‘": "’", "“": "”"}
_BARE_LINE_BREAK = re.compile(r"(?<=\S)(\r\n|\r|\n)(?=\S)")


@functools.lru_cache(1 << 13)
def name_key(name: str) -> str:
    """Equal for two spellings of one taxon: `_` is a blank, and accents are composed."""
    key = name.replace("_", " ")
    return key if key.isascii() else unicodedata.normalize("NFC", key).replace("\xa0", " ")


def decode(raw: bytes) -> str:
    """UTF-8, or else the Western single-byte encoding of older editors."""
    return raw.decode() if raw.isascii() else _decode_accents(raw)


def _decode_accents(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    # A name is too short for the library to judge by its letters, so our order decides. The
    # blank keeps it from taking the name's start for a byte order mark.
    fitting = from_bytes(
        b" " + raw, cp_isolation=_ENCODINGS, threshold=99, preemptive_behaviour=False
    )
    return str(min(fitting, key=lambda match: _ENCODINGS.index(match.encoding)))[1:]


def is_quoted(token: str) -> bool:
    return len(token) > 1 and _QUOTE_PAIRS.get(token[0]) == token[-1]


def unquote(token: str) -> str:
    """The name that a Newick token spells. A line break inside a word is a wrapped line."""
    token = token.strip()
    if is_quoted(token):
        return token[1:-1].replace(token[-1] * 2, token[-1])
    return token if token.isprintable() else " ".join(_BARE_LINE_BREAK.sub("", token).split())


def newick_token(name: str) -> str:
    return "'" + name.replace("'", "''") + "'" if _NEEDS_QUOTES.search(name) else name


def name_list(names: Iterable[str]) -> str:
    """Names in one cell or option, with commas between; a name that holds one is quoted."""
    return ",".join(newick_token(name) if "," in name or name[0] == "'" else name for name in names)


def split_name_list(text: str) -> list[str]:
    words = re.findall(r"""\s*('(?:[^']|'')*'|"[^"]*"|[^,]*?)\s*(?:,|$)""", text)
    return [unquote(word) for word in words if word]


def name_keys(names: Sequence[str]) -> list[str]:
    """`name_key` of many at once."""
    keys = name_key.__wrapped__("\n".join(names)).split("\n")
    return keys if len(keys) == len(names) else list(map(name_key, names))


def on_one_line(name: str, option: str) -> str:
    """No Newick file can hold a line break in a name. One at its end is left over from a file."""
    name = name.strip("\r\n")
    if "\n" in name or "\r" in name:
        raise InputError(f"{option}: the name {quoted(name)} holds a line break. Remove it.")
    return name

"""FASTA, PHYLIP and NEXUS alignments, as the set of states of each taxon at each site."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io import limits
from gpuphylo.io.sources import Source, as_text, read_bytes, source_name
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import printable, quoted
from gpuphylo.trees.names import name_key, unquote

_DNA = {"U": "T", "R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
_DNA |= {"B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG", "N": "ACGT", "X": "ACGT"}
_AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"
_PROTEIN = {
    "B": "DN",
    "Z": "EQ",
    "J": "IL",
    "U": "C",
    "O": "K",
    "X": _AMINO_ACIDS,
    "*": _AMINO_ACIDS,
}
_NAME = r"""'(?:[^']|'')*'|"[^"]*"|\S+"""
_SITE = re.compile(r"\{[^}]*\}|\([^)]*\)|\S")

Rows = list[tuple[str, list[str]]]


class Alignment(NamedTuple):
    names: list[str]
    states: Array
    """(taxa, sites), uint64: a bit for each possible state. A gap may be any state."""


class _Malformed(Exception):
    pass


def _sites(text: str) -> list[str]:
    text = text.upper()
    return _SITE.findall(text) if "{" in text or "(" in text else list("".join(text.split()))


def _fasta(lines: list[str], is_taxon: Callable[[str], bool]) -> Rows:
    rows: Rows = []
    for line in lines:
        if line.startswith(">"):
            title = unquote(line[1:])  # a description may follow the name
            rows.append((title if is_taxon(title) or not title else title.split()[0], []))
        elif not line.startswith(";"):
            rows[-1][1].extend(_sites(line))
    return rows


def _named(line: str, is_taxon: Callable[[str], bool]) -> tuple[str, list[str]]:
    """A row's name and sites. Strict PHYLIP gives the name ten letters, and no blank after."""
    word = re.match(rf"\s*({_NAME})", line)
    assert word is not None
    if not is_taxon(unquote(word[1])) and is_taxon(line[:10].strip()):
        return line[:10].strip(), _sites(line[10:])
    return unquote(word[1]), _sites(line[word.end() :])


def _sequential(lines: list[str], sites: int, is_taxon: Callable[[str], bool]) -> Rows:
    rows: Rows = []
    for line in lines:
        if rows and len(rows[-1][1]) < sites:
            rows[-1][1].extend(_sites(line))
        else:
            rows.append(_named(line, is_taxon))
    return rows


def _phylip(lines: list[str], is_taxon: Callable[[str], bool]) -> Rows:
    taxa, sites = map(int, lines[0].split()[:2])
    interleaved = [_named(line, is_taxon) for line in lines[1 : taxa + 1]]
    for k, line in enumerate(lines[taxa + 1 :] if taxa else []):
        interleaved[k % taxa][1].extend(_sites(line))
    layouts = (interleaved, _sequential(lines[1:], sites, is_taxon))
    fitting = [
        rows for rows in layouts if [len(sequence) for _, sequence in rows] == [sites] * taxa
    ]
    if not fitting:
        raise _Malformed(
            f"its rows do not make the {taxa:,} sequences of {sites:,} sites that it announces"
        )
    return max(fitting, key=lambda rows: sum(is_taxon(name) for name, _ in rows))


def _nexus(text: str, is_taxon: Callable[[str], bool]) -> tuple[Rows, dict[str, str]]:
    while (
        bare := re.sub(r"(?<=\s)('(?:[^'\n]|'')*')|\[[^\[\]]*\]", lambda m: m[1] or "", text)
    ) != text:
        text = bare
    matrix = re.search(r"(?is);\s*matrix\s((?>'[^'\n]*'|[^;])*+);", text)
    if matrix is None:
        raise _Malformed("it has no MATRIX command")
    head = text[: matrix.start()].upper()
    settings = dict(
        re.findall(
            r"""\b(DATATYPE|MISSING|GAP|MATCHCHAR|NCHAR|INTERLEAVE)\s*=\s*['"]?([^\s;'"]+)""", head
        )
    )
    if re.search(r"\b(TRANSPOSE|EQUATE|RESPECTCASE)\b", head) or settings.get(
        "DATATYPE", ""
    ).startswith(("CONT", "MIXED")):
        raise _Malformed(
            "transposed, equated, case-sensitive, continuous and mixed matrices are not read"
        )
    lines = [line for line in matrix[1].splitlines() if line.strip()]
    if "INTERLEAVE" in head and settings.get("INTERLEAVE") != "NO":
        joined: dict[str, list[str]] = {}
        for name, sites in (_named(line, is_taxon) for line in lines):
            joined.setdefault(name, []).extend(sites)
        return list(joined.items()), settings
    count = settings.get("NCHAR", "")
    return _sequential(lines, int(count) if count.isdigit() else 1, is_taxon), settings


def _states(rows: Rows, settings: dict[str, str]) -> Array:
    for name, sites in rows:
        if len(sites) != len(rows[0][1]) or not sites:
            raise _Malformed(
                f"{quoted(name)} has {len(sites):,} sites and {quoted(rows[0][0])} has "
                f"{len(rows[0][1]):,}"
            )
    symbols = set[str]().union(*(sites for _, sites in rows))
    match = settings.get("MATCHCHAR", ".")
    unknown = {"-", "?", "~", settings.get("GAP"), settings.get("MISSING")}
    letters = set("".join(symbols)) - set("{}(), /") - unknown - {match}
    kind = settings.get("DATATYPE") or (
        "DNA"
        if letters <= {*"ACGT", *_DNA} and letters & set("ACGTU")
        else "STANDARD"
        if any(map(str.isdigit, letters))
        else "PROTEIN"
    )
    alphabet = "".join(sorted(filter(str.isalnum, letters)))
    codes = dict[str, str]()
    if kind != "STANDARD":
        alphabet, codes = (_AMINO_ACIDS, _PROTEIN) if kind == "PROTEIN" else ("ACGT", _DNA)
    if (odd := letters - set(alphabet) - set(codes)) or len(alphabet) > 63:
        raise _Malformed(f"{quoted(min(odd or letters))} is no {kind.lower()} state")
    everything = (1 << max(len(alphabet), 1)) - 1
    bits = {
        s: sum({1 << alphabet.index(c) for x in s if x in letters for c in codes.get(x, x)})
        or everything
        for s in symbols
    }
    bits[match] = 0
    states = np.array([list(map(bits.__getitem__, sites)) for _, sites in rows], np.uint64)
    return np.where(states, states, np.where(states[0], states[0], np.uint64(everything)))


def read_alignment(source: Source, taxa: tuple[str, ...]) -> Alignment:
    """`taxa` settles where a name ends, in formats that leave that open."""
    keys = set(map(name_key, taxa))
    lines = [
        line.rstrip()
        for line in as_text(
            read_bytes(source, limits.WHOLE_FILE_BYTES, "an alignment", 4),
            printable(source_name(source)),
        ).split("\n")
        if line.strip()
    ]

    def is_taxon(name: str) -> bool:
        return name_key(name) in keys

    try:
        first = lines[0].lstrip() if lines else ""
        settings = dict[str, str]()
        if first.startswith(">"):
            rows = _fasta([line.lstrip() for line in lines], is_taxon)
        elif first.upper().startswith("#NEXUS"):
            rows, settings = _nexus("\n".join(lines), is_taxon)
        elif re.match(r"\d{1,12}\s+\d{1,12}\b", first):
            rows = _phylip(lines, is_taxon)
        else:
            raise _Malformed("it is not a FASTA, PHYLIP or NEXUS alignment")
        if not rows:
            raise _Malformed("it holds no sequence")
        seen = set[str]()
        for name, _ in rows:
            if name_key(name) in seen:
                raise _Malformed(f"the name {quoted(name)} is repeated")
            seen.add(name_key(name))
        return Alignment([name for name, _ in rows], _states(rows, settings))
    except _Malformed as fault:
        raise InputError(f"{printable(source_name(source))}: {fault}.") from None

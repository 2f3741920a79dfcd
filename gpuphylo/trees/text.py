"""Trees as Newick or NEXUS text, in pieces."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpuphylo.arrays import bounds, packed_text
from gpuphylo.parallel import batches
from gpuphylo.trees.columns import Columns
from gpuphylo.trees.names import newick_token
from gpuphylo.trees.origins import ROOTED, UNROOTED, Origins

_ROOTING_MARKS = {ROOTED: "[&R] ", UNROOTED: "[&U] "}
_NEXUS_PUNCTUATION = frozenset("/*`+-<>")


def newick(columns: Columns, taxa: Sequence[str], origins: Origins) -> Iterator[bytes]:
    """Weights are written where they differ. Rooting marks are not: many readers refuse them."""
    return _lines(columns, [newick_token(name) for name in taxa], _weight_marks(origins))


def nexus(columns: Columns, taxa: Sequence[str], origins: Origins) -> Iterator[bytes]:
    tokens = [_nexus_token(name) for name in taxa]
    labels = "".join(f"\t\t{token}\n" for token in tokens)
    yield (
        f"#NEXUS\n\nBEGIN TAXA;\n\tDIMENSIONS NTAX={len(taxa)};\n\tTAXLABELS\n{labels}\t;\nEND;\n\n"
        "BEGIN TREES;\n"
    ).encode()
    rootings = origins.records["rooting"].tolist()
    prefixes = [
        f"\tTREE {_nexus_token(name)} = {_ROOTING_MARKS.get(rooting, '')}{weight}"
        for name, rooting, weight in zip(
            origins.names(), rootings, _weight_marks(origins), strict=True
        )
    ]
    yield from _lines(columns, tokens, prefixes)
    yield b"END;\n"


def _nexus_token(name: str) -> str:
    token = newick_token(name)
    return f"'{name}'" if token == name and not _NEXUS_PUNCTUATION.isdisjoint(name) else token


def _weight_marks(origins: Origins) -> list[str]:
    weights = origins.weights()
    return [""] * len(origins) if weights is None else [f"[&W {w!r}] " for w in weights.tolist()]


def _lines(columns: Columns, tokens: list[str], prefixes: list[str]) -> Iterator[bytes]:
    from gpuphylo.decimals import LONGEST_NUMBER
    from gpuphylo.trees._newick_writer import write_newick

    names = packed_text([token.encode() for token in tokens])
    name_sizes, label_sizes = np.diff(names.offsets), np.diff(columns.label_text.offsets)
    for rows in batches(columns.offsets):
        offsets = bounds(columns.offsets, rows)
        nodes, labels = (c[offsets[0] : offsets[-1]] for c in (columns.nodes, columns.labels))
        heads = packed_text([prefix.encode() for prefix in prefixes[rows]])
        room = len(nodes) * (4 + LONGEST_NUMBER * bool(columns.lengths.size)) + len(heads.values)
        room += name_sizes[nodes[nodes >= 0]].sum() + label_sizes[labels[labels >= 0]].sum()
        out = np.empty(room, np.uint8)
        stack, opens = np.empty((2, np.diff(offsets).max()), np.int64)
        trees = (offsets, columns.nodes, columns.lengths, columns.labels)
        texts = (columns.label_text.pair, names.pair, heads.pair)
        yield out[: write_newick(*trees, *texts, stack, opens, out)].tobytes()

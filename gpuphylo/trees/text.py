"""Trees as Newick or NEXUS text, in pieces."""

from collections.abc import Iterator

import numpy as np

from gpuphylo.runtime.arrays import Array, bounds, packed_text
from gpuphylo.runtime.parallel import batches
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import ROOTED, UNROOTED
from gpuphylo.trees.names import newick_token
from gpuphylo.trees.node_table import NodeTable

_ROOTING_MARKS = {ROOTED: "[&R] ", UNROOTED: "[&U] "}
_NEXUS_PUNCTUATION = frozenset("/*`+-<>")


def newick(forest: Forest) -> Iterator[bytes]:
    """Weights are written where they differ. Rooting marks are not: many readers refuse them."""
    table, taxa, metadata = forest.node_table, forest.taxa, forest.metadata
    marks = _weight_marks(metadata.records["weight"], metadata.weights() is not None)
    return _lines(table, [newick_token(name) for name in taxa], marks)


def nexus(forest: Forest) -> Iterator[bytes]:
    taxa, metadata = forest.taxa, forest.metadata
    tokens = [_nexus_token(name) for name in taxa]
    labels = "".join(f"\t\t{token}\n" for token in tokens)
    # Without a TRANSLATE table, ape drops the blanks from quoted names.
    keys = [str(key) for key in range(1, len(taxa) + 1)]
    entries = ",\n".join(f"\t\t{key} {token}" for key, token in zip(keys, tokens, strict=True))
    yield (
        f"#NEXUS\n\nBEGIN TAXA;\n\tDIMENSIONS NTAX={len(taxa)};\n\tTAXLABELS\n{labels}\t;\nEND;\n\n"
        f"BEGIN TREES;\n\tTRANSLATE\n{entries}\n\t;\n"
    ).encode()
    weights = metadata.records["weight"]
    rootings = metadata.records["rooting"].tolist()
    prefixes = [
        f"\tTREE {_nexus_token(name)} = {_ROOTING_MARKS.get(rooting, '')}{weight}"
        for name, rooting, weight in zip(
            metadata.names(), rootings, _weight_marks(weights, (weights != 1).any()), strict=True
        )
    ]
    yield from _lines(forest.node_table, keys, prefixes)
    yield b"END;\n"


def _nexus_token(name: str) -> str:
    token = newick_token(name)
    return f"'{name}'" if token == name and not _NEXUS_PUNCTUATION.isdisjoint(name) else token


def _weight_marks(weights: Array, are_wanted: bool) -> list[str]:
    return [f"[&W {w!r}] " for w in weights.tolist()] if are_wanted else [""] * len(weights)


def _lines(table: NodeTable, tokens: list[str], prefixes: list[str]) -> Iterator[bytes]:
    from gpuphylo.runtime.decimals import LONGEST_NUMBER
    from gpuphylo.trees._newick_writer import write_newick

    names = packed_text([token.encode() for token in tokens])
    name_sizes, label_sizes = np.diff(names.offsets), np.diff(table.label_text.offsets)
    for rows in batches(table.offsets):
        offsets = bounds(table.offsets, rows)
        nodes, labels = (c[offsets[0] : offsets[-1]] for c in (table.nodes, table.labels))
        heads = packed_text([prefix.encode() for prefix in prefixes[rows]])
        room = len(nodes) * (4 + LONGEST_NUMBER * bool(table.lengths.size)) + len(heads.values)
        room += name_sizes[nodes[nodes >= 0]].sum() + label_sizes[labels[labels >= 0]].sum()
        out = np.empty(room, np.uint8)
        stack, opens = np.empty((2, np.diff(offsets).max()), np.int64)
        trees = (offsets, table.nodes, table.lengths, table.labels)
        texts = (table.label_text.pair, names.pair, heads.pair)
        yield out[: write_newick(*trees, *texts, stack, opens, out)].tobytes()

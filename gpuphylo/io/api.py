"""`read_trees` and `parse_trees`."""

import io
from collections.abc import Sequence
from typing import Any

from gpuphylo.errors import InputError
from gpuphylo.io.reader import Input, Reader, inputs_of
from gpuphylo.io.sampling import Sampling
from gpuphylo.io.sources import Source
from gpuphylo.trees.metadata import TreeFile, TreeMetadata
from gpuphylo.trees.treeset import Tree, TreeSet, join

_TEXT = "the text"


def read_trees(
    *sources: Source | Sequence[Source],
    burnin: int | float | str = 0,
    thin: int = 1,
    threads: int | None = None,
    progress: bool | None = None,
) -> TreeSet:
    """Read the trees of one or more files: paths, open files, or `"-"` for standard input.

    The format, compression and encoding are recognised by content. From each file, `burnin`
    drops the first trees (a number, a fraction such as 0.25, or `"25%"`), and `thin` then keeps
    every `thin`-th. Raises `InputError` with the file, tree, line and cause.
    """
    return Reader(threads, progress).read(inputs_of(sources, Sampling(burnin, thin)))


def _text_input(text: str | bytes, sampling: Sampling) -> Input:
    data = text.encode("utf-8", "replace") if isinstance(text, str) else text
    return Input(io.BytesIO(data), _TEXT, sampling)


def _from_items(items: Any, threads: int | None) -> TreeSet:
    """One set of the trees in a mixture of strings, our trees and those of other libraries."""
    from gpuphylo.io.objects import Text, groups_of

    parts, names = list[Tree | TreeSet](), list[str | None]()
    for group in groups_of(items):
        if isinstance(group, Text):
            reader, given = Reader(threads, False), _text_input(group.newick, Sampling())
            batches = reader.kept_trees(given, False, first_number=len(names) + 1)
            parts.append(reader.assemble(list(batches)))
            names += group.names or parts[-1]._origins.records["name"].tolist()
        else:
            parts.append(group)
            # A tree with no name goes by its number, which it keeps only if it is made a name.
            own = enumerate(group._origins.names(), len(names) + 1)
            names += [None if name == str(number) else name for number, name in own]
    if not parts:
        raise InputError(f"{_TEXT}: no tree found. Give Newick text or tree objects.")
    trees = join(parts)
    metadata = TreeMetadata.numbered(TreeFile(_TEXT, trees=len(trees)), len(trees))
    metadata.records["name"] = names
    for field in ("weight", "rooting"):
        metadata.records[field] = trees._origins.records[field]
    return TreeSet(trees._columns, trees.taxa, metadata.computed_from(trees._origins))


def parse_trees(
    text: Any, *, burnin: int | float | str = 0, thin: int = 1, threads: int | None = None
) -> TreeSet:
    """Trees from Newick or NEXUS text, or from an iterable of Newick strings or tree objects.

    Trees of DendroPy, ete, Biopython and scikit-bio are accepted, singly or in an iterable.

    >>> parse_trees(["((A,B),C,(D,E));", "((A,C),B,(D,E));"])
    <TreeSet: 2 trees, 5 taxa>
    """
    sampling = Sampling(burnin, thin)
    if isinstance(text, str | bytes):
        return Reader(threads, False).read([_text_input(text, sampling)])
    trees = _from_items(text, threads)
    metadata = trees._origins
    sampling.check(metadata.files[0], [len(trees)], metadata.weights() is not None)
    kept = sampling.kept(metadata, [len(trees)])
    return trees if len(kept) == len(trees) else trees[kept]

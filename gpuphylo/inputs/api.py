"""`read_trees`, `scan_trees` and `parse_trees`."""

import copy
import io
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.inputs.parts import Edit, Files
from gpuphylo.inputs.renaming import NewNames, RenameTable, renaming
from gpuphylo.inputs.scan import TreeScan, files_of
from gpuphylo.inputs.selecting import Selecting
from gpuphylo.io.reader import Reader
from gpuphylo.io.sampling import Sampling
from gpuphylo.io.sources import Source
from gpuphylo.io.tables.mappings import Column
from gpuphylo.io.tree_input import Input, inputs_of
from gpuphylo.runtime.options import whole_number
from gpuphylo.runtime.parallel import thread_count
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.metadata import TreeFile, TreeMetadata
from gpuphylo.trees.treeset import TreeSet

_TEXT = "the text"


def read_trees(
    *sources: Source | Sequence[Source],
    burnin: int | float | str | None = None,
    thin: int = 1,
    rename: NewNames | None = None,
    taxon_column: Column = None,
    rename_to: Column = None,
    name_by_file: bool = False,
    select: str | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> TreeSet:
    """Read the trees of one or more files into memory.

    The format, the compression and the encoding are recognised by content.

    Parameters
    ----------
    *sources : path, open file, or a list of them
        The tree files. "-" is standard input.

    Returns
    -------
    TreeSet

    Raises
    ------
    InputError
        If a file cannot be read. The message names the file, the tree, the line and the cause.
    """
    scan = scan_trees(
        *sources,
        burnin=burnin,
        thin=thin,
        rename=rename,
        taxon_column=taxon_column,
        rename_to=rename_to,
        name_by_file=name_by_file,
        select=select,
        threads=threads,
        progress=progress,
    )
    return scan.read()


def scan_trees(
    *sources: Source | Sequence[Source],
    burnin: int | float | str | None = None,
    thin: int = 1,
    rename: NewNames | None = None,
    taxon_column: Column = None,
    rename_to: Column = None,
    name_by_file: bool = False,
    select: str | None = None,
    topology_only: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> TreeScan:
    """Name tree files that are to be read only when they are used, as the commands do.

    Every function that takes a `TreeSet` takes the result, and holds no more of the files than it
    needs. RF distances keep only each tree's split numbers, `plausibility` keeps no reference, and
    other analyses of topologies keep no lengths. The files are read anew for each use, so a pipe
    or an open file can be used only once.

    Parameters
    ----------
    *sources : path, open file, or a list of them
        The tree files. "-" is standard input.
    topology_only : bool
        Whether to drop lengths and labels even where an analysis could use them.
    threads : int, optional
        For reading. By default, as many as the analysis has.
    progress : bool, optional
        For reading. By default, as for the analysis.

    Returns
    -------
    TreeScan

    Examples
    --------
    >>> import io
    >>> from gpuphylo import distances
    >>> distances(scan_trees(io.StringIO("(A,B,(C,D)); (A,C,(B,D));"))).tolist()
    [[0, 2], [2, 0]]
    """
    threads = None if threads is None else thread_count(threads)
    inputs = inputs_of(sources, Sampling(burnin, thin))
    files = Files(inputs, bool(topology_only), threads, progress, name_by_file=bool(name_by_file))
    edits: tuple[Edit, ...] = renaming(rename, taxon_column, rename_to, inputs)
    if select is not None:
        edits += (Selecting(select),)
    return TreeScan(replace(files, edits=edits))


def shared_rename_table(path: str, taxon_column: Column, rename_to: Column) -> NewNames:
    """For several scans, which then agree on the table's column of taxa."""
    return RenameTable(path, taxon_column, rename_to)


def scan_chains(
    sources: Sequence[Source],
    burnin: str | None,
    thin: int,
    rename: NewNames | None,
    name_by_file: bool,
) -> TreeScan:
    """For `--against`: chains lose their burn-in and are thinned, and other files stay whole."""
    inputs = inputs_of(sources, Sampling(burnin, thin, only_of_chains=True))
    edits = renaming(rename, None, None, inputs)
    return TreeScan(Files(inputs, edits=edits, name_by_file=name_by_file))


def _as_bytes(text: str | bytes) -> bytes:
    return text.encode("utf-8", "replace") if isinstance(text, str) else text


def _text_input(text: str | bytes, sampling: Sampling) -> Input:
    return Input(io.BytesIO(_as_bytes(text)), _TEXT, sampling)


def _from_items(items: Any, threads: int | None) -> Forest:
    """One forest of the trees in a mixture of strings, our trees and those of other libraries."""
    from gpuphylo.io.objects import Text, groups_of

    parts = list[Forest]()
    names = list[str | None]()
    for group in groups_of(items):
        if isinstance(group, Text):
            reader = Reader(threads, False)
            given = _text_input(group.newick, Sampling(0))
            batches = reader.kept_trees(given, None, first_number=len(names) + 1)
            parts.append(reader.assemble(list(batches)))
            reader.finish_pass()
            names += group.names or parts[-1].metadata.records["name"].tolist()
        else:
            parts.append(group)
            # A tree with no name goes by its number, which it keeps only if it is made a name.
            numbered_names = enumerate(group.metadata.names(), len(names) + 1)
            names += [None if name == str(number) else name for number, name in numbered_names]
    if not parts:
        raise InputError(f"{_TEXT}: no tree found. Give Newick text or tree objects.")
    trees = join(parts) if parts[1:] else parts[0]
    metadata = TreeMetadata.numbered(TreeFile(_TEXT, trees=len(trees)), len(trees))
    metadata.records["name"] = names
    for field in ("weight", "rooting"):
        metadata.records[field] = trees.metadata.records[field]
    # The trees are numbered anew, and count as one run, but each remembers its file.
    metadata.files[0].origins = trees.metadata.file_names()
    metadata.files[0].intervals = trees.metadata.intervals()
    return Forest(trees.node_table, trees.taxa, metadata.computed_from(trees.metadata))


def parse_trees(
    text: Any,
    *,
    burnin: int | float | str | None = None,
    thin: int = 1,
    rename: NewNames | None = None,
    taxon_column: Column = None,
    rename_to: Column = None,
    threads: int | None = None,
) -> TreeSet:
    """Make a set of trees from text or from tree objects.

    Parameters
    ----------
    text : str, bytes, tree object, or an iterable of them
        Newick or NEXUS text, or trees of gpuphylo, DendroPy, ete, Biopython, scikit-bio, toytree,
        TreeSwift or tskit. A tree keeps its name, its weight and its rooting, and DendroPy's its
        annotations. A tskit tree sequence gives rooted trees with the tips n0, n1 and so on, whose
        weights are their spans.

    Returns
    -------
    TreeSet

    Raises
    ------
    InputError
        If the text is no tree. The message names the tree, the line and the cause.

    Examples
    --------
    >>> parse_trees(["((A,B),C,(D,E));", "((A,C),B,(D,E));"])
    <TreeSet: 2 trees, 5 taxa>
    """
    edits = renaming(rename, taxon_column, rename_to, [])
    keeps_all = burnin is None and whole_number("thin", thin, 1) == 1
    if isinstance(text, str | bytes) and keeps_all and not edits:
        from gpuphylo.io.newick.short_text import plain_forest

        thread_count(threads)
        if forest := plain_forest(_as_bytes(text), _TEXT):
            return TreeSet(forest)
    sampling = Sampling(burnin, thin)
    if isinstance(text, str | bytes):
        files = Files([_text_input(text, sampling)], False, threads, False)
        return TreeScan(replace(files, edits=edits)).read()
    trees = _from_items(text, threads)
    for edit in edits:
        (trees,) = edit([trees])
    metadata = trees.metadata
    falls = np.diff(metadata.records["weight"])
    sampling.check(metadata.files[0], [len(trees)], bool(falls.any() and (falls <= 0).all()))
    kept = sampling.kept(metadata, [len(trees)])
    return TreeSet(trees if len(kept) == len(trees) else trees.take(kept))


def sparing_lone_trees(scan: TreeScan) -> TreeScan:
    """For the files before `--against`: the burn-in is meant for the chains, not for one tree."""
    inputs = [given._replace(sampling=copy.copy(given.sampling)) for given in files_of(scan).inputs]
    for given in inputs:
        given.sampling.spares_lone_trees = True
    return TreeScan(replace(files_of(scan), inputs=inputs))

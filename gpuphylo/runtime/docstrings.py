"""Parameters that many public functions share are explained once, here."""

import inspect
import re
from collections.abc import Callable
from typing import Any

_SHARED = """
against : TreeSet, Tree, TreeScan or Bipartitions, optional
    Another name for `other`, as on the command line.
approx : float, optional
    Estimate RF by a `sketch` with this epsilon. For quartets and triplets, use a random sample
    that gives each rate to within half of this.
burnin : int, float or str, optional
    The first trees to drop from each run: a number, a fraction such as 0.25, or "25%". If it is
    not given, summaries refuse a chain whose start has not settled. 0 keeps all trees.
device : str
    "auto", "cpu", "gpu", or cards by number, as in "gpu:0,1".
lambda_ : float
    For "path" and "kc": a branch weighs `(1 - lambda_) + lambda_` times its length.
lazy : bool
    For a `TreeScan`, give a scan that edits the trees as they are read, and holds only a few.
max_memory : int or str, optional
    A bound on the memory of the whole process, such as "4G". It is checked before each step.
metric : str
    "rf" counts the non-trivial splits that only one of two trees has. "wrf" sums the
    differences of the branches' weights, and "kf" is the root of the sum of their squares.
    "cid" is the clustering information distance. "quartet" and "triplet" count the sets of four
    or three taxa whose shape differs. "path" compares the paths between all pairs of taxa, and
    "kc" the depths of their common ancestors. "triplet" and "kc" imply `rooted`.
missing : "common", optional
    Prune trees that differ in their taxa to those that all hold. Otherwise they are an error.
name_by_file : bool
    Name each tree by what tells its file from the others: the stem, the suffix or a folder. Tree K
    of a file that has several gets `:K` too.
rename : mapping, function, compiled pattern or path, optional
    New names for the taxa. A pattern gives its first group, and a file is a table of old and new
    names. Other names stay, as do those for which a function gives None.
rename_to : str or int, optional
    The title, or the number from 1, of the column of new names in a table with several.
select : str, optional
    Only these trees, by their names or their numbers from 1 after sampling, as in "3,7-9,best".
taxon_column : str or int, optional
    The title, or the number from 1, of a table's column of taxa. By default it is the one that
    matches them.
species : mapping, function, compiled pattern or path, optional
    The species of each tip of the genes, which are then individuals. A pattern gives its first
    group. A file is one of ASTRAL's maps, or a table of individual and species.
other : TreeSet, Tree, TreeScan or Bipartitions, optional
    Compare each of `trees` with each of these, not with each other.
progress : bool, optional
    Whether to show a bar. By default, long work shows one in a terminal or a notebook.
rooted : bool
    Whether to use clades, not unrooted splits.
scale : {"count", "half", "rate"}
    "half" halves "rf", "wrf" or "kf". "rate" divides RF by the splits of both trees, "cid" by
    their entropy, and quartets or triplets by the number of all.
scheduler : str or distributed.Client, optional
    The Dask cluster on which to compute.
seed : int
    For the random choices. The same seed gives the same result on any device.
support_from : int or str, optional
    With `weights="support"`: the part of labels such as `88.5/97` to use, from 1, or the key
    of an annotation, such as "posterior".
thin : int
    After the burn-in, keep every `thin`-th tree.
threads : int, optional
    By default, one for each core that the process may use.
trees : TreeSet, Tree, TreeScan or Bipartitions
    The trees.
weights : {"length", "support"}
    For "wrf" and "kf": whether a branch weighs its length, or its label.
"""
_BY_TIME_TREES = """
rooted : bool, optional
    Whether to count clades, not unrooted splits. By default, time trees count clades.
"""
_WITH_PAIRWISE = """
missing : {"common", "pairwise"}, optional
    For trees that differ in their taxa, which are otherwise an error. "common" prunes all to
    the taxa that all hold, and "pairwise" each pair to those that it shares.
"""


def _entries(text: str) -> dict[str, str]:
    found = re.findall(r"^(\*?([\w, ]+) : .*(?:\n    .*)+)", text, re.M)
    return {name: entry for entry, names in found for name in names.split(", ")}


def complete(function: Callable[..., Any]) -> None:
    """Add the shared parameters that a docstring does not explain itself, all in their order."""
    before, heading, rest = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")
    parameters = inspect.signature(function).parameters
    own, _, after = rest.partition("Returns\n")
    entries = _entries(_SHARED)
    if "scale" in parameters:
        entries |= _entries(_WITH_PAIRWISE)
    if "rooted" in parameters and parameters["rooted"].default is None:
        entries |= _entries(_BY_TIME_TREES)
    entries |= _entries(own)
    listed = "\n".join(dict.fromkeys(entries.get(name, name) for name in parameters))
    function.__doc__ = f"{before}{heading}{listed}\n\nReturns\n{after}" if heading else None

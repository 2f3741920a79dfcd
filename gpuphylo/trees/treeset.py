"""`TreeSet` and `Tree`, the containers that users hold."""

import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import IO, TYPE_CHECKING, Any, overload

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, read_only
from gpuphylo.runtime.messages import counted, printable
from gpuphylo.trees import node_arrays, pickling, saving, text
from gpuphylo.trees.annotations import Annotations
from gpuphylo.trees.drawable import Drawable
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.sides import links

if TYPE_CHECKING:
    from gpuphylo.trees.induced import Ancestry


class _Trees:
    """What `TreeSet` and `Tree` share."""

    def __init__(self, forest: Forest) -> None:
        if not isinstance(forest, Forest):
            raise InputError(
                f"{type(self).__name__}(...) is not called directly. For text, tree objects or a "
                "list of them, call gpuphylo.parse_trees(...), and for files gpuphylo.read_trees"
                "(...). Both give a TreeSet, whose [0] is a Tree."
            )
        self._forest = forest

    @property
    def taxa(self) -> tuple[str, ...]:
        """The names of the leaves, sorted, and spelled as they were first typed."""
        return self._forest.taxa

    def write(
        self,
        path: str | os.PathLike[str] | IO[bytes],
        *,
        format: str | None = None,
        strip: str | Sequence[str] | None = None,
    ) -> None:
        """Save as Newick or NEXUS.

        Parameters
        ----------
        path : path or binary file
            A name that ends in `.gz` is compressed. A file that the trees came from is replaced
            only if all that it holds is written back.
        format : {"newick", "annotated", "nexus"}, optional
            By default NEXUS for `.nex`, `.nexus`, `.nxs`, `.trees` and `.t`; Newick with any
            annotations for `.tre` and `.tree`; and otherwise plain Newick.
        strip : str or list of str, optional
            Leave out any of "labels", "lengths" and "annotations".
        """
        saving.save(self._forest, path, format, strip)

    def to_nexus(self) -> str:
        """NEXUS text, with a TAXA block and a TREES block that has a TRANSLATE table."""
        return b"".join(text.nexus(self._forest)).decode()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (isinstance(self, Tree), pickling.to_state(self._forest))


def _unpickle(single: bool, state: dict[str, Any]) -> "Tree | TreeSet":
    """Stored pickles name this function, so it keeps its name and its module."""
    return (Tree if single else TreeSet)(pickling.from_state(state))


def forest_of(trees: _Trees) -> Forest:
    """The way in for the rest of the package."""
    return trees._forest


class Tree(Drawable, _Trees):
    """One tree. Get it by indexing a `TreeSet`.

    Attributes
    ----------
    taxa : tuple of str
        The names of its leaves, sorted.
    name : str
        Its name in its file, or else its number there.
    weight : float
        Its `[&W]` weight, or 1.
    rooted : bool
        Whether it is marked `[&R]`, or has no mark and a root with two children.
    parents : numpy.ndarray
        Each node's parent, or -1 for the root. This and the next three arrays are read-only, and
        have a row for each node in postorder: children come before their parent, and the root last.
    lengths : numpy.ndarray
        The length of the branch above each node, or NaN.
    labels : numpy.ndarray
        A leaf's taxon, and an inner node's label or the empty string.
    heights : numpy.ndarray
        How far each node is above the leaf that is farthest from the root; in a time tree, its
        age. All are NaN if some branch has no length.
    annotations : mapping
        For each key of the `[&key=value]` and NHX comments, an array like those above. Numbers are
        floats, with NaN for none. Lists of equally many numbers have a column for each. Anything
        else is an object array of strings and tuples, with None for none.
    """

    _view = "tree.draw_tree"

    @property
    def name(self) -> str:
        return self._forest.metadata.names()[0]

    @property
    def weight(self) -> float:
        return float(self._forest.metadata.records["weight"][0])

    @property
    def rooted(self) -> bool:
        return bool(self._forest.is_rooted[0])

    @cached_property
    def parents(self) -> Array:
        return read_only(links(self._forest.node_table.nodes)[0].copy())

    @cached_property
    def lengths(self) -> Array:
        return read_only(node_arrays.lengths_of(self._forest.node_table))

    @cached_property
    def labels(self) -> Array:
        return read_only(node_arrays.labels_of(self._forest))

    @cached_property
    def heights(self) -> Array:
        return read_only(node_arrays.heights_of(self._forest.node_table))

    @cached_property
    def annotations(self) -> Mapping[str, Array]:
        return Annotations(self._forest.node_table)

    def nodes_frame(self) -> Any:
        """All nodes as one table, in postorder.

        Returns
        -------
        pandas.DataFrame
            With the columns `parent`, `label`, `is_leaf`, `length` and `height`, and then one for
            each annotation. A key that is one of those five gets the prefix `&`.
        """
        import pandas

        columns = {
            "parent": self.parents,
            "label": self.labels,
            "is_leaf": self._forest.node_table.nodes >= 0,
            "length": self.lengths,
            "height": self.heights,
        }
        for key, values in self.annotations.items():
            if values.ndim > 1:
                rows = [None if np.isnan(row).all() else tuple(row) for row in values.tolist()]
                values = np.fromiter(rows, object)
            columns[f"&{key}" if key in columns else key] = values
        return pandas.DataFrame(columns, copy=True).rename_axis("node")

    def to_newick(self) -> str:
        """Newick text, ending in a semicolon. Of the annotations, it keeps only support."""
        return b"".join(text.newick(self._forest)).decode().rstrip("\n")

    def induced(self, taxa: Iterable[str]) -> "Tree":
        """The subtree on some of the taxa, as `prune` would give it.

        The first call prepares the tree. After that, the time of a call depends on the number of
        taxa asked for, and hardly on the size of the tree, unless that has annotations. Values that
        no longer hold are dropped without `prune`'s warning.

        Parameters
        ----------
        taxa : iterable of str
            The names to keep.

        Returns
        -------
        Tree
        """
        from gpuphylo.trees.induced import induced_subtree

        numbers = self._ancestry.numbers_of(taxa, self._forest.metadata.describe(0))
        return Tree(induced_subtree(self._forest, self._ancestry, numbers))

    @cached_property
    def _ancestry(self) -> "Ancestry":
        from gpuphylo.trees.induced import Ancestry

        return Ancestry(self._forest.node_table, self.taxa)

    def __repr__(self) -> str:
        return f"<Tree {printable(self.name)}: {counted(len(self.taxa), 'taxon', 'taxa')}>"


class TreeSet(_Trees):
    """Trees in order. Get one from `read_trees`, `parse_trees` or `simulate`.

    An integer index gives a `Tree`. A slice, a mask or a list of indices gives a `TreeSet`, and
    `a + b` joins two sets. `tree in trees` asks for a tree with the same taxa and splits, however
    it is written, and with the same lengths if `tree` has any. For a rooted `tree`, clades count.

    Attributes
    ----------
    taxa : tuple of str
        The names of all leaves, sorted.
    names : tuple of str
        Each tree's name in its file, or else its number there.
    ids : tuple of str
        A label for each tree that no other has, as in the header of a text matrix. These are the
        names, with the file's name where that is needed, or else the numbers from 1.
    files : tuple of str
        The name of each tree's file, as it was given.
    weights : numpy.ndarray
        Each tree's `[&W]` weight, or 1.
    intervals : numpy.ndarray or None
        For a tree sequence, each tree's left and right end on the genome.
    same_taxa : bool
        Whether every tree holds every taxon.
    """

    def __len__(self) -> int:
        return len(self._forest)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._forest.metadata.names())

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(self._forest.metadata.file_names())

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(self._forest.metadata.distinct_names())

    @property
    def weights(self) -> Array:
        return self._forest.metadata.records["weight"].copy()

    @property
    def same_taxa(self) -> bool:
        return self._forest.same_taxa

    def to_newick(self) -> str:
        """Newick text, one tree a line. Of the annotations, it keeps only support."""
        return b"".join(text.newick(self._forest)).decode()

    @property
    def intervals(self) -> Array | None:
        return self._forest.metadata.intervals()

    def to_parents(self) -> tuple[Array, Array]:
        """The trees as arrays, from which `from_parents(parents, lengths, taxa)` makes them again.

        Returns
        -------
        parents, lengths : numpy.ndarray
            A row for each tree, with its leaves first, in the order of `taxa`. The root's parent
            is -1. A node that a tree lacks has -2, and a length that it lacks is NaN.
        """
        from gpuphylo.trees.from_arrays import parent_rows

        return parent_rows(self._forest.node_table, len(self.taxa))

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> Tree: ...

    @overload
    def __getitem__(self, index: slice | Sequence[int] | Array) -> "TreeSet": ...

    def __getitem__(self, index: Any) -> "Tree | TreeSet":
        if isinstance(index, numbers.Integral):
            if not -len(self) <= int(index) < len(self):
                raise IndexError(f"index {index} is outside a set of {counted(len(self), 'tree')}")
            return Tree(self._forest.take([int(index) % len(self)]))
        if not isinstance(index, slice):
            index = np.asarray(index) if np.size(index) else slice(0)
        return TreeSet(self._forest.take(np.atleast_1d(np.arange(len(self))[index]).ravel()))

    def __iter__(self) -> Iterator[Tree]:
        return (self[index] for index in range(len(self)))

    def __contains__(self, tree: object) -> bool:
        """Whether some tree has the same taxa and splits and, if this one has any, its lengths."""
        from gpuphylo.trees.membership import is_among

        return (
            isinstance(tree, Tree) and len(self) > 0 and is_among(forest_of(tree), forest_of(self))
        )

    def __add__(self, other: "Tree | TreeSet") -> "TreeSet":
        if not isinstance(other, _Trees):
            return NotImplemented
        return TreeSet(join([self._forest, other._forest]))

    def __repr__(self) -> str:
        taxa = counted(len(self.taxa), "taxon", "taxa")
        differing = "" if self.same_taxa else ", differing between trees"
        return f"<TreeSet: {counted(len(self), 'tree')}, {taxa}{differing}>"

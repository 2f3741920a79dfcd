"""`sketch` and its result."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cpu_fallback.scale import SCALES
from gpuphylo.distance import matrix
from gpuphylo.distance.metrics import sketch_job
from gpuphylo.distance.metrics.dtypes import result_dtype
from gpuphylo.distance.metrics.options import NO_PAIRWISE_SKETCH
from gpuphylo.engine.devices import choose_engine, on_one_gpu
from gpuphylo.engine.tiles import Pairs
from gpuphylo.errors import InputError
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import profile_of, read_profile, selection_of
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.taxa import (
    on_taxa_of,
)
from gpuphylo.runtime import interop
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted
from gpuphylo.runtime.options import Missing, choice, random_seed, whole_number
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.selection import Selection
from gpuphylo.trees.names import name_keys


@dataclass(frozen=True, eq=False, repr=False)
class Sketch:
    """The result of `sketch`: trees as integer vectors.

    The squared distance between two vectors, divided by `dimensions`, estimates RF. For
    scikit-learn, `numpy.asarray(sketch)` gives float32 rows that are scaled so that their squared
    distance does. A slice, a mask or a list of indices gives a `Sketch`, and `a + b` joins two.

    Attributes
    ----------
    vectors : array
        A row of int32 for each tree. It is the same on every device.
    dimensions : int
        The length of a vector.
    shape : tuple of int
        The number of trees, and `dimensions`.
    taxa : tuple of str
        The trees' taxa.
    rooted : bool
        Whether the vectors stand for clades, not for unrooted splits.
    seed : int
        The seed of the projection.
    """

    vectors: Any
    taxa: tuple[str, ...]
    rooted: bool
    seed: int
    _splits: Array = field(kw_only=True)
    _device: str = field(kw_only=True)
    _missing: str | None = field(kw_only=True)
    _selection: Selection | None = field(default=None, kw_only=True)

    @property
    def dimensions(self) -> int:
        return self.vectors.shape[1]

    def __len__(self) -> int:
        return len(self.vectors)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of trees, and `dimensions`."""
        return len(self), self.dimensions

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("a sketch is scaled as it becomes an array, so it must be copied")
        rows = interop.on_host(self.vectors).astype(np.float32)
        rows /= math.sqrt(self.dimensions)
        return rows if dtype is None else rows.astype(dtype, copy=False)

    def __getitem__(self, index: Any) -> "Sketch":
        if isinstance(index, tuple):  # scikit-learn asks for [rows, ...]
            if len(index) != 2 or index[1] is not Ellipsis:
                raise IndexError("trees are selected along one axis; for more, index .vectors")
            index = index[0]
        index = interop.on_host(index) if interop.is_on_gpu(index) else index
        trees = np.atleast_1d(np.arange(len(self))[index])
        return replace(self, vectors=self.vectors[trees], _splits=self._splits[trees])

    def __add__(self, other: "Sketch") -> "Sketch":
        if not isinstance(other, Sketch):
            return NotImplemented
        self._require_same_space(other)
        parts = [self.vectors, other.vectors]
        if type(parts[0]) is not type(parts[1]):
            parts = [interop.on_host(part) for part in parts]
        splits = np.concatenate((self._splits, other._splits))
        return replace(self, vectors=np.concatenate(parts), _splits=splits)

    def _require_same_space(self, other: object) -> None:
        if not (isinstance(other, Sketch) and other._space() == self._space()):
            raise InputError(
                "other must be a sketch with the same taxa, dimensions, seed and rooting, and of "
                "the same selection of splits; make it with this sketch's embed()"
            )

    @property
    def summary(self) -> str:
        """Its size and its seed."""
        return f"{counted(len(self), 'tree')}, {self.dimensions:,} dimensions, seed {self.seed}"

    def __repr__(self) -> str:
        return f"<Sketch: {self.summary}>"

    def embed(
        self,
        other: Trees,
        *,
        device: str | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> "Sketch":
        """Sketch other trees in the same space, so that the two sketches can be compared.

        Parameters
        ----------
        other : TreeSet, Tree, TreeScan or Bipartitions
            Trees on the same taxa. If this sketch is of selected splits, only those count.
        device : str, optional
            As for `sketch`. By default it is that of this sketch.
        threads : int, optional
            By default, one for each core that the process may use.
        progress : bool, optional
            Whether to show a bar. By default, long work shows one in a terminal or a notebook.

        Returns
        -------
        Sketch
        """
        options = Options(self.rooted, self._missing, self._device_for(device), threads, progress)
        source = TreeSource.of(other, options=options, roles=["other"])
        options = source.options
        if options.rooted != self.rooted:
            raise InputError("other holds rooted clades, and this sketch is of unrooted splits")
        forest = on_taxa_of(self.taxa, source.forest().topology(), options, "the sketch's")
        profile = profile_of(source, forest)
        if self._selection:
            profile = self._selection.applied_to(profile, options.threads)
        stays = not isinstance(self.vectors, np.ndarray) and not source.engine.first.is_host
        return _sketch(profile, self.dimensions, self.seed, source, stays, self._selection)

    def distances(
        self,
        other: "Sketch | None" = None,
        *,
        scale: str = "count",
        condensed: bool = False,
        dtype: Any = None,
        device: str | None = None,
        keep_on_device: bool = False,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Any:
        """Estimate RF among these trees, or from them to those of `other`.

        Parameters
        ----------
        other : Sketch, optional
            A sketch in the same space, as `embed` makes.
        scale : {"count", "half", "rate"}
            "half" halves the distance. "rate", for RF, divides it by the splits of both trees.
        condensed : bool
            Give only the pairs i < j, in the order of SciPy's `pdist`.
        dtype : {"float32", "float64"}, optional
            The default is float32.
        device : str, optional
            As for `sketch`. By default it is that of this sketch.
        keep_on_device : bool
            Leave the result on the GPU, as a CuPy array.
        threads : int, optional
            By default, one for each core that the process may use.
        progress : bool, optional
            Whether to show a bar. By default, long work shows one in a terminal or a notebook.

        Returns
        -------
        array
        """
        if other is not None:
            self._require_same_space(other)
        engine = choose_engine(self._device_for(device), threads, progress)
        engine = on_one_gpu(engine) if keep_on_device else engine
        parts = [self] if other is None else [self, other]
        job = sketch_job.SketchJob(
            Pairs(*map(len, parts)),
            result_dtype(dtype, np.dtype(np.float32)),
            SCALES[choice("scale", scale, SCALES)],
            [part.vectors for part in parts],
            np.concatenate([part._splits for part in parts]),
        )
        return matrix.in_memory(job, condensed, engine, keep_on_device)

    def _device_for(self, asked: str | None) -> str:
        """Vectors that are on a card are worked on there, unless another device is named."""
        device = asked or self._device
        follows = device == "auto" and interop.is_on_gpu(self.vectors)
        return interop.device_of(self.vectors) if follows else device

    def _space(self) -> tuple[Any, ...]:
        splits = self._selection and np.unique(self._selection.fingerprints, axis=0).tobytes()
        return self.dimensions, self.seed, self.rooted, set(name_keys(self.taxa)), splits


def _sketch(
    profile: SplitProfile,
    dimensions: int,
    seed: int,
    source: TreeSource,
    keep_on_device: bool,
    selection: Selection | None,
) -> Sketch:
    options = source.options
    vectors = sketch_job.project(profile, dimensions, seed, source.engine)
    return Sketch(
        vectors if keep_on_device else interop.on_host(vectors),
        profile.taxa,
        options.rooted,
        seed,
        _splits=profile.splits_per_tree,
        _device=options.device,
        _missing=options.missing,
        _selection=selection,
    )


def sketch(
    trees: Trees,
    *,
    epsilon: float | None = None,
    dimensions: int | None = None,
    seed: int = 0,
    rooted: bool = False,
    missing: Missing = None,
    device: str = "auto",
    keep_on_device: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> Sketch:
    """Turn trees into short vectors, by a Johnson-Lindenstrauss projection of their splits.

    The time for a pair of trees then depends on the dimensions, whatever the number of taxa.

    Parameters
    ----------
    trees : TreeSet, Tree, TreeScan or Bipartitions
        The trees. Of a selection of bipartitions, only those splits count. The vectors are made on
        the device of the bipartitions and stay there, unless `device` names another.
    epsilon : float, optional
        With high probability, every estimate is within a factor (1 +- epsilon)^2 of RF. For m
        trees that takes 4 ln max(m, 1000) / epsilon^2 dimensions. The default is 0.1.
    dimensions : int, optional
        The length of a vector, in place of `epsilon`.
    keep_on_device : bool
        Leave the result on the GPU, as a CuPy array.

    Returns
    -------
    Sketch

    References
    ----------
    Pattengale (2010). Efficient Algorithms for Phylogenetic Post-Analysis, section 2.2.

    Examples
    --------
    >>> from gpuphylo import simulate
    >>> sketch(simulate(trees=5), epsilon=0.5)
    <Sketch: 5 trees, 111 dimensions, seed 0>
    """
    seed = random_seed(seed)
    if epsilon is not None and dimensions is not None:
        raise InputError("give epsilon or dimensions, not both")
    if missing == "pairwise":
        raise InputError(NO_PAIRWISE_SKETCH)
    with Options(
        rooted, missing, device, threads, progress, max_memory, for_distances=True
    ) as options:
        source = TreeSource.of(trees, options=options)
        if keep_on_device := keep_on_device or source.is_on_its_card:
            source = replace(source, engine=on_one_gpu(source.engine))
        profile = read_profile(source, topologies=False)
        if dimensions is None:
            dimensions = sketch_job.dimensions_for(
                0.1 if epsilon is None else epsilon, profile.trees
            )
        dimensions = whole_number("dimensions", dimensions, 1, 2**300)
        return _sketch(profile, dimensions, seed, source, keep_on_device, selection_of(source))

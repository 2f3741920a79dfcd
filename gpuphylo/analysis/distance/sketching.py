"""`sketch` and its result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuphylo.analysis import intake
from gpuphylo.analysis.distance import matrix
from gpuphylo.engine.devices import Engine, choose_engine, require_one_gpu
from gpuphylo.engine.tiles import Pairs
from gpuphylo.errors import InputError
from gpuphylo.metrics import sketch_job
from gpuphylo.metrics.dtypes import result_dtype
from gpuphylo.metrics.options import NO_PAIRWISE_SKETCH, SCALES
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted
from gpuphylo.runtime.options import choice, random_seed, whole_number
from gpuphylo.splits.profile import build_profile
from gpuphylo.trees.names import name_key
from gpuphylo.trees.taxon_sets import difference, require_same_taxa
from gpuphylo.trees.treeset import Tree, TreeSet, as_set


@dataclass(frozen=True, eq=False, repr=False)
class Sketch:
    """Trees as integer vectors whose squared distance, over `dimensions`, estimates their RF."""

    vectors: Any
    """(trees, dimensions), int32, and the same on every device."""
    taxa: tuple[str, ...]
    rooted: bool
    seed: int
    _splits: Array = field(kw_only=True)
    _device: str = field(kw_only=True)
    _missing: str | None = field(kw_only=True)

    @property
    def dimensions(self) -> int:
        return self.vectors.shape[1]

    def __len__(self) -> int:
        return len(self.vectors)

    def __repr__(self) -> str:
        return (
            f"<Sketch: {counted(len(self), 'tree')}, {self.dimensions:,} dimensions, seed "
            f"{self.seed}>"
        )

    def embed(
        self,
        other: TreeSet | Tree,
        *,
        device: str | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> "Sketch":
        """Other trees on the same taxa, in the same space. `device` defaults to this sketch's."""
        trees, device = as_set(other, "other"), device or self._device
        engine = choose_engine(device, threads, progress)
        if self._missing == "common":
            wanted = set(map(name_key, self.taxa))
            kept = np.array([name_key(name) in wanted for name in trees.taxa])
            if kept.sum() == len(wanted):
                trees = intake.keep_taxa(trees, kept, engine.threads, self.rooted)
        remedy = "A sketch compares trees on one set of taxa."
        if fault := difference(trees.taxa, self.taxa):
            raise InputError(
                f"{trees._origins.describe(0)}: its taxa differ from the sketch's. {fault} {remedy}"
            )
        require_same_taxa(trees, remedy)
        stays = not isinstance(self.vectors, np.ndarray) and not engine.first.is_host
        return _sketch(
            trees, self.dimensions, self.seed, self.rooted, self._missing, device, engine, stays
        )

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
        """Estimates of `gpuphylo.distances`, as float32, among these trees or to those of
        `other`.
        """
        if other is not None and not (
            isinstance(other, Sketch) and other._space() == self._space()
        ):
            raise InputError(
                "other must be a sketch with the same taxa, dimensions, seed and rooting; "
                "make it with this sketch's embed()"
            )
        engine = choose_engine(device or self._device, threads, progress)
        if keep_on_device:
            require_one_gpu(engine)
        parts = [self] if other is None else [self, other]
        job = sketch_job.SketchJob(
            Pairs(*map(len, parts)),
            result_dtype(dtype, "float32"),
            SCALES[choice("scale", scale, SCALES)],
            [part.vectors for part in parts],
            np.concatenate([part._splits for part in parts]),
        )
        return matrix.in_memory(job, condensed, engine, keep_on_device)

    def _space(self) -> tuple[Any, ...]:
        return self.dimensions, self.seed, self.rooted, set(map(name_key, self.taxa))


def _sketch(
    trees: TreeSet,
    dimensions: int,
    seed: int,
    rooted: bool,
    missing: str | None,
    device: str,
    engine: Engine,
    keep_on_device: bool,
) -> Sketch:
    intake.warn_of_weights(trees._origins, "a sketch")
    profile = build_profile(trees, rooted, engine.threads)
    vectors = sketch_job.project(profile, dimensions, seed, engine)
    return Sketch(
        vectors if keep_on_device else sketch_job.on_host(vectors),
        trees.taxa,
        rooted,
        seed,
        _splits=profile.splits_per_tree,
        _device=device,
        _missing=missing,
    )


def sketch(
    trees: TreeSet | Tree,
    *,
    epsilon: float | None = None,
    dimensions: int | None = None,
    seed: int = 0,
    rooted: bool = False,
    missing: str | None = None,
    device: str = "auto",
    keep_on_device: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> Sketch:
    """Embed trees by a Johnson-Lindenstrauss projection (Pattengale's dissertation, section 2.2).

    With `epsilon` (default 0.1), m trees get 4 ln max(m, 1000) / epsilon^2 dimensions, and with
    high probability every estimate is within a factor (1 +- epsilon)^2 of RF. Or give
    `dimensions`. A pair then costs time in the dimensions, whatever the number of taxa.

    >>> from gpuphylo import simulate
    >>> sketch(simulate(trees=5), epsilon=0.5)
    <Sketch: 5 trees, 111 dimensions, seed 0>
    """
    trees, seed, rooted = as_set(trees), random_seed(seed), bool(rooted)
    if epsilon is not None and dimensions is not None:
        raise InputError("give epsilon or dimensions, not both")
    if dimensions is None:
        dimensions = sketch_job.dimensions_for(0.1 if epsilon is None else epsilon, len(trees))
    sketch_job.require_room(len(trees), whole_number("dimensions", dimensions, 1, 2**300))
    if missing == "pairwise":
        raise InputError(NO_PAIRWISE_SKETCH)
    engine = choose_engine(device, threads, progress)
    if keep_on_device:
        require_one_gpu(engine)
    intake.check_rooting(rooted, trees)
    trees = intake.on_same_taxa(trees, missing, rooted, engine.threads)
    return _sketch(trees, int(dimensions), seed, rooted, missing, device, engine, keep_on_device)

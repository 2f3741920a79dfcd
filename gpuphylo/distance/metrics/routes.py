"""The routes to the CID, quartet, triplet, path and KC distances, and the choice between them.

`terms`, and `table` for CID, score each distinct split or node of a set once, and so win on similar
trees. `pairs` takes one pair at a time, and works only where those two differ. `vectors`, for path
and KC, costs the square of the taxa, but very little for each. All give the same integers.

The choice goes by counted work, and never by the threads, the memory or a clock, since floats round
differently on each route. `python -m bench.tuning.routes` sets the estimates beside measured times.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from cpu_fallback import subsets, vectors
from cpu_fallback.rerooting import Trees
from gpuphylo.distance.metrics import term_job, term_lists
from gpuphylo.distance.metrics.job import ByDevice, DistanceJob
from gpuphylo.distance.metrics.measures import Matching, Measure, Paths, Subsets
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.metrics.pair_job import PairJob, trees_of
from gpuphylo.distance.metrics.table_job import TableJob
from gpuphylo.distance.metrics.vector_job import VectorJob
from gpuphylo.distance.metrics.work import RouteCosts, SplitSpread
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Costs, Pairs
from gpuphylo.errors import InputError
from gpuphylo.splits.clades import Clades
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.pruning import simplified


def _measure(options: MetricOptions, leaves: int, most_unshared: int, engine: Engine) -> Measure:
    assert options.row.measure is not None
    return options.row.measure(options, leaves, most_unshared, engine.threads)


def _loose_bound(measure: Measure, trees: Trees, leaves: int, metadata: TreeMetadata) -> float:
    if isinstance(measure, Matching):
        return 1 if measure.is_rate else 2 * leaves
    if isinstance(measure, Subsets):
        return 1 if measure.is_rate else math.comb(leaves, measure.size)
    assert isinstance(measure, Paths)
    longest_path = (1 - measure.lambda_) * leaves
    if measure.lambda_:
        tree_lengths = np.add.reduceat(abs(trees.lengths), trees.offsets[:-1])
        longest_path += 2 * measure.lambda_ * float(tree_lengths.max())
        if leaves * longest_path > 1e152:  # its square would overflow
            longest = metadata.describe(int(tree_lengths.argmax()))
            raise InputError(f"{longest}: its branch lengths are too large for this metric")
    return leaves * longest_path


def pairwise(
    forest: Forest,
    pairs: Pairs,
    options: MetricOptions,
    engine: Engine,
    fewest_taxa: int,
    most_unshared: int | None = None,
) -> PairJob:
    """For `--missing pairwise`, and for chosen pairs."""
    table = simplified(forest.node_table, len(forest.taxa), options.rooted, engine.threads)
    leaves = int(forest.leaf_counts.max())
    measure = _measure(options, leaves, leaves if most_unshared is None else most_unshared, engine)
    if isinstance(measure, Subsets):
        largest = 2**53 if fewest_taxa else 2**62
        if leaves > subsets.MOST_TAXA or math.comb(leaves, measure.size) > largest:
            raise InputError(
                f"{forest.metadata.first_file}: with {leaves:,} taxa, a count could overflow the "
                "floats that --missing pairwise gives. Use --missing common."
            )
    elif isinstance(measure, Paths) and not measure.lambda_:
        term_lists.largest_form(measure.term_kind, leaves, forest.metadata)
    trees = trees_of(table, forest.metadata, options.lambda_)
    work = RouteCosts(measure, pairs, SplitSpread.of_unrelated(forest, most_unshared))
    is_pruned = bool(fewest_taxa) or not forest.same_taxa
    gpu_cost = math.inf if is_pruned or isinstance(measure, Paths) else work.pair().gpu_cost
    return PairJob(
        pairs,
        options.natural_dtype,
        trees,
        len(forest.taxa),
        measure,
        most_leaves=leaves if is_pruned else None,
        fewest_taxa=fewest_taxa,
        costs=Costs(work.pruned_pair(), gpu_cost),
        bound=_loose_bound(measure, trees, leaves, forest.metadata),
        content=(table.nodes, trees.lengths),
    )


class _Routes:
    """Each route's job is made only if it is taken."""

    def __init__(
        self, profile: SplitProfile, pairs: Pairs, options: MetricOptions, engine: Engine
    ) -> None:
        self._profile = profile
        self._pairs = pairs
        self._options = options
        self._engine = engine
        self._taxa = len(profile.taxa)
        spread = SplitSpread.of(profile, engine.threads)
        self._measure = _measure(options, self._taxa, spread.most_unshared, engine)
        if isinstance(self._measure, Subsets | Paths) and not options.lambda_:
            term_lists.largest_form(self._measure.term_kind, self._taxa, profile.metadata)
        self.work = RouteCosts(self._measure, pairs, spread)
        self._trees = trees_of(profile.node_table, profile.metadata, options.lambda_)
        self.loose_bound = _loose_bound(self._measure, self._trees, self._taxa, profile.metadata)

    def costs(self) -> dict[str, float]:
        """Nanoseconds a pair on one core, for each of the metric's routes that can take these."""
        estimates = {
            "pairs": self.work.pair,
            "table": self.work.table,
            "terms": self.work.terms,
            "vectors": self.work.vectors,
        }
        costs = {route: estimates[route]().cell_cost for route in self._options.row.routes}
        if isinstance(self._measure, Subsets) and self._taxa > subsets.MOST_TAXA:
            del costs["pairs"]
        if not 3 <= self._taxa <= vectors.LARGEST_ENTRY:
            costs.pop("vectors", None)
        return costs

    @cached_property
    def pairs(self) -> PairJob:
        dtype = self._options.natural_dtype
        costs = self.work.pair()
        return PairJob(self._pairs, dtype, self._trees, self._taxa, self._measure, costs=costs)

    @cached_property
    def terms(self) -> term_job.TermJob:
        return term_job.job_of(self._profile, self.pairs, self.work.terms(), self._engine)

    @cached_property
    def table(self) -> TableJob:
        assert isinstance(self._measure, Matching)
        threads = self._engine.threads
        return TableJob.of(self._pairs, self._measure, self._profile, threads, self.work.table())

    @cached_property
    def vectors(self) -> VectorJob:
        measure = self._measure
        assert isinstance(measure, Paths)
        squared = replace(self.pairs, measure=measure._replace(is_squared=True))
        norms = squared.from_first_tree(self._engine.threads)
        dtype = self._options.natural_dtype
        return VectorJob(self._pairs, dtype, self.pairs, measure, norms, costs=self.work.vectors())

    def _cid_bound(self, measure: Matching) -> float:
        """Two trees can differ only in splits where one of them differs from the majority."""
        profile = self._profile
        threads = self._engine.threads
        taxa = self._taxa + profile.rooted
        by_split = measure.numbers.entropies(Clades(profile, None, threads).sizes, taxa)
        is_common = profile.counts > profile.trees // 2
        apart = profile.sum_by_tree(np.where(is_common, -by_split, by_split), threads)
        return 2 * int(apart.max() + by_split[is_common].sum()) * measure.numbers.unit / taxa

    def tight_bound(self, route: str) -> float:
        """No two trees are farther apart than twice the greatest distance from some centre."""
        if isinstance(self._measure, Matching):
            return 1 if self._measure.is_rate else self._cid_bound(self._measure)
        if route == "terms":
            return self.terms.largest
        if route == "vectors":
            return min(2 * math.sqrt(self.vectors.norms.max()), self.loose_bound)
        return min(2 * self.pairs.from_first_tree(self._engine.threads).max(), self.loose_bound)


def cheapest(costs: dict[str, float]) -> str:
    return min(costs, key=costs.__getitem__)


def exact(
    profile: SplitProfile, pairs: Pairs, options: MetricOptions, engine: Engine
) -> DistanceJob:
    routes = _Routes(profile, pairs, options, engine)
    costs = routes.costs()
    route = cheapest(costs)
    job: DistanceJob = getattr(routes, route)
    on_gpu = {"table": "pairs", "pairs": "vectors"}.get(route)
    if engine.may_use_gpu and on_gpu in costs:
        other = getattr(routes, on_gpu)
        job = ByDevice(pairs, job.dtype, job, other, costs=Costs(job.cell_cost, other.gpu_cost))
    table = profile.node_table
    lengths = (table.nodes, table.lengths) if options.lambda_ else ()
    return replace(
        job,
        bound=routes.loose_bound,
        content=(*profile.content, *lengths),
        tight_bound=lambda: routes.tight_bound(route),
    )

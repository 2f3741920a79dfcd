"""The routes to the CID, quartet, triplet, path and KC distances, and the choice between them.

`terms`, and `table` for CID, score each distinct split or node of a set once, and so win on similar
trees. `pairs` takes one pair at a time, and works only where those two differ. `vectors`, for path
and KC, costs the square of the taxa, but very little for each. All give the same integers.

The choice goes by counted work, and never by the threads, the memory or a clock, since floats round
differently on each route. `python -m bench.routes` sets the estimates beside measured times.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cpu_fallback import subsets, vectors
from cpu_fallback.rerooting import Trees
from gpuphylo.distance.metrics import term_job, term_lists
from gpuphylo.distance.metrics.declaration import Computation, Request
from gpuphylo.distance.metrics.measures import FixedPoint, Matching, Measure, Paths, Subsets
from gpuphylo.distance.metrics.pair_job import PairJob, trees_of
from gpuphylo.distance.metrics.pairwise_job import count_undefined_pairs, simplified_trees
from gpuphylo.distance.metrics.table_job import TableJob
from gpuphylo.distance.metrics.vector_job import VectorJob
from gpuphylo.distance.metrics.work import RouteCosts, SplitSpread
from gpuphylo.engine.tiles import Costs, Job, Pairs, PreparedJob
from gpuphylo.errors import InputError
from gpuphylo.runtime.backend import Backend
from gpuphylo.splits.clades import Clades
from gpuphylo.trees.metadata import TreeMetadata


def _measure(request: Request, leaves: int, most_unshared: int) -> Measure:
    options = request.options
    rooted = bool(options.rooted)
    is_rate = options.scale == "rate"
    if options.metric == "cid":
        matching = Matching(rooted, is_rate, FixedPoint.of(leaves + rooted), most_unshared)
        matching.require_room(request.engine.threads)
        return matching
    if options.metric in ("quartet", "triplet"):
        return Subsets(rooted, is_rate)
    return Paths(rooted, options.lambda_, options.metric == "kc")


def _loose_bound(request: Request, trees: Trees, leaves: int, metadata: TreeMetadata) -> float:
    options = request.options
    if options.scale == "rate":
        return 1
    if options.metric == "cid":
        return 2 * leaves
    if options.metric in ("quartet", "triplet"):
        return math.comb(leaves, 3 if options.rooted else 4)
    longest_path = (1 - options.lambda_) * leaves
    if options.lambda_:
        tree_lengths = np.add.reduceat(abs(trees.lengths), trees.offsets[:-1])
        longest_path += 2 * options.lambda_ * float(tree_lengths.max())
        if leaves * longest_path > 1e152:  # its square would overflow
            longest = metadata.describe(int(tree_lengths.argmax()))
            raise InputError(f"{longest}: its branch lengths are too large for this metric")
    return leaves * longest_path


def pairwise(request: Request) -> Computation:
    """For `--missing pairwise`."""
    options = request.options
    forest = request.forest
    table = simplified_trees(request)
    leaves = int(forest.leaf_counts.max())
    if options.metric in ("quartet", "triplet"):
        largest = 2**53 if request.fewest_taxa else 2**62
        if leaves > subsets.MOST_TAXA or math.comb(leaves, 3 if options.rooted else 4) > largest:
            raise InputError(
                f"{forest.metadata.first_file}: with {leaves:,} taxa, a count could overflow the "
                "floats that --missing pairwise gives. Use --missing common."
            )
    elif options.metric != "cid" and not options.lambda_:
        term_lists.largest_form(term_lists.KINDS[options.metric], leaves, forest.metadata)
    trees = trees_of(table, forest.metadata, options.lambda_)
    work = RouteCosts(options, request.pairs, SplitSpread.of_unrelated(forest))
    costs = Costs(work.pruned_pair(), math.inf)
    measure = _measure(request, leaves, leaves)
    job = PairJob(request.pairs, request.dtype, trees, len(forest.taxa), measure, *costs)
    if request.fewest_taxa or not forest.same_taxa:
        job.most_leaves = leaves
        job.fewest_taxa = request.fewest_taxa
    elif not isinstance(measure, Paths):
        job.gpu_cost = work.pair().gpu_cost
    undefined = count_undefined_pairs(table, request)
    bound = _loose_bound(request, trees, leaves, forest.metadata)
    return Computation(job, bound, (table.nodes, trees.lengths), undefined)


def _cid_bound(request: Request, numbers: FixedPoint) -> float:
    """Two trees can differ only in splits where one of them differs from the majority."""
    profile = request.profile
    threads = request.engine.threads
    taxa = len(profile.taxa) + profile.rooted
    by_split = numbers.entropies(Clades(profile, None, threads).sizes, taxa)
    is_common = profile.counts > profile.trees // 2
    apart = profile.sum_by_tree(np.where(is_common, -by_split, by_split), threads)
    return 2 * int(apart.max() + by_split[is_common].sum()) * numbers.unit / taxa


class _Routes:
    """Each route's job is made only if it is taken."""

    def __init__(self, request: Request) -> None:
        profile = request.profile
        options = request.options
        self._request = request
        taxa = len(profile.taxa)
        if options.metric != "cid" and not options.lambda_:
            term_lists.largest_form(term_lists.KINDS[options.metric], taxa, profile.metadata)
        spread = SplitSpread.of(profile, request.engine.threads)
        self.work = RouteCosts(options, request.pairs, spread)
        self._trees = trees_of(profile.node_table, profile.metadata, options.lambda_)
        self._measure = _measure(request, taxa, spread.most_unshared)
        self.loose_bound = _loose_bound(request, self._trees, taxa, profile.metadata)

    def costs(self) -> dict[str, float]:
        """Nanoseconds a pair on one core, for each route that these trees can take."""
        options = self._request.options
        taxa = len(self._request.profile.taxa)
        costs = {"pairs": self.work.pair().cell_cost}
        if options.metric == "cid":
            costs["table"] = self.work.table()
        else:
            costs["terms"] = self.work.terms().cell_cost
        if isinstance(self._measure, Subsets) and taxa > subsets.MOST_TAXA:
            del costs["pairs"]
        if isinstance(self._measure, Paths) and 3 <= taxa <= vectors.LARGEST_ENTRY:
            costs["vectors"] = self.work.vectors().cell_cost
        return costs

    @cached_property
    def pairs(self) -> PairJob:
        request = self._request
        taxa = len(request.profile.taxa)
        costs = self.work.pair()
        return PairJob(request.pairs, request.dtype, self._trees, taxa, self._measure, *costs)

    @cached_property
    def terms(self) -> term_job.TermJob:
        job = term_job.job_of(self._request, self._trees.lengths, self.work.terms())
        return replace(job, pair_job=self.pairs) if self._request.options.lambda_ else job

    @cached_property
    def table(self) -> TableJob:
        request = self._request
        measure = self._measure
        assert isinstance(measure, Matching)
        threads = request.engine.threads
        return TableJob.of(request.pairs, measure, request.profile, threads, self.work.table())

    @cached_property
    def vectors(self) -> VectorJob:
        request = self._request
        measure = self._measure
        assert isinstance(measure, Paths)
        squared = replace(self.pairs, measure=measure._replace(is_squared=True))
        norms = squared.from_first_tree(request.engine.threads)
        return VectorJob(
            request.pairs, request.dtype, self.pairs, measure, norms, *self.work.vectors()
        )

    def tight_bound(self, route: str) -> float:
        """No two trees are farther apart than twice the greatest distance from some centre."""
        request = self._request
        if isinstance(self._measure, Matching):
            return 1 if self._measure.is_rate else _cid_bound(request, self._measure.numbers)
        if route == "terms":
            return self.terms.bound
        if route == "vectors":
            return min(2 * math.sqrt(self.vectors.norms.max()), self.loose_bound)
        return min(2 * self.pairs.from_first_tree(request.engine.threads).max(), self.loose_bound)


@dataclass(eq=False)
class _ByDevice:
    """A job whose best route on the CPU has no GPU kernel."""

    pairs: Pairs
    dtype: np.dtype[Any]
    on_cpu: Job
    on_gpu: Job

    @property
    def cell_cost(self) -> float:
        return self.on_cpu.cell_cost

    @property
    def gpu_cost(self) -> float:
        return self.on_gpu.gpu_cost

    def prepare(self, backend: Backend) -> PreparedJob:
        return (self.on_cpu if backend.is_host else self.on_gpu).prepare(backend)


def cheapest(costs: dict[str, float]) -> str:
    return min(costs, key=costs.__getitem__)


def exact(request: Request) -> Computation:
    routes = _Routes(request)
    profile = request.profile
    costs = routes.costs()
    route = cheapest(costs)
    job = getattr(routes, route)
    if request.engine.may_use_gpu and route == "table":
        job = _ByDevice(request.pairs, request.dtype, job, routes.pairs)
    elif request.engine.may_use_gpu and route == "pairs" and "vectors" in costs:
        job = _ByDevice(request.pairs, request.dtype, job, routes.vectors)
    table = profile.node_table
    lengths = (table.nodes, table.lengths) if request.options.lambda_ else ()
    return Computation(
        job,
        routes.loose_bound,
        (*profile.content, *lengths),
        tight_bound=lambda: routes.tight_bound(route),
    )

"""Times both CPU kernels at several dense thresholds, beside what the cost rule chooses.

It also fits the constants in gpuphylo/engine/cpu.py to these times.
"""

import numpy as np
from scipy.optimize import nnls

import gpuphylo as gp
from bench.common import best_of, input_file
from bench.results import Results, Table, report
from cpu_fallback.sliced import BLOCK_TREES
from gpuphylo.distance.metrics import rf_job
from gpuphylo.engine.cpu import POPCOUNT, SLICED, CpuBackend
from gpuphylo.engine.tiles import Pairs, tiles_of
from gpuphylo.splits.layout import FrequentSplits, RfColumns
from gpuphylo.splits.profiling import build_profile
from gpuphylo.trees.treeset import forest_of


def nanoseconds_per_cell(prepared: rf_job.PreparedJob, trees: int) -> float:
    out = np.ones(256 * trees, np.int32)

    def work() -> None:
        for tile in tiles_of(range(min(trees, 1024)), trees, (256, trees), False):
            prepared.compute(tile, out[: tile.cells].reshape(tile.shape))

    return 1e9 * best_of(5, work) / (min(trees, 1024) * trees)


def results() -> Results:
    rows = []
    samples = {SLICED: [], POPCOUNT: []}
    for name in ("boot500", "post300", "random500", "boot2500"):
        profile = build_profile(forest_of(gp.read_trees(input_file(name))), False, 1)
        trees = profile.trees
        times = {}
        job = rf_job.RfJob(
            Pairs(trees), np.dtype(np.int32), 0, profile.incidence, profile.counts, 1
        )
        for share in (0.002, 0.005, 0.01, 0.02, 0.05, 0.1):
            shared = FrequentSplits.of(profile.counts, 2, 1)
            layout = RfColumns(profile.incidence, shared, int(share * trees), 1)
            postings = np.square(layout.rare_counts.astype(float)).sum() / trees**2
            terms = [
                1,
                layout.dense_width / BLOCK_TREES,
                len(layout.lists(slice(0, trees), 1).dense.values) / trees / BLOCK_TREES,
                postings,
            ]
            for kernel, kind in ((SLICED, rf_job.Sliced), (POPCOUNT, rf_job.Popcount)):
                time = nanoseconds_per_cell(kind(job, layout, CpuBackend(1)), trees)
                times[f"{kernel.name} from {share:.1%}"] = time
                samples[kernel].append(np.array(terms) / time)
        choice = rf_job.choose_kernel(profile.counts, trees, (SLICED, POPCOUNT))
        chosen = nanoseconds_per_cell(job.prepare(CpuBackend(1)), trees)
        best = min(times, key=times.__getitem__)
        rows.append(
            [
                name,
                f"{choice.kernel.name} from {choice.least_dense / trees:.1%}",
                chosen,
                best,
                times[best],
            ]
        )
    yield Table(["Input", "Chosen", "ns a cell", "Best tried", "ns a cell"], rows)
    fits = [
        [kernel.name, *map(float, nnls(np.array(own), np.ones(len(own)))[0])]
        for kernel, own in samples.items()
    ]
    yield Table(["Fitted ns", "cell", "column, a vector", "entry, a vector", "posting"], fits)


if __name__ == "__main__":
    report(results())

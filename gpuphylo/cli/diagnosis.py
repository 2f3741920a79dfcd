"""What `doctor` reports."""

import platform
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.target import LEVEL
from gpuphylo import __version__
from gpuphylo.cli.compiling import compile_all
from gpuphylo.cuda.probe import describe_gpus
from gpuphylo.distance import matrix
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.planning import plan_on
from gpuphylo.engine import cpu
from gpuphylo.engine.devices import Engine
from gpuphylo.runtime.parallel import thread_count
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.simulate import simulate
from gpuphylo.trees.treeset import forest_of


def _splits_by_sets(trees: Forest, tree: int) -> set[frozenset[int]]:
    """One tree's splits with no fingerprint and no kernel."""
    everyone = frozenset(range(len(trees.taxa)))
    stack = list[frozenset[int]]()
    splits = set()
    for code in trees.take([tree]).node_table.nodes.tolist():
        children = [stack.pop() for _ in range(-code)]
        stack.append(frozenset().union(*children) if children else frozenset([code]))
        splits.add(everyone - stack[-1] if 0 in stack[-1] else stack[-1])
    return splits


def _test_cpu() -> dict[str, str]:
    trees = simulate(taxa=70, trees=70, islands=3, nni=20, rogues=1)
    splits = [_splits_by_sets(forest_of(trees), tree) for tree in range(len(trees))]
    expected = [[len(a ^ b) for b in splits] for a in splits]
    results = {}
    for kernel in (cpu.SLICED, cpu.POPCOUNT):
        engine = Engine((cpu.CpuBackend(1, (kernel,)),), 1, False)
        job = plan_on(engine, MetricOptions(), trees).job
        agrees = np.array_equal(matrix.in_memory(job, False, engine), expected)
        results[kernel.name] = "passed" if agrees else "FAILED"
    return results


class Diagnosis(NamedTuple):
    findings: dict[str, dict[str, Any]]
    is_healthy: bool


def doctor(*, compile: bool = False, progress: bool | None = None) -> Diagnosis:
    """Check the installation: its versions, and a self-test of the CPU and of each GPU.

    Parameters
    ----------
    compile : bool
        First compile every CPU kernel, so that no later job waits.
    progress : bool, optional
        Whether to show a bar while compiling.

    Returns
    -------
    named tuple
        The `findings` for "versions", "cpu" and "gpu", and whether every self-test that could run
        has passed, as `is_healthy`.

    Examples
    --------
    >>> doctor().findings["cpu"]["self_test"]
    {'sliced': 'passed', 'popcount': 'passed'}
    """
    if compile:
        compile_all(progress)
    versions = {"gpuphylo": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("numpy", "numba", "llvmlite")}
    tests = _test_cpu()
    processor = {
        "machine": platform.machine(),
        "vector_level": LEVEL.name,
        "vector_bits": 8 * LEVEL.bytes,
        "threads": thread_count(None),
        "self_test": tests,
    }
    gpu, gpu_healthy = describe_gpus()
    findings: dict[str, dict[str, Any]] = {"versions": versions, "cpu": processor, "gpu": gpu}
    return Diagnosis(findings, gpu_healthy and set(tests.values()) == {"passed"})

"""Layers 1 and 2: NVRTC compiles each file alone for each architecture, into good inner loops."""

import re
from importlib import resources

import pytest

from cpu_fallback import kernels as cpu_kernels
from gpuphylo.cuda import launch
from gpuphylo.cuda.kernels import CudaKernels
from tests.gpu import machine_code

FILES = sorted(
    path.name[:-3]
    for path in resources.files("gpuphylo.cuda").iterdir()
    if path.name.endswith(".cu")
)


def test_every_kernel_is_declared_and_has_a_twin_with_the_same_arguments():
    import inspect

    shipped = {
        name
        for file in FILES
        for name in re.findall(
            r"__global__ void (?:__launch_bounds__\(.*\)\s+)?(\w+)\(", launch.source(file)
        )
    }
    first_steps = {"score_trees", "list_unshared", "fill_costs"}  # of twins with several launches
    first_steps |= {"mark_characters", "test_characters", "hold_auction"}
    first_steps |= {"nearest_in_parts", "add_layers"}
    assert shipped == set(launch.KERNELS) == {*cpu_kernels.__all__, *first_steps}
    for name in cpu_kernels.__all__:
        twins = (getattr(CudaKernels(None), name), getattr(cpu_kernels, name))
        assert list(inspect.signature(twins[0]).parameters) == list(
            inspect.signature(twins[1]).parameters
        )


# For each file: a kernel, the instruction that does its work, and the most loads for each of those.
INNER_LOOPS = {
    "popcount": [
        (kernel, "POPC", 0.25)
        for kernel in ("and_popcount", "or_popcount", "rf_tile", "compatibility")
    ],
    "weighted": [("weighted_tile", "DADD", 0.5)],
    "sketch": [("sketch_tile", "IMAD", 0.5)],
    "vectors": [("add_dot_productsIs", "IMAD", 0.5), ("add_dot_productsId", "DFMA", 0.5)],
}
# A walk up a tree keeps its ancestors' sums in an array that it indexes by level.
STACK_BYTES = {"subsets": 17 * 24, "matching": 32 * 4, "characters": 14 * 8}
assert set(INNER_LOOPS) <= set(FILES)


ARCHITECTURES = [
    pytest.param(one, marks=[] if one == "90" else pytest.mark.exhaustive)
    for one in machine_code.ARCHITECTURES
]


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("file", FILES)
def test_compiles_with_no_spills_into_loops_that_feed_on_registers(file, architecture):
    """One test checks both, so that only one worker compiles the file."""
    report = machine_code.compiled(file, architecture)[1]
    frames = re.findall(
        r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads", report
    )
    assert len(frames) >= len(list(machine_code.instances(file)))
    assert {tuple(spills) for _, *spills in frames} == {("0", "0")}, report
    assert max(int(stack) for stack, *_ in frames) <= STACK_BYTES.get(file, 0), report
    assert "warning" not in report
    if file == "matching":
        registers = re.findall(r"for _Z\d+[a-z_]+I([ix]).*?Used (\d+) registers", report, re.S)
        assert max(int(count) for cost, count in registers if cost == "i") <= 64
        listing = machine_code.listing(file, architecture)
        solvers = [one for one in listing if re.match(r"\w+(hold_auction|match_splits)", one)]
        assert len(solvers) == 8
        assert all(re.search(r"LDG\S*\.128", solver) for solver in solvers)
    for kernel, instruction, most_loads in INNER_LOOPS.get(file, []):
        loops = list(machine_code.inner_loops(file, architecture, kernel, instruction))
        assert loops, kernel
        for loop in loops:
            assert loop[instruction] >= 32, (kernel, loop)
            assert 0 < loop["LDS"] <= most_loads * loop[instruction], (kernel, loop)
            assert not loop["LDG"] + loop["LDL"] + loop["BAR"], (kernel, loop)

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
    assert shipped == set(launch.KERNELS) == set(cpu_kernels.__all__)
    for name in shipped:
        twins = (getattr(CudaKernels(None), name), getattr(cpu_kernels, name))
        assert list(inspect.signature(twins[0]).parameters) == list(
            inspect.signature(twins[1]).parameters
        )


# For each file: a kernel, the instruction that does its work, and the most loads for each of those.
INNER_LOOPS = {
    "popcount": [
        (kernel, "POPC", 0.25)
        for kernel in ("and_popcount", "or_popcount", "rf_tile", "compatibility", "conflicts_any")
    ],
    "weighted": [("weighted_tile", "DADD", 0.5)],
    "sketch": [("sketch_tile", "IMAD", 0.5)],
}
assert set(INNER_LOOPS) <= set(FILES)


@pytest.mark.parametrize("architecture", machine_code.ARCHITECTURES)
@pytest.mark.parametrize("file", FILES)
def test_compiles_with_no_spills_into_loops_that_feed_on_registers(file, architecture):
    """One test checks both, so that only one worker compiles the file."""
    report = machine_code.compiled(file, architecture)[1]
    frames = re.findall(
        r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads", report
    )
    assert len(frames) >= len(list(machine_code.instances(file)))
    assert set(frames) == {("0", "0", "0")}, report
    assert "warning" not in report
    for kernel, instruction, most_loads in INNER_LOOPS.get(file, []):
        loops = list(machine_code.inner_loops(file, architecture, kernel, instruction))
        assert loops, kernel
        for loop in loops:
            assert loop[instruction] >= 32, (kernel, loop)
            assert 0 < loop["LDS"] <= most_loads * loop[instruction], (kernel, loop)
            assert not loop["LDG"] + loop["LDL"] + loop["BAR"], (kernel, loop)

"""Layer 3: the shipped kernels run on the CPU, as source under sanitizers and as NVRTC's PTX."""

import itertools
import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from gpuphylo.cuda import launch
from tests.conftest import ROOT
from tests.gpu.emulator import ptx

SANITIZERS = [pytest.param(mode, marks=pytest.mark.exhaustive) for mode in ("undefined", "thread")]


def emulate(mode, *fault):
    command = [sys.executable, "-m", "tests.gpu.run_emulated", mode, *fault]
    settings = {}
    if mode == "thread":
        runtime = subprocess.check_output(["g++", "-print-file-name=libtsan.so"], text=True).strip()
        settings = {"TSAN_OPTIONS": "halt_on_error=1", "OPENBLAS_NUM_THREADS": "1"}
        # ThreadSanitizer needs the addresses that newer kernels randomise.
        command = ["setarch", platform.machine(), "-R", "env", f"LD_PRELOAD={runtime}", *command]
    return subprocess.run(
        command, cwd=ROOT, env=os.environ | settings, capture_output=True, text=True
    )


@pytest.mark.slow
@pytest.mark.parametrize("mode", [*SANITIZERS, "ptx"])
def test_every_kernel_equals_its_twin(mode):
    done = emulate(mode)
    assert done.returncode == 0, done.stderr[-3000:]
    assert done.stdout.split() == sorted(launch.KERNELS)


@pytest.mark.slow
@pytest.mark.parametrize("mode", SANITIZERS)
def test_auctions_with_more_columns_than_registers_and_shared_memory_hold(mode):
    smaller = {
        "PER_LOAD = 4, OWNED_LOADS = 2, FEW = 512": "PER_LOAD = 2, OWNED_LOADS = 1, FEW = 8",
        "alignas(16)": "",
        "MAY_BE_LARGE = sizeof(T) == 8": "MAY_BE_LARGE = true",
        "FEWEST_FOR_AUCTIONS = 300": "FEWEST_FOR_AUCTIONS = 60",
    }
    done = emulate(mode, "match_splits", *itertools.chain(*smaller.items()))
    assert done.returncode == 0, done.stderr[-3000:]


FAULTS = {
    "forgotten sibling": ("undefined", "pruned_rf", "twice |= twice_so_far[level]", "", "differs"),
    "root counted twice": ("undefined", "pruned_rf", "(state & REPEATED) != 0", "0", "differs"),
    "lost sibling": ("undefined", "count_differing", "? share : -share", "? share : 0", "differs"),
    "wrong popcount": (
        "undefined",
        "and_popcount",
        "__popcll(of_a",
        "__popc(of_a",
        "differs from its twin",
    ),
    "missing barrier": (
        "undefined",
        "and_popcount",
        "__syncthreads();  // the words are staged",
        "",
        "differs from its twin",
    ),
    "missing second barrier": (
        "thread",
        "and_popcount",
        "__syncthreads();  // the words are used",
        "",
        "data race",
    ),
    "divergent barrier": (
        "undefined",
        "pack_bits",
        "  __syncthreads();",
        "  if (threadIdx.x) __syncthreads();",
        "diverged",
    ),
    "missing bounds check": (
        "undefined",
        "and_popcount",
        "i < rows && word < words",
        "word < words",
        None,
    ),
    "shared overrun": (
        "undefined",
        "and_popcount",
        "staged_b[x][in_tile]",
        "staged_b[x][in_tile + 2]",
        "out of bounds",
    ),
    "wrong scalar type": (
        "undefined",
        "rare_shared",
        "i64 first_tree,\n                            int*",
        "int first_tree, int*",
        "C++ signature",
    ),
    "early search": (
        "thread",
        "match_splits",
        "__syncthreads();  // the assignment so far is in place",
        "",
        "ThreadSanitizer",
    ),
    "fault in device code alone": (
        "ptx",
        "count_bits",
        "__popcll(",
        "\n#ifdef __CUDA_ARCH__\n1 +\n#endif\n__popcll(",
        "differs",
    ),
    "misaligned vector": (
        "ptx",
        "match_splits",
        "first_of(load) : 0)",
        "first_of(load) : 1)",
        "misaligned",
    ),
    "last of equals": (
        "undefined",
        "nearest_tile",
        "__ffs(nearer) - 1",
        "31 - __builtin_clz(nearer)",
        "differs",
    ),
    "wrong complement": ("undefined", "score_terms", "side_b & 1 ?", "side_a & 1 ?", "differs"),
    "lost atomic": ("thread", "rare_shared", "atomicAdd(row + j, 1)", "row[j] += 1", "data race"),
}


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_caught(name):
    *arguments, symptom = FAULTS[name]
    done = emulate(*arguments)
    assert symptom in done.stderr if symptom else done.returncode == -11, done.stderr[-3000:]
    assert done.returncode


def test_an_unknown_ptx_instruction_is_refused():
    source = "__global__ void wave(float* x) { *x = __sinf(*x); }"
    with pytest.raises(NotImplementedError, match=r"unknown PTX instruction: sin\.approx"):
        ptx.translate(*ptx.compile_to_ptx(source, "wave"))


def test_the_launcher_refuses_what_cupy_would_let_through():
    started = []
    start = launch.Launcher(np.ndarray, lambda *arguments: started.append(arguments))
    offsets = np.zeros(3, np.int64)
    columns = np.zeros(4, np.int32)
    out = np.zeros((2, 2), np.uint64)
    for arguments in (
        (offsets, columns, out, 2**63),
        (offsets, columns, out, 1.5),
        (offsets, columns[::2], out, 2),
        (offsets, columns, np.asfortranarray(out), 2),
        (offsets, columns.astype(np.int64), out, 2),
        (offsets, np.int32(0), out, 2),
    ):
        with pytest.raises(TypeError, match="pack_bits: argument"):
            start("pack_bits", (2,), (128,), *arguments)
    for grid, block in (((1, 65536), (128,)), ((1,), (64, 32))):
        with pytest.raises(ValueError, match="too large"):
            start("pack_bits", grid, block, offsets, columns, out, 2)
    start("pack_bits", (0,), (128,), offsets, columns, out, 2)
    assert not started
    start("pack_bits", (2,), (128,), offsets, columns, out, np.int32(-1))
    assert started[0][-1][-1].tobytes() == np.int64(-1).tobytes()

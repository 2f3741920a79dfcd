"""Runs the shipped kernels on the CPU against their twins, in a process that a sanitizer may end.

Usage: python -m tests.gpu.run_emulated MODE [KERNEL [OLD_TEXT NEW_TEXT]...]
With a kernel, only that one runs, and the texts are replaced in its source to plant a fault.
"""

import ctypes
import functools
import sys

import numpy as np

from gpuphylo.cuda import launch, twins
from gpuphylo.cuda.kernels import CudaKernels
from tests.gpu.emulator import build

# Rows, columns and depth: 1, and around the tile of 64 pairs and the 16 staged words.
SIZES = [(1, 1, 1), (63, 65, 15), (64, 64, 16), (65, 63, 17), (130, 33, 33)]


def guarded(value):
    copy = build.guarded_bytes(value.nbytes).view(value.dtype).reshape(value.shape)
    copy[...] = value
    return copy


def main(mode, only=None, *replacements):
    ran = set()

    @functools.cache
    def compiled(file, name):
        source = launch.source(file)
        for old, new in zip(replacements[::2], replacements[1::2], strict=True):
            assert old in source
            source = source.replace(old, new)
        return build.Kernel(source, name, mode)

    def start(order, file, name, grid, block, arguments):
        kernel = compiled(file, name)
        ran.add(name.partition("<")[0])
        given = ["*" * isinstance(value, np.ndarray) + value.dtype.str[1:] for value in arguments]
        if mode != "ptx" and given != kernel.signature:
            sys.exit(f"{name}: declared as {given}, but the C++ signature is {kernel.signature}")
        values = [np.array(v.ctypes.data if isinstance(v, np.ndarray) else v) for v in arguments]
        kernel.run(
            grid, block, (ctypes.c_void_p * len(values))(*(v.ctypes.data for v in values)), order
        )

    sizes = SIZES
    orders = [build.FORWARD, build.REVERSE, build.RANDOM]
    if mode == "thread":  # ThreadSanitizer finds a race in any order, and is slow
        sizes = SIZES[3:4]
        orders = [build.RANDOM]
    if mode == "ptx":  # the order of the threads is the other modes' concern
        sizes = [SIZES[0], (70, 131, 19), SIZES[-1]]
        orders = [build.RANDOM]
    for size in sizes:
        for case in (case for case in twins.cases(*size) if only in (None, case.kernel)):
            for order in orders:
                kernels = CudaKernels(launch.Launcher(np.ndarray, functools.partial(start, order)))
                outputs = [guarded(output) for output in case.outputs]
                getattr(kernels, case.kernel)(*twins.with_arrays(case.inputs, guarded), *outputs)
                if not twins.agrees(case, outputs):
                    sys.exit(f"{case.kernel} differs from its twin at size {size}, order {order}")
    print(*sorted(ran))


if __name__ == "__main__":
    main(*sys.argv[1:])

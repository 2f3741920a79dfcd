"""Runs the shipped kernels on the CPU against their twins, in a process that a sanitizer may end.

Usage: python -m tests.gpu.run_emulated MODE [KERNEL OLD_TEXT NEW_TEXT]
With a kernel, only that one runs, and the text is replaced in its source to plant a fault.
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


def main(mode, only=None, old="", new=""):
    ran = set()

    @functools.cache
    def compiled(file, name):
        assert old in launch.source(file)
        return build.Kernel(launch.source(file).replace(old, new), name, mode)

    def start(order, file, name, grid, block, arguments):
        kernel = compiled(file, name)
        ran.add(name.partition("<")[0])
        given = ["*" * isinstance(value, np.ndarray) + value.dtype.str[1:] for value in arguments]
        if given != kernel.signature:
            sys.exit(f"{name}: declared as {given}, but the C++ signature is {kernel.signature}")
        values = [np.array(v.ctypes.data if isinstance(v, np.ndarray) else v) for v in arguments]
        kernel.run(
            grid, block, (ctypes.c_void_p * len(values))(*(v.ctypes.data for v in values)), order
        )

    # ThreadSanitizer finds a race in any order, and is slow.
    sizes, orders = (
        (SIZES[3:4], [build.RANDOM])
        if mode == "thread"
        else (SIZES, [build.FORWARD, build.REVERSE, build.RANDOM])
    )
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

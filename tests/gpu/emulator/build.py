"""Builds CUDA source for the CPU with g++, and runs its kernels."""

import ctypes
import functools
import hashlib
import mmap
import os
import subprocess
import threading
from pathlib import Path

import numpy as np

from tests.gpu.emulator import ptx

HERE = Path(__file__).parent
CACHE = HERE.parents[2] / ".cache" / "emulator"
MODES = {
    "plain": ["-O2"],
    "undefined": ["-O1", "-g", "-fsanitize=undefined,bounds-strict", "-fno-sanitize-recover=all"],
    "thread": ["-O1", "-g", "-fsanitize=thread"],
    "ptx": ["-O1", "-fwrapv", "-ffp-contract=off"],
}
FORWARD = 0
REVERSE = 1
RANDOM = 2
POISON = 0xA5

_one_grid_at_a_time = threading.Lock()


def shared_library(text, *flags):
    command = ["g++", "-std=c++20", "-shared", "-fPIC", f"-I{HERE}", *flags, "-xc++", "-"]
    header = [path.read_text() for path in sorted(HERE.glob("*.h"))]
    path = CACHE / (hashlib.sha256(repr((text, command, header)).encode()).hexdigest()[:20] + ".so")
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        fresh = path.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        done = subprocess.run(
            [*command, "-o", fresh],
            input=text,
            text=True,
            capture_output=True,
            env=_tool_environment(),
        )
        if done.returncode:
            raise RuntimeError(
                "\n".join(line for line in done.stderr.splitlines() if "error" in line)[:2000]
            )
        fresh.replace(path)
    return str(path)


def _tool_environment():
    return {key: value for key, value in os.environ.items() if key != "LD_PRELOAD"}


@functools.cache
def _fibers(annotated):
    path = shared_library((HERE / "fibers.cpp").read_text(), "-O2", *["-DANNOTATE"] * annotated)
    library = ctypes.CDLL(path, ctypes.RTLD_GLOBAL)
    library.run_grid.restype = ctypes.c_bool
    return library


def guarded_bytes(size):
    """Poisoned memory that ends at an unreadable page, so that an overrun is a crash."""
    pages = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, pages + mmap.PAGESIZE), np.uint8)
    guard = ctypes.c_void_p(memory.ctypes.data + pages)
    assert ctypes.CDLL(None).mprotect(guard, ctypes.c_size_t(mmap.PAGESIZE), 0) == 0
    memory[pages - size : pages] = POISON
    return memory[pages - size : pages]


class Kernel:
    def __init__(self, source, name, mode="plain", flags=()):
        self._fibers = _fibers(mode == "thread")
        text = f'#include "cuda_on_cpu.h"\n#line 1 "kernel.cu"\n{source}\nEMULATOR_EXPORT({name})\n'
        if mode == "ptx":
            text = ptx.translate(*ptx.compile_to_ptx(source, name))
        options = ["-w", "-fno-gnu-unique", "-fno-strict-aliasing", f"-I{HERE}/stubs", *flags]
        path = shared_library(text, *MODES[mode], *options)
        self._library = ctypes.CDLL(path)
        self._shared = self._shared_arrays(path)

    @functools.cached_property
    def signature(self):
        """NumPy's codes for the C++ parameters. PTX has lost those types."""
        codes = ctypes.create_string_buffer(1024)
        self._library.kernel_signature(codes)
        return codes.value.decode().split()

    def _shared_arrays(self, path):
        """Shared arrays are the only zero-filled statics inside functions."""
        listing = subprocess.check_output(["nm", "-S", path], text=True, env=_tool_environment())
        symbols = [fields for fields in map(str.split, listing.splitlines()) if len(fields) == 4]
        body = next(int(at, 16) for at, _, _, name in symbols if name == "kernel_body")
        base = ctypes.cast(self._library.kernel_body, ctypes.c_void_p).value - body
        found = [
            (base + int(at, 16), int(size, 16))
            for at, size, kind, name in symbols
            if name.startswith("_ZZ") and kind in "bBV"
        ]
        return np.array(found, np.uint64)

    def run(self, grid, block, argument_addresses, order=RANDOM):
        shape = (ctypes.c_uint * 6)(*(*grid, 1, 1)[:3], *(*block, 1, 1)[:3])
        shared = ctypes.c_void_p(self._shared.ctypes.data)
        with _one_grid_at_a_time:
            finished = self._fibers.run_grid(
                self._library.kernel_body,
                argument_addresses,
                shape,
                order,
                shared,
                len(self._shared),
            )
        if not finished:
            raise RuntimeError("threads diverged at a barrier or a shuffle")

"""Compiles the shipped kernels with NVRTC for a named architecture, and reads the result."""

import functools
import io
import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

import pytest

from gpuphylo.cuda import launch

ARCHITECTURES = ("75", "80", "86", "89", "90", "100", "120")
_WITH_A_FLAG = ("weighted_tile", "hold_auction", "match_splits")
_TYPES = {
    "rf_tile": ("u1", "i4", "f8"),
    "weighted_tile": ("f4", "f8"),
    "sketch_tile": ("f4", "f8"),
    "score_terms": ("u4", "u8", "f8"),
    "sum_terms": ("u4", "u8", "f8"),
    "score_trees": ("u4", "u8", "f8"),
    "pair_vectors": ("i2", "f8"),
    "add_dot_products": ("i2", "f8"),
    "fill_costs": ("i4", "i8"),
    "hold_auction": ("i4", "i8"),
    "match_splits": ("i4", "i8"),
}


def instances(file):
    for name, (own_file, parameters) in launch.KERNELS.items():
        if own_file == file:
            for code in _TYPES.get(name, ("u1", "i4", "f8")) if "T" in parameters else [""]:
                for flags in ((False,), (True,)) if name in _WITH_A_FLAG else [()]:
                    yield launch.instance(name, code, flags)


@functools.cache
def compiled(file, architecture):
    """The binary, and the assembler's report."""
    from cupy.cuda import compiler

    log = io.StringIO()

    def target(arch):
        return (f"-arch=sm_{arch}", "cubin")

    options = (*launch.COMPILE_OPTIONS, "-ftz=true", "--ptxas-options=-v")
    with mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", target):
        binary, _ = compiler._compile_using_nvrtc_no_warning(
            launch.source(file),
            options,
            arch=architecture,
            name_expressions=list(instances(file)),
            log_stream=log,
        )
    return binary, log.getvalue()


def _cuobjdump():
    """From NVIDIA's wheels, or else from a CUDA toolkit."""
    in_wheels = Path(sysconfig.get_path("purelib"), "nvidia").glob("*/bin/cuobjdump")
    found = next(in_wheels, None) or shutil.which("cuobjdump")
    return Path(found or pytest.skip("cuobjdump is not installed"))


@functools.cache
def listing(file, architecture):
    """The machine code of each kernel, after its name."""
    tool = _cuobjdump()
    path = os.environ | {"PATH": f"{tool.parent}{os.pathsep}{os.environ['PATH']}"}  # for nvdisasm
    with tempfile.NamedTemporaryFile(suffix=".cubin") as binary:
        binary.write(compiled(file, architecture)[0] + b"\0")
        binary.flush()
        text = subprocess.check_output([tool, "-sass", binary.name], text=True, env=path)
    return text.split("Function : ")[1:]


def inner_loops(file, architecture, kernel, instruction):
    """For each instance of `kernel`, the instruction counts of its loop richest in that one."""
    for function in listing(file, architecture):
        if kernel in function.split()[0]:
            lines = re.findall(
                r"/\*([0-9a-f]{4,})\*/\s+(?:@!?\w+ +)?([A-Z0-9_]+)([^;]*);", function
            )
            code = [(int(at, 16), name, operands) for at, name, operands in lines]
            jumps = [
                (int(re.findall(r"0x\w+", rest)[-1], 16), at)
                for at, name, rest in code
                if name == "BRA"
            ]
            loops = [
                Counter(name for at, name, _ in code if start <= at <= end)
                for start, end in jumps
                if start < end
            ]
            yield max(loops, key=lambda loop: loop[instruction] / loop.total())

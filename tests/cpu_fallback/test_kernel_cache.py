"""The decorators lean on private parts of numba. They must work, and fail safely."""

import importlib
import io
import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

import gpuphylo as gp
from cpu_fallback import cache, inlining, jit
from gpuphylo.io.newick import _tokens
from tests.conftest import QUICK_COMPILING, ROOT
from tests.helpers import COMMAND, THREE

HELPER = """
from cpu_fallback.jit import helper

@helper
def scaled(value, factor):
    return value * factor + {offset}
"""
KERNEL = """
from cpu_fallback.jit import kernel
from toy_helper import scaled

@kernel
def first(values):
    return scaled(values[0], 2) + scaled(values[0], 3)
"""

pytestmark = pytest.mark.slow


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports a toy kernel as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_PACKAGES", ("toy_",))
    (tmp_path / "toy_kernel.py").write_text(KERNEL)

    def fresh(offset=0):
        (tmp_path / "toy_helper.py").write_text(HELPER.format(offset=offset))
        for name in ("toy_kernel", "toy_helper"):
            sys.modules.pop(name, None)
        for memory in (cache._read_module, cache._source_digest):
            memory.cache_clear()
        importlib.invalidate_caches()
        return importlib.import_module("toy_kernel").first

    return fresh


def run(kernel, dtype=np.int64):
    """The answer, and whether the kernel came from the cache."""
    return kernel(np.ones(1, dtype)), not kernel.stats.cache_misses


def test_a_kernel_is_compiled_once_and_again_after_its_helper_changes(start):
    assert [run(start(offset)) for offset in (0, 0, 1, 1)] == [
        (5, False),
        (5, True),
        (7, False),
        (7, True),
    ]


def test_the_private_options_take_effect(start):
    kernel = start()
    run(kernel)
    assert len(sys.modules["toy_helper"].scaled.signatures) == 1
    assert {"_nrt", "forceinline", "no_cpython_wrapper"} <= set(jit._HELPER_OPTIONS)
    assert "@NRT_incref" not in kernel.inspect_llvm(kernel.signatures[0])
    assert jit._if_known(no_such_option=True) == {}


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:900] + bytes(200) + data[1100:],
    ],
    ids=["empty", "cut", "zeroed"],
)
def test_a_damaged_cache_is_mended(start, tmp_path, damage):
    run(start())
    (file,) = tmp_path.glob("cache/*/*")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(start()), run(start())] == [(5, False), (5, True)]


def test_signatures_never_share_a_file(start, tmp_path):
    one = start()
    other = start()
    run(one), run(other, np.float32)
    assert [run(start()), run(start(), np.float32)] == [(5, True), (5, True)]
    a, b = tmp_path.glob("cache/*/*")
    contents = a.read_bytes(), b.read_bytes()
    a.write_bytes(contents[1]), b.write_bytes(contents[0])
    assert [run(start()), run(start(), np.float32)] == [(5, False), (5, False)]


def test_an_unwritable_cache_only_costs_time(start, tmp_path):
    run(start())
    (file,) = tmp_path.glob("cache/*/*")
    file.unlink()
    file.mkdir()  # this stops even root
    assert [run(start()), run(start())] == [(5, False), (5, False)]
    assert os.listdir(file.parent) == [file.name]


def test_a_numba_with_other_private_parts_compiles_each_time(start, monkeypatch):
    run(start())
    for name in ("_rebuild", "_reduce"):
        monkeypatch.delattr(numba.core.compiler.CompileResult, name)
    assert run(start()) == (5, False)


def test_a_helper_gets_no_machine_code_of_its_own(start):
    assert run(start()) == (5, False)
    (compiled,) = sys.modules["toy_helper"].scaled.overloads.values()
    assert type(compiled.library).__name__ == "LibraryWithoutMachineCode"


@pytest.mark.parametrize("hook", inlining._LIBRARY_HOOKS)
def test_without_a_hook_helpers_are_compiled_numba_s_own_way(start, monkeypatch, hook):
    renamed = tuple(name + "_gone" * (name == hook) for name in inlining._LIBRARY_HOOKS)
    monkeypatch.setattr(inlining, "_LIBRARY_HOOKS", renamed)
    monkeypatch.setattr(jit, "helper_pipeline", inlining.helper_pipeline.__wrapped__)
    assert run(start()) == (5, False)
    (compiled,) = sys.modules["toy_helper"].scaled.overloads.values()
    assert type(compiled.library).__name__ == "JITCodeLibrary"


def test_cached_kernels_load_without_numba_s_compiler(tmp_path):
    (tmp_path / "t.nwk").write_text(THREE)
    code = "import sys, gpuphylo as gp; gp.read_trees('t.nwk'); print(*sys.modules)"
    words = {"args": [sys.executable, "-c", code], "cwd": tmp_path, "text": True}
    _, modules = (subprocess.check_output(**words).split() for _ in range(2))
    assert "numba" in modules and "numba.np.linalg" not in modules


def test_a_fault_of_ours_is_not_blamed_on_the_file(monkeypatch):
    def fail(*_):
        raise EOFError("Ran out of input")

    monkeypatch.setattr(_tokens, "find_statement_ends", fail)
    with pytest.raises(EOFError):
        gp.read_trees(io.BytesIO(b"(A,B,C);"))


def test_doctor_compiles_every_kernel():
    done = subprocess.run(
        [sys.executable, "-m", "tests.cpu_fallback.kernel_list"],
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert (done.returncode, done.stdout.split()) == (0, []), done.stderr


def test_processes_start_together_on_an_empty_cache_and_say_that_they_compile(tmp_path):
    (tmp_path / "t.nwk").write_text(THREE)
    words = [*COMMAND, "info", tmp_path / "t.nwk"]
    settings = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}, "text": True}
    running = [
        subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **settings)
        for _ in range(2)
    ]
    outputs, notes = zip(*(process.communicate() for process in running), strict=True)
    later = subprocess.run(words, capture_output=True, **settings)
    assert set(outputs) == {later.stdout} != {""}
    assert ("Compiling" in "".join(notes), later.stderr) == (True, "")


@pytest.mark.skipif(os.name != "posix", reason="sets HOME")
def test_a_read_only_install_with_no_home(tmp_path):
    """A file in the place of each cache folder stops even root from writing there."""
    for package in ("gpuphylo", "cpu_fallback"):
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for marker in list(tmp_path.glob("**/__init__.py")):
        (marker.parent / "__pycache__").touch()
    settings = {
        key: value
        for key, value in os.environ.items()
        if not key.startswith(("NUMBA_CACHE", "XDG_"))
    }
    done = subprocess.run(
        [*COMMAND, "simulate", "--trees", "2"],
        cwd=tmp_path,
        env=settings | QUICK_COMPILING | {"HOME": os.devnull},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout.count(";"), "Compiling" in done.stderr) == (0, 2, True)
    assert not list(tmp_path.glob("**/*.nbc"))


def test_an_imported_number_that_changes_leaves_no_stale_kernel(start, tmp_path):
    (tmp_path / "toy_numbers.py").write_text("SHIFT = 1\n")
    source = KERNEL.replace("from toy_helper", "from toy_numbers import SHIFT\nfrom toy_helper")
    (tmp_path / "toy_kernel.py").write_text(source)
    assert [run(start()), run(start())] == [(5, False), (5, True)]
    (tmp_path / "toy_numbers.py").write_text("SHIFT = 2\n")
    assert run(start()) == (5, False)
    del sys.modules["toy_numbers"]

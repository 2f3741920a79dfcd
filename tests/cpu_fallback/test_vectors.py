"""The CPU kernels really use vector instructions, on this machine and on lesser ones."""

import json
import os
import platform
import re
import subprocess
import sys

import pytest

from tests.conftest import ROOT

IS_X86 = platform.machine().lower() in ("x86_64", "amd64")

# Cached code has no assembly to show, so the probe compiles it afresh.
PROBE = """
import json, sys, numba, llvmlite.binding as llvm
import gpuphylo as gp
from cpu_fallback import popcount, sketch, sliced, weighted
from cpu_fallback.target import LEVEL
from gpuphylo.cli.diagnosis import doctor
assert doctor()[1]
gp.distances(gp.simulate(lengths=True), metric="kf", device="cpu")
gp.distances(gp.simulate(), approx=0.5, device="cpu")
llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
arm = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine()
found = {"level": LEVEL}
kernels = sliced.sliced_rf, popcount._and_popcount, weighted._weighted_tile
for kernel in (*kernels, sketch._dot_products, sketch._project):
    fresh = kernel
    if kernel.stats.cache_hits:
        fresh = numba.jit(kernel.signatures[0], **kernel.targetoptions)(kernel.py_func)
    found[kernel.__name__] = fresh.inspect_asm(fresh.signatures[0])
    if LEVEL.name == "SSE2":
        module = llvm.parse_assembly(fresh.inspect_llvm(fresh.signatures[0]))
        module.triple, module.data_layout = "aarch64-unknown-linux-gnu", str(arm.target_data)
        found["arm" + kernel.__name__] = arm.emit_assembly(module)
json.dump(found, sys.stdout)
"""
BASELINE = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}

pytestmark = pytest.mark.slow


def python(settings, *arguments):
    # The suite itself may be running at a forced vector level.
    unforced = {name: value for name, value in os.environ.items() if name not in BASELINE}
    done = subprocess.run(
        [sys.executable, *arguments],
        env=unforced | settings,
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def count(pattern, assembly):
    return len(re.findall(pattern, assembly))


def check_x86(found, register):
    assert count(rf"(pternlog|xorp|pxor)\w*\s.*%{register}", found["sliced_rf"]) >= 30
    assert count(rf"(vpopcntq|psadbw)\s.*%{register}", found["_and_popcount"]) >= 8
    assert count(rf"subpd\s.*%{register}", found["_weighted_tile"]) >= 16
    assert count(rf"(pmaddwd|pdpwssd)\s.*%{register}", found["_dot_products"]) >= 8
    assert count(rf"paddq\s.*%{register}", found["_project"]) >= 8


def check_arm(found, prefix):
    assert count(r"(eor3?|bsl|bif|bit)(\.16b|\s+v\d+\.16b)", found[prefix + "sliced_rf"]) >= 30
    assert count(r"cnt(\.16b|\s+v\d+\.16b)", found[prefix + "_and_popcount"]) >= 8
    assert count(r"f(sub|abd)(\.2d|\s+v\d+\.2d)", found[prefix + "_weighted_tile"]) >= 16


def test_this_machine_uses_its_widest_vectors():
    from numpy._core._multiarray_umath import __cpu_features__ as has

    found = json.loads(python({}, "-c", PROBE))
    if IS_X86:
        check_x86(found, "zmm" if has["AVX512BW"] else "ymm" if has["AVX2"] else "xmm")
    else:
        check_arm(found, "")


@pytest.mark.skipif(not IS_X86, reason="compiles for a baseline x86-64 CPU")
def test_baseline_x86_and_neon_stay_vectorised():
    found = json.loads(python(BASELINE, "-c", PROBE))
    assert found["level"][0] == "SSE2"
    assert "ymm" not in found["sliced_rf"]
    check_x86(found, "xmm")
    check_arm(found, "arm")


@pytest.mark.skipif(not IS_X86, reason="compiles for older x86-64 CPUs")
@pytest.mark.parametrize("settings", [BASELINE, AVX2], ids=["sse2", "avx2"])
def test_kernel_tests_pass_on_older_cpus(settings):
    from numpy._core._multiarray_umath import __cpu_features__ as has

    if settings is AVX2 and not has["AVX512BW"]:
        pytest.skip("this CPU has no AVX2, or the other tests already run on it")
    shared_clades = "test_trees_that_share_some_clades_equal_their_definitions"
    files = [
        "tests/distance/test_distances.py",
        "tests/arrays/test_sketch.py",
        "tests/arrays/test_kernels.py",
        f"tests/distance/metrics/test_routes.py::{shared_clades}",
    ]
    chosen = "kernels_agree or weighted_equals or wider or definition"
    assert " passed" in python(settings, "-m", "pytest", "-q", "-k", chosen, *files)

"""A short run of the fuzzer."""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests.conftest import QUICK_COMPILING, ROOT


@pytest.mark.slow
def test_fuzzing_with_bounds_checks():
    done = subprocess.run(
        [sys.executable, "-m", "tests.fuzz", "600", "1", "2500"],
        cwd=ROOT,
        env=os.environ | QUICK_COMPILING,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert np.min([int(word) for word in done.stdout.split() if word.isdigit()]) > 200

"""Files are replaced without laying them open to others."""

import os
import stat
import sys
from pathlib import Path

import pytest

import gpuphylo as gp
from tests.helpers import THREE


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
@pytest.mark.parametrize("name", ["t.nwk", "m.npy", "m.zarr"])
def test_a_private_output_is_private_while_it_is_replaced(name, tmp_path, monkeypatch):
    if name.endswith("zarr"):
        pytest.importorskip("zarr")
    trees = gp.parse_trees(THREE)
    target = tmp_path / name
    modes = set()

    def write():
        trees.write(target) if name == "t.nwk" else gp.distances(trees, out=target)

    def watched(source, destination, replace=os.replace):
        if Path(destination) == target:
            modes.add(stat.S_IMODE(os.stat(source).st_mode) & 0o77)
        replace(source, destination)

    write()
    target.chmod(0o700)
    monkeypatch.setattr("shutil.copymode", lambda *_: None)
    monkeypatch.setattr(os, "replace", watched)
    write()
    assert modes == {0}

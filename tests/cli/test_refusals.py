"""Refusals name their cause, and a remedy that works. Windows's faults are played by stand-ins."""

import errno
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from cpu_fallback import cache
from gpuphylo.analysis.concordance import _quartets, counting
from tests.helpers import DATA, THREE, THREE_RF


@pytest.mark.parametrize(
    "options", ["--metric path --lambda 0.5", "--metric wrf --weights support --support-from 1"]
)
def test_our_own_zarr_store_is_replaced_whatever_its_options(cli, options):
    pytest.importorskip("zarr")
    Path("t.nwk").write_text("((A:1,B:1)5:1,C:1,D:1);" * 2)
    for _ in range(2):
        cli("distance", "t.nwk", *options.split(), "-o", "m.zarr")


def test_an_old_zarr_is_named(cli, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("zarr"), "__version__", "2.18.3")
    Path("t.nwk").write_text(THREE)
    assert "Zarr 2.18.3 is too old" in cli("distance", "t.nwk", "-o", "m.zarr", code=2).err


@pytest.mark.parametrize(
    "make",
    [
        lambda: gp.TreeSet(list(gp.parse_trees(THREE))),
        lambda: gp.Tree("(A,B,C);"),
        lambda: gp.parse_trees(object()),
        lambda: gp.parse_trees(Path("t.nwk")),
    ],
)
def test_a_wrong_way_to_make_trees_names_the_right_one(make):
    with pytest.raises(gp.InputError, match="read_trees"):
        make()


@pytest.mark.parametrize("line", ["A,B", "A B", "A\tB", "A; B"])
def test_a_name_file_with_several_names_a_line(cli, line):
    Path("t.nwk").write_text(THREE)
    Path("names.txt").write_text(line)
    expected = cli("root", "t.nwk", "--outgroup", "A,B").out
    assert cli("root", "t.nwk", "--outgroup", "@names.txt").out == expected
    Path("names.txt").write_text(f"{line}\nC,D")
    assert "one name a line" in cli("root", "t.nwk", "--outgroup", "@names.txt", code=2).err


@pytest.mark.parametrize(
    "words", ["splits --clade E,F", "rogues --protect F", "consensus --outgroup F"]
)
def test_a_taxon_that_missing_common_has_pruned(cli, words):
    Path("t.nwk").write_text("((A,B),(C,D),(E,F));((A,B),(C,D),E);")
    outcome = cli(*words.split(), "t.nwk", "--missing", "common", code=2)
    assert "not every tree holds 'F'" in outcome.err


def test_concordance_returns_to_python_often_however_large_a_gene(monkeypatch):
    trees = gp.simulate(taxa=300, trees=2, nni=50)
    expected = gp.concordance(trees[0], trees).branches
    visits = []
    kernel = _quartets.count_resolutions

    def counted(offsets, nodes, positions, leaves, groups, *rest):
        visits.append((offsets[-1] - offsets[0]) * len(groups))
        kernel(offsets, nodes, positions, leaves, groups, *rest)

    monkeypatch.setattr(counting, "_VISITS_PER_CALL", 5000)
    monkeypatch.setattr(_quartets, "count_resolutions", counted)
    assert gp.concordance(trees[0], trees).branches == expected
    assert max(visits) <= 5000


def test_a_matrix_that_cannot_replace_a_mapped_file_is_kept(tmp_path, monkeypatch):
    target = tmp_path / "m.npy"
    replace = os.replace
    np.save(target, [7])

    def as_on_windows(source, destination):
        if Path(destination) == target:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, destination)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.raises(gp.InputError, match=r"in use.*The new result is in") as refusal:
        gp.distances(gp.parse_trees(THREE), out=target)
    assert np.load(str(refusal.value).split()[-1][:-1]).tolist() == THREE_RF
    assert np.load(target).tolist() == [7]


def test_a_closed_pipe_on_windows(monkeypatch):
    class Pipe:
        def write(self, data):
            raise OSError(errno.EINVAL, "Invalid argument")

    trees = gp.parse_trees(THREE)
    monkeypatch.setattr("gpuphylo.runtime.files.sys", type("Linux", (), {"platform": "linux"}))
    with pytest.raises(OSError, match="Invalid argument"):
        gp.write_distances(trees, out=Pipe())
    monkeypatch.setattr("gpuphylo.runtime.files.sys", type("Windows", (), {"platform": "win32"}))
    assert "left early" in gp.write_distances(trees, out=Pipe()).summary


@pytest.mark.skipif(sys.platform != "linux", reason="lists the open files in /proc")
def test_an_abandoned_lock_is_closed_before_it_is_removed(tmp_path, monkeypatch):
    lock = tmp_path / "m.npy.lock"
    unlink = os.unlink
    lock.touch()

    def as_on_windows(path, **options):
        if os.path.realpath(path) in {
            os.path.realpath(one) for one in Path("/proc/self/fd").iterdir()
        }:
            raise PermissionError(errno.EACCES, "in use")
        unlink(path, **options)

    from gpuphylo.runtime.lock import _remove_if_abandoned

    monkeypatch.setattr(os, "unlink", as_on_windows)
    _remove_if_abandoned(str(lock))
    assert not lock.exists()


def test_the_caches_probe_tries_each_folder_once(tmp_path, monkeypatch):
    tries = []

    def refuse(path, *_, **__):
        tries.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(os, "open", refuse)
    assert (cache.is_writable(), len(tries)) == (False, 1)


def test_wildcards_that_no_shell_has_expanded(cli):
    for name in ("b.nwk", "a.nwk", "[a].nwk"):
        Path(name).write_text(THREE)
    assert [row.split()[0] for row in cli("info", "?.nwk", "[a].nwk").out.splitlines()[1:-1]] == [
        "a.nwk",
        "b.nwk",
        "[a].nwk",
    ]
    assert "also an input" in cli("root", "*.nwk", "--outgroup", "A", "-o", "a.nwk", code=2).err
    assert "*.tre: no such file" in cli("info", "*.tre", code=2).err


@pytest.mark.parametrize(
    "command", ["consensus", "splits", "topologies", "rogues", "stability", "converge", "report"]
)
def test_one_tree_is_no_sample(cli, command):
    Path("t.con.tre").write_text("#NEXUS begin trees;" + "tree con_50 = ((A,B)0.5,C,(D,E));" * 2)
    for file in (DATA / "support/bayes.tre", "t.con.tre"):
        assert "a summary and no sample" in cli(command, file, code=2).err

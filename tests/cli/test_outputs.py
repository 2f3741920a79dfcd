"""No output destroys an input, another output or someone else's data, and none gets lost."""

import errno
import json
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.cli import main, paths
from gpuphylo.distance import writing
from gpuphylo.engine import scheduler
from gpuphylo.runtime import lock
from tests.helpers import COMMAND, DATA, THREE, THREE_RF

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links and a POSIX shell")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.nwk").write_text(THREE)
    Path("one.nwk").write_text(THREE.split()[0])


def snapshot():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def shell(line):
    line = line.replace("gpuphylo", shlex.join(COMMAND))
    return subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True)


@posix_only
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("consensus t.nwk -o x.txt --splits ./x.txt", "two outputs are the same file"),
        ("consensus t.nwk -o p.png --plot here/p.png", "two outputs are the same file"),
        ("rogues t.nwk -o x --pruned dangling", "two outputs are the same file"),
        ("plausibility one.nwk t.nwk -o x --taxa-report here/x", "two outputs are the same file"),
        ("distance t.nwk -o m.zarr --plot m.zarr/p.png", "is inside the output m.zarr"),
        ("prune t.nwk --drop A -o hard.nwk", "hard.nwk is also an input"),
        ("rogues t.nwk --tree one.nwk --pruned here/one.nwk", "is also an input"),
        ("support one.nwk t.nwk --ignore @names -o names", "names is also an input"),
        ("distance m.npy.partial -o m.npy --resume", "a working file of m.npy"),
        ("distance m.npy.unfinished -o m.npy", "a working file of m.npy"),
        ("distance m.zarr/t.nwk -o m.zarr", "m.zarr holds the input m.zarr/t.nwk"),
        ("distance t.nwk -o m.zarr", "also holds 't.nwk'"),
        ("distance t.nwk -o m.zarr --format npy", "it is a folder"),
        ("consensus t.nwk -o m.zarr", "it is a folder"),
        ("distance t.nwk -o new.zarr", "new.zarr.older: it also holds 'notes'"),
    ],
)
def test_commands_refuse_before_they_touch_anything(cli, words, message):
    os.symlink(".", "here"), os.symlink("x", "dangling"), os.link("t.nwk", "hard.nwk")
    shutil.copytree(DATA / "stored/v1.zarr", "m.zarr")
    os.mkdir("new.zarr.older")
    for name in ("m.zarr/t.nwk", "m.npy.partial", "m.npy.unfinished", "new.zarr.older/notes"):
        Path(name).write_text(THREE)
    Path("names").write_text("A\n")
    before = snapshot()
    assert message in cli(*words.split(), code=2).err
    assert snapshot() == before


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_only_our_own_zarr_store_is_replaced(cli, zarr_format):
    import zarr

    zarr.open_group("project.zarr", zarr_format=zarr_format)["distance"] = np.arange(3)
    for words in ("-o store --format zarr", "-o store --format zarr --condensed", "-o m.zarr"):
        cli("distance", "t.nwk", *words.split())
    assert zarr.open_group("store")["distance"][:].tolist() == [2, 2, 4]
    zarr.open_group("m.zarr", use_consolidated=False)["mine"] = np.arange(3)
    zarr.open_group("store").attrs["remark"] = "for the paper"
    before = snapshot()
    for name, cause in (
        ("project.zarr", "no Zarr store that gpuphylo wrote"),
        ("m.zarr", "also holds 'mine'"),
        ("store", "also holds the attribute 'remark'"),
    ):
        assert cause in cli("distance", "t.nwk", "-o", name, "--format", "zarr", code=2).err
    assert snapshot() == before


def test_a_released_zarr_store_is_ours():
    shutil.copytree(DATA / "stored/v1.zarr", "m.zarr")
    assert gp.distances(gp.read_trees("t.nwk"), out="m.zarr")[:].tolist() == THREE_RF


def test_functions_spare_their_inputs_from_any_folder(tmp_path):
    with open("one.nwk") as opened:
        trees = gp.read_trees("t.nwk")
        one = gp.read_trees(opened)
    before = snapshot()
    os.mkdir("below"), os.chdir("below")
    for write, name in (
        (lambda path: gp.distances(one, trees, out=path, format="tsv"), "t.nwk"),
        (lambda path: gp.distances(trees, against=one, out=path, format="tsv"), "one.nwk"),
        (lambda path: gp.report(trees, path), "t.nwk"),
        (lambda path: gp.report(trees, path, tree=one), "one.nwk"),
        (trees[1:].write, "t.nwk"),
        (trees[0].write, "t.nwk"),
        (gp.consensus(trees).write, "t.nwk"),
        (gp.support(one, trees).tree.write, "t.nwk"),
    ):
        with pytest.raises(gp.InputError, match="is also an input"):
            write(f"../{name}")
    os.chdir(tmp_path), os.rmdir("below")
    assert snapshot() == before


def test_all_the_trees_of_a_file_can_be_saved_back():
    gp.prune(gp.read_trees("t.nwk"), drop="F").write("t.nwk")
    assert repr(gp.read_trees("t.nwk")) == "<TreeSet: 3 trees, 5 taxa>"


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        (
            "support one.nwk t.nwk -o x.tsv",
            "x.tsv gets Newick text, though its name suggests a",
        ),
        ("rogues t.nwk --pruned x.csv.gz", "gets Newick text"),
        ("rogues t.nwk -o x.tre", "gets a table, though its name suggests trees"),
        ("info t.nwk -o x.json", "suggests JSON"),
        ("support one.nwk t.nwk -o x.txt", ""),
    ],
)
def test_a_misleading_suffix_brings_one_warning(cli, words, warning):
    err = cli(*words.split()).err
    assert (warning in err, err.count("warning")) == (True, bool(warning))


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("command", ["treespace", "distance"])
def test_a_reader_that_leaves_costs_no_other_output(command):
    gp.simulate(taxa=8, trees=4000).write("many.nwk")
    assert shell(f"gpuphylo {command} many.nwk --plot p.png | head -2").returncode == 0
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@posix_only
def test_a_reader_that_has_left_does_not_change_the_exit_code():
    gone, pipe = os.pipe()
    os.close(gone)
    words = [*COMMAND, "bootstop", "t.nwk", "--watch", "--timeout", "0.1"]
    done = subprocess.run(words, stdout=pipe, stderr=subprocess.PIPE, text=True)
    os.close(pipe)
    assert (done.returncode, "Not converged" in done.stderr) == (1, True)


@pytest.mark.slow
@posix_only
def test_closed_and_redirected_streams():
    tree = "(A,B,(C,(D,(E,F)100)67)67);\n"
    assert shell("gpuphylo consensus t.nwk 2>&-").stdout == tree
    assert shell("gpuphylo consensus t.nwk -o c.nwk >&- <&-").returncode == 0
    assert Path("c.nwk").read_text() == tree
    for line, message in (
        ("consensus t.nwk >&-", "standard output is closed"),
        ("consensus t.nwk >> t.nwk", "standard output is also an input"),
        ("consensus t.nwk --splits x > x", "two outputs are the same file"),
        ("consensus - -o t.nwk < t.nwk", "t.nwk is also an input"),
    ):
        done = shell(f"gpuphylo {line}")
        assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert Path("t.nwk").read_text() == THREE


def midway(monkeypatch, action):
    """Call `action` once, after the first strip of the next matrix file."""
    monkeypatch.setattr(scheduler, "_tile_size", lambda shape, *_: (1, shape[1]))
    accept = writing.StoreSink.accept
    waiting = [action]

    def accept_and_act(*arguments):
        accept(*arguments)
        if waiting:
            waiting.pop()()

    monkeypatch.setattr(writing.StoreSink, "accept", accept_and_act)


@posix_only
@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize("flock", ["refused", "ignored"])
def test_a_second_writer_is_refused_where_flock_does_not_work(monkeypatch, flock, resume):
    def broken(*_):
        if flock == "refused":
            raise OSError(errno.ENOLCK, "No locks available")

    def second_writer():
        with pytest.raises(gp.InputError, match="another run is writing"):
            gp.distances(trees[::-1], out="m.npy", resume=resume)

    monkeypatch.setattr("fcntl.flock", broken)
    trees = gp.read_trees("t.nwk")
    midway(monkeypatch, second_writer)
    assert gp.distances(trees, out="m.npy", resume=resume).tolist() == THREE_RF


@pytest.mark.skipif(os.name == "nt", reason="Windows lets nobody remove the files of a live run")
@pytest.mark.parametrize("resume", [False, True])
def test_a_run_that_has_lost_its_lock_publishes_nothing(monkeypatch, resume):
    def take_over():
        for name in ("m.npy.lock", "m.npy.checkpoint"):
            Path(name).unlink(missing_ok=True)
        gp.distances(trees[:2], out="m.npy", resume=resume)

    trees = gp.read_trees("t.nwk")
    midway(monkeypatch, take_over)
    with pytest.raises(gp.InputError, match="another run has taken over"):
        gp.distances(trees, out="m.npy", resume=resume)
    assert np.load("m.npy").tolist() == [[0, 2], [2, 0]]


@pytest.mark.parametrize("left_by", ["another machine", "the first release"])
def test_what_a_killed_run_has_left_is_cleared(monkeypatch, cli, left_by):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 1.0)
    with monkeypatch.context() as patch:
        patch.setattr("socket.gethostname", lambda: "node17")
        with lock.only_writer(Path("m.npy")):
            marker = Path("m.npy.lock").read_text()
    assert "node17" in marker
    Path("m.npy.lock").write_text(marker if left_by == "another machine" else "")
    os.utime("m.npy.lock", (0, 0))
    Path("m.npy.unfinished").touch(), Path("m.npy.0a1b2c3d.unfinished").touch()
    assert json.loads(cli("distance", "t.nwk", "-o", "m.npy", "--json").out)["trees"] == 3
    assert sorted(os.listdir()) == ["m.npy", "one.nwk", "t.nwk"]


def test_every_option_that_names_a_file_has_a_type_that_says_so():
    commands = {name: main.command_parser(name) for name in main.COMMANDS}
    naming = [
        (name, action)
        for name, command in commands.items()
        for action in command._actions
        if action.metavar in ("PATH", "FILE", "TREE", "LARGE", "TABLE", "MAP", "TAXA")
        and action.dest != "output"
    ]
    kinds = (paths.InputPath, paths.OutputPath, paths.TaxonList)
    assert len(naming) > 60
    assert [(n, a.dest) for n, a in naming if not (a.type and issubclass(a.type, kinds))] == []


@pytest.mark.parametrize(
    "text",
    [
        "((A #0.01: 0.002, B #0.02: 0.002) #0.03: 0.001, C #0.01: 0.003) #0.04;",
        "#NEXUS\nbegin trees; title genes; tree a = (A,B,C); end;",
    ],
)
def test_trees_do_not_replace_a_file_that_says_more(tmp_path, text):
    path = tmp_path / "t.trees"
    path.write_text(text)
    with pytest.raises(gp.InputError, match="would lose"):
        gp.read_trees(path).write(path)

import contextlib
import json
import os
import re
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import gpuphylo as gp
from gpuphylo.cli.main import COMMANDS, main
from tests.helpers import COMMAND, THREE

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_loads_nothing_heavy(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], command, "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert f"examples:\n  gpuphylo {command}" in done.stdout
    assert not re.search(r"\| +(numpy|numba|cupy|scipy|matplotlib)\b", done.stderr)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["distnce"], "Did you mean distance?"),
        (["distance", "t.nwk", "--metrc", "kf"], "Did you mean --metric?"),
        (["distance", "absent.nwk"], "absent.nwk: no such file"),
        (["distance", "."], "this is a folder"),
        (["distance", "absent.nwk", "-o", "no/m.npy"], "no/m.npy: its folder does not exist"),
        (["distance", "absent.nwk", "-o", "m.xlsx"], "give --format"),
        (["info", "t.nwk", "-o", "./t.nwk"], "also an input"),
        (["info", "t.nwk", "-o", "."], "it is a folder"),
        (["info", "t.nwk", "--burnin", "3"], "a burn-in of 3 leaves nothing of its 3 trees"),
        (["info", "t.nwk", "--burnin", "much"], "burnin must be"),
        (["info", "-", "-"], "only once"),
        (["simulate", "--taxa", "3"], "taxa must be"),
    ],
)
def test_bad_usage_is_exit_2_with_the_cause(cli, words, message):
    Path("t.nwk").write_text(THREE)
    outcome = cli(*words, code=2)
    assert message in outcome.err
    assert (outcome.out, Path("t.nwk").read_text()) == ("", THREE)


def test_info(cli):
    Path("t.nwk").write_text(THREE + "(A,B,C,Z);")
    fields = json.loads(cli("info", "t.nwk", "t.nwk", "--json").out)
    assert (fields["trees"], fields["taxa"], fields["same_taxa"]) == (8, list("ABCDEFZ"), False)
    assert cli("info", "t.nwk").out.splitlines()[1].split("\t")[:8] == [
        "t.nwk",
        "4",
        "7",
        "no",
        "4",
        "6",
        "0",
        "1",
    ]


def test_rooted_trees_get_one_hint(cli):
    Path("t.nwk").write_text("((A,B),(C,D));(A,(B,(C,D)));")
    assert "--rooted" not in cli("distance", "t.nwk").err
    Path("t.nwk").write_text("[&R]((A,B),(C,D));[&R](A,(B,(C,D)));")
    assert cli("distance", "t.nwk").err.count("--rooted") == 1
    assert "--rooted" not in cli("distance", "t.nwk", "--rooted").err
    assert cli("distance", "t.nwk", "-q").err == ""


def test_doctor(cli):
    fields = json.loads(cli("doctor", "--json").out)
    assert set(fields["cpu"]["self_test"].values()) == {"passed"}
    assert fields["gpu"]["available"] or fields["gpu"]["reason"]
    assert fields["cpu"]["vector_level"] in cli("doctor").out


@pytest.mark.slow
def test_standard_input():
    done = subprocess.run(
        [*COMMAND, "info", "-", "--json"], input=THREE.encode("utf-16"), capture_output=True
    )
    assert json.loads(done.stdout)["trees"] == 3


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    path = tmp_path_factory.mktemp("many") / "many.nwk"
    gp.simulate(taxa=12, trees=150_000).write(path)
    return path


@pytest.mark.slow
@posix_only
def test_a_closed_pipe_ends_quietly(many):
    words = [*COMMAND, "distance", many, "-q"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.read(4) == b"tree"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.slow
@posix_only
def test_a_write_that_fails_names_the_file_and_keeps_the_old_one(many, tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8 << 20, 8 << 20))

    (tmp_path / "m.npy").write_text("earlier")
    words = [*COMMAND, "distance", many, "--thin", "50", "-o", tmp_path / "m.npy"]
    done = subprocess.run(words, capture_output=True, text=True, preexec_fn=limit)
    assert done.returncode == 1
    assert re.search(r"cannot write .*m\.npy.*Free some space", done.stderr)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.slow
@posix_only
def test_a_terminal_shows_progress_and_ctrl_c_stops_the_run(many, tmp_path):
    import pty
    import termios

    (tmp_path / "m.tsv.gz").write_text("earlier")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    words = [*COMMAND, "distance", many, "-o", tmp_path / "m.tsv.gz"]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    process = subprocess.Popen(words, stderr=terminal, preexec_fn=restore)
    shown = b""
    try:
        deadline = time.monotonic() + 200
        while b"pairs/s" not in shown and time.monotonic() < deadline and process.poll() is None:
            if select.select([screen], [], [], 0.1)[0]:
                shown += os.read(screen, 4096)
        assert b"Distances" in shown
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    finally:
        process.kill()
        for descriptor in (screen, terminal):
            with contextlib.suppress(OSError):
                os.close(descriptor)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("in_notebook", [False, True])
def test_progress_shows_in_a_notebook_but_not_in_a_pipe(monkeypatch, capsys, in_notebook):
    monkeypatch.setattr("gpuphylo.runtime.progress.DELAY_SECONDS", 0)
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    if not in_notebook:
        monkeypatch.delitem(sys.modules, "ipykernel")
    gp.distances(gp.simulate(), device="cpu")
    assert ("Distances" in capsys.readouterr().err) == in_notebook


def test_a_terminal_is_spared_a_huge_matrix(cli, many, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "--summary, or nearest" in cli("distance", many, "--thin", "100", code=2).err


def expected_refusal(text, words, rooted):
    """The error that a degenerate set must give, or None if it must give a result."""
    trees = gp.parse_trees(text)
    command = words.split()[0]
    if "kf" in words and ":" not in text and len(trees.taxa) > 1:
        return "it has no branch lengths"
    if command == "nearest" and len(trees) == 1:
        return "one tree has no neighbour"
    if command == "compare" and len(trees) == 1:
        return "use `gpuphylo diff`"
    if command == "stability" and len(trees.taxa) < 4 - len(rooted):
        return "taxa"
    has_split = "((A,B),C,(" in text or (rooted and "((A,B),C)" in text)
    return "no reference can be compared" if command == "plausibility" and not has_split else None


@pytest.mark.parametrize("rooted", [[], ["--rooted"]], ids=["unrooted", "rooted"])
@pytest.mark.parametrize(
    "text",
    ["A;A;", "(A:1,B:1);(B:1,A:2);", "(A,B,C);((A,B),C);", "(A,B,C,D,E);" * 4, "((A,B),C,(D,E));"],
)
def test_degenerate_sets_give_a_result_or_a_clear_error(cli, capfd, text, rooted):
    Path("t.nwk").write_text(text)
    Path("one.nwk").write_text(text.partition(";")[0] + ";")
    runs = [
        *(
            f"distance t.nwk {more}"
            for more in (
                "--condensed",
                "--summary",
                "--metric kf",
                "--approx 1",
                "--missing pairwise",
                "--condensed -o m.zarr",
                "--plot p.png",
            )
        ),
        *(f"consensus t.nwk --method {method} --plot p.png" for method in ("greedy", "mcc")),
        *(f"rogues t.nwk --method {method}" for method in ("sta", "bma", "lsi", "thorough")),
        *(f"bootstop t.nwk --every 2 --criterion {name}" for name in ("wc", "fc", "wc-greedy")),
        *(
            f"{command} t.nwk"
            for command in (
                "nearest",
                "stability",
                "diversity",
                "treespace",
                "compare t.nwk",
                "converge t.nwk",
                "plausibility one.nwk",
            )
        ),
        "support one.nwk t.nwk --method fbp,tbe,ic",
        "rogues t.nwk --consensus greedy --dropset 2",
    ]
    for words in runs:
        code = main([*words.split(), *rooted, "--json", "--device", "cpu"])
        out, err = capfd.readouterr()
        if refusal := expected_refusal(text, words, rooted):
            assert (code, refusal in err) == (2, True), (words, err)
        else:
            assert code == 0 and json.loads(out), (words, err)
        assert "encountered" not in err, words  # a warning of NumPy's


def test_sentences_count_as_their_interface_does(cli):
    Path("t.nwk").write_text(THREE)
    assert "the tree at index 0," in gp.distance_summary(gp.read_trees("t.nwk")).summary
    assert "medoid is tree 1," in cli("distance", "t.nwk", "--summary").err

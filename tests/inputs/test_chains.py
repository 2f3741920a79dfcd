"""Runs that were joined or resumed, and chains whose start has not settled."""

import io
import json
import pickle
import random
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.io import chunks, reader, tree_input

TREE = "(A:{},B:1,(C:1,D:1):1);"


def nexus(generations, trees=None):
    trees = trees or [TREE.format(row) for row in range(len(generations))]
    lines = (f"tree STATE_{g} = {tree}\n" for g, tree in zip(generations, trees, strict=True))
    return f"#NEXUS\nbegin trees;\n{''.join(lines)}end;\n"


def rows_of(trees):
    return [int(tree.lengths[0]) for tree in trees]


LAYOUTS = {
    "joined": ([0, 10, 20, 30, 0, 10, 20], [[0, 1, 2, 3], [4, 5, 6]]),
    "resumed": ([0, 10, 20, 30, 40, 20, 30], [[0, 1, 5, 6]]),
    "resumed at its end": ([0, 10, 20, 30, 30, 40], [[0, 1, 2, 4, 5]]),
    "resumed twice": ([0, 10, 20, 30, 20, 30, 40, 30, 40], [[0, 1, 4, 7, 8]]),
    "from 1": ([1, 10, 20, 30, 1, 10, 20, 30, 20, 30], [[0, 1, 2, 3], [4, 5, 8, 9]]),
    "after burn-in": ([20, 30, 40, 50, 60, 30, 40, 50, 60], [[0, 1, 2, 3, 4], [5, 6, 7, 8]]),
    "shuffled": ([30, 50, 0, 40, 10, 50, 20], [[0, 1, 2, 3, 4, 5, 6]]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("way", ["held", "streamed", "looked through", "piped"])
def test_trees_and_logs_show_the_same_runs(layout, way, tmp_path, monkeypatch):
    generations, runs = LAYOUTS[layout]
    path = tmp_path / "t.trees"
    path.write_text(nexus(generations))
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 100)
    if way == "looked through":
        monkeypatch.setattr(tree_input, "_WORTH_TWO_PASSES", 0)
    for burnin in (0, 1, "34%"):
        source = io.BytesIO(path.read_bytes()) if way == "piped" else path
        scan = gp.scan_trees(source, burnin=burnin)
        kept = [run[int(0.34 * len(run)) if burnin == "34%" else burnin :] for run in runs]
        assert rows_of(scan.read() if way == "held" else scan) == [
            row for run in kept for row in run
        ]
    log = tmp_path / "t.log"
    log.write_text("state\tx\n" + "".join(f"{g}\t{row}\n" for row, g in enumerate(generations)))
    means = [row.mean for row in gp.parameter_summary(log).parameters[:-1]]
    assert means == pytest.approx(list(map(np.mean, runs)))


def test_a_pipe_that_resumes_from_too_far_back_is_refused(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 100)
    monkeypatch.setattr(reader, "_MOST_NODES_HELD_BACK", 10)
    text = nexus([*range(0, 200_000, 10), 120_000, 120_010])
    with pytest.raises(gp.InputError, match="resumed from so far back"):
        list(gp.scan_trees(io.BytesIO(text.encode())))


def settled_chain(rng, topologies, size, memory):
    """It starts in its stationary state. The lengths are skewed, and so are the topologies."""
    shares = [0.6**rank for rank in range(len(topologies))]
    level = rng.gauss()
    topology = rng.choices(topologies, shares)[0]
    trees = []
    for _ in range(size):
        level = memory * level + (1 - memory**2) ** 0.5 * rng.gauss()
        if rng.random() > memory:
            topology = rng.choices(topologies, shares)[0]
        trees.append(topology.replace("@", f"{np.exp(level / 2):.4f}"))
    return trees


@pytest.fixture(scope="module")
def topologies():
    trees = gp.simulate(taxa=12, trees=12, nni=3).to_newick().split()
    return [tree.replace(",", ":@,").replace(")", ":1)") for tree in trees]


def is_refused(trees):
    try:
        gp.topologies(gp.parse_trees(nexus(range(0, 100 * len(trees), 100), trees)), threads=1)
    except gp.InputError:
        return True
    return False


def test_settled_chains_are_seldom_refused(topologies):
    rng = random.Random(0)
    kinds = [(20, 0), (100, 0), (100, 0.6), (300, 0.8)] * 100
    assert (
        sum(is_refused(settled_chain(rng, topologies, *kind)) for kind in kinds) < len(kinds) / 100
    )


def test_a_random_start_is_refused(topologies):
    rng = random.Random(1)
    for seed in range(20):
        start = gp.simulate(taxa=12, trees=1, seed=seed + 1).to_newick().strip()
        start = start.replace(",", ":9,").replace(")", ":1)")
        assert is_refused([start, *settled_chain(rng, topologies, 100, 0.5)])


@pytest.fixture
def climbing(cli, topologies):
    trees = settled_chain(random.Random(2), topologies, 200, 0)
    trees[:12] = [topologies[-1].replace("@", str(60 - row)) for row in range(12)]
    Path("run.trees").write_text(nexus(range(0, 2000, 10), trees))
    Path("one.nwk").write_text(trees[-1])


@pytest.mark.parametrize(
    "command",
    [
        "consensus",
        "support one.nwk",
        "splits",
        "topologies",
        "rogues",
        "stability",
        "plot -o p.svg",
    ],
)
def test_summaries_ask_for_the_burnin_that_converge_suggests(cli, climbing, command):
    suggested = json.loads(cli("converge", "run.trees", "--json").out)["runs"][0][
        "suggested_burnin"
    ]
    assert 12 <= suggested <= 14
    assert f"with --burnin {suggested};" in cli(*command.split(), "run.trees", code=2).err
    for burnin in (0, 12):
        cli(*command.split(), "run.trees", "--burnin", burnin)


def test_a_later_slice_passes_and_the_report_drops_the_start(climbing):
    trees = gp.read_trees("run.trees")
    for whole in (trees, pickle.loads(pickle.dumps(trees)), gp.bipartitions(trees)):
        with pytest.raises(gp.InputError, match=r"--burnin 1[2-4];"):
            gp.consensus(whole)
    assert gp.consensus(trees[1:]).splits > 0
    report = gp.report(trees)
    burnin = gp.convergence(trees).runs[0].suggested_burnin
    assert f"the first {burnin} trees of each run" in report.html
    assert report.findings == gp.report(gp.read_trees("run.trees", burnin=burnin)).findings


def test_against_loses_a_burnin_only_if_it_is_a_chain(cli, climbing):
    plain = gp.read_trees("run.trees").to_newick()
    for name in ("replicates.nwk", "chain.treelist"):
        Path(name).write_text(plain)
    for other, trees in (("run.trees", 90), ("chain.treelist", 90), ("replicates.nwk", 200)):
        words = ("run.trees", "--against", other, "one.nwk", "--burnin", 20, "--thin", 2, "--json")
        assert json.loads(cli("distance", *words).out)["against"] == trees + 1


def test_copies_of_a_run_prove_nothing(tmp_path, topologies):
    text = nexus(range(2000), settled_chain(random.Random(3), topologies, 2000, 0))
    trees = gp.parse_trees(text)
    for copy in (trees, trees[:1500], trees[100:]):
        found = gp.convergence(trees, copy)
        assert not found.converged and "the same run" in found.verdict
    rows = "".join(f"{k}\t{random.Random(k).random()}\n" for k in range(500))
    for name in "ab":
        (tmp_path / name).write_text("state\tx\n" + rows)
    assert not gp.parameter_summary(tmp_path / "a", tmp_path / "b").converged


def chain_text(generations):
    trees = "".join(f"tree gen.{1000 * k} = (A,B,(C,D));\n" for k in generations)
    return f"#NEXUS\nbegin trees;\n{trees}end;\n"


def test_going_back_most_of_a_long_run_starts_another():
    assert len(gp.parse_trees(chain_text([*range(300), *range(25, 300)]))) == 575
    assert len(gp.parse_trees(chain_text([*range(300), *range(290, 310)]))) == 310


def test_one_tree_against_a_chain_has_no_burn_in(cli, tmp_path):
    (tmp_path / "one.nwk").write_text("(A,C,(B,D));")
    (tmp_path / "run.t").write_text(chain_text(range(30)))
    found = cli(
        "distance", "one.nwk", "--against", "run.t", "--burnin", "10", "--summary", "--json"
    )
    assert json.loads(found.out)["pairs"] == 20


def test_pickled_results_of_a_scan_name_no_folder(tmp_path):
    path = tmp_path / "secret" / "t.nwk"
    path.parent.mkdir()
    gp.simulate(taxa=8, trees=5, lengths=True).write(path)
    for analysis in (gp.stats, gp.long_branches, gp.info):
        assert b"secret" not in pickle.dumps(analysis(gp.scan_trees(path)))

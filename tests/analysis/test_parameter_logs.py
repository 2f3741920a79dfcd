import json
import math
import random
import re
import statistics
from pathlib import Path

import numpy as np
import pandas
import pytest

import gpuphylo as gp


def naive_ess(x):
    n = len(x)
    mean = statistics.mean(x)

    def covariance(lag):
        return sum((a - mean) * (b - mean) for a, b in zip(x, x[lag:], strict=False)) / (n - lag)

    total = covariance(0)
    for lag in range(2, min(n - 1, 2000), 2):
        if (pair := covariance(lag - 1) + covariance(lag)) <= 0:
            break
        total += 2 * pair
    return n * covariance(0) / total


def chain(rng, size, memory=0.0, shift=0.0):
    values = [rng.gauss(0, 1)]
    while len(values) < size:
        values.append(memory * values[-1] + rng.gauss(0, 1))
    return [value + shift for value in values]


def write_log(path, step=10, **columns):
    rows = enumerate(zip(*columns.values(), strict=True))
    lines = ["# BEAST", "\t".join(["state", *columns])]
    lines += ["\t".join(map(str, [step * k, *row])) for k, row in rows]
    Path(path).write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize("size", [3, 4, 5, 6, 20, 301])
@pytest.mark.parametrize("memory", [-0.5, 0, 0.98])
def test_summaries_equal_plain_sums(tmp_path, size, memory):
    rng = random.Random(size)
    runs = [chain(rng, size, memory, shift) for shift in (0, 1, 0)]
    logs = [write_log(tmp_path / f"{k}.log", x=x, fixed=[0.1] * size) for k, x in enumerate(runs)]
    rows = gp.parameter_summary(*logs).parameters
    assert [row.run for row in rows[:4]] == ["0.log", "1.log", "2.log", "all"]
    for row, x in zip(rows, [*runs, [value for run in runs for value in run]], strict=False):
        ordered = sorted(x)
        held = int(0.95 * len(x) + 0.5)
        ends = min(zip(ordered, ordered[held - 1 :], strict=False), key=lambda e: e[1] - e[0])
        assert row[2:7] == pytest.approx([np.mean(x), statistics.median(x), *ends, naive_ess(x)])
    between = statistics.variance(map(statistics.mean, runs))
    within = statistics.mean(map(statistics.variance, runs))
    assert rows[3].psrf == pytest.approx(math.sqrt((size - 1) / size + 4 / 3 * between / within))
    assert np.isnan([row[6:] for row in rows[4:]]).all()


def test_mrbayes_logs_equal_tracers_classes(cli, public):
    logs = [word for k in (1, 2) for word in ("--log", public / f"expected/primates.run{k}.p")]
    outcome = cli("converge", *logs, "--burnin", "25%", "--parameters", "p.tsv", "--json")
    found = pandas.read_table("p.tsv").set_index(["run", "parameter"])
    theirs = pandas.read_table(public / "expected/primates.beast1.tsv")
    theirs = theirs[theirs.file.str.endswith(".p")].set_index(["file", "parameter"])
    names = ["mean", "median", "hpd_low", "hpd_high", "ess"]
    assert len(theirs) == 18
    assert np.allclose(found.loc[theirs.index, names], theirs[names], rtol=1e-7)
    assert found.psrf["all"][["TL", "kappa"]].tolist() == pytest.approx([1.153743, 1.166789])
    assert json.loads(outcome.out)["converged"] is False


CLEAN = "state\tx\ty\n0\t1.5\t4\n10\t2.5\t6\n20\t0.5\t5\n30\t1\t9\n"


@pytest.mark.parametrize(
    "text",
    [
        "[ID: 1]\n" + CLEAN.replace("state", "Gen"),
        "# a model\n#\n" + CLEAN.replace("state", "Sample").replace("\n", "\t\r\n"),
        "My run\n\n" + CLEAN.replace("\t", ";").replace(".", ","),
        CLEAN.replace("\t", ","),
        CLEAN.replace("\t", "   "),
        CLEAN.replace("\n", "\tPeru\n"),
        *(CLEAN + end for end in ("4", "40\t1.", "40\t1.5\t7")),
    ],
)
def test_other_spellings_and_unfinished_rows_give_the_same(tmp_path, text):
    (log := tmp_path / "run.log").write_text(CLEAN)
    clean = gp.parameter_summary(log).to_frame()
    log.write_bytes(text.encode())
    assert gp.parameter_summary(log).to_frame().equals(clean)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("2.5", "two"), "run.log, line 3: 'two', under 'x', is no number"),
        (CLEAN.replace("\t6", ""), "run.log, line 3: it has 2 cells"),
        (CLEAN.replace("\t6", "\t6\t7"), "run.log, line 3: it has 4 cells"),
        ("((A,B),C);\n", "run.log: this is no parameter log"),
        ("", "run.log: this is no parameter log"),
        ("state\tx\n0\t1\n", "has 1 row"),
        ("state\n0\n1\n2\n", "no parameter to sum up"),
    ],
)
def test_bad_logs_are_refused(cli, text, message):
    Path("run.log").write_text(text)
    assert message in cli("converge", "--log", "run.log", code=2).err


def test_revbayes_combines_runs_and_odd_columns_are_named(tmp_path):
    columns = {"Replicate_ID": [0, 1] * 4, "x": [1, 5, 2, 6, 3, 9, 4, 6], "bad": [1, "NaN"] * 4}
    found = gp.parameter_summary(write_log(tmp_path / "r.log", **columns), burnin=1)
    assert "'bad' is NaN or infinite in some runs" in found.summary
    assert [row[1:3] for row in found.parameters] == [("r.log:0", 3), ("r.log:1", 7), ("all", 5)]


@pytest.fixture
def two_runs(cli):
    trees = gp.simulate(taxa=6, trees=1, nni=0).to_newick().strip()
    lines = "".join(f"tree STATE_{100 * k} = {trees}\n" for k in range(401))
    for name in ("a.trees", "b.trees"):
        Path(name).write_text(f"#NEXUS\nbegin trees;\n{lines}end;\n")
    return "a.trees", "b.trees", "--log", "a.log", "--log", "b.log"


@pytest.mark.parametrize(
    ("memory", "shift", "finding"),
    [(0, 0, "have converged"), (0.95, 0, "below 200 for 1 of"), (0, 3, "of 'x', is .* above")],
)
def test_logs_count_in_the_verdict(cli, two_runs, memory, shift, finding):
    write_log("a.log", 100, x=chain(random.Random(1), 401))
    write_log("b.log", 100, x=chain(random.Random(2), 401, memory, shift))
    found = json.loads(cli("converge", *two_runs, "--json", "--plot", "p.svg").out)
    assert found["converged"] == (not memory and not shift)
    assert re.search(finding, found["verdict"])
    assert "PSRF" in Path("p.svg").read_text()
    page = json.loads(cli("report", *two_runs, "--json", "-o", "r.html").out)
    assert (page["findings"][0], page["parameters"]) == (found["verdict"], found["parameters"])
    assert "<td>b.log</td>" in Path("r.html").read_text()


@pytest.mark.parametrize(("burnin", "first"), [("25%", 1000), ("100", 1000), ("40", 400)])
def test_a_log_with_more_rows_than_trees_loses_the_same_states(cli, two_runs, burnin, first):
    for name in ("a.log", "b.log"):
        write_log(name, 10, x=range(4001))
    found = json.loads(cli("converge", *two_runs, "--burnin", burnin, "--json").out)
    assert found["parameters"][0]["mean"] == (first + 4000) / 2
    assert "a log for each run" in cli("converge", *two_runs[:4], code=2).err
    assert "also an input" in cli("converge", *two_runs, "--parameters", "a.log", code=2).err

import csv
import gzip
import io
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpuphylo as gp
from gpuphylo.distance.writing import matrix_sink
from gpuphylo.engine import scheduler
from gpuphylo.io.matrix_formats import MatrixFile
from tests.helpers import THREE, THREE_RF, engine_for, plan_of, sample


@pytest.fixture(scope="module")
def trees():
    return sample(1, 20, 33, lengths=True)[1]


@pytest.mark.parametrize(
    "options", [{}, {"metric": "kf"}, {"scale": "rate", "dtype": "float32"}, {"dtype": "uint16"}]
)
@pytest.mark.parametrize("name", ["m.npy", "m.tsv", "m.CSV", "m.phy", "m.tsv.gz"])
def test_files_hold_the_exact_values(device, tmp_path, trees, name, options):
    expected = gp.distances(trees, device=device, **options)
    returned = gp.distances(trees, out=tmp_path / name, device=device, **options)
    if name == "m.npy":
        assert isinstance(returned, np.memmap)
        assert returned.dtype == expected.dtype
    else:
        separator = "," if name == "m.CSV" else None
        returned = np.loadtxt(tmp_path / name, expected.dtype, delimiter=separator, skiprows=1)[
            :, 1:
        ]
    assert np.array_equal(returned, expected)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("condensed", [False, True])
@pytest.mark.parametrize(("name", "format"), [("m.npy", "npy"), ("m.gz", "tsv"), ("m", "raxml")])
def test_file_bytes_do_not_depend_on_tiles(device, tmp_path, trees, name, format, condensed):
    contents = set()
    for engine in (engine_for("cpu", 1), engine_for(device, 3, (4, 4))):
        plan = plan_of(engine, trees)
        file = MatrixFile(format, condensed, name == "m.gz", False)
        with matrix_sink(plan, tmp_path / name, file) as sink:
            scheduler.run(plan.job, sink, engine=engine)
        contents.add((tmp_path / name).read_bytes())
    assert len(contents) == 1


def test_condensed_file_is_scipys_order(tmp_path, trees):
    stored = gp.distances(trees, condensed=True, dtype="uint16", out=tmp_path / "rf.npy")
    assert np.array_equal(stored, gp.distances(trees)[np.triu_indices(len(trees), 1)])


@pytest.mark.parametrize("dtype", [None, "uint64", "float64"])
@pytest.mark.parametrize("name", ["m.tsv", "m.csv.gz", "m.phy"])
def test_text_keeps_counts_of_more_than_32_bits(tmp_path, name, dtype):
    def ladder(taxa):
        return "(" * 1499 + f"t{taxa[0]}" + "".join(f",t{k})" for k in taxa[1:]) + ";"

    star = "(" + ",".join(f"t{k}" for k in range(1500)) + ");"
    trees = gp.parse_trees([ladder(range(1500)), star] * 30)
    for condensed in (False, True)[: 1 if name == "m.phy" else 2]:
        gp.distances(trees, metric="quartet", out=tmp_path / name, dtype=dtype, condensed=condensed)
        table = pd.read_csv(
            tmp_path / name, sep=r"[,\s]+", engine="python", skiprows=1, header=None
        )
        assert set(table.iloc[:, -1]) == {0, math.comb(1500, 4)}


def test_text_layouts(cli):
    Path("t.nwk").write_text(THREE)
    Path("one.nwk").write_text(THREE.split()[1])
    assert cli("distance", "t.nwk").out == "tree\t1\t2\t3\n1\t0\t2\t2\n2\t2\t0\t4\n3\t2\t4\t0\n"
    assert cli("distance", "t.nwk", "--against", "one.nwk").out == "tree\t1\n1\t2\n2\t0\n3\t4\n"
    assert (
        cli("distance", "t.nwk", "--condensed").out
        == "tree\tother\tdistance\n1\t2\t2\n1\t3\t2\n2\t3\t4\n"
    )
    assert (
        cli("distance", "t.nwk", "--format", "raxml").out
        == "0 1: 2 0.333333\n0 2: 2 0.333333\n1 2: 4 0.666667\n"
    )
    assert cli("distance", "t.nwk", "--format", "phy").out.startswith("3\n1          0 2 2\n")
    fields = json.loads(cli("distance", "t.nwk", "--json", "-o", "m.npy", "--device", "cpu").out)
    assert (fields["trees"], fields["device"], np.load("m.npy").tolist()) == (3, "cpu", THREE_RF)


@pytest.mark.parametrize(("suffix", "separator"), [("csv", ","), ("tsv", "\t")])
def test_tree_names_stay_text(tmp_path, suffix, separator):
    names = ["=SUM(A1)", "+1", "-x", "@a", 'a,"b"', "tab\there", "\x1b[31m"]
    commands = "".join(f"tree '{name}' = (A,B,C);" for name in names)
    gp.distances(
        gp.parse_trees(f"#NEXUS\nbegin trees;{commands}end;"), out=tmp_path / f"m.{suffix}.gz"
    )
    text = gzip.decompress((tmp_path / f"m.{suffix}.gz").read_bytes()).decode()
    header, *rows = csv.reader(io.StringIO(text), delimiter=separator)
    assert header[1:] == ["'=SUM(A1)", "'+1", "'-x", "'@a", 'a,"b"', "tab\\there", "\\x1b[31m"]
    assert [row[0] for row in rows] == header[1:]


def test_a_failed_run_leaves_the_earlier_file(tmp_path):
    (tmp_path / "m.npy").write_text("earlier")
    with pytest.raises(gp.InputError, match="too narrow"):
        gp.distances(gp.simulate(taxa=200, nni=3000), dtype="uint8", out=tmp_path / "m.npy")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]

"""Side tables, however they were saved, and the files of other programs."""

import csv
import gzip
import io
import json
import random
import struct
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.io import limits
from gpuphylo.io.parameter_logs import read_log
from gpuphylo.io.tables.metadata import TaxonTable
from gpuphylo.io.tables.pairs import read_pairs
from gpuphylo.io.tables.scores import read_scores
from tests.helpers import THREE, openpyxl, xopen

AWKWARD = ["4.1", "4.10", "007", "a, b", "x;y", "p|q", 'say "hi"', "two words", "é", "1,5", "#3"]
TREE = "((A,B),C,(D,(E,F)));"


def saved(rng, path, header, rows):
    """In one of the ways of a spreadsheet, R, pandas or a typist."""
    way = rng.choice(["\t", ",", ";", " ", "|", "xlsx"])
    row_names = rng.choice([None, None, "R", "write.csv", "pandas"])
    if row_names:
        rows = [[str(k + (row_names != "pandas")), *row] for k, row in enumerate(rows)]
        header = header if row_names == "R" and way != "xlsx" else ["", *header]
    title = rng.choice([[], [["Samples of 2020"]], [["Results"], []]])
    if way != " " and rng.random() < 0.5:
        title = [row + [""] * (len(header) - len(row)) for row in title]
    table = [*title, header, *rows]
    table.insert(rng.randrange(len(title) + 1, len(table) + 1), [])
    if way == "xlsx":
        book = openpyxl.Workbook()
        for row in table:
            book.active.append(row)
        book.save(path)
        return
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if way == " " else rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    ending = rng.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=way, quoting=quoting, lineterminator=ending).writerows(table)
    data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    path.write_bytes(gzip.compress(data) if rng.random() < 0.1 else data)


@pytest.mark.parametrize("seed", range(10))
def test_a_table_reads_back_however_it_was_saved(tmp_path, seed):
    rng = random.Random(seed)
    path = tmp_path / "table"
    for _ in range(25):
        taxa = rng.sample("ABCDEF", 6)
        columns = {"tip": ["Z", *taxa], "site": rng.choices(AWKWARD, k=7)}
        columns["host"] = rng.sample(AWKWARD, 7)
        header = rng.sample(list(columns), 3)
        saved(rng, path, header, [list(row) for row in zip(*map(columns.get, header), strict=True)])
        table = TaxonTable(path, taxa, ["site"], None)
        assert table.texts(table.column_named("site", "")) == columns["site"][1:]
        renamed = gp.parse_trees(TREE, rename=path, rename_to="host")
        assert sorted(renamed.taxa) == sorted(columns["host"][1:])

        saved(rng, path, ["old", "new"], [[name, name + " x"] for name in taxa])
        assert gp.parse_trees(TREE, rename=path).taxa == tuple(f"{name} x" for name in "ABCDEF")

        saved(rng, path, ["taxon"], [[name] for name in taxa[:2]])
        assert set(gp.prune(gp.parse_trees(TREE), drop=path).taxa) == set(taxa[2:])

        pairs = [[rng.randrange(9), rng.randrange(9)] for _ in range(4)]
        saved(rng, path, ["i", "j"], [[str(i + 1), str(j + 1)] for i, j in pairs])
        assert read_pairs(path, 9, 9).tolist() == pairs

        scores = [round(rng.uniform(-99, 0), 2) for _ in range(4)]
        saved(rng, path, ["lnL"], [[str(score)] for score in scores])
        assert read_scores(path, list("abcd"))[0].tolist() == scores


@pytest.mark.parametrize(
    ("text", "options", "taxa"),
    [
        ("| old | new |\n|---|---|\n| A | a |\n| B | b |\n", {}, "CDEFab"),
        ("A\ta # check\nB\tb\n", {}, "CDEFab"),
        ("translate\n\tA a,\n\tB b\n;\n", {}, "CDEFab"),
        ('"A","a \\"z\\""\n"B","b"\n', {}, ["C", "D", "E", "F", 'a "z"', "b"]),
        ("A Aus bus\nB Cus dus\n", {}, ["Aus bus", "C", "Cus dus", "D", "E", "F"]),
        ("a,A\nb,B\nC,C\n", {}, "CDEFab"),
        ("A,a\n# B,b\nC,\nD,NA\n", {}, "BCDEFa"),
        ('A,"a\nz"\nB,b\n', {}, ["C", "D", "E", "F", "a z", "b"]),
        ("x,y,z\nA,B,a\nB,C,b\n", {"taxon_column": "y", "rename_to": 3}, "ADEFab"),
    ],
)
def test_renaming_finds_its_columns(tmp_path, text, options, taxa):
    (path := tmp_path / "names").write_text(text)
    assert gp.parse_trees(TREE, rename=path, **options).taxa == tuple(taxa)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("old,new\nq,A\nr,B\n", "have the names of its column 'new' already"),
        ("x,y,z\nA,B,a\nB,C,b\n", "'x'.*'y' all hold taxa"),
        ("a,x\nb,y\n", "no column names any taxon"),
        ('A,"a\nB,b\nC,c"\n', "line 1: a quote is not closed"),
        ("id name host\nA a x\nB  y\nC c z\n", "line 3: it has 2 cells"),
        ("old,new,note\nA,,unsure\n", "Choose one with --rename-to"),
        ("A\nB\n", "one column"),
        ("A,a\nB," + "b" * 200_000, "line 2: a cell is over the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    (path := tmp_path / "names").write_text(text)
    with pytest.raises(gp.InputError, match=message):
        gp.parse_trees(TREE, rename=path)


def test_a_tree_with_the_new_names_is_not_renamed_back(cli):
    Path("names.csv").write_text("".join(f"{name.lower()},{name}\n" for name in "ABCDEF"))
    Path("species.tre").write_text(TREE)
    Path("genes.tre").write_text(TREE.lower() * 2)
    assert "(E,F)100" in cli("support", "species.tre", "genes.tre", "--rename", "names.csv").out
    assert cli("convert", "species.tre", "genes.tre", "--rename", "names.csv").out.count(TREE) == 3


def test_a_misspelt_first_name_is_no_header(tmp_path):
    (path := tmp_path / "list").write_text("Aa\nB\n")
    with pytest.raises(gp.InputError, match="no taxon 'Aa'"):
        gp.prune(gp.parse_trees(TREE), drop=path)


def test_tables_and_logs_past_their_limits_are_refused(tmp_path, monkeypatch):
    (path := tmp_path / "x").write_text("state\tx\n" + "1\t2\n" * 99)
    monkeypatch.setattr(limits, "TABLE_BYTES", 99)
    monkeypatch.setattr(limits, "LOG_BYTES", 99)
    for read in (lambda: read_pairs(path, 9, 9), lambda: gp.parameter_summary(path)):
        with pytest.raises(gp.InputError, match="over the limit of 99"):
            read()


def test_a_tree_file_is_no_log_and_is_not_read_to_its_end():
    trees = io.BytesIO(TREE.encode() * 600_000)
    with pytest.raises(gp.InputError, match="no parameter log"):
        read_log(trees, "trees")
    assert trees.tell() < len(trees.getvalue()) / 2


def test_windows_without_a_tree_keep_their_numbers_in_a_long_file(tmp_path):
    rng = random.Random(0)
    lines = ["NA" if k > 30_000 and rng.random() < 0.3 else TREE for k in range(120_000)]
    (path := tmp_path / "w.trees").write_bytes("\r\n".join([*lines, "NA"]).encode())
    numbers = [str(k) for k, line in enumerate(lines, 1) if line != "NA"]
    assert list(gp.read_trees(path).names) == numbers
    assert list(gp.read_trees(path, thin=2).names) == numbers[::2]


def test_zstd_may_start_with_a_skippable_frame(tmp_path):
    with xopen.xopen(path := tmp_path / "t.zst", "wt") as file:
        file.write(THREE)
    path.write_bytes(struct.pack("<III", 0x184D2A50, 4, 0) + path.read_bytes())
    assert gp.read_trees(path).to_newick() == THREE


def auspice_node(name, date, *children, **traits):
    attributes = {key: {"value": value} for key, value in traits.items()}
    attributes |= {"div": 0.01, "num_date": {"value": date, "confidence": [date - 1, date + 0.5]}}
    return {"name": name, "node_attrs": attributes} | ({"children": children} if children else {})


def test_auspice_gives_a_dated_tree_with_its_traits(tmp_path):
    tips = [auspice_node("A/1 (x)", 2020.5, country='Côte, "d" [I]'), auspice_node("B", 2019.0)]
    tips[1]["branch_attrs"] = {"mutations": {"nuc": ["A1G", "C5T"]}}
    root = auspice_node("N0", 2010.0, auspice_node("N1", 2018.0, *tips), auspice_node("C", 2015.0))
    (path := tmp_path / "flu.json").write_text(json.dumps({"version": "v2", "tree": root}))
    (tree,) = trees = gp.read_trees(path)
    assert tree.rooted and tree.taxa == ("A/1 (x)", "B", "C")
    assert tree.lengths[:-1].tolist() == [2.5, 1, 8, 5]
    assert tree.annotations["country"][0] == "Côte, 'd' (I)"
    assert tree.annotations["mutations"][1] == "A1G,C5T"
    assert tree.annotations["num_date_CI"][-1].tolist() == [2009, 2010.5]
    with pytest.raises(gp.InputError, match="lose Auspice's dataset"):
        trees.write(path)
    path.write_text(json.dumps({"tree": TREE, "placements": []}))
    with pytest.raises(gp.InputError, match=r"jplace.*jq -r"):
        gp.read_trees(path)


def test_select_takes_numbers_ranges_and_names(cli):
    names = ["a", "b", "best tree", "d", "e"]
    lines = "".join(f"tree '{name}' = (A,B,{name[0]}{k});" for k, name in enumerate(names))
    Path("t.nex").write_text(f"#NEXUS begin trees; {lines} end;")
    assert gp.read_trees("t.nex", select="4-5,best tree,1").taxa == (
        "A",
        "B",
        "a0",
        "b2",
        "d3",
        "e4",
    )
    assert cli("convert", "t.nex", "--burnin", "1", "--select", "1").out == "(A,B,b1);\n"
    assert "no tree 6 among 5" in cli("convert", "t.nex", "--select", "6", code=2).err
    assert "named 'z'" in cli("convert", "t.nex", "--select", "z", code=2).err


def test_files_of_one_tree_get_no_column_of_frequencies(cli):
    for name, text in (("a", TREE), ("b", TREE), ("c", THREE)):
        Path(name).write_text(text)
    assert cli("splits", "a", "b", "c").out.split("\n")[0].endswith("length\tfrequency_c")


def test_paired_cid_of_large_similar_trees_needs_little_memory():
    trees = gp.simulate(taxa=30_000, trees=2, nni=20)
    found = gp.paired(trees, lag=1, metric="cid", max_memory="6G", threads=2).distances
    assert found[0] == pytest.approx(gp.distances(trees, metric="cid")[0, 1], rel=1e-12)


def test_a_tree_sequence_is_the_same_in_batches(tmp_path, monkeypatch):
    msprime = pytest.importorskip("msprime")
    sequence = msprime.sim_ancestry(4, sequence_length=99, recombination_rate=0.05, random_seed=1)
    sequence.dump(path := tmp_path / "s.trees")
    whole = gp.read_trees(path)
    monkeypatch.setattr("gpuphylo.io.tree_sequences._NODES_PER_BATCH", 40)
    for parts in (gp.read_trees(path), gp.parse_trees(sequence)):
        assert parts.to_newick() == whole.to_newick()
        assert np.array_equal(parts.intervals, whole.intervals)
    assert gp.read_trees(path, burnin=2, thin=2).to_newick() == whole[2::2].to_newick()


def test_serial_numbers_are_not_taken_for_numbered_taxa(tmp_path):
    (path := tmp_path / "names").write_text("No,Sample,Name\n1,3,a\n2,1,b\n3,9,c\n")
    with pytest.raises(gp.InputError, match="--taxon-column"):
        gp.parse_trees("(1,2,3);", rename=path, rename_to="Name")


@pytest.mark.parametrize("text", ["lnL\n-10,25\n-9\n-11,5\n", ",0\n0,-10.25\n1,-9\n2,-11.5\n"])
def test_a_column_of_scores_from_excel_or_pandas(tmp_path, text):
    (path := tmp_path / "scores").write_text(text)
    assert read_scores(path, list("abc"))[0].tolist() == [-10.25, -9, -11.5]


def test_a_mistyped_first_pair_is_no_title(tmp_path):
    (path := tmp_path / "pairs").write_text("1-2\n3 4\n")
    with pytest.raises(gp.InputError, match="line 1"):
        read_pairs(path, 9, 9)


@pytest.mark.parametrize("separator", " \t")
def test_a_log_from_r_keeps_its_columns(tmp_path, separator):
    rows = [
        ['"Sample"', '"tree height"'],
        *([f'"{k + 1}"', f"{10 * k}", f"{k}.5"] for k in range(4)),
    ]
    (path := tmp_path / "r.log").write_text("".join(separator.join(row) + "\n" for row in rows))
    (log,) = read_log(path, "r")
    assert log.states.tolist() == [0, 10, 20, 30]
    assert {name: one.tolist() for name, one in log.columns.items()} == {
        "tree height": [0.5, 1.5, 2.5, 3.5]
    }


def test_numbered_taxa_that_pandas_has_written_as_floats(tmp_path):
    (table := tmp_path / "names.csv").write_text("taxon,new\n1.0,A\n2.0,B\n,C\n3.0,4.0\n")
    assert gp.parse_trees("(1,2,(3,5));", rename=table).taxa == ("4.0", "5", "A", "B")


def test_a_workbooks_codes_keep_the_zeros_that_it_shows(tmp_path):
    import openpyxl

    workbook = openpyxl.Workbook()
    for row, name in enumerate("ABC", 1):
        workbook.active.append([row, name])
        workbook.active.cell(row, 1).number_format = "000"
    workbook.save(table := tmp_path / "names.xlsx")
    assert gp.parse_trees("(001,002,003);", rename=table).taxa == ("A", "B", "C")


@pytest.mark.parametrize("separator", [",", "\t", " ", ";"])
@pytest.mark.parametrize("header", ["", "other,tree\n", ",tree,other\n"])
def test_a_long_table_of_pairs_is_read_whole(tmp_path, separator, header):
    pairs = np.random.default_rng(0).integers(1, 10, (1500, 2))
    rows = [f"{b},{a}" if header.startswith("other") else f"{a},{b}" for a, b in pairs]
    rows = [f"{k},{row}" for k, row in enumerate(rows)] if header.startswith(",") else rows
    trees = gp.simulate(taxa=6, trees=9)

    def read():
        (path := tmp_path / "pairs.txt").write_text(
            (header + "\n".join(rows) + "\n").replace(",", separator)
        )
        return gp.paired(trees, pairs=path).pairs + 1

    assert np.array_equal(read(), pairs)
    rows[1200] += ".0"
    assert np.array_equal(read(), pairs)
    rows[1200] = rows[1199] + "0"
    with pytest.raises(gp.InputError, match=f"line {1201 + bool(header)}: .* no tree's number"):
        read()


def test_paired_cid_of_large_similar_trees_is_not_announced_as_slow(cli):
    gp.simulate(taxa=40_000, trees=2, nni=20).write("two.nwk")
    assert "will take" not in cli("paired", "two.nwk", "--lag", 1, "--metric", "cid").err

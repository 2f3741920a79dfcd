"""Tips that are named by sample, and genes in files of their own."""

import random
import re

import numpy as np
import pandas
import pytest

import gpuphylo as gp
from tests.oracles import naive

SAMPLES = "((s1,s2),s3,(s4,s5));\n"
SPECIES = "((A,B),C,(D,'E e'));\n"
ROWS = [("s1", "A"), ("s2", "B"), ("s3", "C"), ("s4", "D"), ("s5", "E e")]


def table(separator, head="", end="\n"):
    return head + "".join(f'{old}{separator}"{new}"{end}' for old, new in ROWS)


@pytest.mark.parametrize(
    "text",
    [
        *(table(separator) for separator in "\t,; "),
        table(",", "\ufeffSample,Species\r\n", "\r\n"),
        table(";", "Samples of 2020\n;\nsample;species\n", ";;\n\n"),
        table("\t") * 2,
        table(",", "sample,species,\n", ",\n"),
    ],
)
def test_a_table_renames_however_it_was_saved(cli, tmp_path, text):
    (tmp_path / "g.tre").write_text(SAMPLES)
    (tmp_path / "names.csv").write_bytes(text.encode())
    assert cli("convert", "g.tre", "--rename", "names.csv").out == SPECIES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(",") + "s1,Z\n", "line 6: 's1' goes to 'Z', but on line 1 to 'A'"),
        (table(",") + "s6,Y,Z\n", "line 6: it has 3 cells"),
        ("s1,A\ns2,A\n", "g.tre, tree 1.*would all be named 'A'.*--species"),
        ("", "no column names any taxon"),
    ],
)
def test_a_bad_table_is_refused(cli, tmp_path, text, message):
    (tmp_path / "g.tre").write_text(SAMPLES)
    (tmp_path / "names.csv").write_text(text)
    assert re.search(message, cli("convert", "g.tre", "--rename", "names.csv", code=2).err)


def test_renaming_reaches_every_file_of_a_command(cli, tmp_path):
    (tmp_path / "a.tre").write_text("((A_1,B_1),C_1,(D_1,E));")
    (tmp_path / "b.tre").write_text("((A_2,C_7),B_2,(D_9,E));")
    found = cli("distance", "a.tre", "--against", "b.tre", "--rename-pattern", "(.)_")
    assert found.out.split()[-1] == "2"
    assert "1 name stays as before: 'E'" in found.err
    assert "in brackets" in cli("info", "a.tre", "--rename-pattern", "._", code=2).err


def test_python_renames_by_a_mapping_or_a_function(tmp_path):
    (tmp_path / "g.tre").write_text(SAMPLES)
    assert gp.read_trees(tmp_path / "g.tre", rename=dict(ROWS)).to_newick() == SPECIES
    assert gp.parse_trees(SAMPLES, rename=str.upper).taxa == ("S1", "S2", "S3", "S4", "S5")
    with pytest.raises(gp.InputError, match="gives 's1' the name 2"):
        gp.parse_trees(SAMPLES, rename=len)


@pytest.fixture
def gene_files(tmp_path):
    """Enough to be parsed together, with some among them that must be read by themselves."""
    rng = random.Random(4)
    trees = [naive.newick(tree) for tree in naive.forest(rng, 7, 25, lengths=True)]
    texts = [*trees[:9], f"#NEXUS\nbegin trees; tree x = {trees[9]} end;", *trees[10:23]]
    texts.append("\n".join(trees[23:]))
    for k, text in enumerate(texts):
        (tmp_path / f"g{k:02}.tre").write_text(text)
    return [f"g{k:02}.tre" for k in range(len(texts))], trees


def test_many_files_give_what_one_file_gives(cli, gene_files):
    files, trees = gene_files
    found = gp.read_trees(*files, name_by_file=True)
    assert found.to_newick() == gp.parse_trees(trees).to_newick()
    assert list(found.names) == [*(file[:3] for file in files[:-1]), "g23:1", "g23:2"]
    assert list(found.files) == [*files, files[-1]]


def test_a_fault_among_many_files_names_its_own(cli, tmp_path, gene_files):
    (tmp_path / "g15.tre").write_text("((A,B),A,(C,D));")
    message = cli("info", *gene_files[0], code=2).err
    assert re.search("g15.tre, tree 1.*'A' is repeated.*paralogs", message)


@pytest.mark.parametrize(
    "command", ["stats", "nearest -k 1", "treespace", "distance --summary", "plausibility g00.tre"]
)
def test_tables_of_trees_say_which_file_each_is_from(cli, tmp_path, gene_files, command):
    cli(*command.split(), *gene_files[0], "-o", "table.tsv")
    found = pandas.read_table(tmp_path / "table.tsv")
    files = np.array([*gene_files[0], "g23.tre"])
    assert found.file.tolist() == files.tolist()
    if "neighbour" in found:
        assert found.neighbour_file.tolist() == files[found.neighbour - 1].tolist()


def test_convert_strips_what_is_asked(cli, tmp_path):
    (tmp_path / "g.tre").write_text("((A:1,B[&x=1]:2)90:3,C:1,D:1);")
    assert cli("convert", "g.tre", "--strip", "labels,annotations").out == (
        "((A:1.0,B:2.0):3.0,C:1.0,D:1.0);\n"
    )
    cli("convert", "g.tre", "--strip", "lengths", "-o", "g.nex")
    assert "((1,2[&x=1])90.0,3,4);" in (tmp_path / "g.nex").read_text()
    assert "colours" in cli("convert", "g.tre", "--strip", "colours", code=2).err

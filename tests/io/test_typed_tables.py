"""Tables whose layout is easy to mistake: R's row names, columns lined up by hand, and slips."""

import json
import math

import pytest

import gpuphylo as gp
from gpuphylo.io.parameter_logs import read_log
from gpuphylo.io.tables.cells import TableFile
from gpuphylo.io.tables.mappings import read_species_map
from gpuphylo.io.tables.metadata import TaxonTable
from gpuphylo.io.tables.pairs import read_pairs
from gpuphylo.io.tables.scores import read_scores
from gpuphylo.runtime.dates import years_of_column
from tests.helpers import openpyxl

TREE = "((A,B),C,(D,Homo_sapiens));"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table").write_text(text)
        return tmp_path / "table"

    return save


def column(path, title):
    table = TaxonTable(path, ["A", "B"], [title], None)
    return table.texts(table.column_named(title, ""))


@pytest.mark.parametrize(
    ("text", "hosts"),
    [
        ('"strain" "host"\n"A" "s1" "bat"\n"B" "s2" "cow"\n', ["bat", "cow"]),
        ("taxon\thost\nA\tA\tbat\nB\tB\tcow\n", ["bat", "cow"]),
        ('"site","host","note"\n"A","UK","bat",\n"B","US","cow",\n', ["bat", "cow"]),
        ("taxon,host\nA,bat,\nB,cow,\n", ["bat", "cow"]),
        ("virus  host\nA      fruit bat\nB      red deer\n", ["fruit bat", "red deer"]),
        ("taxon  site          host\nA      South Africa\nB      UK   cow\n", ["", "cow"]),
        ("taxon  site  host\nA            bat\nB      UK    cow\n", ["bat", "cow"]),
        ("taxon  site host\nA      UK bat\nB      US cow\n", ["bat", "cow"]),
        ("taxon site host\nA     UK bat\nB     US cow\n", ["bat", "cow"]),
        ("  site   host\nA   UK    bat\nB   US    cow\n", ["bat", "cow"]),
        ('id,host,note\nA,bat,"Kenya\nsent, frozen, ok"\nB,cow,\n', ["bat", "cow"]),
    ],
)
def test_titles_stay_over_their_columns(saved, text, hosts):
    assert column(saved(text), "host") == hosts


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,host,note\nA,UK,bat,\nB,US,cow,\n", "first column or the second"),
        ("species host\nA fruit bat\nB red deer\n", "line 2: it has 3 cells"),
        ("id\thost\nA\tbat\nB cow\nC\tdog\n", "line 3: its cells are not parted"),
    ],
)
def test_doubtful_titles_and_rows_are_refused(saved, text, message):
    with pytest.raises(gp.InputError, match=message):
        column(saved(text), "host")


@pytest.mark.parametrize(
    ("text", "new"),
    [
        ("old new\n1 A p\n2 B q\n", {"p", "q"}),
        ('"old" "new"\n"A" "A" "p"\n"B" "B" "q"\n', {"p", "q"}),
        ("A 'Aus 1'\nB 'Bus sp.'\n", {"Aus 1", "Bus sp."}),
        ("Old name   New name\nA   Aus bus\nB   Pan\n", {"Aus bus", "Pan"}),
        ("Homo sapiens   human\n", {"human"}),
        ("newick_name,full_name\nA,p\n", {"p"}),
        ('"A","clone # one"\n', {"clone # one"}),
        ("A\tclone # B7\n", {"clone # B7"}),
        ("A,#REF!\nB,<NA>\nC,#NV\nD,p\n", {"p"}),
    ],
)
def test_new_names_are_whole(saved, text, new):
    renamed = gp.parse_trees(TREE, rename=saved(text))
    assert set(renamed.taxa) - set(gp.parse_trees(TREE).taxa) == new


def test_a_first_row_with_another_separator_is_no_title(saved):
    with pytest.raises(gp.InputError, match="line 1"):
        gp.parse_trees(TREE, rename=saved("A;x\nB,y\nC,z\n"))
    with pytest.raises(gp.InputError, match="line 1"):
        read_pairs(saved("1 2 same gene\n3,4\n2,3\n"), 4, 4)


@pytest.mark.parametrize("top", ["Pairs for figure 2\n\ntree other", "Tree 1   Tree 2"])
def test_numbers_in_a_title_are_no_pair(saved, top):
    assert read_pairs(saved(f"{top}\n1   2\n3   4\n"), 4, 4).tolist() == [[0, 1], [2, 3]]


@pytest.mark.parametrize("text", ["A,Bb\n", "A Bb\n"])
def test_a_misspelt_name_in_a_list_of_one_line_is_reported(saved, text):
    with pytest.raises(gp.InputError, match="Bb"):
        gp.prune(gp.parse_trees(TREE), drop=saved(text))


@pytest.mark.parametrize("text", ["Isolate\nA\n", "A # long branch\n", "A,0.75\n"])
def test_a_list_of_one_taxon(saved, text):
    assert "A" not in gp.prune(gp.parse_trees(TREE), drop=saved(text)).taxa


@pytest.mark.parametrize("text", ["My species\nP: a,b\nQ: c\n", "a: P\nb: P\nc: Q\n"])
def test_species_maps_with_colons(saved, text):
    found = read_species_map(TableFile(saved(text)), list("abc"), None)
    assert found == {"a": "P", "b": "P", "c": "Q"}


@pytest.mark.parametrize("names", [["1", "2", "3"], ["x", "y", "z"]])
@pytest.mark.parametrize(
    "text",
    [
        "tree,score\n3,30\n1,10\n2,20\n",
        "tree,score\n2,30\n0,10\n1,20\n",
        "tree,score\n500,10\n1000,20\n1500,30\n",
        "tree,score,lnL,tree_length\n1,10,-1,5\n2,20,-2,6\n3,30,-3,7\n",
        "0\n10\n20\n30\n",
        "Tree  score  delta\n1 10 0\n2 20 10\n3 30 20\n",
        "Tree      score    delta  p\n1 10 0.25 0.5\n2 20 0.25 0.2\n3 30 0.25 0.1\n",
    ],
)
def test_scores_go_to_their_trees(saved, text, names):
    assert read_scores(saved(text), names)[0].tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tree,score\nt3,30\nt1,10\nt2,20\n", "out of order"),
        ("tree,score\n1,30\n1,10\n9,20\n", "out of order"),
        ("tree,AIC,tree_length\n1,10,1.5\n2,20,1.6\n3,30,1.7\n", "several columns"),
        ("score\n1.200\n1.201\n999\n", "thousands or decimals"),
    ],
)
def test_doubtful_scores_are_refused(saved, text, message):
    with pytest.raises(gp.InputError, match=message):
        read_scores(saved(text), ["1", "2", "3"])


def test_likelihoods_may_have_three_decimals(saved):
    scores, _ = read_scores(saved("lnL\n-834.567\n-23.456\n"), ["1", "2"])
    assert scores.tolist() == [-834.567, -23.456]


def test_a_workbooks_decimals_are_those_that_it_shows(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "lineage"], ["A", 4.1], ["B", 4.1]):
        book.active.append(row)
    book.active["B3"].number_format = "0.00"
    book.save(tmp_path / "t.xlsx")
    assert column(tmp_path / "t.xlsx", "lineage") == ["4.1", "4.10"]


@pytest.mark.parametrize(
    ("text", "year"),
    [("15-Mar-65", 1965), ("15/03/65", 1965), ("Mar-20", 2020), ("15Mar2020", 2020)],
)
def test_short_dates(text, year):
    assert math.isclose(years_of_column([text], "date", "")[0], year + 0.2, abs_tol=0.01)


def test_a_log_from_r_without_its_burnin(saved):
    rows = "".join(f'"{21 + k}" {100 * k} {k}.5\n' for k in range(3))
    (log,) = read_log(saved(f'"state" "height"\n{rows}'), "r")
    assert log.states.tolist() == [0, 100, 200]


def ladder(levels):
    opening = "".join(f'{{"children": [{json.dumps({"name": f"t{k}"})}, ' for k in range(levels))
    return f'{{"version": "v2", "tree": {opening}{{"name": "last"}}{"]}" * levels}}}'


def test_deep_auspice_trees(saved):
    assert len(gp.read_trees(saved(ladder(600))).taxa) == 601
    with pytest.raises(gp.InputError, match="too deep"):
        gp.read_trees(saved(ladder(200_000)))

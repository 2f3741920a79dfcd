"""Support, ages and traits as programs write them, and summaries that keep them."""

import json
import math
import re
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from tests.helpers import DATA

TREE_ANNOTATOR = shutil.which("treeannotator2") or shutil.which("treeannotator")
SPELLINGS = {
    "plain": "{}",
    "quoted": "'{}'",
    "percent sign": "{}%",
    "GTDB": "'{}.0:g__Alpha; s__Beta'",
    "IQ-TREE after a name": "Node7/{}",
    "ASTRAL": "'[q1=0.5;pp1={};EN=9]'",
    "ASTRAL-IV": "'[CULength=0.5;localPP={}]'",
    "BEAST": "[&height=3,posterior={}]",
    "FigTree": '[&label="{}"]',
    "NHX": "[&&NHX:B={}:S=x]",
}


@pytest.mark.parametrize("spelling", SPELLINGS.values(), ids=SPELLINGS)
def test_every_command_reads_the_same_support(spelling):
    def tree(first, second):
        return gp.parse_trees(f"((A,B){spelling.format(first)},C,(D,E){spelling.format(second)});")

    given = tree(30, 95)
    assert gp.distances(given, tree(40, 90), metric="wrf", weights="support") == [[15]]
    with warnings.catch_warnings(action="ignore"):  # some spellings lose a name or an age
        assert gp.diff(gp.collapse(given, support=50), given).only_second == [("C", "D", "E")]
    shown = gp.diff(given, given).to_frame().label_first
    assert [re.search(r"\d\d", label)[0] for label in shown] == ["30", "95"]
    texts = [text.get_text() for text in given[0].plot(min_support=50).texts]
    assert [text[-2:] for text in texts if re.search(r"\d\d", text)] == ["95"]


def test_support_on_two_scales_is_brought_to_one():
    trees = gp.parse_trees("(A,B,((C,D)57,E)100); (A,B,((C,D)0.59,E)1.0);")
    assert gp.distances(trees, metric="wrf", weights="support")[0, 1] == 2
    assert gp.distances(trees[0], trees[1], metric="wrf", weights="support")[0, 0] == 2
    assert gp.stats(trees).columns["mean_support"].tolist() == pytest.approx([78.5, 79.5])
    for cutoff in (0.58, 58):
        collapsed = gp.collapse(trees, support=cutoff).to_newick().split()
        assert collapsed == ["(A,B,(C,D,E)100);", "(A,B,((C,D)0.59,E)1.0);"]
    for bound in (0.79, 79):
        assert gp.stats(trees, min={"mean_support": bound}).kept.tolist() == [False, True]
    assert gp.collapse(trees, support=1).to_newick() == trees.to_newick()


@pytest.mark.parametrize(
    ("others", "is_kept"), [("(A,B,((C,D)0.4,E)1);", True), ("(A,B,((C,D)40,E)1);", False)]
)
def test_a_tree_of_ones_has_the_scale_of_its_file(others, is_kept):
    ones = "(A,B,((C,D)1,E)1);"
    assert (
        gp.collapse(gp.parse_trees(ones + others), support=70)[0].to_newick() == ones
    ) == is_kept
    assert gp.collapse(gp.parse_trees(ones), support=0.7)[0].to_newick() == ones
    with pytest.raises(gp.InputError, match=r"tree 1: .* give the cutoff as 0\.7"):
        gp.collapse(gp.parse_trees(ones), support=70)


@pytest.mark.parametrize("numbers", [(6, 7, 8, 9), (2, 3, 4, 1), (5, 6, 7, 8)])
def test_labels_that_number_the_nodes_are_no_support(numbers):
    text = "(((A,B){},C){},(D,E){}){};".format(*numbers)
    assert np.isnan(gp.stats(gp.parse_trees(text)).columns["mean_support"][0])
    true = gp.parse_trees("(((A,B)97,C)98,(D,E)99)100;")
    assert gp.stats(true, rooted=True).columns["mean_support"][0] == 98


def test_diff_needs_the_chosen_support_in_one_tree_only():
    plain, both = gp.parse_trees("((A,B)55,C,D); ((A,B)80/90,C,D);")
    row = gp.diff(plain, both, support_from=2).to_frame().iloc[0]
    assert (row.label_first, row.label_second) == ("55", "90")
    with pytest.raises(gp.InputError, match="no node has the annotation 'p'"):
        gp.diff(plain, both, support_from="p")


def test_scores_in_brackets_are_kept():
    tree = gp.parse_trees("((A:1,B:1):1[-0.25,0.5],C:1,(D:1,E:1):1[qp-ic:0.9;lq-ic:-1e-3]);")[0]
    assert (tree.labels[2], tree.annotations["lq-ic"][6]) == ("-0.25/0.5", -0.001)


def test_two_numbers_after_a_node_are_taken_only_in_biopythons_form():
    with pytest.warns(gp.InputWarning, match="first number was taken for support"):
        tree = gp.parse_trees("(A:1,B:1,(C:1,D:1):0.95:0.12500);")[0]
    assert (tree.labels[4], tree.lengths[4]) == ("0.95", 0.125)
    with pytest.raises(gp.InputError, match=r"second length.*support"):
        gp.parse_trees("(A:1,B:1,(C:1,D:1):0.12:95);")


def test_hyphys_tags_are_no_part_of_a_name_unless_quoted():
    trees = gp.parse_trees("((A{Test},B)N1{Test},C,'D{x}'); ((A,C){Ref},B{Ref},'D{x}');")
    assert trees[0].annotations["tag"].tolist() == ["Test", None, "Test", None, None, None]
    assert trees.to_newick().split() == ["((A,B)N1,C,'D{x}');", "((A,C),B,'D{x}');"]


def test_figtrees_attributes_join_the_tips_own_annotations():
    tree = gp.parse_trees(
        "#NEXUS begin taxa; taxlabels A[&!color=#ff0000] 'B b'[&host=\"bat, old\"] C; end;"
        "begin trees; translate 1 A, 2 'B b', 3 C; tree t = (1[&rate=2],2,3); end;"
    )[0]
    found = {key: values[:2].tolist() for key, values in tree.annotations.items() if key != "rate"}
    assert found == {"!color": ["#ff0000", None], "host": [None, "bat, old"]}
    assert tree.annotations["rate"][0] == 2


def test_mrbayes_clock_rates_give_ages_in_every_use(cli):
    file = DATA / "time_trees/mb_run.t"
    assert [tree.heights[-1] for tree in gp.read_trees(file)] == pytest.approx([10, 10])
    assert "divided by its clock rate" in cli("info", file).err
    with pytest.raises(gp.InputError, match="clock rate '0'"):
        gp.parse_trees("[&R] [&clockrate = 0] (A:1,B:1);")


def test_latin_1_is_a_guess_unless_it_is_only_in_a_comment():
    assert gp.parse_trees("(A,B,C)[Müller];".encode("latin-1")).taxa == ("A", "B", "C")
    with pytest.warns(gp.InputWarning, match="Latin-1 was guessed, which gives 'Müller'"):
        gp.parse_trees("(A,B,Müller);".encode("latin-1"))


def summed_up(*annotations):
    """The annotations of the tip A in the summary of trees that give it these."""
    trees = gp.parse_trees(f"((A[&{text}]:1,B:1):1,C:2);" for text in annotations)
    tree = gp.parse_trees(gp.consensus(trees, method="hipstr").to_nexus())[0]
    found = {key: values[0] for key, values in tree.annotations.items()}
    return {
        key: value for key, value in found.items() if key not in ("height", "length", "posterior")
    }


@pytest.mark.parametrize(
    "states",
    [("007", "012"), ("1.50", "x"), ("1e3", "NA", "y"), ("NA", "SA"), ("a;b [c]", 'say "x"')],
)
def test_text_traits_stay_as_written(states):
    typed = [f"'{state}'" if " " in state else state for state in states]
    assert summed_up(*(f"s={state}" for state in typed))["s.set"] == tuple(sorted(states))


def test_na_is_a_missing_number():
    assert summed_up("r=1", "r=NA", "r=3", "r=?")["r"] == 2
    assert np.isnan(gp.parse_trees("(A[&r=1],B[&r=NA]);")[0].annotations["r"][1])


def test_lists_are_neither_dropped_in_silence_nor_overwritten():
    found = summed_up("p={a,b}", "p={a,c}")
    assert (found["p1"], found["p2.set"]) == ("a", ("b", "c"))
    with pytest.warns(gp.InputWarning, match="written 'x1_'"):
        assert summed_up(*["x={1,2},x1=9"] * 2) == {"x1": 9, "x1_": 1, "x2": 2}
    with pytest.warns(gp.InputWarning, match="written 'r_median_'"):
        assert summed_up("r=1,r_median=7", "r=3,r_median=7")["r_median"] == 2
    with pytest.warns(gp.InputWarning, match="'jumps' was left out"):
        assert summed_up(*["jumps={{1,a},{2,b}}"] * 2) == {}


@pytest.mark.parametrize(
    "command", ["consensus", "splits", "topologies", "rogues", "stability", "converge", "report"]
)
def test_one_tree_is_no_sample(cli, command):
    Path("t.con.tre").write_text("#NEXUS begin trees;" + "tree con_50 = ((A,B)0.5,C,(D,E));" * 2)
    for file in (DATA / "support/bayes.tre", "t.con.tre"):
        assert "a summary and no sample" in cli(command, file, code=2).err


@pytest.mark.parametrize("genes", ["(A,B,C,D,E);" * 2, "(A,B,C,D);(A,B,C,E);"])
def test_no_sentence_has_nan(cli, genes):
    Path("genes.nwk").write_text(genes)
    Path("star.nwk").write_text("(A,B,C,D,E);")
    assert "nan" not in cli("concordance", "star.nwk", "genes.nwk").err
    assert "nan" not in cli("support", "star.nwk", "star.nwk").err


def test_psrf_follows_its_formula_and_decides_the_verdict(public):
    """MrBayes's tree lengths, whose PSRF by the formula is known, on trees that all agree."""
    runs = []
    for run in (1, 2):
        lengths = np.loadtxt(public / f"expected/primates.run{run}.p", skiprows=2, usecols=3)[-121:]
        runs.append(gp.parse_trees(f"(A:{v},B:0,(C:0,D:0):0);" for v in lengths))
    result = gp.convergence(*runs)
    assert result.length_psrf == pytest.approx(1.153743, abs=1e-6)
    assert math.isnan(result.root_age_psrf)


@pytest.mark.parametrize(("stem", "converged"), [(1, True), (1.5, False)])
def test_runs_whose_root_ages_differ_have_not_converged(cli, stem, converged):
    rng = np.random.default_rng(0)
    for name, shift in (("a.nwk", 1), ("b.nwk", stem)):
        ages = shift + rng.uniform(0, 0.2, 300)
        Path(name).write_text("".join(f"((A:{2 - a},B:{2 - a}):{2 * a},C:{2 + a});" for a in ages))
    found = json.loads(cli("converge", "a.nwk", "b.nwk", "--json").out)
    assert (found["converged"], found["root_age_psrf"] <= 1.1) == (converged, converged)
    assert "The PSRF of the root age" in found["verdict"]


def test_nexus_has_no_label_that_beast_takes_for_a_node_number():
    text = gp.parse_trees("((A,B)75,(C,D)7/5,(E,F)0.5,(G,H)N1)100;").to_nexus()
    assert re.findall(r"\)([^,;()]+)", text) == ["75.0", "7/5", "0.5", "N1", "100.0"]


@pytest.mark.skipif(not TREE_ANNOTATOR, reason="needs BEAST 2's TreeAnnotator")
def test_treeannotator_takes_our_summary_as_its_target(cli):
    sample = DATA / "time_trees/sample.trees"
    cli("consensus", sample, "--method", "mcc", "--heights", "ca", "-o", "ours.nex")
    Path("all.trees").write_text(gp.read_trees(sample).to_nexus())
    words = [TREE_ANNOTATOR, "-burnin", "0", "-target", "ours.nex", "all.trees", "theirs.nex"]
    subprocess.run(words, check=True, capture_output=True)
    ours, theirs = (gp.read_trees(name)[0] for name in ("ours.nex", "theirs.nex"))
    assert sorted(theirs.heights) == pytest.approx(sorted(ours.heights))


def test_concordance_warns_of_what_treeio_cannot_read(cli):
    words = (
        "concordance",
        DATA / "summaries/species.nwk",
        DATA / "summaries/loci.nwk",
        "--annotated",
    )
    assert "treeio" in cli(*words, "out.nex").err
    assert "treeio" not in cli(*words, "out.nwk").err

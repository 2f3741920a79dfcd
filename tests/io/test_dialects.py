"""Sampled ancestors, the corners of NEXUS, logs with several runs, and other programs' Newick."""

import io
import json
import logging
from pathlib import Path

import pytest

import gpuphylo as gp
from gpuphylo.io import chunks, formats, limits
from tests.helpers import DATA, THREE, run_r

AS_TIP = "(((A:1.0,B:1.0):1.0,F:0.0):2.0,(C:1.0,D:1.0):1.0);"
AS_ANCESTOR = "(((A:1,B:1):1)F:2,(C:1,D:1):1);"
LOG = "Iteration\tReplicate_ID\tpsi\n"


def read(text, **options):
    return gp.read_trees(io.BytesIO(text.encode()), **options)


def nexus(*commands):
    return "#NEXUS\n" + "".join(f"{command};\n" for command in commands)


@pytest.fixture(params=[7, 1 << 20], ids=["cut", "whole"])
def any_chunks(request, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", request.param)
    monkeypatch.setattr(formats, "HEAD_BYTES", 150 + request.param)


@pytest.mark.parametrize(
    "text",
    [
        f"Iteration\tpsi\n0\t{AS_ANCESTOR}\n",
        nexus("begin taxa", "taxlabels A B C D F", "end", "begin trees", f"tree t = {AS_ANCESTOR}"),
        nexus(
            "begin trees",
            "translate 1 A, 2 B, 3 C, 4 D, 5 F",
            "tree t = (((1:1,2:1):1)5:2,(3:1,4:1):1)",
        ),
        AS_ANCESTOR * 9 + AS_TIP,
    ],
    ids=["log", "declared", "translated", "tip later"],
)
def test_a_sampled_ancestor_is_a_tip_of_length_zero(any_chunks, caplog, text):
    with caplog.at_level(logging.INFO):
        assert read(text)[0].to_newick() == AS_TIP
    assert caplog.text.count("'F' names a node with one child") == 1


@pytest.mark.parametrize(
    "text",
    [
        "(((A,B))F,C,D);",
        "(((A)A,B),C,D);",
        "(((1,2))5,(3,4)7,6);(1,2,3,4,5,6);",
        "name\ttree\nx\t(((A,B))F,C,D);",
        "((A,B)F,C,D);(A,B,C,D,F);",
    ],
)
def test_other_labels_stay_labels(text):
    assert read(text)[0].to_newick() in text


def test_every_way_in_finds_the_ancestor_that_another_file_has_as_a_tip(cli, any_chunks):
    Path("a.nwk").write_text(AS_ANCESTOR * 9)
    Path("one.nwk").write_text(AS_ANCESTOR)
    Path("b.nwk").write_text(AS_TIP)
    for words in ("a.nwk b.nwk", "a.nwk --against b.nwk", "a.nwk --against b.nwk --metric kf"):
        assert json.loads(cli("distance", *words.split(), "--summary", "--json").out)["mean"] == 0
    assert cli("support", "one.nwk", "b.nwk", "--rooted").out.count("100") == 3
    assert (gp.read_trees("a.nwk") + gp.read_trees("b.nwk")).same_taxa


@pytest.mark.filterwarnings("ignore:Pruning changed")
def test_the_bears_keep_their_fossils(public):
    bears = gp.read_trees(public / "real/revbayes_bears.mcc.tre")
    assert len(gp.prune(bears, drop="Ailuropoda_melanoleuca").taxa) == 19


def test_pruning_keeps_a_sampled_ancestor():
    trees = gp.prune(gp.read_trees(DATA / "reading/sa_always.trees"), drop="Eps")
    assert [tree.taxa for tree in trees] == [("Alpha", "Beta", "Delta", "Fossil1", "Gamma")] * 2


TREE = ("begin trees", "tree t = ((1,2),3,4)")


@pytest.mark.parametrize(
    "commands",
    [
        (
            "begin data",
            "dimensions ntax=4 nchar=3",
            "matrix\nD 010\n'C' 0{01}1\nB 01\n1\nA[x] 1 1 1\n",
        ),
        (
            "begin data",
            "dimensions ntax=4 nchar=4",
            "format interleave",
            "matrix\nD AC\nC AC\nB AC\nA AC\n\nD GT\nC GT\nB GT\nA GT\n",
        ),
        ("begin characters", "dimensions newtaxa ntax=4 nchar=1", "matrix D 0\nC 0\nB 1\nA 1"),
        (
            "begin taxa",
            "dimensions ntax = 4",
            "taxlabels D C B A",
            "end",
            "begin data",
            "dimensions ntax=4 nchar=1",
            "matrix A 0\nC 0\nB 1\nD 1",
        ),
    ],
    ids=["sequential", "interleaved", "new taxa", "taxa block first"],
)
def test_numbered_leaves_take_their_names_from_a_matrix(commands):
    assert read(nexus(*commands, "end", *TREE)).to_newick() == "((D,C),B,A);\n"


def test_link_taxa_goes_by_title_in_any_case():
    blocks = [
        ("begin taxa", f"title '{t} set'", f"taxlabels {t}1 {t}2 {t}3 {t}4", "end") for t in "ab"
    ]
    trees = ("begin trees", "LINK Characters = x Taxa = A_Set", TREE[1], "end", *TREE)
    assert read(nexus(*blocks[0], *blocks[1], *trees)).to_newick().split() == [
        "((a1,a2),a3,a4);",
        "((b1,b2),b3,b4);",
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (nexus("begin trees", "tree t = = [&R] ((A,B),C)"), "((A,B),C);"),
        (nexus("begin trees", "tree * my tree = [&R] =((A,B),C)"), "((A,B),C);"),
        (nexus("begin trees", "translate 1 a=b*c, 2 *d", "tree t = (1,2)"), "('a=b*c',*d);"),
        (
            nexus("begin taxa", "taxlabels a=b x(1) c*", "end", TREE[0], "tree t=(1,2,3)"),
            "('a=b','x(1)',c*);",
        ),
        (nexus("begin smptrees", "tree * t = (A:{a,1:b,0.5},B:{a,2})"), "(A:1.5,B:2.0);"),
        ("((A:0.2{0},B:1e-1{1})90:0.7{2},C:0.5{3}){4};", "((A:0.2,B:0.1)90:0.7,C:0.5);"),
        ("((A #0.01: 1, B: 1)AB #0.03: 2, C: 3) #1.5e-3; 3\n", "((A:1.0,B:1.0)AB:2.0,C:3.0);"),
        (
            "ms 3 1 -T\n1 2 3\n\n//\n(1:2,(2:1,3:1):1);\nsegsites: 2\npositions: .1 .5\n01\n10\n",
            "(1:2.0,(2:1.0,3:1.0):1.0);",
        ),
        ("((s#H1,t#H1)#1,'#H1',C[#H2,#H2,]);", "((s#H1,t#H1)'#1','#H1',C);"),
    ],
)
def test_dialects(any_chunks, text, expected):
    assert read(text).to_newick() == expected + "\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (nexus("begin taxa", "dimensions ntax=4", "taxlabels A B b C D"), "5 names, but NTAX is 4"),
        (nexus(TREE[0], "link taxa = gone", TREE[1]), "tree 1.*block 'gone' is not in the file"),
        (nexus("begin data", "matrix A 0 B 1", "end", *TREE), "cannot be made out"),
        (THREE + "((A,(B)x#LGT1),(x#LGT1,C));", "tree 4.*'#LGT1'.*network"),
        ("((A,(B)#H1:1::0.9),(#H1:1::0.1,C));", "tree 1.*network"),
        ("(A:{a,1:b,x},B:{a,1});", "not a finite number"),
        ("(A:{a,1e308:b,1e308},B:{a,1});", "not a finite number"),
        ("//\n(1,2);\nSegmentation fault\n//\n(1,2);\n", "tree 2, line 3.*holds no tree"),
        ("It\tpsi\n0\t\n1\t(A,B);\n", "tree 1, line 2.*holds no tree"),
        ("It\tL\tpsi\n0\n10\t-1\t(A,B);\n", "tree 1, line 2.*holds no tree"),
        ("name\ttree\nalpha\tfailed\nbeta\t(A,B);\n", "tree 1, line 2.*holds no tree"),
        ('id,tree\n1,\n2,"(A,B);"\n', "tree 1, line 2.*holds no tree"),
        ("gene1\tNA\ngene2\t(A,B);\n", "tree 1, line 1.*holds no tree"),
        (LOG + "0\t0\t(A,B);\n0\t\t(A,B);\n", "tree 2.*no Replicate_ID"),
        (nexus(TREE[0], f"translate 1 {'a' * 10_001}"), "limit of 10,000 bytes"),
        (nexus("begin taxa", f"taxlabels {'é' * 5001}"), "limit of 10,000 bytes"),
        (
            nexus(TREE[0], "tree a = (A,B)", f"tree {'a' * 10_001} = (A,B)"),
            "tree 2.*limit of 10,000",
        ),
        (f"x\t(A,B);\n{'a' * 10_001}\t(A,B);\n", "tree 2.*limit of 10,000"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(any_chunks, text, message):
    with pytest.raises(gp.InputError, match=message):
        read(text)


def test_titles_above_a_table_are_no_rows():
    for titles in ("Trees of 2024\n", "My trees\t\t\n\t\t\n", "Run 1\n# made today\n"):
        assert read(f"{titles}Iteration\tL\tpsi\n0\t-1\t(A,B);\n").names == ("0",)


@pytest.mark.parametrize(
    "line", ["words " * 60_000 + "\n", "a title\n" * 40_000], ids=["one", "many"]
)
def test_the_title_limit_is_named(line):
    with pytest.raises(gp.InputError, match=r"limit of 256\.0 KiB for title lines"):
        read(line + THREE)


@pytest.mark.parametrize(
    "text",
    [
        "(A,B,C);('a,b,c,d,e,f'[,,,,,,],B);(A,B,C,D,E,F);",
        nexus("begin taxa", "taxlabels A B C D E F G H"),
        nexus("begin trees", "translate " + ",".join(f"{k} t{k}" for k in range(7))),
    ],
)
def test_too_many_taxa_are_refused_before_they_are_named(monkeypatch, text):
    monkeypatch.setattr(limits, "TAXA", 5)
    with pytest.raises(gp.InputError, match=r"(tree 3, )?line \d.*more taxa than the limit of 5"):
        read(text)


@pytest.mark.parametrize("order", ["aaaabbbbbbbb", "abababbbabbb"])
@pytest.mark.parametrize(
    ("options", "kept"),
    [({"burnin": 3}, "a3 b3 b4 b5 b6 b7"), ({"burnin": "50%", "thin": 2}, "a2 b4 b6")],
)
def test_each_run_of_a_log_has_its_own_burnin(any_chunks, order, options, kept):
    rows = [f"{run}{order[:k].count(run)}\t{run}\t(A,B,C);\n" for k, run in enumerate(order)]
    assert sorted(read(LOG + "".join(rows), **options).names) == kept.split()
    with pytest.raises(gp.InputError, match="run 'a': a burn-in of 4 leaves nothing of its 4"):
        read(LOG + "".join(rows), burnin=4)


def test_the_runs_of_one_log_are_compared(cli, monkeypatch):
    monkeypatch.setattr("gpuphylo.io.tree_input._WORTH_TWO_PASSES", 0)
    rows = [f"{k}\t{THREE.split()[run]}\t{run}\n" for k in range(8) for run in (0, 1)]
    Path("t.log").write_text("Iteration\tpsi\tReplicate_ID\n" + "".join(rows))
    runs = json.loads(cli("converge", "t.log", "--burnin", "25%", "--json").out)["runs"]
    assert [(run["name"], run["trees"]) for run in runs] == [
        ("t.log, run 0", 6),
        ("t.log, run 1", 6),
    ]
    outcome = cli("distance", "t.log", "--burnin", "25%", "--summary", "--json")
    assert (json.loads(outcome.out)["histogram"], outcome.err.count("2 runs")) == (
        {"0": 30, "2": 36},
        1,
    )


def test_dropping_weighted_trees_by_place_is_refused():
    text = "[&W 0.7](A,B,C);[&W 0.2](A,B,C);[&W 0.1](A,B,C);"
    for options in ({"burnin": 1}, {"thin": 2}):
        with pytest.raises(gp.InputError, match="sorted by probability"):
            read(text, **options)
    assert len(read(text, burnin="10%")) == 3
    assert len(read(text + "[&W 0.5](A,B,C);", burnin=1)) == 3


def test_one_tree_must_be_one_topology():
    with pytest.raises(gp.InputError, match="holds 3 that differ"):
        gp.support(read(THREE), read(THREE))
    rerooted = read("((A,B),(C,D));(A,(B,(C,D)));")
    assert gp.plausibility(rerooted, rerooted).mean == 0
    with pytest.raises(gp.InputError, match="holds 2 that differ"):
        gp.support(rerooted, rerooted, rooted=True)


def test_numbers_as_names_survive_our_translate_table():
    trees = read("((3,1),'Homo sapiens',(2,10));")
    assert "TRANSLATE" in trees.to_nexus()
    assert read(trees.to_nexus()).to_newick() == trees.to_newick()


@pytest.mark.slow
def test_ape_reads_blanks_in_names(tmp_path):
    read("(('Homo sapiens',B),C,D);").write(tmp_path / "t.nex")
    printed = run_r("cat(read.nexus('t.nex')$tip.label, sep='|')", tmp_path)
    assert "Homo sapiens" in printed.replace("'", "").split("|")


@pytest.mark.parametrize("control", ["\0", "\x1b", "\t"])
def test_a_quoted_name_with_a_control_character_survives_nexus(control):
    trees = gp.parse_trees(f"(A,B,('C{control}c',D));")
    assert gp.parse_trees(trees.to_nexus()).taxa == trees.taxa


@pytest.mark.parametrize("comment", ["", "[read token by token]"])
@pytest.mark.parametrize("space", [" ", "\r\n\t"])
def test_plain_lists_of_taxa_give_the_same_names(comment, space):
    names = ["A/x|2001.5", "b_c", "7", "d-e+f"]
    table = ",".join(f"{space}{key} {name}" for key, name in enumerate(names, 1))
    taxa = f"#NEXUS\nbegin taxa; taxlabels {comment} {space.join(names)}; end;"
    for translate in ("", f"translate {comment}{table}{space};"):
        trees = gp.parse_trees(f"{taxa} begin trees; {translate} tree t = (1,2,(3,4)); end;")
        assert trees[0].to_newick().strip() == "(A/x|2001.5,b_c,(7,d-e+f));"


def test_trees_of_ms_weigh_as_many_as_their_sites():
    trees = gp.parse_trees(
        "ms 4 1 -T -r 1 100\n1 2 3\n\n//\n[91]((1,2),(3,4));\n[9]((1,3),(2,4));\n"
    )
    assert gp.monophyly(trees, "1,2").frequencies[0] == 0.91


def test_newick_says_that_it_drops_a_chains_generations(cli):
    Path("c.trees").write_text(
        nexus("begin trees", "tree STATE_0 = (A,B,C)", "tree STATE_9 = (A,B,C)")
    )
    assert "generations" in cli("convert", "c.trees", "-o", "c.nwk").err
    assert "generations" not in cli("convert", "c.trees", "-o", "c.nex").err


def test_two_keys_of_a_translate_table_may_name_one_taxon():
    head = "#NEXUS\nbegin trees; translate 1 A, 2 B, 3 C, 4 D, 5 A;\n"
    trees = gp.parse_trees(f"{head}tree a = (1,2,(3,4)); tree b = (5,3,(2,4)); end;")
    assert [tree.to_newick() for tree in trees] == ["(A,B,(C,D));", "(A,C,(B,D));"]
    with pytest.raises(gp.InputError, match="'A' is repeated"):
        gp.parse_trees(f"{head}tree a = (1,2,(3,5)); end;")

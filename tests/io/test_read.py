import csv
import gzip
import io
import math
import os
import random
import struct
import threading
import unicodedata

import pytest

import gpuphylo as gp
from gpuphylo.io import chunks, formats, limits
from gpuphylo.io.newick import taxa
from gpuphylo.trees.treeset import forest_of
from tests import styles
from tests.helpers import THREE, THREE_RF, unload
from tests.oracles import naive

NEXUS = (
    "#NEXUS\nbegin trees;\ntranslate 1 A, 2 B, 3 C, 4 D;\ntree a = ((1,2),3,4);\ntree b = "
    "((1,3),2,4);\nend;\n"
)


def read(data, **options):
    return gp.read_trees(io.BytesIO(data if isinstance(data, bytes) else data.encode()), **options)


def spelled(tree):
    """A tree's branches and lengths, under one spelling of each name."""
    for node in naive.walk(tree):
        node.name = (
            "" if node.children else unicodedata.normalize("NFC", node.name.replace("_", " "))
        )
    return naive.newick(tree)


def test_every_real_file(public):
    with open(public / "real/SOURCES.tsv") as table:
        for row in csv.DictReader(table, delimiter="\t"):
            trees = gp.read_trees(public / "real" / row["file"])
            expected = int(row["n_trees"]), int(row["n_taxa"]), row["same_taxa"] == "yes"
            assert (len(trees), len(trees.taxa), trees.same_taxa) == expected, row["file"]


@pytest.mark.filterwarnings("ignore:.*Latin-1 was guessed")
@pytest.mark.parametrize("seed", range(10))
def test_any_style_and_any_cut_reads_the_same_trees(monkeypatch, seed):
    rng = random.Random(seed)
    for _ in range(25):
        forest = styles.random_forest(rng)
        data = styles.written(rng, forest)
        whole = read(data)
        assert [spelled(tree) for tree in unload(whole)] == [spelled(tree) for tree in forest], data
        with monkeypatch.context() as patch:
            patch.setattr(chunks, "CHUNK_BYTES", rng.choice([1, 2, 3, 17, 100]))
            patch.setattr(formats, "HEAD_BYTES", 100)
            patch.setattr(taxa, "FIRST_SLOTS", 4)
            assert read(data, threads=rng.choice([1, 3])).to_nexus() == whole.to_nexus(), data


@pytest.mark.parametrize(
    "text",
    [
        "3\n" + THREE,
        "6 3\n" + THREE,
        "# made by a script; it's fine\n" + THREE.replace("\n", "\n# next; (one)\n"),
        "\ufeff" + THREE.replace("\n", "\n\ufeff") + "\x1a",
        THREE.replace(";", ";;"),
        THREE.replace("A", '"A"'),
        THREE.replace("A", "‘A’"),
        "".join(f"gene{k}\t{line}\n" for k, line in enumerate(THREE.split())),
        "".join(f"tree t{k} = [&U] {line}\n" for k, line in enumerate(THREE.split())),
        "id,tree\n" + "".join(f'{k},"{line}"\n' for k, line in enumerate(THREE.split())),
        "tread 'x'\n((A B )C (D (E F )))*\n((A C )B (D (E F )))*\n((A B )D (C (E F )));\nproc-;",
        "#NEXUS begin taxa; taxlabels A B C D E F; end; begin trees;"
        + "".join(
            f"utree t = {t}" for t in THREE.translate(str.maketrans("ABCDEF", "123456")).split()
        ),
        "#NEXUS\nbegin data; matrix A 0(12) B 0'1;\nend;\nbegin trees; title 'x (1)';"
        + "".join(f"tree my tree = {t}" for t in THREE.split())
        + "end; begin figtree; set a=(1); end;",
    ],
)
def test_ordinary_variations(text):
    trees = read(text)
    assert (trees.taxa, gp.distances(trees).tolist()) == (tuple("ABCDEF"), THREE_RF)


def test_lines_wrapped_in_the_middle_of_words():
    text = gp.simulate(taxa=30, trees=9, lengths=True).to_newick()
    flat = text.replace("\n", "")
    assert read("\n".join(flat[k : k + 71] for k in range(0, len(flat), 71))).to_newick() == text


def test_unquoted_blanks_are_one_name_with_a_warning():
    with pytest.warns(gp.InputWarning, match="one name, such as 'Homo sapiens'"):
        assert read("(Homo sapiens:1, Pan paniscus, C);").taxa == (
            "C",
            "Homo sapiens",
            "Pan paniscus",
        )


def test_numeric_names_without_lengths_are_no_decimal_commas():
    assert read("(1:1,2,3:1);").taxa == ("1", "2", "3")


def test_names_keep_their_first_spelling():
    assert read("('A b',C_d,é);(A_b,'C d',e\u0301);").taxa == ("A b", "C_d", "é")


def test_numbers_are_read_and_written_exactly():
    rng = random.Random(0)
    values = [struct.unpack("d", rng.randbytes(8))[0] for _ in range(5000)]
    texts = [repr(value) for value in values if math.isfinite(value)]
    texts += [
        f"{rng.random() * 10 ** rng.randint(-9, 9):.{rng.randrange(26)}{rng.choice('ef')}}"
        for _ in range(30_000)
    ]
    texts += [
        "5e-324",
        "1.7976931348623157e308",
        "9007199254740993",
        "1.",
        ".5",
        "+2",
        "-0",
        "1E+2",
        "007",
        "1e23",
        "0." + "0" * 400 + "1",
        "1" + "0" * 30,
        "9007199254740993.00000000000000001",
        "2.2250738585072011e-308",
    ]
    trees = read("(" + ",".join(f"t{k}:{text}" for k, text in enumerate(texts)) + ");")
    expected = [float(text) for text in texts]
    assert forest_of(trees).node_table.lengths[:-1].tolist() == expected
    assert [leaf.length for leaf in unload(trees)[0].children] == expected
    assert read("(A:1D-2,B:−0.10,C:NaN,D:0.1000);").to_newick() == "(A:0.01,B:-0.1,C,D:0.1);\n"


def test_weights_and_labels_are_kept():
    trees = read(
        "[&W 1/4] ((A,B):1[97],C,D); [&R][&w 2.5]((A,B)'x y',C,D); (A,B,C,D)[0.5]; (A,B,C,D);"
    )
    assert trees.weights.tolist() == [0.25, 2.5, 0.5, 1]
    assert [tree.to_newick() for tree in trees[:2]] == ["((A,B)97:1.0,C,D);", "((A,B)'x y',C,D);"]


@pytest.mark.parametrize("text", ["A;B;", "(A);(A);", "(A,B);(B,A);", "((A,B),C);(A,B,C);"])
def test_tiny_trees(text):
    assert read(text).to_newick().replace("\n", "") == text
    assert text == "A;B;" or not gp.distances(read(text)).any()


def test_a_deep_caterpillar():
    def caterpillar(order):
        return (
            "(" * (len(order) - 1)
            + f"t{order[0]},"
            + "),".join(f"t{k}" for k in order[1:])
            + ");\n"
        )

    text = caterpillar(range(50_000)) + caterpillar([2, 1, 0, *range(3, 50_000)])
    trees = read(text)
    assert (gp.distances(trees)[0, 1], trees.to_newick()) == (2, text)


@pytest.mark.parametrize(
    ("burnin", "thin", "kept"),
    [(0, 40, [1, 41, 81]), (97, 1, [98, 99, 100]), (0.29, 70, [30, 100]), ("98.5%", 1, [99, 100])],
)
def test_burnin_and_thinning_apply_to_each_file(tmp_path, burnin, thin, kept):
    path = tmp_path / "a é.nwk"
    path.write_text("(A,B,Gone);" * (kept[0] - 1) + "(A,B,C);" * (101 - kept[0]))
    with open(path) as opened:
        trees = gp.read_trees(path, opened, burnin=burnin, thin=thin)
    assert (trees.names, trees.taxa) == (tuple(map(str, kept)) * 2, ("A", "B", "C"))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(
        target=(tmp_path / "pipe").write_bytes, args=[gzip.compress(THREE.encode())]
    ).start()
    assert len(gp.read_trees(tmp_path / "pipe")) == 3


@pytest.mark.parametrize(
    ("before", "last"),
    [
        ("(A,B,C);\n", "[&U] (('A':1e-3,B)[a note]:2,C)"),
        (
            "#NEXUS\nbegin trees;\ntree a = (A,B,C);\n",
            "tree 'b' [&lnP=-1] = [&R] ((A[&r=1]:0.5,B),C)",
        ),
        ("Iteration\tpsi\n0\t(A,B,C);\n", "10\t((A[&index=1]:0.5,B),C)"),
    ],
)
def test_a_file_cut_anywhere_in_its_last_tree_loses_only_that(before, last):
    for size in range(1, len(last)):
        if last[:size].strip() != "[&U]":  # a whole comment alone is no sign of a tree
            with pytest.warns(gp.InputWarning, match="tree 2 is unfinished"):
                assert len(read(before + last[:size])) == 1
    assert len(read(before + last)) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no tree"),
        ("#NEXUS\nbegin trees;\nend;", "no tree"),
        ("just some words\n", "no tree"),
        ("((A,B),C", "tree 1, line 1, column 9: the tree ends"),
        ("A,B),(C,D));\n" + THREE, "tree 1, line 1, column 1: a tree should start"),
        (THREE + "((A,B),C;\n" + THREE, "tree 4, line 4, column 9: the tree ends"),
        (THREE + "((A,B),\n" + THREE, "tree 4, line 5"),
        (THREE + "(A,B));", "tree 4.*closes no bracket"),
        (THREE.replace(";", ""), "tree 1, line 2, column 1: another tree starts"),
        (THREE + "(A,,B);", "tree 4.*no name"),
        (THREE + "(A,'',B);", "tree 4.*column 4.*no name"),
        (THREE + "('A,B);\n" + THREE + "('A',B);", "tree 4.*column 2: this quote is not closed"),
        (THREE + "(A[,B);\n" + THREE, "tree 4.*comment is never closed"),
        (THREE + "(A],B);", "closes no comment"),
        (THREE + "(A:,B);", "length is missing"),
        (THREE + "(A:1x,B);", "'1x' is not a finite number"),
        (THREE + "(A:1e999,B);", "not a finite number"),
        (THREE + "(A:1:2,B);", "second length"),
        ("(A:0,15,B:0,2,(C:1,5,D:2,25):0,3);", "column 5: this length has a decimal comma"),
        (
            THREE + "((A B),C,(D,(E,F)));",
            "tree 4, line 4, column 3: a comma is missing between 'A', 'B'",
        ),
        (THREE + "\0\0\0\0" + THREE, "tree 4.*control character"),
        (THREE + "Done\n", "tree 4.*a tree should start"),
        ("(é,ü,A_b,'A b');", "column 10: the taxon 'A_b' is repeated"),
        ("[&W heavy](A,B);", "weight 'heavy'"),
        (NEXUS.replace("tree b", "tre b"), "tree 2, line 5.*no TREE command"),
        (NEXUS.replace("b =", "b"), "tree 2.*'=' is missing"),
        (NEXUS.replace("((1,3),2,4)", ""), "tree 2.*tree is missing"),
        (NEXUS.replace("(1,3)", "(1,5)"), "tree 2.*'5' is not in the TRANSLATE table"),
        (NEXUS.replace("(1,3)", "(1,A)"), "tree 2.*'A' is repeated"),
        (NEXUS.replace("2 B", "1 B"), "line 3.*key '1' two names"),
        (NEXUS.replace("A,", "A"), "comma is missing after this TRANSLATE entry"),
        (NEXUS.replace("D;", "D"), "TRANSLATE entry"),
        (NEXUS.replace("trees;", "trees"), "';' is missing"),
        ("It\tpsi\n0\t(A,B);\n1\t\n2\t(A,B);\n", "tree 2, line 3.*holds no tree"),
        ("It\tpsi\ttau\n0\t(A,B);\t(A,B);\n", "second tree"),
        (gzip.compress(THREE.encode(), mtime=0)[:-9], "damaged or cut short"),
        (b"BZh9 not really", "damaged or cut short"),
        (THREE.encode("utf-16")[:-1], "cannot be decoded"),
        (">seq1\nACGT\n", "FASTA"),
        ("2 4\nA    ACGT\nB    ACGT\n", "PHYLIP alignment"),
        ('<?xml version="1.0"?>\n<phyloxml>', "PhyloXML"),
        ("<nex:nexml version='0.9'>", "NeXML"),
        (b"PK\x03\x04....", "zip"),
        (b"\x89PNG\r\n\x1a\n", "picture"),
    ],
)
@pytest.mark.parametrize("chunk_bytes", [5, 1 << 20])
def test_faults_name_the_place_and_the_cause(monkeypatch, text, message, chunk_bytes):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", chunk_bytes)
    monkeypatch.setattr(formats, "HEAD_BYTES", 30 + chunk_bytes)
    with pytest.raises(gp.InputError, match="^the stream.*" + message):
        read(text)


def test_a_message_has_a_caret_and_no_control_codes():
    with pytest.raises(gp.InputError) as caught:
        read("(A,B);\r\n('\x1b[2J',C,'\x1b[2J');")
    head, excerpt, caret = str(caught.value).split("\n")
    assert "line 2, column 11: the taxon '\\x1b[2J' is repeated" in head
    assert excerpt[caret.index("^") :] == "'\\x1b[2J');"


def test_a_wrong_count_line_is_a_warning():
    with pytest.warns(gp.InputWarning, match="says 5, but it holds 3 trees"):
        read("5\n" + THREE)


def test_limits(monkeypatch):
    assert len(read(f"({'a' * limits.NAME_BYTES},B);").taxa[1]) == limits.NAME_BYTES
    comment = "[" + "c" * limits.COMMENT_BYTES + "]"
    for text in (
        f"({'a' * 10_001},B);",
        f"('{'a' * 10_001}',B);",
        f"(A{comment},B);",
        NEXUS + comment,
        "(" * (limits.NESTING + 1),
    ):
        with pytest.raises(gp.InputError, match="the limit of"):
            read(text)
    for name, text in (("TAXA", THREE), ("FILE_BYTES", THREE), ("TREE_BYTES", THREE)):
        with monkeypatch.context() as patch, pytest.raises(gp.InputError, match="the limit of 5"):
            patch.setattr(limits, name, 5)
            read(gzip.compress(text.encode()))

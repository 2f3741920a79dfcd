import json
import math
import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.io.tables.scores import read_scores
from tests.helpers import THREE, dendropy, sample
from tests.oracles import naive
from tests.oracles import naive_summaries as slow


def entropy(values):
    return (
        -100
        * sum(c / len(values) * math.log(c / len(values)) for c in Counter(values).values())
        / math.log(len(values))
    )


@pytest.mark.parametrize("rooted", [False, True])
def test_groups_equal_sets(device, rooted):
    forest, trees = sample(1, 9, 60, moves=3, polytomy=0.1)
    scores = [100 + k * 7 % 4 for k in range(60)]
    most = 6 + rooted
    result = gp.diversity(
        trees[:24] + trees[24:], scores=scores, window=10, rooted=rooted, device=device
    )
    assert [group.step for group in result.groups] == [0, 1, 2, 0, 1, 2]

    def resolutions(own):
        return [
            100 * len(slow.above(slow.frequencies(own, rooted), len(own), t)) / most
            for t in (1, 0.5)
        ]

    members = [
        [forest[k] for k in part if scores[k] == 100 + step]
        for part in (range(24), range(24, 60))
        for step in range(3)
    ]
    for group, own in zip(result.groups, members, strict=True):
        values = np.array(naive.rf_matrix(own, rooted=rooted))[
            np.triu_indices(len(own), 1)
        ].tolist()
        assert (group.trees, group.unique_topologies) == (
            len(own),
            len({naive.splits(t, rooted) for t in own}),
        )
        assert (group.mean_rf_rate, group.rf_entropy) == pytest.approx(
            (50 * np.mean(values) / most, entropy(values))
        )
        assert [group.strict_resolution, group.majority_resolution] == resolutions(own)
    assert result._pair_resolutions()[1, 5].tolist() == resolutions(members[1] + members[5])
    assert next(iter(result._windows().values()))[1, ::2].tolist() == pytest.approx(
        [20, entropy(scores[10:20])]
    )


def test_the_150_taxon_set(set150):
    (group,) = gp.diversity(set150).groups
    assert (round(group.mean_rf_rate, 4), round(group.rf_entropy, 2)) == (43.3528, 25.03)
    assert (group.strict_resolution, group.majority_resolution) == (100 * 20 / 147, 100 * 102 / 147)


def fasta(rows):
    return "".join(
        f">{name} a description\n{row[:50]}\n{row[50:].lower()}\n" for name, row in rows.items()
    )


def phylip(rows):
    head = f" {len(rows)} 130\n" + "".join(f"{name:10}{row[:60]}\n" for name, row in rows.items())
    return head + "\n" + "".join(f"{row[60:70]} {row[70:]}\n" for row in rows.values())


def sequential(rows):
    return f"{len(rows)} 130\n" + "".join(
        f"{name} {row[:9]}\n{row[9:]}\n" for name, row in rows.items()
    )


def nexus(rows):
    first = next(iter(rows.values()))
    dotted = {
        n: row
        if row is first
        else "".join("." if a == b else a for a, b in zip(row, first, strict=True))
        for n, row in rows.items()
    }
    body = "".join(
        f"'{name}' [a note] {row[k : k + 65]}\n" for k in (0, 65) for name, row in dotted.items()
    )
    return (
        "#NEXUS\nbegin data; dimensions ntax=9 nchar=130; format interleave "
        f"matchchar=.;\nmatrix\n{body};end;"
    )


@pytest.mark.parametrize("write", [fasta, phylip, sequential, nexus])
@pytest.mark.parametrize(
    ("kind", "letters"),
    [
        ("DnaCharacterMatrix", "ACGTACGTRYN-?"),
        ("ProteinCharacterMatrix", "ALKEFWDNBZX-"),
        ("StandardCharacterMatrix", "0012-?"),
    ],
)
def test_parsimony_equals_dendropy(tmp_path, write, kind, letters):
    kind = getattr(dendropy, kind)
    rng = random.Random(2)
    trees = gp.simulate(taxa=9, trees=5)
    rows = {name: "".join(rng.choices(letters, k=130)) for name in trees.taxa}
    (tmp_path / "a").write_text(write(rows))
    matrix = kind.from_dict(rows)
    theirs = dendropy.TreeList.get(
        data=trees.to_newick(), schema="newick", taxon_namespace=matrix.taxon_namespace
    )
    for tree in theirs:
        tree.resolve_polytomies()  # only the root has three children
    assert gp.diversity(trees, alignment=tmp_path / "a").scores.tolist() == [
        pytest.importorskip("dendropy.model.parsimony").parsimony_score(t, matrix) for t in theirs
    ]


def test_parsimony_of_polytomies_equals_dynamic_programming(tmp_path):
    rng = random.Random(3)
    forest, trees = sample(3, 20, 8, polytomy=0.7, unary=0.1)
    rows = {name: rng.choices(["0", "1", "2", "{01}", "(12)"], k=70) for name in trees.taxa}
    body = "".join(f"{name} {''.join(row)}\n" for name, row in rows.items())
    (tmp_path / "a").write_text(
        f"#NEXUS\nbegin data; dimensions nchar=70; format datatype=standard; matrix\n{body};end;"
    )

    def costs(node, site):
        if not node.children:
            return [0 if state in rows[node.name][site] else math.inf for state in "012"]
        below = [costs(child, site) for child in node.children]
        return [sum(min(own[state], min(own) + 1) for own in below) for state in range(3)]

    expected = [sum(min(costs(tree, site)) for site in range(70)) for tree in forest]
    assert gp.diversity(trees, alignment=tmp_path / "a").scores.tolist() == expected


@pytest.mark.parametrize(
    "text",
    [
        "1200\n1201.5\n1200\n",
        "\ufeffscore\r\n1200\r\n\r\n1201.5\r\n1200",
        "My search\n\ntree;score;time\n1;1200;3\n2;1201,5;4\n3;1200;5\n;;\n",
        'tree,length\n1,"1,200.0"\n2,"1,201.5"\n3,"1,200.0"\n',
        "1 1200\n2 1201.5\n3 1200\n",
        "name\tscore\n2\t1201.5\n1\t1200\n3\t1200\n",
    ],
)
def test_scores_as_spreadsheets_save_them(tmp_path, text):
    (tmp_path / "s").write_text(text, "utf-8")
    assert read_scores(tmp_path / "s", ("1", "2", "3"))[0].tolist() == [1200, 1201.5, 1200]


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("--scores", "tree,score\n1,\n2,\n3,\n", "line 2: the score ''"),
        ("--scores", "tree\n1\n2\n3\n", "no column could hold"),
        ("--scores", "tree,score\n1,5\n2,5\n3,#DIV/0!\n", "line 4: the score '#DIV/0!'"),
        ("--scores", "5\n6\n", "holds 2 scores, but there are 3 trees"),
        ("--scores", "5\nNA\n6\n", "line 2: the score 'NA'"),
        ("--scores", "a,b\n5,7\n6,7\n5,8\n", "several columns"),
        ("--scores", 'score\n"1,200"\n"1,201"\n"1,200"\n', "thousands or decimals"),
        ("--alignment", "".join(f">{n}\nAC\n" for n in "ABCDEf"), "lacks 'F' and also has 'f'"),
        ("--alignment", ">A\nAC\n>B\nA\n", "'B' has 1 sites"),
        ("--alignment", "2 3\nA AC\nB AC\n", "2 sequences of 3 sites"),
        ("--alignment", THREE, "not a FASTA, PHYLIP or NEXUS"),
    ],
)
def test_mismatches_are_clear_errors(cli, option, text, message):
    Path("t.nwk").write_text(THREE)
    Path("given").write_text(text)
    assert message in cli("diversity", "t.nwk", option, "given", code=2).err


def test_the_command(cli):
    Path("t.nwk").write_text(THREE)
    (group,) = json.loads(cli("diversity", "t.nwk", "--json").out)["groups"]
    assert (
        group["name"],
        group["trees"],
        group["unique_topologies"],
        group["majority_resolution"],
    ) == ("t.nwk", 3, 3, 100)


@pytest.mark.parametrize(
    ("title", "options", "best"),
    [
        ("lnL", {}, 2),
        ("log-likelihood", {"tolerance": 0}, 1),
        ("score", {"higher_is_better": True}, 2),
        ("lnL", {"lower_is_better": True}, 1),
    ],
)
def test_the_best_score_goes_by_the_header_or_an_option(tmp_path, title, options, best):
    (path := tmp_path / "s.txt").write_text(f"{title}\n-10.0001\n-10.0005\n-11.5\n")
    trees = gp.parse_trees(THREE)
    assert gp.diversity(trees, scores=path, **options).groups[0].trees == best
    with pytest.raises(gp.InputError, match="--higher-is-better"):
        gp.diversity(trees, scores=[-1, -2, -3])


@pytest.mark.parametrize(
    ("header", "scores"),
    [("delta_lnL", "0 1 10"), ("delta_lnL", "0 -1 -10"), ("posterior", "0.5 0.3 0.1")],
)
def test_the_header_says_which_score_is_best(tmp_path, header, scores):
    (tmp_path / "s.tsv").write_text("\n".join([header, *scores.split()]))
    found, higher_is_better = read_scores(tmp_path / "s.tsv", ["a", "b", "c"])
    assert (found.argmax() if higher_is_better else found.argmin()) == 0

"""A large tree against small references: scores, and the taxa to blame."""

import json
import random
import re
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from tests.helpers import THREE, load, subtrees
from tests.oracles import naive

STYLE = {"polytomy": 0.2, "unary": 0.1, "lengths": True}


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("taxa", [9, 300])
def test_scores_and_blame_equal_sets(taxa, rooted):
    rng = random.Random(taxa)
    large = naive.random_tree(rng, naive.taxon_names(taxa), **STYLE)
    references = [*subtrees(rng, large, 30, [4, 5, 8, taxa // 5 + 4], 5), large]
    references += [
        naive.random_tree(rng, rng.sample(naive.taxon_names(taxa), size), **STYLE)
        for size in (2, 3, 7, 9)
    ]
    one_sided = []
    symmetric = []
    blame = dict.fromkeys(naive.leaves(large), 0.0)
    for tree in references:
        keep = naive.leaves(tree)
        own = naive.splits(tree, rooted)
        induced = naive.splits(large, rooted, keep)
        one_sided.append(len(own - induced) / len(own) if own else np.nan)
        symmetric.append(len(own ^ induced) / (len(own) + len(induced)) if own else np.nan)
        enders = []
        for split in own - induced:
            enders.append(culprits := [])
            for taxon in keep:
                side = split - {taxon}
                rest = keep - {taxon}
                side = rest - side if min(rest) in side and not rooted else side
                if not 2 <= len(side) <= len(rest) - 2 + rooted or side in naive.splits(
                    large, rooted, rest
                ):
                    culprits.append(taxon)
        ends = Counter(taxon for culprits in enders for taxon in culprits)
        for culprits in filter(None, enders):
            worst = [taxon for taxon in culprits if ends[taxon] == max(map(ends.get, culprits))]
            for taxon in worst:
                blame[taxon] += 1 / len(worst)
    result = gp.plausibility(load([large]), load(references), rooted=rooted, taxa_report=True)
    np.testing.assert_array_equal(result.scores, one_sided)
    assert (result.mean, result.skipped) == (
        pytest.approx(np.nanmean(one_sided)),
        np.isnan(one_sided).sum(),
    )
    assert dict(result.taxa_report[["taxon", "conflicts"]].values) == pytest.approx(blame, abs=1e-4)
    np.testing.assert_array_equal(
        gp.plausibility(load([large]), load(references), rooted=rooted, score="symmetric").scores,
        symmetric,
    )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("raxmlHPC"), reason="RAxML 8 is not installed")
def test_scores_equal_raxml(tmp_path):
    rng = random.Random(2)
    large = gp.simulate(taxa=80, trees=1)
    parts = [
        gp.prune(gp.simulate(taxa=80, trees=9, nni=20), keep=rng.sample(large.taxa, size))
        for size in (8, 30, 79)
    ]
    references = parts[0] + parts[1] + parts[2] + gp.consensus(parts[1])
    large.write(tmp_path / "large")
    references.write(tmp_path / "small")
    subprocess.run(
        ["raxmlHPC", "-f", "R", "-m", "GTRCAT", "-t", "large", "-z", "small", "-n", "x"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    theirs = np.loadtxt(tmp_path / "RAxML_RF-Distances.x")[:, 1]
    np.testing.assert_allclose(gp.plausibility(large, references).scores, theirs, atol=1e-6)


@pytest.mark.parametrize("source", ["made-up", "public"])
def test_moved_taxa_lead_the_report(find, tmp_path, source):
    if source == "public":
        path = find("real/huge_smith_angiosperms.nwk")  # the paper's tree
    else:
        path = tmp_path / "large.nwk"
        gp.simulate(taxa=3000, trees=1).write(path)
    rng = random.Random(3)
    (large,) = gp.read_trees(path)
    text = path.read_text()
    pool = rng.sample(large.taxa, 1500)
    # Far apart in the tree: a reference cannot tell a short move from that of a neighbour.
    moved = sorted(pool, key=text.index)[100::375]
    references = gp.parse_trees(large.induced(rng.sample(pool, 60)) for _ in range(400))
    assert gp.plausibility(large, references).mean == 0
    a, b, c, d = moved
    swaps = {a: b, b: a, c: d, d: c}
    changed = gp.parse_trees(re.sub(r"[^(),;\s]+", lambda word: swaps.get(word[0], word[0]), text))
    assert set(
        gp.plausibility(changed, references, taxa_report=True).taxa_report["taxon"][:4]
    ) == set(moved)


def test_the_command_streams_and_names_what_it_pruned(cli):
    Path("large.nwk").write_text("((A,B),C,(D,(E,F)));")
    Path("small.nwk").write_text("(A,B,C,D);((A,C),B,(E,(F,Zed)));((A,B),C,(D,(E,F)));")
    outcome = cli("plausibility", "large.nwk", "small.nwk", "--taxa-report", "r.tsv")
    assert outcome.out == "tree\ttaxa\tscore\tfile\n2\t5\t0.5\tsmall.nwk\n3\t6\t0.0\tsmall.nwk\n"
    assert "lacks 1 taxon of small.nwk ('Zed')" in outcome.err
    assert Path("r.tsv").read_text().startswith("taxon\treferences\tconflicts\tshare\nA\t2\t")
    for burnin in ("1", "34%"):
        fields = json.loads(
            cli("plausibility", "large.nwk", "small.nwk", "--json", "--burnin", burnin).out
        )
        assert (fields["mean"], fields["compared"], fields["skipped"], fields["worst"]) == (
            0.25,
            2,
            0,
            [1, 2],
        )
    Path("lower.nwk").write_text(THREE.lower())
    assert "'a' is close to 'A'" in cli("plausibility", "large.nwk", "lower.nwk", code=2).err

"""Summaries of a rooted posterior, against brute force and against TreeAnnotator."""

import gzip
import io
import itertools
import math
import random
import shutil
import statistics
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.analysis.consensus import time_tree
from tests.helpers import DATA, dendropy, run_r

TOY = DATA / "expected/toy.trees"
pytestmark = pytest.mark.filterwarnings("ignore:.*negative length:gpuphylo.InputWarning")


def random_dated(rng, dates):
    """Newick text, each clade's height, and each clade's division."""
    free = [(frozenset([name]), name, date) for name, date in dates.items()]
    heights = {clade: date for clade, _, date in free}
    divisions = {}
    while len(free) > 1:
        at = rng.randrange(len(free) - 1)
        a, b = free.pop(at), free.pop(at if rng.random() < 0.7 else rng.randrange(len(free)))
        clade = a[0] | b[0]
        height = max(a[2], b[2]) + rng.randrange(1, 64) / 16
        free.insert(at, (clade, f"({a[1]}:{height - a[2]},{b[1]}:{height - b[2]})", height))
        heights[clade] = height
        divisions[clade] = frozenset((a[0], b[0]))
    return free[0][1] + ";", heights, divisions


def all_trees(taxa):
    if len(taxa) == 1:
        yield {}
    first, *rest = sorted(taxa)
    for size in range(len(rest)):
        for others in itertools.combinations(rest, size):
            one = frozenset([first, *others])
            for left, right in itertools.product(all_trees(one), all_trees(taxa - one)):
                yield left | right | {taxa: frozenset((one, taxa - one))}


def by_clade(tree):
    inner = set(tree.parents)
    clades = [set() for _ in tree.parents]
    for node, parent in enumerate(tree.parents):
        clades[node] |= set() if node in inner else {tree.labels[node].replace("_", " ")}
        clades[parent] |= clades[node]
    frame = tree.nodes_frame()
    cells = zip(frame.to_dict("records"), frame.notna().to_numpy(), strict=True)
    rows = (dict(itertools.compress(row.items(), is_filled)) for row, is_filled in cells)
    return dict(zip(map(frozenset, clades), rows, strict=True))


@pytest.mark.parametrize("seed", range(12))
def test_each_method_equals_brute_force(seed):
    rng = random.Random(seed)
    taxa = frozenset("ABCDEF")
    sample = [random_dated(rng, dict.fromkeys(sorted(taxa), 0)) for _ in range(4 + seed)]
    weights = [rng.randrange(1, 4) if seed % 2 else 1 for _ in sample]
    trees = gp.parse_trees(
        f"[&W {w}]{text}" for w, (text, _, _) in zip(weights, sample, strict=True)
    )
    expanded = [one[2] for one, w in zip(sample, weights, strict=True) for _ in range(w)]
    clades = Counter(clade for tree in expanded for clade in tree)
    divisions = Counter(division for tree in expanded for division in tree.items())

    def credibility(tree):
        return math.prod(clades[clade] / len(expanded) for clade in tree)

    def chance(tree):
        return math.prod(divisions[item] / max(clades[item[0]], 1) for item in tree.items())

    def majority(tree):
        return sum(2 * clades[clade] > len(expanded) for clade in tree)

    possible = list(all_trees(taxa))
    seen = [tree for tree in possible if chance(tree)]
    for method, pool, score in (
        ("mcc", expanded, credibility),
        ("hipstr", seen, credibility),
        ("mrhipstr", seen, lambda tree: majority(tree) + credibility(tree) / 2),
        ("ccd0", possible, credibility),
        ("ccd1", seen, chance),
    ):
        result = gp.consensus(trees, method=method, heights="ca")
        its_clades = set(by_clade(result))
        ours = next(tree for tree in pool if set(tree) <= its_clades)
        assert score(ours) == pytest.approx(max(map(score, pool)))
        assert result.log_credibility == pytest.approx(math.log(credibility(ours)))
        if method.startswith("ccd"):
            shares = np.array([score(tree) for tree in pool if score(tree)])
            shares /= shares.sum()
            assert result.entropy == pytest.approx(-(shares * np.log(shares)).sum())


@pytest.mark.parametrize("method", ["majority", "greedy", "hipstr"])
@pytest.mark.parametrize("heights", ("mean", "median", "ca"))
def test_heights_equal_lists_and_weights_equal_repeats(method, heights):
    rng = random.Random(3)
    dates = {"A": 0, "B": 0.5, "C": 0, "D": 2, "E": 0, "F": 0.25, "G": 0}
    sample = [random_dated(rng, dates) for _ in range(30)]
    weights = [rng.randrange(4) for _ in sample]
    expanded = [one for one, w in zip(sample, weights, strict=True) for _ in range(w)]
    weighted = gp.parse_trees(f"[&W {w}]{one[0]}" for w, one in zip(weights, sample, strict=True))
    for trees in (gp.parse_trees(one[0] for one in expanded), weighted):
        for clade, found in by_clade(gp.consensus(trees, method=method, heights=heights)).items():
            own = sorted(ages[clade] for _, ages, _ in expanded if clade in ages)
            meetings = [min(h for c, h in ages.items() if clade <= c) for _, ages, _ in expanded]
            expected = {"mean": statistics.mean(own), "median": statistics.median(own)}
            assert found["height"] == pytest.approx(
                expected.get(heights, statistics.mean(meetings)), abs=1e-12
            )
            assert found.get("posterior", 1) == pytest.approx(len(own) / len(expanded))
            if own[0] < own[-1]:
                size = math.floor(0.95 * len(own) + 0.5)
                spans = zip(own, own[size - 1 :], strict=False)
                assert found["height_95%_HPD"] == min(spans, key=lambda span: span[1] - span[0])
                assert found["height_range"] == (own[0], own[-1])


def compare_with_treeannotator(trees, path):
    _, program, method, heights, _ = path.name.split(".")
    result = gp.consensus(trees, method=method, heights=heights)
    ours = by_clade(result)
    theirs = by_clade(gp.read_trees(path)[0])
    if set(ours) != set(theirs):  # a tie
        given = gp.consensus(trees, tree=gp.read_trees(path), heights=heights)
        assert (path.name[:3], method) == ("toy", "mrhipstr")
        assert given.log_credibility == pytest.approx(result.log_credibility)
        ours = by_clade(given)
    compared = Counter()
    for clade, expected in theirs.items():
        for key, value in expected.items():
            own_key = key.replace("95.0%", "95%")
            if program == "beastx106":
                own_key = own_key.replace("height_", "CAheight_") if heights == "ca" else own_key
                own_key = "&height" if own_key == "height_mean" else own_key
            is_noise = len(clade) == 1 and ("height_" in key or key == "posterior")
            is_unsummarised = program == "beast2" and key == "rate" and "python" in path.name
            is_root_rate = (
                key.startswith("rate") and "python" in path.name and expected["parent"] < 0
            )
            if key in ("parent", "label", "pSubtree", "logPSubtree", "rate_sign") or (
                key == "length" and expected["parent"] < 0
            ):
                continue
            if not (is_noise or is_unsummarised or is_root_rate):
                found = ours[clade][own_key]
                if key.startswith("loc") and not key.endswith("prob"):
                    found, value = (
                        sorted(v.split("+") if isinstance(v, str) else v) for v in (found, value)
                    )
                elif key == "loc.set.prob":
                    found = sorted(found)
                    value = sorted(value)
                assert found == pytest.approx(value, abs=1e-9), (key, clade)
                compared[key] += 1
    assert compared["height"] == len(ours)
    assert len(compared) > 8


@pytest.mark.parametrize("path", sorted(TOY.parent.glob("toy.*.tree")), ids=lambda path: path.name)
def test_the_toy_posterior_equals_treeannotator(path):
    compare_with_treeannotator(gp.scan_trees(TOY, burnin="10%"), path)


def test_the_pythons_equal_treeannotator(public):
    trees = gp.read_trees(public / "real/beast1_pythonidae.trees", burnin=100)
    paths = sorted(public.glob("expected/pythonidae.*.tree"))
    assert len(paths) == 8
    for path in paths:
        compare_with_treeannotator(trees, path)
    entropies = [gp.consensus(trees, method=method).entropy for method in ("ccd0", "ccd1")]
    assert entropies == pytest.approx([4.240846063408802, 4.446597268846936])
    summary = gp.consensus(trees, method="hipstr")
    assert summary.heights[summary.nodes_frame().is_leaf].max() < 1e-9


def test_the_toy_entropies():
    found = [gp.consensus(gp.scan_trees(TOY, burnin=6), method=m).entropy for m in ("ccd0", "ccd1")]
    assert found == pytest.approx([14.30216867006696, 7.879922417751276])


def test_the_five_scores_on_real_bootstraps(public, set150):
    trees = gp.root(set150[:100], outgroup="Species003")
    for line in (public / "expected/raxml_150.first100.summaries.tsv").read_text().splitlines()[1:]:
        method, score, newick = line.split("\t")
        found = gp.consensus(trees, method=method)
        if method == "ccd1":  # a tie, so compare what that method maximises
            clades = [by_clade(tree) for tree in trees]

            def log_chance(tree, clades=clades):
                own = sorted(by_clade(tree), key=len)
                parts = {c: max((p for p in own if p < c), key=len) for c in own if len(c) > 1}
                return sum(
                    math.log(
                        sum(c in t and p in t and c - p in t for t in clades)
                        / sum(c in t for t in clades)
                    )
                    for c, p in parts.items()
                )

            assert log_chance(found) == pytest.approx(log_chance(gp.parse_trees(newick)[0]))
        else:
            assert found.log_credibility == pytest.approx(float(score), abs=1e-6)


def test_passes_files_pipes_and_memory_give_the_same_text(tmp_path, monkeypatch, caplog):
    options = {"method": "hipstr", "heights": "ca"}
    whole = gp.consensus(gp.read_trees(TOY, TOY, burnin=0.2, thin=2), **options).to_nexus()
    (packed := tmp_path / "toy.gz").write_bytes(gzip.compress(TOY.read_bytes()))
    monkeypatch.setattr("gpuphylo.io.chunks.CHUNK_BYTES", 5000)
    monkeypatch.setattr(time_tree, "available_memory", lambda: 15_000)
    monkeypatch.setattr(time_tree, "_BYTES_FOR_READING", 0)
    monkeypatch.setattr(time_tree, "_BYTES_PER_THREAD", 0)
    caplog.set_level("INFO", "gpuphylo")
    for second in (packed, io.BytesIO(TOY.read_bytes())):
        assert (
            gp.consensus(gp.scan_trees(TOY, second, burnin=0.2, thin=2), **options).to_nexus()
            == whole
        )
    assert "gathered in 3 passes" in caplog.text


def test_a_file_that_changes_between_passes_is_refused(tmp_path, monkeypatch):
    (path := tmp_path / "t.nwk").write_text("((A:1,B:1):1,C:2);" * 2)
    passes = time_tree.Passes

    def after_a_change(one_pass):
        path.write_text("((A:1,C:1):1,B:2);" * 2)
        return passes(one_pass)

    monkeypatch.setattr(time_tree, "Passes", after_a_change)
    with pytest.raises(gp.InputError, match="has changed while"):
        gp.consensus(gp.scan_trees(path), method="hipstr")


def test_sampled_ancestors_pruning_and_vector_traits(tmp_path):
    found = by_clade(
        gp.consensus(gp.scan_trees(DATA / "reading/sa_knuckle.trees"), method="hipstr")
    )
    assert found[frozenset(["Fossil1"])]["sampled_ancestor"] == pytest.approx(2 / 3)
    (path := tmp_path / "t.nwk").write_text(
        "(((A[&xy={1,4},s=a]:1,X:1):1,B:2):1,(C:2,D:2):1); "
        "((A[&xy={3,6},s=7]:4,B:4):1,(C:1,D:1):4);"
    )
    found = by_clade(gp.consensus(gp.scan_trees(path), heights="mean", missing="common"))
    assert [found[frozenset("A")][key] for key in ("xy1", "xy2", "s", "s.prob")] == [2, 5, "7+a", 1]
    assert found[frozenset("AB")]["height"] == 3


def test_a_given_topology():
    trees = gp.read_trees(DATA / "time_trees/dated.nwk")
    given = gp.parse_trees("(((B,C),A),D);")
    with pytest.warns(gp.InputWarning, match="no tree has 1 of its branches"):
        found = by_clade(gp.consensus(trees, tree=given, heights="mean"))[frozenset("BC")]
    assert (found["posterior"], found["height"]) == (0, 4)
    unrooted = gp.parse_trees("(A:1,B:1,(C:1,D:1):2); (A:1,C:1,(B:1,D:1):4);")
    assert (
        gp.consensus(unrooted, tree=unrooted[1]).to_newick() == "(A:1.0,C:1.0,(B:1.0,D:1.0)50:4.0);"
    )


def test_warnings_and_refusals(cli):
    dated = DATA / "time_trees/dated.nwk"
    assert "warning" not in cli("consensus", dated, "--method", "mcc", "--heights", "mean").err
    Path("n.nwk").write_text("(((A:9,B:9):1,D:10):1,C:11);" + "(((A:1,B:1):1,C:2):1,D:3);" * 2)
    assert "negative length. --heights ca" in cli("consensus", "n.nwk", "--heights", "mean").err
    for text, option, message in (
        ("((A,B),(C,D));", "--heights=mean", "tree 1: heights need a finite length"),
        ("((A:1,B:1):1,C:2); (A:1,B:1,C:1);", "--method=ccd0", "tree 2 has no root"),
        ("((A,B,C),D);", "--method=hipstr", "has a polytomy"),
    ):
        Path("bad.nwk").write_text(text)
        assert message in cli("consensus", "bad.nwk", option, code=2).err


def test_dendropy_reads_the_summary(tmp_path):
    text = TOY.read_text()
    summary = gp.consensus(gp.parse_trees(text), method="hipstr")
    renamed = summary.to_nexus().replace(f"{summary.taxa[-1]}\n", "'it''s <b>'\n")
    (summary := gp.parse_trees(renamed)[0]).write(path := tmp_path / "s.nex")
    theirs = dendropy.Tree.get(path=path, schema="nexus", preserve_underscores=True)
    assert sorted(leaf.taxon.label for leaf in theirs.leaf_nodes()) == list(summary.taxa)
    interval = theirs.seed_node.annotations.get_value("height_95%_HPD")
    assert list(map(float, interval)) == summary.annotations["height_95%_HPD"][-1].tolist()


@pytest.mark.slow
def test_ape_reads_the_summary(tmp_path):
    trees = gp.read_trees(TOY)
    gp.consensus(trees, method="hipstr").write(tmp_path / "s.nex")
    names = run_r("cat(read.nexus('s.nex')$tip.label)", tmp_path).split()
    assert sorted(names) == list(trees.taxa)


TREE_ANNOTATOR = shutil.which("treeannotator2") or shutil.which("treeannotator")


@pytest.mark.slow
@pytest.mark.skipif(not TREE_ANNOTATOR, reason="needs BEAST 2's TreeAnnotator")
def test_treeannotator_takes_our_summary_as_its_target(cli):
    sample = DATA / "time_trees/sample.trees"
    cli("consensus", sample, "--method", "mcc", "--heights", "ca", "-o", "ours.nex")
    Path("all.trees").write_text(gp.read_trees(sample).to_nexus())
    words = [TREE_ANNOTATOR, "-burnin", "0", "-target", "ours.nex", "all.trees", "theirs.nex"]
    subprocess.run(words, check=True, capture_output=True)
    ours, theirs = (gp.read_trees(name)[0] for name in ("ours.nex", "theirs.nex"))
    assert sorted(theirs.heights) == pytest.approx(sorted(ours.heights))


@pytest.mark.parametrize("seed", range(3))
def test_traits_of_any_size_are_written_so_that_they_read_back(seed):
    rng = random.Random(seed)
    values = [rng.uniform(-9, 9) * 10.0 ** rng.randint(-300, 300) for _ in range(20)]
    values += [rng.uniform(-9, 9) * 10.0**power for power in range(-8, 19)]
    values += [0.0, 1e-5, 1e15, 1e22, 5e-324, math.inf, -math.inf]
    keys = [f"x{k}y" for k in range(len(values))]
    fields = ",".join(f"{key}={value!r}" for key, value in zip(keys, values, strict=True))
    text = f"((A[&{fields.replace('inf', 'Infinity')}]:1,B:1):1,C:2);"
    summary = gp.consensus(gp.parse_trees(text * 2), heights="mean")
    found = by_clade(gp.parse_trees(summary.to_nexus())[0])[frozenset("A")]
    assert [found[key] for key in keys] == values


def test_a_trait_that_has_the_key_of_a_height_does_not_move_the_nodes():
    trees = gp.parse_trees("((A[&CAheight_mean=x]:1,B:1)[&height_median=9]:1,C:2);" * 2)
    with pytest.warns(gp.InputWarning, match="height_median_"):
        summary = gp.consensus(trees, heights="median")
    assert summary.lengths[:-1].tolist() == [1, 1, 1, 2]


@pytest.mark.parametrize("seed", range(6))
def test_states_equal_their_weighted_counts(monkeypatch, seed):
    monkeypatch.setattr("gpuphylo.analysis.consensus.node_statistics._VALUES_PER_CALL", 16)
    rng = random.Random(seed)
    weights_at = {taxon: Counter() for taxon in "ABCD"}
    text = ""
    for weight in rng.sample([0, 1, 1, 1, 1, 2, 2, 3], 8):
        tips = {taxon: taxon for taxon in "ABCDE"}
        for taxon in rng.sample("ABCD", 3):
            host = rng.choice(["pig", "bat", "Cow", "wild boar"])
            weights_at[taxon][host] += weight
            tips[taxon] += f'[&host="{host}"]'
        text += f"[&W {weight}] " + "(({A}:1,{B}:1):2,(({C}:1,{D}:1):1,{E}:2):1);".format(**tips)
    found = by_clade(gp.consensus(gp.parse_trees(text), heights="mean", threads=seed + 1))
    assert "host" not in found[frozenset("E")]
    for taxon, weights in weights_at.items():
        node = found[frozenset(taxon)]
        hosts = sorted(host for host, weight in weights.items() if weight > 0)
        shares = [weights[host] / weights.total() for host in hosts]
        modes = [host for host in hosts if weights[host] == max(weights.values())]
        assert node["host"] == "+".join(modes)
        assert node["host.prob"] == pytest.approx(len(modes) * max(shares))
        assert list(node["host.set"]) == hosts
        assert list(node["host.set.prob"]) == pytest.approx(shares)

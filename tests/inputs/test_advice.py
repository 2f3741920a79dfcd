"""Messages say only what is true of the input, and advise only what works on it."""

import json
import re
from pathlib import Path

import pytest

import gpuphylo as gp
from gpuphylo.runtime import memory
from tests.helpers import THREE

SHARE_FOUR = "((A,B),C,D,E);((A,C),B,D,F);"
ONE_IN_COMMON = SHARE_FOUR + "((A,V),W,X,Y);" * 3


@pytest.mark.parametrize(
    ("text", "words", "remedies"),
    [
        (SHARE_FOUR, "distance t.nwk", ["common", "pairwise"]),
        (SHARE_FOUR, "distance t.nwk --approx 0.5", ["common"]),
        (SHARE_FOUR, "consensus t.nwk", ["common"]),
        (SHARE_FOUR, "support other.nwk t.nwk", []),
        (ONE_IN_COMMON, "distance t.nwk", ["pairwise"]),
        (ONE_IN_COMMON, "distance t.nwk --metric kf --missing common", ["pairwise"]),
        (ONE_IN_COMMON, "consensus t.nwk", []),
        ("(A,B,C,D);(A,X,Y,Z);", "consensus t.nwk --missing common", []),
        ("(A,B,C,D);(A,X,Y,Z);", "nearest t.nwk", []),
    ],
)
def test_missing_is_advised_only_where_it_works(cli, monkeypatch, text, words, remedies):
    monkeypatch.setattr("gpuphylo.io.chunks.CHUNK_BYTES", 5)
    monkeypatch.setattr("gpuphylo.io.formats.HEAD_BYTES", 20)
    Path("t.nwk").write_text(re.sub(r"(?<=[A-Z])", ":1", text))
    Path("other.nwk").write_text("(A,B,X,Y);")
    assert re.findall(r"--missing (\w+)", cli(*words.split(), code=2).err) == remedies
    for remedy in remedies:
        cli(*words.split(), "--missing", remedy)


@pytest.mark.parametrize(("text", "can_prune"), [(SHARE_FOUR, True), (ONE_IN_COMMON, False)])
def test_a_report_on_genes_offers_pruning_only_where_it_works(cli, text, can_prune):
    Path("t.nwk").write_text(text)
    assert ("--missing common" in cli("report", "t.nwk", "-o", "r.html").err) == can_prune
    cli("report", "t.nwk", "-o", "r.html", "--missing", "common", code=0 if can_prune else 2)


@pytest.mark.parametrize(
    ("trees", "options", "remedies"),
    [
        (20, {}, ["-o", "--condensed", "--dtype", "--summary"]),
        (300, {"condensed": True, "dtype": "uint16"}, ["-o", "--thin", "--summary"]),
    ],
)
def test_a_matrix_that_does_not_fit(monkeypatch, trees, options, remedies):
    monkeypatch.setattr(memory, "fits_memory", lambda size: size != trees**2 * 4 and size != 89_700)
    with pytest.raises(gp.InputError) as caught:
        gp.distances(gp.simulate(trees=trees), device="cpu", **options)
    assert re.findall(r"(?<!\w)--?[a-z-]+", str(caught.value)) == remedies


def test_a_higher_budget_is_advised_only_if_the_machine_has_the_memory():
    for size, is_advised in ((100 << 20, True), (1 << 50, False)):
        budget = memory.resident_memory() + (90 << 20)
        with pytest.raises(gp.InputError) as caught, memory.memory_budget(budget):
            memory.require_memory(size, "this")
        assert ("Raise --max-memory" in str(caught.value)) == is_advised


def test_other_weights_are_advised_only_if_the_trees_have_them():
    for text, is_advised in ((THREE, False), (THREE.replace("),", ")9,"), True)):
        with pytest.raises(gp.InputError, match="no branch lengths") as caught:
            gp.distances(gp.parse_trees(text), metric="kf")
        assert ("--weights support" in str(caught.value)) == is_advised


@pytest.mark.parametrize(
    "words",
    ["distance", "distance --metric kf", "consensus", "support r.nwk", "plausibility r.nwk"],
)
def test_rooted_on_unrooted_trees_warns(cli, words):
    rooted = "((A:1,B:1):1,(C:1,D:1):1);"
    Path("r.nwk").write_text(rooted)
    Path("u.nwk").write_text(f"{rooted}[&U]{rooted}[&R](A:1,B:1,(C:1,D:1):1);(A:1,B:1,C:1,D:1);")
    assert "unrooted" not in cli(*words.split(), "r.nwk", "--rooted").err
    warning = "warning: u.nwk, tree 2 looks unrooted, and so does one more"
    assert warning in cli(*words.split(), "u.nwk", "--rooted").err


@pytest.mark.parametrize(
    ("name", "step", "option", "kind"),
    [
        ("", 1, "auto", "bootstrap"),
        ("bootrep", 1, "auto", "bootstrap"),
        ("rep.", 1, "auto", "bootstrap"),
        ("rep.", 1000, "auto", "mcmc"),
        ("STATE_", 1, "auto", "mcmc"),
        ("gen.", 500, "bootstrap", "bootstrap"),
        ("t", 1, "mcmc", "mcmc"),
    ],
)
def test_the_report_says_what_it_takes_the_trees_for(cli, monkeypatch, name, step, option, kind):
    monkeypatch.setattr("gpuphylo.views.page.render", lambda *_: b"")
    lines = gp.simulate(taxa=8, trees=120).to_newick().split()
    commands = "".join(f"tree {name}{k * step} = {line}" for k, line in enumerate(lines))
    Path("t.nex").write_text(f"#NEXUS\nbegin trees;{commands}end;")
    outcome = cli("report", "t.nex", "--thin", "2", "--kind", option, "--json", "-o", "r.html")
    fields = json.loads(outcome.out)
    page = Path("r.html").read_text("utf-8")
    assert fields["kind"] == kind
    assert ("ESS" in fields["findings"][0]) == (kind == "mcmc")
    said = "The trees are assumed to be" if option == "auto" else f"as --kind {option} says"
    assert said in page and said in outcome.err

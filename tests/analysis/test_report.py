"""What a report leads with, and how it bounds its work."""

import re

import pytest

import gpuphylo as gp
from gpuphylo.analysis.reporting import distances, sections
from tests.helpers import DATA, genes_with_a_long_branch

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("gpuphylo.views.page.render", lambda *_: b"")


def headings(report):
    return re.findall(r'<h2 id="(\w+)"', report.html)


def test_an_unconverged_chain_gets_its_verdict_first_and_the_rest_is_marked():
    report = gp.report(gp.simulate(taxa=20, trees=300, islands=3), kind="mcmc")
    assert headings(report) == [
        "convergence",
        "consensus",
        "credible",
        "distances",
        "space",
        "rogues",
    ]
    assert "below the 200 wanted" in report.findings[0]
    assert report.html.count('<li><span class="badge">provisional') == 5
    assert "provisional" not in gp.report(gp.simulate(taxa=20, trees=300, nni=1)).html


def test_a_posterior_gets_its_time_tree_and_posterior_probabilities():
    trees = gp.read_trees(DATA / "expected/toy.trees")
    report = gp.report(trees, tree=trees[0])
    assert headings(report)[:4] == ["convergence", "time_tree", "support", "credible"]
    assert all("posterior probability" in finding for finding in report.findings[1:3])
    assert gp.support(trees[0], trees).summary.startswith("Mean posterior probability")


def test_gene_trees_need_no_option_and_are_ranked_by_rate(public):
    genes = gp.read_trees(public / "real/genes_1kp.tre")
    report = gp.report(genes, tree=gp.read_trees(public / "expected/genes_1kp.reference.nwk"))
    assert headings(report) == [
        "concordance",
        "outliers",
        "long_branches",
        "occupancy",
        "distances",
        "space",
    ]
    assert "outlier. It is genes_1kp.tre, tree 201," in report.findings[1]
    assert "most often 'Sorghum_bicolor'" in report.findings[2]
    assert report.kind == "genes"


def test_made_up_genes_get_the_sections_on_genes():
    species, genes = genes_with_a_long_branch()
    report = gp.report(genes, tree=species)
    assert report.kind == "genes"
    assert headings(report) == [
        "concordance",
        "outliers",
        "long_branches",
        "occupancy",
        "distances",
        "space",
    ]
    removed = gp.long_branches(genes)
    assert (7, "t05") in zip(removed.trees, removed.taxa, strict=True)
    assert report.findings[2].startswith(f"{len(removed.taxa)} leaves are on an outlying long")


def test_long_work_is_sampled_or_left_out_and_the_page_says_so(monkeypatch):
    trees = gp.simulate(taxa=20, trees=200, nni=9)
    monkeypatch.setattr(distances, "CORE_NANOSECONDS", 1e4)
    monkeypatch.setattr(sections, "_MOST_LEAVES_FOR_ROGUES", 1000)
    findings = " ".join(gp.report(trees).findings)
    assert re.findall(r"random sample of (\d+)", findings) == ["98", "50"]
    monkeypatch.setattr(sections, "_MOST_TAXA_FOR_ROGUES", 10)
    assert "Left out: rogue taxa. The search takes long" in gp.report(trees).html
    monkeypatch.setattr(distances, "CORE_NANOSECONDS", 3e4)
    genes = gp.prune(trees[:100], drop="t01") + gp.prune(trees[100:], drop="t02")
    assert "compared with 20 random ones" in " ".join(gp.report(genes).findings)

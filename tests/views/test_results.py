import copy
import multiprocessing
import os
import pickle
import re
import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest

import gpuphylo as gp
from tests.helpers import THREE

matplotlib.use("agg")
MARKUP_FILE = "&lt;i.nwk" if os.name == "nt" else "<i>.nwk"  # Windows allows no < in a name
HOSTILE = ["<b onclick=x>", "$_{1", "a$_{$c&amp;"]


@pytest.fixture(scope="module")
def trees():
    text = gp.simulate(taxa=14, trees=120, nni=1, rogues=1, lengths=True).to_newick()
    for old, new in zip(("rogue1", "t01", "t02"), HOSTILE, strict=True):
        text = text.replace(old, f"'{new}'")
    return gp.parse_trees(text)


def far_off(trees):
    return gp.parse_trees(re.sub(r"t03:[^,)]*", "t03:1000", trees[0].to_newick()))


ANALYSES = {
    "consensus": gp.consensus,
    "support": lambda trees: gp.support(trees[0], trees, method="fbp,ic"),
    "bootstop": gp.bootstop,
    "rogues": gp.find_rogues,
    "stability": gp.stability,
    "compare": lambda trees: gp.compare(trees, trees, resamples=20),
    "plausibility": lambda trees: gp.plausibility(trees[0], trees),
    "summary": gp.distance_summary,
    "nearest": gp.nearest,
    "diversity": lambda trees: gp.diversity(
        trees + trees, scores=[k % 3 for k in range(2 * len(trees))]
    ),
    "treespace": gp.treespace,
    "convergence": lambda trees: gp.convergence(trees, trees),
    "bipartitions": gp.bipartitions,
    "a few bipartitions": lambda trees: gp.bipartitions(trees + trees)[:5],
    "many bipartitions": lambda trees: gp.bipartitions(gp.simulate(taxa=60) + gp.simulate(taxa=60)),
    "clades": lambda trees: gp.bipartitions(trees).query(HOSTILE, HOSTILE[:2]),
    "topologies": lambda trees: gp.topologies(trees),
    "diff": lambda trees: gp.diff(trees[0], trees[1]),
    "concordance": lambda trees: gp.concordance(trees[0], trees),
    "stats": lambda trees: gp.stats(trees + far_off(trees), max={"length": 100}),
    "long branches": lambda trees: gp.long_branches(trees + far_off(trees)),
    "cloudogram": gp.plot,
    "lags": lambda trees: gp.paired(trees, lag=[1, 5, 55]),
    "one chain": lambda trees: gp.convergence(trees),
    "time tree": lambda trees: gp.consensus(
        gp.root(trees, midpoint=True), method="ccd0", heights="ca"
    ),
    "on an outgroup": lambda trees: gp.consensus(trees, outgroup="t03"),
}


@pytest.mark.parametrize("is_flat", [False, True], ids=["varied", "identical"])
@pytest.mark.parametrize("name", ANALYSES)
def test_every_result_displays_plots_and_tabulates(trees, name, is_flat):
    from matplotlib import pyplot

    result = ANALYSES[name](trees[[0] * 60] if is_flat else trees)
    assert "\n" not in repr(result)
    assert "<b onclick" not in result._repr_html_()
    assert len(result.to_frame())
    figure, (left, right) = pyplot.subplots(1, 2)
    assert result.plot(ax=right) is right
    figure.canvas.draw()
    assert not left.has_data()
    drawn = [
        ax for ax in figure.axes if ax.has_data() and ax.axison and ax.get_label() != "<colorbar>"
    ]
    assert all(ax.get_xlabel() for ax in drawn)
    assert any(ax.has_data() for ax in figure.axes)
    assert b"mathdefault" not in result.to_image("svg")
    pyplot.close(figure)


ISLANDS = {"taxa": 40, "trees": 900, "islands": 3, "tbr": 3}


@pytest.mark.parametrize("name", [*ANALYSES, "islands"])
def test_nothing_is_cut_off_at_the_edge_of_a_figure(trees, name):
    from matplotlib import pyplot

    if name == "islands":  # here, equal scales on both axes make the tick labels wider
        result = gp.treespace(gp.simulate(**ISLANDS), metric="cid")
    else:
        result = ANALYSES[name](trees)
    figure = result.plot().figure
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    page = figure.bbox_inches.padded(0.01)
    pyplot.close(figure)
    assert all(page.contains(*corner) for corner in drawn.corners())


def described(result):
    """All that a user can get out of a result, lazy parts included."""
    lazy = [getattr(result, name, None) for name in ("before", "after", "pruned", "consensus")]
    trees = [tree for part in lazy if part for tree in (part if type(part) is tuple else [part])]
    table = result.to_frame().to_csv() if hasattr(result, "to_frame") else None
    return type(result), repr(result), table, [tree.to_nexus() for tree in trees]


@pytest.mark.parametrize("name", [*ANALYSES, "sketch"])
def test_every_result_survives_copying_and_pickling(device, trees, name):
    analyse = ANALYSES.get(name, gp.sketch)
    has_kernel = analyse.__name__ not in ("<lambda>", "stability")
    result = analyse(trees, device=device) if has_kernel else analyse(trees)
    copies = [copy.copy(result), copy.deepcopy(result), pickle.loads(pickle.dumps(result))]
    if name == "bipartitions":  # a pickle opens on the CPU
        copies[-1] = copies[-1].to(device)
    assert [described(one) for one in copies] == [described(result)] * 3


@pytest.mark.slow
def test_results_come_back_from_a_process_pool(trees):
    analyses = [gp.consensus, gp.find_rogues, gp.diversity, gp.treespace]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        results = [pool.submit(analyse, trees).result() for analyse in analyses]
    assert list(map(described, results)) == [described(analyse(trees)) for analyse in analyses]
    assert results[0].rbic == gp.consensus(trees).rbic
    assert results[2].plot().figure.axes


def test_plots_are_files_with_names_as_text_and_the_same_bytes_each_time(cli, trees):
    trees.write("t.nwk")
    for name, magic in (("a.png", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")):
        cli("distance", "t.nwk", "--plot", name)
        first = Path(name).read_bytes()
        cli("distance", "t.nwk", "--plot", name, "--threads", "1")
        assert first.startswith(magic)
        assert first == Path(name).read_bytes()
    cli("consensus", "t.nwk", "--plot", "tree.svg")
    assert set(HOSTILE) <= {
        (text or "").strip() for text in ElementTree.parse("tree.svg").getroot().itertext()
    }
    assert ".png, .svg or .pdf" in cli("consensus", "t.nwk", "--plot", "a.bmp", code=2).err


@pytest.fixture
def report_page(cli, trees):
    trees.write(MARKUP_FILE)
    trees[0].write("best.nwk")
    cli("report", MARKUP_FILE, "--tree", "best.nwk", "-o", "r.html")
    return Path("r.html")


def test_the_report_is_self_contained_and_keeps_names_as_text(report_page):
    page = report_page.read_text("utf-8")
    assert "&lt;b onclick=x&gt;" in page
    assert not re.search(r"<b onclick|<i>|<script|https?:|(src|href)=\"(?!data:|#)", page)
    assert page.count("<img") == 7
    assert "converged?" not in page
    assert "--tree best.nwk -o report.html" in page


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_shows_the_report_with_no_complaint(report_page):
    words = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--enable-logging=stderr",
        "--dump-dom",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    done = subprocess.run(
        [*words, "--user-data-dir=profile", report_page.resolve().as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "Rogue taxa" in done.stdout
    assert "CONSOLE" not in done.stderr


def test_sections_that_do_not_apply_are_left_out():
    tiny = gp.report(gp.parse_trees("(A,B,C);"))
    assert re.findall(r'<h2 id="(\w+)"', tiny.html) == ["consensus"]
    mixed = gp.report(gp.parse_trees("((A,B),C,D,E);((A,C),B,D,F);"))
    assert re.findall(r'<h2 id="(\w+)"', mixed.html) == ["occupancy", "distances"]


def test_pictures_from_threads_are_alike_and_change_no_setting():
    import matplotlib

    result = gp.consensus(gp.parse_trees(THREE))
    before = matplotlib.rcParams["svg.fonttype"]
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: result.to_image("svg"), range(12)))) == 1
    assert matplotlib.rcParams["svg.fonttype"] == before

"""`plot`, colours, calendars, cloudograms, tanglegrams and copied support."""

import datetime
import itertools
import json
import logging
import random
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas
import pytest
from matplotlib import pyplot

import gpuphylo as gp
from gpuphylo.runtime.dates import decimal_year
from gpuphylo.views import untangling
from gpuphylo.views.colour_scales import NO_VALUE
from gpuphylo.views.figures import RED
from gpuphylo.views.tree_layout import rows_of
from tests.helpers import load
from tests.oracles import naive

matplotlib.use("agg")

DATED = (
    "[&R] ((A[&host=bat,rate=0.5]:1,B[&host=_$x$,rate=1.5]:2)[&host=bat,posterior=0.9,"
    "height_95%_HPD={1.5,3}]:2,(C:1,D[&host=pig]:3):1)[&height=4];"
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def places(ax):
    return {text.get_text(): text.xy for text in ax.texts if hasattr(text, "xy")}


def tip_colours(ax):
    dots = [line for line in ax.lines if line.get_linestyle() == "None"]
    colour_at = {tuple(xy): line.get_color() for line in dots for xy in line.get_xydata()}
    return {
        name: colour_at[xy] for name, xy in places(ax).items() if xy in colour_at and name.isalpha()
    }


def svg_texts(picture):
    return set(ElementTree.fromstring(picture).itertext())


def test_the_command_draws_a_tree_with_what_it_carries(cli):
    Path("t.tre").write_text(DATED)
    words = "plot t.tre --color-by Host --italic --circular -o t.svg --json"
    assert json.loads(cli(*words.split()).out) == {"trees": 1, "output": "t.svg"}
    picture = Path("t.svg").read_text()
    assert {"A", "0.90", "host", "bat", "_$x$", "No value"} <= svg_texts(picture)
    assert "italic" in picture
    for words, message in [
        ("-o t.svg --color-by hosts", "'hosts' is close to 'host'"),
        ("-o t.svg --color-by height_95%_HPD", "is a list"),
        ("-o t.svg --latest 2020 --cladogram", "--cladogram ignores"),
        ("-o t.jpg", ".png, .svg or .pdf"),
        ("", "with -o"),
    ]:
        assert message in cli("plot", "t.tre", *words.split(), code=2).err
    assert Path("t.svg").read_text() == picture


def test_numbers_get_a_gradient():
    ax = gp.parse_trees(DATED)[0].plot(color_by="rate")
    assert ax.child_axes[0].get_ylim() == (0.5, 1.5)
    colours = tip_colours(ax)
    assert colours["C"] == colours["D"] == NO_VALUE != colours["A"] != colours["B"]


@pytest.mark.parametrize(
    "table",
    [
        "taxon,site,year\nA,007,1\nB,007,2\nC,7,3\nZ,9,4\n",
        '\ufeffSamples of 2020\r\n;;\r\nName;"Site";Year\r\n'
        "Z;9;4\r\nA;007;1\r\n\r\nC;7;3\r\nB;007;2\r\nD;NA;5",
        pandas.DataFrame({"taxon": list("ABC"), "site": ["007", "007", "7"]}),
        pandas.Series(["007", "007", "7"], list("ABC"), name="site"),
    ],
)
def test_metadata_colours_the_tips(tmp_path, caplog, table):
    if isinstance(table, str):
        (tmp_path / "m.csv").write_bytes(table.encode())
        table = tmp_path / "m.csv"
    with caplog.at_level(logging.INFO):
        ax = gp.parse_trees(DATED)[0].plot(color_by="site", metadata=table)
    colours = tip_colours(ax)
    assert colours["A"] == colours["B"] != colours["C"] != colours["D"] == NO_VALUE
    assert [text.get_text() for text in ax.legend_.get_texts()] == [
        "007",
        "7",
        "Mixed, or no value",
    ]
    assert "no value for 1 taxon, drawn in grey: 'D'" in caplog.text


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("taxon,site\na,x\nZ,y\n", "m.csv: no column names any taxon.*'A' is close to 'a'"),
        ("taxon,site\nA,x\nA,y\n", "m.csv, line 3: 'A' has 'y', but on line 2 it has 'x'"),
        ("taxon,place\nA,x\n", "columns are 'place'"),
        ("taxon;site\nA;1,200\nB;900\n", "thousands or decimals"),
        ("taxon,site\nA,\n", "no value for any taxon"),
    ],
)
def test_bad_metadata_is_refused(tmp_path, table, message):
    (tmp_path / "m.csv").write_text(table)
    with pytest.raises(gp.InputError, match=message):
        gp.parse_trees(DATED)[0].plot(color_by="site", metadata=tmp_path / "m.csv")


@pytest.mark.parametrize(
    "date",
    [
        "2020-03-15",
        "2020/3/15",
        "15.03.2020",
        "3/15/2020",
        "15 Mar 2020",
        "March 15, 2020",
        "20200315",
        datetime.date(2020, 3, 15),
        "2020,2021858",
        2020.2021858,
    ],
)
def test_dates_as_people_write_them(date):
    assert decimal_year(date, "") == pytest.approx(2020 + 74 / 366, abs=1e-7)


@pytest.mark.parametrize(
    "date", ["01/02/2020", "1.2.2020", "2020-03", "15/3/20", "2020-02-30", "nan", "", "15.03"]
)
def test_a_date_that_is_ambiguous_or_none_is_refused(date):
    with pytest.raises(gp.InputError, match=r"--latest: .* Write it as 2020-03-15"):
        gp.parse_trees(DATED)[0].plot(latest=date)


def test_a_calendar_axis():
    ax = gp.parse_trees(DATED)[0].plot(latest="2020.5")
    assert [places(ax)[name][0] for name in "ABCD"] == [2019.5, 2020.5, 2018.5, 2020.5]
    assert ax.get_xticklabels()[-1].get_text() == "2020" and ax.get_xticks()[-1] == 2020
    (bars,) = (line for line in ax.lines if line.get_label() == "intervals")
    assert bars.get_xdata()[:2].tolist() == [2019, 2017.5]
    ax = gp.parse_trees("((A:0.1,B:0.2):0.2,C:0.1);")[0].plot(latest="2020-03-15")
    ticks = {text.get_text(): text.get_position()[0] for text in ax.get_xticklabels()}
    assert ticks["Jan 2020"] == 2020
    with pytest.raises(gp.InputError, match="needs a rooted tree"):
        gp.parse_trees("(A:1,B:1,C:1);")[0].plot(latest=2020)


def test_a_circle_is_to_scale():
    radii = {
        k: np.hypot(*xy) for k, xy in places(gp.parse_trees(DATED)[0].plot(circular=True)).items()
    }
    assert [radii[name] - radii["C"] for name in "ABD"] == pytest.approx([1, 2, 2])


@pytest.mark.parametrize("circular", [False, True])
def test_long_names_are_whole_and_on_the_page(circular):
    names = [f"{'long_' * 20}{middle}{'_name' * 20}" for middle in "ABCD"]
    trees = gp.parse_trees("(({},{}),{},{});".format(*names) * 4)
    ax = trees[0].plot(circular=circular)
    ax.figure.canvas.draw()
    assert sorted(places(ax)) == names
    assert all(text.get_size() > 8 for text in ax.texts)
    boxes = np.array([text.get_window_extent().extents for text in ax.texts])
    assert boxes.min() >= 0 and (boxes[:, 2:] <= ax.figure.bbox.size).all()
    assert set(names) <= svg_texts(gp.stability(trees).to_image("svg"))


def test_missing_glyphs_get_a_warning():
    with pytest.warns(gp.InputWarning, match="no glyph for 2 characters"):
        picture = gp.parse_trees("((熊猫,Bär),C,D);")[0].to_image("svg")
    assert {"熊猫", "Bär"} <= svg_texts(picture)


def test_pies_cover_neither_each_other_nor_names():
    trees = gp.simulate(taxa=40, trees=20, nni=9)
    species = naive.parse(trees[0].to_newick())
    for k, node in enumerate(naive.walk(species)[:-1]):
        node.length = 1e-3 if k else 5
    ax = gp.concordance(load([species])[0], trees).plot()
    ax.figure.canvas.draw()
    centres = ax.transData.transform(np.unique(ax.collections[0].get_offsets(), axis=0))
    radius = ax.collections[0].get_sizes()[0] ** 0.5 * ax.figure.dpi / 72
    assert len(centres) == 37
    assert min(np.hypot(*(a - b)) for a, b in itertools.combinations(centres, 2)) > 1.98 * radius
    for box in (text.get_window_extent() for text in ax.texts):
        assert np.hypot(*(centres - centres.clip(box.min, box.max)).T).min() > 0.9 * radius


def test_the_page_grows_until_all_support_fits(public, set150):
    ax = gp.support(gp.read_trees(public / "real/raxml_150.best.tre"), set150).plot()
    assert sum(text.get_text().isdigit() for text in ax.texts) == 147


def test_all_support_fits_on_a_made_up_tree():
    trees = gp.simulate(taxa=80, trees=21, nni=20, lengths=True)
    ax = gp.support(trees[0], trees[1:]).plot()
    assert sum(text.get_text().isdigit() for text in ax.texts) == 77


def cloud_lines(ax):
    (cloud,) = ax.artists
    return cloud.points.reshape(-1, 3, 2)[:, :2]


def test_a_cloud_of_time_trees_is_to_scale_though_a_tree_lacks_the_youngest_tip():
    front = gp.parse_trees("[&R] ((A:2,B:1):2,(C:1,D:1):2)[&height=4];")
    trees = gp.parse_trees(
        "[&R] ((A:3,C:2):2,(B:1,D:1):3)[&height=5]; [&R] ((B:1,C:1):1,D:2)[&height=2];"
    )
    ax = gp.plot(trees, tree=front).plot()
    tips = {name: list(xy) for name, xy in places(ax).items()}
    for lines, taxa, root in zip(
        np.split(cloud_lines(ax), [6]), ("ABCD", "BCD"), (-5, -3), strict=True
    ):
        assert all(tips[name] in lines[:, 1].tolist() for name in taxa)
        assert lines[..., 0].min() == root


def test_genes_that_agree_with_the_tree_in_front_cross_no_line():
    rng = random.Random(3)
    species = load([naive.random_tree(rng, naive.taxon_names(14))])[0]
    genes = [species.induced(rng.sample(species.taxa, 11)).to_newick() for _ in range(40)]
    genes = [
        gp.root(gp.parse_trees(gene), outgroup=min(naive.leaves(naive.parse(gene))))
        for gene in genes
    ]
    unrooted = gp.parse_trees("[&U] " + gene.to_newick() for gene in genes)
    result = gp.plot(unrooted)
    assert "neighbour-joining" in result.summary
    assert gp.diff(result.tree, species).rf == 0
    lines = cloud_lines(result.plot())
    across, down = np.abs(lines[:, 1] - lines[:, 0]).T
    assert across.tolist() == down.tolist()


def test_a_large_set_is_sampled_and_the_caption_says_so():
    ax = gp.plot(gp.simulate(taxa=8, trees=90), most_trees=30).plot()
    assert len(cloud_lines(ax)) == 30 * 14
    assert "an even sample of 30 of the 90 trees" in ax.get_title("left")
    weighted = gp.parse_trees("[&W 3] ((A,B),C,D); [&W 1] ((A,C),B,D); [&W 0] ((A,D),B,C);")
    lines = [str(one) for one in np.split(cloud_lines(gp.plot(weighted, most_trees=8).plot()), 8)]
    assert sorted(map(lines.count, set(lines))) == [2, 6]


def orders(node):
    if not node.children:
        return [[node.name]]
    a, b = map(orders, node.children)
    return [order for x in a for y in b for order in (x + y, y + x)]


@pytest.mark.parametrize("seed", range(6))
def test_untangling_finds_the_fewest_crossings_of_small_trees(seed):
    rng = random.Random(seed)
    names = naive.taxon_names(7)
    trees = list(gp.root(load(naive.random_tree(rng, names) for _ in "ab"), outgroup=names[seed]))

    def crossings(a, b):
        return sum(b.index(x) > b.index(y) for x, y in itertools.combinations(a, 2))

    rows = untangling.untangled(trees, rows_of(trees[0], True))
    found = [list(np.argsort(untangling.taxon_rows(*one))) for one in zip(trees, rows, strict=True)]
    pairs = itertools.product(*(orders(naive.parse(tree.to_newick())) for tree in trees))
    assert crossings(*found) == min(itertools.starmap(crossings, pairs))


def test_a_tanglegram_keeps_the_roots_and_marks_conflicts():
    first, second = gp.parse_trees(
        "(E:1,(D:1,((A:1,B:1):1,C:1):1):1); ((E:1,D:1):1,(B:1,(C:1,A:1):1):1);"
    )
    left, middle, right = gp.diff(first, second).plot(tanglegram=True).figure.axes[1:]
    assert [places(left)[name][0] for name in "ABCDE"] == [4, 4, 3, 2, 1]
    assert [places(right)[name][0] for name in "ABCDE"] == [3, 2, 3, 2, 2]
    assert right.xaxis_inverted() and left.get_ylim() == middle.get_ylim() == right.get_ylim()
    ends = sorted(tuple(line[[0, -1], 1]) for line in middle.collections[0].get_segments())
    assert ends == sorted((places(left)[name][1], places(right)[name][1]) for name in "ABCDE")
    assert all(start == stop for start, stop in ends)
    for ax, clade in ((left, "AB"), (right, "AC")):
        (dots,) = (x for x in ax.lines if x.get_color() == RED and x.get_marker() == "o")
        assert dots.get_ydata().tolist() == [np.mean([places(ax)[name][1] for name in clade])]
    left = gp.diff(first, second, outgroup="A").plot().figure.axes[1]
    assert places(left)["A"][0] == 0.5


def test_support_is_copied_from_several_analyses(cli):
    texts = {
        "ml.tre": "((A,B)95,C,(D,(E,F)60)72);",
        "iq.tre": "((A,C)10/20,B,(D,(E,F)80.5/99));",
        "beast.tre": "[&R] (F,(E,(D,(C,(B,A)[&posterior=0.97])[&posterior=1])[&posterior=0.5]));",
    }
    for name, text in texts.items():
        Path(name).write_text(text)
    outcome = cli("support", "ml.tre", *texts, "--method", "copy", "--plot", "p.svg")
    assert outcome.out == "((A,B)95/-/-/0.97,C,(D,(E,F)60/80.5/99/0.5)72/NA/NA/1);\n"
    assert {"95/–/–/0.97", "72/NA/NA/1"} <= svg_texts(Path("p.svg").read_text("utf-8"))
    outcome = cli("support", "ml.tre", "iq.tre", "beast.tre", "--method=copy", "--support-from=2")
    assert outcome.out == "((A,B)-/0.97,C,(D,(E,F)99/0.5)NA/1);\n"
    Path("many.tre").write_text(texts["ml.tre"] * 30)
    assert "up to 20" in cli("support", "ml.tre", "many.tre", "--method", "copy", code=2).err
    for words in (["consensus"], ["support", "ml.tre"]):
        bare = naive.parse(cli(*words, "many.tre", "--labels", "none").out)
        assert (len(naive.splits(bare)), naive.split_labels(bare)) == (3, {})


@pytest.mark.parametrize("seed", range(4))
def test_copied_support_equals_sets(seed):
    rng = random.Random(seed)
    trees = naive.forest(rng, 12, 4, moves=4, polytomy=0.1)
    for tree in trees[1:]:
        value_of = {split: str(rng.randrange(2, 100)) for split in naive.splits(tree)}
        for side, node in list(naive.branches(tree)):
            node.name = value_of.get(side, node.name)
    found = gp.support(load(trees[:1]), load(trees[1:]), method="copy").to_newick()
    labels = list(map(naive.split_labels, trees[1:]))
    wanted = {s: "/".join(one.get(s, "-") for one in labels) for s in naive.splits(trees[0])}
    assert naive.split_labels(naive.parse(found)) == wanted

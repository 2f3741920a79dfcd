"""Time, colours, captions and pages, checked by the coordinates and sizes that are drawn."""

import io
import itertools
import re
from pathlib import Path

import matplotlib
import matplotlib.image
import numpy as np
import pandas
import pytest
from matplotlib import colors, pyplot
from matplotlib.text import Text

import gpuphylo as gp
from gpuphylo.views.colour_scales import NO_VALUE, OTHER, PALETTE, Categories, scale_for
from gpuphylo.views.faint_lines import FaintLines

matplotlib.use("agg")

SHAPE = "[&R] (((A{}:14,B{}:10){}:20,C{}:10){}:20,D{}:10){};"
AGES = np.array([66, 70, 80, 90, 100, 110, 120])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def annotated(comment, values, width=2):
    texts = (f"[&{comment.format(v, v - width, v + width)}]" for v in values)
    return gp.parse_trees(SHAPE.format(*texts))[0]


def tips(ax):
    return [next(t.xy[0] for t in ax.texts if t.get_text() == name) for name in "ABCD"]


def bars(ax):
    (line,) = (line for line in ax.lines if line.get_label() == "intervals")
    return np.sort(line.get_xdata().reshape(-1, 3)[:, :2])


def caption(ax):
    return ax.get_title("left").replace("\n", " ")


@pytest.mark.parametrize(
    ("comment", "name"),
    [
        ("age_median={0},age_95%HPD={{{1},{2}}},height_median=0.{0}", "95 % HPD"),
        ("age_95%_HPD={{{1},{2}}}", "95 % HPD"),
        ("height={0},height_0.9_HPD={{{1},{2}}}", "90 % HPD"),
        ("95%={{{1},{2}}}", "95 % credibility"),
        ("CI_height={{{1},{2}}}", "confidence"),
    ],
)
def test_a_tree_of_fossils_stands_at_its_own_ages(comment, name):
    tree = annotated(comment, AGES)
    ax = tree.plot()
    assert tips(ax) == pytest.approx([-66, -70, -90, -110])
    np.testing.assert_allclose(bars(ax), -AGES[:, None] + [-2, 2])
    assert f"Bars: {name} intervals of the ages" in caption(ax)
    ax = tree.plot(time_scale=100, time_unit="Ma", youngest=50)
    np.testing.assert_allclose(bars(ax), -100 * (AGES[:, None] - 66) - 50 + [-200, 200])
    assert ax.get_xlabel() == "Time before present (Ma)"


@pytest.mark.parametrize("years_in_a_unit", [1, 1 / 365.25])
@pytest.mark.parametrize("key", ["num_date={0},num_date_CI", "date={0},CI_date"])
def test_a_tree_stands_at_its_own_dates_in_any_unit(key, years_in_a_unit):
    dates = 2086 - 65 * (years_in_a_unit < 1) - AGES * years_in_a_unit
    tree = annotated(key + "={{{1},{2}}}", dates, years_in_a_unit)
    ax = tree.plot()
    assert tips(ax) == pytest.approx(dates[[0, 1, 3, 5]], abs=1e-6)
    np.testing.assert_allclose(bars(ax).mean(axis=1), dates, atol=1e-6)
    assert ax.get_xlabel() == "Date" and "confidence intervals of the dates" in caption(ax)
    with pytest.raises(gp.InputError, match="its own dates span"):
        tree.plot(latest=2020, time_unit="months")


def test_an_outbreak_in_days_and_dates_in_the_names():
    tree = gp.parse_trees("(((A:3,B:8):10,C:20):12,D:50);")[0]
    ax = tree.plot(latest="2021-03-01", time_unit="days")
    assert (np.array(tips(ax)) - tips(ax)[3]) * 365.25 == pytest.approx([-25, -20, -18, 0])
    assert "taken as days" in ax.get_xlabel()
    assert "taken as years" in tree.plot(latest="2021-03-01").get_xlabel()
    days = {"A": "02-04", "B": "02-09", "C": "02-11", "D": "03-01"}
    named = gp.parse_trees(tree.to_newick(), rename={k: f"{k}|2021-{v}" for k, v in days.items()})
    places = [text.xy[0] for text in named[0].plot(latest="2021-03-01").texts]
    assert np.ptp(places) * 365 == pytest.approx(25)


def test_support_and_concordance_keep_the_axis_of_time():
    trees = gp.parse_trees("[&R] (((A:1,B:1):1,C:2):1,(D:2,E:2):1);" * 3)
    for result in (gp.support(trees[0], trees), gp.concordance(trees[0], trees)):
        assert result.plot().get_xlabel().startswith("Time before present")


@pytest.mark.parametrize(
    "texts",
    [
        ["2019-07-02", "2020-03-15 00:00:00", "2021-02-01"],
        ["2/7/2019", "15/3/2020", "1/2/2021"],
        ["7/2/19", "3/15/20", "2/1/21"],
        ["2019-XX-XX", "2020-03", "1 Feb 2021"],
        ["2019", "Mar 2020", "01-Feb-21"],
        ["20190702", "20200315", "20210201"],
    ],
)
def test_dates_in_any_spelling_are_a_gradient(texts):
    values = scale_for("date", [*texts, "XXXX-XX-XX"], "")[1]
    assert values[:3] == pytest.approx([2019.5, 2020.2, 2021.085], abs=0.005)
    assert values[3] is None


def test_dates_of_pandas_and_dates_in_doubt():
    days = pandas.to_datetime(["2015-01-02", "2018-01-01", None, "2021-06-01"])
    ax = annotated("x=1", AGES).plot(metadata=pandas.Series(days, list("ABCD")))
    assert ax.child_axes[0].get_ylim() == pytest.approx((2015, 2021.41), abs=0.01)
    with pytest.raises(gp.InputError, match="the day or the month may come first"):
        scale_for("date", ["1/2/2020", "3/4/2020"], "")


def test_codes_stay_categories_and_given_colours_are_used():
    for title, texts in (("x", ["4.1", "4.10"]), ("Lineage", ["1.2", "4.3"]), ("x", ["NA", "EU"])):
        scale, values = scale_for(title, texts, "")
        assert isinstance(scale, Categories) and values == texts
    table = pandas.DataFrame({"id": list("ABCD"), "host": list("xxyy")})
    table["host__colour"] = ["red", "red", "#00ff00", "#00ff00"]
    legend = annotated("x=1", AGES).plot(metadata=table, color_by="host").legend_
    assert [one.get_color() for one in legend.legend_handles] == ["red", "#00ff00", NO_VALUE]
    assert legend.get_texts()[-1].get_text() == "Mixed clade"


def lab(colour):
    rgb = np.array(colors.to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    to_xyz = [[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]]
    xyz = to_xyz @ linear
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def test_no_two_categories_look_alike():
    pairs = itertools.combinations([*PALETTE, OTHER, NO_VALUE], 2)
    assert min(np.linalg.norm(lab(a) - lab(b)) for a, b in pairs) > 25
    tree = gp.simulate(taxa=30, trees=1)[0]
    legend = tree.plot(metadata={name: name for name in tree.taxa}).legend_
    assert len({one.get_color() for one in legend.legend_handles}) == len(legend.get_texts()) == 16
    assert legend.get_texts()[-2].get_text() == "Other (16)"


def test_captions_say_what_numbers_are_and_name_no_file(cli):
    Path("secret.tre").write_text("((A:1,B:2)88.5/97:1,C:1,(D:1,E:1)70/60:1);")
    Path("many.tre").write_text("((A,B),C,(D,E));" * 3)
    for words in (
        "plot many.tre --tree secret.tre -o p.svg",
        "diff secret.tre secret.tre --support-from 2 --midpoint --plot p.svg",
        "support secret.tre secret.tre --method copy --plot p.svg",
        "plot secret.tre --support-from 2 --midpoint -o p.svg",
    ):
        cli(*words.split())
        picture = Path("p.svg").read_text()
        assert "secret" not in picture and "Numbers: support" in picture
    assert ">97<" in picture and "88" not in re.findall(r">([^<]*)<", picture)


def test_shares_of_a_genome_are_not_called_posterior():
    msprime = pytest.importorskip("msprime")
    sequence = msprime.sim_ancestry(3, sequence_length=50, recombination_rate=0.02, random_seed=5)
    trees = gp.parse_trees(sequence)
    for result in (gp.plot(trees), gp.consensus(trees)):
        assert "share of the genome" in caption(result.plot())


def test_labels_from_a_table_and_a_broken_branch():
    tree = gp.parse_trees("((A:1,B:2):1,C:1,(D:1,E:40):1);")[0]
    ax = tree.plot(metadata={"A": "Aus bus", "B": "Aus bus"}, label_by="2", break_long=True)
    places = {text.get_text(): text.xy[0] for text in ax.texts}
    assert [text.get_text() for text in ax.texts].count("Aus bus") == 2
    assert places["C"] == 1 and 3 <= places["E"] < 6 and "// 40 //" in places
    assert ax.legend_ is None


@pytest.mark.parametrize("options", [{}, {"height": 24}, {"circular": True}, {"color_by": "x"}])
def test_a_tree_fits_its_page(options):
    trees = gp.simulate(taxa=90, trees=9, nni=20, lengths=True)
    table = pandas.DataFrame({"x": list("abc") * 30}, trees.taxa)
    options = options | ({"metadata": table} if "color_by" in options else {})
    figure = gp.support(trees[0], trees).plot(width=17, **options).figure
    figure.canvas.draw()
    width, height = figure.get_size_inches() * 2.54
    assert (width, options.get("height", height)) == pytest.approx((17, height))
    assert height < 32
    texts = [text for text in figure.findobj(Text) if text.get_text() in trees.taxa]
    assert len(texts) == 90
    assert min(text.get_size() for text in figure.axes[0].texts) >= 5
    boxes = np.array([text.get_window_extent().extents for text in texts])
    assert boxes.min() >= 0 and (boxes[:, 2:] <= figure.bbox.size).all()


def test_a_page_that_is_too_small_says_what_the_taxa_need():
    tree = gp.simulate(taxa=122, trees=1, lengths=True)[0]
    with pytest.raises(gp.InputError, match="122 taxa need a height of") as refusal:
        tree.plot(width=17, height=20)
    needed = int(re.search(r"(\d+) cm", str(refusal.value))[1])
    assert len(tree.plot(width=17, height=needed).texts) > 122
    with pytest.raises(gp.InputError):
        tree.plot(width=17, height=needed - 2)


def test_every_plot_takes_a_page(cli):
    gp.simulate(taxa=8, trees=9).write("t.nwk")
    for words, pixels in (("", 1500), ("--dpi 50", 250)):
        cli("distance", "t.nwk", "--plot", "p.png", "--width", "12.7", *words.split())
        assert matplotlib.image.imread("p.png").shape[1] == pixels
    figure = gp.distance_summary(gp.read_trees("t.nwk")).plot(width=6).figure
    assert 5 <= min(text.get_size() for text in figure.findobj(Text) if text.get_text()) < 8


def test_trees_that_coincide_are_drawn_by_their_number_and_named():
    trees = gp.parse_trees("((A,B),C,(D,E));" * 9 + "((A,C),B,(D,E));" * 3 + "((A,D),B,(C,E));")
    hosts = {str(k + 1): "bat" if k < 7 else "pig" for k in range(13)}
    ax = gp.treespace(trees).plot(metadata=hosts)
    marks, medoids = ax.collections
    assert (marks.get_sizes() / marks.get_sizes().min()).round(6).tolist() == [9, 3, 2, 1]
    assert not medoids.get_facecolors().size
    named = [word for text in ax.texts for word in re.findall(r"\d+", text.get_text())]
    assert sorted(map(int, named)) == list(range(1, 14))


def test_a_halo_is_hollow():
    trees = gp.simulate(taxa=40, trees=150, nni=2) + gp.simulate(taxa=40, trees=40, nni=60)
    space = gp.treespace(trees)
    ax = space.plot()
    assert space.halo and f"Halo ({space.halo})" in [t.get_text() for t in ax.legend_.get_texts()]
    assert set(ax.collections[0].get_facecolors()[:, 3]) == {0, 1}


def test_faint_lines_look_as_matplotlib_draws_them():
    points = np.random.default_rng(0).random((30, 2, 2))
    pictures = []
    for is_own in (False, True):
        ax = pyplot.figure(figsize=(3, 3)).add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(0, 1))
        if is_own:
            path = np.pad(points, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
            ax.add_artist(FaintLines(path, "black", 0.4, 2))
        for line in () if is_own else points:
            ax.plot(*line.T, color="black", alpha=0.4, linewidth=2, solid_capstyle="butt")
        ax.figure.savefig(picture := io.BytesIO())
        pictures.append(1 - matplotlib.image.imread(io.BytesIO(picture.getvalue()))[..., 0])
    assert abs(pictures[0] - pictures[1]).sum() < 0.05 * pictures[0].sum()


def test_a_long_branch_is_broken_with_the_root_on_it():
    tree = gp.parse_trees("((A:1,B:1.2):0.5,(C:1,D:0.8):0.4,(E:1,Out:50):0.3);")[0]
    texts = [text.get_text() for text in tree.plot(midpoint=True, break_long=True).texts]
    assert sum("//" in text for text in texts) == 2


def test_a_narrow_page_keeps_its_axis_and_its_legend_apart():
    trees = gp.parse_trees("[&R] (((Aus_bus_cus_dus:11,B:11):12,C:23):18,(D:20,E:20):21);" * 3)
    ax = gp.concordance(trees[0], trees).plot(width=8)
    ax.figure.canvas.draw()
    title, legend = (one.get_window_extent() for one in (ax.xaxis.label, *ax.artists))
    assert len(ax.get_xticks()) > 1 and not title.overlaps(legend)
    for box in (title, legend):
        assert box.min.min() >= 0 and (box.max <= ax.figure.bbox.size).all()


@pytest.mark.parametrize("layout", ["|%Y-%m-%d|UK", "_%d-%b-%Y", "|%d/%m/%Y", "|%Y/%m/%d"])
def test_dates_anywhere_in_the_names_place_an_outbreak(layout):
    days = pandas.to_datetime(["2020-02-10", "2020-03-01", "2020-01-31", "2020-02-20"])
    tree = "((A{}:20,B{}:40):20,(C{}:20,D{}:40):10);".format(*days.strftime(layout))
    ax = gp.parse_trees(tree)[0].plot(latest="2020-03-01")
    x = [text.xy[0] for text in ax.texts if text.get_text()[:1] in set("ABCD")]
    assert sorted(x) == pytest.approx(2020 + np.array([30, 40, 50, 60]) / 366, abs=2e-3)


@pytest.mark.parametrize(("last", "title"), [(2, "Date"), (7, "")])
def test_years_in_names_count_only_if_the_lengths_agree(last, title):
    tree = f"((A/1/1997:2,A/2/2004:9):2,(A/3/2005:11,A/4/1996:{last}):1);"
    assert gp.parse_trees(tree)[0].plot().get_xlabel() == title


def test_a_caption_gives_percent_and_its_cutoff_on_that_scale():
    tree = gp.parse_trees("((A,B)[&posterior=95],(C,D)[&posterior=60],E);")[0]
    assert "probability (%), where at least 70." in caption(tree.plot(min_support=0.7))


def test_the_signed_colours_of_figtree_are_used_and_grey_is_explained():
    ax = gp.parse_trees("((A[&!color=#-65536],B[&!color=#-16776961]),C,D);")[0].plot(
        color_by="!color"
    )
    drawn = {colors.to_hex(line.get_color()) for line in ax.lines}
    assert {"#ff0000", "#0000ff"} <= drawn
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["No value"]


@pytest.mark.parametrize("texts", [["2019/2020", "2021-07-02"], ["20200101", "20210702"]])
def test_ranges_and_compact_dates_give_a_gradient_of_dates(texts):
    assert scale_for("when", texts, "")[1] == pytest.approx([2020, 2021.5], abs=0.01)


def test_marks_in_tree_space_go_by_weight():
    trees = ["((A,B),C,(D,E));", "((A,C),B,(D,E));", "((A,D),C,(B,E));"]
    weighted = gp.parse_trees(f"[&W 3] {trees[0]} [&W 1] {trees[1]} [&W 1] {trees[2]}")
    copies = gp.parse_trees(trees[0] * 3 + trees[1] + trees[2])
    areas = [gp.treespace(one).plot().collections[0].get_sizes() for one in (weighted, copies)]
    assert areas[0].tolist() == areas[1].tolist() == [27, 9, 9]


def test_a_column_of_small_numbers_does_not_name_numbered_trees():
    table = pandas.DataFrame({"tree": range(1, 9), "chr": [1, 2] * 4})
    unnamed = gp.parse_trees(gp.simulate(taxa=10, trees=8).to_newick())
    ax = gp.treespace(unnamed).plot(metadata=table, color_by="chr")
    assert set(PALETTE[:2]) == {
        colors.to_hex(one).upper() for one in ax.collections[0].get_facecolor()
    }

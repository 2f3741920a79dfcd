import io
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import gpuphylo as gp
from tests.helpers import DATA


def drawn(result, size=(6, 4), **options):
    figure = Figure(size, layout="constrained")
    ax = result.plot(figure.subplots(), **options)
    FigureCanvasAgg(figure).draw()
    return ax


def texts(ax):
    return [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("taxa", [10, 150, 600])
@pytest.mark.parametrize("kind", ["support", "concordance"])
def test_no_two_labels_overlap(taxa, kind):
    trees = gp.simulate(taxa=taxa, trees=20, nni=taxa // 3, lengths=True)
    result = (
        gp.support(trees[0], trees, method="fbp,ic")
        if kind == "support"
        else gp.concordance(trees[0], trees)
    )
    ax = result.plot()
    ax.figure.canvas.draw()
    renderer = ax.figure.canvas.get_renderer()
    pyplot.close(ax.figure)
    assert set(trees.taxa) <= set(texts(ax))
    assert sum("/" in text for text in texts(ax)) == taxa - 3
    assert min(text.get_size() for text in ax.texts) > 6
    boxes = np.array([text.get_window_extent(renderer).extents for text in ax.texts])
    overlaps = ((boxes[:, None, :2] < boxes[:, 2:]) & (boxes[:, None, 2:] > boxes[:, :2])).all(
        axis=2
    )
    assert overlaps.sum() == len(boxes)
    assert boxes[:, :2].min() >= 0
    assert (boxes[:, 2:] <= ax.figure.bbox.size).all()


def test_it_is_to_scale_ladderised_and_says_that_its_root_is_arbitrary():
    tree = gp.parse_trees("(((A:1,B:1e-6)0.9996:1e-6,C:2)0.51234:3,D:4,E:0.5);")[0]
    ax = drawn(tree, highlight="C")
    places = {text.get_text(): text.xy for text in ax.texts}
    assert [places[name][0] for name in "ACDE"] == pytest.approx([4.000001, 5, 4, 0.5])
    assert sorted("ABCDE", key=lambda name: places[name][1]) == list("DECAB")
    assert {"0.99", "0.51", "1"} <= set(places)  # the last is the scale bar's
    assert [text.get_text() for text in ax.texts if text.get_weight() == "bold"] == ["C"]
    assert "root here is arbitrary" in ax.get_title("left").replace("\n", " ")
    other = drawn(tree, min_support=90, cladogram=True, ladderize=False)
    assert texts(other) == ["A", "B", "C", "D", "E", "0.99"]
    assert len({text.xy[0] for text in other.texts[:5]}) == 1


def test_a_time_tree_has_an_axis_of_time_and_its_intervals():
    tree = gp.consensus(gp.read_trees(DATA / "expected/toy.trees"), method="hipstr", heights="ca")
    ax = drawn(tree)
    assert ax.get_xlabel().startswith("Time before present")
    (bars,) = (line for line in ax.lines if line.get_label() == "intervals")
    assert tuple(-bars.get_xdata()[-3:-1]) == tuple(tree.annotations["CAheight_95%_HPD"][-1])
    assert "posterior probability" in ax.get_title("left")


@pytest.mark.filterwarnings("ignore:.*just one tree")
def test_odd_trees_and_values_stay_text(cli):
    for text in (
        "(A);",
        "(A:0,B:0);",
        "(A:1e300,B:-1,(C,D)inf);",
        '[&R](A[&height="x"]:1,(B,C)[&posterior={1,2},height_95%_HPD=3]:2);',
    ):
        drawn(gp.parse_trees(text)[0])
    Path("t.nwk").write_text(
        "((A[&s=\"<b onclick=x>\"]:1,'$_{1':1):1,('<b onclick=x>':1,D[&s=\"$_{1\"]:1):1);"
    )
    cli(
        "consensus",
        "t.nwk",
        "--method",
        "hipstr",
        "--highlight",
        "$_{1",
        "--plot",
        "t.svg",
        "-o",
        "s.nex",
    )
    assert {"$_{1", "<b onclick=x>"} <= set(ElementTree.parse("t.svg").getroot().itertext())
    summary = gp.read_trees("s.nex")[0]
    assert {"$_{1", "<b onclick=x>"} <= set(summary.annotations["s"])
    assert "<b onclick" not in summary.nodes_frame()._repr_html_()
    assert b"/FontFile2" in summary.to_image("pdf")
    assert "need --plot" in cli("consensus", "t.nwk", "--cladogram", code=2).err


@pytest.mark.parametrize("taxa", [5, 16])
@pytest.mark.parametrize("circular", [False, True])
def test_the_legend_of_the_pies_is_whole(taxa, circular):
    genes = gp.simulate(taxa=taxa, trees=9, nni=1)
    picture = gp.concordance(genes[0], genes).to_image("png", circular=circular)
    pixels = matplotlib.image.imread(io.BytesIO(picture))
    assert pixels[:, -2:].min() == pixels[-2:].min() == 1

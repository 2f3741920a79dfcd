"""A new metric, or a new column of node data, needs no change anywhere else."""

import json
import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.distance import writing
from gpuphylo.distance.metrics import table
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.engine import scheduler
from gpuphylo.runtime.arrays import packed_text
from gpuphylo.trees.column import Column
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.treeset import forest_of
from tests.helpers import sample
from tests.oracles import naive


@dataclass
class ResolutionJob(DistanceJob):
    splits: np.ndarray

    def compute(self, tile, out):
        rows, columns = self.pairs.items(tile)
        out[:] = abs(self.splits[rows, None] - self.splits[columns])


def build(profile, pairs, options, engine):
    splits = profile.splits_per_tree
    dtype = options.natural_dtype
    return ResolutionJob(pairs, dtype, splits, bound=profile.most_splits, content=(splits,))


TOY = table.Metric("toy", "Difference in resolution", build, is_count=True)


@pytest.fixture
def toy(monkeypatch):
    """Trees, and their distances by the toy metric, which is in the table meanwhile."""
    monkeypatch.setitem(table.METRICS, "toy", TOY)
    forest, trees = sample(1, 20, 40, polytomy=0.4)
    forest += sample(2, 20, 20, polytomy=0.2)[0]
    splits = np.array([len(naive.splits(tree)) for tree in forest])
    return trees + sample(2, 20, 20, polytomy=0.2)[1], abs(splits[:, None] - splits)


def test_a_toy_metric_works_everywhere(toy, cli):
    trees, expected = toy
    assert len(np.unique(expected)) > 3
    assert np.array_equal(gp.distances(trees, metric="toy"), expected)
    assert np.array_equal(
        gp.distances(trees, trees[:5], metric="toy", dtype="uint8"), expected[:, :5]
    )
    closest = np.sort(expected + 99 * np.eye(60, dtype=int), axis=1)[:, :3]
    assert np.array_equal(gp.nearest(trees, metric="toy", k=3).distances, closest)
    summary = gp.distance_summary(trees, metric="toy")
    assert (summary.mean, summary.bin_width) == (pytest.approx(expected.sum() / (60 * 59)), None)
    assert summary.plot().get_xlabel() == TOY.label
    trees.write("t.nwk")
    fields = json.loads(cli("distance", "t.nwk", "--metric", "toy", "--summary", "--json").out)
    assert (fields["metric"], fields["mean"]) == ("toy", summary.mean)
    assert TOY.label in " ".join(cli("nearest", "--help").out.split())
    refusal = cli("distance", "t.nwk", "--metric", "toy", "--scale", "half", code=2).err
    assert "--scale half goes with --metric rf or wrf or kf only" in refusal


def test_a_toy_metric_resumes(toy, tmp_path, monkeypatch):
    trees, expected = toy
    tops = []
    compute = ResolutionJob.compute

    def interrupt_once(job, tile, out):
        tops.append(tile.top)
        if tops == [0, 20, 40]:
            raise KeyboardInterrupt
        compute(job, tile, out)

    monkeypatch.setattr(ResolutionJob, "compute", interrupt_once)
    monkeypatch.setattr(scheduler, "_tile_size", lambda *_: (20, 60))
    monkeypatch.setattr(writing, "SECONDS_BETWEEN_CHECKPOINTS", 0)
    options = {"metric": "toy", "out": tmp_path / "m.npy", "resume": True, "threads": 1}
    with pytest.raises(KeyboardInterrupt):
        gp.distances(trees, **options)
    with pytest.raises(gp.InputError, match="metric was toy"):
        gp.distances(trees, **options | {"metric": "rf"})
    assert np.array_equal(gp.distances(trees, **options), expected)
    assert tops == [0, 20, 40, 40]


def test_a_toy_metric_runs_on_dask(toy, client):
    trees, expected = toy
    assert np.array_equal(gp.distances(trees, metric="toy", scheduler=client), expected)
    assert gp.distance_summary(trees, metric="toy", scheduler=client).mean == pytest.approx(
        expected.sum() / (60 * 59)
    )


def marked(text):
    """Trees with two new columns, which repeat each node's name as a number and as text."""
    forest = forest_of(gp.parse_trees(text))
    names = [node.name for line in text.split() for node in naive.walk(naive.parse(line))]
    ages = Column(np.array([[ord(name), 0.5] for name in names]), np.nan)
    rows = np.arange(len(names), dtype=np.int32)
    hosts = Column(rows, -1, packed_text([name.encode() for name in names]))
    table = forest.node_table.with_column("age", ages).with_column("host", hosts)
    return gp.TreeSet(Forest(table, forest.taxa, forest.metadata))


def marks(trees):
    """Both new columns as a letter a node, with a dot for none."""
    ages, hosts = (forest_of(trees).node_table.columns[name] for name in ("age", "host"))
    by_number = "".join("." if np.isnan(age) else chr(int(age)) for age in ages.values[:, 0])
    by_text = [hosts.pool.row(row).tobytes().decode() if row >= 0 else "." for row in hosts.values]
    assert by_number == "".join(by_text)
    return by_number


@pytest.mark.filterwarnings("ignore:.*the clade names")
def test_a_new_column_follows_its_nodes():
    trees = marked("(((A,B)x,C)y,(D,E)z,F)r; ((A,F)u,(B,C)v,(D,E)w)s;")
    assert marks(trees) == "ABxCyDEzFr" + "AFuBCvDEws"
    assert marks(gp.prune(trees, drop="C")) == "ABxDEzFr" + "AFuBDEws"
    assert marks(trees[0].induced(list("ABDF"))) == "ABxDFr"
    assert marks(trees[::-1]) == "AFuBCvDEws" + "ABxCyDEzFr"
    joined = gp.parse_trees("(A,B);") + trees[1] + marked("(G,(H)i)t;")
    assert marks(joined) == "..." + "AFuBCvDEws" + "GHit"
    assert marks(pickle.loads(pickle.dumps(joined))) == marks(joined)
    assert marks(gp.parse_trees(list(trees))) == marks(trees)
    assert marks(gp.support(trees[0], trees).tree) == "ABxCyDEzFr"
    assert marks(marked("(G,(H)i)t;") + gp.parse_trees("(G,H,i);")) == "GH.it" + "...."

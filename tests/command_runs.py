"""Small runs of every command, which between them give every table and JSON key."""

import gpuphylo as gp

RUNS = {
    "info": ["t.nwk"],
    "convert": ["t.nwk"],
    "stats": ["t.nwk"],
    "distance": ["t.nwk", "t.nwk --summary", "t.nwk --condensed"],
    "nearest": ["t.nwk", "t.nwk --radius 4"],
    "paired": ["t.nwk --lag 1"],
    "consensus": ["t.nwk --splits side.tsv", "rooted.nwk --method ccd1"],
    "support": ["one.nwk t.nwk --method ic"],
    "splits": ["t.nwk", "t.nwk t.nwk --clade t1,t2", "t.nwk --clade t1,t2 --missing pairwise"],
    "topologies": ["t.nwk"],
    "diff": ["one.nwk one.nwk"],
    "plot": ["one.nwk -o main.png"],
    "bootstop": ["t.nwk --every 4"],
    "rogues": ["t.nwk"],
    "stability": ["t.nwk", "wide.nwk --index lsi"],
    "prune": ["t.nwk --drop t1"],
    "root": ["t.nwk --outgroup t1"],
    "collapse": ["t.nwk --length 0"],
    "concordance": ["one.nwk t.nwk --genes side.tsv", "one.nwk t.nwk --shares side.tsv"],
    "compare": ["t.nwk t.nwk"],
    "plausibility": ["one.nwk t.nwk --taxa-report side.tsv"],
    "diversity": ["t.nwk", "t.nwk --scores scores.txt"],
    "treespace": ["t.nwk"],
    "converge": [
        "t.nwk t.nwk",
        "t.nwk t.nwk --splits side.tsv",
        "t.nwk --log run.log --parameters side.tsv",
        "--log run.log",
    ],
    "report": ["t.nwk", "t.nwk --log run.log"],
    "simulate": [""],
    "doctor": [""],
}


def write_inputs(folder):
    """The files that `RUNS` read."""
    trees = gp.parse_trees(gp.simulate(taxa=8, trees=8).to_newick())
    trees.write(folder / "t.nwk")
    trees[0].write(folder / "one.nwk")
    gp.root(trees, outgroup="t1").write(folder / "rooted.nwk")
    gp.simulate(taxa=201, trees=4).write(folder / "wide.nwk")  # so wide that quartets are sampled
    (folder / "scores.txt").write_text("5\n" * 8)
    (folder / "run.log").write_text("state\trate\n0\t1\n1\t3\n2\t2\n")

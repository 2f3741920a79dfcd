"""Queries against a prepared set, and other calls that a notebook makes in a loop.

Usage: python -m bench.published.queries
"""

from collections.abc import Callable
from typing import Any

from bench.common import HERE, input_file, require
from bench.earlier import checkout, worker
from bench.results import Results, Table, Target, report

EARLIER = "831bafa"
ONE = "threads=1, device='cpu'"
SETUP = (
    "files.update(trees=read('boot100k'))",
    "files.update(b=gp.bipartitions(files['trees'][:-100], threads=1), new=files['trees'][-100:])",
    "files.update(q=files['new'][0], post300=gp.bipartitions(read('post300')))",
    "files.update(boot2500=gp.bipartitions(read('boot2500')))",
    "files.update(text=gp.simulate(taxa=30, trees=2).to_newick())",
)
QUERY = f"gp.distances(files['q'], {{}}, {ONE})"
MEANS = f"gp.distance_summary(files['b'], {ONE}{{}}).tree_means"
# The job, its least gain, its rounds, the call, and the earlier call if that differs.
JOBS = (
    ("RF of one tree to boot100k", 200, 4, QUERY.format("files['b']"), None),
    ("Its 15 nearest", 200, 4, f"gp.nearest(files['q'], files['b'], k=15, {ONE}).neighbours", None),
    ("Means and medoid of boot100k", 50, 1, MEANS.format(", histogram=False"), MEANS.format("")),
    (
        "Parsing two 30-taxon trees, and their RF",
        4,
        200,
        f"gp.distances(gp.parse_trees(files['text'], threads=1), {ONE})",
        None,
    ),
    ("The sketch of post300", 3, 3, f"gp.sketch(files['post300'], {ONE}).vectors", None),
    ("The sketch of boot2500", 2, 3, f"gp.sketch(files['boot2500'], {ONE}).vectors", None),
)


def best(evaluate: Callable[[str], Any], call: str, rounds: int) -> tuple[float, str]:
    return min(tuple(evaluate(call)) for _ in range(rounds))


def results() -> Results:
    files = {name: input_file(name) for name in ("boot100k", "post300", "boot2500")}
    rows = []
    with worker(HERE.parent, files) as now, worker(checkout(EARLIER), files) as then:
        for step in SETUP:
            now(f"{step} or b''")
            then(f"{step} or b''")
        for job, target, rounds, call, earlier_call in JOBS:
            ours, our_digest = best(now, call, rounds + 2)
            theirs, their_digest = best(then, earlier_call or call, rounds)
            require(our_digest == their_digest, job)
            rows.append(
                [job, f"{1e3 * ours:,.2f}", f"{1e3 * theirs:,.2f}", f"{theirs / ours:.1f}x"]
            )
            yield Target(f"{job}: {target}x {EARLIER}", theirs >= target * ours)
        grown, digest = best(now, QUERY.format("files['b'] + files['new']"), 3)
        anew, expected = best(now, QUERY.format("gp.bipartitions(files['trees'], threads=1)"), 2)
    require(digest == expected, "the grown set")
    yield Table(["One thread, prepared sets", "Now (ms)", f"{EARLIER} (ms)", "Ratio"], rows)
    yield (
        f"Adding 100 trees to boot100k, with the next query, takes {1e3 * grown:.1f} ms. Preparing "
        f"all anew takes {1e3 * anew:,.0f} ms."
    )
    yield Target("adding trees: 10x preparing anew", anew >= 10 * grown)


if __name__ == "__main__":
    report(results())

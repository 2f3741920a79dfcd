"""How the cost of one reference tree grows with the taxa of the large tree."""

from functools import partial

import gpuphylo as gp
from bench.common import best_of
from bench.results import Results, Table, report


def results() -> Results:
    rows = []
    for taxa in (1000, 10_000, 100_000, 1_000_000):
        large = gp.simulate(taxa=taxa, trees=1, tbr=0)[0]
        small = gp.parse_trees(
            large.induced(large.taxa[k :: taxa // 64][:64]) for k in range(min(taxa // 64, 1000))
        )
        few, many = (
            best_of(
                3,
                partial(
                    gp.plausibility, large, small[[k % len(small) for k in range(n)]], threads=1
                ),
            )
            for n in (1000, 301_000)
        )
        rows.append([f"{taxa:,}", (many - few) / 0.3])
    yield Table(["Taxa of the large tree", "Microseconds a reference of 64"], rows)


if __name__ == "__main__":
    report(results())

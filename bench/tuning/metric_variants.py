"""What pairwise CID costs beside plain CID, and what sampling saves on quartets."""

import gpuphylo as gp
from bench.common import REAL, input_file
from bench.published.metrics import BOOTSTRAPS, a_pair, first
from bench.results import Results, Table, Target, report

GENES = REAL / "genes_1kp.tre"


def results() -> Results:
    cid = a_pair(first(BOOTSTRAPS.name, 300), "cid")
    pairwise = a_pair(gp.read_trees(GENES), "cid", missing="pairwise")
    large = gp.read_trees(input_file("boot2500"))
    exact = a_pair(large[:100], "quartet", 1)
    sampled = a_pair(large, "quartet", approx=0.05)
    rows = [
        [
            f"Pairwise CID on {GENES.name}, beside CID of raxml_150.bs",
            pairwise,
            cid,
            f"{pairwise / cid:.2f}x the time",
        ],
        [
            "Quartets of boot2500 at ε = 0.05, beside exact ones of its first 100 trees",
            sampled,
            exact,
            f"{exact / sampled:,.0f}x quicker",
        ],
    ]
    yield Table(["One thread", "µs a pair", "The other", "Ratio"], rows)
    yield Target("pairwise CID: at most 2x the time", pairwise <= 2 * cid)
    yield Target("sampled quartets: 100x as quick", exact >= 100 * sampled)


if __name__ == "__main__":
    report(results())

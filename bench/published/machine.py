"""The machine, and the versions of the peers that are Python packages."""

from bench.results import Results, report

PACKAGES = ("rapidtrees", "dendropy", "tskit", "phykit", "sumt", "faiss-cpu", "simsimd")


def results() -> Results:
    """Nothing is measured: the line that heads every report is all that is wanted."""
    yield from ()


if __name__ == "__main__":
    report(results(), PACKAGES)

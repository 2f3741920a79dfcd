"""The machine, and the versions of the peers that are Python packages."""

from bench.common import print_machine

if __name__ == "__main__":
    print_machine("rapidtrees", "dendropy", "tskit", "phykit", "sumt", "faiss-cpu", "simsimd")

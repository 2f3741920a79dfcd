"""Mutates small valid files and reads them, with numba's bounds checking on.

Usage: python -m tests.fuzz SECONDS [SEED [MOST_FILES]]
"""

import contextlib
import io
import os
import random
import sys
import time
import warnings
from pathlib import Path

PIECES = [
    *(bytes([b]) for b in b"(),:;[]'\"=*#&\t\r\n\0 .-e0\xff\xc3"),
    b"tree ",
    b"end;",
    b"translate ",
    b"[&W ",
    b"begin trees;",
    b"tread ",
    b"1e999",
    b"9" * 30,
    b"\xef\xbb\xbf",
    b"():",
    b"''",
    b'="',
    b")[1]",
    *(b"#H1", b" #0.01", b"{a,1:b,2}", b"{7}", b"//\n", b")A", b"Replicate_ID\t", b"matrix "),
    b"link taxa=one;",
    b"dimensions ntax=2 nchar=1;",
    b"begin data;",
    b"taxlabels ",
    b"[&a=1]",
    b'[&s="x,]",v={1,{2}}]',
    b"[&&NHX:S=a,b:B=9]",
    b"={",
    b"[&",
    b"}",
]
TNT = b"tread 'a title'\n(0 (1 (2 3 )(4 5 )))*\n(0 (2 =x (1 3 )(4 5 )));\nproc-;\n"

ANNOTATED = (
    b'[&R](((A[&s="a",r=1.5]:[&v={1,2}]1,B:1[&&NHX:S=b])88/97[&p=0.5]:1,C:2)[&s=x]:1,D:3)[&r=2e0];\n'
) * 2

DATA_BLOCK = (
    b"#NEXUS\nbegin data; dimensions ntax=4 nchar=2; matrix\nA 01\nB 0{01}\nC 1\n1\nD 10;end;\n"
    b"begin trees; tree t = = (((1:1{0},2)90)4:1,3){1};"
)


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        at = rng.randrange(len(data) + 1)
        size = rng.choice([0, 0, 1, 1, 3, 20, 10**6])
        source = rng.randrange(len(data) + 1)
        piece = rng.choice(PIECES)
        data[at : at + size] = rng.choice(
            [b"", piece, piece, piece * 70, rng.randbytes(1), data[source : source + 30]]
        )
    return bytes(data)


def main(seconds, seed=0, most=10**12):
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    import gpuphylo as gp
    from gpuphylo.io import chunks, formats
    from gpuphylo.io.newick import taxa
    from tests import styles

    warnings.simplefilter("ignore", gp.InputWarning)

    def is_read(data, rng):
        try:
            trees = gp.read_trees(io.BytesIO(data), threads=1)
            chunks.CHUNK_BYTES = formats.HEAD_BYTES = 1 << 15
            text = trees.to_newick()
            if gp.info(trees).total.fewest_taxa > 4:
                gp.prune(trees, drop=[trees.taxa[0]], threads=1)
            if trees.same_taxa:
                gp.distances(trees, device="cpu", threads=1)
            frame = trees[0].nodes_frame()
            nexus = trees.to_nexus()
            with contextlib.suppress(gp.InputError):
                gp.collapse(trees, support=1, support_from=rng.choice([None, 2, "p"]), threads=1)
                gp.root(trees, outgroup=[trees.taxa[-1]], threads=1).to_nexus()
                gp.collapse(trees, length=1, keep_depths=True, threads=1).to_nexus()
                gp.root(trees, midpoint=True, threads=1)
                gp.consensus(trees, method="mcc", heights="ca", device="cpu", threads=1).to_nexus()
        except gp.InputError as error:
            assert all(line.isprintable() for line in str(error).split("\n"))
            return False
        if gp.info(trees).total.fewest_taxa > 1:  # whatever was read must survive being written
            assert gp.parse_trees(text, threads=1).to_newick() == text
            if trees[0].annotations:
                is_whole = frame.label.str.fullmatch("[0-9]+") & ~frame.is_leaf
                frame["label"] = frame.label.where(~is_whole, frame.label + ".0")
                again = gp.parse_trees(nexus, threads=1)[0].nodes_frame()
                assert again.dtypes.equals(frame.dtypes)
                assert again.map(repr).equals(frame.map(repr))  # a list may hold NaN
        return True

    data_folder = Path(__file__).parent / "data"
    cases = [
        path.read_bytes()
        for index in sorted(data_folder.glob("*/CASES.json"))
        for path in sorted(index.parent.iterdir())
        if path != index and path.stat().st_size < 900
    ]
    odd_text = [
        (data_folder / "reading" / name).read_bytes() for name in ("bom_crlf.nwk", "comments.nex")
    ]
    rng = random.Random(seed)
    deadline = time.monotonic() + seconds
    read = 0
    refused = 0
    while time.monotonic() < deadline and read + refused < most:
        stored = rng.choice([cases, [TNT, DATA_BLOCK, ANNOTATED, ANNOTATED, *odd_text], None])
        valid = rng.choice(stored) if stored else styles.written(rng, styles.random_forest(rng))
        data = mutated(rng, valid)
        chunks.CHUNK_BYTES, formats.HEAD_BYTES = rng.choice([(7, 64), (100, 200), (8192, 8192)])
        taxa.FIRST_SLOTS = rng.choice([4, 256])
        try:
            was_read = is_read(data, rng)
        except BaseException:
            print(f"This input failed: {data!r}")
            raise
        read = read + was_read
        refused = refused + (not was_read)
    print(f"{read} files read, {refused} refused, no other outcome")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

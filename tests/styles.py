"""One forest written in a random legal style."""

import bz2
import gzip
import lzma
import unicodedata
from functools import partial

from tests.oracles import naive

NAMES = [
    "Alba",
    "Homo sapiens",
    "O'Neil",
    "a;b",
    "x[1]",
    "p(q,r):s",
    "Émile",
    "Müller ß",
    "12",
    "7",
    "A.b-c|d/e",
    "1e5",
    'say "hi"',
    "a_rather_long_name_that_fills_more_than_three_words",
    "end",
    "#5",
    "=cmd",
]
COMMENTS = [
    "[c]",
    "[it's; (fine), 'really]",
    "[a [nested] one]",
    '[&x={1,2},y="a]b"]',
    "[&&NHX:S=é:B=1]",
    "[]",
]


def _number(rng, value):
    spellings = [repr(value), f"{value:.17e}", f"{value:+.17E}", f"{value:.40f}"]
    return rng.choice(
        [*spellings, repr(value).replace("0.", ".", 1) if 0 < value < 1 else repr(value)]
    )


def written(rng, forest):
    """The bytes of a file with these trees."""
    newline = rng.choice(["\n", "\r\n", "\r"])
    noise = rng.choice([0, 0.05, 0.4])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
    kind = rng.choice(["newick", "nexus", "translated", "log"])

    def gap():
        choices = COMMENTS if kind == "log" else [" ", "\t", newline, newline + "  ", *COMMENTS]
        return rng.choice(choices) if rng.random() < noise else ""

    def case(word):
        return rng.choice([word, word.upper(), word.title()])

    def name(text):
        if encoding != "latin-1" and rng.random() < 0.3:
            text = unicodedata.normalize("NFD", text)
        if rng.random() < 0.5 and not set(text) & set("'\";[](),:#="):
            return text.replace(" ", "_")
        return "'" + text.replace("'", "''") + "'"

    taxa = sorted(naive.leaves(forest[0]))
    keys = dict(zip(taxa, rng.sample(range(100, 999), len(taxa)), strict=True))

    def subtree(node):
        if node.children:
            label = rng.choice(["", "", "95", "0.5/7", "'a; (b)'"])
            if kind == "log" and len(node.children) == 1:
                label = ""  # it would be a sampled ancestor
            text = (
                "("
                + ",".join(gap() + subtree(child) for child in node.children)
                + ")"
                + gap()
                + label
            )
        else:
            text = str(keys[node.name]) if kind == "translated" else name(node.name)
        length = "" if node.length is None else ":" + gap() + _number(rng, node.length) + gap()
        return text + gap() + length

    trees = [subtree(tree) for tree in forest]
    if kind == "newick":
        title = rng.choice(
            ["", "", f"{len(trees)}{newline}", f"Bob's trees; run (1){newline}{newline}"]
        )
        text = title + rng.choice([";", ";" + newline, "; " + newline * 2]).join(
            gap() + t for t in trees
        )
        text += rng.choice([";", ";" + newline, "", newline])
    elif kind == "log":
        rows = [
            f"{k}\t-1.5\t{tree};{rng.choice(['', chr(9) + '3'])}" for k, tree in enumerate(trees)
        ]
        text = newline.join(["Iteration\tPosterior\tpsi", *rows]) + rng.choice(["", newline])
    else:
        table = f",{newline}".join(f"{keys[taxon]} {gap()}{name(taxon)}" for taxon in taxa)
        commands = [case("begin") + " " + case("trees")]
        commands += [f"{case('translate')} {table}"] * (kind == "translated")
        commands += [
            f"{gap()}{case('tree')} {rng.choice(['', '* '])}n{k}{gap()}={gap()}{tree}"
            for k, tree in enumerate(trees)
        ]
        commands += [case("end")] * rng.randrange(2)
        text = (
            case("#nexus")
            + newline
            + "".join(c + ";" + rng.choice(["", newline]) for c in commands)
        )
    xz = partial(lzma.compress, preset=0)  # the default is slow to set up its tables
    compress = rng.choice([bytes, bytes, bytes, gzip.compress, bz2.compress, xz])
    return compress(text.encode(encoding))


def random_forest(rng):
    names = rng.sample(NAMES, rng.randrange(3, len(NAMES)))
    style = {"polytomy": 0.3, "unary": 0.1, "lengths": rng.random() < 0.6}
    return [naive.random_tree(rng, names, **style) for _ in range(rng.randrange(1, 6))]

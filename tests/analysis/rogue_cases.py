import random

import gpuphylo as gp
from tests.helpers import load
from tests.oracles import naive
from tests.oracles import naive_summaries as slow

MODES = [
    {},
    {"threshold": 0.75},
    {"consensus": "strict"},
    {"consensus": "greedy"},
    {"objective": "splits"},
    {"tree": True},
]


def wandering(seed, taxa=12, count=9, rogues=3):
    """Trees in which some taxa sit anywhere, with polytomies and some other noise."""
    rng = random.Random(seed)
    names = naive.taxon_names(taxa)
    rogues = rng.sample(names, rogues)
    base = naive.random_tree(rng, [n for n in names if n not in rogues], polytomy=0.1, unary=0.05)
    forest = []
    for _ in range(count):
        forest.append(naive.perturbed(rng, base, rng.randrange(2)))
        for name in rogues:
            node = rng.choice(naive.walk(forest[-1]))
            node.children = [naive.Node(name), naive.Node(node.name, node.children)]
            node.name = ""
    return forest


def search(forest, mode, rooted, **options):
    """Our result, and the oracle for the same mode."""
    if "tree" in mode:
        ours = {"tree": load(forest[:1])}
        mode = {"tree": forest[0]}
        forest = forest[1:]
    else:
        ours = mode
    result = gp.find_rogues(load(forest), rooted=rooted, **ours, **options)
    return result, len(forest), lambda dropped: slow.rogue_score(forest, dropped, rooted, **mode)

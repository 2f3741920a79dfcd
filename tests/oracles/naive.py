"""Slow, plain versions of everything, with Python sets. Nothing here imports the package."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Node:
    name: str = ""
    children: list = field(default_factory=list)
    length: float | None = None


def walk(tree):
    """Every node, children before their parent."""
    order = []
    waiting = [tree]
    while waiting:
        order.append(waiting.pop())
        waiting += order[-1].children
    return order[::-1]


def leaves(tree):
    return frozenset(node.name for node in walk(tree) if not node.children)


def quote(name):
    return name if re.fullmatch(r"[\w.]*", name) else "'" + name.replace("'", "''") + "'"


def newick(tree):
    def text(node):
        inner = "(" + ",".join(map(text, node.children)) + ")" if node.children else ""
        return inner + quote(node.name) + ("" if node.length is None else f":{node.length!r}")

    return text(tree) + ";"


def parse(text):
    """Plain Newick: quotes and lengths, no comments but at the start."""
    stack = [Node()]
    last = None
    text = re.sub(r"^\s*\[[^\]]*\]", "", text)
    for token in re.findall(r"'(?:[^']|'')*'|:[^(),;]+|[(),;]|[^\s(),;:']+", text):
        if token == "(":
            stack.append(Node())
            stack[-2].children.append(stack[-1])
            last = None
        elif token in ",;":
            last = None
        elif token == ")":
            last = stack.pop()
        elif token[0] == ":":
            last.length = float(token[1:])
        else:
            if last is None:
                last = Node()
                stack[-1].children.append(last)
            last.name = token[1:-1].replace("''", "'") if token[0] == "'" else token
    return stack[0].children[0]


def taxon_names(count):
    return [f"t{k:03}" for k in range(count)]


def random_tree(rng, names, polytomy=0.0, unary=0.0, lengths=False):
    """Random joins; the root gets two or more children."""
    free = [Node(name) for name in names]
    while len(free) > 1:
        size = 2
        while size < len(free) and rng.random() < (0.5 if len(free) == 3 else polytomy):
            size += 1
        free.append(Node("", [free.pop(rng.randrange(len(free))) for _ in range(size)]))
        if rng.random() < unary:
            at = rng.randrange(len(free))
            free[at] = Node("", [free[at]])
    if lengths:
        for node in walk(free[0])[:-1]:
            node.length = rng.choice([rng.random(), rng.random() * 30, 0.0, -rng.random() / 9])
    return free[0]


def perturbed(rng, tree, moves):
    """A copy after some nearest-neighbour interchanges and changes of length."""
    tree = parse(newick(tree))
    inner = [node for node in walk(tree) if len(node.children) > 1]
    for _ in range(moves if inner else 0):
        parent = rng.choice(inner)
        a, b = rng.sample(range(len(parent.children)), 2)
        below = parent.children[a].children
        if below:
            k = rng.randrange(len(below))
            below[k], parent.children[b] = parent.children[b], below[k]
        if parent.children[a].length is not None:
            parent.children[a].length += rng.random()
    return tree


def forest(rng, taxa, count, moves=None, **style):
    """Trees near one another, with some unrelated ones, so that splits are of every frequency."""
    names = taxon_names(taxa)
    base = random_tree(rng, names, **style)
    return [
        random_tree(rng, names, **style)
        if rng.random() < 0.1
        else perturbed(rng, base, rng.randrange(moves or taxa))
        for _ in range(count)
    ]


def branches(tree, rooted=False, keep=None):
    """(split, node) for each branch. Unrooted, a split is its side without the first taxon."""
    everyone = leaves(tree) if keep is None else leaves(tree) & frozenset(keep)
    first = min(everyone, default="")
    below = {}
    for node in walk(tree):
        own = [below[id(child)] for child in node.children] or [frozenset([node.name])]
        side = below[id(node)] = frozenset().union(*own) & everyone
        if side and side != everyone:
            yield (everyone - side if first in side and not rooted else side), node


def splits(tree, rooted=False, keep=None):
    size = len(leaves(tree) if keep is None else leaves(tree) & frozenset(keep))
    most = size - 1 if rooted else size - 2
    return frozenset(side for side, _ in branches(tree, rooted, keep) if 2 <= len(side) <= most)


def split_lengths(tree, rooted=False, keep=None):
    lengths = Counter()
    for side, node in branches(tree, rooted, keep):
        lengths[side] += node.length or 0.0
    return lengths


def split_labels(tree, rooted=False):
    return {side: node.name for side, node in branches(tree, rooted) if node.children and node.name}


def rf_matrix(trees, others=None, rooted=False, keep=None):
    rows = [splits(tree, rooted, keep) for tree in trees]
    columns = rows if others is None else [splits(tree, rooted, keep) for tree in others]
    return [[len(a ^ b) for b in columns] for a in rows]


def weighted_distance(a, b, metric):
    gaps = [a.get(side, 0.0) - b.get(side, 0.0) for side in a.keys() | b.keys()]
    return math.fsum(map(abs, gaps)) if metric == "wrf" else math.hypot(*gaps)


def compatible(a, b):
    """For clades, or for sides that both lack the first taxon."""
    return a <= b or b <= a or not a & b


def day_rf(first, second):
    """Day (1985): number the leaves along one tree, whose clusters then are intervals."""

    def clusters(tree, numbers):
        """(lowest, highest, size) below each fork, with the tree rerooted from its first taxon."""
        around = {id(node): list(node.children) for node in walk(tree)}
        for node in walk(tree):
            for child in node.children:
                around[id(child)].append(node)
        found = set()

        def visit(node, parent):
            if not node.children:
                return (numbers.setdefault(node.name, len(numbers)),) * 2 + (1,)
            parts = [visit(other, node) for other in around[id(node)] if other is not parent]
            lows, highs, sizes = zip(*parts, (math.inf, -1, 0), strict=True)
            found.add(
                (min(lows), max(highs), sum(sizes), len(found))
                if sum(map(bool, sizes)) > 1
                else None
            )
            return min(lows), max(highs), sum(sizes)

        start = next(n for n in walk(tree) if not n.children and n.name == min(leaves(tree)))
        visit(around[id(start)][0], start)
        return [cluster[:3] for cluster in found if cluster]

    numbers = {}
    table = set(clusters(first, numbers))
    others = clusters(second, numbers)
    return len(table) + len(others) - 2 * sum(cluster in table for cluster in others)


def shows(splits, a, b, c, d):
    """Whether some split sets the pair a, b apart from the pair c, d."""
    return any((a in s) == (b in s) != (c in s) == (d in s) for s in splits)

"""A bound on the memory that a job on some files needs, so that a refusal can name enough."""

import io
import re
from collections.abc import Sequence

from gpuphylo.io.sources import open_text
from gpuphylo.io.tree_input import Input

_TO_START = 480 << 20
_A_THREAD = 24 << 20  # Python, numba while it compiles, and a plot
_BYTES_TO_COUNT = 32 << 20
_BYTES_TO_PARSE = 1 << 20
_MOST_FILES = 8
_A_LEAF = 40
_A_LENGTH = 30
_A_TREE = 400
_A_TAXON = 1500
_A_DISTINCT_SPLIT = 200


def _share_of_new_splits(text: bytes) -> float:
    """In the later half of some trees. It only falls as more are read."""
    seen = set()
    is_new = []
    stack = [0]
    for token in re.findall(rb"[();]|(?<=[(,])[^(),:;]+", text):
        if token == b"(":
            stack.append(0)
        elif token == b";":
            stack = [0]
        elif token != b")":
            stack[-1] ^= hash(token)
        elif stack[1:]:
            clade = stack.pop()
            stack[-1] ^= clade
            is_new.append(clade not in seen)
            seen.add(clade)
    later = is_new[len(is_new) // 2 :]
    return sum(later) / len(later) if later else 1


def _memory_for_file(given: Input, holds_trees: bool, threads: int) -> float:
    with open(given.source, "rb") as raw, open_text(raw, given.name) as stream:  # type: ignore[arg-type]
        text = io.BufferedReader(stream)
        opening = text.read(_BYTES_TO_PARSE)
        size = len(opening)
        ends = opening.count(b";")
        while size < _BYTES_TO_COUNT and (more := text.read(_BYTES_TO_PARSE)):
            size += len(more)
            ends += more.count(b";")
        scale = given.size / max(raw.tell(), 1) * size
    bare = re.sub(rb"\[[^\]]*\]", b"", opening)
    in_comments = 1 - len(bare) / max(len(opening), 1)
    leaves = scale * bare.count(b",") / max(len(opening), 1)
    trees = max(scale * ends / max(size, 1), 1)
    one_at_a_time = _A_TAXON * leaves / trees * min(threads, trees)
    if not holds_trees:
        return one_at_a_time
    a_leaf = _A_LEAF + _A_LENGTH * (b":" in bare) + _A_DISTINCT_SPLIT * _share_of_new_splits(bare)
    return one_at_a_time + leaves * a_leaf + _A_TREE * trees + 2 * scale * in_comments


def memory_for(inputs: Sequence[Input], holds_trees: bool, threads: int) -> int:
    """For the whole process, by the start of the largest files. It knows nothing of pipes."""
    files = sorted((given for given in inputs if given.size), key=lambda given: -given.size)
    largest = files[:_MOST_FILES]
    needed = sum(_memory_for_file(given, holds_trees, threads) for given in largest)
    share = (
        sum(given.size for given in largest) / sum(given.size for given in files) if files else 1
    )
    return int(_TO_START + _A_THREAD * threads + needed / share)

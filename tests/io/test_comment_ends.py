"""Where a comment ends, beside a reader that takes one byte at a time."""

import random
import re

import numpy as np
import pytest

from gpuphylo.io.newick import _tokens

PIECES = ["[", "]", "]", '="', '"', "=", ";", "\n", "x", "x" * 9, "x" * 29, "x" * 60]


def naive_comment_end(text):
    """Of the comment that opens the text. None if it never closes."""
    depth = 0
    for token in re.finditer(r'="[^";\n]*"|[][]', text):
        depth += {"[": 1, "]": -1}.get(token[0], 0)
        if not depth:
            return token.end()
    return None


@pytest.mark.parametrize("seed", range(3))
def test_a_statement_ends_at_the_first_semicolon_after_its_comment(seed):
    rng = random.Random(seed)
    sizes = set()
    for _ in range(4000):
        text = "[" + "".join(rng.choices(PIECES, k=rng.randint(1, 9)))
        end = naive_comment_end(text)
        # What follows the comment could close a value that is open in it.
        text = text if end is None else text[:end] + ';"];'
        data = np.frombuffer(bytearray(text.encode() + bytes(_tokens.PADDING)), np.uint8)
        ends = np.empty(1, np.int64)
        count, _ = _tokens.find_statement_ends(data, len(text), False, True, ends)
        assert ends[:count].tolist() == ([] if end is None else [end]), text
        sizes.add(end)
    assert {2, 63, 64, 65, 66, None} <= sizes

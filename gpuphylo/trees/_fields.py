"""Compiled reading and writing of the numbers and words in annotations and labels."""

import math

from cpu_fallback.hash_slots import first_slot, next_slot
from cpu_fallback.jit import Array, helper, kernel, uint64
from gpuphylo.runtime.decimals import digit_at, read_decimal, write_float

NODE, KEY, ITEM, WORD = range(4)
"""The columns of the table of fields."""

_COMMA, _EQUALS, _OPEN, _CLOSE, _QUOTE, _DOUBLE_QUOTE, _SLASH, _ZERO = b",={}'\"/0"
_LINE_FEED = ord("\n")


@kernel
def offsets_with_commas(offsets: Array, rows: Array, out: Array) -> None:
    at = 0
    for k, row in enumerate(rows):
        out[k] = at
        if row >= 0:
            at += offsets[row + 1] - offsets[row] + 1
    out[len(rows)] = at


@kernel
def copy_with_commas(pool: tuple[Array, Array], rows: Array, out: tuple[Array, Array]) -> None:
    offsets, text = pool
    out_offsets, out_text = out
    for k, row in enumerate(rows):
        if row < 0:
            continue
        source = text[offsets[row] : offsets[row + 1]]
        target = out_text[out_offsets[k] : out_offsets[k + 1]]
        for at in range(len(source)):
            target[at] = source[at]
        target[len(source)] = _COMMA


@kernel
def count_separators(text: Array) -> int:
    """The commas and equals signs. A text has no more fields than that."""
    count = 0
    for at in range(len(text)):
        count += (text[at] == _COMMA) | (text[at] == _EQUALS)
    return count


@helper
def _value_end(text: Array, at: int, stop: int) -> int:
    """The next comma outside quotes and braces, or the brace that closes the list around it."""
    depth = 0
    quote = 0
    start = at
    while at < stop:
        byte = text[uint64(at)]
        if quote:
            quote = 0 if byte == quote else quote
        elif byte == _DOUBLE_QUOTE or (byte == _QUOTE and at == start):
            quote = byte
        elif (byte == _COMMA or byte == _CLOSE) and not depth:
            break
        else:
            depth += (byte == _OPEN) - (byte == _CLOSE)
        at += 1
    return at


@helper
def _word_number(text: Array, start: int, stop: int, slots: Array, words: Array) -> int:
    """Find or add a word. Row 0 of `words` counts them, and the others have their spans."""
    digest = uint64(0)
    for byte in text[start:stop]:
        digest = (digest + uint64(byte)) * uint64(0x9E3779B97F4A7C15)
    slot = first_slot(slots, digest >> uint64(32))
    while slots[slot]:
        known = words[slots[slot], 0]
        is_same = words[slots[slot], 1] - known == stop - start
        for k in range(stop - start if is_same else 0):
            is_same &= text[known + k] == text[start + k]
        if is_same:
            return slots[slot] - 1
        slot = next_slot(slots, slot)
    slots[slot] = words[0, 0] = words[0, 0] + 1
    words[slots[slot], 0] = start
    words[slots[slot], 1] = stop
    return slots[slot] - 1


@kernel
def read_fields(
    offsets: Array,
    text: Array,
    as_words: bool,
    slots: Array,
    words: Array,
    fields: Array,
    numbers: Array,
) -> int:
    """A row of `fields` for each value in each row of the text. Returns their number.

    Keys, and values that are no plain numbers, are numbered as words; a number has the word -1.
    The items of a `{...}` list count from 1, and any other value is item 0.
    A code with a leading zero, such as `007`, is a word. With `as_words`, every value is.
    """
    count = 0
    for row in range(len(offsets) - 1):
        at = offsets[row]
        stop = offsets[row + 1]
        while at < stop:
            start = at
            while at < stop and text[uint64(at)] != _EQUALS and text[uint64(at)] != _COMMA:
                at += 1
            if at == stop or text[at] == _COMMA:  # a key with no value
                at += 1
                continue
            key = _word_number(text, start, at, slots, words)
            at = at + 1
            while at < stop and text[at] <= 32:
                at += 1
            item = int(at < stop and text[at] == _OPEN)
            at += item
            while at < stop:
                value, end = read_decimal(text, at)
                is_number = end == stop or (
                    end < stop and (text[end] == _COMMA or text[end] == _CLOSE)
                )
                word = -1
                is_code = text[at] == _ZERO and digit_at(text, at + 1) < uint64(10)
                if math.isnan(value) or not is_number or is_code or as_words:
                    value = math.nan
                    end = _value_end(text, at, stop)
                    word = _word_number(text, at, end, slots, words)
                # An empty item keeps its place, as a missing number, if the list goes on.
                if end > at or (item and end < stop - 1 and text[end] == _COMMA):
                    fields[count, NODE] = row
                    fields[count, KEY] = key
                    fields[count, ITEM] = item
                    fields[count, WORD] = word
                    numbers[count] = value
                    count = count + 1
                at = end + 1
                if not item or end >= stop or text[end] == _CLOSE:
                    break
                item += 1
    return count


@kernel
def sort_by_key(
    fields: Array, numbers: Array, keys: Array, ends: Array, out: tuple[Array, Array, Array, Array]
) -> None:
    """`out` gets the fields' nodes, items, numbers and words, with those of a key together.

    `keys` has the key that each word stands for. `ends` starts as zeros, and gets the keys' ends.
    """
    out_nodes, out_items, out_numbers, out_words = out
    for field in range(len(fields)):
        ends[keys[fields[field, KEY]]] += 1
    start = 0
    for key in range(len(ends)):
        count = ends[key]
        ends[key] = start
        start += count
    for field in range(len(fields)):
        key = keys[fields[field, KEY]]
        at = uint64(ends[key])
        ends[key] += 1
        out_nodes[at] = fields[field, NODE]
        out_items[at] = fields[field, ITEM]
        out_numbers[at] = numbers[field]
        out_words[at] = fields[field, WORD]


@kernel
def read_label_parts(offsets: Array, text: Array, part: int, out: Array) -> None:
    """The number in one part of each label such as `88.5/97`, or in all of it if `part` is 0.

    Parts count from 1. What is no plain number gives NaN.
    """
    for row in range(len(out)):
        at = offsets[row]
        stop = offsets[row + 1]
        seen = 1
        while at < stop and seen < part:
            seen = seen + (text[at] == _SLASH)
            at = at + 1
        value, end = read_decimal(text, at)
        ends_part = end == stop - 1 or (part > 0 and end < stop and text[end] == _SLASH)
        out[row] = value if at < stop and ends_part else math.nan


@kernel
def write_rows(rows: Array, out: Array) -> int:
    """A line for each row of finite numbers, with commas between them. Returns the text's size."""
    at = 0
    for row in rows:
        for value in row:
            at = write_float(value, False, out, at)
            out[at] = _COMMA
            at += 1
        out[at - 1] = _LINE_FEED
    return at

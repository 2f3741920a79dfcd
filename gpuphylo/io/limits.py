"""What the reader refuses as too large. docs/input.md states the same figures."""

NAME_BYTES = 10_000
COMMENT_BYTES = 16 << 20
NESTING = 10_000_000
TAXA = 10_000_000
TREE_BYTES = 512 << 20
FILE_BYTES = 256 << 30
"""Of one file, after decompression."""
TABLE_BYTES = 1 << 30
LOG_BYTES = 8 << 30
WHOLE_FILE_BYTES = 4 << 30
"""Of what is parsed in one piece: JSON, and an alignment."""


def too_many_taxa() -> str:
    return f"there are more taxa than the limit of {TAXA:,}. Check the file"

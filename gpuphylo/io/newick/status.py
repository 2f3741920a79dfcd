"""How the compiled parser ends, and what each fault is called."""

from gpuphylo.io import limits
from gpuphylo.runtime.messages import size_text

(
    OK,
    TABLE_FULL,
    CUT_SHORT,
    OPEN_QUOTE,
    OPEN_COMMENT,
    LONG_NAME,
    LONG_COMMENT,
    TOO_DEEP,
    CONTROL_BYTE,
    NO_NAME,
    NO_LENGTH,
    MISPLACED,
    TRAILING,
    NOT_A_TREE,
) = range(14)

_CAUSES = {
    CUT_SHORT: "the tree ends before all its brackets are closed. Add the missing ')', "
    "or remove the damaged tree",
    OPEN_QUOTE: "this quote is not closed on its line, or within the limit of "
    f"{limits.NAME_BYTES:,} bytes a name. Close it; write a quote inside a name twice",
    OPEN_COMMENT: (
        "this comment is never closed. Add the missing ']', or quote a name that holds '['"
    ),
    LONG_NAME: f"this name is longer than the limit of {limits.NAME_BYTES:,} bytes. Shorten it",
    LONG_COMMENT: "this comment is not closed within the limit of "
    f"{size_text(limits.COMMENT_BYTES)}. Close or shorten it",
    TOO_DEEP: (
        f"brackets nest deeper than the limit of {limits.NESTING:,}. Check the file for damage"
    ),
    CONTROL_BYTE: "the text holds a control character, so the file is damaged. Restore it, "
    "or remove the damaged tree",
    NO_NAME: "a leaf has no name. Name it, or remove the extra comma or the empty brackets",
    NO_LENGTH: "a branch length is missing after ':'. Add it, or remove the colon",
    MISPLACED: "a comma is missing before this. Add it, or quote a name that holds punctuation",
    TRAILING: "text follows the end of the tree. Add the missing ';' or '('",
    NOT_A_TREE: "a tree should start here, with '('. Remove this text, or restore the tree",
}
_BY_BYTE = {
    (MISPLACED, b":"): "this branch has a second length. Remove it, write support as in )95:0.1, "
    "or quote a name that holds ':'",
    (MISPLACED, b"]"): "this ']' closes no comment. Remove it, or quote the name that holds it",
    (NO_NAME, b"]"): "this ']' closes no comment. Remove it, or quote the name that holds it",
    (MISPLACED, b";"): _CAUSES[CUT_SHORT],
    (TRAILING, b")"): "this ')' closes no bracket. Remove it, or add the missing '('",
    (TRAILING, b","): "this comma is outside all brackets. Add the missing '(', or remove a ')'",
    (TRAILING, b"("): "another tree starts before this one has ended. Add the missing ';'",
}


def cause(status: int, byte: bytes) -> str:
    """The cause and the remedy of a fault at `byte`."""
    return _BY_BYTE.get((status, byte), _CAUSES[status])

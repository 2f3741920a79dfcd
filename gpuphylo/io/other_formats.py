"""Formats that are not read. Each is refused by its name, with the command that converts it."""

import re

from gpuphylo.errors import InputError

_WRONG_FILE = "Give the tree file that the search wrote."
_KINDS = (
    (rb"PK\x03\x04.*?(\.zgroup|zarr\.json)", "a tree sequence packed by tszip", "`tsunzip FILE`"),
    (
        rb"PK[\x03\x05]|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ]",
        "an archive (zip, tar, 7z or rar) or an Office document",
        "Unpack it, or save it as plain text.",
    ),
    (rb"(?i)\s*(?=<).*<phyloxml", "PhyloXML", "`gotree reformat newick -f phyloxml -i FILE`"),
    (rb"(?i)\s*(?=<).*<(\w+:)?nexml", "NeXML", "`dendropy-format --from nexml --to newick FILE`"),
    (
        rb"(?i)\s*(?=<).*<beast",
        "BEAST's XML, which is its input",
        "Give the .trees file of the run.",
    ),
    (rb"NAMES\t[^\n]*\nREGION\t", "ARGweaver's local trees", "`smc2bed FILE | cut -f 5`"),
    (
        rb"NUM_HAPLOTYPES \d",
        "Relate's .anc format",
        "`RelateFileFormats --mode ConvertToTreeSequence`",
    ),
    (
        rb"\n[\x80-\xff]{1,4}[\x01-\x7f]\(",
        "UShER's protobuf",
        "`matUtils extract -i FILE -t tree.nwk`",
    ),
    (
        rb'\{"version": ?"\d[^"]*", ?"mutations"',
        "Taxonium's JSONL",
        "Give the tree that it was made from.",
    ),
    (rb"(RD[AX]\d\n)?X\n\x00\x00\x00", "an R object", "ape's `write.tree`"),
    (rb"\x80[\x02-\x05][\x95c(\]}]", "a Python pickle", "Load it in Python, and write its trees."),
    (
        rb"(?!\s*[(#\[]).*?(r8s version|\[TREE DESCRIPTION of tree)",
        "a printout of r8s",
        "`sed -n 's/^tree .* = //p' FILE`",
    ),
    (rb"\s*>[^\r\n]*[\r\n]+[A-Za-z?*.\d-]", "FASTA sequences", _WRONG_FILE),
    (rb"\s*\d+[ \t]+\d+\s*[\r\n][^\s(]+[ \t]+[\w?*-]+\s", "a PHYLIP alignment", _WRONG_FILE),
    (
        rb"(?i)\s*<[?!\w]|%PDF|\{\\rtf|\x89PNG|\xff\xd8\xff|(?!#nexus)[^(]*\x00",
        "a picture, a document or other data",
        _WRONG_FILE,
    ),
)


def refuse_other_formats(head: bytes, name: str) -> None:
    for pattern, kind, remedy in _KINDS:
        if re.match(pattern, head, re.DOTALL):
            remedy = f"Convert it with {remedy}." if remedy.endswith("`") else remedy
            raise InputError(f"{name}: this is {kind}, not a tree file that can be read. {remedy}")

"""Blocks: the trees of one chunk, as a file format hands them to the parser."""

from dataclasses import dataclass, field

from gpuphylo.io.chunks import Chunk
from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.metadata import TreeFile


@dataclass(frozen=True, eq=False)
class Translation:
    """What the leaf tokens of a NEXUS file stand for."""

    names: dict[str, str] = field(default_factory=dict)
    literal: frozenset[str] | None = None
    """With a TRANSLATE table: the only numbers that may stand for themselves."""
    declared: frozenset[str] = frozenset()
    """The `name_key` of every taxon that the file lists."""
    annotations: dict[str, str] = field(default_factory=dict)
    """By `name_key`, what TAXLABELS says of a taxon. FigTree keeps a tip's attributes there."""


NO_TRANSLATION = Translation()


@dataclass(eq=False)
class Block:
    chunk: Chunk
    starts: Array
    stops: Array
    heads: Array | None = None
    """Where each tree's marks, such as `[&R]`, may begin, if that is before its start."""
    names: list[str | None] | None = None
    translation: Translation = NO_TRANSLATION
    runs: list[str] | None = None
    """Each tree's `Replicate_ID`, in a log that has that column."""
    gaps: Array | None = None
    """How many windows without a tree come before each span, if any do."""
    weights: list[int] | None = None
    """The number of sites on which each tree of `ms` stands."""
    is_tnt: bool = False
    needs_bracket: bool = True
    """Whether a bare word is refused, or is a tree of one leaf."""
    may_be_empty: bool = False
    """Whether a span without a tree is harmless."""
    rank: int = 0
    """Its place in the whole input."""
    file: TreeFile = field(init=False)
    """The reader sets this and `rank` before the block is parsed."""
    first_number: int = 1
    longest: int = field(init=False)
    """No span has more bytes."""

    def __post_init__(self) -> None:
        sizes = self.stops - self.starts
        self.longest = int(sizes[sizes.argmax()]) if len(sizes) else 0  # quicker than `max`

    @property
    def ends_open(self) -> bool:
        """Whether the last span runs to the end of the file with no semicolon."""
        return self.chunk.is_final and self.stops[-1] == self.chunk.size

"""A file or stream of trees that is yet to be read."""

import contextlib
import os
import stat
from collections.abc import Sequence
from typing import Any, NamedTuple

from gpuphylo.errors import InputError
from gpuphylo.io.sampling import Sampling
from gpuphylo.io.sources import Source, source_name
from gpuphylo.io.tally import Tally

_WORTH_TWO_PASSES = 64 << 20


class Input(NamedTuple):
    """A source of trees, with its name in messages and the trees that are wanted of it."""

    source: Source
    name: str
    sampling: Sampling

    @property
    def size(self) -> int:
        """In bytes; 0 for what is not the path of a regular file, and so cannot be read twice."""
        source = self.source
        if isinstance(source, str | os.PathLike) and source != "-":
            with contextlib.suppress(OSError, ValueError):
                status = os.stat(source)
                return status.st_size if stat.S_ISREG(status.st_mode) else 0
        return 0

    @property
    def is_worth_two_passes(self) -> bool:
        """Whether to read it twice, and so not to hold all its trees."""
        return self.size > _WORTH_TWO_PASSES

    def tally(self, first_number: int = 1) -> Tally:
        return Tally(self.source, self.name, self.sampling, first_number)


def inputs_of(sources: Sequence[Any], sampling: Sampling) -> list[Input]:
    flat = [one for item in sources for one in (item if isinstance(item, list | tuple) else [item])]
    if not flat:
        raise InputError("no tree file was given")
    return [Input(source, source_name(source), sampling) for source in flat]

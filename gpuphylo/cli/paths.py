"""The types of the options that name files.

An option's type is all that tells the check for overwriting about it.
"""

import argparse
import glob
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, TypeVar

if TYPE_CHECKING:
    from gpuphylo.runtime.output_check import Contents

_Value = TypeVar("_Value")


class InputPath(str):
    pass


class InputPattern(InputPath):
    """One of any number of files, which may hold wildcards."""


class TaxonList(str):
    """A,B,C, or @PATH."""


class OutputPath(str):
    contents: ClassVar["Contents"]


class TablePath(OutputPath):
    contents = "table"


class TreesPath(OutputPath):
    contents = "trees"


class PicturePath(OutputPath):
    contents = "picture"


def values_of_type(args: argparse.Namespace, kind: type[_Value]) -> Iterator[_Value]:
    for given in vars(args).values():
        values = given if isinstance(given, list) else [given]
        yield from (value for value in values if isinstance(value, kind))


def _matches(name: InputPattern) -> list[InputPath]:
    found = [] if os.path.exists(name) else sorted(glob.glob(name))
    return [InputPath(path) for path in found or [name]]


def expand_wildcards(args: argparse.Namespace) -> None:
    """The shells of Windows leave that to the program."""
    for option, names in vars(args).items():
        if isinstance(names, list) and names and isinstance(names[0], InputPattern):
            setattr(args, option, [path for name in names for path in _matches(name)])

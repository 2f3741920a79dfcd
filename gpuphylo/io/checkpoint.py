"""What lets a long write go on after a stop: a record of what is safely on disk.

Beside the output NAME stand NAME.partial and NAME.checkpoint, which is JSON.
"""

import json
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import printable

VERSION = 1


class Position(NamedTuple):
    rows: int = 0
    """Rows before this one are complete."""
    offset: int = 0
    """The bytes of a file, or the values of a Zarr array, that are on disk."""


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, to the disk."""
    if sys.platform == "win32" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Checkpoint:
    def __init__(self, path: Path, digest: str, options: dict[str, Any]) -> None:
        self._file = beside(path, ".checkpoint")
        self._identity = {"input": digest, "options": options}

    def refuse(self, cause: str) -> InputError:
        return InputError(
            f"cannot resume: {cause}. To start again, delete {printable(str(self._file))}."
        )

    def load(self) -> Position:
        try:
            record = json.loads(self._file.read_bytes())
            if record["version"] > VERSION:
                raise self.refuse("a newer gpuphylo wrote the checkpoint")
            position = Position(int(record["rows"]), int(record["offset"]))
            earlier = dict(record["options"])
            same_input = record["input"] == self._identity["input"]
        except FileNotFoundError:
            return Position()
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise self.refuse("the checkpoint is damaged") from None
        options: Any = self._identity["options"]
        if changed := [
            f"{name} was {earlier.get(name, 'not given')}"
            for name in earlier | options
            if options.get(name) != earlier.get(name)
        ]:
            raise self.refuse(f"the options have changed ({printable(', '.join(changed))})")
        if not same_input:
            raise self.refuse("the input trees have changed")
        return position

    def save(self, position: Position) -> None:
        fresh = beside(self._file, ".new")
        fresh.write_text(json.dumps({"version": VERSION, **self._identity, **position._asdict()}))
        sync(fresh)
        os.replace(fresh, self._file)

    def remove(self) -> None:
        for file in (self._file, beside(self._file, ".new")):
            file.unlink(missing_ok=True)

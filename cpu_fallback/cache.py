"""The disk cache of compiled kernels. It takes the place of numba's, which has three faults.

Numba watches only a kernel's own file, so an edited helper leaves stale code. It numbers its data
files through a shared index, so two processes can give one name to different signatures. And it
raises an error on a damaged or unwritable file.

Here each signature has a file of its own, named after it. The file starts with a checksum that
covers its contents and the source code. Whatever fails, the kernel is simply compiled again.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

_PACKAGES = ("cpu_fallback.", "gpuphylo.")
_IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.M)
_CHECKSUM_BYTES = 16


def _digest(*parts: bytes) -> bytes:
    total = hashlib.sha256()
    for part in parts:
        total.update(part)
    return total.digest()[:_CHECKSUM_BYTES]


def _imported_names(source: bytes) -> Iterator[str]:
    """Of the statements at the top level. Each name may be a module, or something in one."""
    for module, names in _IMPORT.findall(source.decode()):
        yield module
        for name in re.findall(r"[\w.]+", names):
            yield f"{module}.{name}" if module else name


@functools.cache
def _read_module(file: Path, root: Path) -> tuple[bytes, tuple[Path, ...]]:
    """The digest of a file, and the project's files that it imports. `root` holds the packages."""
    source = file.read_bytes()
    own = (name for name in _imported_names(source) if name.startswith(_PACKAGES))
    files = (root.joinpath(*name.split(".")).with_suffix(".py") for name in own)
    return _digest(source), tuple(filter(Path.is_file, files))


@functools.cache
def _source_digest(module: str) -> bytes:
    """A digest of a module's file, and of all the project's files that it imports from.

    It follows the import statements, since an imported number does not know where it came from.
    """
    file = Path(str(sys.modules[module].__file__))
    root = file.parents[module.count(".")]
    digests: dict[Path, bytes] = {}
    waiting = [file]
    while waiting:
        if (file := waiting.pop()) not in digests:
            digests[file], imported = _read_module(file, root)
            waiting += imported
    return _digest(*sorted(digests.values()))


def _folders(source_file: str) -> list[Path]:
    """Where kernels of this file may be cached, in order of preference."""
    package = Path(source_file).parent
    # Two installations may share a cache folder, and must not overwrite each other's kernels.
    subfolder = f"{package.name}-{_digest(os.fsencode(package)).hex()[:12]}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, subfolder)]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    in_home = [Path(user_cache, "gpuphylo", subfolder)] if os.path.isabs(user_cache) else []
    return [package / "__pycache__", *in_home]


def is_writable() -> bool:
    """Whether kernels that are compiled now can be kept."""
    for folder in _folders(__file__):
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # On Windows, `tempfile` tries a folder that refuses it two billion times.
            probe = folder / f"{os.urandom(6).hex()}.tmp"
            probe.touch()
            probe.unlink()
            return True
    return False


class KernelCache:
    """The cache of one kernel. Its public methods are those that numba's dispatcher calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # Read now, so that an edit during a long run cannot pass old code off as new.
        self._source = _source_digest(function.__module__) + numba.__version__.encode()

    @property
    def cache_path(self) -> str:
        return str(_folders(self._function.__code__.co_filename)[0])

    def flush(self) -> None:
        pass

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """The compiled kernel for a signature, or None if it has to be compiled."""
        with contextlib.suppress(Exception):
            return self._load(*arguments, **keywords)
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with contextlib.suppress(Exception):
            self._save(*arguments, **keywords)

    def _files(self, signature: Any, code_generator: Any) -> list[Path]:
        code = self._function.__code__
        settings = (numba.config.BOUNDSCHECK, int(numba.config.OPT))
        target = (code_generator.magic_tuple(), sys.version_info[:2], settings)
        key = _digest(repr((list(map(str, signature)), target)).encode()).hex()
        name = f"{Path(code.co_filename).stem}.{code.co_name}.{key}.nbc"
        return [folder / name for folder in _folders(code.co_filename)]

    def _checksum(self, file: Path, contents: bytes) -> bytes:
        return _digest(self._source, file.name.encode(), contents)

    def _load(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        for file in self._files(signature, context.codegen()):
            with contextlib.suppress(OSError):
                stored = file.read_bytes()
                checksum = stored[:_CHECKSUM_BYTES]
                contents = stored[_CHECKSUM_BYTES:]
                if checksum == self._checksum(file, contents):
                    # A refresh imports most of numba, which takes a third of a small job's time.
                    # Machine code needs it only to call numba's runtime, whose names start so.
                    if b"NRT_" in contents:
                        context.refresh()
                    return CompileResult._rebuild(context, *pickle.loads(contents))
        return None

    def _save(self, signature: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        if compiled.library.has_dynamic_globals:  # its code holds addresses of this process
            return
        contents = dumps(compiled._reduce())
        for file in self._files(signature, compiled.codegen):
            temporary = file.with_name(f"{file.name}.{os.urandom(6).hex()}.tmp")
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                temporary.write_bytes(self._checksum(file, contents) + contents)
                os.replace(temporary, file)
                return
            except OSError:
                with contextlib.suppress(OSError):
                    temporary.unlink()

"""Distances, consensus and other analyses of large sets of phylogenetic trees.

The public names are listed in `__init__.pyi`, where type checkers and editors find them too. Each
is imported on first use, so that `import gpuphylo` loads neither NumPy nor numba.
"""

import importlib as _importlib
import os as _os

__version__ = "0.2.0"

with open(_os.path.join(_os.path.dirname(__file__), "__init__.pyi"), encoding="utf-8") as _stub:
    # Each import there reads: from MODULE import NAME as NAME
    _MODULE_OF = {words[3]: words[1] for words in map(str.split, _stub) if words[:1] == ["from"]}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'gpuphylo' has no attribute {name!r}")
    globals()[name] = getattr(_importlib.import_module(_MODULE_OF[name], __name__), name)
    if name.islower():
        _importlib.import_module(".runtime.docstrings", __name__).complete(globals()[name])
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

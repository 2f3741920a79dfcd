"""Runs a module as on a borrowed card's machine: with few packages, and no network.

Usage: python -m tests.gpu.bare MODULE [ARGUMENT]...
"""

import os
import runpy
import sys
from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PACKAGES = ("numba", "numpy", "scipy", "pandas", "matplotlib", "psutil", "tqdm", "jinja2")
PACKAGES += ("filelock", "pytest")
_CUDA = ("cupy", "cuda", "nvidia")


def with_their_needs(names):
    found = set()
    waiting = list(names)
    while waiting:
        name = canonicalize_name(waiting.pop())
        if name not in found:
            found.add(name)
            needs = map(Requirement, metadata.requires(name) or ())
            waiting += [one.name for one in needs if not one.marker or one.marker.evaluate()]
    return found


def hide_other_packages():
    kept = with_their_needs(PACKAGES) | {"gpuphylo"}
    for module, owners in metadata.packages_distributions().items():
        owners = set(map(canonicalize_name, owners))
        if not owners & kept and not any(owner.startswith(_CUDA) for owner in owners):
            sys.modules.setdefault(module, None)
    sys.modules.pop("sphinx", None)  # SciPy would take the entry to mean that it is loaded
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"


def refuse_the_network(event, _):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise OSError("this machine has no network")


if __name__ == "__main__":
    hide_other_packages()
    sys.addaudithook(refuse_the_network)
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__")

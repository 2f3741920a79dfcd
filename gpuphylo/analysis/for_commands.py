"""What commands do and the public API does not: `doctor`, `--watch`, and edits as a stream."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpuphylo.analysis.bootstopping.stopping import Bootstopping
    from gpuphylo.analysis.editing.collapsed_trees import Collapsing
    from gpuphylo.analysis.editing.streaming import EditedText
    from gpuphylo.inputs.scan import TreeScan


def diagnose() -> tuple[dict[str, dict[str, Any]], bool]:
    """The findings of `doctor`, and whether every self-test that could run has passed."""
    from gpuphylo.analysis import doctor as diagnosis

    return diagnosis.diagnose()


def watch_replicates(path: str, timeout: float | None, **options: Any) -> "Bootstopping":
    """`bootstop` on a file that is still being written. `options` are those of the command."""
    from gpuphylo.analysis.bootstopping import watching

    return watching.watch_replicates(path, timeout, **options)


def rooted_text(scan: "TreeScan", outgroup: Any, midpoint: bool) -> "EditedText":
    """`root`, a batch of trees at a time."""
    from gpuphylo.analysis.editing.rooted_trees import Rooting
    from gpuphylo.analysis.editing.streaming import EditedText

    return EditedText(scan, Rooting(outgroup, midpoint))


def collapsed_text(scan: "TreeScan", **options: Any) -> tuple["EditedText", "Collapsing"]:
    """`collapse`, a batch of trees at a time; and what counts the branches."""
    from gpuphylo.analysis.editing.collapsed_trees import Collapsing
    from gpuphylo.analysis.editing.streaming import EditedText

    collapsing = Collapsing(**options)
    return EditedText(scan, collapsing), collapsing


def kernel_cache_is_writable() -> bool:
    from cpu_fallback import cache

    return cache.is_writable()

"""The two things that commands do and the public API does not: `doctor` and `--watch`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpuphylo.analysis.bootstopping.stopping import Bootstopping


def diagnose() -> tuple[dict[str, dict[str, Any]], bool]:
    """The findings of `doctor`, and whether every self-test that could run has passed."""
    from gpuphylo.analysis import diagnosis

    return diagnosis.diagnose()


def watch_replicates(path: str, timeout: float | None, **options: Any) -> "Bootstopping":
    """`bootstop` on a file that is still being written. `options` are those of the command."""
    from gpuphylo.analysis.bootstopping import watching

    return watching.watch_replicates(path, timeout, **options)

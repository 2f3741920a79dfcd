"""The report as one HTML page, which holds its own pictures and asks nothing of the network."""

import base64
import math
from collections.abc import Iterable
from importlib import resources
from typing import Any

from gpuphylo import __version__
from gpuphylo.result import SCREEN_DPI
from gpuphylo.runtime.messages import printable, silenced
from gpuphylo.views.figures import render, warn_of_missing_glyphs

_TITLES = {
    "convergence": "Has the sampling converged?",
    "parameters": "Parameters",
    "bootstop": "Are there enough replicates?",
    "time_tree": "Time tree",
    "consensus": "Consensus tree",
    "support": "Support on the given tree",
    "credible": "Credible set of topologies",
    "occupancy": "Which taxa the genes hold",
    "concordance": "Concordance with the species tree",
    "distances": "Distances between the trees",
    "outliers": "Outlier genes",
    "long_branches": "Outlier taxa",
    "space": "Tree space",
    "rogues": "Rogue taxa",
}


def _png(figure: Any) -> dict[str, Any]:
    """The picture in base 64, and its width in pixels."""
    with silenced():  # a drawing's notes point to options that the report does not have
        picture = render(figure.view, figure.subject, "png", {**figure.options, "dpi": SCREEN_DPI})
    return {"data": base64.b64encode(picture).decode(), "width": int.from_bytes(picture[16:20])}


def _figure(value: float, digits: int = 0) -> str:
    return "–" if math.isnan(value) else f"{value:,.{digits}f}"


def render_page(names: Iterable[str], **contents: Any) -> str:
    """Fill in `report.html`, which also holds the explanation of each section."""
    from jinja2 import Environment, StrictUndefined

    warn_of_missing_glyphs(map(printable, names))
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "printable": printable,
        "grouped": "{:,}".format,
        "png": _png,
        "figure": _figure,
    }
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    return environment.from_string(template).render(titles=_TITLES, version=__version__, **contents)

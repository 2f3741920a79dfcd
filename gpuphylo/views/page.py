"""The report as one HTML page, which holds its own pictures and asks nothing of the network."""

import base64
from importlib import resources
from typing import Any

from gpuphylo import __version__
from gpuphylo.runtime.messages import printable
from gpuphylo.views.figures import render

_TITLES = {
    "consensus": "Consensus tree",
    "support": "Support on the given tree",
    "distances": "Distances between the trees",
    "space": "Tree space",
    "rogues": "Rogue taxa",
    "bootstop": "Are there enough replicates?",
    "convergence": "Have the runs converged?",
}


def _png(figure: tuple[str, Any]) -> str:
    return base64.b64encode(render(*figure, "png")).decode()


def render_page(**contents: Any) -> str:
    """Fill in `report.html`, which also holds the explanation of each section."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"printable": printable, "grouped": "{:,}".format, "png": _png}
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    return environment.from_string(template).render(titles=_TITLES, version=__version__, **contents)

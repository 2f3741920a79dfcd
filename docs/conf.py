"""Sphinx builds the manual as a site: make docs"""

import sys
import types
from functools import partial

import gpuphylo
from gpuphylo.cli.main import COMMANDS, command_parser

project = "gpuphylo"
release = gpuphylo.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]
html_theme = "furo"
html_show_copyright = False
default_role = "code"
smartquotes = False  # they would turn the two hyphens of an option into a dash
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_default_options = {"members": True, "inherited-members": "BaseException, Warning"}
napoleon_use_ivar = True


def parser_for_the_page(name):
    """Its examples become a literal block, or their lines would run together."""
    parser = command_parser(name)
    parser.epilog = parser.epilog.replace("examples:", "Examples::\n")
    return parser


# sphinx-argparse wants a module with a function for each parser.
sys.modules["command_parsers"] = parsers = types.ModuleType("command_parsers")
for command in COMMANDS:
    setattr(parsers, command, partial(parser_for_the_page, command))

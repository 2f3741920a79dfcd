"""The examples in the manual, the docstrings and the notebook run."""

import doctest
import inspect
import json
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import matplotlib
import pytest

import gpuphylo as gp
from gpuphylo.cli.main import COMMANDS, command_parser
from tests.conftest import ROOT

matplotlib.use("agg")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_manuals_examples(cli, page):
    shutil.copytree(ROOT / "examples/data", ".", dirs_exist_ok=True)
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, {})
        for program, *words in map(shlex.split, code.splitlines() if language == "sh" else []):
            assert program == "gpuphylo"
            cli(*words)
    for picture in re.findall(r"\]\(pictures/(.*?)\)", page.read_text("utf-8")):
        assert Path(picture).read_bytes().startswith(b"\x89PNG")


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            assert not anchor or anchor in [
                h.lower().replace(" ", "-")
                for h in re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            ]


def test_every_command_has_its_section_and_examples_that_parse():
    commands = (ROOT / "docs/commands.md").read_text("utf-8")
    assert re.findall(r"^:func: (\w+)", commands, re.M) == list(COMMANDS)
    for command in COMMANDS:
        parser = command_parser(command)
        assert all(action.help for action in parser._actions), command
        for example in sys.modules[f"gpuphylo.cli.{command}"].EXAMPLES:
            parser.parse_intermixed_args(shlex.split(example.partition("&&")[0]))


@pytest.mark.parametrize(
    "name", [name for name in gp.__all__ if name.islower() and name != "read_trees"]
)
def test_docstring_examples(name):
    (test,) = doctest.DocTestFinder().find(getattr(gp, name), globs={name: getattr(gp, name)})
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


def documented(value, section):
    """The names that one numpydoc section explains."""
    body = re.search(rf"^{section}\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(value), re.S | re.M)
    heads = re.findall(r"^\*?([\w, ]+) : .*\n    \S", body[1] if body else "", re.M)
    return {name.strip() for head in heads for name in head.split(",")}


@pytest.mark.parametrize("name", gp.__all__)
def test_docstrings_explain_every_parameter_and_field(name):
    value = getattr(gp, name)
    if inspect.isfunction(value):
        assert documented(value, "Parameters") == set(inspect.signature(value).parameters)
        assert "\nReturns\n" in inspect.getdoc(value)
    elif not issubclass(value, BaseException):
        listed = set().union(*(documented(c, "Attributes") for c in value.__mro__ if c.__doc__))
        for member in {*dir(value), *getattr(value, "__annotations__", ())} - listed:
            if not member.startswith("_"):
                part = getattr(value, member, None)
                assert part is not None and inspect.getdoc(part), member
                if inspect.isfunction(part):
                    parameters = set(inspect.signature(part).parameters) - {"self"}
                    assert documented(part, "Parameters") == parameters, member


def test_the_picture_script(tmp_path):
    runpy.run_path(str(ROOT / "docs/make_pictures.py"))["for_the_readme"](tmp_path)
    runpy.run_path(str(ROOT / "docs/make_diagrams.py"))["draw_all"](tmp_path)
    shown = re.findall(r"\(pictures/(.*?)\)", (ROOT / "docs/how-it-works.md").read_text("utf-8"))
    for name in ("example.png", *shown):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


def notebook_code(name):
    cells = json.loads((ROOT / "examples" / name).read_text("utf-8"))["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


def test_the_array_notebook_finds_the_planted_splits_on_either_device(device):
    pytest.importorskip("sklearn")
    code = notebook_code("arrays.ipynb")
    found = {}
    assert code.count('device = "auto"') == 1
    exec(code.replace('device = "auto"', f'device = "{device}"'), found)
    assert found["b"].device == device
    assert found["accuracy"] > 0.9
    gaps = found["telling"].to_frame().iloc[:, -2:].diff(axis=1).iloc[:, -1].abs()
    assert len(gaps) and gaps.min() > 0.3


def test_the_growing_notebook_comes_ever_nearer_to_its_earlier_trees():
    exec(notebook_code("growing.ipynb"), found := {})
    means = [batch.mean() for batch in found["to_nearest"]]
    assert means[-1] < means[0] < found["to_medoid"][0].mean() + 1


@pytest.mark.slow
def test_the_simulation_notebook_finds_the_decay_and_the_islands():
    exec(notebook_code("simulations.ipynb"), found := {})
    means = found["decay"].to_frame().groupby("lag")["distance"].mean()
    assert means.is_monotonic_increasing and means.iloc[0] < 0.1 and means.iloc[-1] > 0.8
    assert [size for label, size in found["sizes"].items() if label >= 0] == pytest.approx(
        [33_333] * 3, rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "pictures", "tables"), [("tour", 5, 3), ("arrays", 2, 2)])
def test_the_notebooks(monkeypatch, name, pictures, tables):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbclient.execute(nbformat.read(ROOT / f"examples/{name}.ipynb", 4), timeout=600)
    kinds = [
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        for kind in output.get("data", {})
    ]
    assert kinds.count("image/png") == pictures
    assert kinds.count("text/html") >= tables

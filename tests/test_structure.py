"""What keeps the package one product: its surface, the direction of its imports, its start."""

import ast
import graphlib
import re
import subprocess
import sys

import pytest

import gpuphylo as gp
from cpu_fallback import kernels
from tests.conftest import ROOT

LAYERS = [
    "cpu_fallback",
    "runtime",
    "trees",
    "io",
    "cuda",
    "engine",
    "splits",
    "inputs",
    "result",
    "distance",
    "arrays",
    "analysis",
    "views",
    "cli",
]


def layer_of(module):
    package, _, rest = module.partition(".")
    part = rest.partition(".")[0]
    return {"cpu_fallback": package, "gpuphylo": part if part in LAYERS else "runtime"}.get(package)


def imports_that_run(node, in_function=False):
    """The names imported anywhere below a node, but for type checkers and a result's own view."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        names = [prefix + alias.name for alias in node.names]
        yield from (name for name in names if not (in_function and layer_of(name) == "views"))
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports_that_run(child, in_function or isinstance(node, ast.FunctionDef))


def import_graph():
    """For each module, the modules of the project that it imports."""
    paths = [*ROOT.glob("gpuphylo/**/*.py"), *ROOT.glob("cpu_fallback/*.py")]
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in paths
    }
    graph = {}
    for module, path in modules.items():
        names = filter(layer_of, imports_that_run(ast.parse(path.read_text("utf-8"))))
        graph[module] = {name if name in modules else name.rpartition(".")[0] for name in names}
    return graph


def test_the_package_shows_only_its_public_names():
    assert dir(gp) == sorted([*gp.__all__, "__version__"])
    assert not {path.stem for path in (ROOT / "gpuphylo").iterdir()} & set(gp.__all__)


def test_imports_point_back_along_the_data_flow():
    upwards = [
        (module, other)
        for module, imported in import_graph().items()
        for other in imported
        if LAYERS.index(layer_of(other)) > LAYERS.index(layer_of(module))
        and module != "gpuphylo.__main__"
    ]
    assert upwards == []


def test_no_imports_go_in_a_circle():
    graph = import_graph()
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_commands_use_only_the_public_api_and_a_few_helpers():
    helpers = r"cli|runtime|errors|distance\.metrics\.table|inputs\.api|analysis\.split_frequencies"
    allowed = re.compile(rf"gpuphylo(\.({helpers})(\.\w+)*)?")
    for path in ROOT.glob("gpuphylo/cli/*.py"):
        if path.stem in ("diagnosis", "compiling"):  # doctor looks inside the package
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            where = f"{path}:{getattr(node, 'lineno', '')}"
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in filter(layer_of, (prefix + alias.name for alias in node.names)):
                    assert allowed.fullmatch(name) or name[9:] in dir(gp), where
            elif isinstance(node, ast.Attribute) and re.match(r"_(?!_|asdict|exit)", node.attr):
                assert ast.unparse(node.value) == "self", where


def test_only_the_tree_classes_reach_into_themselves():
    for path in ROOT.glob("gpuphylo/**/*.py"):
        if path.name != "treeset.py":
            assert not re.search(r"(?<!self)(?<!result)\._forest\b", path.read_text("utf-8")), path


def test_every_kernel_is_called_by_the_engine_a_metric_or_an_analysis():
    text = "".join(
        path.read_text("utf-8")
        for part in ("engine", "distance", "arrays", "analysis")
        for path in ROOT.glob(f"gpuphylo/{part}/**/*.py")
    )
    assert [name for name in kernels.__all__ if f"kernels.{name}(" not in text] == []


@pytest.mark.slow
def test_importing_loads_nothing_heavy():
    code = (
        "import sys, gpuphylo; assert not {'numpy', 'numba', 'scipy', 'matplotlib', 'cupy'} & "
        "set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_possessive_groups_are_atomic():
    """Before Python 3.11.5, `(?:...)*+` keeps the text of a repeat that failed halfway."""
    for path in ROOT.glob("gpuphylo/**/*.py"):
        for line in path.read_text("utf-8").splitlines():
            assert len(re.findall(r"\)[*+?]\+", line)) <= line.count("(?>"), path

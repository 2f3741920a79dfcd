"""The names, options, JSON keys and columns that the manual shows exist. No others are promised."""

import inspect
import json
import re
from pathlib import Path

import pytest

import gpuphylo as gp
from gpuphylo.cli.main import COMMANDS, command_parser
from tests.command_runs import RUNS, write_inputs
from tests.conftest import ROOT
from tests.helpers import flags_in

# Words in code type that stand among a command's columns or keys, and are neither.
NO_COLUMNS = {
    "support": {"copy"},
    "diff": {"first", "second", "both"},
    "concordance": {"coalescent_length", "other", "uninformative"},
}
DESCRIBED_APART = {
    "concordance": r"\| Column \|(.*)",
    "converge": r"Their table has(.*)",
    "distance": r"With `--condensed`(.*?)\n\n",
}
NO_KEYS = {"support": {"ic", "ica"}, "splits": {"split"}, "stability": {"taxon"}}
NOT_OURS = {"gpuphylo", "cpu_fallback", "savefig", "ValueError"}


def page(name):
    return (ROOT / name).read_text("utf-8")


def names_in(text):
    """The words in code type, but for those in capitals, which stand for a value."""
    return {word for word in re.findall(r"`([^`]*)`", text) if re.fullmatch(r"[a-z]\w*", word)}


def section(command):
    return re.search(rf"^## {command}\n(.*?)(?=^## |\Z)", page("docs/commands.md"), re.M | re.S)[1]


def item(command, title):
    return re.search(rf"^- \*\*{title}:\*\*(.*\n(?:  .*\n)*)", section(command), re.M)[1]


def outputs(cli, command, runs):
    """The columns of all the tables of these runs, their JSON keys, and the keys inside lists."""
    write_inputs(Path())
    columns = set()
    keys = set()
    inner_keys = set()
    for words in runs:
        printed = json.loads(cli(command, "--json", "-q", "-o", "main.tsv", *words.split()).out)
        keys.update(printed)
        for value in printed.values():
            if isinstance(value, list) and value and isinstance(value[0], dict):
                inner_keys.update(value[0])
        for table in Path().glob("*.tsv"):
            columns.update(table.read_text("utf-8").partition("\n")[0].split("\t"))
            table.unlink()
    return with_patterns(columns), keys, with_patterns(inner_keys)


def with_patterns(names):
    """Adds the manual's spelling of the columns that there is one of for each file or branch."""
    patterns = {r"frequency_.+": "frequency_NAME", r"branch_\d+": "branch_K"}
    return names | {
        shown for form, shown in patterns.items() for name in names if re.fullmatch(form, name)
    }


@pytest.mark.parametrize(
    ("command", "is_summary"), [*((name, False) for name in COMMANDS), ("distance", True)]
)
def test_a_commands_columns_and_json_keys_exist(cli, command, is_summary):
    runs = [words for words in RUNS[command] if ("--summary" in words) == is_summary]
    columns, keys, inner_keys = outputs(cli, command, runs)
    prefix = "With `--summary`, " * is_summary
    shown_columns = names_in(item(command, f"{prefix}[Rr]esult"))
    on_keys = item(command, f"{prefix}JSON keys")
    shown_keys = names_in(on_keys)
    if re.search("The same|those columns", on_keys):
        shown_keys |= shown_columns
        keys |= inner_keys
    assert shown_keys
    assert shown_keys - NO_KEYS.get(command, set()) - keys == set()
    if command in DESCRIBED_APART and not is_summary:
        shown_columns |= names_in(re.search(DESCRIBED_APART[command], section(command), re.S)[1])
    assert shown_columns - NO_COLUMNS.get(command, set()) - columns == set()
    assert flags_in(section(command)) <= set(command_parser(command)._option_string_actions)


def test_every_option_belongs_to_some_command():
    known = {flag for name in COMMANDS for flag in command_parser(name)._option_string_actions}
    text = page("docs/commands.md").replace("python -m", "")
    shown = flags_in(text) | flags_in(" ".join(re.findall(r"gpuphylo \w+ .*", page("README.md"))))
    assert {"-o", "--burnin"} <= shown
    assert shown - known == set()


def members(value):
    """Of a class, with the attributes that only its instances have."""
    annotated = [name for base in value.__mro__ for name in inspect.get_annotations(base)]
    if value is gp.Consensus:
        value = gp.consensus(gp.parse_trees("(A,B,(C,D));" * 2))
    return {*dir(value), *annotated}


@pytest.mark.parametrize("name", [name for name in gp.__all__ if not name.islower()])
def test_the_attributes_that_a_class_lists_exist(name):
    value = getattr(gp, name)
    listed = re.findall(
        r"^([\w, ]+) : ", (inspect.getdoc(value) or "").partition("Attributes")[2], re.M
    )
    assert {word for names in listed for word in names.split(", ")} - members(value) == set()


@pytest.mark.parametrize("name", ["README.md", "docs/python.md"])
def test_the_functions_that_examples_call_are_public(name):
    shown = set(re.findall(r"\bgp\.(\w+)", page(name)))
    assert shown
    assert shown - set(gp.__all__) == set()


def test_the_names_in_the_python_conventions_exist():
    known = set(gp.__all__)
    for value in (getattr(gp, name) for name in gp.__all__):
        is_function = inspect.isfunction(value)
        known.update(inspect.signature(value).parameters if is_function else members(value))
    shown = set(re.findall(r"`(?:result\.)?(\w+)(?:[(=][^`\n]*)?`", page("docs/python.md")))
    assert {"TreeSet", "to_frame"} <= shown
    assert shown - NOT_OURS - known == set()

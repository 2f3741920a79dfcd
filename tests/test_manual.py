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
NO_KEYS = {"support": {"ic", "ica"}, "splits": {"split"}, "stability": {"taxon"}}
NOT_OURS = {"gpuphylo", "cpu_fallback", "savefig", "ValueError"}


def page(name):
    return (ROOT / name).read_text("utf-8")


def names_in(text):
    """The words in code type, but for those in capitals, which stand for a value."""
    return {word for word in re.findall(r"`([^`]*)`", text) if re.fullmatch(r"[a-z]\w*", word)}


def command_rows(command):
    """The rows on a command in the tables of docs/commands.md, each as {heading: cell}."""
    rows = []
    for table in re.findall(r"^\| Command \|.*\n(?:\|.*\n)+", page("docs/commands.md"), re.M):
        headings, _, *body = (
            [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
            for line in table.splitlines()
        )
        rows += [
            dict(zip(headings, cells, strict=True))
            for cells in body
            if re.match(rf"`{command}\b", cells[0])
        ]
    assert rows, f"docs/commands.md has no row on {command}"
    return rows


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


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_columns_and_json_keys_exist(cli, command):
    for row in command_rows(command):
        is_summary = "--summary" in row["Command"]
        runs = [words for words in RUNS[command] if ("--summary" in words) == is_summary]
        columns, keys, inner_keys = outputs(cli, command, runs)
        on_keys, _, on_columns = row["JSON keys"].partition("Its columns are")
        shown_columns = names_in(on_columns + row.get("Result", ""))
        assert shown_columns - NO_COLUMNS.get(command, set()) - columns == set()
        shown_keys = names_in(on_keys)
        if re.search("The same|those columns", on_keys):
            shown_keys |= shown_columns
            keys |= inner_keys
        assert shown_keys
        assert shown_keys - NO_KEYS.get(command, set()) - keys == set()


@pytest.mark.parametrize(
    ("command", "passage"),
    [
        ("concordance", r"^## The concordance tables\n(.*?)^## "),
        ("converge", r"Their table has(.*?)\n\n"),
        ("distance", r"^\| `--condensed` \|(.*?)$"),
        ("distance", r"^\| `--summary` \|(.*?)$"),
    ],
    ids=["concordance", "logs", "condensed", "summary"],
)
def test_the_columns_that_are_described_apart_exist(cli, command, passage):
    shown = names_in(re.search(passage, page("docs/commands.md"), re.M | re.S)[1])
    columns, _, _ = outputs(cli, command, RUNS[command])
    assert shown
    assert shown - NO_COLUMNS.get(command, set()) - columns == set()


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_own_options_and_their_choices_exist(command):
    actions = command_parser(command)._option_string_actions
    text = " ".join(cell for row in command_rows(command) for cell in row.values())
    assert flags_in(text) - set(actions) == set()
    for flag, choices in re.findall(r"`(--[\w-]+) ([\w-]+(?:\\\|[\w-]+)+)`", text):
        if actions[flag].choices:
            assert set(choices.split(r"\|")) <= set(actions[flag].choices), flag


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


def reference_entries():
    found = re.findall(r"^### (\w+)\n(.*?)(?=^##|\Z)", page("docs/reference.md"), re.M | re.S)
    assert found
    return [pytest.param(name, text, id=name) for name, text in found]


def parameters_in(call):
    return set(re.findall(r"(?:\(|, )\**(\w+)(?=[=,)])", re.sub(r"'[^']*'", "''", call)))


@pytest.mark.parametrize(("name", "text"), reference_entries())
def test_the_references_names_parameters_and_attributes_exist(name, text):
    assert name in gp.__all__
    value = getattr(gp, name)
    items = re.findall(r"^- `([^`(]+)(\([^`]*)?`:", text, re.M)
    listed = {word.lstrip("*") for names, _ in items for word in names.split(", ")}
    if inspect.isfunction(value):
        shown = listed | parameters_in(re.search(rf"^`{name}\(.*`$", text, re.M)[0])
        assert shown - set(inspect.signature(value).parameters) == set()
    else:
        assert listed - members(value) == set()
        for method, call in items:
            if call:
                known = inspect.signature(getattr(value, method)).parameters
                assert parameters_in(call) - set(known) == set(), method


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

"""What Windows does differently. `make test-windows` runs these under Wine too."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.helpers import COMMAND, THREE

RESERVED = re.compile(r"(con|prn|aux|nul|(com|lpt)\d)(\..*)?|.*[ .]|.*[<>:\"|?*].*", re.I)


def test_windows_can_check_out_every_path():
    folders = ("bench/published", "cpu_fallback", "docs", "examples", "gpuphylo", "tests")
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*")]
    paths = [path for path in paths if "__pycache__" not in path.parts]
    assert RESERVED.fullmatch("con.tre") and len(paths) > 500
    assert [path for path in paths if RESERVED.fullmatch(path.name)] == []
    assert len({str(path).casefold() for path in paths}) == len(paths)


def test_a_folder_and_a_wildcard_that_matches_nothing(cli):
    Path("genes").mkdir()
    assert "this is a folder" in cli("info", "genes", code=2).err
    assert "no such file" in cli("info", "genes/*.tre", code=2).err


def test_standard_input_is_not_written_over(tmp_path):
    (own := tmp_path / "own.nwk").write_text(THREE)
    with open(own) as stream:
        done = subprocess.run(
            [*COMMAND, "convert", "-", "-o", own], stdin=stream, capture_output=True
        )
    assert b"is also an input" in done.stderr
    assert own.read_text() == THREE


def test_piped_errors_keep_their_letters(tmp_path):
    done = subprocess.run([*COMMAND, "info", tmp_path / "熊猫.tre"], capture_output=True)
    assert "熊猫.tre: no such file" in done.stderr.decode()


@pytest.mark.skipif(os.name != "nt", reason="only Windows keeps an open file from others")
def test_a_table_that_excel_holds_is_refused_before_the_work(cli):
    import _winapi

    Path("out.csv").write_text("old")
    only_shares_reading = 1
    reading = _winapi.GENERIC_READ
    held = _winapi.CreateFile(
        "out.csv", reading, only_shares_reading, 0, _winapi.OPEN_EXISTING, 0, 0
    )
    try:
        assert "has it open" in cli("stats", "absent.nwk", "-o", "out.csv", code=2).err
    finally:
        _winapi.CloseHandle(held)


def test_a_table_that_is_opened_during_the_work_gets_a_spare_name(cli, monkeypatch):
    Path("t.nwk").write_text(THREE)
    Path("out.csv").write_text("old")
    replace = os.replace

    def as_on_windows(source, target):
        if Path(target).name == "out.csv":
            raise PermissionError
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    assert "The new result is in" in cli("stats", "t.nwk", "-o", "out.csv", code=2).err
    (spare,) = Path().glob("out-*.csv")
    assert (Path("out.csv").read_text(), len(spare.read_text().splitlines())) == ("old", 4)

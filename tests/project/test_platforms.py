"""Windows, by simulation, and a numba that has not been tested."""

import os
import re
import sys
from pathlib import Path

import numba
import pytest

import simstudy
from simstudy.compiled.cache import KernelCache
from simstudy.compiled.jit import kernel
from simstudy.core.atomic import write_atomically
from simstudy.core.shell import command_line

ROOT = Path(__file__).resolve().parents[2]


def test_a_write_waits_for_a_file_that_a_scanner_holds(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 3, os.replace

    def held(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", held)
    write_atomically(tmp_path / "a", "text")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["text"]


def test_single_quotes_as_cmd_passes_them_on(cli):
    cli("population=engel 'design=[srswor,ppswor]' n=10 replicates=3 'output=my runs'")
    assert set(simstudy.load("my runs").summary["design"]) == {"srswor", "ppswor"}


def test_hints_are_quoted_for_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line([r"outputs\run", r"C:\My runs\a", "n=[1,2]"]) == r'outputs\run "C:\My runs\a" "n=[1,2]"'


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda path: path.name)
def test_the_manuals_commands_suit_every_shell(page):
    for line in re.findall(r"^simstudy .*", page.read_text("utf-8"), re.MULTILINE):
        outside_quotes = re.sub(r'"[^"$]*"', "", line)
        assert not re.search(r"['\\\[\](){}$<>|#]", outside_quotes), line


def test_an_unknown_numba_compiles_without_our_cache(monkeypatch):
    def twice(x):
        return 2 * x

    monkeypatch.setattr(numba, "__version__", "9.0.0")
    compiled = kernel(twice)
    assert compiled(2) == 4
    assert not isinstance(compiled._cache, KernelCache)

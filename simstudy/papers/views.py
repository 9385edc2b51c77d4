"""How a study's results are shown: in the usual way, or in an experiment's own.

A view is a module with two functions. `derive(results, schedule)` gives the extra tables that are stored with
the run. `present(results)` lays out a page from what is stored alone.
"""

import importlib
from typing import Any

from simstudy.core.errors import SimstudyError, suggest
from simstudy.core.shell import command_line
from simstudy.report.authors_table import authors_table
from simstudy.report.question import question
from simstudy.results.layout import Layout

PAPERS = ("henry_valliant", "ash", "kareem", "casady_lepkowski", "zaino")
_MODULES: dict[str | None, str] = {
    None: "report.general",
    "compare": "report.compare",
    "validation": "report.validation",
    **{name: f"papers.{name}" for name in (*PAPERS, "ash_conjecture", "conclusions")},
}
# The tables whose place an author's own takes.
_REPLACED = ("measures", "weights")


def view_named(name: str | None) -> Any:
    if name not in _MODULES:
        raise SimstudyError(f"view={name}: there is no such view. {suggest(str(name), filter(None, _MODULES))}")
    return importlib.import_module(f"simstudy.{_MODULES[name]}")


def page_of(results: Any) -> Any:
    page = view_named(results.manifest["config"]["view"]).present(results)
    page.question = page.question or question(results)
    if layout := results.manifest.get("table"):
        page.tables = [
            authors_table(results, Layout(**layout)),
            *(table.hidden() if table.name.startswith(_REPLACED) else table for table in page.tables),
        ]
    if "map" in results.tables:
        from simstudy.report.maps import add_map

        add_map(page, results)
    if "targets" in results.tables:
        from simstudy.report.targets import open_with_targets

        open_with_targets(page, results)
    command = results.manifest["command"]
    rerun = [command_line(["simstudy", "rerun", results.folder])] if results.folder else []
    page.commands = [command] if command else rerun
    return page

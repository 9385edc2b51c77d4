"""How a study's results are shown: in the usual way, or in an experiment's own.

A view is a module with two functions. `derive(results, plan)` gives the extra tables that are stored with
the run. `present(results)` lays out a page from what is stored alone.
"""

import importlib
import shlex
from typing import Any

PAPERS = ("henry_valliant", "ash", "kareem", "casady_lepkowski", "zaino")
_OTHERS = {None: "report.general", "compare": "report.compare"}


def view_named(name: str | None) -> Any:
    return importlib.import_module("simstudy." + _OTHERS.get(name, f"papers.{name}"))


def page_of(results: Any) -> Any:
    page = view_named(results.manifest["config"]["view"]).present(results)
    command = results.manifest["command"]
    rerun = [f"simstudy rerun {shlex.quote(str(results.folder))}"] * bool(results.folder)
    page.commands = [command] if command else rerun
    return page

"""`simstudy key=value ...`: one study, or a sweep."""

import shlex
from pathlib import Path

import yaml

from simstudy.cli.main import Invocation
from simstudy.config.catalog import Catalog
from simstudy.config.overrides import parse_overrides
from simstudy.config.resolve import Resolver
from simstudy.engine.job import Job
from simstudy.errors import printable
from simstudy.report.text import show
from simstudy.results import Results
from simstudy.views import page_of


def run(invocation: Invocation) -> int:
    overrides = parse_overrides(invocation.overrides, multirun=invocation.multirun)
    resolver = Resolver(Catalog(invocation.config_dir))
    if invocation.multirun and not invocation.show_config:
        from simstudy.cli.sweep import sweep

        return sweep(invocation, overrides, resolver)
    for values in overrides.without_launcher().jobs():
        job = Job(*resolver.resolve(values), invocation.command_line)
        if invocation.show_config:
            settings = {"replicates": job.plan.settings.replicates, **job.execution.model_dump(mode="json")}
            print(
                yaml.safe_dump(settings | job.identity["config"], sort_keys=False, explicit_start=True),
                end="",
            )
        else:
            conclude(job.run(job.execution.output or job.default_folder()))
    return 0


def conclude(results: Results) -> None:
    """Show the results and say where they are. A comparison also gets its figures and report."""
    page, folder = page_of(results), Path(str(results.folder))
    if done := results.manifest.get("resumed_from"):
        page.notes.append(f"The folder already held {done:,} replicates over all scenarios, and they were kept.")
    show(page)
    if results.manifest["config"]["view"] == "compare":
        from simstudy.report.files import write_figures
        from simstudy.report.html import write_report

        write_figures(page, folder)
        print(printable(f"Results: {folder}\nReport, with a plot of the frame: {write_report(results)}"))
    else:
        print(printable(f"Results: {folder}\nFor a report: simstudy report {shlex.quote(str(folder))}"))

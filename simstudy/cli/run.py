"""`simstudy key=value ...`: one study, or a sweep."""

import yaml

from simstudy.api.study import job_of
from simstudy.cli.conclude import conclude
from simstudy.cli.main import Invocation
from simstudy.config.catalog import Catalog
from simstudy.config.overrides import parse_overrides
from simstudy.config.resolve import Resolver


def run(invocation: Invocation) -> int:
    overrides = parse_overrides(invocation.overrides, multirun=invocation.multirun)
    resolver = Resolver(Catalog(invocation.config_dir))
    if invocation.multirun and not invocation.show_config:
        from simstudy.cli.sweep import sweep

        return sweep(invocation, overrides, resolver)
    for values in overrides.without_launcher().jobs():
        job = job_of(*resolver.resolve(values), invocation.command_line)
        if invocation.show_config:
            settings = {"replicates": job.schedule.settings.replicates, **job.execution.model_dump(mode="json")}
            print(
                yaml.safe_dump(settings | job.identity["config"], sort_keys=False, explicit_start=True),
                end="",
            )
        else:
            conclude(job.run(job.execution.output or job.default_folder()))
    return 0

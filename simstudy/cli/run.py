"""`simstudy key=value ...`: one study, or a sweep."""

from simstudy.api.study import job_of
from simstudy.cli import record
from simstudy.cli.conclude import conclude
from simstudy.cli.main import Invocation
from simstudy.config.key_types import KeyTypes
from simstudy.config.overrides import Overrides, parse_overrides, parts_in_play
from simstudy.config.resolve import Resolver


def run(invocation: Invocation) -> int:
    resolver, overrides = _read(invocation)
    jobs = overrides.jobs()
    if invocation.flags.info:
        record.show_info(invocation, resolver, jobs[0])
    elif invocation.flags.cfg:
        for values in jobs:
            record.show_config(invocation, resolver, values)
    elif resolver.hydra.multirun:
        from simstudy.cli.sweep import sweep

        return sweep(invocation, overrides, resolver)
    else:
        config = resolver.compose(jobs[0])
        resolver.hydra.check(config)
        resolver.hydra.number_job(config, 0, jobs[0])
        job = job_of(*resolver.resolve(jobs[0]), invocation.command_line)
        folder = resolver.hydra.output(config, job.execution.output) or job.default_folder()
        place = record.record_folder(resolver, config, folder)
        results = job.run(folder)
        typed = [word for word in invocation.overrides if word not in overrides.hydra]
        record.write_record(resolver, config, place, folder, typed)
        conclude(results)
    return 0


def _read(invocation: Invocation) -> tuple[Resolver, Overrides]:
    """The YAML may ask for a sweep and give its values, so the groups that choose the YAML are read first."""
    catalog, words = invocation.catalog(), invocation.overrides
    options = catalog.composer.options
    choosing = [word for word in words if _key(word).startswith("hydra") or catalog.composer.is_group(_key(word))]
    first = parse_overrides(choosing, multirun=True, options=options)
    resolver = Resolver(catalog, first.hydra)
    config = resolver.compose({key: values[0] for key, values in first.values.items()})
    multirun = resolver.hydra.multirun = resolver.hydra.asks_for_sweep(config, invocation.flags.multirun)
    if multirun:
        typed = set(map(_key, words))
        words = [*(word for word in resolver.hydra.sweep_parameters(config) if _key(word) not in typed), *words]
    key_types = KeyTypes(parts_in_play(catalog, words))
    return resolver, parse_overrides(words, key_types.of, multirun=multirun, options=options)


def _key(word: str) -> str:
    return word.partition("=")[0].lstrip("+~")

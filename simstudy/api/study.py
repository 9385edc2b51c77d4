"""The Python way to build and run a study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from simstudy.config.catalog import Catalog
from simstudy.config.resolve import Resolver
from simstudy.core.component import as_list
from simstudy.core.errors import SimstudyError
from simstudy.designs.base import Design
from simstudy.engine.job import Job
from simstudy.engine.settings import Execution, Scenario, StudySettings
from simstudy.estimators.base import Estimator
from simstudy.papers.views import view_named
from simstudy.populations.base import Population
from simstudy.results.results import Results
from simstudy.strategies import Strategy


class Study:
    """Every combination of the given populations, designs, strategies and sample sizes.

    Each is an object or a name from `simstudy list`, or a list of them. `estimators` defaults to the set
    that suits the design. `settings` are the config's `replicates`, `seed`, `population_seed`,
    `population_draws`, `reference`, `precision` and `skip_inapplicable`.
    """

    def __init__(
        self,
        *,
        population: Population | str | Sequence[Population | str],
        design: Design | str | Sequence[Design | str],
        n: int | Sequence[int],
        strategy: Strategy | str | Sequence[Strategy | str] = "B",
        estimators: Estimator | str | Sequence[Estimator | str] | None = None,
        **settings: Any,
    ) -> None:
        chosen: dict[str, Any] = {"population": population, "design": design, "strategy": strategy, "n": n}
        if not all(map(as_list, chosen.values())):
            raise SimstudyError("The study has no scenarios: one of its lists is empty.")
        if estimators is not None:
            chosen["estimators"] = estimators
        StudySettings(**settings)
        self._scenarios, self._settings, _ = Resolver(Catalog()).resolve(chosen | settings, strict=False)

    @classmethod
    def from_config(cls, *, config_dir: str | Path | None = None, **overrides: Any) -> Self:
        """The study that the command line runs for these overrides, as in `experiment="compare"`.

        `population` may be an object. Give a dotted key by unpacking: `**{"design.tolerance": 0.2}`.
        """
        for key in overrides.keys() & Execution.model_fields.keys():
            raise SimstudyError(f"{key}: give it to run(), as it is no part of the study.")
        study = cls.__new__(cls)
        resolver = Resolver(Catalog(config_dir))
        if resolver.hydra.sweep_parameters(resolver.compose(overrides)):
            raise SimstudyError("hydra.sweeper.params makes this a sweep: run it from the command line.")
        study._scenarios, study._settings, _ = resolver.resolve(overrides)
        return study

    def run(self, output: str | Path | None = None, **execution: Any) -> Results:
        """Run it, in memory or in the folder `output`, where an unfinished run is continued.

        `execution` takes `workers`, `backend`, `scheduler`, `batch_size` and `save_replicates`.
        """
        how = Execution(output=None if output is None else Path(output), **execution)
        return job_of(self._scenarios, self._settings, how).run(how.output)


def job_of(scenarios: list[Scenario], settings: StudySettings, execution: Execution, command: str | None = None) -> Job:
    """The checked study, with the tables that its view derives."""
    return Job(scenarios, settings, execution, command, view_named(settings.view).derive)

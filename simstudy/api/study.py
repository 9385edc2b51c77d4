"""The Python way to build and run a study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import pandas as pd

from simstudy.advice import redrawing
from simstudy.advice.targets import judge
from simstudy.config.catalog import Catalog
from simstudy.config.grid import AXES
from simstudy.config.resolve import Resolver
from simstudy.core.component import as_list
from simstudy.core.errors import SimstudyError
from simstudy.designs.base import Design
from simstudy.engine.job import Job
from simstudy.engine.preparing import prepare
from simstudy.engine.scenario import Scenario
from simstudy.engine.schedule import Schedule
from simstudy.engine.settings import Execution, StudySettings
from simstudy.estimands import Estimand
from simstudy.estimators.base import Estimator
from simstudy.papers.views import view_named
from simstudy.populations.base import Population
from simstudy.response import Response
from simstudy.results.results import Results
from simstudy.strategies import Strategy
from simstudy.variances import Variance


class Study:
    """Every combination of the given populations, designs, strategies and sample sizes.

    Each is an object or a name from `simstudy list`, or a list of them. `estimators` defaults to the set
    that suits the design. `settings` are the config's `replicates`, `seed`, `population_seed`,
    `population_draws`, `pool`, `confidence`, `interval`, `reference`, `targets`, `precision` and `skip_inapplicable`.
    """

    def __init__(
        self,
        *,
        population: Population | str | Sequence[Population | str],
        design: Design | str | Sequence[Design | str],
        n: int | Sequence[int] | None = None,
        strategy: Strategy | str | Sequence[Strategy | str] = "B",
        estimators: Estimator | str | Sequence[Estimator | str] | None = None,
        estimand: Estimand | str | Sequence[Estimand | str] | None = None,
        variances: Variance | str | Sequence[Variance | str] | None = None,
        response: Response | None = None,
        **settings: Any,
    ) -> None:
        chosen: dict[str, Any] = {"population": population, "design": design, "strategy": strategy}
        optional = {
            "n": n,
            "estimators": estimators,
            "estimand": estimand,
            "variances": variances,
            "response": response,
        }
        chosen |= {key: value for key, value in optional.items() if value is not None}
        if not all(as_list(chosen[key]) for key in chosen.keys() & AXES):
            raise SimstudyError("The study has no scenarios: one of its lists is empty.")
        StudySettings(**settings)
        self._scenarios, self._settings, _ = Resolver(Catalog()).resolve(chosen | settings, strict=False)
        if n is None and any(each.design.fixed_n() is None for each in self._scenarios):
            raise SimstudyError("n is required.")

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
    view = view_named(settings.view)

    def derive(results: Results, schedule: Schedule) -> dict[str, pd.DataFrame]:
        judged = {"targets": judge(results, schedule).reset_index(drop=True)} if settings.targets else {}
        return view.derive(results, schedule) | judged

    return Job(schedule_of(scenarios, settings), execution, command, derive)


def schedule_of(scenarios: list[Scenario], settings: StudySettings) -> Schedule:
    return prepare(scenarios, settings, redrawing.versions)

"""The Python way to build and run a study."""

from collections.abc import Mapping, Sequence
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
from simstudy.engine.summary import measure_names
from simstudy.estimands import Estimand
from simstudy.estimators.base import Estimator
from simstudy.papers.views import view_named
from simstudy.populations.base import Population
from simstudy.report.authors_table import check_names
from simstudy.report.maps import map_table
from simstudy.report.question import phrases
from simstudy.response import Response
from simstudy.results.results import Results
from simstudy.strategies import Strategy
from simstudy.variances import Variance


class Study:
    """A simulation of every combination of the given populations, designs and sample sizes.

    Each part is an object, a name from `simstudy list`, or a list of them. The whole study is checked before it runs.

    Args:
        population: What is sampled. For a DataFrame of your own, give `simstudy.populations.Data`.
        design: How the sample is drawn.
        n: The sample size, which for a cluster design is the number of clusters.
        strategy: One of Henry and Valliant's. The default draws no pilot and changes nothing.
        estimators: By default, the set that suits the design.
        estimand: What is estimated. By default, the total of y.
        variances: The variance methods. By default, each estimator's own.
        response: Who responds. By default, everyone.
        samples: Further samples by name, each with its `design` and `n`, and any `response` and `observes`.
        **settings: Other keys of the config, such as `replicates`, `seed`, `interval`, `targets` and `table`.

    Raises:
        SimstudyError: If a name or a value is wrong.

    Examples:
        ```python
        from simstudy import Study

        study = Study(population="midwest", design=["srswor", "ppswor"], n=50, estimators=["ht", "ratio"])
        print(study.run())
        ```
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
        samples: Mapping[str, Mapping[str, Any]] | None = None,
        **settings: Any,
    ) -> None:
        chosen: dict[str, Any] = {"population": population, "design": design, "strategy": strategy}
        optional = {
            "n": n,
            "estimators": estimators,
            "estimand": estimand,
            "variances": variances,
            "response": response,
            "samples": samples,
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
        """The study that the command line would run for these keys.

        Args:
            config_dir: A folder of your own options, as with `--config-dir`.
            **overrides: The keys. `population` may be an object. Give a dotted key as `**{"design.power": 1}`.

        Returns:
            The study, not yet run.

        Examples:
            ```python
            from simstudy import Study

            study = Study.from_config(experiment="compare", population="engel", n=30, replicates=200)
            ranking = study.run().tables["ranking"]
            ```
        """
        for key in overrides.keys() & Execution.model_fields.keys():
            raise SimstudyError(f"{key}: give it to run(), as it is no part of the study.")
        study = cls.__new__(cls)
        resolver = Resolver(Catalog(config_dir))
        if resolver.hydra.sweep_parameters(resolver.compose(overrides)):
            raise SimstudyError("hydra.sweeper.params makes this a sweep: run it from the command line.")
        study._scenarios, study._settings, _ = resolver.resolve(overrides)
        return study

    def __repr__(self) -> str:
        return f"<Study: {len(self._scenarios):,} scenarios, {self._settings.replicates:,} replicates of each>"

    def _repr_html_(self) -> str:
        from simstudy.api.display import study_html

        return study_html(self._scenarios, self._settings.replicates)

    def run(self, output: str | Path | None = None, **execution: Any) -> Results:
        """Run the study.

        Args:
            output: A folder for the results, where an unfinished run is continued. With none, they stay in memory.
            **execution: `workers`, `backend`, `scheduler`, `batch_size` and `save_replicates`.

        Returns:
            Its results.

        Examples:
            ```python
            from simstudy import Study

            results = Study(population="engel", design="srswor", n=30).run(output="first", workers=2)
            ```
        """
        how = Execution(output=None if output is None else Path(output), **execution)
        return job_of(self._scenarios, self._settings, how).run(how.output)


def job_of(scenarios: list[Scenario], settings: StudySettings, execution: Execution, command: str | None = None) -> Job:
    """The checked study, with the tables that its view derives."""
    view = view_named(settings.view)

    def derive(results: Results, schedule: Schedule) -> dict[str, pd.DataFrame]:
        results.manifest["in_words"] = phrases(schedule)
        judged = {"targets": judge(results, schedule).reset_index(drop=True)} if settings.targets else {}
        return view.derive(results, schedule) | judged | map_table(schedule)

    schedule = schedule_of(scenarios, settings)
    if settings.table:
        check_names(settings.table, schedule.cell_keys()[0], measure_names(schedule))
    return Job(schedule, execution, command, derive)


def schedule_of(scenarios: list[Scenario], settings: StudySettings) -> Schedule:
    return prepare(scenarios, settings, redrawing.versions)

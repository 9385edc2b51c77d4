"""The Python way to build and run a study."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

from simstudy.component import Component, as_list
from simstudy.config.catalog import Catalog
from simstudy.config.targets import build
from simstudy.designs.base import Design
from simstudy.engine.job import Job
from simstudy.engine.settings import Execution, SampleSize, Scenario, StudySettings
from simstudy.errors import SimstudyError
from simstudy.estimators.base import Estimator
from simstudy.populations.base import Population
from simstudy.results import Results
from simstudy.strategies import Strategy

C = TypeVar("C", bound=Component)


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
        catalog = Catalog()
        self._settings = StudySettings(**settings)
        self._scenarios = []
        for one_population, one_design, one_strategy, size in itertools.product(
            components(catalog, "population", population, Population),
            components(catalog, "design", design, Design),
            components(catalog, "strategy", strategy, Strategy),
            [SampleSize(n=size).n for size in as_list(n)],
        ):
            wanted = as_list(default_estimators(one_population, one_design) if estimators is None else estimators)
            specs, required = catalog.estimators([each for each in wanted if isinstance(each, str)])
            own = components(catalog, "estimators", [each for each in wanted if not isinstance(each, str)], Estimator)
            chosen = (*(build({**spec, "name": name}, Estimator) for name, spec in specs.items()), *own)
            required |= {each.label for each in own}
            self._scenarios.append(
                Scenario(one_population, one_design, one_strategy, size, chosen, frozenset(required))
            )
        if not self._scenarios:
            raise SimstudyError("The study has no scenarios: one of its lists is empty.")

    @classmethod
    def from_config(cls, *, config_dir: str | Path | None = None, **overrides: Any) -> Self:
        """The study that the command line runs for these overrides, as in `experiment="compare"`.

        `population` may be an object. Give a dotted key by unpacking: `**{"design.tolerance": 0.2}`.
        """
        from simstudy.config.resolve import Resolver

        for key in overrides.keys() & Execution.model_fields.keys():
            raise SimstudyError(f"{key}: give it to run(), as it is no part of the study.")
        study = cls.__new__(cls)
        study._scenarios, study._settings, _ = Resolver(Catalog(config_dir)).resolve(overrides)
        return study

    def run(self, output: str | Path | None = None, **execution: Any) -> Results:
        """Run it, in memory or in the folder `output`, where an unfinished run is continued.

        `execution` takes `workers`, `backend`, `scheduler`, `batch_size` and `save_replicates`.
        """
        how = Execution(output=None if output is None else Path(output), **execution)
        return Job(self._scenarios, self._settings, how).run(how.output)


def components(catalog: Catalog, group: str, given: Any, base: type[C]) -> list[C]:
    found = [catalog.component(group, each, base) if isinstance(each, str) else each for each in as_list(given)]
    for each in found:
        if not isinstance(each, base):
            hint = " Wrap a DataFrame as Data(data=frame, x=..., y=...)." * (base is Population)
            raise SimstudyError(f"{group}: must be a name or a {base.__name__}, not {type(each).__name__}.{hint}")
    return found


def default_estimators(population: Population, design: Design) -> str:
    return (design._single_phase and population._default_estimators()) or design._default_estimators

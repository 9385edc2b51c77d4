"""A study as data: its scenarios, the settings that decide its numbers, and those that do not."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from simstudy.core.component import Component, Count, Positive, Seed, Settings, Share
from simstudy.core.frame import Frame
from simstudy.core.limits import MOST_POPULATION_DRAWS, MOST_REPLICATES, at_most
from simstudy.designs.base import Design
from simstudy.estimators.base import Estimator
from simstudy.populations.base import Population
from simstudy.strategies.base import BaseStrategy, Draws


@dataclass(frozen=True)
class Scenario:
    """`required` names the estimators that are an error, not a note, where they do not apply."""

    population: Population
    design: Design
    strategy: BaseStrategy
    n: int
    estimators: tuple[Estimator, ...]
    required: frozenset[str] = frozenset()

    def parts(self) -> tuple[Component, ...]:
        return (self.population, self.design, self.strategy, *self.estimators)

    def draws(self, frame: Frame, seed: int, population_draw: int, replicates: range) -> Draws:
        return Draws(frame, self.design, self.n, seed, population_draw, replicates)


class SampleSize(Settings):
    n: Count


class Precision(Settings):
    """Stop a scenario once the MCSE of `measure` is at most `mcse`, for `estimator` or for every total."""

    prefix: ClassVar[str] = "precision."

    mcse: Positive
    measure: str = "rmse"
    relative: bool = False
    estimator: str | None = None


def _precision(value: Any) -> Any:
    return value if value is None or isinstance(value, dict | Precision) else {"mcse": value}


class StudySettings(Settings):
    name: str = "run"
    replicates: Annotated[Count, at_most(MOST_REPLICATES)] = 1000
    seed: Seed = 1
    population_seed: Seed = 1
    population_draws: Annotated[Count, at_most(MOST_POPULATION_DRAWS)] = 1
    reference: dict[str, str | int | float] = {}  # noqa: RUF012 (pydantic copies a default)
    precision: Annotated[Precision | None, BeforeValidator(_precision)] = None
    skip_inapplicable: bool = False
    view: str | None = None
    target_cv: Share | None = None


class Execution(Settings):
    output: Annotated[Path, AfterValidator(Path.expanduser)] | None = None
    save_replicates: bool = True
    workers: Count | None = None
    backend: Literal["threads", "processes", "dask"] = "threads"
    scheduler: str | None = None
    batch_size: Count | None = None

    @model_validator(mode="after")
    def _backend_fits(self) -> Self:
        if self.backend == "dask" and not find_spec("distributed"):
            raise ValueError('backend=dask needs the dask extra: in the checkout, pip install ".[dask]".')
        if self.scheduler and self.backend != "dask":
            raise ValueError(f"scheduler={self.scheduler} has no effect without backend=dask.")
        if self.scheduler and self.workers:
            raise ValueError(f"workers={self.workers} has no effect: the scheduler's cluster has its own.")
        return self

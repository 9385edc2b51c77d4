"""What the estimators for small areas have in common."""

import dataclasses
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.component import Names, as_list
from simstudy.core.errors import NotApplicableError, SimstudyError, first_few
from simstudy.estimands import Estimand, Mean, Poverty, Total
from simstudy.estimands.base import Block, Questions, Target
from simstudy.estimands.marks import Circumstances, Mark
from simstudy.estimators import validity
from simstudy.estimators.areas.census import Census
from simstudy.estimators.base import Estimator
from simstudy.fitting.mixed import MixedFit
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates, t_interval
from simstudy.samples.listing import Listing, usual_columns

_ON_ONE_POPULATION = Mark(
    "approximate",
    "A model's MSE holds on average over areas, if the model is true and the design does not favour high or low y. "
    "On one population, an area's own may be far from it.",
)


class Predicted(NamedTuple):
    """`means` and their `mse` have shape (replicates, 1 + areas, parts), with the whole population first.

    `sampled` counts each area's respondents. The `failures` have shape (replicates,), and so may the `counts`, unless
    they go by area too.
    """

    means: Array
    mse: Array | None
    sampled: Array
    failures: Mapping[str, Array]
    counts: Mapping[str, Array]
    # If the MSE is a bootstrap's, its own noise calls for a t interval on so many degrees of freedom.
    resamples: int = 0


def flags_of(fit: MixedFit, has_enough: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """Its failures and counts."""
    failures = {"too_few_areas": ~has_enough, "not_converged": has_enough & ~fit.converged}
    return failures, {"zero_area_variance": fit.ratio == 0, "dropped_column": fit.rank < fit.beta.shape[1]}


def _as_a_rate(estimates: Estimates, most: float, confidence: float) -> Estimates:
    """The estimate and its interval are cut to what it can be."""
    rate, intervals = np.clip(estimates.estimate, 0, most), {}
    for name, mse in estimates.variances.items():
        low, high = t_interval(rate, mse, estimates.degrees_of_freedom.get(name, np.array(np.inf)), confidence)
        intervals[name] = (np.maximum(low, 0), np.minimum(high, most))
    return dataclasses.replace(estimates, estimate=rate, intervals=intervals, degrees_of_freedom={})


class AreaEstimator(Estimator):
    """The areas are the domains of `estimand.by`. The model has an intercept, `columns` and `categories`."""

    columns: Names | None = None
    categories: Names | None = None

    # The kinds of estimand that it gives.
    _estimands: ClassVar[tuple[type[Estimand], ...]] = (Mean, Total, Poverty)

    @abstractmethod
    def predict(self, batch: Batch, block: Block, census: Census) -> Predicted:
        """For a total, it predicts the mean."""

    @abstractmethod
    def area_level_parameters(self, census: Census) -> int:
        """Those that only the differences between areas can tell."""

    def check_block(self, frame: Listing, block: Block) -> None:
        """Raise `SimstudyError` if it cannot run on this variable."""

    def gives(self, estimand: Estimand) -> bool:
        return type(estimand) in self._estimands and bool(estimand.by)

    def gives_whole(self) -> bool:
        return True

    def list_of(self, frame: Listing) -> Listing:
        return frame.whole_list()

    def estimate(self, batch: Batch) -> Estimates:
        raise NotApplicableError(self._needs())

    def estimates_total(self) -> bool:
        return False

    def _needs(self) -> str:
        return "It needs areas, as in estimand=mean estimand.by=COLUMN. It gives means, totals and poverty measures."

    def _numbers(self, frame: Listing) -> tuple[str, ...]:
        return usual_columns(frame) if self.columns is None else self.columns

    def auxiliary_columns(self, frame: Listing) -> tuple[str, ...]:
        return (*self._numbers(frame), *(frame.categories if self.categories is None else self.categories))

    def _categories(self, frame: Listing, estimand: Estimand) -> Sequence[str]:
        """By default they leave out the areas themselves."""
        of_areas = {frame.name_of(name) for name in as_list(estimand.by)}
        usual = [name for name in frame.categories if {frame.name_of(name)} != of_areas]
        return usual if self.categories is None else self.categories

    def _check_list(self, listed: Listing, estimand: Estimand) -> None:
        for name in (name for name in self._numbers(listed) if not listed.is_numeric(name)):
            raise SimstudyError(f"{self.label}: {name} has text. Give it in estimators.{self.label}.categories.")
        for name in (name for name in as_list(estimand.by) if listed.has(name)):
            try:
                listed.classes(name)
            except SimstudyError:
                raise SimstudyError(
                    f"{self.label} needs the frame's {name} for every unit, and the survey gives other values. To go "
                    "by the frame's, leave that column out of the data."
                ) from None

    def _census(self, frame: Listing, estimand: Estimand) -> Census:
        def compute() -> Census:
            listed, categories = self.list_of(frame), self._categories(frame, estimand)
            self._check_list(listed, estimand)
            census = Census(listed, frame.unit_rows(), estimand, self._numbers(frame), categories)
            if (count := self.area_level_parameters(census)) >= (areas := int((census.sizes > 0).sum())):
                raise SimstudyError(
                    f"{self.label}: its model has {count:,} parameters for the {areas:,} areas, and needs fewer than "
                    f"there are areas. Set estimators.{self.label}.columns and .categories."
                )
            return census

        return frame.memo(("census", type(self), self.stream_key, estimand.by, estimand.scope()), compute)

    def _blocks(self, frame: Listing, questions: Questions) -> list[Block]:
        return [block for block in questions.blocks(frame) if self.gives(block.estimand)]

    def _shown(self, block: Block, census: Census) -> Array:
        """The whole population is 0, and the areas count from 1."""
        return np.flatnonzero([self.gives_whole() and not block.repeats_whole, *(census.sizes > 0)])

    def list_targets(self, frame: Listing, questions: Questions) -> list[Target]:
        if not (blocks := self._blocks(frame, questions)):
            raise NotApplicableError(self._needs())
        for block in blocks:
            self.check_block(frame, block)
        targets = (target for block in blocks for target in block.shown(questions.targets(frame, block)))
        return [target for target in targets if self.gives_whole() or target.keys["domain"] is not None]

    def keys_of_estimates(self, sample: Listing, known: Listing, questions: Questions) -> list[dict[str, Any]]:
        """The list may have areas that the sample lacks."""
        self.list_targets(sample, questions)
        keys = []
        for block in self._blocks(sample, questions):
            census, of_an_area = self._census(known, block.estimand), questions.targets(sample, block)[-1].keys
            for place in self._shown(block, census):
                where = {"domain": census.labels[place - 1]} if place else {"domain": None, "breakdown": None}
                keys += [{key: (of_an_area | where | part)[key] for key in of_an_area} for part in block.parts]
        return keys

    def estimate_all(self, batch: Batch, questions: Questions) -> list[Estimates]:
        with np.errstate(all="ignore"):
            return [each for block in self._blocks(batch.frame, questions) for each in self._of_block(batch, block)]

    def _of_block(self, batch: Batch, block: Block) -> list[Estimates]:
        census = self._census(batch.frame, block.estimand)
        means, mse, sampled, failures, counts, resamples = self.predict(batch, block, census)
        scales = np.append(census.sizes.sum(), census.sizes)[:, None] if block.estimand.is_total() else np.ones(1)
        means, mse, results = means * scales, None if mse is None else mse * scales**2, []
        freedom = {"model": np.array(resamples)} if resamples else {}
        for place in self._shown(block, census):
            own_counts = {name: each for name, each in counts.items() if each.ndim == 1}
            size = {"area_size": sampled[:, place - 1]} if place else {}
            if place:
                own_counts |= {name: each[:, place - 1] for name, each in counts.items() if each.ndim == 2}
                own_counts["area_not_sampled"] = sampled[:, place - 1] == 0
            for part in range(len(block.parts)):
                variances = {} if mse is None else {"model": mse[:, place, part]}
                own = Estimates(
                    means[:, place, part], variances, size, own_counts, failures, degrees_of_freedom=freedom
                )
                if isinstance(block.estimand, Poverty):
                    own = _as_a_rate(own, 1 if block.estimand.alpha[part] == 0 else np.inf, batch.confidence)
                results.append(own)
        return results

    def study_notes(self, frame: Listing, questions: Questions) -> list[str]:
        notes = [f"{self.label} gives no {each.label} here." for each in questions.by_breakdown if not self.gives(each)]
        for estimand in filter(self.gives, questions.by_breakdown):
            terms = [str(frame.name_of(name)) for name in (*self._numbers(frame), *self._categories(frame, estimand))]
            notes.append(
                f"The model of {self.label} has an intercept and {first_few(terms, 12)}."
                if terms
                else f"The model of {self.label} has an intercept alone. Give it columns or categories."
            )
        if any(method.label != "model" for method in questions.variances):
            notes.append(f"{self.label} has only its model's own MSE estimate, whatever variances says.")
        if any(any(each.lags()) for each in questions.estimands):
            notes.append(f"{self.label} fits each wave on its own, and has no MSE estimate for a change.")
        return notes

    def marks(self, given: Circumstances, questions: Questions, names: Sequence[str]) -> list[tuple[str, Mark]]:
        marks = list(validity.of_other_errors(given, None))
        if not given.is_pooled:
            marks.append(_ON_ONE_POPULATION)
        if isinstance(given.estimand, Poverty) and not given.estimand.line:
            marks.append(Mark("approximate", f"The MSE of {self.label} takes the estimated poverty line as known."))
        return [("" if mark.kind == "biased" else "model", mark) for mark in marks if mark.kind == "biased" or names]

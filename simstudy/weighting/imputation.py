"""The step that fills in what was not observed."""

from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from simstudy.core.arrays import Array
from simstudy.core.component import Count, as_list
from simstudy.core.errors import NotApplicableError, SimstudyError
from simstudy.core.limits import MOST_IMPUTATIONS, at_most
from simstudy.estimands.marks import Circumstances, Mark
from simstudy.fitting.model import Model, within_classes
from simstudy.fitting.regression import fit, predictions, projections
from simstudy.fitting.sums import by_unit, class_sums, counts, own_class_sums, sums
from simstudy.samples.listing import Listing
from simstudy.weighting import peers
from simstudy.weighting.base import OnColumns, WeightedSample
from simstudy.weighting.donors import NO_DONOR, Donation, at_random, bayesian_bootstrap, nearest
from simstudy.weighting.influence import Influence, by_column

Method = Literal["mean", "ratio", "regression", "hot_deck", "nearest", "predictive_mean"]


class Item(NamedTuple):
    """One variable, as observed. `donors` has the weights of those who gave it, and `needy` marks the others."""

    y: Array
    donors: Array
    needy: Array


class _Effects(NamedTuple):
    """What an item's imputation adds to the effect of each unit's weight, and the effect of its answering.

    `chances` are those of having given the item. `donor_variance` is the variance from a donor's being drawn.
    """

    on_weights: Array
    of_answering: Array
    chances: Array
    donor_variance: Array | float = 0.0


class Impute(OnColumns):
    """Fills in each study variable within the cells of the categories, from weighted donors.

    `ratio` takes one column. `nearest` measures distance on the columns over their standard deviations, and
    `predictive_mean` on the predictions of `regression`. Ties are broken at random. A unit that lacks several
    variables takes them all from one donor who has every variable, if its cell has one.

    With `times` above 1, each imputation is proper. The donors' weights are multiplied by those of Rubin's "The
    Bayesian Bootstrap", and a unit gets the prediction of a fit with those, plus the residual of a donor drawn by them.
    """

    imputes: ClassVar[bool] = True

    method: Method = "mean"
    times: Annotated[Count, at_most(MOST_IMPUTATIONS)] = 1

    @model_validator(mode="after")
    def _can_be_proper(self) -> Self:
        if self.times > 1 and (self.method in ("nearest", "predictive_mean") or self.weights_other_sample):
            raise ValueError("times needs the step impute, with the method mean, ratio, regression or hot_deck.")
        return self

    def imputations(self) -> int:
        return self.times

    def numbers(self, frame: Listing) -> tuple[str, ...]:
        if self.method in ("mean", "hot_deck"):
            return ()
        return super().numbers(frame)[: 1 if self.method == "ratio" and self.columns is None else None]

    def is_smooth(self) -> bool:
        return self.method in ("mean", "ratio", "regression") and self.times == 1

    def draws_at_random(self) -> bool:
        return self.method == "hot_deck" or self.times > 1

    def marks(self, given: Circumstances) -> list[Mark]:
        frame, estimand, who = given.frame, given.estimand, given.estimator
        marks, in_model = [], {frame.name_of(name) for name in self.auxiliary_columns(frame)}
        if self.is_smooth() and not estimand.is_linear_in_values():
            reason = f"{who} imputes predictions, which spread too little and so distort a {estimand.label}."
            marks += [Mark("biased", reason), Mark("invalid", reason)]
        related = (*estimand.uses(frame), *(as_list(estimand.by) if given.in_domain else ()))
        if left_out := [name for name in related if frame.name_of(name) not in in_model]:
            marks.append(
                Mark("biased", f"{who} imputes without regard to {left_out[0]}, and so weakens the tie to it.")
            )
        elif self.method == "ratio" and estimand.uses(frame):
            marks.append(Mark("biased", f"{who} imputes with no intercept, and so pulls a regression's to zero."))
        if not self.has_own_derivative():
            marks.append(Mark("invalid", f"The step {self.label} has no pass_back of its own for what it imputes."))
        return marks

    def _model(self, frame: Listing) -> Model:
        return frame.memo(
            ("within", self.stream_key),
            lambda: within_classes(frame.unit_rows(), self.numbers(frame), self.labels(frame)),
        )

    def check(self, frame: Listing) -> None:
        count = len([frame.column(name) for name in self.numbers(frame)])
        frame.classes(self.labels(frame))
        if self.method in ("mean", "hot_deck"):
            if self.columns:
                raise SimstudyError(f"impute: columns has no effect with method={self.method}.")
        elif count == 0 or (count > 1 and self.method == "ratio"):
            raise NotApplicableError(f"impute: method={self.method} needs {'one column' if count else 'columns'}.")

    def adjust(self, sample: WeightedSample) -> Array:
        weights, items = sample.design_weights if sample.imputes_units else sample.weights, {}
        for name in sample.variables:
            column = sample.frame.name_of(name)
            if column in sample.batch.unseen and column not in sample.imputed:
                seen = np.asarray(sample.batch.observed(name))[:, None]
                wanted = weights * sample.scopes[column][:, None] if column in sample.scopes else weights
                items[column] = Item(sample.column(name), wanted * seen, (wanted != 0) & ~seen)
        self.fill(sample, weights, items)
        return weights

    def fill(self, sample: WeightedSample, weights: Array, items: dict[str, Item]) -> None:
        """`weights` are those of the units that may give or take."""
        if self.times > 1:
            factors = bayesian_bootstrap(sample.batch.streams("bayesian bootstrap"), weights.shape[2])
            items = {column: item._replace(donors=item.donors * factors) for column, item in items.items()}
            weights = weights * factors
        sample.memo["items"] = items
        sample.memo["donors"] = donors = {} if self.is_smooth() else self._donors(sample, weights, items)
        for column, item in items.items():
            if column in donors:
                values = np.where(donors[column] == NO_DONOR, np.nan, self._donated(sample, column, donors[column]))
            else:
                values = self._predicted(sample, column)
            sample.fail("no_donors", (item.needy & ~np.isfinite(values)).any(axis=2))
            sample.imputed[column] = np.where(item.needy, values, item.y)

    def _donated(self, sample: WeightedSample, column: str, donors: Array) -> Array:
        y = sample.memo["items"][column].y
        if self.method not in ("ratio", "regression"):
            return np.take_along_axis(y, donors, 2)
        predicted = self._predicted(sample, column)
        # The model behind a ratio has a variance in proportion to x.
        spreads = np.sqrt(np.abs(self._x(sample)[0])) if self.method == "ratio" else np.ones(1)
        residuals = np.where(spreads > 0, (y - predicted) / spreads, 0)
        return predicted + spreads * np.take_along_axis(residuals, donors, 2)

    def _x(self, sample: WeightedSample) -> list[Array]:
        return [sample.batch.column(name)[:, None] for name in self.numbers(sample.frame)]

    def _predicted(self, sample: WeightedSample, column: str) -> Array:
        """For every unit. It is NaN in a cell with no donor."""

        def compute() -> Array:
            (y, donors, _), (cells, count) = sample.memo["items"][column], self.cells(sample)
            if self.method in ("mean", "ratio"):
                x = self._x(sample)
                top, bottom = sums(donors, y, x[0] if x else None, cells, count)[..., 1:]
                return by_unit(top / bottom, cells) * (x[0] if x else 1)
            model, units = self._model(sample.frame), sample.batch.units
            predicted = predictions(model, units, fit(model, units, y, donors).beta)
            return np.where(by_unit(counts(donors, cells, count)[..., 1:], cells) > 0, predicted, np.nan)

        return sample.memo(("predicted", column), compute)

    def _donors(self, sample: WeightedSample, weights: Array, items: dict[str, Item]) -> dict[str, Array]:
        """For each variable, the place of each needy unit's donor."""
        donors = {column: self._matched(sample, [column], item.donors, item.needy) for column, item in items.items()}
        if len(items) > 1:
            lacking = np.sum([item.needy for item in items.values()], axis=0)
            has_all = np.all([item.donors != 0 for item in items.values()], axis=0)
            shared = self._matched(sample, list(items), weights * has_all, lacking > 1)
            donors = {column: np.where(shared == NO_DONOR, own, shared) for column, own in donors.items()}
        return donors

    def _matched(self, sample: WeightedSample, columns: list[str], donors: Array, needy: Array) -> Array:
        streams = sample.batch.streams(f"impute {columns[0]}")
        donation = Donation.of(donors, needy, *self.cells(sample), streams, sample.first_set)
        if self.draws_at_random():
            return at_random(donation)
        if self.method == "nearest":
            spreads = [sample.frame.unit_rows().column(name).std() for name in self.numbers(sample.frame)]
            return nearest(donation, self._x(sample), spreads)
        scores = [np.nan_to_num(self._predicted(sample, column)) for column in columns]
        return nearest(donation, scores, (_mean_deviation(donors, each) for each in scores))

    def pass_back(self, sample: WeightedSample, weights: Array, influence: Influence) -> None:
        """As in Kim and Rao, "A Unified Approach to Linearization Variance Estimation from Survey Data after
        Imputation for Item Nonresponse": a donor's residual counts for all who take from it.

        Each of several imputations is analysed as if it had been observed."""
        unit_chances = self.response_chances(sample, weights) if sample.imputes_units else None
        for column, item in sample.memo["items"].items() if self.times == 1 else ():
            effects, gave = self.effects(sample, column, influence), by_column(item.donors) != 0
            of_answering = np.where(gave, effects.of_answering, 0)
            influence.weights = influence.weights + effects.on_weights
            unit_chance = np.ones(1)
            if unit_chances is not None:
                influence.responding += of_answering
                unit_chance = unit_chances[:, :, None]
            # With a chance c of giving the item, the variance is (1 - c) j². The unit's own response, of chance p,
            # will count (1 - p) j², and p times `item_variance` is to be the rest. A donor's j also holds the luck of
            # the draw, which is taken out here, as `donor_variance` counts it in full.
            rest = (unit_chance - effects.chances) * of_answering**2 - (1 - effects.chances) * effects.donor_variance
            influence.item_variance += np.where(gave, rest / unit_chance, 0)
            influence.donor_variance += effects.donor_variance
        if sample.imputes_units:
            influence.sampled += influence.weights + influence.counted
            influence.weights, influence.counted = np.zeros(influence.weights.shape), 0.0

    def effects(self, sample: WeightedSample, column: str, influence: Influence) -> _Effects:
        return (self._effects_of_a_fit if self.is_smooth() else self._effects_of_donors)(sample, column, influence)

    def tells_of_response(self, imputes_units: bool) -> bool:
        return imputes_units

    def response_chances(self, sample: WeightedSample, weights: Array) -> Array:
        return self._share_of_cell(sample, sample.weights, weights)[:, :, 0]

    def _share_of_cell(self, sample: WeightedSample, some: Array, weights: Array) -> Array:
        part, whole = (own_class_sums(by_column(each), *self.cells(sample)) for each in (some, weights))
        return np.where(part > 0, part / whole, 1)

    def _effects_of_a_fit(self, sample: WeightedSample, column: str, influence: Influence) -> _Effects:
        y, donors, needy = sample.memo["items"][column]
        residuals = np.where(donors != 0, y - self._predicted(sample, column), 0)
        # The slope of each estimate by each unit's value, taken over a span that also smooths a quantile.
        span, values = _mean_deviation(donors, residuals)[:, 0] / 4, sample.imputed[column][:, 0]
        span = np.where(span > 0, span, 1)
        below, above = (influence.gain_over(column, [(values + side * span, 1.0)]) for side in (-1, 1))
        slopes = (below - above) / (2 * span[:, :, None])
        through_fit = by_column(donors * residuals) * self._carried(sample, donors, slopes * by_column(needy))
        weights = sample.design_weights if sample.imputes_units else sample.weights
        stands_for = 1 + np.maximum(self._carried(sample, donors, by_column(weights * needy)), 0)
        return _Effects(through_fit, slopes * by_column(residuals) + through_fit, 1 / stands_for)

    def _carried(self, sample: WeightedSample, donors: Array, slopes: Array) -> Array:
        """How Σ slope × prediction changes with a donor's weight times its residual."""
        if self.method == "regression":
            return projections(self._model(sample.frame), sample.batch.units, donors[:, 0], slopes)
        x = by_column(self._x(sample)[0]) if self.method == "ratio" else 1.0
        top, bottom = (own_class_sums(each * x, *self.cells(sample)) for each in (slopes, by_column(donors)))
        return np.where(bottom != 0, top / bottom, 0)

    def _effects_of_donors(self, sample: WeightedSample, column: str, influence: Influence) -> _Effects:
        """What a value adds beyond those that it might have been passes from its taker to its donor."""
        (y, donors, needy), (cells, count) = sample.memo["items"][column], self.cells(sample)
        places, takes = np.arange(y.shape[2]), needy[:, 0] & (sample.memo["donors"][column][:, 0] != NO_DONOR)
        own_donor = np.where(takes, sample.memo["donors"][column][:, 0], places)
        if self.method == "hot_deck":
            alternatives = peers.in_class(y[:, 0], donors[:, 0], cells, count)
        else:
            scores = np.nan_to_num(self._predicted(sample, column))[:, 0]
            alternatives = peers.near_in_score(y[:, 0], scores, donors[:, 0] > 0, cells, own_donor)
        gains = influence.gain_over(column, alternatives)
        taken = np.where(takes[:, :, None], gains, 0)
        given, donor_variance = (class_sums(each, own_donor, len(places)) for each in (taken, taken**2))
        weights = sample.design_weights if sample.imputes_units else sample.weights
        return _Effects(
            given - taken, gains + given, self._share_of_cell(sample, donors, donors + weights * needy), donor_variance
        )


def _mean_deviation(weights: Array, values: Array) -> Array:
    """Shape (replicates, sets, 1)."""
    weights = np.abs(weights)
    mean = np.divide(*sums(weights, values))
    return np.divide(*sums(weights, np.abs(values - mean)))

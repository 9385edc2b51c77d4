"""A real survey's final and replicate weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy.core.arrays import Array
from simstudy.core.errors import first_few
from simstudy.estimating.analysis import Analysis, Outcome
from simstudy.estimators.analysis import weighting_of
from simstudy.estimators.multiple import for_each_imputation, imputations_of
from simstudy.planning.design_columns import ReplicateWeights
from simstudy.planning.handover import numbers_of
from simstudy.samples.batch import Batch
from simstudy.variances import Variance
from simstudy.weighting.base import Step, WeightedSample

MOST_REPLICATE_WEIGHTS = 100_000_000


@dataclass
class Weights:
    """One estimator's, with the sampled units in the frame's order. `changed` has the columns that it fills in or caps,
    by the names that they get."""

    estimator: str
    final: Array
    changed: dict[str, Array]
    replicates: list[ReplicateWeights]
    notes: list[str]


def in_frame_order(analysis: Analysis) -> Array:
    return analysis.survey.selection.batch.units[0].argsort(kind="stable")


def _by_unit(analysis: Analysis, batch: Batch, values: Array) -> Array:
    """From the batch's places, on the last axis. With several samples every unit has one, also of those not used."""
    if not analysis.survey.further:
        return values.take(in_frame_order(analysis), axis=-1)
    out = np.zeros((*values.shape[:-1], analysis.frame.size))
    out[..., batch.units[0]] = values
    return out


def weighted_sample(analysis: Analysis, outcome: Outcome) -> WeightedSample:
    """An estimator with no steps gets the design's weights."""
    with np.errstate(all="ignore"):
        return weighting_of(outcome.survey_data, outcome.steps or (), analysis.blocks()).sample


def weights_of(analysis: Analysis, outcome: Outcome, sample: WeightedSample) -> Weights | None:
    if outcome.steps is None:
        return None
    label, batch = outcome.estimator.label, outcome.survey_data
    changed = {
        f"{name}_{ending}": _by_unit(analysis, batch, values[0, 0])
        for ending, columns in (("winsorised", sample.capped), ("imputed", sample.imputed))
        for name, values in columns.items()
    }
    if imputations_of(outcome.steps) > 1:
        changed = {name: values for name, values in changed.items() if not name.endswith("_imputed")}
        changed |= _each_imputation(analysis, batch, outcome.steps)
    weights = Weights(label, _by_unit(analysis, batch, sample.weights[0, 0]), changed, [], [])
    for method in (method for method in analysis.scenario.questions.variances if method.sets(1)):
        if method.sets(int(batch.primary_units()[0].number[0])) * batch.units.size > MOST_REPLICATE_WEIGHTS:
            weights.notes.append(
                f"The {method.label} has over {MOST_REPLICATE_WEIGHTS:,} weights, which are not saved."
            )
        else:
            weights.replicates.append(_replicate_weights(analysis, outcome, method))
    if lacking := [name for name in batch.answered if name not in sample.imputed]:
        weights.notes.append(
            f"Warning: some respondents left {first_few(lacking)} blank, and the saved weights of {label} do not make "
            "up for that. A total from the saved files falls short. End the recipe with the step impute, and it is "
            "the same as here."
        )
    if weights.replicates and (batch.resampling_misses().any() or _has_certain_nonrespondents(outcome)):
        weights.notes.append(
            "Replicate weights do not show the variance from a random sample size, from nonresponse among units that "
            "were certain to be drawn, or all of a later phase's. The standard errors here allow for that, and those "
            "from the saved weights do not."
        )
    return weights


def _each_imputation(analysis: Analysis, batch: Batch, steps: Sequence[Step]) -> dict[str, Array]:
    with np.errstate(all="ignore"):
        samples = [weighting_of(each, steps, analysis.blocks()).sample for each in for_each_imputation(batch, steps)]
    return {
        f"{name}_imputed_{number}": _by_unit(analysis, batch, sample.imputed[name][0, 0])
        for name in samples[0].imputed
        for number, sample in enumerate(samples, 1)
    }


def _has_certain_nonrespondents(outcome: Outcome) -> bool:
    batch = outcome.survey_data
    if batch.responded is None or batch.responded.all():
        return False
    return bool(batch.response_phase(batch.responded).has_variance(batch.uncounted(resampling=True))[0])


def _replicate_weights(analysis: Analysis, outcome: Outcome, method: Variance) -> ReplicateWeights:
    """A set on which a step fails has no weights."""
    steps = outcome.steps or ()
    sets, coefficients, first = [], [], 1
    for factors, given in method.factors(outcome.survey_data):
        with np.errstate(all="ignore"):
            sample = weighting_of(outcome.survey_data, steps, analysis.blocks(), factors, first).sample
        weights = _by_unit(analysis, outcome.survey_data, sample.weights[0])
        for failed in sample.failures.values():
            weights[np.broadcast_to(failed, factors.shape[:2])[0]] = np.nan
        sets.append(weights)
        coefficients.append(np.broadcast_to(given, factors.shape[:2])[0])
        first += factors.shape[1]
    return ReplicateWeights(method.label, np.concatenate(sets), np.concatenate(coefficients))


def unit_columns(analysis: Analysis) -> dict[str, Array]:
    """Who each sampled unit is, whether it responded, and its design weight."""
    if several := analysis.survey.several:
        batches = (each.batch for each in (analysis.survey.selection, *analysis.survey.further.values()))
        weights = sum(_by_unit(analysis, batch, 1 / batch.pi[0]) for batch in batches)
        return {
            "sample": several.names,
            "row": several.rows,
            "responded": several.responded,
            "design_weight": np.asarray(weights),
        }
    batch, order = analysis.survey.selection.batch, in_frame_order(analysis)
    units = batch.units[0, order]
    responded = analysis.survey.join.rows[units] >= 0
    return numbers_of(analysis.frame, units) | {"responded": responded, "design_weight": 1 / batch.pi[0, order]}


def weights_table(analysis: Analysis, weights: list[Weights], ids: pd.DataFrame) -> pd.DataFrame:
    """A row for each estimator and sampled unit. `ids` are the columns that identify the units."""
    tables = []
    for each in weights:
        own = pd.DataFrame({"estimator": each.estimator, **unit_columns(analysis), "weight": each.final})
        replicates = [pd.DataFrame(sets.weights.T, columns=sets.names, copy=False) for sets in each.replicates]
        tables.append(pd.concat([ids.drop(columns=own.columns, errors="ignore"), own, *replicates], axis=1))
    return tables[0] if len(tables) == 1 else pd.concat(tables or [pd.DataFrame()], ignore_index=True)


def spread_table(weights: list[Weights]) -> pd.DataFrame:
    """Over the units that have a weight. Kish's factor is n Σ w² / (Σ w)²."""
    rows = []
    for each in weights:
        w = each.final[each.final != 0]
        row = {"estimator": each.estimator, "units": len(w), "sum": w.sum(), "least": w.min(), "median": np.median(w)}
        rows.append(row | {"largest": w.max(), "kish_factor": len(w) * (w @ w) / w.sum() ** 2})
    return pd.DataFrame(rows)

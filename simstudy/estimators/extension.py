"""Carries an estimator of the total of y over to other variables, domains, means and replicate variances."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from simstudy.core.arrays import Array, frozen
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.estimands.base import Block, Questions, Target
from simstudy.samples.batch import Batch, Subsample
from simstudy.samples.estimates import Estimates, join, shaped
from simstudy.samples.stages import Stage


def own_target(frame: Frame, value: float) -> Target:
    try:
        total = frame.total("y")
    except SimstudyError:
        return Target({}, value)
    scales = [
        scale for scale, whole in ((1.0, total), (1 / frame.size, total / frame.size)) if total and value == whole
    ]
    return Target({}, value, "y", scales[0]) if scales else Target({}, value)


def blocks_of_totals(frame: Frame, questions: Questions) -> list[Block]:
    return [block for block in questions.blocks(frame) if block.estimand.share_of_total(1) is not None]


def estimate_all(estimator: Any, batch: Batch, questions: Questions) -> list[Estimates]:
    if not questions.estimands:
        return [_estimate(estimator, batch, "y", None, questions)]
    answers = []
    for block in blocks_of_totals(batch.frame, questions):
        for domain in range(-1, len(block.domains)):
            inside = None if block.codes is None or domain < 0 else block.codes == domain
            key = (block.variable, block.estimand.by if domain >= 0 else None, domain)
            total = batch.memo(
                ("total", id(estimator), questions.key, *key),
                partial(_estimate, estimator, batch, block.variable, inside, questions, key),
            )
            scale = block.estimand.share_of_total(batch.frame.size if inside is None else int(inside.sum())) or 1
            variances = {name: values * scale**2 for name, values in total.variances.items()}
            answers.append(dataclasses.replace(total, estimate=total.estimate * scale, variances=variances))
    return answers


def _estimate(
    estimator: Any, batch: Batch, variable: str, inside: Array | None, questions: Questions, key: object = None
) -> Estimates:
    """The total of the variable, taken as 0 outside the domain."""
    seen, frame = batch.respondents(variable), batch.frame
    counts: dict[str, Any] = {}
    if variable != "y" or inside is not None:
        member = seen.present if inside is None else inside.take(seen.units) & seen.present
        seen = seen.with_y(np.where(member, seen.column(variable), 0))
        counts = {} if inside is None else {"empty_domain": ~member.any(axis=1)}
        if not estimator.takes_padding:
            other = frame.memo(
                ("as y", key), lambda: frame.with_y(frame.column(variable) * (1 if inside is None else inside))
            )
            seen = seen.replace(frame=other)
    found = estimate_by_size(estimator, seen)
    found = dataclasses.replace(found, counts={**found.counts, **counts}) if counts else found
    if not (questions.variances and estimator.takes_padding and estimator.estimates_total()):
        return found
    analysis = _Again(estimator, batch, seen, found)
    with np.errstate(all="ignore"):
        variances = {method.label: method.variance(analysis)[:, 0] for method in questions.variances}
    return dataclasses.replace(found, variances=variances)


def estimate_by_size(estimator: Any, seen: Batch) -> Estimates:
    """Unless it takes padding, the estimator is handed the replicates of one size at a time."""
    if not seen.varies or (estimator.takes_padding and seen.sizes.all()):
        found = shaped(estimator.estimate(seen), len(seen))
    else:
        parts = [
            (rows, shaped(estimator.estimate(part), len(part)))
            for rows, part in seen.by_size()
            if part.units.size or estimator.takes_empty_samples
        ]
        found = join(parts, len(seen))
    if estimator.takes_empty_samples or not seen.varies:
        return found
    return dataclasses.replace(found, failures={**found.failures, "empty_sample": seen.sizes == 0})


class _Again:
    """What a variance method needs: each set of weights is handed to the estimator as a sample of its own."""

    def __init__(self, estimator: Any, batch: Batch, seen: Batch, found: Estimates) -> None:
        self._estimator, self._seen, self._found = estimator, seen, found
        self.batch, self.estimates = batch, np.asarray(found.estimate)[:, None]

    def linearised(self) -> Array:
        return np.asarray(self._found.variances.get("design", np.full(len(self.batch), np.nan)))[:, None]

    def again(self, factors: Array, first: int) -> Array:
        seen, sets = self._seen, factors.shape[1]
        if isinstance(seen, Subsample):
            factors = np.take_along_axis(factors, seen.places[:, None], 2)
        pi = (seen.pi[:, None] / factors).reshape(-1, seen.units.shape[1])
        copies = Batch(seen.frame, np.repeat(seen.units, sets, axis=0), pi, stages=[Stage("poisson")])
        found = self._estimator.estimate(copies.with_y(frozen(np.repeat(seen.y, sets, axis=0))))
        return np.reshape(found.estimate, (len(seen), sets, 1))

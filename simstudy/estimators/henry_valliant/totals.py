"""The BLUP and GREG totals of Henry and Valliant, with var1 to var4."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.lanes import WIDTH, exp, if_above, load, padded, splat, store, total, vexp, vsqrt
from simstudy.core.arrays import Array
from simstudy.core.errors import NotApplicableError
from simstudy.estimators.base import Estimator
from simstudy.estimators.henry_valliant.gamma import GammaRule, check_model
from simstudy.estimators.henry_valliant.working_model import (
    BASE,
    LIVE,
    LOG,
    ROWS,
    T,
    V,
    W,
    Y,
    fit,
    gather,
    model_data,
    power_total,
)
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates
from simstudy.samples.listing import TRUE_GAMMA, DesignFacts, Listing
from simstudy.weighting.base import Step
from simstudy.weighting.regression import RegressionWeights, WorkingModel


class WorkingModelTotal(Estimator):
    """A total under a working model.

    `kind` is `blup` or `greg`. `model` is `linear`, with columns (1, x), or `minimal`, with
    (x^(γ/2), x^γ). `gamma` is `true`, `estimated` by iteration, or `reml`.
    """

    kind: Literal["blup", "greg"] = "greg"
    model: Literal["linear", "minimal"] = "linear"
    gamma: Literal["true", "estimated", "reml"] = "estimated"

    @field_validator("gamma", mode="before")
    @classmethod
    def _yaml_true(cls, value: object) -> object:
        return "true" if value is True else value

    @model_validator(mode="after")
    def _reml_is_linear(self) -> Self:
        if (self.gamma, self.model) == ("reml", "minimal"):
            raise ValueError("gamma=reml needs model=linear: the minimal model's columns change with γ.")
        return self

    @property
    def label(self) -> str:
        return self.name or f"{self.kind}_{self.model}_{self.gamma}"

    def check(self, frame: Listing, design: DesignFacts) -> None:
        check_model(frame, design, estimates_gamma=self.gamma != "true")
        if self.gamma == "true" and frame.truth(TRUE_GAMMA) is None:
            raise NotApplicableError("The true γ is not known. Give one with population.gamma=1, say.")

    def asks_truth(self) -> tuple[str, ...]:
        return (TRUE_GAMMA,) if self.gamma == "true" else ()

    def asks_strategy(self) -> GammaRule | None:
        if self.gamma == "true":
            return None
        return "reml" if self.gamma == "reml" else self.model

    def weighting_steps(self) -> tuple[Step, ...] | None:
        """An estimated γ belongs to one y, so its weights would serve no other estimand."""
        if self.gamma != "true":
            return None
        return (RegressionWeights(working_model=self._working_model, ignores_design=self.kind == "blup"),)

    def _working_model(self, frame: Listing) -> WorkingModel:
        gamma = frame.truth(TRUE_GAMMA)

        def compute() -> WorkingModel:
            logs, x = model_data(frame).values.T
            columns = [exp(gamma / 2 * logs), exp(gamma * logs)] if self.model == "minimal" else [np.ones(len(x)), x]
            return WorkingModel.on(np.array(columns), exp(-gamma * logs))

        return frame.memo(("working model", self.model), compute)

    def estimate(self, batch: Batch) -> Estimates:
        frame, greg = batch.frame, self.kind == "greg"
        names = ("design" if greg else "basic", "leverage")
        if batch.units.shape[1] == frame.size:
            totals = np.array([math.fsum(y.tolist()) for y in batch.y])
            return Estimates(totals, dict.fromkeys(names, np.zeros(len(batch))))
        gamma = np.full(len(batch), frame.truth(TRUE_GAMMA)) if self.gamma == "true" else batch.given["gamma"]
        out = np.empty((3, len(batch)))
        z = np.empty((2, len(batch) if greg else 0, batch.units.shape[1]))
        flags = (self.model == "minimal", greg)
        _totals(*model_data(frame), batch.units, batch.y, batch.pi, gamma, *flags, out, z)
        variances = [batch.variance(part, residuals=True) for part in z] if greg else out[1:]
        return Estimates(out[0], dict(zip(names, variances, strict=True)))


@inner
def _known_totals(work: Array, minimal: bool) -> tuple[float, float]:
    """The sample's Σ d s and Σ d s v, for base weights d."""
    first = second = splat(0.0)
    for i in range(0, work.shape[1], WIDTH):
        v, d = load(work, V, i), load(work, BASE, i)
        if minimal:
            d *= v
        first += d
        second += d * v
    return total(first), total(second)


@inner
def _sample_power(work: Array, gamma: float) -> float:
    result = splat(0.0)
    for i in range(0, work.shape[1], WIDTH):
        result += load(work, LIVE, i) * vexp(gamma * load(work, LOG, i))
    return total(result)


@kernel
def _totals(
    values: Array,
    bins: Array,
    x_total: float,
    units: Array,
    y: Array,
    pi: Array,
    gammas: Array,
    minimal: bool,
    greg: bool,
    out: Array,
    z: Array,
) -> None:
    """Both totals are Σ (d + a) y: d is 1 or 1 / π, and a predicts what the weights d leave of the frame.

    out (3, R) gets the total, and for the BLUP var1 and var2. For the GREG, z (2, R, n) gets g r / π
    without and with the leverage adjustment.
    """
    n = units.shape[1]
    work = np.zeros((ROWS, padded(n)))
    terms = np.empty((2, padded(n)))
    frame_power = frame_first = 0.0
    for r in range(units.shape[0]):
        gamma = gammas[r]
        if r == 0 or gamma != gammas[r - 1]:
            frame_power = power_total(bins, gamma) if minimal or not greg else 0.0
            frame_first = power_total(bins, gamma / 2) if minimal else values.shape[0]
        gather(values, units[r], y[r], work)
        if greg:
            for i in range(n):
                work[BASE, i] = 1 / pi[r, i]
        weight, v_mean, t_mean, spread, slope = fit(work, minimal, gamma)
        first, second = _known_totals(work, minimal)
        first = frame_first - first
        second = (frame_power if minimal else x_total) - second
        level, tilt = first / weight, (second - first * v_mean) / spread
        base = squares = plain = adjusted = splat(0.0)
        for i in range(0, work.shape[1], WIDTH):
            w, v, d = load(work, W, i), load(work, V, i), load(work, BASE, i)
            centred = v - v_mean
            residual = load(work, LIVE, i) * (load(work, T, i) - t_mean - slope * centred)
            a = w * (level + tilt * centred)
            if minimal:
                a, residual = a / v, residual * v
            term = (a + d if greg else a) * residual
            free = 1.0 - w * (1 / weight + centred * centred * (1 / spread))
            stretched = term / vsqrt(if_above(free, 1e-12, free, np.nan))
            store(terms, 0, i, term)
            store(terms, 1, i, stretched)
            base += d * load(work, Y, i)
            squares += residual * residual
            plain += term * term
            adjusted += stretched * stretched
        out[0, r] = total(base) + first * t_mean + slope * (second - first * v_mean)
        # Two units fit exactly, and their zero residuals say nothing of the variance.
        usable = 1.0 if n > 2 else np.nan
        if greg:
            for i in range(n):
                z[0, r, i], z[1, r, i] = usable * terms[0, i], usable * terms[1, i]
        else:
            sample_power = _sample_power(work, gamma)
            unseen = (frame_power - sample_power) / sample_power * total(squares)
            out[1, r], out[2, r] = usable * (total(plain) + unseen), usable * (total(adjusted) + unseen)

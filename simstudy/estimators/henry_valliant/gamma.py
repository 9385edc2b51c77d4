"""Estimates of γ, the power in var(y | x) ∝ x^γ."""

from typing import ClassVar, Literal

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.lanes import WIDTH, if_above, load, padded, splat, store, total, vlog
from simstudy.core.arrays import Array
from simstudy.core.errors import NotApplicableError
from simstudy.estimators.base import Estimator
from simstudy.estimators.henry_valliant.working_model import LIVE, LOG, ROWS, SPARE, T, V, W, Y, fit, gather, model_data
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates
from simstudy.samples.listing import TRUE_GAMMA, DesignFacts, Listing

# Residuals whose squares sum to less than this share of Σ y² are rounding error.
_EXACT_FIT = 1e-24
_REML_LIMITS = (-4.0, 10.0)

# How γ is estimated: by iterating under the linear or the minimal model, or by restricted likelihood.
GammaRule = Literal["linear", "minimal", "reml"]


class Gamma(Estimator):
    """γ̂ itself, as the strategy leaves it. `rule` is `linear`, `minimal` or `reml`."""

    diagnostic: ClassVar[bool] = True

    rule: GammaRule = "linear"

    @property
    def label(self) -> str:
        return self.name or f"gamma_{self.rule}"

    def check(self, frame: Listing, design: DesignFacts) -> None:
        check_model(frame, design, estimates_gamma=True)

    def target(self, frame: Listing) -> float:
        gamma = frame.truth(TRUE_GAMMA)
        return np.nan if gamma is None else gamma

    def estimate(self, batch: Batch) -> Estimates:
        counts = dict(batch.given)
        return Estimates(counts.pop("gamma"), counts=counts)

    def asks_strategy(self) -> GammaRule:
        return self.rule


def check_model(frame: Listing, design: DesignFacts, *, estimates_gamma: bool) -> None:
    if estimates_gamma and not design.drawn_in_advance:
        raise NotApplicableError(f"γ is estimated by a strategy, which {design.label} does not have.")
    if design.repeats_units():
        raise NotApplicableError("The working models need a sample without replacement.")
    model_data(frame)
    if estimates_gamma:
        frame.column("y")


def fit_gamma(batch: Batch, rule: str, tolerance: float, max_steps: int) -> tuple[Array, Array]:
    """Each sample's raw γ̂, NaN where it has none, and whether the search settled."""
    values = model_data(batch.frame).values
    gamma, settled = np.empty(len(batch)), np.empty(len(batch), np.bool_)
    for rows, part in batch.respondents().by_size():
        found = np.empty(len(rows)), np.empty(len(rows), np.bool_)
        if rule == "reml":
            _reml(values, part.units, part.y, *found)
        else:
            _iterate(values, part.units, part.y, rule == "minimal", tolerance, max_steps, *found)
        gamma[rows], settled[rows] = found
    return gamma, settled


@inner
def _centre_logs(work: Array, n: int) -> tuple[float, float]:
    """Fill row SPARE with centred log x. Returns its sum of squares, and Σ y²."""
    logs = squares = y_squares = splat(0.0)
    for i in range(0, work.shape[1], WIDTH):
        logs += load(work, LOG, i)
        y_squares += load(work, Y, i) * load(work, Y, i)
    mean = total(logs) / n
    for i in range(0, work.shape[1], WIDTH):
        centred = load(work, LIVE, i) * (load(work, LOG, i) - mean)
        store(work, SPARE, i, centred)
        squares += centred * centred
    return total(squares), total(y_squares)


@inner
def _step(work: Array, minimal: bool, gamma: float, log_squares: float, y_squares: float) -> float:
    """Fit with this γ, and return the slope of log r² on log x."""
    _, v_mean, t_mean, _, slope = fit(work, minimal, gamma)
    floor = max(1e-34 * y_squares, 1e-300)
    products = squares = splat(0.0)
    for i in range(0, work.shape[1], WIDTH):
        v = load(work, V, i)
        r = load(work, T, i) - t_mean - slope * (v - v_mean)
        if minimal:
            r *= v
        r *= r
        squares += load(work, LIVE, i) * r
        products += load(work, SPARE, i) * vlog(if_above(r, floor, r, floor))
    return total(products) / log_squares if _EXACT_FIT * y_squares < total(squares) < np.inf else np.nan


@kernel
def _iterate(
    values: Array, units: Array, y: Array, minimal: bool, tolerance: float, max_steps: int, out: Array, settled: Array
) -> None:
    work = np.zeros((ROWS, padded(units.shape[1])))
    for r in range(units.shape[0]):
        gather(values, units[r], y[r], work)
        log_squares, y_squares = _centre_logs(work, units.shape[1])
        gamma, out[r], settled[r] = 1.0, np.nan, False
        for _ in range(max_steps):
            new = _step(work, minimal, gamma, log_squares, y_squares)
            if not abs(new) < np.inf:
                break
            out[r] = new
            if abs(new - gamma) < tolerance * abs(gamma):
                settled[r] = True
                break
            gamma = new


@inner
def _score(work: Array, n: int, gamma: float, y_squares: float) -> float:
    """Twice the slope in γ of the restricted log likelihood of the linear model, with σ² profiled out.

    It is (n - 2) Σ w r² l / Σ w r² + Σ h l, for centred l = log x and leverages h.
    """
    weight, v_mean, t_mean, spread, slope = fit(work, False, gamma)
    plain = squares = tilted = leverage = splat(0.0)
    for i in range(0, work.shape[1], WIDTH):
        w, v, logs = load(work, W, i), load(work, V, i) - v_mean, load(work, SPARE, i)
        r = load(work, T, i) - t_mean - slope * v
        plain += load(work, LIVE, i) * r * r
        squares += w * r * r
        tilted += w * r * r * logs
        leverage += w * (1 / weight + v * v / spread) * logs
    if not total(plain) > _EXACT_FIT * y_squares:
        return np.nan
    return (n - 2) * total(tilted) / total(squares) + total(leverage)


@kernel
def _reml(values: Array, units: Array, y: Array, out: Array, settled: Array) -> None:
    n = units.shape[1]
    work = np.zeros((ROWS, padded(n)))
    for r in range(units.shape[0]):
        gather(values, units[r], y[r], work)
        _, y_squares = _centre_logs(work, n)
        # Climb from 1 in whole steps until the score changes sign, then close in by the Illinois rule.
        a = b = 1.0
        score_a = score_b = _score(work, n, a, y_squares)
        if n < 4 or score_a != score_a:
            out[r], settled[r] = np.nan, False
            continue
        while score_a * score_b > 0 and _REML_LIMITS[0] < b < _REML_LIMITS[1]:
            a, score_a = b, score_b
            b += 1.0 if score_a > 0 else -1.0
            score_b = _score(work, n, b, y_squares)
        settled[r] = score_a * score_b <= 0
        for _ in range(100):
            if not settled[r] or abs(b - a) < 1e-9 or score_b == 0:
                break
            c = b - score_b * (b - a) / (score_b - score_a)
            score_c = _score(work, n, c, y_squares)
            if score_c * score_b < 0:
                a, score_a = b, score_b
            else:
                score_a /= 2
            b, score_b = c, score_c
        out[r] = b

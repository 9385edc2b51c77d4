"""Weighted linear, logistic and Poisson regression."""

from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.core.arrays import Array, frozen
from simstudy.fitting.model import Model, add_unit, factorise, predicted, solve, solve_columns

# A separated fit gains about 1 in log odds a step, and never settles.
_MOST_STEPS = 35
# The links. A fit with the log needs an intercept as its first column.
IDENTITY, LOGIT, LOG = range(3)


class Fit(NamedTuple):
    """`beta` has shape (replicates, sets, width). A `singular` fit gives 0 to the columns that it cannot tell apart."""

    beta: Array
    singular: Array
    separated: Array


def fit(model: Model, units: Array, y: Array, weights: Array, *, link: int = IDENTITY) -> Fit:
    """The y of a unit with no weight is never read."""
    found = Fit(np.zeros((*weights.shape[:2], model.width)), *np.zeros((2, *weights.shape[:2]), np.bool_))
    _fit(model, units, frozen(y), frozen(weights), link, found)
    return found


def predictions(model: Model, units: Array, beta: Array, *, logistic: bool = False) -> Array:
    out = np.empty((*beta.shape[:2], units.shape[1]))
    _predictions(model, units, beta, logistic, out)
    return out


def weighted_totals(model: Model, units: Array, weights: Array) -> Array:
    """Σ w x, shape (replicates, sets, width)."""
    out = np.zeros((*weights.shape[:2], model.width))
    _totals(model, units, frozen(weights), out)
    return out


def coefficient_influence(model: Model, units: Array, y: Array, weights: Array, beta: Array, link: int) -> Array:
    """A⁻¹ x (y - μ), shape (replicates, n, width), for one set of weights."""
    out = np.zeros((*units.shape, model.width))
    _influence(model, units, frozen(y), frozen(weights), frozen(beta), link, out)
    return out


def model_variances(model: Model, units: Array, y: Array, weights: Array, beta: Array, link: int) -> Array:
    """Those of the coefficients if the model is true, and the weights of mean 1 are precisions. Shape of `beta`."""
    out = np.empty(beta.shape)
    _model_variances(model, units, frozen(y), frozen(weights), frozen(beta), link, out)
    return out


def coefficients(model: Model, units: Array, weights: Array, shares: Array, z: Array) -> Array:
    """(Σ w x x')⁻¹ Σ share x z, shape (replicates, width, k), for z of shape (replicates, n, k)."""
    out = np.zeros((len(z), model.width, z.shape[2]))
    _coefficients(model, units, frozen(weights), frozen(shares), frozen(z), out)
    return out


def add_predictions(model: Model, units: Array, factors: Array, beta: Array, out: Array) -> None:
    """Add factor × x' β to each unit's row of `out`, which has shape (replicates, n, k)."""
    _add_predictions(model, units, frozen(factors), beta, out)


def projections(model: Model, units: Array, weights: Array, z: Array) -> Array:
    """x' (Σ w x x')⁻¹ Σ x z for each unit, in the shape of z, which is (replicates, n, k).

    If an estimate depends on a fit's coefficients by Σ x z, this is how it depends on each unit's term in the fit.
    """
    out, ones = np.zeros(z.shape), np.ones(units.shape)
    add_predictions(model, units, ones, coefficients(model, units, weights, ones, z), out)
    return out


@inner
def _link(eta: float, y: float, link: int) -> tuple[float, float]:
    """The slope of the mean, and y less the mean."""
    if link == IDENTITY:
        return 1.0, y - eta
    if link == LOG:
        return np.exp(eta), y - np.exp(eta)
    small = np.exp(-abs(eta))
    small /= 1 + small
    return small * (1 - small), y - small if eta < 0 else y - 1 + small


@inner
def _normal_equations(
    model: Model, units: Array, y: Array, w: Array, beta: Array, link: int, matrix: Array, vector: Array
) -> None:
    matrix[:], vector[:] = 0.0, 0.0
    for i in range(units.shape[0]):
        if w[i] != 0:
            slope, residual = _link(predicted(model, units[i], beta), y[i], link)
            add_unit(model, units[i], w[i] * slope, w[i] * residual, matrix, vector)


@inner
def _log_of_mean(y: Array, w: Array) -> float:
    """Or 0, if it has none."""
    total = size = 0.0
    for i in range(w.shape[0]):
        if w[i] != 0:
            total, size = total + w[i] * y[i], size + w[i]
    return np.log(total / size) if total * size > 0 else 0.0


@kernel
def _fit(model: Model, units: Array, y: Array, weights: Array, link: int, out: Fit) -> None:
    # A long first step on a skewed column can overshoot.
    is_curved, longest = link != IDENTITY, 3.0 if link == LOG else 20.0
    matrix, step, scratch = np.empty((model.width, model.width)), np.empty(model.width), np.empty(model.width)
    for r in range(weights.shape[0]):
        for b in range(weights.shape[1]):
            beta, w, own = out.beta[r, b], weights[r, b], y[r, min(b, y.shape[1] - 1)]
            first_rank, settled = 0, not is_curved
            beta[0] = _log_of_mean(own, w) if link == LOG else 0.0
            for count in range(_MOST_STEPS if is_curved else 1):
                _normal_equations(model, units[r], own, w, beta, link, matrix, step)
                rank = factorise(matrix, scratch)
                first_rank = rank if count == 0 else first_rank
                solve(matrix, step)
                moved = 0.0
                for i in range(w.shape[0] if is_curved else 0):
                    if w[i] != 0:
                        moved = max(moved, abs(predicted(model, units[r, i], step)))
                for k in range(model.width):
                    beta[k] += step[k] * (1.0 if moved <= longest else longest / moved)
                if rank < first_rank or moved < 1e-7:
                    settled = rank == first_rank
                    break
            out.singular[r, b], out.separated[r, b] = first_rank < model.width, not settled


@kernel
def _predictions(model: Model, units: Array, beta: Array, logistic: bool, out: Array) -> None:
    for r in range(out.shape[0]):
        for b in range(out.shape[1]):
            own = beta[r, b]
            for i in range(out.shape[2]):
                eta = predicted(model, units[r, i], own)
                out[r, b, i] = 1 / (1 + np.exp(-eta)) if logistic else eta


@kernel
def _totals(model: Model, units: Array, weights: Array, out: Array) -> None:
    for r in range(out.shape[0]):
        for b in range(out.shape[1]):
            own = out[r, b]
            for i in range(units.shape[1]):
                if weights[r, b, i] != 0:
                    row = np.uint64(units[r, i])
                    for k in range(model.places.shape[1]):
                        own[model.places[row, k]] += weights[r, b, i] * model.values[row, k]


@kernel
def _influence(model: Model, units: Array, y: Array, weights: Array, beta: Array, link: int, out: Array) -> None:
    matrix, vector = np.empty((model.width, model.width)), np.empty(model.width)
    for r in range(out.shape[0]):
        _normal_equations(model, units[r], y[r, 0], weights[r, 0], beta[r], link, matrix, vector)
        factorise(matrix, vector)
        for i in range(out.shape[1]):
            if weights[r, 0, i] != 0:
                unit = units[r, i]
                residual = _link(predicted(model, unit, beta[r]), y[r, 0, i], link)[1]
                for k in range(model.places.shape[1]):
                    out[r, i, model.places[unit, k]] += residual * model.values[unit, k]
                solve(matrix, out[r, i])


@kernel
def _model_variances(model: Model, units: Array, y: Array, weights: Array, beta: Array, link: int, out: Array) -> None:
    matrix, vector = np.empty((model.width, model.width)), np.empty(model.width)
    for r in range(out.shape[0]):
        w, count, size, squares = weights[r, 0], 0, 0.0, 0.0
        for i in range(w.shape[0]):
            if w[i] != 0:
                count, size = count + 1, size + w[i]
                squares += w[i] * (y[r, 0, i] - predicted(model, units[r, i], beta[r])) ** 2
        _normal_equations(model, units[r], y[r, 0], w, beta[r], link, matrix, vector)
        factorise(matrix, vector)
        for k in range(model.width):
            vector[:] = 0.0
            vector[k] = squares / (count - model.width) if link == IDENTITY else size / count
            solve(matrix, vector)
            out[r, k] = vector[k] if np.isfinite(beta[r, k]) else np.nan


@inner
def _add_multiple(out: Array, to: int, factor: float, given: Array, row: int) -> None:
    """A loop over one element costs several times the sum itself."""
    if out.shape[1] == 1:
        out[np.uint64(to), 0] += factor * given[np.uint64(row), 0]
    elif factor != 0:
        for k in range(out.shape[1]):
            out[np.uint64(to), k] += factor * given[np.uint64(row), k]


@kernel
def _coefficients(model: Model, units: Array, weights: Array, shares: Array, z: Array, out: Array) -> None:
    matrix, vector = np.empty((model.width, model.width)), np.zeros(model.width)
    for r in range(z.shape[0]):
        matrix[:] = 0.0
        _add_units(model, units[r], weights[r], matrix, vector)
        _add_products(model, units[r], shares[r], z[r], out[r])
        solve_columns(matrix, out[r], vector)


@inner
def _add_units(model: Model, units: Array, weights: Array, matrix: Array, vector: Array) -> None:
    for i in range(units.shape[0]):
        if weights[i] != 0:
            add_unit(model, units[i], weights[i], 0.0, matrix, vector)


@inner
def _add_products(model: Model, units: Array, shares: Array, z: Array, out: Array) -> None:
    for i in range(units.shape[0]):
        if shares[i] != 0:
            row = np.uint64(units[i])
            for j in range(model.places.shape[1]):
                _add_multiple(out, model.places[row, j], shares[i] * model.values[row, j], z, i)


@kernel
def _add_predictions(model: Model, units: Array, factors: Array, beta: Array, out: Array) -> None:
    for r in range(out.shape[0]):
        _predict_rows(model, units[r], factors[r], beta[r], out[r])


@inner
def _predict_rows(model: Model, units: Array, factors: Array, beta: Array, out: Array) -> None:
    for i in range(units.shape[0]):
        row = np.uint64(units[i])
        for j in range(model.places.shape[1]):
            _add_multiple(out, i, factors[i] * model.values[row, j], beta, model.places[row, j])

"""The papers' formulas in plain NumPy, one sample at a time and with no shortcuts."""

import numpy as np


def inclusion_probabilities(size, n):
    certain = np.zeros(len(size), bool)
    while True:
        pi = np.where(certain, 1.0, (n - certain.sum()) * size / size[~certain].sum())
        if not (pi[~certain] >= 1).any():
            return pi
        certain |= pi >= 1


def model_columns(x, model, gamma):
    return np.column_stack([np.ones_like(x), x] if model == "linear" else [x ** (gamma / 2), x**gamma])


def gamma_step(x, y, model, gamma):
    columns, root = model_columns(x, model, gamma), x ** (-gamma / 2)
    beta = np.linalg.lstsq(columns * root[:, None], y * root, rcond=None)[0]
    return np.polyfit(np.log(x), np.log((y - columns @ beta) ** 2), 1)[0]


def iterate_gamma(x, y, model):
    gamma = 1.0
    for _ in range(50):
        old, gamma = gamma, gamma_step(x, y, model, gamma)
        if abs(gamma - old) < 0.001 * abs(old):
            return gamma, True
    return gamma, False


def restricted_deviance(gamma, x, y):
    columns, w = model_columns(x, "linear", gamma), x**-gamma
    information = columns.T @ (columns * w[:, None])
    residuals = y - columns @ np.linalg.solve(information, columns.T @ (w * y))
    return (len(x) - 2) * np.log(w @ residuals**2) + gamma * np.log(x).sum() + np.linalg.slogdet(information)[1]


def regression(columns, y, w, shortfall):
    """The added weights, residuals and leverages of a weighted fit."""
    spread = np.linalg.solve(columns.T @ (columns * w[:, None]), columns.T * w)
    return shortfall @ spread, y - columns @ (spread @ y), np.einsum("ij,ji->i", columns, spread)


def blup(frame, units, model, gamma):
    x, y, others = frame.x[units], frame.y[units], np.delete(frame.x, units)
    a, r, h = regression(model_columns(x, model, gamma), y, x**-gamma, model_columns(others, model, gamma).sum(0))
    unseen = (others**gamma).sum() / (x**gamma).sum() * (r @ r)
    return y.sum() + a @ y, (a**2) @ r**2 + unseen, (a**2) @ (r**2 / (1 - h)) + unseen


def greg(all_columns, y, units, pi, weights):
    """The total, and g r / π without and with the leverage adjustment."""
    columns = all_columns[units]
    a, r, h = regression(columns, y[units], weights[units] / pi, all_columns.sum(0) - (1 / pi) @ columns)
    return (1 / pi + a) @ y[units], (1 / pi + a) * r, (1 / pi + a) * r / np.sqrt(1 - h)


def joint_probabilities(strata, sizes, takes):
    """π_kl of stratified srswor among the given units, with π_k on the diagonal."""
    size, take = sizes[strata], takes[strata]
    pi = take / size
    joint = np.where(strata[:, None] == strata, pi * (take - 1) / np.maximum(size - 1, 1), np.outer(pi, pi))
    np.fill_diagonal(joint, pi)
    return joint


def phase_forms(first, second):
    """Matrices Q1 and Q2 such that u' Q v is a covariance of two totals, by Ash's equations 1 and 2."""
    pi1, pi2 = np.diag(first), np.diag(second)
    q1 = (first - np.outer(pi1, pi1)) / (first * second * np.outer(pi1, pi1))
    q2 = (second - np.outer(pi2, pi2)) / (second * np.outer(pi1 * pi2, pi1 * pi2))
    return q1, q2


def calibrate(start, columns, totals):
    return start * (1 + columns @ np.linalg.solve(columns.T @ (columns * start[:, None]), totals - start @ columns))

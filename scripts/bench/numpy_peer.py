"""The same work in NumPy, vectorised over a batch of replicates."""

import numpy as np

from simstudy.core.arrays import Array

# The columns that are overall, first and second, with x1 as 0 and x2 as 1.
OPTIMAL: dict[str, tuple[list[int], list[int], list[int]]] = {
    "1a": ([], [0], [0]), "1b": ([0], [], []), "1c": ([], [0], []), "1d_x1x2": ([], [], [0, 1]),
    "1d_x1": ([], [], [0]), "1d_x2": ([], [], [1]), "2a": ([], [0, 1], [0]), "2b": ([0], [1], []),
    "2c": ([], [0], [0, 1]), "2d": ([0], [], [1]), "2e": ([], [0], [1]),
}  # fmt: skip
# The total that each column is calibrated to: the frame's, or the first phase's by a1 or by w1.
CALIBRATION = {
    "A1": {0: "frame", 1: "w1"}, "A2": {0: "frame"}, "A3": {1: "w1"}, "B1": {0: "frame", 1: "a1"},
    "B2": {0: "frame"}, "C1": {0: "a1", 1: "a1"}, "C2": {0: "a1"}, "C3": {1: "a1"},
}  # fmt: skip


def hartley_rao(rng: np.random.Generator, pi: Array, count: int) -> Array:
    n, rows = round(pi.sum()), np.arange(count)[:, None]
    order = rng.permuted(np.broadcast_to(np.arange(len(pi)), (count, len(pi))), axis=1)
    # Each row adds up to n, so one cumulated sum and one search serve all rows.
    points = rng.random((count, 1)) + np.arange(n) + n * rows
    return order.ravel()[np.searchsorted(pi[order].cumsum(), points).clip(max=order.size - 1)]


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ri,ri->r", a, b)[:, None]


def _fit(logs: Array, x: Array, y: Array, minimal: bool, gamma: Array, base: Array | float) -> tuple[Array, ...]:
    """Columns s and s v with weights base x^-γ, fitted as a line in v."""
    if minimal:
        s = v = np.exp(gamma / 2 * logs)
        w = np.broadcast_to(base, x.shape)
    else:
        s, v, w = np.ones((1, 1)), x, base * np.exp(-gamma * logs)
    t, weight = y / s, w.sum(1, keepdims=True)
    mean = _dot(w, v) / weight
    centred = v - mean
    spread = _dot(w * centred, centred)
    residuals = s * (t - _dot(w, t) / weight - _dot(w * centred, t) / spread * centred)
    return residuals, s, v, w, weight, mean, centred, spread


def _gamma(logs: Array, x: Array, y: Array, minimal: bool) -> Array:
    centred = logs - logs.mean(1, keepdims=True)
    slope = centred / _dot(centred, centred)
    gamma, active = np.ones((len(x), 1)), np.arange(len(x))
    for _ in range(50):
        old = gamma[active]
        residuals = _fit(logs[active], x[active], y[active], minimal, old, 1.0)[0]
        gamma[active] = new = _dot(slope[active], np.log(residuals**2 + 1e-300))
        active = active[(np.abs(new - old) >= 0.001 * np.abs(old))[:, 0]]
    return np.where(gamma > 0, np.minimum(gamma, 3), 1)


def strategy_b(all_x: Array, all_y: Array, all_pi: Array, true_gamma: float, units: Array) -> dict[str, list[Array]]:
    """Each of the nine totals, followed by its variance estimates."""
    all_logs, (count, n) = np.log(all_x), units.shape
    logs, x, y, pi, correction = all_logs[units], all_x[units], all_y[units], all_pi[units], 1 - n / len(all_x)
    out = {"ht": [(y / pi).sum(1), correction * n * (y / pi).var(1, ddof=1)]}
    for model, minimal in (("linear", False), ("minimal", True)):
        for kind, gamma in (("true", np.full((1, 1), true_gamma)), ("estimated", _gamma(logs, x, y, minimal))):
            roots = np.exp(gamma / 2 * all_logs)
            power = _dot(roots, roots)
            known = (roots.sum(1, keepdims=True), power) if minimal else (len(all_x), all_x.sum())
            for name, base in (("blup", np.ones((count, n))), ("greg", 1 / pi)):
                r, s, v, w, weight, mean, centred, spread = _fit(logs, x, y, minimal, gamma, base)
                first, second = known[0] - (base * s).sum(1, keepdims=True), known[1] - _dot(base * s, v)
                a = w / s * (first / weight + (second - first * mean) / spread * centred)
                squares = ((a if name == "blup" else a + base) * r) ** 2
                sums = np.array([squares.sum(1), (squares / (1 - w * (1 / weight + centred**2 / spread))).sum(1)])
                if name == "blup":
                    sums += ((power / np.exp(gamma * logs).sum(1, keepdims=True) - 1) * _dot(r, r))[:, 0]
                else:
                    sums *= correction
                out[f"{name}_{model}_{kind}"] = [_dot(a + base, y)[:, 0], *sums]
    return out


def two_phases(rng: np.random.Generator, size: int, n1: int, n2: int, count: int) -> tuple[Array, Array]:
    keys = rng.random((count, size), np.float32)
    first = np.argpartition(keys, n1)[:, :n1]
    return first, np.take_along_axis(first, np.argpartition(np.take_along_axis(keys, first, 1), n2)[:, :n2], 1)


def ash(values: Array, first: Array, second: Array) -> dict[str, list[Array]]:
    """Each of the 32 totals and its variance estimate. `values` has the columns x1, x2 and y."""
    size, (count, n1), n2 = len(values), first.shape, second.shape[1]
    one, two, known = values.take(first, 0), values.take(second, 0), values.sum(0)
    t1, t2 = size / n1 * (np.ones(n1) @ one), size / n2 * (np.ones(n2) @ two)
    m1, m2 = size / n1 * (one[:, None, :, 0] @ one)[:, 0], size / n2 * (two.swapaxes(1, 2) @ two)
    outer = t2[:, :, None] * t2[:, None] / size**2
    covariance = (m2 / size - outer) * n2 / (n2 - 1)
    factors = size**2 * (1 / n1 - 1 / size), size**2 * (1 / n2 - 1 / n1)

    def result(b1: Array, b2: Array) -> list[Array]:
        total = t2[:, 2] + (b1 * (known - t1)).sum(1) + (b2 * (t1 - t2)).sum(1)
        residuals = np.eye(3)[2] - b1, np.eye(3)[2] - b2
        v1, v2 = (np.einsum("rj,rjk,rk->r", e, covariance, e) for e in residuals)
        return [total, factors[0] * v1 + factors[1] * v2]

    zero = np.zeros((count, 3))
    out = {"ht": result(zero, zero), "calibration_A4": result(np.outer(m2[:, 0, 2] / m1[:, 0], [1, 0, 0]), zero)}
    for kind, matrix in (("optimal", covariance), ("half_centred", covariance + m2 / size)):
        for case, (overall, early, late) in OPTIMAL.items():
            pick = np.eye(3)[overall + early + late]
            p1 = pick * np.repeat([1, 1, 0], [len(overall), len(early), len(late)])[:, None]
            p2 = pick * np.repeat([1, 0, 1], [len(overall), len(early), len(late)])[:, None]
            left1, left2 = factors[0] * p1 @ matrix, factors[1] * p2 @ matrix
            beta = np.linalg.solve(left1 @ p1.T + left2 @ p2.T, (left1 + left2)[:, :, 2:])[:, :, 0]
            out[f"{kind}_{case}"] = result(beta @ p1, beta @ p2)
    for case, targets in CALIBRATION.items():
        columns, b1, b2 = list(targets), zero.copy(), zero.copy()
        b2[:, columns] = np.linalg.solve(m2[:, columns][:, :, columns], m2[:, columns, 2:])[:, :, 0]
        for column, target in targets.items():
            if target != "a1":
                b1[:, 0] += b2[:, column] * m1[:, column] / m1[:, 0]
        out[f"calibration_{case}"] = result(b1, b2)
    return out

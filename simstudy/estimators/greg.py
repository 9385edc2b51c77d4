"""The generalised regression estimator on any columns."""

from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from simstudy.compiled.jit import kernel
from simstudy.compiled.lanes import exp, log
from simstudy.compiled.orthogonal import is_independent, orthonormalise
from simstudy.core.arrays import Array, frozen
from simstudy.core.component import Names
from simstudy.estimators.base import Estimator
from simstudy.estimators.many_domains import sparse_variances
from simstudy.fitting.sparse import Sparse
from simstudy.fitting.sums import class_sums
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates
from simstudy.samples.listing import DesignFacts, Listing
from simstudy.samples.squares import squares_of
from simstudy.weighting.base import Step
from simstudy.weighting.regression import RegressionWeights, WorkingModel


class Greg(Estimator):
    """GREG on `columns` (by default x and the population's auxiliaries), with weights x^-gamma / π.

    A column that is redundant in the frame is dropped. A fit that is singular in a sample is flagged.
    """

    takes_padding: ClassVar[bool] = True

    columns: Names | None = None
    intercept: bool = True
    gamma: Annotated[float, Field(ge=0, le=10)] = 0.0

    def check(self, frame: Listing, design: DesignFacts) -> None:
        self._prepare(frame)

    def auxiliary_columns(self, frame: Listing) -> tuple[str, ...]:
        return self.columns or ()

    def _prepare(self, frame: Listing) -> tuple[Array, Array, Array]:
        def compute() -> tuple[Array, Array, Array]:
            names = ("x", *frame.auxiliaries) if self.columns is None else self.columns
            rows = frame.unit_rows()
            ones, first = np.ones(rows.size), 0 if self.intercept else 1
            columns = np.array([ones, *map(rows.column, names)])[first:]
            totals = np.array([frame.size if self.intercept else 0, *map(frame.total, names)])[first:]
            kept = is_independent(columns)
            weights = exp(-self.gamma * log(rows.size_measure() / rows.size_measure().max())) if self.gamma else ones
            return frozen(columns[kept]), frozen(totals[kept]), frozen(weights)

        return frame.memo(self.stream_key, compute)

    def weighting_steps(self) -> tuple[Step, ...]:
        return (RegressionWeights(working_model=self._working_model, gives_chances=True),)

    def _working_model(self, frame: Listing) -> WorkingModel:
        columns, totals, precision = self._prepare(frame)
        return frame.memo(("working model", self.stream_key), lambda: WorkingModel.on(columns, precision, totals))

    def estimate(self, batch: Batch) -> Estimates:
        out, z, _ = self._fitted(batch, with_basis=False)
        calibrated = batch.with_calibration(z[2])
        design, leverage = (calibrated.variance(part, residuals=True) for part in z[:2])
        return Estimates(out, {"design": design, "leverage": leverage})

    def _fitted(self, batch: Batch, *, with_basis: bool) -> tuple[Array, Array, "_Basis"]:
        prepared, shape = self._prepare(batch.frame), batch.units.shape if with_basis else (0, 0)
        out, z = np.empty(len(batch)), np.empty((3, *batch.units.shape))
        basis = _Basis(np.empty((len(prepared[0]), *shape)), np.empty(shape), np.empty(shape))
        _totals(*prepared, batch.y, batch.units, batch.pi, batch.sizes, out, z, basis)
        return out, z, basis

    def _in_domains(self, batch: Batch, codes: Array, domains: int) -> tuple[Array, dict[str, Array]] | None:
        whole, (_, _, weights), (basis, fit_weights, adjustment) = self._fitted(batch, with_basis=True)
        if (squares := squares_of(batch.with_calibration(weights), residuals=True)) is None:
            return None
        terms = np.stack([weights, *(fit_weights * basis)], axis=2) * batch.y[:, :, None]
        sums = class_sums(terms, codes, domains).transpose(0, 2, 1)
        s, x = Sparse.in_classes(codes, batch.y, domains), Sparse.full(-basis)
        weights = np.where(batch.sizes[:, None] > len(basis), weights, np.nan)
        variances = {
            name: sparse_variances(squares, s.times(factors), x.times(factors), sums[:, 1:])
            for name, factors in (("design", weights), ("leverage", weights * adjustment))
        }
        return np.where(np.isnan(whole)[:, None], np.nan, sums[:, 0]), variances


class _Basis(NamedTuple):
    """`columns` span the fit's, and are orthonormal under its `weights`. A residual has the factor `for_leverage`."""

    columns: Array
    weights: Array
    for_leverage: Array


@kernel
def _totals(
    columns: Array,
    known: Array,
    weights: Array,
    y: Array,
    units: Array,
    pi: Array,
    sizes: Array,
    out: Array,
    z: Array,
    basis: _Basis,
) -> None:
    """out (R,) gets Σ g y / π, and z (3, R, n) gets g r / π without and with the leverage adjustment, and g / π.

    The basis is filled unless it is empty.
    """
    p, n = columns.shape[0], units.shape[1]
    rows, root, shortfall = np.empty((p + 1, n)), np.empty(n), np.zeros(p + 1)
    for r in range(units.shape[0]):
        for j in range(p):
            shortfall[j] = known[j]
        for i in range(n):
            unit = units[r, i]
            root[i] = np.sqrt(weights[unit] / pi[r, i])
            for j in range(p):
                rows[j, i] = root[i] * columns[j, unit]
                shortfall[j] -= columns[j, unit] / pi[r, i]
            rows[p, i] = root[i] * y[r, i]
        out[r] = 0.0 if orthonormalise(rows, p, shortfall) == p else np.nan
        for i in range(n):
            weight, free = 1 / pi[r, i], 1.0
            for j in range(p):
                weight += root[i] * rows[j, i] * shortfall[j]
                free -= rows[j, i] * rows[j, i]
            out[r] += weight * y[r, i]
            z[2, r, i] = weight
            z[0, r, i] = weight * rows[p, i] / root[i] if sizes[r] > p else np.nan
            z[1, r, i] = z[0, r, i] / np.sqrt(free) if free > 1e-12 else np.nan
            if basis.weights.size:
                basis.weights[r, i] = root[i] * root[i]
                basis.for_leverage[r, i] = 1 / np.sqrt(free) if free > 1e-12 else np.nan
                for j in range(p):
                    basis.columns[j, r, i] = rows[j, i] / root[i]

"""The Horvitz-Thompson estimator."""

from typing import ClassVar

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array
from simstudy.estimators.base import Estimator
from simstudy.estimators.many_domains import sparse_variances
from simstudy.estimators.two_phase import Optimal
from simstudy.fitting.sparse import Sparse
from simstudy.fitting.sums import class_sums
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates
from simstudy.samples.listing import DesignFacts, Listing
from simstudy.samples.second_phase import SecondPhase
from simstudy.samples.squares import squares_of
from simstudy.weighting.base import Step

_NO_AUXILIARIES = Optimal()


class HorvitzThompson(Estimator):
    """Σ y / π, which under a stratified design is the stratified estimator. `mean` divides it by N."""

    takes_empty_samples: ClassVar[bool] = True
    takes_padding: ClassVar[bool] = True
    needs_design_weights: ClassVar[bool] = True

    name: str = "ht"
    mean: bool = False

    def _divisor(self, frame: Listing) -> int:
        return frame.size if self.mean else 1

    def target(self, frame: Listing) -> float:
        return frame.total("y") / self._divisor(frame)

    def estimates_total(self) -> bool:
        return not self.mean and type(self).target is HorvitzThompson.target

    def weighting_steps(self) -> tuple[Step, ...]:
        return ()

    def estimate(self, batch: Batch) -> Estimates:
        if isinstance(batch.own_structure, SecondPhase) and not self.mean:
            # That kernel shares its pass with the other two-phase estimators, and gives each phase's variance.
            return _NO_AUXILIARIES.estimate(batch)
        z, totals = expand(batch, "y")
        divisor = self._divisor(batch.frame)
        return Estimates(totals / divisor, {"design": batch.variance(z) / divisor**2})

    def _in_domains(self, batch: Batch, codes: Array, domains: int) -> tuple[Array, dict[str, Array]] | None:
        if (squares := squares_of(batch)) is None:
            return None
        z = expand(batch, "y")[0]
        variances = sparse_variances(squares, Sparse.in_classes(codes, z, domains))
        return class_sums(z[:, :, None], codes, domains)[:, :, 0], {"design": variances}

    def closed_form_variance(self, frame: Listing, design: DesignFacts, n: int) -> float | None:
        variance = design.closed_form_variance(frame, n)
        return None if variance is None else variance / self._divisor(frame) ** 2


def expand(batch: Batch, name: str) -> tuple[Array, Array]:
    """A column divided by π, shape (replicates, n), and its sum in each replicate."""

    def compute() -> tuple[Array, Array]:
        z, totals = np.empty(batch.units.shape), np.empty(len(batch))
        _expand(batch.column(name), batch.pi, z, totals)
        return z, totals

    return batch.memo(("expanded", name), compute)


@kernel
def _expand(values: Array, pi: Array, z: Array, totals: Array) -> None:
    for r in range(z.shape[0]):
        result = 0.0
        for i in range(z.shape[1]):
            z[r, i] = values[r, i] / pi[r, i]
            result += z[r, i]
        totals[r] = result

"""The fast path of `Effects.variances`, for quotients in many domains after steps that pass back by regression."""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from simstudy.core.arrays import Array
from simstudy.estimands.base import Quotient
from simstudy.estimators.many_domains import sparse_variances
from simstudy.fitting.matrices import product, solved
from simstudy.fitting.sparse import Sparse, cross, side_by_side
from simstudy.fitting.sums import sums
from simstudy.samples.squares import Squares, squares_of
from simstudy.weighting.influence import Projection
from simstudy.weighting.recipe import Weighting

# Replicates are taken so many at a time that their matrices hold about this many numbers.
_MOST_ENTRIES = 4_000_000


def sparse_linearised(weighting: Weighting, quotients: Sequence[Quotient], unanswered: Array) -> Array | None:
    """Shape (replicates, cells), as is `unanswered`. None if the design, the response or a step does not allow it."""
    batch = weighting.sample.batch
    if batch.answers.groups is not None or (of_selection := squares_of(batch)) is None:
        return None
    if (projections := weighting.projections()) is None:
        return None
    s = side_by_side([each for quotient in quotients for each in _influence(quotient)], batch.units.shape)
    squares = {"sampled": of_selection}
    of_items: Array | float = 0.0
    if batch.responded is not None:
        phase, chances, uncounted = batch.response_phase(batch.responded), weighting.response_chances, batch.uncounted()
        squares["responding"] = Squares(phase.coefficients(uncounted, chances))
        if all(each.adds.keys() == {"weights"} for each in projections):
            # Then a unit adds the same by being drawn as by responding, and nothing if it did not respond.
            squares = {"sampled": of_selection.plus(squares["responding"]).among(batch.responded)}
        if unanswered.any():
            shares = np.where(phase.responded, uncounted.of_units * (phase.rate() if chances is None else chances), 0)
            of_items = unanswered * sparse_variances(Squares(shares), s)
    width = sum(each.model.width for each in projections)
    step = max(1, _MOST_ENTRIES // (1 + width * (width + s.width)))
    parts = [_variances(s, projections, squares, slice(first, first + step)) for first in range(0, len(batch), step)]
    return np.concatenate(parts) + of_items


def _influence(quotient: Quotient) -> tuple[Sparse, Sparse]:
    """Weight times influence, on the whole population's estimate and on the domains'."""
    weights, y, x, domains, count = quotient
    codes = np.asarray(domains)
    of_whole = of_domain = (weights * y)[:, 0]
    if x is not None:
        top, bottom = sums(weights, y, x, codes, count)[:, :, 0]
        centres, scales = top / bottom, 1 / bottom
        own = 1 + codes + (1 + count) * np.arange(len(codes))[:, None]
        of_whole = weights[:, 0] * (y[:, 0] - centres[:, :1] * x[:, 0]) * scales[:, :1]
        of_domain = weights[:, 0] * (y[:, 0] - centres.take(own) * x[:, 0]) * scales.take(own)
    return Sparse.full(of_whole[None]), Sparse.in_classes(codes, of_domain, count)


def _variances(s: Sparse, projections: Sequence[Projection], squares: dict[str, Squares], rows: slice) -> Array:
    """For these replicates. `squares` has the terms for each effect that joins that of the weights."""
    s = s.take(rows)
    models = [Sparse.from_model(each.model, each.rows[rows]) for each in projections]

    def regressors(count: int, *effects: str) -> Sparse:
        """X, as the first so many projections leave it in the sum of these effects."""
        factors = [sum(each.adds[name][rows] for name in effects if name in each.adds) for each in projections[:count]]
        return side_by_side(list(map(Sparse.times, models, factors)), s.values.shape[1:])

    beta = np.empty((s.values.shape[1], 0, s.width))
    for number, (x, projection) in enumerate(zip(models, projections, strict=True)):
        shares = projection.shares[rows]
        products = cross(x, shares, s)
        if number:
            products += product(cross(x, shares, regressors(number, "weights")), beta)
        beta = np.concatenate([beta, solved(cross(x, projection.fit[rows], x), products)], axis=1)
    variances = np.zeros((len(beta), s.width))
    for effect, terms in squares.items():
        variances += sparse_variances(
            terms.rearranged(itemgetter(rows)), s, regressors(len(models), "weights", effect), beta
        )
    return variances

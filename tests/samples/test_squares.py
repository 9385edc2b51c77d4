"""A structure's sum of squares is its variance estimator, wherever its certain and lone draws stand."""

import numpy as np
import pytest
from helpers import TOWNS

from simstudy.estimators.many_domains import IMPRECISE, sparse_variances
from simstudy.fitting.sparse import Sparse
from simstudy.samples.batch import Batch
from simstudy.samples.squares import Squares, squares_of
from simstudy.samples.stages import Stage

REPLICATES, WIDTH = 60, 30


def runs(rng, chance_of_a_new_one):
    return np.cumsum(rng.random((REPLICATES, WIDTH)) < chance_of_a_new_one, axis=1)


def chances(rng):
    return np.where(rng.random((REPLICATES, WIDTH + 1)) < 0.2, 1, rng.uniform(0.1, 0.9, (REPLICATES, WIDTH + 1)))


def two_stages(rng, selection, lonely):
    strata = runs(rng, 0.05)
    clusters = np.unique(100 * strata + runs(rng, 0.3), return_inverse=True)[1].reshape(strata.shape)
    of_clusters, within = np.take_along_axis(chances(rng), clusters % WIDTH, 1), chances(rng)[:, :WIDTH]
    stages = [
        Stage(selection, stratum=strata, cluster=clusters, pi=of_clusters, size=50, lonely=lonely),
        Stage(selection, pi=within, size=40, lonely=lonely),
    ]
    return Batch(TOWNS.frame(), np.tile(np.arange(WIDTH), (REPLICATES, 1)), of_clusters * within, stages=stages)


@pytest.mark.parametrize("lonely", ["flag", "remove", "certainty", "average", "collapse"])
@pytest.mark.parametrize("selection", ["high_entropy", "replacement", "poisson", "pooled", "neighbours", "paired"])
def test_it_equals_the_variance_of_the_structure(selection, lonely):
    rng = np.random.default_rng(1)
    batch, z = two_stages(rng, selection, lonely), rng.normal(size=(3, REPLICATES, WIDTH))
    expected = batch.variances(z.transpose(1, 0, 2))
    found = sparse_variances(squares_of(batch), Sparse.full(z))
    is_kept = found != IMPRECISE
    np.testing.assert_allclose(found[is_kept], expected[is_kept], rtol=1e-10)
    assert is_kept.mean() > 0.95
    assert np.isfinite(expected).mean() > 0.5


def test_regressors_that_cancel_each_other_are_imprecise():
    x = Sparse.full(np.tile(np.random.default_rng(1).normal(size=WIDTH), (2, 1, 1)))
    beta = np.array([[[1e7, 1.0], [1 - 1e7, 1.0]]])
    cancelling, adding = sparse_variances(Squares(np.ones((1, WIDTH))), Sparse.full(np.zeros((2, 1, WIDTH))), x, beta)[
        0
    ]
    assert cancelling == IMPRECISE
    assert adding == pytest.approx(4 * (x.values[0] ** 2).sum())

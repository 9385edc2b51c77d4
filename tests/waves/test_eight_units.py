"""Every sample of eight units in two waves. A total of powers of 2 tells which units a replicate had."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near, row

from simstudy import Study
from simstudy.designs import Poisson, Srswor
from simstudy.estimands import Mean, Total
from simstudy.estimators import Composite
from simstudy.populations import Data

UNITS = pd.read_csv(Path(__file__).with_name("eight_units.csv")).assign(tag=2.0 ** np.arange(8))
Y1, Y2 = UNITS["y1"].to_numpy(), UNITS["y2"].to_numpy()


def each_pair_of_samples(design, n, count, estimator="weighted", change=1):
    """The estimate of the mean, or of its change, with its variance. Each pair is as likely as another."""
    results = Study(
        population=Data(data=UNITS, y="y1", next={"y": ["y2"]}),
        design=design,
        n=n,
        estimand=[Mean(change=change), Total(of="tag")],
        estimators=["weighted", *([] if estimator == "weighted" else [estimator])],
        replicates=25 * count,
    ).run()
    rows = results.replicates()
    tags = rows.query("variable == 'tag' and estimator == 'weighted'").pivot(index="replicate", columns="wave")
    distinct = tags["estimate"].round().drop_duplicates().index
    assert len(distinct) == count
    label = getattr(estimator, "label", estimator)
    return (
        rows[(rows["variable"] == "y1") & (rows["wave"] == 2) & (rows["estimator"] == label)]
        .set_index("replicate")
        .loc[distinct]
    )


@pytest.mark.parametrize(
    ("design", "n", "count", "variance"),
    [(Srswor(rotation=[2]), 4, 28 * 15 * 6, 33.178571), (Srswor(), 2, 28, 1.821429)],
    ids=["half rotate", "the matched units alone"],
)
def test_a_change_of_means_has_its_closed_form_and_an_unbiased_variance(design, n, count, variance):
    rows = each_pair_of_samples(design, n, count)
    assert rows["estimate"].mean() == pytest.approx((Y2 - Y1).mean())
    assert rows["estimate"].var(ddof=0) == pytest.approx(variance, abs=1e-6)
    assert rows["variance_linearised"].mean() == pytest.approx(variance, abs=1e-6)


@pytest.mark.slow
def test_the_best_composite_is_an_ak_estimator():
    (s11, s12), (_, s22) = np.cov(Y1, Y2)
    squared = s12**2 / (s11 * s22)
    of_new = 2 * (4 - 2 * squared) / (16 - 4 * squared)
    k = (1 - of_new) * s12 / s11
    best = Composite(k=k, a=2 * of_new - 1 + k)
    for estimator, variance in ((best, 6.441006), ("weighted", 17.892857)):
        rows = each_pair_of_samples(Srswor(rotation=[2]), 4, 28 * 15 * 6, estimator, change=0)
        assert rows["estimate"].mean() == pytest.approx(Y2.mean())
        assert rows["estimate"].var(ddof=0) == pytest.approx(variance, abs=1e-6)


@pytest.mark.slow
def test_a_composites_variance_from_few_draws_is_too_large_and_says_so():
    rows = each_pair_of_samples(Srswor(rotation=[2]), 4, 28 * 15 * 6, Composite(), change=0)
    assert rows["variance_linearised"].mean() > rows["estimate"].var(ddof=0)
    population = Data(data=UNITS, y="y1", next={"y": ["y2"]})
    results = Study(population=population, design=Srswor(rotation=[2]), n=4, estimators="composite", replicates=2).run()
    assert results.wide().dropna(subset="marked_conservative_linearised")["wave"].tolist() == [2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overlap", "shared", "variance"),
    [("positive", 2.84375, 659.3333), ("independent", 1.5703125, 5875.3333), ("negative", 0.9114583, 8574)],
)
def test_poisson_samples_overlap_as_their_arcs_do(overlap, shared, variance):
    results = Study(
        population=Data(data=UNITS.assign(x=Y1), y="y1", next={"y": ["y2"], "x": ["y2"]}),
        design=Poisson(power=1, overlap=overlap),
        n=3,
        estimand=Total(change=1),
        estimators="weighted",
        replicates=60_000,
    ).run()
    assert_near(row(results, "weighted", "mean_overlap"), shared)
    assert_near(row(results, "weighted", "bias"), 0)
    assert_near(row(results, "weighted", "variance"), variance)
    estimated = results.replicates()["variance_linearised"]
    if overlap == "negative":
        assert row(results, "weighted", "marked_conservative_linearised")["value"] == 1
        assert estimated.mean() > variance
    else:
        assert_near({"value": estimated.mean(), "mcse": estimated.sem()}, variance)

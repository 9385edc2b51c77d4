import itertools
from collections import Counter

import numpy as np
import oracles
import pytest
from helpers import Z, assert_frequencies, assert_near, row, samples
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare, ks_2samp

from simstudy import Batch, Frame, Stage, Study
from simstudy.designs import Cube, Pareto, Ppstrat, Ppswor, Srswor, Stratified, Systematic, WeightedBalance, pareto
from simstudy.designs.pps import _in_order
from simstudy.populations import Hmt
from simstudy.samples.streams import streams_for

EXACT_PPS = [Ppswor, Systematic, Pareto, Cube]
ALL_PPS = [*EXACT_PPS, Ppstrat, WeightedBalance]
SKEWED = np.random.default_rng(3).lognormal(0, 1.2, 61)


@pytest.mark.parametrize("kind", EXACT_PPS)
@pytest.mark.parametrize(
    ("sizes", "n"), [([1, 2, 3, 4, 9], 2), ([10, 20, 100], 2), (SKEWED, 12), ([3, 1, 2], 1), ([1, 2, 3, 6 - 3e-11], 2)]
)
def test_selection_frequencies_agree_with_pi(kind, sizes, n):
    batch = samples(kind(power=1), Frame({"x": sizes}), n, 100_000)
    pi = oracles.inclusion_probabilities(np.array(sizes, float), n)
    np.testing.assert_allclose(batch.pi, pi[batch.units], rtol=1e-12)
    assert_frequencies(batch.units, pi)


@pytest.mark.parametrize("design", [Srswor(), Stratified(strata=3), Ppstrat(power=1), WeightedBalance(tolerance=1e9)])
@pytest.mark.parametrize(("sizes", "n"), [(SKEWED, 11), ([1, 2, 3, 4, 9, 9, 30], 6)])
def test_selection_frequencies_agree_with_the_reported_pi(design, sizes, n):
    batch = samples(design, Frame({"x": sizes}), n, 100_000)
    pi = np.zeros(len(sizes))
    pi[batch.units] = batch.pi
    assert pi.sum() == pytest.approx(n)
    assert_frequencies(batch.units, pi)


@pytest.mark.parametrize("design", [Ppstrat(power=1), WeightedBalance(power=1, tolerance=1e9)])
def test_frequencies_on_five_units_for_the_designs_that_are_not_exactly_pps(design):
    batch = samples(design, Frame({"x": [1, 2, 3, 4, 9]}), 2, 100_000)
    expected = [1 / 4] * 4 + [1] if isinstance(design, Ppstrat) else np.array([1, 2, 3, 4, 9]) * 2 / 19
    assert_frequencies(batch.units, np.array(expected))


def test_srswor_gives_every_sample_the_same_chance():
    counts = Counter(map(frozenset, samples(Srswor(), Frame({"x": range(6)}), 3, 40_000).units.tolist()))
    assert len(counts) == 20
    assert chisquare(list(counts.values())).pvalue > 1e-5


@pytest.mark.parametrize(
    ("design", "most_shuffled"),
    [(Ppswor(power=1), 10), (Ppswor(power=1), 0), (WeightedBalance(power=1, tolerance=1e9), 10)],
)
@pytest.mark.parametrize("sizes", [[2, 3, 4, 5, 6], [1, 1, 3, 4, 5, 6]])
def test_hartley_rao_against_enumeration_of_every_order_and_start(design, most_shuffled, sizes, monkeypatch):
    monkeypatch.setattr("simstudy.designs.ppswor.MOST_SHUFFLED", most_shuffled)
    exact = Counter()
    for order in itertools.permutations(range(len(sizes))):
        ends = np.cumsum(np.take(sizes, order))
        exact.update(frozenset(np.take(order, np.searchsorted(ends, [u, u + 10]))) for u in np.arange(0.5, 10))
    seen = Counter(map(frozenset, samples(design, Frame({"x": sizes}), 2, 60_000).units.tolist()))
    assert set(seen) == set(exact)
    expected = np.array([exact[sample] for sample in seen]) * 60_000 / exact.total()
    assert chisquare(list(seen.values()), expected).pvalue > 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "replicates"), [(Ppswor, 4000), (Cube, 600)])
def test_a_large_frame_with_certainty_units(kind, replicates):
    sizes = np.random.default_rng(1).lognormal(0, 2.5, 60_001)
    batch = samples(kind(power=1), Frame({"x": sizes}), 300, replicates)
    assert (np.diff(np.sort(batch.units)) > 0).all()
    assert_frequencies(batch.units, oracles.inclusion_probabilities(sizes, 300))


@given(st.lists(st.floats(1e-4, 1e6), min_size=1, max_size=25), st.floats(0, 1), st.sampled_from(ALL_PPS))
def test_a_sample_always_has_n_distinct_units(sizes, fraction, kind):
    n = max(1, round(fraction * len(sizes)))
    design = kind(power=1, max_tries=20) if kind is WeightedBalance else kind(power=1)
    batch = samples(design, Frame({"x": sizes}), n, 30)
    assert all(len(set(units)) == n for units in batch.units.tolist())
    assert ((batch.pi > 0) & (batch.pi <= 1)).all()


@pytest.mark.parametrize("size", [77, 154])
@pytest.mark.parametrize("kind", [Systematic, Ppswor])
def test_systematic_selection_with_a_fractional_step(kind, size):
    units = np.sort(samples(kind(), Frame({"x": np.ones(size)}), 10, 50_000).units)
    assert (np.diff(units) > 0).all()


def test_ppstrat_cuts_equal_sizes_against_numpy():
    frame = Hmt(size=500).frame()
    order = np.argsort(frame.x)
    pi = oracles.inclusion_probabilities(np.sqrt(frame.x[order]), 25)
    strata = np.empty(500, int)
    strata[order] = np.floor(np.cumsum(pi) - pi / 2)
    batch = samples(Ppstrat(), frame, 25, 50)
    assert (strata[batch.units] == np.arange(25)).all()
    np.testing.assert_allclose(batch.pi[0], 1 / np.bincount(strata))


@pytest.mark.parametrize("kind", ALL_PPS)
def test_a_power_for_each_replicate_equals_each_power_alone(kind):
    frame, powers = Hmt(size=300).frame(), np.array([0.2, 0.2, 1.5, 0.7])
    together = kind().draw_with_powers(frame, 40, streams_for(0, 0, 4), powers)
    for r, power in enumerate(powers):
        alone = kind(power=power).draw(frame, 40, streams_for(0, r, r + 1))
        assert (alone.units[0] == together.units[r]).all()
        assert (alone.pi[0] == together.pi[r]).all()


def imbalance(frame, batch, power=0.5):
    """The errors of the estimates of N and of the total of x, in with-replacement standard errors."""
    n = batch.units.shape[1]
    pi = oracles.inclusion_probabilities(frame.x**power, n)
    return np.column_stack(
        [
            ((z[batch.units] / batch.pi).sum(1) - z.sum()) / np.sqrt((z * z / pi).sum() - z.sum() ** 2 / n)
            for z in (np.ones(frame.size), frame.x)
        ]
    )


def test_weighted_balance_with_many_starts_agrees_with_plain_rejection():
    frame, design = Hmt(size=600).frame(), WeightedBalance(tolerance=0.25)
    fast, plain = samples(design, frame, 20, 20_000), samples(Ppswor(), frame, 20, 300_000)
    kept = (np.abs(imbalance(frame, plain)) <= 0.25).all(1)
    assert not fast.failed.any()
    assert (np.abs(imbalance(frame, fast)) <= 0.25 + 1e-6).all()
    for statistic in (lambda b: (b.y / b.pi).sum(1), lambda b: b.x.max(1), lambda b: imbalance(frame, b)[:, 0]):
        assert ks_2samp(statistic(fast), statistic(plain)[kept]).pvalue > 1e-5
    p, q = (np.bincount(units.ravel(), minlength=600) / len(units) for units in (fast.units, plain.units[kept]))
    assert (np.abs(p - q) <= 5 * np.sqrt((p + q) / 2 * (1 / 20_000 + 1 / kept.sum()))).all()
    reshuffled = samples(design.replace(reshuffle=True), frame, 20, 5000)
    assert ks_2samp(reshuffled.x.max(1), plain.x.max(1)[kept]).pvalue > 1e-5


def test_a_moment_that_the_design_balances_exactly_passes():
    assert not samples(WeightedBalance(power=1), Hmt(size=2000).frame(), 50, 200).failed.any()


@pytest.mark.slow
def test_the_cube_method_by_groups_agrees_with_the_one_by_units(monkeypatch):
    frame = Hmt(size=1500).frame()
    by_units = samples(Cube(), frame, 20, 8000)
    for name, value in {"_MOST_UNITS": 0, "_GROUPS": 200, "_LEFT_FOR_EACH": 15, "_LEAST_LEFT": 0}.items():
        monkeypatch.setattr(f"simstudy.designs.cube.{name}", value)
    by_groups = samples(Cube(), frame, 20, 8000)
    assert (by_groups.units != by_units.units).any()
    assert_frequencies(by_groups.units, oracles.inclusion_probabilities(frame.x**0.5, 20))
    for name in ("x", "y"):
        assert ks_2samp(*((each.column(name) / each.pi).sum(1) for each in (by_units, by_groups))).pvalue > 1e-5


def test_the_cube_method_balances_its_columns():
    rng = np.random.default_rng(1)
    frame = Frame({"x": rng.gamma(2, 5, 2000), "z": rng.normal(size=2000)})
    cube, plain = (samples(design, frame, 100, 500) for design in (Cube(columns=["z", "x"]), Ppswor()))
    for name in ("z", "x"):
        errors = [(batch.column(name) / batch.pi).sum(1) - frame.total(name) for batch in (cube, plain)]
        assert errors[0].std() < 0.35 * errors[1].std()
        assert abs(errors[0].mean()) < Z * errors[0].std() / np.sqrt(500)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["srswor", "ppswor", "ppstrat", "pareto", "cube", "stratified"])
def test_ht_is_unbiased_and_its_variance_estimator_nearly_so(design):
    results = Study(population=Hmt(size=2000), design=design, n=120, estimators="ht", replicates=6000).run()
    assert_near(row(results, "ht", "bias"), 0)
    variance = row(results, "ht", "variance")
    # Only srswor and stratified have an exactly unbiased estimator; the others get 5% on top.
    allowance = Z * variance["mcse"] + (0 if design in ("srswor", "stratified") else 0.05 * variance["value"])
    assert abs(row(results, "ht", "mean_variance_design")["value"] - variance["value"]) < allowance


def test_the_order_of_ties_in_the_file_does_not_help_the_ordered_designs():
    frame = Frame({"x": np.ones(1000), "y": np.arange(1000.0)})
    srswor = Srswor().closed_form_variance(frame, 20)
    for design in (Systematic(), Ppstrat()):
        batch = samples(design, frame, 20, 2000)
        assert (batch.y / batch.pi).sum(1).var() > 0.4 * srswor


@pytest.mark.parametrize("distinct", [1, 7, 3000, 10**9])
def test_ties_in_x_take_the_order_of_fixed_random_words(distinct):
    x = np.random.default_rng(1).integers(distinct, size=5000).astype(float)
    assert (_in_order(x) == np.lexsort((np.random.Philox(0).random_raw(5000), x))).all()


def test_paretos_first_order_term_brings_the_probabilities_nearer(monkeypatch):
    pi = np.linspace(0.05, 0.95, 40)
    monkeypatch.setattr(pareto, "_MOST_WORK", 0)
    grid = np.exp(np.arange(-45, 30, 0.1))
    plain, adjusted = (
        np.abs(0.1 * pareto._selection_density(odds, 20, grid) - pi).max()
        for odds in (pi / (1 - pi), pareto._odds(pi, 20))
    )
    assert adjusted < 0.3 * plain


@pytest.mark.parametrize("selection", ["pooled", "paired"])
def test_certainty_units_count_in_neither_n_nor_the_frame(selection):
    frame, z = Frame({"y": np.ones(10)}), np.array([[3.0, 7, 100, 200, 300]])
    batch = Batch(frame, [range(5)], [0.3, 0.4, 1, 1, 1], stages=[Stage(selection)])
    assert batch.variance(z) == pytest.approx((1 - 2 / 7) * (7 - 3) ** 2)

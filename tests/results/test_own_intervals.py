"""Estimates that bring their own interval or degrees of freedom."""

import numpy as np
import pytest
from helpers import assert_near, assert_same, row
from matplotlib.figure import Figure
from scipy import stats

from simstudy import Estimates, Estimator, Response, SimstudyError, Study
from simstudy.estimands import Mean, Total
from simstudy.populations import Formula
from simstudy.report.plots import general_figures

SKEWED = Formula(size=400, columns={"x": "lognormal()", "y": "x * lognormal()", "side": "groups(2)"})


class Lopsided(Estimator):
    """`design` has an interval on the log scale, `plain` the usual one, and `wide` no variance."""

    def estimate(self, batch):
        z = batch.y / batch.pi
        total, variance = z.sum(axis=1), batch.variance(z)
        factor = np.exp(stats.norm.ppf(0.5 + batch.confidence / 2) * np.sqrt(variance) / total)
        wide = (np.where(batch.units[:, 0] % 5 == 0, np.nan, total / 2), 1.2 * total)
        intervals = {"design": (total / factor, total * factor), "wide": wide}
        return Estimates(total, {"design": variance, "plain": variance}, intervals=intervals)


def study(estimators, **keys):
    return Study(**{"population": SKEWED, "design": "srswor", "n": 20, "replicates": 300} | keys, estimators=estimators)


@pytest.mark.parametrize("keys", [{"confidence": 0.8}, {"pool": True, "population_draws": 30, "replicates": 10}])
def test_the_measures_of_an_own_interval_against_numpy(keys):
    results = study(Lopsided(), **keys).run()
    rows = results.replicates()
    target = rows["target"] if "target" in rows else row(results, "lopsided", "target")["value"]
    for name in ("design", "wide"):
        low, high = rows[f"low_{name}"], rows[f"high_{name}"]
        count = low.notna().sum()
        expected = {
            "coverage": 100 * ((low <= target) & (target <= high)).sum() / count,
            "too_low": 100 * (low.notna() & (high < target)).sum() / count,
            "too_high": 100 * (low > target).sum() / count,
            "interval_length": (high - low).mean(),
            "no_variance": 300 - count,
        }
        assert {key: row(results, "lopsided", f"{key}_{name}")["value"] for key in expected} == pytest.approx(expected)
    assert 0 < (rows["flag"] == "no_variance").sum() == rows["low_wide"].isna().sum()
    z = stats.norm.ppf(0.5 + keys.get("confidence", 0.95) / 2)
    np.testing.assert_allclose(
        np.log(rows["high_design"] / rows["estimate"]), z * rows["variance_design"] ** 0.5 / rows["estimate"]
    )
    plain = 100 * (abs(rows["estimate"] - target) <= z * rows["variance_plain"] ** 0.5).mean()
    assert row(results, "lopsided", "coverage_plain")["value"] == pytest.approx(plain)
    if "pool" not in keys:
        length = rows["high_design"] - rows["low_design"]
        assert row(results, "lopsided", "interval_length_design")["mcse"] == pytest.approx(length.sem())


def test_an_own_interval_is_scaled_to_a_mean_and_depends_on_no_batch():
    keys = {"estimand": [Total(by="side"), Mean(by="side")], "response": Response(unit=0.8), "n": 60, "replicates": 20}
    results = study(Lopsided(), **keys).run(batch_size=20)
    assert_same(results, study(Lopsided(), **keys).run(batch_size=3))
    rows = results.replicates()
    totals, means = (rows[rows["estimand"] == name] for name in ("total", "mean"))
    for end in ("low_design", "high_design"):
        np.testing.assert_allclose(totals[end] / totals["estimate"], means[end] / means["estimate"])
    assert (rows["low_design"] < rows["estimate"]).all()


class Student(Estimator):
    each: bool

    def estimate(self, batch):
        n, size = batch.y.shape[1], batch.frame.size
        variances = dict.fromkeys(["t", "normal"], size**2 * batch.y.var(axis=1, ddof=1) / n)
        return Estimates(
            size * batch.y.mean(axis=1),
            variances,
            degrees_of_freedom={"t": np.full(len(batch), n - 1) if self.each else n - 1},
        )


@pytest.mark.parametrize("each", [False, True])
def test_own_degrees_of_freedom_give_students_coverage(each):
    population = Formula(size=200_000, columns={"y": "normal(10, 1)"})
    results = study(Student(each=each), population=population, n=3, replicates=20_000, confidence=0.9).run()
    assert_near(row(results, "student", "coverage_t"), 90)
    assert_near(row(results, "student", "coverage_normal"), 100 * (2 * stats.t.cdf(stats.norm.ppf(0.95), 2) - 1))


class Always(Estimator):
    """Its variance would never cover, and its interval always does."""

    def estimate(self, batch):
        total = (batch.y / batch.pi).sum(axis=1)
        return Estimates(total, {"design": 0 * total}, intervals={"design": (total / 50, total * 50)})


@pytest.mark.parametrize("redraw", [False, True])
def test_compare_judges_an_estimator_by_its_own_interval(redraw):
    keys = {"population": SKEWED, "design": "srswor", "n": 20, "replicates": 200, "redraw": redraw}
    ranking = Study.from_config(experiment="compare", estimators=["ht", Always()], **keys).run().tables["ranking"]
    coverage = ranking.set_index("estimator")["coverage"]
    assert coverage["always"] == 100
    assert 50 < coverage["ht"] < 95


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (lambda t: {"intervals": (t, t)}, "intervals must go by name"),
        (lambda t: {"intervals": {"a": t}}, "must be a pair"),
        (lambda t: {"intervals": {"a": (t, 1.0)}}, "high end of the interval a must have shape"),
        (lambda t: {"intervals": {"a": (t + 1, t)}}, "low end first"),
        (lambda t: {"degrees_of_freedom": t}, "degrees_of_freedom must go by name"),
        (lambda t: {"degrees_of_freedom": {"a": t}}, "must name a variance"),
    ],
)
def test_a_malformed_interval_is_a_clear_error(keys, message):
    class Malformed(Estimator):
        def estimate(self, batch):
            return Estimates(batch.y.sum(axis=1), **keys(batch.y.sum(axis=1)))

    with pytest.raises(SimstudyError, match=message):
        study(Malformed()).run()


def test_variance_methods_replace_an_estimators_own_variances_and_intervals():
    class Padded(Always):
        takes_padding = True

    columns = study(Padded(), variances="jackknife", replicates=2).run().replicates().columns
    assert [name for name in columns if name.startswith(("variance", "low", "high"))] == ["variance_jackknife"]


def test_the_zip_plot_shows_the_own_interval_that_was_measured():
    results, figure = study(Lopsided()).run(), Figure()
    next(each for each in general_figures(results) if each.name == "zip").draw(figure)
    assert figure.axes[0].get_title().endswith("(wide)")
    covering, missing = (len(lines.get_segments()) for lines in figure.axes[0].collections)
    assert 100 * covering / (covering + missing) == pytest.approx(row(results, "lopsided", "coverage_wide")["value"])

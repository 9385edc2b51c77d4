"""Each kind of interval, against R survey, SciPy and its own coverage."""

import numpy as np
import pytest
from helpers import TOWNS, assert_same, row, samples
from scipy import stats

from simstudy import Estimates, Estimator, Response, Study, draw
from simstudy import designs as d
from simstudy.estimands import Mean, Quantile, Total
from simstudy.populations import Formula
from simstudy.variances import Bootstrap

PEOPLE = TOWNS.replace(columns=TOWNS.columns | {"high": "y > 8", "never": "0 * y", "one": "1", "side": "town % 3"})
STAGED = d.TwoStage(cluster="town", take=8, by="region", allocation="equal")


def first_replicate(design=STAGED, n=9, **keys):
    keys = {"estimators": "weighted", "replicates": 1} | keys
    return Study(population=PEOPLE, design=design, n=n, **keys).run().replicates()


def test_a_domain_has_the_clusters_less_the_strata_in_which_it_has_a_respondent():
    frame, response = PEOPLE.frame(), Response(unit=0.4)
    batch = response.applied(samples(STAGED.whole, frame, 9, 30), ())
    codes = np.where(batch.responded, frame.classes("street")[0][batch.units], -1)
    ours = batch.domain_degrees_of_freedom(codes, 4)
    whole_towns = frame.table.groupby("region")["town"].nunique().eq(3)
    for r in range(30):
        rows = frame.table.iloc[batch.units[r]].assign(code=codes[r])[batch.responded[r]]
        # Where every town is taken, each town is a stratum of its people.
        certain = rows["region"].map(whole_towns)
        rows = rows.assign(stratum=rows["region"].mask(certain, rows["town"].astype(str)))
        rows = rows.assign(unit=rows["town"].mask(certain, 1000 + np.arange(len(rows))))
        counts = rows.groupby("code")[["unit", "stratum"]].nunique().reindex(range(4), fill_value=0)
        np.testing.assert_array_equal(
            ours[r], (counts["unit"] - counts["stratum"]).mask(counts["unit"] == 1).mask(counts["unit"] == 0, np.inf)
        )
    respondents = batch.respondents()
    assert np.array_equal(
        respondents.domain_degrees_of_freedom(respondents.classes("street")[0], 4), ours, equal_nan=True
    )


@pytest.mark.parametrize("design", [d.Srswor(), d.TwoPhase(n1=120)], ids=lambda design: design.label)
def test_a_domain_of_elements_has_one_degree_of_freedom_less_than_its_units(design):
    rows = first_replicate(design, 24, estimand=Total(of="one", by="side"), interval="t", estimators=["ht", "weighted"])
    units = (rows["estimate"] / 10).round()
    np.testing.assert_allclose(rows["critical_value"], stats.t.ppf(0.975, units - 1))


@pytest.mark.parametrize("confidence", [0.95, 0.8])
def test_the_intervals_equal_rs(cli, rscript, confidence):
    design, n = d.TwoStage(cluster="town", take=12, first="srswr"), 20
    draw(PEOPLE, design, n).to_csv("rows.csv", index=False)
    theirs = rscript(
        'd <- svydesign(~cluster_1, weights = ~weight, data = read.csv("rows.csv")); '
        "for (s in list(d, subset(d, side == 0), subset(d, side == 1), subset(d, side == 2))) cat("
        f'confint(svyciprop(~high, s, "xlogit", level = {confidence})), '
        f'confint(svyciprop(~high, s, "beta", level = {confidence})), '
        f'confint(svyquantile(~y, s, 0.5, alpha = 1 - {confidence}, qrule = "math")), "")'
    ).reshape(4, 3, 2)
    asked = {"logit": Mean(of="high", by="side"), "beta": Mean(of="high", by="side"), "woodruff": Quantile(by="side")}
    for k, (kind, estimand) in enumerate(asked.items()):
        rows = first_replicate(design, n, estimand=estimand, interval=kind, confidence=confidence)
        np.testing.assert_allclose(
            rows[["low_linearised", "high_linearised"]], theirs[:, k], rtol=1e-8, equal_nan=False
        )


def test_the_beta_interval_of_a_sample_with_no_hit_is_clopper_and_pearsons():
    rows = first_replicate("srswor", 40, estimand=Mean(of=["never", "one"]), interval="beta")
    np.testing.assert_allclose(rows["low_linearised"], [0, 0.025 ** (1 / 40)])
    np.testing.assert_allclose(rows["high_linearised"], [1 - 0.025 ** (1 / 40), 1])


def test_the_beta_and_logit_intervals_by_their_formulas():
    keys = {"design": "srswor", "n": 60, "estimand": Mean(of="high")}
    beta, logit = (first_replicate(interval=kind, **keys).iloc[0] for kind in ("beta", "logit"))
    p, variance = beta["estimate"], beta["variance_linearised"]
    size = p * (1 - p) / variance
    expected = stats.beta.ppf([0.025, 0.975], [size * p, size * p + 1], [size * (1 - p) + 1, size * (1 - p)])
    assert [beta["low_linearised"], beta["high_linearised"]] == pytest.approx(expected)
    odds = p / (1 - p) * np.exp(np.array([-1, 1]) * stats.t.ppf(0.975, 59) * np.sqrt(variance) / (p * (1 - p)))
    assert [logit["low_linearised"], logit["high_linearised"]] == pytest.approx(odds / (1 + odds))


@pytest.mark.parametrize("estimator", ["ht", "weighted"])
def test_the_percentile_interval_is_that_of_the_resampled_estimates(estimator):
    resampled = []

    class Keeping(Bootstrap):
        def factors(self, batch):
            for factors, coefficients in super().factors(batch):
                resampled[:] = (factors * batch.y[:, None] / batch.pi[:, None]).sum(axis=2)[0]
                yield factors, coefficients

    methods = [Keeping(resamples=50), "jackknife"]
    rows = first_replicate(estimators=estimator, variances=methods, interval="percentile", confidence=0.9)
    assert rows[["low_keeping", "high_keeping"]].iloc[0].tolist() == pytest.approx(np.quantile(resampled, [0.05, 0.95]))
    assert "low_jackknife" not in rows


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["logit", "beta", "woodruff", "percentile", "auto"])
def test_a_kind_that_does_not_apply_gives_way_to_t(kind):
    keys = {"population": PEOPLE, "design": STAGED, "n": 9, "estimand": [Mean(by="sex"), Total(of="high")]}
    keys |= {"estimators": ["ht", "weighted"], "replicates": 40}
    t, other = (Study(interval=each, **keys).run().summary for each in ("t", kind))
    np.testing.assert_allclose(other["value"], t["value"], rtol=1e-9)


def test_auto_covers_a_rare_proportion_and_a_quantile():
    population = Formula(size=20_000, columns={"y": "lognormal(0, 1)", "rare": "groups(50) == 1"})
    keys = {"design": "srswor", "n": 100, "estimand": [Mean(of="rare"), Quantile()], "replicates": 4000}
    normal, auto = (Study(population=population, interval=kind, **keys).run() for kind in ("normal", "auto"))
    assert row(normal, "weighted", "coverage_linearised", estimand="mean")["value"] < 88
    assert row(auto, "weighted", "coverage_linearised", estimand="mean")["value"] > 95
    assert 94 < row(auto, "weighted", "coverage_linearised", estimand="quantile")["value"] < 97


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["auto", "percentile"])
def test_intervals_depend_on_no_batch(kind):
    estimands = [Mean(of="high", by="sex"), Quantile(p=[0.4, 0.6], by="sex")]
    keys = {"estimand": estimands, "variances": ["linearised", Bootstrap(resamples=9)], "response": Response(unit=0.8)}
    study = Study(population=PEOPLE, design="poisson", n=90, estimators="basic", interval=kind, replicates=9, **keys)
    assert_same(study.run(batch_size=9), study.run(batch_size=2))


def test_a_domain_in_a_single_cluster_has_no_interval_and_the_others_cover():
    population = Formula(size=6000, columns={"c": "groups(600)", "area": "c % 5", "y": "normal(per=c) + normal()"})
    keys = {"design": d.Cluster(cluster="c"), "n": 15, "estimand": Mean(by="area"), "replicates": 3000}
    results = Study(population=population, interval="t", **keys).run()
    rows = results.replicates().query("domain == '0'")
    single = (rows["variance_linearised"] < 1e-20).sum()
    assert 200 < single == (rows["flag"] == "no_variance").sum()
    assert row(results, "weighted", "no_variance_linearised", domain="0")["value"] == single
    assert 91 < row(results, "weighted", "coverage_linearised", domain="0")["value"] < 96


@pytest.mark.parametrize(
    "design", [d.Census(), d.Srswor(by="few", sizes={"0": 20, "1": 30})], ids=["census", "take-all"]
)
def test_a_proportion_that_is_known_exactly_has_an_interval_of_no_width(design):
    population = PEOPLE.replace(columns=PEOPLE.columns | {"few": "groups(240) > 210"})
    keys = {"estimand": Mean(of=["never", "high"], by="few"), "interval": "auto", "replicates": 1}
    rows = Study(population=population, design=design, **keys).run().replicates().query("domain == '1'")
    np.testing.assert_allclose(rows[["low_linearised", "high_linearised"]].T, [rows["estimate"]] * 2, atol=1e-12)


def test_each_variable_counts_the_units_that_reported_it():
    estimands = [Mean(of=["never", "one"], by="side"), Quantile(of="one", p=[0.4, 0.6], by="side")]
    keys = {"design": "srswor", "n": 60, "response": Response(items={"never": 0.5}), "interval": "auto"}
    rows = first_replicate(estimand=estimands, variances=["linearised", Bootstrap(resamples=5)], **keys)
    sampled = first_replicate(estimand=Total(of="one", by="side"), **keys)["estimate"].to_numpy() / 4
    never, one, quantiles = rows[:4], rows[4:8], rows[8:]
    np.testing.assert_allclose(one["low_linearised"], 0.025 ** (1 / sampled))
    reported = np.log(0.025) / np.log(1 - never["high_linearised"].to_numpy())
    assert (reported[1:] < sampled[1:]).all()
    np.testing.assert_allclose(never["critical_value"][1:], stats.t.ppf(0.975, reported[1:] - 1))
    np.testing.assert_allclose(quantiles["critical_value"], stats.t.ppf(0.975, sampled - 1).repeat(2))
    assert quantiles["low_bootstrap"].isna().all()


def test_the_beta_interval_is_cut_for_few_clusters():
    first = first_replicate(d.TwoStage(cluster="town", take=2), 6, estimand=Mean(of="never"), interval="beta").iloc[0]
    size = 12 * (stats.t.ppf(0.975, 11) / stats.t.ppf(0.975, 5)) ** 2
    assert first["high_linearised"] == pytest.approx(1 - 0.025 ** (1 / size))


def test_percentiles_follow_the_remedy_for_lonely_strata():
    def first(lonely):
        design = d.Srswor(by="side", sizes={"0": 1, "1": 10, "2": 10}, lonely=lonely)
        return first_replicate(design, None, variances="bootstrap", interval="percentile").iloc[0]

    flagged, removed, averaged = map(first, ("flag", "remove", "average"))
    assert np.isnan(flagged["low_bootstrap"])
    length = averaged["high_bootstrap"] - averaged["low_bootstrap"]
    assert length == pytest.approx(np.sqrt(3 / 2) * (removed["high_bootstrap"] - removed["low_bootstrap"]))


def test_a_plug_in_keeps_its_own_degrees_of_freedom_and_its_own_mean():
    class Own(Estimator):
        def estimate(self, batch):
            z = batch.y / batch.pi
            return Estimates(z.sum(axis=1), {"design": batch.variance(z)}, degrees_of_freedom={"design": 3})

    class Halved(Mean):
        def statistic(self, data):
            return super().statistic(data) / 2

    own = first_replicate(estimators=Own(), estimand=Mean(of="high"), interval="beta").iloc[0]
    assert own["high_design"] == pytest.approx(own["estimate"] + stats.t.ppf(0.975, 3) * own["variance_design"] ** 0.5)
    assert "low_jackknife" not in first_replicate(estimand=Halved(of="high"), variances="jackknife", interval="beta")


def test_a_second_phase_gives_no_degrees_of_freedom_to_a_single_unit():
    batch = samples(d.TwoPhase(n1=120), PEOPLE.frame(), 4)
    freedom = batch.domain_degrees_of_freedom(np.array([[0, 0, 0, 1]]), 3)
    np.testing.assert_array_equal(freedom, [[2, np.nan, np.inf]])

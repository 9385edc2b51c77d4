import numpy as np
import pytest
from helpers import data, row

from simstudy import Estimates, Estimator, Response, SimstudyError, Study, load
from simstudy.populations import Hmt
from simstudy.results.paired import paired_ratios

ESTIMATES, VARIANCES = np.array([9, 12, 10, 15, 7.0]), np.array([1, 4, np.nan, 1, 9.0])


class Listed(Estimator):
    def estimate(self, batch):
        return Estimates(ESTIMATES[: len(batch)], {"": VARIANCES[: len(batch)]})


def test_measures_with_one_missing_variance_against_a_calculation_by_hand():
    results = Study(population=data(y=[4, 6]), design="srswor", n=1, estimators=Listed(), replicates=5).run()
    # Errors -1 2 0 5 -3: mean 0.6, variance 9.3. Their squares: mean 7.8, variance 104.7.
    fourth = np.mean((ESTIMATES - 10.6) ** 4)
    expected = {
        "bias": (0.6, (9.3 / 5) ** 0.5, 5),
        "relative_bias": (0.06, (9.3 / 5) ** 0.5 / 10, 5),
        "variance": (9.3, ((fourth - 9.3**2 / 2) / 5) ** 0.5, 5),
        "rmse": (7.8**0.5, (104.7 / 5) ** 0.5 / (2 * 7.8**0.5), 5),
        "mean_variance": (3.75, (14.25 / 4) ** 0.5, 4),
        "coverage": (75, 100 * (0.75 * 0.25 / 4) ** 0.5, 4),
        "interval_length": (3.92 * 1.75, 3.92 * (11 / 12 / 4) ** 0.5, 4),
        "no_variance": (1, 0.8**0.5, 5),
        "failed": (0, 0, 5),
    }
    for measure, figures in expected.items():
        assert row(results, "listed", measure)[["value", "mcse", "replicates"]].tolist() == pytest.approx(figures)
    assert results.replicates()["flag"].tolist() == ["ok", "ok", "no_variance", "ok", "ok"]


def test_the_mcse_of_a_variance_bias_against_the_delta_method():
    """On a skewed frame a large error comes with a large variance estimate, so their covariance matters."""
    results = Study(population="midwest", design="srswor", n=30, estimators="ht", replicates=3000).run()
    rows = results.replicates()
    v, squares = rows["variance_design"], (rows["estimate"] - rows["estimate"].mean()) ** 2
    ratio = v.mean() / rows["estimate"].var()
    ours = row(results, "ht", "variance_bias_design")
    assert v.corr(squares) > 0.3
    assert ours["value"] == pytest.approx(ratio - 1)
    assert ours["mcse"] == pytest.approx((v - ratio * squares).sem() / rows["estimate"].var())


@pytest.mark.long
def test_each_mcse_matches_the_spread_over_seeds():
    settings = {
        "population": Hmt(size=500),
        "design": "srswor",
        "n": 40,
        "estimators": ["ht", "ratio"],
        "replicates": 400,
    }
    summaries = [
        Study(**settings, seed=seed, reference={"estimator": "ht"}).run(workers=1).summary for seed in range(120)
    ]
    values, errors = (np.array([summary[column] for summary in summaries]) for column in ("value", "mcse"))
    noisy = errors.mean(0) > 1e-9
    assert "rmse_ratio" in summaries[0]["measure"][noisy].tolist()
    # The standard deviation of 120 values is itself uncertain by 6.5%.
    np.testing.assert_allclose(values.std(0)[noisy], np.sqrt((errors**2).mean(0))[noisy], rtol=0.29)


def test_the_paired_ratio_against_numpy_and_its_gain_over_no_pairing():
    reference = {"estimator": "greg_linear_true", "design": "ppswor"}
    results = Study(population="hmt_gamma_2", design=["srswor", "ppswor"], n=50, reference=reference).run()
    estimates = results.replicates().pivot(index="replicate", columns=["design", "estimator"], values="estimate")
    squares = (estimates - row(results, "ht", "target", design="ppswor")["value"]) ** 2
    a, b = squares["ppswor", "greg_linear_estimated"], squares["ppswor", "greg_linear_true"]
    ratio = np.sqrt(a.mean() / b.mean())
    mcse = ratio / 2 * (a / a.mean() - b / b.mean()).sem()
    ours = row(results, "greg_linear_estimated", "rmse_ratio", design="ppswor")
    assert [ours["value"], ours["mcse"]] == pytest.approx([ratio, mcse])
    assert ours["mcse"] < row(results, "greg_linear_estimated", "rmse_ratio", design="srswor")["mcse"] / 5
    wide = results.wide(["target"]).query("design == 'ppswor' and estimator.str.startswith('greg_linear')")
    assert paired_ratios(results, wide, [(1, 0)])[0] == pytest.approx([ratio, mcse])


def test_a_reference_must_be_in_the_study():
    with pytest.raises(SimstudyError, match="nothing with design=srswor"):
        Study(population="engel", design="ppswor", n=20, reference={"design": "srswor"}).run()


def test_the_cv_leaves_out_the_bias_that_the_relative_rmse_has():
    response = Response(unit=0.7)
    results = Study(population="engel", design="srswor", n=80, estimators="ht", response=response).run()
    estimates, target = results.replicates()["estimate"], row(results, "ht", "target")["value"]
    cv, relative_rmse = row(results, "ht", "cv"), row(results, "ht", "relative_rmse")
    assert cv["value"] == pytest.approx(estimates.std() / target)
    assert relative_rmse["value"] == pytest.approx(np.sqrt(((estimates - target) ** 2).mean()) / target)
    assert relative_rmse["value"] > 4 * cv["value"]
    # The estimates are near normal, and the delta method holds for the mean of their squared errors.
    assert cv["mcse"] == pytest.approx(cv["value"] / np.sqrt(2000), rel=0.1)
    squares = (estimates / target - 1) ** 2
    assert relative_rmse["mcse"] == pytest.approx(squares.sem() / (2 * relative_rmse["value"]))


def test_a_reference_with_no_error_gives_no_ratio(cli):
    keys = "population=engel design=srswor n=30 estimators=[ht,ratio] estimand.of=x reference.estimator=ratio"
    assert "blank where the reference has no error" in cli(f"{keys} replicates=50 output=run").out
    assert load("run").summary.query("measure == 'rmse_ratio'")["value"].isna().tolist() == [True, True]

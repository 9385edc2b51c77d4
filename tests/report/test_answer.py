"""A result opens with its question, its answer and its worries, and each says what the figures say."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import TOWNS

from simstudy import Estimates, Estimator, Response, Study, load
from simstudy.cli.main import main
from simstudy.designs import TwoStage
from simstudy.estimands import Mean
from simstudy.populations import Formula


class Scaled(Estimator):
    """The true total, with the errors of `ht` times `spread`, plus `shift` of the total."""

    spread: float = 1.0
    shift: float = 0.0
    claims: float = 1.0

    def asks_truth(self):
        return ("y",)

    def estimate(self, batch):
        z, total = batch.y / batch.pi, batch.frame.truth("y").sum()
        estimate = total * (1 + self.shift) + self.spread * (z.sum(axis=1) - total)
        return Estimates(estimate, {"design": self.claims * batch.variance(self.spread * z)})


class Mirrored(Scaled):
    """Errors of the same size as `ht`'s, in other replicates."""

    def estimate(self, batch):
        noise = np.array([rng.normal() for rng in batch.streams(self.label).generators()])
        return Estimates(batch.frame.truth("y").sum() + self.spread * noise)


def told(**keys):
    results = Study(**{"population": TOWNS, "design": "srswor", "n": 60} | keys).run()
    return results, " ".join(str(results).replace(" (saw the truth)", "").split())


def test_the_question_names_the_frame_the_design_the_response_and_the_estimates():
    _, text = told(population="midwest", estimand="mean", response=Response(unit=0.7), replicates=30)
    assert text.startswith(
        "30 simulated surveys of the 437 units of the frame midwest. Each draws 60 units by simple random sampling. "
        "About 70% respond. They estimate the mean of college_adults by weighted."
    )
    assert "strategy" not in text


def test_the_answer_has_the_least_rmse_its_coverage_and_the_next():
    results, text = told(estimators=[Scaled(name="far", spread=3), Scaled(name="next", spread=1.5), "ht"])
    best = results.wide().set_index("estimator").loc["ht"]
    rmse, share, coverage = re.search(
        r"ht is the most accurate: it has an RMSE of (\S+), which is (\S+)% of the true value, and its intervals "
        r"cover (\S+)%\. Next is next, with an RMSE 50% larger",
        text,
    ).groups()
    assert float(rmse.replace(",", "")) == pytest.approx(best["rmse"], rel=0.005)
    assert float(share) == pytest.approx(100 * best["relative_rmse"], rel=0.05)
    assert float(coverage) == pytest.approx(best["coverage_design"], abs=0.05)


def test_a_difference_within_monte_carlo_error_is_a_tie():
    _, text = told(estimators=[Mirrored(name="a"), Mirrored(name="b"), Mirrored(name="c", spread=1.3)])
    assert re.search("(a ties with b|b ties with a), within Monte Carlo error", text)
    assert "Next is c" in text


def test_a_small_difference_on_the_same_samples_is_no_tie():
    assert "ht is the most accurate" in told(estimators=["ht", Scaled(spread=1.01)])[1]


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"claims": 0.25}, r"Warning: the 95% intervals of s cover only [67]\d\.\d%"),
        ({"shift": 0.2, "claims": 100}, r"Warning: s is too high by 20% on average"),
        ({"shift": -0.2, "claims": 100}, r"Warning: s is too low by 20% on average"),
    ],
)
def test_what_should_worry_the_reader(keys, warning):
    assert re.search(warning, told(estimators=Scaled(name="s", **keys))[1])


def test_a_domain_that_is_often_empty_is_named_with_its_share():
    results, text = told(population="midwest", n=8, estimand=Mean(by="state"), interval="t")
    wide = results.wide().set_index("domain")
    for measure, what in (("failed", "estimate"), ("no_variance_linearised", "interval")):
        state, share = wide[measure].idxmax(), wide[measure].max() / 1000
        assert f"in {state}) has no {what} in {share:.0%} of the surveys" in text
        assert f"In all, 5 of 6 have no {what}" in text


def test_a_sound_study_has_no_warning():
    assert "Warning" not in told(estimators="ht")[1]


def test_rounding_noise_is_shown_as_zero():
    _, text = told(design="census", n=None, estimand=Mean())
    assert "no error at all" in text
    assert not re.search(r"e-\d\d|0\.0000", text)


def test_the_worst_domain_is_named():
    results, text = told(population="households", n=2000, estimand=Mean(by="age_group"), replicates=100)
    domains = results.wide().dropna(subset="domain")
    worst = domains.loc[domains["relative_rmse"].idxmax(), "domain"]
    assert f"The least accurate domain for the mean of income is {worst}," in text


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "experiment=compare population=engel n=30",
        "population=midwest design=[srswor,pareto] estimand=mean estimand.by=state variances=[linearised,jackknife]",
    ],
)
def test_a_result_fits_80_columns(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    assert main([*command.split(), "replicates=40", "output=run"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert max(len(line) for line in lines if not line.startswith("simstudy ")) in range(70, 81)


def test_the_summary_is_also_a_csv_of_plain_numbers(cli):
    cli("population=engel design=srswor n=30 replicates=20 output=run")
    plain, stored = pd.read_csv("run/summary.csv"), pd.read_parquet("run/summary.parquet")
    assert plain["measure"].tolist() == stored["measure"].tolist()
    np.testing.assert_allclose(plain[["value", "mcse"]], stored[["value", "mcse"]], rtol=1e-12)


class Flaky(Scaled):
    def estimate(self, batch):
        estimate = super().estimate(batch).estimate
        return Estimates(np.where(abs(estimate / batch.frame.truth("y").sum() - 1) < 0.01, estimate, np.nan))


def test_an_estimator_that_often_fails_does_not_win():
    _, text = told(estimators=["ht", Flaky(name="flaky")])
    assert "ht has an RMSE of" in text
    assert re.search(r"Warning: flaky has no estimate in \d\d% of the surveys", text)


def test_each_sample_size_has_its_own_answer():
    _, text = told(n=[30, 60], estimators=["ht", Scaled(name="s", spread=3)])
    assert re.findall(r"At n=(\d+), ht is the most accurate", text) == ["30", "60"]
    assert text.count("Next is s, with an RMSE 3.0 times as large") == 2


def test_clusters_are_not_taken_for_as_many_units():
    designs = ["srswor", TwoStage(cluster="village", take=10)]
    _, text = told(population="households", design=designs, n=30, estimand="mean", replicates=50)
    assert "These samples differ in size, from 30 to 300 units." in text


def test_a_warning_names_the_worst_case():
    estimators = [Scaled(name="poor", claims=0.4, shift=0.03), Scaled(name="worse", claims=0.1, shift=0.1), "ht"]
    _, text = told(estimators=estimators, confidence=0.8)
    assert "the 80% intervals of worse cover only" in text
    assert "In all, 2 of 3 coverages are clearly under 68%" in text
    assert "Warning: worse is too high" in text


def test_the_question_counts_blanks_and_draws_of_the_population():
    _, text = told(response=Response(items={"y": 0.8}), estimand="mean", population_draws=3, replicates=20)
    assert "20 simulated surveys of the 240 units of the generated population, on each of 3 draws of it." in text
    assert "20% leave y blank" in text


def test_the_summary_of_many_domains_has_each_choices_worst():
    population = Formula(size=3000, columns={"g": "groups(12)", "x": "lognormal(0, g / 12)", "y": "x + uniform()"})
    results, text = told(population=population, n=600, estimand=Mean(by="g"), estimators=["ht", "weighted"])
    domains = results.wide().dropna(subset="domain").query("estimator == 'weighted'").set_index("domain")
    errors, coverage = 100 * domains["relative_rmse"], domains["coverage_linearised"]
    assert (
        f"weighted 12 {errors.median():.1f} {errors.max():.1f} {errors.idxmax()} "
        f"{coverage.median():.1f} {coverage.min():.1f} {coverage.idxmin()}"
    ) in text
    assert "That is for weighted, and no choice has a better worst domain" in text


def test_a_narrow_terminal_loses_no_figure(monkeypatch):
    results, wide = told(estimand="mean", variances=["linearised", "jackknife"], replicates=50)
    monkeypatch.setenv("COLUMNS", "60")
    figures = r"-?[\d.,]+ \([\d.,]+\)"
    assert sorted(re.findall(figures, str(results))) == sorted(re.findall(figures, wide))


@pytest.mark.parametrize("swept", ["replicates=50,100", "seed=1,2", "confidence=0.9,0.95"])
def test_a_swept_setting_is_no_choice(cli, swept):
    out = cli(f"-m population=midwest design=srswor estimators=[ht,ratio] n=20 {swept}").out
    assert out.count("ratio is the most accurate") == 2
    assert "cover only" in out


def test_a_sweep_over_designs_with_their_own_keys(cli):
    assert "has an RMSE of" in cli("-m population=midwest design=srswor,weighted_balance replicates=50").out


def test_a_result_whose_replicates_are_gone_still_has_an_answer(cli):
    cli("population=midwest design=srswor estimators=[ht,ratio] replicates=50 output=run")
    shutil.rmtree("run/replicates")
    assert "ratio is the most accurate" in str(load("run"))

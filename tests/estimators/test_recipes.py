"""Estimands, steps and variance methods in combination: their flags, their invariants, and a user's own."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near, assert_same, data, row, write_file

from simstudy import (
    Estimand,
    Estimates,
    Estimator,
    Response,
    SimstudyError,
    Step,
    Study,
    Variance,
    check_part,
    draw,
    load,
)
from simstudy import designs as d
from simstudy import estimands as e
from simstudy.estimators import Greg, Weighted
from simstudy.populations import Formula
from simstudy.variances import Bootstrap, Brr

PEOPLE = Formula(
    size=600,
    categories=["sex", "band"],
    columns={
        "town": "1 + floor(40 * ((groups(600) - 0.5) / 600) ** 1.3)",
        "zone": "1 + floor((town - 1) / 8)",
        "sex": "choice(['f', 'm'])",
        "x": "lognormal(0, 0.5)",
        "band": "cut(x, [0.8, 1.3])",
        "y": "5 * x + normal(per=town) + gamma(2)",
        "high": "y > 8",
        "rare": "groups(600) > 597",
    },
)
STAGED = d.TwoStage(cluster="town", take=8, by="zone", allocation="equal")


def study(design=STAGED, n=10, replicates=20, population=PEOPLE, **keys):
    return Study(population=population, design=design, n=n, replicates=replicates, **keys)


def estimates(column="estimate", **keys):
    return study(**keys).run().replicates()[column].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [STAGED, d.Poisson(), d.Systematic(), d.TwoStage(cluster="town", take=3, first="brewer")],
    ids=lambda each: each.label,
)
def test_batches_change_no_bit(design):
    recipe = Weighted(
        steps={"impute": {"method": "predictive_mean"}, "propensity": {}, "rake": {}, "trim": {"upper": 2}}
    )
    whole = study(
        design,
        30,
        estimand=[e.Mean(by="sex"), "quantile", "gini", "regression"],
        estimators=[recipe, "unweighted", "greg"],
        variances=["linearised", "jackknife", Bootstrap(resamples=5)],
        response=Response(unit="expit(x)", items={"y": 0.8}),
        interval="t",
    )
    assert_same(whole.run(workers=1), whole.run(workers=2, batch_size=3))


@pytest.mark.parametrize("design", [STAGED, d.Srswor()], ids=lambda each: each.label)
def test_other_questions_change_no_bit(design):
    alone, among = (
        study(design, 30, estimators="raked", estimand=asked).run().replicates()
        for asked in (e.Mean(), [e.Total(of="x"), e.Mean(by="zone")])
    )
    among = among[(among["estimand"] == "mean") & among["domain"].isna()]
    assert (
        alone[["estimate", "variance_linearised"]].to_numpy().tolist()
        == among[["estimate", "variance_linearised"]].to_numpy().tolist()
    )


def test_keys_and_true_values():
    table, asked = (
        PEOPLE.frame().table,
        [e.Mean(of=["y", "high"], by="sex"), e.Quantile(p=[0.1, 0.9]), e.Regression(), e.Gini()],
    )
    results = study(estimand=asked).run()
    assert results.key_columns[4:] == ["estimand", "variable", "domain", "p", "term"]
    y, means = table["y"].to_numpy(), table.groupby("sex")[["y", "high"]].mean()
    expected = [
        y.mean(),
        *means["y"],
        table["high"].mean(),
        *means["high"],
        *np.sort(y)[[59, 539]],
        *np.polyfit(table["x"], y, 1)[::-1],
    ]
    gini = np.abs(y[:, None] - y).mean() / (2 * y.mean())
    assert results.wide()["target"].tolist() == pytest.approx([*expected, gini])
    assert "estimand" not in study(estimators="weighted").run().summary


def test_ht_ratio_and_greg_serve_any_variable_and_domain():
    table = PEOPLE.frame().table
    masked = data(town=table["town"], zone=table["zone"], x=table["x"], y=table["high"] * (table["sex"] == "m"))
    rows = (
        study(estimators="basic", estimand=[e.Total(of="high", by="sex"), e.Mean(of="high", by="sex")])
        .run()
        .replicates()
    )
    plain = study(population=masked, estimators="basic").run().replicates()
    for name, scale in (("total", 1), ("mean", (table["sex"] == "m").sum())):
        own = rows[(rows["estimand"] == name) & (rows["domain"] == "m")]
        assert (own["estimate"] * scale).tolist() == pytest.approx(plain["estimate"].tolist())
        assert (own["variance_design"] * scale**2).tolist() == pytest.approx(plain["variance_design"].tolist())


@pytest.mark.parametrize("column", ["estimate", "variance_linearised", "variance_jackknife", "variance_bootstrap"])
def test_greg_is_linear_calibration(column):
    keys = {"variances": ["linearised", "jackknife", Bootstrap(resamples=9)], "response": Response(unit=0.8)}
    calibrated = Weighted(steps={"calibrate": {"categories": []}})
    assert estimates(column, estimators=Greg(), **keys) == pytest.approx(
        estimates(column, estimators=calibrated, **keys)
    )


@pytest.mark.parametrize("rho", [0, 0.5])
def test_for_a_total_brr_and_the_jackknife_are_the_with_replacement_variance(rho):
    rows = study(STAGED.replace(first="ppswr"), variances=["linearised", "jackknife", Brr(rho=rho)]).run().replicates()
    for name in ("variance_jackknife", "variance_brr"):
        assert rows[name].tolist() == pytest.approx(rows["variance_linearised"].tolist())


def test_the_bootstrap_of_a_total_is_unbiased():
    results = study(STAGED.replace(first="ppswr"), 15, 6000, variances=Bootstrap(resamples=20)).run()
    assert_near(row(results, "weighted", "variance_bias_bootstrap"), 0)


def test_certainty_clusters_are_strata_of_the_jackknife():
    design = d.TwoStage(cluster="town", take=3, first="census", second="srswr")
    rows = (
        Study(population=PEOPLE, design=design, variances=["linearised", "jackknife"], interval="t", replicates=3)
        .run()
        .replicates()
    )
    assert rows["variance_jackknife"].tolist() == pytest.approx(rows["variance_linearised"].tolist())
    assert rows["critical_value"].tolist() == pytest.approx([1.990063] * 3)  # t on 40 × 2 degrees of freedom


def test_neighbours_are_paired_and_lone_strata_follow_their_remedy():
    rows = study(d.Systematic(power=0), 21, variances=["linearised", "jackknife"]).run().replicates()
    assert (rows["variance_jackknife"] * (1 - 21 / 600)).tolist() == pytest.approx(rows["variance_linearised"].tolist())
    lone = d.Srswr(by="band", sizes={"1": 1, "2": 4, "3": 5})
    assert np.isnan(estimates("variance_jackknife", design=lone, variances="jackknife")).all()
    for remedy in ("remove", "average", "collapse"):
        rows = study(lone.replace(lonely=remedy), variances=["linearised", "jackknife"]).run().replicates()
        assert rows["variance_jackknife"].tolist() == pytest.approx(rows["variance_linearised"].tolist())


class Numerical(e.Gini):
    """The influence by finite differences."""

    def influence(self, data, estimate):
        n = data.weights.shape[2]
        raised, lowered = (
            type(data)(**vars(data) | {"weights": data.weights + step * np.eye(n)}) for step in (1e-3, -1e-3)
        )
        return (self.statistic(raised) - self.statistic(lowered)) / 2e-3


def test_ginis_influence_is_its_derivative():
    exact, numerical = (
        estimates("variance_linearised", estimand=each, estimators="raked") for each in (e.Gini(), Numerical())
    )
    assert exact == pytest.approx(numerical, rel=1e-6, nan_ok=True)


def test_the_spread_of_the_weights_and_the_unweighted_mean():
    results = study(d.Ppswr(power=1), 25, 1, estimand="mean", estimators=["weighted", "unweighted"]).run()
    sample = draw(PEOPLE, d.Ppswr(power=1), 25)
    w = sample["weight"]
    found = [row(results, "weighted", f"mean_{name}")["value"] for name in ("kish_factor", "min_weight", "max_weight")]
    assert found == pytest.approx([1 + w.var(ddof=0) / w.mean() ** 2, w.min(), w.max()])
    plain = results.replicates().iloc[1]
    assert [plain["estimate"], plain["variance_linearised"]] == pytest.approx(
        [sample["y"].mean(), sample["y"].var() / 25]
    )


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ({"poststratify": {"categories": ["rare"]}}, "empty_cell"),
        ({"calibrate": {"categories": ["rare"]}}, "empty_cell"),
        ({"rake": {"categories": ["band", "high", "sex"]}}, "not_converged"),
        ({"calibrate": {"distance": "logit", "bounds": [0.9, 1.1]}}, "bounds_not_met"),
    ],
)
def test_a_failed_step_is_counted_with_its_cause_for_that_estimator_alone(steps, cause):
    results = study("srswor", 12, 200, estimators=["weighted", Weighted(steps=steps, name="mine")]).run()
    assert 0 < row(results, "mine", cause)["value"] <= row(results, "mine", "failed")["value"]
    assert row(results, "weighted", "failed")["value"] == 0


def test_an_empty_domain_and_a_separated_fit_are_flagged():
    asked = [e.Mean(by="rare"), e.Total(by="rare"), e.Regression(of="high", terms="y", family="logistic")]
    with pytest.raises(SimstudyError, match="no value for high"):
        study("srswor", estimand=asked).run()
    asked[2] = e.Regression(of="high", family="logistic")
    results = study("srswor", 15, 300, estimand=asked).run()
    mean, total = (
        {m: row(results, "weighted", m, estimand=name, domain="1") for m in ("empty_domain", "failed", "bias")}
        for name in ("mean", "total")
    )
    assert mean["failed"]["value"] == mean["empty_domain"]["value"] == total["empty_domain"]["value"] > 250
    assert total["failed"]["value"] == 0
    assert_near(total["bias"], 0)
    assert (
        0
        < row(results, "weighted", "separated", term="x")["value"]
        == row(results, "weighted", "failed", term="x")["value"]
    )


class MeanSquare(Estimand):
    def statistic(self, data):
        return (data.weights * data.y**2).sum(axis=-1) / data.weights.sum(axis=-1)


class ToSize(Step):
    def adjust(self, sample):
        return sample.weights * sample.frame.size / sample.weights.sum(axis=-1, keepdims=True)


class Doubling(Variance):
    def factors(self, batch):
        yield np.full((len(batch), 1, batch.units.shape[1]), 2.0), np.ones((1, 1))


class Plain(Estimator):
    def estimate(self, batch):
        return Estimates((batch.frame.y[batch.units] / batch.pi).sum(axis=1))


def test_a_users_own_parts_combine_with_the_shipped_ones():
    squares = PEOPLE.replace(columns=PEOPLE.columns | {"square": "y * y"})
    keys = {"population": squares, "variances": "jackknife", "estimators": "raked"}
    for column in ("estimate", "variance_jackknife"):
        own, shipped = (
            estimates(column, estimand=each, **keys) for each in (MeanSquare(by="sex"), e.Mean(of="square", by="sex"))
        )
        assert own == pytest.approx(shipped, nan_ok=True)
    assert estimates(estimators=Weighted(steps=[ToSize()])) == pytest.approx(600 * estimates(estimand="mean"))
    assert estimates("variance_doubling", variances=Doubling()) == pytest.approx(estimates(estimators="ht") ** 2)
    asked = e.Mean(of="x", by="sex")
    assert estimates(estimators=Plain(), estimand=asked) == pytest.approx(estimates(estimators="ht", estimand=asked))
    assert "mean_square has no linearised variance" in " ".join(study(estimand=MeanSquare()).run().notes)


@pytest.mark.parametrize(
    "part",
    [MeanSquare(), ToSize(), Doubling(), Response(unit=0.5), e.Quantile(), Bootstrap()],
    ids=lambda part: part.label,
)
def test_the_contract(part):
    check_part(part, population=PEOPLE, design=STAGED)


SMALL = "population=households population.size=3000 design=srswor n=200 replicates=10"


@pytest.mark.slow
def test_parts_in_files_keep_their_order_and_can_be_replayed(cli, tmp_path):
    write_file(
        tmp_path / "mine/own.py",
        "from simstudy import Step\nclass Double(Step):\n"
        "    def adjust(self, sample):\n        return 2 * sample.weights\n",
    )
    for name, steps in (
        ("after", "{rake: {}, double: {_target_: 'own.py:Double'}}"),
        ("before", "[{_target_: 'own.py:Double'}, rake]"),
    ):
        write_file(
            tmp_path / f"mine/estimators/{name}.yaml", f"_target_: simstudy.estimators.Weighted\nsteps: {steps}\n"
        )
    cli(
        f"--config-dir mine {SMALL} estimators=[after,before] estimand.by=sex "
        "variances=bootstrap resamples=7 response.unit=0.9 output=out"
    )
    means = load("out").wide().groupby("estimator")["mean"].sum()
    assert means["after"] == pytest.approx(2 * means["before"])
    assert "matches the stored rows" in cli("replay out replicate=3").out
    assert "equals, to the last bit" in cli("rerun out output=again").out
    assert "(all)" in pd.read_csv("out/tables/measures_total.csv")["domain"].tolist()
    cli("report out")
    assert "Relative RMSE and coverage by domain" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("estimators=raked estimators.raked.steps.trimm.upper=3", "Did you mean 'trim'"),
        ("variances=brr", "needs two first-stage units"),
        ("estimand=mean estimand.p=0.3", "no such key"),
        ("estimand=mean estimand.of=incme", "Did you mean 'income'"),
        ("estimand=quantile estimators=model_assisted", "only totals and means"),
        ("estimand=regression estimand.family=logistic", "from 0 to 1"),
        ("estimand.by=sex estimand.truth=3", "one number"),
        ("estimators=raked population.categories=[]", "needs population.categories"),
        ("resamples=9", "no such key"),
    ],
)
def test_bad_input_is_an_error_before_any_work(cli, tmp_path, keys, message):
    assert message in cli(f"{SMALL} {keys}", status=1).err
    assert not (tmp_path / "outputs").exists()


def test_an_invalid_combination_runs_with_a_note(cli):
    assert (
        "jackknife is known to be invalid for a quantile" in cli(f"{SMALL} estimand=quantile variances=jackknife").out
    )


def test_the_variance_after_two_calibrations_is_that_of_the_numerical_derivative():
    frame = PEOPLE.frame()
    units = draw(PEOPLE, "srswor", 60)["row"].to_numpy() - 1
    matrices = [np.column_stack([np.ones(600), frame.column(name)]) for name in ("x", "high")]

    def total(w):
        for matrix in matrices:
            x = matrix[units]
            w = w * (1 + x @ np.linalg.solve(x.T @ (w[:, None] * x), matrix.sum(axis=0) - w @ x))
        return w @ frame.y[units]

    z = 10 * np.array([total(10 + step) - total(10 - step) for step in 1e-4 * np.eye(60)]) / 2e-4
    steps = [{"calibrate": {"columns": [name], "categories": []}} for name in ("x", "high")]
    ours = estimates("variance_linearised", design="srswor", n=60, replicates=1, estimators=Weighted(steps=steps))
    assert ours[0] == pytest.approx(0.9 * 60 * z.var(ddof=1), rel=1e-6)

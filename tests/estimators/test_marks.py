"""Combinations that theory does not vouch for are marked beside their figures, and the others are not."""

import numpy as np
import pytest
from helpers import TOWNS, assert_near, row

from simstudy import Response, Step, Study, draw, load
from simstudy import designs as d
from simstudy.estimands import Mean, Regression, Total
from simstudy.estimands.marks import Mark
from simstudy.estimators import ModelAssisted, Weighted
from simstudy.populations import Formula
from simstudy.variances import Bootstrap, Brr
from simstudy.weighting import Impute

ITEM, EVEN, UNEVEN = Response(items={"y": 0.7}), Response(unit=0.7), Response(unit="expit(2 - x)")
UNEVEN_ITEM = Response(items={"y": "expit(2 - x)"})
LONE = d.Srswor(by="region", sizes={"north": 1, "mid": 9, "south": 20})
IN_TWOS = d.Ppstrat(per_stratum=2, power=0)
MODEL = {"population": Formula(size=100, columns={"y": "normal(10, 2)"}), "pool": True, "population_draws": 2}
MODEL |= {"estimand": Mean(truth=10), "n": 50}


def imputing(method, **keys):
    return Weighted(steps=[Impute(method=method, **keys)])


def marks(**keys):
    usual = {"population": TOWNS, "design": "srswor", "n": 20, "estimand": "mean", "replicates": 2}
    results = Study(**{key: value for key, value in (usual | keys).items() if value is not None}).run()
    found = {name.removeprefix("marked_") for name in results.summary["measure"] if name.startswith("marked_")}
    assert {name.partition("_")[0] for name in found} == {
        note.split()[1].rstrip(":") for note in results.notes if note.startswith("Marked ")
    }
    return found


class OwnImpute(Impute):
    def adjust(self, sample):
        return super().adjust(sample)


class Doubtful(Step):
    def adjust(self, sample):
        return sample.weights

    def marks(self, given):
        return [Mark("invalid", "Its author doubts it.")] if given.estimand.label == "mean" else []


CASES = [
    ({"variances": ["linearised", "jackknife", "bootstrap"]}, set()),
    ({"estimand": "quantile", "variances": ["linearised", "jackknife", "bootstrap"]}, {"invalid_jackknife"}),
    ({"n": 22, "variances": ["linearised", "bootstrap"]}, {"conservative_bootstrap"}),
    ({"n": 60, "design": "srswr", "variances": "bootstrap"}, set()),
    ({"n": 60, "design": d.Srswor(fpc=False)}, {"conservative_linearised"}),
    ({"design": "systematic"}, {"approximate_linearised"}),
    ({"design": "systematic", "estimand": None, "estimators": "greg"}, {"approximate_design", "approximate_leverage"}),
    ({"design": "ppstrat"}, {"conservative_linearised"}),
    ({"design": "pivotal"}, {"conservative_linearised"}),
    ({"design": "weighted_balance"}, {"conservative_linearised"}),
    ({"design": "cube", "variances": ["linearised", "jackknife"], "n": 12}, {"conservative_jackknife"}),
    ({"variances": "successive_differences"}, {"invalid_successive_differences"}),
    ({"design": IN_TWOS, "variances": "successive_differences"}, set()),
    ({"design": d.TwoStage(cluster="town", take=1), "n": 8}, {"conservative_linearised"}),
    ({"design": d.TwoStage(cluster="town", take=2), "n": 8}, set()),
    (MODEL | {"variances": ["linearised", "jackknife"]}, {"invalid_linearised"}),
    (MODEL | {"design": d.Srswor(fpc=False)}, set()),
    (MODEL | {"design": "census", "n": None, "variances": "jackknife"}, {"invalid_jackknife"}),
    ({"design": LONE.replace(lonely="certainty"), "n": 30, "variances": "jackknife"}, {"invalid_jackknife"}),
    ({"design": LONE.replace(lonely="average"), "n": 30}, {"approximate_linearised"}),
    ({"design": LONE.replace(lonely="adjust"), "n": 30}, {"conservative_linearised"}),
    ({"design": d.Srswor(by="region", lonely="certainty")}, set()),
    ({"response": UNEVEN, "n": 60, "estimators": "ratio"}, {"approximate_design"}),
    ({"response": UNEVEN, "n": 60, "estimators": "greg"}, set()),
    ({"response": UNEVEN_ITEM, "estimators": "calibrated"}, {"biased"}),
    ({"response": UNEVEN_ITEM, "estimators": "calibrated", "estimand": "total"}, set()),
    ({"response": UNEVEN_ITEM, "estimators": imputing("regression")}, set()),
    ({"estimand": Mean(truth=5), "n": 120}, set()),
    ({"design": d.TwoPhase(n1=120, fpc=False), "n": 60}, set()),
    ({"response": UNEVEN_ITEM, "n": 60}, {"biased", "approximate_linearised"}),
    ({"response": EVEN}, set()),
    ({"response": UNEVEN}, {"biased"}),
    ({"response": UNEVEN, "estimators": "calibrated"}, set()),
    ({"response": UNEVEN, "estimators": "unweighted"}, {"biased"}),
    ({"response": EVEN, "estimand": "total"}, {"biased"}),
    ({"response": EVEN, "estimators": "ht"}, {"biased"}),
    ({"response": EVEN, "estimators": "ratio"}, set()),
    ({"response": ITEM, "estimand": "total"}, {"biased"}),
    ({"response": ITEM, "estimand": "total", "estimators": "calibrated"}, set()),
    ({"response": Response(items={"sex": 0.7}), "estimand": Total(by="sex")}, {"biased"}),
    ({"response": Response(items={"sex": 0.7}), "estimand": Total(where="sex == 1")}, {"biased"}),
    ({"estimators": "unweighted"}, set()),
    ({"estimators": "unweighted", "design": "pareto"}, {"biased"}),
    ({"estimators": Weighted(steps={"trim": {"upper": 1.1}}), "design": "pareto"}, {"biased"}),
    ({"estimators": Weighted(steps={"trim": {"upper": 5}}), "design": "pareto"}, set()),
    ({"estimators": imputing("mean"), "estimand": "gini"}, set()),
    ({"response": ITEM, "estimators": imputing("mean")}, set()),
    ({"response": ITEM, "estimators": imputing("mean"), "estimand": "gini"}, {"biased", "invalid_linearised"}),
    ({"response": EVEN, "estimators": imputing("mean"), "estimand": "gini"}, {"biased", "invalid_linearised"}),
    ({"response": ITEM, "estimators": imputing("hot_deck"), "estimand": "gini"}, set()),
    ({"response": ITEM, "estimators": imputing("hot_deck"), "estimand": Regression()}, {"biased"}),
    ({"response": ITEM, "estimators": imputing("ratio"), "estimand": Regression()}, {"biased"}),
    ({"response": ITEM, "estimators": imputing("regression"), "estimand": Regression()}, set()),
    ({"response": ITEM, "estimators": imputing("mean"), "estimand": Mean(by="sex")}, {"biased"}),
    ({"response": ITEM, "estimators": imputing("mean", categories="sex"), "estimand": Mean(by="sex")}, set()),
    ({"response": ITEM, "estimators": Weighted(steps=[OwnImpute()])}, {"invalid_linearised"}),
    (
        {"response": ITEM, "estimators": imputing("hot_deck"), "design": IN_TWOS}
        | {"variances": ["linearised", "jackknife", Bootstrap(resamples=4), "brr", Brr(rho=0.5, name="fay")]},
        {"invalid_jackknife", "invalid_fay"},
    ),
    (
        {"response": ITEM, "estimators": imputing("nearest"), "variances": ["linearised", "bootstrap"]},
        {"invalid_bootstrap"},
    ),
    ({"estimators": imputing("nearest"), "variances": "bootstrap"}, set()),
    ({"estimators": Weighted(steps=[Doubtful()])}, {"invalid_linearised"}),
    ({"estimators": ModelAssisted(regressor={"_target_": "sklearn.tree.DecisionTreeRegressor"})}, {"invalid_design"}),
    ({"estimators": ModelAssisted(regressor={"_target_": "sklearn.linear_model.Ridge"})}, set()),
    ({"population": "two_stratum", "design": "mitofsky_waksberg", "n": 200}, {"biased"}),
    ({"population": "two_stratum", "design": "mixed_dialling", "n": 200}, {"biased", "approximate_linearised"}),
    ({"population": "two_stratum", "design": "stratified_dialling", "n": 200}, set()),
]


@pytest.mark.parametrize(("keys", "expected"), CASES)
def test_what_is_marked(keys, expected):
    assert marks(**keys) == expected


def test_a_mark_is_on_its_own_cells_alone():
    study = Study(population=TOWNS, design="srswor", n=20, response=ITEM, estimators=imputing("mean"), replicates=2,
                  estimand=[Mean(by="sex"), "gini", "ratio"])  # fmt: skip
    marked = study.run().summary.query("measure == 'marked_biased'")
    assert set(marked["estimand"] + marked["domain"].fillna("")) == {"mean0", "mean1", "gini"}


def test_a_mark_stands_beside_its_figure_in_the_terminal_and_the_report(cli, tmp_path):
    command = "population=midwest design=srswor n=30 estimand=quantile variances=[linearised,jackknife] replicates=20"
    printed = cli(f"{command} output=run").out
    coverage = row(load(tmp_path / "run"), "weighted", "coverage_jackknife")
    figure = f"{coverage['value']:.1f} ({coverage['mcse']:.1f}) [invalid]"
    cli("report run")
    for text in (printed, (tmp_path / "run/report.html").read_text("utf-8")):
        assert text.count("[invalid]") == text.count(figure) == 1
        assert "The jackknife is known to be invalid for a quantile." in text


def test_compare_does_not_recommend_an_invalid_variance():
    keys = {"population": "midwest", "n": 30, "design": "srswor", "estimand": "quantile", "replicates": 100}
    ranking = Study.from_config(experiment="compare", variances="jackknife", **keys).run().tables["ranking"]
    assert ranking["warning"].str.contains("invalid variance").all()
    assert not ranking["recommended"].any()


@pytest.mark.slow
def test_without_the_correction_the_variance_of_a_models_parameter_is_right():
    keys = MODEL | {"population_draws": 1500, "replicates": 1, "estimators": ["weighted", "ht"]}
    with_fpc, without = (Study(design=d.Srswor(fpc=fpc), **keys).run() for fpc in (True, False))
    assert any("design.fpc=false" in note for note in with_fpc.notes)
    assert np.array_equal(with_fpc.replicates()["estimate"], without.replicates()["estimate"])
    for estimator, variance in (("weighted", "linearised"), ("ht", "design")):
        assert_near(row(with_fpc, estimator, f"mean_variance_{variance}"), 4 / 100)
        assert_near(row(without, estimator, f"mean_variance_{variance}"), 4 / 50)


@pytest.mark.parametrize(
    "design", [d.Census(fpc=False), d.Cube(power=0, columns=[], fpc=False), d.Srswor(fpc=False, by="one")]
)
def test_other_designs_without_the_correction(design):
    population = MODEL["population"].replace(columns={"y": "normal(10, 2)", "x": "uniform(1, 2)", "one": 1})
    keys = {} if isinstance(design, d.Census) else {"n": 50}
    y = draw(population, design, **keys)["y"]
    rows = Study(population=population, design=design, estimand="mean", replicates=1, **keys).run().replicates()
    assert rows["variance_linearised"][0] == pytest.approx(y.var() / len(y))

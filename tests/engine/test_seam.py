"""An estimator gets what an analyst would have, and a user's part that reads more is reported."""

import numpy as np
import pandas as pd
import pytest
from helpers import TOWNS, assert_same, row, write_estimator

from simstudy import (
    Batch,
    Estimand,
    Estimates,
    Estimator,
    Frame,
    Population,
    Response,
    SimstudyError,
    Step,
    Study,
    check_part,
    load,
)
from simstudy.api.study import schedule_of
from simstudy.estimands import Gini, Mean, Quantile, Ratio, Regression, Total
from simstudy.estimands.base import Questions
from simstudy.estimators import Greg, HorvitzThompson, Weighted, WorkingModelTotal
from simstudy.estimators import Ratio as RatioEstimator
from simstudy.populations import Hmt
from simstudy.samples.answers import Answers, Questionnaires
from simstudy.samples.stages import Stage
from simstudy.variances import Jackknife, Linearised

SURVEYED = TOWNS.replace(columns=TOWNS.columns | {"rich": "y > 6"}, categories=["sex"])


def survey_data(replicates=3, **keys):
    study = Study(**{"population": SURVEYED, "design": "srswor", "n": 30} | keys)
    group = schedule_of(study._scenarios, study._settings).groups[0]
    case = group.cases[0]
    estimator = case.estimators[0][0]
    batch = case.scenario.sample(case.scenario.draws(group.frame, 1, 0, range(replicates)), estimator)[1]
    return case.seams[estimator.label].survey_data(group.frame, batch), group.frame


def test_survey_data_has_the_list_and_the_answers_and_no_more():
    data, frame = survey_data(estimators="ht", estimand=Total(of=["y", "rich"]))
    assert np.array_equal(data.y, frame.y[data.units])
    assert np.array_equal(data.classes("rich")[0], frame.column("rich")[data.units])
    assert data.frame.total("x") == frame.total("x")
    for read in (data.frame.column, data.frame.total, data.frame.classes):
        for name in ("y", "rich", "RICH"):
            with pytest.raises(SimstudyError, match="known for the main sample alone"):
                read(name)
    questions = Questions((Total(by="rich"), Mean(by="sex"))).laid_out(frame, frozenset({"rich"}))
    assert [block.codes is None for block in questions.blocks(data.frame)] == [True, False]
    for name in ("y", "gamma", "response_chances"):
        with pytest.raises(SimstudyError, match="asks_truth"):
            data.frame.truth(name)
    assert not any(hasattr(data.frame, name) for name in ("y", "table", "gamma", "model", "source"))


def test_a_nonrespondents_answer_is_nowhere_in_the_survey_data():
    data, _ = survey_data(estimators="ht", response=Response(unit=0.5))
    assert np.array_equal(np.isnan(data.y), ~data.responded)
    respondents = data.respondents()
    assert (respondents.y[~respondents.present] == 0).all()
    with pytest.raises(SimstudyError, match="asks_truth"):
        data.chances  # noqa: B018


def test_a_first_phase_is_a_second_sample_that_did_not_observe_y():
    data, frame = survey_data(population="es_12", design="two_phase", estimators="ht")
    first = data.sample("first")
    assert first.units.shape == (3, 500)
    assert all(set(second) <= set(units) for second, units in zip(data.units, first.units, strict=True))
    z = first.column("x1") / first.pi
    expected = frame.size * (frame.size / 500 - 1) * frame.column("x1")[first.units].var(axis=1, ddof=1)
    np.testing.assert_allclose(first.variance(z), expected)
    assert np.array_equal(data.take(np.array([2])).sample("first").units, first.units[2:])
    with pytest.raises(SimstudyError, match="known for the main sample alone"):
        first.y  # noqa: B018
    with pytest.raises(SimstudyError, match="Did you mean 'first'"):
        data.sample("frist")


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator",
    [
        HorvitzThompson(),
        RatioEstimator(),
        Greg(gamma=1),
        WorkingModelTotal(kind="blup", model="minimal", gamma="true"),
        Weighted(steps={"calibrate": {}, "trim": {"upper": 3}}),
    ],
    ids=lambda estimator: estimator.label,
)
def test_an_estimator_gives_a_replicates_figures_from_a_list_and_a_returned_file(estimator):
    estimands = (Total(by="region"), Mean(), Ratio(over="rich"), Quantile(), Gini(), Regression(terms=["x", "rich"]))
    table = SURVEYED.frame().table
    population = Hmt().frame().replace(columns=table, gamma=1.0, categories=["sex"], roles={})
    questions = Questions(estimands, (Linearised(), Jackknife())).laid_out(population)
    units = np.arange(3, 240, 5)[None]
    simulated = estimator.estimate_all(Batch(population, units, 1 / 5, stages=[Stage("pooled")]), questions)

    listed = Frame(table.assign(y=np.nan, rich=np.nan), gamma=1.0, categories=["sex"])
    returned = Frame(table.iloc[units[0, ::-1]][["y", "rich"]].reset_index(drop=True))
    answers = Answers(Questionnaires(returned, np.arange(48)[None, ::-1].copy(), frozenset({"y", "rich"})))
    real = Batch(listed, units, 1 / 5, stages=[Stage("pooled")]).replace(answers=answers)
    if not estimator.takes_padding and not isinstance(estimator, Weighted):
        questions = Questions(estimands[1:], questions.variances).laid_out(population)
        simulated = simulated[4:]
    for one, other in zip(estimator.estimate_all(real, questions), simulated, strict=True):
        assert np.isfinite(one.estimate).all()
        np.testing.assert_equal((one.estimate, one.variances), (other.estimate, other.variances))


class Reading(Estimator):
    """Horvitz-Thompson, after a look at something."""

    what: str

    def estimate(self, batch):
        eval(self.what, {"batch": batch, "frame": batch.frame})
        return Estimates((batch.y / batch.pi).sum(axis=1))


def notes_on_truth(results):
    return [note for note in results.notes if "No analyst" in note]


def run(estimators, **keys):
    keys = {"population": Hmt(size=60), "design": "srswor", "n": 20, "replicates": 5} | keys
    return Study(estimators=estimators, **keys).run()


@pytest.mark.parametrize(
    ("what", "named"),
    [
        ("frame.y", "whole population's y"),
        ("frame.total('y')", "whole population's y"),
        ("frame.labels('y')", "whole population's y"),
        ("frame.classes(['y'])", "whole population's y"),
        ("frame.take(batch.units[0]).y", "whole population's y"),
        ("frame.memo('mine', lambda: frame.y.mean())", "whole population's y"),
        ("frame.table", "frame.table"),
        ("frame.gamma", "true γ"),
        ("frame.truth('gamma')", "true gamma"),
        ("batch.chances, frame.truth('response_chances')", "true response_chances"),
    ],
)
def test_a_plug_in_that_reads_a_truth_runs_with_a_note(what, named):
    results = run(["ht", Reading(what=what, name="mine")], response=Response(unit=0.9))
    assert [note.startswith("mine reads") and named in note for note in notes_on_truth(results)] == [True]
    assert row(results, "mine", "mean")["value"] == pytest.approx(row(results, "ht", "mean")["value"])


@pytest.mark.parametrize("what", ["frame.x", "frame.total('x'), frame.size", "frame.is_numeric('y')", "batch.y"])
@pytest.mark.parametrize("estimand", [None, Mean(by="side")])
def test_a_plug_in_that_reads_only_the_list_gets_no_note(what, estimand):
    population = Hmt(size=60, columns={"side": "x > 8"})
    results = run(["henry_valliant", Reading(what=what)], population=population, estimand=estimand)
    assert not notes_on_truth(results)


def test_a_truth_that_is_read_for_a_domain_is_noted():
    results = run(Reading(what="frame.y"), population=SURVEYED, estimand=Total(of="rich", by="region"))
    assert notes_on_truth(results)


class Cheat(Estimator):
    def estimate(self, batch):
        return Estimates(np.full(len(batch), batch.frame.y.sum()))


class Asking(Estimator):
    def asks_truth(self):
        return ("y",)

    def estimate(self, batch):
        return Estimates(np.full(len(batch), batch.frame.truth("y").sum()))


class ToTrueTotal(Step):
    def adjust(self, sample):
        estimated = (sample.weights * sample.column("y")).sum(axis=-1, keepdims=True)
        return sample.weights * sample.frame.total("y") / estimated


class TrueMean(Estimand):
    def statistic(self, data):
        return np.full(data.weights.shape[:2], data.batch.frame.y.mean())


class FromNonrespondents(Estimator):
    def estimate_all(self, batch, questions):
        return [self.estimate(batch)]

    def estimate(self, batch):
        return Estimates((batch.frame.y[batch.units] / batch.pi).sum(axis=1))


@pytest.mark.parametrize("part", [Cheat(), ToTrueTotal(), TrueMean()], ids=lambda part: part.label)
def test_a_part_that_depends_on_the_answer_fails_the_contract(part):
    with pytest.raises(SimstudyError, match="values of y that the survey did not observe"):
        check_part(part)


def test_the_contract_allows_observed_values_and_a_truth_that_is_asked_for():
    check_part(FromNonrespondents())
    with pytest.raises(SimstudyError, match="did not observe"):
        check_part(FromNonrespondents(), response=Response(unit=0.7))
    check_part(Asking())
    results = run(Asking())
    assert row(results, "asking", "rmse")["value"] < 1e-9
    assert [note.split(".")[0] for note in notes_on_truth(results)] == ["asking asks for the true y"]


def test_a_note_names_the_step_that_is_the_users():
    results = run(Weighted(name="mine", steps=[ToTrueTotal()]))
    assert notes_on_truth(results)[0].startswith("mine (with to_true_total) reads")


def test_a_mean_over_the_true_size_of_a_surveyed_domain_is_noted():
    keys = {"population": SURVEYED, "n": 60}
    noted = run(["ht", "weighted"], estimand=Mean(of=["y", "rich"], by="rich"), **keys)
    assert [note.split(".")[0] for note in notes_on_truth(noted)] == [
        "ht divides by the true size of each domain of rich"
    ]
    assert not notes_on_truth(run("ht", estimand=Total(of=["y", "rich"], by="rich"), **keys))


def test_a_variable_that_is_named_as_an_auxiliary_is_on_the_list():
    results = run(Greg(columns=["rich"]), population=SURVEYED, estimand=Total(of="rich"), n=60)
    assert row(results, "greg", "rmse")["value"] < 1e-9
    assert any(note.startswith("greg takes rich from the frame as an auxiliary") for note in results.notes)


LATE = """
import numpy as np
from simstudy import Estimates, Estimator

class Late(Estimator):
    def estimate(self, batch):
        totals = (batch.y / batch.pi).sum(axis=1)
        rare = np.isin(batch.units, [0, 1]).sum(axis=1) == 2
        return Estimates(np.where(rare, batch.frame.total("y"), totals) if rare.any() else totals)
"""


@pytest.mark.parametrize("backend", ["threads", pytest.param("processes", marks=pytest.mark.long)])
def test_a_truth_that_is_read_in_a_few_replicates_is_noted_and_stays_so(cli, tmp_path, backend):
    write_estimator(tmp_path, "late", LATE)
    command = (
        f"--config-dir mine population=hmt population.size=60 design=srswor n=20 estimators=late backend={backend}"
    )
    assert "No analyst" not in cli(f"{command} replicates=1 output=one").out
    for _ in range(2):
        assert "late reads the whole population's y" in cli(f"{command} replicates=200 workers=2 output=out").out
        assert len(notes_on_truth(load(tmp_path / "out"))) == 1


def test_a_watched_plug_in_gets_the_same_frame_in_every_batch():
    frames = []

    class Keeping(Estimator):
        def estimate(self, batch):
            frames.append(batch.frame)
            return Estimates(batch.y.sum(axis=1))

    study = Study(population=Hmt(size=60), design="srswor", n=[10, 20], estimators=Keeping(), replicates=6)
    results = study.run(batch_size=2, workers=1)
    assert isinstance(frames[0], Frame)
    assert isinstance(frames[0].table, pd.DataFrame)
    assert all(frame is frames[0] for frame in frames)
    assert_same(results, study.run())


class Oracle(Estimator):
    def estimate(self, batch):
        z = 0.2 * batch.y / batch.pi
        return Estimates(0.8 * batch.frame.total("y") + z.sum(axis=1), {"design": batch.variance(z)})


@pytest.mark.slow
def test_an_estimator_that_saw_the_truth_is_marked_and_never_recommended(cli, tmp_path):
    keys = {"population": "engel", "design": "srswor", "n": 100, "estimators": ["ht", Oracle()]}
    ranking = Study.from_config(experiment="compare", **keys).run().tables["ranking"].set_index("estimator")
    assert ranking["rank"]["oracle"] == 1
    assert "saw the truth" in ranking["warning"]["oracle"]
    assert not ranking["recommended"]["oracle"]
    assert "saw the truth" not in ranking["warning"]["ht"]
    Study(**keys).run(tmp_path / "run")
    cli("report run")
    assert "oracle (saw the truth)" in (tmp_path / "run/tables/measures.tex").read_text("utf-8")
    assert "oracle (saw the truth) is the most accurate" in (tmp_path / "run/report.html").read_text("utf-8")


def test_a_truth_that_is_kept_from_setting_up_fails_the_contract():
    class Stash(Estimator):
        def target(self, frame):
            self._total = frame.total("y")
            return self._total

        def estimate(self, batch):
            return Estimates(np.full(len(batch), self._total))

    with pytest.raises(SimstudyError, match="did not observe"):
        check_part(Stash())


def test_a_plug_in_cannot_read_y_from_the_first_phase():
    keys = {"population": "es_12", "design": "two_phase"}
    assert not notes_on_truth(run(Reading(what="batch.sample('first').column('x1'), batch.first_units"), **keys))
    with pytest.raises(SimstudyError, match="known for the main sample alone"):
        run(Reading(what="batch.sample('first').y"), **keys)
    with pytest.raises(SimstudyError, match="no further sample 'first'"):
        run(Reading(what="batch.sample('first')"))


@pytest.mark.parametrize(("asked", "notes"), [("gamma", 1), (("x",), 0), (("gama",), None)])
def test_what_is_asked_for_is_checked(asked, notes):
    class Wanting(Reading):
        def asks_truth(self):
            return asked

    if notes is None:
        with pytest.raises(SimstudyError, match=r"no such truth\. Did you mean 'gamma'"):
            run(Wanting(what="0"))
    else:
        assert len(notes_on_truth(run(Wanting(what="0")))) == notes


class Declaring(Cheat):
    def auxiliary_columns(self, frame):
        return ("y",)

    def shared_columns(self):
        return ("y",)


def test_to_call_y_an_auxiliary_hides_no_plug_ins_reading():
    noted = [note.split(".")[0] for note in notes_on_truth(run([Declaring(), Cheat()]))]
    assert noted == ["declaring reads the whole population's y", "cheat reads the whole population's y"]
    for part in (Declaring(), Greg(columns=["y"])):
        with pytest.raises(SimstudyError, match="did not observe"):
            check_part(part)


def test_a_users_variance_method_and_a_populations_model_are_watched():
    class Peeking(Linearised):
        def variance(self, analysis):
            return 0 * analysis.estimates + analysis.batch.frame.y.var()

    assert notes_on_truth(run("weighted", variances=Peeking()))[0].startswith("weighted (with peeking) reads")
    assert "model behind" in notes_on_truth(run(Reading(what="frame.model"), population="two_stratum"))[0]


def test_each_scenario_gives_a_plug_in_its_own_true_chances():
    class Chance(Estimator):
        def asks_truth(self):
            return ("response_chances",)

        def estimate(self, batch):
            return Estimates(np.full(len(batch), batch.frame.truth("response_chances").mean()))

    grid = [{"response.unit": [0.5, 0.75]}]
    results = Study.from_config(design="srswor", estimators=[Chance()], grid=grid, replicates=2).run()
    assert results.summary.query("measure == 'mean'")["value"].tolist() == [0.5, 0.75]


class Doubled(Frame):
    def total(self, name):
        return super().total(name) * (2 if name == "x" else 1)


class Cached(Population):
    """It gives the same frame each time, of its own kind and with an attribute of its own."""

    def build(self, rng):
        return OWN_FRAME


OWN_FRAME = Doubled({"x": np.arange(1.0, 61), "y": np.arange(60.0) ** 2})
OWN_FRAME.offset = 7


class SettingUp(Estimator):
    column: str

    def check(self, frame, design):
        frame.memo(self.column, lambda: frame.total(self.column))

    def estimate(self, batch):
        frame = batch.frame
        kept = frame.memo[self.column] + frame.memo(self.column, lambda: 0 * frame.total(self.column))
        return Estimates(np.full(len(batch), kept + frame.total("x") + frame.offset))


@pytest.mark.parametrize("backend", ["threads", pytest.param("processes", marks=pytest.mark.long)])
def test_a_watched_frame_keeps_what_its_population_and_the_set_up_gave_it(backend):
    for _ in range(2):
        estimators = [SettingUp(column=name, name=f"of {name}") for name in ("x", "y")]
        study = Study(population=Cached(), design="srswor", n=20, estimators=estimators, replicates=4)
        results = study.run(backend=backend, workers=2, batch_size=1)
        assert row(results, "of x", "mean")["value"] == 3 * 2 * 1830 + 7
        assert [note.split(" reads")[0] for note in notes_on_truth(results)] == ["of y"]
    check_part(estimators[0], population=Cached())


def test_a_domain_that_was_not_reported_is_not_known():
    estimands = [Total(by="rich"), Mean(by="rich"), Quantile(by="rich")]
    keys = {"population": SURVEYED, "n": 80, "estimand": estimands, "replicates": 1}
    silent = run(["ht", "weighted"], response=Response(items={"rich": 0.0}), **keys).replicates()
    of_domains = silent[silent["domain"].notna()]
    assert of_domains["empty_domain"].all()
    assert (of_domains["estimate"].fillna(0) == 0).all()

    keys["response"] = Response(items={"rich": 0.5})
    rows = run(["ht", "weighted"], **keys).replicates().query("estimand == 'total'")
    data, frame = survey_data(estimators="weighted", **keys)
    units, reported = data.units[0], data.observed("rich")[0]
    rich = frame.column("rich")[units]
    z = 3 * frame.y[units] * np.array([np.ones(80), reported & (rich == 0), reported & (rich == 1)])
    np.testing.assert_allclose(rows["estimate"], np.tile(z.sum(axis=1), 2))
    of_answering = np.array([0, 1, 1]) * (1 - reported.mean()) * np.sum(z**2, axis=1) / 3
    np.testing.assert_allclose(rows["variance_linearised"][3:], 80 * (2 / 3) * z.var(axis=1, ddof=1) + of_answering)
    check_part(Total(by="rich"), population=SURVEYED, response=keys["response"])

"""Repeated surveys from end to end: changes, attrition, births and deaths, and what is refused."""

import gc

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near, assert_same, row, write_file

from simstudy import Batch, Study, load
from simstudy.designs import Srswor
from simstudy.estimands import Mean, Total
from simstudy.populations import Formula

PEOPLE = {
    "population": "formula",
    "population.size": 3000,
    "population.columns": {
        "home": "groups(600)",
        "region": "groups(3)",
        "x": "1 + gamma(4, 0.25)",
        "y": "10 + 2 * x + normal(per=home) + normal()",
    },
    "population.waves": 3,
    "population.next.y": "0.9 * y + normal(1.6, 0.5)",
    "estimand": "mean",
    "estimand.change": [0, 2],
    "estimators": ["weighted"],
    "design": "srswor",
    "n": 120,
}
WAYS = {
    "panel": {},
    "independent": {"design.overlap": "independent"},
    "rotation": {"design.rotation": [4], "estimators": ["weighted", "composite"]},
    "uneven rotation": {"design.rotation": [2, 1, 1]},
    "two stages": {"design": "two_stage", "design.cluster": "home", "design.take": 2, "design.rotation": [4], "n": 60},
    "positive": {"design": "pareto", "design.overlap": "positive", "population.next.x": "x * lognormal(0, 0.2)"},
    "negative": {"design": "poisson", "design.overlap": "negative"},
}


def run(keys, batch_size=None, **more):
    return Study.from_config(**PEOPLE | keys | more).run(batch_size=batch_size)


def test_zainos_change_in_share_comes_from_the_general_parts():
    keys = {"population": "consumer_panel", "design": "srswor", "n": 100, "replicates": 200}
    own = Study.from_config(**keys).run().replicates()
    waves = {"population.next.x": ["x2"], "population.next.y": ["y2"], "estimand": "ratio", "estimand.change": 1}
    general = Study.from_config(**keys, **waves, estimators=["weighted"]).run().replicates()
    np.testing.assert_allclose(general["estimate"], own["estimate"], atol=1e-13)
    np.testing.assert_allclose(general["variance_linearised"], own["variance_design"], rtol=1e-9)


def test_the_first_wave_of_a_panel_is_the_survey_of_one_wave():
    keys = {"response.unit": 0.7, "estimand.change": 0, "replicates": 20}
    single = {key: value for key, value in PEOPLE.items() if key not in ("population.waves", "population.next.y")}
    alone, first = Study.from_config(**single | keys).run().replicates(), run(keys).replicates().query("wave == 1")
    for column in ("estimate", "variance_linearised"):
        np.testing.assert_array_equal(alone[column], first[column])


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_every_variance_of_a_change_is_near_the_truth(way):
    methods = {"variances": ["linearised", "bootstrap"], "variances.resamples": 20, "response.unit": 0.8}
    results = run(WAYS[way], **methods, replicates=2000)
    for estimator in WAYS[way].get("estimators", ["weighted"]):
        assert_near(row(results, estimator, "bias", change=2), 0)
        for method in methods["variances"]:
            assert_near(row(results, estimator, f"variance_bias_{method}", change=2), 0)


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_batches_change_no_digit(way):
    keys = {"variances": ["linearised", "jackknife"], "estimand.by": "region", "replicates": 7}
    keys |= {"response.unit": "where(responded_before, 0.9, 0.5)"}
    assert_same(run(WAYS[way], **keys), run(WAYS[way], **keys, batch_size=2))


def test_attrition_follows_its_chain():
    results = run({"response.unit": "where(responded_before, 0.8, 0.1)", "estimand.change": 0}, replicates=400)
    for wave, share in enumerate([0.8, 0.66, 0.562], 1):
        assert_near(row(results, "weighted", "mean_respondents", wave=wave), 120 * share)


def test_answers_depend_on_the_time_in_sample():
    keys = {"response.reported.y": "y + time_in_sample - 1", "estimand.change": 0, "replicates": 300}
    panel, rotation = run(keys), run(keys | {"design.rotation": [2]})
    assert_near(row(panel, "weighted", "bias", wave=3), 2)
    assert_near(row(rotation, "weighted", "bias", wave=3), 0.5)


@pytest.mark.parametrize(
    "keys", [{}, {"overlap": "positive"}, {"rotation": [2]}], ids=["panel", "positive", "rotation"]
)
def test_only_a_panel_misses_the_births(keys):
    population = Formula(
        size=1000,
        columns={"place": "groups(10)", "alive": "place <= 8", "y": "place"},
        eligible="alive",
        next={"alive": "place >= 2"},
        waves=2,
    )
    design = Srswor(listed="alive", **keys)
    results = Study(
        population=population, design=design, n=80, estimand=Total(change=[0, 1]), estimators="weighted"
    ).run()
    assert row(results, "weighted", "target", change=1)["value"] == 100 * (9 + 10 - 1)
    assert_near(row(results, "weighted", "bias", change=1), 0 if keys else -100 * (9 + 10))
    assert_near(row(results, "weighted", "variance_bias_linearised", change=1), 0)
    assert ("marked_biased" in results.wide()) == (not keys)


def test_a_domain_has_a_change_only_while_it_exists():
    population = Formula(size=90, columns={"kind": "groups(2)", "y": "normal()"}, waves=3, next={"kind": "kind + 1"})
    estimand = Mean(by="kind", change=1)
    wide = (
        Study(population=population, design="census", estimand=estimand, estimators="weighted", replicates=2)
        .run()
        .wide()
    )
    assert wide.dropna(subset="domain")[["wave", "domain"]].to_numpy().tolist() == [[2, "2"], [3, "3"]]
    y = population.frame().y
    assert wide.dropna(subset="domain")["mean"].tolist() == pytest.approx(2 * [y[:45].mean() - y[45:].mean()])


@pytest.mark.slow
def test_a_run_is_shown_replayed_and_run_again(cli):
    keys = "population.size=4000 n=48 replicates=6"
    printed = cli(f"experiment=rotation {keys} output=run").out
    assert "the change in the mean of employed from wave 4 to 16" in printed.lower() and "Overlap and burden" in printed
    assert "Wave 16" in cli("replay run replicate=2 label=4-8-4").out
    cli("rerun run output=again")
    pd.testing.assert_frame_equal(load("run").summary, load("again").summary)
    cli("report run")
    assert "RMSE by wave" in (load("run").folder / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("population.waves=3 design.rotation=[4,8,4] n=30", "n must be a multiple of that, such as 24"),
        ("population.waves=3 design.rotation=[4,8] n=32", "should begin and end with waves in the sample"),
        ("population.waves=3 estimand.change=3 n=30", "that needs 4 waves or more, and there are 3"),
        ("estimand.change=1 n=30", "that needs 2 waves or more"),
        ("design.overlap=negative n=30", "has no effect on a survey of one wave"),
        ("population.waves=3 design.rotation=[2] design.overlap=negative n=30", "Give one of them"),
        ("population.waves=3 estimators=composite n=30", "design.rotation"),
        ("population.waves=3 design.prn=x n=30", "is for draw"),
        ("population.waves=3 design.rotation=[2] design=poisson n=30", "needs a design of fixed size"),
        ("population.waves=3 response.unit=mean(responded_before) n=30", "only sampled units have responded_before"),
        ("population.waves=2 population.next.y=log(-y) n=30", "In wave 2"),
    ],
)
def test_what_cannot_be_done_is_refused(cli, keys, message):
    design = "" if "design=" in keys else "design=srswor"
    assert message in cli(f"population=midwest {design} {keys}", status=1).err


@pytest.mark.slow
def test_no_batch_waits_for_the_garbage_collector():
    run(WAYS["rotation"], replicates=2)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        run(WAYS["rotation"], replicates=2)
        gc.collect()
        assert not [each for each in gc.garbage if isinstance(each, Batch)]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


@pytest.mark.slow
@pytest.mark.parametrize("key", ["wave", "change"])
def test_a_swept_key_of_the_users_own_may_have_such_a_name(cli, tmp_path, key):
    text = f"{key}: 1\npopulation: formula\npopulation.size: 99\npopulation.columns.y: normal(${{{key}}})\n"
    write_file(tmp_path / "mine/experiment/own.yaml", text)
    keys = "design=srswor n=9 estimand=mean estimators=weighted replicates=5"
    printed = cli(f"-m --config-dir mine experiment=own {keys} {key}=1,2,3,4,5 output=run").out
    assert printed.count("weighted has an RMSE") == 5 and "the change in" not in printed
    cli("report run")

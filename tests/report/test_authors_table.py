"""The key `table`, and results in a notebook."""

from pathlib import Path

import matplotlib.figure
import pandas as pd
import pytest
from helpers import assert_latex_compiles, write_file

from simstudy import Response, SimstudyError, Study, load
from simstudy.estimators import HorvitzThompson

RUN = "population=engel design=srswor n=[20,40] estimators=[ht,ratio] replicates=50 output=run"


@pytest.fixture(scope="module")
def results():
    estimators = [HorvitzThompson(name="<i>"), "ratio"]
    return Study(population="engel", design="srswor", n=[20, 40], estimators=estimators, replicates=50).run()


def test_each_cell_is_its_measure_times_its_scale(results):
    table = results.table(rows="estimator", columns="n", measures=["rmse", "bias"], scale={"rmse": 0.001}, mcse=False)
    assert table.shape == (2, 4)
    for row in results.wide().to_dict("records"):
        cells = table.loc[row["estimator"], f"n={row['n']}"]
        assert cells.to_dict() == pytest.approx({"rmse × 0.001": row["rmse"] / 1000, "bias": row["bias"]})


def test_an_mcse_is_scaled_with_its_figure(results):
    table, row = results.table(measures="cv", scale={"cv": 100}, digits=2), results.wide().iloc[0]
    assert table.iloc[0, 0] == f"{100 * row['cv']:.2f} ({100 * row['cv_mcse']:.2f})"


def test_coverage_is_each_estimators_own():
    run = Study(population="engel", design="srswor", n=20, estimand="mean", estimators=["weighted", "ratio"]).run()
    wide = run.wide()
    expected = [wide["coverage_linearised"][0], wide["coverage_design"][1]]
    assert run.table(measures="coverage", mcse=False)["coverage"].tolist() == expected


def test_a_key_with_no_place_goes_to_the_rows(results):
    assert results.table(rows="estimator", measures="rmse").index.names == ["estimator", "n"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rows": "desing"}, "Did you mean 'design'"),
        ({"measures": "rsme"}, "no such measure"),
        ({"rows": "n", "columns": "n"}, "stands twice"),
        ({"measures": "bias", "scale": {"rmse": 10}}, "has no effect"),
    ],
)
def test_a_wrong_key_is_refused(results, keys, message):
    with pytest.raises(SimstudyError, match=message):
        results.table(**keys)


def test_a_wrong_measure_is_refused_before_the_run(cli):
    assert "no such measure" in cli(f"{RUN} table.measures=rsme", status=1).err
    assert not Path("run/replicates").exists()


@pytest.mark.slow
def test_a_report_lays_the_table_out_again(cli):
    out = cli(f"{RUN} table.rows=n table.columns=estimator table.measures=rmse table.digits=0 table.mcse=false").out
    rmse = load("run").wide().set_index(["n", "estimator"])["rmse"]
    assert f"20 {rmse[20, 'ht']:,.0f} {rmse[20, 'ratio']:,.0f} 40 " in out
    cli("report run table.rows=estimator table.columns=n")
    assert pd.read_csv("run/tables/table.csv").values.tolist() == [
        [name, round(rmse[20, name]), round(rmse[40, name])] for name in ("ht", "ratio")
    ]
    assert_latex_compiles(Path("run"))


def test_a_blocks_label_names_its_scenarios_and_moves_no_sample(cli):
    grid = "grid:\n  - {label: Small & cheap, n: 20}\n  - {label: Large, n: 40}\n"
    write_file(Path("mine/experiment/two.yaml"), grid)
    out = cli("--config-dir mine experiment=two " + RUN.replace("n=[20,40] ", "").replace("=run", "=named")).out
    cli(RUN)
    assert "Small & cheap" in out
    assert load("named").wide()["label"].tolist() == ["Small & cheap"] * 2 + ["Large"] * 2
    assert load("named").wide()["rmse"].tolist() == load("run").wide()["rmse"].tolist()


def test_a_notebook_shows_results_and_studies_with_their_labels_as_text(results):
    study = Study(population="engel", design="srswor", n=[20, 40], estimators=HorvitzThompson(name="<i>"))
    for page, words in ((results._repr_html_(), "50 simulated surveys"), (study._repr_html_(), "2 scenarios")):
        assert words in page
        assert "&lt;i&gt;" in page
        assert "<i>" not in page


def test_no_plot_is_empty(results):
    figures = results.plot()
    assert "intervals_1" in figures
    for figure in figures.values():
        assert isinstance(figure, matplotlib.figure.Figure)
        assert all(axes.has_data() for axes in figure.axes if axes.get_visible() and axes.axison)


def test_a_swept_key_has_a_place(cli):
    assert "estimator seed=1 seed=2" in cli(f"-m {RUN} seed=1,2 table.columns=seed table.measures=rmse").out
    assert load("run/seed-1").table().shape == (4, 1)


def test_a_mark_stands_beside_its_figure():
    run = Study(population="engel", design="srswor", n=20, estimand="total", response=Response(unit=0.5)).run()
    assert run.table(measures="bias").iloc[0, 0].endswith("[biased]")


def test_several_draws_of_a_population_give_their_mean():
    run = Study(population="hmt", design="srswor", n=20, estimators="ht", population_draws=3, replicates=20).run()
    assert run.table(measures="rmse", mcse=False)["rmse"].tolist() == pytest.approx([run.wide()["rmse"].mean()])

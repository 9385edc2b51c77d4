"""The folders that every release must open."""

import json
import shutil

import pandas as pd
import pytest
import scipy
from helpers import ROOT, snapshot
from numpy.lib import NumpyVersion

from simstudy import SimstudyError, load
from simstudy.results.corrections import without_corrected

FORMAT_1 = ROOT / "tests/stored/format_1"
# For the folders with t quantiles, which an older SciPy than theirs may round otherwise.
EQUALS = "equals, to the last bit" if NumpyVersion(scipy.__version__) >= "1.17.0" else "equals, to "


@pytest.mark.slow
def test_format_1_opens_whole(cli, tmp_path):
    shutil.copytree(FORMAT_1, tmp_path / "old")
    sweep, run = load(tmp_path / "old"), load(tmp_path / "old/n-20")
    assert sweep.manifest["format_version"] == run.manifest["format_version"] == 1
    assert set(sweep.summary["n"]) == {20, 30}
    rows = sweep.replicates()
    means = rows.groupby(["n", "estimator"], observed=True)["estimate"].mean()
    stored = sweep.summary.query("measure == 'mean'").set_index(["n", "estimator"])["value"]
    assert len(rows) == 2 * 3 * 10
    assert means.to_dict() == pytest.approx(stored.to_dict())
    assert len(pd.read_parquet(tmp_path / "old/n-20/replicates")) == 3 * 10
    cli("report old")
    assert "matches the stored rows" in cli("replay old/n-20 replicate=7").out
    assert "equals, to the last bit" in cli("rerun old/n-30 output=new").out


def test_a_newer_format_is_refused(cli, tmp_path):
    shutil.copytree(FORMAT_1 / "n-20", tmp_path / "new")
    path = tmp_path / "new/manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    before = snapshot(tmp_path / "new")
    for command in ("report new", "replay new replicate=0", "rerun new", "population=engel output=new"):
        assert "format version 99" in cli(command, status=1).err
    with pytest.raises(SimstudyError, match="Upgrade simstudy"):
        load(tmp_path / "new")
    assert snapshot(tmp_path / "new") == before


@pytest.mark.slow
@pytest.mark.parametrize(("name", "replay"), [("survey", "replicate=3"), ("pooled", "replicate=1 population_draw=2")])
def test_format_2_opens_whole(cli, tmp_path, name, replay):
    shutil.copytree(ROOT / "tests/stored/format_2" / name, tmp_path / "old")
    run = load(tmp_path / "old")
    assert run.manifest["format_version"] == 2
    assert run.replicates()["estimate"].mean() == pytest.approx(run.summary.query("measure == 'mean'")["value"].mean())
    cli("report old")
    assert "matches the stored rows" in cli(f"replay old {replay}").out
    assert "equals, to the last bit" in cli("rerun old output=new").out


@pytest.mark.slow
def test_a_ranking_of_format_1_is_still_shown(cli, tmp_path):
    shutil.copytree(ROOT / "tests/stored/format_1_compare", tmp_path / "old")
    cli("report old")
    assert "the lowest RMSE on the y as given" in (tmp_path / "old/report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys"),
    [("skipped_phases", "design=two_phase"), ("skipped_estimands", ""), ("skipped_scenarios", "population=engel")],
)
def test_a_folder_is_checked_on_its_own_rows_where_more_can_now_be_estimated(cli, tmp_path, name, keys):
    shutil.copytree(ROOT / "tests/stored/format_2" / name, tmp_path / "old")
    assert "matches the stored rows" in cli(f"replay old replicate=3 {keys}").out
    assert EQUALS in cli("rerun old output=new").out
    stored = pd.read_parquet(tmp_path / "old/summary.parquet")
    assert len(load(tmp_path / "new").summary) > len(stored)
    for column, other in (("value", 1.0), ("estimator", "gone")):
        changed = stored.copy()
        changed.loc[len(stored) - 1, column] = other
        changed.to_parquet(tmp_path / "old/summary.parquet")
        assert "DIFFERS" in cli(f"rerun old output={column}", status=1).out


@pytest.mark.slow
def test_format_3_opens_whole(cli, tmp_path):
    shutil.copytree(ROOT / "tests/stored/format_3/targets", tmp_path / "old")
    run = load(tmp_path / "old")
    assert run.manifest["format_version"] == 3
    assert set(run.summary["breakdown"].dropna()) == {"sex", "region"}
    assert run.tables["targets"]["bound"].tolist() == ["cv", "margin", "margin"]
    assert run.replicates()["low_linearised"].notna().any()
    cli("report old")
    assert "times the limit" in (tmp_path / "old/report.html").read_text("utf-8")
    assert "matches the stored rows" in cli("replay old replicate=3").out
    assert EQUALS in cli("rerun old output=new").out
    cli("population=midwest design=srswor n=40 estimand.by=state interval=t replicates=3 output=today")
    assert "are not compared" not in cli("replay today replicate=1").out


@pytest.mark.slow
def test_format_4_opens_whole(cli, tmp_path):
    shutil.copytree(ROOT / "tests/stored/format_4/marks", tmp_path / "old")
    run = load(tmp_path / "old")
    assert run.manifest["format_version"] == 4
    assert "marked_invalid_jackknife" in set(run.summary["measure"])
    cli("report old")
    assert "[invalid]" in (tmp_path / "old/report.html").read_text("utf-8")
    assert "matches the stored rows" in cli("replay old replicate=3").out
    assert EQUALS in cli("rerun old output=new").out
    assert_differs_when_changed(cli, "mean_variance")


def assert_differs_when_changed(cli, measure, in_domains=False):
    stored = pd.read_parquet("old/summary.parquet")
    rows = stored["measure"].str.startswith(measure) & (stored["domain"].notna() == in_domains)
    stored.assign(value=stored["value"].mask(rows, 1.0)).to_parquet("old/summary.parquet")
    assert "DIFFERS" in cli(f"rerun old output={measure}", status=1).out
    stored.to_parquet("old/summary.parquet")


def test_only_the_corrected_intervals_of_an_old_folder_go_unchecked(cli, tmp_path):
    shutil.copytree(ROOT / "tests/stored/format_2/domains", tmp_path / "old")
    assert "own degrees of freedom" in cli("replay old replicate=3").out
    assert EQUALS in cli("rerun old output=new").out
    assert_differs_when_changed(cli, "interval_length")
    assert_differs_when_changed(cli, "mean_variance", in_domains=True)


def test_the_estimates_of_an_old_folder_are_checked_where_its_variances_are_corrected(cli, tmp_path):
    shutil.copytree(ROOT / "tests/stored/format_2/survey", tmp_path / "old")
    assert "Only the estimates are compared" in cli("replay old replicate=3").out
    assert_differs_when_changed(cli, "rmse", in_domains=True)


@pytest.mark.parametrize(
    ("design", "is_corrected"), [("cube", True), ("poisson", True), ("bernoulli", True), ("pareto", False)]
)
def test_which_designs_of_an_old_folder_have_corrected_variances(cli, tmp_path, design, is_corrected):
    cli(f"population=engel design={design} n=20 estimators=ht replicates=3 output=run")
    run = load(tmp_path / "run")
    kept, note = without_corrected(run.manifest | {"format_version": 2}, run.summary)
    assert ("mean_variance_design" not in set(kept["measure"])) == bool(note) == is_corrected

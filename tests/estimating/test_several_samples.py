"""`draw` and `estimate` with several samples."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import TOWNS, write_file

from simstudy import Estimates, Estimator, SimstudyError, Study, estimate
from simstudy.designs import Poisson
from simstudy.estimands import Mean
from simstudy.populations import Data

TABLE = TOWNS.frame().table.assign(id=[f"{k:04}" for k in range(240)], z=lambda table: np.log(table["x"]))
ESTIMATORS = ["pseudo_weighted", "mass_imputed", "doubly_robust"]
ROLES = {"population.auxiliaries": ["z"], "population.categories": ["region"]}


def test_volunteers_and_a_reference_give_a_studys_replicate(tmp_path):
    seen = []

    class Looks(Estimator):
        def estimate(self, batch):
            seen.append((batch.units[0], batch.sample("reference").units[0]))
            return Estimates(np.zeros(len(batch)))

    population = Data(data=TABLE.drop(columns="x").assign(size=TABLE["x"]), auxiliaries=["z"], categories=["region"])
    asked = {"estimand": Mean(by="sex"), "variances": ["linearised", "jackknife"]}
    keys = {"design": Poisson(measure="size", volunteer=True), "n": 60, "samples": {"reference": {"n": 80}}}
    expected = (
        Study(population=population, **keys, **asked, estimators=[*ESTIMATORS, Looks()], replicates=1)
        .run()
        .replicates()
    )
    volunteers, reference = (
        TABLE.iloc[seen[0][0]][["y", "z", "region", "sex"]],
        TABLE.iloc[seen[0][1]][["z", "region", "sex"]],
    )
    samples = {"reference": {"data": reference.assign(N=240), "fpc": "N"}}
    found = estimate(
        volunteers, volunteer=True, samples=samples, **asked, **ROLES, estimators=ESTIMATORS, output=tmp_path
    )
    assert found.estimates["estimate"].tolist() == pytest.approx(expected["estimate"][:9].tolist())
    for name in asked["variances"]:
        assert (found.estimates[f"standard_error_{name}"] ** 2).tolist() == pytest.approx(
            expected[f"variance_{name}"][:9].tolist()
        )
    saved = pd.read_csv(tmp_path / "weighted.csv")
    assert saved["y"].isna().tolist() == (saved["sample"] == "reference").tolist() == (saved["weight"] == 0).tolist()
    assert np.average(saved["y"].fillna(0), weights=saved["weight"]) == pytest.approx(expected["estimate"][0])
    with pytest.raises(SimstudyError, match="needs z, which the sample reference does not observe"):
        samples = {"reference": {"data": reference.drop(columns="z").assign(N=240), "fpc": "N"}}
        estimate(volunteers, volunteer=True, samples=samples, **ROLES, estimators="pseudo_weighted")


def test_volunteers_alone_have_a_mean_and_a_total_only_with_a_size():
    rows = TABLE[["y"]][:50]
    found = estimate(rows, volunteer=True, estimand="mean").estimates.iloc[0]
    assert found[["estimate", "standard_error_linearised"]].tolist() == pytest.approx(
        [rows["y"].mean(), rows["y"].sem()]
    )
    assert found["biased"]
    assert estimate(rows, volunteer=True, **{"population.size": 1000}).estimates["estimate"][0] == pytest.approx(
        1000 * rows["y"].mean()
    )
    with pytest.raises(SimstudyError, match="needs the population's size"):
        estimate(rows, volunteer=True)


def write_experiment(**keys):
    TABLE.drop(columns="z").to_csv("frame.csv", index=False)
    write_file(Path("mine/experiment/one.yaml"), json.dumps({"population": {"path": "frame.csv"}, **keys}))
    return "--config-dir mine experiment=one"


@pytest.mark.slow
def test_two_lists_are_drawn_and_estimated_as_they_are_simulated(cli):
    other = {"design": "pareto", "design.listed": "x > 1", "n": 30}
    steps = {"combine": {"method": "single_frame"}, "rake": {"categories": ["region"]}}
    estimators = {"final": {"_target_": "simstudy.estimators.Weighted", "steps": steps}}
    keys = {"design": "srswor", "design.listed": "x < quantile(x, 0.8)", "n": 40, "estimand": "mean"}
    one = write_experiment(**keys, samples={"b": other}, estimators=estimators)
    cli(f"{one} replicates=1 output=tried")
    cli(f"draw {one} output=a")
    cli(f"draw {one} sample=b output=b")
    of_b = "samples.b.data.drawn=b samples.b.data.path=b/sample.csv"
    cli(f"estimate {one} data.drawn=a data.path=a/sample.csv {of_b} output=out")
    found, expected = pd.read_parquet("out/estimates.parquet").iloc[0], pd.read_parquet("tried/replicates").iloc[0]
    assert [found["estimate"], found["standard_error_linearised"] ** 2] == pytest.approx(
        expected[["estimate", "variance_linearised"]].tolist()
    )
    assert "Give samples.b.data.path too" in cli(f"estimate {one} data.drawn=a data.path=a/sample.csv", status=1).err


@pytest.mark.slow
def test_each_phase_is_drawn_in_turn(cli):
    design = {"design": "poisson", "design.parent": "first", "design.measure": "told", "n": 30}
    steps = {"calibrate": {"using": "first", "columns": ["told"]}}
    estimators = {
        name: {"_target_": "simstudy.estimators.Weighted", "steps": own}
        for name, own in (("plain", {}), ("final", steps))
    }
    one = write_experiment(**design, samples={"first": {"n": 120}}, estimand="total", estimators=estimators)
    assert "Draw that first, with sample=first" in cli(f"draw {one}", status=1).err
    cli(f"draw {one} sample=first output=first")
    screened = pd.read_csv("first/sample.csv", dtype={"id": str}).assign(told=lambda rows: rows["x"] + 1)
    screened[["id", "told"]][::-1].to_csv("screened.csv", index=False)
    assert "Give the file that came back" in cli(f"draw {one} population.path=frame.csv", status=1).err
    cli(f"draw {one} population.path=screened.csv output=second")
    second = pd.read_csv("second/sample.csv", dtype={"id": str}).merge(TABLE[["id", "y"]])
    second[["id", "y"]].to_csv("back.csv", index=False)
    own = f"estimate {one} data.drawn=second data.path=back.csv data.id=id"
    cli(
        f"{own} samples.first.data.drawn=first samples.first.data.path=screened.csv samples.first.data.id=id output=out"
    )
    found, y, pi = pd.read_parquet("out/estimates.parquet"), second["y"], second["inclusion_probability"]
    fit = np.polyfit(second["told"], y, 1, w=pi**-0.5)
    assert found["estimate"].tolist() == pytest.approx(
        [2 * (y / pi).sum(), 2 * np.polyval(fit, screened["told"]).sum()]
    )
    first = "samples.first.data.drawn=first samples.first.data.path=screened.csv samples.first.data.id=id"
    assert "did not respond to first" in cli(f"{own} {first} samples.first.data.responded=told>2", status=1).err
    # A second phase's unit gets the columns of its own row in the first.
    cli(f"{own} {first} estimand.by=region output=regions")
    by_region = (2 * y / pi).groupby(second.merge(TABLE[["id", "region"]])["region"]).sum()
    assert pd.read_parquet("regions/estimates.parquet")["estimate"][1:4].tolist() == pytest.approx(by_region.tolist())
    # The first phase's S² is estimated from the sums of squares and of products.
    squares, products = (y**2 / pi).sum(), (y / pi).sum() ** 2 - ((y / pi) ** 2).sum()
    variance = 240 * (squares / 120 - products / (120 * 119)) + 4 * ((1 - pi) * (y / pi) ** 2).sum()
    assert found["standard_error_linearised"][0] ** 2 == pytest.approx(variance)


def with_reference(reference, estimator="mass_imputed", **keys):
    samples = {"ref": {"data": reference.assign(w=3.0), "weight": "w"}}
    keys = {"volunteer": True, "population.auxiliaries": ["x"], "estimand": "mean"} | keys
    return estimate(TABLE[::4][["x", "y", "region"]], samples=samples, estimators=estimator, **keys)


@pytest.mark.slow
def test_a_reference_with_blanks_codes_other_units_or_other_labels():
    rows = TABLE[1::3][["x", "region"]].reset_index(drop=True)
    found, complete = with_reference(rows.assign(x=rows["x"].mask(rows.index < 9))), with_reference(rows[9:])
    assert found.estimates["estimate"][0] == pytest.approx(complete.estimates["estimate"][0])
    assert "9 rows lack one of x" in " ".join(found.notes) and "Warning" not in " ".join(complete.notes)
    assert "say samples.ref.data.missing=-99" in " ".join(
        with_reference(rows.assign(x=rows["x"].mask(rows.index < 9, -99))).notes
    )
    assert "in the same units" in " ".join(with_reference(rows.assign(x=rows["x"] / 100)).notes)
    with pytest.raises(SimstudyError, match="No weights make the samples agree"):
        with_reference(rows.assign(x=rows["x"] / 100), "pseudo_weighted")
    with pytest.raises(SimstudyError, match="labels that look alike"):
        with_reference(rows.assign(region=rows["region"].str.upper()), **{"population.categories": ["region"]})


def test_two_lists_that_are_not_described_or_not_two(cli):
    rows = TABLE[["y"]].assign(w=4.0)
    found = estimate(rows[:60], weight="w", samples={"b": {"data": rows[60:120], "weight": "w"}}, estimators="combined")
    assert "say which it holds, with samples.b.data.listed" in " ".join(found.notes)
    for name in "ab":
        cli(f"draw population=midwest design=srswor n=30 output={name}")
    keys = "data.drawn=a data.path=a/sample.csv samples.b.data.drawn=b samples.b.data.path=b/sample.csv"
    assert "the same draw" in cli(f"estimate {keys} estimators=combined", status=1).err

"""Several samples from the command line, and the shipped studies that have them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near, row, write_file

from simstudy import Estimates, Estimator, Study, load
from simstudy.designs import Pareto
from simstudy.estimators import Optimal

VOLUNTEERS = "population=midwest design=poisson design.volunteer=true n=60 estimand=mean replicates=6"
REFERENCE = "samples.ref.design=pareto samples.ref.design.measure=adults samples.ref.n=80 samples.ref.response.unit=0.9"


def test_yaml_keys_and_a_stored_run_give_the_same_study(cli):
    cli(f"{VOLUNTEERS} {REFERENCE} samples.ref.observes=[x,state] estimators=mass_imputed output=typed")
    text = (
        "samples: {ref: {design: pareto, design.measure: adults, n: 80, observes: [x, state], response: {unit: 0.9}}}"
    )
    write_file(Path("mine/experiment/one.yaml"), text)
    cli(f"--config-dir mine experiment=one {VOLUNTEERS} estimators=mass_imputed output=written")
    pd.testing.assert_frame_equal(load("typed").summary, load("written").summary)
    cli("rerun typed output=again")
    pd.testing.assert_frame_equal(load("typed").summary, load("again").summary)
    assert "mass_imputed" in cli("replay typed replicate=2").out
    assert (
        "needs a further sample"
        in cli(f"--config-dir mine experiment=one {VOLUNTEERS} estimators=mass_imputed ~samples.ref", status=1).err
    )


def test_a_grid_and_a_sweep_vary_a_further_sample(cli):
    write_file(
        Path("mine/experiment/one.yaml"), "grid: [{samples.ref.n: [40, 80], samples.ref.design: [srswor, pareto]}]"
    )
    cli(f"--config-dir mine experiment=one {VOLUNTEERS} estimators=mass_imputed output=grid")
    cli(f"-m {VOLUNTEERS} estimators=mass_imputed samples.ref.n=40,80 samples.ref.design=srswor,pareto output=sweep")
    grid, sweep = (
        load(name).summary.query("measure == 'rmse'").set_index(["samples.ref.n", "samples.ref.design"])["value"]
        for name in ("grid", "sweep")
    )
    assert grid.nunique() == 4 and grid.to_dict() == sweep.to_dict()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("samples.ref.design=srswor", "samples.ref.n is required"),
        ("samples.ref.n=5 samples.ref.desing=pareto", "Did you mean 'samples.ref.design'"),
        ("samples.ref.n=5 samples.ref.design.power=1", "samples.ref.design.power=1: there is no such key"),
        ("samples.ref=5", "give its keys"),
        ("samples.main.n=5", "the design's own sample has that name"),
        ("samples.ref.n=5000", "In the sample ref: n=5000: must not exceed"),
        ("samples.ref.n=5 samples.ref.design=two_phase", "a further sample needs a single-phase design"),
    ],
)
def test_bad_keys_are_named(cli, keys, message):
    assert message in cli(f"{VOLUNTEERS} {keys}", status=1).err


def test_a_users_estimator_cannot_read_what_a_sample_did_not_observe(cli):
    class Reads(Estimator):
        def estimate(self, batch):
            return Estimates(batch.sample("ref").y.mean(axis=1))

    keys = {"population": "midwest", "design": "srswor", "n": 20, "estimators": Reads(), "replicates": 2}
    assert np.isfinite(Study(**keys, samples={"ref": {"n": 30}}).run().replicates()["estimate"]).all()
    with pytest.raises(ValueError, match="is a variable of the survey"):
        Study(**keys, samples={"ref": {"n": 30, "observes": ["x"]}}).run()


def test_ashs_optimal_estimator_under_pps_phases():
    first = {"design": Pareto(measure="x1", power=0.5), "n": 500}
    keys = {"population": "es_12", "design": Pareto(parent="first", measure="x2", power=0.5), "n": 200}
    results = Study(
        **keys, samples={"first": first}, estimators=["optimal_cases", "calibration_cases"], replicates=1000
    ).run()
    for name in ("optimal_2c", "optimal_1d_x1x2", "calibration_A1"):
        assert_near(row(results, name, "variance_bias"), 0)
        assert abs(row(results, name, "relative_bias")["value"]) < 0.002

    class ByHand(Estimator):
        """The coefficient on x1 is from the second phase's covariances, in Hájek's form."""

        def estimate(self, batch):
            first, c = batch.sample("first"), 1 - batch.stages[0].pi
            x, y = (z - np.average(z, 1, c, keepdims=True) for z in (batch.column("x1") / batch.pi, batch.y / batch.pi))
            gap = (first.column("x1") / first.pi).sum(1) - (batch.column("x1") / batch.pi).sum(1)
            return Estimates((batch.y / batch.pi).sum(1) + gap * (c * x * y).sum(1) / (c * x * x).sum(1))

    found = Study(**keys, samples={"first": first}, estimators=[Optimal(second="x1"), ByHand()], replicates=3).run()
    ours, by_hand = (rows["estimate"].tolist() for _, rows in found.replicates().groupby("estimator"))
    assert ours == pytest.approx(by_hand, rel=1e-9)


@pytest.mark.slow
def test_kang_and_schafers_doubly_robust_rows():
    keys = {"experiment": "kang_schafer", "population.size": 1000}
    results = Study.from_config(**keys, population_draws=150).run()
    for name in ("both_true", "weights_alone_true", "outcome_alone_true"):
        assert_near(row(results, name, "bias"), 0)
    assert_near(row(results, "both_true", "rmse"), np.sqrt((27.4**2 + 3 * 13.7**2 + 2.5) / 1000))
    assert row(results, "both_false", "bias")["value"] < -4


@pytest.mark.long
def test_chen_li_and_wus_table_lies_within_the_spread_of_our_populations():
    results = Study.from_config(experiment="chen_li_wu").run()
    ours = results.wide(["relative_bias", "rmse"]).assign(mse=lambda rows: rows["rmse"] ** 2)
    for entry in results.manifest["config"]["published"]:
        own = ours[
            (ours["population.columns.rho"] == entry["population.columns.rho"])
            & (ours["estimator"] == entry["estimator"])
        ]
        assert abs(own["relative_bias"].mean() - entry["relative_bias"]) < 3.5 * own["relative_bias"].std()
        # The MSEs are printed to two decimals.
        assert abs(own["mse"].mean() - entry["mse"]) < 3.5 * own["mse"].std() + 0.005

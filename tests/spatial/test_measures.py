"""The local-mean variance, the index of spatial balance, and random fields."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near, row
from scipy.spatial.distance import cdist

from simstudy import Batch, SimstudyError, Study, draw, estimate
from simstudy.designs import Cluster, LocalPivotal, Pareto, Poisson, Srswr, TwoStage
from simstudy.populations import Data, File, Formula

MAP = Formula(
    size=900,
    columns={
        "s1": "groups(30)",
        "s2": "groups(30, per=s1)",
        "half": "s1 > 12",
        "block": "floor((s1 - 1) / 3) * 10 + floor((s2 - 1) / 3)",
        "x": "1 + lognormal(0, 1.2)",
        "y": "x * (5 + field(s1, s2, 10))",
    },
)
SPREAD = ["s1", "s2"]


def local_mean(z, points, k):
    distances = cdist(points, points)
    is_near = distances <= np.sort(distances)[:, [min(k, len(z) - 1)]] + 1e-9
    m = is_near.sum(axis=1)
    return np.sum(m / (m - 1) * (z - is_near @ z / m) ** 2)


def balance(points, pi, drawn):
    distances = cdist(points, drawn)
    is_nearest = distances <= distances.min(axis=1, keepdims=True) + 1e-9
    return np.mean((pi @ (is_nearest / is_nearest.sum(axis=1, keepdims=True)) - 1) ** 2)


def first(design, n):
    return Study(population=MAP, design=design, n=n, estimators="ht", replicates=1).run().replicates().iloc[0]


@pytest.mark.parametrize("k", [1, 3, 50])
def test_the_variance_is_within_strata_with_ties_and_without_the_certain_units(k):
    design = LocalPivotal(spread=SPREAD, by="half", power=1, neighbours=k)
    sample = draw(MAP, design, 80)
    assert (sample["weight"] == 1).any()
    strata = [own for _, own in sample[sample["weight"] > 1].groupby("half")]
    expected = sum(local_mean((own["y"] * own["weight"]).to_numpy(), own[SPREAD], k) for own in strata)
    assert first(design, 80)["variance_design"] == pytest.approx(expected)
    assert draw(MAP, design.replace(neighbours=2), 80).equals(sample)


def test_a_first_stage_compares_clusters_at_their_centres():
    design = TwoStage(cluster="block", take=2, first="local_pivotal", spread=SPREAD)
    sample, centres = draw(MAP, design, 20), MAP.frame().table.groupby("block")[SPREAD].mean()
    totals = (sample["y"] * sample["weight"]).groupby(sample["block"]).sum()
    figures = first(design, 20)
    assert figures["variance_design"] == pytest.approx(local_mean(totals.to_numpy(), centres.loc[totals.index], 3))
    assert figures["spatial_balance"] == pytest.approx(balance(centres, np.full(100, 0.2), centres.loc[totals.index]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", [Pareto(power=1), Poisson(), Srswr(), Pareto(by="half"), Cluster(cluster="s1")], ids=str
)
def test_any_design_has_a_balance_and_keeps_its_sample(design):
    table, spread = MAP.frame().table, design.replace(spread=SPREAD)
    sample = draw(MAP, spread, 10)
    assert sample.equals(draw(MAP, design, 10))
    if isinstance(design, Cluster):
        table, sample, pi = (
            table.groupby("s1", as_index=False).mean(),
            sample.groupby("s1", as_index=False)["s2"].mean(),
            np.full(30, 1 / 3),
        )
    else:
        pi = design.whole.probabilities(MAP.frame(), 10)
    assert first(spread, 10)["spatial_balance"] == pytest.approx(balance(table[SPREAD], pi, sample[SPREAD]))


def test_a_sample_that_is_described_by_its_columns():
    sample = draw(MAP, LocalPivotal(spread=SPREAD), 40)[["y", "weight", *SPREAD]]
    rows = estimate(
        sample, weight="weight", estimand="total", **{"design.spread": SPREAD, "design.neighbours": 2}
    ).estimates
    expected = local_mean((sample["y"] * sample["weight"]).to_numpy(), sample[SPREAD], 2)
    assert (rows["standard_error_linearised"][0] ** 2, rows["mark_linearised"][0]) == (
        pytest.approx(expected),
        "conservative",
    )


@pytest.mark.slow
def test_a_field_has_its_covariance():
    points = Data(data=pd.DataFrame({"a": [0, 3, 0, 30.0], "b": [0, 4, 1, 0.0]}), columns={"y": "field(a, b, 5)"})
    values = np.array([points.frame(seed).y for seed in range(1200)])
    expected = np.exp(-cdist(*2 * [points.frame().table[["a", "b"]]]) / 5)
    assert np.abs(values.T @ values / 1200 - expected).max() < 4.5 * np.sqrt(2 / 1200)
    with pytest.raises(SimstudyError, match="range must be above zero"):
        Formula(size=3, columns={"y": "field(1, 2, 0)"}).frame()


def test_one_field_has_the_variogram_at_short_range():
    columns = {"a": "groups(200)", "b": "groups(200, per=a)", "y": "field(a, b, 4)"}
    grid = Formula(size=40_000, columns=columns).frame().y.reshape(200, 200)
    for lag in (1, 4):
        halves = [np.mean((each[lag:] - each[:-lag]) ** 2) / 2 / grid.var() for each in (grid, grid.T)]
        assert halves == pytest.approx(2 * [1 - np.exp(-lag / 4)], rel=0.25)


def test_kandahars_exact_sample(outside):
    path, keys = outside("reference/kandahar_sample.csv"), {"estimand.of": "poppy", "design.spread": SPREAD}
    for k, variance in ((1, 222_923_183), (3, 194_026_045)):
        rows = estimate(path, probabilities="pi", **keys, **{"design.neighbours": k}).estimates
        assert [rows["estimate"][0], rows["standard_error_linearised"][0] ** 2] == pytest.approx(
            [63_356.555, variance], rel=1e-8
        )

    class Given(Pareto):
        def draw(self, frame, n, streams):
            units = np.tile(pd.read_csv(path)["row"] - 1, (len(streams), 1))
            return Batch(frame, units, self.probabilities(frame, n)[units])

    frame = File(path=str(outside("data/kandahar.csv")), x="agri", y="poppy")
    results = Study(population=frame, design=Given(power=1, spread=SPREAD), n=40, estimators="ht", replicates=2).run()
    assert row(results, "ht", "mean_spatial_balance")["value"] == pytest.approx(0.13459265, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "figures"),
    [
        (
            "local_pivotal",
            {"mse": (132.1, 2.5), "estimated": (166.2, 1.1), "coverage": (95.7, 0.5), "balance": (0.1273, 0.0014)},
        ),
        (
            "local_cube",
            {"mse": (145.3, 6.8), "estimated": (163.4, 1.6), "coverage": (94.1, 0.8), "balance": (0.1685, 0.0017)},
        ),
        ("grts", {"balance": (0.206, 0.005)}),
    ],
)
def test_kandahar_as_rs_packages_have_it(outside, design, figures):
    frame = {"population.path": str(outside("data/kandahar.csv")), "population.x": "agri", "population.y": "poppy"}
    keys = {"design.spread": SPREAD, "design.power": 1, "design.neighbours": 1}
    results = Study.from_config(design=design, n=40, estimators="ht", replicates=5000, **frame, **keys).run()
    names = {
        "mse": "variance",
        "estimated": "mean_variance_design",
        "coverage": "coverage_design",
        "balance": "mean_spatial_balance",
    }
    for name, (value, mcse) in figures.items():
        ours, scale = row(results, "ht", names[name]), 1e6 if name in ("mse", "estimated") else 1
        if name == "balance" and design != "local_pivotal":
            # R's forms of these two spread less well than the papers' own, as docs/spatial.md tells.
            assert 0.14 < ours["value"] < value
            continue
        assert_near({"value": ours["value"] / scale, "mcse": np.hypot(ours["mcse"] / scale, mcse)}, value)

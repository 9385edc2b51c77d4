"""Plans for clusters, and for strata that the user already has."""

import numpy as np
import pytest
from helpers import TOWNS, assert_near, data, row

from simstudy import Frame, Study, plan_clusters, plan_strata
from simstudy import designs as d


@pytest.mark.parametrize("first", ["srswor", "ppswr"])
def test_plan_clusters_is_confirmed_by_simulation(first):
    costs = {"cluster_cost": 8, "unit_cost": 1}
    plan = plan_clusters(TOWNS, cluster="town", first=first, budget=130, **costs)
    best = plan[plan["best"]].iloc[0]
    assert best["cv"] == plan["cv"].min()
    assert (plan["cost"] <= 130).all()
    design = d.TwoStage(cluster="town", take=best["take"].item(), first=first, **costs)
    results = Study(
        population=TOWNS, design=design, n=best["clusters"].item(), estimators="ht", replicates=20_000
    ).run()
    assert_near(row(results, "ht", "rmse"), best["cv"] * TOWNS.frame().total("y"))
    assert_near(row(results, "ht", "mean_cost"), best["cost"])
    assert_near(row(results, "ht", "design_effect"), best["design_effect"])
    for_cv = plan_clusters(TOWNS, cluster="town", first=first, target_cv=best["cv"].item(), **costs)
    assert for_cv.loc[for_cv["best"], "cost"].item() <= best["cost"]
    assert (for_cv["cv"] <= best["cv"] * (1 + 1e-9)).all()


def test_the_components_of_a_cluster_plan_by_hand():
    """The clusters' totals are 4, 12 and 14, and their variances 2, 4 and 18. The total is 30."""
    frame = Frame({"y": np.array([1.0, 3, 2, 4, 6, 4, 10]), "c": np.array([1, 1, 2, 2, 2, 3, 3])})
    plan = plan_clusters(frame, cluster="c", cluster_cost=1, unit_cost=1, budget=9).iloc[0]
    between, within = 28 / 10**2, 3 * (4 * 2 + 9 * 4 + 4 * 18) / 30**2
    assert [plan["between"], plan["within"]] == pytest.approx([between, within])
    assert plan["homogeneity"] == pytest.approx(between / (between + within))


def test_a_cluster_plan_for_a_mean_does_not_count_the_clusters_sizes():
    keys = {"cluster": "town", "cluster_cost": 8, "unit_cost": 1, "budget": 200}
    frame = TOWNS.frame()
    raised = data(y=frame.y + 1000, town=frame.column("town"))
    low, high = (plan_clusters(each, estimand="mean", **keys) for each in (frame, raised))
    mean = frame.y.mean()
    assert (high["cv"] * (mean + 1000)).tolist() == pytest.approx((low["cv"] * mean).tolist())


def test_plan_strata_over_the_users_own(cli):
    plan = plan_strata(TOWNS, by="region", target_cv=0.05, minimum=9)
    n = int(plan["n"][0])
    assert plan["stratum"].tolist() == ["mid", "north", "south"]
    assert plan["cv"][0] <= 0.05 < plan_strata(TOWNS, by="region", n=n - 1, minimum=9)["cv"][0]
    groups = TOWNS.frame().table.groupby("region")["x"]
    shares = groups.size() * groups.std() / np.sqrt([1, 4, 9])
    dear = plan_strata(TOWNS, by="region", n=60, allocation="cost", costs={"mid": 1, "north": 4, "south": 9})
    assert dear["sample_size"].to_numpy() == pytest.approx(60 * shares / shares.sum(), abs=1)
    assert (
        "5 strata by region"
        in cli("plan strata population=households population.size=900 by=region n=50 write_frame=true").out
    )


def test_a_pps_plan_expects_the_take_of_the_clusters_that_it_is_likely_to_draw():
    """Clusters of 1, 3 and 6 are drawn with the chances 0.1, 0.3 and 0.6, so a take of 4 gives 3.4 units."""
    frame = Frame({"y": np.arange(1.0, 11), "c": np.repeat([1, 2, 3], [1, 3, 6])})
    plan = plan_clusters(frame, cluster="c", first="ppswr", cluster_cost=1, unit_cost=1, budget=45).set_index("take")
    assert plan.loc[4, ["clusters", "units", "cost"]].tolist() == pytest.approx([10, 34, 44])

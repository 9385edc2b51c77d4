"""Spatial designs in compare, draw and estimate, and what is refused or noted."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_frequencies

from simstudy import estimate, load
from simstudy.designs import Grts
from simstudy.planning.reserves import reserves_of
from simstudy.populations import Formula
from simstudy.strategies.base import Draws

COLUMNS = {"east": "groups(20)", "north": "groups(20, per=east)", "x": "1 + uniform()", "side": "east > 8"}
PLOTS = Formula(size=400, columns=COLUMNS | {"y": "20 + 3 * field(east, north, 12) + normal(0, 0.3)"})
FILE = "population.path=plots.csv design.spread=[east,north]"


@pytest.fixture(autouse=True)
def plots(tmp_path):
    PLOTS.frame().table.to_csv(tmp_path / "plots.csv", index=False)


@pytest.mark.long
def test_compare_sees_what_spreading_gains_and_the_report_has_a_map(cli):
    printed = cli(f"experiment=compare {FILE} n=12 estimators=ht replicates=500 output=run").out
    best = load("run").tables["ranking"].groupby("design")["rmse"].min()
    assert best[["local_pivotal", "local_cube", "grts"]].max() < 0.9 * best["srswor"]
    assert "The index of spatial balance" in printed
    cli("report run")
    assert (load("run").folder / "figures/map.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("by", [None, "side"])
def test_any_first_part_of_a_grts_reserve_raises_every_chance_alike(by):
    design, frame, drawn = Grts(spread=["east", "north"], power=1, by=by), PLOTS.frame(), []
    for seed in range(1500):
        draws = Draws(frame, design, 20, seed, 0, range(1))
        reserves = reserves_of(draws, 2)
        assert len({*reserves.units, *draws.main().units[0]}) == 60
        counts = np.array([15] if by is None else [11, 3])
        drawn.append(reserves.released(draws.main(), counts))
    sizes = np.array([20] if by is None else [8, 12])
    pi = design.whole.probabilities(frame, 20) * (1 + counts / sizes)[reserves.codes]
    assert_frequencies(np.vstack([each.units for each in drawn]), pi)
    np.testing.assert_allclose(drawn[0].pi, pi[drawn[0].units])


def test_a_draw_has_a_map_and_its_reserves_are_estimated_from(cli, tmp_path):
    assert "map.png" in cli(f"draw {FILE} design=grts design.power=0 n=20 reserve=1 output=sample").out
    returned = pd.concat([pd.read_csv("sample/sample.csv"), pd.read_csv("sample/reserve.csv")[:5]])
    rows = estimate(returned, drawn="sample", estimand="total", **{"design.neighbours": 5}).estimates
    assert rows["estimate"][0] == pytest.approx(400 * returned["y"].mean())
    assert (
        "could be both in the sample and in that reserve"
        in cli(f"draw {FILE} design=grts n=250 reserve=0.1", status=1).err
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "note"),
    [
        ("a=1000*east b=north", "a varies far more than b"),
        ("a=5.5+east/30 b=52.1+north/30", "look like degrees"),
        ("a=east b=north", None),
    ],
)
def test_coordinates_that_are_probably_not_what_is_meant_get_a_note(cli, columns, note):
    keys = " ".join(f"population.columns.{each}" for each in columns.split())
    printed = cli(
        f"population.path=plots.csv {keys} design=grts design.spread=[a,b] n=20 estimators=ht replicates=2"
    ).out
    assert note in printed if note else "Warning: a" not in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("design=local_pivotal", "needs its coordinates"),
        ("design=local_pivotal design.spread=[east,nort]", "Did you mean 'north'"),
        ("design=grts design.spread=[east,east]", "give each column once"),
        ("design=grts design.spread=[east,north,x]", "takes two columns"),
        ("design=local_pivotal design.spread=[east,blank]", "blank"),
        ("design=srswor design.spread=[east,blank]", "blank"),
        ("design=srswor design.spread=[east,north] design.neighbours=2", "no such key"),
    ],
)
def test_bad_coordinates_are_refused(cli, keys, message):
    PLOTS.frame().table.assign(blank=[np.nan, *range(399)]).to_csv("plots.csv", index=False)
    assert message in cli(f"population.path=plots.csv {keys} n=20 estimators=ht", status=1).err


def test_a_draw_that_is_not_spread_says_so_and_cannot_be_taken_for_one(cli):
    assert "does not spread its sample" in cli(f"draw {FILE} n=20 output=sample").out
    keys = "data.path=sample/sample.csv data.drawn=sample design.spread=[east,north]"
    assert "has no effect with data.drawn" in cli(f"estimate {keys}", status=1).err


@pytest.mark.slow
def test_a_spread_second_stage_is_marked(cli):
    keys = "design=two_stage design.cluster=side design.take=20 design.second=local_pivotal n=2"
    assert "Marked conservative: A spread" in cli(f"{FILE} {keys} estimators=ht replicates=2").out

"""Samples that keep or rest their units by permanent random numbers."""

import numpy as np
import pandas as pd
import pytest

from simstudy.designs import Pareto, Poisson, Srswor, Stratified
from simstudy.populations import Formula
from simstudy.samples.streams import streams_for

RNG = np.random.default_rng(3)
FIRMS = pd.DataFrame(
    {
        "firm": [f"F{number:03}" for number in range(400)],
        "staff": np.ceil(RNG.lognormal(2, 0.7, 400)),
        "region": RNG.choice(["north", "south"], 400),
        "own": RNG.random(400),
    }
)


@pytest.fixture
def draw(cli, tmp_path):
    def run(table, keys, status=0):
        name = f"draw_{len(list(tmp_path.glob('*.csv')))}"
        table.to_csv(f"{name}.csv", index=False)
        done = cli(f"draw population.path={name}.csv population.x=staff {keys} output={name}", status=status)
        return done.err if status else set(pd.read_csv(f"{name}/sample.csv")["firm"])

    return run


def test_each_design_takes_the_units_that_its_rule_names(draw):
    pi, firms = 30 * FIRMS["staff"] / FIRMS["staff"].sum(), FIRMS["firm"]
    assert draw(FIRMS, "design=srswor design.prn=own n=30") == set(FIRMS.nsmallest(30, "own")["firm"])
    assert draw(FIRMS, "design=poisson design.power=1 design.prn=own n=30") == set(firms[FIRMS["own"] < pi])
    shifted = (FIRMS["own"] - 0.95) % 1
    keys = "design.power=1 design.prn=own design.shift=0.95 n=30"
    assert draw(FIRMS, f"design=poisson {keys}") == set(firms[shifted < pi])
    assert draw(FIRMS, f"design=pareto {keys}") == set(
        firms[(shifted / (1 - shifted) * (1 - pi) / pi).nsmallest(30).index]
    )
    in_strata = FIRMS.sort_values("own").groupby("region").head(15)
    assert draw(FIRMS, "design=srswor design.by=region design.allocation=equal design.prn=own n=30") == set(
        in_strata["firm"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("design", ["srswor", "poisson", "pareto design.by=region"])
def test_a_number_outlives_changes_to_the_list(draw, design):
    keys = f"design={design} design.id=firm n=60 seed=5"
    first = draw(FIRMS, keys)
    assert draw(FIRMS[::-1], keys) == first
    changed = pd.concat([FIRMS[20:], FIRMS[:20].assign(firm=lambda table: "new " + table["firm"])]).sample(
        frac=1, random_state=1
    )
    assert len(draw(changed, keys) & first) >= 0.8 * len(first)
    assert len(draw(changed, f"{keys} design.shift=0.5") & first) <= 0.15 * len(first)
    assert len(draw(changed, keys.replace("seed=5", "seed=6")) & first) < 0.5 * len(first)


def test_a_whole_number_is_the_same_id_with_a_decimal_point(draw):
    numbered, keys = FIRMS.assign(id=range(400)), "design=srswor design.id=id n=20 seed=5"
    assert draw(numbered, keys) == draw(numbered.astype({"id": float}), keys)


def test_a_larger_sample_holds_the_smaller(draw):
    assert draw(FIRMS, "design=srswor design.id=firm n=20 seed=5") < draw(
        FIRMS, "design=srswor design.id=firm n=50 seed=5"
    )


@pytest.mark.parametrize("overlap", ["positive", "negative"])
@pytest.mark.parametrize("kind", [Srswor, Pareto, Poisson, Stratified])
def test_coordination_keeps_each_waves_chances(kind, overlap):
    first = Formula(size=80, columns={"x": "1 + uniform(0, 3)", "y": "x"}, waves=3, next={"x": "x + uniform()"}).frame()
    frames, design, streams = [first, *first.later_waves], kind(overlap=overlap), streams_for("tests", 0, 10_000)
    batches = design.over_waves(frames, 12).draw(None, streams)[0]
    for frame, batch in zip(frames, batches, strict=True):
        units = np.where(batch.present, batch.units, 80)
        pi = design.probabilities(frame, 12)
        counts = np.bincount(units.ravel(), minlength=81)[:80]
        assert np.abs((counts / 10_000 - pi) / np.sqrt(pi * (1 - pi) / 10_000)).max() < 4.5
    shared = np.mean(
        [
            np.isin(a[p], b[q]).sum()
            for a, p, b, q in list(
                zip(batches[0].units, batches[0].present, batches[1].units, batches[1].present, strict=True)
            )[:500]
        ]
    )
    assert shared > 8 if overlap == "positive" else shared < 0.6


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({"firm": ["", *FIRMS["firm"][1:]]}, "design.id=firm", "every unit needs an ID"),
        ({"firm": ["F001", *FIRMS["firm"][1:]]}, "design.id=firm", "several have F001"),
        ({"own": [1.5, *FIRMS["own"][1:]]}, "design.prn=own", "each number must be from 0 to 1"),
        ({"own": [None, *FIRMS["own"][1:]]}, "design.prn=own", "each number must be from 0 to 1"),
        ({}, "design.id=firm design.prn=own", "Give design.id or design.prn"),
        ({}, "design.id=frim", "Did you mean 'firm'"),
        ({}, "design.shift=0.5", "design.shift"),
        ({}, "design.id=firm design.shift=1.5", "design.shift"),
        ({}, "design.overlap=negative", "is for a simulation"),
        ({}, "design.id=firm design=cube", "cannot be drawn by permanent random numbers"),
    ],
)
def test_bad_numbers_are_refused(draw, change, keys, message):
    keys = keys if "design=" in keys else f"design=srswor {keys}"
    assert message in draw(FIRMS.assign(**change), f"{keys} n=30", status=1)

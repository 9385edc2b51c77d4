"""The change between two real samples."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from simstudy import SimstudyError, estimate

RNG = np.random.default_rng(8)
FIRMS = pd.DataFrame({"firm": [f"F{number}" for number in range(300)], "own": RNG.random(300)})
FIRMS["staff"] = np.ceil(RNG.lognormal(2, 0.6, 300))
FIRMS["before"] = FIRMS["staff"] * RNG.gamma(9, 1, 300)
FIRMS["after"] = FIRMS["before"] * RNG.lognormal(0.05, 0.1, 300)


def change_of(later, earlier, **keys):
    rows = estimate(later, earlier=earlier, **{"estimand": "total", "estimand.of": "sales"} | keys).estimates
    assert rows[["wave", "change"]].to_numpy().tolist() == [[1, 0], [2, 0], [2, 1]]
    assert rows["estimate"][2] == pytest.approx(rows["estimate"][1] - rows["estimate"][0])
    return rows.iloc[2]


def returned(cli, name, keys, column, firms=FIRMS):
    firms.to_csv(f"{name}.csv", index=False)
    cli(f"draw population.path={name}.csv population.x=staff {keys} output={name}")
    sample = pd.read_csv(f"{name}/sample.csv")
    return sample.assign(sales=sample[column])


def test_poisson_samples_from_a_changed_list_have_the_variance_of_their_arcs(cli):
    keys = "design=poisson design.power=1 design.id=firm n=50 seed=4"
    lists = FIRMS[:280], FIRMS[20:].assign(staff=lambda table: table["staff"] + 3)[::-1]
    first, second = returned(cli, "a", keys, "before", lists[0]), returned(cli, "b", keys, "after", lists[1])
    change = change_of(second, {"data": first, "drawn": "a"}, drawn="b")
    both = first.merge(second, on="firm")
    pi, other = both["inclusion_probability_x"], both["inclusion_probability_y"]
    covariance = ((1 - pi * other / np.minimum(pi, other)) * both["sales_x"] / pi * both["sales_y"] / other).sum()
    apart = sum(((each["weight"] - 1) * each["weight"] * each["sales"] ** 2).sum() for each in (first, second))
    assert change["standard_error_linearised"] ** 2 == pytest.approx(apart - 2 * covariance)


def test_two_waves_of_one_draw_are_a_panel(cli):
    first = returned(cli, "a", "design=srswor n=40 seed=4", "before")
    change = change_of(first.assign(sales=first["after"]), {"data": first, "drawn": "a"}, drawn="a")
    expected = 300**2 * (1 / 40 - 1 / 300) * (first["after"] - first["before"]).var()
    assert change["standard_error_linearised"] ** 2 == pytest.approx(expected)


def test_the_earlier_draw_must_be_named_and_a_lone_respondent_gets_a_warning(cli):
    sample = returned(cli, "a", "design=stratified strata=3 n=40 seed=4", "after")
    with pytest.raises(SimstudyError, match=r"Give earlier\.data\.drawn too"):
        change_of(sample, {"data": sample}, drawn="a")
    keys = {"drawn": "a", "estimators": "reweighted", "estimand.of": "sales"}
    for kept, warns in ((1, True), (2, False)):
        fewer = sample.drop(sample.index[sample["stratum"] == sample["stratum"][0]][kept:])
        assert ("one respondent stands for all" in " ".join(estimate(fewer, **keys).notes)) == warns


def test_draws_with_other_seeds_are_independent_and_with_the_same_are_refused(cli):
    first, second = (
        returned(cli, "a", "design=srswor n=40 seed=4", "before"),
        returned(cli, "b", "design=srswor n=40 seed=5", "after"),
    )
    expected = 300**2 * (1 / 40 - 1 / 300) * (first["sales"].var() + second["sales"].var())
    assert change_of(second, {"data": first, "drawn": "a"}, drawn="b")[
        "standard_error_linearised"
    ] ** 2 == pytest.approx(expected)
    third = returned(cli, "c", "design=srswor n=40 seed=4", "after", FIRMS[1:])
    with pytest.raises(SimstudyError, match="are not independent"):
        change_of(third, {"data": first, "drawn": "a"}, drawn="c")


@pytest.mark.long
def test_files_that_share_some_ids_have_an_unbiased_variance():
    """Of two simple random samples of 3 from 5 that share 2, all 60 pairs."""
    firms, rows = FIRMS[:5].assign(size=5), []
    for first in combinations(range(5), 3):
        for stayed in combinations(first, 2):
            for new in sorted(set(range(5)) - set(first)):
                earlier, later = firms.loc[list(first)], firms.loc[[new, *stayed]]
                data = {"data": earlier.assign(sales=earlier["before"])}
                rows.append(change_of(later.assign(sales=later["after"]), data, id="firm", fpc="size"))
    rows = pd.DataFrame(rows)
    assert rows["estimate"].mean() == pytest.approx((firms["after"] - firms["before"]).sum())
    assert (rows["standard_error_linearised"] ** 2).mean() == pytest.approx(rows["estimate"].var(ddof=0))


def test_clusters_that_stay_while_their_units_change():
    """Every town is taken, so its units vary as those of a stratum do."""
    firms = FIRMS[:80].assign(town=np.arange(80) // 20, towns=4, size=20)
    earlier, later = (firms.groupby("town").sample(10, random_state=seed) for seed in (1, 2))
    waves = later.assign(sales=later["after"]), {"data": earlier.assign(sales=earlier["before"])}
    as_strata = change_of(*waves, id="firm", strata="town", fpc="size")
    as_clusters = change_of(*waves, id="firm", clusters=["town", "firm"], fpc=["towns", "size"])
    assert as_clusters["standard_error_linearised"] == pytest.approx(as_strata["standard_error_linearised"], rel=0.05)


def test_numbers_that_were_drawn_anew_are_refused(cli):
    first = returned(cli, "a", "design=srswor design.prn=own n=40", "before")
    second = returned(cli, "b", "design=srswor design.prn=own n=40", "after", FIRMS.assign(own=1 - FIRMS["own"]))
    with pytest.raises(SimstudyError, match="300 of the 300 units that are in both frames have another number"):
        change_of(second, {"data": first, "drawn": "a"}, drawn="b", id="firm")


def test_a_panel_of_clusters_has_rs_standard_error(rscript, tmp_path):
    sample = FIRMS[:60].assign(town=np.arange(60) // 4, part=np.arange(60) // 20, weight=lambda table: 2 + table["own"])
    sample.to_csv(tmp_path / "panel.csv", index=False)
    expected = rscript(
        "d <- svydesign(~town, strata = ~part, weights = ~weight, data = read.csv('panel.csv'));"
        "m <- svycontrast(svymean(~before + after, d), c(-1, 1)); cat(coef(m), SE(m))"
    )
    keys = {"id": "firm", "weight": "weight", "strata": "part", "clusters": "town", "estimand": "mean"}
    earlier = {"data": sample.assign(sales=sample["before"])}
    for method in ("linearised", "jackknife"):
        change = change_of(sample.assign(sales=sample["after"])[::-1], earlier, **keys, variances=method)
        tolerance = 1e-9 if method == "linearised" else 0.05
        assert [change["estimate"], change[f"standard_error_{method}"]] == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("earlier.data.path=a.csv", "A change needs the column that names a unit"),
        ("estimand.change=1", "needs the earlier wave too"),
        ("earlier.data.path=none.csv data.id=firm", "In the earlier wave"),
        ("earlier.data.path=twice.csv data.id=firm", "F0"),
        ("earlier.data.path=a.csv data.id=firm earlier.estimators=ht", "earlier.estimators has no effect"),
        ("earlier.data.path=a.csv data.id=firm population.size=300", "population.size too"),
    ],
)
def test_bad_waves_are_refused(cli, keys, message):
    FIRMS[:20].to_csv("a.csv", index=False)
    FIRMS.loc[[0, 0, 1, 2]].to_csv("twice.csv", index=False)
    assert message in cli(f"estimate data.path=a.csv data.weight=staff estimand.of=before {keys}", status=1).err

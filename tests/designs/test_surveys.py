"""Strata, clusters, stages and the exact pps designs, against enumeration, theory and R."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import TOWNS, assert_frequencies, assert_near, data, row
from scipy import stats

from simstudy import Design, Frame, Study, check_part, draw, load
from simstudy import designs as d
from simstudy.samples.streams import streams_for

SIX = Frame({"x": np.array([3.0, 1, 7.5, 2, 6, 4.5])})
PI = 3 * SIX.x / SIX.x.sum()
SETS = list(itertools.combinations(range(6), 3))


def sampled(design, frame, n, replicates):
    design.whole.check(frame, n)
    return design.draw_in_full(frame, n, streams_for("surveys", 0, replicates))


def normalised(weights):
    return {key: value / sum(weights.values()) for key, value in weights.items()}


def sampford():
    return normalised({s: (1 - PI[list(s)]).sum() * np.prod((PI / (1 - PI))[list(s)]) for s in SETS})


def conditional_poisson():
    odds = PI.copy()
    for _ in range(2000):
        law = normalised({s: np.prod(odds[list(s)]) for s in SETS})
        odds *= PI / [sum(p for s, p in law.items() if k in s) for k in range(6)]
    return law


def brewer():
    law = Counter()
    for path in itertools.permutations(range(6), 3):
        chance = 1
        for i, unit in enumerate(path):
            left = 3 - PI[list(path[:i])].sum()
            weights = PI * (left - PI) / (left - PI * (3 - i)) * ~np.isin(range(6), path[:i])
            chance *= weights[unit] / weights.sum()
        law[tuple(sorted(path))] += chance
    return law


def tille():
    def capped(n):
        pi = PI * n / 3
        for _ in range(6):
            pi = np.where(pi >= 1, 1, pi * (n - (pi >= 1).sum()) / pi[pi < 1].sum())
        return np.minimum(pi, 1)

    ladder, law = [np.ones(6), capped(5), capped(4), PI], Counter()
    for gone in itertools.permutations(range(6), 3):
        law[tuple(k for k in range(6) if k not in gone)] += np.prod(
            [1 - ladder[i + 1][k] / ladder[i][k] for i, k in enumerate(gone)]
        )
    return law


def pivotal(pi=PI, chance=1.0):
    open_units = np.flatnonzero((pi > 1e-9) & (pi < 1 - 1e-9))
    if len(open_units) < 2:
        return Counter({tuple(np.flatnonzero(pi > 0.5).tolist()): chance})
    a, b = open_units[:2]
    high, law = min(1, pi[a] + pi[b]), Counter()
    low = pi[a] + pi[b] - high
    for first, second, share in ((high, low, pi[a] - low), (low, high, high - pi[a])):
        after = pi.copy()
        after[a], after[b] = first, second
        law.update(pivotal(after, chance * share / (high - low)))
    return law


EXACT = {
    d.Sampford: sampford,
    d.ConditionalPoisson: conditional_poisson,
    d.Brewer: brewer,
    d.Tille: tille,
    d.Pivotal: pivotal,
}


@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.long
def test_each_sample_is_as_frequent_as_enumeration_says(kind):
    law, replicates = EXACT[kind](), 200_000
    batch = sampled(kind(power=1), SIX, 3, replicates)
    assert batch.pi == pytest.approx(PI[batch.units])
    found, counts = np.unique(np.sort(batch.units), axis=0, return_counts=True)
    seen = dict(zip(map(tuple, found.tolist()), counts, strict=True))
    assert seen.keys() <= set(SETS)
    for sample in SETS:
        low, high = stats.binom.interval(1 - 1e-6, replicates, max(law.get(sample, 0), 0))
        assert low <= seen.get(sample, 0) <= high, sample


@pytest.mark.parametrize(
    ("kind", "call"),
    [(d.Sampford, "UPsampfordpi2"), (d.ConditionalPoisson, "UPmaxentropypi2"), (d.Tille, "UPtillepi2")],
)
def test_joint_frequencies_agree_with_r(rscript, kind, call):
    frame = Frame({"x": np.random.default_rng(1).uniform(1, 6, 30)})
    joint = rscript(f"cat(sampling::{call}(c({str((9 * frame.x / frame.x.sum()).tolist())[1:-1]})))").reshape(30, 30)
    chosen = np.zeros((100_000, 30))
    np.put_along_axis(chosen, sampled(kind(power=1), frame, 9, 100_000).units, 1, 1)
    assert (np.abs(chosen.T @ chosen / 1e5 - joint) <= 5 * np.sqrt(np.abs(joint) * (1 - joint) / 1e5) + 1e-6).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.parametrize(
    ("x", "n"),
    [
        (np.linspace(1, 3, 3000), 1500),
        (np.r_[np.full(40, 0.9999), np.full(40, 0.0001)], 40),
        (np.r_[np.ones(5), 500, 900], 3),
        (np.ones(4), 4),
        (np.array([1.0, 9]), 1),
    ],
    ids=["large n", "near 1", "certainty", "all", "one of two"],
)
def test_hard_cases_neither_stall_nor_lose_pi(kind, x, n):
    design, frame = kind(power=1), Frame({"x": x})
    units = np.sort(sampled(design, frame, n, 600).units)
    assert (np.diff(units) > 0).all()
    assert_frequencies(units, design.probabilities(frame, n))


def test_brewer_keeps_pi_when_nearly_every_proposal_is_already_taken():
    pi = np.r_[0.05, 0.15, 0.3, 0.6, 0.906, np.full(60, 0.9999)]
    assert_frequencies(sampled(d.Brewer(power=1), Frame({"x": pi}), 62, 30_000).units, pi)


STREETS = d.Cluster(cluster="street")
COMBINED = {
    "srswr": (d.Srswr(), 300),
    "ppswr in strata": (d.Ppswr(power=1, by="region", allocation="size"), 30),
    "bernoulli": (d.Bernoulli(), 3),
    "poisson in strata": (d.Poisson(power=1, by=["region", "sex"]), 100),
    "srswor by sizes": (d.Srswor(by="region", sizes={"north": 4, "mid": 9, "south": 5}), 18),
    "cluster": (d.Cluster(cluster="town"), 5),
    "pps clusters with replacement": (d.Cluster(cluster="town", first="ppswr", measure="x"), 5),
    "two stages": (d.TwoStage(cluster="town", take=10, by="region"), 7),
    "replacement twice": (d.TwoStage(cluster="town", take=3, first="ppswr", second="srswr"), 4),
    "replacement within": (d.TwoStage(cluster="town", take=3, second="srswr"), 9),
    "certain clusters": (d.TwoStage(cluster="town", take=3, first="poisson"), 9),
    "every cluster": (d.TwoStage(cluster="town", take=3, first="census"), 16),
    "strata within": (d.TwoStage(cluster="town", take=4, second=d.Srswor(by="sex")), 6),
    "pps within": (d.TwoStage(cluster="town", take=3, second="ppswr"), 6),
    "subclusters": (d.TwoStage(cluster="town", take=2, second=STREETS), 8),
    "three stages": (d.TwoStage(cluster="town", take=2, second=d.TwoStage(cluster="street", take=2)), 8),
    "pps subclusters": (d.TwoStage(cluster="town", take=2, second=STREETS.replace(first="ppswr")), 8),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COMBINED)
def test_ht_and_its_variance_estimator_are_unbiased(name):
    design, n = COMBINED[name]
    results = Study(population=TOWNS, design=design, n=n, estimators="ht", replicates=30_000).run(save_replicates=False)
    exact = row(results, "ht", "exact_variance")["value"]
    assert row(results, "ht", "failed")["value"] == row(results, "ht", "no_variance_design")["value"] == 0
    for measure, expected in (("bias", 0), ("variance", exact), ("mean_variance_design", exact)):
        assert_near(row(results, "ht", measure), expected)


ORDERED = {
    "cube in strata": (d.Cube(by="region"), 30),
    "listed": (d.Systematic(order=["region", "sex"], power=2), 60),
    "two a stratum": (d.Ppstrat(per_stratum=2, power=2), 61),
    "listed clusters": (d.TwoStage(cluster="town", take=2, first=d.Systematic(order="region")), 8),
}


@pytest.mark.long
@pytest.mark.parametrize("name", COMBINED | ORDERED)
def test_the_contract(name):
    design, n = (COMBINED | ORDERED)[name]
    check_part(design, population=TOWNS, n=n, estimators="basic")


def test_exact_variances_against_enumeration():
    y, clusters = np.array([1.0, 4, 2, 8, 3, 9, 20]), [[0, 1, 2], [3, 4], [5, 6]]
    totals, chances = [], []
    for pair in itertools.combinations(clusters, 2):
        for units in itertools.product(*pair):
            totals.append(1.5 * sum(len(cluster) * y[unit] for cluster, unit in zip(pair, units, strict=True)))
            chances.append(1 / 3 / len(pair[0]) / len(pair[1]))
    frame = Frame({"y": y, "c": np.array([1, 1, 1, 2, 2, 3, 3])})
    assert d.TwoStage(cluster="c", take=1).closed_form_variance(frame, 2) == pytest.approx(
        np.cov(totals, aweights=chances, ddof=0)
    )


def test_a_list_gives_every_kth_unit_in_its_order():
    frame = Frame({"a": np.array(["z10", "z2"] * 6), "b": -np.arange(12.0)})
    listed = [11, 9, 7, 5, 3, 1, 10, 8, 6, 4, 2, 0]
    found = set(map(tuple, sampled(d.Systematic(order=["a", "b"], power=0), frame, 4, 50).units.tolist()))
    assert found == {tuple(listed[start::3]) for start in range(3)}


def test_two_a_stratum_has_an_unbiased_variance():
    results = Study(
        population="midwest", design=d.Ppstrat(per_stratum=2), n=41, estimators="ht", replicates=20_000
    ).run()
    assert_near(row(results, "ht", "variance_bias_design"), 0)
    assert sorted(draw("engel", d.Ppstrat(per_stratum=2), 7)["stratum"].value_counts()) == [2, 2, 3]


def test_clusters_are_read_within_strata_and_in_plain_proportion():
    population = data(y=np.arange(12.0), s=list("aaaaaabbbbbb"), c=[1, 2, 2, 3, 3, 3] * 2)
    design = d.Cluster(cluster="c", by="s", first="pareto", minimum=1)
    batch = sampled(design, population.frame(), 2, 200)
    assert set(batch.pi[batch.present].round(9)) == set(np.round([1 / 6, 2 / 6, 3 / 6], 9))
    assert batch.sizes.max() == 6


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [4, 8, 12]),
        ({"allocation": "equal"}, [8, 8, 8]),
        ({"minimum": 6}, [6, 7, 11]),
        ({"allocation": "size"}, [12, 6, 6]),
        ({"allocation": "neyman"}, [12, 6, 6]),
        ({"allocation": "cost", "costs": {"a": 4, "b": 1, "c": 1}}, [8, 8, 8]),
    ],
)
def test_allocation(keys, expected):
    sizes, means = [100, 200, 300], [12, 3, 2]
    x = np.concatenate([mean * np.tile([0.5, 1.5], size // 2) for mean, size in zip(means, sizes, strict=True)])
    population = data(x=x, s=np.repeat(list("abc"), sizes))
    for design in (d.Srswor(by="s", **keys), d.Stratified(by="s", **{"allocation": "proportional"} | keys)):
        assert draw(population, design, 24)["stratum"].value_counts().sort_index().tolist() == expected


R_DESIGNS = {
    "stratified": "design=srswor design.by=region n=30",
    "replacement": "design=ppswr design.by=region n=30",
    "poisson": "design=poisson n=40",
    "cluster": "design=cluster design.cluster=town design.by=region n=8",
    "two stages": "design=two_stage design.cluster=town design.by=region design.take=4 n=8",
    "with replacement first": "design=two_stage design.cluster=town design.first=ppswr design.take=4 n=8",
    "three stages": "design=two_stage design.cluster=town design.take=2 design.second=two_stage "
    "design.second.cluster=street design.second.take=2 n=6",
    "two a stratum": "design=ppstrat design.per_stratum=2 n=21",
    **{
        remedy: f"design=cluster design.cluster=town design.by=region "
        f"design.sizes={{north:1,mid:3,south:2}} design.lonely={remedy}"
        for remedy in ("remove", "certainty", "average")
    },
}


@pytest.mark.parametrize("name", R_DESIGNS)
def test_draw_hands_r_the_design_with_our_variance(cli, rscript, name):
    TOWNS.frame().table.to_csv("towns.csv", index=False)
    cli(f"draw population.path=towns.csv {R_DESIGNS[name]} output=.")
    cli(f"population.path=towns.csv {R_DESIGNS[name]} estimators=ht replicates=1 output=run")
    ours = load("run").replicates().iloc[0]
    theirs = rscript('source("survey.R"); total <- svytotal(~y, design); cat(coef(total), vcov(total))')
    assert [ours["estimate"], ours["variance_design"]] == pytest.approx(theirs, rel=1e-8)


def test_a_lone_draw_is_flagged_and_can_be_adjusted():
    frame = TOWNS.frame()
    design = d.Srswor(by="region", sizes={"mid": 3, "north": 1, "south": 2})
    batch = sampled(design.replace(lonely="adjust"), frame, 6, 1)
    z, pi = (batch.y / batch.pi)[0], batch.pi[0]
    rest = sum((1 - pi[part][0]) * len(z[part]) * z[part].var(ddof=1) for part in (slice(0, 3), slice(4, 6)))
    assert batch.variance(z[None]) == pytest.approx(rest + (1 - pi[3]) * (z[3] - z.mean()) ** 2)
    joined = sampled(design.replace(lonely="collapse"), frame, 6, 1).variance(z[None])
    # The lone unit joins the next stratum, under Hájek's formula.
    c, first = 1 - pi[3:], (1 - pi[0]) * 3 * z[:3].var(ddof=1)
    assert joined == pytest.approx(first + 1.5 * c @ (z[3:] - np.average(z[3:], weights=c)) ** 2)
    assert np.isnan(sampled(design, frame, 6, 1).variance(z[None]))


def test_costs_move_no_sample():
    free, paid = d.TwoStage(cluster="town", take=10), d.TwoStage(cluster="town", take=10, cluster_cost=100, unit_cost=3)
    first, second = (
        Study(population=TOWNS, design=each, n=4, estimators="ht", replicates=9).run().replicates()
        for each in (free, paid)
    )
    assert second["cost"].tolist() == (400 + 3 * first["size"]).tolist()


def test_an_empty_poisson_sample_is_a_zero_total_and_no_ratio():
    rows = Study(population=TOWNS, design="bernoulli", n=1, estimators="basic", replicates=60).run().replicates()
    empty = rows[rows["replicate"].isin(rows.loc[rows["size"] == 0, "replicate"])]
    assert set(empty.loc[empty["estimator"] == "ht", "estimate"]) == {0}
    assert empty.loc[empty["estimator"] != "ht", "empty_sample"].all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("design=cluster design.cluster=gap n=2", "blank in 1 of 6 rows: row 3"),
        ("design=cluster design.cluster=c n=4", "the frame's 3 clusters"),
        ("design=cluster design.cluster=c design.by=s design.sizes={a:3,b:1}", "3 in a, which has 2"),
        ("design=srswor design.by=s design.sizes={a:2,z:1}", "no stratum z"),
        ("design=srswor design.by=s design.sizes={a:2}", "stratum b too"),
        ("design=srswor design.by=s design.sizes={a:2,b:2} n=5", "add up to 4"),
        ("design=cluster design.cluster=c design.first=sampford design.measure=x n=2", "not above zero in cluster 1"),
        ("design=sampford design.by=s n=4", "In stratum a: A size measure must be above zero"),
        ("design=srswor design.allocation=equal n=2", "has no effect"),
        ("design=census n=3", "has no effect"),
        ("design=two_stage design.cluster=c design.take=1 design.second=poisson n=2", "should draw a fixed number"),
        ("design=cluster design.cluster=c design.first=samford n=2", "Did you mean 'sampford'"),
    ],
)
def test_bad_input(cli, tmp_path, keys, message):
    (tmp_path / "f.csv").write_text("y,x,s,c,gap\n1,0,a,1,1\n2,0,a,1,\n3,1,a,2,1\n4,2,b,3,2\n5,3,b,3,2\n6,4,b,3,2\n")
    assert message in cli(f"population.path=f.csv {keys}", status=1).err


def test_a_plug_in_may_keep_a_general_name_for_itself():
    class Own(Design):
        def sizes(self):
            return 7

        def draw(self, frame, n, streams):
            return d.Srswor().draw(frame, self.sizes(), streams)

    assert len(draw("engel", Own(), 3)) == 7


def test_draw_says_what_it_did(cli):
    words = "design=two_stage design.cluster=village design.first=brewer design.take=5 design.by=region n=20"
    out = cli(f"draw population=households population.size=5000 {words} output=s").out
    assert (
        "by brewer, in proportion to their number of units, then up to 5 units from each by srswor, within the 5" in out
    )
    rows = pd.read_csv("s/sample.csv")
    assert rows["inclusion_probability"].to_numpy() == pytest.approx(rows["probability_1"] * rows["probability_2"])
    assert rows.groupby("cluster_1")["village"].nunique().tolist() == [1] * 20

"""Who is in a rotating sample when, and the AK estimator on it."""

import numpy as np
import pytest
from helpers import TOWNS, assert_frequencies, assert_near, row

from simstudy import Study
from simstudy.designs import Cluster, Pareto, Srswor
from simstudy.estimands import Mean
from simstudy.estimators import Composite
from simstudy.populations import Formula
from simstudy.samples.streams import streams_for

FADING = Formula(size=400, columns={"y": "normal()"}, waves=14, next={"y": "0.9 * y + normal(0.1, 0.4)"})


def in_waves(design, frame, n, waves, replicates=1):
    streams = streams_for("tests", 0, replicates)
    over_waves = design.over_waves([frame] * waves, n)
    return over_waves.draw(lambda: design.draw_in_full(frame, n, streams), streams)[0]


@pytest.mark.parametrize("spells", [[6], [4, 8, 4], [2, 2, 2], [2, 10, 2], [1, 2, 1, 2, 1], [3, 1, 2]], ids=str)
def test_each_unit_follows_the_pattern(spells):
    pattern = "".join(str(1 - place % 2) * spell for place, spell in enumerate(spells))
    n, waves = 2 * pattern.count("1"), 3 * len(pattern)
    samples = [set(batch.units[0]) for batch in in_waves(Srswor(rotation=spells), FADING.frame(), n, waves)]
    assert {len(each) for each in samples} == {n}
    newcomers = samples[len(pattern)] - set().union(*samples[: len(pattern)])
    assert len(newcomers) == 2
    for unit in newcomers:
        assert "".join(str(int(unit in each)) for each in samples).strip("0") == pattern


def test_unequal_chances_hold_in_every_wave_and_a_certain_unit_stays():
    frame = Formula(size=60, columns={"x": "where(groups(60) == 1, 900, 1 + groups(4))", "y": 1}).frame()
    design = Pareto(power=1, rotation=[2])
    pi = design.probabilities(frame, 6)
    assert pi[0] == 1
    for batch in in_waves(design, frame, 6, 3, 20_000):
        np.testing.assert_allclose(batch.pi, pi[batch.units])
        assert_frequencies(batch.units, pi)


def test_clusters_rotate_whole_and_strata_keep_their_sizes():
    frame = TOWNS.frame()
    towns, design = frame.column("town"), Cluster(cluster="town", rotation=[2])
    first, second = (batch.units[0, : batch.sizes[0]] for batch in in_waves(design, frame, 4, 2))
    assert len(set(towns[first]) & set(towns[second])) == 2
    assert sorted(second) == np.flatnonzero(np.isin(towns, towns[second])).tolist()
    regions = frame.labels("region")[0]
    for batch in in_waves(Srswor(by="region", sizes={"mid": 3, "north": 4, "south": 5}, rotation=[3]), frame, 12, 5):
        assert np.bincount(regions[batch.units[0]]).tolist() == [3, 4, 5]


@pytest.mark.slow
@pytest.mark.parametrize("spells", [[2], [2, 2, 2]], ids=str)
def test_a_frame_that_is_used_up_keeps_its_variances(spells):
    population = FADING.replace(size=240, waves=8)
    keys = {"design": Srswor(rotation=spells), "n": 96, "estimand": Mean(change=[0, 5]), "replicates": 2000}
    results = Study(population=population, estimators=["weighted", "composite"], **keys).run()
    assert "come round again" in " ".join(results.notes)
    for estimator in ("weighted", "composite"):
        for lag in (0, 5):
            assert_near(row(results, estimator, "variance_bias_linearised", wave=8, change=lag), 0)


def coefficients_of_ak(waves, k, a):
    """For each wave, on the mean of each group in each wave, under 4-8-4. Group g + 15 first comes in wave g."""

    def mean_of(wave, ages):
        own = np.zeros((waves + 15, waves))
        own[wave + 15 - np.array(ages), wave] = 1 / len(ages)
        return own

    every, stayed = [0, 1, 2, 3, 12, 13, 14, 15], [1, 2, 3, 13, 14, 15]
    levels = [mean_of(0, every)]
    for wave in range(1, waves):
        change = mean_of(wave, stayed) - mean_of(wave - 1, np.array(stayed) - 1)
        contrast = mean_of(wave, [0, 12]) * 2 / 8 - mean_of(wave, stayed) * 6 / 8 / 3
        levels.append((1 - k) * mean_of(wave, every) + k * (levels[-1] + change) + a * contrast)
    return levels


@pytest.mark.slow
@pytest.mark.parametrize("lag", [0, 1, 12])
def test_the_ak_estimator_has_its_closed_form_under_4_8_4(lag):
    frame, group = FADING.frame(), 10
    covariances = np.cov([each.y for each in (frame, *frame.later_waves)])
    levels = coefficients_of_ak(14, k=0.7, a=0.4)
    c = levels[-1] - (levels[-1 - lag] if lag else 0)
    exact = np.einsum("gs,st,gt", c, covariances, c) / group - c.sum(0) @ covariances @ c.sum(0) / frame.size
    results = Study(
        population=FADING,
        design=Srswor(rotation=[4, 8, 4]),
        n=8 * group,
        estimand=Mean(change=lag),
        estimators=Composite(k=0.7, a=0.4),
        replicates=6000,
    ).run(save_replicates=False)
    assert_near(row(results, "composite", "bias", wave=14), 0)
    assert_near(row(results, "composite", "variance", wave=14), exact)
    assert_near(row(results, "composite", "mean_variance_linearised", wave=14), exact)


def test_overlap_and_burden_are_those_of_the_pattern():
    design, estimand = Srswor(rotation=[4, 8, 4]), Mean(change=[1, 12])
    results = Study(
        population=FADING, design=design, n=16, estimand=estimand, estimators="weighted", replicates=2
    ).run()
    last = results.wide().query("wave == 14").set_index("change")
    assert last["mean_overlap"].to_dict() == {1: 12, 12: 8}
    ages = np.array([0, 1, 2, 3, 12, 13, 14, 15])
    times = np.unique(np.subtract.outer(np.arange(14), ages), return_counts=True)[1]
    assert last.loc[1, ["mean_times_asked", "mean_most_times_asked"]].tolist() == pytest.approx(
        [times.mean(), times.max()]
    )

"""A replicate's numbers depend on the seed, on what defines its sample and on its number, and on nothing else."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same

from simstudy import Study, draw
from simstudy.populations import Hmt

SMALL = Hmt(size=600)
DESIGNS = ["ppswor", "ppstrat", "weighted_balance", "systematic", "pareto", "cube"]
STUDIES = {
    "pps": {"population": SMALL, "design": DESIGNS, "strategy": ["A", "D"], "n": 30, "reference": {"estimator": "ht"}},
    "equal": {"population": "midwest", "design": ["srswor", "stratified"], "n": [20, 41], "estimators": "practical"},
    "two phases": {"population": "es_12", "design": ["two_phase", "two_phase_doubly_stratified"], "n": 60},
    "telephone": {"population": "two_stratum", "design": ["mixed_dialling", "simple_dialling"], "n": 200},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.parametrize(
    "execution",
    [
        {"workers": 2},
        {"workers": 3, "batch_size": 7},
        {"workers": 1, "batch_size": 1},
        {"workers": 2, "backend": "processes", "batch_size": 13},
    ],
    ids=str,
)
def test_workers_backends_and_batches_change_no_bit(tmp_path, name, execution):
    study = Study(**STUDIES[name], replicates=45)
    assert_same(study.run(tmp_path, **execution), study.run(workers=1))


def test_other_scenarios_and_estimators_change_no_bit():
    alone = Study(population=SMALL, design="ppstrat", strategy="C", n=30, estimators="greg_minimal_estimated").run()
    crowd = Study(
        population=["engel", SMALL], design=["ppswor", "ppstrat"], strategy=["B", "A", "C"], n=[20, 30], replicates=1000
    ).run()
    rows = crowd.summary.merge(alone.summary[["population", "design", "strategy", "n", "estimator", "measure"]])
    pd.testing.assert_frame_equal(rows, alone.summary, check_exact=True)


def test_a_two_phase_estimator_is_the_same_alone_and_among_others():
    found = [
        Study(population="es_12", design="two_phase", n=60, estimators=names, replicates=50).run().replicates()
        for names in ("optimal_1d_x2", ["two_phase", "optimal_3"])
    ]
    alone, among = (rows.loc[rows["estimator"] == "optimal_1d_x2", ["estimate", "variance"]] for rows in found)
    np.testing.assert_array_equal(alone, among)


def test_strategies_share_their_samples():
    study = Study(population=SMALL, design="ppswor", strategy=list("ABCD"), n=30, replicates=50)
    rows = study.run().replicates().pivot(index="replicate", columns=["estimator", "strategy"], values="estimate")
    for estimator in ("ht", "greg_linear_true"):
        assert rows[estimator, "B"].equals(rows[estimator, "D"])
        assert rows[estimator, "A"].equals(rows[estimator, "C"])
        assert not rows[estimator, "A"].equals(rows[estimator, "B"])
    assert not rows["greg_linear_estimated", "B"].equals(rows["greg_linear_estimated", "D"])


def test_the_two_seeds_move_different_things():
    def run(**seeds):
        results = Study(population=SMALL, design="srswor", n=30, estimators="ht", replicates=200, **seeds).run()
        return results.manifest["frame_hashes"], set(results.replicates()["estimate"])

    base, samples, population = run(), run(seed=2), run(population_seed=2)
    assert base[0] == samples[0] != population[0]
    assert not base[1] & samples[1]


def test_a_draw_is_replicate_zero():
    sample = draw("midwest", "pareto", 25, seed=7)
    rows = Study(population="midwest", design="pareto", n=25, estimators="ht", seed=7, replicates=1).run().replicates()
    assert sample["weight"] @ sample["college_adults"] == pytest.approx(rows["estimate"][0], rel=1e-12)


@pytest.mark.long
def test_a_large_frame_on_processes():
    study = Study(population=Hmt(size=200_000), design=["ppswor", "stratified"], n=50, replicates=12)
    assert_same(study.run(backend="processes", workers=2, batch_size=3), study.run(workers=1))

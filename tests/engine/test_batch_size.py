"""The batch size that the engine chooses."""

import pytest

from simstudy import Study
from simstudy.engine import runner


@pytest.fixture
def batch_size_of(monkeypatch):
    def spy(group, settings, choose=runner.batch_size):
        chosen.append(choose(group, settings))
        return chosen[-1]

    def run(keys):
        formulas = {"population.columns.c": "groups(4000)", "population.columns.y": "normal()"}
        study = {"population": "formula", "population.size": 40_000, "estimators": "weighted", "replicates": 2}
        Study.from_config(**study | formulas | keys).run(workers=1)
        return chosen[-1]

    chosen = []
    monkeypatch.setattr(runner, "batch_size", spy)
    return run


@pytest.mark.slow
def test_a_wide_sample_has_shorter_batches_with_clusters_or_nonresponse(batch_size_of):
    srswor = {"design": "srswor", "n": 20_000}
    plain = batch_size_of(srswor)
    assert batch_size_of(srswor | {"n": 2000}) > plain
    assert batch_size_of(srswor | {"response.unit": 0.8}) < plain
    assert batch_size_of({"design": "cluster", "design.cluster": "c", "n": 1800}) < plain

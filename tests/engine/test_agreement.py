"""What counts as the same figures."""

import pandas as pd

from simstudy import Study
from simstudy.engine.agreement import agreement


def test_replicates_with_another_flag_do_not_agree():
    manifest = Study(population="engel", design="srswor", n=9, replicates=2).run().manifest
    stored = pd.DataFrame({"estimator": ["ht"], "replicate": [0], "estimate": [1.0], "flag": ["ok"]})
    assert agreement(manifest, stored, stored.copy()).holds
    assert not agreement(manifest, stored, stored.assign(flag="no_variance")).holds


def test_only_another_release_may_differ_by_rounding():
    manifest = Study(population="engel", design="srswor", n=9, replicates=2).run().manifest
    earlier = manifest | {"code": {"simstudy": "another hash"}}
    stored = pd.DataFrame({"estimator": ["ht"], "replicate": [0], "estimate": [1.0]})
    assert not agreement(manifest, stored, stored.assign(estimate=1 + 1e-9)).holds
    assert agreement(earlier, stored, stored.assign(estimate=1 + 1e-9))[:2] == (True, "to eight digits")
    assert not agreement(earlier, stored, stored.assign(estimate=1 + 1e-7)).holds


def test_another_release_may_have_other_noise_where_a_variance_is_zero():
    results = Study(population="engel", design="srswor", n=9, replicates=2).run()
    earlier = results.manifest | {"code": {"simstudy": "another hash"}}
    replicates = pd.DataFrame({"estimator": ["ht"], "replicate": [0], "estimate": [50.0], "variance": [1e-20]})
    assert agreement(earlier, replicates, replicates.assign(variance=0.0)).holds
    assert not agreement(earlier, replicates, replicates.assign(variance=1e-12)).holds

    def summary(mean=50.0, noise=1e-20, coverage=0.5, cv=0.0, other_coverage=0.9):
        measures = ["mean", "mean_variance", "coverage", "variance_cv"]
        values = [mean, noise, coverage, 0.3, 50.0, 4.0, other_coverage, cv]
        return pd.DataFrame({"estimator": list("aaaabbbb"), "measure": measures * 2, "value": values, "mcse": 0.0})

    assert agreement(earlier, summary(), summary(noise=7e-20, coverage=0.6, cv=1e-16)).holds
    for change in ({"mean": 50.001}, {"noise": 1e-12}, {"other_coverage": 0.91}, {"cv": 0.01}):
        assert not agreement(earlier, summary(), summary(**change)).holds

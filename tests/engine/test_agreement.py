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

"""Simple random sampling in strata has a fast path."""

from helpers import TOWNS, assert_same, small_study

from simstudy.designs import Srswor


class OneByOne(Srswor, stream_name="Srswor"):
    """A subclass is drawn stratum by stratum."""


def test_it_gives_the_bits_of_each_stratums_own_design():
    keys = {"by": "town", "allocation": "equal", "name": "srswor"}
    study = {"n": 112, "estimators": ["ht", "greg", "weighted"], "variances": ["linearised", "jackknife"]}
    assert_same(*(small_study(TOWNS, kind(**keys), **study) for kind in (Srswor, OneByOne)))

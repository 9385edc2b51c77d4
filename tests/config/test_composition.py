"""One composition leaves no trace in the next."""

import pytest

from simstudy.config.catalog import Catalog
from simstudy.config.resolve import Resolver


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "name"), [("ash", "coverage"), ("kareem", "nonresponse"), ("kang_schafer", "zaino")]
)
def test_an_experiment_is_the_same_after_another(before, name):
    shared = Resolver(Catalog())
    shared.resolve({"experiment": before})
    assert shared.resolve({"experiment": name}) == Resolver(Catalog()).resolve({"experiment": name})

"""Who stays and how often they are asked, a composite's new domains, and the marks of a change."""

import pytest
from helpers import assert_near, row

from simstudy import Study

PEOPLE = {
    "population": "formula",
    "population.size": 300,
    "population.columns": {"region": "groups(3)", "kind": "1 + (uniform() < 0.5)", "y": "region + normal()"},
    "population.waves": 3,
    "population.next.y": "y + normal(0, 0.2)",
    "design": "srswor",
    "estimand": "mean",
    "estimators": ["weighted"],
    "n": 30,
    "replicates": 3,
}


def run(keys):
    return Study.from_config(**PEOPLE | keys).run()


def test_groups_are_equal_even_where_no_stratum_divides_into_them():
    wide = run({"design.by": "region", "design.rotation": [3], "n": 12, "population.waves": 5}).wide()
    assert wide.query("wave > 1")["mean_overlap"].tolist() == 4 * [8]


def test_a_unit_that_is_drawn_twice_is_asked_once_in_a_wave():
    keys = {"design": "srswr", "n": 200, "response.reported.y": "time_in_sample"}
    wide = run(keys).wide()
    for column in ("mean", "mean_times_asked", "mean_most_times_asked"):
        assert wide[column].tolist() == pytest.approx([1, 2, 3])


def test_a_new_domains_composite_starts_from_the_waves_own_estimate():
    keys = {"population.next.kind": "where(kind == 1, 1, 3)", "estimand.by": "kind", "design.rotation": [2], "n": 60}
    rows = run(keys | {"estimators": ["weighted", "composite"]}).replicates().query("domain == '3' and wave == 2")
    own, composite = (rows.query(f"estimator == '{name}'")["estimate"].tolist() for name in ("weighted", "composite"))
    assert len(own) == 3 and composite == pytest.approx(own)


def test_a_change_is_marked_as_biased_if_only_the_earlier_list_misses_units():
    keys = {"population.columns": {"known": "groups(3) < 3", "y": 1}, "population.next.y": "y"}
    keys |= {"population.next.known": "y > 0", "design.listed": "known", "design.overlap": "independent"}
    results = run(keys | {"estimand": "total", "estimand.change": [0, 1]})
    assert_near(row(results, "weighted", "bias", wave=2, change=1), 100)
    marked = results.wide().dropna(subset="marked_biased")
    assert marked[["wave", "change"]].to_numpy().tolist() == [[1, 0], [2, 1]]


@pytest.mark.parametrize(
    ("keys", "is_marked"),
    [({}, True), ({"n": 12}, False), ({"design.overlap": "independent"}, False), ({"response.unit": 0.8}, False)],
    ids=["a large panel", "a small panel", "independent samples", "no attrition"],
)
def test_attrition_makes_a_variance_approximate_where_much_is_drawn(keys, is_marked):
    large = {"n": 150, "response.unit": "where(responded_before, 0.9, 0.5)", "estimand.change": 1}
    assert any("responses in two waves as unrelated" in note for note in run(large | keys).notes) == is_marked

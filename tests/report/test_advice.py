"""Advice that holds for every estimate, and for the study as it was described."""

import numpy as np
import pytest
from helpers import Z, row

from simstudy import Response, Study
from simstudy.estimands import Ratio
from simstudy.estimators import Greg
from simstudy.populations import Formula

COLUMNS = {"x": "gamma(4, 5)", "z": "normal(0, 1)", "kind": "choice(['a', 'b'])"}


def compare(population, **keys):
    keys = {"design": "srswor", "replicates": 1000} | keys
    return Study.from_config(experiment="compare", population=population, **keys).run()


@pytest.mark.parametrize(
    ("effect", "chance"),
    [
        ("15 * z", "expit(1 + z)"),
        ("10 * z ** 2", "expit(2 - column('z') ** 2)"),
        ("30 * (kind == 'a')", "where(kind == 'a', 0.9, 0.4)"),
    ],
)
def test_a_version_keeps_ys_tie_to_what_response_depends_on(effect, chance):
    population = Formula(size=5000, columns=COLUMNS | {"y": f"50 + 2 * x + {effect} + normal(0, 5)"})
    results = compare(population, n=30, estimators="greg", response=Response(unit=chance))
    shown, given = results.tables["ranking"].iloc[0], row(results, "greg", "relative_bias")
    assert abs(given["value"]) > 0.03
    assert abs(shown["relative_bias"] - given["value"]) < Z * np.hypot(shown["relative_bias_mcse"], given["mcse"])


def test_a_version_keeps_ys_tie_to_an_estimators_columns_and_to_a_denominator():
    columns = COLUMNS | {"y": "50 + 2 * x + 15 * z + normal(0, 5)", "part": "y * uniform(0.4, 0.5)"}
    population = Formula(size=5000, columns=columns)
    for keys in (
        {"estimators": Greg(columns=["x", "z"])},
        {"estimand": Ratio(of="part", over="y"), "estimators": "weighted"},
    ):
        shown = compare(population, n=100, **keys).tables["ranking"].iloc[0]
        assert shown["rmse"] == pytest.approx(shown["rmse_as_given"], rel=0.1)
        assert shown["rmse"] != shown["rmse_as_given"]

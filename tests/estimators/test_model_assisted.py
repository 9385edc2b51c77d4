"""Regressors that are built of others get the design weights and the replicate's seed, and survive a run's record."""

import numpy as np
import pytest
from helpers import assert_same
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, RepeatedKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, RobustScaler
from sklearn.tree import DecisionTreeRegressor

from simstudy import Study
from simstudy.estimators import ModelAssisted
from simstudy.fitting.regressors import weight_argument


def study(regressor):
    estimators = ["greg", ModelAssisted(regressor=regressor)]
    return Study(population="engel", design="pareto", n=40, estimators=estimators, replicates=3)


def scaled():
    return make_pipeline(MinMaxScaler(), LinearRegression())


LINEAR = {
    "pipeline": scaled(),
    "columns": make_pipeline(ColumnTransformer([("robust", RobustScaler(), [0])]), LinearRegression()),
    "search": GridSearchCV(LinearRegression(), {"fit_intercept": [True]}, cv=2),
    "search of a pipeline": GridSearchCV(scaled(), {"minmaxscaler__clip": np.array([False])}, cv=2),
    "transformed y": TransformedTargetRegressor(scaled(), transformer=MinMaxScaler()),
    "transformed y, by default": TransformedTargetRegressor(transformer=MinMaxScaler()),
    "vote": VotingRegressor([("a", LinearRegression()), ("b", LinearRegression())]),
}


@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_regression_within_another_regressor_gives_the_weighted_greg(name):
    results = study(LINEAR[name]).run()
    estimates = results.replicates()["estimate"].to_numpy()
    np.testing.assert_allclose(estimates[1::2], estimates[::2], rtol=1e-9)
    assert not any("takes no weights" in note for note in results.notes)


@pytest.mark.parametrize(
    "regressor",
    [
        KNeighborsRegressor(),
        make_pipeline(MinMaxScaler(), KNeighborsRegressor()),
        GridSearchCV(scaled(), {"linearregression": [KNeighborsRegressor(3), Ridge()]}, cv=2, error_score="raise"),
        StackingRegressor([("near", KNeighborsRegressor()), ("line", Ridge())], cv=2),
    ],
    ids=lambda regressor: type(regressor).__name__,
)
def test_a_regressor_that_takes_no_weights_runs_with_a_note(regressor):
    results = study(regressor).run()
    assert results.replicates()["estimate"].notna().all()
    assert any("takes no weights" in note for note in results.notes)


def test_a_users_ensemble_is_judged_by_its_own_fit():
    class Weighted:
        estimators = 10

        def fit(self, x, y, sample_weight=None): ...

    class Unweighted:
        estimators = (("line", Ridge()),)

        def fit(self, x, y): ...

    assert weight_argument(Weighted()) == "sample_weight"
    assert weight_argument(Unweighted()) is None


@pytest.mark.slow
@pytest.mark.parametrize("splitter", [KFold(3, shuffle=True), RepeatedKFold(n_splits=2, n_repeats=2)], ids=repr)
def test_a_random_splitter_is_seeded_and_recorded(cli, tmp_path, splitter):
    members = [("tree", DecisionTreeRegressor(max_depth=2)), ("line", Ridge())]
    search = GridSearchCV(DecisionTreeRegressor(), {"min_samples_leaf": list(range(1, 9))}, cv=splitter)
    regressor = StackingRegressor(members, cv=splitter) if isinstance(splitter, KFold) else search
    assert_same(study(regressor).run(), study(regressor).run(tmp_path / "run", batch_size=1))
    assert "equals, to the last bit" in cli("rerun run output=again").out


def test_a_list_of_numbers_reaches_the_regressor_as_numbers(cli, recwarn):
    key = "estimators.model_assisted.regressor"
    regressor = f"{key}._target_=sklearn.neural_network.MLPRegressor {key}.hidden_layer_sizes=[4,4] {key}.max_iter=5"
    out = cli(f"population=engel design=srswor n=30 replicates=2 estimators=model_assisted {regressor}").out
    assert "No replicate failed" in out

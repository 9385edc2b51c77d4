import numpy as np
import pytest
from helpers import assert_near, assert_same, data, row

from simstudy import SimstudyError, Study


def study(replicates=20_000, mcse=0.02, **precision):
    return Study(
        population="midwest",
        design=["srswor", "ppstrat"],
        n=20,
        estimators="ht",
        replicates=replicates,
        precision={"mcse": mcse, "relative": True, **precision},
    )


@pytest.mark.slow
def test_each_scenario_stops_on_its_own_with_the_numbers_of_a_plain_run():
    results, counts = study().run(), set()
    for design in ("srswor", "ppstrat"):
        found = row(results, "ht", "rmse", design=design)
        assert found["mcse"] <= 0.02 * found["value"]
        assert 200 < found["replicates"] < 20_000
        plain = Study(population="midwest", design=design, n=20, estimators="ht", replicates=int(found["replicates"]))
        assert row(plain.run(), "ht", "rmse")["value"] == found["value"]
        assert (results.replicates()["design"] == design).sum() == found["replicates"]
        counts.add(found["replicates"])
    assert len(counts) == 2


@pytest.mark.slow
@pytest.mark.parametrize("execution", [{"workers": 3, "batch_size": 33}, {"workers": 2, "backend": "processes"}])
def test_the_stop_does_not_depend_on_workers(tmp_path, execution):
    assert_same(study().run(tmp_path, **execution), study().run(workers=1))


@pytest.mark.slow
def test_the_maximum_is_a_warning_and_can_be_raised(tmp_path):
    assert "did not reach the precision" in study(350).run(tmp_path).notes[-1]
    assert_same(study().run(tmp_path), study().run())
    for path in sorted(tmp_path.glob("replicates/*"))[1:]:
        path.unlink()
    assert_same(study().run(tmp_path, batch_size=777), study().run())


@pytest.mark.parametrize(
    ("precision", "message"),
    [({"measure": "rsme"}, "Did you mean 'rmse'"), ({"estimator": "greg"}, "not in"), ({"mcse": 0}, "greater than 0")],
)
def test_bad_input_is_named(precision, message):
    with pytest.raises(SimstudyError, match=message):
        study(**precision).run()


def rare(size=2000, value=400.0):
    """One unit in the frame makes most of the variance, and is in one sample of a hundred."""
    return data(y=np.append(np.tile([0.0, 1.0], size // 2)[1:], value))


@pytest.mark.long
def test_a_stop_waits_for_the_rare_units_that_make_the_variance():
    keys = {"design": "srswor", "n": 20, "estimators": "ht", "replicates": 100_000}
    for seed in range(20):
        results = Study(population=rare(), seed=seed, precision={"mcse": 0.1, "relative": True}, **keys).run(workers=1)
        assert_near(row(results, "ht", "rmse"), np.sqrt(row(results, "ht", "exact_variance")["value"]))


@pytest.mark.parametrize(("measure", "mcse", "least"), [("coverage_design", 0.1, 1400), ("failed", 1, 5000)])
def test_no_stop_on_an_mcse_that_is_zero_by_luck(measure, mcse, least):
    keys = {"design": "srswor", "n": 100, "estimators": "ht", "confidence": 0.999999, "replicates": 5000}
    results = Study(population=data(y=np.arange(200.0)), precision={"measure": measure, "mcse": mcse}, **keys).run()
    assert row(results, "ht", measure)["mcse"] == 0
    assert row(results, "ht", measure)["replicates"] >= least


def test_a_warning_where_a_few_replicates_carry_the_rmse(cli):
    rare().data.to_csv("rare.csv", index=False)
    assert "a few replicates carry most" in cli("population.path=rare.csv design=srswor n=20 estimators=ht").out
    assert "a few replicates carry most" not in cli("population=engel design=srswor n=20 estimators=ht").out

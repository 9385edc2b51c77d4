import itertools

import numpy as np
import oracles
import pandas as pd
import pytest
from helpers import assert_near, data, row, samples

from simstudy import Frame, SimstudyError, Study
from simstudy.designs import Srswor, Stratified, TwoPhase
from simstudy.estimators import Calibration, HorvitzThompson, Optimal, Ratio
from simstudy.papers.ash import COUNTERPARTS
from simstudy.populations import EstevaoSarndal

BASE = EstevaoSarndal(size=300, b3=0.5).frame().table
TABLE = BASE.assign(a=(BASE["x1"] > 90) * 1, b=np.digitize(BASE["x2"], [70, 100]))
TABLE["ab"] = TABLE["a"] * 3 + TABLE["b"]
FRAME = Frame(TABLE)
BY_A, BY_B, BY_AB = (Stratified(by=name, allocation="equal") for name in ("a", "b", "ab"))
DESIGNS = {
    "simple": TwoPhase(n1=120),
    "second stratified": TwoPhase(n1=120, second=BY_B),
    "nested": TwoPhase(n1=120, first=BY_A, second=BY_AB),
}


def one_sample(design):
    """A sample, its joint probabilities in both phases, and the first phase's weights."""
    batch = samples(design, FRAME, 45)
    first, second = batch.first_units[0], batch.units[0]
    h, g = (
        TABLE[phase.by].to_numpy() if isinstance(phase, Stratified) else np.zeros(300, int)
        for phase in (design.first, design.second)
    )
    joint1 = oracles.joint_probabilities(h[second], np.bincount(h), np.bincount(h[first]))
    joint2 = oracles.joint_probabilities(g[second], np.bincount(g[first]), np.bincount(g[second]))
    np.testing.assert_allclose(batch.pi[0], np.diag(joint1) * np.diag(joint2))
    return batch, joint1, joint2, (np.bincount(h) / np.bincount(h[first]))[h[first]]


def results_of(estimator, batch):
    out = estimator.estimate(batch)
    return [out.estimate[0], out.means["variance_phase1"][0], out.means["variance_phase2"][0]]


def table_4(q1, q2, y, x, z, v):
    """The coefficients of case 3, of which the other cases leave out columns."""
    inv = np.linalg.inv
    through_z, through_v = q1 @ z @ inv(z.T @ q1 @ z) @ z.T @ q1, q2 @ v @ inv(v.T @ q2 @ v) @ v.T @ q2
    effective = q1 - through_z + q2 - through_v
    bx = inv(x.T @ effective @ x) @ x.T @ effective @ y
    return bx, inv(z.T @ q1 @ z) @ z.T @ q1 @ (y - x @ bx), inv(v.T @ q2 @ v) @ v.T @ q2 @ (y - x @ bx)


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.parametrize("half", [False, True])
def test_optimal_estimators_against_table_4_with_double_sums(design, half):
    batch, joint1, joint2, a1 = one_sample(design)
    q1, q2 = oracles.phase_forms(joint1, joint2)
    fitted = [(q + np.diag(np.diag(q))) / 2 if half else q for q in (q1, q2)]
    s1, s2, a = TABLE.iloc[batch.first_units[0]], TABLE.iloc[batch.units[0]], 1 / batch.pi[0]
    cases = [*itertools.product([[], ["x1"]], [[], ["x2"]], [[], ["x3"]]), ([], ["x1", "x2"], ["x1", "x3"])]
    for overall, first, second in cases:
        y, x, z, v = (s2[names].to_numpy() for names in ("y", overall, first, second))
        bx, bz, bv = table_4(*fitted, y, x, z, v)
        e1, e2 = y - x @ bx - z @ bz, y - x @ bx - v @ bv
        total = a @ e2 + TABLE[overall].sum() @ bx + (TABLE[first].sum() - a1 @ s1[first]) @ bz + a1 @ s1[second] @ bv
        estimator = Optimal(overall=overall, first=first, second=second, half_centred=half)
        np.testing.assert_allclose(results_of(estimator, batch), [total, e1 @ q1 @ e1, e2 @ q2 @ e2], rtol=1e-8)
    assert results_of(Optimal(all="x1"), batch) == results_of(Optimal(first="x1", second="x1"), batch)


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("case", ["A1", "A2", "A3", "A4", "B1", "B2", "C1", "C2", "C3", "C4"])
def test_calibration_against_explicit_weights(design, case, intercept):
    batch, joint1, joint2, a1 = one_sample(design)
    table = TABLE.assign(one=1.0)
    s1, s2, a = table.iloc[batch.first_units[0]], table.iloc[batch.units[0]], 1 / batch.pi[0]
    first = ["one"] * intercept + ["x1"]
    w1 = oracles.calibrate(a1, s1[first].to_numpy(), table[first].sum().to_numpy())
    known, by_w1, by_a1 = table.sum(), w1 @ s1, a1 @ s1
    targets = {
        "A1": {"x1": known, "x2": by_w1}, "A2": {"x1": known}, "A3": {"x2": by_w1}, "B1": {"x1": known, "x2": by_a1},
        "B2": {"x1": known}, "C1": {"x1": by_a1, "x2": by_a1}, "C2": {"x1": by_a1}, "C3": {"x2": by_a1},
    }.get(case, {})  # fmt: skip
    targets |= {"one": known} if intercept and targets else {}
    columns, y = s2[list(targets)].to_numpy(), s2["y"].to_numpy()
    weights = oracles.calibrate(a, columns, np.array([source[name] for name, source in targets.items()]))
    if case == "A4":
        weights = pd.Series(w1, s1.index)[s2.index].to_numpy() / np.diag(joint2)
    estimator = Calibration(case=case, intercept=intercept)
    ours = results_of(estimator, batch)
    assert ours[0] == pytest.approx(weights @ y, rel=1e-10)

    beta = np.linalg.solve(columns.T @ (columns * a[:, None]), columns.T @ (a * y))
    e1, e2, (q1, q2) = y.copy(), y - columns @ beta, oracles.phase_forms(joint1, joint2)
    x1, moments = s1[first].to_numpy(), s1[first].to_numpy().T @ (s1[first].to_numpy() * a1[:, None])
    for b, (name, source) in zip(beta, targets.items(), strict=True):
        if source is known:
            e1 -= b * s2[name].to_numpy()
        elif source is by_w1:
            e1 -= b * s2[first].to_numpy() @ np.linalg.solve(moments, x1.T @ (a1 * s1[name]))
    if case == "A4":
        e1 -= s2[first].to_numpy() @ np.linalg.solve(moments, s2[first].to_numpy().T @ (a * y))
    np.testing.assert_allclose(ours[1:], [e1 @ q1 @ e1, e2 @ q2 @ e2], rtol=1e-7)

    # The estimate is Σ w y, so with a constrained column as y it must return that constraint's total.
    for name, source in targets.items():
        again = samples(design, Frame(table.assign(y=table[name])), 45)
        assert estimator.estimate(again).estimate[0] == pytest.approx(source[name], rel=1e-10)


@pytest.mark.parametrize(
    ("first", "second", "name"),
    [("NULL", "NULL", "simple"), ("NULL", "~b", "second stratified"), ("~a", "~ab", "nested")],
)
def test_total_and_variance_against_r_survey(rscript, tmp_path, first, second, name):
    batch, _, _, a1 = one_sample(DESIGNS[name])
    rows = TABLE.iloc[batch.first_units[0]].assign(second=np.isin(batch.first_units[0], batch.units[0]) * 1)
    counts = rows.groupby("a")["a"].transform("size") if first != "NULL" else 120
    rows.assign(size=np.round(a1 * counts)).to_csv(tmp_path / "s.csv", index=False)
    expected = rscript(
        f"d <- twophase(list(~1, ~1), strata = list({first}, {second}), fpc = list(~size, NULL), "
        "subset = ~I(second == 1), data = read.csv('s.csv')); t <- svytotal(~y, d); "
        "cat(coef(t), unlist(attr(vcov(t), 'phases')))"
    )
    np.testing.assert_allclose(results_of(HorvitzThompson(), batch), expected, rtol=1e-9)


@pytest.mark.parametrize("design", [TwoPhase(n1=120), TwoPhase(n1=120, first=BY_B, second=BY_B)])
def test_ht_against_its_exact_variance(design):
    results = Study(population=data(**TABLE), design=design, n=45, estimators="ht", replicates=40_000).run()
    groups = TABLE.groupby("b" if isinstance(design.first, Stratified) else np.zeros(300))["y"]
    exact = (groups.size() ** 2 * (groups.ngroups / 45 - 1 / groups.size()) * groups.var()).sum()
    assert row(results, "ht", "exact_variance")["value"] == pytest.approx(exact)
    assert_near(row(results, "ht", "variance"), exact)
    assert_near(row(results, "ht", "mean_variance"), exact)


def test_crossing_strata_against_enumeration_of_every_first_phase():
    y, h, g = np.array([3, 9, 4, 20, 7, 1, 15, 6, 11, 2.0]) + 50, np.repeat([0, 1], 5), np.tile([0, 1], 5)
    totals, conditional = [], []
    for left, right in itertools.product(itertools.combinations(range(5), 3), itertools.combinations(range(5, 10), 3)):
        z, strata = y[[*left, *right]] * 5 / 3, g[[*left, *right]]
        counts = np.bincount(strata)
        takes = np.where(counts == 1, 1, 2 + (counts.min() == 1))
        totals.append(z.sum())
        conditional.append(
            sum(
                m * (m / k - 1) * z[strata == j].var(ddof=1)
                for j, (m, k) in enumerate(zip(counts, takes, strict=True))
                if m > 1
            )
        )
    design = TwoPhase(n1=6, first=Stratified(by="h", allocation="equal"), second=Stratified(by="g", allocation="equal"))
    results = Study(population=data(y=y, h=h, g=g), design=design, n=4, estimators="ht", replicates=100_000).run()
    assert_near(row(results, "ht", "bias"), 0)
    assert_near(row(results, "ht", "variance"), np.var(totals) + np.mean(conditional))
    assert_near(row(results, "ht", "mean_variance_phase1"), np.var(totals))
    assert_near(row(results, "ht", "mean_variance_phase2"), np.mean(conditional))
    assert (results.replicates()["variance_phase1"] >= 0).all()


def test_no_optimal_estimator_is_more_than_two_percent_worse_than_its_rivals():
    results = Study.from_config(experiment="ash", replicates=30_000).run()
    variances = results.summary.query("measure == 'variance'").pivot(
        index="population", columns="estimator", values="value"
    )
    for case, counterpart in COUNTERPARTS.items():
        for rival in ["ht", *[f"calibration_{counterpart}"] * bool(counterpart)]:
            assert (variances[f"optimal_{case}"] <= 1.02 * variances[rival]).all()
    comparison = results.tables["comparison"]
    assert len(comparison) == 252
    assert np.sqrt(np.mean(np.log(comparison["value"] / comparison["published"]) ** 2)) < 0.12


def test_a_column_of_ones_closes_the_gap_to_an_intercept_when_strata_cross():
    estimators = [
        Optimal(name="plain", all="x1"),
        Optimal(name="ones", all="x1", second="one"),
        Calibration(case="A2", intercept=True),
    ]
    population = data(**EstevaoSarndal().frame().table, one=1.0)
    reference = {"estimator": "calibration_A2_intercept"}
    results = Study(
        population=population,
        design="two_phase_doubly_stratified",
        n=200,
        estimators=estimators,
        replicates=5000,
        reference=reference,
    ).run()
    assert row(results, "plain", "rmse_ratio")["value"] > 1.05
    assert row(results, "ones", "rmse_ratio")["value"] < 1.02


def test_other_estimators_get_the_two_phase_variance():
    batch, joint1, joint2, _ = one_sample(DESIGNS["nested"])
    x, y, a = batch.x[0], batch.y[0], 1 / batch.pi[0]
    e = (y - (a @ y) / (a @ x) * x) * FRAME.total("x") / (a @ x)
    assert Ratio().estimate(batch).variances["design"][0] == pytest.approx(
        e @ sum(oracles.phase_forms(joint1, joint2)) @ e
    )


def test_equal_phases_have_no_second_phase_variance():
    results = Study(population="es_12", design=TwoPhase(n1=100), n=100, replicates=50).run()
    replicates = results.replicates()
    assert (replicates["variance_phase2"] == 0).all()
    assert (replicates["flag"] == "ok").all()


def test_collinear_columns_are_dropped_and_counted():
    population = data(x1=BASE["x1"], x2=2 * BASE["x1"], y=BASE["y"])
    results = Study(population=population, design=TwoPhase(n1=120), n=45, replicates=50).run()
    estimates = results.replicates().pivot(index="replicate", columns="estimator", values="estimate")
    np.testing.assert_allclose(estimates["optimal_1d_x1x2"], estimates["optimal_1d_x1"])
    np.testing.assert_allclose(estimates["calibration_C1"], estimates["calibration_C2"])
    assert row(results, "calibration_C1", "dropped_column")["value"] == 50
    assert row(results, "calibration_C2", "dropped_column")["value"] == 0


def test_bad_input_is_named():
    with pytest.raises(SimstudyError, match="n2=600: must not exceed n1=500"):
        Study(population="es_12", design="two_phase", n=600).run()
    with pytest.raises(SimstudyError, match="no column 'x11'"):
        Study(population="es_12", design="two_phase", n=200, estimators=Optimal(all="x11")).run()
    with pytest.raises(SimstudyError, match="needs a two-phase design"):
        Study(population="es_12", design=Srswor(), n=200, estimators="optimal_1a").run()


def test_named_columns_of_a_users_frame_from_the_command_line(cli):
    cli(
        "population=midwest population.x1=population population.x2=adults design=two_phase n1=200 n2=60 "
        "design.second.by=state design.second.allocation=proportional replicates=50 output=run "
        "estimators=[ht,optimal_2d] estimators.optimal_2d.second=[adults,below_poverty]"
    )
    summary = pd.read_parquet("run/summary.parquet").query("measure == 'rmse'").set_index("estimator")
    assert summary["value"]["optimal_2d"] < summary["value"]["ht"]
    assert summary[["n1", "n2"]].iloc[0].tolist() == [200, 60]

"""A later phase under any two designs, against every sample of a tiny population."""

import itertools
import math

import numpy as np
import pytest
from helpers import TOWNS, assert_near, data, row, samples

from simstudy import Batch, Frame, Response, SimstudyError, Stage, Study
from simstudy.designs import Pareto, Poisson, Srswor, Stratified, TwoPhase
from simstudy.designs.from_parent import as_later_phase
from simstudy.estimators import MassImputed, Weighted
from simstudy.samples.joining import with_samples
from simstudy.samples.origin import Origin
from simstudy.variances import Jackknife
from simstudy.weighting import Calibrate

FRAME = Frame({"x": np.array([1.0, 2, 3, 5, 8, 13]), "y": np.array([4.0, 1, 9, 7, 30, 22])})


# Each design lists its samples from some units: the chance, the places, each one's π, and the stage.
def simple(n):
    def listed(units):
        subsets = list(itertools.combinations(range(len(units)), min(n, len(units))))
        return [(1 / len(subsets), each, [len(each) / len(units)] * len(each), Stage()) for each in subsets]

    return listed


def poisson(units):
    pi = FRAME.x[list(units)] / 15
    for taken in map(np.array, itertools.product([False, True], repeat=len(units))):
        yield np.where(taken, pi, 1 - pi).prod(), np.flatnonzero(taken), pi[taken], Stage("poisson")


def with_replacement(units):
    p = FRAME.x[list(units)] / FRAME.x[list(units)].sum()
    for draws in map(list, itertools.product(range(len(units)), repeat=2)):
        yield p[draws].prod(), draws, 2 * p[draws], Stage("replacement")


def in_strata(units):
    for low, high in itertools.product(itertools.combinations(range(3), 2), itertools.combinations(range(3, 6), 2)):
        yield 1 / 9, low + high, [2 / 3] * 4, Stage(stratum=[0, 0, 1, 1])


def in_clusters(units):
    """Two of the runs of two units, of which the last may have one."""
    runs = [list(range(start, min(start + 2, len(units)))) for start in range(0, len(units), 2)]
    for first, second in itertools.combinations(runs, 2):
        codes = [0] * len(first) + [1] * len(second)
        yield 1 / math.comb(len(runs), 2), first + second, [2 / len(runs)] * len(codes), Stage(cluster=codes)


def every_sample(first, second):
    for chance, units, pi, stage in first(range(6)):
        if len(units):
            parent = Batch(FRAME, [units], [pi], stages=[stage])
            for within, places, own_pi, own_stage in second(units):
                if len(places):
                    chosen = Batch(FRAME, [places], [own_pi], stages=[own_stage])
                else:
                    chosen = Batch(FRAME, [[0]], 1.0, sizes=[0], stages=[own_stage])
                batch = as_later_phase(parent, chosen, "first")
                yield chance * within, batch.replace(further_samples={"first": lambda parent=parent: parent})


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (simple(4), with_replacement),
        (simple(4), poisson),
        (simple(5), in_clusters),
        (in_strata, with_replacement),
        (in_clusters, with_replacement),
        (in_clusters, simple(3)),
        (poisson, poisson),
        (with_replacement, poisson),
    ],
)
def test_totals_and_variances_are_unbiased(first, second):
    """Also for a difference estimator, which has terms in both phases."""
    found = []
    for chance, batch in every_sample(first, second):
        joined = with_samples(batch, ["first"])
        is_first = joined.answers.membership.of("first")
        plain, difference = batch.y / batch.pi, np.where(is_first, 2 * joined.x, joined.y - 2 * joined.x) / joined.pi
        found.append([chance, plain.sum(), difference.sum(), batch.variance(plain)[0], joined.variance(difference)[0]])
    chances, totals, variances = np.array(found)[:, 0], np.array(found)[:, 1:3], np.array(found)[:, 3:]
    assert chances @ totals == pytest.approx([73, 73])
    assert chances @ variances == pytest.approx(chances @ totals**2 - 73**2)


@pytest.mark.parametrize("second", [poisson, simple(2)])
def test_the_jackknife_of_a_total_is_unbiased_where_the_first_phase_needs_no_correction(second):
    def first(units):
        for draws in itertools.combinations_with_replacement(range(6), 3):
            orders = len(set(itertools.permutations(draws)))
            yield orders / 216, draws, [0.5] * 3, Stage("replacement")

    found = []
    for chance, batch in every_sample(first, second):
        z = batch.y / batch.pi
        spread = sum(
            (given * ((factors * z).sum(axis=2) - z.sum()) ** 2).sum() for factors, given in Jackknife().factors(batch)
        )
        found.append([chance, z.sum(), spread + batch.missed_by_resampling(z[:, None])[0, 0]])
    chances, totals, variances = np.array(found).T
    assert chances @ variances == pytest.approx(chances @ totals**2 - 73**2)


@pytest.mark.parametrize("second", [Srswor(), Stratified(by="region")])
def test_the_kernel_of_two_phase_is_a_case_of_the_general_form(second):
    frame = TOWNS.frame()
    batch = samples(TwoPhase(n1=120, first=second, second=second), frame, 40, 5)
    kernel, general, z = batch.structure, batch.structure.later_phase, (batch.y / batch.pi)[:, None]
    assert general.variances(z) == pytest.approx(kernel.variances(z))
    columns = np.array([np.ones(240), frame.x])
    columns.flags.writeable = False
    ours, theirs = general.moments(columns, batch.y), kernel.moments(columns, batch.y)
    assert np.allclose(ours, theirs, rtol=1e-9, atol=1e-7)
    assert batch.origin == Origin(parent="first")


@pytest.mark.slow
def test_a_study_draws_the_second_phase_from_the_first():
    results = Study(
        population=TOWNS,
        design=Pareto(parent="first", power=1),
        n=40,
        samples={"first": {"n": 120}},
        estimators="ht",
        replicates=1500,
    ).run(workers=1)
    assert_near(row(results, "ht", "bias"), 0)
    assert_near(row(results, "ht", "variance_bias_design"), 0)
    assert "exact_variance" not in set(results.summary.dropna(subset="value")["measure"])


@pytest.mark.parametrize("listed", [None, "sex == 1"])
def test_after_clusters_the_variance_of_a_steady_total_is_not_negative(listed):
    population = TOWNS.replace(
        size=1200, columns={"c": "groups(200)", "sex": "choice(2)", "y": "20 + normal(per=c) + normal()"}
    )
    first = {"design": "cluster", "design.cluster": "c", "n": 60}
    keys = {"design": Srswor(parent="first", listed=listed), "n": 100, "samples": {"first": first}, "estimand": "total"}
    results = Study(population=population, **keys, variances=["linearised", "bootstrap"], replicates=500).run(workers=1)
    assert_near(row(results, "weighted", "variance_bias_linearised"), 0)
    assert row(results, "weighted", "no_variance_linearised")["value"] == 0
    assert row(results, "weighted", "no_variance_bootstrap")["value"] == 0
    assert -0.2 < row(results, "weighted", "variance_bias_bootstrap")["value"] < 0.7


def test_a_parents_nonresponse_shortens_the_total_and_counts_in_its_variance():
    results = Study(
        population=TOWNS,
        design=Srswor(parent="first"),
        n=90,
        samples={"first": {"design": "census", "response": Response(unit=0.5)}},
        estimand="total",
        replicates=1500,
    ).run(workers=1)
    assert_near(row(results, "weighted", "relative_bias"), -0.5)
    assert_near(row(results, "weighted", "variance_bias_linearised"), 0)
    assert row(results, "weighted", "marked_biased")["value"] == 1


def test_the_second_phase_goes_by_what_the_first_was_told():
    """All say the opposite of the truth, and only those who say yes are listed for the second phase."""
    population = data(y=[0, 1] * 20, sick=[0, 1] * 20)
    first = {"design": "census", "response": Response(reported={"sick": "1 - sick"})}
    design = Srswor(parent="first", listed="sick == 1")
    results = Study(
        population=population, design=design, n=5, samples={"first": first}, estimand="total", replicates=5
    ).run()
    assert (results.replicates()["estimate"] == 0).all()


@pytest.mark.parametrize(
    ("design", "first", "message"),
    [
        (Srswor(parent="frist"), {}, "design.parent=frist: there is no such sample. Did you mean 'first'"),
        (Srswor(parent="first"), {"design": Srswor(parent="main")}, "the parents run in a circle: main, first, main"),
        (Srswor(parent="first"), {"n": 10}, "n=20: must not exceed that of its parent, 10"),
        (Poisson(parent="first", measure="w"), {"observes": ["x"]}, "reads w, which the sample first does not observe"),
        (
            Srswor(parent="first", by="sex", sizes={"0": 2, "1": 70}),
            {},
            "cannot be drawn from the respondents of first",
        ),
        (Srswor(parent="first"), {"design": Srswor(volunteer=True)}, "volunteers have no design"),
    ],
)
def test_bad_phases_are_refused_before_any_work(design, first, message):
    population = TOWNS.replace(columns=TOWNS.columns | {"w": "x + 1"})
    with pytest.raises(SimstudyError, match=message):
        keys = {"samples": {"first": {"n": 100} | first}, "estimand": {"of": "w"}} | ({} if design.sizes else {"n": 20})
        Study.from_config(population=population, design=design, **keys).run()


def test_conditional_biases_and_degrees_of_freedom_count_both_phases():
    sums, chances = np.zeros((2, 6)), np.zeros(6)
    for chance, batch in every_sample(simple(5), simple(3)):
        z = batch.y / batch.pi
        sums[:, batch.units[0]] += chance * np.array([batch.conditional_biases(z)[0], np.full(3, z.sum() - 73)])
        chances[batch.units[0]] += chance
        assert batch.degrees_of_freedom()[0] == 2
    # It leaves out a term that falls as one over the first phase's size.
    assert sums[0] / chances == pytest.approx(sums[1] / chances, abs=0.6)


def test_the_variance_of_a_parents_response_is_that_of_responding():
    """A census whose units each respond with a chance of a half, and a Poisson sample of those."""
    parent = Batch(FRAME, [range(6)], 1.0, responded=np.array([[True, False] * 3]))
    batch = as_later_phase(parent, Batch(FRAME, [[0, 2]], 0.25, stages=[Stage("poisson")]), "first")
    squares = 4**2 + 9**2
    assert batch.variance(batch.y / batch.pi)[0] == pytest.approx(0.75 * squares / 0.25**2 + 0.5 * squares / 0.25)


def test_a_further_samples_response_adds_nothing_to_the_variance_of_its_size():
    other = {"design": "census", "response": Response(unit=0.5)}
    size = Weighted(steps=[Calibrate(using="other", columns=[], categories=[])])
    keys = {"population": data(y=[7.0] * 40), "design": "srswor", "n": 10, "samples": {"other": other}, "replicates": 3}
    assert Study(**keys, estimators=size).run().replicates()["variance_linearised"].tolist() == pytest.approx([0] * 3)


def test_with_fewer_respondents_than_n_all_are_taken_and_the_parts_of_the_error_draw_anew():
    first = {"design": Srswor(listed="x < 9"), "n": 40, "response": Response(unit=0.5)}
    keys = {"design": Srswor(parent="first"), "n": 39, "samples": {"first": first}, "estimand": "total"}
    results = Study(population=TOWNS, **keys, replicates=200).run()
    assert row(results, "weighted", "failed")["value"] == 0
    assert_near(row(results, "weighted", "mean_size"), 20)
    assert_near(row(results, "weighted", "mean_error_from_sampling"), 0)


@pytest.mark.parametrize(
    ("design", "estimator"), [(Srswor(), MassImputed(using="b")), (Srswor(parent="b"), "weighted")]
)
def test_nonresponse_in_any_earlier_phase_is_marked(design, estimator):
    samples = {"first": {"n": 120, "response": Response(unit=0.5)}, "b": {"design": Srswor(parent="first"), "n": 30}}
    results = Study(population=TOWNS, design=design, n=20, samples=samples, estimators=estimator, replicates=2).run()
    assert any("do not respond to an earlier phase" in note for note in results.notes)

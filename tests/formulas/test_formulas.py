"""Formulas against NumPy, pandas and SciPy, and their errors."""

import random

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from scipy import stats

from simstudy import SimstudyError
from simstudy.populations import Data, File, Formula, Hmt

RNG = np.random.default_rng(1)
TABLE = pd.DataFrame({"a": RNG.normal(size=60), "b": RNG.integers(1, 6, 60) * 1.0, "g": RNG.choice(list("uvw"), 60)})


def value(formula, table=TABLE):
    return Data(data=table, columns={"new": formula}).frame().table["new"].to_numpy()


def made(size=50, seed=1, **columns):
    return Formula(size=size, columns=columns).frame(seed).table


FORMS = [
    ("({} + {})", np.add),
    ("({} - {})", np.subtract),
    ("({} * {})", np.multiply),
    ("({} / (1 + abs({})))", lambda a, b: a / (1 + abs(b))),
    ("({} // (1 + {} ** 2))", lambda a, b: a // (1 + b**2)),
    ("({} % (2 + abs({})))", lambda a, b: a % (2 + abs(b))),
    ("({} < {})", np.less),
    ("({} >= {})", np.greater_equal),
    ("({} != {})", np.not_equal),
    ("({} < {} <= {})", lambda a, b, c: (a < b) & (b <= c)),
    ("({} and {})", np.logical_and),
    ("({} or {})", np.logical_or),
    ("(not {})", np.logical_not),
    ("(-{})", np.negative),
    ("({} in [1, {}])", lambda a, b: (a == 1) | (a == b)),
    ("({} not in [1, 2])", lambda a: (a != 1) & (a != 2)),
    ("where({}, {}, {})", lambda a, b, c: np.where(a != 0, b, c)),
    ("minimum({}, {}, {})", lambda a, b, c: np.minimum(np.minimum(a, b), c)),
    ("maximum({}, {})", np.maximum),
    ("exp(clip({}, -2, 2))", lambda a: np.exp(np.clip(a, -2, 2))),
    ("log(1 + sqrt(abs({})))", lambda a: np.log(1 + np.sqrt(abs(a)))),
    ("floor({})", np.floor),
    ("round({}, 1)", lambda a: np.round(a, 1)),
]


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(
            [("a", TABLE["a"].to_numpy()), ("b", TABLE["b"].to_numpy()), ("2", 2.0), ("0.5", 0.5), ("0", 0.0)]
        )
    text, function = rng.choice(FORMS)
    texts, values = zip(*(random_formula(rng, rng.randrange(depth)) for _ in range(text.count("{}"))), strict=True)
    return text.format(*texts), 1.0 * np.asarray(function(*values))


@pytest.mark.slow
def test_random_formulas_equal_numpy():
    rng = random.Random(1)
    for _ in range(400):
        text, expected = random_formula(rng, 4)
        np.testing.assert_allclose(value(text), np.broadcast_to(expected, 60), rtol=1e-12, err_msg=text)


@pytest.mark.slow
def test_random_text_gives_a_column_or_a_clean_error():
    words = """a b g 1 0 -1 1e400 2.5 'u' [ ] [1,2] ['u','v'] ( ) ( ) , , + ** / < == in not and per= p=
        mean= . : lambda
        é \0 " normal( gamma( choice( cut( where( mean( quantile( rank( groups(
        expit( round( count( binomial( column(
        uniform( poisson( minimum( sd( clip(""".replace(r"\0", "\0").split()
    calls = [word for word in words if word.endswith("(") and len(word) > 1]
    arguments = [
        "a",
        "b",
        "g",
        "0",
        "1",
        "-1",
        "1e300",
        "'u'",
        "[1,2]",
        "['u','v']",
        "[]",
        "[a,b]",
        "[[1]]",
        "per=g",
        "per=[]",
        "log(0)",
    ]
    rng, errors = random.Random(2), 0
    for trial in range(4000):
        text = " ".join(rng.choices(words, k=rng.randrange(1, 8)))
        if trial % 2:
            text = rng.choice(calls) + ", ".join(rng.choices(arguments, k=rng.randrange(4))) + ")"
        try:
            assert len(value(text)) == 60
        except SimstudyError as error:
            assert str(error).startswith("population.columns.new: "), text
            errors += 1
    assert 1000 < errors < 3900


BY_G = TABLE.groupby("g")


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("mean(a)", TABLE["a"].mean()),
        ("sd(a, per=g)", BY_G["a"].transform("std")),
        ("sum(a, per=[g, b])", TABLE.groupby(["g", "b"])["a"].transform("sum")),
        ("count(b > 2, per=g)", (TABLE["b"] > 2).groupby(TABLE["g"]).transform("sum")),
        ("rank(b, per=g)", BY_G["b"].rank()),
        ("quantile(a, 0.2)", np.sort(TABLE["a"])[11]),
        ("quantile(a, 0.3, per=g)", BY_G["a"].transform(np.quantile, 0.3, method="inverted_cdf")),
        ("groups(4)", np.repeat([1, 2, 3, 4], 15)),
        ("groups(2, per=g)", 1 + (2 * BY_G.cumcount() >= BY_G["a"].transform("size"))),
        ("cut(b, [2, 4])", pd.cut(TABLE["b"], [0, 2, 4, 9]).cat.codes + 1),
        ("logit(expit(a))", TABLE["a"]),
        ("mean(expit(3 * a, mean=0.7))", 0.7),
        ("sd(logit(expit(a, mean=0.7)) - a) < 1e-9", 1),
        ("g in ['u', 'w']", TABLE["g"] != "v"),
        ("where(a > 0, log(a), 0)", np.log(TABLE["a"].where(TABLE["a"] > 0, 1))),
    ],
)
def test_functions_equal_pandas(formula, expected):
    np.testing.assert_allclose(value(formula), np.broadcast_to(expected, 60) * 1.0, atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        ("normal(3, 2)", stats.norm(3, 2)),
        ("uniform(high=5, low=2)", stats.uniform(2, 3)),
        ("gamma(2, 5)", stats.gamma(2, scale=5)),
        ("exponential(4)", stats.expon(scale=4)),
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("chisquare(3)", stats.chi2(3)),
        ("beta(2, 5)", stats.beta(2, 5)),
        ("t(4)", stats.t(4)),
        ("bernoulli(0.3)", stats.bernoulli(0.3)),
        ("binomial(7, 0.3)", stats.binom(7, 0.3)),
        ("poisson(2.5)", stats.poisson(2.5)),
        ("choice([0, 1, 2], p=[0.25, 0.5, 0.25])", stats.binom(2, 0.5)),
        ("choice(4)", stats.randint(0, 4)),
    ],
)
def test_random_functions_follow_their_laws(formula, law):
    values = np.sort(made(20_000, v=formula)["v"])
    # Dvoretzky, Kiefer and Wolfowitz's bound, at a level of 1e-6.
    assert np.abs(np.searchsorted(values, values, "right") / 20_000 - law.cdf(values)).max() < 0.019


def test_a_column_depends_on_its_name_and_the_seed_alone():
    first = made(k=2, x="gamma(k)", y="gamma(k) * 0 + normal()", z="normal()")
    second = made(extra="normal()", k=0.3, z="normal()", y="gamma(k) * 0 + normal()")
    assert first[["y", "z"]].equals(second[["y", "z"]])
    assert not first["z"].equals(made(seed=2, z="normal()")["z"])
    assert not first["z"].equals(made(w="normal()")["w"])
    assert made(g="groups(5)", u="normal(per=g)").groupby("g")["u"].agg(["nunique", "first"]).nunique().tolist() == [
        1,
        5,
    ]


@pytest.mark.parametrize(
    ("formula", "problem", "place"),
    [
        ("1 + inkome", "Did you mean 'income'", "inkome"),
        ("2 * later", "used before it is made", "later"),
        ("1 + log(income - 99)", "not a number in row 1", "log(income - 99)"),
        ("1 + normal(0, -income)", "scale must not be negative", "normal(0, -income)"),
        ("bernoulli(1.5)", "p must be from 0 to 1", "bernoulli(1.5)"),
        ("1 + 9**9**9", "infinite", "9**9**9"),
        ("'é' + nromal()", "Did you mean 'normal'", "nromal"),
        ("income ^ 2", "write a power with **", "income ^ 2"),
        ("__import__('os')", "no function __import__", "__import__"),
        ("income.real", "cannot hold this", "income.real"),
        ("[x for x in income]", "cannot hold this", "[x for x in income]"),
        ("normal(uniform(), per=1)", "the same within each group", "normal(uniform(), per=1)"),
    ],
)
def test_an_error_points_at_the_place(formula, problem, place):
    with pytest.raises(SimstudyError) as raised:
        made(income=5, y=formula, later=1)
    message, text, marks = str(raised.value).splitlines()
    assert problem in message
    assert text[marks.index("^") : len(marks)] == place


@pytest.mark.parametrize(
    ("formula", "limit"),
    [("1+" * 1001 + "1", "2,000 characters"), ("-" * 1500 + "1", "60 operations"), ("1+" * 70 + "1", "60 operations")],
    ids=["long", "unary", "sum"],
)
def test_limits(formula, limit):
    with pytest.raises(SimstudyError, match=limit):
        made(y=formula)


def test_columns_on_a_file_and_on_a_generator(tmp_path):
    path = str(ROOT / "populations/engel.csv")
    frame = File(path=path, x="income", y="share", columns={"share": "foodexp / x"}).frame()
    assert frame.y == pytest.approx(frame.column("foodexp") / frame.column("income"))
    logged = File(path=path, y="foodexp", columns={"y": "log(y)"}).frame()
    assert logged.y == pytest.approx(np.log(frame.column("foodexp")))
    assert Hmt(columns={"big": "x > 10"}).frame().y.tolist() == Hmt().frame().y.tolist()
    (tmp_path / "f.csv").write_text("code,Size (m²)\n01,4\n1,9\n", "utf-8")
    odd = File(path=str(tmp_path / "f.csv"), columns={"y": '(code == "01") + sqrt(column("Size (m²)"))'})
    assert odd.frame().y.tolist() == [3, 3]


@pytest.mark.slow
def test_describe(cli, tmp_path):
    out = cli("describe population=households population.size=5000 output=d").out
    assert "households has 5,000 units" in out
    assert "region category 0 5" in out
    assert (tmp_path / "d/figures/columns.png").stat().st_size > 10_000
    assert "y y 0 5 3 1.414 1 3 5 0.0" in cli("describe population=formula population.columns.y=groups(5)").out

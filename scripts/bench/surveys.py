"""Formulas, designs, weighting and imputation, beside NumPy, R and svy."""

import importlib
import importlib.util
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.commands import command_cost, python_cost, target_row
from bench.peers import best, first_samples
from simstudy import Frame, Response, Study, draw
from simstudy.designs import Brewer, ConditionalPoisson, Pivotal, Sampford, Tille, TwoStage
from simstudy.estimands import Mean
from simstudy.estimators import Weighted
from simstudy.populations import Formula, Hmt

Rows = list[dict[str, str]]
# The shape of California's schools: 757 districts of very unequal sizes, and two margins to rake on.
_SCHOOLS = Formula(
    size=6194,
    categories=("a", "b"),
    columns={
        "school": "groups(count())",
        "district": "where(school <= 757, school, 1 + floor(757 * uniform() ** 3.5))",
        "a": "choice(['E', 'H', 'M'], p=[0.7, 0.13, 0.17])",
        "b": "choice(['No', 'Yes'], p=[0.17, 0.83])",
        "domain": "choice(10)",
        **{f"y{k or ''}": "660 + normal(0, 100, per=district) + normal(0, 70)" for k in range(10)},
    },
)
_TWO_STAGE = TwoStage(cluster="district", take=5)


def each_replicate(count: int, make: Callable[[int], Study]) -> float:
    """The seconds of one replicate through the whole engine, less the set-up."""
    many, few = make(count + 2), make(2)
    return (best(lambda: many.run(workers=1, save_replicates=False), 4) - best(lambda: few.run(workers=1), 4)) / count


def run_in_r(part: str, files: dict[str, str]) -> dict[str, float]:
    if not shutil.which("Rscript"):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        printed = subprocess.check_output(
            ["Rscript", Path(__file__).with_name("survey_peer.R"), part], cwd=folder, text=True
        )
    return {name: float(value) for name, value in map(str.split, printed.splitlines())}


def against(what: str, ours: float, peer: str, theirs: float | None, least: float) -> dict[str, str]:
    if theirs is None:
        return target_row(what, f"{1e6 * ours:,.1f} µs; {peer} is not installed")
    return target_row(
        what, f"{1e6 * ours:,.1f} µs, {theirs / ours:,.1f} times {peer}", f"{least:g} times", theirs >= least * ours
    )


def formulas() -> Rows:
    columns = {"a": "normal()", "b": "normal()", "x": "gamma(2, 5)", "g": "bernoulli(expit(a))", "m": "10 + x + a"}
    population = Formula(size=200, columns={**columns, "y": "m + b * g + normal(0, 2)"})

    def plain() -> None:
        for seed in range(500):
            rng = np.random.default_rng(seed)
            a, b, x = rng.normal(size=200), rng.normal(size=200), rng.gamma(2, 5, 200)
            y = 10 + x + a + b * (rng.random(200) < 1 / (1 + np.exp(-a))) + rng.normal(0, 2, 200)
            sample = y[rng.choice(200, 20, replace=False)]
            _ = 200 * sample.mean() - y.sum(), 200 * 9 * sample.var(ddof=1)

    keys: dict[str, Any] = {"design": "srswor", "n": 20, "estimators": "ht", "replicates": 1, "pool": True}
    ours, theirs = (
        each_replicate(2000, lambda count: Study(population=population, population_draws=count, **keys)),
        best(plain) / 500,
    )
    words = "population=formula population.size=200 population.columns.y=normal() design=srswor n=20 estimators=ht"
    few, many = (
        command_cost(f"{words} replicates=1 pool=true population_draws={count}") for count in (10_000, 100_000)
    )
    growth = many.megabytes / few.megabytes
    return [
        target_row(
            "a new population and its replicate",
            f"{1e6 * ours:.0f} µs, {ours / theirs:.1f} × NumPy's",
            "10 ×",
            ours <= 10 * theirs,
        ),
        target_row(
            "100,000 pooled populations", f"{many}, {growth:.2f} × the memory of 10,000", "1.2 ×", growth <= 1.2
        ),
    ]


def designs() -> Rows:
    frame, rows = Hmt(size=1000).frame(), []
    theirs = run_in_r("pps", {"pi.txt": "\n".join(map(repr, Brewer().probabilities(frame, 100).tolist()))})
    for design in (Sampford(), ConditionalPoisson(), Brewer(), Tille(), Pivotal()):
        ours = best(lambda: first_samples(design, frame, 100, 1000)) / 1000  # noqa: B023 (it is called at once)
        rows.append(against(f"a `{design.label}` draw", ours, "R", theirs.get(design.label), 30))
    frames = [Frame({"district": np.arange(size) // 20}) for size in (10_000, 1_000_000)]
    small, large = (best(lambda: first_samples(_TWO_STAGE, each, 100, 1000)) / 1000 for each in frames)  # noqa: B023
    figure = f"{1e6 * small:.1f} µs at N = 10,000, and {1e6 * large:.1f} at a million"
    rows.append(target_row("a two-stage draw", figure, "no growth beyond the cache's 2 ×", large <= 2 * small))
    million = "population=hmt population.size=1000000 population.columns.c=groups(50000) n=1000 replicates=100"
    for words in ("design=two_stage design.cluster=c design.take=5", "design=sampford", "design=conditional_poisson"):
        cost = command_cost(f"{million} {words}")
        rows.append(target_row(f"`{words.split()[0]}` on a million rows", cost, "1 GB", cost.megabytes <= 1000))
    return rows


def _in_svy(table: pd.DataFrame, sample: pd.DataFrame, estimate: float) -> dict[str, float]:
    """svy is given the sample, and its time leaves out the draw."""
    if not importlib.util.find_spec("svy"):
        return {}
    polars, svy = map(importlib.import_module, ("polars", "svy"))
    data = polars.from_pandas(sample[["district", "a", "b", "y", "weight"]])
    controls = {name: table[name].value_counts().to_dict() for name in "ab"}

    def raked(jackknife: bool) -> Any:
        start = svy.Sample(data, svy.Design(psu="district", wgt="weight"))
        start = start.weighting.create_jk_wgts() if jackknife else start
        return start.weighting.rake(controls=controls).estimation.mean("y", method="replication" if jackknife else None)

    if abs(raked(False).estimates[0].est / estimate - 1) > 1e-4:
        raise SystemExit("svy's raked mean differs from simstudy's.")
    return {"linearised": best(lambda: raked(False)), "jackknife": best(lambda: raked(True))}


def weighting() -> Rows:
    def study(count: int, variances: str = "linearised", estimand: Any = "mean") -> Study:
        keys: dict[str, Any] = {
            "estimators": "raked",
            "estimand": estimand,
            "variances": variances,
            "replicates": count,
        }
        return Study(population=_SCHOOLS, design=_TWO_STAGE, n=100, **keys)

    table, sample = _SCHOOLS.frame().table, draw(_SCHOOLS, _TWO_STAGE, 100)
    sample = sample.assign(districts=757, schools=sample["district"].map(table["district"].value_counts()))
    first = study(1, "jackknife").run().replicates().iloc[0]
    in_r = run_in_r("raking", {"frame.csv": table.to_csv(index=False), "sample.csv": sample.to_csv(index=False)})
    if in_r and not np.allclose(
        [in_r["estimate"], in_r["variance"]], [first["estimate"], first["variance_jackknife"]], 1e-5
    ):
        raise SystemExit("R's raked mean or its jackknife differs from simstudy's.")
    in_svy, rows = _in_svy(table, sample, first["estimate"]), []
    ours = {
        "linearised": each_replicate(8000, study),
        "jackknife": each_replicate(1000, lambda count: study(count, "jackknife")),
    }
    for name, least in (("linearised", 100), ("jackknife", 50)):
        rows.append(against(f"a raked mean, {name}", ours[name], "svy", in_svy.get(name), least))
        rows.append(against(f"a raked mean, {name}", ours[name], "R", in_r.get(name), 5 * least))
    many = Mean(of=tuple(f"y{k or ''}" for k in range(10)), by="domain")
    times = each_replicate(2000, lambda count: study(count, estimand=many)) / ours["linearised"]
    rows.append(target_row("ten variables in ten domains", f"{times:.1f} × one mean", "10 ×", times <= 10))
    words = "population=households design=srswor n=10000 estimand=[mean,gini] estimators=raked variances=bootstrap"
    cost = command_cost(f"{words} resamples=1000 replicates=4")
    return [*rows, target_row("1,000 resamples of 10,000", cost, "1 GB", cost.megabytes <= 1000)]


_CENSUS = Formula(size=50_000, columns={"x": "gamma(2, 5)", "y": "x + normal(0, 3)"})


def matching(count: int) -> Study:
    recipe = Weighted.model_validate({"steps": {"impute": {"method": "predictive_mean"}}})
    keys: dict[str, Any] = {"response": Response(unit="expit(1 - x / 10)"), "estimand": "mean", "replicates": count}
    return Study(population=_CENSUS, design="census", estimators=recipe, **keys)


def imputation() -> Rows:
    frame, rng = _CENSUS.frame(), np.random.default_rng(1)
    matrix, chances = np.column_stack([np.ones(frame.size), frame.x]), 1 / (1 + np.exp(frame.x / 10 - 1))

    def plain() -> float:
        seen = rng.random(frame.size) < chances
        fitted = matrix @ np.linalg.lstsq(matrix[seen], frame.y[seen])[0]
        order = np.argsort(fitted[seen])
        line, wanted = fitted[seen][order], fitted[~seen]
        right = np.searchsorted(line, wanted).clip(1, len(line) - 1)
        nearest = right - (wanted - line[right - 1] < line[right] - wanted)
        return (frame.y[seen].sum() + frame.y[seen][order[nearest]].sum()) / frame.size

    code = f"import sys; sys.path.insert(0, {str(Path(__file__).parents[1])!r}); from bench.surveys import matching"
    cost = python_cost("-c", f"{code}; matching(200).run()")
    return [
        against(
            "predictive mean matching in a census of 50,000", each_replicate(100, matching), "NumPy", best(plain, 30), 1
        ),
        target_row("200 replicates of it", cost, "1 GB", cost.megabytes <= 1000),
    ]

"""A nested-error fit with its EBLUPs, beside the mixed models of R's nlme and of statsmodels."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bench.commands import target_row
from bench.peers import best, first_samples
from bench.surveys import Rows, against, each_replicate, run_in_r
from simstudy import Batch, Estimates, Study
from simstudy.designs import Stratified
from simstudy.estimands import Mean
from simstudy.estimands.base import Questions
from simstudy.estimators import NestedError
from simstudy.populations import Formula

_DESIGN, _MEAN, _REPLICATES = Stratified(by="area", allocation="equal"), Mean(by="area"), 125


def _population(areas: int) -> Formula:
    columns: dict[str, Any] = {"area": f"groups({areas})", "x1": "normal(0.5, 0.5)", "x2": "bernoulli(0.2)"}
    columns["y"] = "3 + 0.03 * x1 - 0.04 * x2 + normal(0, 0.15, per=area) + normal(0, 0.5)"
    return Formula(size=250 * areas, columns=columns, auxiliaries=("x1", "x2"))


def _work(areas: int) -> tuple[Batch, Callable[[], list[Estimates]]]:
    """From the drawn units to every area's estimate and MSE."""
    batch = first_samples(_DESIGN, _population(areas).frame(), 50 * areas, _REPLICATES)
    return batch, lambda: NestedError(finite=False).estimate_all(batch.replace(), Questions((_MEAN,)))


def _peak(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _study(count: int) -> Study:
    parts: dict[str, Any] = {"population": _population(80), "design": _DESIGN, "estimand": _MEAN}
    return Study(n=4000, estimators="nested_error", replicates=count, **parts)


def measure() -> Rows:
    from statsmodels.regression.mixed_linear_model import MixedLM

    (batch, work), larger = _work(80), _work(800)[1]
    estimate, ours, table = work()[1].estimate[0], best(work) / _REPLICATES, _population(80).frame().table
    sample, means = table.iloc[batch.units[0]], np.append(1, table.loc[table["area"] == 1, ["x1", "x2"]].mean())
    in_r = run_in_r("areas", {"sample.csv": sample.to_csv(), "means.txt": " ".join(map(str, means))})
    model = partial(
        MixedLM,
        sample["y"].to_numpy(),
        np.column_stack([np.ones(4000), sample[["x1", "x2"]]]),
        sample["area"].to_numpy(),
    )
    fit = model().fit(reml=True, method="nm")
    for theirs in (in_r.get("estimate", estimate), means @ fit.fe_params + fit.random_effects[1].iloc[0]):
        if abs(theirs - estimate) > 1e-4:
            raise SystemExit(f"The first area's EBLUP is {estimate}, and a peer's is {theirs}.")
    what = "nested-error fit, EBLUPs and MSEs, 80 areas of 50"
    slower, memory = best(larger, 3) / _REPLICATES / ours, _peak(larger) / _peak(work)
    return [
        against(what, ours, "nlme's fit", in_r.get("seconds"), 100),
        against(what, ours, "statsmodels' fit", best(lambda: model().fit(reml=True, method="nm"), 3), 100),
        target_row(
            "ten times the areas",
            f"{slower:.1f} × the time, {memory:.1f} × the memory",
            "12 ×",
            max(slower, memory) <= 12,
        ),
        target_row("the same through the whole engine, with the draw", f"{1e6 * each_replicate(1000, _study):,.0f} µs"),
    ]

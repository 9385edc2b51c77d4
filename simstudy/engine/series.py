"""An estimator's answers as series: named arrays, with a value for each replicate."""

from simstudy.core.arrays import Array
from simstudy.results.cells import CRITICAL, Series
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates, t_interval, t_quantile


def of_estimates(estimates: Estimates, confidence: float) -> dict[Series, Array]:
    series = {("estimate", ""): estimates.estimate}
    for kind, named in (
        ("variance", estimates.variances),
        ("mean", estimates.means),
        ("count", estimates.counts),
        ("failure", estimates.failures),
    ):
        for name, values in named.items():
            series[kind, name] = values
    for name, (low, high) in _own_intervals(estimates, confidence).items():
        series["low", name], series["high", name] = low, high
    return series


def _own_intervals(estimates: Estimates, confidence: float) -> dict[str, tuple[Array, Array]]:
    intervals = dict(estimates.intervals)
    for name, freedom in estimates.degrees_of_freedom.items():
        intervals[name] = t_interval(estimates.estimate, estimates.variances[name], freedom, confidence)
    return intervals


def of_sample(batch: Batch) -> dict[Series, Array]:
    """What is the same for every estimate from these samples."""
    series = {}
    if batch.cost is not None:
        series["mean", "cost"] = batch.cost
    if batch.varies:
        series["mean", "size"] = batch.sizes
    if batch.responded is not None:
        series["mean", "respondents"] = (batch.responded & batch.present).sum(axis=1)
        series["failure", "no_respondents"] = (series["mean", "respondents"] == 0) & (batch.sizes > 0)
    if batch.failed is not None:
        series["failure", "no_sample"] = batch.failed
    return series


def critical(batch: Batch, estimates: Estimates) -> dict[Series, Array]:
    """The multiple of the standard error, where it is t's: on the degrees of freedom of the domain or the sample."""
    if batch.interval == "normal":
        return {}
    if estimates.domain_degrees_of_freedom is not None:
        return {CRITICAL: t_quantile(estimates.domain_degrees_of_freedom, batch.confidence)}
    freedom = batch.degrees_of_freedom
    return {CRITICAL: batch.memo("critical", lambda: t_quantile(freedom().clip(min=1), batch.confidence))}

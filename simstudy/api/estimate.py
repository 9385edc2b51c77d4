"""The Python way to estimate from a real sample."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.config.catalog import Catalog
from simstudy.core.errors import SimstudyError
from simstudy.engine.fieldwork import key_of
from simstudy.estimating.estimated import Estimated, Estimation
from simstudy.estimating.keys import DataKeys, EstimateKeys
from simstudy.estimating.request import EARLIER, survey_of
from simstudy.samples.origin import MAIN


def estimate(
    data: pd.DataFrame | str | Path,
    *,
    totals: Mapping[str, Any] | str | None = None,
    samples: Mapping[str, Mapping[str, Any]] = {},
    earlier: Mapping[str, Any] | None = None,
    output: str | Path | None = None,
    formats: Sequence[str] = (),
    config_dir: str | Path | None = None,
    **keys: Any,
) -> Estimated:
    """Estimate from the data of a real sample, with the parts that a `Study` takes.

    Args:
        data: The rows that came back, or the path of their file.
        totals: What to calibrate to if there is no frame: a column's total, or its counts by label.
        samples: Further samples by name, each with its `data` and the keys of how it was taken.
        earlier: For a change: the earlier wave's `data`, and any of its keys that differ, such as `drawn`.
        output: A folder for the files that `simstudy estimate` writes.
        formats: `dta` and `sav` add files for Stata and SPSS to that folder.
        config_dir: A folder of your own options, as with `--config-dir`.
        **keys: How the sample was taken: `drawn` and `id`, or `weight`, `strata`, `clusters` and the other keys of
            `data`. And what to estimate: `estimand`, `estimators` and `variances` as objects or names, or `experiment`.
            `population` is the frame. Give a dotted key as `**{"design.lonely": "adjust"}`.

    Returns:
        The estimates, weights and response rates, each as a DataFrame.

    Raises:
        SimstudyError: If the data does not fit its description, or no estimator applies.

    Examples:
        ```python
        from simstudy import draw, estimate
        from simstudy.estimands import Mean

        returned = draw("midwest", "srswor", 80, output="counties").iloc[5:]
        found = estimate(returned, drawn="counties", estimand=Mean(of="college_adults"), estimators="reweighted")
        found.estimates
        ```
    """
    if formats and output is None:
        raise SimstudyError("formats makes further files, so it needs output, a folder.")
    if MAIN in samples:
        raise SimstudyError("samples: the main sample's data is the first argument. Give this one another name.")
    by_sample = {"": {"data": data, **keys}, EARLIER: earlier or {}} | {
        key_of(name): own for name, own in samples.items()
    }
    given = {start: own["data"] for start, own in by_sample.items() if isinstance(own.get("data"), pd.DataFrame)}
    keys = {start + key: value for start, own in by_sample.items() for key, value in _as_typed(own).items()}
    keys |= {} if totals is None else {"population.totals": totals}
    wanted = EstimateKeys(formats=formats).formats  # type: ignore[arg-type]
    estimation = Estimation(survey_of(keys, Catalog(config_dir), given))
    if output is not None:
        estimation.save(keys, wanted, Path(output).expanduser(), None)
    return estimation.results


def _as_typed(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of one sample as the command line has them."""
    typed = {}
    for key, value in keys.items():
        if value is not None and not (key == "data" and isinstance(value, pd.DataFrame)):
            full = "data.path" if key == "data" else f"data.{key}" if key in DataKeys.model_fields else key
            full = "population.totals" if key == "totals" else full
            typed[full] = str(value) if isinstance(value, Path) else value
    return typed

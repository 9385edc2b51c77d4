"""All that `estimate` finds."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.core.frame import find_column
from simstudy.engine.manifest import new_manifest
from simstudy.estimating import cautions
from simstudy.estimating.analysis import Analysis
from simstudy.estimating.change import said_of_earlier_wave, with_changes
from simstudy.estimating.microdata import cells_of_sample, weighted_files
from simstudy.estimating.response_rates import response_table
from simstudy.estimating.survey import Survey
from simstudy.estimating.table import estimates_table
from simstudy.estimating.weights import spread_table, weighted_sample, weights_of, weights_table
from simstudy.files.writing import csv_of
from simstudy.planning.handover import Formats
from simstudy.results.folder import default_folder, save_answer


@dataclass(repr=False, eq=False)
class Estimated:
    """The results of `estimate`.

    Attributes:
        estimates: A row for each estimator and estimate, with its standard errors and intervals.
        weights: A row for each estimator and sampled unit, with its final and replicate weights.
        weight_spread: The least, median and largest weight of each estimator, and Kish's factor.
        response: The response rates of the sample, of each stratum and of each item.
        notes: What a reader should know.
    """

    estimates: pd.DataFrame
    weights: pd.DataFrame
    weight_spread: pd.DataFrame
    response: pd.DataFrame
    notes: list[str]

    def __repr__(self) -> str:
        return "\n".join([repr(self.estimates), *self.notes])


class Estimation:
    """Analyses a survey, and can save its `results`. With an earlier wave, the weights are the later one's."""

    def __init__(self, survey: Survey) -> None:
        self._analysis = analysis = Analysis(survey)
        outcomes, notes = analysis.outcomes()
        self._analysed = (analysis, outcomes)
        samples = [weighted_sample(analysis, outcome) for outcome in outcomes]
        self._weights = list(
            filter(None, (weights_of(analysis, *pair) for pair in zip(outcomes, samples, strict=True)))
        )
        self._cells = cells_of_sample(analysis)
        names = self._cells.column_names
        ids = self._cells.select(
            [
                find_column(name, names)
                for name in survey.data_keys.id
                if name not in ("row", "line") and not survey.further
            ]
        )
        notes += [note for each in self._weights for note in (*cautions.of_weights(each), *each.notes)]
        notes += [note for each in outcomes for note in cautions.of_lists(survey, each.steps or ())]
        notes += [note for each in outcomes for note in cautions.of_lone_respondents(survey, each.steps or ())]
        notes += [note for each in outcomes for note in cautions.of_model(analysis, each)]
        used = [name for each in outcomes for name in each.estimator.auxiliary_columns(analysis.frame)]
        columns = list(dict.fromkeys(analysis.frame.name_of(name) for name in used))
        read = [*survey.data.notes, *analysis.frame.notes, *survey.selection.notes, *survey.join.notes]
        self.results = Estimated(
            estimates_table(analysis, outcomes, samples),
            weights_table(analysis, self._weights, ids.to_pandas()),
            spread_table(self._weights),
            response_table(analysis),
            list(dict.fromkeys([*read, *cautions.of_answers(survey, columns), *notes])),
        )
        if survey.earlier:
            self._add_earlier_wave(survey.earlier)

    def _add_earlier_wave(self, survey: Survey) -> None:
        with said_of_earlier_wave():
            earlier = Estimation(survey)
        results, before = self.results, earlier.results
        results.estimates, notes = with_changes(
            (before.estimates, results.estimates), (earlier._analysed, self._analysed)
        )
        of_earlier = [f"{note} (That is in the earlier wave.)" for note in before.notes if note not in results.notes]
        asked, responded = before.response.iloc[0][["asked", "responded"]]
        of_earlier.append(f"In the earlier wave, {responded:,} of the {asked:,} sampled units responded.")
        results.notes = list(dict.fromkeys([*results.notes, *of_earlier, *notes]))

    def save(
        self, keys: dict[str, Any], formats: Formats, output: Path | None, command: str | None
    ) -> tuple[Path, list[str]]:
        """Returns the folder and the names of its files. `keys` are those that the user gave."""
        results = self.results
        files = {
            "estimates.parquet": results.estimates.to_parquet(index=False),
            "estimates.csv": csv_of(results.estimates),
            "response.parquet": results.response.to_parquet(index=False),
        }
        if self._weights:
            more, notes = weighted_files(self._analysis, self._cells, self._weights[0], formats)
            files |= {"weights.parquet": _plain_parquet(results.weights), **more}
            results.notes += notes
        if len(self._weights) > 1:
            results.notes.append(f"weighted.csv and the scripts have the weights of {self._weights[0].estimator}.")
        digest = hashlib.sha256(files["estimates.csv"]).hexdigest()
        identity = {"config": {"name": "estimates", **keys}, "estimates": digest}
        folder = output or default_folder("estimates", identity)
        save_answer(folder, new_manifest("estimate", identity, command) | {"notes": results.notes}, identity, files)
        return folder, list(files)


def _plain_parquet(table: pd.DataFrame) -> bytes:
    """Weights hardly compress, and trying takes longer than making them."""
    sink, options = pa.BufferOutputStream(), {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pq.write_table(pa.Table.from_pandas(table, preserve_index=False), sink, **options)
    return sink.getvalue().to_pybytes()

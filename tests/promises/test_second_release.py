"""The samples and summaries of all that the second release added, and of a plug-in of each kind."""

import inspect

import pandas as pd
import pytest
from helpers import ROOT, TOWNS

from simstudy import designs, draw, load
from simstudy.designs import Srswor

STORED = ROOT / "tests/stored/release_2"
DESIGNS = (STORED / "designs.txt").read_text().splitlines()
# Each design also runs under the estimators and variances that read its stages.
ON_EACH_DESIGN = "estimand=total estimators=[basic,weighted] variances=[linearised,jackknife] interval=t"
COMMANDS = [*(STORED / "commands.txt").read_text().splitlines(), *(f"{each} {ON_EACH_DESIGN}" for each in DESIGNS)]

# By a command's number: the variances that docs/upgrading.md lists as corrected, and the estimators if not all.
CORRECTED = {
    **dict.fromkeys([1, 6, 10, 19, 23, 24, 41], ("linearised", None)),
    2: ("linearised|bootstrap", None),
    3: ("linearised", ["chain", "trimmed"]),
    4: ("linearised|jackknife|bootstrap", None),
    **dict.fromkeys([5, 14, 21], ("linearised|design|leverage", None)),
    11: ("jackknife|bootstrap", ["ht"]),
    **dict.fromkeys([20, 30, 31], ("jackknife", None)),
}
# In this one a hot deck fills in two variables, which now have one donor.
MOVED = {5: "by_hot_deck"}


def without_corrected(summary, number):
    variances, estimators = CORRECTED.get(number, ("$^", None))
    corrected = summary["measure"].str.contains(f"_(?:{variances})$")
    if estimators:
        corrected &= summary["estimator"].isin(estimators)
    return summary[~corrected & (summary["estimator"] != MOVED.get(number))].reset_index(drop=True)


@pytest.mark.parametrize("number", range(1, len(DESIGNS) + 1))
def test_a_released_design_keeps_its_sample(cli, tmp_path, number):
    cli("draw", "--config-dir", STORED / "mine", *DESIGNS[number - 1].split(), "seed=7", "output=sample")
    then, now = pd.read_csv(STORED / "samples.csv").query("design == @number"), pd.read_csv("sample/sample.csv")
    assert now["row"].tolist() == then["row"].tolist()
    assert now["weight"].tolist() == pytest.approx(then["weight"].tolist(), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, len(COMMANDS) + 1))
def test_a_released_command_keeps_its_summary(cli, tmp_path, number):
    cli("--config-dir", STORED / "mine", *COMMANDS[number - 1].split(), "replicates=12", "output=run")
    then, now = pd.read_parquet(STORED / f"summary_{number:02}.parquet"), load(tmp_path / "run").summary
    assert list(now) == list(then)
    # A later release may add measures, and estimates that this one skipped.
    names = list(then.columns[:-3])
    then = without_corrected(then, number)
    pd.testing.assert_frame_equal(now.merge(then[names], on=names), then, rtol=1e-9, atol=1e-12)


def test_a_design_keeps_its_sample_under_another_name():
    class Renamed(Srswor, stream_name="Srswor"):
        pass

    class Another(Srswor):
        pass

    rows = draw(TOWNS, Srswor(), 5)["row"]
    assert draw(TOWNS, Renamed(), 5)["row"].equals(rows)
    assert not draw(TOWNS, Another(), 5)["row"].equals(rows)


def test_each_shipped_design_states_its_stream_name():
    for name in designs.__all__:
        kind = getattr(designs, name)
        assert inspect.isabstract(kind) or f'stream_name="{kind.__stream_name__}"' in inspect.getsource(kind)

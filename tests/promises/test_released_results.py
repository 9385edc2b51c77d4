"""The first release's summaries of every design, strategy and experiment, and of a plug-in of each kind."""

import pandas as pd
import pytest
from helpers import ROOT

from simstudy import load

STORED = ROOT / "tests/stored/release_1"
COMMANDS = (STORED / "commands.txt").read_text().splitlines()


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, len(COMMANDS) + 1))
def test_a_released_command_keeps_its_summary(cli, tmp_path, number):
    # The first release's compare had normal intervals, which cover too little in a small sample.
    cli(
        "--config-dir", STORED / "mine", *COMMANDS[number - 1].split(), "replicates=12", "interval=normal", "output=run"
    )
    then, now = pd.read_parquet(STORED / f"summary_{number:02}.parquet"), load(tmp_path / "run").summary
    if "ash_conjecture" in COMMANDS[number - 1]:
        # It has gained scenarios with pps phases, and their keys.
        now = now[now["label"].isna()].drop(columns=["label", "samples.first.design", "samples.first.n"])
        now = now.astype({"n1": int, "n2": int})
    assert list(now) == list(then)
    # The cube's variances have been corrected for its landing.
    then = then[~((then["design"] == "cube") & then["measure"].str.contains("_design$|_leverage$"))].reset_index(
        drop=True
    )
    # A later release may add measures.
    names = list(then.columns[:-3])
    pd.testing.assert_frame_equal(now.merge(then[names], on=names), then, rtol=1e-12, atol=0)

"""`draw` for an experiment, with reserves, and for Stata and SPSS."""

from collections import Counter

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import TOWNS, write_file
from scipy.stats import chisquare

from simstudy import Frame, Study, draw
from simstudy.designs import Srswor
from simstudy.planning.reserves import reserves_of
from simstudy.strategies.base import Draws

TWO_SIZES = """
population: {path: towns.csv}
design: {by: region}
defaults:
  - override /design: srswor
seed: 7
grid:
  - {n: [20, 30], response.unit: [0.5, 1]}
estimand: total
"""


@pytest.fixture
def towns(cli):
    TOWNS.frame().table.to_csv("towns.csv", index=False)
    return cli


def test_an_experiment_is_drawn_as_its_first_replicate(towns, tmp_path):
    write_file(tmp_path / "mine/experiment/two.yaml", TWO_SIZES)
    error = towns("draw --config-dir mine experiment=two", status=1).err
    assert "there are 2. Choose with n, as in: n=20 n=30" in error
    towns("draw --config-dir mine experiment=two n=30 output=sample")
    sample = pd.read_parquet("sample/sample.parquet")
    first = Study.from_config(config_dir="mine", experiment="two", n=30, replicates=1).run().replicates()
    assert (sample["weight"] * sample["y"]).sum() == pytest.approx(first["estimate"].iloc[-1])
    assert "no effect on a draw" in towns("draw --config-dir mine experiment=two n=30 replicates=5", status=1).err
    assert "pilot" in towns("draw experiment=henry_valliant", status=1).err


def test_reserves_move_no_sample_and_a_larger_one_goes_on_from_a_smaller(towns):
    keys = "draw population.path=towns.csv design=stratified design.by=region n=30"
    for name, reserve in (("none", ""), ("few", "reserve=0.2"), ("all", "reserve=50")):
        towns(f"{keys} {reserve} output={name}")
    sample, few, every = (pd.read_csv(path) for path in ("none/sample.csv", "few/reserve.csv", "all/reserve.csv"))
    assert sample.equals(pd.read_csv("few/sample.csv"))
    assert few.groupby("stratum").size().tolist() == np.ceil(sample.groupby("stratum").size() / 5).tolist()
    assert few["stratum"].equals(few["region"]) and len(few.merge(every)) == len(few)
    assert sorted([*sample["row"], *every["row"]]) == list(range(2, 242))
    assert (
        "only a simple random or a GRTS sample"
        in towns("draw population.path=towns.csv n=30 reserve=0.2", status=1).err
    )
    assert "not for a design with a list" in towns(f"{keys} design.listed=x>0 reserve=0.2", status=1).err


def test_a_sample_with_its_first_reserve_is_a_simple_random_sample():
    frame, samples = Frame({"x": np.arange(5.0)}), Counter()
    for seed in range(1500):
        draws = Draws(frame, Srswor(), 2, seed, 0, range(1))
        batch = reserves_of(draws, 1).released(draws.main(), np.array([1]))
        samples[frozenset(batch.units[0].tolist())] += 1
    assert batch.pi.tolist() == [[0.6] * 3]
    assert len(samples) == 10 and chisquare(list(samples.values())).pvalue > 1e-4


def test_stata_and_spss_get_every_cell_under_names_that_they_take(cli, tmp_path):
    given = {
        "Weight": ["1.5", "2", "", "4"],
        "größe m²": ["Zürich", "=1+1", "", "x" * 3000],
        "2019": ["01", "02", "03", "04"],
        "if": ["1", "2", "3", "4"],
        "id": [str(10**17 + k) for k in range(4)],
    }
    pd.DataFrame(given).to_csv("frame.csv", index=False)
    out = cli("draw population.path=frame.csv design=census formats=[dta,sav] output=sample").out
    assert "Weight is weight_2" in out
    for read, kind in ((pyreadstat.read_dta, "dta"), (pyreadstat.read_sav, "sav")):
        table, meta = read(str(tmp_path / f"sample/sample.{kind}"))
        assert table["weight"].tolist() == [1] * 4 and table["v_if"].tolist() == [1, 2, 3, 4]
        table.columns = meta.column_labels
        assert table["Weight"].fillna(0).tolist() == [1.5, 2, 0, 4]
        assert all(table[name].tolist() == given[name] for name in ("größe m²", "2019", "id"))


@pytest.mark.parametrize(
    ("design", "line"),
    [
        ("design=srswor design.by=region", "_n [pweight=weight], strata(stratum) fpc(inclusion_probability)"),
        ("design=ppswr design.lonely=adjust", "_n [pweight=weight], strata(stratum) singleunit(centered)"),
        ("design=pareto", "_n [pweight=weight], strata(stratum)"),
        (
            "design=two_stage design.cluster=town design.take=3",
            "cluster_1 [pweight=weight], strata(stratum) fpc(probability_1)"
            " || _n, strata(variance_stratum_2) fpc(probability_2)",
        ),
    ],
)
def test_the_svyset_line_has_a_correction_only_for_equal_chances(towns, tmp_path, design, line):
    towns(f"draw population.path=towns.csv {design} n=8 formats=dta output=sample")
    assert (tmp_path / "sample/svyset.do").read_text().splitlines()[-1] == f"svyset {line}"


def test_python_writes_the_same_folder(tmp_path):
    sample = draw(TOWNS, "srswor", 10, output=tmp_path, reserve=0.5, formats=["sav"])
    assert pd.read_parquet(tmp_path / "sample.parquet")["row"].equals(sample["row"])
    assert len(pyreadstat.read_sav(str(tmp_path / "reserve.sav"))[0]) == 5

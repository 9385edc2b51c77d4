import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_near, assert_same, code_blocks, row, save_block, snapshot

from simstudy import Batch, Design, Estimates, Estimator, SimstudyError, Study, load
from simstudy.populations import Data


@pytest.fixture
def mine(tmp_path):
    """The manual's plug-ins."""
    for _, block in code_blocks(ROOT / "docs/python.md"):
        save_block(tmp_path, block)
    return tmp_path / "mine"


def test_the_manuals_estimator_is_ht_when_nothing_is_capped(mine):
    def run(cap):
        overrides = {"population": "midwest", "design": "srswor", "estimators.winsorised.cap": cap}
        return Study.from_config(config_dir=mine, estimators=["ht", "winsorised"], **overrides).run()

    loose, tight = run(1e9), run(3)
    for measure in ("rmse", "mean_variance_design"):
        assert row(loose, "winsorised", measure)["value"] == pytest.approx(row(loose, "ht", measure)["value"])
    assert row(loose, "winsorised", "capped")["value"] == 0 < row(tight, "winsorised", "capped")["value"]
    assert row(tight, "winsorised", "mean")["value"] < row(tight, "ht", "mean")["value"]


@pytest.mark.slow
def test_the_manuals_design_and_population_on_any_backend(mine, cli, tmp_path):
    words = "--config-dir mine population=lognormal design=every_kth estimators=[ht,winsorised] replicates=300"
    cli(f"{words} workers=1 output=one")
    cli(f"{words} workers=2 backend=processes batch_size=17 output=two")
    assert_same(load(tmp_path / "one"), load(tmp_path / "two"))
    assert_near(row(load(tmp_path / "one"), "ht", "bias"), 0)
    assert "matches the stored rows" in cli("replay two replicate=250").out


def test_an_edit_to_a_plug_in_or_its_helper_is_refused(mine, cli, tmp_path):
    source = mine / "winsorised.py"
    (mine / "my_constants.py").write_text("ONE = 1\n")
    source.write_text("import my_constants\n" + source.read_text("utf-8"), "utf-8")
    words = "--config-dir mine population=engel estimators=winsorised replicates=5 output=run"
    cli(words)
    before = snapshot(tmp_path / "run")
    for file in (mine / "my_constants.py", source):
        text = file.read_text("utf-8")
        file.write_text(text + "TWO = 2\n", "utf-8")
        assert "the code of winsorised differs" in cli(words, status=1).err
        file.write_text(text, "utf-8")
    assert snapshot(tmp_path / "run") == before


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threads", "processes"])
def test_an_exception_names_the_scenario_the_replicate_and_the_line(mine, cli, backend):
    totals = Study(population="engel", design="srswor", n=9, estimators="ht").run().replicates()["estimate"]
    limit = totals.nlargest(2).mean()
    (mine / "winsorised.py").write_text(
        "import numba\nfrom simstudy import Estimates, Estimator\n"
        "add = numba.njit(lambda z: z.sum(axis=1))\n"
        "class Winsorised(Estimator):\n"
        "    cap: float\n"
        "    def estimate(self, batch):\n"
        f"        if add(batch.y / batch.pi).max() > {limit}: raise ValueError('too large')\n"
        "        return Estimates(add(batch.y / batch.pi))\n"
    )
    words = f"--config-dir mine population=engel design=srswor n=9 estimators=winsorised backend={backend} workers=2"
    error = cli(f"{words} batch_size=100", status=1).err
    assert f"winsorised failed in replicate {totals.idxmax()} of population=engel design=srswor" in error
    assert "ValueError: too large (winsorised.py, line 7)" in error


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("estimators/winsorised.yaml", "_target_: winsorised.py:Winsorized", "Did you mean 'Winsorised'"),
        ("estimators/winsorised.yaml", "_target_: absent.py:Winsorised", "there is no file absent.py"),
        ("estimators/winsorised.yaml", "_target_: winsorised.py:Winsorised\ncap: high", "should be a valid number"),
        ("estimators/winsorised.yaml", "a: [", "not valid YAML"),
        ("winsorised.py", "def broken(:", "SyntaxError"),
        ("design/ppswor.yaml", "_target_: others.py:EveryKth", "Rename yours"),
    ],
)
def test_a_bad_plug_in_is_explained(mine, cli, file, text, message):
    (mine / file).write_text(text)
    assert message in cli("--config-dir mine estimators=winsorised", status=1).err


class Outside(Design):
    def draw(self, frame, n, streams):
        return Batch(frame, np.full((len(streams), n), frame.size), 0.5)


class OneNumber(Estimator):
    def estimate(self, batch):
        return Estimates(batch.y.sum())


class Meddling(Estimator):
    def estimate(self, batch):
        batch.y[:] = 0


@pytest.mark.parametrize(
    ("design", "estimator", "message"),
    [
        (Outside(), "ht", "positions 0 to 234"),
        ("srswor", OneNumber(), "must have shape"),
        ("srswor", Meddling(), "read-only"),
    ],
)
def test_a_plug_in_that_breaks_the_contract_is_stopped(design, estimator, message):
    with pytest.raises(SimstudyError, match=message):
        Study(population="engel", design=design, n=5, estimators=estimator).run()


def test_a_class_and_a_dataframe_in_a_notebook_write_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    class Median(Estimator):
        def target(self, frame):
            return np.median(frame.y)

        def estimate(self, batch):
            return Estimates(np.median(batch.y, axis=1))

    frame = Data(data=pd.DataFrame({"Sales": np.arange(101)}), y="sales")
    results = Study(population=frame, design="srswor", n=11, estimators=Median()).run()
    assert_near(row(results, "median", "mean"), 50)
    assert not list(tmp_path.iterdir())

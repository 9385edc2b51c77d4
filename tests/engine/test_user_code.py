"""Edits to any of a user's code are seen, and all of it reaches the workers."""

import json
import os
import signal
import subprocess
import sys
import time
import types
from pathlib import Path

import numpy as np
import pytest

import simstudy
from simstudy import Estimates, Estimator, SimstudyError, Study

FILES = {
    "estimators/mine.yaml": "_target_: mine.py:Mine\n",
    "estimators/sibling.py": "A = 1\n",
    "estimators/late.py": "C = 1\n",
    "estimators/sub/helper.py": "from . import deep\ndef b():\n    return 1 * deep.D\n",
    "estimators/sub/deep.py": "D = 1\n",
    "estimators/factor.txt": "1",
    "estimators/mine.py": """
from pathlib import Path
from sibling import A
from sub.helper import b
from simstudy import Estimates, Estimator

class Mine(Estimator):
    def estimate(self, batch):
        import late
        read = float(Path("mine/estimators/factor.txt").read_text())
        return Estimates(A * b() * late.C * read * (batch.y / batch.pi).sum(axis=1))
""",
}
RUN = "--config-dir mine population=engel design=srswor n=235 estimators=mine"


@pytest.fixture
def mine(cli):
    for name, text in FILES.items():
        Path("mine", name).parent.mkdir(parents=True, exist_ok=True)
        Path("mine", name).write_text(text)


def bias(folder):
    return simstudy.load(folder).wide()["relative_bias"][0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sibling.py", "late.py", "sub/helper.py", "sub/deep.py", "factor.txt"])
def test_an_edit_is_never_mixed_with_old_replicates_nor_missed(cli, mine, name):
    cli(f"{RUN} replicates=4 output=out")
    path = Path("mine/estimators", name)
    path.write_text(path.read_text().replace("1", "2"))
    cause = "replicate 0, computed again, differs" if name.endswith("txt") else "the code of mine differs"
    assert cause in cli(f"{RUN} replicates=8 output=out", status=1).err
    cli(f"{RUN} replicates=8 output=new")
    assert (bias("out"), bias("new")) == pytest.approx((0, 1))


@pytest.mark.long
@pytest.mark.parametrize("backend", ["processes", "dask"])
def test_a_plug_in_of_several_files_runs_on_every_backend(cli, mine, backend):
    cli(f"{RUN} replicates=8 batch_size=2 workers=2 backend={backend} output=out")
    assert bias("out") == pytest.approx(0)


@pytest.mark.parametrize("values", [np.array([0.0, 1.0]), {1: 1.0}, [0.0, 1.0]], ids=["array", "dict", "list"])
def test_a_notebooks_global_is_part_of_the_identity(tmp_path, values):
    notebook = types.ModuleType("__main__")
    vars(notebook).update(Estimator=Estimator, Estimates=Estimates, values=values)
    # Replicate 0 does not use the value, so only the hash of the code can tell.
    exec(
        "class Mine(Estimator):\n def estimate(self, batch):\n"
        "  return Estimates(batch.y.sum(1) * values[1] ** (len(batch) > 1))",
        vars(notebook),
    )

    def run(replicates):
        return Study(population="engel", design="srswor", n=5, estimators=notebook.Mine(), replicates=replicates).run(
            tmp_path
        )

    run(4)
    assert run(6).manifest["resumed_from"] == 4
    values[1] = 2.0
    with pytest.raises(SimstudyError, match="the code of mine differs"):
        run(8)


SCRIPT = """
import os, signal, sys, time
from pathlib import Path
from simstudy import Estimates, Estimator, SimstudyError, Study
PARENT = os.getpid()
class Mine(Estimator):
    def estimate(self, batch):
        if os.getpid() != PARENT:
            {on_worker}
        return Estimates(batch.y.sum(axis=1))
try:
    Study(population="engel", design="srswor", n=5, estimators=Mine(), replicates=8).run(
        workers=2, batch_size=2, backend="{backend}"
    )
except SimstudyError as error:
    sys.exit(str(error))
print("finished")
"""


def start(tmp_path, backend, on_worker):
    (tmp_path / "script.py").write_text(SCRIPT.format(backend=backend, on_worker=on_worker))
    return subprocess.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


@pytest.mark.long
def test_a_killed_worker_stops_the_run_in_one_line(tmp_path):
    _, err = start(tmp_path, "processes", "os.kill(os.getpid(), signal.SIGKILL)").communicate(timeout=120)
    assert err.startswith("A worker was killed")
    assert err.count("\n") == 1


@pytest.mark.long
def test_workers_exit_when_the_parent_is_killed(tmp_path):
    parent = start(tmp_path, "processes", "Path('working').touch(); time.sleep(100)")
    while not (tmp_path / "working").exists() and parent.poll() is None:
        time.sleep(0.1)
    parent.kill()
    # The pipes close only once every worker that holds them has gone.
    parent.communicate(timeout=30)
    assert parent.returncode == -signal.SIGKILL


@pytest.mark.long
def test_dask_runs_from_a_script_with_no_main_guard(tmp_path):
    out, err = start(tmp_path, "dask", "pass").communicate(timeout=120)
    assert (out, "Traceback" in err) == ("finished\n", False)


PLAIN = "population=engel n=10 estimators=ht output=out replicates="


def test_no_temporary_file_is_put_among_the_replicates(cli, monkeypatch):
    sources, replace = [], os.replace
    monkeypatch.setattr(
        os, "replace", lambda source, target: (sources.append(Path(source).parent.name), replace(source, target))
    )
    cli(PLAIN + "4")
    assert "out" in sources
    assert "replicates" not in sources


def test_a_resume_keeps_the_first_versions_and_survives_a_cut_manifest(cli):
    cli(PLAIN + "4")
    path = Path("out/manifest.json")
    manifest = json.loads(path.read_text())
    path.write_text(json.dumps(manifest | {"versions": manifest["versions"] | {"numpy": "1.0"}}))
    cli(PLAIN + "6")
    path.write_bytes(path.read_bytes()[:100])
    cli(PLAIN + "8")
    now = json.loads(path.read_text())
    assert (now["resumed_from"], now["versions"]["numpy"], now["later_versions"]) == (6, "1.0", [manifest["versions"]])


@pytest.mark.long
def test_tables_stay_at_their_usual_path_after_an_upgrade(cli, monkeypatch):
    cli("tables kareem")
    monkeypatch.setattr("simstudy.engine.manifest.package_hash", lambda: "newer")
    assert "They are now in" in cli("tables kareem").err
    assert simstudy.load("outputs/tables/kareem").manifest["code"]["simstudy"] == "newer"
    (earlier,) = Path("outputs").glob("tables-earlier-*")
    assert simstudy.load(earlier / "kareem").manifest["code"]["simstudy"] != "newer"

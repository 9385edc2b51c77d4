import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT


@pytest.mark.long
def test_the_wheel_runs_from_any_folder(tmp_path):
    pytest.importorskip("hatchling")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    code = (
        "import simstudy; from simstudy.cli.main import main; print(simstudy.__file__); "
        "raise SystemExit(main('experiment=compare population=engel design=srswor replicates=9'.split()) "
        "or main('experiment=zaino n=25 loyalty=1 replicates=9'.split()))"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(tmp_path / "site"))


def test_an_unsupported_python_gets_a_clear_message():
    code = "import sys; sys.version_info = (3, 10, 0); import environment; environment.prepare()"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT / "scripts", capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("simstudy needs Python 3.11 or later")

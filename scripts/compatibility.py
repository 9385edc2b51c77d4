"""Runs all but the long tests, with the lowest versions that pyproject.toml allows and with the newest on each Python.

Arguments choose the checks: `lowest`, or the paths of Pythons. It needs uv.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from environment import OLDEST, ROOT


def pythons_at_hand(uv: str) -> list[str]:
    listing = subprocess.check_output([uv, "python", "list", "--only-installed", "--output-format", "json"])
    found = {
        (each["version_parts"]["major"], each["version_parts"]["minor"]): each["path"] for each in json.loads(listing)
    }
    return [found[version] for version in sorted(found) if version >= OLDEST]


def passes(uv: str, python: str, resolution: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        inside = str(Path(folder, "Scripts/python.exe" if os.name == "nt" else "bin/python"))
        steps = (
            [uv, "venv", "--quiet", "--python", python, folder],
            [
                uv,
                "pip",
                "install",
                "--quiet",
                "--python",
                inside,
                "--resolution",
                resolution,
                "--editable",
                ".[dev,dask,launchers,models]",
            ],
            [inside, "-m", "pytest", "--slow", "--quiet", "--tb=short", "--numprocesses=auto", "--maxprocesses=4"],
        )
        return all(subprocess.call(step, cwd=ROOT) == 0 for step in steps)


def main(arguments: list[str]) -> int:
    uv = shutil.which("uv")
    if uv is None:
        sys.exit("This needs uv: pip install uv")
    checks = [(python, "highest") for python in arguments if python != "lowest"]
    if not arguments:
        checks = [(python, "highest") for python in pythons_at_hand(uv)]
    if not arguments or "lowest" in arguments:
        checks.insert(0, (pythons_at_hand(uv)[0], "lowest-direct"))
    outcomes = [passes(uv, *check) for check in checks]
    for (python, resolution), passed in zip(checks, outcomes, strict=True):
        print(f"{'passed' if passed else 'FAILED'}: {python}, {resolution} versions")
    return int(not all(outcomes))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

"""Refreshes the output and the figures that the manual shows. Run it where simstudy is installed.

Two comments ask for them, and each refers to the last `sh` block above it. A third runs the last `python` block:

    <!-- output: 1 2 5 -->       the next `text` block holds those paragraphs of what the commands print last
    <!-- figure: RUN NAME -->    the next image is that figure of the report on the folder RUN
    <!-- run -->                 later commands need the files that it writes
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
_PART = re.compile(
    r"^```(?P<kind>sh|yaml|python)\n(?P<code>.*?)^```"
    r"|^<!-- output: (?P<paragraphs>[\d ]+) -->\n```text\n.*?^```"
    r"|^(?P<runs><!-- run -->)"
    r"|^<!-- figure: (?P<run>\S+) (?P<figure>\S+) -->\n!\[[^\]]*\]\((?P<image>[^)]+)\)",
    re.MULTILINE | re.DOTALL,
)


def pages() -> list[Path]:
    everything = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    return [page for page in everything if re.search("^<!-- (output|figure):", page.read_text("utf-8"), re.MULTILINE)]


def _printed(words: list[str], folder: Path) -> str:
    terminal = os.environ | {"COLUMNS": "80", "PYTHONIOENCODING": "utf-8"}
    # NumPy's powers have other last bits under AVX-512, and the iteration for γ makes those show.
    terminal["NPY_DISABLE_CPU_FEATURES"] = "X86_V4 AVX512_ICL AVX512_SPR"
    command = [sys.executable, "-m", *words]
    return subprocess.run(
        command, cwd=folder, env=terminal, stdout=subprocess.PIPE, encoding="utf-8", check=True
    ).stdout


def refreshed(page: Path, folder: Path, *, with_figures: bool) -> str:
    """The page with today's output. Its commands run in `folder`, and its figures are written in place."""
    waiting: list[str] = []
    printed = python = ""

    def replace(part: re.Match[str]) -> str:
        nonlocal waiting, printed, python
        if part["kind"]:
            if file := re.match(r"# (mine/\S+)\n", part["code"]):
                (folder / file[1]).parent.mkdir(parents=True, exist_ok=True)
                (folder / file[1]).write_text(part["code"], "utf-8")
            elif part["kind"] == "sh":
                waiting = part["code"].splitlines()
            else:
                python = part["code"]
            return part[0]
        if part["runs"]:
            subprocess.run([sys.executable, "-c", python], cwd=folder, check=True)
            return part[0]
        while waiting:
            printed = _printed(shlex.split(waiting.pop(0)), folder)
        if part["paragraphs"]:
            paragraphs = printed.strip("\n").split("\n\n")
            shown = "\n\n".join(paragraphs[int(number) - 1] for number in part["paragraphs"].split())
            return f"<!-- output: {part['paragraphs']} -->\n```text\n{shown}\n```"
        if with_figures:
            _printed(["simstudy", "report", part["run"]], folder)
            shutil.copy(folder / part["run"] / "figures" / f"{part['figure']}.png", page.parent / part["image"])
        return part[0]

    return _PART.sub(replace, page.read_text("utf-8"))


if __name__ == "__main__":
    for chosen in list(map(Path, sys.argv[1:])) or pages():
        with tempfile.TemporaryDirectory() as scratch:
            chosen.write_text(refreshed(chosen, Path(scratch), with_figures=True), "utf-8")

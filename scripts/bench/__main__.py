"""Measures speed and memory against their targets. docs/performance.md quotes the ratios."""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path

# Every side gets one core. This must come before NumPy loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1", RAYON_NUM_THREADS="1")
# An installed package has its bytecode, as the dependencies do. Without it, every start would compile the source.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

from tabulate import tabulate

from bench import (
    areas,
    commands,
    national,
    ratios,
    reading,
    real_surveys,
    release,
    replicates,
    spatial,
    surveys,
    volunteers,
    waves,
)

PARTS = {
    "ratios": ratios.measure,
    "commands": commands.everyday,
    "scale": commands.large,
    "reading": reading.measure,
    "formulas": surveys.formulas,
    "designs": surveys.designs,
    "weighting": surveys.weighting,
    "imputation": surveys.imputation,
    "allocation": real_surveys.allocation,
    "estimate": real_surveys.estimation,
    "volunteers": volunteers.measure,
    "areas": areas.measure,
    "spatial": spatial.measure,
    "waves": waves.measure,
    "national": national.measure,
    "release": release.measure,
    "replicates": replicates.measure,
}


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    processor = names[0].partition(": ")[2] if names else platform.processor()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba"))
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}, {libraries}"


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark.py", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parts = parser.parse_args().parts or list(PARTS)
    if set(parts) - PARTS.keys():
        parser.error(f"choose from {', '.join(PARTS)}")
    print(hardware())
    for part in parts:
        print(f"\n{tabulate(PARTS[part](), 'keys', 'pipe', disable_numparse=True)}", flush=True)


main()

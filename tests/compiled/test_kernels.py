import gc
import os
import shutil
import subprocess
import sys
import time

import numba
import numpy as np
import pandas as pd
import pytest
from helpers import SIMSTUDY
from scipy.stats import chisquare

from simstudy.compiled import lanes, random
from simstudy.compiled.jit import kernel
from simstudy.core.sources import PACKAGE
from simstudy.samples import gathering
from simstudy.samples.streams import streams_for


@numba.njit
def words(states, count):
    state, out = random.state_of(states, 0), np.empty(count, np.uint64)
    for i in range(count):
        out[i], state = random.word(state)
    return out


@numba.njit
def bounded(states, bound):
    out = np.empty((len(states), 3), np.int64)
    for r in range(len(states)):
        out[r, 0], state = random.below(random.state_of(states, r), bound)
        out[r, 1], out[r, 2], state = random.below_both(state, bound, bound)
    return out


@numba.njit
def permutations(states, size):
    out = np.zeros((len(states), size), np.uint32)
    for r in range(len(states)):
        random.shuffle(random.state_of(states, r), out[r])
    return out


def test_the_kernel_generator_gives_numpys_sfc64_words():
    streams = streams_for("any", 5, 6)
    assert (words(streams.states, 1000) == streams.generators()[0].bit_generator.random_raw(1000)).all()


def test_a_stream_depends_on_its_number_alone_and_neighbouring_seeds_share_none():
    whole = streams_for([1], 0, 100).states
    assert (streams_for([1], 37, 60).states == whole[37:60]).all()
    assert not set(whole.ravel()) & set(streams_for([2], 0, 100).states.ravel())


def test_bounded_integers_are_uniform_where_plain_multiplication_is_not():
    # Without rejection, multiples of 3 would be twice as likely as the rest.
    draws = bounded(streams_for(0, 0, 30_000).states, 3 * 2**30)
    assert all(chisquare(np.bincount(column % 3)).pvalue > 1e-5 for column in draws.T)


@pytest.mark.parametrize(("size", "orders"), [(4, 24), (5, 120)])
def test_every_permutation_is_equally_likely(size, orders):
    _, counts = np.unique(permutations(streams_for(0, 0, 30_000).states, size), axis=0, return_counts=True)
    assert len(counts) == orders
    assert chisquare(counts).pvalue > 1e-5


def test_exp_and_log_against_numpy():
    x = np.random.default_rng(0).uniform(-690, 690, 10_001) * np.geomspace(1e-9, 1, 10_001)
    np.testing.assert_allclose(lanes.exp(x), np.exp(x), rtol=1e-15)
    np.testing.assert_allclose(lanes.log(np.exp(x)), np.log(np.exp(x)), rtol=1e-15)


DRAW = """
import numpy as np
from simstudy.compiled import cache
cache.on_compile.append(lambda: print("compiled"))
from simstudy.designs.srswor import draw_within
from simstudy.samples.streams import streams_for
print(draw_within(streams_for(0, 0, 1), np.array([1000]), np.array([4])).sum())
"""


def start(folder, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.Popen(
        [sys.executable, "-c", DRAW], cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    )


def finish(process):
    out = process.communicate()[0].split()
    assert process.returncode == 0
    return out


@pytest.mark.long
def test_the_cache_survives_a_race_damage_and_an_edit_to_a_callee(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "simstudy", ignore=shutil.ignore_patterns("__pycache__"))
    cache = tmp_path / "cache"
    (answer,) = {finish(process)[-1] for process in [start(tmp_path, cache) for _ in range(3)]}
    assert finish(start(tmp_path, cache)) == [answer]
    for entry in cache.rglob("*.bin"):
        entry.write_bytes(entry.read_bytes()[:-100])
    assert finish(start(tmp_path, cache)) == ["compiled", answer]
    callee = tmp_path / "simstudy" / "compiled" / "random.py"
    callee.write_text(callee.read_text("utf-8").replace("out = a + b + counter", "out = a - b + counter"), "utf-8")
    compiled, changed = finish(start(tmp_path, cache))
    assert compiled == "compiled"
    assert changed != answer


@pytest.mark.slow
def test_an_unwritable_cache_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert finish(start(tmp_path, tmp_path / "file" / "cache"))[0] == "compiled"


@pytest.mark.parametrize(
    "study",
    [
        "design=[ppswor,ppstrat,weighted_balance,pareto,cube] strategy=[A,B] estimators=[henry_valliant,practical]",
        "population=es_12 design=two_phase_doubly_stratified",
    ],
)
@pytest.mark.long
def test_a_generic_processor_gives_the_same_bits(cli, study):
    cli(f"{study} replicates=20 output=here")
    command = [*SIMSTUDY, *study.split(), "replicates=20", "output=generic"]
    subprocess.run(command, env=os.environ | {"NUMBA_CPU_NAME": "generic"}, check=True, capture_output=True)
    here, generic = (pd.read_parquet(f"{folder}/replicates") for folder in ("here", "generic"))
    pd.testing.assert_frame_equal(here, generic, check_exact=True)


def test_entries_long_unused_are_pruned(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (tmp_path / "simstudy").mkdir()
    old, recent = (tmp_path / f"simstudy/simstudy.samples.gathering._gather-{name}.bin" for name in "ab")
    for path, days in ((old, 31), (recent, 29)):
        path.touch()
        os.utime(path, (time.time() - days * 86_400,) * 2)
    assert kernel(gathering._gather.py_func)(np.ones(1), np.zeros(1, int), np.empty(1))
    assert (old.exists(), recent.exists()) == (False, True)


def test_compiling_leaves_the_garbage_collector_and_other_peoples_functions_alone():
    names = {}
    exec("def with_no_module(x): return x + 1", names)
    assert numba.njit(names["with_no_module"])(1) == 2
    lanes._apply.compile((numba.float64[:, ::1], numba.int8))
    assert gc.isenabled()

"""Sizes that are zero, negative or blank."""

from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.parametrize("bad", ["0", "-99", ""])
def test_a_bad_size_is_counted_and_the_options_work(cli, bad):
    Path("f.csv").write_text("size,y\n" + "".join(f"{bad if i in (2, 5) else i},{i * i}\n" for i in range(1, 21)))
    base = "population=file population.path=f.csv population.x=size n=5 replicates=10"
    error = cli(base, status=1).err
    assert "2 of 20 rows: row 3" in error
    assert all(option in error for option in ("population.missing", "population.drop", "population.min_size"))
    assert "Skipped blup_linear_true" in cli(f"{base} design=srswor").out
    assert "Dropped 2 of 20 rows" in cli(f"{base} population.drop=true").out
    assert "minimum size 1 in 2 rows" in cli(f"{base} population.min_size=1").out
    if bad == "-99":
        assert "Dropped 2 of 20 rows" in cli(f"{base} population.missing=-99").out
        assert "population.missing=-99" in cli(f"{base} design=srswor estimators=ht").out


@pytest.mark.parametrize(
    ("name", "x", "y", "count", "fix"),
    [
        ("smho98", "BEDS", "EXPTOTAL", "204 of 875", []),
        ("agpop", "acres87", "acres92", "25 of 3,078", ["population.missing=-99"]),
    ],
)
@pytest.mark.long
def test_real_frames_with_bad_sizes(cli, outside, name, x, y, count, fix):
    frame = [
        f"population.path={outside(f'data/{name}.csv')}",
        f"population.x={x}",
        f"population.y={y}",
        "n=60",
        "replicates=100",
    ]
    assert count in cli(*frame, status=1).err
    assert "Skipped" in cli(*frame, "experiment=compare", "design=[srswor,ppswor]").out
    assert (
        "Skipped" not in cli(*frame, "experiment=compare", "design=[srswor,ppswor]", "population.min_size=1", *fix).out
    )

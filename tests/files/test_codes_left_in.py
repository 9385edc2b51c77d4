"""A missing-value code in a column that has no role."""

import pytest

STUDY = "population.path=frame.csv design=srswor n=4 replicates=3 estimand=mean estimand.of=pay output=run"
PLAN = "plan strata population.path=frame.csv by=part targets=[{of:pay,cv:0.5}] output=plan"


@pytest.fixture(autouse=True)
def frame(tmp_path):
    rows = (f"{'ab'[i % 2]},{-99 if i < 2 else 500 + i},{-99 if i < 5 else i}\n" for i in range(12))
    (tmp_path / "frame.csv").write_text("part,pay,unused\n" + "".join(rows))


def said(cli, command):
    finished = cli(command)
    return " ".join((finished.out + finished.err).split())


@pytest.mark.parametrize("command", [STUDY, PLAN])
@pytest.mark.parametrize(
    ("keys", "warning"),
    [("population.missing=-99", "'pay' holds the code -99 in 2 rows"), ("", "'pay' is -99 in 2 rows")],
)
def test_it_gets_a_warning_with_the_remedy(cli, command, keys, warning):
    text = said(cli, f"{command} {keys}")
    assert text.count(warning) == 1 and "population.y=pay" in text and "'unused'" not in text


def test_the_remedy_drops_the_rows(cli):
    text = said(cli, f"{STUDY} population.missing=-99 population.y=pay")
    assert "Dropped 2 of 12 rows" in text and "holds the code" not in text

"""What cannot be done is refused at once, with its cause."""

import pytest
from helpers import write_file

MIDWEST = "population=midwest replicates=2"
CLUSTERS = f"{MIDWEST} design=two_stage design.cluster=state n=4"
MANY_CATEGORIES = (
    "population=households population.size=20000 population.columns.g=groups(10000) population.categories=g"
)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("population.size=1000000 population_draws=10000", "pool=true makes them one at a time"),
        (f"{MANY_CATEGORIES} design=srswor estimators=model_assisted", "10,001 parameters, and may have 2,000"),
        (f"{MANY_CATEGORIES} design=srswor estimators=calibrated", "10,001 parameters, and may have 2,000"),
        (
            "population.size=400000 population.columns.g=groups(1500) population.categories=g design=srswor "
            "estimators=model_assisted",
            "values that it may hold",
        ),
        (f"{MIDWEST} workers=1000000", "workers=1000000: should be at most 4,096"),
        (f"{MIDWEST} population.columns.z={'9' * 400}", "should be a number below 1e308"),
        (f"{MIDWEST} response.unit={'9' * 400}", "should be a number below 1e308"),
        (f"{MIDWEST} population.columns.z=x+{'9' * 400}", "this is infinite"),
        (f"{CLUSTERS} design.take={10**20}", f"design.take={10**20}: should be at most"),
        (f"{CLUSTERS} design.take=40000000 design.second=srswr", "and may have 50,000,000"),
        (f"{MIDWEST} estimand=mean estimand.byy=state", "no such key for estimand mean. Did you mean 'estimand.by'?"),
        (f"{MIDWEST} response.unti=0.5", "no such key for response. Did you mean 'response.unit'?"),
        (
            f"{MIDWEST} estimators=raked estimators.raked.steps.rake.tol=1",
            "estimators.raked.steps.rake.tol=1: there is",
        ),
        ("draw population=es_1 design=two_phase", "only a single-phase design can be drawn in advance"),
        ("draw population=midwest design=srswor", "Give the sample size"),
    ],
    ids=lambda text: text[-40:],
)
def test_it_is_refused(cli, command, cause):
    assert cause in cli(command, status=1).err


def test_a_wrong_key_of_a_step_names_the_step_the_estimator_and_the_file(cli, tmp_path):
    write_file(
        tmp_path / "mine/estimators/final.yaml", "_target_: simstudy.estimators.Weighted\nsteps: {trim: {uper: 2}}"
    )
    error = cli(f"--config-dir mine {MIDWEST} estimators=final", status=1).err
    assert "Did you mean 'estimators.final.steps.trim.upper'?" in error
    assert str(tmp_path / "mine/estimators/final.yaml") in error


def test_a_report_is_not_written_as_another_format(cli, tmp_path):
    cli(f"{MIDWEST} output=run")
    assert "a report is a web page" in cli("report run output=x.docx", status=1).err
    assert not (tmp_path / "x.docx").exists()
    cli("report run output=version.2")
    assert (tmp_path / "version.2/report.html").exists()


def test_many_more_workers_than_cores_still_run(cli):
    cli(f"{MIDWEST} workers=4000")


@pytest.mark.slow
@pytest.mark.parametrize("lines", ["population: {path: f.csv}", "population.path: f.csv"])
def test_a_path_in_an_experiment_implies_a_file(cli, tmp_path, lines):
    write_file(tmp_path / "f.csv", "x,y\n1,2\n2,3\n3,5\n4,4\n")
    write_file(tmp_path / "mine/experiment/own.yaml", f"{lines}\nn: 3\nreplicates: 2\n")
    assert "Read 4 rows" in cli("--config-dir mine experiment=own design=srswor").out
    assert "Read 4 rows" not in cli("--config-dir mine experiment=own design=srswor population=hmt").out


def test_clusters_of_several_columns_on_the_command_line(cli):
    assert (
        "clusters of state and metro"
        in cli("draw population=midwest design=cluster design.cluster=[state,metro] n=3").out
    )

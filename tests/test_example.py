"""The example, whose data come from known rates by an ODE solver of its own."""

import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import column, sql

import dismod_py

FOLDER = Path(__file__).parents[1] / "example_db"
NINE_TABLES = FOLDER.parent / "docs/how-to/nine-tables.md"
SCRIPT = runpy.run_path(str(FOLDER / "make_example.py"))


def test_the_fit_recovers_the_rates_that_the_data_were_simulated_from(path):
    shutil.copy(FOLDER / "example.db", path)
    assert dismod_py.fit(path).converged
    errors = np.log(dismod_py.predict(path)["avg_integrand"] / column(path, "avgint", "c_truth"))
    assert np.abs(errors).median() < 0.03
    assert np.abs(errors).max() < SCRIPT["NOISE"]  # better than any one study
    fit = column(path, "fit_var")
    np.testing.assert_allclose(fit[:3], list(SCRIPT["COUNTRY_EFFECTS"].values()), atol=0.04)
    assert fit[-1] == pytest.approx(SCRIPT["SEX_EFFECT"], abs=0.04)
    assert column(path, "fit_data_subset", "weighted_residual").std() == pytest.approx(1, abs=0.15)


def test_the_database_is_what_its_script_makes(path):
    SCRIPT["make"](path)
    for (table,) in sql(path, "select name from sqlite_master where type = 'table'"):
        made, kept = (sql(file, f"select * from {table}") for file in (path, FOLDER / "example.db"))
        close = [[pytest.approx(v, 1e-12) if isinstance(v, float) else v for v in r] for r in made]
        assert list(map(list, kept)) == close


def test_the_commands_of_the_readme(tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FOLDER, "example_db")
    lines = re.findall(
        r"^dismodpy (\S+\.\w+ .*)", (FOLDER.parent / "README.md").read_text("utf-8"), re.M
    )
    assert {run(*line.split())[0] for line in lines} == {0}
    assert Path("my.html").stat().st_size > 10**6
    assert sql("db.sqlite", "select converged from fit_status") == [(1,)]


@pytest.mark.parametrize(
    ("script", "folder"), [("make_review.py", "review"), ("make_download.py", "gbd")]
)
def test_the_simulated_files_are_what_their_script_makes(script, folder, tmp_path):
    runpy.run_path(str(FOLDER / script))["make"](tmp_path)
    for kept in (FOLDER / folder).glob("*.csv"):
        pd.testing.assert_frame_equal(
            pd.read_csv(kept), pd.read_csv(tmp_path / kept.name), rtol=1e-5
        )


def test_the_example_of_nine_tables_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(re.findall(r"```python\n(.*?)```", NINE_TABLES.read_text("utf-8"), re.S)[0], {})
    young = column("model.db", "predict", "avg_integrand")[0]
    assert young == pytest.approx(0.001 * 10, rel=0.3)  # incidence times the mean age


def test_the_demonstration_finds_the_simulated_numbers_of_cases(tmp_path, capsys):
    runpy.run_path(str(FOLDER / "analyse_review.py"))["analyse"](tmp_path)
    rows = re.findall(
        r"^[A-Z][a-z]+((?: +\d+){4})$", capsys.readouterr().out.replace(",", ""), re.M
    )
    estimate, lower, upper, truth = np.array([row.split() for row in rows], float).T
    assert len(truth) == 12
    assert ((lower < truth) & (truth < upper)).sum() >= 11
    assert np.abs(np.log(estimate / truth)).mean() < 0.12  # the typical error of one study
    assert {"burden.csv", "estimates.csv", "report.html"} <= {f.name for f in tmp_path.iterdir()}

"""The example, whose data come from known rates by an ODE solver of its own."""

import re
import runpy
import shutil
from pathlib import Path

import numpy as np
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


def test_the_three_commands_of_the_readme(tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FOLDER, "example_db")
    lines = re.findall(
        r"^dismodpy (my.db .*)", (FOLDER.parent / "README.md").read_text("utf-8"), re.M
    )
    assert [run(*line.split())[0] for line in lines] == [0, 0, 0]
    assert Path("my.html").stat().st_size > 10**6
    assert sql("my.db", "select converged from fit_status") == [(1,)]


def test_the_example_of_nine_tables_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(re.findall(r"```python\n(.*?)```", NINE_TABLES.read_text("utf-8"), re.S)[0], {})
    young = column("model.db", "predict", "avg_integrand")[0]
    assert young == pytest.approx(0.001 * 10, rel=0.3)  # incidence times the mean age


def test_the_demonstration_shows_estimates_beside_the_truth(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(FOLDER / "fit_example.py"))
    out, err = capsys.readouterr()
    assert "The fit converged" in err
    assert out.count("prevalence") == 4

"""`mslt load` of the example's simulated GBD download, whose true rates are known."""

import runpy
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import snapshot, sql

import dismod_py

EXAMPLES = Path(__file__).parents[2] / "example_db"
DOWNLOAD = pd.read_csv(EXAMPLES / "gbd/download.csv")
TRUTH = runpy.run_path(str(EXAMPLES / "make_download.py"))
HEART = "Heart disease"
FEWER = {"target": "incidence", "disease": HEART, "scale": 0.9}
SCENARIO = {"start_year": 2019, "intervention": [{"name": "fewer", "change": [FEWER]}]}


def table(path, name):
    with closing(sqlite3.connect(path)) as connection:
        return pd.read_sql(f"select * from mslt_{name}", connection)


def total(cause, measure):
    wanted = f"cause == {cause!r} and measure == {measure!r} and metric == 'Number'"
    return DOWNLOAD.query(wanted)["val"].sum()


@pytest.fixture(scope="module")
def life(tmp_path_factory):
    """Heart disease; diabetes in women only; an illness of a week; and rows that are not wanted."""
    folder = tmp_path_factory.mktemp("gbd")
    rows = DOWNLOAD.query("cause != 'Diabetes' or sex == 'Female'")
    short = rows[rows["cause"] == HEART].assign(cause="Flu").set_index("measure")
    limits = ["val", "upper", "lower"]
    short.loc["Prevalence", limits] = short.loc["Incidence", limits].to_numpy() / 52
    rows = pd.concat([rows, short.reset_index()])
    others = [rows.assign(val=2 * rows["val"], **by) for by in ({"year": 2010}, {"location": "X"})]
    pd.concat([*others, rows]).to_csv(folder / "gbd.csv", index=False)
    dismod_py.mslt_load(folder / "life.db", folder / "gbd.csv", location="simulated country")
    dismod_py.mslt_run(folder / "life.db", SCENARIO | {"horizon": 31})
    return folder / "life.db"


def test_the_first_year_has_the_downloads_cases_and_deaths(life):
    first = table(life, "averted").query("year == 2019").set_index(["disease", "measure"])["bau"]
    expected = [total(HEART, "Incidence"), total(HEART, "Deaths")]
    for disease in (HEART, "Flu"):
        np.testing.assert_allclose(first[disease][["cases", "deaths"]], expected, rtol=0.06)
    deaths = table(life, "summary").query("year == 2019 and measure == 'deaths'")["bau"].item()
    assert deaths == pytest.approx(total("All causes", "Deaths"), rel=0.06)
    assert table(life, "cohort")["population"].sum() == pytest.approx(4_699_277, rel=1e-5)


def test_the_true_rates_are_recovered(life):
    chronic = table(life, "chronic")
    rows = chronic[chronic["disease"] == HEART].query("sex == 'male' and 30 <= age < 90")
    incidence, fatality, weight = TRUTH["DISEASES"][HEART]
    for column, truth in (("incidence", 1.2 * incidence), ("case_fatality", fatality)):
        np.testing.assert_allclose(rows[column], truth.reshape(100, 4).mean(1)[30:90], rtol=0.06)
    np.testing.assert_allclose(rows["disability_rate"], weight, rtol=1e-4)
    assert set(chronic.query("disease == 'Diabetes'")["sex"]) == {"female"}
    assert set(table(life, "acute")["disease"]) == {"Flu"}


def test_the_draws_keep_the_prevalence_that_the_download_shows(life):
    """The population is stationary, and the download's limits are 10% either way."""
    rows = table(life, "prevalence").query("year == 2049")
    for limit in ("bau_lower", "bau_upper"):
        np.testing.assert_allclose(rows[limit], rows["bau_prevalence"], rtol=0.2)


def test_a_folder_adds_costs_to_a_download(life, path, tmp_path):
    shutil.copy(life, path)
    sql(path, "delete from mslt_chronic_draw where draw > 2")  # for speed
    (tmp_path / "disease_costs.csv").write_text(f"disease,cost_of_death\n{HEART},1000")
    dismod_py.mslt_load(path, tmp_path)
    for name in ("cohort", "all_cause", "chronic", "acute"):
        pd.testing.assert_frame_equal(table(path, name), table(life, name))
    dismod_py.mslt_run(path, SCENARIO | {"horizon": 2, "uncertainty": {"draws": 0}})
    rows = table(path, "averted").query("level == 'overall'").set_index(["disease", "measure"])
    assert rows["bau"][HEART, "disease_cost"] == pytest.approx(1000 * rows["bau"][HEART, "deaths"])

    (tmp_path / "disease_costs.csv").write_text("disease,cost_of_death\nFlu,1000")
    with pytest.warns(dismod_py.DismodWarning, match=f"{HEART} in mslt_disease_cost are removed"):
        dismod_py.mslt_load(path, tmp_path)


def with_cells(**cells):
    rows = DOWNLOAD.astype(object)
    for row, (column, value) in enumerate(cells.items()):
        rows.loc[row, column] = value
    return rows


@pytest.mark.parametrize(
    ("rows", "words", "said"),
    [
        (DOWNLOAD, ["--location", "Simulated county"], ["Did you mean 'Simulated country'"]),
        (DOWNLOAD, ["--year", "2020"], ["are: 2019"]),
        (with_cells(location="X"), [], ["2 locations"]),
        (with_cells(location=""), [], ["line 2: there is no location"]),
        (DOWNLOAD.query("metric == 'Rate'"), [], ["Number over Rate"]),
        (DOWNLOAD.query("cause != 'All causes'"), [], ["lacks deaths of All causes"]),
        (DOWNLOAD.query("measure != 'Prevalence'"), [], ["lacks prevalence of Diabetes"]),
        (DOWNLOAD.query("age != '40 to 44'"), [], ["starts at 40"]),
        (pd.concat([DOWNLOAD, DOWNLOAD[:1]]), [], ["An earlier row is of the same thing"]),
        (with_cells(val=-1, sex="Mail", age="old"), [], ["line 2: val", "3: sex", "4: age"]),
        (DOWNLOAD[["age", "val"]], [], ["no download of the GBD Results Tool"]),
    ],
)
def test_a_download_that_will_not_do(path, tmp_path, run, rows, words, said):
    dismod_py.mslt_load(path, EXAMPLES / "population")
    before = snapshot(path)
    rows.to_csv(tmp_path / "gbd.csv", index=False)
    status, _, err = run(path, "mslt", "load", tmp_path / "gbd.csv", *words)
    assert (status, snapshot(path) == before) == (1, True)
    assert [part for part in said if part not in err] == [], err

"""The life table's commands, on the simulated example."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import log, snapshot, sql

import dismod_py

EXAMPLES = Path(__file__).parents[2] / "example_db"
SEXES = ("--sex", "female:sex=-0.5", "--sex=male:sex=0.5")
SCENARIO = """start_year = 2020
[[intervention]]
name = "vaccine"
[[intervention.change]]
target = "mortality"
disease = "pneumonia"
scale = 0.5
"""


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = shutil.copy(EXAMPLES / "example.db", tmp_path_factory.mktemp("fit") / "fit.db")
    dismod_py.set_option(path, "random_seed", 1)
    dismod_py.fit(path)
    dismod_py.sample(path, "joint", "both", 40)
    return path


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLES / "population", tmp_path / "population")


@pytest.fixture
def loaded(path, folder):
    dismod_py.mslt_load(path, folder)
    return path


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))


def test_the_population_is_what_its_script_makes(tmp_path):
    runpy.run_path(str(EXAMPLES / "make_population.py"))["make"](tmp_path)
    for file in (EXAMPLES / "population").iterdir():
        pd.testing.assert_frame_equal(pd.read_csv(file), pd.read_csv(tmp_path / file.name))


def test_from_a_fit_to_halys_gained_with_an_interval(loaded, fit, run, tmp_path):
    before = fit.read_bytes()
    status, out, err = run(loaded, "mslt", "link", "example", fit, "--disability-rate", "0.1")
    assert (status, err) == (0, "")
    assert "female and male, ages 0 to 100, for world; from `fit`, with intervals from 40" in out
    status, out, err = run(
        loaded, "mslt", "run", EXAMPLES / "scenario.toml", "+", "mslt", "plot", tmp_path / "a.png"
    )
    assert (status, err, fit.read_bytes()) == (0, "", before)
    query = "select gain_lower, gain, gain_upper from mslt_summary"
    query += " where level = 'overall' and measure = 'HALY'"
    for lower, central, upper in sql(loaded, query):
        assert 0 < lower < central < upper
        assert f"{central:,.0f}" in out
    assert "from 40 draws" in out
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_link_takes_the_fits_own_predictions_and_draws(loaded, fit, folder, tmp_path):
    copy = shutil.copy(fit, tmp_path / "copy.db")
    sql(copy, "update avgint set x_0 = 0.5, age_upper = min(age_lower + 1, 100)")
    covariates = {"male": {"sex": 0.5}, "Female": {"sex": -0.5}}
    dismod_py.mslt_link(
        loaded, "example", fit, disability_rate=0.1, node="south", covariates=covariates
    )
    dismod_py.mslt_load(loaded, folder)  # which keeps the link
    columns = "select incidence, case_fatality, prevalence from mslt_chronic"
    for source, table in [("fit_var", " where 1"), ("sample", "_draw where draw = 40")]:
        expected = dismod_py.predict(copy, source).query("node == 'south' and age_lower == 60")
        linked = sql(loaded, f"{columns}{table} and sex = 'male' and age = 60")[0]
        np.testing.assert_allclose(linked, expected["avg_integrand"][-3:], rtol=1e-3)

    # The last draw's gain is the central gain of a model whose fit is that draw.
    scenario = {
        "start_year": 2020,
        "intervention": [
            {"name": "x", "change": [{"target": "incidence", "disease": "example", "scale": 0.9}]}
        ],
    }
    dismod_py.mslt_run(loaded, scenario)
    gains = "select gain from mslt_draw where measure = 'HALY' order by draw"
    drawn = sql(loaded, gains)
    dismod_py.set_var(copy, "truth_var", "sample", 39)
    sql(
        copy,
        "replace into fit_var (fit_var_id, fit_var_value) select * from truth_var",
    )
    sql(copy, "drop table sample")
    with pytest.warns(dismod_py.DismodWarning):  # that this is no optimum
        dismod_py.mslt_link(loaded, "example", copy, disability_rate=0.1, node="south")
    dismod_py.mslt_run(loaded, scenario | {"uncertainty": {"draws": 0}})
    assert (len(drawn), sql(loaded, gains)) == (41, [(pytest.approx(drawn[-1][0], rel=1e-9),)])


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (SEXES, "--disability-rate"),
        (("--disability-rate", "0.1", "--from", "cascade"), "no current results of `cascade`"),
        (("--disability-rate", "10", *SEXES), "0 to 1"),
        (("--disability-rate", "0.1", *SEXES[:2]), "female, male"),
        (("--disability-rate", "0.1", *SEXES, "--node", "nort"), "Did you mean 'north'"),
        (("--disability-rate", "0.1", *SEXES, "--year", "1900"), "2000 to 2020"),
        (("--disability-rate", "0.1", *SEXES, "--sex", "male:bmi=25"), "no covariate 'bmi'"),
    ],
)
def test_link_refuses_to_guess(loaded, fit, run, words, said):
    before = snapshot(loaded)
    status, _, err = run(loaded, "mslt", "link", "example", fit, *words)
    assert (status, said in err, snapshot(loaded)) == (1, True, before)


def test_a_database_may_hold_a_disease_model_too(fitted, folder):
    before = snapshot(fitted)
    dismod_py.mslt_load(fitted, folder)
    dismod_py.mslt_link(fitted, "x", fitted, disability_rate=0.1)
    assert len(dismod_py.mslt_run(fitted, {"start_year": 2020}))
    assert before.items() <= snapshot(fitted).items()


def test_files_as_people_save_them(loaded, folder):
    clean = snapshot(loaded)
    for file in list(folder.iterdir()):
        text = "Inputs\n\n" + file.read_text().upper().replace("PNEUMONIA", "pneumonia")
        file.unlink()
        file.with_name(file.name.upper()).write_text(
            text.replace(",", ";").replace(".", ","), "utf-16"
        )
    dismod_py.mslt_load(loaded, folder)
    assert snapshot(loaded) == clean


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("cohorts", "female,7,", "female,2,", "line 3: age is '2'. An earlier row"),
        ("cohorts", "female,7,", "woman,7,", "line 3: sex is 'woman'"),
        ("cohorts", "female,7,", "female,7.5,", "line 3: age is '7.5'"),
        ("all_cause", "female,3,", "female,120,", "female at age 3"),
        ("all_cause", "female,3,0", "female,3,-0", "line 5: acmr is '-0"),
        ("all_cause", "-0.01,0.02,", "-0.01,2,", "line 2: yld_rate is '2'"),
        ("all_cause", "-0.01,0.02,", ",0.02,", "line 2: acmr_trend is empty"),
        ("acute", "\nmale,100,", "\nmael,100,", "Did you mean 'male'"),
        ("acute", "2e-06", "inf", "line 2: mortality is 'inf'"),
        ("smoking_prevalence", "female,0,1,0,", "female,0,1,25,", "line 2: current is '25'"),
        ("smoking_prevalence", "quit_3", "quit_9", "states must be"),
        ("smoking_disease_rr", "pneumonia", "pnemonia", "Did you mean 'pneumonia'"),
    ],
)
def test_a_fault_names_its_file_line_and_column(loaded, folder, run, file, old, new, said):
    before = snapshot(loaded)
    edit(folder / f"{file}.csv", old, new)
    status, _, err = run(loaded, "mslt", "load", folder)
    assert (status, f"{file}.csv" in err, snapshot(loaded)) == (1, True, before)
    assert said in err
    assert run(loaded.with_name("new.db"), "mslt", "load", folder)[0] == 1
    assert not loaded.with_name("new.db").exists()


def test_what_is_ignored_is_named(path, folder):
    edit(folder / "all_cause.csv", "acmr_trend", "acmr_trnd")
    (folder / "cronic.csv").write_text("x")
    with pytest.warns(dismod_py.DismodWarning) as caught:
        dismod_py.mslt_load(path, folder)
    assert [str(w.message).split("mean ")[1] for w in caught] == ["'acmr_trend'?", "'chronic'?"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("start_year", "startyear", "Did you mean 'start_year'"),
        ("start_year = 2020", "", "start_year is missing"),
        ("2020", '"2020"', "whole number"),
        ("2020", "2020\nmax_age = 60", "cohort starts at age 97"),
        ("2020", "2020\ndiseases = []", "list of diseases"),
        ("2020", "2020\ndiscount_rate = 3", "not a percentage"),
        ("2020", "2020\nuncertainty = { draws = 5 }", "nothing is uncertain"),
        ("2020", "2020\nuncertainty = { usual = true, draws = 10000000000 }", "100000"),
        ("2020", "2020\nrisk_factor.smokng.lag = [0, 1]", "Did you mean 'smoking'"),
        ('"mortality"', '"mortalty"', "Did you mean 'mortality'"),
        ('"mortality"', '"remission"', "no such rate"),
        ('"pneumonia"', '"pneumonie"', "Did you mean 'pneumonia'"),
        ("0.5", "-0.5", "intervention 1, change 1: scale is -0.5"),
        ("0.5", "nan", "finite"),
        ('"vaccine"', "vaccine", "not valid TOML"),
        ("[[intervention]]", "[intervention]", "double brackets"),
    ],
)
def test_a_fault_in_a_scenario_keeps_the_earlier_results(loaded, tmp_path, run, old, new, said):
    file = tmp_path / "scenario.toml"
    file.write_text(SCENARIO, "utf-8-sig")
    assert run(loaded, "mslt", "run", file)[0] == 0
    before = snapshot(loaded)
    file.write_text(SCENARIO.replace(old, new))
    status, out, err = run(loaded, "mslt", "run", file)
    assert (status, out, log(loaded)[-1][0], snapshot(loaded)) == (1, "", "error", before)
    assert said in err


def test_edited_tables_are_checked_and_a_new_load_drops_results(loaded, folder, tmp_path):
    dismod_py.mslt_run(loaded, {"start_year": 2020})
    sql(loaded, "update mslt_acute set mortality = -1 where mslt_acute_id = 7")
    with pytest.raises(dismod_py.InputError, match=r"mslt_acute\.mortality is -1 in row 7"):
        dismod_py.mslt_run(loaded, {"start_year": 2020})
    dismod_py.mslt_load(loaded, folder)
    with pytest.raises(dismod_py.InputError, match="mslt run"):
        dismod_py.mslt_plot(loaded, tmp_path / "a.pdf")

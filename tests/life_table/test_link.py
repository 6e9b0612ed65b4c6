"""`mslt link`, of diseases whose rates are known."""

import numpy as np
import pandas as pd
import pytest
from support import AGES, create, prior, rate, smooth, sql

import dismod_py

RATES = "select incidence, case_fatality, prevalence from mslt_chronic"


def test_an_estimate_is_preferred_and_its_sexes_are_found(known_estimate, known, run, tmp_path):
    life = tmp_path / "life.db"
    link = life, "mslt", "link", "x", known_estimate, "--disability-rate", "0.1", "--node", "north"
    dismod_py.fit(known_estimate, "fixed")
    status, out, _ = run(*link)
    assert status == 0
    assert "female and male" in out
    assert "from `estimate`, with intervals from 100 draws" in out
    for label, sex in (("female", -0.5), ("male", 0.5)):
        truth = known.iota("north", sex), known.CHI, known.prevalence("north", sex, 60.5)
        linked = sql(life, f"{RATES} where sex = '{label}' and age = 60")
        np.testing.assert_allclose(linked, [truth], rtol=0.02)
    assert "from `fit`" in run(*link, "--from", "fit")[1]

    sql(known_estimate, "update data set meas_value = 2 * meas_value")
    status, _, err = run(*link, "--from", "estimate")
    assert (status, "changed since `estimate` ran" in err) == (1, True)


def test_the_draws_of_an_earlier_fit_are_not_taken(known_fit, tmp_path):
    sql(known_fit, "update data set meas_value = 2 * meas_value, meas_std = 2 * meas_std")
    dismod_py.fit(known_fit)
    life = tmp_path / "life.db"
    dismod_py.mslt_link(life, "x", known_fit, disability_rate=0.1)
    query = "select avg(incidence) from mslt_chronic{}"
    [(central,)], [(drawn,)] = (sql(life, query.format(table)) for table in ("", "_draw"))
    assert drawn == pytest.approx(central, rel=0.02)


def test_rates_are_means_over_the_year_and_disability_goes_by_age(path, tmp_path):
    """Incidence rises in a straight line, by 0.001 a year."""
    rising = smooth("iota", lambda age, _: (age + 1) / 1000, ages=range(len(AGES)))
    create(
        path,
        prior_table=[prior("unused")],
        smooth_table=[rising, smooth("chi", 0.1)],
        rate_table=[rate("iota"), rate("chi")],
    )
    dismod_py.fit(path, "fixed")
    disability = pd.DataFrame({"age": [40, 41], "sex": "f", "disability_rate": [0.1, 0.3]})
    life = tmp_path / "life.db"
    dismod_py.mslt_link(life, "x", path, disability_rate=disability, covariates={"f": {}})
    rows = sql(life, "select incidence, disability_rate from mslt_chronic where age in (9, 40, 70)")
    np.testing.assert_allclose(rows, [(0.0105, 0.1), (0.0415, 0.1), (0.0715, 0.3)])

    disability["sex"] = ["f.", "f"]
    with pytest.raises(dismod_py.InputError, match=r"sex is 'f\.'. Use one of: f\."):
        dismod_py.mslt_link(life, "x", path, disability_rate=disability, covariates={"f": {}})


def test_a_model_that_starts_with_many_cases_at_a_late_age_draws_a_warning(path, tmp_path):
    rates = {"pini": 0.2, "iota": 0.001}
    create(
        path,
        age_list=[50.0, 100.0],
        prior_table=[prior("unused")],
        smooth_table=[smooth(name, value) for name, value in rates.items()],
        rate_table=list(map(rate, rates)),
    )
    dismod_py.fit(path, "fixed")
    (tmp_path / "cohorts.csv").write_text("sex,age,population\nf,30,1000\n")
    (tmp_path / "all_cause.csv").write_text("sex,age,acmr,yld_rate\nf,0,0.01,0.1\n")
    dismod_py.mslt_load(tmp_path / "life.db", tmp_path)
    with pytest.warns(dismod_py.DismodWarning, match="x starts at age 50 with a prevalence of 20"):
        dismod_py.mslt_link(tmp_path / "life.db", "x", path, disability_rate=0.1)

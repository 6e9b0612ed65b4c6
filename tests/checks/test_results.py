"""`check` on the results of `estimate`, `cascade` and `fit` of nine tables. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from simulated_sheets import CHI, IOTA, literature, prevalence, rows
from support import create, datum, prior, rate, script, smooth, sql

import dismod_py
from dismod_py import InputError

FITS = {
    "estimate": lambda path: dismod_py.estimate(path, draws=20),
    "fit": dismod_py.fit,
    "cascade": lambda path: dismod_py.cascade(path, draws=20, threads=1),
}


def fitted_by(command, path, *sheets, **flags):
    dismod_py.import_data(path, pd.concat(sheets, ignore_index=True), overwrite=True, **flags)
    FITS[command](path)
    return path


def said(path, kind, **arguments):
    return "\n".join(str(f) for f in dismod_py.check(path, **arguments) if f.kind == kind)


@pytest.mark.parametrize(("command", "seed"), [("estimate", 0), ("estimate", 1), ("fit", 2)])
def test_a_clean_literature_has_no_findings(path, command, seed):
    assert dismod_py.check(fitted_by(command, path, literature(seed))) == []


def test_the_first_current_results_are_checked_and_named(path, run):
    fitted_by("fit", path, rows("incidence", IOTA), rows("excess mortality", CHI))
    assert "after a fit" in run(path, "check")[1]
    with pytest.raises(InputError, match="no current results of `estimate`"):
        dismod_py.check(path, source="estimate")
    for command, words in [("cascade", "after a cascade"), ("estimate", "after `estimate`")]:
        FITS[command](path)
        assert words in run(path, "check")[1]
    assert "after a fit" in run(path, "check", "--from", "fit")[1]
    assert "after a cascade" in run(path, "check", "--from", "cascade")[1]


def test_an_estimate_of_other_data_is_a_finding(known_estimate, run):
    sql(known_estimate, "update data set meas_value = 2 * meas_value where data_id = 0")
    status, out, _ = run(known_estimate, "check")
    assert status == 0
    assert "before a fit" in out
    assert "stale: The input tables have changed since `estimate` ran" in out


def test_what_the_user_assumed_is_said_but_is_no_finding(known_estimate, run):
    out = run(known_estimate, "check")[1]
    assert "no findings" in out
    assert "prevalence rest on your --assume: remission is 0" in out


@pytest.mark.parametrize("command", FITS)
def test_results_that_rest_on_a_guess_name_the_flag(path, command):
    text = said(fitted_by(command, path, rows("prevalence", prevalence)), "assumed")
    assert "The estimates of incidence rest on" in text
    assert '--assume "excess mortality=' in text
    assert "rest on remission being zero" in text
    assert "--assume duration=" in text


@pytest.mark.parametrize("command", ["estimate", "fit"])
@pytest.mark.parametrize(("chi", "kind"), [(CHI, "assumed"), (2.0, "implausible_rate")])
def test_excess_mortality_that_only_reconciles_two_measures(path, command, chi, kind):
    sheets = rows("incidence", IOTA), rows("prevalence", lambda age: prevalence(age, chi=chi))
    text = said(fitted_by(command, path, *sheets), kind)
    assert float(text.split("about ")[1].split()[0]) == pytest.approx(chi, rel=0.3)
    assert "remission being zero" in text
    assert "--assume duration=" in text


@pytest.mark.parametrize(("chi", "has_moved"), [(0.012, False), (0.4, True)])
def test_a_rate_that_has_left_its_prior(path, chi, has_moved):
    data = [datum("prevalence", prevalence(a, chi=chi), 1e-4, age=a) for a in (20, 40, 60)]
    guess = prior("chi", "log_gaussian", mean=0.01, std=0.01, eta=0, lower=1e-4, upper=9)
    create(
        path,
        prior_table=[guess],
        smooth_table=[smooth("iota", IOTA), smooth("chi", "chi")],
        rate_table=[rate("iota"), rate("chi")],
        data_table=data,
    )
    dismod_py.fit(path)
    text = said(path, "implausible_rate")
    assert ("about 0.01 a year, but the fit has moved it to 0." in text) == has_moved


def test_an_assumed_rate_that_an_earlier_release_left_free(path):
    """That release gave it a prior, which is stored with its model."""
    dismod_py.import_data(path, rows("prevalence", prevalence))
    dismod_py.init(path)
    script(
        path,
        """insert into supplied_prior (prior_id, prior_name, lower, upper, mean, density_id)
        select count(*), 'free', 1e-4, 9, 0.01, 0 from supplied_prior;
        update supplied_smooth_grid set const_value = null,
        value_prior_id = (select max(prior_id) from supplied_prior) where const_value = 0.01;
        """.replace("prior_id,", "supplied_prior_id,").replace("(prior_id", "(supplied_prior_id"),
    )
    dismod_py.fit(path)
    chi = (
        "select var_id from var where rate_id = (select rate_id from rate where rate_name = 'chi')"
    )
    sql(path, f"update fit_var set fit_var_value = 0.29 where fit_var_id in ({chi})")
    assert "moved it to 0.29" in said(path, "implausible_rate")


def test_studies_of_one_measure_that_all_lie_to_one_side(path):
    fitted_by("estimate", path, literature(3, {"prevalence": 2.5}, studies=12), assume={"pini": 0})
    assert "studies find" in said(path, "residual_bias")
    assert "The data on" not in said(path, "assumed")


@pytest.fixture(scope="module")
def with_a_mistyped_row(tmp_path_factory):
    sheet = literature(0)
    row = sheet.query("measure == 'incidence' and sample_size == 30_000").index[5]
    sheet.loc[row, "cases"] *= 10
    sheet = pd.concat([sheet, sheet[:1].assign(study="again")]).assign(hold_out=0)
    sheet.iloc[7, sheet.columns.get_loc("hold_out")] = 1
    return fitted_by("estimate", tmp_path_factory.mktemp("typo") / "m.db", sheet), row, len(sheet)


def test_the_rows_of_an_estimate(with_a_mistyped_row):
    path, row, count = with_a_mistyped_row
    findings = {finding.kind: finding for finding in dismod_py.check(path)}
    rows_by_kind = {kind: finding.rows for kind, finding in findings.items()}
    assert rows_by_kind == {"left_out": (7,), "duplicate": (0, count - 1), "large_residual": (row,)}
    place = literature(0).location[row]
    assert f"in {place}, study 'incidence" in findings["large_residual"].message


@pytest.mark.parametrize("command", ["estimate", "fit"])
def test_residuals_by_sex_and_age_together(path, command):
    """The sexes are off in opposite ways at one age, so neither sex nor age shows it."""
    rng, sheets = np.random.default_rng(0), []
    for study in range(12):
        for sex, sign in (("female", -1), ("male", 1)):
            sheet = rows("incidence", IOTA, sex=sex, study=study, cv=0.1)
            off = np.exp(0.1 * rng.normal(size=len(sheet)) + 0.3 * sign * (sheet.age == "40-49"))
            sheets.append(sheet.assign(mean=IOTA * off, se=0.1 * IOTA * off))
    dismod_py.import_data(path, pd.concat(sheets, ignore_index=True))
    sql(path, "update rate set age_knots = '0 100'")
    FITS[command](path)
    [finding] = [f for f in dismod_py.check(path) if f.kind == "residual_bias"]
    assert "by sex and age" in finding.message
    assert "for male at ages 40 to 50, above" in finding.message
    assert "for female at ages 40 to 50, below" in finding.message

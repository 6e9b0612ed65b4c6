"""The files of DisMod-MR and DisMod III."""

import pytest
from sheets import data, lines
from support import sql

MR = lines(
    "data_type,area,sex,age_start,age_end,year_start,year_end,value,standard_error,"
    "effective_sample_size,lower_ci,upper_ci,ignore,x_cv_survey,x_income",
    "p,AVA,total,40,49,2000,2000,0.02,-99,5000,-99,-99,0,0,1.5",
    "p,BOR,male,40,49,2000,2000,0.03,-0.99,-99,0.0104,0.0496,,1,2.5",
    "p,BOR,male,50,59,2000,2000,0.9,0.01,-99,-99,-99,1,1,2.5",
    *(f"{kind},AVA,female,40,49,2000,2000,0.1,0.01,,,,0,0,-99" for kind in ("i", "r", "f", "csmr")),
    *(f"{kind},AVA,female,40,49,2000,2000,2,0.1,,,,0,0,1.5" for kind in ("smr", "rr")),
    "m_all,AVA,female,40,49,2000,2000,0.005,-99,,,,0,0,1.5",
)
MULTIPLIERS = "select covariate_name, coalesce(rate_name, integrand_name) from mulcov"


def test_dismod_mr(load, path):
    status, out, error = load(MR)
    assert (status, error) == (0, "")
    assert "DisMod-MR" in out
    assert data(path, "integrand_name, meas_std, sample_size") == [
        ("prevalence", None, 5000),
        ("prevalence", pytest.approx(0.01, rel=1e-4), None),
        *((name, 0.01, None) for name in ("Sincidence", "remission", "mtexcess", "mtspecific")),
        *((name, 0.1, None) for name in ("mtstandard", "relrisk")),
        ("mtall", None, None),
    ]
    assert set(sql(path, MULTIPLIERS)) == {
        ("sex", "iota"),
        ("x_cv_survey", "prevalence"),
        ("x_income", "iota"),
    }
    assert sql(path, "select node, value from place_covariate") == [("AVA", 1.5), ("BOR", 2.5)]


def test_named_covariates_replace_those_of_the_layout(load, path):
    assert load(MR, "--covariates", "x_income:chi")[0] == 0
    assert set(sql(path, MULTIPLIERS)) == {("sex", "iota"), ("x_income", "chi")}


def test_dismod_iii(load, path):
    text = lines(
        "GBD Cause,Parameter,Region,Country ISO3 Code,Sex,Age Start,Age End,Year Start,Year End,"
        "Parameter Value,Standard Error,Units,Ignore",
        "Gout,prevalence data,North,AVA,Male,40,49,2000,2001,2,0.5,per 100,0",
        "Gout,Incidence,North,BOR,Male,40,49,2000,2001,30,5,100000.0,0",
        "Gout,excess-mortality data,South,,Male,40,49,2000,2001,0.1,0.01,per 1.0,0",
        "Gout,mortality data,South,,Male,40,49,2000,2001,0.2,0.01,1,0",
    )
    assert load(text)[::2] == (0, "")
    assert data(path, "integrand_name, node_name, meas_value, meas_std") == [
        ("prevalence", "AVA", 0.02, 0.005),
        ("Sincidence", "BOR", 3e-4, 5e-5),
        ("mtexcess", "South", 0.1, 0.01),
        ("mtwith", "South", 0.2, 0.01),
    ]


def test_the_limits_of_dismod_iii(load, path):
    header = "Parameter,Age Start,Age End,Parameter Value,Lower Value,Upper Value,Standard Error"
    assert load(lines(header, "Prevalence,40,49,0.05,0.0304,0.0696,-99"))[::2] == (0, "")
    assert data(path, "meas_std") == [(pytest.approx(0.01, rel=1e-4),)]


def test_an_extraction_sheet_of_version_2(load, path):
    text = lines(
        "nid,measure,age_start,age_end,mean,lower,upper,uncertainty_type_value,sample_size,"
        "effective_sample_size,group_review,is_outlier,cv_survey",
        "1,prevalence,40,49,0.05,0.03355,0.06645,90,,,,0,1",
        "2,prevalence,40,49,0.04,,,,,700,1,1,0",
        "2,prevalence,20,49,0.03,,,,900,,0,0,0",
    )
    assert load(text)[::2] == (0, "")
    assert data(path, "meas_std, sample_size, hold_out") == [
        (pytest.approx(0.01, rel=1e-3), None, 0),
        (None, 700, 1),
    ]
    assert sql(path, MULTIPLIERS) == [("cv_survey", "prevalence")]


def test_a_data_type_that_is_no_measure_is_only_kept(load, path):
    load(lines("data_type,age,value,se", "survey,40-49,0.1,0.01"), "--measure", "prevalence")
    assert data(path, "integrand_name, c_data_type") == [("prevalence", "survey")]


def test_ids_tell_apart_places_of_one_name(load, path):
    head = "nid,location_name,location_id,age_start,age_end,measure,mean,sample_size,is_outlier"
    load(lines(head, *(f"1,Georgia,{code},40,49,prevalence,0.1,90,0" for code in (35, 533))))
    assert data(path, "node_name") == [("Georgia (35)",), ("Georgia (533)",)]

"""`import`, on files as people save them."""

import datetime
import io
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sheets import HEAD, data, workbook
from support import snapshot, sql

import dismod_py
from dismod_py import DismodError

EXAMPLES = Path(__file__).parents[2] / "example_db"
CLEAN = """\
region,place,sex,age_group,year,measure,mean,lower,upper,cases,sample_size,bmi,source
South,São Tomé,Female,15-19,2010,incidence,0.002,0.001,0.003,,,22.5,a
South,São Tomé,Male,80+,2012,prevalence,,,,30,1200,27.5,
North,Troms,Both,<1,2010-2012,SMR,2.5,1.5,3.5,,,,=cmd
"""
BY_PLACE = ("--nodes", "region,place")


def test_a_clean_file(load, path):
    status, out, _ = load(CLEAN, *BY_PLACE, "--covariates", "bmi")
    assert status == 0
    assert "is taken as inclusive: 15-19 runs from age 15 up to age 20" in out
    assert data(path, "integrand_name, node_name, sex, bmi, c_source") == [
        ("Sincidence", "São Tomé", -0.5, 22.5, "a"),
        ("prevalence", "São Tomé", 0.5, 27.5, None),
        ("mtstandard", "Troms", 0.0, None, "=cmd"),
    ]
    assert data(path, "age_lower, age_upper, time_lower, time_upper") == [
        (15, 20, 2010, 2011),
        (80, 100, 2012, 2013),
        (0, 1, 2010, 2013),
    ]
    assert data(path, "meas_value, meas_std, sample_size") == [
        (0.002, pytest.approx(0.002 / 3.92, rel=1e-4), None),
        (0.025, None, 1200),
        (2.5, pytest.approx(2 / 3.92, rel=1e-4), None),
    ]
    tree = "select n.node_name, p.node_name from node n left join node p on p.node_id = n.parent"
    assert dict(sql(path, tree)) == {
        **{"All": None, "North": "All", "South": "All"},
        **{"Troms": "North", "São Tomé": "South"},
    }
    assert sql(path, "select covariate_name, reference from covariate") == [("sex", 0), ("bmi", 25)]


def _frame():
    return pd.read_csv(io.StringIO(CLEAN))


def _sheet_rows():
    frame = _frame().astype(object)
    return [["Studies"], [], list(frame), *frame.where(frame.notna(), None).values.tolist()]


@pytest.mark.parametrize(
    "saved",
    [
        lambda: CLEAN.encode("utf-16"),
        lambda: CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
        lambda: "\ufeffStudies, by place\n\n" + CLEAN.replace("\n", "\n,,,\n"),
        lambda: CLEAN.replace(",", " \t ").replace("1200", "1,200"),
        lambda: CLEAN.replace(",,", ",NA,").replace(",,", ",n/a,"),
        lambda: CLEAN.replace("sample_size", "Sample Size").replace("Male", "MALE"),
        lambda: CLEAN.replace("15-19", "15 \N{EN DASH} 19 years").replace("<1", "under 1"),
        lambda: CLEAN.replace("São Tomé,M", "SÃO  TOMÉ,M"),
        lambda: workbook([[c if c != "=cmd" else " =cmd" for c in row] for row in _sheet_rows()]),
    ],
)
def test_how_a_file_is_saved_makes_no_difference(load, path, saved):
    assert load(CLEAN, *BY_PLACE)[0] == 0
    clean = snapshot(path)
    assert load(saved(), *BY_PLACE)[::2] == (0, "")
    assert snapshot(path) == clean


def test_a_data_frame_is_read_as_its_file(load, path):
    load(CLEAN, *BY_PLACE)
    clean, frame = snapshot(path), _frame().convert_dtypes().set_index("region")
    result = dismod_py.import_data(path, frame, nodes=["region", "place"], overwrite=True)
    assert (result.rows, result.left_out) == (3, {})
    assert snapshot(path) == clean


@pytest.mark.parametrize(
    ("header", "groups", "flags", "expected"),
    [
        ("age", ["0-1", "1-4", "5-9"], [], [(0, 1), (1, 5), (5, 10)]),
        ("age", ["15-20", "20-25"], [], [(15, 20), (20, 25)]),
        ("age", ["11-15", "16-20"], [], [(11, 16), (16, 21)]),
        ("age", ["15-19"], ["--age-end", "exclusive"], [(15, 19)]),
        (
            "age",
            ["60", "2.5", "6-11 months", "All ages"],
            [],
            [(60, 61), (2.5, 2.5), (0.5, 1), (0, 100)],
        ),
        ("age_start,age_end", ["0,0.999", "15,19"], [], [(0, 1), (15, 20)]),
        ("age_lower,age_upper", ["15,19", "7,7"], [], [(15, 19), (7, 7)]),
    ],
)
def test_ages(load, path, header, groups, flags, expected):
    lines = [f"measure,{header},mean,se", *(f"prevalence,{group},0.1,0.01" for group in groups)]
    assert load("\n".join(lines), *flags)[0] == 0
    assert data(path, "age_lower, age_upper") == expected


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--per", "100,000"], [2e-4, 5e-5, 3]),
        (["--per", "100000", "--percent"], [2e-4, 0.05, 3]),
        (["--per", "1000", "--per", "prevalence=10"], [0.02, 0.5, 3]),
    ],
)
def test_units_never_scale_a_ratio(load, path, flags, expected):
    text = f"{HEAD}\nincidence,5,2000,20,2\nprevalence,5,2000,5,0.5\nsmr,5,2000,3,0.3"
    assert load(text, *flags)[0] == 0
    assert (
        pytest.approx(np.array([expected] * 2))
        == np.array(data(path, "meas_value, 10 * meas_std")).T
    )


def test_units_that_the_file_states(load, path):
    text = f'{HEAD},unit\nincidence,5,2000,20,2,"per 100,000"\nprevalence,5,2000,5%,0.5%,'
    assert load(text)[0] == 0
    assert data(path, "meas_value, meas_std") == [(2e-4, 2e-5), (0.05, 0.005)]


def test_flags_map_other_names(load, path):
    text = "what,alter,wert,fehler\nNeuerkrankungen,5,0.01,0.001"
    columns = (
        "--column",
        "measure=what,age=alter",
        "--column",
        "mean=wert",
        "--column",
        "se=fehler",
    )
    assert load(text, *columns, "--measure", "neuerkrankungen=incidence", "--year", "1999")[0] == 0
    assert data(path, "integrand_name, meas_std, time_lower") == [("Sincidence", 0.001, 1999)]


def test_every_row_that_is_left_out_is_listed(load, path):
    bad = {
        "DALYs,5,2000,0.1,0.01": "'DALYs' is not known",
        "prevalence,5,2000,NA,0.01": "no value",
        "prevalence,5,2000,0.1,0": "no standard error",
        "prevalence,5,2000,-0.1,0.01": "negative",
        "prevalence,9-5,2000,0.1,0.01": "first age is above",
        "prevalence,Age-standardized,2000,0.1,0.01": "age-standardised",
        "prevalence,5,,0.1,0.01": "year is missing",
        "prevalence,5,2000,see note,0.01": "'see note', no number",
    }
    status, out, _ = load("\n".join([HEAD, *bad, "prevalence,5,2000,0.2,0.01"]))
    assert (status, data(path, "meas_value")) == (0, [(0.2,)])
    for line, reason in enumerate(bad.values(), 2):
        assert any(f"line {line}:" in said and reason in said for said in out.splitlines())


def test_places_of_one_name_and_rows_of_upper_levels(load, path):
    places = ["Europe,Georgia", "US,Georgia", "US,", "Global,Global", "Europe,France", ",France"]
    lines = [f"region,place,{HEAD}", *(f"{place},prevalence,5,2000,0.1,0.01" for place in places)]
    assert load("\n".join(lines), *BY_PLACE)[0] == 0
    names = ["Georgia (Europe)", "Georgia (US)", "US", "Global", "France", "France"]
    assert data(path, "node_name") == [(name,) for name in names]


def test_excel_with_merged_cells_and_percentages(load, path):
    def change(sheet):
        sheet.merge_cells("A2:A3")
        for cell in ("E2", "F2", "E3", "F3"):
            sheet[cell].number_format = "0.0%"

    row = ["prevalence", 5, 2000, 0.07, 0.011]
    book = workbook([["country", *HEAD.split(",")], ["Chad", *row], [None, *row]], change)
    assert load(book, "--percent")[0] == 0
    assert data(path, "node_name, meas_value, meas_std") == [("Chad", 0.07, 0.011)] * 2


def _second_sheet(sheet):
    sheet.parent.copy_worksheet(sheet)


ROW = ["prevalence", datetime.date(2024, 1, 4), 2000, 0.1, 0.01]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            f"{HEAD}\nprevalence,Oct-14,2000,0.1,0.01",
            "line 2: age is 'Oct-14'. It looks as if Excel",
        ),
        (f"{HEAD}\nprevalence,45295,2000,0.1,0.01", "into a date"),
        (lambda: workbook([HEAD.split(","), ROW]), "cell B2: age is '2024-01-04'"),
        (lambda: workbook([HEAD.split(","), ROW], _second_sheet), "--sheet"),
        (
            f"{HEAD}\nprevalence,5,2000,12,1",
            "line 2: mean is '12'. That makes a proportion above 1",
        ),
        (f"{HEAD}\nincidence,5,2000,12,1", "--per 100000"),
        (f"{HEAD}\nSMR,5,2000,250,10", "--per mtstandard=100"),
        (f"{HEAD}\nincidence,5,2000,0.1,10%", "Give both in one unit"),
        (f"Rates per 1000\n{HEAD}\nincidence,5,2000,0.2,0.1", "says 'Rates per 1000'"),
        (f"{HEAD},cases,n\nincidence,5,2000,0.5,0.1,5,10000", "cases over its sample size"),
        (f"{HEAD},sex\nprevalence,5,2000,0.1,0.01,1", "Codes for sex differ"),
        (f"{HEAD},value\nprevalence,5,2000,0.1,0.01,0.2", "either may be the mean"),
        (f"{HEAD},cause\nsmr,5,2000,2,1,gout\nsmr,5,2000,2,1,asthma", "one disease"),
        (f"{HEAD},density\nprevalence,5,2000,0.1,0.01,binomial", "line 2: sample_size is null"),
        ("measure;age;mean;se\nsmr;5;1.234;1", "decimal, or group thousands"),
        ("measure,age (months),mean,se\nsmr,5,2,1", "no column for the ages"),
        ("measure,age,mean\nprevalence,5,0.1", "no column for the uncertainty"),
        (f"{HEAD}\nÄÖÜ,5,2000,1,1\n".encode() + b"\xe9,5,2000,1,1", "line 3: two encodings"),
        (f"{HEAD},area\nsmr,5,2000,2,1,Москва".encode("cp1251"), "is in a code page"),
        (f"{HEAD},unit\nincidence,5,2000,0.5,0.1,per 500", "unit is not known"),
        (f"{HEAD},unit\nincidence,5,2000,0.5,0.1,per 1000 person-months", "per year"),
        (f"{HEAD},unit\ninc,5,2000,0.5,0.1,per 1000\ninc,6,2000,0.5,0.1,", "this one none"),
        (f"{HEAD}\nprevalence,5,2000,1.5%,0.1%\nprevalence,6,2000,0.8,0.1", "this one none"),
        (f"{HEAD}\nincidence,5,2000,0.5,0.1\nRates are per 100 000", "says 'Rates are per"),
        ("measure,age,mean,SE (%)\nprevalence,5,0.05,10", "another unit"),
        ("measure,age,cases,population (thousands)\nincidence,5,15,100", "numbers in full"),
        (f"Per 1000\n{HEAD}\nincidence,5,2000,0.8,0.1\nprevalence,5,2000,5%,1%", "says 'Per"),
        (f"{HEAD}\nremission,5,2000,0.5,0.1\nNote:,rates are per month", "per year"),
        ("measure,age,cases,n,se\nincidence,5,12,35000,9.9", "far more than its cases"),
        (HEAD, "only a header"),
        ("", "is empty"),
        (b"PK\x03\x04 torn", "cannot be read as an Excel workbook"),
        (lambda: HEAD + "\n1" * 2_100_000, "more than 2,000,000 rows"),
    ],
)
def test_what_is_ambiguous_is_refused_and_nothing_is_lost(load, path, content, message):
    path.write_bytes(b"earlier")
    status, _, error = load(content() if callable(content) else content)
    assert status == 1
    assert message in error
    assert path.read_bytes() == b"earlier"
    assert sorted(file.name for file in path.parent.iterdir()) == ["model.db", "studies.csv"]


@pytest.mark.parametrize(
    ("unit", "divisor"),
    [("per 100 thousand", 1e5), ("per 10^5", 1e5), ("per 1e5", 1e5), ("‰", 1e3), ("%", 100)],
)
def test_the_spellings_of_a_unit(load, path, unit, divisor):
    assert load(f"{HEAD},unit\nincidence,5,2000,0.5,0.1,{unit}")[0] == 0
    assert sql(path, "select meas_value, meas_std from data") == [(0.5 / divisor, 0.1 / divisor)]


@pytest.mark.parametrize(("young", "expected"), [(0.005, ["pini"]), (0.0002, [])])
def test_a_condition_that_infants_already_have_gets_pini(load, path, young, expected):
    values = {"0-4": young, "20-24": 0.004, "60-64": 0.003}
    lines = (f"prevalence,{age},2000,{value},1e-4" for age, value in values.items())
    assert load("\n".join([HEAD, *lines]))[0] == 0
    rates = {name for (name,) in sql(path, "select rate_name from rate")}
    assert rates == {*expected, "iota", "chi"}


@pytest.mark.parametrize("title", ["With 95 percent intervals", "Percentiles, as per 2006 rules"])
def test_words_that_only_look_like_a_unit(load, path, title):
    assert load(f"{title}\n{HEAD}\nprevalence,5,2000,0.5,0.1")[0] == 0
    assert sql(path, "select meas_value from data") == [(0.5,)]


def test_a_heading_that_names_the_measure_holds_the_values(load, path):
    assert load("age,Prevalence (%),se\n5,2,0.5", "--measure", "prevalence", "--percent")[0] == 0
    assert sql(path, "select meas_value, meas_std from data") == [(0.02, 0.005)]


def test_nothing_is_overwritten_unasked(fresh):
    before = fresh.read_bytes()
    with pytest.raises(DismodError, match="exists already"):
        dismod_py.import_data(fresh, _frame())
    assert fresh.read_bytes() == before


def test_the_example_recovers_what_it_was_simulated_from(path, tmp_path):
    source = runpy.run_path(str(EXAMPLES / "make_studies.py"))
    source["write"](tmp_path / "studies.csv")
    pd.testing.assert_frame_equal(*(pd.read_csv(f / "studies.csv") for f in (tmp_path, EXAMPLES)))
    dismod_py.import_data(path, EXAMPLES / "studies.csv", nodes="region_name,location_name")
    assert dismod_py.fit(path).converged
    predicted = dismod_py.predict(path).query("node != 'All' and integrand == 'Sincidence'")
    effects = predicted["node"].map(source["REGION_EFFECTS"]) + 0.2 * predicted["sex"]
    middle = (predicted["age_lower"] + predicted["age_upper"]) / 2
    truth = source["incidence"](middle, predicted["time_lower"] + 0.5) * np.exp(effects)
    assert len(predicted) > 500
    assert np.median(np.abs(predicted["avg_integrand"] / truth - 1)) < 0.1

"""Downloads of the GBD Results Tool."""

import io
import itertools
import zipfile

import pandas as pd
import pytest
from sheets import data, lines
from support import sql

PEOPLE = {("Male", "Under 5"): 2e5, ("Male", "5 to 9"): 3e5}
PEOPLE |= {("Female", "Under 5"): 1e5, ("Female", "5 to 9"): 4e5}
IDS = {"Deaths": 1, "YLDs (Years Lived with Disability)": 3, "Prevalence": 5, "Incidence": 6}
IDS |= {"Number": 1, "Percent": 2, "Rate": 3, "Male": 1, "Female": 2, "Both": 3, "Avaland": 70}
IDS |= {"Under 5": 1, "5 to 9": 6, "All ages": 22, "Age-standardized": 27}
IDS |= {"All causes": 294, "Gout": 632, "Asthma": 515}
RATES = {"Gout": 20.0, "Asthma": 50.0, "All causes": 900.0}
NAMED = ("measure", "location", "sex", "age", "cause", "metric")


def download(*endings):
    """Each column with each ending, where `_id` gives ids."""
    rows = []
    cells = (list(IDS)[:4], ["Avaland"], ["Male", "Female", "Both"], list(IDS)[11:15], RATES)
    for *names, metric in itertools.product(*cells, ["Number", "Percent", "Rate"]):
        _, _, sex, age, cause = names
        value = {"Rate": RATES[cause], "Percent": 0.1}.get(metric)
        value = value or RATES[cause] * PEOPLE.get((sex, age), 123) / 1e5
        row = {
            column + ending: IDS[name] if ending == "_id" else name
            for column, name in zip(NAMED, [*names, metric], strict=True)
            for ending in endings
        }
        rows.append(row | {"year": 2019, "val": value, "upper": 1.2 * value, "lower": 0.8 * value})
    return pd.DataFrame(rows)


def check(path):
    expected = {"Tincidence": 2e-4, "prevalence": 2e-4, "mtspecific": 2e-4, "mtall": 9e-3}
    cells = itertools.product(expected.items(), [-0.5, 0.5], [(0, 5), (5, 10)])
    assert sorted(data(path, "integrand_name, meas_value, sex, age_lower, age_upper")) == sorted(
        (*measured, sex, *ages) for measured, sex, ages in cells
    )
    people = sql(path, "select sex, age_lower, round(people) from population order by 1, 2")
    assert people == [("female", 0, 1e5), ("female", 5, 4e5), ("male", 0, 2e5), ("male", 5, 3e5)]


@pytest.mark.parametrize(
    ("endings", "cause"),
    [([""], "cause=Gout"), (["_id"], "cause=632"), (["_id", "_name"], "cause=gout")],
)
def test_names_ids_or_both_need_no_flag_but_the_cause(load, path, endings, cause):
    status, out, error = load(download(*endings).to_csv(index=False), "--where", cause)
    assert (status, error) == (0, "")
    assert "GBD Results Tool" in out
    check(path)


def test_grouped_digits_still_give_the_population(load, path):
    rows = download("").query("cause != 'Asthma'")
    assert load(rows.to_csv(index=False, float_format="{:,.1f}".format))[::2] == (0, "")
    check(path)


def test_a_download_in_two_zipped_parts_is_one(run, path, tmp_path):
    rows = download("_name").query("cause_name != 'Asthma'")
    for name, part in (("1.zip", rows[::2]), ("2.zip", rows[1::2])):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("citation.txt", "Please cite.")
            archive.writestr("IHME-GBD_DATA.csv", part.to_csv(index=False))
    assert run(path, "import", tmp_path / "1.zip", tmp_path / "2.zip")[::2] == (0, "")
    check(path)


def test_totals_are_used_if_they_are_all_that_is_picked(load, path):
    picks = ("cause=Gout", "sex=Both", "age=All ages", "measure=Prevalence")
    assert load(download("").to_csv(index=False), *(f"--where={pick}" for pick in picks))[0] == 0
    assert data(path, "sex, age_lower, age_upper") == [(0, 0, 100)]


def test_a_flag_overrules_the_layout(load, path):
    text = download("").query("cause == 'Gout' and measure == 'Incidence'").to_csv(index=False)
    assert load(text, "--per", "1000", "--measure", "incidence=Sincidence")[0] == 0
    assert set(data(path, "integrand_name, meas_value")) == {("Sincidence", 0.02)}


def test_places_of_one_name_stay_apart(load, path):
    rows = download("_id", "_name").query("cause_name == 'Gout'")
    assert load(pd.concat([rows, rows.assign(location_id=533)]).to_csv(index=False))[0] == 0
    assert set(data(path, "node_name")) == {("Avaland (70)",), ("Avaland (533)",)}


def test_a_zero_takes_the_error_of_the_nearest_age_with_cases(load, path):
    rows = pd.read_csv(
        io.StringIO("age,val,lower,upper\n0-4,0,0,0\n5-9,10,6.08,13.92\n10-14,90,1,99")
    )
    assert load(rows.assign(measure="Deaths", metric="Rate", year=2019).to_csv(index=False))[0] == 0
    assert data(path, "meas_value, meas_std")[0] == (0, pytest.approx(2e-5, rel=1e-4))


def rates(text, **columns):
    rows = pd.read_csv(io.StringIO(text)).assign(metric="Rate", year=2019, **columns)
    return rows.assign(lower=0.9 * rows["val"], upper=1.1 * rows["val"]).to_csv(index=False)


@pytest.mark.parametrize(("before", "held_out"), [(800, 1), (5, 0)])
def test_a_sudden_zero_at_the_oldest_ages_is_not_fitted(load, path, before, held_out):
    text = rates(f"age,val\n0-84,0\n85-89,900\n90-94,{before}\n95 plus,0", measure="Prevalence")
    assert ("looks like a missing value" in load(text)[2]) == held_out
    assert data(path, "hold_out") == [(0,), (0,), (0,), (held_out,)]


def test_an_impairment_of_all_causes_is_the_disease(load, path):
    text = rates("age,val\n60-64,900", measure="Prevalence", cause="All causes", rei="Anemia")
    assert load(text)[::2] == (0, "")
    assert data(path, "integrand_name, meas_value") == [("prevalence", 0.009)]


def test_deaths_due_to_a_risk_are_not_taken_for_all_in_silence(load):
    text = rates("age,val\n60-64,900", measure="Deaths", cause="Stroke", rei="Smoking")
    assert "only those attributed to Smoking" in load(text)[2]


def test_ids_under_plain_headings_with_the_groups_of_infants(load, path):
    ages = (2, 3, 388, 389, 238, 34, 23, 24, 159, 25, 26, 228)  # 10-24 and 55+ straddle others
    rows = [(6, 35, 3, age, 587, *m, 2021) for age in ages for m in ((1, 5, 6, 4), (3, 50, 60, 40))]
    assert load(lines("measure,location,sex,age,cause,metric,val,upper,lower,year", *rows))[0] == 0
    assert data(path, "integrand_name, meas_value") == [("Tincidence", 5e-4)] * 10
    assert sql(path, "select sum(people) from population") == [(pytest.approx(100_000),)]


def test_rates_that_may_be_per_person_need_their_unit(load, path):
    head = "measure_id,age_group_id,year_id,metric_id,val,upper,lower"
    table = lines(head, "5,15,2019,3,0.02,0.03,0.01")
    assert "--per" in load(table)[2]
    load(table, "--per", "1")
    assert data(path, "meas_value") == [(0.02,)]


def test_changes_between_years_are_refused(load):
    head = "measure,age,cause,metric,year_start,year_end,val,upper,lower"
    assert "changes" in load(lines(head, "Deaths,50-54,Stroke,Rate,1990,2019,0.1,0.3,-0.1"))[2]

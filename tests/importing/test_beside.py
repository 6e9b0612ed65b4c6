"""Studies, populations, places' covariates and assumptions, as `import` reads them."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import dismod_py
from dismod_py import DismodError
from dismod_py.cli.program import main
from dismod_py.importing.population import read_population
from dismod_py.inputs.read import read_inputs
from dismod_py.storage.connection import Database

SHEET = """nid,region,country,measure,sex,age,year,val,se
7,North,Alder,incidence,male,20-59,2010,0.01,0.001
7,North,Alder,incidence,female,20-59,2010,0.02,0.001
8,North,Birch,incidence,both,0-79,2015,0.03,0.001
"""
AGES = {"0-19": 400, "20-59": 500, "60+": 100}
SIZES = {("North", "Alder"): 1, ("North", "Birch"): 2, ("South", "Cedar"): 3}


def people():
    rows = [
        (*place, sex, age, 2010, count * size * share)
        for place, size in SIZES.items()
        for sex, share in (("Female", 10), ("Male", 9))
        for age, count in AGES.items()
    ]
    return pd.DataFrame(rows, columns=["region", "country", "sex", "age", "year", "population"])


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a sheet with frames that are first saved as files, and returns the model."""
    monkeypatch.chdir(tmp_path)

    def load(sheet=SHEET, nodes="region,country", **flags):
        (tmp_path / "s.csv").write_text(sheet)
        for name in {"population", "place_covariates"} & flags.keys():
            if isinstance(flags[name], pd.DataFrame):
                flags[name].to_csv(f"{name}.csv", index=False)
                flags[name] = f"{name}.csv"
        dismod_py.import_data("m.db", "s.csv", nodes=nodes, overwrite=True, **flags)
        return model()

    return load


def model():
    with closing(Database("m.db")) as database, database.reading():
        return read_inputs(database)


def table(name):
    with closing(sqlite3.connect("m.db")) as connection:
        return pd.read_sql(f"select * from {name}", connection)


def count(inputs, place, sex=0.0, ages=(0, np.inf), year=2010):
    node = inputs.tables["node"].names.index(place)
    return inputs.background.population.people(node, sex, ages, [year + 0.5]).item()


def value(inputs, place, name, sex=0.0, year=2010):
    node, j = inputs.tables["node"].names.index(place), inputs.tables["covariate"].names.index(name)
    return inputs.background.place_covariates.values(node, sex, [year + 0.5])[j, 0]


def test_a_study_column_is_found_or_named(load):
    assert load().background.study_names == ["7", "8"]
    assert load(study="sex").background.study_names == ["male", "female", "both"]
    with pytest.raises(DismodError, match="no column 'paper'"):
        load(study="paper")


def test_the_population_s_places_join_the_tree(load, capsys):
    inputs = load(population=people())
    assert inputs.tables["node"].names == ["All", "North", "South", "Alder", "Birch", "Cedar"]
    assert count(inputs, "South") == pytest.approx(57_000)
    assert count(inputs, "Birch", 0.5, (20, 60)) == pytest.approx(9_000)
    assert "114,000 people in 2010" in capsys.readouterr().out


def test_frames_serve_as_files_do(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sheet = pd.DataFrame([line.split(",") for line in SHEET.splitlines()[1:]])
    dismod_py.import_data(
        "m.db",
        sheet.set_axis(SHEET.split("\n")[0].split(","), axis=1),
        nodes="region,country",
        population=people(),
        place_covariates=pd.DataFrame({"country": ["Alder", "Birch", "Cedar"], "sdi": [1, 2, 4]}),
        assume=pd.DataFrame({"measure": ["remission"], "value": 0.1}),
    )
    inputs = model()
    assert value(inputs, "All", "sdi") == pytest.approx((1 + 2 * 2 + 3 * 4) / 6)
    assert inputs.background.assumed_rates["rho"].upper == 0.1


def un_long():
    rows = people().pivot(index=["country", "age"], columns="sex", values="population") / 1000
    rows = rows.reset_index().assign(ParentID=901, Variant="Medium", Time=2010)
    rows["LocID"] = rows.country.map({"Alder": 4, "Birch": 8, "Cedar": 12})
    region = rows.groupby("age", as_index=False)[["Female", "Male"]].sum()
    region = region.assign(country="Woods", LocID=901, ParentID=900, Variant="Medium", Time=2010)
    rows = pd.concat([region, rows, rows.assign(Variant="High", Male=99.0)])
    names = {"country": "Location", "age": "AgeGrp", "Male": "PopMale", "Female": "PopFemale"}
    return rows.assign(PopTotal=rows.Male + rows.Female).rename(columns=names)


def un_wide():
    rows = people().assign(country_code=4, name=lambda p: p.country)
    rows = rows.assign(**{"2005": rows.population / 2000, "2015": rows.population * 0.0015})
    return rows[["country_code", "name", "sex", "age", "2005", "2015"]]


def gbd():
    rows = people().drop(columns="region")
    rows = pd.concat([rows, rows.query("age != '60+'").assign(age="<60 years", population=1)])
    rows = pd.concat([rows.drop_duplicates(), rows[:6].assign(age="All ages", population=5)])
    rows = pd.concat([rows, rows.query("sex == 'Male'").assign(sex="Both")])
    rows = pd.concat([rows, rows.query("country == 'Cedar'").assign(country="Western Europe")])
    names = {"country": "location_name", "age": "age_group_name", "population": "val"}
    return rows.rename(columns=names).assign(metric_name="Number", upper=0, lower=0)


def by_age_columns():
    keys = ["country", "sex", "year"]
    return people().pivot(index=keys, columns="age", values="population").reset_index()


def starts_and_ends():
    rows = people()
    starts, ends = {"0-19": 0, "20-59": 20, "60+": 60}, {"0-19": 20, "20-59": 60}
    return rows.assign(age_start=rows.age.map(starts), age_end=rows.age.map(ends)).drop(
        columns="age"
    )


def in_thousands():
    rows = people()
    return rows.assign(**{"Population (thousands)": rows.pop("population") / 1000})


@pytest.mark.parametrize(
    "layout", [un_long, un_wide, gbd, by_age_columns, starts_and_ends, in_thousands]
)
def test_each_layout_gives_the_same_people(load, layout):
    inputs = load(population=layout())
    assert count(inputs, "All") == pytest.approx(114_000)
    assert count(inputs, "Birch", 0.5, (20, 60)) == pytest.approx(9_000)


@pytest.mark.parametrize("layout", [un_long, gbd])
def test_official_files_name_countries_in_their_own_way(load, layout):
    official = layout().replace({"Alder": "Republic of Korea"})
    inputs = load(SHEET.replace("Alder", "South Korea"), population=official)
    assert count(inputs, "South Korea") == pytest.approx(19_000)
    assert "Republic of Korea" not in inputs.tables["node"].names


def test_the_un_has_a_file_for_each_sex(load):
    for letter, sex in (("F", "Female"), ("M", "Male")):
        rows = un_wide()[un_wide().sex == sex].drop(columns="sex")
        rows.to_csv(f"pop{letter}.txt", sep="\t", index=False)
    for files in ("popF.txt", ["popM.txt", "popF.txt"]):
        assert count(load(population=files), "Alder", 0.5) == pytest.approx(9_000)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.drop(1), "population.csv, line 3: 'Alder' has no females with ages from 20"),
        (lambda p: p.drop([3, 4, 5]), "line 2: 'Alder' has no males in 2010"),
        (lambda p: p.replace({"Birch": "Burch"}), "s.csv, line 4: .*mean 'Burch'.*csv, line 8"),
        (lambda p: p.replace({4000: -4000}), "line 2: population is '-4000'. Give a number"),
        (lambda p: p.replace({4000: None}), "line 2: population is empty"),
        (lambda p: pd.concat([p, p[:1].assign(population=1)]), "has some of these ages"),
        (lambda p: p.query("sex == 'Male'"), "s.csv, line 3: the row counts females"),
        (lambda p: p.query("age != '0-19'"), "s.csv, line 4: .* no ages below 20"),
        (lambda p: p.drop(columns=["region", "country"]), "no column for the places"),
        (lambda p: p.replace({"0-19": "05-Sep"}), "line 2: age .* date"),
    ],
)
def test_a_bad_population_is_refused_by_its_line(load, change, message):
    with pytest.raises(DismodError, match=message):
        load(population=change(people()))


def test_a_population_for_a_model_that_exists(load):
    inputs = load()
    population, _, _ = read_population(people(), inputs.tables["node"], 0)
    assert population.people(0, 0, [0, np.inf], [2000]).item() == pytest.approx(57_000)
    with pytest.raises(DismodError, match="has no 'Birch'"):
        read_population(people().query("country != 'Birch'"), inputs.tables["node"], 0)


def test_a_sheet_of_one_place_has_it_as_its_root(load):
    sheet = "".join(SHEET.splitlines(keepends=True)[:3])
    inputs = load(sheet, population=un_long())
    assert inputs.tables["node"].names == ["Alder"]
    assert count(inputs, "Alder") == pytest.approx(19_000)
    dismod_py.set_option("m.db", "parent_node_name", "All")
    assert model().model.parent_node == 0


def test_place_covariates_act_on_the_rate_of_their_heading(load):
    places = {"country": ["Alder", "Alder", "Birch", "Cedar"], "iso3": ["A", "A", "B", "C"]}
    places |= {"year": [2000, 2020, 2000, 2000], "SDI": [1, 3, 5, 7], "care:chi": [1, 1, 0, 0]}
    inputs = load(place_covariates=pd.DataFrame(places))
    assert [value(inputs, place, "sdi") for place in ("Alder", "Birch", "Cedar")] == [2, 5, 7]
    acts_on = table("mulcov").set_index("covariate_name").rate_name
    assert (acts_on["sdi"], acts_on["care"]) == ("iota", "chi")
    assert inputs.tables["data"]["x_1"].tolist() == [2, 2, 5]


@pytest.mark.parametrize(
    ("places", "message"),
    [
        ({"country": ["Alder", "Birch"], "x": 1}, "place_covariates.csv has no x for 'Cedar'"),
        ({"country": ["Alder", "Burch", "Cedar"], "x": 1}, "line 3: country .* mean 'Birch'"),
        ({"country": ["Alder", "Birch", "Cedar"], "x": [1, "l.5", 2]}, "line 3: x is 'l.5'"),
        ({"country": ["Alder", "Birch", "Cedar"], "x": [1, None, 2]}, "line 3: x is empty"),
        ({"country": ["Alder", "Birch", "Cedar", "Alder"], "x": range(4)}, "line 5: .* earlier"),
        ({"country": ["Alder", "Birch", "Cedar"], "x:prevalence": 1}, "acts on a rate"),
    ],
)
def test_bad_place_covariates_are_refused(load, places, message):
    with pytest.raises(DismodError, match=message):
        load(population=people(), place_covariates=pd.DataFrame(places))


def test_a_column_that_acts_on_a_rate_belongs_to_its_place(load):
    sheet = """location,measure,age,year,val,se,sdi,survey,smoker
A,incidence,20-29,2010,0.01,0.001,0.2,1,0
A,incidence,30-39,2010,0.01,0.001,0.2,1,1
B,incidence,20-29,2000,0.01,0.001,0.4,0,1
B,incidence,20-29,2020,0.01,0.001,0.6,0,1
Z,,,,,,0.9,,
"""
    inputs = load(sheet, nodes=(), covariates="sdi,survey:incidence,smoker")
    assert [value(inputs, place, "sdi") for place in "ABZ"] == pytest.approx([0.2, 0.5, 0.9])
    assert value(inputs, "A", "survey") == value(inputs, "B", "smoker") == 0
    predicted = inputs.tables["avgint"]
    assert set(predicted["x_0"][predicted["node_id"] == 3]) == {0.9}


def test_places_without_a_value_of_a_covariate_are_named(tmp_path, run):
    sheet, everyone, values = (tmp_path / name for name in ("s.csv", "p.csv", "v.csv"))
    sheet.write_text("country,age,incidence,se,sdi\nAlder,40,0.01,0.001,2\nBirch,40,0.02,0.001,5\n")
    people().drop(columns="region").to_csv(everyone, index=False)
    values.write_text("country,sdi\nAlder,2\nBirch,5\nCedar,9\n")
    words = tmp_path / "m.db", "import", sheet, "--covariates", "sdi", "--population", everyone
    _, out, err = run(*words)
    assert "no sdi for 1 of the 3 places: Cedar." in err
    assert "(sdi 4)" in err  # Birch has twice the people of Alder
    assert "--place-covariates" in err
    assert "at its own" not in out
    assert run(*words, "--overwrite", "--place-covariates", values)[::2] == (0, "")


@pytest.mark.parametrize(
    ("one", "other", "alike"),
    [
        ("Viet Nam", "Vietnam", True),
        ("Cote d'Ivoire", "C\xf4te d Ivoire", True),
        ("Republic of Korea", "South Korea", True),
        ("Saint Kitts and Nevis", "St. Kitts & Nevis", True),
        ("Niger", "Nigeria", False),
        ("Ward 1-11", "Ward 11-1", False),
    ],
)
def test_names_that_look_like_one_place_give_a_warning(tmp_path, run, one, other, alike):
    rows = "".join(f"{place},40,0.01,0.001\n" for place in (one, other))
    (tmp_path / "s.csv").write_text("country,age,incidence,se\n" + rows, "utf-8")
    status, out, err = run(tmp_path / "m.db", "import", tmp_path / "s.csv")
    assert status == 0
    assert f"within 'All': {one} and {other}." in out
    assert (f"look like one: {one!r} and {other!r}" in err) == alike


@pytest.mark.parametrize("assume", ["onset=40", {"Onset": 40}])
def test_nobody_has_the_disease_before_its_onset(load, assume):
    rows = {"0-19": 0, "0-99": 20, "50-59": 20, "60-69": 50, "70-79": 110}
    sheet = "measure,age,cases,n\n" + "".join(f"prevalence,{a},{k},1000\n" for a, k in rows.items())
    load(sheet, nodes=(), assume=assume)
    assert table("rate").set_index("rate_name").zero_before.dropna().to_dict() == {"iota": 40}
    assert main(["m.db", "estimate", "+", "export", "e.csv", "--ages", "0,40,60,70"]) == 0
    curve = pd.read_csv("e.csv").query("integrand == 'prevalence'").groupby("age_lower")["mean"]
    assert curve.max()[0] < 1e-8
    assert curve.max()[60] == pytest.approx(0.05, rel=0.3)


def test_assumptions_are_stored_as_they_were_stated(load):
    load(assume={"duration": 0.5, "Excess mortality": (0.01, 0.005, 0.02)})
    stated = table("assumed_rate").drop(columns="assumed_rate_id").fillna(-1).to_numpy().tolist()
    assert stated == [["duration", 0.5, -1, -1], ["excess mortality", 0.01, 0.005, 0.02]]
    assert table("rate").rate_name.tolist() == ["iota", "rho", "chi"]


@pytest.mark.parametrize(
    ("assume", "message"),
    [
        ("remission=-1", "at least 0"),
        ("remission=inf", "finite"),
        ("duration=0", "duration in years"),
        ("remission=0.1,0.2,0.3", "must lie in its range"),
        ("remission=0,1", "Give MEASURE=VALUE"),
        ("remission", "Give MEASURE=VALUE"),
        ("prevalence=0.1", "Only a rate"),
        ("remision=0.1", "Did you mean 'remission'"),
        ("pini=2", "a proportion"),
        ("onset=-1", "one age in years"),
        ("onset=40,30,50", "one age in years"),
        (["onset=10", "onset=15"], "assumed already"),
        (["onset=10", "incidence=0"], "has no incidence"),
        ("onset=60", "s.csv, line 2 has incidence 0.01 at ages 20 to 60. There are 2 such rows"),
        (["remission=1", "duration=2"], "assumed already"),
    ],
)
def test_an_impossible_assumption_is_refused(load, assume, message):
    with pytest.raises(DismodError, match=message):
        load(assume=assume)

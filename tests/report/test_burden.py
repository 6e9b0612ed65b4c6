"""`burden`, against closed forms and sums worked out here."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import snapshot, sql

import dismod_py
from dismod_py import DismodWarning, InputError, UsageError

KEYS = ["measure", "metric", "location", "sex", "age", "year"]
GROUPS = [f"{age}-{age + 4}" for age in range(0, 95, 5)] + ["95+"]
SEXES = {"Female": -0.5, "Male": 0.5}
SEGI = [12, 10, 9, 9, 8, 8, 6, 6, 6, 6, 5, 4, 4, 3, 2, 1, 0.5, 0.5]


def table(path, **options):
    return dismod_py.burden(path, **options).set_index(KEYS).sort_index()


def true_counts(known, place, sex):
    """People, cases, new cases and deaths in 2010, by age group."""
    rows = known.population().query("location == @place and sex == @sex and year == 2010")
    people = rows["population"].to_numpy()
    share = known.prevalence(place, SEXES[sex], known.STARTS + 2.5)
    new = (1 - share) * known.iota(place, SEXES[sex])
    return people, people * share, people * new, people * share * known.CHI


@pytest.mark.parametrize(("results", "root"), [("known_fit", "world"), ("known_estimate", "All")])
def test_totals_match_the_closed_form_and_their_parts(request, known, results, root):
    path = request.getfixturevalue(results)
    before = snapshot(path, without=())
    rows = table(path, population=known.population() if root == "world" else None)
    assert snapshot(path, without=()) == before
    truth = sum(np.array(true_counts(known, p, sex)) for p in known.PLACES for sex in SEXES)
    for measure, counts in zip(("Prevalence", "Incidence", "Deaths"), truth[1:], strict=True):
        value, lower, upper = rows.loc[measure, "Number", root, "Both", "All ages", 2010]
        assert value == pytest.approx(counts.sum(), rel=0.03)
        assert lower < counts.sum() < upper
        leaves = rows.val.loc[measure, "Number", list(known.PLACES), list(SEXES), GROUPS]
        assert leaves.sum() == pytest.approx(value, rel=1e-12)
        rate = rows.loc[measure, "Rate", root, "Both", "All ages", 2010]
        np.testing.assert_allclose(rate, 1e5 * np.array([value, lower, upper]) / truth[0].sum())


def test_standards_weight_their_own_age_groups(known_fit, known):
    options = {"population": known.population()}
    rows = table(known_fit, standard="segi", **options).val.loc["Prevalence", :, "north", "Male"]
    people = true_counts(known, "north", "Male")[0]
    cases = rows.loc["Number", :, 2010][GROUPS].to_numpy()
    rates = [*(cases / people)[:17], cases[17:].sum() / people[17:].sum()]
    wanted = 1e5 * np.average(rates, weights=SEGI)
    assert rows["Rate", "Age-standardized", 2010] == pytest.approx(wanted, rel=1e-9)
    standard = pd.DataFrame({"Age": [*GROUPS[:17], "85+"], "Segi": SEGI})[::-1]
    wide = table(known_fit, standard=standard, ages=[40, 65], **options)
    wide = wide.val.loc["Prevalence", :, "north", "Male", :, 2010]
    assert wide["Rate", "Age-standardized"] == pytest.approx(wanted, rel=1e-9)
    adults = 1e5 * np.average(rates[8:], weights=SEGI[8:])
    assert wide["Rate", "Age-standardized, 40+"] == pytest.approx(adults, rel=1e-9)
    groups = {"0-39": cases[:8], "40-64": cases[8:13], "65+": cases[13:], "All ages": cases}
    assert wide["Number"].to_dict() == pytest.approx({age: x.sum() for age, x in groups.items()})


@pytest.mark.parametrize("results", ["known_fit", "known_estimate"])
def test_an_empty_age_group_has_no_cases_but_keeps_its_rate(request, known, results):
    path, people = request.getfixturevalue(results), known.population()
    full = table(path, population=people).val.loc["Prevalence", :, "north", "Male", :, 2010]
    people.loc[(people.location == "north") & (people.age == "95-99"), "population"] = 0
    empty = table(path, population=people).val.loc["Prevalence", :, "north", "Male", :, 2010]
    assert empty["Number", "95+"] == 0
    for age in ("95+", "Age-standardized"):
        assert empty["Rate", age] == pytest.approx(full["Rate", age], rel=0.01)


def test_a_mean_that_one_draw_lifts_above_its_interval_is_a_warning(known_fit, known):
    sql(known_fit, "update sample set var_value = 1e-7 where var_value between 1e-3 and 3e-3")
    sql(known_fit, "update sample set var_value = 0.1 where var_value = 1e-7 and sample_index = 0")
    sql(known_fit, "drop table sample_origin")
    with pytest.warns(DismodWarning, match="val lies above upper"):
        table(known_fit, population=known.population())


def test_years_lost_follow_the_weights_and_the_life_expectancy(known_fit, known):
    weights = pd.DataFrame(
        {"age": ["0-49", "50+"] * 2, "sex": list("FFMM"), "weight": [0.1, 0.2, 0.3, 0.4]}
    )
    left = pd.DataFrame({"age": [0, 100], "life_expectancy": [90.0, 10.0]})
    rows = table(
        known_fit, population=known.population(), disability_weight=weights, life_expectancy=left
    ).val.loc[:, "Number", "south", :, :, 2010]
    for sex, age, weight in (("Female", "45-49", 0.1), ("Male", "50-54", 0.4)):
        assert rows["YLDs", sex, age] == pytest.approx(weight * rows["Prevalence", sex, age])
    lost = rows["YLLs", "Male", "50-54"] / rows["Deaths", "Male", "50-54"]
    assert lost == pytest.approx(90 - 0.8 * 52.5, abs=0.1)
    np.testing.assert_allclose(rows["DALYs"], rows["YLDs"] + rows["YLLs"])


def test_the_weight_s_uncertainty_does_not_average_away_over_places(known_fit, known):
    rows = table(known_fit, population=known.population(), disability_weight=(0.2, 0.13, 0.28))
    total = rows.loc[:, "Number", "world", "Both", "All ages", 2010]
    ratios = total.loc["YLDs"] / total.val["Prevalence"]
    np.testing.assert_allclose(ratios, [0.2, 0.13, 0.28], atol=0.012)


def test_percent_change_is_formed_within_draws(known_fit, known):
    rows = table(known_fit, population=known.population(), years=[2010, 2000])
    whole = rows.loc["Prevalence", :, "world", "Both", "All ages", 2010]
    np.testing.assert_allclose(whole.loc["Number, percent change since 2000"], 100, atol=1e-6)
    np.testing.assert_allclose(whole.loc["Rate, percent change since 2000"], 0, atol=1e-6)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_the_draws_give_the_table_and_add_up(known_estimate, run, tmp_path, ending):
    file, draws = tmp_path / "b.csv", tmp_path / f"draws.{ending}"
    status, out, _ = run(known_estimate, "burden", file, "--ages", "0,50", "--draws", draws)
    assert (status, "from `estimate`" in out) == (0, True)
    rows = pd.read_csv(file)
    assert list(rows) == [
        "measure",
        "location",
        "sex",
        "age",
        "metric",
        "year",
        "val",
        "lower",
        "upper",
    ]
    drawn = getattr(pd, f"read_{ending}")(draws).set_index(KEYS).sort_index()
    assert drawn.shape == (len(rows), 100)
    summary = np.array([drawn.mean(axis=1), *np.quantile(drawn, [0.025, 0.975], axis=1)])
    np.testing.assert_allclose(rows.set_index(KEYS).sort_index(), summary.T, 1e-8)
    cases = drawn.loc["Prevalence", "Number", :, "Both", "All ages", 2010]
    np.testing.assert_allclose(cases.loc["north"] + cases.loc["south"], cases.loc["All"], 1e-8)


def test_threads_change_nothing(known_estimate):
    one, three = (dismod_py.burden(known_estimate, threads=count) for count in (1, 3))
    pd.testing.assert_frame_equal(one, three, check_exact=True)


def test_a_cascade_says_that_its_draws_are_not_joint_and_errs_wide(known_fit, known):
    dismod_py.cascade(known_fit, draws=50, threads=1)
    with pytest.warns(DismodWarning, match="not joint"):
        rows = table(known_fit, population=known.population())
    cases = rows.loc["Prevalence", "Number", :, :, "All ages", 2010]
    parts = cases.loc[list(known.PLACES), list(SEXES), :].sum()
    np.testing.assert_allclose(cases.loc["world", "Both"], parts, 1e-9)
    assert table(known_fit, population=known.population(), source="fit").val.min() > 0


def test_people_outside_the_listed_places_are_counted_at_the_whole_s_rates(known_fit, known):
    north = known.population().query("location == 'north'")
    world = north.assign(location="world", population=3 * north["population"])
    with pytest.warns(DismodWarning, match="no rows for 'south'|is not the sum"):
        rows = table(known_fit, population=pd.concat([north, world]))
    new = rows.val.loc["Incidence", "Number", :, "Female", "0-4", 2010]
    assert set(new.index) == {"world", "north"}
    assert new["world"] / new["north"] == pytest.approx(1 + 2 / np.sqrt(1.5), rel=0.01)


@pytest.mark.parametrize(
    ("kept", "said"),
    [
        ("location != 'south'", "south"),
        ("sex != 'Male'", "males"),
        ("age != '40-44'", "40"),
        ("age != '0-4'", "below 5"),
        ("age < '8'", "80 and over"),
    ],
)
def test_a_population_that_lacks_people_is_never_filled(known_fit, known, tmp_path, kept, said):
    with pytest.raises(InputError, match=said):
        dismod_py.burden(known_fit, tmp_path / "b.csv", population=known.population().query(kept))
    assert not (tmp_path / "b.csv").exists()


@pytest.mark.parametrize(
    ("flag", "text", "said"),
    [
        ("--standard", "age,weight\n0-14,3\n15-64,6\n", "no ages above 64"),
        ("--standard", "age,weight\n15-64,6\n65+,1\n", "no ages below 15"),
        ("--standard", "age,weight\n0-14,3\n30-64,6\n65+,1\n", "line 3: age is '30-64'"),
        ("--standard", "age,weight\n0,3\n15,6\n", "no ages above 15"),
        ("--standard", "age,who,esp\n0+,1,2\n", "which column"),
        ("--standard", "age,weight\n0-14,3\n15+,-1\n", "line 3: weight is '-1'"),
        ("--disability-weight", "sex,weight\nfemale,0.1\n", "no rows for males"),
        ("--disability-weight", "weight\n20\n", "from 0 to 1"),
        ("--disability-weight", "weight,lower,upper\n0.2,0.3,0.4\n", "line 2: lower"),
        ("--disability-weight", "weight,95% UI\n0.2,0.1-0.3\n", "'95% UI'"),
        ("--life-expectancy", "age,ex\n0,80\n90,94\n", "should fall with age"),
        ("--life-expectancy", "age,ex\n0,80\n0,81\n90,4\n", "Keep one row"),
        ("--life-expectancy", "age,ex\n0,80\nold,4\n", "line 3: age is 'old'"),
    ],
)
def test_a_bad_file_is_named_with_its_remedy(known_estimate, run, tmp_path, flag, text, said):
    (file := tmp_path / "given.csv").write_text(text)
    status, _, err = run(known_estimate, "burden", tmp_path / "b.csv", flag, file)
    assert (status, "given.csv" in err, said in err) == (1, True, True), err


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"years": 20100}, "calendar years"),
        ({"ages": [50, 10]}, "rising order"),
        ({"standard": "europe"}, "who, esp, segi"),
        ({"disability_weight": 20}, "from 0 to 1"),
        ({"disability_weight": (0.2, 0.3, 0.4)}, "95% limits"),
        ({"source": "fitted"}, "Did you mean 'fit'"),
    ],
)
def test_a_bad_request_gets_a_remedy(known_estimate, options, said):
    with pytest.raises(UsageError, match=said):
        dismod_py.burden(known_estimate, **options)


def test_numbers_need_a_population_of_their_year(known_fit, known):
    with pytest.raises(UsageError, match="--population"):
        dismod_py.burden(known_fit)
    with pytest.warns(DismodWarning, match="population is of 2000, so the numbers for 2010"):
        dismod_py.burden(known_fit, population=known.population().query("year == 2000"))


def test_no_cell_becomes_a_formula(known_fit, known, tmp_path):
    sql(known_fit, "update node set node_name = '=A1' where node_name = 'north'")
    people = known.population().replace("north", "=A1")
    excel, draws = tmp_path / "b.xlsx", tmp_path / "d.csv"
    dismod_py.burden(known_fit, excel, population=people, ages=0, draws=draws)
    cells = [cell for line in openpyxl.load_workbook(excel).active.iter_rows() for cell in line]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert "=A1" in {cell.value for cell in cells}
    assert set(pd.read_csv(draws)["location"]) == {"world", "'=A1", "south"}


def test_a_cascade_pairs_every_measure_and_its_trend(tmp_path, known):
    path, people = tmp_path / "m.db", known.population()
    sheet = known.sheet().query("age in ('20-29', '60-69')").assign(se=lambda x: x["mean"] / 5)
    dismod_py.import_data(path, sheet, population=people, assume=["remission=0"])
    dismod_py.cascade(path, draws=200, threads=1)
    with pytest.warns(DismodWarning):
        rows = table(path, years=[2000, 2010], ages=0)
    widths = (rows.upper - rows.lower).loc[:, :, :, :, "All ages", 2010]
    for measure in ("Prevalence", "Incidence", "Deaths"):
        parts = widths.loc[measure, "Number", list(known.PLACES), list(SEXES)]
        assert widths[measure, "Number", "All", "Both"] > 0.9 * parts.sum()
        change = widths.loc[measure, "Rate, percent change since 2000"]
        assert change["All", "Both"] > 0.9 * change.loc[list(known.PLACES), list(SEXES)].min()


@pytest.fixture
def deep_fit(tmp_path, known):
    """The north and the south are countries of one region."""
    sheet = known.sheet().query("age == '60-69'").assign(region="temperate")
    people = known.population().assign(region="temperate")
    path = tmp_path / "deep.db"
    dismod_py.import_data(path, sheet, nodes=["region", "location"], population=people)
    dismod_py.fit(path)
    return path


def test_a_fit_says_which_places_have_the_rates_of_a_larger_area(deep_fit):
    results = dismod_py.estimates(deep_fit)
    for call in (
        results.burden,
        lambda: results.table(years=2010),
        lambda: results.plot(places="north"),
    ):
        with pytest.warns(DismodWarning) as said:
            call()
        assert any("rates for 'north'" in str(each.message) for each in said)


@pytest.mark.parametrize("results", ["known_fit", "known_estimate"])
def test_totals_do_not_depend_on_the_groups_or_measures_asked_for(request, known, results):
    path, people = request.getfixturevalue(results), known.population()
    left = pd.DataFrame({"age": [0, 100], "life_expectancy": [90.0, 10.0]})
    plain, *others = (
        table(path, population=people, **options).val.loc["Prevalence", "Number", "north", "Both"]
        for options in ({}, {"life_expectancy": left}, {"ages": range(101)})
    )
    for other in others:
        assert other["All ages", 2010] == pytest.approx(plain["All ages", 2010], rel=3e-4)


def test_rows_of_both_sexes_still_give_numbers_of_each(tmp_path, known):
    sheet = known.sheet().query("sex == 'Male'").assign(sex="Both")
    people = known.population()
    people.loc[people.sex == "Female", "population"] *= 2
    dismod_py.import_data(tmp_path / "m.db", sheet, population=people, assume=["remission=0"])
    with pytest.warns(DismodWarning, match="does not tell the sexes apart"):
        rows = dismod_py.estimate(tmp_path / "m.db", draws=50).burden().set_index(KEYS)
    cases = rows.sort_index().val.loc["Prevalence", "Number", "All", :, "All ages", 2010]
    assert cases["Female"] == pytest.approx(2 * cases["Male"])
    assert cases["Both"] == pytest.approx(true_total(known, "Male") * 3, rel=0.03)


def true_total(known, sex):
    return sum(true_counts(known, place, sex)[1].sum() for place in known.PLACES)


def with_open_group(people):
    ages = people.age.where(people.age.str.split("-").str[0].astype(int) < 65, "65+")
    keys = ["location", "sex", "age", "year"]
    return people.assign(age=ages).groupby(keys, as_index=False).population.sum()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda x: x.query("location == 'north' or year == 2000"), "of 'south' is of 2000"),
        (lambda x: x.query("year == 2000").drop(columns="year"), "leave out its growth"),
        (lambda x: pd.concat([x, x[:80].assign(location="east")]), "model lacks 'east'"),
        (with_open_group, r"no finer ages within 65\+"),
    ],
)
def test_what_a_population_leaves_open_is_said(known_estimate, known, change, said):
    with pytest.warns(DismodWarning, match=said):
        table(known_estimate, population=change(known.population()), years=[2000, 2010])


@pytest.mark.parametrize(
    "columns", [{"Lower 95%": 0.1, "Upper 95%": 0.3}, {"ci_low": 0.1, "ci_high": 0.3}, {"SE": 0.05}]
)
def test_a_weight_s_uncertainty_is_read_under_its_usual_headings(known_estimate, columns):
    rows = table(known_estimate, disability_weight=pd.DataFrame([{"weight": 0.2} | columns]))
    total = rows.loc[:, "Number", "All", "Both", "All ages", 2010]
    ratios = total.loc["YLDs"] / total.val["Prevalence"]
    np.testing.assert_allclose(ratios, [0.2, 0.11, 0.3], atol=0.02)


def test_weights_of_both_sexes_serve_where_a_sex_has_none(known_estimate):
    weights = pd.DataFrame(
        {"age": ["0-69", "70+", "70+"], "sex": ["both", "both", "male"], "weight": [0.1, 0.2, 0.3]}
    )
    rows = table(known_estimate, disability_weight=weights).val.loc[:, "Number", "All", :, :, 2010]
    used = rows["YLDs"] / rows["Prevalence"]
    cells = [("Male", "65-69"), ("Female", "70-74"), ("Male", "70-74")]
    np.testing.assert_allclose(used[cells], [0.1, 0.2, 0.3])


def test_an_input_is_not_overwritten(known_estimate, known, tmp_path):
    known.population().to_csv(file := tmp_path / "people.csv", index=False)
    before = file.read_bytes()
    with pytest.raises(UsageError, match="file of --population"):
        dismod_py.burden(known_estimate, file, population=[file])
    assert file.read_bytes() == before

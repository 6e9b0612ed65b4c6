"""Sheets of each kind on which a model can give a wrong number with a confident interval."""

import re

import numpy as np
import pandas as pd
import pytest
from reviews import FIVES, literature, load, rows
from support import sql

import dismod_py

pytestmark = pytest.mark.filterwarnings("ignore::dismod_py.DismodWarning")
YOUNG = {"age": [f"{age}-{age + 4}" for age in FIVES]}
YOUNG["population"] = 1e6 * np.exp(-0.04 * np.array(FIVES))


def rising(age):
    return 2e-5 * np.exp(0.07 * age)


def prevalence(age):
    return 0.2 * (age / 100) ** 2.5


class Answers:
    def __init__(self, path, year=2020):
        self.table = dismod_py.estimate(path, draws=400).table(years=year, ages=[*FIVES, 100])
        self.notes = " ".join(text for (text,) in sql(path, "select message from estimate_note"))
        assert sql(path, "select converged from estimate_run") == [(1,)]

    def at(self, integrand, age, **columns):
        wanted = {"integrand": integrand, "age_lower": age} | columns
        [row] = self.table[(self.table[list(wanted)] == pd.Series(wanted)).all(axis=1)].itertuples()
        return row

    def check(self, integrand, age, truth, within, **columns):
        row = self.at(integrand, age, **columns)
        assert row.median == pytest.approx(truth, rel=within)
        assert row.lower <= truth <= row.upper


def with_crude_rows():
    crude = np.average(prevalence(np.array(FIVES) + 2.5), weights=YOUNG["population"])
    by_age = [rows("prevalence", prevalence, location=place) for place in "ABC"]
    return *by_age, rows("prevalence", lambda _: crude, [0], 100, location="D")


def test_a_crude_row_is_weighted_by_its_places_population(path):
    people = pd.concat(pd.DataFrame(YOUNG | {"location": place}) for place in "ABCD")
    answers = Answers(load(path, *with_crude_rows(), population=people))
    answers.check("prevalence", 60, prevalence(62.5), 0.05, node="D")


def test_without_a_population_a_crude_row_counts_for_less_and_the_user_is_told(path):
    answers = Answers(load(path, *with_crude_rows()))
    answers.check("prevalence", 60, prevalence(62.5), 0.2, node="D")
    assert "--population" in answers.notes


def test_an_open_age_group_is_an_average_over_an_uncertain_population(path):
    ages = np.arange(60.5, 100)
    old = np.average(rising(ages), weights=np.exp(-(((ages - 50) / 25) ** 2)))
    last = rows("incidence", lambda _: old, [60], 40).assign(age="60+")
    answers = Answers(load(path, rows("incidence", rising, range(0, 60, 5)), last))
    answers.check("Sincidence", 80, rising(82.5), 0.1)


def test_each_place_is_predicted_at_its_own_covariate_also_without_data(path):
    sdi = dict(zip("ABCDEZ", [0.2, 0.4, 0.5, 0.7, 0.9, 0.9], strict=True))
    parts = [
        rows("incidence", lambda age, x=sdi[place]: rising(age) * np.exp(3 * x), location=place)
        for place in "ABCDE"
    ]
    places = pd.DataFrame({"location": list(sdi), "sdi": sdi.values()})
    answers = Answers(load(path, *parts, place_covariates=places))
    for place in "AEZ":
        answers.check("Sincidence", 50, rising(52.5) * np.exp(3 * sdi[place]), 0.1, node=place)
    [(ratio,)] = sql(path, "select ratio from estimate_effect")
    assert ratio == pytest.approx(np.exp(3), rel=0.1)
    assert "sdi multiplies incidence by" in answers.notes


def test_a_covariate_of_how_a_thing_was_measured_stays_at_its_reference(path):
    parts = [
        rows(
            "prevalence",
            lambda age, k=k: prevalence(age) * (1 + k % 2),
            range(20, 80, 10),
            10,
            study=f"S{k}",
            screened=k % 2,
        )
        for k in range(8)
    ]
    answers = Answers(load(path, *parts, covariates="screened:prevalence"))
    answers.check("prevalence", 50, prevalence(52.5), 0.08)


def test_one_place_is_as_certain_as_its_data(path):
    answers = Answers(load(path, rows("incidence", rising, location="Avaland")))
    row = answers.at("Sincidence", 50, node="Avaland")
    assert set(answers.table.node) == {"Avaland"}
    assert row.lower < rising(52.5) < row.upper < 1.2 * row.lower


def test_the_sex_ratio_changes_with_age(path):
    curves = {"female": rising, "male": lambda age: rising(age) * np.exp(0.02 * (age - 40))}
    answers = Answers(load(path, *(rows("incidence", f, sex=sex) for sex, f in curves.items())))
    for age in (10, 80):
        for sex, curve in zip((-0.5, 0.5), curves.values(), strict=True):
            answers.check("Sincidence", age, curve(age + 2.5), 0.05, sex=sex)
    said = re.search(
        r"male to female incidence is (\S+) .* at age (\d+), .* and (\S+) .* at age (\d+)\.",
        answers.notes,
    )
    first, young, last, old = map(float, said.groups())
    assert [first, last] == pytest.approx(np.exp(0.02 * (np.array([young, old]) - 40)), rel=0.05)


def test_a_register_is_followed_closely(path):
    def curve(age, year):
        return (
            rising(age)
            * (1 + 0.5 * np.exp(-(((age - 30) / 8) ** 2)))
            * (1 + (year - 2010) ** 2 / 400)
        )

    parts = [
        rows("incidence", lambda age, y=year: curve(age, y), error=0.01, year=year)
        for year in range(2000, 2021, 2)
    ]
    answers = Answers(load(path, *parts), 2010)
    for age in (20, 30, 40, 70):
        assert answers.at("Sincidence", age).median == pytest.approx(
            curve(age + 2.5, 2010), rel=0.03
        )


@pytest.mark.parametrize("measure", ["prevalence", "mtspecific"])
def test_an_assumed_rate_stays_as_stated(path, measure):
    sheet = rows(measure, lambda age: prevalence(age) / (1 if measure == "prevalence" else 100))
    answers = Answers(load(path, sheet, assume="excess mortality=0.01"))
    assert answers.at("mtexcess", 50).lower == 0.01 == answers.at("mtexcess", 50).upper
    answers.check("prevalence", 50, prevalence(52.5), 0.05)


def test_the_range_of_an_assumption_reaches_what_rests_on_it_and_nothing_else(path):
    sheet = rows("incidence", lambda _: 0.002)
    answers = Answers(load(path, sheet, assume=["duration=0.1,0.05,0.2", "excess mortality=0"]))
    stock, flow = answers.at("prevalence", 40), answers.at("Sincidence", 40)
    assert [stock.lower, stock.median, stock.upper] == pytest.approx([1e-4, 2e-4, 4e-4], rel=0.08)
    assert flow.upper < 1.15 * flow.lower


def test_a_guessed_mortality_can_supply_the_deaths_and_is_flagged(path):
    answers = Answers(load(path, rows("mtspecific", rising)))
    answers.check("mtspecific", 90, rising(92.5), 0.05)
    assert answers.at("prevalence", 95).median < 0.1
    assert "incidence and prevalence rest on the guess that excess mortality" in answers.notes
    assert "--assume" in answers.notes


def test_prevalence_that_rests_on_no_remission_is_flagged(path):
    answers = Answers(load(path, rows("incidence", rising)))
    assert "prevalence rest on remission and excess mortality being zero" in answers.notes
    assert "--assume duration" in answers.notes


def test_deaths_that_are_inferred_from_no_remission_are_flagged(path):
    sheets = rows("incidence", lambda _: 0.02), rows("prevalence", lambda _: 0.002)
    assert "every case that ends is counted as a death" in Answers(load(path, *sheets)).notes


def test_zeros_are_data_and_the_mean_stays_near_them(path):
    cases = [400, 350, 300, 150, 40, 5] + [0] * 14
    sheet = pd.DataFrame(
        {"measure": "incidence", "age": YOUNG["age"], "year": 2020, "cases": cases}
    )
    answers = Answers(load(path, sheet.assign(person_years=1e5)))
    old = answers.table.query("integrand == 'Sincidence' and age_lower >= 50")
    assert old.upper.max() < 2e-5
    assert old["mean"].max() < 3e-6


def test_each_place_has_its_own_other_cause_mortality(path):
    parts = [
        rows(measure, lambda _, value=value: value, range(0, 80, 20), 20, 0.02, location=place)
        for place, omega in (("A", 0.004), ("B", 0.03))
        for measure, value in (
            ("mtother", omega),
            ("incidence", 0.002),
            ("relrisk", 1 + 0.06 / omega),
        )
    ]
    answers = Answers(load(path, *parts))
    for place in "AB":
        answers.check("mtexcess", 45, 0.06, 0.15, node=place)


def test_prevalence_at_birth_is_found_only_where_the_data_show_it(path):
    for at_birth in (0.003, 0.0):
        stock = rows("prevalence", lambda age, p=at_birth: 1 - (1 - p) * np.exp(-1e-4 * age))
        answers = Answers(
            load(path, stock, rows("incidence", lambda _: 1e-4), assume="excess mortality=0")
        )
        answers.check("prevalence", 0, at_birth + 2.5e-4, 0.06)
        assert ("at birth" in answers.notes) == (at_birth > 0)


def congenital():
    ages = [0, 10, 20, 30, 40]
    return [
        rows("prevalence", lambda age: 0.002 * np.exp(-0.03 * age), ages, 10, 0.12, study=x)
        for x in "ABC"
    ]


def born_with(levels):
    return [
        rows("prevalence", lambda age, p=p: p * np.exp(-0.01 * age), range(0, 40, 5), location=x)
        for x, p in levels.items()
    ]


@pytest.mark.parametrize("assume", [[], ["incidence=0"]])
def test_a_covariate_of_incidence_acts_on_prevalence_at_birth(path, assume):
    risk = dict(zip("ABCDEFZ", [0.0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.0], strict=True))
    parts = born_with({x: 1e-3 * np.exp(1.5 * risk[x]) for x in "ABCDEF"})
    places = pd.DataFrame({"location": list(risk), "risk": risk.values()})
    answers = Answers(load(path, *parts, place_covariates=places, assume=assume))
    answers.check("prevalence", 0, 1e-3 * np.exp(1.5 - 0.025), 0.15, node="Z")


def test_prevalence_at_birth_is_found_though_places_differ_greatly(path):
    levels = {"A": 1e-4, "B": 1e-3, "C": 1e-2}
    answers = Answers(load(path, *born_with(levels)))
    for place, level in levels.items():
        answers.check("prevalence", 0, level * np.exp(-0.025), 0.05, node=place)
    assert "cases at birth" in answers.notes


def test_an_incidence_that_the_data_only_cap_has_a_mean_within_its_interval(path):
    answers = Answers(load(path, *congenital(), assume="remission=0"))
    flow = answers.table.query("integrand == 'Sincidence' and age_lower < 50")
    assert (flow["mean"] < flow.upper).all()
    assert flow.upper.max() < 1e-3
    assert "--assume incidence=0" in answers.notes


def test_a_prevalence_that_falls_from_birth_is_followed(path):
    answers = Answers(load(path, *congenital()))
    for age in (0, 20, 45):
        answers.check("prevalence", age, 0.002 * np.exp(-0.03 * (age + 2.5)), 0.03)
    flow = answers.table.query("integrand == 'Sincidence' and age_lower < 50")
    assert (flow["mean"] < flow.upper).all()


def test_without_incidence_prevalence_does_not_rise_past_the_oldest_data(path):
    answers = Answers(load(path, *congenital(), assume="incidence=0"))
    stock = answers.table.query("integrand == 'prevalence' and age_lower >= 45")
    assert (np.diff(stock["mean"]) < 0).all()
    assert stock.upper.max() < 1.5 * stock.upper.iloc[0]


def test_a_disease_that_is_studied_in_the_old_is_rare_in_children(path):
    answers = Answers(
        load(
            path,
            rows("prevalence", lambda age: 1e-4 * np.exp(0.06 * age), range(50, 90, 5), error=0.2),
        )
    )
    assert answers.at("prevalence", 10).mean < answers.at("prevalence", 50).mean / 30
    assert "No row is of anyone under 50" in answers.notes


def test_misfit_of_prevalence_in_some_places_leaves_mortality_to_its_own_data(path):
    def stock(age):
        return 3e-4 * age * (0.8 if age > 15 else 1)

    parts = [
        rows("prevalence", stock, range(0, 20, 5), error=0.005, location=place, year=year)
        for place in "ABCDEF"
        for year in (2018, 2019, 2020)
    ]
    parts += [rows("incidence", lambda _: 3e-4, range(0, 20, 5), location=place) for place in "AG"]
    parts.append(rows("mtexcess", lambda _: 0.002, [0, 20], 20, 0.1, location="G"))
    answers = Answers(load(path, *parts))
    for place in ("All", "A"):
        answers.check("mtexcess", 15, 0.002, 0.4, node=place)


def outgrown(age):
    return 0.12 * np.exp(-(((age - 18) / 11) ** 2)) + 0.006


def surveys_of(curve):
    return [rows("prevalence", curve, range(0, 70, 5), error=0.08, study=x) for x in "ABCD"]


def test_a_prevalence_that_falls_in_youth_is_followed_by_remission_and_not_by_deaths(path):
    deaths = rows("mtexcess", lambda _: 0.002, [0, 20, 40], 20, 0.2, study="E")
    for more in ([], [deaths]):
        answers = Answers(load(path, *surveys_of(outgrown), *more))
        for age in (15, 30, 50):
            answers.check("prevalence", age, outgrown(age + 2.5), 0.1)
        assert "rest on a remission that no row measures" in answers.notes
    answers.check("mtexcess", 30, 0.002, 0.3)


def test_a_stated_remission_of_zero_is_kept_and_what_it_cannot_follow_is_named(path):
    sheet = surveys_of(outgrown)
    answers = Answers(load(path, *sheet, assume="remission=0"))
    assert "rho" not in dict(sql(path, "select rate_name, support from estimate_rate"))
    assert "The data on prevalence at ages" in answers.notes
    deaths = rows("mtexcess", lambda _: 0.002, [0, 20, 40], 20, 0.2, study="E")
    answers = Answers(load(path, *sheet, deaths, assume="remission=0"))
    assert "The data on excess mortality as a whole" in answers.notes


def test_a_guessed_mortality_lets_prevalence_fall_in_old_age(path):
    def stock(age):
        return prevalence(min(age, 80)) * np.exp(-0.015 * max(age - 80, 0))

    answers = Answers(load(path, rows("prevalence", stock, error=0.01)))
    assert answers.at("prevalence", 95).median == pytest.approx(stock(97.5), rel=0.03)
    assert answers.at("mtexcess", 30).median == pytest.approx(0.01, rel=0.01)
    assert "rising by 4% a year after age 50" in answers.notes
    assert "remission being zero" in answers.notes


@pytest.mark.parametrize("named", [{}, {"study": "register"}])
def test_a_year_of_a_register_that_is_not_followed_is_named(path, named):
    parts = [
        rows("incidence", lambda age, y=y: rising(age) * (1 + 4 * (y == 2015)), year=y, **named)
        for y in range(2008, 2021)
    ]
    assert "The data on incidence in the year 2015 are" in Answers(load(path, *parts)).notes


def test_data_that_an_assumption_cannot_follow_are_named(path):
    falling = rows("prevalence", lambda age: prevalence(min(age, 80)) * (0.4 if age > 90 else 1))
    answers = Answers(load(path, falling, assume="excess mortality=0"))
    assert "The data on prevalence at ages 90 to 99 are 0.39 times the estimate" in answers.notes


@pytest.mark.parametrize(("flow", "stock", "deaths"), [(1e-5, 0.3, 0.2), (1e-3, 1e-3, 1e-3)])
def test_registers_that_contradict_each_other_are_named(path, flow, stock, deaths):
    levels = {"incidence": flow, "prevalence": stock, "mtexcess": deaths}
    answers = Answers(load(path, *(rows(name, lambda _, x=x: x) for name, x in levels.items())))
    assert "times the estimate, which cannot follow them" in answers.notes
    assert "followed closely: incidence, excess mortality and prevalence" not in answers.notes


def test_studies_of_one_measure_that_are_all_off_are_named(path):
    flow = literature(places=4)[0].rename(columns={"person_years": "sample_size"})
    stock = flow.assign(measure="prevalence", study=flow.study + "p", cases=flow.cases * 3)
    answers = Answers(load(path, flow, stock, assume=["duration=1", "excess mortality=0"]))
    assert " as a whole are " in answers.notes


def test_a_study_of_many_rows_counts_as_one(path):
    sheet, _ = literature(places=1, studies=5, bias=0.25)
    widths = []
    for parts in ([sheet], [sheet] * 6):
        repeated = [part.assign(cases=part.cases + k) for k, part in enumerate(parts)]
        row = Answers(load(path, *repeated)).at("Sincidence", 50)
        widths.append(np.log(row.upper / row.lower))
    assert widths[1] == pytest.approx(widths[0], rel=0.25)


def test_an_outlying_study_does_little_harm_and_is_named(path):
    sheet, _ = literature()
    clean = Answers(load(path, sheet[sheet.study != "P0-0"])).at("Sincidence", 50, node="P0")
    sheet.loc[sheet.study == "P0-0", "cases"] *= 10
    answers = Answers(load(path, sheet))
    answers.check("Sincidence", 50, clean.median, 0.06, node="P0")
    assert "count for little: P0-0 (which finds" in answers.notes


def test_a_study_that_is_inflated_up_to_one_does_little_harm(path):
    def study(name, factor, error):
        curve = lambda age: min(2 * factor * prevalence(age) ** 0.8, 0.97)  # noqa: E731
        return rows("prevalence", curve, range(20, 90, 5), error=error, study=name)

    parts = [study(f"S{k}", factor, 0.1) for k, factor in enumerate([0.9, 1.0, 1.1])]
    answers = Answers(load(path, *parts, study("inflated", 5, 0.01)))
    answers.check("prevalence", 75, 2 * prevalence(77.5) ** 0.8, 0.12)


@pytest.mark.parametrize("bias", [0.05, 0.4])
def test_the_spread_between_studies_is_learned(path, bias):
    Answers(load(path, literature(places=8, studies=6, bias=bias)[0]))
    [(spread,)] = sql(path, "select spread from estimate_spread where kind = 'studies'")
    assert spread == pytest.approx(bias, rel=0.3)


def test_places_without_data_follow_their_region_with_wider_intervals(path):
    sheet, levels = literature(places=8)
    names = [*levels, "unseen north", "unseen south"]
    regions = dict(zip(names, ["north", "south"] * 5, strict=True))
    sheet["region"] = sheet.location.map(regions)
    sheet.loc[sheet.region == "north", "cases"] *= 5
    people = pd.concat(pd.DataFrame(YOUNG | {"region": regions[x], "location": x}) for x in names)
    answers = Answers(load(path, sheet, nodes="region,location", population=people))
    north, south, seen = (answers.at("Sincidence", 50, node=x) for x in (*names[-2:], "P0"))
    assert north.median > 3 * south.median
    assert north.upper / north.lower > 1.5 * seen.upper / seen.lower
    assert north.mean < 1.25 * north.median


@pytest.mark.parametrize(
    ("setting", "holds"),
    [
        ("age_knots = '50'", lambda curve: np.ptp(np.log(curve)) < 1e-6),
        ("zero_before = 30", lambda curve: curve[5] == 0 < curve[6]),
        ("upper = 0.002", lambda curve: 0.0019 < curve.max() < 0.002001),
        ("age_trend = 'falling'", lambda curve: (np.diff(np.log(curve)) < 1e-4).all()),
    ],
)
def test_the_rate_table_overrides(path, setting, holds):
    load(path, rows("incidence", rising, range(30, 100, 5), error=0.2))
    sql(path, f"update rate set {setting} where rate_name = 'iota'")
    assert holds(Answers(path).table.query("integrand == 'Sincidence'").upper.to_numpy())


def test_child_std_of_zero_makes_all_places_alike(path):
    load(path, literature()[0])
    sql(path, "update rate set child_std = 0 where rate_name = 'iota'")
    assert (
        Answers(path)
        .table.query("integrand == 'Sincidence' and age_lower == 50")["median"]
        .nunique()
        == 1
    )

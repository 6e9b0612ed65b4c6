"""Sheets on which the defaults of `fit both` and `cascade` once gave confident, wrong answers."""

import numpy as np
import pandas as pd
import pytest
from simulated_sheets import CHI, IOTA, STARTS, prevalence, rows
from support import sql

import dismod_py

pytestmark = pytest.mark.parametrize("command", ["fit", "cascade"])


def results(command, path, sheets, ages=(50, 60), **flags):
    dismod_py.import_data(path, pd.concat(sheets, ignore_index=True), **flags)
    dismod_py.fit(path) if command == "fit" else dismod_py.cascade(path, draws=400, threads=1)
    return dismod_py.export(path, years=2010, ages=ages)


def median(table, query):
    return table.query(query)["median"].item()


def steep(age):
    return 1e-4 * np.exp(age / 20)


def test_a_row_of_all_ages_is_weighted_by_its_population(command, path):
    """With as many old people as young, D would seem to have a third of its true rate."""
    starts = np.arange(0, 100, 5)
    people = np.exp(-(starts + 2.5) / 25)
    population = pd.concat(
        pd.DataFrame({"location": place, "age": [f"{a}-{a + 4}" for a in starts]})
        for place in "ABCD"
    ).assign(population=np.tile(1e5 * people, 4))
    crude = np.average(steep(starts + 2.5), weights=people)
    sheets = [rows("incidence", steep, starts, 5, location=place) for place in "ABC"]
    sheets.append(rows("incidence", crude, STARTS[:1], 100, location="D"))
    table = results(command, path, sheets, (50, 55), population=population)
    query = "integrand == 'Sincidence' and node == 'D'"
    assert median(table, query) == pytest.approx(steep(52.5), rel=0.05)


def test_without_a_population_a_standard_stands_in_and_is_named(command, path):
    results(command, path, [rows("incidence", steep), rows("incidence", 1e-3, STARTS[:1], 100)])
    assert "WHO's world standard" in str(sql(path, "select message from assumption"))


def test_each_place_is_predicted_at_its_own_covariate(command, path):
    sdi = {"A": 0.2, "B": 0.4, "C": 0.6, "D": 0.8, "Z": 1.0}
    sheets = [rows("incidence", IOTA * np.exp(2 * sdi[p]), location=p) for p in "ABCD"]
    places = pd.DataFrame({"location": list(sdi), "sdi": sdi.values()})
    table = results(command, path, sheets, place_covariates=places)
    for place in "AZ":
        value = median(table, f"integrand == 'Sincidence' and node == '{place}'")
        assert value == pytest.approx(IOTA * np.exp(2 * sdi[place]), rel=0.1)


def test_a_sheet_of_one_place_has_no_parent_to_widen_it(command, path):
    table = results(command, path, [rows("incidence", IOTA, location="A")])
    row = table.query("integrand == 'Sincidence'")
    assert row["node"].tolist() == ["A"]
    assert row["upper"].item() / row["lower"].item() < 1.2


def test_the_sex_ratio_changes_with_age(command, path):
    def ratio(age):
        return np.exp(np.maximum(age - 30, 0) / 50)

    sheets = [
        rows(
            "incidence", lambda age, s=sign: IOTA * ratio(age) ** s, np.arange(0, 90, 3), 3, sex=sex
        )
        for sex, sign in (("female", 0), ("male", 1))
    ]
    table = results(command, path, sheets, range(10, 82)).query("integrand == 'Sincidence'")
    for age in (10, 80):
        men, women = (median(table, f"age_lower == {age} and sex == {s}") for s in (0.5, -0.5))
        assert men / women == pytest.approx(ratio(age + 0.5), rel=0.08)


@pytest.mark.parametrize(("assume", "chi"), [(None, 0.01), ({"excess mortality": 0.02}, 0.02)])
def test_an_assumed_rate_stays_where_it_is(command, path, assume, chi):
    """Prevalence that falls with age pulls on excess mortality."""
    humped = rows("prevalence", lambda age: 0.05 * np.exp(-(((age - 40) / 30) ** 2)))
    table = results(command, path, [humped], assume=assume)
    assert median(table, "integrand == 'mtexcess'") == pytest.approx(chi)


def test_an_assumed_duration_gives_the_prevalence_of_a_short_illness(command, path):
    table = results(command, path, [rows("incidence", IOTA)], assume={"duration": 0.1})
    assert median(table, "integrand == 'prevalence'") == pytest.approx(IOTA / 10, rel=0.02)


def test_each_place_keeps_its_own_other_cause_mortality(command, path):
    sheets = [
        rows(measure, value, location=place, hold_out=int(measure == "mtother"))
        for place, omega in (("A", 0.005), ("B", 0.04))
        for measure, value in (
            ("mtother", omega),
            ("incidence", IOTA),
            ("relrisk", 1 + CHI / omega),
        )
    ]
    table = results(command, path, sheets)
    for place in "AB":
        value = median(table, f"integrand == 'mtexcess' and node == '{place}'")
        assert value == pytest.approx(CHI, rel=0.05)


def test_a_study_of_many_rows_counts_as_one_study(command, path):
    """Six studies differ by 30%, so the level is known to 12%, however many rows each has."""
    factors = np.exp(0.3 * np.array([-1.4, -0.8, -0.2, 0.2, 0.8, 1.4]))
    sheets = [
        rows("prevalence", lambda age, x=factor: x * prevalence(age), STARTS[2:], study=study)
        for study, factor in enumerate(factors)
    ]
    row = results(command, path, sheets).query("integrand == 'prevalence'")
    assert row["median"].item() == pytest.approx(prevalence(55), rel=0.1)
    assert np.log(row["upper"] / row["lower"]).item() / 3.92 == pytest.approx(0.125, rel=0.3)


def test_beside_study_effects_only_outliers_have_heavy_tails(command, path):
    """With heavy tails on every row, such a fit can run to a point where it has no curvature."""
    rng, levels = np.random.default_rng(0), np.exp(0.2 * np.linspace(-1.5, 1.5, 8))
    sheets = [
        rows("incidence", IOTA * level * rng.lognormal(0, 0.03, len(STARTS)), study=study)
        for study, level in enumerate(levels)
    ]
    sheets[3].loc[5, ["mean", "se"]] *= 3
    table = results(command, path, sheets)
    assert median(table, "integrand == 'Sincidence'") == pytest.approx(IOTA, rel=0.04)
    assert sql(path, "select supplied_data_id from supplied_data where nu > 0") == [(32,)]

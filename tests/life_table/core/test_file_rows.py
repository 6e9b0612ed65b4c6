"""Inputs as they come: age groups, diseases of some people only, projections, and faults."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from population import by_age, change, compute, inputs

import dismod_py

GROUPS = [f"{age}-{age + 4}" for age in range(50, 80, 5)]


def spread(column, means, ages=GROUPS):
    """The single years from 50 to 79 of an all-cause column."""
    table = by_age(ages, **{"acmr": 0.01, "yld_rate": 0.1, column: means})
    results = compute(inputs() | {"all_cause": table}, max_age=79, diseases=[])
    return results["life_table"][column].to_numpy()


@pytest.mark.parametrize(
    "labels",
    [
        GROUPS,
        [f"{age} to {age + 4}" for age in range(50, 80, 5)],
        [f"{age}-{age + 5}" for age in range(50, 80, 5)],
    ],
)
def test_exponential_growth_is_recovered_from_its_groups(labels):
    truth = 0.005 * np.exp(0.09 * np.arange(30))
    np.testing.assert_allclose(spread("acmr", truth.reshape(6, 5).mean(axis=1), labels), truth)


@given(st.lists(st.sampled_from([0, 1e-6, 0.01, 0.2, 0.9, 1]), min_size=6, max_size=6))
def test_each_group_keeps_its_mean_and_its_range(means):
    values = spread("yld_rate", means)
    np.testing.assert_allclose(values.reshape(6, 5).mean(axis=1), means, rtol=1e-9)
    assert 0 <= values.min() <= values.max() <= 1


def test_groups_of_cohorts_keep_their_totals_and_an_open_group_goes_on_rising():
    labels = ["75-79", "80-84", "85+"]
    tables = {
        "cohorts": by_age(labels, population=[900, 600, 500]),
        "all_cause": by_age(labels, acmr=[0.04, 0.07, 0.17], yld_rate=0.2),
    }
    rows = compute(tables, max_age=110, horizon=1)["life_table"].sort_values("age")
    groups = rows.groupby(np.minimum(rows["age"] // 5, 17))
    np.testing.assert_allclose(groups["prev_population"].sum(), [900, 600, 500])
    assert rows["age"].tolist() == list(range(75, 100))
    assert (np.diff(rows["acmr"]) > 0).all()
    oldest = rows.query("age >= 85")
    assert np.average(oldest["acmr"], weights=oldest["prev_population"]) == pytest.approx(0.17)


def test_age_groups_in_a_file_of_impact_fractions(tmp_path):
    (tmp_path / "pif.csv").write_text("sex,age,pif\nboth,50-54,0.1\nboth,55-59,0.2\n")
    entry = {"target": "acmr", "max_age": 59, "pif_file": str(tmp_path / "pif.csv")}
    pifs = 1 - compute(inputs(), {"change": [entry]}, horizon=10)["life_table"]["acmr"] / 0.02
    np.testing.assert_allclose(pifs.to_numpy().reshape(2, 5).mean(axis=1), [0.1, 0.2])
    assert (np.diff(pifs) > 0).all()


def test_impact_fractions_that_end_with_a_closed_group_draw_a_warning(tmp_path):
    (tmp_path / "pif.csv").write_text("sex,age,pif\nboth,20-54,0.1\n")
    entry = {"target": "acmr", "pif_file": str(tmp_path / "pif.csv")}
    with pytest.warns(dismod_py.DismodWarning, match="ends at age 54, and its last effect goes on"):
        compute(inputs(), {"change": [entry]})
    acmr = compute(inputs(), {"change": [entry | {"max_age": 54}]})["life_table"]["acmr"]
    np.testing.assert_allclose(acmr, [0.018] * 5 + [0.02] * 6)


def test_infants_may_be_written_as_0_to_1():
    rates = by_age(["0-1", "1-4", "5+"], acmr=[0.05, 0.002, 0.001], yld_rate=0.1)
    tables = {"cohorts": by_age(population=1), "all_cause": rates}
    acmr = compute(tables, horizon=5)["life_table"]["acmr"]
    np.testing.assert_allclose([acmr[0], acmr[1:].mean()], [0.05, 0.002])


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        (inputs({"incidence": 350}), "incidence of heart is 350 at age 0. Rates are for each"),
        (inputs({"disability_rate": 5}), "disability_rate of heart is 5"),
        (inputs(acmr=3), "acmr of all causes is 3"),
        (inputs(acmr_trend=-0.5), "a fall of 0.5% is -0.005"),
        (inputs() | {"chronic_trend": {"disease": ["heart"], "incidence": [-0.5]}}, "a fall of"),
        (inputs(sexes=("f", "m", "Total")), "everyone counts twice"),
    ],
)
def test_likely_slips_draw_a_warning(tables, said):
    with pytest.warns(dismod_py.DismodWarning, match=said):
        compute(tables)


def test_births_of_both_sexes_are_not_counted_twice():
    births = {"sex": ["both"], "year": [2021], "births": [100]}
    with pytest.raises(dismod_py.InputError, match="cannot hold for each sex"):
        compute(inputs(sexes=("f", "m")) | {"births": births})


def test_a_stratum_may_be_a_number_and_needs_all_its_own_ages():
    tables = inputs() | {"cohorts": by_age([50, 50], stratum=[1, 2], population=1000)}
    rows = compute(tables, {"change": [change("acmr", 0.5, stratum=2)]}, horizon=1)["life_table"]
    assert dict(zip(rows["stratum"], rows["acmr"], strict=True)) == {"1": 0.02, "2": 0.01}
    tables["chronic"] = pd.concat([tables["chronic"], tables["chronic"].assign(stratum=2, age=55)])
    with pytest.raises(dismod_py.InputError, match="Give it rows for heart from age 0 too"):
        compute(tables)


def test_a_disease_of_one_sex_that_starts_late_and_has_no_remission_column():
    rates = {"incidence": 0.1, "case_fatality": 0, "prevalence": 0, "disability_rate": 0.2}
    tables = inputs(sexes=("f", "m")) | {"chronic": by_age([53], ["m"], disease="x", **rates)}
    results = compute(tables, {"change": [change("incidence", 0.5, "x")]}, horizon=5)
    by_sex = results["disease"].pivot(index="age", columns="sex", values="bau_prevalence")
    np.testing.assert_allclose(by_sex["m"], 1 - np.exp([0, 0, 0, -0.1, -0.2]))
    gains = results["summary"].query("level == 'sex' and measure == 'HALY'")["gain"]
    assert (by_sex["f"].max(), *np.sign(gains)) == (0, 0, 1)


def test_projected_mortality_and_a_trend_after_it():
    table = by_age([0, 0], year=[2020, 2022], acmr=[0.02, 0.01], yld_rate=0.1)
    for trend in (0, -0.1):
        results = compute(inputs() | {"all_cause": table.assign(acmr_trend=trend)}, horizon=5)
        expected = np.array([2, 2, 1, 1, 1]) / 100 * np.exp(trend * np.array([0, 1, 0, 1, 2]))
        np.testing.assert_allclose(results["life_table"]["acmr"], expected)


def test_disease_trends_by_age_end_in_their_own_year():
    trends = by_age([50, 51, 52, 53], disease="heart", incidence=[-0.01, -0.02, -0.03, -0.04])
    tables = inputs(acmr_trend=-0.01) | {"chronic_trend": trends}
    results = compute(tables, horizon=5, disease_trend_years=2)
    expected = 0.01 * np.exp([0, -0.02, -0.06, -0.08, -0.08])
    np.testing.assert_allclose(results["disease"]["incidence"], expected)
    np.testing.assert_allclose(results["life_table"]["acmr"], 0.02 * np.exp(-0.01 * np.arange(5)))


@pytest.mark.parametrize(
    ("name", "text", "faults"),
    [
        (
            "bmi",
            "sex,age,mean,sd,height\nf,20-39,x,4,1.7\nf,40-59,27,-4,1.7\nf,60+,27,4,170",
            ["line 2: mean is 'x'", "line 3: sd is '-4'", "line 4: height is '170'"],
        ),
        (
            "bmi_relative_risks",
            "disease,age,rr,rr_se\nheart,0-59,0,0.1\nheart,old,1.2,-1",
            ["line 2: rr is '0'", "line 3: age is 'old'", "line 3: rr_se is '-1'"],
        ),
        (
            "disease_costs",
            "disease,cost_per_case\nheart,-5\nhart,5\nflu,5",
            ["line 2: cost_per_case is '-5'", "Did you mean 'heart'", "an incidence in acute.csv"],
        ),
        (
            "births",
            "sex,year,births\nf,2021,-5\nf,2023,5",
            ["line 2: births is '-5'", "line 3: year is '2023'. The year before has no row"],
        ),
        (
            "chronic_trend",
            "disease,age,incidence\nheart,0-49,-2\nheart,45-59,0\nheart,70+,0",
            ["line 2: incidence is '-2'", "covers that age", "for f at age 60"],
        ),
    ],
)
def test_all_the_faults_of_a_file_are_named_at_once(path, tmp_path, name, text, faults):
    risk = {"bmi": by_age(mean=27, sd=4), "bmi_relative_risks": by_age(disease="heart", rr=1.5)}
    for stem, table in (inputs() | risk).items():
        pd.DataFrame(table).to_csv(tmp_path / f"{stem}.csv", index=False)
    (tmp_path / f"{name}.csv").write_text(text)
    with pytest.raises(dismod_py.InputError) as caught:
        dismod_py.mslt_load(path, tmp_path)
    messages = [fault.message for fault in caught.value.faults]
    assert all(f"{name}.csv, line " in message for message in messages)
    assert [fault for fault in faults if fault not in "\n".join(messages)] == []
    assert len(messages) == len(faults)


def test_all_the_faults_of_a_scenario_are_named_at_once():
    changes = [change("incidence", -1, "heart", min_aeg=3), change("incidence", 0.9, "hart")]
    with pytest.raises(dismod_py.InputError) as caught:
        compute(inputs(), {"change": changes}, discount_rate=3, horizon=0, threshold=1e4)
    faults = ["discount_rate is 3", "'min_aeg'", "scale is -1", "'hart'", "horizon is 0"]
    for fault, words in zip(caught.value.faults, faults, strict=True):
        assert words in fault.message

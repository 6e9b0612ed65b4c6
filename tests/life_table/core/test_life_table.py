"""Each feature of the life table, on a case that is worked by hand."""

import numpy as np
import pytest
from population import CHRONIC, by_age, change, compute, gain, inputs, smoking

import dismod_py

M = 0.02  # the all-cause mortality of `inputs`


def scale_of(results, column="incidence", table="disease"):
    return (results[table][column] / results[table][f"bau_{column}"]).to_numpy()


def test_two_years_by_hand():
    tables = inputs(cost_per_year=100.0, cost_last_year=1000.0)
    halved = {"change": [change("acmr", 0.5), change("yld_rate", 2)], "cost": {2021: 50, 2030: 7}}
    results = compute(tables, halved, max_age=51, discount_rate=0.25)
    totals = []
    for m, y in [(M, 0.1), (M / 2, 0.2)]:
        alive = 1000 * np.exp(-m * np.arange(3))
        years, cost = (alive[1:] + alive[:-1]) / 2, 100 * alive[1:] - 1000 * np.diff(alive)
        totals.append([years.sum(), (1 - y) * years @ [1, 0.8], cost.sum(), cost @ [1, 0.8]])
    expected = np.diff(totals, axis=0)[0] + [0, 0, 50, 50 * 0.8]
    measures = ("person_years", "discounted_HALY", "cost", "discounted_cost", "cost_per_HALY")
    np.testing.assert_allclose(
        [gain(results, m) for m in measures], [*expected, expected[3] / expected[1]]
    )
    last = results["life_table"].iloc[-1]
    assert (last["year_of_birth"], last["age"], last["year"]) == (1970, 51, 2021)
    assert last["cumulative_pr_death"] == pytest.approx(1 - np.exp(-M))
    assert last["HALE"] == pytest.approx(0.8 * (1 + np.exp(-M / 2)) / 2)


def test_cost_per_haly_is_undefined_at_zero_gain():
    assert np.isnan(gain(compute(inputs(), {"cost": {2020: 5}}), "cost_per_HALY"))


def test_a_horizon_cuts_and_flags_life_expectancy_and_nobody_has_none():
    tables = inputs() | {"cohorts": {"sex": ["f", "f"], "age": [50, 59], "population": [10, 0]}}
    results = compute(tables, horizon=3)
    table = results["life_table"]
    assert results["summary"].query("measure == 'LE'")["cut_by_horizon"].tolist() == [0, 1]
    assert table["cut_by_horizon"].tolist() == [0, 0, 1, 1, 1]
    assert table[["LE", "HALE"]].isna().all(axis=1).tolist() == [True] * 2 + [False] * 3
    assert results["summary"].query("measure == 'LE'")["value"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("hold", "ages"), [("age", [50, 51, 52, 53, 53]), ("cohort", [50, 51, 52, 52, 51])]
)
def test_trends_are_held_by_age_or_by_cohort(hold, ages):
    table = by_age(range(54), acmr=M, yld_rate=0, acmr_trend=-np.arange(54) / 1000)
    results = compute(
        inputs() | {"all_cause": table}, max_age=54, trend_years=2, acmr_trend_hold=hold
    )
    expected = M * np.exp(-np.array([0, 1, 2, 2, 2]) * ages / 1000)
    np.testing.assert_allclose(results["life_table"]["acmr"], expected)


def test_a_percent_change_that_varies_by_year():
    table = {"sex": ["f"] * 2, "age": [0, 0], "year": [2000, 2022], "acmr_apc": [-10, 50]}
    results = compute(
        inputs() | {"all_cause": table | {"acmr": [M] * 2, "yld_rate": [0] * 2}}, max_age=54
    )
    np.testing.assert_allclose(
        results["life_table"]["acmr"] / M, np.cumprod([1, 0.9, 0.9, 1.5, 1.5])
    )


@pytest.mark.parametrize(
    ("rates", "start", "s", "c"),
    [
        ((0.02, 0.1, 0.3), 0.1, 0.891116638722204, 0.0817917552635031),
        ((0.1, 0.0, 0.1), 0.1, 0.814353676232364, 0.171919109426832),
        ((0.05, 0.0, 0.0), 0.0, 0.951229424500714, 0.048770575499286),
    ],
)
@pytest.mark.parametrize("at_once", [False, True])
def test_the_first_step_of_a_disease(rates, start, s, c, at_once):
    tables = inputs(chronic=dict(zip(CHRONIC, (*rates, start, 0.3), strict=True)))
    harmless = {"change": [change("disability_rate", 0, "heart")]}
    results = compute(tables, harmless, move_in_first_year=at_once, horizon=2)
    row = results["disease"].iloc[0 if at_once else 1]
    assert (row["prevalence"], row["deaths"]) == pytest.approx((c / (s + c), 1 - s - c), abs=1e-14)
    mean = (start + c) / (1 + s + c)
    assert results["life_table"]["yld_rate"][0 if at_once else 1] == pytest.approx(0.1 - 0.3 * mean)


def test_the_simplified_step_and_changes_of_fatality_and_remission():
    results = compute(
        inputs(), {"change": [change("case_fatality", 0.5, "heart")]}, simplified=["heart"]
    )
    alive = [0.9 + 0.1 * np.exp(-f) for f in (0.1, 0.05)]
    assert results["life_table"]["acmr"][1] == pytest.approx(M - np.log(alive[1] / alive[0]))
    tables = inputs(chronic={"incidence": 0, "remission": 0.2, "case_fatality": 0})
    results = compute(tables, {"change": [change("remission", 2, "heart")]})
    assert results["disease"]["prevalence"][2] == pytest.approx(0.1 * np.exp(-0.8))
    with pytest.raises(dismod_py.InputError, match="has remission"):
        compute(tables, simplified=["heart"])


def test_acute_changes_act_at_once():
    changes = [change("incidence", 0.5, "flu"), change("mortality", 0.8, "flu")]
    first = compute(inputs(), {"change": changes})["life_table"].iloc[0]
    assert (first["acmr"], first["yld_rate"]) == pytest.approx((M - 0.6 * 0.001, 0.1 - 0.5 * 0.002))


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"min_age": 51, "max_age": 52}, [1, 0.6, 0.6, 1, 1]),
        ({"start_year": 2022, "end_year": 2023}, [1, 1, 0.6, 0.6, 1]),
        ({"start_year": 2021, "phase_in": 4}, [1, 0.9, 0.8, 0.7, 0.6]),
        ({"sex": "M"}, [1] * 5),
    ],
)
def test_a_change_may_be_limited_and_phased_in(limits, expected):
    tables = inputs(sexes=("f", "m"))
    results = compute(tables, {"change": [change("incidence", 0.6, "heart", **limits)]}, max_age=54)
    np.testing.assert_allclose(scale_of(results)[:5], expected)


def test_a_table_of_pifs(tmp_path):
    file = tmp_path / "pif.csv"
    file.write_text(
        "sex,age,year,pif\nf,52,2021,0.1\nf,53,2021,0.2\nf,52,2024,0.3\nf,53,2024,-0.5\n"
    )
    given = {"target": "incidence", "disease": "heart", "pif_file": str(file)}
    results = compute(inputs(), {"change": [given]}, max_age=54)
    np.testing.assert_allclose(scale_of(results), [1, 1, 0.9, 0.8, 1.5])


def test_interventions_share_one_business_as_usual():
    scenario = {
        "start_year": 2020,
        "intervention": [
            {"name": n, "change": [change("acmr", s)]} for n, s in [("a", 0.5), ("b", 2)]
        ],
    }
    table = dismod_py.mslt_compute(inputs(), scenario)["life_table"].groupby("intervention").first()
    assert table[["acmr", "bau_acmr"]].to_numpy().tolist() == [[M / 2, M], [2 * M, M]]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ([change("mortality", 0, "flu")], r"acmr would be -0\.0005.*born 1970, in 2020"),
        ([change("yld_rate", 11)], "yld_rate"),
    ],
)
def test_impossible_rates_are_reported_and_not_clipped(changes, said):
    with pytest.raises(dismod_py.InputError, match=said):
        compute(inputs(acmr=0.0005), {"change": changes})


def weight(name="bmi"):
    return {
        f"{name}_prevalence": by_age(low=0.2, high=0.2),
        f"{name}_disease_rr": by_age(disease="heart", low=1, high=3),
    }


def test_categories_lags_and_two_risk_factors(tmp_path):
    policy = {"risk_factor": "bmi", "shares": {"low": 0.75, "high": 0.25}, "start_year": 2021}
    lagging = {"bmi": {"lags": {"heart": [1, 2]}}}
    results = compute(inputs() | weight(), {"policy": [policy]}, max_age=54, risk_factor=lagging)
    np.testing.assert_allclose(scale_of(results), [1, 1, 0.875, 0.75, 0.75])  # PIF = 1 - 1.5 / 2
    assert results["category"].query("state == 'low'")["share"].tolist() == [0.5] + [0.75] * 4
    (tmp_path / "salt.csv").write_text("sex,age,low,high\nf,53,0,1\n")
    salt = {"risk_factor": "salt", "shares_file": str(tmp_path / "salt.csv")}
    results = compute(inputs() | weight() | weight("salt"), {"policy": [policy, salt]}, max_age=54)
    np.testing.assert_allclose(scale_of(results), [1, 0.75, 0.75, 0.75 * 1.5, 0.75 * 1.5])


def policy(kind, **rest):
    return {"policy": [{"risk_factor": "smoking", "kind": kind, **rest}]}


def test_eradication_with_delayed_recovery():
    results = compute(inputs() | smoking(), policy("eradication", start_year=2022), max_age=55)
    np.testing.assert_allclose(results["exposure"]["former"], [0, 0, 0.5, 0.5, 0.5, 0.5])
    risks = np.array([3, 3, 2, 1 + np.exp(-0.5), 1 + np.exp(-1), 1.2])
    np.testing.assert_allclose(scale_of(results), (0.5 + 0.5 * risks) / 2)


def test_with_no_delay_quitting_ends_the_risk():
    at_once = {"smoking": {"delay": 0}}
    results = compute(inputs() | smoking(), policy("eradication"), max_age=53, risk_factor=at_once)
    np.testing.assert_allclose(scale_of(results), [1, 0.5, 0.5, 0.5])


def test_deaths_reweight_exposure_and_uptake_declines():
    risks = by_age([0, 1], never=1, current=[9, 3], quit_0=1, quit_1=1, quit_2=1, quit_3=1)
    tables = inputs() | smoking(uptake=0.2, uptake_decline=0.5, cessation=0.1)
    row = compute(tables | {"smoking_mortality_rr": risks}, policy("free_generation"))[
        "exposure"
    ].iloc[1]
    never, current = np.exp([-M / 2, -3 * M / 2]) / np.exp([-M / 2, -3 * M / 2]).sum()
    found = row[["never", "current", "bau_never", "bau_current"]].to_numpy(float)
    np.testing.assert_allclose(
        found, [never, 0.9 * current, 0.9 * never, 0.9 * current + 0.1 * never]
    )


@pytest.mark.parametrize(("cessation", "expected"), [(0.1, 0.6), (0.7, 1.0)])
def test_a_price_rise_and_the_cap_on_cessation(cessation, expected):
    tables = inputs() | smoking(uptake=0.2, cessation=cessation, price_elasticity=0.5)
    tables["smoking_price"] = {"year": [2020, 2021], "price": [1, 4]}
    row = compute(tables, policy("price"))["exposure"].iloc[1]
    assert (row["never"], row["former"]) == pytest.approx((0.5 * 0.9, 0.5 * expected))

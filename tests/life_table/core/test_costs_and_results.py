"""Disease costs, diseases as risk factors, strata and what papers report, worked by hand."""

import numpy as np
import pandas as pd
import pytest
from population import by_age, change, compute, drawn_gains, gain, inputs, smoking

import dismod_py

M, INCIDENCE, FATALITY, PREVALENCE = 0.02, 0.01, 0.1, 0.1  # those of `inputs`
COSTS = {"cost_per_case": 100.0, "cost_first_year": 2000.0, "cost_of_death": 5000.0}
HALVED = {"change": [change("incidence", 0.5, "heart")]}
UNSURE = {"change": [change("incidence", 0.5, "heart", relative_sd=0.3)]}


def one_year(incidence):
    """Heart disease's (years lived with it, cases, deaths), and the person-years of 1,000."""

    def step(i):
        well = (1 - PREVALENCE) * np.exp(-i)
        new = (1 - PREVALENCE) * i * (np.exp(-i) - np.exp(-FATALITY)) / (FATALITY - i)
        ill = PREVALENCE * np.exp(-FATALITY) + new
        return well + ill, ill

    alive, ill = step(incidence)
    years = 500 * (1 + np.exp(-M) * alive / step(INCIDENCE)[0])
    mean = (PREVALENCE + ill) / (1 + alive)
    return years * np.array([mean, incidence * (1 - mean), 2 * (1 - alive) / (1 + alive)]), years


def test_a_year_of_cases_deaths_and_their_costs():
    tables = inputs(COSTS, cost_per_year=10.0)
    settings = {"horizon": 1, "move_in_first_year": True, "cost_by_person_year": True}
    results = compute(tables, HALVED, **settings)
    (before, years), (after, more_years) = one_year(INCIDENCE), one_year(INCIDENCE / 2)
    rows = results["averted"].query("level == 'overall' and disease == 'heart'")
    prices = list(COSTS.values())
    np.testing.assert_allclose(
        rows.set_index("measure").loc[["cases", "deaths", "disease_cost"], ["bau", "averted"]],
        np.transpose([[*counts[1:], counts @ prices] for counts in (before, before - after)]),
    )
    assert gain(results, "disease_cost") == pytest.approx((after - before) @ prices)
    other = 10 * (more_years - years)
    assert gain(results, "cost") == pytest.approx((after - before) @ prices + other)


def test_costs_in_their_own_file_by_age_and_of_an_acute_disease():
    tables = inputs() | {
        "acute": by_age(disease="flu", mortality=0.001, disability_rate=0, incidence=0.2),
        "disease_costs": by_age([51, 52], disease="flu", cost_per_case=[30, 40], cost_of_death=1e3),
    }
    table = compute(tables, horizon=4)["life_table"]
    each = 0.2 * np.array([30, 30, 40, 40]) + 0.001 * 1000
    np.testing.assert_allclose(table["disease_cost"], each * table["person_years"])


def test_costs_have_their_own_discount_rate():
    policy = HALVED | {"cost": {2022: 400}}
    results = compute(inputs(COSTS), policy, discount_rate=0.1, cost_discount_rate=0.25)
    table, years = results["life_table"], np.arange(11)
    of_disease = (table["disease_cost"] - table["bau_disease_cost"]) @ 0.8**years
    halys = (table["HALY"] - table["bau_HALY"]) @ 1.1**-years
    assert gain(results, "discounted_disease_cost") == pytest.approx(of_disease)
    assert gain(results, "cost_per_HALY") == pytest.approx((of_disease + 400 * 0.8**2) / halys)
    averted = results["averted"].query(
        "level == 'overall' and measure == 'discounted_disease_cost'"
    )
    assert averted["averted"].item() == pytest.approx(-of_disease)


def test_net_benefit_and_acceptability():
    arms = [UNSURE | {"name": "it", "cost": {2020: 5e5}}, {"name": "waste", "cost": {2020: 1}}]
    scenario = {"start_year": 2020, "max_age": 60, "threshold": 10_000, "intervention": arms}
    results = dismod_py.mslt_compute(inputs(), scenario | {"uncertainty": {"draws": 200}})
    mine = {
        name: rows.query("intervention == 'it'")
        for name, rows in results.items()
        if "intervention" in rows
    }
    halys, curve = drawn_gains(mine), mine["acceptability"]
    benefits = np.outer(curve["threshold"], halys) - 5e5
    np.testing.assert_allclose(drawn_gains(mine, "net_benefit"), 10_000 * halys - 5e5)
    np.testing.assert_allclose(curve["net_benefit"], benefits[:, 0])
    np.testing.assert_allclose(curve["lower"], np.percentile(benefits[:, 1:], 2.5, axis=1))
    for column in ("probability", "probability_best"):
        np.testing.assert_allclose(curve[column], (benefits[:, 1:] > 0).mean(axis=1))
    assert 0.1 < curve.query("threshold == 10_000")["probability"].item() < 0.9
    assert not results["acceptability"].query("intervention == 'waste'")["probability"].any()


def test_cases_averted_have_the_interval_of_their_draws():
    """At 1 for each new case, a draw's saving is its number of cases averted."""
    results = compute(inputs({"cost_first_year": 1.0}), UNSURE, uncertainty={"draws": 100})
    row = results["averted"].query("level == 'overall' and measure == 'cases'")
    expected = np.percentile(-drawn_gains(results, "disease_cost")[1:], [2.5, 97.5])
    np.testing.assert_allclose(row[["lower", "upper"]].iloc[0], expected)


def with_diabetes(**risks):
    tables = inputs()
    diabetes = tables["chronic"].assign(disease="sugar", incidence=0.05, case_fatality=0)
    return tables | {
        "chronic": pd.concat([tables["chronic"], diabetes]),
        "sugar_relative_risks": {"disease": ["heart"], "rr": [3.0]},
        **risks,
    }


def test_a_disease_as_a_risk_factor():
    results = compute(with_diabetes(), {"change": [change("incidence", 0.2, "sugar")]})
    before, after = (1 - 0.9 * np.exp(-i * np.arange(11)) for i in (0.05, 0.01))
    heart = results["disease"].query("disease == 'heart'")
    np.testing.assert_allclose(heart["bau_incidence"], INCIDENCE)
    np.testing.assert_allclose(heart["incidence"], INCIDENCE * (1 + 2 * after) / (1 + 2 * before))
    np.testing.assert_allclose(results["attributable"]["fraction"], 0.2 / 1.2)


def test_a_cycle_of_diseases_is_an_error():
    tables = with_diabetes(heart_relative_risks={"disease": ["sugar"], "rr": [2.0]})
    with pytest.raises(dismod_py.InputError, match=r"cycle: (heart|sugar) -> \w+ -> \1"):
        compute(tables)


def test_the_fractions_attributable_to_categories_and_to_smoking():
    salt = {
        "salt_prevalence": by_age(low=0.6, high=0.4),
        "salt_disease_rr": by_age(disease="heart", low=1.0, high=2.0),
    }
    rows = compute(inputs() | salt | smoking())["attributable"]
    fractions = rows.groupby("risk_factor")["fraction"].agg(["min", "max"])
    np.testing.assert_allclose(fractions, [[0.4 / 1.4] * 2, [1 / 2] * 2])


def test_each_stratum_is_a_run_of_its_own():
    apart = {"rich": inputs(COSTS), "poor": inputs(COSTS | {"incidence": 0.03}, acmr=0.04)}
    tables = {
        name: pd.concat([part[name].assign(stratum=stratum) for stratum, part in apart.items()])
        for name in ("cohorts", "all_cause", "chronic")
    } | {"acute": inputs()["acute"]}
    settings = {"uncertainty": {"draws": 20, "usual": True}}
    together = compute(tables, UNSURE, **settings)
    for stratum, part in apart.items():
        alone = compute(part, UNSURE, **settings)
        for table, levels in [("summary", "level"), ("averted", "level"), ("prevalence", "")]:
            ours, theirs = together[table].query(f"stratum == {stratum!r}"), alone[table]
            if levels:
                ours = ours.query("level == 'stratum'")
                theirs = theirs.query("level == 'overall' and measure != 'cost_per_HALY'")
            np.testing.assert_allclose(
                *(rows.select_dtypes(float).dropna(axis=1) for rows in (ours, theirs))
            )
    by_stratum = together["draw"].query("measure == 'HALY'").fillna({"stratum": "all"})
    draws = by_stratum.pivot(index="draw", columns="stratum", values="gain")
    np.testing.assert_allclose(draws["all"], draws["rich"] + draws["poor"])

    targeted = compute(tables, {"change": [change("incidence", 0.5, "heart", stratum="Poor")]})
    gains = targeted["summary"].query("level == 'stratum' and measure == 'HALY'")["gain"]
    np.testing.assert_allclose(gains, [0, gain(compute(apart["poor"], HALVED))])


def test_a_policy_reaches_those_not_yet_born():
    births = {"sex": ["f", "f"], "year": [2021, 2022], "births": [100, 200]}
    policy = {"change": [change("acmr", 0.5, max_age=0)]}
    results = compute(inputs() | {"births": births}, policy, horizon=3, discount_rate=0.25)
    born = results["life_table"].query("year_of_birth > 2020")
    assert born[["year", "age"]].to_numpy().tolist() == [[2021, 0], [2022, 1], [2022, 0]]
    np.testing.assert_allclose(born["population"], [100, 100, 200] * np.exp([-0.01, -0.03, -0.01]))
    np.testing.assert_allclose(born["discounted_HALY"] / born["HALY"], [0.8, 0.64, 0.64])
    assert gain(results, "person_years") == pytest.approx(
        (born["person_years"] - born["bau_person_years"]).sum()
    )


def test_a_shared_effect_keeps_its_whole_interval():
    names = ["a", "b", "c", "d"]
    tables = inputs()
    tables["acute"] = pd.concat(tables["acute"].assign(disease=name) for name in names)

    def relative_sd(*changes):
        gains = drawn_gains(compute(tables, {"change": list(changes)}))
        return gains[1:].std() / gains[0]

    def cut(disease, **keys):
        return change("disability_rate", 0.9, disease, relative_sd=0.2, **keys)

    assert relative_sd(*map(cut, names)) == pytest.approx(0.1, rel=0.05)
    assert relative_sd(cut(names)) == pytest.approx(0.2, rel=0.05)
    assert relative_sd(*(cut(name, shared="x") for name in names)) == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize(
    ("text", "central"),
    [
        ("sex,age,draw_0,draw_1,draw_2\nf,0,0.1,0.2,0.6", 0.3),
        ("sex,age,pif,draw_0,draw_1,draw_2\nf,0,0.25,0.1,0.2,0.6", 0.25),
        ("sex,age,draw,pif\nf,0,3,0.6\nf,0,1,0.1\nf,0,2,0.2", 0.3),
        ("sex,age,draw,pif\nf,0,1,0.1\nf,0,,0.25\nf,0,2,0.2\nf,0,3,0.6", 0.25),
    ],
)
def test_draws_in_a_file_of_impact_fractions(tmp_path, text, central):
    (tmp_path / "pif.csv").write_text(text)
    entry = {"target": "incidence", "disease": "heart", "pif_file": str(tmp_path / "pif.csv")}
    expected = [
        gain(compute(inputs(), {"change": [change("incidence", 1 - pif, "heart")]}))
        for pif in (central, 0.1, 0.2, 0.6)
    ]
    np.testing.assert_allclose(drawn_gains(compute(inputs(), {"change": [entry]})), expected)
    with pytest.raises(dismod_py.InputError, match="only 3 draws"):
        compute(inputs(), {"change": [entry]}, uncertainty={"draws": 4})

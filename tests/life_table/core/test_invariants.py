"""What must hold for any inputs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from population import CHRONIC, by_age, change, compute, drawn_gains, gain, inputs, smoking
from scipy.linalg import expm

AGES = range(40, 61)
SHARES, SCALES = st.floats(0, 1), st.floats(0, 1.5)
ERADICATION = {"risk_factor": "smoking", "kind": "eradication"}
CHANGES = [change("incidence", 0.7, "heart"), change("incidence", 1.1, "heart")]
CHANGES += [change("remission", 2, "lung"), change("acmr", 0.9), change("mortality", 0.5, "flu")]
EVERYTHING = {"change": CHANGES, "policy": [ERADICATION]}


def random_inputs(seed):
    rng = np.random.default_rng(seed)

    def up_to(most):
        return rng.uniform(0, most, len(AGES))

    def disease(name):
        values = (up_to(most) for most in (0.02, 0.1, 0.2, 0.1, 0.2))
        return by_age(AGES, disease=name, **dict(zip(CHRONIC, values, strict=True)))

    tables = inputs() | smoking(uptake=rng.uniform(0, 0.1), cessation=rng.uniform(0, 0.2))
    return tables | {
        "cohorts": by_age([41, 47, 60], population=rng.uniform(1, 1e5, 3)),
        "all_cause": by_age(
            AGES, acmr=0.1 + up_to(0.2), yld_rate=0.2 + up_to(0.2), acmr_trend=-0.01
        ),
        "chronic": pd.concat([disease("heart"), disease("lung")]),
    }


INPUTS = st.integers(0, 10**6).map(random_inputs)


def arms(table):
    """The columns of the intervention, and of business as usual, as two arrays."""
    usual = [name for name in table if name.startswith("bau_")]
    return table[[name[4:] for name in usual]].to_numpy(float), table[usual].to_numpy(float)


@given(INPUTS)
def test_business_as_usual_never_changes(tables):
    bare = compute({name: tables[name] for name in ("cohorts", "all_cause")})["life_table"]
    np.testing.assert_array_equal(arms(compute(tables, EVERYTHING)["life_table"])[1], arms(bare)[1])


@given(INPUTS, st.sampled_from(["nothing", "ones", "equal exposure", "no risk"]))
def test_no_change_gives_exactly_no_difference(tables, case):
    intervention = {
        "change": [own | {"scale": 1} for own in EVERYTHING["change"]] * (case == "ones")
    }
    if case == "equal exposure":
        tables, intervention = tables | smoking(uptake=0, cessation=1), {"policy": [ERADICATION]}
    if case == "no risk":
        harmless = smoking({"rr_current": 1, "rr_quit": 1, "rr_final": 1}, uptake=0.1)
        tables, intervention = tables | harmless, {"policy": [ERADICATION]}
    results = compute(tables, intervention)
    for name in ("life_table", "disease"):
        np.testing.assert_array_equal(*arms(results[name]))
    assert (results["summary"]["gain"] == 0).all()


RATES = st.one_of(st.just(0.0), st.floats(0, 5))


@pytest.mark.filterwarnings("ignore:.*Rates are for each person")
@given(RATES, RATES, RATES, st.sampled_from([None, 0.0, 1e-9]), SHARES)
def test_the_disease_step_is_the_matrix_exponential(i, r, f, gap, start):
    r, f = (r, f) if gap is None else (0.0, i + gap)
    row = compute(inputs(dict(zip(CHRONIC, (i, r, f, start), strict=False))))["disease"].iloc[1]
    alive = 1 - row["deaths"]
    expected = expm(np.array([[-i, r], [i, -r - f]])) @ [1 - start, start]
    np.testing.assert_allclose(
        alive * np.array([1 - row["prevalence"], row["prevalence"]]), expected, atol=1e-12
    )


@given(INPUTS)
def test_states_stay_in_range_and_people_are_conserved(tables):
    results = compute(tables, EVERYTHING)
    diseases, exposure = results["disease"], results["exposure"]
    assert diseases[["prevalence", "deaths"]].stack().between(0, 1).all()
    assert (diseases.groupby(["disease", "year_of_birth"])["deaths"].diff().dropna() >= 0).all()
    for prefix in ("", "bau_"):
        shares = exposure[[prefix + name for name in ("never", "current", "former")]]
        assert shares.min().min() >= 0
        np.testing.assert_allclose(shares.sum(axis=1), 1, rtol=1e-13)
    cohorts = results["life_table"].groupby("year_of_birth")
    ended = cohorts["deaths"].sum() + cohorts["population"].last()
    np.testing.assert_allclose(ended, cohorts["prev_population"].first(), rtol=1e-13)


@given(INPUTS, st.floats(1e-3, 1e3))
def test_counts_scale_with_the_population_and_cohorts_do_not_interact(tables, factor):
    together = compute(tables, EVERYTHING)["life_table"].query("year_of_birth == 1973")
    alone = tables["cohorts"].iloc[[1]].eval("population = population * @factor")
    scaled = compute(tables | {"cohorts": alone}, EVERYTHING)["life_table"]
    counts, rates = (
        ["population", "deaths", "person_years", "HALY"],
        ["acmr", "yld_rate", "LE", "HALE"],
    )
    np.testing.assert_allclose(scaled[counts], factor * together[counts], rtol=1e-12)
    np.testing.assert_allclose(scaled[rates], together[rates], rtol=1e-12)


@given(INPUTS, st.permutations(EVERYTHING["change"]))
def test_order_does_not_matter(tables, changes):
    shuffled = {name: table.sample(frac=1, random_state=0) for name, table in tables.items()}
    uncertain = {"uncertainty": {"usual": True, "draws": 3}}
    first = compute(tables, EVERYTHING, diseases=["heart", "lung", "flu"], **uncertain)
    second = compute(
        shuffled, EVERYTHING | {"change": changes}, diseases=["flu", "lung", "heart"], **uncertain
    )
    for name, table in first.items():
        pd.testing.assert_frame_equal(table, second[name], check_exact=True)


@given(INPUTS, SCALES)
def test_differences_add_across_diseases(tables, scale):
    def differences(*diseases):
        table = compute(tables, {"change": [change("incidence", scale, d) for d in diseases]})[
            "life_table"
        ]
        return np.subtract(*arms(table.filter(regex="acmr|yld_rate")))

    apart = differences("heart") + differences("lung") + differences("flu")
    np.testing.assert_allclose(differences("heart", "lung", "flu"), apart, atol=1e-15)


def test_no_disability_no_discount_and_no_spread():
    quantity = [{"target": "mortality", "relative_sd": 0}]
    halved = {"change": [change("mortality", 0.5, "flu", relative_sd=0)]}
    results = compute(
        inputs(yld_rate=0, cost_per_year=5), halved, uncertainty={"draws": 9, "quantity": quantity}
    )
    table = results["life_table"]
    assert table["HALY"].equals(table["person_years"])
    assert all(table[f"discounted_{name}"].equals(table[name]) for name in ("HALY", "cost"))
    np.testing.assert_allclose(drawn_gains(results), np.full(10, gain(results)), rtol=1e-13)


@pytest.mark.filterwarnings("ignore:.*Rates are for each person")
@given(st.floats(1e-4, 3))
def test_life_expectancy_at_constant_mortality(m):
    p, rows_left = -np.expm1(-m), np.arange(11, 0, -1)
    expected = (1 - p / 2) * -np.expm1(-m * rows_left) / p
    np.testing.assert_allclose(compute(inputs(acmr=m))["life_table"]["LE"], expected, rtol=1e-12)


@given(st.floats(0, 0.1), st.floats(1e-3, 0.2), SHARES)
def test_cutting_incidence_saves_lives_only_if_the_disease_kills(i, f, scale):
    fewer = {"change": [change("incidence", scale, "heart")]}
    harmless = compute(inputs({"incidence": i, "case_fatality": 0, "remission": f}), fewer)[
        "life_table"
    ]
    assert harmless["deaths"].equals(harmless["bau_deaths"])
    deadly = compute(inputs({"incidence": i, "case_fatality": f}, acmr=0.3), fewer)["life_table"]
    assert (deadly["population"] >= deadly["bau_population"] * (1 - 1e-14)).all()


@pytest.mark.parametrize("threads", [2, 3])
def test_draws_depend_on_the_seed_and_not_on_the_threads(threads):
    def gains(threads, seed):
        uncertainty = {"usual": True, "draws": 100, "seed": seed}
        return drawn_gains(compute(random_inputs(0), EVERYTHING, threads, uncertainty=uncertainty))

    np.testing.assert_array_equal(gains(1, 5), gains(threads, 5))
    assert np.flatnonzero(gains(1, 5) == gains(1, 6)).tolist() == [0]

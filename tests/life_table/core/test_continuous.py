"""Impact fractions of continuous risk factors, against closed forms and numerical integration."""

from itertools import pairwise

import numpy as np
import pytest
from population import by_age, compute, drawn_gains, gain, inputs
from scipy import integrate, stats

import dismod_py

MEAN, SD, HEIGHT, RR = 27.0, 4.5, 1.7, 1.5
SLOPE = np.log(RR) / 5
BMI = {"distribution": "normal", "per": 5, "least_risk": 21}
CURVE = {"exposure": [15, 22, 25, 35, 45], "rr": [1.6, 1.0, 1.1, 2.0, 4.0]}
DENSITIES = {
    "normal": stats.norm(MEAN, SD),
    "lognormal": stats.lognorm(
        np.sqrt(np.log1p((SD / MEAN) ** 2)), scale=MEAN / np.sqrt(1 + (SD / MEAN) ** 2)
    ),
}


def run(policies, settings=BMI, risks=(), exposure=(), **scenario):
    risks = dict(risks) or {"rr": [RR]}
    tables = inputs() | {
        "bmi": by_age(**{"mean": MEAN, "sd": SD, "height": HEIGHT} | dict(exposure)),
        "bmi_relative_risks": {"disease": ["heart"] * len(risks["rr"]), **risks},
    }
    policies = [policies] if isinstance(policies, dict) else policies
    policy = {"policy": [{"risk_factor": "bmi", **one} for one in policies]}
    return compute(tables, policy, risk_factor={"bmi": settings}, **scenario)


def pifs(results):
    return (1 - results["disease"]["incidence"] / results["disease"]["bau_incidence"]).to_numpy()


def normal_mean_risk(mean, sd=SD, slope=SLOPE, least=21):
    """E[exp(slope max(X - least, 0))]."""
    z = (mean - least) / sd
    above = np.exp(slope * (mean - least) + (slope * sd) ** 2 / 2) * stats.norm.cdf(z + slope * sd)
    return stats.norm.cdf(-z) + above


def normal_pif(shift, slope=SLOPE):
    return 1 - normal_mean_risk(MEAN + shift, slope=slope) / normal_mean_risk(MEAN, slope=slope)


@pytest.mark.parametrize(
    ("policy", "settings", "expected"),
    [
        ({"shift": -2}, {"least_risk": -100}, 1 - RR ** (-2 / 5)),
        ({"shift": -2}, {}, normal_pif(-2)),
        ({"shift": 1}, {}, normal_pif(1)),
        ({"shift": -2, "coverage": 0.3}, {}, 0.3 * normal_pif(-2)),
        ({"weight_change": -3}, {}, normal_pif(-3 / HEIGHT**2)),
        ({"scale": 0.9}, {}, 1 - normal_mean_risk(0.9 * MEAN, 0.9 * SD) / normal_mean_risk(MEAN)),
        ({"scale": 0}, {}, 1 - 1 / normal_mean_risk(MEAN)),
    ],
)
def test_a_normal_exposure_has_a_closed_form(policy, settings, expected):
    np.testing.assert_allclose(pifs(run(policy, BMI | settings)), expected, rtol=1e-9)


SHAPES = {
    "per unit": ({"max_exposure": 50}, {}, lambda x: RR ** ((np.clip(x, 21, 50) - 21) / 5)),
    "protective": ({"least_risk": 32}, {"rr": [0.8]}, lambda x: 0.8 ** ((min(x, 32) - 32) / 5)),
    "tabled": ({}, CURVE, lambda x: np.exp(np.interp(x, CURVE["exposure"], np.log(CURVE["rr"])))),
}
MOVES = {
    "shift": ({"shift": -2}, lambda x: x - 2),
    "scale": ({"scale": 0.8}, lambda x: 0.8 * x),
    "above": ({"shift": -3, "above": 30}, lambda x: x - 3 * (x > 30)),
    "between": ({"scale": 1.1, "above": 18, "below": 24}, lambda x: x * (1 + 0.1 * (18 < x < 24))),
}


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("distribution", DENSITIES)
def test_against_quad(distribution, shape, move):
    (settings, risks, risk), (policy, moved) = SHAPES[shape], MOVES[move]
    centre, sigma = np.log(DENSITIES["lognormal"].median()), DENSITIES["lognormal"].args[0]

    def density(x):
        if distribution == "normal":
            return np.exp(-(((x - MEAN) / SD) ** 2) / 2)
        return np.exp(-(((np.log(x) - centre) / sigma) ** 2) / 2) / x if x > 0 else 0.0

    def integral(function):
        return sum(
            integrate.quad(lambda x: function(x) * density(x), *part, epsabs=0, limit=200)[0]
            for part in pairwise([-20, 0, 18, 24, 30, 50, 150])
        )

    expected = 1 - integral(lambda x: risk(moved(x))) / integral(risk)
    results = run(policy, BMI | {"distribution": distribution} | settings, risks)
    np.testing.assert_allclose(pifs(results), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("timing", "left"),
    [
        ({"fade_years": 4}, [1, 0.75, 0.5, 0.25, 0, 0]),
        ({"fade_years": 2, "fade_to": 0.2}, [1, 0.6, 0.2, 0.2, 0.2, 0.2]),
        ({"half_life": 1, "start_year": 2022}, [0, 0, 1, 0.5, 0.25, 0.125]),
        ({"phase_in": 2, "end_year": 2023}, [0.5, 1, 1, 1, 0, 0]),
        ({"min_age": 52, "max_age": 53}, [0, 0, 1, 1, 0, 0]),
    ],
)
def test_a_shift_fades_and_is_limited(timing, left):
    results, shifts = run({"shift": -2, **timing}, horizon=6), -2 * np.array(left)
    np.testing.assert_allclose(pifs(results), normal_pif(shifts), atol=1e-12)
    np.testing.assert_allclose(results["mean_exposure"]["mean"], MEAN + shifts)


def test_two_policies_reach_different_years():
    results = run([{"shift": -1, "end_year": 2021}, {"shift": -2, "start_year": 2022}], horizon=3)
    np.testing.assert_allclose(pifs(results), normal_pif(np.array([-1, -1, -2])))


def test_a_lag_averages_earlier_impact_fractions():
    results = run({"shift": -2}, BMI | {"lag": [1, 2]}, horizon=4)
    np.testing.assert_allclose(pifs(results), normal_pif(-2) * np.array([0, 0.5, 1, 1]))


def test_exposure_and_relative_risks_change_with_age():
    results = run(
        {"shift": -2},
        risks={"age": [51, 52], "rr": [RR, 1.2]},
        exposure={"ages": [50, 51, 52, 53], "mean": [MEAN, MEAN, MEAN, 30]},
        horizon=4,
    )
    weaker = np.log(1.2) / 5
    last = 1 - normal_mean_risk(28, slope=weaker) / normal_mean_risk(30, slope=weaker)
    np.testing.assert_allclose(pifs(results), [0, normal_pif(-2), normal_pif(-2, weaker), last])


def test_the_attributable_fraction_is_the_impact_of_the_least_risk():
    rows = run({"shift": -2})["attributable"].query("level == 'overall' and measure == 'cases'")
    fraction, cases = 1 - 1 / normal_mean_risk(MEAN), 0.01 * 0.9 * 500 * (1 + np.exp(-0.02))
    expected = [[cases, fraction * cases, fraction]]
    np.testing.assert_allclose(rows[["total", "attributable", "fraction"]], expected)


@pytest.mark.parametrize(
    ("risks", "quantities"),
    [
        ({"rr_se": [0.1]}, []),
        ({"rr_lower": [RR / np.exp(0.196)], "rr_upper": [RR * np.exp(0.196)]}, []),
        ({}, [{"target": "relative_risk", "relative_sd": 0.1 / np.log(RR)}]),
    ],
    ids=["standard error", "interval", "scenario"],
)
def test_an_uncertain_relative_risk_gives_the_gains_at_its_limits(risks, quantities):
    uncertainty = {"draws": 4000, "quantity": quantities}
    results = run({"shift": -2}, risks={"rr": [RR], **risks}, uncertainty=uncertainty)
    limits = RR * np.exp([-0.196, 0.196])
    expected = [gain(run({"shift": -2}, risks={"rr": [limit]})) for limit in limits]
    drawn = np.percentile(drawn_gains(results)[1:], [2.5, 97.5])
    np.testing.assert_allclose(drawn, expected, rtol=0.05)
    row = results["attributable"].iloc[0]
    fractions = 1 - 1 / normal_mean_risk(MEAN, slope=np.log(limits) / 5)
    np.testing.assert_allclose(row[["lower", "upper"]].astype(float), fractions, rtol=0.05)


@pytest.mark.parametrize("reference", [-20, MEAN, 80])
def test_a_straight_curve_has_the_interval_of_its_slope_wherever_its_reference_lies(reference):
    exposure = np.array([-20, MEAN, 80])
    units = (exposure - reference) / 5
    errors = [0.1 * abs(unit) or None for unit in units]
    curve = {"exposure": exposure, "rr": RR**units, "rr_se": errors}
    results = run({"shift": -2}, {"distribution": "normal"}, curve)
    limits = RR * np.exp([-0.196, 0.196])
    expected = [gain(run({"shift": -2}, BMI | {"least_risk": -100}, {"rr": [x]})) for x in limits]
    drawn = np.percentile(drawn_gains(results)[1:], [2.5, 97.5])
    np.testing.assert_allclose(drawn, expected, rtol=0.07)


@pytest.mark.parametrize(("settings", "least"), [({}, -20), ({"least_risk": 21}, 21)])
def test_a_curve_is_compared_with_the_level_of_least_risk_if_one_is_given(settings, least):
    curve = {"exposure": [-20, 80], "rr": [1, RR**20]}
    rows = run({"shift": -2}, {"distribution": "normal", **settings}, curve)["attributable"]
    expected = 1 - np.exp(-SLOPE * (MEAN - least) - (SLOPE * SD) ** 2 / 2)
    np.testing.assert_allclose(rows["fraction"], expected, rtol=1e-6)


def test_risks_on_both_sides_of_one_need_to_be_told_where_they_act():
    risks, active = {"age": [0, 1], "rr": [1.01, 0.8]}, BMI | {"least_risk": 100}
    with pytest.raises(dismod_py.InputError, match="protective is missing"):
        run({"shift": 5}, active, risks)
    np.testing.assert_allclose(pifs(run({"shift": 5}, active | {"protective": True}, risks)), 0.2)


def test_each_draw_is_the_run_of_its_inputs():
    """A drawn cost with the same label reveals each draw's factor."""
    spread = {"relative_sd": 0.3, "shared": "one"}
    both = [{"target": target, **spread} for target in ("relative_risk", "cost_of_death")]

    def of(shift, rr, **scenario):
        tables = inputs({"cost_of_death": 1.0}) | {
            "bmi": by_age(mean=MEAN, sd=SD),
            "bmi_relative_risks": {"disease": ["heart"], "rr": [rr]},
        }
        policy = {"policy": [{"risk_factor": "bmi", "above": 25, **shift}]}
        return compute(tables, policy, risk_factor={"bmi": BMI}, **scenario)

    uncertainty = {"draws": 5, "quantity": both}
    certain, priced = (
        of({"shift": -2}, RR),
        of({"shift": -2}, RR, uncertainty={**uncertainty, "quantity": both[1:]}),
    )
    factors = drawn_gains(priced, "disease_cost") / gain(certain, "disease_cost")
    assert np.ptp(factors) > 0.2
    expected = [gain(of({"shift": -2 * factor}, RR**factor)) for factor in factors]
    drawn = drawn_gains(of({"shift": -2, **spread}, RR, uncertainty=uncertainty))
    np.testing.assert_allclose(drawn, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("policy", "settings", "said"),
    [
        ({"shift": -1}, {"per": 5, "least_risk": 21}, '"normal" or "lognormal"'),
        ({"shift": -1}, {"distribution": "normal"}, "per is missing.*least_risk is missing"),
        ({"shift": -1, "scale": 0.9}, BMI, "one of shift, scale and weight_change"),
        ({"shift": -1, "above": 30, "below": 25}, BMI, "Nobody is both"),
        ({"shift": -1, "coverage": 30}, BMI, "not a percentage"),
        ({"shift": -1, "fade_to": 0.5}, BMI, "either it or half_life"),
        ({"kind": "eradication", "shift": -1}, BMI, "no key 'kind'"),
        ([{"shift": -1}, {"shift": -2, "min_age": 55}], BMI, "reaches the same people"),
        ({"shift": -1}, BMI | {"distribution": "lognormal", "per": 1}, "give max_exposure"),
        ({"shift": 1}, BMI | {"protective": True}, "Give rr for a rise in exposure"),
    ],
)
def test_what_is_unclear_is_refused(policy, settings, said):
    with pytest.raises(dismod_py.InputError, match=f"(?s){said}"):
        run(policy, settings)

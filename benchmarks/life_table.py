"""Time the draws of the life table beside a straightforward NumPy version.

The model is simulated: 44 cohorts, 16 chronic diseases and an acute one, and a risk factor with a
delay of 20 years, which is eradicated. Every rate has its usual uncertainty.

A second model has eight of the diseases. Their incidence is cut directly, and then by a loss of
weight, whose size and relative risks are uncertain too. Times are CPU times, on one thread.
"""

import argparse
import sys
import time
import tracemalloc
from typing import Any

import numpy as np
import pandas as pd

import dismod_py

SEXES, AGES, DELAY, CHRONIC = ("female", "male"), np.arange(111), 20, 16
START_AGES = np.arange(2, 110, 5)
RISING = np.exp(0.06 * (AGES - 80))
SIZES = np.linspace(0.5, 1.5, CHRONIC)[:, None]
MODEL: dict[str, Any] = {
    "acmr": 0.0005 + 0.00004 * np.exp(0.09 * AGES),
    "yld_rate": 0.03 + 0.3 * (AGES / 110) ** 2,
    "incidence": 0.002 * SIZES * RISING,
    "remission": 0.1 * (np.arange(CHRONIC) % 2)[:, None] + 0 * AGES,
    "case_fatality": 0.05 * SIZES * np.sqrt(RISING),
    "prevalence": 0.01 * SIZES * RISING,
    "disability_rate": 0.1 * SIZES + 0 * AGES,
    "mortality": 0.001 * RISING,
    "acute_disability": 0.001 + 0 * AGES,
    "uptake": 0.2 * (AGES == 20),
    "cessation": 0.03 + 0 * AGES,
    "shares": np.array([0.58, 0.2, *[0.01] * (DELAY + 2)]),
    "mortality_rr": np.array([1.0, 2.0, *np.linspace(2, 1, DELAY + 2)]),
    "rr": np.linspace(1.2, 4, CHRONIC + 1),
}
DECAY, POPULATION = 0.15, 1e5


def tables() -> dict[str, pd.DataFrame]:
    def by_age(**columns: object) -> pd.DataFrame:
        return pd.concat([pd.DataFrame({"sex": sex, "age": AGES, **columns}) for sex in SEXES])

    rates = ("incidence", "remission", "case_fatality", "prevalence", "disability_rate")
    states = ["never", "current", *(f"quit_{k}" for k in range(DELAY + 2))]
    names = [*(f"chronic {k:02}" for k in range(CHRONIC)), "acute"]
    return {
        "cohorts": by_age(population=POPULATION).query("age % 5 == 2"),
        "all_cause": by_age(acmr=MODEL["acmr"], yld_rate=MODEL["yld_rate"]),
        "chronic": pd.concat(
            by_age(disease=names[k], **{r: MODEL[r][k] for r in rates}) for k in range(CHRONIC)
        ),
        "acute": by_age(
            disease="acute", mortality=MODEL["mortality"], disability_rate=MODEL["acute_disability"]
        ),
        "smoking_prevalence": by_age(**dict(zip(states, MODEL["shares"], strict=True))),
        "smoking_mortality_rr": by_age(**dict(zip(states, MODEL["mortality_rr"], strict=True))),
        "smoking_rates": by_age(uptake=MODEL["uptake"], cessation=MODEL["cessation"]),
        "smoking_disease_rr": pd.concat(
            by_age(disease=name, rr_current=rr, rr_quit=rr, decay=DECAY, rr_final=1.0)
            for name, rr in zip(names, MODEL["rr"], strict=True)
        ),
    }


def disease_step(s: Any, c: Any, i: Any, r: Any, f: Any) -> tuple[Any, Any]:
    total, q = i + r + f, np.sqrt((i - f) ** 2 + r * (r + 2 * i + 2 * f))
    v, w = np.exp(-(total - q) / 2), np.exp(-(total + q) / 2)
    a, b = (v + w) / 2, -v * np.expm1(-q) / q
    return a * s + b * ((total / 2 - i) * s + r * c), a * c + b * (i * s + (i - total / 2) * c)


def straightforward(model: dict[str, Any]) -> float:
    """The HALYs gained in one draw: a loop over years, on arrays of arms, diseases and cohorts."""
    age = np.tile(START_AGES, len(SEXES))
    people, gained = np.full((2, len(age)), POPULATION), 0.0
    c = np.array([model["prevalence"][:, age]] * 2)
    s, exposure = 1 - c, np.tile(model["shares"][:, None], (2, 1, len(age)))
    excess = np.array([0, 1, *np.exp(-DECAY * np.arange(DELAY + 1)), 0])
    risks = 1 + (model["rr"][:, None] - 1) * excess
    dying = np.where(np.arange(DELAY + 4) == DELAY + 2, 1, model["mortality_rr"])[:, None]
    for year in range(AGES[-1] - age.min() + 1):
        if year:
            alive = age < AGES[-1]
            age = age[alive] + 1
            people, s, c, exposure = (x[..., alive] for x in (people, s, c, exposure))
            exposure *= np.exp(
                -dying * model["acmr"][age] / (model["shares"] @ model["mortality_rr"])
            )
            exposure[:, -1] += exposure[:, -2]
            exposure[:, 3:-1] = exposure[:, 2:-2]
            starting = exposure[:, 0] * [model["uptake"][age], 0 * age]
            stopping = exposure[:, 1] * [model["cessation"][age], 1 + 0 * age]
            exposure[:, 0] -= starting
            exposure[:, 1] += starting - stopping
            exposure[:, 2] = stopping
        mean_risk = risks @ exposure / exposure.sum(axis=1, keepdims=True)
        scale = mean_risk / mean_risk[0]
        i, r, f = (model[name][:, age] for name in ("incidence", "remission", "case_fatality"))
        s1, c1 = disease_step(s, c, i * scale[:, :-1], r, f) if year else (s, c)
        deaths = -np.log((s1 + c1) / (s + c)).sum(axis=1) + model["mortality"][age] * scale[:, -1]
        disability = (model["disability_rate"][:, age] * (c + c1) / (s + c + s1 + c1)).sum(axis=1)
        disability += model["acute_disability"][age] * scale[:, -1]
        s, c = s1, c1
        died = -people * np.expm1(-(model["acmr"][age] + deaths - deaths[0]))
        halys = (people - died / 2) * (1 - model["yld_rate"][age] - disability + disability[0])
        people, gained = people - died, gained + (halys[1] - halys[0]).sum()
    return gained


def drawn(rng: np.random.Generator) -> dict[str, Any]:
    sizes = dict.fromkeys(("incidence", "remission", "case_fatality", "prevalence"), 0.05)
    sizes |= dict.fromkeys(("disability_rate", "mortality", "acute_disability"), 0.1)
    sizes |= dict.fromkeys(("uptake", "cessation"), 0.2)
    return MODEL | {
        name: MODEL[name] * rng.normal(1, size, (*MODEL[name].shape[:-1], 1))
        for name, size in sizes.items()
    }


def timed(
    inputs: dict[str, pd.DataFrame], scenario: dict[str, Any], draws: int
) -> tuple[float, Any]:
    """Seconds, and the overall HALY row."""
    settings = {"start_year": 2020, "uncertainty": {"draws": draws, "usual": True}}
    began = time.process_time()
    results = dismod_py.mslt_compute(inputs, scenario | settings, threads=1)
    seconds = time.process_time() - began
    return seconds, results["summary"].query("level == 'overall' and measure == 'HALY'").iloc[0]


def ours(draws: int) -> tuple[float, Any]:
    policy = {"risk_factor": "smoking", "kind": "eradication"}
    return timed(tables(), {"intervention": [{"name": "eradication", "policy": [policy]}]}, draws)


def with_and_without_bmi(draws: int) -> tuple[float, float]:
    """The least seconds of three runs of each."""
    plain = {name: tables()[name] for name in ("cohorts", "all_cause", "chronic")}
    names = list(plain["chronic"]["disease"].unique()[:8])
    mean = 22 + 7 * np.sin(np.pi * AGES / 120)
    risks = pd.DataFrame({"age": AGES, "rr": np.linspace(1.6, 1.1, len(AGES)), "rr_se": 0.04})
    bmi = {
        "bmi": pd.concat(
            pd.DataFrame({"sex": sex, "age": AGES, "mean": mean, "sd": 4.5, "height": height})
            for sex, height in zip(SEXES, (1.63, 1.77), strict=True)
        ),
        "bmi_relative_risks": pd.concat(risks.assign(disease=name) for name in names),
    }
    change = {"target": "incidence", "disease": names, "scale": 0.95, "relative_sd": 0.2}
    policy = {"risk_factor": "bmi", "weight_change": -3, "above": 30, "relative_sd": 0.2}
    policy |= {"fade_years": 4, "fade_to": 0.33}
    direct = {"diseases": names, "intervention": [{"name": "direct", "change": [change]}]}
    through_bmi = {
        "diseases": names,
        "risk_factor": {"bmi": {"distribution": "lognormal", "per": 5, "least_risk": 21}},
        "intervention": [{"name": "weight loss", "policy": [policy]}],
    }
    seconds = [
        (timed(plain | bmi, through_bmi, draws)[0], timed(plain, direct, draws)[0])
        for _ in range(3)
    ]
    with_bmi, without = np.min(seconds, axis=0)
    return with_bmi, without


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    draws = parser.parse_args().draws
    ours(8)  # fills the compilation cache
    seconds, row = ours(draws)
    if abs(row["gain"] / straightforward(MODEL) - 1) > 1e-8:
        sys.exit("The two versions disagree.")
    print(f"dismodpy: {seconds:.1f} s; HALYs {row['gain_lower']:.0f} to {row['gain_upper']:.0f}")
    began, rng = time.process_time(), np.random.default_rng(0)
    lower, upper = np.percentile([straightforward(drawn(rng)) for _ in range(draws)], [2.5, 97.5])
    plain = time.process_time() - began
    print(f"NumPy: {plain:.1f} s; HALYs {lower:.0f} to {upper:.0f}; ratio {plain / seconds:.1f}")
    print(f"ten times the draws: {ours(10 * draws)[0] / seconds:.1f} times the time")
    with_bmi, without = with_and_without_bmi(draws)
    ratio = with_bmi / without
    print(f"eight diseases: {without:.2f} s; with BMI: {with_bmi:.2f} s; ratio {ratio:.2f}")
    tracemalloc.start()
    ours(draws)
    print(f"peak of allocated memory: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")


if __name__ == "__main__":
    main()

"""A scenario: the settings of a run, its interventions, and what is uncertain."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dismod_py.files.read_csv import key_of
from dismod_py.life_table.core.frames import MAX_AGE
from dismod_py.life_table.core.inputs import CHRONIC_RATES, Inputs
from dismod_py.life_table.core.interventions import Intervention, read_interventions, read_spread
from dismod_py.life_table.core.section import Section
from dismod_py.life_table.core.uncertainty import MAX_DRAWS, Spread

KEYS = (
    *("start_year", "max_age", "horizon", "trend_years", "acmr_trend_hold", "disease_trend_hold"),
    *("diseases", "simplified", "move_in_first_year", "discount_rate"),
    *("risk_factor", "intervention", "uncertainty"),
)
RISK_KEYS = ("diseases", "lag", "lags", "delay")
UNCERTAINTY_KEYS = ("draws", "seed", "usual", "quantity")
QUANTITY_KEYS = ("target", "disease", "risk_factor", "relative_sd", "distribution")
_HOLDS = ("age", "cohort")
_FITTED = (*CHRONIC_RATES, "prevalence")
_FLOWS = ("uptake", "cessation", "price_elasticity")
_USUAL = (
    dict.fromkeys(_FITTED, 0.05)
    | {"disability_rate": 0.1, "mortality": 0.1}
    | dict.fromkeys(_FLOWS, 0.2)
)
_MAY_BE_BETA = ("prevalence", "disability_rate", "uptake", "cessation")


@dataclass(frozen=True)
class RiskSettings:
    lags: dict[str, tuple[int, int]]  # for each disease that the risk factor affects
    delay: int


@dataclass(frozen=True)
class Scenario:
    start_year: int
    max_age: int
    horizon: int
    trend_years: int
    acmr_trend_hold: str
    disease_trend_hold: str
    diseases: list[str]
    simplified: list[str]
    move_in_first_year: bool
    discount_rate: float
    risk_factors: dict[str, RiskSettings]
    interventions: list[Intervention]
    draws: int
    seed: int
    spreads: dict[tuple[str, str, str], Spread]  # by target, disease and risk factor; "" for none


def _risk_settings(top: Section, inputs: Inputs, diseases: list[str]) -> dict[str, RiskSettings]:
    given = top.table("risk_factor", None)
    keys = {top.spelled("risk_factor", key, inputs.risk_factors): key for key in given.values}
    found = {}
    for name, factor in inputs.risk_factors.items():
        section, able = given.table(keys.get(name, name), RISK_KEYS), sorted(factor.risks)
        affected = [d for d in section.choices("diseases", able, able) if d in diseases]
        own = section.table("lags", None)
        lags = {section.spelled("lags", key, able): own.pair(key) for key in own.values}
        if factor.flows is None and "delay" in section.values:
            section.reject("delay", "Only a risk factor with a file of rates has one. Use lag.")
        longest = max(len(factor.shares) - 4, 0)
        delay = section.whole("delay", longest, 0, longest)
        found[name] = RiskSettings({d: lags.get(d, section.pair("lag")) for d in affected}, delay)
    return found


def _quantities(
    inputs: Inputs, diseases: list[str], risks: dict[str, RiskSettings]
) -> list[tuple[str, str, str]]:
    """All that a scenario can make uncertain. What has posterior draws is uncertain already."""
    found = []
    for disease in diseases:
        chronic = inputs.chronic.get(disease)
        own = ("mortality",) if chronic is None else _FITTED if chronic.draws is None else ()
        found += [(target, disease, "") for target in (*own, "disability_rate")]
    for name, settings in risks.items():
        found += [("relative_risk", disease, name) for disease in settings.lags]
        found += [(target, "", name) for target in _FLOWS if inputs.risk_factors[name].flows]
    return found


def _spreads(
    section: Section, quantities: list[tuple[str, str, str]]
) -> dict[tuple[str, str, str], Spread]:
    def name(quantity: tuple[str, str, str]) -> str:
        return " ".join(map(key_of, quantity))

    usual = quantities if section.flag("usual") else []
    spreads = {q: Spread(name(q), _USUAL[q[0]], "normal") for q in usual if q[0] in _USUAL}
    claims: Counter[tuple[tuple[str, str, str], int]] = Counter()
    # The more particular entry wins, wherever it stands in the file.
    entries = section.tables("quantity", QUANTITY_KEYS)
    for entry in sorted(entries, key=lambda e: len({"disease", "risk_factor"} & set(e.values))):
        chosen = quantities
        if entry.values.get("target") in _FITTED and entry.values["target"] not in (
            q[0] for q in chosen
        ):
            entry.reject(
                "target", "No chronic disease here needs it: a linked one has its samples."
            )
        for place, key in enumerate(("target", "disease", "risk_factor")):
            if key == "target" or key in entry.values:
                word = entry.choice(key, dict.fromkeys(q[place] for q in chosen if q[place]))
                chosen = [q for q in chosen if q[place] == word]
        for quantity in chosen:
            entry.number("relative_sd")
            spreads[quantity] = read_spread(entry, name(quantity), quantity[0] in _MAY_BE_BETA)
            claim = quantity, len({"disease", "risk_factor"} & set(entry.values))
            claims[claim] += 1
            if claims[claim] > 1:
                entry.reject("target", "Another entry gives this quantity a spread. Keep one.")
    return spreads


def read_scenario(
    values: Mapping[str, object], inputs: Inputs, source: str, folder: Path
) -> Scenario:
    """Files that the scenario names are looked for in `folder`."""
    top = Section(source, values, KEYS)
    start_year, max_age = top.whole("start_year"), top.whole("max_age", 110, 0, MAX_AGE)
    if inputs.cohorts["age"].max() > max_age:
        top.reject(
            "max_age",
            f"A cohort starts at age {inputs.cohorts['age'].max():g}. Give at least that.",
        )
    diseases = top.choices("diseases", inputs.diseases, inputs.diseases)
    simplified = top.choices("simplified", list(inputs.chronic), [])
    for name in simplified:
        table = inputs.chronic[name].table
        if np.any(table.frame["remission"][table.rows] > 0):
            top.reject(
                "simplified", f"{name} has remission, which that step cannot model. Take it out."
            )
    discount_rate = top.number("discount_rate", 0.0, 0.0)
    if discount_rate >= 1:
        top.reject("discount_rate", "Give a proportion, such as 0.03, not a percentage.")
    risks = _risk_settings(top, inputs, diseases)
    interventions = read_interventions(top, inputs, diseases, start_year, folder)

    section = top.table("uncertainty", UNCERTAINTY_KEYS)
    spreads = _spreads(section, _quantities(inputs, diseases, risks))
    linked = [
        own.draw_rows.shape[1] for d, own in inputs.chronic.items() if own.draws and d in diseases
    ]
    uncertain = spreads or any(change.spread for own in interventions for change in own.changes)
    default = min(linked) if linked else 2000 if uncertain else 0
    draws = section.whole("draws", min(default, MAX_DRAWS), 0, MAX_DRAWS)
    if draws > min(linked, default=math.inf):
        section.reject(
            "draws", f"A linked disease has only {min(linked)} samples. Give at most that."
        )
    if draws and not (linked or uncertain):
        section.reject(
            "draws", "But nothing is uncertain. Add usual = true, or a [[uncertainty.quantity]]."
        )
    return Scenario(
        start_year=start_year,
        max_age=max_age,
        horizon=top.whole("horizon", MAX_AGE + 1, 1),
        trend_years=top.whole("trend_years", MAX_AGE + 1, 0),
        acmr_trend_hold=top.choice("acmr_trend_hold", _HOLDS, "age"),
        disease_trend_hold=top.choice("disease_trend_hold", _HOLDS, "age"),
        diseases=diseases,
        simplified=simplified,
        move_in_first_year=top.flag("move_in_first_year"),
        discount_rate=discount_rate,
        risk_factors=risks,
        interventions=interventions,
        draws=draws,
        seed=section.whole("seed", 1, 0, 2**63),
        spreads=spreads,
    )

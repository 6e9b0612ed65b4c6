"""A scenario: the settings of a run, its interventions, and what is uncertain."""

import math
from collections import Counter
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.files.read_csv import key_of
from dismod_py.life_table.core.checked_inputs import (
    CHRONIC_RATES,
    Categorical,
    Comorbidity,
    Continuous,
    LifeTableInputs,
)
from dismod_py.life_table.core.input_frames import COSTS, MAX_AGE, FaultList
from dismod_py.life_table.core.interventions import (
    LONGEST_RUN,
    Intervention,
    InterventionReader,
    read_spread,
)
from dismod_py.life_table.core.section import Section
from dismod_py.life_table.core.uncertainty import MAX_DRAWS, Spread

KEYS = (
    *("start_year", "max_age", "horizon", "trend_years", "disease_trend_years"),
    *("acmr_trend_hold", "disease_trend_hold", "diseases", "simplified", "move_in_first_year"),
    *("discount_rate", "cost_discount_rate", "cost_by_person_year", "threshold"),
    *("risk_factor", "intervention", "uncertainty"),
)
_LAG_KEYS = ("diseases", "lag", "lags")
_CURVE_KEYS = ("distribution", "per", "least_risk", "protective", "max_exposure")
RISK_KEYS = (*_LAG_KEYS, "delay", *_CURVE_KEYS)
UNCERTAINTY_KEYS = ("draws", "seed", "usual", "quantity")
QUANTITY_KEYS = ("target", "disease", "risk_factor", "relative_sd", "distribution", "shared")
_HOLDS = ("age", "cohort")
_FITTED = (*CHRONIC_RATES, "prevalence")
_FLOWS = ("uptake", "cessation", "price_elasticity")
_USUAL = (
    dict.fromkeys(_FITTED, 0.05)
    | {"disability_rate": 0.1, "mortality": 0.1}
    | dict.fromkeys(_FLOWS, 0.2)
)
_MAY_BE_BETA = ("prevalence", "disability_rate", "uptake", "cessation")

Quantity = tuple[str, str, str]
"""A target, a disease and a risk factor; "" for none."""


@dataclass(frozen=True)
class DoseResponse:
    """How to read the files of a continuous risk factor."""

    lognormal: bool
    per: float  # the units of exposure that a relative risk is for
    least_risk: float | None  # curves need none
    protective: bool  # whether the risk lies below that level, and not above it
    max_exposure: float  # beyond which the risk rises no further


@dataclass(frozen=True)
class RiskSettings:
    lags: dict[str, tuple[int, int]]  # for each disease that the risk factor affects
    delay: int = 0
    dose_response: DoseResponse | None = None


@dataclass(frozen=True)
class Scenario:
    start_year: int
    max_age: int
    horizon: int
    trend_years: int
    disease_trend_years: int
    acmr_trend_hold: str
    disease_trend_hold: str
    diseases: list[str]
    simplified: list[str]
    move_in_first_year: bool
    discount_rate: float
    cost_discount_rate: float
    cost_by_person_year: bool  # whether cost_per_year is for each of those, or for each survivor
    threshold: float | None  # what a HALY is worth
    risk_factors: dict[str, RiskSettings]
    interventions: list[Intervention]
    draws: int
    seed: int
    spreads: dict[Quantity, Spread]


def name_of(quantity: Quantity) -> str:
    return " ".join(map(key_of, quantity))


def _is_protective(section: Section, risks: Floats, least: float, means: Floats) -> bool:
    """A wrong guess would reverse the effect, or leave almost none."""
    falls, rises = bool(risks.min() < 1), bool(risks.max() > 1)
    protective = section.flag("protective", falls and not rises)
    if protective and rises and not falls:
        remedy = "But no rr is below 1. Give rr for a rise in exposure: 1 over that for a fall."
        section.reject("protective", remedy)
    if section.given("protective"):
        return protective
    if protective and least <= means.min():
        remedy = (
            "The relative risks are below 1, so give the level above which nothing more is gained. "
            "If the risk only starts to fall at this level, add protective = false."
        )
        section.reject("least_risk", remedy)
    if falls and rises and least > np.median(means):
        remedy = (
            "The relative risks lie on both sides of 1. Give true if they act below least_risk, as "
            "with activity, or false if above it."
        )
        section.reject("protective", remedy)
    return protective


def _dose_response(section: Section, factor: Continuous) -> DoseResponse:
    if not section.given("distribution"):
        section.complain("distribution", 'Say whether the exposure is "normal" or "lognormal".')
    lognormal = section.choice("distribution", ("normal", "lognormal"), "normal") == "lognormal"
    frame, rows = factor.exposure.frame, factor.exposure.rows
    if lognormal:
        remedy = "A lognormal exposure needs a mean above 0."
        impossible = (frame["mean"][rows] <= 0) & (frame["sd"][rows] > 0)
        frame.reject_rows(rows[impossible], "mean", remedy)
    per_unit = [risk.tables[0] for risk in factor.risks.values() if not len(risk.exposures)]
    for key, remedy in [
        ("per", "Give the units of exposure that the relative risks are for, such as 1 or 5."),
        ("least_risk", "Give the exposure at which the risk is least."),
    ]:
        if per_unit and not section.given(key):
            section.complain(key, remedy)
    least = section.number("least_risk", 0.0)
    risks = np.concatenate([[1.0], *(table.frame["rr"][table.rows] for table in per_unit)])
    protective = _is_protective(section, risks, least, frame["mean"][rows])
    most = section.number("max_exposure", math.inf)
    if per_unit and most <= least:
        section.reject("max_exposure", "Give a level above least_risk.")
    stated = least if section.given("least_risk") else None
    return DoseResponse(lognormal, section.positive("per", 1.0), stated, protective, most)


def _risk_settings(
    top: Section, inputs: LifeTableInputs, diseases: list[str], interventions: list[Intervention]
) -> dict[str, RiskSettings]:
    """Of the risk factors that can act: not a disease that the run leaves out, nor a continuous
    one that the scenario does not mention."""
    given = top.table("risk_factor", None)
    keys = {top.spelled("risk_factor", key, inputs.risk_factors): key for key in given.values}
    settings = {}
    for name, factor in inputs.risk_factors.items():
        section, able = given.table(keys.get(name, name), RISK_KEYS), sorted(factor.risks)
        affected = [d for d in section.choices("diseases", able, able) if d in diseases]
        single = section.table("lags", None)
        lag_of = {section.spelled("lags", key, able): single.pair(key) for key in single.values}
        lags = {disease: lag_of.get(disease, section.pair("lag")) for disease in affected}
        if section.given("delay") and not (isinstance(factor, Categorical) and factor.flows):
            section.complain("delay", "Only a risk factor with a file of rates has one. Use lag.")
        if (misplaced := section.given(*_CURVE_KEYS)) and not isinstance(factor, Continuous):
            section.complain(misplaced[0], "Only a continuous risk factor has that. Take it out.")
        if isinstance(factor, Categorical):
            longest = max(len(factor.shares) - 4, 0)
            settings[name] = RiskSettings(lags, section.whole("delay", longest, 0, longest))
        elif isinstance(factor, Comorbidity):
            if name in diseases:
                settings[name] = RiskSettings(lags)
        elif name in keys or any(name in intervention.shifts for intervention in interventions):
            with top.faults.gathering():
                settings[name] = RiskSettings(lags, dose_response=_dose_response(section, factor))
    return settings


def _quantities(
    inputs: LifeTableInputs, diseases: list[str], risks: dict[str, RiskSettings]
) -> Iterator[Quantity]:
    """All that a scenario can make uncertain."""
    for disease in diseases:
        rates = _FITTED if disease in inputs.chronic else ("mortality",)
        costs = COSTS if disease in inputs.costs else ()
        yield from ((target, disease, "") for target in (*rates, "disability_rate", *costs))
    for name, settings in risks.items():
        yield from (("relative_risk", disease, name) for disease in settings.lags)
        factor = inputs.risk_factors[name]
        if isinstance(factor, Categorical) and factor.flows:
            yield from ((target, "", name) for target in _FLOWS)


def _spreads(
    section: Section, quantities: list[Quantity], with_posterior: Container[str]
) -> dict[Quantity, Spread]:
    """A rate with posterior draws gets a further spread only from an entry that means no other."""
    undrawn = {q for q in quantities if q[0] not in _FITTED or q[1] not in with_posterior}
    usual = [q for q in quantities if q in undrawn] if section.flag("usual") else []
    spreads = {q: Spread(name_of(q), _USUAL[q[0]], "normal") for q in usual if q[0] in _USUAL}
    claims: Counter[tuple[Quantity, int]] = Counter()
    # The more particular entry wins, wherever it stands in the file.
    entries = section.tables("quantity", QUANTITY_KEYS)
    for entry in sorted(entries, key=lambda entry: len(entry.given("disease", "risk_factor"))):
        chosen = quantities
        for place, key in enumerate(("target", "disease", "risk_factor")):
            if key == "target" or key in entry.values:
                word = entry.choice(key, dict.fromkeys(q[place] for q in chosen if q[place]))
                chosen = [q for q in chosen if q[place] == word]
        for quantity in [q for q in chosen if q in undrawn] or chosen:
            spreads[quantity] = read_spread(entry, name_of(quantity), quantity[0] in _MAY_BE_BETA)
            claim = quantity, len(entry.given("disease", "risk_factor"))
            claims[claim] += 1
            if claims[claim] > 1:
                entry.reject("target", "Another entry gives this quantity a spread. Keep one.")
    return spreads


def _draw_count(
    section: Section, posterior: list[int], interventions: list[Intervention], uncertain: bool
) -> int:
    """`posterior` has the number of draws of each linked disease that has any."""
    files = {
        change.pifs.table.frame.source: change.pifs.draws.shape[1]
        for intervention in interventions
        for change in intervention.changes
        if change.pifs and change.pifs.draws.size
    }
    default = min([*posterior, *files.values()], default=2000 if uncertain else 0)
    draws = section.whole("draws", min(default, MAX_DRAWS), 0, MAX_DRAWS)
    for file, count in files.items():
        if draws > count:
            section.reject("draws", f"{file} has only {count} draws. Give at most that.")
    if draws and not default:
        remedy = "But nothing is uncertain. Add usual = true, or a [[uncertainty.quantity]]."
        section.reject("draws", remedy)
    return draws


def has_costs(
    inputs: LifeTableInputs, diseases: list[str], interventions: list[Intervention]
) -> bool:
    frame = inputs.all_cause.frame
    return (
        not np.isnan([frame["cost_per_year"], frame["cost_last_year"]]).all()
        or any(name in inputs.costs for name in diseases)
        or any(intervention.costs for intervention in interventions)
    )


def _scenario(top: Section, inputs: LifeTableInputs, folder: Path) -> Scenario:
    start_year, max_age = top.whole("start_year"), top.whole("max_age", 110, 0, MAX_AGE)
    if (oldest := inputs.cohorts["age"].max()) > max_age:
        top.complain("max_age", f"A cohort starts at age {oldest:g}. Give at least that.")
    births, years = inputs.births, inputs.births["year"] - start_year
    births.require(years <= MAX_AGE, "year", f"Give births up to {start_year + MAX_AGE} at most.")
    diseases = top.choices("diseases", inputs.diseases, inputs.diseases)
    simplified = top.choices("simplified", list(inputs.chronic), [])
    for name in simplified:
        table = inputs.chronic[name].table
        if np.any(table.frame["remission"][table.rows] > 0):
            remedy = f"{name} has remission, which that step cannot model. Take it out."
            top.complain("simplified", remedy)
    discount_rate = top.yearly_rate("discount_rate", 0.0)
    trend_years = top.whole("trend_years", LONGEST_RUN, 0)
    interventions = InterventionReader(inputs, diseases, start_year, folder).read(top)
    risks = _risk_settings(top, inputs, diseases, interventions)
    section = top.table("uncertainty", UNCERTAINTY_KEYS)
    posterior = {
        name: chronic.draw_rows.shape[1]
        for name, chronic in inputs.chronic.items()
        if chronic.draws and name in diseases
    }
    spreads = _spreads(section, list(_quantities(inputs, diseases, risks)), posterior)
    standard_errors = any(
        factor.risks[disease].uncertain
        for name, settings in risks.items()
        if not isinstance(factor := inputs.risk_factors[name], Categorical)
        for disease in settings.lags
    )
    uncertain = bool(spreads or standard_errors or any(i.spreads for i in interventions))
    scenario = Scenario(
        start_year=start_year,
        max_age=max_age,
        horizon=top.whole("horizon", LONGEST_RUN, 1),
        trend_years=trend_years,
        disease_trend_years=top.whole("disease_trend_years", trend_years, 0),
        acmr_trend_hold=top.choice("acmr_trend_hold", _HOLDS, "age"),
        disease_trend_hold=top.choice("disease_trend_hold", _HOLDS, "age"),
        diseases=diseases,
        simplified=simplified,
        move_in_first_year=top.flag("move_in_first_year"),
        discount_rate=discount_rate,
        cost_discount_rate=top.yearly_rate("cost_discount_rate", discount_rate),
        cost_by_person_year=top.flag("cost_by_person_year"),
        threshold=top.positive("threshold", 1.0) if top.given("threshold") else None,
        risk_factors=risks,
        interventions=interventions,
        draws=0,
        seed=section.whole("seed", 1, 0, 2**63),
        spreads=spreads,
    )
    top.faults.raise_any()  # what follows would mislead if an entry had been left out
    if top.given("threshold") and not has_costs(inputs, diseases, interventions):
        top.complain("threshold", "But nothing has a cost. Add costs, or take it out.")
    draws = _draw_count(section, list(posterior.values()), interventions, uncertain)
    return replace(scenario, draws=draws)


def read_scenario(
    values: Mapping[str, object], inputs: LifeTableInputs, source: str, folder: Path
) -> Scenario:
    """Files that the scenario names are looked for in `folder`. An error names all the faults."""
    faults = FaultList()
    with faults.gathering():
        scenario = _scenario(Section(source, values, KEYS, faults), inputs, folder)
    faults.raise_any()
    return scenario

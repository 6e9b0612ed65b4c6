"""The main life table of one arm."""

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.life_table.core.cells import Cells
from dismod_py.life_table.core.frames import ByAge
from dismod_py.life_table.core.scenario import Scenario


def mortality(table: ByAge, cells: Cells, scenario: Scenario) -> Floats:
    """acmr with its trend, which acts for `trend_years` and is then held by age or by cohort."""
    frame = table.frame
    trend = np.nan_to_num(frame["acmr_trend"]) + np.log1p(np.nan_to_num(frame["acmr_apc"]) / 100.0)
    acting = np.minimum(cells.step, scenario.trend_years)
    age = table.covered(cells.sex, cells.age)
    if scenario.acmr_trend_hold == "cohort":
        age = table.covered(cells.sex, age - (cells.step - acting))
    change = np.zeros(len(cells))
    for k in range(acting.max()):
        year = np.full(len(cells), scenario.start_year + k)
        change += np.where(k < acting, trend[table.find(cells.sex, age, year)], 0.0)
    return cells.values(table, "acmr") * np.exp(change)


def life_table(
    table: ByAge, cells: Cells, discount_rate: float, acmr: Floats, yld_rate: Floats
) -> dict[str, Floats]:
    """The columns of mslt_life_table, as (cell, draw)."""
    pr_death = -np.expm1(-acmr)
    hazard = cells.running_sum(acmr)
    people = cells.population[cells.cohort, None]
    at_start = people * np.exp(-cells.before(hazard))
    deaths = at_start * pr_death
    person_years = at_start - deaths / 2.0
    found = {
        "prev_population": at_start,
        "population": people * np.exp(-hazard),
        "acmr": acmr,
        "pr_death": pr_death,
        "deaths": deaths,
        "yld_rate": yld_rate,
        "person_years": person_years,
        "HALY": person_years * (1.0 - yld_rate),
        "cumulative_pr_death": -np.expm1(-hazard),
    }
    for expectancy, years in [("LE", "person_years"), ("HALE", "HALY")]:
        ahead = cells.running_sum(found[years], backwards=True)
        found[expectancy] = np.divide(
            ahead, at_start, out=np.zeros(ahead.shape), where=at_start > 0
        )
    prices = np.array([cells.values(table, name) for name in ("cost_per_year", "cost_last_year")])
    yearly, final = (prices if np.isnan(prices).all() else np.nan_to_num(prices))[:, :, None]
    found["cost"] = found["population"] * yearly + deaths * final
    weights = (1.0 + discount_rate) ** -cells.step[:, None].astype(float)
    return found | {f"discounted_{k}": weights * found[k] for k in ("person_years", "HALY", "cost")}

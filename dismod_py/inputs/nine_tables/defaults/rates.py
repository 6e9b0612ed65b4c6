"""What the data say about each rate: whether they identify it, its knots, and its start values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.inputs.assumed_rates import default_assumption
from dismod_py.inputs.nine_tables.defaults import knots
from dismod_py.inputs.nine_tables.defaults.densities import LIFE_TABLE
from dismod_py.inputs.nine_tables.defaults.pilot_fit import PilotFit, hats
from dismod_py.inputs.nine_tables.defaults.settings import Settings
from dismod_py.inputs.nine_tables.defaults.usable_rows import UsableRows

Surface = Callable[[Floats, Floats], Floats]
"""From ages and times to values by (age, time)."""

MEASURED_BY = {
    "iota": ("Sincidence", "Tincidence"),
    "rho": ("remission",),
    "chi": ("mtexcess", "mtwith", "mtstandard", "relrisk"),
    "omega": LIFE_TABLE,
    "pini": (),
}
STOCKS = ("prevalence", "withC", "susceptible")
SOON_OVER = 0.5  # per year: the rate at which the cases of an acute disease end


@dataclass(frozen=True)
class Plan:
    """`source` is measured, inferred (through the ODE), held (being known), or assumed.

    An assumed rate is held too: left free, it would absorb every misfit of the others.
    """

    source: str
    ages: Floats
    times: Floats
    start: Surface
    rows: UsableRows  # those that inform it

    @property
    def is_held(self) -> bool:
        return self.source in ("held", "assumed")


def standard_mortality(ages: Floats, times: Floats) -> Floats:
    """Siler's law, with a life expectancy of about 75 years."""
    by_age = 0.02 * np.exp(-3.0 * ages) + 4e-4 + 4e-5 * np.exp(0.092 * np.minimum(ages, 110.0))
    return np.repeat(by_age[:, None], len(times), axis=1)


def _constant(value: float) -> Surface:
    return lambda ages, times: np.full((len(ages), len(times)), value)


def sources(settings: Mapping[str, Settings], rows: UsableRows) -> dict[str, str]:
    """Prevalence and cause-specific mortality can each stand in for one rate that has no data."""
    has_stock, has_deaths = len(rows.of(*STOCKS)) > 0, len(rows.of("mtspecific")) > 0
    # Beside a quick remission, deaths leave no trace in prevalence.
    quick = len(ends := rows.of("remission")) > 0 and float(np.median(ends.value)) >= SOON_OVER
    quick |= (settings.get("rho", Settings()).lower or 0.0) >= SOON_OVER
    has_stock &= not (quick and len(rows.of(*MEASURED_BY["iota"])) > 0)
    spare, by_rate = has_stock + (has_deaths and "chi" in settings), {}
    # Deaths tell of chi. Without them, remission is the likelier way out, if it is listed at all.
    order = ("iota", "chi", "rho", "pini") if has_deaths else ("iota", "rho", "chi", "pini")
    for name in (name for name in order if name in settings):
        if settings[name].known:
            by_rate[name] = "held"
        elif len(rows.of(*MEASURED_BY[name])):
            by_rate[name] = "measured"
        elif name == "pini" and (rows.of(*STOCKS).ages[:, 0] < 5).any():
            by_rate[name] = "inferred"
        else:
            by_rate[name], spare = "inferred" if spare > 0 else "assumed", spare - 1
    return by_rate


class Starts:
    """Rough values of the rates, from the pilot fits of the integrands."""

    def __init__(self, pilots: Mapping[str, PilotFit], settings: Mapping[str, Settings]) -> None:
        self._pilots, self._settings = pilots, settings

    def _best(self, *names: str) -> PilotFit | None:
        pilots = [self._pilots[name] for name in names if name in self._pilots]
        return max(pilots, key=lambda pilot: len(pilot.rows), default=None)

    def _guess(self, name: str, ages: Floats, times: Floats) -> Floats:
        value, given = default_assumption(name).value, self._settings.get(name, Settings())
        if given.lower and given.upper and not given.lower <= value <= given.upper:
            value = (given.lower * given.upper) ** 0.5
        return _constant(value)(ages, times)

    def of(self, name: str, ages: Floats, times: Floats) -> Floats:
        if name not in self._settings:
            return np.zeros((len(ages), len(times)))
        given = self._settings[name]
        return np.clip(getattr(self, name)(ages, times), given.lower or 0.0, given.upper or np.inf)

    def omega(self, ages: Floats, times: Floats) -> Floats:
        """Beyond the data's ages it runs parallel to the standard schedule."""
        pilot = self._best(*LIFE_TABLE)
        if pilot is None:
            return standard_mortality(ages, times)
        inside = np.clip(ages, pilot.ages[0], pilot.ages[-1])
        beyond = standard_mortality(ages, times) / standard_mortality(inside, times)
        rows = pilot.rows
        near_age = hats(rows.age, ages) / (1 + np.ptp(rows.ages, axis=1) / 5)[:, None] ** 2
        near_time = hats(rows.time, times)
        # The rows nearest to a point correct the pilot fit, so that a table on the grid is kept.
        misses = np.log(np.maximum(rows.value, rows.std / 2) / pilot.expected).clip(-1.0, 1.0)
        weights = near_age.T @ near_time
        correction = (near_age.T * misses) @ near_time / np.maximum(weights, 1e-9)
        return pilot.at(ages, times) * beyond * np.exp(correction)

    def rho(self, ages: Floats, times: Floats) -> Floats:
        pilot = self._best("remission")
        if pilot is not None:
            return pilot.at(ages, times)
        onset, stock = self._best(*MEASURED_BY["iota"]), self._best("prevalence")
        if onset is None or stock is None:
            return self._guess("rho", ages, times)
        # Where cases are soon over, prevalence is incidence times duration.
        turnover = onset.at(stock.rows.age, times[:1]) / stock.at(stock.rows.age, times[:1])
        return np.maximum(self._guess("rho", ages, times), np.median(turnover) / 2)

    def chi(self, ages: Floats, times: Floats) -> Floats:
        candidates = []
        for name, pilot in self._pilots.items():
            value, count = pilot.at(ages, times), len(pilot.rows)
            if name == "mtexcess":
                candidates.append((4 * count, value))
            elif name == "mtspecific" and (stock := self._best("prevalence")) is not None:
                candidates.append((count, value / stock.at(ages, times)))
            elif name in MEASURED_BY["chi"]:
                within = np.clip(ages, pilot.ages[0], pilot.ages[-1])
                other = self.omega(within, times)
                total = value if name == "mtwith" else value * other
                candidates.append((count, np.maximum(total - other, 0.1 * other)))
        if not candidates:
            return self._guess("chi", ages, times)
        return max(candidates, key=lambda pair: pair[0])[1]

    def iota(self, ages: Floats, times: Floats) -> Floats:
        """Without data of its own, from P' = ι (1 - P) - ρ P - χ P (1 - P)."""
        onset, stock = self._best(*MEASURED_BY["iota"]), self._best("prevalence", "withC")
        deaths = self._best("mtspecific") if "chi" in self._settings else None
        if onset is not None:
            return onset.at(ages, times)
        if (stock := stock or deaths) is None:
            return self._guess("iota", ages, times)
        ages = np.clip(ages, max(stock.ages[0], 1.0), max(stock.ages[-1], 1.0))
        chi, rho = self.of("chi", ages, times), self.of("rho", ages, times)
        younger, share, older = (
            np.minimum(stock.at(ages + shift, times) / (chi if stock is deaths else 1.0), 0.95)
            for shift in (-5.0, 0.0, 5.0)
        )
        rise = np.maximum((older - younger) / 10, share / ages[:, None] / 2)
        return (rise + rho * share) / (1 - share) + chi * share

    def pini(self, ages: Floats, times: Floats) -> Floats:
        stock = self._best("prevalence", "withC")
        if stock is None or ("iota" in self._settings and stock.rows.ages.min() >= 5):
            return self._guess("pini", ages, times)
        return np.minimum(stock.at(np.zeros(1), times), 0.9) / (1 + ("iota" in self._settings))


def plan_rate(name: str, source: str, starts: Starts, rows: UsableRows, time: float) -> Plan:
    """`time` is the knot of a rate that does not change with time."""
    direct = rows.of(*MEASURED_BY[name])
    through_ode = rows.of(*STOCKS, "mtspecific")
    informing = rows.of(*MEASURED_BY[name], *STOCKS, "mtspecific")
    ages, times = np.zeros(1), np.array([time])
    if source in ("assumed", "held"):
        informing = direct
    elif name == "pini":
        times = knots.time_knots(informing, most=2) if len(informing) >= 30 else times
    elif name == "iota":
        ages = knots.age_knots(informing, len(through_ode) > 0)
        times = knots.time_knots(informing)
    else:
        # Prevalence says little about the ways out, so their own rows decide on the detail.
        of_exit = rows.of(*MEASURED_BY[name], "mtspecific") if name == "chi" else direct
        ages = knots.age_knots(informing, len(through_ode) > 0, 10 if len(of_exit) >= 40 else 20)
        if (of_exit.ages[:, 1] <= 5).sum() < 5 and len(ages) > 4:
            ages = ages[(ages == ages[0]) | (ages > 5)]
        times = knots.time_knots(of_exit, most=4) if len(of_exit) >= 2 * 8 else times
    return Plan(source, ages, times, lambda a, t: starts.of(name, a, t), informing)


def plan_omega(starts: Starts, rows: UsableRows, oldest: float, time: float) -> Plan:
    """`rows` are the life table's: those in the fit, or else those that omega is held at."""
    ages, times = np.array([0.0, 1.0, *np.arange(5.0, oldest + 1, 5.0)]), np.array([time])
    if len(rows):
        of_table, times = knots.life_table_knots(rows)
        ages = np.union1d(of_table, ages[(ages < of_table[0]) | (ages > of_table[-1] + 2)])
    source = "measured" if rows.fitted.any() else "held"
    return Plan(source, ages, times, lambda a, t: starts.of("omega", a, t), rows)

"""The inputs of the life table, checked and indexed."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.common.errors import InputError, choose_from
from dismod_py.files.read_csv import key_of
from dismod_py.life_table.core.frames import ByAge, Frame

CHRONIC_RATES = ("incidence", "remission", "case_fatality")


@dataclass(frozen=True)
class Chronic:
    table: ByAge
    trends: dict[str, Floats]  # by sex: one for each of CHRONIC_RATES
    draws: ByAge | None  # the rows of the first posterior draw
    draw_rows: Ints  # (row of the frame, draw): the same row in each draw


@dataclass(frozen=True)
class RiskFactor:
    shares: dict[str, ByAge]  # by state; with `flows`, in the order never, current, quit_0, ...
    flows: ByAge | None  # None for plain categories
    risks: dict[str, dict[str, ByAge]]  # by disease and state; the one state "" with `flows`
    price_years: Floats
    prices: Floats


@dataclass(frozen=True)
class Inputs:
    cohorts: Frame
    all_cause: ByAge
    chronic: dict[str, Chronic]
    acute: dict[str, ByAge]
    risk_factors: dict[str, RiskFactor]

    @property
    def sexes(self) -> list[str]:
        return sorted(set(self.cohorts["sex"]))

    @property
    def diseases(self) -> list[str]:
        return sorted([*self.chronic, *self.acute], key=key_of)


def _named(
    frame: Frame, column: str, known: Mapping[str, object], rows: Ints | None = None
) -> dict[str, Ints]:
    """The groups of rows, under the spellings in `known`."""
    spelled, found = {key_of(name): name for name in known}, {}
    for name, own in frame.groups(column, rows).items():
        if key_of(name) not in spelled:
            what = column.replace("_", " ")
            frame.reject(own[0], column, f"There is no such {what}. {choose_from(name, known)}")
        found[spelled[key_of(name)]] = own
    return found


def _first_uses(frame: Frame, rows: Ints, *columns: str) -> None:
    seen = set()
    for row in rows.tolist():
        key = tuple(frame[column][row] for column in columns)
        if key in seen:
            frame.reject(row, columns[-1], "An earlier row has the same key. Keep one.")
        seen.add(key)


def _all_cause(frame: Frame) -> ByAge:
    given = {name: ~np.isnan(values) for name, values in frame.columns.items() if name != "sex"}
    frame.require(
        ~(given["acmr_trend"] & given["acmr_apc"]), "acmr_apc", "Give it or acmr_trend, not both."
    )
    for name, own in given.items():
        frame.require(own | ~own.any(), name, "Give it in every row, or in none.")
    table = ByAge(frame, np.arange(len(frame)))
    latest = table.find(frame["sex"], frame["age"].astype(np.int64), np.full(len(frame), 10**6))
    for name in ("acmr", "yld_rate", "cost_per_year", "cost_last_year"):
        same = (frame[name] == frame[name][latest]) | ~given[name]
        frame.require(same, name, "Only the trend may vary by year. Repeat the first year's value.")
    return table


def _draws(frame: Frame, rows: Ints, name: str) -> tuple[ByAge, Ints]:
    order = rows[
        np.lexsort((frame["age"][rows], frame["sex"][rows].astype(str), frame["draw"][rows]))
    ]
    count = len(np.unique(frame["draw"][rows]))
    grid = order[: len(order) // count * count].reshape(count, -1)
    alike = all((frame[key][grid] == frame[key][grid[0]]).all() for key in ("sex", "age"))
    if grid.size != len(rows) or not alike:
        frame.reject(rows[0], "draw", f"The draws of {name} differ in their rows. Link it again.")
    by_first = np.zeros((grid[0].max() - grid[0].min() + 1, count), np.int64)
    by_first[grid[0] - grid[0].min()] = grid.T
    return ByAge(frame, grid[0], name), by_first


def _chronic(frames: Mapping[str, Frame], sexes: list[str]) -> dict[str, Chronic]:
    table, trend, draws = (frames[f"mslt_chronic{suffix}"] for suffix in ("", "_trend", "_draw"))
    groups = table.groups("disease")
    trends, sampled = _named(trend, "disease", groups), _named(draws, "disease", groups)
    found = {}
    for name, rows in groups.items():
        own = trends.get(name, np.zeros(0, np.int64))
        _first_uses(trend, own, "sex")
        _named(trend, "sex", dict.fromkeys([*sexes, *table["sex"][rows]]), own)
        by_sex = {
            trend["sex"][r]: np.nan_to_num([trend[rate][r] for rate in CHRONIC_RATES]) for r in own
        }
        posterior = (
            _draws(draws, sampled[name], name)
            if name in sampled
            else (None, np.zeros((0, 0), np.int64))
        )
        found[name] = Chronic(ByAge(table, rows, name), by_sex, *posterior)
    return found


def _risk_factors(
    frames: Mapping[str, Frame], diseases: Mapping[str, object]
) -> dict[str, RiskFactor]:
    share, flow, recovery, category, price = (
        frames[f"mslt_risk_{name}"] for name in ("share", "flow", "recovery", "category", "price")
    )
    groups, nothing, found = share.groups("risk_factor"), np.zeros(0, np.int64), {}
    flows, recoveries, categories, prices = (
        _named(frame, "risk_factor", groups) for frame in (flow, recovery, category, price)
    )
    for name, rows in groups.items():
        states = share.groups("state", rows)
        risks: dict[str, dict[str, ByAge]] = {}
        if name in flows:
            expected = ["never", "current", *(f"quit_{k}" for k in range(max(len(states) - 2, 1)))]
            if set(states) != set(expected):
                remedy = f"With a file of rates, the states must be {', '.join(expected)}."
                share.reject(rows[0], "state", remedy)
            states = {state: states[state] for state in expected}
            for disease, own in _named(
                recovery, "disease", diseases, recoveries.get(name, nothing)
            ).items():
                risks[disease] = {"": ByAge(recovery, own, f"{name} and {disease}")}
        else:
            states = dict(sorted(states.items()))
            for disease, own in _named(
                category, "disease", diseases, categories.get(name, nothing)
            ).items():
                by_state = _named(category, "state", states, own)
                if len(by_state) < len(states):
                    category.reject(
                        own[0], "state", f"Give {disease} a relative risk for each category."
                    )
                risks[disease] = {
                    s: ByAge(category, by_state[s], f"{name} and {disease}") for s in states
                }
        own = prices.get(name, nothing)
        _first_uses(price, own, "year")
        own = own[np.argsort(price["year"][own])]
        shares = {state: ByAge(share, rows, name) for state, rows in states.items()}
        flowing = ByAge(flow, flows[name], name) if name in flows else None
        found[name] = RiskFactor(shares, flowing, risks, price["year"][own], price["price"][own])
    return found


def _check_sexes(frame: Frame, sexes: list[str]) -> None:
    """A sex without cohorts may have rows, but a stray few are a slip that leaves a table short."""
    counts = Counter(frame["sex"])
    expected = min((counts[sex] for sex in sexes if sex in counts), default=0)
    stray = [sex for sex, count in counts.items() if sex not in sexes and 2 * count <= expected]
    for row in np.flatnonzero(np.isin(frame["sex"], stray))[:1].tolist():
        frame.reject(row, "sex", f"No cohort has that sex. {choose_from(frame['sex'][row], sexes)}")


def checked_inputs(frames: Mapping[str, Frame]) -> Inputs:
    for name, frame in frames.items():
        if name != "mslt_chronic_trend":
            frame.check_ranges()
    for rate in CHRONIC_RATES:
        trend = frames["mslt_chronic_trend"]
        trend.require(
            ~(np.abs(trend[rate]) >= 1), rate, "Give a log change per year, not a percentage."
        )
    cohorts, acute = frames["mslt_cohort"], frames["mslt_acute"]
    for frame in (cohorts, frames["mslt_all_cause"]):
        if not len(frame):
            raise InputError(f"{frame.source} has no rows. Add them, and run `mslt load`.")
    _first_uses(cohorts, np.arange(len(cohorts)), "sex", "age")
    all_cause = _all_cause(frames["mslt_all_cause"])
    source, ages = all_cause.frame.source, cohorts["age"].astype(np.int64)
    remedy = f"{source} has no such sex. Correct either."
    cohorts.require(np.isin(cohorts["sex"], all_cause.frame["sex"]), "sex", remedy)
    remedy = f"{source} starts at a later age. Add its rows, or remove the cohort."
    cohorts.require(all_cause.covered(cohorts["sex"], ages) <= ages, "age", remedy)
    for frame in frames.values():
        if "age" in frame.columns:
            _check_sexes(frame, sorted(set(cohorts["sex"])))
    chronic = _chronic(frames, sorted(set(cohorts["sex"])))
    acutes = {name: ByAge(acute, rows, name) for name, rows in acute.groups("disease").items()}
    for name, table in acutes.items():
        if key_of(name) in map(key_of, chronic):
            acute.reject(table.rows[0], "disease", "That is a chronic disease too. Rename one.")
    return Inputs(cohorts, all_cause, chronic, acutes, _risk_factors(frames, {**chronic, **acutes}))

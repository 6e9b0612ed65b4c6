"""The inputs of the life table, checked and indexed."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.common.errors import InputError, choose_from
from dismod_py.files.read_csv import key_of
from dismod_py.life_table.core.input_frames import (
    NO_ROWS,
    RANGES,
    TREND_RANGES,
    ByAge,
    FaultList,
    Frame,
)

CHRONIC_RATES = ("incidence", "remission", "case_fatality")
MAX_CURVE_POINTS = 200


@dataclass(frozen=True)
class Chronic:
    table: ByAge
    trends: ByAge
    draws: ByAge | None  # the rows of the first posterior draw
    draw_rows: Ints  # (row of the frame, draw): the same row in each draw


@dataclass(frozen=True)
class Categorical:
    shares: dict[str, ByAge]  # by state; with `flows`, in the order never, current, quit_0, ...
    flows: ByAge | None  # None for plain categories
    risks: dict[str, dict[str, ByAge]]  # by disease and state; the one state "" with `flows`
    price_years: Floats
    prices: Floats


@dataclass(frozen=True)
class RelativeRisk:
    """One table; or, for a tabled curve, one for each of its `exposures`."""

    tables: list[ByAge]
    exposures: Floats

    @property
    def uncertain(self) -> bool:
        return any((table.frame["rr_se"][table.rows] > 0).any() for table in self.tables)


@dataclass(frozen=True)
class Continuous:
    exposure: ByAge
    risks: dict[str, RelativeRisk]  # by disease


@dataclass(frozen=True)
class Comorbidity:
    """A chronic disease as a risk factor, which goes by its name."""

    risks: dict[str, RelativeRisk]  # by the disease that it affects


RiskFactor = Categorical | Continuous | Comorbidity


@dataclass(frozen=True)
class LifeTableInputs:
    cohorts: Frame
    births: Frame
    all_cause: ByAge
    chronic: dict[str, Chronic]
    acute: dict[str, ByAge]
    costs: dict[str, ByAge]  # by disease
    risk_factors: dict[str, RiskFactor]

    @property
    def sexes(self) -> list[str]:
        return sorted(set(self.cohorts["sex"]))

    @property
    def strata(self) -> list[str]:
        """In the order of the cohorts' rows; none without a column of strata."""
        return [name for name in self.cohorts.groups("stratum") if name]

    @property
    def diseases(self) -> list[str]:
        return sorted([*self.chronic, *self.acute], key=key_of)

    def table_of(self, disease: str) -> ByAge:
        return self.chronic[disease].table if disease in self.chronic else self.acute[disease]


def causes_first(diseases: Iterable[str], risk_factors: Mapping[str, RiskFactor]) -> list[str]:
    """The diseases, each after those that raise its risk. Raises CycleError."""
    causes = {name: f.risks for name, f in risk_factors.items() if isinstance(f, Comorbidity)}
    graph = {name: [c for c, affected in causes.items() if name in affected] for name in diseases}
    return [name for name in TopologicalSorter(graph).static_order() if name in graph]


def _posterior(frame: Frame, rows: Ints, name: str) -> tuple[ByAge, Ints]:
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


def _require_distinct(frame: Frame, rows: Ints, column: str) -> None:
    repeats = np.delete(rows, np.unique(frame[column][rows], return_index=True)[1])
    remedy = "An earlier row has the same key, or covers that age. Keep one."
    frame.reject_rows(repeats, column, remedy)


class _Checker:
    """Each part that has a fault is left out, and the others are still checked."""

    def __init__(self, frames: Mapping[str, Frame], faults: FaultList) -> None:
        self._frames = {name.removeprefix("mslt_"): frame for name, frame in frames.items()}
        self._faults, self._cohorts = faults, frames["mslt_cohort"]
        self._sexes, self._members = sorted(set(self._cohorts["sex"])), self._cohorts.members()
        self._known_sexes = sorted({*self._sexes, *frames["mslt_all_cause"]["sex"]})
        self._diseases = self._frames["chronic"].groups("disease")
        self._diseases |= self._frames["acute"].groups("disease")

    def _named(
        self, frame: Frame, column: str, known: Iterable[str], rows: Ints | None = None
    ) -> dict[str, Ints]:
        """The groups of rows, under the spellings in `known`."""
        spelled, groups = {key_of(name): name for name in known}, {}
        for name, its_rows in frame.groups(column, rows).items():
            with self._faults.gathering():
                if key_of(name) not in spelled:
                    hint = choose_from(name, spelled.values())
                    what = column.replace("_", " ")
                    frame.reject(its_rows[0], column, f"There is no such {what}. {hint}")
                groups[spelled[key_of(name)]] = its_rows
        return groups

    def _by_age(self, frame: Frame, rows: Ints, subject: str = "") -> ByAge:
        """It may lack a sex, unless that looks like a slip; but not a stratum."""
        table = ByAge(frame, rows, subject)
        for stratum, sex in self._members:
            if sex in table.sexes and table.first_age(stratum, sex) is None:
                whose = f"{subject} has" if subject else "There are"
                remedy = f"{whose} no rows for {sex} in the stratum {stratum!r}. Add them."
                frame.reject(rows[0], "stratum", remedy)
        strange = rows[~np.isin(frame["sex"][rows], self._known_sexes)]
        lacking = [sex for sex in self._sexes if sex not in table.sexes]
        if len(strange) and lacking:
            hint = choose_from(frame["sex"][strange[0]], lacking)
            frame.reject(strange[0], "sex", f"No cohort has that sex. {hint}")
        return table

    def _by_disease(self, frame: Frame, known: Iterable[str]) -> dict[str, ByAge]:
        tables = {}
        for name, rows in self._named(frame, "disease", known).items():
            with self._faults.gathering():
                tables[name] = self._by_age(frame, rows, name)
        return tables

    def _check_labels(self, frame: Frame) -> None:
        """A sex without cohorts may have rows, but a stray few are a slip."""
        counts = Counter(frame["sex"].tolist())
        expected = min((counts[sex] for sex in self._sexes if sex in counts), default=0)
        known = self._sexes if frame is self._frames["all_cause"] else self._known_sexes
        for sex, count in counts.items():
            if sex not in known and 2 * count <= expected:
                hint = choose_from(sex, self._sexes)
                frame.require(frame["sex"] != sex, "sex", f"No cohort has that sex. {hint}")
        strata = [name for name in self._cohorts.groups("stratum") if name]
        for name, rows in frame.groups("stratum").items():
            if name and key_of(name) not in map(key_of, strata):
                hint = choose_from(name, strata) if strata else "Give the cohorts their strata."
                frame.reject(rows[0], "stratum", f"No cohort has that stratum. {hint}")

    def _all_cause(self) -> ByAge:
        frame, cohorts = self._frames["all_cause"], self._cohorts
        given = {k: ~np.isnan(v) for k, v in frame.columns.items() if k not in ("sex", "stratum")}
        once = ~(given["acmr_trend"] & given["acmr_apc"])
        with self._faults.gathering():
            frame.require(once, "acmr_apc", "Give it or acmr_trend, not both.")
            for name, filled in given.items():
                frame.require(filled | ~filled.any(), name, "Give it in every row, or in none.")
        remedy = f"{frame.source} has no such sex. Correct either."
        cohorts.require(np.isin(cohorts["sex"], frame["sex"]), "sex", remedy)
        table = self._by_age(frame, np.arange(len(frame)))
        ages = cohorts["age"].astype(np.int64)
        remedy = f"{frame.source} starts at a later age. Add its rows, or remove the cohort."
        cohorts.require(table.covered(self._members, ages) <= ages, "age", remedy)
        return table

    def _check_cohorts(self) -> None:
        cohorts = self._cohorts
        named = cohorts["stratum"].astype(bool)
        cohorts.require(named | ~named.any(), "stratum", "Give every cohort a stratum, or none.")
        for rows in self._members.values():
            with self._faults.gathering():
                _require_distinct(cohorts, rows, "age")

    def _check_births(self, all_cause: ByAge) -> None:
        births = self._frames["birth"]
        for member, rows in births.members().items():
            if member not in self._members:
                column = "stratum" if member[1] in self._sexes else "sex"
                births.reject(rows[0], column, f"Give the {column} of a cohort.")
            if all_cause.first_age(*member):
                remedy = f"{all_cause.frame.source} does not start at age 0. Add its rows."
                births.reject(rows[0], "births", remedy)
            _require_distinct(births, rows, "year")
            rows = rows[np.argsort(births["year"][rows])]
            after_gaps = rows[1:][np.diff(births["year"][rows]) > 1]
            births.reject_rows(after_gaps, "year", "The year before has no row. Add it.")

    def _chronic(self) -> dict[str, Chronic]:
        frame, trend, draws = (self._frames[f"chronic{s}"] for s in ("", "_trend", "_draw"))
        names, chronic = frame.groups("disease"), {}
        trends, sampled = self._by_disease(trend, names), self._named(draws, "disease", names)
        for name, table in self._by_disease(frame, names).items():
            with self._faults.gathering():
                its_trends = trends.get(name) or ByAge(trend, NO_ROWS)
                self._named(trend, "sex", [*self._known_sexes, *table.sexes], its_trends.rows)
                posterior = _posterior(draws, sampled[name], name) if name in sampled else None
                chronic[name] = Chronic(
                    table, its_trends, *(posterior or (None, np.zeros((0, 0), np.int64)))
                )
        return chronic

    def _acute(self) -> dict[str, ByAge]:
        frame = self._frames["acute"]
        names, chronic = frame.groups("disease"), self._frames["chronic"].groups("disease")
        for name, rows in names.items():
            if key_of(name) in map(key_of, chronic):
                with self._faults.gathering():
                    frame.reject(rows[0], "disease", "That is a chronic disease too. Rename one.")
        return self._by_disease(frame, names)

    def _check_costs(self, name: str, costs: ByAge, rates: ByAge) -> None:
        frame, incidence = costs.frame, rates.frame["incidence"][rates.rows]
        if lacking := (rates.sexes & set(self._sexes)) - costs.sexes:
            frame.reject(costs.rows[0], "sex", f"{name} has no costs for {min(lacking)}. Add them.")
        for column in ("cost_per_case", "cost_first_year"):
            priced = costs.rows[frame[column][costs.rows] > 0]
            if len(priced) and np.isnan(incidence).any():
                remedy = f"To count the cases of {name}, give it an incidence in acute.csv."
                frame.reject(priced[0], column, remedy)

    def _categorical(self, name: str, rows: Ints, parts: Mapping[str, Ints]) -> Categorical:
        share, flow, recovery, category, price = (
            self._frames[f"risk_{k}"] for k in ("share", "flow", "recovery", "category", "price")
        )
        states, delayed = dict(sorted(share.groups("state", rows).items())), len(parts["flow"]) > 0
        if delayed:
            expected = ["never", "current", *(f"quit_{k}" for k in range(max(len(states) - 2, 1)))]
            if set(states) != set(expected):
                remedy = f"With a file of rates, the states must be {', '.join(expected)}."
                share.reject(rows[0], "state", remedy)
            states = {state: states[state] for state in expected}
        frame, given = (recovery, parts["recovery"]) if delayed else (category, parts["category"])
        risks = {}
        for disease, its_rows in self._named(frame, "disease", self._diseases, given).items():
            by_state = {"": its_rows} if delayed else self._named(frame, "state", states, its_rows)
            if not delayed and len(by_state) < len(states):
                remedy = f"Give {disease} a relative risk for each category."
                frame.reject(its_rows[0], "state", remedy)
            risks[disease] = {
                state: self._by_age(frame, by_state[state], f"{name} and {disease}")
                for state in sorted(by_state)
            }
        _require_distinct(price, parts["price"], "year")
        by_year = parts["price"][np.argsort(price["year"][parts["price"]])]
        shares = {state: self._by_age(share, its_rows, name) for state, its_rows in states.items()}
        flows = self._by_age(flow, parts["flow"], name) if delayed else None
        return Categorical(shares, flows, risks, price["year"][by_year], price["price"][by_year])

    def _relative_risks(self, name: str, rows: Ints) -> Iterator[tuple[str, RelativeRisk]]:
        """Rows of a disease that the life table lacks wait for it to be linked."""
        frame, spelled = self._frames["risk_relative"], {key_of(d): d for d in self._diseases}
        for disease, its_rows in frame.groups("disease", rows).items():
            exposure, subject = frame["exposure"][its_rows], f"{name} and {disease}"
            points = np.unique(exposure[~np.isnan(exposure)])
            parts = [its_rows[exposure == point] for point in points] or [its_rows]
            if len(points):
                remedy = f"Give each point of the curve of {disease} an exposure."
                frame.reject_rows(its_rows[np.isnan(exposure)], "exposure", remedy)
                if not 2 <= len(points) <= MAX_CURVE_POINTS:
                    remedy = f"Give the curve of {disease} 2 to {MAX_CURVE_POINTS} points."
                    frame.reject(its_rows[0], "exposure", remedy)
            tables = [self._by_age(frame, part, subject) for part in parts]
            for earlier, table in pairwise(tables):
                if any(table.first_age(*m) != earlier.first_age(*m) for m in self._members):
                    remedy = f"Give the curve of {disease} the same points at each age and sex."
                    frame.reject(table.rows[0], "exposure", remedy)
            if key_of(disease) in spelled:
                yield spelled[key_of(disease)], RelativeRisk(tables, points)

    def _risk_factors(self) -> dict[str, RiskFactor]:
        share, exposure, relative = (
            self._frames[f"risk_{name}"] for name in ("share", "exposure", "relative")
        )
        categorical, continuous = share.groups("risk_factor"), exposure.groups("risk_factor")
        parts = {
            part: self._named(self._frames[f"risk_{part}"], "risk_factor", categorical)
            for part in ("flow", "recovery", "category", "price")
        }
        factors: dict[str, RiskFactor] = {}
        for name, rows in categorical.items():
            with self._faults.gathering():
                its_parts = {part: rows.get(name, NO_ROWS) for part, rows in parts.items()}
                factors[name] = self._categorical(name, rows, its_parts)
        causes = [*self._frames["chronic"].groups("disease"), *continuous]
        for name, rows in self._named(relative, "risk_factor", causes).items():
            with self._faults.gathering():
                if key_of(name) in map(key_of, categorical):
                    remedy = f"{name} has categories too. Give one of the two another name."
                    relative.reject(rows[0], "risk_factor", remedy)
                risks = dict(self._relative_risks(name, rows))
                if name in continuous:
                    table = self._by_age(exposure, continuous[name], name)
                    factors[name] = Continuous(table, risks)
                    continue
                if len(curved := rows[~np.isnan(relative["exposure"][rows])]):
                    remedy = f"{name} is a disease, which one has or has not. Leave it empty."
                    relative.reject(curved[0], "exposure", remedy)
                factors[name] = Comorbidity(risks)
        return factors

    def _check_no_cycle(self, factors: Mapping[str, RiskFactor]) -> None:
        try:
            causes_first(self._diseases, factors)
        except CycleError as error:
            cycle = error.args[1]
            cause = factors[cycle[0]]
            assert isinstance(cause, Comorbidity)
            table, path = cause.risks[cycle[1]].tables[0], " -> ".join(cycle)
            remedy = f"Diseases raise each other's risk in a cycle: {path}. Remove one link."
            table.frame.reject(table.rows[0], "disease", remedy)

    def inputs(self) -> LifeTableInputs:
        faults, frames = self._faults, self._frames
        for name, frame in frames.items():
            with faults.gathering():
                frame.check_ranges(TREND_RANGES if name == "chronic_trend" else RANGES)
        for frame in (self._cohorts, frames["all_cause"]):
            if not len(frame):
                raise InputError(f"{frame.source} has no rows. Add them, and run `mslt load`.")
        if not all(RANGES["age"].allows(frame.get("age")).all() for frame in frames.values()):
            faults.raise_any()
        with faults.gathering():
            self._check_cohorts()
        with faults.gathering():
            all_cause = self._all_cause()
            self._check_births(all_cause)
        for frame in frames.values():
            if "sex" in frame.columns:
                with faults.gathering():
                    self._check_labels(frame)
        chronic, acute, factors = self._chronic(), self._acute(), self._risk_factors()
        costs = self._by_disease(frames["disease_cost"], self._diseases)
        for name, rates in ({k: disease.table for k, disease in chronic.items()} | acute).items():
            if name in costs:
                with faults.gathering():
                    self._check_costs(name, costs[name], rates)
        with faults.gathering():
            self._check_no_cycle(factors)
        faults.raise_any()
        return LifeTableInputs(
            self._cohorts, frames["birth"], all_cause, chronic, acute, costs, factors
        )


def checked_inputs(frames: Mapping[str, Frame], faults: FaultList | None = None) -> LifeTableInputs:
    """`faults` are those that were found in reading. They are raised with any others."""
    return _Checker(frames, FaultList() if faults is None else faults).inputs()

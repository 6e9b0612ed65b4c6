"""What an intervention changes: rates directly, or the exposure to a risk factor."""

import dataclasses
import math
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.common.errors import InputError, choose_from
from dismod_py.files.read_csv import Sheet, key_of, read_sheet
from dismod_py.life_table.core.checked_inputs import (
    CHRONIC_RATES,
    Categorical,
    Continuous,
    LifeTableInputs,
)
from dismod_py.life_table.core.file_rows import Layout, read_rows, unknown_columns
from dismod_py.life_table.core.folder import by_state
from dismod_py.life_table.core.input_frames import MAX_AGE, ByAge, FaultList, Frame
from dismod_py.life_table.core.section import Section
from dismod_py.life_table.core.uncertainty import DISTRIBUTIONS, Spread

KEYS = ("name", "change", "policy", "cost")
_REACH_KEYS = ("sex", "stratum", "min_age", "max_age", "start_year", "end_year", "phase_in")
_SPREAD_KEYS = ("relative_sd", "distribution", "shared")
CHANGE_KEYS = ("target", "disease", "scale", "pif_file", *_REACH_KEYS, *_SPREAD_KEYS)
_STATE_KEYS = ("risk_factor", "kind", "start_year", "shares", "shares_file")
_SHIFT_KEYS = (
    *("risk_factor", "shift", "scale", "weight_change", "above", "below", "coverage"),
    *("fade_years", "half_life", "fade_to", *_REACH_KEYS, *_SPREAD_KEYS),
)
POLICY_KEYS = tuple(dict.fromkeys((*_STATE_KEYS, *_SHIFT_KEYS)))
LONGEST_RUN = 2 * MAX_AGE + 1
"""Years: those born up to MAX_AGE years after the start are followed for life."""
_ALL_CAUSE = ("acmr", "yld_rate")
_OF_CHRONIC = (*CHRONIC_RATES, "disability_rate")
_OF_ACUTE = ("incidence", "mortality", "disability_rate")
_ROUNDING_OF_SHARES = 0.02
_FLOW_POLICIES = ("eradication", "free_generation", "price")


@dataclass(frozen=True)
class Reach:
    """Whom an effect reaches, and when. The limits are inclusive."""

    sex: str  # empty for all
    stratum: str  # its `key_of`; empty for all
    ages: tuple[int, int]
    years: tuple[int, int]
    phase_in: int

    def __str__(self) -> str:
        """Part of the name from which an effect's draws follow."""
        return f"{self.sex} {self.ages} {self.years} {self.stratum}".removesuffix(" ")

    def overlaps(self, other: "Reach") -> bool:
        labels = (self.sex, other.sex), (self.stratum, other.stratum)
        spans = (self.ages, other.ages), (self.years, other.years)
        return all(a == b or not (a and b) for a, b in labels) and all(
            a[0] <= b[1] and b[0] <= a[1] for a, b in spans
        )


@dataclass(frozen=True)
class Pifs:
    """A file of impact fractions. The values are by row of the table's frame."""

    table: ByAge
    central: Floats
    draws: Floats  # (row, draw), perhaps with no draws


@dataclass(frozen=True)
class Change:
    target: str
    diseases: list[str]  # [""] for an all-cause rate
    reach: Reach
    scale: float
    pifs: Pifs | None
    spread: Spread | None


@dataclass(frozen=True)
class Policy:
    """For a risk factor with categories or with delayed recovery."""

    kind: str
    start_year: int
    shares: dict[str, float | ByAge]  # by category


@dataclass(frozen=True)
class Shift:
    """A policy for a continuous exposure x, which becomes `scale` x + `shift` if it lies `between`
    two levels."""

    scale: float
    shift: float
    in_kilograms: bool  # whether the shift is of weight, and so is divided by height squared
    between: tuple[float, float]
    coverage: float
    fade_years: float  # infinite if it does not fade in a straight line
    half_life: float  # infinite if it does not fade exponentially
    fade_to: float
    reach: Reach
    spread: Spread | None


@dataclass(frozen=True)
class Intervention:
    name: str
    changes: list[Change] = field(default_factory=list)
    policies: dict[str, Policy] = field(default_factory=dict)  # by risk factor
    shifts: dict[str, list[Shift]] = field(default_factory=dict)  # by risk factor
    costs: dict[int, float] = field(default_factory=dict)  # by year

    @property
    def spreads(self) -> list[Spread]:
        shifts = [shift for shifts in self.shifts.values() for shift in shifts]
        spreads = [change.spread for change in self.changes] + [shift.spread for shift in shifts]
        return [spread for spread in spreads if spread]


def read_spread(section: Section, name: str, may_be_beta: bool) -> Spread:
    """Quantities with the same `shared` label take it as their name, and so their draws agree."""
    distribution = section.choice("distribution", DISTRIBUTIONS, "normal")
    if distribution == "beta" and not may_be_beta:
        section.reject("distribution", "That is for proportions. Use lognormal or normal.")
    name = f"shared {key_of(section.text('shared'))}" if section.given("shared") else name
    return Spread(name, section.number("relative_sd", least=0.0), distribution)


def _in_order(name: str, changes: list[Change]) -> list[Change]:
    """Sorted, and with a name for each uncertain effect, so that the file's order cannot matter."""

    def place(change: Change) -> str:
        return f"{name} {change.target} {' '.join(map(key_of, change.diseases))} {change.reach}"

    def size(change: Change) -> str:
        file = change.pifs and change.pifs.table.frame.source
        return f"{change.scale} {change.reach.phase_in} {change.spread} {file}"

    seen: Counter[str] = Counter()
    named = []
    for change in sorted(changes, key=lambda change: (place(change), size(change))):
        seen[place(change)] += 1
        label, spread = f"{place(change)} {seen[place(change)]}", change.spread
        spread = spread and dataclasses.replace(spread, name=spread.name or label)
        named.append(dataclasses.replace(change, spread=spread))
    return named


def _draws_by_row(frame: Frame) -> tuple[ByAge, Floats]:
    """A file with a column `draw`: the table of its central rows, or else of its first draw; and
    (row of the frame, draw), filled in for that table's rows."""
    numbered = ~np.isnan(frame["draw"])
    order = np.flatnonzero(numbered)[np.argsort(frame["draw"][numbered], kind="stable")]
    of_draws = np.split(order, np.flatnonzero(np.diff(frame["draw"][order])) + 1)
    first = frame.take(of_draws[0] if numbered.all() else np.flatnonzero(~numbered))
    table, values = ByAge(first), np.empty((len(first), len(of_draws)))

    def in_order(part: Frame) -> tuple[Ints, list[object]]:
        keys = [part.get(name) for name in ("sex", "stratum", "age", "year")]
        labels = np.array([" ".join(map(str, key)).casefold() for key in zip(*keys, strict=True)])
        return np.argsort(labels), sorted(labels)

    places, labels = in_order(first)
    for k, rows in enumerate(of_draws):
        its_places, its_labels = in_order(frame.take(rows))
        if its_labels != labels:
            frame.reject(rows[0], "draw", "Give every draw one row for each sex, age and year.")
        values[places, k] = frame["pif"][rows[its_places]]
    return table, values


class InterventionReader:
    def __init__(
        self, inputs: LifeTableInputs, diseases: list[str], first_year: int, folder: Path
    ) -> None:
        """`diseases` are those of the run. Files are looked for in `folder`."""
        self._inputs, self._diseases = inputs, diseases
        self._first_year, self._folder = first_year, folder

    def _file_rows(self, sheet: Sheet, layout: Layout) -> Frame:
        inputs, faults = self._inputs, FaultList()
        if unknown := unknown_columns(sheet, layout):
            raise InputError(*unknown)
        if not len(sheet):
            raise InputError(f"{sheet.path} has no rows. Add them.")
        with faults.gathering():
            frame = read_rows(sheet, layout, inputs.sexes, faults)
            sexes = sorted({*inputs.sexes, *inputs.all_cause.frame["sex"]})
            for column, known in (("sex", sexes), ("stratum", inputs.strata)):
                for name, rows in frame.groups(column).items():
                    if name and key_of(name) not in map(key_of, known):
                        frame.reject(rows[0], column, choose_from(name, known))
        faults.raise_any()
        return frame

    def _pifs(self, file: Path) -> Pifs:
        """Draws stand in columns draw_0, draw_1 and so on, or in rows with a column `draw`. Unless
        the file gives central values too, they are the mean of the draws."""
        sheet = read_sheet(file, ["sex"])
        wide = [name for name in sheet.header if re.fullmatch("draw_?[0-9]+", key_of(name))]
        values = [*wide, "pif"] if sheet.has("pif") or not wide else wide
        optional = ["year"] if wide else ["year", "draw"]
        frame = self._file_rows(sheet, by_state(("sex", "age"), values, "pif", *optional))
        if np.isnan(frame.get("draw")).all():
            draws = np.array([frame[name] for name in wide]).reshape(len(wide), len(frame)).T
            table, given = ByAge(frame), "pif" in values
        else:
            table, draws = _draws_by_row(frame)
            given = bool(np.isnan(frame["draw"]).any())
        return Pifs(table, table.frame["pif"] if given else draws.mean(axis=1), draws)

    def _reach(self, section: Section) -> Reach:
        youngest = section.whole("min_age", 0, 0, MAX_AGE)
        start = section.whole("start_year", self._first_year)
        sex, stratum = (
            section.choice(key, known) if section.given(key) else ""
            for key, known in (("sex", self._inputs.sexes), ("stratum", self._inputs.strata))
        )
        return Reach(
            sex=sex,
            stratum=key_of(stratum),
            ages=(youngest, section.whole("max_age", MAX_AGE, youngest, MAX_AGE)),
            years=(start, section.whole("end_year", 10**6, max(start, self._first_year))),
            phase_in=section.whole("phase_in", 1, 0) or 1,
        )

    def _changed_diseases(self, section: Section, target: str) -> list[str]:
        inputs = self._inputs
        if target in _ALL_CAUSE:
            if section.given("disease"):
                section.reject("disease", f"{target} is for all causes. Take the disease out.")
            return [""]
        listed = section.values.get("disease")
        if isinstance(listed, list | tuple) and listed:
            diseases = section.choices("disease", inputs.diseases, [])
        else:
            diseases = [section.choice("disease", inputs.diseases)]
        for disease in diseases:
            if disease not in self._diseases:
                remedy = f"{disease} is not in the list of diseases at the top. Add it there."
                section.reject("disease", remedy)
            allowed = _OF_CHRONIC if disease in inputs.chronic else _OF_ACUTE
            if target not in allowed:
                remedy = f"{disease} has no such rate. Use one of: {', '.join(allowed)}."
                section.reject("target", remedy)
        return diseases

    def _change(self, section: Section) -> Change:
        target = section.choice("target", dict.fromkeys((*_ALL_CAUSE, *_OF_CHRONIC, *_OF_ACUTE)))
        diseases = self._changed_diseases(section, target)
        if len(section.given("scale", "pif_file")) != 1:
            section.reject("scale", "Give either scale or pif_file.")
        pifs, scale = None, section.number("scale", 1.0, 0.0)
        if section.given("pif_file"):
            pifs = self._pifs(self._folder / section.text("pif_file"))
            if pifs.draws.size and section.given(*_SPREAD_KEYS):
                remedy = "The file has draws of its own. Take this out."
                section.reject(section.given(*_SPREAD_KEYS)[0], remedy)
        spread = read_spread(section, "", scale <= 1) if section.given(*_SPREAD_KEYS) else None
        return Change(target, diseases, self._reach(section), scale, pifs, spread)

    def _policy(self, section: Section, factor: Categorical) -> Policy:
        if factor.flows:
            kind = section.choice("kind", _FLOW_POLICIES)
        else:
            kind = section.choice("kind", ["shares"], "shares")
        given = section.given("shares", "shares_file")
        if len(given) != (kind == "shares"):
            remedy = "Categories, and only they, need either shares or shares_file."
            section.reject([*given, "shares"][0], remedy)
        shares: dict[str, float | ByAge] = {}
        if given == ["shares"]:
            table = section.table("shares", None)
            named = {
                section.spelled("shares", k, factor.shares): table.number(k, least=0.0)
                for k in table.values
            }
            if abs(sum(named.values()) - 1.0) > _ROUNDING_OF_SHARES:
                remedy = "Give shares that sum to 1; a category that is left out has none."
                section.reject("shares", remedy)
            shares = {state: named.get(state, 0.0) for state in factor.shares}
        elif given:
            layout = by_state(("sex", "age"), list(factor.shares), "share", "year")
            sheet = read_sheet(self._folder / section.text("shares_file"), layout.telling)
            frame = self._file_rows(sheet, layout)
            shares = {state: ByAge(frame.renamed({"share": state})) for state in factor.shares}
        if kind == "price" and factor.flows:
            first = self._first_year
            elastic = not np.isnan(factor.flows.frame["price_elasticity"][factor.flows.rows]).any()
            if not (elastic and len(factor.prices) and factor.price_years[0] <= first):
                remedy = f"That needs a price_elasticity, and prices from {first}. Load them."
                section.reject("kind", remedy)
        return Policy(kind, section.whole("start_year", self._first_year), shares)

    def _shift(self, section: Section, factor: Continuous, label: str) -> Shift:
        sizes = section.given("shift", "scale", "weight_change")
        if len(sizes) != 1:
            section.reject([*sizes, "shift"][0], "Give one of shift, scale and weight_change.")
        heights = factor.exposure.frame["height"][factor.exposure.rows]
        if sizes == ["weight_change"] and np.isnan(heights).any():
            section.reject(
                "weight_change", "That needs a column of heights in the exposure's file."
            )
        between = section.number("above", -math.inf), section.number("below", math.inf)
        if between[0] >= between[1]:
            section.reject("below", "Nobody is both above the one and below the other. Change one.")
        fading = section.given("fade_years", "half_life")
        if len(fading) > 1 or (section.given("fade_to") and not fading):
            section.reject("fade_years", "For an effect that fades, give either it or half_life.")
        reach, uncertain = self._reach(section), section.given(*_SPREAD_KEYS)
        return Shift(
            scale=section.number("scale", 1.0, 0.0),
            shift=section.number("shift", 0.0) + section.number("weight_change", 0.0),
            in_kilograms=sizes == ["weight_change"],
            between=between,
            coverage=section.share("coverage", 1.0),
            fade_years=section.positive("fade_years", math.inf),
            half_life=section.positive("half_life", math.inf),
            fade_to=section.share("fade_to", 0.0),
            reach=reach,
            spread=read_spread(section, f"{label} {reach}", False) if uncertain else None,
        )

    def _add_policy(self, section: Section, intervention: Intervention) -> None:
        name = section.choice("risk_factor", self._inputs.risk_factors)
        factor = self._inputs.risk_factors[name]
        if isinstance(factor, Continuous):
            section.allow_only(_SHIFT_KEYS)
            shift = self._shift(section, factor, f"{intervention.name} {key_of(name)}")
            earlier = intervention.shifts.setdefault(name, [])
            if any(shift.reach.overlaps(other.reach) for other in earlier):
                remedy = (
                    "An earlier policy for it reaches the same people. Limit them, or keep one."
                )
                section.reject("risk_factor", remedy)
            earlier.append(shift)
        elif not isinstance(factor, Categorical):
            remedy = "That is a disease. Use an [[intervention.change]] of its incidence."
            section.reject("risk_factor", remedy)
        elif name in intervention.policies:
            section.reject(
                "risk_factor", "This intervention has a policy for it already. Keep one."
            )
        else:
            section.allow_only(_STATE_KEYS)
            intervention.policies[name] = self._policy(section, factor)

    def _costs(self, section: Section) -> dict[int, float]:
        by_year, first = section.table("cost", None), self._first_year
        for year in map(str, by_year.values):
            if not (re.fullmatch("[0-9]{1,7}", year) and 0 <= int(year) - first < LONGEST_RUN):
                remedy = f"Give amounts for years of the run, as in {{ {first} = 1e6 }}."
                section.reject("cost", remedy)
        return {int(year): by_year.number(year) for year in by_year.values}

    def _intervention(self, section: Section) -> Intervention:
        """An entry that has a fault is left out, so that the others are still checked."""
        name, changes, costs = section.text("name"), [], {}
        for entry in section.tables("change", CHANGE_KEYS):
            with section.faults.gathering():
                changes.append(self._change(entry))
        with section.faults.gathering():
            costs = self._costs(section)
        intervention = Intervention(name, _in_order(name, changes), costs=costs)
        for entry in section.tables("policy", POLICY_KEYS):
            with section.faults.gathering():
                self._add_policy(entry, intervention)
        return intervention

    def read(self, top: Section) -> list[Intervention]:
        """If the scenario has none, there is one that changes nothing."""
        interventions: list[Intervention] = []
        for section in top.tables("intervention", KEYS):
            with top.faults.gathering():
                intervention = self._intervention(section)
                if intervention.name in (earlier.name for earlier in interventions):
                    section.reject("name", "An earlier intervention has that name. Rename one.")
                interventions.append(intervention)
        return interventions or [Intervention("none")]

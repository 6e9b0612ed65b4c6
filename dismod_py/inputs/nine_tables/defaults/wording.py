"""What `init` says that it assumed: first what the results rest on, then how it set the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.names import Density
from dismod_py.inputs.assumed_rates import RATE_WORDS, AssumedRate
from dismod_py.inputs.nine_tables.defaults.rates import MEASURED_BY, STOCKS, Plan
from dismod_py.inputs.nine_tables.defaults.settings import Settings
from dismod_py.inputs.nine_tables.defaults.smoothings import rate_knots
from dismod_py.inputs.nine_tables.defaults.studies import MOST_EFFECTS, StudyEffects
from dismod_py.inputs.nine_tables.defaults.usable_rows import UsableRows

_DENSITY_WORDS = {
    Density.log_students: "log_students, which gives outliers little weight",
    Density.log_gaussian: "log_gaussian, as a meas_noise multiplier needs",
    Density.binomial: "binomial, being counts of few cases",
}


@dataclass
class Notes:
    caveats: list[str] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)

    def caveat(self, text: str) -> None:
        self.caveats.append(text)

    def fact(self, text: str) -> None:
        self.facts.append(text)

    def detail(self, text: str) -> None:
        self.details.append(text)

    def in_order(self) -> list[str]:
        return [*self.caveats, *self.facts, *self.details]


def listed(values: Floats) -> str:
    return " ".join(f"{value:.10g}" for value in values.tolist())


def _named(rate: str) -> str:
    return f"{rate} ({RATE_WORDS[rate]})"


def _kinds(rows: UsableRows) -> str:
    return " and ".join(np.unique(rows.integrand).tolist())


def _note_omega(notes: Notes, plan: Plan, by_place: bool) -> None:
    kinds = _kinds(plan.rows)
    if not len(plan.rows):
        notes.caveat(
            f"{_named('omega')} has no data, so it follows a standard life table with a life "
            "expectancy of 75 years. Ratios to other mortality rest on that. Add mtall rows."
        )
    elif plan.source == "measured":
        notes.fact(f"{_named('omega')} is estimated from the {kinds} data.")
    else:
        whose = "each place's own" if by_place else "the"
        text = f"{_named('omega')} is held at {whose} {kinds} data, which are not in the fit."
        notes.fact(f"{text} They include this disease's deaths." if "mtall" in kinds else text)


def note_source(
    notes: Notes, rate: str, plan: Plan, given: Settings, stated: AssumedRate | None, by_place: bool
) -> None:
    if stated is not None and stated.value == given.lower:
        text = f"{_named(rate)} is held at your assumption: {stated}."
        if stated.lower < stated.upper:
            text += " Only `estimate` carries that range into the intervals."
        notes.caveat(text)
    elif given.known:
        notes.fact(f"{_named(rate)} is held at {given.lower:g}.")
    elif rate == "omega":
        _note_omega(notes, plan, by_place)
    elif plan.source == "measured":
        kinds = _kinds(plan.rows.of(*MEASURED_BY[rate]))
        notes.fact(f"{_named(rate)} is measured by the {kinds} data.")
    elif plan.source == "inferred":
        notes.fact(
            f"{_named(rate)} has no data of its own. It is inferred from the {_kinds(plan.rows)} "
            "data, and so depends on the other rates."
        )
    else:
        value = float(np.median(plan.start(plan.ages, plan.times)))
        notes.caveat(
            f"{_named(rate)} cannot be identified by the data. It is held at a guess, {value:.2g}, "
            "on which the other rates depend, and the intervals leave out that doubt. Add data, "
            f'or give a value with `import --assume "{RATE_WORDS[rate]}=VALUE"`.'
        )


def note_shape(
    notes: Notes, rate: str, plan: Plan, given: Settings, child_std: float, child_ages: Floats
) -> None:
    ages, times = rate_knots(plan, given)
    shape = [
        f"{axis} knots {listed(knots)}" if len(knots) > 1 else f"no change with {axis}"
        for axis, knots in (("age", ages), ("time", times))
    ]
    text = f"{rate} has {shape[0]}, and {shape[1]}."
    if child_std:
        text += (
            f" Its log differs between the parent node's children with a spread of {child_std:g}"
        )
        text += f", and by age (knots {listed(child_ages)})." if len(child_ages) > 1 else "."
    if child_std or len(ages) * len(times) > 1:
        notes.detail(text)


def note_zero_rates(notes: Notes, settings: Mapping[str, Settings], rows: UsableRows) -> None:
    zero = [_named(name) for name in ("pini", "iota", "rho", "chi") if name not in settings]
    if zero:
        remedy = " For a disease that ends, give `import --assume duration=YEARS`."
        notes.fact(f"Taken as zero: {', '.join(zero)}.{'' if 'rho' in settings else remedy}")
    if "omega" not in settings:
        notes.detail(
            f"{_named('omega')} is left at zero, since no row depends on it. "
            "To predict mortality from all causes, or ratios to it, add mtother or mtall data."
        )
    needs = {name: MEASURED_BY[name] for name in ("iota", "rho")}
    needs["chi"] = ("mtexcess", "mtspecific", "mtstandard", "relrisk")
    if "pini" not in settings:
        needs["iota"] += (*STOCKS, "mtspecific")
    for name, integrands in needs.items():
        if name not in settings and len(unfit := rows.of(*integrands)):
            notes.caveat(
                f"The {len(unfit)} rows of {_kinds(unfit)} cannot be fitted while {name} is zero. "
                "Add it to the rate table."
            )


def note_studies(notes: Notes, effects: StudyEffects) -> None:
    if effects.too_many:
        notes.caveat(
            f"The studies would need over {MOST_EFFECTS:,} effects, so each row counts as a study "
            "of its own, and intervals are too narrow. `estimate` has no such limit."
        )
    if effects.spreads:
        spreads = ", ".join(f"{std:.0%} for {name}" for name, std in effects.spreads.items())
        notes.fact(f"Each of {len(effects.studies)} studies has its own bias, typically {spreads}.")


def note_densities(notes: Notes, chosen: Floats, shares: Mapping[str, float]) -> None:
    """`chosen` has the densities of the rows that gave none."""
    counts = {words: np.count_nonzero(chosen == kind) for kind, words in _DENSITY_WORDS.items()}
    if parts := [f"{count} are {words}" for words, count in counts.items() if count]:
        notes.detail(f"Of the data rows that give no density, {'; '.join(parts)}.")
    if shares:
        floors = ", ".join(f"{share:.0%} for {name}" for name, share in shares.items())
        notes.detail(
            "No standard error is taken to be below the scatter between like rows "
            f"(minimum_meas_cv): {floors}."
        )

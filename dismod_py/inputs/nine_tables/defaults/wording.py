"""What `init` says that it assumed: first what the results rest on, then how it set the model."""

from collections.abc import Container, Mapping, Sequence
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

_MEASURE_WORDS = {
    "Sincidence": "incidence",
    "Tincidence": "population incidence",
    "mtexcess": "excess mortality",
    "mtother": "other-cause mortality",
    "mtwith": "mortality of cases",
    "mtspecific": "cause-specific mortality",
    "mtall": "all-cause mortality",
    "mtstandard": "the standardised mortality ratio",
    "relrisk": "the relative risk of death",
}
_DENSITY_WORDS = {
    Density.log_students: "log_students, which gives outliers little weight,",
    Density.log_gaussian: "log_gaussian",
    Density.binomial: "binomial, which suits counts of few cases,",
}


@dataclass
class Notes:
    caveats: list[str] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)

    def caveat(self, text: str) -> None:
        self.caveats.append(_sentence(text))

    def fact(self, text: str) -> None:
        self.facts.append(_sentence(text))

    def detail(self, text: str) -> None:
        self.details.append(_sentence(text))


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def listed(values: Floats) -> str:
    return " ".join(f"{value:.10g}" for value in values.tolist())


def _joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _named(rate: str) -> str:
    return f"{RATE_WORDS[rate]} ({rate})"


def _kinds(rows: UsableRows) -> str:
    return _joined([_MEASURE_WORDS.get(name, name) for name in np.unique(rows.integrand).tolist()])


def _by_measure(proportions: Mapping[str, float]) -> str:
    return _joined(
        [f"{x:.0%} for {_MEASURE_WORDS.get(name, name)}" for name, x in proportions.items()]
    )


def _note_omega(notes: Notes, plan: Plan, by_place: bool) -> None:
    if not len(plan.rows):
        notes.caveat(
            f"{_named('omega')} has no data, so it follows a standard life table with a life "
            "expectancy of 75 years. Ratios to other mortality rest on that. Add rows of all-cause "
            "mortality."
        )
    elif plan.source == "measured":
        notes.fact(f"{_named('omega')} is estimated from the rows of {_kinds(plan.rows)}.")
    else:
        whose = "each place's own" if by_place else "the"
        text = f"{_named('omega')} is fixed at {whose} held-out rows of {_kinds(plan.rows)}."
        has_all = len(plan.rows.of("mtall")) > 0
        notes.fact(f"{text} They include this disease's deaths." if has_all else text)


def note_measured(notes: Notes, plans: Mapping[str, Plan]) -> None:
    names = [
        _named(rate)
        for rate, plan in plans.items()
        if plan.source == "measured" and rate != "omega"
    ]
    if names:
        notes.fact(f"The data measure {_joined(names)}.")


def note_source(
    notes: Notes, rate: str, plan: Plan, given: Settings, stated: AssumedRate | None, by_place: bool
) -> None:
    if stated is not None and stated.value == given.lower:
        text = f"{_named(rate)} is fixed at your assumption: {stated}."
        if stated.lower < stated.upper:
            text += " Only `estimate` carries that range into the intervals."
        notes.caveat(text)
    elif given.known:
        notes.fact(f"{_named(rate)} is fixed at {given.lower:g}.")
    elif rate == "omega":
        _note_omega(notes, plan, by_place)
    elif plan.source == "inferred":
        notes.fact(
            f"{_named(rate)} has no data of its own. It is inferred from {_kinds(plan.rows)}, and "
            "so depends on the other rates."
        )
    elif plan.source == "assumed":
        value = float(np.median(plan.start(plan.ages, plan.times)))
        notes.caveat(
            f"{_named(rate)} cannot be identified by the data, so it is assumed to be {value:.2g}. "
            "The other rates rest on that guess, and the intervals do not allow for it. Add data, "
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
    text = f"{RATE_WORDS[rate]} has {shape[0]}, and {shape[1]}."
    if child_std:
        text += f" Its log differs between the top level of places by about {child_std:g}"
        text += f", varying with age (knots {listed(child_ages)})." if len(child_ages) > 1 else "."
    if child_std or len(ages) * len(times) > 1:
        notes.detail(text)


def note_zero_rates(
    notes: Notes, settings: Mapping[str, Settings], rows: UsableRows, stated: Container[str]
) -> None:
    zero = [_named(name) for name in ("pini", "iota", "rho", "chi") if name not in settings]
    if zero:
        text = f"{_joined(zero)} {'is' if len(zero) == 1 else 'are'} taken to be zero."
        if "rho" in settings or "rho" in stated:
            notes.fact(text)
        else:
            notes.caveat(f"{text} If cases recover, give `import --assume duration=YEARS`.")
    if "omega" not in settings:
        notes.detail(
            f"{_named('omega')} is left at zero, since no row depends on it. To predict mortality "
            "from all causes, or ratios to it, add rows of all-cause or other-cause mortality."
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
        spreads = _by_measure(effects.spreads)
        notes.fact(f"Each of {len(effects.studies)} studies has its own bias, typically {spreads}.")


def note_densities(notes: Notes, chosen: Floats, least_cvs: Mapping[str, float]) -> None:
    """`chosen` has the densities of the rows that gave none."""
    counts = {words: np.count_nonzero(chosen == kind) for kind, words in _DENSITY_WORDS.items()}
    parts = [f"{words} for {count:,} of the rows" for words, count in counts.items() if count]
    if parts:
        notes.detail(f"The density is {'; and '.join(parts)}.")
    if least_cvs:
        notes.detail(
            "Standard errors are raised to the scatter between comparable rows (minimum_meas_cv): "
            f"at least {_by_measure(least_cvs)}."
        )

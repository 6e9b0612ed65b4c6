"""What `init` says that it assumed."""

from collections.abc import Mapping

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.names import Density
from dismod_py.inputs.nine_tables.defaults.rates import MEASURED_BY, STOCKS, Plan
from dismod_py.inputs.nine_tables.defaults.settings import Settings
from dismod_py.inputs.nine_tables.defaults.smoothings import LEVEL_STD, rate_knots
from dismod_py.inputs.nine_tables.defaults.usable_rows import Evidence

RATE_WORDS = {
    "pini": "pini (prevalence at birth)",
    "iota": "iota (incidence)",
    "rho": "rho (remission)",
    "chi": "chi (excess mortality)",
    "omega": "omega (other-cause mortality)",
}
_DENSITY_WORDS = {
    Density.log_students: "log_students, which gives outliers little weight",
    Density.log_gaussian: "log_gaussian, as a meas_noise multiplier needs",
    Density.binomial: "binomial, being counts of few cases",
}


def listed(values: Floats) -> str:
    return " ".join(f"{value:.10g}" for value in values.tolist())


def _kinds(rows: Evidence) -> str:
    return " and ".join(np.unique(rows.integrand).tolist())


def _omega_source(plan: Plan) -> str:
    if not len(plan.rows):
        return (
            "has no mtother or mtall data, so it is assumed to follow a standard life table with a "
            "life expectancy of 75 years. Ratios to other mortality rest on that"
        )
    kinds = _kinds(plan.rows)
    if plan.source == "measured":
        return f"is estimated from the {kinds} data"
    caveat = ", which include the deaths from this disease" * ("mtall" in kinds)
    return f"is held at the {kinds} data that are not in the fit{caveat}, alike in all children"


def _source(name: str, plan: Plan, own: Settings) -> str:
    if own.known:
        return f"is held at {own.lower:g}"
    if name == "omega":
        return _omega_source(plan)
    if plan.source == "measured":
        return f"is measured by the {_kinds(plan.rows.of(*MEASURED_BY[name]))} data"
    if plan.source == "inferred":
        return (
            f"has no data of its own. It is inferred from the {_kinds(plan.rows)} data, "
            "and so depends on the other rates"
        )
    value = float(np.median(plan.start(plan.ages, plan.times)))
    factor = np.exp(1.96 * LEVEL_STD["assumed"])
    least, most = max(value / factor, own.lower or 0.0), min(value * factor, own.upper or np.inf)
    return (
        f"cannot be identified by the data. It is assumed to be about {value:.2g} "
        f"(95% between {least:.2g} and {most:.2g}), and the other rates depend on that. "
        "Add data, or give lower and upper in the rate table"
    )


def of_rate(name: str, plan: Plan, own: Settings, child_std: float, child_ages: Floats) -> str:
    ages, times = rate_knots(plan, own)
    shape = [
        f"{axis} knots {listed(knots)}" if len(knots) > 1 else f"no change with {axis}"
        for axis, knots in (("age", ages), ("time", times))
    ]
    text = f"{RATE_WORDS[name]} {_source(name, plan, own)}. It has {shape[0]}, and {shape[1]}."
    if child_std:
        how = (
            f"vary with age (knots {listed(child_ages)})" if len(child_ages) > 1 else "are constant"
        )
        text += f" The children's effects on it {how}, with a spread of {child_std:g} in log rate."
    return text


def of_zero_rates(settings: Mapping[str, Settings], rows: Evidence) -> list[str]:
    found = []
    zero = [RATE_WORDS[name] for name in ("pini", "iota", "rho", "chi") if name not in settings]
    if zero:
        found.append(f"Zero, since the rate table does not list them: {', '.join(zero)}.")
    if "omega" not in settings:
        found.append(
            f"{RATE_WORDS['omega']} is left at zero, since no row depends on it. "
            "To predict mortality from all causes, or ratios to it, add mtother or mtall data."
        )
    needs = {name: MEASURED_BY[name] for name in ("iota", "rho")}
    needs["chi"] = ("mtexcess", "mtspecific", "mtstandard", "relrisk")
    needs["iota"] += (*STOCKS, "mtspecific") * ("pini" not in settings)
    for name, integrands in needs.items():
        if name not in settings and len(own := rows.of(*integrands)):
            found.append(
                f"The {len(own)} rows of {_kinds(own)} cannot be fitted while {name} is zero. "
                "Add it to the rate table."
            )
    return found


def of_densities(chosen: Floats, shares: Mapping[str, float]) -> list[str]:
    """`chosen` has the densities of the rows that gave none."""
    counts = {words: np.count_nonzero(chosen == kind) for kind, words in _DENSITY_WORDS.items()}
    parts = [f"{count} are {words}" for words, count in counts.items() if count]
    found = [f"Of the data rows that give no density, {'; '.join(parts)}."] if parts else []
    if shares:
        floors = ", ".join(f"{share:.0%} for {name}" for name, share in shares.items())
        found.append(
            "No standard error is taken to be below the scatter between like rows "
            f"(minimum_meas_cv): {floors}."
        )
    return found

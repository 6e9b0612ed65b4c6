"""What a fit learned and what it assumed, in an epidemiologist's words."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dismod_py.common.messages import some_of
from dismod_py.common.names import Integrand, Rate
from dismod_py.hierarchy.draws import NEED_OMEGA, STANDARD_MORTALITY_RANGE, Z_95, Posterior
from dismod_py.hierarchy.fit import Fit
from dismod_py.hierarchy.problem import MEASURED_BY, STOCKS, Problem, Source, Support
from dismod_py.hierarchy.spreads import Spread
from dismod_py.inputs.assumed_rates import RATE_WORDS
from dismod_py.inputs.nine_tables.model import UserTables
from dismod_py.inputs.population import STANDARD_NOTE

WORDS = RATE_WORDS | {
    "Sincidence": "incidence",
    "Tincidence": "incidence in the whole population",
    "remission": "remission",
    "mtexcess": "excess mortality",
    "mtother": "other-cause mortality",
    "mtwith": "mortality of cases",
    "relrisk": "the relative risk of death",
    "susceptible": "the share alive without the disease",
    "withC": "the share alive with the disease",
    "prevalence": "prevalence",
    "mtspecific": "cause-specific mortality",
    "mtall": "all-cause mortality",
    "mtstandard": "the standardised mortality ratio",
}
_WIDE_AGES = 20.0
_OUTLYING = 3.0  # spreads


@dataclass(frozen=True)
class Interval:
    value: float
    lower: float
    upper: float

    def __str__(self) -> str:
        return f"{self.value:.3g} ({self.lower:.3g} to {self.upper:.3g})"


def learned_spreads(fitted: Fit) -> list[tuple[Spread, Interval]]:
    learned = fitted.model.learned
    spreads = [spread for spread in fitted.model.design.spreads if spread.doubt > 0]
    reach = Z_95 * np.sqrt(np.diag(fitted.spread_covariance))[:, None] * [0, -1, 1]
    values = np.exp(fitted.priors.log_spreads[learned][:, None] + reach).tolist()
    return [(spread, Interval(*three)) for spread, three in zip(spreads, values, strict=True)]


def covariate_ratios(user: UserTables, posterior: Posterior) -> list[tuple[str, str, Interval]]:
    """The covariate, what it acts on, and the ratio for one unit."""
    names, ratios = user.tables["covariate"].names, []
    for term, logs in zip(posterior.multipliers, posterior.log_ratios().T, strict=True):
        three = np.exp(np.clip([logs[0], *np.quantile(logs[1:], [0.025, 0.975])], -700, 700))
        ratios.append((names[term.covariate], term.target.name, Interval(*three.tolist())))
    return ratios


def _percent(spread: Interval) -> str:
    value, lower, upper = 100 * np.expm1([spread.value, spread.lower, spread.upper])
    return f"{value:.0f}% ({lower:.0f} to {upper:.0f}%)"


def _places_at(user: UserTables, fitted: Fit, depth: int) -> str:
    nodes = np.flatnonzero(fitted.model.tree.depths == depth)
    return f"Places at level {depth}, such as {user.tables['node'].names[nodes[0]]},"


def _outlying_studies(user: UserTables, fitted: Fit) -> Iterator[str]:
    model, effects = fitted.model, fitted.point.effects.series
    rows = model.problem.rows.take(model.tree.series_starts)
    spreads = np.exp(fitted.priors.log_spreads)[model.design.series_spread]
    far = np.flatnonzero((np.abs(effects) > _OUTLYING * spreads) & (rows.source == Source.study))
    names = [
        f"{user.background.study_names[rows.study[k]]} (times {np.exp(effects[k]):.2g})"
        for k in far[np.argsort(-np.abs(effects[far]))]
    ]
    if names:
        listed = some_of(names, len(names))
        yield f"These studies lie far from the rest, and count for little: {listed}."


def learned(user: UserTables, fitted: Fit, posterior: Posterior) -> Iterator[str]:
    problem = fitted.model.problem
    for spread, interval in learned_spreads(fitted):
        what, size = WORDS[spread.target], _percent(interval)
        if spread.kind == "studies":
            yield f"A study of {what} is typically off by {size}, beyond its sampling error."
        elif spread.kind == "places":
            who = _places_at(user, fitted, spread.depth)
            yield f"{who} typically differ in {what} by {size} from the place above them."
    for name, target, ratio in covariate_ratios(user, posterior):
        what = WORDS[target] if target in RATE_WORDS else f"measured {WORDS[target]}"
        yield f"One unit more of {name} multiplies {what} by {ratio}."
    covering = problem.rows.integrand[fitted.model.used & (problem.rows.source != Source.study)]
    if len(covering):
        measures = ", ".join(WORDS[Integrand(kind).name] for kind in np.unique(covering))
        yield f"Where one source covers a place, it is followed closely: {measures}."
    yield from _outlying_studies(user, fitted)
    if Rate.pini in problem.rates and problem.rates[Rate.pini].support == Support.possible:
        yield "The data show that some are born with the condition, so that share is estimated."


def caveats(user: UserTables, problem: Problem) -> Iterator[str]:
    """The results that rest on something that the user did not state."""
    rows, rates = problem.rows.take(~problem.held_out), problem.rates
    unmeasured = [
        words
        for words, kinds in (("incidence", MEASURED_BY[Rate.iota]), ("prevalence", STOCKS))
        if not rows.measure(*kinds).any()
    ]
    resting = " and ".join(unmeasured)
    stated = user.background.assumed_rates
    for rate, plan in rates.items():
        if plan.assumption and rate.name not in stated and not plan.settings.known:
            name, affected = RATE_WORDS[rate.name], resting or "the other rates"
            yield (
                f"No data show {name}, so it is assumed: {plan.assumption}. The estimates of "
                f"{affected} rest on that. State what you know with "
                f'`import --assume "{name}=VALUE,LOWER,UPPER"`.'
            )
    zero = [rate for rate in (Rate.rho, Rate.chi) if rate not in rates and rate.name not in stated]
    if zero and resting and Rate.iota in rates:
        names = " and ".join(RATE_WORDS[rate.name] for rate in zero)
        flag = "duration=YEARS" if Rate.rho in zero else '"excess mortality=VALUE"'
        yield (
            f"The estimates of {resting} rest on {names} being zero, which no data show. If cases "
            f"end, say how soon with `import --assume {flag}`."
        )
    omega = rates.get(Rate.omega)
    standard = omega and omega.support == Support.assumed and omega.assumption is None
    if standard and rows.measure(*NEED_OMEGA).any():
        yield (
            "Excess mortality rests on a standard life table, as no data show other-cause "
            f"mortality. The intervals allow for a factor of {STANDARD_MORTALITY_RANGE:g} either "
            "way. Add rows of all-cause mortality, or give it with `import --assume`."
        )


def _unused(user: UserTables, problem: Problem) -> Iterator[str]:
    for rate, kinds in MEASURED_BY.items():
        plan, count = problem.rates.get(rate), problem.rows.measure(*kinds).sum()
        if count and (plan is None or plan.assumption):
            why = "zero" if plan is None else "assumed"
            yield f"The {count} rows of {RATE_WORDS[rate.name]} are not used, as it is {why}."
    if count := problem.rows.impossible.sum():
        yield (
            f"{count} rows of zero are taken as missing: they say that there are no cases where "
            "other rows have deaths from the disease."
        )
    if user.tables["data"].given("density_id").any():
        yield "The rows' own densities are not used: each row is taken as a count."
    if "meas_noise" in user.tables["mulcov"].texts["mulcov_type"]:
        yield "The meas_noise multipliers are not used: each measure's scatter is learned."


def assumptions(user: UserTables, problem: Problem) -> Iterator[str]:
    rows = problem.rows.take(~problem.held_out)
    for rate, plan in problem.rates.items():
        name = RATE_WORDS[rate.name]
        if plan.assumption and (rate.name in user.background.assumed_rates or plan.settings.known):
            yield f"As you assumed, {plan.assumption}."
        elif plan.support == Support.inferred:
            yield f"No row measures {name}, so it is inferred from the other measures."
    if Rate.iota in problem.rates and Rate.rho not in problem.rates:
        yield "Remission is zero. `import --assume` can give it, or a duration."
    if np.ptp(rows.times.mean(axis=1)) < 3:
        yield "The data span too few years to show a trend, so the rates have none."
    wide = (np.ptp(rows.ages, axis=1) > _WIDE_AGES) & (rows.weight < 0)
    if problem.weights.population.is_standard and wide.any():
        yield STANDARD_NOTE
    yield from _unused(user, problem)
    yield from user.notes

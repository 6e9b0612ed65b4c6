"""What a fit learned and what it assumed, in an epidemiologist's words."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import some_of
from dismod_py.common.names import Integrand, Rate
from dismod_py.hierarchy.draws import NEED_OMEGA, STANDARD_MORTALITY_RANGE, Z_95, Posterior
from dismod_py.hierarchy.fit import Fit
from dismod_py.hierarchy.misfit import BROAD_AGES, Misfit
from dismod_py.hierarchy.predictor import Predictor
from dismod_py.hierarchy.problem import (
    LIFE_TABLE,
    MEASURED_BY,
    STOCKS,
    Problem,
    Source,
    Support,
)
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
    "susceptible": "the proportion alive without the disease",
    "withC": "the proportion alive with the disease",
    "prevalence": "prevalence",
    "mtspecific": "cause-specific mortality",
    "mtall": "all-cause mortality",
    "mtstandard": "the standardised mortality ratio",
}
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
        ratios.append((names[term.covariate], term.target.name, _ratio(logs)))
    return ratios


def _ratio(logs: Floats) -> Interval:
    """From the estimate of its log, followed by the draws."""
    three = np.clip([logs[0], *np.quantile(logs[1:], [0.025, 0.975])], -700, 700)
    return Interval(*np.exp(three).tolist())


def _covariates_in_words(user: UserTables, problem: Problem, posterior: Posterior) -> Iterator[str]:
    """Over the range of each in the data, as one unit may be far more or far less than that."""
    table = user.tables["covariate"]
    for term, logs in zip(posterior.multipliers, posterior.log_ratios().T, strict=True):
        values = problem.rows.covariates[~problem.held_out, term.covariate]
        low, high = np.array([values.min(), values.max()]) + table["reference"][term.covariate]
        name, what = table.names[term.covariate], WORDS[term.target.name]
        what = what if isinstance(term.target, Rate) else f"measured {what}"
        if high > low:
            ratio = _ratio(logs * (high - low))
            yield f"From {low:.3g} to {high:.3g}, {name} multiplies {what} by {ratio}."
        else:
            yield f"The data cannot show how {name} acts on {what}: it is {low:.3g} in every row."


def _sex_ratio(user: UserTables, fitted: Fit, posterior: Posterior) -> Iterator[str]:
    """In the commonest measure, amid its rows; and at their ends, if it changes with age."""
    problem = fitted.model.problem
    rows = problem.rows.take(fitted.model.used & ~problem.rows.measure(*LIFE_TABLE))
    if len(problem.weights.sexes) < 2 or not len(rows):
        return
    kind = Integrand(int(np.bincount(rows.integrand).argmax()))
    rows = rows.take(rows.integrand == kind)
    ages = np.quantile(np.minimum(rows.ages, 100).mean(axis=1), [0.1, 0.5, 0.9]).round()
    node, year = int(np.bincount(rows.node).argmax()), float(np.median(rows.times))
    predictor = Predictor(posterior, problem.weights)
    female, male = (
        np.log(predictor.averages(node, sex, [kind] * 3, ages[:, None], year) + 1e-300)
        for sex in problem.weights.sexes
    )
    logs = male - female
    change = _ratio(logs[:, 2] - logs[:, 0])
    shown = [1] if change.lower <= 1 <= change.upper else [0, 1, 2]
    ratios = _listed([f"{_ratio(logs[:, k])} at age {ages[k]:.0f}" for k in shown])
    where = f"In {user.tables['node'].names[node]}, the" if len(problem.parents) > 1 else "The"
    yield f"{where} ratio of male to female {WORDS[kind.name]} is {ratios}."


def _percent(spread: Interval) -> str:
    value, lower, upper = 100 * np.expm1([spread.value, spread.lower, spread.upper])
    return f"{value:.0f}% ({lower:.0f} to {upper:.0f}%)"


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _spreads_in_words(user: UserTables, fitted: Fit) -> Iterator[str]:
    """Between studies and between places, but for those that the data say next to nothing of."""
    model = fitted.model
    doubt_left = np.diag(fitted.spread_covariance) / np.diag(np.linalg.inv(model.precision))
    sizes: dict[tuple[str, int], list[str]] = {}
    for (spread, interval), left in zip(learned_spreads(fitted), doubt_left, strict=True):
        if spread.kind in ("studies", "places") and (left < 0.7 or spread.target == "iota"):
            size = f"{_percent(interval)} for {WORDS[spread.target]}"
            sizes.setdefault((spread.kind, spread.depth), []).append(size)
    names = user.tables["node"].names
    for (kind, depth), listed in sorted(sizes.items(), key=lambda item: item[0][1]):
        if kind == "studies":
            yield f"The spread between studies, beyond sampling error, is {_listed(listed)}."
            continue
        nodes = np.flatnonzero(model.tree.depths == depth)
        nodes = nodes[np.argsort(~model.problem.places_with(model.used)[nodes], kind="stable")]
        within = "" if depth == 1 else f" within {names[model.problem.parents[nodes[0]]]}"
        example = f"{names[nodes[0]]}{within}"
        yield f"The spread between places, such as {example}, is {_listed(listed)}."


def _outlying_studies(user: UserTables, fitted: Fit) -> Iterator[str]:
    model, effects = fitted.model, fitted.point.effects.series
    rows = model.problem.rows.take(model.tree.series_starts)
    spreads = np.exp(fitted.priors.log_spreads)[model.design.series_spread]
    far = np.flatnonzero((np.abs(effects) > _OUTLYING * spreads) & (rows.source == Source.study))
    names = [
        f"{user.background.study_names[rows.study[k]]} "
        f"(which finds {np.exp(effects[k]):.2g} times what the model expects)"
        for k in far[np.argsort(-np.abs(effects[far]))]
    ]
    if names:
        listed = some_of(names, len(names))
        yield f"These studies lie far from the rest, and count for little: {listed}."


def learned(
    user: UserTables, fitted: Fit, posterior: Posterior, unfollowed: Collection[Integrand]
) -> Iterator[str]:
    problem = fitted.model.problem
    yield from _spreads_in_words(user, fitted)
    yield from _sex_ratio(user, fitted, posterior)
    yield from _covariates_in_words(user, problem, posterior)
    covering = problem.rows.integrand[fitted.model.used & (problem.rows.source != Source.study)]
    if len(covering := covering[~np.isin(covering, list(unfollowed))]):
        measures = _listed([WORDS[Integrand(kind).name] for kind in np.unique(covering)])
        yield f"Where one source covers a place, it is followed closely: {measures}."
    yield from _outlying_studies(user, fitted)
    if Rate.pini in problem.rates and problem.rates[Rate.pini].support == Support.possible:
        yield (
            "The youngest have more prevalence than their incidence explains, so prevalence at "
            "birth is estimated too."
        )


def misfit_in_words(kind: Integrand, misfit: Misfit) -> str:
    why = (
        "which changes smoothly from year to year. For such a year, quote the data themselves."
        if misfit.by == "year"
        else "which cannot follow them without contradicting other data or an assumption. Look at "
        "the curves in `report`, and at the rates that `import --assume` gives."
    )
    where = {
        "study": "as a whole",
        "age": f"at ages {misfit.first} to {misfit.last}",
        "year": f"in the year {misfit.first}",
        "period": f"in the years {misfit.first} to {misfit.last}",
    }[misfit.by]
    ratio = f"{misfit.ratio:.2f}" if misfit.ratio >= 0.1 else f"{misfit.ratio:.2g}"
    return f"The data on {WORDS[kind.name]} {where} are {ratio} times the estimate, {why}"


def _unmeasured(problem: Problem) -> str:
    rows = problem.rows.take(~problem.held_out)
    measures = ("incidence", MEASURED_BY[Rate.iota]), ("prevalence", STOCKS)
    return " and ".join(words for words, kinds in measures if not rows.measure(*kinds).any())


def caveats(user: UserTables, problem: Problem) -> Iterator[str]:
    """The results that rest on something that the user did not state."""
    rows, rates = problem.rows.take(~problem.held_out), problem.rates
    resting, stated = _unmeasured(problem), user.background.assumed_rates
    for rate, plan in rates.items():
        if plan.assumption and rate.name not in stated and not plan.settings.known:
            name, affected = RATE_WORDS[rate.name], resting or "the other rates"
            rise = ", rising by 4% a year after age 50" if plan.rises_with_age else ""
            yield (
                f"The estimates of {affected} rest on the guess that {plan.assumption}{rise}, "
                "which no data show. State what you know with "
                f'`import --assume "{name}=VALUE,LOWER,UPPER"`.'
            )
    if problem.may_remit and Rate.rho in rates:
        yield (
            f"The estimates of {resting or 'the other rates'} rest on a remission that no row "
            "measures: it is inferred, as cases end sooner than deaths explain. State what you "
            'know with `import --assume remission=VALUE`, or `--assume "excess mortality=VALUE"`.'
        )
    zero = [rate for rate in (Rate.rho, Rate.chi) if rate not in rates and rate.name not in stated]
    if zero and resting and Rate.iota in rates:
        names = " and ".join(RATE_WORDS[rate.name] for rate in zero)
        flag = "duration=YEARS" if Rate.rho in zero else '"excess mortality=VALUE"'
        yield (
            f"The estimates of {resting} rest on {names} being zero, which no data show. If cases "
            f"end, say how soon with `import --assume {flag}`."
        )
    if (
        "incidence" in resting
        and Rate.pini in rates
        and Rate.iota in rates
        and "iota" not in stated
    ):
        yield (
            "The data show cases at birth, and may only cap the incidence after it. If all are "
            "born with the condition, say so with `import --assume incidence=0`."
        )
    is_inferred = Rate.chi in rates and rates[Rate.chi].support == Support.inferred
    if is_inferred and Rate.rho in zero and not rows.measure(Integrand.mtspecific).any():
        yield (
            "The estimates of excess mortality and deaths rest on remission being zero: no row "
            "measures them, so every case that ends is counted as a death. If people recover, say "
            "how soon with `import --assume duration=YEARS`."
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
        elif plan.support == Support.inferred and rate != Rate.pini:
            yield f"No row measures {name}, so it is inferred from the other measures."
    if Rate.iota in problem.rates and Rate.rho not in problem.rates:
        if "rho" in user.background.assumed_rates:
            yield "As you assumed, no one recovers."
        elif not _unmeasured(problem):  # or a caveat says so
            yield "Remission is zero. If people recover, say how soon with `import --assume`."
    if (youngest := problem.first_adult_age) is not None:
        yield (
            f"No row is of anyone under {youngest:g}, so incidence is taken to fall quickly below "
            "that age. If no one falls ill before some age, give `import --assume onset=AGE`."
        )
    if np.ptp(rows.times.mean(axis=1)) < 3:
        yield "The data span too few years to show a trend, so the rates have none."
    wide = (np.ptp(rows.ages, axis=1) > BROAD_AGES) & (rows.weight < 0)
    if problem.weights.population.is_standard and wide.any():
        yield STANDARD_NOTE
    yield from _unused(user, problem)
    yield from user.notes

"""Results that rest on an assumption, and rates without data that have strayed."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from dismod_py.checks.checked_data import CheckedData, parent_variables
from dismod_py.checks.finding import Finding
from dismod_py.common.arrays import NONE, Floats, look_up
from dismod_py.common.names import LOG_DENSITIES, Density, Integrand, Rate
from dismod_py.engine.model.structure import Weighting
from dismod_py.estimates.grid import on_grid
from dismod_py.estimates.hierarchical import Hierarchical
from dismod_py.estimates.interface import Estimates
from dismod_py.inputs.assumed_rates import RATE_WORDS
from dismod_py.inputs.nine_tables.defaults.rates import MEASURED_BY
from dismod_py.inputs.read import Inputs
from dismod_py.inputs.unmeasured_rates import unmeasured_results

_FAR = 5.0  # times the assumed value, or its inverse
_DEADLY = 0.25  # excess deaths a year, at which half the cases are dead in three years
_DEATHS = (*MEASURED_BY["chi"], "mtspecific")
_MISFIT = re.compile(r"The data on (the )?(?P<measure>.+?) (as a whole|at ages|in the years?) ")
_GIVE_A_DURATION = "If cases recover, say how soon with `import --assume duration=YEARS`."


def of_caveats(estimates: Estimates, others: list[Finding]) -> Iterator[Finding]:
    """A caveat's last sentence is its remedy. One on a measure that the estimate does not follow
    is left out if the `others` say so already."""
    biased = [other.message.lower() for other in others if other.kind == "residual_bias"]
    for caveat in estimates.caveats:
        message, _, remedy = caveat.rpartition(". ")
        message = f"{message}." if message else caveat
        if (misfit := _MISFIT.match(caveat)) is None:
            yield Finding("assumed", message, remedy, "rate")
        elif not any(text.startswith(misfit["measure"]) for text in biased):
            yield Finding("residual_bias", message, remedy, "data")


def stated(data: CheckedData) -> list[str]:
    """What the user has assumed is no mistake, but belongs with the results."""
    resting = unmeasured_results(set(data.rows.integrand.tolist()))
    whose = f"The estimates of {resting}" if resting else "The estimates"
    assumed = "; ".join(map(str, data.background.assumed_rates.values()))
    return [f"{whose} rest on your --assume: {assumed}."] if assumed else []


def _ages_and_time(data: CheckedData) -> tuple[Floats, Floats]:
    """Where the cases in the data are."""
    rows = data.rows.of("prevalence", "withC", "mtspecific")
    rows = rows if len(rows) else data.rows
    ages = np.quantile(np.minimum(rows.age, 100.0), [0.25, 0.5, 0.75])
    return ages, np.array([np.median(rows.time)])


def _without_deaths(data: CheckedData, chi: float) -> Iterator[Finding]:
    """Excess mortality takes up whatever incidence and prevalence leave unexplained."""
    message = (
        f"No row measures deaths, so excess mortality, about {chi:.2g} a year, is whatever "
        "reconciles incidence with prevalence."
    )
    is_chronic = data.rates[Rate.rho].upper == 0 and "rho" not in data.background.assumed_rates
    if is_chronic:
        message += " It rests on remission being zero."
    if chi > _DEADLY:
        message += f" At that rate, half of all cases die within {np.log(2) / chi:.2g} years."
        remedy = f"If that is not so, the measures contradict each other. {_GIVE_A_DURATION}"
        yield Finding("implausible_rate", message, remedy, "rate")
    elif is_chronic:
        remedy = f"{_GIVE_A_DURATION} If none do, say so with `--assume remission=0`."
        yield Finding("assumed", message, remedy, "rate")


def _is_left_to_infer(data: CheckedData, sources: Mapping[str, str]) -> bool:
    has_both = not unmeasured_results(set(data.rows.integrand.tolist()))
    return sources.get("chi") == "inferred" and has_both and not len(data.rows.of(*_DEATHS))


def of_estimate(data: CheckedData, estimates: Hierarchical) -> Iterator[Finding]:
    """`estimate` keeps assumed rates where they are, so only an inferred one can stray."""
    if _is_left_to_infer(data, {str(k): str(v) for k, v in estimates.results.support.items()}):
        sex, where = float(np.median(estimates.sexes.values)), _ages_and_time(data)
        if curves := estimates.values(data.root, sex, [Integrand.mtexcess], *where, draws=1):
            yield from _without_deaths(data, float(np.median(curves[0][..., 0])))


def _is_beyond_its_prior(inputs: Inputs, rate: Rate, x: Floats) -> bool:
    """Whether most of the rate's grid is over two standard deviations from its prior mean."""
    grid, priors = parent_variables(inputs, rate), inputs.model.priors
    ids, mean = inputs.variables.priors[grid, 0], inputs.variables.mean[grid]
    density = look_up(priors.density, ids, NONE)
    std, eta = (look_up(column, ids, np.nan) for column in (priors.std, priors.eta))
    on_logs = np.log((x[grid] + eta) / (mean + eta)) / np.log1p(std / (mean + eta))
    residuals = np.where(np.isin(density, LOG_DENSITIES), on_logs, (x[grid] - mean) / std)
    return bool(np.mean((density > Density.uniform) & (np.abs(residuals) > 2)) >= 0.5)


def of_fit(data: CheckedData, inputs: Inputs, x: Floats) -> Iterator[Finding]:
    """`x` has the variables of a fit, or of a cascade's root."""
    if not len(data.rows):
        return
    nine, where = inputs.tables.nine, _ages_and_time(data)
    sources = nine.sources if nine else {}

    def typical(rate: Rate, vector: Floats) -> float:
        grid = inputs.model.smoothings[inputs.model.rates[rate].parent_smoothing].grid
        curve = Weighting(grid, vector[parent_variables(inputs, rate)])
        return float(np.median(on_grid(curve, *where)))

    if _is_left_to_infer(data, sources) and data.rates[Rate.chi].upper > 0:
        yield from _without_deaths(data, typical(Rate.chi, x))
    for rate in (Rate.rho, Rate.chi):
        if not len(parent_variables(inputs, rate)) or len(data.rows.of(*MEASURED_BY[rate.name])):
            continue
        name, fitted, assumed = (
            RATE_WORDS[rate.name],
            *(typical(rate, vector) for vector in (x, inputs.variables.mean)),
        )
        if nine:
            was_assumed = sources.get(rate.name) == "assumed"
            remedy = (
                "Run `init` and fit again, which keeps it at its assumption, or give its value "
                f'with `import --assume "{name}=VALUE"`.'
            )
        else:
            was_assumed = _is_beyond_its_prior(inputs, rate, x)
            remedy = "Fix it with const_value, or add data on it, and see which rows then misfit."
        if was_assumed and (fitted > _FAR * assumed or fitted < assumed / _FAR):
            message = (
                f"No row measures {name} ({rate.name}). It was assumed to be about {assumed:.2g} a "
                f"year, but the fit has moved it to {fitted:.2g}, to take up the misfit of other "
                "measures. The other rates have moved with it."
            )
            yield Finding("implausible_rate", message, remedy, "rate")

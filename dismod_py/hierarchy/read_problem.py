"""From a user's nine tables to the problem that `estimate` fits."""

import dataclasses

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, look_up
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.limits import Limit
from dismod_py.common.names import INTEGRAND_NAMES, Integrand, Rate
from dismod_py.hierarchy.measurements import as_counts, impossible_zeros, sources_of
from dismod_py.hierarchy.problem import (
    LIFE_TABLE,
    MEASURED_BY,
    STOCKS,
    Cells,
    Measurements,
    Multiplier,
    Problem,
    RatePlan,
    Source,
    Support,
    WeightGrid,
    Weights,
    depths_of,
    rate_covariates,
)
from dismod_py.inputs.assumed_rates import RATE_WORDS, AssumedRate, default_assumption
from dismod_py.inputs.nine_tables.defaults.settings import Settings, settings_of
from dismod_py.inputs.nine_tables.model import UserTables, read_user_tables
from dismod_py.inputs.nine_tables.schema import has_nine_tables
from dismod_py.inputs.population import BOTH, FEMALE, MALE, runs_of
from dismod_py.inputs.rules.rows import covariate_values, within_max_difference
from dismod_py.storage.connection import Database

ROWS = Limit("max_estimate_rows", 300_000)
PLACES = Limit("max_estimate_places", 5_000)
MULTIPLIERS = Limit("max_estimate_multipliers", 200)

_SOON_OVER = 0.5  # per year: the remission of a short illness
_MOST_PREVALENCE = 0.05  # that deaths and a guessed excess mortality may imply
_USE_CASCADE = "Use `cascade`, which fits one place at a time."


def read_tables(database: Database, command: str) -> UserTables:
    """Call this inside a transaction."""
    if not has_nine_tables(database):
        if not database.has("smooth"):
            raise InputError(f"There is no model to {command}. Make one with `import FILE`.")
        message = (
            f"`{command}` fits a model of nine tables, but this one has twenty, with priors of "
            "its own. Use `fit both`, or `cascade` for every place."
        )
        raise InputError(Fault(message, "smooth"))
    ROWS.check(
        database.count("data", ROWS.most + 1) if database.has("data") else 0,
        "The data table has at least {} rows",
        _USE_CASCADE,
        "data",
    )
    user = read_user_tables(database)
    PLACES.check(len(user.tables["node"]), "There are {} places", _USE_CASCADE, "node")
    MULTIPLIERS.check(
        len(user.tables["mulcov"]), "There are {} multipliers", _USE_CASCADE, "mulcov"
    )
    if len(user.tables["rate_eff_cov"]):
        message = (
            f"`{command}` does not read rate_eff_cov. Put those values in the place_covariate "
            "table, or use `fit both` or `cascade`."
        )
        raise InputError(Fault(message, "rate_eff_cov"))
    return user


def _integrands(user: UserTables) -> list[Integrand]:
    names = user.tables["integrand"].names
    return [Integrand[name] if name in INTEGRAND_NAMES else Integrand.mulcov for name in names]


def weights_of(user: UserTables) -> Weights:
    points, grids = user.source.weights, []
    for rows in runs_of(points.owner):
        times = np.nan_to_num(points.time[rows])
        axes = np.unique(points.age[rows]), np.unique(times)
        values = points.value[rows][np.lexsort((times, points.age[rows]))]
        grids.append(WeightGrid(*axes, values.reshape(len(axes[0]), -1)))
    given = np.unique(np.sign(user.background.sexes(user.tables["data"])) / 2).tolist()
    sexes = (FEMALE, MALE) if len(given) > 1 else tuple(given)
    return Weights(user.background.population, sexes or (BOTH,), tuple(grids))


def _measurements(user: UserTables, in_tree: Bools) -> tuple[Measurements, Bools]:
    """The rows within the model's reach, and which of them the user holds out."""
    tables, data, background = user.tables, user.tables["data"], user.background
    kinds = data.ids("integrand_id")
    cells = Cells(
        integrand=np.array(_integrands(user), np.int64)[kinds],
        node=data.ids("node_id"),
        sex=background.sexes(data),
        ages=np.column_stack([data["age_lower"], data["age_upper"]]),
        times=np.column_stack([data["time_lower"], data["time_upper"]]),
        weight=data.ids("weight_id"),
    )
    differences = covariate_values(tables, data) - tables["covariate"]["reference"]
    least_cv = tables["integrand"]["minimum_meas_cv"][kinds]
    counts = as_counts(cells, data["meas_value"], data["meas_std"], data["sample_size"], least_cv)
    kept = look_up(in_tree, cells.node, False) & within_max_difference(tables, differences)
    kept &= (cells.integrand != Integrand.mulcov) & (counts[1] > 0)
    by_option = np.isin(tables["integrand"].names, tables.options.values.hold_out_integrand)
    held_out = (data["hold_out"] != 0) | by_option[kinds]
    # A life table is held out so that it cannot bend the disease's rates. It is still the only
    # word on other-cause mortality, which has effects of its own to follow it with.
    life_table = cells.measure(*LIFE_TABLE) & kept
    if held_out[life_table].all():
        held_out &= ~life_table

    impossible = impossible_zeros(cells, data["meas_value"], data["sample_size"])
    held_out |= impossible

    order = np.flatnonzero(kept)
    keys = np.array([background.studies, cells.integrand, cells.node])
    order = order[np.lexsort(keys[:, order])]
    is_first = (np.diff(keys[:, order], prepend=-2) != 0).any(axis=0)
    cells, study = cells.take(order), background.studies[order]
    rows = Measurements(
        **vars(cells),
        position=order,
        cases=counts[0][order],
        size=counts[1][order],
        binomial=counts[2][order],
        covariates=differences[order],
        impossible=impossible[order],
        study=study,
        series=np.cumsum(is_first) - 1,
        source=sources_of(cells, study, background.has_studies),
    )
    return rows, held_out[order]


def _rate_plans(user: UserTables, rows: Measurements) -> dict[Rate, RatePlan]:
    """Prevalence and cause-specific mortality can each stand in for one rate that has no data."""
    listed = {Rate[name]: settings for name, settings in settings_of(user.tables["rate"]).items()}
    stated = {Rate[name]: assumption for name, assumption in user.background.assumed_rates.items()}
    for rate, settings in listed.items():
        if settings.known and settings.lower:
            value = settings.lower
            stated.setdefault(
                rate, AssumedRate(rate.name, value, value, value, RATE_WORDS[rate.name])
            )
    plans = {
        rate: RatePlan(Support.assumed, listed.get(rate, Settings()), assumption)
        for rate, assumption in stated.items()
        if assumption.upper > 0
    }
    ruled_out = {Rate[name] for name in user.tables["rate"].names} - listed.keys() | stated.keys()
    measured = {rate for rate, kinds in MEASURED_BY.items() if rows.measure(*kinds).any()}
    has_stock, has_deaths = rows.measure(*STOCKS).any(), rows.measure(Integrand.mtspecific).any()
    remissions = (rows.cases / rows.size)[rows.measure(Integrand.remission)]
    remission = np.median(remissions) if len(remissions) else 0.0
    short = (stated[Rate.rho].value if Rate.rho in stated else remission) >= _SOON_OVER

    # One source's incidence, prevalence and deaths can all be followed only if cases may also end
    # in some other way.
    measures = [
        rows.measure(*kinds) for kinds in (STOCKS, MEASURED_BY[Rate.iota], [Integrand.mtspecific])
    ]
    covered = all(x.any() and (rows.source[x] != Source.study).mean() >= 0.8 for x in measures)
    if covered and Rate.rho not in ruled_out:
        listed.setdefault(Rate.rho, Settings())
    # Beside a quick remission, deaths leave no trace in prevalence.
    spare = int(has_stock and not (short and Rate.iota in measured))
    spare += int(has_deaths and Rate.chi in listed)
    for rate in (Rate.iota, Rate.chi, Rate.rho):
        if rate in listed and rate not in stated:
            support = Support.measured if rate in measured else Support.inferred
            spare -= support == Support.inferred
            plans[rate] = RatePlan(support, listed[rate])
            if support == Support.inferred and spare < 0:
                plans[rate] = _assumed_by_default(rate, listed[rate], rows)

    if Rate.pini not in ruled_out:
        youngest = rows.ages[rows.measure(*STOCKS), 0].min(initial=np.inf)
        if Rate.pini in listed:
            shown = youngest < (15 if Rate.iota in plans else np.inf)
            plans[Rate.pini] = RatePlan(Support.inferred, listed[Rate.pini])
            if not shown:
                plans[Rate.pini] = _assumed_by_default(Rate.pini, listed[Rate.pini], rows)
        elif youngest < 10 and not short:
            plans[Rate.pini] = RatePlan(Support.possible)
    if Rate.omega not in ruled_out:
        support = Support.measured if Rate.omega in measured else Support.assumed
        plans[Rate.omega] = RatePlan(support, listed.get(Rate.omega, Settings()))
    return dict(sorted(plans.items()))


def _assumed_by_default(rate: Rate, settings: Settings, rows: Measurements) -> RatePlan:
    """The usual excess mortality is raised where it could not supply the deaths in the data."""
    usual = default_assumption(rate.name)
    three = np.array([usual.value, usual.lower, usual.upper])
    if rate == Rate.chi:
        deaths = ((rows.cases - 2 * np.sqrt(rows.cases)) / rows.size)[
            rows.measure(Integrand.mtspecific)
        ]
        three *= max(float(f"{deaths.max(initial=0.0) / _MOST_PREVALENCE:.1g}") / usual.value, 1.0)
    value, lower, upper = three.clip(settings.lower or 0.0, settings.upper or np.inf).tolist()
    assumption = dataclasses.replace(usual, value=value, lower=lower, upper=upper)
    plan = RatePlan(Support.assumed, settings, assumption)
    # Prevalence often levels off or falls in old age, which a level mortality could not follow.
    rises = rate == Rate.chi and plan.has_usual_curve and rows.measure(*STOCKS).any()
    return dataclasses.replace(plan, rises_with_age=bool(rises and not settings.upper))


def _multipliers(user: UserTables, plans: dict[Rate, RatePlan]) -> tuple[Multiplier, ...]:
    """Sex needs none on a rate, and a rate that is not fitted can have none.

    Prevalence at birth is the incidence of a congenital condition, so what acts on incidence gets
    an effect on that too.
    """
    table, integrands = user.tables["mulcov"], _integrands(user)
    fitted = [rate for rate, plan in plans.items() if plan.support != Support.assumed]
    multipliers = []
    for row, kind in enumerate(table.texts["mulcov_type"]):
        covariate, rate = int(table.ids("covariate_id")[row]), int(table.ids("rate_id")[row])
        integrand = int(table.ids("integrand_id")[row])
        if kind == "meas_value" and integrand != NONE:
            multipliers.append(Multiplier(covariate, integrands[integrand]))
        elif kind == "rate_value" and covariate != user.background.sex_covariate:
            targets = [k for k in fitted if k == rate or (k, rate) == (Rate.pini, Rate.iota)]
            multipliers += [Multiplier(covariate, target) for target in targets]
    # Integrands and rates are numbered alike, so their types must tell them apart.
    return tuple({(type(term.target), term): term for term in multipliers}.values())


def _place_covariates(user: UserTables, acting: bool) -> tuple[Floats, Floats]:
    covariates, references = user.background.place_covariates, user.tables["covariate"]["reference"]
    times = covariates.times if acting else np.zeros(0)
    times = times if len(times) else np.zeros(1)
    values = np.zeros((len(user.tables["node"]), 3, len(references), len(times)))
    for node in range(len(values) if acting else 0):
        for k, sex in enumerate((FEMALE, BOTH, MALE)):
            values[node, k] = covariates.values(node, sex, times) - references[:, None]
    return times, values


def problem_of(user: UserTables) -> Problem:
    parents = user.tables["node"].ids("parent")
    depths = depths_of(parents, user.parent)
    rows, held_out = _measurements(user, depths != NONE)
    if held_out.all():
        message = (
            "There is nothing to fit: no data row lies under the parent node without being held "
            "out. Add rows, or set hold_out to 0."
        )
        raise InputError(Fault(message, "data"))
    plans = _rate_plans(user, rows.take(~held_out))
    multipliers = _multipliers(user, plans)
    for rate in (Rate.iota, Rate.rho, Rate.chi, Rate.omega):
        if rate not in plans or plans[rate].support == Support.assumed:
            held_out = held_out | rows.measure(*MEASURED_BY[rate])
    if held_out.all() or all(plan.support == Support.assumed for plan in plans.values()):
        message = (
            "There is nothing to fit: every rate that the data measure is assumed, known or zero. "
            "Leave out an assumption, or add the measured rates to the rate table."
        )
        raise InputError(Fault(message, "rate"))
    named = {*user.tables["rate"].names, *user.background.assumed_rates}
    return Problem(
        np.where(depths > 0, parents, NONE),
        user.parent,
        rows,
        held_out,
        plans,
        Rate.rho not in plans and Rate.rho.name not in named,
        multipliers,
        weights_of(user),
        *_place_covariates(user, bool(rate_covariates(multipliers))),
    )

"""`export`: a row for each estimate, with names, the fit, and its spread over the draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dismod_py.cascade.store import damaged
from dismod_py.common.arrays import NONE, Floats, look_up
from dismod_py.common.errors import Fault, InputError, UsageError
from dismod_py.common.names import Integrand
from dismod_py.common.summaries import STATISTICS, summarised
from dismod_py.estimates import requests
from dismod_py.estimates.cascaded import Cascaded
from dismod_py.estimates.choice import read_estimates
from dismod_py.estimates.fitted import Fitted
from dismod_py.estimates.grid import DETAILS, grid_of
from dismod_py.estimates.hierarchical import Hierarchical
from dismod_py.estimates.interface import Estimates
from dismod_py.inputs.population import OLDEST, runs_of
from dismod_py.report import table_files
from dismod_py.report.table_files import DrawSink, NamedColumns
from dismod_py.workspace import labels
from dismod_py.workspace.session import Session

_OWN_COLUMNS = ("avgint_id", *STATISTICS, "draws", "draws_from", "status", "split_value")
_LIMITS = ("age_lower", "age_upper", "time_lower", "time_upper")
_GRID_ROWS = 100_000  # a coarser grid is taken, if there is one, to stay below this
_WIDE_GROUP = 10.0  # years of age, beyond which the population's shape matters


@dataclass(frozen=True)
class _Block:
    """Some rows of the table."""

    names: NamedColumns
    statistics: Floats  # (statistic, row)
    draws: Floats | None  # (row, draw), if they are wanted

    @staticmethod
    def of(names: NamedColumns, values: Floats, with_draws: bool) -> "_Block":
        return _Block(names, summarised(values), values[:, 1:] if with_draws else None)


def _of_avgint(fitted: Fitted, with_draws: bool) -> Iterator[_Block]:
    inputs = fitted.inputs
    names = {"avgint_id": labels.avgint_ids(inputs)} | labels.of_avgint(inputs, _OWN_COLUMNS)
    if not with_draws:
        yield _Block(names, fitted.summarised(inputs.avgint), None)
        return
    table_files.check_size(len(inputs.avgint), fitted.draws)
    with fitted.session.reporter.progress("estimates", len(inputs.avgint)) as advance:
        for rows, values in fitted.averages(inputs.model, inputs.avgint, fitted.root_vectors):
            yield _Block.of({name: cells[rows] for name, cells in names.items()}, values, True)
            advance(len(rows))


def _of_inherited_rows(estimates: Hierarchical, with_draws: bool) -> Iterator[_Block]:
    """Each place has its avgint rows or, as in a cascade, those of the nearest place above."""
    table, places = estimates.tables["avgint"], estimates.places
    measures, of_node = estimates.measures_in(table), table.ids("node_id")
    is_wanted = (measures != Integrand.mulcov) & (of_node != NONE)
    if not is_wanted.all() or table.given("weight_id").any():
        message = (
            "`estimate` weights every row by the population, and leaves out avgint rows without a "
            "node or of a multiplier."
        )
        estimates.session.warn(Fault(message, "avgint"))
    stated = {int(of_node[run[0]]): run[is_wanted[run]] for run in runs_of(of_node)}
    rows = {places.root: stated.get(places.root, np.zeros(0, np.int64))}
    for node in places.top_down[1:].tolist():
        rows[node] = stated.get(node, rows[places.parents[node]])
    nodes = [node for node in rows if len(rows[node]) and estimates.standing_for(node) == node]
    if with_draws:
        table_files.check_size(sum(len(rows[node]) for node in nodes), estimates.draws)
    ages, times = (
        np.column_stack([table[f"{x}_lower"], table[f"{x}_upper"]]) for x in ("age", "time")
    )
    count, sex = len(estimates.tables["covariate"]), estimates.sexes.covariate
    given = np.array([table[f"x_{j}"] for j in range(count)]).reshape(count, len(table))
    of_place = list(estimates.background.place_covariates.covariates)
    sexes, ids = estimates.background.sexes(table), estimates.avgint_ids

    def block(node: int) -> _Block:
        chosen = rows[node]
        settings = given[:, chosen]
        # What a row holds for a covariate of its place is no value for another place.
        usual = estimates.background.place_covariates.of_rows(
            of_node[chosen], sexes[chosen], ages[chosen].mean(axis=1), times[chosen].mean(axis=1)
        ).T
        is_usual = np.isclose(settings, usual) | (node not in stated)
        settings[of_place] = np.where(is_usual, np.nan, settings)[of_place]
        values = np.empty((len(chosen), 1 + estimates.draws))
        for run in runs_of(sexes[chosen], *settings):
            covariates = {j: x for j, x in enumerate(settings[:, run[0]]) if x == x and j != sex}
            cells = measures[chosen[run]], ages[chosen[run]], times[chosen[run]]
            values[run] = estimates.of_cells(node, sexes[chosen[run[0]]], *cells, None, covariates)
        columns = {name: table[name][chosen] for name in _LIMITS} | _plain_cells(node, len(chosen))
        integrands = np.array(estimates.tables["integrand"].names, object)[
            table.ids("integrand_id")[chosen]
        ]
        names = labels.of_rows(estimates.tables, integrands, columns, list(settings), _OWN_COLUMNS)
        return _Block.of({"avgint_id": ids[chosen]} | names, values, with_draws)

    return estimates.over_places(block, nodes, "estimates")


def _plain_cells(node: int, count: int) -> NamedColumns:
    cells = {"node": node, "subgroup": 0, "weight": NONE}
    return {name: np.full(count, value) for name, value in cells.items()}


def _grid_names(
    estimates: Estimates, node: int, sexes: Sequence[float], ages: Floats, times: Floats
) -> NamedColumns:
    """Sex by sex, measure by measure, and age by age."""
    measures = estimates.extent.measures
    shape = len(sexes), len(measures), len(ages), len(times)
    sex, measure, age, time = (index.ravel() for index in np.indices(shape))
    middles = np.minimum(ages, OLDEST).mean(axis=1), times.mean(axis=1)
    covariates = np.array([estimates.covariates_at(node, value, *middles) for value in sexes])
    cells = _plain_cells(node, len(sex)) | {
        "age_lower": ages[age, 0],
        "age_upper": ages[age, 1],
        "time_lower": times[time, 0],
        "time_upper": times[time, 1],
    }
    integrands = np.array([kind.name for kind in measures], object)[measure]
    values = list(covariates[sex, :, age, time].T)
    return labels.of_rows(estimates.tables, integrands, cells, values, _OWN_COLUMNS)


def _at_points(estimates: Estimates, node: int, ages: Floats, times: Floats) -> dict[float, Floats]:
    measures = estimates.extent.measures
    by_sex = {
        sex: estimates.values(node, sex, measures, ages[:, 0], times[:, 0])
        for sex in estimates.sexes.values.tolist()
    }
    return {sex: np.array(values) for sex, values in by_sex.items() if values is not None}


def _of_grid(
    estimates: Estimates, nodes: list[int], ages: Floats, times: Floats, with_draws: bool
) -> Iterator[_Block]:
    """`ages` and `times` have the two limits of each group, which are the same for a point."""
    sexes, measures = estimates.sexes.values.tolist(), estimates.extent.measures
    draws = estimates.draws  # made now, and not by each thread
    if with_draws:
        table_files.check_size(
            len(nodes) * len(sexes) * len(measures) * len(ages) * len(times), draws
        )

    def of_place(node: int) -> _Block | None:
        by_sex: Mapping[float, Floats]
        if (ages[:, 0] == ages[:, 1]).all():
            by_sex = _at_points(estimates, node, ages, times)
        else:
            by_sex = estimates.averaged(node, sexes, measures, ages, times)
        if not by_sex:
            return None
        values = np.concatenate([values.reshape(-1, 1 + draws) for values in by_sex.values()])
        return _Block.of(
            _grid_names(estimates, node, list(by_sex), ages, times), values, with_draws
        )

    return filter(None, estimates.over_places(of_place, nodes, "estimates"))


def _of_round_numbers(estimates: Estimates, with_draws: bool) -> Iterator[_Block]:
    nodes = [n for n in estimates.places.top_down.tolist() if estimates.standing_for(n) == n]
    grids = [grid_of(estimates.extent, detail) for detail in DETAILS[1:]]
    strata = len(nodes) * len(estimates.sexes.values)
    grid = next((grid for grid in grids if strata * grid.size <= _GRID_ROWS), grids[-1])
    ages, times = (np.column_stack([points, points]) for points in (grid.ages, grid.times))
    return _of_grid(estimates, nodes, ages, times, with_draws)


def _of_groups(
    estimates: Estimates,
    years: Sequence[float] | None,
    ages: Sequence[float] | None,
    with_draws: bool,
) -> Iterator[_Block]:
    low, high = estimates.extent.ages
    usual = np.unique(np.clip(np.arange(0.0, 101, 5), low, high))
    edges = requests.checked_edges(usual.tolist() if ages is None else ages, fewest=2)
    requests.check_covers_ages(estimates, edges[0], edges[-1])
    starts = requests.checked_years(estimates, years)
    requests.check_cells(len(edges) - 1, len(starts))
    if estimates.background.population.is_standard and np.diff(edges).max() > _WIDE_GROUP:
        message = (
            "The model has no population, so the ages within each group are weighted by the WHO's "
            "world standard. Narrower groups depend less on that."
        )
        estimates.session.warn(Fault(message))
    nodes = [n for n in estimates.places.top_down.tolist() if estimates.standing_for(n) != NONE]
    for caution in estimates.borrowed(nodes):
        estimates.session.warn(Fault(caution))
    return _of_grid(
        estimates, nodes, requests.between(edges), requests.calendar(starts), with_draws
    )


def _of_cascade(cascaded: Cascaded) -> NamedColumns:
    """The stored predictions. A job may have taken the avgint rows of a node above."""
    results, inputs = cascaded.results, cascaded.inputs
    with cascaded.session.reading():
        table = results.predictions()
    avgint, ids, size = inputs.tables["avgint"], table.ids("avgint_id"), len(table)
    statuses = {job.job_id: job.status for job in results.jobs.values()}
    jobs, nodes = table.ids("cascade_job_id").tolist(), table.ids("node_id")
    known = (ids < len(avgint)) & (nodes >= 0) & (nodes < len(inputs.tables["node"]))
    if not known.all() or not statuses.keys() >= set(jobs):
        raise damaged(table.name, "a row names a job, node or avgint row that does not exist")
    covariates = [look_up(avgint[f"x_{j}"], ids, x) for j, x in enumerate(inputs.model.references)]
    if results.split is not None:
        whole = covariates[results.split]
        covariates[results.split] = np.where(
            table.given("split_value"), table["split_value"], whole
        )
    cells = {
        "node": nodes,
        "subgroup": look_up(avgint.ids("subgroup_id"), ids, 0),
        "weight": look_up(avgint.ids("weight_id"), ids, NONE),
    }
    integrands = np.array(table.texts["integrand_name"], object)
    names = labels.of_rows(
        inputs.tables, integrands, cells | table.numbers, covariates, _OWN_COLUMNS
    )
    if size and (ids != NONE).all():
        names = {"avgint_id": inputs.tables.own_ids("avgint", ids)} | names
    statistics = np.array([table[name] for name in ("avg_integrand", *STATISTICS[1:])])
    columns = _with_statistics(cascaded, names, statistics)
    split = {} if results.split is None else {"split_value": table["split_value"]}
    return columns | {"status": np.array([statuses[job] for job in jobs], object)} | split


def _with_statistics(estimates: Estimates, names: NamedColumns, statistics: Floats) -> NamedColumns:
    columns = names | dict(zip(STATISTICS, statistics, strict=True))
    draws = np.where(np.isnan(columns["mean"]), 0, estimates.draws)
    origins = np.full(len(draws), estimates.draws_from, object)
    return columns | {"draws": draws, "draws_from": origins}


def table_of(
    estimates: Estimates,
    years: Sequence[float] | None,
    ages: Sequence[float] | None,
    sink: DrawSink | None = None,
) -> NamedColumns:
    """The groups that are asked for; else the avgint rows; else round ages and years."""
    with_draws = sink is not None
    if years is not None or ages is not None:
        blocks = _of_groups(estimates, years, ages, with_draws)
    elif isinstance(estimates, Cascaded):
        if with_draws:
            raise UsageError("After a cascade, draws are given for a grid. Add --years or --ages.")
        return _of_cascade(estimates)
    elif isinstance(estimates, Fitted) and len(estimates.inputs.avgint):
        blocks = _of_avgint(estimates, with_draws)
    elif isinstance(estimates, Hierarchical) and len(estimates.tables["avgint"]):
        blocks = _of_inherited_rows(estimates, with_draws)
    else:
        blocks = _of_round_numbers(estimates, with_draws)
    parts = []
    for block in blocks:
        parts.append(_with_statistics(estimates, block.names, block.statistics))
        if sink is not None and block.draws is not None:
            sink(block.names, block.draws)
    if not parts:
        message = "rate_eff_cov lacks the splitting covariate's reference. Add rows to avgint."
        raise InputError(Fault(message, "avgint"))
    columns = table_files.joined(parts)
    undefined = np.isnan(columns["mean" if estimates.draws else "fit"])
    if names := ", ".join(dict.fromkeys(columns["integrand"][undefined])):
        message = f"Some cells of {names} are empty: the fit or a draw gives no value."
        estimates.session.warn(Fault(message))
    return columns


def run(
    session: Session,
    file: str | None,
    years: Sequence[float] | None = None,
    ages: Sequence[float] | None = None,
    draws: str | None = None,
    source: str | None = None,
) -> NamedColumns:
    table_files.check_targets(file, draws)
    with session.reading():
        estimates = read_estimates(session, source)
    estimates.warn_of_doubts()
    with table_files.writing_draws(draws) as sink:
        columns = table_of(estimates, years, ages, sink)
        if file is not None:
            table_files.write_table(file, "estimates", columns)
    session.reporter.summary(f"export: {len(columns['fit']):,} rows {estimates}")
    return columns

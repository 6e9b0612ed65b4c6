"""`estimate`: fit the hierarchy, draw from it, and queue its tables."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dismod_py.common.arrays import NONE
from dismod_py.common.errors import Fault, UsageError
from dismod_py.common.limits import Limit
from dismod_py.hierarchy import findings, store
from dismod_py.hierarchy.draws import Posterior, laplace_deviations, posterior_from
from dismod_py.hierarchy.fit import Fit
from dismod_py.hierarchy.likelihood import row_terms
from dismod_py.hierarchy.misfit import closest_fit, misfits
from dismod_py.hierarchy.problem import Source, Support
from dismod_py.hierarchy.read_problem import problem_of, read_tables
from dismod_py.hierarchy.results import NOT_CONVERGED
from dismod_py.hierarchy.tables import ESTIMATE_TABLES
from dismod_py.inputs.nine_tables.model import UserTables
from dismod_py.storage.schema import Schema
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine

if TYPE_CHECKING:
    from dismod_py.engine.sampling.nuts import Diagnostics

PLACE_DRAWS = Limit("max_estimate_place_draws", 5_000_000)
FEWEST_DRAWS = 20

_HEADINGS = {
    "caveat": "Before you use the results:",
    "learned": "It learned, with 95% intervals:",
    "assumption": "It assumed:",
}


def generator_for(user: UserTables) -> np.random.Generator:
    """Seeded by random_seed. Without one, the same tables still give the same numbers."""
    return np.random.default_rng(user.tables.options.values.random_seed or 1)


def queue_table(session: Session, schema: Schema, rows: Iterable[Sequence[Any]]) -> None:
    """The rows come without their ids."""
    numbered = ((k, *row) for k, row in enumerate(rows))
    session.change(partial(session.database.replace, schema, numbered))


def _data_rows(user: UserTables, fitted: Fit) -> Iterable[Sequence[Any]]:
    model, point = fitted.model, fitted.point
    rows, basis, effects = model.problem.rows, model.design.basis, point.effects
    at_place = point.log_values - model.measurement_effects(effects.shared)
    if model.points.shift.any():
        features = basis.features(effects.shared, model.tree.totals(effects.nodes))
        at_place = basis.log_values(features, model.points._replace(shift=0 * model.points.shift))
    scatter, misfit = fitted.priors.scatter(model), model.misfit(effects.shared)
    log_values = point.log_values - misfit
    between = np.exp(2 * fitted.priors.log_spreads)[model.design.series_spread][rows.series]
    terms = point.terms(model, scatter), row_terms(rows, log_values, scatter + between)
    columns = (
        user.data_ids[rows.position],
        model.used.astype(int),
        np.where(log_values > np.log(1e-29), np.exp(log_values), 0.0),
        np.exp(effects.series[rows.series] + misfit),
        np.exp(at_place - log_values),
        *(np.sign(kind.residual) * np.sqrt(kind.deviance) for kind in terms),
    )
    order = np.argsort(rows.position)
    return zip(*(column[order].tolist() for column in columns), strict=True)


def _arrays(fitted: Fit, posterior: Posterior) -> dict[str, Any]:
    problem, rows = fitted.model.problem, fitted.model.problem.rows
    return store.arrays_of(posterior) | {
        "sexes": np.array(problem.weights.sexes),
        "estimated_nodes": np.flatnonzero(fitted.model.tree.depths != NONE),
        "positions": np.sort(rows.position),
        "data_ages": np.array([rows.ages.min(), rows.ages.max()]),
        "data_times": np.array([rows.times.min(), rows.times.max()]),
    }


def _tables(
    user: UserTables,
    fitted: Fit,
    posterior: Posterior,
    chains: "Diagnostics | None",
    notes: dict[str, list[str]],
) -> dict[str, Iterable[Sequence[Any]]]:
    mixing = (chains.worst_r_hat, chains.least_ess, chains.divergences) if chains else (None,) * 3
    how = "mcmc" if chains else "laplace", len(posterior.mixture), fitted.iterations
    return {
        "estimate_run": [(*how, int(fitted.converged), *mixing, user.digest)],
        "estimate_note": [(kind, text) for kind, texts in notes.items() for text in texts],
        "estimate_rate": [
            (rate.name, "inferred" if plan.support == Support.possible else plan.support.value)
            for rate, plan in fitted.model.problem.rates.items()
        ],
        "estimate_effect": [
            (name, target, *astuple(ratio))
            for name, target, ratio in findings.covariate_ratios(user, posterior)
        ],
        "estimate_spread": [
            (spread.kind, spread.target, spread.depth, *astuple(interval))
            for spread, interval in findings.learned_spreads(fitted)
        ],
        "estimate_data": _data_rows(user, fitted),
        "estimate_array": store.rows_of(_arrays(fitted, posterior)),
    }


def run(session: Session, draws: int, mcmc: bool) -> str:
    """Returns what the program prints."""
    began, reporter = time.perf_counter(), session.reporter
    if draws < FEWEST_DRAWS:
        raise UsageError(f"{draws} draws give no interval. Ask for at least {FEWEST_DRAWS}.")
    with session.reading():
        user = read_tables(session.database, "estimate")
    session.guard(partial(user.changed, session.database, ("avgint",)))
    amount, remedy = len(user.tables["node"]) * draws, "Ask for fewer draws, or use `cascade`."
    PLACE_DRAWS.check(max(amount, 50 * draws), "Places times draws come to {}", remedy, "node")
    problem, rng, chains = problem_of(user), generator_for(user), None
    if mcmc:
        from dismod_py.hierarchy.mcmc import mcmc_deviations, refuse_what_cannot_be_sampled

        refuse_what_cannot_be_sampled(problem)
    with start_engine(reporter, session.threads) as workers:
        with reporter.progress("fitting"):
            fitted = closest_fit(problem)
        if mcmc:
            deviations, chains, warnings = mcmc_deviations(fitted, draws, rng, workers, reporter)
            for warning in warnings:
                session.warn(Fault(warning), from_optimiser=True)
        with reporter.progress("drawing"):
            if not mcmc:
                deviations = laplace_deviations(fitted, draws, rng)
            posterior = posterior_from(fitted, deviations, not mcmc, rng)
        problem, misfit = fitted.model.problem, misfits(fitted)
        unfollowed = [findings.misfit_in_words(*item) for item in misfit.items()]
        notes = {
            "learned": list(findings.learned(user, fitted, posterior, misfit)),
            "assumption": list(findings.assumptions(user, problem)),
            "caveat": [*unfollowed, *findings.caveats(user, problem)],
        }
        for name, rows in _tables(user, fitted, posterior, chains, notes).items():
            queue_table(session, ESTIMATE_TABLES[name], rows)
    if not fitted.converged:
        session.warn(Fault(NOT_CONVERGED), from_optimiser=True)
    lines = [
        f"estimate: {_extent(fitted)}, with {draws:,} draws, in {time.perf_counter() - began:.1f} s"
    ]
    if chains:
        lines.append(
            f"MCMC: R-hat is at most {chains.worst_r_hat:.2f}, the effective sample size is at "
            f"least {chains.least_ess:.0f}, and {_counted(chains.divergences, 'step')} diverged."
        )
    for kind, heading in _HEADINGS.items():
        if notes[kind]:
            lines += [heading, *(f"- {text}" for text in notes[kind])]
    return "\n".join(lines)


def _extent(fitted: Fit) -> str:
    rows = fitted.model.problem.rows.take(fitted.model.used)
    of_studies = rows.source == Source.study
    studies, registers = (
        len(np.unique(rows.study[of_studies])),
        len(np.unique(rows.node[~of_studies])),
    )
    sources = [_counted(studies, "study", "studies")] if studies else []
    sources += [_counted(registers, "register")] if registers else []
    places = int(np.count_nonzero(fitted.model.tree.depths != NONE))
    return (
        f"{_counted(places, 'place')}, from {_counted(len(rows), 'row')} of {' and '.join(sources)}"
    )


def _counted(count: int, one: str, many: str = "") -> str:
    return f"1 {one}" if count == 1 else f"{count:,} {many or one + 's'}"

"""One job: fit a node, draw, and predict. Arrays in, arrays out."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dismod_py.cascade.jobs import job_warnings
from dismod_py.cascade.jobs.cascade_inputs import CascadeInputs, Job
from dismod_py.cascade.jobs.handed_down import Estimates, as_root_vectors, first_own
from dismod_py.cascade.jobs.node_model import generator, rows_of, with_passed_priors
from dismod_py.cascade.jobs.predictions import rows_to_predict
from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.errors import InputError
from dismod_py.common.summaries import summarised
from dismod_py.engine.fitting.fit import Fitter
from dismod_py.engine.fitting.problem import FitProblem
from dismod_py.engine.fitting.verdict import verdict
from dismod_py.engine.model.constraints import with_effects_held
from dismod_py.engine.model.variables import lay_out
from dismod_py.engine.objective.averages import average_integrands
from dismod_py.engine.sampling import joint
from dismod_py.engine.sampling.expansion import Expansion, Flat
from dismod_py.engine.threads import Workers

_FAILURES = InputError, Flat, np.linalg.LinAlgError


class JobResults(NamedTuple):
    vectors: Floats  # the fit, then the draws, of the job's variables
    of_variables: Floats  # (statistic, own variable), as `summarised` gives them
    of_rows: Floats  # (statistic, row to predict)


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str
    rows_used: int
    seconds: float
    results: JobResults | None  # None if the fit failed and nothing was handed down either


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return error.faults[0].message
    return "Its objective has no normal approximation at the fit."


class _Run:
    def __init__(
        self, study: CascadeInputs, job: Job, handed: Floats | None, workers: Workers
    ) -> None:
        self._study, self._job, self._handed, self._workers = study, job, handed, workers
        model, self.data = with_passed_priors(study, job, handed), rows_of(study, job)
        self._variables = lay_out(model)
        self._problem = FitProblem(
            model, self._variables, self.data, study.max_mulcov, study.settings
        )
        self._rng = generator(study, job, "draws")

    def _with_prior_effects(self, of_node: Floats) -> Floats:
        """Vectors of the own variables, completed by children's effects from their priors."""
        variables, limits = self._variables, self._problem.every_child
        first = first_own(variables)
        fit = np.clip(variables.mean, limits.lower, limits.upper)
        fit[first:] = of_node[0]
        of_children = np.arange(len(fit)) < first
        vectors = np.hstack([np.tile(fit[:first], (len(of_node), 1)), of_node])
        if (limits.free & of_children).any():
            sums = tuple(members for members in limits.zero_sums if members[0] < first)
            limits = replace(with_effects_held(limits, ~of_children, fit), zero_sums=sums)
            nothing = self.data.take(np.zeros(0, np.int64))
            held = replace(variables, lower=limits.lower, upper=limits.upper)
            priors_alone = replace(self._problem, variables=held).with_data(nothing).within(limits)
            with suppress(*_FAILURES):  # priors too weak to draw from leave the effects at zero
                at = Expansion(priors_alone, self._workers, vectors[0], precise=False)
                vectors[1:, :first] = joint.draw(at, len(of_node) - 1, self._rng).values[:, :first]
        return vectors

    def _predicted(self, vectors: Floats) -> JobResults:
        study = self._study
        as_root, (model, rows) = (
            as_root_vectors(study.variables, vectors),
            rows_to_predict(study, self._job),
        )
        [averages] = average_integrands(model, study.variables, rows, [as_root], self._workers)
        of_node = as_root[:, first_own(study.variables) :]
        return JobResults(vectors, summarised(of_node.T), summarised(averages.T))

    def fit(self, which: str) -> tuple[JobResults, str]:
        """The result of `fit both` or `fit fixed`, and how it ended. Raises one of _FAILURES."""
        problem = replace(self._problem, random_effects=which == "both")
        study, model, variables = self._study, problem.model, problem.variables
        limits, at_root = problem.constraints, self._job.job_id == 0
        start, scale = (study.start, study.scale) if at_root else (variables.mean, variables.mean)
        estimate = Fitter(problem, self._workers).fit(start, scale)
        converged, message = verdict(problem, estimate, which, resumable=False)
        if not converged:
            raise NotConverged(message)
        at = Expansion(problem, self._workers, estimate.x, precise=False)
        draws = joint.draw(at, study.recipe.draws, self._rng, hold_any=True)
        vectors = np.vstack([estimate.x, draws.values])
        if not np.isfinite(vectors).all():
            raise InputError("So little is known of some variables that their draws overflow.")
        if which == "fixed":
            vectors = self._with_prior_effects(vectors[:, first_own(variables) :])
        warnings = [*draws.warnings(model, variables, which)]
        warnings += job_warnings.lost_detail(Estimates(model, variables, vectors))
        if self._handed is not None:
            warnings += job_warnings.beyond_limits(variables, limits, self._handed)
            self._keep_unseen_subgroups(vectors, self._handed)
        marked = (f"{job_warnings.MARK} {warning}" for warning in warnings)
        return self._predicted(vectors), " ".join([message, *marked])

    def _keep_unseen_subgroups(self, vectors: Floats, handed: Floats) -> None:
        """The job's rows say nothing of these effects, so the parent's estimates stand."""
        first = first_own(self._variables)
        seen = [NONE, *np.unique(self.data.rows.subgroup)]
        unseen = np.flatnonzero(~np.isin(self._variables.of_piece("subgroup"), seen))
        vectors[:, unseen] = handed[:, unseen - first]

    def inherit(self) -> JobResults | None:
        """The parent's prediction for this node."""
        if self._handed is not None:
            return self._predicted(self._with_prior_effects(self._handed))
        return None


class NotConverged(InputError):
    pass


def _outcome(run: _Run, at_root: bool) -> tuple[str, str, JobResults | None]:
    has_data, errors = len(run.data.rows) > 0, []
    notes = [] if has_data else ["No data row lies at or under this node."]
    for which in ("both", "fixed") if has_data or at_root else ():
        try:
            results, message = run.fit(which)
        except _FAILURES as error:
            errors.append(error)
            notes.append(f"`fit {which}` failed. {_reason(error)}")
        else:
            notes.append(f"`fit fixed` was used. {message}" if errors else message)
            return "fitted" if has_data else "no_data", " ".join(notes), results
    if at_root and all(type(error) is InputError for error in errors):
        raise errors[0]  # the database is at fault, as `fit both` would say
    try:
        inherited = run.inherit()
    except InputError as error:
        return "failed", " ".join([*notes, _reason(error)]), None
    notes.append(
        "It has no estimates, since no node above it has any."
        if inherited is None
        else "It takes its parent's prediction for it."
    )
    return "failed" if has_data else "no_data", " ".join(notes), inherited


def run_job(
    study: CascadeInputs, job: Job, handed: Floats | None, threads: int | None = 1
) -> Outcome:
    """`handed` is the parent's fit and draws of the own variables, for this job's node."""
    began = time.perf_counter()
    with Workers(threads) as workers, np.errstate(all="ignore"):
        run = _Run(study, job, handed, workers)
        status, message, results = _outcome(run, job.job_id == 0)
    used = len(run.data.rows) * (status == "fitted")
    return Outcome(status, message, used, time.perf_counter() - began, results)

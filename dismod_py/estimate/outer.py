"""Runs Ipopt on the outer problem, and decides when it has converged."""

import dataclasses
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from dismod_py.estimate import ipopt
from dismod_py.estimate.optimality import Distance, Multipliers, active_only, distance
from dismod_py.estimate.problem import Problem, Trial
from dismod_py.estimate.program import ScaledProgram

# tolerance_fixed is relative to the gradient at scale_var, which a poor guess makes huge. So a fit
# also needs a predicted decrease, in log density, that is too small to matter.
_NEGLIGIBLE_DECREASE = 1e-6
_FEASIBLE = 1e-9
_PATIENCE = 4  # iterations without progress, once only a negligible decrease is left
_BUNDLE = 10
_FIRST_BARRIER = 0.1
# If Ipopt gives up, it starts again from its last iterate with the next of these.
_STRATEGIES = ("adaptive", "monotone", "adaptive", "monotone", "adaptive")


class Outcome(Enum):
    TOLERANCE = auto()
    NO_GAIN = auto()  # nothing more can be gained, though the tolerance was not met
    ITERATION_LIMIT = auto()
    STALLED = auto()


@dataclass(frozen=True)
class Iteration:
    """A row of trace_fixed."""

    iter: int
    obj_value: float
    inf_pr: float
    inf_du: float
    mu: float = 0.0
    d_norm: float = 0.0
    regularization_size: float = 0.0
    alpha_du: float = 0.0
    alpha_pr: float = 0.0
    ls_trials: int = 0
    restoration: int = 0


@dataclass(frozen=True)
class Settings:
    tolerance_fixed: float = 1e-8
    tolerance_random: float = 1e-8
    max_num_iter_fixed: int = 100
    max_num_iter_random: int = 100
    memory: int = 30
    barrier: float | None = None  # where a warm start resumes


@dataclass(frozen=True)
class Optimum:
    trial: Trial
    multipliers: Multipliers
    outcome: Outcome
    decrease: float
    feasible: bool
    trace: list[Iteration]


class _Search:
    def __init__(
        self,
        problem: Problem,
        start: Trial,
        scale: float,
        settings: Settings,
        watch: Callable[[Iteration], None],
    ) -> None:
        self._problem, self._scale, self._settings, self._watch = problem, scale, settings, watch
        self.trace: list[Iteration] = []
        self.outcome: Outcome | None = None
        self._best_decrease, self._waited = np.inf, 0
        self._new_run = False
        self._recent: deque[Trial] = deque(maxlen=_BUNDLE)
        self._arrive(start, Multipliers(np.zeros(len(start.xi)), np.zeros(len(start.rows))), 0)

    def _judge(self, gap: Distance) -> Outcome | None:
        feasible = gap.infeasibility <= _FEASIBLE
        negligible = feasible and gap.decrease <= _NEGLIGIBLE_DECREASE
        if negligible and self.trace[-1].inf_du <= self._settings.tolerance_fixed:
            return Outcome.TOLERANCE
        if gap.decrease < 0.5 * self._best_decrease:
            self._best_decrease, self._waited = gap.decrease, 0
        else:
            self._waited += 1
        exhausted = len(self.trace) > self._settings.max_num_iter_fixed
        if feasible and gap.decrease <= self.trial.point.rounding:
            return Outcome.NO_GAIN
        if negligible and (exhausted or self._waited >= _PATIENCE):
            return Outcome.NO_GAIN
        return Outcome.ITERATION_LIMIT if exhausted else None

    def _arrive(self, trial: Trial, multipliers: Multipliers, tried: int) -> bool:
        if self._new_run:  # Ipopt's iterate 0 is no step of ours
            self._new_run = False
            return False
        self.trial, self.multipliers = trial, multipliers
        self.gap = distance(self._problem, trial, multipliers, self._recent)
        if trial.point.inner is not None and (self._recent or trial.point.inner.held.any()):
            self._recent.append(trial)
        error = max(self.gap.error / self._scale, self.gap.infeasibility)
        row = Iteration(
            len(self.trace), trial.point.value, self.gap.infeasibility, error, ls_trials=tried
        )
        self.trace.append(row)
        self._watch(row)
        self.outcome = self._judge(self.gap)
        return self.outcome is not None

    def run(self, strategy: str, barrier: float) -> None:
        options = {
            "max_iter": min(self._settings.max_num_iter_fixed + 1, 10**9),
            "tol": 1e-300,  # `_judge` decides
            "acceptable_iter": 0,
            "mu_strategy": strategy,
            "mu_init": barrier,
            "mu_min": 1e-20,
            "bound_push": 0.1 * barrier,
            "bound_mult_init_method": "mu-based",
            "bound_relax_factor": 0.0,  # a rate just below zero cannot be evaluated
            "nlp_scaling_method": "none",
        }
        done, self._new_run = len(self.trace), True
        program = ScaledProgram(self._problem, self.trial, self._settings.memory, self._arrive)
        history = ipopt.solve(program, options)
        names = ("mu", "d_norm", "regularization_size", "alpha_du", "alpha_pr")
        columns = (history.get(name, [])[1:] for name in names)
        for row, *values in zip(self.trace[done:], *columns, strict=False):
            self.trace[row.iter] = dataclasses.replace(row, **dict(zip(names, values, strict=True)))


def minimise(
    problem: Problem,
    start: Trial,
    scale: float,
    settings: Settings,
    watch: Callable[[Iteration], None],
) -> Optimum:
    """`scale` divides the optimality error before it is compared with the tolerance."""
    search = _Search(problem, start, scale, settings, watch)
    barrier = float(np.clip(settings.barrier or _FIRST_BARRIER, 1e-9, _FIRST_BARRIER))
    for strategy in _STRATEGIES if len(start.xi) else ():
        if search.outcome is None:
            search.run(strategy, barrier)
            barrier *= 0.1
    feasible = search.gap.infeasibility <= _FEASIBLE
    negligible = feasible and search.gap.decrease <= _NEGLIGIBLE_DECREASE
    outcome = search.outcome or (Outcome.NO_GAIN if negligible else Outcome.STALLED)
    multipliers = active_only(problem, search.trial, search.multipliers)
    return Optimum(search.trial, multipliers, outcome, search.gap.decrease, feasible, search.trace)

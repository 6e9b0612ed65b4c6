"""Runs Ipopt on the outer problem, and decides when it has converged."""

import dataclasses
import itertools
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from dismod_py.engine.fitting import ipopt
from dismod_py.engine.fitting.optimality import Multipliers, active_only, distance
from dismod_py.engine.fitting.outer_problem import OuterProblem, Trial
from dismod_py.engine.fitting.problem import Settings
from dismod_py.engine.fitting.program import ScaledProgram
from dismod_py.engine.objective.laplace import Point

# tolerance_fixed is relative to the gradient at scale_var, which a poor guess makes huge. So a fit
# also needs a predicted decrease, in log density, that is too small to matter.
_NEGLIGIBLE_DECREASE = 1e-6
_NOTABLE_DECREASE = 1e-3
_ROUGH_DECREASE = 1.0
_FEASIBLE = 1e-9
_PATIENCE = 4  # iterations without progress, once only a negligible decrease is left
_POLISH = 3  # iterations past the tolerance, while they still gain: the last digits come cheaply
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
class Optimum:
    trial: Trial
    multipliers: Multipliers
    outcome: Outcome
    decrease: float
    feasible: bool
    trace: list[Iteration]

    def improves_on(self, other: "Optimum") -> bool:
        converged = Outcome.TOLERANCE, Outcome.NO_GAIN
        lower = self.trial.point.value < other.trial.point.value - _NOTABLE_DECREASE
        return self.outcome in converged and (lower or other.outcome not in converged)


class _Search:
    """The iterates of one fit, over however many runs of Ipopt."""

    def __init__(
        self, scale: float, settings: Settings, watch: Callable[[Iteration], None]
    ) -> None:
        self._scale, self._settings, self._watch = scale, settings, watch
        self.trace: list[Iteration] = []
        self._best_decrease, self._waited, self._polished = np.inf, 0, 0

    def take_up(self, problem: OuterProblem, point: Point) -> None:
        self._problem = problem
        self._recent: deque[Trial] = deque(maxlen=_BUNDLE)
        trial = problem.trial_at(point)
        self._move(trial, Multipliers(np.zeros(len(trial.xi)), np.zeros(len(trial.rows))))

    def _move(self, trial: Trial, multipliers: Multipliers) -> None:
        self.trial, self.multipliers = trial, multipliers
        self.gap = distance(self._problem, trial, multipliers, self._recent)
        if trial.point.inner is not None and (self._recent or trial.point.inner.held.any()):
            self._recent.append(trial)

    def record(self, tried: int) -> None:
        violation = self.gap.infeasibility
        error = max(self.gap.error / self._scale, violation)
        row = Iteration(len(self.trace), self.trial.point.value, violation, error, ls_trials=tried)
        self.trace.append(row)
        self._watch(row)

    @property
    def exhausted(self) -> bool:
        return len(self.trace) > self._settings.max_num_iter_fixed

    @property
    def negligible(self) -> bool:
        return self.gap.infeasibility <= _FEASIBLE and self.gap.decrease <= _NEGLIGIBLE_DECREASE

    @property
    def verdict(self) -> Outcome:
        """How the fit would end if it ended here."""
        if not self.negligible:
            return Outcome.ITERATION_LIMIT if self.exhausted else Outcome.STALLED
        within = self.trace[-1].inf_du <= self._settings.tolerance_fixed
        return Outcome.TOLERANCE if within else Outcome.NO_GAIN

    def finished(self) -> bool:
        """Call once for each iterate."""
        if self.gap.decrease < 0.5 * self._best_decrease:
            self._best_decrease, self._waited = self.gap.decrease, 0
        else:
            self._waited += 1
        invisible = self.gap.decrease <= self.trial.point.rounding
        if self.verdict == Outcome.TOLERANCE:
            self._polished += 1
            return self.exhausted or invisible or self._waited > 0 or self._polished > _POLISH
        return self.exhausted or (
            self.negligible and self._waited >= (2 if invisible else _PATIENCE)
        )

    def run(self, strategy: str, barrier: float, stop: Callable[[], bool]) -> None:
        options = {
            "max_iter": min(self._settings.max_num_iter_fixed + 1, 10**9),
            "tol": 1e-300,  # `stop` decides
            "acceptable_iter": 0,
            "mu_strategy": strategy,
            "mu_init": barrier,
            "mu_min": 1e-20,
            "bound_push": 0.1 * barrier,
            "bound_mult_init_method": "mu-based",
            "bound_relax_factor": 0.0,  # a rate just below zero cannot be evaluated
            "nlp_scaling_method": "none",
        }
        done, iterates = len(self.trace), itertools.count()

        def arrive(trial: Trial, multipliers: Multipliers, tried: int) -> bool:
            if next(iterates) == 0:  # Ipopt's start is no step of ours
                return False
            self._move(trial, multipliers)
            self.record(tried)
            return stop()

        program = ScaledProgram(self._problem, self.trial, self._settings.memory, arrive)
        history = ipopt.solve(program, options)
        names = ("mu", "d_norm", "regularization_size", "alpha_du", "alpha_pr")
        columns = (history.get(name, [])[1:] for name in names)
        for row, *values in zip(self.trace[done:], *columns, strict=False):
            self.trace[row.iter] = dataclasses.replace(row, **dict(zip(names, values, strict=True)))


def minimise(
    problem: OuterProblem,
    rough: OuterProblem,
    start: Point,
    scale: float,
    settings: Settings,
    watch: Callable[[Iteration], None],
    earlier: Sequence[Iteration] = (),
) -> Optimum:
    """`scale` divides the optimality error before it is compared with the tolerance.

    The `earlier` iterations of this fit count towards the limit.
    """
    search = _Search(scale, settings, watch)
    search.trace += earlier
    search.take_up(problem, start)
    search.record(0)
    barrier = float(np.clip(settings.barrier or _FIRST_BARRIER, 1e-9, _FIRST_BARRIER))
    movable = len(problem.lower) > 0
    if movable and not search.exhausted and problem.is_far(search.trial):
        search.take_up(rough, start)
        if search.gap.decrease > _ROUGH_DECREASE:
            search.run(
                "adaptive",
                barrier,
                lambda: search.exhausted or search.gap.decrease < _ROUGH_DECREASE,
            )
        search.take_up(problem, search.trial.point)
    if movable and not search.finished():
        for strategy in _STRATEGIES:
            search.run(strategy, barrier, search.finished)
            barrier *= 0.1
            if search.verdict != Outcome.STALLED:
                break
    feasible = search.gap.infeasibility <= _FEASIBLE
    multipliers = active_only(problem, search.trial, search.multipliers)
    gap, trace = search.gap, search.trace
    return Optimum(search.trial, multipliers, search.verdict, gap.decrease, feasible, trace)

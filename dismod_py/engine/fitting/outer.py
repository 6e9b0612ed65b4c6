"""Runs Ipopt on the outer problem, and decides when it has converged."""

import dataclasses
import itertools
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from dismod_py.engine.fitting import ipopt
from dismod_py.engine.fitting.optimality import (
    Distance,
    Multipliers,
    active_only,
    balancing,
    distance,
)
from dismod_py.engine.fitting.outer_problem import FEASIBLE, OuterProblem, Trial
from dismod_py.engine.fitting.problem import Settings
from dismod_py.engine.fitting.program import ScaledProgram
from dismod_py.engine.objective.laplace import Point

# tolerance_fixed is relative to the gradient at scale_var, which a poor guess makes huge. So a fit
# also needs a predicted decrease, in log density, that is too small to matter.
_NEGLIGIBLE_DECREASE = 1e-6
_NOTABLE_DECREASE = 1e-3
_ROUGH_DECREASE = 1.0
_ROUNDINGS = 100  # a huge objective hides a decrease of this many times its rounding
_PATIENCE = 4  # iterations without progress, once only a negligible decrease is left
_POLISH = 3  # iterations past the tolerance, while they still gain: the last digits come cheaply
_BUNDLE = 10
_FIRST_BARRIER, _LEAST_BARRIER = 0.1, 1e-20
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
class _Iterate:
    trial: Trial
    multipliers: Multipliers
    gap: Distance

    @property
    def value(self) -> float:
        return self.trial.point.value

    @property
    def feasible(self) -> bool:
        return self.gap.infeasibility <= FEASIBLE

    @property
    def optimal(self) -> bool:
        """Whether what can still be gained is too small to matter."""
        hidden = min(_ROUNDINGS * self.trial.point.rounding, _NOTABLE_DECREASE)
        return self.feasible and self.gap.decrease <= max(_NEGLIGIBLE_DECREASE, hidden)

    def betters(self, other: "_Iterate") -> bool:
        """Between two that are level, the gradient tells what the objective is too coarse for."""
        if not (self.feasible and other.feasible):
            return self.feasible
        if (self.optimal or other.optimal) and abs(self.value - other.value) <= _NOTABLE_DECREASE:
            return self.gap.decrease < other.gap.decrease
        return self.value < other.value


@dataclass(frozen=True)
class Optimum:
    trial: Trial
    multipliers: Multipliers
    outcome: Outcome
    decrease: float
    feasible: bool
    trace: list[Iteration]
    ipopt_status: str | None  # the last reason for which Ipopt stopped of its own accord
    ceiling: float  # the objective at the start if that was feasible, and otherwise infinity

    @property
    def converged(self) -> bool:
        inner = self.trial.point.inner
        settled = inner is None or inner.converged
        return settled and self.outcome in (Outcome.TOLERANCE, Outcome.NO_GAIN)

    def improves_on(self, other: "Optimum") -> bool:
        limit = other.trial.point.value - _NOTABLE_DECREASE if other.converged else other.ceiling
        return self.converged and self.trial.point.value <= limit


class _Search:
    """The iterates of one fit, over however many runs of Ipopt."""

    def __init__(
        self,
        problem: OuterProblem,
        start: Point,
        scale: float,
        settings: Settings,
        watch: Callable[[Iteration], None],
    ) -> None:
        self._scale, self._settings, self._watch = scale, settings, watch
        self.trace: list[Iteration] = []
        self.ipopt_status: str | None = None
        self._real = problem
        self._best: _Iterate | None = None
        self._wait_afresh()
        self.take_up(problem, start)
        self.start = self.here

    def _wait_afresh(self) -> None:
        self._best_decrease, self._waited, self._polished = np.inf, 0, 0

    def take_up(self, problem: OuterProblem, point: Point) -> None:
        self._problem = problem
        self._recent: deque[Trial] = deque(maxlen=_BUNDLE)
        trial = problem.trial_at(point)
        multipliers = Multipliers(np.zeros(len(trial.xi)), np.zeros(len(trial.rows)))
        if problem.violations(trial).max(initial=0.0) <= FEASIBLE:
            held = balancing(problem, trial)
            pressed = held.bounds.any() or held.rows.any()
            if pressed and _Iterate(trial, held, distance(problem, trial, held)).optimal:
                multipliers = held
        self._move(trial, multipliers)

    def _move(self, trial: Trial, multipliers: Multipliers) -> None:
        gap = distance(self._problem, trial, multipliers, self._recent)
        self.here = _Iterate(trial, multipliers, gap)
        if self._problem is self._real and (self._best is None or self.here.betters(self._best)):
            self._best = self.here
        if trial.point.inner is not None and (self._recent or trial.point.inner.held.any()):
            self._recent.append(trial)

    def _figures(self) -> dict[str, Any]:
        gap = self.here.gap
        error = max(gap.error / self._scale, gap.infeasibility)
        return {"obj_value": self.here.value, "inf_pr": gap.infeasibility, "inf_du": error}

    def record(self, tried: int) -> None:
        self.trace.append(Iteration(len(self.trace), **self._figures(), ls_trials=tried))
        self._watch(self.trace[-1])

    def go_back_if_worse(self) -> bool:
        """To the best iterate, if this one is worse than the start. It takes the last row of the
        trace, so that the trace ends where the fit does."""
        if self._best is None or not self.start.betters(self.here):
            return False
        self.here = self._best
        self.trace[-1] = dataclasses.replace(self.trace[-1], **self._figures())
        self._wait_afresh()
        return True

    @property
    def exhausted(self) -> bool:
        return len(self.trace) > self._settings.max_num_iter_fixed

    @property
    def verdict(self) -> Outcome:
        """How the fit would end if it ended here."""
        if not self.here.optimal:
            return Outcome.ITERATION_LIMIT if self.exhausted else Outcome.STALLED
        within = self.trace[-1].inf_du <= self._settings.tolerance_fixed
        return Outcome.TOLERANCE if within else Outcome.NO_GAIN

    def finished(self) -> bool:
        """Call once for each iterate."""
        if self.here.gap.decrease < 0.5 * self._best_decrease:
            self._best_decrease, self._waited = self.here.gap.decrease, 0
        else:
            self._waited += 1
        invisible = self.here.gap.decrease <= self.here.trial.point.rounding
        if self.verdict == Outcome.TOLERANCE:
            self._polished += 1
            return self.exhausted or invisible or self._waited > 0 or self._polished > _POLISH
        return self.exhausted or (
            self.here.optimal and self._waited >= (2 if invisible else _PATIENCE)
        )

    def run(self, strategy: str, barrier: float, stop: Callable[[], bool]) -> None:
        options = {
            "max_iter": min(self._settings.max_num_iter_fixed + 1, 10**9),
            "tol": 1e-300,  # `stop` decides
            "acceptable_iter": 0,
            "mu_strategy": strategy,
            "mu_init": barrier,
            "mu_min": _LEAST_BARRIER,
            "bound_push": 0.1 * barrier,
            "bound_mult_init_method": "mu-based",
            "bound_relax_factor": 0.0,  # a rate just below zero cannot be evaluated
            "nlp_scaling_method": "none",
        }
        done, iterates = len(self.trace), itertools.count()

        def ignored_in_vain(trial: Trial) -> bool:
            """Whether a sum that seemed to follow from the others no longer does."""
            if not program.ignored.any():
                return False
            broken = self._problem.violations(trial) > FEASIBLE
            return bool((program.ignored & broken & ~self._problem.surplus_sums(trial)).any())

        def arrive(trial: Trial, multipliers: Multipliers, tried: int) -> bool:
            if next(iterates) == 0:  # Ipopt's start is no step of ours
                return False
            self._move(trial, multipliers)
            self.record(tried)
            return stop() or ignored_in_vain(trial)

        program = ScaledProgram(self._problem, self.here.trial, self._settings.memory, arrive)
        if not len(program.row_lower):
            options["max_soc"] = 0  # it would correct nothing, and try a rejected point again
        history, status = ipopt.solve(program, options)
        self.ipopt_status = status or self.ipopt_status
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

    The `earlier` iterations of this fit count towards the limit. If `start` is feasible, the
    result is never worse.
    """
    search = _Search(problem, start, scale, settings, watch)
    search.trace += earlier
    search.record(0)
    barrier = float(np.clip(settings.barrier or _FIRST_BARRIER, 1e-9, _FIRST_BARRIER))
    first, movable = search.start, len(problem.lower) > 0
    if first.optimal and not (first.multipliers.bounds.any() or first.multipliers.rows.any()):
        barrier = max(first.gap.decrease, _LEAST_BARRIER)  # a higher one would only push it away
    if movable and not (search.exhausted or first.optimal) and problem.is_far(first.trial):

        def near_enough() -> bool:
            return search.exhausted or search.here.gap.decrease <= _ROUGH_DECREASE

        search.take_up(rough, start)
        if not near_enough():
            search.run("adaptive", barrier, near_enough)
        search.take_up(problem, search.here.trial.point)
    if movable and not search.finished():
        for strategy in _STRATEGIES:
            search.run(strategy, barrier, search.finished)
            # A high barrier can push the search out of the valley that it started in.
            barrier *= 1e-3 if search.go_back_if_worse() else 0.1
            if search.verdict != Outcome.STALLED:
                break
    search.go_back_if_worse()
    last = search.here
    return Optimum(
        trial=last.trial,
        multipliers=active_only(problem, last.trial, last.multipliers),
        outcome=search.verdict,
        decrease=last.gap.decrease,
        feasible=last.feasible,
        trace=search.trace,
        ipopt_status=search.ipopt_status,
        ceiling=first.value if first.feasible else np.inf,
    )

"""A database's posterior: what it is made from, and joint draws with their warnings in words."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.common.errors import Fault, InputError
from dismod_py.engine.fitting.problem import FitProblem
from dismod_py.engine.threads import Workers
from dismod_py.workspace import likelihood
from dismod_py.workspace.workspace import Workspace

if TYPE_CHECKING:
    from dismod_py.engine.sampling.expansion import Expansion
    from dismod_py.engine.sampling.mcmc import ExactDraws

GiveUp = Callable[[str, str], NoReturn]
_GIVE_PRIORS = "Give them priors, or hold them constant."


def _fitted_variables(workspace: Workspace) -> str:
    database = workspace.session.database
    fixed = "select 1 from fit_status where variables = 'fixed'"
    known = "variables" in database.columns("fit_status")
    return "fixed" if known and database.execute(fixed) else "both"


def _refuse(reason: str, remedy: str) -> NoReturn:
    raise InputError(f"{reason} {remedy}")


@dataclass(frozen=True)
class Posterior:
    workspace: Workspace
    variables: str  # "fixed" or "both"
    problem: FitProblem
    fit: Floats

    @staticmethod
    def read(
        workspace: Workspace, variables: str | None = None, simulate_index: int | None = None
    ) -> "Posterior":
        """Call this inside `Session.reading`. `variables` are by default those that were fitted."""
        fit, variables = workspace.vector("fit_var"), variables or _fitted_variables(workspace)
        problem = likelihood.fit_problem(workspace, variables, simulate_index)
        return Posterior(workspace, variables, problem, fit)

    def draws(self, number: int, rng: np.random.Generator, workers: Workers) -> Floats:
        """Joint draws, by (draw, variable). Raises an InputError if there is no approximation."""
        with np.errstate(all="ignore"):
            at = self.expansion(workers, precise=False)
            return self.checked(lambda: self.joint(at, number, rng), _refuse)

    def exact_draws(self, number: int, rng: np.random.Generator, workers: Workers) -> "ExactDraws":
        """By MCMC. Raises an InputError for a model that it cannot sample."""
        from dismod_py.engine.sampling import joint, mcmc, nuts

        session = self.workspace.session
        mcmc.check(self.problem)
        with np.errstate(all="ignore"):
            at = self.expansion(workers, precise=False)
            with (
                self._explained(_refuse),
                session.reporter.progress("MCMC", nuts.total_steps(number)) as advance,
            ):
                draws = mcmc.draw(at, number, rng, workers.threads, advance)
        if len(draws.undetermined):
            session.warn(Fault(joint.undetermined_warning(self.names(draws.undetermined))))
        return draws

    def expansion(self, workers: Workers, precise: bool) -> "Expansion":
        from dismod_py.engine.sampling.expansion import Expansion

        reporter = self.workspace.session.reporter

        def counting(columns: range) -> Iterable[int]:
            return reporter.counting(columns, len(columns), "Hessian")

        with reporter.progress("curvature"):
            return Expansion(self.problem, workers, self.fit, counting, precise)

    def names(self, indices: Ints) -> str:
        from dismod_py.engine.sampling.expansion import describe_all

        return describe_all(self.workspace.inputs.model, self.workspace.inputs.variables, indices)

    def joint(self, at: "Expansion", number: int, rng: np.random.Generator) -> Floats:
        from dismod_py.engine.sampling.joint import draw

        inputs = self.workspace.inputs
        with self.workspace.session.reporter.progress("draws"):
            draws = draw(at, number, rng)
        for message in draws.warnings(inputs.model, inputs.variables, self.variables):
            self.workspace.session.warn(Fault(message))
        return draws.values

    @contextmanager
    def _explained(self, give_up: GiveUp) -> Iterator[None]:
        from dismod_py.engine.sampling.expansion import Flat

        try:
            yield
        except Flat as flat:
            give_up(
                f"The Hessian of the {flat.effects} effects is not positive definite: the "
                f"objective is flat, or bends down, along {self.names(flat.variables)}.",
                f"{_GIVE_PRIORS} Check too that fit_var comes from a `fit {self.variables}` that "
                "converged.",
            )

    def checked(self, draw: Callable[[], Floats], give_up: GiveUp) -> Floats:
        """The draws. If there are none, `give_up` gets the reason and the remedy."""
        with self._explained(give_up):
            draws = draw()
        wild = np.flatnonzero(~np.isfinite(draws).all(axis=0))
        if len(wild):
            give_up(f"So little is known of {self.names(wild)} that draws overflow.", _GIVE_PRIORS)
        return draws

"""Everything that defines a fit, as one value. It loads neither the kernels nor Ipopt."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from dismod_py.common.arrays import Bools, Floats
from dismod_py.engine.model.constraints import Constraints, fit_constraints
from dismod_py.engine.model.structure import Measurements, Model, Priors
from dismod_py.engine.model.variables import Variables, lay_out


@dataclass(frozen=True)
class Settings:
    tolerance_fixed: float = 1e-8
    tolerance_random: float = 1e-8
    max_num_iter_fixed: int = 100
    max_num_iter_random: int = 100
    memory: int = 30
    barrier: float | None = None  # where a warm start resumes


@dataclass(frozen=True, eq=False)
class FitProblem:
    """A model, its data, its limits and the optimiser's settings.

    The limits follow from the rest: a child whose rows are all held out has its effects held at
    zero, and a new prior brings its own bounds. Only limits given to `within` stay as they are.
    """

    model: Model
    variables: Variables
    data: Measurements
    max_mulcov: Floats  # by multiplier; infinite where there is no bound
    settings: Settings = Settings()
    random_effects: bool = True  # False holds them at zero, as `fit fixed` does
    simulated_means: Floats | None = None  # (variable, PriorKind), in place of the priors' means
    given_constraints: Constraints | None = None

    @cached_property
    def constraints(self) -> Constraints:
        return self.given_constraints or self._limits_for(self.data)

    @cached_property
    def every_child(self) -> Constraints:
        """The limits with the effects of the children that have no data free as well."""
        return self.given_constraints or self._limits_for(None)

    def _limits_for(self, data: Measurements | None) -> Constraints:
        bound_random = self.model.bound_random if self.random_effects else 0.0
        return fit_constraints(self.model, self.variables, data, self.max_mulcov, bound_random)

    def with_data(self, data: Measurements) -> Self:
        return replace(self, data=data)

    def with_held_out(self, rows: Bools) -> Self:
        """These rows are held out too. A fit still predicts them."""
        return self.with_data(replace(self.data, held_out=self.data.held_out | rows))

    def with_priors(self, priors: Priors) -> Self:
        """With another prior table, to whose rows the same smoothings refer."""
        model = replace(self.model, priors=priors)
        return replace(self, model=model, variables=lay_out(model))

    def with_exact_steps(self) -> Self:
        """With the ODE solved exactly over each step, which never overshoots zero."""
        return replace(self, model=replace(self.model, trapezoidal=False))

    def within(self, constraints: Constraints) -> Self:
        return replace(self, given_constraints=constraints)

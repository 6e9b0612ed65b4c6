"""The largest problems that are accepted. Each limit is checked before its memory is taken.

They lie where a command would need about ten gigabytes, of memory or of disk.
"""

from dataclasses import dataclass

from dismod_py.common.errors import Fault, InputError

UNBOUNDED = 1e100
"""A variable's limit beyond this is a way to write that it has none. Sums of it could overflow."""


@dataclass(frozen=True)
class Limit:
    name: str
    most: int

    def __str__(self) -> str:
        return f"the limit {self.name} = {self.most:,}"

    def check(
        self, amount: float, what: str, remedy: str, table: str | None, row: int | None = None
    ) -> None:
        """`what` is a clause, with {} for the amount."""
        if amount > self.most:
            clause = what.replace("{}", f"{amount:,.0f}" if amount < 1e15 else f"{amount:.3g}")
            raise InputError(Fault(f"{clause}, which is beyond {self}. {remedy}", table, row))


ROWS = Limit("max_rows", 10_000_000)
CELLS = Limit("max_cells", 500_000_000)
VARIABLES = Limit("max_variables", 5_000_000)
FIXED_EFFECTS = Limit("max_fixed_effects", 10_000)
RANDOM_ENTRIES = Limit("max_random_entries", 100_000_000)
LAPLACE_ENTRIES = Limit("max_laplace_entries", 100_000_000)
ODE_STEPS = Limit("max_ode_steps", 10_000)
POINTS_PER_ROW = Limit("max_points_per_row", 25_000_000)
POINTS = Limit("max_points", 1_000_000_000)
DRAWS = Limit("max_draws", 10_000_000)
DRAWN_VALUES = Limit("max_drawn_values", 500_000_000)
MCMC_VARIABLES = Limit("max_mcmc_variables", 4_000)
PREDICTIONS = Limit("max_predictions", 1_000_000_000)

"""What the Python calls return."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class FitResult:
    """How a fit ended. The estimates are in the database, in fit_var and fit_data_subset."""

    variables: str
    """"fixed", "random" or "both"."""
    converged: bool
    message: str
    """How the fit ended and, if it did not converge, what to change."""
    iterations: int
    objective: float
    """The negative log of the Laplace approximation, at the result. NaN if it is undefined."""
    optimality: float | None
    """The scaled error that tolerance_fixed applies to. None after `fit random`."""
    seconds: float
    rows_used: int
    rows_held_out: int
    """Rows that have a residual, but did not count."""
    rows_excluded: int
    """Rows outside the parent node, or beyond a covariate's max_difference."""

    def __str__(self) -> str:
        left_out = self.rows_held_out + self.rows_excluded
        return (
            f"{self.message}\n"
            f"  objective  {self.objective:.6f}, after {self.iterations} iterations "
            f"and {self.seconds:.1f} s\n"
            f"  data rows  {self.rows_used} used, {left_out} left out ({self.rows_held_out} held "
            f"out, {self.rows_excluded} outside the parent node or a max_difference)"
        )


@dataclass(frozen=True, kw_only=True)
class CascadeResult:
    """The numbers of jobs by status. The results are in the tables that begin with cascade_."""

    fitted: int
    no_data: int
    failed: int
    resumed: int
    """Of all these, the jobs that an earlier run had finished."""
    seconds: float

    def __str__(self) -> str:
        earlier = f", of which {self.resumed} had been done before" if self.resumed else ""
        return (
            f"cascade: {self.fitted} fitted, {self.no_data} without data and {self.failed} "
            f"failed{earlier}, in {self.seconds:.1f} s"
        )

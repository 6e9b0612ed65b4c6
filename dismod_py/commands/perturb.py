"""`perturb`: multiply start_var or scale_var by log-normal noise."""

import math
import random

import numpy as np

from dismod_py.common.errors import Fault, UsageError, choose_from
from dismod_py.common.numbers import parse_number
from dismod_py.workspace.workspace import Workspace

TABLES = ("start_var", "scale_var")
_LARGEST_EXPONENT = 700.0


def run(workspace: Workspace, table: str, sigma_text: str) -> None:
    """Python's global generator is used as dismod_at uses it, so a seed gives the same numbers."""
    sigma = parse_number(sigma_text)
    if table not in TABLES:
        raise UsageError(f"`perturb` cannot change {table!r}. {choose_from(table, TABLES)}")
    if sigma is None or not 0 < sigma < math.inf:
        raise UsageError(f"sigma is {sigma_text!r}. Give a number above 0.")
    inputs, values = workspace.inputs, workspace.vector(table).tolist()
    if inputs.options.random_seed:
        random.seed(inputs.options.random_seed)
    moved = [v * math.exp(min(random.gauss(0.0, sigma), _LARGEST_EXPONENT)) for v in values]
    clipped = np.clip(moved, inputs.variables.lower, inputs.variables.upper)
    if np.isinf(clipped).any():
        row = int(np.isinf(clipped).argmax())
        message = (
            f"{table}_value is {values[row]:g} in row {row}, and overflows when it is perturbed. "
            "Give a smaller value or sigma, or limits to its prior."
        )
        raise UsageError(Fault(message, table, row, f"{table}_value"))
    workspace.session.replace(table, clipped.tolist())

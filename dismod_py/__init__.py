"""Estimate a disease's rates by age, time and place, from a dismod_at database.

The names in `__all__` are the public interface. Submodules are private, and may change.
"""

from dismod_py.api import fit, init, predict, set_avgint, set_option, set_var
from dismod_py.database.create import create_database
from dismod_py.errors import (
    ConvergenceWarning,
    DismodError,
    DismodWarning,
    Fault,
    InputError,
    StorageError,
    UsageError,
)
from dismod_py.results import FitResult

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DismodError",
    "DismodWarning",
    "Fault",
    "FitResult",
    "InputError",
    "StorageError",
    "UsageError",
    "__version__",
    "create_database",
    "fit",
    "init",
    "predict",
    "set_avgint",
    "set_option",
    "set_var",
]

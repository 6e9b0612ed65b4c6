"""Estimate a disease's rates by age, time and place, from a dismod_at database.

The names in `__all__` are the public interface. Submodules are private, and may change.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING

from dismod_py.api.core import (
    bnd_mulcov,
    data_density,
    depend,
    fit,
    hold_out,
    init,
    old2new,
    predict,
    sample,
    set_avgint,
    set_option,
    set_var,
    simulate,
)
from dismod_py.api.metadata import sqlalchemy_metadata
from dismod_py.api.mslt import mslt_compute, mslt_link, mslt_load, mslt_plot, mslt_run
from dismod_py.common.errors import (
    ConvergenceWarning,
    DismodError,
    DismodWarning,
    Fault,
    InputError,
    StorageError,
    UsageError,
)
from dismod_py.common.results import CascadeResult, FitResult
from dismod_py.common.version import __version__

python3_executable = sys.executable
"""The interpreter with which to run dismodat.py."""

# Further names, by the module that is imported when one is first used.
_LAZY = {
    "api.cascade": "cascade cascade_job",
    "api.check": "Finding check",
    "api.estimate": "estimate validate",
    "api.reports": "burden export report",
    "api.results": "Results estimates",
    "api.sheets": "ImportResult expand import_data",
    "compat.numerics": "average_integrand metropolis",
    "compat.process": "system_command_prc",
    "compat.programs": "main",
    "compat.sql": "connection_file create_connection create_table get_name_type get_row_list "
    "get_table_dict log_command replace_table sql_command unicode_tuple",
    "compat.tools": "csv2db_command db2csv_command modify_command perturb_command "
    "plot_curve plot_data_fit plot_rate_fit",
    "storage.create": "create_database",
}
_HOMES = {name: module for module, names in _LAZY.items() for name in names.split()}

if TYPE_CHECKING:
    from dismod_py.api.cascade import cascade, cascade_job
    from dismod_py.api.check import Finding, check
    from dismod_py.api.estimate import estimate, validate
    from dismod_py.api.reports import burden, export, report
    from dismod_py.api.results import Results, estimates
    from dismod_py.api.sheets import ImportResult, expand, import_data
    from dismod_py.compat.numerics import average_integrand, metropolis
    from dismod_py.compat.process import system_command_prc
    from dismod_py.compat.programs import main
    from dismod_py.compat.sql import (
        connection_file,
        create_connection,
        create_table,
        get_name_type,
        get_row_list,
        get_table_dict,
        log_command,
        replace_table,
        sql_command,
        unicode_tuple,
    )
    from dismod_py.compat.tools import (
        csv2db_command,
        db2csv_command,
        modify_command,
        perturb_command,
        plot_curve,
        plot_data_fit,
        plot_rate_fit,
    )
    from dismod_py.storage.create import create_database
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


class _Package(ModuleType):
    """Keeps a folder such as `cascade/`, once imported, from hiding the function of its name."""

    def __setattr__(self, name: str, value: object) -> None:
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


def __dir__() -> list[str]:
    return __all__


__all__ = [
    "CascadeResult",
    "ConvergenceWarning",
    "DismodError",
    "DismodWarning",
    "Fault",
    "Finding",
    "FitResult",
    "ImportResult",
    "InputError",
    "Results",
    "StorageError",
    "UsageError",
    "__version__",
    "average_integrand",
    "bnd_mulcov",
    "burden",
    "cascade",
    "cascade_job",
    "check",
    "connection_file",
    "create_connection",
    "create_database",
    "create_table",
    "csv2db_command",
    "data_density",
    "db2csv_command",
    "depend",
    "estimate",
    "estimates",
    "expand",
    "export",
    "fit",
    "get_name_type",
    "get_row_list",
    "get_table_dict",
    "hold_out",
    "import_data",
    "init",
    "log_command",
    "main",
    "metropolis",
    "modify_command",
    "mslt_compute",
    "mslt_link",
    "mslt_load",
    "mslt_plot",
    "mslt_run",
    "old2new",
    "perturb_command",
    "plot_curve",
    "plot_data_fit",
    "plot_rate_fit",
    "predict",
    "python3_executable",
    "replace_table",
    "report",
    "sample",
    "set_avgint",
    "set_option",
    "set_var",
    "simulate",
    "sql_command",
    "sqlalchemy_metadata",
    "system_command_prc",
    "unicode_tuple",
    "validate",
]

sys.modules[__name__].__class__ = _Package

"""Tables that map ids to the names of the model's vocabulary."""

import re

import numpy as np

from dismod_py.common.arrays import NONE, Ints
from dismod_py.common.errors import choose_from
from dismod_py.common.faults import Faults
from dismod_py.common.names import INTEGRAND_NAMES, Integrand
from dismod_py.inputs.tables import InputTables
from dismod_py.storage.tables import Table


def codes(table: Table, column: str, known: tuple[str, ...], faults: Faults) -> Ints:
    """The position in `known` of each row's name."""
    positions = np.full(len(table), NONE)
    for row, name in enumerate(table.texts[column]):
        if name in known:
            positions[row] = known.index(name)
        else:
            faults.cell(table.name, row, column, name, choose_from(name or "", known))
    return positions


def integrands(inputs: InputTables, faults: Faults) -> tuple[Ints, Ints]:
    """Each integrand row's Integrand, and the N of those that are named mulcov_N."""
    table = inputs["integrand"]
    kinds, multipliers = np.full((2, len(table)), NONE)
    for row, name in enumerate(table.names):
        remedy = None
        if name in INTEGRAND_NAMES:
            kinds[row] = Integrand[name]
            if Integrand[name].needs_ode and inputs.options.values.rate_case == "no_ode":
                remedy = "That needs the ODE. Remove the row, or change rate_case from no_ode."
        elif match := re.fullmatch(r"mulcov_([0-9]{1,9})", name):
            kinds[row], multipliers[row] = Integrand.mulcov, int(match[1])
            if multipliers[row] >= len(inputs["mulcov"]):
                remedy = "The number must be a mulcov_id. Correct it, or remove the row."
        else:
            remedy = choose_from(name, [*INTEGRAND_NAMES, "mulcov_0"])
        if remedy:
            faults.cell("integrand", row, "integrand_name", name, remedy)
    least = table["minimum_meas_cv"]
    remedy = "It is used as it is, but a proportion of meas_value is meant: 20% is 0.2."
    table.warn_of(faults, (least < 0) | (least > 1), "minimum_meas_cv", remedy)
    return kinds, multipliers

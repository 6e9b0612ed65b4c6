"""The data as the checks see them, whichever command fits them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Ints
from dismod_py.common.names import CENSORED_DENSITIES, Rate
from dismod_py.engine.model.structure import Measurements
from dismod_py.estimates.hierarchical import Hierarchical
from dismod_py.inputs.background import Background
from dismod_py.inputs.nine_tables.defaults.densities import standard_errors
from dismod_py.inputs.nine_tables.defaults.settings import settings_of
from dismod_py.inputs.nine_tables.defaults.usable_rows import UsableRows, usable_rows
from dismod_py.inputs.read import Inputs
from dismod_py.inputs.tables import InputTables


class Allowed(NamedTuple):
    """What a model allows a rate to be, at any age. By default, it is zero."""

    lower: float = 0.0
    upper: float = 0.0
    expected: float = 0.0  # its largest prior mean; infinite if it has none


@dataclass(frozen=True)
class CheckedData:
    """Arrays are by row of the data table."""

    tables: InputTables
    background: Background
    root: int
    has_nine_tables: bool
    ids: Ints  # as the user knows them
    kept: Bools
    used: Bools  # kept, and not held out
    censored: Bools
    rates: dict[Rate, Allowed]

    @cached_property
    def rows(self) -> UsableRows:
        """Those that are used. Their `ids` are positions in the data table."""
        errors = standard_errors(self.tables["data"], self.tables["integrand"])
        rows = usable_rows(self.tables, self.root, errors)
        return rows.take(self.used[rows.ids])

    def without(self, ids: list[int]) -> "CheckedData":
        return replace(self, used=self.used & ~np.isin(self.ids, ids)) if ids else self


def parent_variables(inputs: Inputs, rate: Rate) -> Ints:
    """The parent node's grid of a rate, which is empty if the rate is zero."""
    variables = inputs.variables
    of_rate = (variables.of_piece("rate") == rate) & (variables.of_piece("multiplier") == NONE)
    return np.flatnonzero(of_rate & ~variables.random)


def _marked(size: int, positions: Ints) -> Bools:
    marks = np.zeros(size, bool)
    marks[positions] = True
    return marks


def _allowed_by_priors(inputs: Inputs, rate: Rate) -> Allowed:
    variables, grid = inputs.variables, parent_variables(inputs, rate)
    if not len(grid):
        return Allowed()
    lower = max(float(variables.lower[grid].min()), 0.0)
    return Allowed(lower, float(variables.upper[grid].max()), float(variables.mean[grid].max()))


def _with_ranges(rates: dict[Rate, Allowed], background: Background) -> dict[Rate, Allowed]:
    return rates | {
        Rate[name]: Allowed(stated.lower, stated.upper, stated.value)
        for name, stated in background.assumed_rates.items()
    }


def of_fit(inputs: Inputs, data: Measurements) -> CheckedData:
    """As `fit` and `cascade` take them."""
    tables, size, kept = inputs.tables, len(inputs.tables["data"]), data.rows.ids
    rates = {rate: _allowed_by_priors(inputs, rate) for rate in Rate}
    return CheckedData(
        tables,
        inputs.background,
        inputs.model.parent_node,
        has_nine_tables=tables.nine is not None,
        ids=tables.own_ids("data", np.arange(size)),
        kept=_marked(size, kept),
        used=_marked(size, kept[~data.held_out]),
        censored=_marked(size, kept[np.isin(data.density, CENSORED_DENSITIES)]),
        rates=_with_ranges(rates, inputs.background),
    )


def of_estimate(estimates: Hierarchical) -> CheckedData:
    tables, rows = estimates.tables, estimates.results.rows
    size, settings = len(tables["data"]), settings_of(tables["rate"])
    rates = dict.fromkeys(Rate, Allowed())
    for name in estimates.results.rates:
        given = settings.get(name)
        lower, upper = (given.lower, given.upper) if given else (None, None)
        rates[Rate[name]] = Allowed(lower or 0.0, upper or math.inf, upper or math.inf)
    return CheckedData(
        tables,
        estimates.background,
        estimates.places.root,
        has_nine_tables=True,
        ids=estimates.data_ids,
        kept=_marked(size, rows.position),
        used=_marked(size, rows.position[rows.used]),
        censored=np.zeros(size, bool),
        rates=_with_ranges(rates, estimates.background),
    )

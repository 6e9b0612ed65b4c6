"""A command's view of the model, and of the tables that earlier commands wrote."""

from contextlib import closing
from functools import partial

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.faults import Faults
from dismod_py.inputs.options import FORMER_NAMES
from dismod_py.inputs.read import Inputs, read_inputs
from dismod_py.storage.building import rows_of
from dismod_py.storage.schema import TABLES, Schema
from dismod_py.storage.tables import Table, changed_since, read_in_batches, read_table
from dismod_py.workspace.session import Session
from dismod_py.workspace.spool import Spool

_MADE_BY = {
    "fit_var": "`fit`",
    "fit_data_subset": "`fit`",
    "depend_var": "`depend`",
    "predict": "`predict`",
    "truth_var": "`set truth_var`",
    "sample": "`sample`",
    "data_sim": "`simulate`",
    "prior_sim": "`simulate`",
}


def stale(table: str, finding: str, row: int | None = None) -> InputError:
    """The error for a result table that no longer fits the input tables."""
    again = _MADE_BY.get(table, "`init`")
    message = f"The {table} table no longer fits the input tables: {finding}. Run {again} again."
    return InputError(Fault(message, table, row))


class Workspace:
    """Make it, and read through it, inside `Session.reading`."""

    def __init__(
        self,
        session: Session,
        averages: bool = True,
        ignoring: str = "avgint",
        afresh: bool = False,
    ) -> None:
        """Changes by others to the input table `ignoring` do not spoil this command's result.

        `afresh` completes a model of nine tables by new defaults, in place of the stored ones.
        """
        self.session = session
        self.inputs: Inputs = read_inputs(session.database, averages, afresh, ignoring != "data")
        self.pending: dict[str, Table | None] = {}
        """Tables that this command is about to write, or (None) to drop."""
        tables = self.inputs.tables
        for name, table in tables.as_read.items():
            if name not in (*tables.shared, "option", ignoring):
                session.guard(partial(changed_since, self.session.database, table))
        if tables.nine is not None:
            session.guard(partial(tables.nine.changed, session.database, ("option", ignoring)))
            if tables.nine.data_edited:
                message = "The data table changed after `init`, so the fit is of the earlier data."
                session.warn(Fault(f"{message} Run `init` and `fit` again.", "data"))
        for warning in self.inputs.warnings:
            session.warn(warning)
        for row, name in enumerate(tables["option"].names):
            if name in FORMER_NAMES:
                message = f"The option {name} is now called {FORMER_NAMES[name]}. Rename it."
                session.warn(Fault(message, "option", row))
        if tables["time"].gap is not None:
            message = (
                f"time_id skips {tables['time'].gap}. As in dismod_at, a time_id in another table "
                "is taken as a position in this one. Renumber it 0, 1, 2, ... to be sure of that."
            )
            used = [tables[name].ids("time_id") for name in ("smooth_grid", "weight_grid")]
            if (np.concatenate(used) >= tables["time"].gap).any():
                session.warn(Fault(message, "time", tables["time"].gap))
        if averages:
            session.replace("age_avg", self.inputs.model.age_grid.tolist())

    def generator(self) -> "np.random.Generator":
        """Seeded anew by each command: by random_seed, or by the time if that is 0."""
        return np.random.default_rng(self.inputs.options.random_seed or self.session.began)

    def write(self, table: Table) -> None:
        """Queue a table, which later reads then see."""
        self.pending[table.name] = table
        nine = self.inputs.tables.nine
        rows = rows_of(nine.with_own_ids(table) if nine else table)
        self.session.change(partial(self.session.database.replace, table.schema, rows))

    def has(self, name: str) -> bool:
        if name in self.pending:
            return self.pending[name] is not None
        return self.session.database.has(name)

    def require(self, name: str) -> None:
        if not self.has(name):
            message = f"There is no {name} table. Run {_MADE_BY.get(name, '`init`')} first."
            raise InputError(Fault(message, name))

    def read(self, name: str, *columns: str) -> Table:
        """A table that an earlier command wrote; only `columns` of it, if any are named."""
        self.require(name)
        if (table := self.pending.get(name)) is not None:
            return table
        chosen = tuple(c for c in TABLES[name].columns if c.name in columns or not columns)
        faults = Faults()
        gaps = name not in ("data_subset", "bnd_mulcov", "data_sim", "prior_sim")
        table = read_table(self.session.database, Schema(name, "", chosen), faults, gaps)
        faults.raise_any()
        if name in ("var", "data_subset", "bnd_mulcov"):
            self.session.guard(partial(changed_since, self.session.database, table))
        nine = self.inputs.tables.nine
        return nine.with_positions(table) if nine else table

    def vector(self, name: str, column: str | None = None) -> Floats:
        """A column, by default the values, of a table that has one row for each variable."""
        column = column or f"{name}_value"
        values, count = self.read(name, column)[column], len(self.inputs.variables)
        if len(values) != count:
            raise stale(name, f"it has {len(values)} rows, but the model has {count} variables")
        return values

    def fit_to_data(self) -> Table:
        table, count = self.read("fit_data_subset"), len(self.inputs.data)
        if len(table) != count:
            raise stale(
                "fit_data_subset", f"it has {len(table)} rows, but {count} data rows are kept"
            )
        return table

    def spool(self, width: int) -> Spool:
        return self.session.resources.enter_context(closing(Spool(width)))

    def spooled_samples(self) -> Spool:
        """A row for each sample."""
        self.require("sample")
        spool = self.spool(len(self.inputs.variables))
        for values in read_in_batches(
            self.session.database, "sample", TABLES["sample"].columns[-1]
        ):
            spool.append(values)
        if spool.width and spool.size % spool.width:
            finding = f"its {spool.size} rows are no multiple of the {spool.width} variables"
            raise stale("sample", finding)
        return spool

    def samples(self) -> Floats:
        """(sample, variable)."""
        return self.spooled_samples().read()

"""Reads the user's nine tables into the columns of the ordinary ones, with nulls left open."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import choose_from
from dismod_py.common.names import DENSITY_NAMES, INTEGRAND_NAMES, MULCOV_TYPES, RATE_NAMES
from dismod_py.inputs.assumed_rates import AssumedRate
from dismod_py.inputs.nine_tables import background_tables
from dismod_py.inputs.nine_tables.background_tables import BackgroundRows
from dismod_py.inputs.nine_tables.schema import MEASUREMENT, NINE, RECTANGLE, with_optional
from dismod_py.inputs.nine_tables.weights import WeightPoints, read_weights
from dismod_py.inputs.nine_tables.written import Names, UserFaults, Written, as_id, is_blank
from dismod_py.inputs.rules import places
from dismod_py.inputs.tables import ONE_GROUP, with_covariates
from dismod_py.storage.building import table_of
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import INPUTS, Column, Schema, covariate_column
from dismod_py.storage.tables import Table, read_table

_NEEDED = {
    "node": "node_name and parent",
    "rate": "rate_name, and a row for each rate that is not zero",
    "data": "integrand_name, node_name, age_lower, age_upper, time_lower, time_upper, meas_value "
    "and meas_std",
}
_STALE_COLUMNS = ("parent_smooth_id", "child_smooth_id", "child_nslist_id", "group_smooth_id")


@dataclass(frozen=True)
class UserModel:
    """`rate` has the columns of the nine-table schema, and `mulcov.rate_id` is a Rate."""

    tables: dict[str, Table]
    weights: WeightPoints
    written: dict[str, Written]
    notes: list[str]
    background: BackgroundRows


class _Reader:
    def __init__(self, database: Database, faults: UserFaults) -> None:
        self.database, self.faults = database, faults
        self.tables: dict[str, Table] = {}
        self.names: dict[str, Names] = {}
        self.notes: list[str] = []
        self.unstated: list[int] = []  # the covariates that avgint has no column for

    def open(self, name: str) -> Written:
        written = self.faults.written[name] = Written(self.database, name, self.faults)
        if name in _NEEDED and not (written.types if name == "data" else len(written)):
            message = (
                f"The {name} table is missing or empty. With no smooth table, a model is read as "
                f"nine tables, and needs this one, with {_NEEDED[name]}."
            )
            self.faults.add(message, name)
        return written

    def plain(self, written: Written, columns: Sequence[Column]) -> Table:
        """Columns that refer to nothing. The table's own name column may be called `name`."""
        others = {f"{written.name}_name": ("name", written.name), "option_value": ("value",)}
        texts = {
            c.name: written.texts(c, *others.get(c.name, ())) for c in columns if c.type == "text"
        }
        numbers = {c.name: written.numbers(c) for c in columns if c.type != "text"}
        schema = Schema(written.name, "", tuple(columns))
        table = self.tables[written.name] = Table(schema, len(written), numbers, texts, frozenset())
        return table

    def listed(self, name: str, columns: Sequence[Column], addable: Sequence[str] = ()) -> Table:
        """A table that others refer to."""
        written = self.open(name)
        table = self.plain(written, columns)
        _respell(table.texts[f"{name}_name"], RATE_NAMES if name == "rate" else addable)
        ids = written.ids if written.has_ids else None
        self.names[name] = Names(name, table.names, ids, addable)
        return table

    def refer(self, written: Written, target: str, needed: bool = False) -> Floats:
        """With one row to choose from, a missing column means that row."""
        names = self.names[target]
        rows = names.rows(written, self.faults)
        if needed and len(written) and f"{target}_id" not in written.used:
            if len(names.names) == 1:
                return np.zeros(len(written))
            message = f"The {written.name} table has no column {target}_name or {target}_id."
            self.faults.add(f"{message} Add one.", written.name, column=f"{target}_name")
        elif needed and (target, written.name) != ("node", "avgint"):
            for row in np.flatnonzero(np.isnan(rows)).tolist():
                self.faults.cell(written.name, row, f"{target}_id", None, f"Give the {target}.")
        return rows

    def nodes(self) -> None:
        table = self.listed("node", INPUTS["node"].columns[:1])
        parents = self.names["node"].rows(self.faults.written["node"], self.faults, "parent")
        self.tables["node"] = table_of(INPUTS["node"], node_name=table.names, parent=parents)
        if (root := places.node_named(self.tables["node"], places.ROOT)) is not None:
            self.names["node"].add_alias(places.ROOT, root)

    def rates(self) -> None:
        table = self.listed("rate", NINE["rate"].columns)
        written = self.faults.written["rate"]
        for row, name in enumerate(table.names):
            if name not in RATE_NAMES:
                self.faults.cell("rate", row, "rate_name", name, choose_from(name, RATE_NAMES))
        heading = written.find("parent_smooth_id")
        if heading and not all(map(is_blank, written.cells[heading])):
            for row in np.flatnonzero(list(map(is_blank, written.cells[heading]))).tolist():
                table["lower"][row] = table["upper"][row] = 0.0
                self.notes.append(f"{table.names[row]} is zero, as its parent_smooth_id is null.")
        remedy = "To have no effects of children, give child_std = 0."
        self._note_null_smoothings(written, "child_smooth_id", remedy)

    def open_background(self, name: str) -> Written:
        return background_tables.open_background(self.database, name, self.faults, self.notes)

    def assumed_rates(self) -> dict[str, AssumedRate]:
        """Such a rate need not be listed in the rate table."""
        written, rates = self.open_background("assumed_rate"), self.tables["rate"]
        assumed = background_tables.read_assumed_rates(written, self.faults)
        added = [name for name in assumed if name not in rates.names]
        columns = {name: [*cells, *[None] * len(added)] for name, cells in rates.texts.items()}
        columns |= {name: [*cells, *[None] * len(added)] for name, cells in rates.numbers.items()}
        self.tables["rate"] = table_of(rates.schema, **columns | {"rate_name": rates.names + added})
        self.names["rate"].extend(added)
        return assumed

    def background(self, assumed: dict[str, AssumedRate]) -> BackgroundRows:
        nodes, covariates, faults = self.names["node"], self.names["covariate"], self.faults
        people, values = map(self.open_background, ("population", "place_covariate"))
        return BackgroundRows(
            background_tables.read_counts(people, nodes, faults),
            background_tables.read_place_values(values, nodes, covariates, faults),
            assumed,
            background_tables.read_studies(faults.written["data"]),
        )

    def _note_null_smoothings(self, written: Written, column: str, remedy: str) -> None:
        """Among twenty tables, a null there switches something off."""
        cells = written.cells[heading] if (heading := written.find(column)) else ()
        ids = [str(k) for k, cell in zip(written.ids, cells, strict=False) if is_blank(cell)]
        if 0 < len(ids) < len(written):
            where = f"{written.name}.{column} is null in row {', '.join(ids)}"
            self.notes.append(f"{where}, but that has no effect without a smooth table. {remedy}")

    def _rates_of_multipliers(self, written: Written) -> Floats:
        """Where `rate` has no ids, a rate_id may be a position in it, or dismod_at's number."""
        names, heading = self.names["rate"], written.find("rate_id")
        used = {as_id(cell) for cell in written.cells[heading]} - {None} if heading else set()
        if names.by_id is None and used:
            by_position = dict(enumerate(range(len(names.names))))
            usual = {RATE_NAMES.index(name): row for row, name in enumerate(names.names)}
            readings = [r for r in (by_position, usual) if used <= r.keys()]
            if len({tuple(r[k] for k in r if k in used) for r in readings}) == 1:
                names.by_id = readings[0]
        rows = self.refer(written, "rate")
        kinds = [RATE_NAMES.index(name) for name in names.names]
        return np.array([np.nan if np.isnan(row) else kinds[int(row)] for row in rows])

    def multipliers(self) -> None:
        written = self.open("mulcov")
        kinds = written.texts(INPUTS["mulcov"].columns[0], "type")
        _respell(kinds, MULCOV_TYPES)
        self._note_null_smoothings(written, "group_smooth_id", "To have no multiplier, delete it.")
        group = Column("group_id", "integer", "", nullable=True, default=0)
        self.tables["mulcov"] = table_of(
            INPUTS["mulcov"],
            mulcov_type=kinds,
            rate_id=self._rates_of_multipliers(written),
            integrand_id=self.refer(written, "integrand"),
            covariate_id=self.refer(written, "covariate", needed=True),
            group_id=written.numbers(group),
        )

    def _covariates(self, written: Written) -> dict[str, Floats]:
        """Under its name, or as x_ and its id. The x_ columns go by position if only that fits."""
        listed, columns = self.faults.written["covariate"], {}
        by_id, by_place = (
            all(written.has(f"x_{k}") for k in ks) for ks in (listed.ids, range(len(listed)))
        )
        renumbered = not by_id and (by_place or (written.has("x_0") and 0 not in listed.ids))
        numbers = range(len(listed)) if renumbered else listed.ids
        reserved = {name.casefold() for name in written.taken}
        for j, (number, name) in enumerate(
            zip(numbers, self.names["covariate"].names, strict=True)
        ):
            named = written.has(name) and name.casefold() not in reserved
            spellings = [f"x_{number}"] if written.has(f"x_{number}") else []
            spellings += [name] if named else []
            values = np.full(len(written), np.nan)
            for spelling in spellings:
                given = written.numbers(dataclasses.replace(covariate_column(j), name=spelling))
                for row in np.flatnonzero(np.abs(given - values) > 0).tolist():
                    remedy = f"x_{number} gives another value. Keep one of the two columns."
                    self.faults.cell(written.name, row, spelling, given[row], remedy)
                values = np.where(np.isnan(given), values, given)
            if not spellings and len(written) and written.name == "avgint":
                self.unstated.append(j)
            columns[f"x_{j}"] = values
        return columns

    def rows(self, name: str) -> None:
        written = self.open(name)
        columns = {c.name: written.numbers(c) for c in RECTANGLE + MEASUREMENT * (name == "data")}
        for target in ("integrand", "node", "subgroup"):
            columns[f"{target}_id"] = self.refer(written, target, needed=target != "subgroup")
        if len(self.tables["subgroup"]) > 1:
            self.refer(written, "subgroup", needed=True)
        columns["subgroup_id"] = np.nan_to_num(columns["subgroup_id"])
        weighed = "weight" not in map(str.casefold, self.names["covariate"].names)
        columns["weight_id"] = self.names["weight"].rows(written, self.faults, bare=weighed)
        if name == "data":
            rows, names = self.refer(written, "density"), self.names["density"].names
            usual = [
                DENSITY_NAMES.index(word) if word in DENSITY_NAMES else np.nan for word in names
            ]
            columns["density_id"] = np.array([*usual, np.nan])[
                np.nan_to_num(rows, nan=-1).astype(int)
            ]
        columns |= self._covariates(written)
        schema = with_covariates(INPUTS[name], len(self.tables["covariate"]))
        self.tables[name] = table_of(schema, **columns)

    def vocabulary(self) -> None:
        """The integrands, densities and subgroups, which all have a default."""
        multipliers = len(Written(self.database, "mulcov", self.faults))
        addable = [*INTEGRAND_NAMES, *(f"mulcov_{k}" for k in range(multipliers))]
        self.listed("integrand", NINE["integrand"].columns, addable)
        densities = self.listed("density", INPUTS["density"].columns, DENSITY_NAMES)
        for row, name in enumerate(densities.names):
            if name not in DENSITY_NAMES:
                remedy = choose_from(name, DENSITY_NAMES)
                self.faults.cell("density", row, "density_name", name, remedy)
        if not len(densities):
            self.names["density"] = Names("density", list(DENSITY_NAMES), range(len(DENSITY_NAMES)))
        if not len(self.listed("subgroup", INPUTS["subgroup"].columns)):
            self.tables["subgroup"] = table_of(
                INPUTS["subgroup"], subgroup_name=[ONE_GROUP], group_id=[0], group_name=[ONE_GROUP]
            )
            self.names["subgroup"] = Names("subgroup", [ONE_GROUP], [0])

    def varying_covariates(self) -> None:
        written = self.open("rate_eff_cov")
        targets = ("node", "covariate", "weight")
        ids = {f"{target}_id": self.refer(written, target, needed=True) for target in targets}
        split = written.numbers(INPUTS["rate_eff_cov"].columns[2])
        self.tables["rate_eff_cov"] = table_of(INPUTS["rate_eff_cov"], split_value=split, **ids)

    def finish_integrands(self) -> None:
        names, given = self.names["integrand"].names, self.tables["integrand"]["minimum_meas_cv"]
        shares = np.concatenate([given, np.full(len(names) - len(given), np.nan)])
        self.tables["integrand"] = table_of(
            INPUTS["integrand"], integrand_name=names, minimum_meas_cv=shares
        )
        ids = self.faults.written["mulcov"].ids
        if ids != list(range(len(ids))) and any(re.match("mulcov_", name) for name in names):
            message = "An integrand mulcov_N needs mulcov_id to run 0, 1, 2, ... Renumber it."
            self.faults.add(message, "mulcov", column="mulcov_id")

    def note_unread_columns(self) -> None:
        """A misspelt setting would otherwise be ignored in silence."""
        for name in ("node", "rate", "integrand", "covariate", "mulcov", "data", "avgint"):
            known = [column.name for column in NINE[name].columns]
            known += self.names["covariate"].names * (name in ("data", "avgint"))
            for heading, cells in self.faults.written[name].extras().items():
                remedy = choose_from(
                    heading, [k for k in known if not self.faults.written[name].has(k)]
                )
                suspect = name == "rate" or remedy.startswith("Did")
                exempt = heading.startswith("c_") or heading in (
                    "index",
                    f"{name}_name",
                    *_STALE_COLUMNS,
                )
                if suspect and not exempt and not all(map(is_blank, cells)):
                    self.notes.append(f"The column {heading!r} of {name} is ignored. {remedy}")


def _respell(names: list[str | None], known: Sequence[str]) -> None:
    spelled = {name.casefold(): name for name in known}
    names[:] = [spelled.get((name or "").casefold(), name) for name in names]


def read_user_model(database: Database, faults: UserFaults) -> UserModel:
    reader = _Reader(database, faults)
    reader.plain(reader.open("option"), INPUTS["option"].columns)
    reader.nodes()
    reader.rates()
    covariates = reader.listed("covariate", with_optional(INPUTS["covariate"].columns, reference=0))
    if len(covariates) and not faults.written["covariate"].has("reference"):
        reader.notes.append("The covariate table has no column reference, so each is 0.")
    reader.vocabulary()
    axes = {
        axis: read_table(database, dataclasses.replace(INPUTS[axis], optional=True), faults)
        for axis in ("age", "time")
    }
    reader.tables |= axes
    faults.raise_any()
    assumed = reader.assumed_rates()
    weights = read_weights(database, axes, faults)
    reader.names["weight"] = weights.names
    reader.multipliers()
    reader.rows("data")
    reader.rows("avgint")
    reader.varying_covariates()
    reader.finish_integrands()
    background = reader.background(assumed)
    faults.raise_any()
    for j in np.setdiff1d(reader.unstated, background.place_values.covariate).astype(int):
        name = covariates.names[j]
        reader.notes.append(f"avgint has no column {name}, so it predicts at the reference.")
    reader.note_unread_columns()
    return UserModel(reader.tables, weights, faults.written, reader.notes, background)

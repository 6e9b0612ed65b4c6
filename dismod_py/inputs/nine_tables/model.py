"""The twenty tables of a nine-table model: the user's, joined with what `init` supplied."""

import dataclasses
import hashlib
import json
from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints, look_up
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.faults import Faults
from dismod_py.common.names import DENSITY_NAMES, RATE_NAMES, Density
from dismod_py.inputs.background import Background
from dismod_py.inputs.nine_tables.background_tables import background_of, with_place_values
from dismod_py.inputs.nine_tables.checks import checked_tables
from dismod_py.inputs.nine_tables.defaults.choose_defaults import supply
from dismod_py.inputs.nine_tables.defaults.densities import standard_errors
from dismod_py.inputs.nine_tables.reading import UserModel, read_user_model
from dismod_py.inputs.nine_tables.schema import STORED
from dismod_py.inputs.nine_tables.written import UserFaults, Written
from dismod_py.inputs.options import OptionTable
from dismod_py.inputs.tables import InputTables
from dismod_py.storage.building import table_of, with_columns
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import INPUTS
from dismod_py.storage.tables import Table, check_references, read_table


@dataclass(frozen=True)
class UserTables:
    """The user's tables, checked, with what they leave open still null."""

    tables: InputTables
    parent: int
    background: Background
    source: UserModel

    @property
    def notes(self) -> list[str]:
        return self.source.notes

    @property
    def data_ids(self) -> Ints:
        return np.array(self.source.written["data"].ids, np.int64)

    @property
    def digest(self) -> str:
        """Of all that a fit depends on, which avgint and the solver's options are not."""
        options, weights = self.tables.options.values, self.source.weights
        integrands = self.tables["integrand"]
        shares = zip(integrands.names, integrands["minimum_meas_cv"].tolist(), strict=True)
        parts = [
            _digests(self.source, self.parent),
            sorted(options.hold_out_integrand),
            sorted((name, share) for name, share in shares if share > 0),
            [own.tolist() for own in (weights.owner, weights.age, weights.time, weights.value)],
        ]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    def changed(self, database: Database, ignoring: Container[str] = ()) -> str | None:
        """The name of a table that is no longer as it was read."""
        return _changed(self.source.written, database, ignoring)


def _changed(
    tables: dict[str, Written], database: Database, ignoring: Container[str]
) -> str | None:
    for name, written in tables.items():
        if name not in ignoring and written.rows_in(database) != written.as_read:
            return name
    return "smooth" if database.has("smooth") else None


@dataclass(frozen=True)
class NineTables:
    background: Background
    written: dict[str, Written]
    supplied: dict[str, Table]  # under the names that they are stored by
    ids: dict[str, Ints]  # the user's id of each row, for tables where that is not its position
    data_edited: bool  # since `init`

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(text or "" for text in self.supplied["assumption"].texts["message"])

    def changed(self, database: Database, ignoring: Container[str]) -> str | None:
        """The name of a table that is no longer as it was read."""
        return _changed(self.written, database, ignoring)

    def _referring(self, table: Table) -> list[tuple[str, Ints]]:
        return [(c.name, self.ids[c.refers]) for c in table.schema.columns if c.refers in self.ids]

    def with_own_ids(self, table: Table) -> Table:
        """A result table as it is stored, so that SQL joins it to the right rows of the user's."""
        columns = {
            name: look_up(ids.astype(float), table.ids(name), np.nan)
            for name, ids in self._referring(table)
        }
        return dataclasses.replace(table, numbers=table.numbers | columns)

    def with_positions(self, table: Table) -> Table:
        """The inverse of `with_own_ids`. An id that no row has becomes one past the last row."""
        columns = {}
        for name, ids in self._referring(table):
            rows = {own: row for row, own in enumerate(ids.tolist())} | {NONE: np.nan}
            found = [rows.get(own, len(ids)) for own in table.ids(name).tolist()]
            columns[name] = np.array(found, float)
        return dataclasses.replace(table, numbers=table.numbers | columns)


def _own_ids(user: UserModel) -> dict[str, Ints]:
    found = {}
    for name in ("node", "integrand", "covariate", "mulcov", "subgroup", "data", "avgint", "rate"):
        written = user.written[name]
        if written.has_ids:
            unused = iter(range(max(written.ids) + 1, 2**62))
            if name == "rate":
                listed = dict(zip(user.tables[name].names, written.ids, strict=False))
                usual = all(RATE_NAMES.index(rate) == own for rate, own in listed.items())
                ids = [
                    listed.get(rate, k if usual else next(unused))
                    for k, rate in enumerate(RATE_NAMES)
                ]
            else:
                added = len(user.tables[name]) - len(written)
                ids = written.ids + [next(unused) for _ in range(added)]
            if ids != list(range(len(ids))):
                found[name] = np.array(ids, np.int64)
    return found


def _digests(user: UserModel, parent: int) -> dict[str, str]:
    """Of what the defaults depend on. Stored fits need this to give the same in every release.

    Only cells that are given count, so that a column that a release adds changes nothing.
    """
    found = {}
    integrands = np.array([*user.tables["integrand"].names, ""])
    for name in ("node", "rate", "covariate", "mulcov", "data"):
        table, digest = user.tables[name], hashlib.sha256()
        for column, values in sorted(table.numbers.items()):
            if column == "integrand_id":
                digest.update(json.dumps(integrands[table.ids(column)].tolist()).encode())
            elif (given := table.given(column)).any():
                digest.update(column.encode() + given.tobytes())
                digest.update(values[given].astype("<f8").tobytes())
        texts = {column: cells for column, cells in table.texts.items() if any(cells)}
        digest.update(json.dumps(texts, sort_keys=True).encode())
        found[name] = digest.hexdigest()
    return found | {"option": str(parent)} | user.background.digests()


def _init_again(finding: str, table: str) -> InputError:
    return InputError(Fault(f"{finding} Run `init` again; it drops the earlier results.", table))


def _read_stored(database: Database, faults: Faults) -> dict[str, Table]:
    for name in STORED:
        if not database.has(name):
            raise _init_again(f"There is no smooth table, and no {name} table from `init`.", name)
    stored = {name: read_table(database, schema, faults) for name, schema in STORED.items()}
    sizes = {name.removeprefix("supplied_"): len(table) for name, table in stored.items()}
    del sizes["integrand"]  # supplied_mulcov refers to the user's
    for table in stored.values():
        check_references(table, sizes | {"density": len(DENSITY_NAMES)}, faults)
    faults.raise_any()
    return stored


def _edited(stored: dict[str, Table], digests: dict[str, str], uses_data: bool) -> bool:
    """Whether the data have changed since `init`. Any other change is an error."""
    source = stored["supplied_source"].texts
    then = dict(zip(source["table_name"], source["digest"], strict=True))
    then.setdefault("study", digests["study"])  # a model from before studies takes no note of them
    changed = [name or "" for name in then | digests if then.get(name) != digests.get(name or "")]
    changed = ["data" if name == "study" else name for name in changed]
    for name in changed:
        if name != "data" or uses_data:
            what = "The parent node" if name == "option" else f"The {name} table"
            raise _init_again(f"{what} has changed since `init` chose the grids and priors.", name)
    return bool(changed)


def _axis(name: str, stored: Table, needed: list[Floats], step: float | None = None) -> Table:
    """avgint and weight may change without `init`, so the stored values are extended as needed.

    A larger oldest age is a whole number of steps, which leaves the earlier steps where they were.
    """
    values, wanted = stored[name], np.concatenate(needed)
    if step is not None and wanted.max(initial=0.0) > values.max():
        wanted = np.append(wanted, max(np.ceil(wanted.max() / step) * step, wanted.max()))
    return table_of(INPUTS[name], **{name: np.append(values, np.setdiff1d(wanted, values))})


def _grids(user: UserModel, supplied: dict[str, Table], step: float) -> dict[str, Table]:
    """The tables age, time, weight and weight_grid."""
    points, tables, ids, counts = user.weights, {}, {}, {}
    times = np.nan_to_num(points.time, nan=supplied["supplied_time"]["time"][0])
    for name, values in (("age", points.age), ("time", times)):
        limits = [
            np.array([rows[f"{name}_lower"].min(), rows[f"{name}_upper"].max()])
            for rows in (user.tables["data"], user.tables["avgint"])
            if len(rows)
        ]
        stored = supplied[f"supplied_{name}"]
        beyond = [own[(own < stored[name].min()) | (own > stored[name].max())] for own in limits]
        tables[name] = _axis(name, stored, [values, *beyond], step if name == "age" else None)
        rows = {value: row for row, value in enumerate(tables[name][name].tolist())}
        ids[f"{name}_id"] = [rows[value] for value in values.tolist()]
        owners = range(len(points.names.names))
        counts[f"n_{name}"] = [len(np.unique(values[points.owner == k])) for k in owners]
    names = [name or None for name in points.names.names]
    return tables | {
        "weight": table_of(INPUTS["weight"], weight_name=names, **counts),
        "weight_grid": table_of(
            INPUTS["weight_grid"], weight_id=points.owner, weight=points.value, **ids
        ),
    }


def _options(given: Table, supplied: Table) -> Table:
    """The user's rows, then the supplied ones that they leave open."""
    names, values = given.names, list(given.texts["option_value"])
    for name, value in zip(
        supplied.texts["option_name"], supplied.texts["option_value"], strict=True
    ):
        if (name := name or "") not in names:
            if not (name == "parent_node_name" and "parent_node_id" in names):
                names.append(name)
                values.append(value)
        elif name == "rate_case" and (values[names.index(name)] or "").startswith("iota_"):
            values[names.index(name)] = value  # these only restate which rates are zero
    return table_of(INPUTS["option"], option_name=names, option_value=values)


def _joined(user: UserModel, supplied: dict[str, Table], faults: Faults) -> InputTables:
    tables = user.tables | {name: table_of(INPUTS[name]) for name in ("nslist", "nslist_pair")}
    for name in ("prior", "smooth", "smooth_grid", "rate"):
        tables[name] = dataclasses.replace(supplied[f"supplied_{name}"], schema=INPUTS[name])
    tables["density"] = table_of(INPUTS["density"], density_name=DENSITY_NAMES)
    smoothings = supplied["supplied_mulcov"]["group_smooth_id"]
    tables["mulcov"] = with_columns(tables["mulcov"], group_smooth_id=smoothings)

    integrands, own = tables["integrand"], supplied["supplied_integrand"]
    shares = dict(zip(own.texts["integrand_name"], own["minimum_meas_cv"].tolist(), strict=True))
    defaults = [shares.get(name, 0.0) for name in integrands.names]
    chosen = np.where(integrands.given("minimum_meas_cv"), integrands["minimum_meas_cv"], defaults)
    tables["integrand"] = with_columns(integrands, minimum_meas_cv=chosen)

    data = with_columns(tables["data"], **supplied["supplied_data"].numbers)
    errors = standard_errors(data, tables["integrand"])
    counted = data["density_id"] == Density.binomial
    tables["data"] = with_columns(data, meas_std=np.where(counted, data["meas_std"], errors))

    option = tables["option"] = _options(tables["option"], supplied["supplied_option"])
    options = OptionTable(option.names, option.texts["option_value"], faults)
    tables |= _grids(user, supplied, options.values.ode_step_size)
    return InputTables({name: tables[name] for name in INPUTS}, {}, options, frozenset())


def _supplied_afresh(user: UserModel, checked: InputTables, parent: int) -> dict[str, Table]:
    tables, assumptions = supply(checked, parent)
    digests = _digests(user, parent)
    columns = {f"supplied_{name}": cells for name, cells in tables.items()} | {
        "supplied_source": {"table_name": list(digests), "digest": list(digests.values())},
        "assumption": {"message": [*user.notes, *assumptions]},
    }
    return {name: table_of(schema, **columns[name]) for name, schema in STORED.items()}


def read_user_tables(database: Database, faults: UserFaults | None = None) -> UserTables:
    """Call this inside a transaction. Raises an InputError with all the faults that it finds."""
    faults = faults or UserFaults()
    user = read_user_model(database, faults)
    checked, parent = checked_tables(user.tables, faults)
    background = background_of(user.background, user.tables, faults)
    faults.raise_any()
    filled = {name: with_place_values(checked[name], background) for name in ("data", "avgint")}
    checked = dataclasses.replace(checked, tables=checked.tables | filled)
    return UserTables(checked, parent, background, user)


def read_nine_tables(
    database: Database, afresh: bool, uses_data: bool
) -> tuple[InputTables, Faults]:
    """The tables, and the collector through which later rules name the user's own cells."""
    faults = UserFaults()
    given = read_user_tables(database, faults)
    user, checked, parent, edited = given.source, given.tables, given.parent, False
    if afresh:
        supplied = _supplied_afresh(user, checked, parent)
    else:
        supplied = _read_stored(database, faults)
        edited = _edited(supplied, _digests(user, parent), uses_data)
        if edited:  # these rows are only checked, and never fitted
            supplied["supplied_data"] = _supplied_afresh(user, checked, parent)["supplied_data"]
        for name in ("data", "mulcov"):
            if len(supplied[own := f"supplied_{name}"]) != len(user.tables[name]):
                raise _init_again(f"{own} does not have a row for each of {name}.", own)
    nine = NineTables(given.background, user.written, supplied, _own_ids(user), edited)
    user = dataclasses.replace(user, tables=checked.tables)
    return dataclasses.replace(_joined(user, supplied, faults), nine=nine), faults

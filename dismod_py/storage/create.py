"""`create_database`: the twenty input tables from lists of dicts that refer by name."""

import dataclasses
import numbers
import sqlite3
from collections.abc import Collection, Iterable, Mapping, MutableMapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from dismod_py.common.names import DENSITY_NAMES, PRIOR_KINDS, RATE_NAMES
from dismod_py.files.write import draft_of
from dismod_py.storage.cells import fill
from dismod_py.storage.connection import put_in_place
from dismod_py.storage.location import DatabaseLike, database_file
from dismod_py.storage.schema import INPUTS, Column, Schema, covariate_column

Row = MutableMapping[str, Any]
Rows = list[list[Any]]

_RECTANGLE = ("age_lower", "age_upper", "time_lower", "time_upper")
_DATA_OPTIONAL = ("meas_std", "eta", "nu", "sample_size")
_PRIOR_OPTIONAL = ("lower", "upper", "std", "eta", "nu")


class _Ids(dict[Any, int]):
    """From names to ids, with a KeyError that says where a name was looked for."""

    def __init__(self, table: str, names: Iterable[Any]) -> None:
        super().__init__((name, index) for index, name in enumerate(names))
        self._table = table

    def __missing__(self, name: Any) -> int:
        raise KeyError(f"there is no {self._table} named {name!r}")

    def or_null(self, name: Any) -> int | None:
        return None if name is None or (name == "" and name not in self) else self[name]


def _notice(rows: Sequence[Row], key: str, table: str) -> None:
    if any(key not in row for row in rows):
        print(f"create_database Warning: a row of {table} has no {key}, so the first one is used.")


def _extra_columns(table: str, rows: Sequence[Row], options: Sequence[Row]) -> list[Column]:
    listed = {row["name"]: row["value"] for row in options}.get(f"{table}_extra_columns") or ""
    columns = []
    for name in listed.split() if rows else ():
        kinds = [(str, "text"), (numbers.Integral, "integer"), (numbers.Real, "real")]
        declared = next((sql for kind, sql in kinds if isinstance(rows[0][name], kind)), None)
        if declared is None:
            raise AssertionError(
                f"{table} row 0 has {rows[0][name]!r} in its extra column {name}. "
                "Give a str, an int or a float: that sets the column's type."
            )
        columns.append(Column(name, declared, ""))
    return columns


def _smooth_grid(
    smooth_table: Sequence[Row], ages: Sequence[Any], times: Sequence[Any], priors: _Ids
) -> Rows:
    rows = []
    for index, smooth in enumerate(smooth_table):
        oldest = max((float(ages[i]) for i in smooth["age_id"]), default=None)
        latest = max((float(times[j]) for j in smooth["time_id"]), default=None)
        for i in smooth["age_id"]:
            for j in smooth["time_id"]:
                value, dage, dtime = smooth["fun"](ages[i], times[j])
                constant = isinstance(value, numbers.Real) and not isinstance(
                    value, numbers.Integral
                )
                names = [
                    None if constant else value,
                    None if float(ages[i]) == oldest else dage,
                    None if float(times[j]) == latest else dtime,
                ]
                rows.append([index, i, j, *map(priors.or_null, names), value if constant else None])
    return rows


def _subgroups(subgroup_table: Sequence[Row]) -> Rows:
    if not subgroup_table:
        raise AssertionError("subgroup_table is empty. Give [{'subgroup': 'all', 'group': 'all'}].")
    rows: Rows = []
    for row in subgroup_table:
        group_id = rows[-1][1] + (row["group"] != rows[-1][2]) if rows else 0
        rows.append([row["subgroup"], group_id, row["group"]])
    return rows


def _write(path: Path, schemas: Mapping[str, Schema], tables: Mapping[str, Rows]) -> None:
    """The old file is replaced only once the new one is whole."""
    with closing(sqlite3.connect(":memory:")) as memory:
        for name, schema in schemas.items():
            fill(memory, schema, tables[name])
        memory.commit()
        with draft_of(path) as draft:
            with closing(sqlite3.connect(draft)) as file:
                file.execute("pragma journal_mode = memory")
                memory.backup(file)
            # Clients of dismod_at make a database anew while they still have the old one open.
            put_in_place(draft, path)


def create_database(
    file_name: DatabaseLike,
    age_list: Sequence[Any],
    time_list: Sequence[Any],
    integrand_table: Sequence[Row] = (),
    node_table: Sequence[Row] = (),
    subgroup_table: Sequence[Row] = (),
    weight_table: Sequence[Row] = (),
    covariate_table: Sequence[Row] = (),
    avgint_table: Sequence[Row] = (),
    data_table: Sequence[Row] = (),
    prior_table: Sequence[Row] = (),
    smooth_table: Sequence[Row] = (),
    nslist_dict: Mapping[str, Collection[Sequence[str]]] | Sequence[Any] = (),
    rate_table: Sequence[Row] = (),
    mulcov_table: Sequence[Row] = (),
    option_table: Sequence[Row] = (),
    rate_eff_cov_table: Sequence[Row] = (),
) -> None:
    """Write dismod_at's twenty input tables, in place of any old file.

    Each table is a list of dicts, which refer to each other by name. `age_id` and `time_id` list
    positions in `age_list` and `time_list`. A missing `subgroup` or `group` means the first, and
    prints a notice. `example_db/make_example.py` is a whole model.

    As in dismod_at, the model is not validated: `init` does that. An unknown name or a missing key
    is a KeyError, and a NaN an AssertionError. Unknown rate names and surplus keys are ignored. The
    defaults of avgint, data and prior rows are added to your dicts.

    Args:
        file_name: The database to write.
        age_list: The ages that grids may use.
        time_list: The times that grids may use.
        integrand_table: `name`; optionally `minimum_meas_cv`.
        node_table: `name` and `parent`, which is "" for a root.
        subgroup_table: `subgroup` and `group`. It needs at least one row.
        weight_table: `name`, `age_id`, `time_id` and `fun`, where `fun(age, time)` is the weight.
        covariate_table: `name` and `reference`; optionally `max_difference`.
        avgint_table: `integrand`, `node`, `weight` ("" for constant), `age_lower`, `age_upper`,
            `time_lower`, `time_upper`, each covariate's name and each extra column; optionally
            `subgroup`.
        data_table: The same, and `hold_out`, `density` and `meas_value`; optionally `meas_std`,
            `eta`, `nu` and `sample_size`.
        prior_table: `name`, `density` and `mean`; optionally `lower`, `upper`, `std`, `eta` and
            `nu`.
        smooth_table: `name`, `age_id`, `time_id` and `fun`; optionally `mulstd_value_prior_name`,
            `mulstd_dage_prior_name` and `mulstd_dtime_prior_name`. `fun(age, time)` returns
            `(value, dage, dtime)`: names of priors, or None. A float as `value` is a constant.
        nslist_dict: For each list's name, pairs of a node's name and a smoothing's name.
        rate_table: `name`; optionally `parent_smooth`, `child_smooth` and `child_nslist`.
        mulcov_table: `covariate`, `type`, `effected` (a rate or an integrand) and `smooth`;
            optionally `group` and `subsmooth`.
        option_table: `name` and `value`.
        rate_eff_cov_table: `node_name`, `covariate_name`, `split_value` and `weight_name`.

    Example:
        >>> constant = {"age_id": [0], "time_id": [0], "fun": lambda age, time: (0.01, None, None)}
        >>> dismod_py.create_database(
        ...     "known.db",
        ...     [0, 100],
        ...     [2020],
        ...     node_table=[{"name": "world", "parent": ""}],
        ...     subgroup_table=[{"subgroup": "all", "group": "all"}],
        ...     smooth_table=[{"name": "constant", **constant}],
        ...     rate_table=[{"name": "iota", "parent_smooth": "constant"}],
        ...     option_table=[{"name": "parent_node_name", "value": "world"}],
        ... )
        >>> dismod_py.init("known.db")
    """

    def ids(table: str, rows: Sequence[Row], key: str = "name") -> _Ids:
        return _Ids(table, (row[key] for row in rows))

    integrands, nodes = ids("integrand", integrand_table), ids("node", node_table)
    weights, covariates = ids("weight", weight_table), ids("covariate", covariate_table)
    priors, smooths = ids("prior", prior_table), ids("smooth", smooth_table)
    subgroups, subgroup_rows = (
        ids("subgroup", subgroup_table, "subgroup"),
        _subgroups(subgroup_table),
    )
    groups = _Ids("group", ())
    groups.update((name, group_id) for _, group_id, name in subgroup_rows)
    densities, rates = _Ids("density", DENSITY_NAMES), _Ids("rate", RATE_NAMES)
    lists = dict(nslist_dict)
    list_ids, listed_rates = _Ids("nslist", lists), {row["name"]: row for row in rate_table}

    _notice(avgint_table, "subgroup", "avgint_table")
    _notice(data_table, "subgroup", "data_table")
    _notice(mulcov_table, "group", "mulcov_table")
    for row in (*avgint_table, *data_table):
        row.setdefault("subgroup", subgroup_rows[0][0])
    for given, optional in [(data_table, _DATA_OPTIONAL), (prior_table, _PRIOR_OPTIONAL)]:
        for row in given:
            row.update({key: None for key in optional if key not in row})

    def rectangle(row: Row) -> list[Any]:
        places = [integrands[row["integrand"]], nodes[row["node"]], subgroups[row["subgroup"]]]
        return [*places, weights.or_null(row["weight"]), *(row[key] for key in _RECTANGLE)]

    def measurement(row: Row) -> list[Any]:
        required = [int(row["hold_out"]), densities[row["density"]], row["meas_value"]]
        return [*rectangle(row), *required, *(row[key] for key in _DATA_OPTIONAL)]

    def multiplier(row: Row) -> list[Any]:
        on_rate, target = row["type"] == "rate_value", row["effected"]
        targets = [rates[target], None] if on_rate else [None, integrands[target]]
        group = groups[row["group"]] if "group" in row else 0
        smoothings = map(smooths.or_null, (row["smooth"], row.get("subsmooth")))
        return [row["type"], *targets, covariates[row["covariate"]], group, *smoothings]

    def rate(name: str) -> list[Any]:
        row = listed_rates.get(name, {})
        smoothings = (smooths.or_null(row.get(f"{whose}_smooth")) for whose in ("parent", "child"))
        return [name, *smoothings, list_ids.or_null(row.get("child_nslist"))]

    def prior(row: Row) -> list[Any]:
        leading = (row[key] for key in ("name", "lower", "upper", "mean", "std"))
        return [*leading, densities[row["density"]], row["eta"], row["nu"]]

    def shape(row: Row) -> list[Any]:
        return [row["name"], len(row["age_id"]), len(row["time_id"])]

    def mulstds(row: Row) -> list[Any]:
        return [priors.or_null(row.get(f"mulstd_{kind}_prior_name")) for kind in PRIOR_KINDS]

    def function(row: Row) -> list[Any]:
        place = [nodes[row["node_name"]], covariates[row["covariate_name"]]]
        return [*place, row["split_value"], weights[row["weight_name"]]]

    tables: dict[str, Rows] = {
        "age": [[age] for age in age_list],
        "time": [[time] for time in time_list],
        "integrand": [[r["name"], r.get("minimum_meas_cv", 0.0)] for r in integrand_table],
        "density": [[name] for name in DENSITY_NAMES],
        "covariate": [
            [r["name"], r["reference"], r.get("max_difference")] for r in covariate_table
        ],
        "node": [[row["name"], nodes.or_null(row["parent"])] for row in node_table],
        "subgroup": subgroup_rows,
        "prior": [prior(row) for row in prior_table],
        "weight": [shape(row) for row in weight_table],
        "weight_grid": [
            [index, i, j, row["fun"](age_list[i], time_list[j])]
            for index, row in enumerate(weight_table)
            for i in row["age_id"]
            for j in row["time_id"]
        ],
        "smooth": [shape(row) + mulstds(row) for row in smooth_table],
        "smooth_grid": _smooth_grid(smooth_table, age_list, time_list, priors),
        "nslist": [[name] for name in lists],
        "nslist_pair": [
            [list_ids[name], nodes[node], smooths[smooth]]
            for name, pairs in lists.items()
            for node, smooth in pairs
        ],
        "rate": [rate(name) for name in RATE_NAMES],
        "mulcov": [multiplier(row) for row in mulcov_table],
        "option": [[row["name"], row["value"]] for row in option_table],
        "rate_eff_cov": [function(row) for row in rate_eff_cov_table],
    }
    schemas = dict(INPUTS)
    x_columns = [covariate_column(j) for j in range(len(covariate_table))]
    for name, given, cells in [
        ("avgint", avgint_table, rectangle),
        ("data", data_table, measurement),
    ]:
        extra = _extra_columns(name, given, option_table)
        columns = (*extra, *INPUTS[name].columns, *x_columns)
        schemas[name] = dataclasses.replace(INPUTS[name], columns=columns)
        tables[name] = [
            [*(row[c.name] for c in extra), *cells(row), *(row[c["name"]] for c in covariate_table)]
            for row in given
        ]
    _write(Path(database_file(file_name)), schemas, tables)

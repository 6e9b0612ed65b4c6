"""Random changes to a valid database: of cells, of types, of columns and of tables."""

import math
import sqlite3
from contextlib import closing, suppress

from dismod_py.inputs.options import OPTION_NAMES
from dismod_py.storage.schema import quote

NUMBERS = [0, 1, -1, 2, 3, 5, 7, 100, 2000, 0.5, -0.5, 1e-5, 1e6, 2**31, 2**63 - 1, -(2**63)]
EXTREMES = [
    5e-324,
    1e-300,
    1e-160,
    1e-30,
    1e30,
    1e160,
    1.7e308,
    -1e30,
    -1.7e308,
    math.inf,
    -math.inf,
]
OTHERS = [None, "", " ", "nan", "1,5", "3", "é\0'; --{}", b"", b"\xff\0"]
WORDS = ["true", "false", "iota", "chi", "all", "x", "north", "moon", "prevalence", "mulcov_0"]
WORDS += ["trapezoidal", "no_ode", "add_var_scale_none", "meas_noise", "binomial", "5 5", "data"]


def _value(rng, connection, table, column):
    """Often one that the column holds already, since such a change gets past the first checks."""
    held = [cell for (cell,) in connection.execute(f"select distinct {column} from {table}")]
    return rng.choice(rng.choice([NUMBERS, EXTREMES, EXTREMES, OTHERS, WORDS, held or OTHERS]))


def _some_row(rng, connection, table):
    ids = connection.execute(f"select rowid from {table}").fetchall()
    return f"rowid = {rng.choice(ids)[0] if ids else 0}"


def _rebuilt(table, declarations, selection):
    return [
        f"create table changed ({', '.join(declarations)})",
        f"insert into changed select {selection} from {table}",
        f"drop table {table}",
        f"alter table changed rename to {table}",
    ]


def _change(rng, connection, table):
    """The statements of one change, and the value that they bind."""
    declared = connection.execute(f"pragma table_info({table})").fetchall()
    types = {quote(name): kind for _, name, kind, *_ in declared}
    column, row = (
        rng.choice(list(types)[1:] * 5 + list(types)[:1]),
        _some_row(rng, connection, table),
    )
    value = _value(rng, connection, table, column)
    retyped = types | {column: rng.choice(["text", "integer", "real", "blob", ""])}
    plain = [f"{name} {kind}" for name, kind in types.items()]
    cast = ", ".join(f"cast({n} as {retyped[n] or 'blob'})" if n == column else n for n in types)
    scale = rng.choice([-1, 0, 1e-200, 1e-9, 0.01, 100, 1e5, 1e9, 1e200])
    last = f"rowid = (select max(rowid) from {table})"
    option = rng.choice(OPTION_NAMES)
    weighted = [
        (8, [f"update {table} set {column} = :value where {row}"]),
        (4, [f"update {table} set {column} = :value"]),
        (3, [f"update {table} set {column} = {column} * {scale} where {rng.choice([row, '1'])}"]),
        (1, _rebuilt(table, [f"{name} {kind}" for name, kind in retyped.items()], "*")),
        (1, _rebuilt(table, [f"{name} {kind}" for name, kind in retyped.items()], cast)),
        (
            1,
            [
                *_rebuilt(table, plain, "*"),
                f"update {table} set {next(iter(types))} = :value where rowid = 1",
            ],
        ),
        (
            1,
            _rebuilt(
                table,
                [d for d in plain if not d.startswith(column)],
                ", ".join(n for n in types if n != column),
            ),
        ),
        (1, [f"alter table {table} rename {column} to {rng.choice([column.upper(), 'other'])}"]),
        (1, [f"alter table {table} add {rng.choice(['x_9', 'c_note', '`a b`', 'eta'])} text"]),
        (
            1,
            [f"delete from {table} where {rng.choice([row, last, 1])}"],
        ),
        (1, [*_rebuilt(table, plain, "*"), f"insert into {table} select * from {table} limit 1"]),
        (1, [f"drop table {table}"]),
        (
            1,
            [f"alter table {table} rename to moved", f"create view {table} as select * from moved"],
        ),
        (
            3,
            [
                f"update option set option_value = :value where option_name = '{option}'",
                f"insert or ignore into option select count(*), '{option}', :value from option",
            ],
        ),
    ]
    return rng.choices([change for _, change in weighted], [w for w, _ in weighted])[0], value


def damage(path, rng, among=None):
    """Make one to three changes, to the tables `among` or to any. Returns what was done."""
    done = []
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.executescript("pragma synchronous = off; pragma legacy_alter_table = on")
        for _ in range(rng.choice([1, 1, 2, 3])):
            names = connection.execute("select name from sqlite_master where type = 'table'")
            tables = [name for (name,) in names if among is None or name in among]
            # These hold most of the numbers that a fit computes with.
            tables += [name for name in tables if name in ("data", "prior")] * 4
            statements, value = _change(rng, connection, quote(rng.choice(tables or ["log"])))
            with suppress(sqlite3.Error), connection:  # such as a name given twice
                connection.execute("begin")
                for statement in statements:
                    connection.execute(statement, {"value": value})
                done.append((statements, value))
    return done

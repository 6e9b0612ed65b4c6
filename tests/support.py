"""Small real databases for the tests."""

import sqlite3
from contextlib import closing

import numpy as np

import dismod_py
from dismod_py.common.names import INTEGRAND_NAMES

AGES = [0.0, 25.0, 50.0, 75.0, 100.0]
TIMES = [1990.0, 2005.0, 2020.0]


def prior(name, density="uniform", mean=0.0, **rest):
    return {"name": name, "density": density, "mean": mean, **rest}


def smooth(name, value, dage=None, dtime=None, ages=(0,), times=(0,), **rest):
    """`value` is a prior's name, a constant, or a function of age and time that gives either."""
    at = value if callable(value) else lambda age, time: value
    fun = lambda age, time: (at(age, time), dage, dtime)  # noqa: E731
    return {"name": name, "age_id": ages, "time_id": times, "fun": fun, **rest}


def rate(name, child=None, **rest):
    return {"name": name, "parent_smooth": name, "child_smooth": child, **rest}


def mulcov(covariate, kind, effected, smoothing, **rest):
    named = {"covariate": covariate, "type": kind, "effected": effected, "smooth": smoothing}
    return {**named, "group": "all", **rest}


def row(integrand, age=50.0, time=2000.0, node="world", **rest):
    """An avgint row. `age` and `time` are numbers or (lower, upper)."""
    ages, times = np.broadcast_to(age, 2).tolist(), np.broadcast_to(time, 2).tolist()
    limits = zip(("age_lower", "age_upper", "time_lower", "time_upper"), ages + times, strict=True)
    defaults = {"weight": "", "subgroup": "a", "x": None, "z": None}
    return {"integrand": integrand, "node": node, **dict(limits), **defaults, **rest}


def datum(integrand, value, std=None, density="gaussian", **rest):
    measured = {"meas_value": value, "meas_std": std, "density": density, "hold_out": 0}
    return measured | row(integrand, **rest)


def create(path, options=(), **tables):
    """A world with two children and a grandchild, subgroups a and b, and covariates x and z."""
    parents = {"world": "", "north": "world", "south": "world", "town": "north", "moon": ""}
    chosen = {"parent_node_name": "world", **dict(options)}
    defaults = {
        "age_list": AGES,
        "time_list": TIMES,
        "integrand_table": [{"name": name} for name in INTEGRAND_NAMES],
        "node_table": [{"name": name, "parent": parent} for name, parent in parents.items()],
        "subgroup_table": [{"subgroup": name, "group": "all"} for name in "ab"],
        "covariate_table": [{"name": "x", "reference": 0.0}, {"name": "z", "reference": 1.0}],
        "option_table": [{"name": name, "value": value} for name, value in chosen.items()],
    }
    dismod_py.create_database(path, **(defaults | tables))
    return path


def one_rate(path, data=(), limits=(1e-6, 1.0), start=0.01, child=None, options=(), **tables):
    """A model with one constant iota. `child` is the prior of the children's effects."""
    return create(
        path,
        options,
        prior_table=[
            prior("iota", mean=start, lower=limits[0], upper=limits[1]),
            child or prior("child", "gaussian", std=1.0),
        ],
        smooth_table=[smooth("iota", "iota"), smooth("child", "child")],
        rate_table=[rate("iota", child and "child")],
        data_table=list(data),
        **tables,
    )


def ordinary(path):
    """A small model that uses every input table."""
    rng = np.random.default_rng(1)
    data = [
        datum(name, value * rng.uniform(0.8, 1.2), value / 10, node=node, age=age, x=x, **more)
        for name, value, more in [
            ("Sincidence", 0.01, {}),
            ("prevalence", 0.2, {"weight": "people"}),
        ]
        for node in ("world", "north", "south")
        for age, x in [((20, 30), 0.5), ((60, 80), -0.5)]
    ]
    return create(
        path,
        {"ode_step_size": 10},
        prior_table=[
            prior("rate", mean=0.02, lower=1e-5, upper=1.0, eta=1e-6),
            prior("effect", "gaussian", std=0.3),
            prior("slope", "log_gaussian", std=0.5, eta=1e-6),
            prior("unused", "students", std=1.0, nu=5.0),
        ],
        smooth_table=[
            smooth("iota", "rate", "slope", ages=(0, 2, 4)),
            smooth("chi", 0.05),
            smooth("effect", "effect"),
            smooth("pini", 0.0),
        ],
        weight_table=[
            {"name": "people", "age_id": (0, 4), "time_id": (0,), "fun": lambda a, t: 200 - a}
        ],
        nslist_dict={"each": [("north", "effect"), ("south", "effect")]},
        rate_table=[rate("iota", "effect"), rate("chi", child_nslist="each"), rate("pini")],
        mulcov_table=[mulcov("x", "rate_value", "iota", "effect")],
        data_table=data,
        avgint_table=[row("prevalence", (40, 50), node=node, x=0.5) for node in ("world", "town")],
    )


def sql(path, statement, parameters=()):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement, parameters).fetchall()


def script(path, statements):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(statements)


def column(path, table, name=None):
    """A column as floats, with NaN for null."""
    rows = sql(path, f"select {name or table + '_value'} from {table} order by {table}_id")
    return np.array([value for (value,) in rows], float)


def put(path, table, name, values):
    """Make a table of one column, as clients do."""
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(f"drop table if exists {table}")
        connection.execute(f"create table {table} ({table}_id integer primary key, {name} real)")
        rows = enumerate(np.ravel(values).astype(float).tolist())
        connection.executemany(f"insert into {table} values (?, ?)", rows)


def snapshot(path, without=("log",)):
    names = [name for (name,) in sql(path, "select name from sqlite_master where type = 'table'")]
    return {name: sql(path, f'select * from "{name}"') for name in names if name not in without}


def log(path):
    return sql(path, "select message_type, table_name, row_id, message from log order by log_id")


def at_prior_means(path, **keywords):
    """The predictions when each variable is at its prior mean."""
    dismod_py.set_var(path, "truth_var", "prior_mean")
    return dismod_py.predict(path, "truth_var", **keywords)["avg_integrand"].to_numpy()

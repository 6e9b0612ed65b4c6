"""A database that holds every table, and a line of each command that works on it."""

import sqlite3
from contextlib import closing

import population
from support import ordinary, script

import dismod_py
from dismod_py.cli.program import main
from dismod_py.storage.schema import quote

# To put a new command through the tests of damage and of processes, add a line to one of these.
# Files are named relative to the database's folder.
WRITING = [
    "init",
    "fit fixed",
    "fit random",
    "fit both",
    "fit both 1 warm_start",
    "sample asymptotic both 3",
    "sample joint both 3",
    "sample censor_asymptotic fixed 2 0",
    "sample simulate both 2",
    "predict fit_var",
    "predict sample fit_var 0.5 zero_meas_value",
    "simulate 3",
    "set option ode_step_size 8",
    "set avgint data",
    "set start_var sample 1",
    "set truth_var prior_mean",
    "hold_out prevalence 2",
    "data_density prevalence log_students 0.1 5",
    "data_density",
    "bnd_mulcov 0.1",
    "depend",
    "old2new",
    "perturb start_var 0.1",
    "modify data hold_out data_id==1 1",
    "mslt load population",
    "mslt run scenario.toml",
]
# These write as they go, each to the tables that begin with its name, and resume if run again.
RESUMING = ["cascade --draws 20"]
READING = [
    "check",
    "db2csv",
    "report report.html",
    "export estimates.csv",
    "mslt plot gains.png",
    "plot_rate_fit rates.pdf title iota",
    "plot_data_fit data.pdf title 5",
]

_SCENARIO = """start_year = 2020
max_age = 55
[[intervention]]
name = "fewer cases"
[[intervention.change]]
target = "incidence"
disease = "heart"
scale = 0.9
"""
_RESULTS = (
    "fit both + set truth_var fit_var + simulate 2 + sample asymptotic both 2 + "
    "sample simulate both 2 + predict sample + depend + data_density Sincidence students 0 5"
)


def contents(path):
    """The columns and rows of each table but the log, whatever state it is in."""
    with closing(sqlite3.connect(path)) as connection:
        connection.text_factory = bytes
        names = connection.execute("select name from sqlite_master where type = 'table'").fetchall()
        names = [name.decode() for (name,) in names if name != b"log"]
        cursors = {name: connection.execute(f"select * from {quote(name)}") for name in names}
        return {n: ([d[0] for d in c.description], c.fetchall()) for n, c in cursors.items()}


def write_files(folder):
    """The files that the commands read."""
    (folder / "population").mkdir(exist_ok=True)
    (folder / "scenario.toml").write_text(_SCENARIO)
    for name, frame in population.inputs().items():
        frame.to_csv(folder / "population" / f"{name}.csv", index=False)


def nine_tables(path):
    """Simulated incidence in two places, with ids 10, 20, 30, ..., and no priors or smoothings."""
    rows = ", ".join(
        f"({10 * k + 10}, 'Sincidence', '{('north', 'south')[k % 2]}', {5 * k}, {5 * k + 5}, "
        f"2000, 2001, {0.01 + 0.0004 * (k % 3)}, 0.001, 0, {k % 3 - 1})"
        for k in range(12)
    )
    place = "integrand_name text, node_name text, age_lower real, age_upper real, "
    place += "time_lower real, time_upper real"
    script(
        path,
        f"""create table node (node_name text, parent text);
        insert into node values ('world', null), ('north', 'world'), ('south', 'world');
        create table rate (rate_name text, lower real, upper real, child_std real);
        insert into rate values ('iota', null, null, null);
        create table covariate (covariate_name text, reference real, max_difference real);
        insert into covariate values ('x', 0, null);
        create table mulcov (mulcov_type text, rate_name text, covariate_name text);
        insert into mulcov values ('rate_value', 'iota', 'x');
        create table data (data_id integer, {place}, meas_value real, meas_std real,
            hold_out integer, x real);
        insert into data values {rows};
        create table avgint ({place});
        insert into avgint values ('prevalence', 'north', 20, 30, 2000, 2000);""",
    )
    return path


def complete(path, build=ordinary):
    """A model, with the results of every command."""
    build(path)
    dismod_py.set_option(path, "random_seed", 1)
    write_files(path.parent)
    life_table = ["mslt", "load", path.parent / "population"]
    life_table += ["+", "mslt", "run", path.parent / "scenario.toml"]
    assert main([str(word) for word in (path, *_RESULTS.split(), "+", *life_table)]) == 0
    return path

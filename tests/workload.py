"""Databases that between them have every table, and for each command a line that works on them.

The tests of kills, full disks, locks and damage run these lines, and fail if a command has none.
"""

import shutil
import sqlite3
from contextlib import chdir, closing

import pandas as pd
import population
from support import datum, one_rate, ordinary, script

import dismod_py
from dismod_py.cli.program import main
from dismod_py.command_table import grammar
from dismod_py.command_table.catalogue import COMMANDS
from dismod_py.command_table.entry import Access
from dismod_py.storage.schema import quote

# Each line begins with its database, in the folder that `write_folder` fills.
# These change that database in one transaction.
WRITING = [
    "model.db init",
    "model.db fit fixed",
    "model.db fit random",
    "model.db fit both",
    "model.db fit both 1 warm_start",
    "model.db sample asymptotic both 3",
    "model.db sample joint both 3",
    "model.db sample censor_asymptotic fixed 2 0",
    "one_rate.db sample mcmc fixed 20",
    "model.db sample simulate both 2",
    "model.db predict fit_var",
    "model.db predict sample fit_var 0.5 zero_meas_value",
    "model.db simulate 3",
    "model.db set option ode_step_size 8",
    "model.db set avgint data",
    "model.db set start_var sample 1",
    "model.db set truth_var prior_mean",
    "model.db hold_out prevalence 2",
    "model.db data_density prevalence log_students 0.1 5",
    "model.db data_density",
    "model.db bnd_mulcov 0.1",
    "model.db depend",
    "model.db old2new",
    "model.db perturb start_var 0.1",
    "model.db modify data hold_out data_id==1 1",
    "model.db mslt load population",
    "model.db mslt load gbd.csv",
    "model.db mslt link gout imported.db --disability-rate 0.1",
    "model.db mslt run scenario.toml",
    "imported.db estimate --draws 30",
    "imported.db validate",
]
# These write as they go, each to the tables that begin with its name, and resume if run again.
RESUMING = ["model.db cascade --draws 20"]
_IMPORT = "import studies.csv --population people.csv --assume remission=0 --assume mtexcess=0.01"
# These make a whole database, and each is given with its name.
CREATING = {
    f"model.db {_IMPORT} --overwrite": "model.db",
    f"new.db {_IMPORT}": "new.db",
    "model.db csv2db configure.csv measure.csv": "model.db",
    "imported.db expand model.db --overwrite": "model.db",
    "cascaded.db cascade job north new.db": "new.db",
}
# These write files of other kinds, and each is given with the first of them.
EXPORTING = {
    "model.db db2csv": "option.csv",
    "model.db report report.html": "report.html",
    "model.db export table.csv": "table.csv",
    "model.db mslt plot gains.png": "gains.png",
    "model.db plot_rate_fit rates.pdf title iota": "rates.pdf",
    "model.db plot_data_fit data.pdf title 5": "data.pdf",
    "imported.db report report.html": "report.html",
    "imported.db export table.xlsx --draws draws.parquet": "draws.parquet",
    "imported.db burden table.xlsx --disability-weight 0.1": "table.xlsx",
    "imported.db burden table.csv --draws draws.csv": "draws.csv",
    "cascaded.db export table.csv": "table.csv",
}
READING = ["model.db check", "imported.db check"]
LINES = [*WRITING, *RESUMING, *CREATING, *EXPORTING, *READING]
_SLOW = ("plot", "sample simulate", "sample mcmc", "cascade --", "report", "gbd.csv", "burden")

_SCENARIO = """start_year = 2020
max_age = 55
[[intervention]]
name = "≥ 10% fewer cases"
[[intervention.change]]
target = "incidence"
disease = "heart"
scale = 0.9
"""
_RESULTS = (
    "fit both + set truth_var fit_var + simulate 2 + sample asymptotic both 2 + "
    "sample simulate both 2 + predict sample + depend + data_density Sincidence students 0 5"
)


_MEASURES = """integrand,age_lower,age_upper,time_lower,time_upper,meas_value,meas_std,hold_out
mtother,10,10,2000,2000,0.01,0.001,1
Sincidence,0,20,1990,2000,0.0125,0.001,0
"""
_PLACES = ("Łódź", "Kraków")
_GBD_RATES = {
    ("All causes", "Deaths"): 2000,
    ("All causes", "YLDs"): 9000,
    ("Gout", "Incidence"): 100,
    ("Gout", "Prevalence"): 2000,
    ("Gout", "YLDs"): 100,
}


def database_of(line):
    return line.split()[0]


def command_of(line):
    return grammar.find(line.split()[1:], COMMANDS)


def is_slow(line):
    return any(words in line for words in _SLOW)


def is_logged(line):
    """Whether it writes to its database before it does its work."""
    return command_of(line).access is not Access.READS and line not in CREATING


def contents(path):
    """The columns and rows of each table but the log, whatever state it is in."""
    with closing(sqlite3.connect(path)) as connection:
        connection.text_factory = bytes
        names = connection.execute("select name from sqlite_master where type = 'table'").fetchall()
        names = [name.decode() for (name,) in names if name != b"log"]
        cursors = {name: connection.execute(f"select * from {quote(name)}") for name in names}
        return {n: ([d[0] for d in c.description], c.fetchall()) for n, c in cursors.items()}


def _sheets():
    """Simulated studies of two places, their people, and a download of the GBD Results Tool."""
    studies = [
        (f"Żak {k}", _PLACES[k % 2], f"{10 * k}-{10 * k + 19}", 2000, "incidence", 20 + 3 * k, 2000)
        for k in range(6)
    ]
    people = [(place, age, 2000, 1000) for place in _PLACES for age in ("0-39", "40+")]
    download = [
        (measure, _PLACES[0], "Both", age, cause, metric, 2020, x, 0.9 * x, 1.1 * x)
        for (cause, measure), rate in _GBD_RATES.items()
        for age in ("0-9", "10-19", "20-29")
        for metric, x in (("Rate", rate), ("Number", 2 * rate))
    ]
    return {
        "studies.csv": (studies, "study location age year measure cases sample_size"),
        "people.csv": (people, "location age year population"),
        "gbd.csv": (download, "measure location sex age cause metric year val lower upper"),
    }


def write_files(folder):
    """The files that the commands read."""
    (folder / "population").mkdir(exist_ok=True)
    (folder / "scenario.toml").write_text(_SCENARIO, encoding="utf-8")
    (folder / "configure.csv").write_text("name,value\nnon_zero_rates,iota omega\n")
    (folder / "measure.csv").write_text(_MEASURES)
    for name, frame in population.inputs().items():
        frame.to_csv(folder / "population" / f"{name}.csv", index=False)
    for name, (rows, header) in _sheets().items():
        pd.DataFrame(rows, columns=header.split()).to_csv(folder / name, index=False)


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


def _run(path, words):
    with chdir(path.parent):
        assert main(["--threads=1", path.name, *words.split()]) == 0


def complete(path, build=ordinary):
    """A model with the results of dismod_at's commands, and a life table."""
    build(path)
    dismod_py.set_option(path, "random_seed", 1)
    write_files(path.parent)
    _run(path, f"{_RESULTS} + mslt load population + mslt run scenario.toml")
    return path


def write_folder(folder):
    """All that the lines need."""
    shutil.copy(complete(folder / "model.db"), folder / "cascaded.db")
    _run(folder / "cascaded.db", "cascade --draws 20")
    _run(folder / "imported.db", f"{_IMPORT} + estimate --draws 20 + validate")
    # MCMC takes thousands of steps, which are quickest with a single variable.
    _run(one_rate(folder / "one_rate.db", [datum("Sincidence", 0.01, 0.001)]), "fit both")
    return folder

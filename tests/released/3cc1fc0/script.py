"""A user's program, written against release 3cc1fc0. Never edit it: later releases must run it.

Run by that release, in a folder with its example_db files, it wrote the databases beside it and
answers.json. Its data are simulated.
"""

import csv
import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import dismod_py

SEXES = {"female": {"sex": -0.5}, "male": {"sex": 0.5}}
SCENARIO = {
    "start_year": 2020,
    "intervention": [{"name": "less", "change": [{"target": "acmr", "scale": 0.9}]}],
}


def program(*words):
    done = subprocess.run(
        [sys.executable, "-m", "dismod_py", "--threads", "1", *words],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def twenty_tables():
    shutil.copyfile("example.db", "twenty.db")
    dismod_py.set_option("twenty.db", "random_seed", 1)
    dismod_py.init("twenty.db")
    dismod_py.hold_out("twenty.db", "prevalence", 1000, max_fit_parent=1000)
    dismod_py.bnd_mulcov("twenty.db", 10.0, covariate="sex")
    dismod_py.fit("twenty.db", "fixed", threads=1, progress=False)
    dismod_py.set_var("twenty.db", "start_var", "fit_var")
    result = dismod_py.fit("twenty.db", variables="both", warm_start=False)
    assert isinstance(result, dismod_py.FitResult) and result.converged
    dismod_py.sample("twenty.db", "joint", "both", number_sample=20)
    dismod_py.predict("twenty.db", "sample", scale=0.5, zero_meas_value=True)
    assert all(finding.remedy for finding in dismod_py.check("twenty.db"))
    return [result.objective, *dismod_py.predict("twenty.db")["avg_integrand"]]


def write_sheet():
    with Path("sheet.csv").open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["place", "sex", "age", "year", "what", "rate", "se"])
        for place, level in (("Alder", 100), ("Birch", 150)):
            for sex, ratio in (("female", 1.0), ("male", 1.2)):
                for age in (0, 20, 40, 60):
                    rate = level * ratio * (1 + age / 40)
                    rows.writerow([place, sex, f"{age}-{age + 19}", 2010, "new", rate, rate / 10])


def nine_tables():
    write_sheet()
    imported = dismod_py.import_data(
        "nine.db",
        "sheet.csv",
        nodes="place",
        columns={"mean": "rate", "measure": "what"},
        measure={"new": "incidence"},
        per=100_000,
        age_end="inclusive",
        overwrite=True,
    )
    assert (imported.rows, dict(imported.left_out)) == (16, {})
    program(
        "nine.db",
        "set",
        "option",
        "random_seed",
        "1",
        "+",
        "fit",
        "both",
        "+",
        "sample",
        "joint",
        "both",
        "20",
    )
    dismod_py.expand("nine.db", "full.db", overwrite=True)
    dismod_py.report("nine.db", "nine.html")
    shutil.copyfile("nine.db", "tree.db")
    jobs = dismod_py.cascade("tree.db", split="sex", split_level=1, draws=20, widen=2, threads=1)
    assert (jobs.failed, isinstance(jobs, dismod_py.CascadeResult)) == (0, True)
    program("tree.db", "cascade", "job", "Alder", "alder.db", "--split-value=0.5")


def life_table():
    folder = Path("few")
    folder.mkdir()
    shutil.copy("population/all_cause.csv", folder)
    (folder / "cohorts.csv").write_text("sex,age,population\nfemale,82,1000\nmale,82,800\n")
    dismod_py.mslt_load("life.db", folder)
    dismod_py.mslt_link("life.db", "example", "twenty.db", disability_rate=0.1, covariates=SEXES)
    return gains("life.db")


def gains(database):
    summary = dismod_py.mslt_run(database, SCENARIO | {"diseases": ["example"]})
    return summary.query("level == 'overall' and measure == 'HALY'")["gain"].tolist()


def stored(database):
    return dismod_py.export(database)[["fit", "lower", "upper"]].to_numpy()[::7].tolist()


def main():
    try:
        dismod_py.fit("missing.db")
    except dismod_py.StorageError as error:
        assert isinstance(error, dismod_py.DismodError) and error.faults[0].message
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dismod_py.DismodWarning)
        answers = {"fit": twenty_tables()}
        nine_tables()
        answers["life.db"] = life_table()
        return answers | {name: stored(name) for name in ("twenty.db", "nine.db", "tree.db")}


if __name__ == "__main__":
    Path("answers.json").write_text(json.dumps(main()))

"""What the tests of `estimate` and `validate` share: small sheets whose truth is known."""

import contextlib
import io

import numpy as np
import pandas as pd

import dismod_py
from dismod_py.hierarchy.read_problem import problem_of, read_tables
from dismod_py.storage.connection import Database

FIVES = range(0, 100, 5)


def rows(measure, curve, ages=FIVES, width=5, error=0.03, **columns):
    """Exact values at the middles of age groups, with a relative standard error."""
    values = np.array([curve(age + width / 2) for age in ages], float)
    groups = [f"{age}-{age + width - 1}" for age in ages]
    given = {"measure": measure, "age": groups, "mean": values, "se": error * values}
    return pd.DataFrame(given | {"year": 2020} | columns)


def load(path, *parts, **options):
    with contextlib.redirect_stdout(io.StringIO()):
        dismod_py.import_data(path, pd.concat(parts, ignore_index=True), overwrite=True, **options)
    return path


def problem_in(path):
    with contextlib.closing(Database(path, read_only=True)) as database, database.reading():
        return problem_of(read_tables(database, "estimate"))


def literature(places=6, studies=3, bias=0.15, seed=0):
    """Counts of incidence, from studies that are each off by a factor; and the true levels."""
    rng, parts = np.random.default_rng(seed), []
    levels = {f"P{k}": 1e-3 * np.exp(rng.normal(0, 0.3)) for k in range(places)}
    ages = np.arange(20, 80, 15)
    for place, level in levels.items():
        for k in range(studies):
            true = level * np.exp(0.03 * (ages - 42.5) + rng.normal(0, bias))
            study = {"measure": "incidence", "location": place, "study": f"{place}-{k}"}
            study |= {"year": 2020, "age": [f"{age}-{age + 14}" for age in ages]}
            parts.append(
                pd.DataFrame(study | {"cases": rng.poisson(true * 1e5), "person_years": 1e5})
            )
    return pd.concat(parts, ignore_index=True), levels

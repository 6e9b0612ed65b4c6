"""Fit a copy of example.db, and print the estimates beside the rates that made its data."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd

import dismod_py

database = shutil.copyfile(Path(__file__).with_name("example.db"), "example_fit.db")
dismod_py.fit(database, "both", progress=True)
estimates = dismod_py.predict(database)

with closing(sqlite3.connect(database)) as connection:
    truth = pd.read_sql("select avgint_id, c_truth as truth from avgint", connection)
table = estimates.merge(truth).rename(columns={"age_lower": "age", "avg_integrand": "estimate"})
world = table.loc[table["node"] == "world", ["integrand", "age", "estimate", "truth"]]
print(f"\nThe world's rates, from simulated data. All results are in {database}.\n")
print(world.to_string(index=False, float_format="{:.4g}".format))

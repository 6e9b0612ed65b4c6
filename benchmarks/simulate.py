"""Simulated models of any size: three rates by age and time, with children and covariates."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

import dismod_py

AGES = [0, 1, 5, 10, 20, 30, 40, 50, 60, 70, 80, 100]
YEARS = [1990, 2000, 2010, 2020]
SHARES = {
    "prevalence": 0.5,
    "mtspecific": 0.2,
    "Sincidence": 0.15,
    "mtexcess": 0.1,
    "remission": 0.05,
}
TRUTH = {
    "iota": lambda age, year: 5e-4 * np.exp(0.04 * age + 0.01 * (year - 1990)),
    "rho": lambda age, year: 0.05 * np.exp(-0.01 * age),
    "chi": lambda age, year: 0.01 * np.exp(0.03 * age - 0.01 * (year - 1990)),
}
Axes = tuple[Sequence[float], Sequence[float]]
NOISE, CHILD_SPREAD, SEX_EFFECT = 0.15, 0.2, 0.3


def _rows(count: int, children: int, rng: np.random.Generator) -> list[dict[str, Any]]:
    rows = []
    for integrand in rng.choice(list(SHARES), count, p=list(SHARES.values())):
        age, year = rng.integers(0, 80), rng.integers(1990, 2016)
        rows.append(
            {
                "integrand": str(integrand),
                "node": f"child {rng.integers(children)}",
                "subgroup": "all",
                "weight": "",
                "age_lower": age,
                "age_upper": age + rng.choice([5, 10, 20]),
                "time_lower": year,
                "time_upper": year + rng.choice([0, 1, 4]),
                "sex": rng.choice([-0.5, 0.5]),
                "hold_out": 0,
                "density": "log_gaussian",
                "meas_value": 1.0,
                "meas_std": 1.0,
                "eta": 1e-7,
            }
        )
    return rows


def _create(path: Path, rows: list[dict[str, Any]], children: int, axes: Axes) -> None:
    grid = {"age_id": range(len(axes[0])), "time_id": range(len(axes[1]))}
    point = {"age_id": [0], "time_id": [0]}
    log_step = {"density": "log_gaussian", "mean": 0.0, "eta": 1e-7}
    dismod_py.create_database(
        path,
        *axes,
        integrand_table=[{"name": name} for name in SHARES],
        node_table=[{"name": "parent", "parent": ""}]
        + [{"name": f"child {k}", "parent": "parent"} for k in range(children)],
        subgroup_table=[{"subgroup": "all", "group": "all"}],
        covariate_table=[{"name": "sex", "reference": 0.0}],
        avgint_table=rows,
        data_table=rows,
        prior_table=[
            {
                "name": "rate",
                "density": "uniform",
                "mean": 0.01,
                "lower": 1e-7,
                "upper": 2,
                "eta": 1e-7,
            },
            {"name": "by age", "std": 0.6, **log_step},
            {"name": "by time", "std": 0.15, **log_step},
            {"name": "effect", "density": "gaussian", "mean": 0.0, "std": CHILD_SPREAD},
        ],
        smooth_table=[
            {"name": "rate", "fun": lambda age, year: ("rate", "by age", "by time"), **grid},
            {"name": "effect", "fun": lambda age, year: ("effect", None, None), **point},
        ],
        rate_table=[{"name": n, "parent_smooth": "rate", "child_smooth": "effect"} for n in TRUTH],
        mulcov_table=[
            {"covariate": "sex", "type": "rate_value", "effected": "iota", "group": "all"}
            | {"smooth": "effect"}
        ],
        option_table=[
            {"name": "parent_node_name", "value": "parent"},
            {"name": "ode_step_size", "value": "5"},
            {"name": "rate_case", "value": "iota_pos_rho_pos"},
        ],
    )


def simulate(path: Path, n_rows: int, children: int, axes: Axes = (AGES, YEARS)) -> None:
    """Write a model whose data come from TRUTH, with its first 800 rows in avgint too."""
    rng = np.random.default_rng(0)
    _create(path, _rows(n_rows, children, rng), children, axes)
    effects = rng.normal(0, CHILD_SPREAD, len(TRUTH) * children)
    rates = [rate(age, year) for rate in TRUTH.values() for age in axes[0] for year in axes[1]]
    dismod_py.set_var(path, "truth_var", "prior_mean")
    with closing(sqlite3.connect(path)) as connection:
        values = enumerate([*effects, *rates, SEX_EFFECT])
        with connection:
            connection.executemany("replace into truth_var values (?, ?)", values)
        means = dismod_py.predict(path, "truth_var")["avg_integrand"]
        measured = means * np.exp(rng.normal(0, NOISE, n_rows))
        with connection:
            connection.executemany(
                "update data set meas_value = ?, meas_std = ? where data_id = ?",
                zip(measured, measured * np.expm1(NOISE), range(n_rows), strict=True),
            )
            connection.execute("delete from avgint where avgint_id >= 800")

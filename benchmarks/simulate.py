"""Simulated models of any size: three rates by age and time, with children and covariates."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import dismod_py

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
NOISE, CHILD_SPREAD, SEX_EFFECT = 0.15, 0.2, 0.3
SEXES = (-0.5, 0.5)


@dataclass(frozen=True)
class Design:
    rows: int
    places: int
    widths: tuple[int, ...] = (5, 10, 20)  # of the age groups
    step: float = 5.0
    ages: tuple[float, ...] = (0, 1, 5, 10, 20, 30, 40, 50, 60, 70, 80, 100)
    years: tuple[float, ...] = (1990, 2000, 2010, 2020)
    predicted: bool = True  # whether avgint has incidence and prevalence for each place

    @property
    def fixed_effects(self) -> int:
        return len(TRUTH) * len(self.ages) * len(self.years) + 1


def _row(
    integrand: str, place: int, sex: float, age: int, width: int, year: int, years: int
) -> dict[str, Any]:
    return {
        "integrand": str(integrand),
        "node": f"child {place}",
        "subgroup": "all",
        "weight": "",
        "age_lower": age,
        "age_upper": min(age + width, 100),
        "time_lower": year,
        "time_upper": year + years,
        "sex": sex,
    }


def _measured_rows(design: Design, rng: np.random.Generator) -> list[dict[str, Any]]:
    choices = range(design.places), SEXES, range(80), design.widths, range(1990, 2016), (0, 1, 4)
    columns = [rng.choice(list(SHARES), design.rows, p=list(SHARES.values())).tolist()]
    columns += [rng.choice(values, design.rows).tolist() for values in choices]
    measured = {"hold_out": 0, "density": "log_gaussian", "meas_value": 1.0, "meas_std": 1.0}
    return [_row(*cells) | measured | {"eta": 1e-7} for cells in zip(*columns, strict=True)]


def _predicted_rows(design: Design) -> list[dict[str, Any]]:
    places = range(design.places if design.predicted else 0)
    choices = ("Sincidence", "prevalence"), places, SEXES, range(0, 100, 5), [5], (1990, 2015), [1]
    return [_row(*cells) for cells in product(*choices)]


def _create(
    path: Path, design: Design, data: list[dict[str, Any]], avgint: list[dict[str, Any]]
) -> None:
    grid = {"age_id": range(len(design.ages)), "time_id": range(len(design.years))}
    point = {"age_id": [0], "time_id": [0]}
    log_step = {"density": "log_gaussian", "mean": 0.0, "eta": 1e-7}
    dismod_py.create_database(
        path,
        design.ages,
        design.years,
        integrand_table=[{"name": name} for name in SHARES],
        node_table=[{"name": "parent", "parent": ""}]
        + [{"name": f"child {k}", "parent": "parent"} for k in range(design.places)],
        subgroup_table=[{"subgroup": "all", "group": "all"}],
        covariate_table=[{"name": "sex", "reference": 0.0}],
        avgint_table=avgint,
        data_table=data,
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
            {"name": "ode_step_size", "value": str(design.step)},
            {"name": "random_seed", "value": "1"},
            {"name": "rate_case", "value": "iota_pos_rho_pos"},
        ],
    )


def simulate(path: Path, design: Design) -> None:
    """Write a model whose data come from TRUTH."""
    rng = np.random.default_rng(0)
    rows = _measured_rows(design, rng)
    _create(path, design, [], rows)
    effects = rng.normal(0, CHILD_SPREAD, len(TRUTH) * design.places)
    rates = [rate(*at) for rate in TRUTH.values() for at in product(design.ages, design.years)]
    dismod_py.set_var(path, "truth_var", "prior_mean")
    with closing(sqlite3.connect(path)) as connection, connection:
        values = enumerate([*effects, *rates, SEX_EFFECT])
        connection.executemany("replace into truth_var values (?, ?)", values)
    means = dismod_py.predict(path, "truth_var")["avg_integrand"].to_numpy()
    for row, value in zip(rows, means * np.exp(rng.normal(0, NOISE, len(rows))), strict=True):
        row |= {"meas_value": value, "meas_std": value * np.expm1(NOISE)}
    _create(path, design, rows, _predicted_rows(design))

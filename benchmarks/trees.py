"""A simulated tree of places, with known incidence and closed forms for its prevalence."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dismod_py

AGES, TIMES = (0.0, 20.0, 40.0, 60.0, 80.0, 100.0), (2000.0, 2020.0)
IOTA = np.array([0.001, 0.002, 0.004, 0.009, 0.014, 0.016])
SEXES = {"female": -0.5, "male": 0.5}
SEX_EFFECT, SPREAD, NOISE, OMEGA, ETA = 0.3, 0.25, 0.15, 0.01, 1e-7
PRIORS = [
    {"name": "rate", "density": "log_gaussian", "mean": 0.005, "std": 0.1, "eta": ETA}
    | {"lower": 1e-6, "upper": 1.0},
    {"name": "step", "density": "log_gaussian", "mean": 0.0, "std": 1.0, "eta": ETA},
    {"name": "effect", "density": "gaussian", "mean": 0.0, "std": SPREAD},
    {"name": "sex", "density": "gaussian", "mean": 0.0, "std": 1.0},
]


@dataclass
class Tree:
    parents: dict[str, str]
    effects: dict[str, np.ndarray]  # by age: each node's, with those of all nodes above it
    leaves: list[str]
    rows: list[dict[str, Any]]

    def truth(self, integrand: str, node: str, age: float, sex: float) -> float:
        iota = IOTA * np.exp(self.effects[node] + SEX_EFFECT * sex)
        if integrand == "Sincidence":
            return float(np.interp(age, AGES, iota))
        ages = [*(knot for knot in AGES if knot < age), age]
        return float(-np.expm1(-np.trapezoid(np.interp(ages, AGES, iota), ages)))


def _place(integrand: str, node: str, age: float, sex: float) -> dict[str, Any]:
    when = {"age_lower": age, "age_upper": age, "time_lower": 2010.0, "time_upper": 2010.0}
    return {
        "integrand": integrand,
        "node": node,
        "subgroup": "all",
        "weight": "",
        "sex": sex,
        **when,
    }


def simulate_tree(
    branching: tuple[int, ...], seed: int, rows: tuple[int, ...] = (4, 8, 20), tilt: float = 0.0
) -> Tree:
    """Each leaf has one of the numbers of `rows`, at random. No other node has any.

    `tilt` is the spread of each node's slope in age, which the model knows nothing of.
    """
    rng, tree = np.random.default_rng(seed), Tree({"world": ""}, {"world": 0 * IOTA}, ["world"], [])
    for count in branching:
        above, tree.leaves = tree.leaves, []
        for parent, k in product(above, range(count)):
            name = f"{parent}_{k}"
            tree.parents[name] = parent
            level, slope = rng.normal(0, (SPREAD, tilt))
            tree.effects[name] = (
                tree.effects[parent] + level + slope * np.linspace(-1, 1, len(AGES))
            )
            tree.leaves.append(name)
    for leaf in tree.leaves:
        for k in range(rng.choice(rows)):
            place = ("Sincidence", "prevalence")[k // 2 % 2], leaf, rng.uniform(5, 95), k % 2 - 0.5
            value = tree.truth(*place) * np.exp(rng.normal(0, NOISE))
            measured = {"meas_value": value, "meas_std": value * np.expm1(NOISE), "eta": ETA}
            tree.rows.append(_place(*place) | measured | {"density": "log_gaussian", "hold_out": 0})
    return tree


def write_database(path: Path, tree: Tree) -> None:
    """avgint holds both integrands for each node and sex, at three ages."""

    def smooth(name: str, *priors: Any, ages: Any = (0,)) -> dict[str, Any]:
        return {"name": name, "age_id": ages, "time_id": [0], "fun": lambda *_: (*priors, None)}

    places = product(("Sincidence", "prevalence"), tree.parents, (20, 50, 80), SEXES.values())
    options = {"parent_node_name": "world", "ode_step_size": 5, "random_seed": 1}
    dismod_py.create_database(
        path,
        AGES,
        TIMES,
        integrand_table=[{"name": "Sincidence"}, {"name": "prevalence"}],
        node_table=[{"name": name, "parent": parent} for name, parent in tree.parents.items()],
        subgroup_table=[{"subgroup": "all", "group": "all"}],
        covariate_table=[{"name": "sex", "reference": 0.0}],
        avgint_table=[_place(*place) for place in places],
        data_table=tree.rows,
        prior_table=PRIORS,
        smooth_table=[
            smooth("iota", "rate", "step", ages=range(len(AGES))),
            smooth("omega", OMEGA, None),
            *(smooth(name, name, None) for name in ("effect", "sex")),
        ],
        rate_table=[
            {"name": "iota", "parent_smooth": "iota", "child_smooth": "effect"},
            {"name": "omega", "parent_smooth": "omega"},
        ],
        mulcov_table=[
            {"covariate": "sex", "type": "rate_value", "effected": "iota", "group": "all"}
            | {"smooth": "sex"}
        ],
        option_table=[{"name": name, "value": value} for name, value in options.items()],
    )


def leaf_errors(path: Path, tree: Tree) -> tuple[float, float, float]:
    """After `cascade`: the leaves' root mean squared error of the logarithm, that of the root
    fit's predictions for them, and the share of the cascade's intervals that cover the truth."""
    dismod_py.fit(path)
    root = dismod_py.predict(path)
    with closing(sqlite3.connect(path)) as connection:
        cascaded = pd.read_sql("select * from cascade_predict", connection).set_index("avgint_id")
    root = root[root["node"].isin(tree.leaves)]
    cascaded = cascaded.loc[root["avgint_id"]]
    places = root[["integrand", "node", "age_lower", "sex"]].itertuples(index=False)
    truth = np.array([tree.truth(*place) for place in places])
    errors = (np.log(rows["avg_integrand"].to_numpy() / truth) for rows in (cascaded, root))
    cascade, plain = (float(np.sqrt(np.mean(error**2))) for error in errors)
    return (
        cascade,
        plain,
        float(np.mean((cascaded["lower"] <= truth) & (truth <= cascaded["upper"]))),
    )

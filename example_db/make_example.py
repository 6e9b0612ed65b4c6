"""Write example.db: studies of a chronic disease in three countries, simulated from known rates.

The true value of each avgint row is kept in its column c_truth.
"""

import sys
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import dismod_py

AGES, YEARS = [0, 20, 40, 60, 80, 100], [2000, 2020]
IOTA = [0.0005, 0.001, 0.004, 0.012, 0.02, 0.025]  # at those ages, and linear between them
CHI = [0.01, 0.01, 0.015, 0.03, 0.07, 0.12]
COUNTRY_EFFECTS = {"north": 0.25, "south": -0.25, "east": 0.0}  # on log iota
SEX_EFFECT = 0.3  # on log iota; sex is -0.5 for women and 0.5 for men
NOISE = 0.1  # the standard deviation of each study's logarithm


def truth(integrand: str, node: str, sex: float, lower: float, upper: float) -> float:
    """By small Euler steps of P' = (1 - P)(iota - chi P), so it owes nothing to dismodpy."""
    ages = np.linspace(0, upper, 4001)
    iota = np.interp(ages, AGES, IOTA) * np.exp(COUNTRY_EFFECTS.get(node, 0) + SEX_EFFECT * sex)
    chi, p = np.interp(ages, AGES, CHI), np.zeros(len(ages))
    for k in range(len(ages) - 1):
        p[k + 1] = p[k] + ages[1] * (1 - p[k]) * (iota[k] - chi[k] * p[k])
    values = {"Sincidence": iota, "mtexcess": chi, "prevalence": p, "mtspecific": chi * p}
    return float(values[integrand][ages >= lower].mean())


def row(integrand: str, node: str, sex: float, lower: float, upper: float) -> dict[str, Any]:
    place = {"integrand": integrand, "node": node, "subgroup": "all", "weight": "", "sex": sex}
    when = {"age_lower": lower, "age_upper": upper, "time_lower": 2010, "time_upper": 2010}
    return place | when | {"c_truth": truth(integrand, node, sex, lower, upper)}


def studies() -> list[dict[str, Any]]:
    rng, rows = np.random.default_rng(1), []
    measures = ("Sincidence", "prevalence", "mtspecific")
    for *study, age in product(measures, COUNTRY_EFFECTS, (-0.5, 0.5), range(10, 100, 10)):
        datum = row(*study, age, age + 10)
        value = datum["c_truth"] * np.exp(rng.normal(0, NOISE))
        datum |= {"meas_value": value, "meas_std": value * np.expm1(NOISE), "hold_out": False}
        rows.append(datum | {"density": "log_gaussian", "eta": 0.0})
    return rows


def make(path: Path) -> None:
    by_age = {"age_id": range(len(AGES)), "time_id": [0]}
    constant = {"age_id": [0], "time_id": [0]}
    positive = {"lower": 1e-6, "upper": 1.0, "eta": 1e-6}  # an eta fits it on the log scale
    shown = product(
        ("Sincidence", "mtexcess", "prevalence"), ("world", *COUNTRY_EFFECTS), AGES[1:5]
    )
    dismod_py.create_database(
        path,
        AGES,
        YEARS,
        integrand_table=[
            {"name": n} for n in ("Sincidence", "mtexcess", "prevalence", "mtspecific")
        ],
        node_table=[{"name": "world", "parent": ""}]
        + [{"name": name, "parent": "world"} for name in COUNTRY_EFFECTS],
        subgroup_table=[{"subgroup": "all", "group": "all"}],
        covariate_table=[{"name": "sex", "reference": 0.0}],
        avgint_table=[row(integrand, node, 0.0, age, age) for integrand, node, age in shown],
        data_table=studies(),
        prior_table=[
            {"name": "rate", "density": "uniform", "mean": 0.01, **positive},
            {"name": "age_step", "density": "log_gaussian", "mean": 0.0, "std": 1.0, "eta": 1e-6},
            {"name": "effect", "density": "gaussian", "mean": 0.0, "std": 0.3},
        ],
        smooth_table=[
            {"name": "rate", "fun": lambda age, time: ("rate", "age_step", None), **by_age},
            {"name": "effect", "fun": lambda age, time: ("effect", None, None), **constant},
        ],
        rate_table=[
            {"name": "iota", "parent_smooth": "rate", "child_smooth": "effect"},
            {"name": "chi", "parent_smooth": "rate"},
        ],
        mulcov_table=[
            {"covariate": "sex", "type": "rate_value", "effected": "iota", "group": "all"}
            | {"smooth": "effect"}
        ],
        option_table=[
            {"name": "parent_node_name", "value": "world"},
            {"name": "ode_step_size", "value": "2"},
            {"name": "avgint_extra_columns", "value": "c_truth"},
        ],
    )


if __name__ == "__main__":
    make(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("example.db"))

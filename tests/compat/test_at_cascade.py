"""at_cascade, unmodified, on compat/: a simulated tree of three levels, split by sex."""

import os
import subprocess
import sys
from itertools import product

import numpy as np
import pandas as pd

PARENTS = {"world": "", "east": "world", "west": "world"}
PARENTS |= {f"{side}{k}": side for side in ("east", "west") for k in (1, 2)}
LEAF_EFFECTS = {"east1": 0.4, "east2": 0.1, "west1": -0.1, "west2": -0.4}
SEXES = {"female": -0.5, "male": 0.5}
SEX_EFFECT, NOISE, OMEGA = 0.4, 0.05, 0.01
AGES, TIMES = (0, 50, 100), (2000, 2020)


def iota(node, sex, age):
    return (0.002 + 0.0001 * age) * np.exp(LEAF_EFFECTS[node] + SEX_EFFECT * SEXES[sex])


def prevalence(node, sex, age):
    return 1 - np.exp(-age * iota(node, sex, age / 2))


def studies():
    rng, truths = np.random.default_rng(2), {"Sincidence": iota, "prevalence": prevalence}
    for index, (name, node, sex, age) in enumerate(
        product(truths, LEAF_EFFECTS, SEXES, range(5, 100, 10))
    ):
        value = truths[name](node, sex, age) * np.exp(rng.normal(0, NOISE))
        yield {
            **{"data_id": index, "integrand_name": name, "node_name": node, "sex": sex},
            **{"age_lower": age, "age_upper": age, "time_lower": 2010, "time_upper": 2010},
            **{"meas_value": value, "meas_std": NOISE * value, "hold_out": 0},
            **{"density_name": "log_gaussian", "eta": 1e-7, "nu": ""},
        }


def write_inputs(folder):
    def options(**values):
        return [{"name": name, "value": value} for name, value in values.items()]

    def prior(name, density, mean, std="", eta="", lower="", upper=""):
        return locals()

    files = {
        "option_fit": options(
            max_number_cpu=2,
            random_seed=7,
            ode_step_size=5,
            number_sample=100,
            shared_memory_prefix=f"dismodpy{os.getpid()}",
        ),
        "option_predict": options(max_number_cpu=2, db2csv="true", plot="true"),
        "node": [{"node_name": node, "parent_name": parent} for node, parent in PARENTS.items()],
        "covariate": [
            {"node_name": node, "sex": sex, "age": age, "time": time, "omega": OMEGA, "haqi": 1.0}
            for node, sex, age, time in product(PARENTS, SEXES, AGES, TIMES)
        ],
        "fit_goal": [{"node_name": node} for node in LEAF_EFFECTS],
        "predict_integrand": [{"integrand_name": name} for name in ("Sincidence", "prevalence")],
        "prior": [
            prior("rate", "log_gaussian", 0.01, 1.0, 1e-6, 1e-6, 1.0),
            prior("step", "log_gaussian", 0.0, 2.0, 1e-6),
            prior("effect", "gaussian", 0.0, 0.5),
        ],
        "parent_rate": [
            {"rate_name": "iota", "age": age, "time": 2010, "value_prior": "rate"}
            | {"dage_prior": "step", "dtime_prior": "", "const_value": ""}
            for age in AGES
        ],
        "child_rate": [{"rate_name": "iota", "value_prior": "effect"}],
        "mulcov": [
            {"covariate": "sex", "type": "rate_value", "effected": "iota"}
            | {"value_prior": "effect", "const_value": ""}
        ],
        "data_in": list(studies()),
    }
    for name, rows in files.items():
        pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)


def test_fit_and_predict_recover_the_true_rates(tmp_path):
    write_inputs(tmp_path)
    client = "import at_cascade; at_cascade.csv.fit('.'); at_cascade.csv.predict('.')"
    environment = os.environ | {"DISMODPY_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", client],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr

    fit = pd.read_csv(tmp_path / "fit_predict.csv")
    fitted_here = fit[(fit["fit_node_name"] == fit["node_name"]) & (fit["fit_sex"] == fit["sex"])]
    leaves = fitted_here[fitted_here["node_name"].isin(LEAF_EFFECTS) & (fitted_here["age"] == 50)]
    assert set(zip(leaves["node_name"], leaves["sex"], strict=True)) == set(
        product(LEAF_EFFECTS, SEXES)
    )
    for name, truth in [("Sincidence", iota), ("prevalence", prevalence)]:
        rows = leaves[leaves["integrand_name"] == name]
        expected = [truth(row.node_name, row.sex, row.age) for row in rows.itertuples()]
        np.testing.assert_allclose(rows["avg_integrand"], expected, rtol=1.5 * NOISE)
    assert pd.read_csv(tmp_path / "sam_predict.csv")["sample_index"].nunique() == 100
    for name in ("variable.csv", "rate_plot.pdf", "data_plot.pdf"):
        assert len(list(tmp_path.rglob(name))) >= 2 * len(LEAF_EFFECTS)

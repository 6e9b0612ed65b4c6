"""The cascade on simulated trees: its accuracy, and its time beside at_cascade's.

    python benchmarks/cascade.py [accuracy|speed]

at_cascade runs on compat/, as `python dev.py test` installs them. Both are timed as whole
processes, on all cores, with the same tree, data, priors, split by sex and number of draws.
"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import trees

import dismod_py

DRAWS = 100
BRANCHING = (3, 3, 4)


def write_csv_inputs(folder: Path, tree: trees.Tree, **options: Any) -> None:
    """The model of `trees.write_database`, as the files of at_cascade's CSV layer."""
    options |= {"random_seed": 1, "ode_step_size": 5, "shared_memory_prefix": f"t{os.getpid()}"}
    sexes = {value: name for name, value in trees.SEXES.items()}
    data = pd.DataFrame(tree.rows).drop(columns=["subgroup", "weight"])
    data = data.rename(columns={name: f"{name}_name" for name in ("integrand", "node", "density")})
    files: dict[str, Any] = {
        "option_fit": {"name": list(options), "value": list(options.values())},
        "node": {"node_name": list(tree.parents), "parent_name": list(tree.parents.values())},
        "covariate": [
            {"node_name": node, "sex": sex, "age": age, "time": year, "omega": trees.OMEGA}
            for node, sex, age, year in product(tree.parents, trees.SEXES, (0, 100), trees.TIMES)
        ],
        "fit_goal": {"node_name": tree.leaves},
        "predict_integrand": {"integrand_name": ["Sincidence", "prevalence"]},
        "prior": trees.PRIORS,
        "parent_rate": [
            {"rate_name": "iota", "age": age, "time": 2010, "value_prior": "rate"}
            | {"dage_prior": "step", "dtime_prior": "", "const_value": ""}
            for age in trees.AGES
        ],
        "child_rate": [{"rate_name": "iota", "value_prior": "effect"}],
        "mulcov": [
            {"covariate": "sex", "type": "rate_value", "effected": "iota"}
            | {"value_prior": "sex", "const_value": ""}
        ],
        "data_in": data.assign(data_id=data.index, sex=data["sex"].map(sexes), nu=""),
    }
    for name, rows in files.items():
        pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)


def seconds(folder: Path, *words: object) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *map(str, words)], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def accuracy(path: Path) -> None:
    print("| rows in a leaf | tilt | widen | error of the root fit | of the cascade | coverage |")
    cases = [((4, 8, 20), 0, 2.5), ((2,), 0, 2.5), ((60,), 0, 2.5), ((4, 8, 20), 0, 1)]
    for rows, tilt, widen in [*cases, ((60,), 0.1, 2.5), ((60,), 0.1, 4)]:
        scores = []
        for seed in range(10):
            tree = trees.simulate_tree(BRANCHING, seed, rows, tilt)
            trees.write_database(path, tree)
            dismod_py.cascade(path, widen=widen)
            scores.append(trees.leaf_errors(path, tree))
        cascaded, root, covered = np.mean(scores, axis=0)
        print(
            f"| {rows} | {tilt} | {widen} | {root:.2f} | {cascaded:.3f} | {covered:.1%} |",
            flush=True,
        )


def speed(folder: Path) -> None:
    tree = trees.simulate_tree(BRANCHING, 0)
    trees.write_database(folder / "tree.db", tree)
    write_csv_inputs(folder, tree, number_sample=DRAWS, max_number_cpu=os.cpu_count())
    flags = "--split", "sex", "--split-level", 0, "--draws", DRAWS
    ours = seconds(folder, "-m", "dismod_py", "tree.db", "cascade", *flags)
    other = seconds(folder, "-c", "import at_cascade; at_cascade.csv.fit('.')")
    jobs, theirs = 1 + 2 * len(tree.parents), len(list(folder.rglob("dismod.db")))
    print(
        f"dismodpy: {jobs} jobs in {ours:.1f} s. at_cascade: {theirs} databases in {other:.1f} s."
    )
    print(f"That is {other / ours:.1f} times as fast.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if "speed" not in sys.argv:
            accuracy(Path(scratch, "accuracy.db"))
        if "accuracy" not in sys.argv:
            speed(Path(scratch))

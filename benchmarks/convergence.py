"""How many random models converge with default options.

    python benchmarks/convergence.py [FIRST_SEED [COUNT]]

Each model is fitted again from the true values, to find those that ended at another optimum.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from random_models import random_model

import dismod_py


def fit_twice(
    path: Path, seed: int, wide: bool = True
) -> tuple[dismod_py.FitResult, dismod_py.FitResult]:
    """From the model's own start, and from the truth."""
    random_model(path, seed, wide)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dismod_py.ConvergenceWarning)
        far = dismod_py.fit(path, threads=1)
        dismod_py.set_var(path, "start_var", "truth_var")
        return far, dismod_py.fit(path, threads=1)


def main(first: int = 0, count: int = 300) -> None:
    iterations, higher = [], 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            try:
                far, near = fit_twice(Path(folder, "model.db"), seed)
            except dismod_py.InputError as error:
                print(f"seed {seed}: {error}")
                continue
            if not far.converged:
                print(f"seed {seed}: {far.message}")
                continue
            iterations.append(far.iterations)
            if far.objective > near.objective + 0.01:
                print(f"seed {seed}: an optimum higher by {far.objective - near.objective:.2f}")
                higher += 1
    print(f"{len(iterations)} of {count} converged, {higher} of them at a higher local optimum.")
    print(f"Iterations: median {np.median(iterations):g}, most {max(iterations)}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

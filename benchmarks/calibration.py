"""How often 95% intervals cover the truth, and how they compare with the exact posterior's.

    python benchmarks/calibration.py [REPEATS [REGIME ...]]

The truth is drawn from the priors, and the data are simulated. The model's values and the
Metropolis chains come from this file's own arithmetic, not from dismodpy.
"""

import sys
import tempfile
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from random_models import query

import dismod_py

CHILDREN, DRAWS = 4, 1000
IOTA, CHI, ETA = 0.005, 0.05, 0.0
VALUE_STD, EFFECT_STD, MULTIPLIER_STD = 0.7, 0.3, 0.3
INTEGRANDS = ("Sincidence", "prevalence", "mtexcess")
APPROXIMATIONS = ("joint", "asymptotic")
SHOWN = list(product(range(CHILDREN), (40, 70)))

# A vector holds the children's effects on iota, then on chi; log iota by knot; log chi; and the
# multiplier of sex on iota. That is the order of the var table.
RATES, MULTIPLIER = slice(2 * CHILDREN, -1), slice(-1, None)


@dataclass(frozen=True)
class Regime:
    rows: int
    noise: float  # the rows' log standard deviation
    nu: float | None = None  # of Student's t; else the noise is normal
    knots: int = 3  # of iota, from age 0 to 100
    knot_std: float = 0.5  # of log iota from one knot to the next
    step: float = 10.0  # of the ODE
    measures: tuple[int, ...] = (0, 1, 2)  # which of INTEGRANDS the rows take turns to measure
    repeats: int = 200  # of the whole experiment, for the coverage

    @property
    def ages(self) -> np.ndarray:
        return np.linspace(0.0, 100.0, self.knots)

    @property
    def prior_mean(self) -> np.ndarray:
        return np.array([*[0.0] * 2 * CHILDREN, *np.log([IOTA] * self.knots + [CHI]), 0.0])

    @property
    def prior_precision(self) -> np.ndarray:
        stds = [*[EFFECT_STD] * 2 * CHILDREN, *[VALUE_STD] * (self.knots + 1), MULTIPLIER_STD]
        steps = np.diff(np.eye(len(stds))[RATES][: self.knots], axis=0)
        return np.diag(np.array(stds) ** -2.0) + steps.T @ steps / self.knot_std**2

    def from_prior(self, rng: np.random.Generator, count: int | None = None) -> np.ndarray:
        return rng.multivariate_normal(self.prior_mean, np.linalg.inv(self.prior_precision), count)

    def errors(self, rng: np.random.Generator) -> np.ndarray:
        if self.nu is None:
            return rng.normal(0, self.noise, self.rows)
        return self.noise * np.sqrt(1 - 2 / self.nu) * rng.standard_t(self.nu, self.rows)


# With many knots, joint draws approximate the Hessian. Prevalence alone tells of incidence and
# mortality only in combination: that curved ridge shows where joint draws and MCMC differ.
REGIMES = {
    "ordinary": Regime(90, 0.2),
    "sparse": Regime(9, 0.5),
    "many knots": Regime(300, 0.2, nu=5.0, knots=41, knot_std=0.2, step=2.5, repeats=600),
    "prevalence alone": Regime(90, 0.2, measures=(1,)),
}


@dataclass(frozen=True)
class Rows:
    integrand: np.ndarray
    child: np.ndarray
    age: np.ndarray  # multiples of 10
    sex: np.ndarray

    def model_values(self, vectors: np.ndarray, regime: Regime) -> np.ndarray:
        """(vector, row). Each step of the ODE is exact at the mean of its two ends' rates."""
        ages = np.arange(0, 101, regime.step)
        hats = np.array([np.interp(ages, regime.ages, hat) for hat in np.eye(regime.knots)])
        rates = np.exp(vectors[:, RATES])
        effect = np.exp(vectors[:, self.child] + vectors[:, MULTIPLIER] * self.sex)
        iota = (rates[:, :-1] @ hats).T[:, :, None] * effect
        chi = rates[:, -1:] * np.exp(vectors[:, CHILDREN + self.child])
        odds = np.zeros_like(iota)
        for k, mean in enumerate((iota[1:] + iota[:-1]) / 2):
            growth = np.expm1((mean - chi) * regime.step)
            odds[k + 1] = odds[k] * (1 + growth) + mean * growth / (mean - chi)
        at = (self.age / regime.step).astype(int), slice(None), np.arange(len(self.age))
        return np.choose(self.integrand, [iota[at].T, (odds / (1 + odds))[at].T, chi])

    def records(self) -> list[dict[str, Any]]:
        columns = (column.tolist() for column in vars(self).values())
        return [
            {"integrand": INTEGRANDS[k], "node": f"child {child}", "sex": sex}
            | {"age_lower": age, "age_upper": age, "time_lower": 2000, "time_upper": 2000}
            | {"subgroup": "all", "weight": ""}
            for k, child, age, sex in zip(*columns, strict=True)
        ]


PREVALENCE = Rows(np.ones(len(SHOWN), int), *np.array(SHOWN).T, np.zeros(len(SHOWN)))


def write_model(path: Path, rows: Rows, values: np.ndarray, regime: Regime, seed: int) -> None:
    def logged(name: str, mean: float, std: float) -> dict[str, Any]:
        return {"name": name, "density": "log_gaussian", "mean": mean, "std": std, "eta": ETA}

    def smooth(name: str, step: str | None = None, ages: Any = (0,)) -> dict[str, Any]:
        return {"name": name, "age_id": ages, "time_id": [0], "fun": lambda *_: (name, step, None)}

    density = "log_gaussian" if regime.nu is None else "log_students"
    limits, plain = {"lower": 1e-9, "upper": 100.0}, {"density": "gaussian", "mean": 0.0}
    options = {"parent_node_name": "parent", "ode_step_size": regime.step, "random_seed": seed + 1}
    dismod_py.create_database(
        path,
        regime.ages.tolist(),
        (2000, 2001),
        integrand_table=[{"name": name} for name in INTEGRANDS],
        node_table=[{"name": "parent", "parent": ""}]
        + [{"name": f"child {k}", "parent": "parent"} for k in range(CHILDREN)],
        subgroup_table=[{"subgroup": "all", "group": "all"}],
        covariate_table=[{"name": "sex", "reference": 0.0}],
        avgint_table=PREVALENCE.records(),
        data_table=[
            row
            | {"meas_value": value, "meas_std": value * np.expm1(regime.noise)}
            | {"density": density, "nu": regime.nu, "eta": ETA, "hold_out": 0}
            for row, value in zip(rows.records(), values, strict=True)
        ],
        prior_table=[
            logged("iota", IOTA, IOTA * np.expm1(VALUE_STD)) | limits,
            logged("chi", CHI, CHI * np.expm1(VALUE_STD)) | limits,
            logged("step", 0.0, regime.knot_std),
            {"name": "effect", "std": EFFECT_STD} | plain,
            {"name": "sex", "std": MULTIPLIER_STD} | plain,
        ],
        smooth_table=[
            smooth("iota", "step", range(regime.knots)),
            *map(smooth, ("chi", "effect", "sex")),
        ],
        rate_table=[
            {"name": name, "parent_smooth": name, "child_smooth": "effect"}
            for name in ("iota", "chi")
        ],
        mulcov_table=[
            {"covariate": "sex", "type": "rate_value", "effected": "iota", "group": "all"}
            | {"smooth": "sex"}
        ],
        option_table=[{"name": name, "value": value} for name, value in options.items()],
    )


def quantities(vectors: np.ndarray, regime: Regime) -> dict[str, np.ndarray]:
    """Logarithms, but for the multiplier."""
    return {
        "parent rates": vectors[:, RATES],
        "multiplier": vectors[:, MULTIPLIER],
        "children's prevalence": np.log(PREVALENCE.model_values(vectors, regime)),
    }


class Experiment:
    def __init__(self, path: Path, regime: str, seed: int) -> None:
        self.regime, count = REGIMES[regime], REGIMES[regime].rows
        self.path, self.rng = path, np.random.default_rng(seed)
        self.truth = self.regime.from_prior(self.rng)
        self.rows = Rows(
            np.resize(self.regime.measures, count),
            self.rng.integers(CHILDREN, size=count),
            10 * self.rng.integers(1, 10, count),
            self.rng.choice([-0.5, 0.5], count),
        )
        [means] = self.rows.model_values(self.truth[None], self.regime)
        self.values = means * np.exp(self.regime.errors(self.rng))
        write_model(path, self.rows, self.values, self.regime, seed)
        dismod_py.fit(path, threads=1)

    def sample(self, method: Any, count: int = DRAWS) -> dict[str, np.ndarray]:
        dismod_py.sample(self.path, method, "both", count, threads=1)
        vectors = np.array(query(self.path, "select var_value from sample")).reshape(count, -1)
        vectors[:, RATES] = np.log(vectors[:, RATES])
        return quantities(vectors, self.regime)

    def _log_posterior(self, vectors: np.ndarray) -> np.ndarray:
        """For normal noise."""
        regime, away = self.regime, vectors - self.regime.prior_mean
        residuals = np.log(self.values / self.rows.model_values(vectors, regime)) / regime.noise
        of_prior = (away @ regime.prior_precision * away).sum(axis=1)
        return -0.5 * ((residuals**2).sum(axis=1) + of_prior)

    def exact(self, chains: int = 400, steps: int = 5000) -> dict[str, np.ndarray]:
        """Metropolis, from the prior. The first half of the run tunes the steps, and is dropped."""
        here, kept = self.regime.from_prior(self.rng, chains), []
        height = self._log_posterior(here)
        for step in range(steps):
            if step % 50 == 0 and 2 * step < steps:
                root = np.linalg.cholesky(np.cov(here.T)) * 2.0 / np.sqrt(here.shape[1])
            there = here + self.rng.standard_normal(here.shape) @ root.T
            other = self._log_posterior(there)
            moved = other - height > -self.rng.standard_exponential(chains)
            here, height = np.where(moved[:, None], there, here), np.where(moved, other, height)
            if 2 * step >= steps and step % 25 == 0:
                kept.append(here)
        return quantities(np.vstack(kept), self.regime)


def interval(draws: np.ndarray) -> np.ndarray:
    return np.quantile(draws, [0.025, 0.975], axis=0)


def coverage(path: Path, regime: str, repeats: int) -> dict[str, float]:
    """Of the intervals of joint draws."""
    covered: dict[str, list[np.ndarray]] = {}
    for seed in range(repeats):
        experiment = Experiment(path, regime, seed)
        truths = quantities(experiment.truth[None], experiment.regime)
        for name, draws in experiment.sample("joint").items():
            (lower, upper), truth = interval(draws), truths[name]
            covered.setdefault(name, []).append((lower <= truth) & (truth <= upper))
    return {name: float(np.mean(hits)) for name, hits in covered.items()}


def main(repeats: int | None, regimes: list[str]) -> None:
    print("| data | quantity | method | coverage | width / exact | worst end, in exact s.d. |")
    with tempfile.TemporaryDirectory() as folder:
        for regime in regimes:
            path = Path(folder, "model.db")
            covered = coverage(path, regime, repeats or REGIMES[regime].repeats)
            experiment = Experiment(path, regime, 0)
            drawn = {method: experiment.sample(method, 20_000) for method in APPROXIMATIONS}
            drawn["mcmc"] = experiment.sample("mcmc", 8000)
            # Metropolis' random walk is too slow for many variables.
            exact = drawn.pop("mcmc") if experiment.regime.knots > 3 else experiment.exact()
            for name, method in product(exact, drawn):
                ours, true = interval(drawn[method][name]), interval(exact[name])
                width = np.median(np.diff(ours, axis=0) / np.diff(true, axis=0))
                off = np.abs((ours - true) / exact[name].std(axis=0)).max()
                share = f"{covered[name]:.1%}" if method == "joint" else ""
                print(f"| {regime} | {name} | {method} | {share} | {width:.2f} | {off:.2f} |")
            sys.stdout.flush()


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else None, sys.argv[2:] or list(REGIMES))

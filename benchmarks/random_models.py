"""Seeded random models that their simulated data identify, with starts up to 100 times off.

They mix every integrand, density, kind of multiplier and kind of constraint. The `wide` family adds
very tight priors, flat priors on random effects, and starts from `fit fixed`.
"""

import itertools
import sqlite3
import warnings
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

import dismod_py

Row = dict[str, Any]

AGES, TIMES = [0.0, 5.0, 20.0, 40.0, 60.0, 80.0, 100.0], [1990.0, 2005.0, 2020.0]
LEVELS = {
    "pini": (1e-3, 3e-2),
    "iota": (1e-4, 2e-2),
    "rho": (1e-2, 0.5),
    "chi": (5e-3, 0.3),
    "omega": (2e-3, 2e-2),
}
DIRECT = {
    "pini": "prevalence",
    "iota": "Sincidence",
    "rho": "remission",
    "chi": "mtexcess",
    "omega": "mtother",
}
NEEDS = {
    **dict.fromkeys(("susceptible", "withC", "prevalence", "Tincidence"), ("iota",)),
    **dict.fromkeys(("mtwith", "relrisk", "mtstandard"), ("chi", "omega")),
    "mtspecific": ("chi",),
    "mtall": ("omega",),
    **{integrand: (rate,) for rate, integrand in DIRECT.items() if rate != "pini"},
}
SMOOTH = ("gaussian", "log_gaussian", "students", "log_students")
KINKED = ("laplace", "log_laplace")
CENSORED = ("cen_gaussian", "cen_log_gaussian")
CENSORED_KINKED = ("cen_laplace", "cen_log_laplace")
NOISE_EFFECTS = [f"add_{a}_scale_{b}" for a in ("std", "var") for b in ("all", "none")]


def write_values(path: Path, table: str, column: str, values: Iterable[float]) -> None:
    """Set a column, row by row."""
    statement = f"update {table} set {column} = ? where {table}_id = ?"
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.executemany(statement, ((float(v), k) for k, v in enumerate(values)))


def query(path: Path, statement: str) -> list[Any]:
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(statement).fetchall()


class RandomModel:
    def __init__(self, seed: int, wide: bool) -> None:
        self.rng = np.random.default_rng(seed)
        self.priors: list[Row] = []
        self.smooths: list[Row] = []
        self.options: Row = {"parent_node_name": "world", "random_seed": seed + 1}
        self.rates = ["iota", *(r for r in ("pini", "rho", "chi", "omega") if self.chance(0.6))]
        self.levels = {r: np.exp(self.rng.uniform(*np.log(LEVELS[r]))) for r in self.rates}
        self.trends = {r: self.rng.normal(0, (0.015, 0.01)) for r in self.rates}
        self.children = [f"child {k}" for k in range(self.pick(0, 0, 2, 3, 5, 8))]
        possible = [name for name, needs in NEEDS.items() if set(needs) <= set(self.rates)]
        # Each rate is also measured directly, which is what identifies the model.
        direct = [DIRECT[rate] for rate in self.rates]
        self.measured = [*direct, *(name for name in possible if self.chance(0.5))]
        # Only a fixed effect without a binding limit can bring random effects to sum to zero.
        self.summed = [rate for rate in self.rates if self.children and self.chance(0.2)]
        self.summed_groups = self.chance(0.2)
        # A stream of their own leaves the rest of a model the same in both families.
        extras = np.random.default_rng([seed, 1])
        self.tight = {
            rate: 10 ** extras.uniform(-8, -2)
            for rate in self.rates
            if wide and extras.random() < 0.2
        }
        """The relative standard deviation of a rate's value prior."""
        self.flat = [name for name in (*self.rates, "subgroups") if wide and extras.random() < 0.3]
        self.flat_density = str(extras.choice(["uniform", "uniform", "gaussian"]))
        self.after_fit_fixed = wide and extras.random() < 0.4

    def chance(self, share: float) -> bool:
        return bool(self.rng.random() < share)

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def truth(self, rate: str, age: float, time: float) -> float:
        return float(self.levels[rate] * np.exp(self.trends[rate] @ (age - 50, time - 2005)))

    def prior(self, density: str, mean: float, **rest: float | None) -> str:
        name = f"prior {len(self.priors)}"
        self.priors.append({"name": name, "density": density, "mean": mean, "nu": 5, **rest})
        return name

    def smooth(
        self, priors: tuple[Any, ...], ages: Any = (0,), times: Any = (0,), **rest: str
    ) -> str:
        name = f"smooth {len(self.smooths)}"
        grid = {"age_id": ages, "time_id": times, "fun": lambda *_: priors}
        self.smooths.append({"name": name, **grid, **rest})
        return name

    def mulstd(self, kind: str, share: float) -> Row:
        prior = self.prior("log_gaussian", 1.0, std=0.5, eta=0.0, lower=0.1, upper=10)
        return {f"mulstd_{kind}_prior_name": prior} if self.chance(share) else {}

    def step_prior(self, level: float, trend: float) -> str:
        density = self.pick("uniform", "log_gaussian", *SMOOTH, *KINKED)
        std = self.rng.uniform(0.1, 1.0) * (1.0 if "log" in density else level)
        monotone = {"lower": 0.0} if trend > 0 else {"upper": 0.0}
        limits = self.pick({}, {}, {}, {}, monotone, monotone, {"lower": -level, "upper": level})
        limits = {"lower": 0.0, "upper": 0.0} if abs(trend) < 0.001 else limits
        return self.prior(density, 0.0, std=std, eta=level / 1000, **limits)

    def rate_smoothing(self, rate: str) -> str:
        level = self.levels[rate]
        ages = (0,) if rate == "pini" else self.pick((0,), (0, 6), (0, 3, 6), (0, 2, 3, 4, 6))
        density = self.pick("uniform", "uniform", "uniform", *SMOOTH, *KINKED)
        eta = level / 1000 if "log" in density or self.chance(0.5) else None
        lower = self.pick(0.0, level / 1000, level / 1000, level / 100, 0.7 * level)
        lower = min(lower, level / 100) if rate in self.summed else lower
        lower = max(lower, level / 1000) if rate == "omega" else lower  # relrisk divides by it
        upper = 0.9 if rate == "pini" else self.pick(None, 100 * level, 1000 * level)
        mean = max(level * np.exp(self.rng.normal(0, 0.5)), lower)
        value = self.prior(density, mean, std=3 * level, eta=eta, lower=lower, upper=upper)
        steps = [self.step_prior(level, trend) for trend in self.trends[rate]]
        scaled = self.mulstd("dage", 0.1 * (len(ages) > 2))
        name = self.smooth((value, *steps), ages, self.pick((0,), (0, 2), (0, 1, 2)), **scaled)
        # A sum can only be brought to zero by a rate that is free to move.
        if rate in self.tight and rate not in self.summed:

            def near_the_truth(age: float, time: float) -> tuple[str, ...]:
                mean = float(np.clip(self.truth(rate, age, time), lower, upper))
                rest = {"std": self.tight[rate] * mean, "eta": eta, "lower": lower, "upper": upper}
                return self.prior("gaussian", mean, **rest), *steps

            grid = self.smooths[-1]
            points = itertools.product(grid["age_id"], grid["time_id"])
            priors = {(AGES[a], TIMES[t]): near_the_truth(AGES[a], TIMES[t]) for a, t in points}
            grid["fun"] = lambda age, time: priors[age, time]
        return name

    def effect_smoothing(self, by_age: bool, flat: bool) -> str:
        density = self.pick("gaussian", "gaussian", "gaussian", "students")
        value = self.prior(density, 0.0, std=self.pick(0.1, 0.3, 1.0))
        step = self.prior("gaussian", 0.0, std=0.2)
        ages = (0, 6) if by_age and self.chance(0.3) else (0,)
        scaled = self.mulstd("value", 0.15)
        if flat:
            value, scaled = self.prior(self.flat_density, 0.0, std=1e4), {}
        return self.smooth((value, step, None), ages, **scaled)

    def rate_table(self) -> list[Row]:
        table = [{"name": rate, "parent_smooth": self.rate_smoothing(rate)} for rate in self.rates]
        for row in table if self.children else []:
            if row["name"] in ("iota", *self.summed) or self.chance(0.4):
                by_age = row["name"] not in ("pini", *self.summed)
                row["child_smooth"] = self.effect_smoothing(by_age, row["name"] in self.flat)
        self.options["zero_sum_child_rate"] = " ".join(self.summed)
        return table

    def mulcov_table(self) -> list[Row]:
        table, share = [], 0.5 if self.summed_groups else 0.1
        targets = [("x", "rate_value", "iota"), ("z", "rate_value", self.pick(*self.rates))]
        for covariate, kind, target in [*targets, ("w", "meas_value", self.pick(*self.measured))]:
            density = self.pick("uniform", "gaussian", "laplace", "students")
            limits = self.pick({}, {"lower": -2, "upper": 2}, {"lower": 0.0})
            limits = {} if self.summed_groups else limits
            ages = (0, 6) if target != "pini" and self.chance(0.2) else (0,)
            step = self.prior(self.pick("gaussian", "laplace"), 0.0, std=0.2)
            priors = self.prior(density, 0.0, std=0.5, **limits), step, None
            row = {"covariate": covariate, "type": kind, "effected": target, "group": "all"}
            row |= {"smooth": self.smooth(priors, ages)}
            # Without a zero sum, flat effects would leave their group's multiplier undetermined.
            flat = "subgroups" in self.flat and self.summed_groups
            row |= {"subsmooth": self.effect_smoothing(False, flat) if self.chance(share) else None}
            if self.chance(0.5):
                table.append(row)
        if self.summed_groups and any(row["subsmooth"] for row in table):
            self.options["zero_sum_mulcov_group"] = "all"
        if self.chance(0.3):
            self.options["meas_noise_effect"] = effect = self.pick(*NOISE_EFFECTS)
            size = 1.0 if "all" in effect else (self.levels["iota"] / 10) ** (1 + ("var" in effect))
            eta = self.pick(None, size / 100)
            noise = self.prior("uniform", size / 2, lower=0.0, upper=100 * size, eta=eta)
            row = {"covariate": "one", "type": "meas_noise", "effected": "Sincidence"}
            table.append(row | {"group": "all", "smooth": self.smooth((noise, None, None))})
        return table

    def data_row(self, integrand: str, density: str, nodes: list[str]) -> Row:
        age, time = self.rng.uniform(0, 85), self.rng.uniform(1990, 2015)
        row = {"integrand": integrand, "density": density, "node": self.pick(*nodes)}
        row |= {"age_lower": age, "age_upper": age + self.pick(0, 5, 15)}
        row |= {"time_lower": time, "time_upper": time + self.pick(0, 0, 5)}
        row |= {"subgroup": self.pick(*"abc"), "weight": self.pick("", "people"), "one": 1.0}
        row |= {"x": self.pick(-0.5, 0.5), "z": self.rng.uniform(-1, 1), "w": self.pick(0.0, 1.0)}
        row |= {"meas_value": 0.5, "meas_std": None if density == "binomial" else 1.0, "eta": 1.0}
        return row | {"nu": 5, "sample_size": 5000, "hold_out": self.chance(0.03)}

    def data_table(self, multipliers: list[Row]) -> list[Row]:
        rows, count = [], self.pick(15, 30, 60)
        smooth_only = any(row.get("subsmooth") for row in multipliers)
        noisy = {row["effected"] for row in multipliers if row["type"] == "meas_noise"}
        for k, integrand in enumerate(self.measured):
            choices = [*SMOOTH, *SMOOTH[:2], *CENSORED]
            choices += ["binomial"] * 3 * (integrand == "prevalence")
            # Laplace rows cannot be on children, whose effects only data can bring to sum to zero.
            summed = k < len(self.rates) and self.rates[k] in self.summed
            choices += [] if smooth_only or summed else [*KINKED, *CENSORED_KINKED]
            # Student's t says nothing of a noise multiplier.
            density = self.pick(*(d for d in choices if integrand not in noisy or "stud" not in d))
            nodes = ["world", *self.children * ("laplace" not in density)]
            measured = [self.data_row(integrand, density, nodes) for _ in range(count)]
            rate = self.rates[k] if k < len(self.rates) else None
            if rate == "pini":
                measured = [row | {"age_lower": 0.0, "age_upper": 0.0} for row in measured]
            if rate in self.flat and self.children:
                # Only rows of its own determine a flat effect, and they must not be censored.
                density = density if density in SMOOTH else "gaussian"
                places = zip(measured, itertools.cycle(["world", *self.children]), strict=False)
                informative = {"density": density, "meas_std": 1.0, "hold_out": False}
                measured = [row | informative | {"node": node} for row, node in places]
            rows += measured
        return rows

    def create(self, path: Path) -> None:
        rates, multipliers = self.rate_table(), self.mulcov_table()
        rows = self.data_table(multipliers)
        self.options["ode_step_size"] = self.pick(5, 10)
        exact = f"iota_pos_rho_{'pos' if 'rho' in self.rates else 'zero'}"
        self.options["rate_case"] = "trapezoidal" if self.chance(0.1) else exact
        if self.options["rate_case"] == "trapezoidal":
            self.options["ode_step_size"] = 2
        self.options["bound_random"] = self.pick(None, None, None, None, None, 1.0, 0.3)
        nodes = [{"name": name, "parent": "world"} for name in self.children]
        people = {"name": "people", "age_id": (0, 6), "time_id": (0,), "fun": lambda a, t: 110 - a}
        dismod_py.create_database(
            path,
            AGES,
            TIMES,
            integrand_table=[{"name": name} for name in NEEDS],
            node_table=[{"name": "world", "parent": ""}, *nodes],
            subgroup_table=[{"subgroup": name, "group": "all"} for name in "abc"],
            weight_table=[people],
            covariate_table=[{"name": name, "reference": 0.0} for name in ("x", "z", "w", "one")],
            avgint_table=rows,
            data_table=rows,
            prior_table=self.priors,
            smooth_table=self.smooths,
            rate_table=rates,
            mulcov_table=multipliers,
            option_table=[{"name": k, "value": v} for k, v in self.options.items()],
        )

    def values(self, path: Path) -> tuple[list[float], list[float]]:
        """The true value and the start of each variable. Most starts share their rate's error."""
        factors = {rate: 100 ** self.rng.uniform(-1, 1) for rate in self.rates}
        scattered, truth, start = self.chance(0.3), [], []
        for kind, rate, age, time, random, mean in query(
            path,
            "select var_type, rate_name, age, time, node_id > 0 or subgroup_id is not null, "
            "start_var_value from var join start_var on start_var_id = var_id left join rate "
            "using (rate_id) left join age using (age_id) left join time using (time_id)",
        ):
            off = 100 ** self.rng.uniform(-1, 1)
            if random:
                pair = self.rng.normal(0, 0.2), 0.0
            elif kind == "rate":
                value = self.truth(rate, age, time)
                pair = value, value * (off if scattered else factors[rate])
                pair = pair if rate != "pini" else (value, min(pair[1], 0.5))
            elif kind.endswith(("rate_value", "meas_value")):
                pair = self.rng.normal(0, 0.2), 0.0
            else:
                pair = mean, mean * off
            truth.append(pair[0])
            start.append(pair[1])
        return truth, start


def random_model(path: Path, seed: int, wide: bool = False) -> None:
    """Write the model, ready for `fit both`. truth_var holds the values behind its data."""
    model = RandomModel(seed, wide)
    model.create(path)
    dismod_py.init(path)
    dismod_py.set_var(path, "truth_var", "prior_mean")
    truth, start = model.values(path)
    write_values(path, "truth_var", "truth_var_value", truth)
    means = dismod_py.predict(path, "truth_var")["avg_integrand"].to_numpy()
    spread = model.pick(0.05, 0.15, 0.3)
    for column, factor in [("meas_value", 1.0), ("meas_std", spread), ("eta", 0.01)]:
        write_values(path, "data", column, means * factor)
    with closing(sqlite3.connect(path)) as connection, connection:
        named = "density_id in (select density_id from density where density_name"
        connection.execute(f"update data set meas_std = meas_value where {named} like 'cen%')")
        connection.execute(f"update data set meas_std = null where {named} = 'binomial')")
        connection.execute("drop table var")  # so that the next command copies the new eta
    dismod_py.simulate(path, 1)
    measured = query(path, "select data_sim_value from data_sim")
    write_values(path, "data", "meas_value", (value for (value,) in measured))
    for table in ("start_var", "scale_var"):
        write_values(path, table, f"{table}_value", start)
    if model.chance(0.15) and not model.summed_groups:
        dismod_py.bnd_mulcov(path, 0.15)
    if model.after_fit_fixed:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dismod_py.ConvergenceWarning)
            dismod_py.fit(path, "fixed", threads=1)
        for table in ("start_var", "scale_var"):
            dismod_py.set_var(path, table, "fit_var")

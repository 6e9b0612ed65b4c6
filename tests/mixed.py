"""Seeded models that mix every integrand, density, effect and kind of prior. Data are simulated."""

import numpy as np
from support import at_prior_means, create, datum, mulcov, prior, rate, row, smooth

from dismod_py.common.names import DENSITY_NAMES, INTEGRAND_NAMES, NoiseEffect

MEANS = {"pini": 0.02, "iota": 0.01, "rho": 0.05, "chi": 0.2, "omega": 0.01}
NODES = ("world", "north", "south", "town", "moon")


def _tables(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    priors = []
    for name, mean in MEANS.items():
        density = pick("gaussian", "log_gaussian", "log_students", "log_laplace")
        limits = {"lower": mean / 50, "upper": min(mean * 20, 2)}
        priors.append(prior(name, density, mean, std=mean, eta=mean / 100, nu=6, **limits))
    priors += [
        prior("slope", pick("log_gaussian", "log_students"), std=0.4, eta=1e-4, nu=5),
        prior("effect", "gaussian", std=0.2),
        prior("odd effect", pick("students", "log_gaussian"), 0.02, std=0.25, eta=3.0, nu=8),
        prior("multiplier", pick("gaussian", "laplace"), 0.1, std=0.3, lower=-1, upper=1),
        prior("noise", "gaussian", 1e-6, std=1e-6, lower=1e-9, upper=1, eta=1e-6),
        prior("mulstd", "gaussian", 1.0, std=0.1, lower=0.3, upper=3),
    ]
    scaled = {"mulstd_value_prior_name": "mulstd", "mulstd_dage_prior_name": "mulstd"}
    smooths = [
        smooth("pini", "pini", None, "slope", times=(0, 2)),
        smooth("iota", "iota", "slope", "slope", (0, 2, 4), (0, 2), **scaled),
        *(smooth(name, name, "slope", ages=(0, 4)) for name in ("rho", "chi", "omega")),
        smooth("flat", "effect"),
        smooth(
            "curved", "odd effect", "odd effect", "effect", (1, 3), pick((0,), (0, 2)), **scaled
        ),
        smooth("part held", lambda a, t: "effect" if a else 0.1, "effect", ages=(0, 4)),
        smooth("multiplier", "multiplier", "effect", ages=pick((0,), (0, 4))),
        smooth("noise", "noise", ages=(0, 4)),
    ]
    weights = {"people": lambda a, t: 110 - a, "exposure": lambda a, t: a / 100 + (t - 1990) / 30}
    return {
        "prior_table": priors,
        "smooth_table": smooths,
        "weight_table": [
            {"name": k, "age_id": (0, 4), "time_id": (0, 2), "fun": f} for k, f in weights.items()
        ],
        "nslist_dict": {"each": [("north", "part held"), ("south", "flat")]},
        "rate_table": [
            rate("pini", pick(None, "flat")),
            rate("iota", pick("curved", "flat")),
            rate("rho", pick(None, "flat")),
            rate("chi", child_nslist="each"),
            rate("omega", pick(None, "flat")),
        ],
        "subgroup_table": [{"subgroup": name, "group": "all"} for name in "abc"]
        + [{"subgroup": "d", "group": "plain"}],
        "mulcov_table": [
            mulcov("x", "rate_value", "iota", "multiplier", subsmooth=pick(None, "flat", "curved")),
            mulcov("z", "rate_value", "chi", "multiplier", subsmooth=pick(None, "flat")),
            mulcov("x", "meas_value", "prevalence", "multiplier", subsmooth=pick(None, "curved")),
            *(mulcov("z", "meas_noise", name, "noise") for name in ("prevalence", "mtall")),
        ],
        "rate_eff_cov_table": [
            {"node_name": node, "covariate_name": "z", "split_value": 0, "weight_name": "exposure"}
            for node in pick((), NODES)
        ],
    }


def mixed_model(path, seed, n_rows=78, **options):
    rng = np.random.default_rng(seed)
    tables = _tables(rng)
    options = {
        "rate_case": "trapezoidal" if seed % 3 == 2 else "iota_pos_rho_pos",
        "meas_noise_effect": NoiseEffect(seed % 4).name,
        "ode_step_size": 7,
        **options,
    }
    places = []
    for k in range(n_rows):
        age, time = rng.uniform(5, 80), rng.uniform(1990, 2010)
        place = {"age": (age, age + rng.choice([0, 15])), "time": (time, time + rng.choice([0, 9]))}
        place |= {"x": rng.uniform(-1, 1), "z": rng.uniform(1, 2), "weight": ("", "people")[k % 2]}
        place |= {"node": NODES[rng.integers(4)], "subgroup": "abcd"[rng.integers(4)]}
        places.append((INTEGRAND_NAMES[k % len(INTEGRAND_NAMES)], place))
    rows = [row(name, **place) for name, place in places]
    truth = at_prior_means(create(path, options, avgint_table=rows, **tables))
    data = []
    for (name, place), mean in zip(places, truth, strict=True):
        fixed_only = (place["node"], place["subgroup"]) == ("world", "d")
        allowed = [d for d in DENSITY_NAMES[1:] if ("laplace" in d) == fixed_only]
        density = str(rng.choice([d for d in allowed if d != "binomial" or mean < 0.3]))
        censored = density.startswith("cen_") and rng.random() < 0.4
        value, std = (0.0, mean) if censored else (mean * np.exp(rng.normal(0, 0.15)), 0.2 * mean)
        std = None if density == "binomial" else std
        more = {"eta": mean / 10, "nu": 5, "sample_size": 2000}
        data.append(datum(name, value, std, density, **more, **place))
    return create(path, options, avgint_table=rows, data_table=data, **tables)

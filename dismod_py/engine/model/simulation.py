"""Random measurements and prior means."""

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.names import (
    CENSORED_DENSITIES,
    LOG_DENSITIES,
    NONSMOOTH_DENSITIES,
    STUDENT_DENSITIES,
    Density,
    PriorKind,
)
from dismod_py.engine.model.constraints import zero_sum_families
from dismod_py.engine.model.structure import Measurements, Model
from dismod_py.engine.model.variables import Variables


def _draw(
    density: Ints,
    mean: Floats,
    std: Floats,
    eta: Floats,
    nu: Floats,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """(draw, term). The noise has mean 0 and standard deviation `std`, on the density's scale."""
    noise = rng.standard_normal((count, len(mean)))
    laplace, students = np.isin(density, NONSMOOTH_DENSITIES), np.isin(density, STUDENT_DENSITIES)
    noise[:, laplace] = rng.laplace(0.0, np.sqrt(0.5), noise[:, laplace].shape)
    t = rng.standard_t(nu[students], noise[:, students].shape)
    noise[:, students] = t * np.sqrt(1.0 - 2.0 / nu[students])
    with np.errstate(all="ignore"):
        noise *= std
        draws = np.where(
            np.isin(density, LOG_DENSITIES), (mean + eta) * np.exp(noise) - eta, mean + noise
        )
    return np.where(np.isin(density, CENSORED_DENSITIES), np.maximum(draws, 0.0), draws)


def simulate_data(
    data: Measurements, mean: Floats, scale: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """(set, row), around each row's model value, at the scale that the likelihood gives it."""
    draws = _draw(data.density, mean, scale, data.eta, data.nu, count, rng)
    binomial = data.density == Density.binomial
    trials = data.sample_size[binomial].astype(np.int64)
    draws[:, binomial] = rng.binomial(trials, mean[binomial], draws[:, binomial].shape) / trials
    return draws


def simulate_priors(
    model: Model, variables: Variables, count: int, rng: np.random.Generator
) -> Floats:
    """(set, variable, PriorKind): draws from the priors, within their limits. NaN if uniform."""
    table = model.priors
    given = variables.priors != NONE
    given[given] = table.density[variables.priors[given]] != Density.uniform
    prior = variables.priors[given]
    parameters = (column[prior] for column in (table.mean, table.std, table.eta, table.nu))
    mean, std, eta, nu = parameters
    draws = _draw(table.density[prior], mean, std, eta, nu, count, rng)
    means = np.full((count, *given.shape), np.nan)
    means[:, given] = np.clip(draws, table.lower[prior], table.upper[prior])
    values, constant = means[:, :, PriorKind.level], variables.priors[:, PriorKind.level] == NONE
    values[:, constant] = variables.mean[constant]
    for family in zero_sum_families(model, variables):
        values[:, family] -= values[:, family].mean(axis=1, keepdims=True)
    return means

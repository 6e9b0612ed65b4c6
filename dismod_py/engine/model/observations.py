"""Measurements and priors in the form that the density kernel takes."""

import math
from typing import NamedTuple

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints, Records, starts
from dismod_py.common.names import (
    CENSORED_DENSITIES,
    LOG_DENSITIES,
    NONSMOOTH_DENSITIES,
    STUDENT_DENSITIES,
    Density,
    PriorKind,
)
from dismod_py.engine.kernels import layout
from dismod_py.engine.model.structure import Measurements, Model
from dismod_py.engine.model.variables import Variables


def _shapes(density: Ints) -> tuple[Ints, Ints]:
    """Each density's kernel code for an ordinary value, and for a censored one (or NONE)."""
    laplace = np.isin(density, NONSMOOTH_DENSITIES)
    ordinary = np.select(
        [laplace, np.isin(density, STUDENT_DENSITIES), density == Density.binomial],
        [layout.LAPLACE, layout.STUDENTS, layout.BINOMIAL],
        layout.GAUSSIAN,
    )
    censored = np.where(laplace, layout.CENSORED_LAPLACE, layout.CENSORED_GAUSSIAN)
    return ordinary, np.where(np.isin(density, CENSORED_DENSITIES), censored, NONE)


def _binomial_constant(size: Floats, share: Floats) -> Floats:
    """The negative log likelihood at A = share, with z log z - z for log z!, and 0 up to z = e."""

    def stirling(z: Floats) -> Floats:
        return np.where(z > math.e, z * np.log(z) - z, 0.0)

    hits, misses = size * share, size * (1.0 - share)
    likelihood = np.where(hits > 0, hits * np.log(share), 0.0)
    likelihood += np.where(misses > 0, misses * np.log1p(-share), 0.0)
    return stirling(hits) + stirling(misses) - stirling(size) - likelihood


def data_observations(model: Model, data: Measurements) -> Records:
    terms = np.zeros(len(data.rows), layout.OBSERVATION)
    ordinary, censored = _shapes(data.density)
    is_log = np.isin(data.density, LOG_DENSITIES)
    terms["density"] = np.where((censored != NONE) & (data.observed <= 0), censored, ordinary)
    terms["is_log"], terms["noise_rule"], terms["kink_start"] = is_log, model.noise_effect, NONE
    terms["value"], terms["anchor"] = data.observed, data.value + data.eta
    terms["eta"], terms["nu"], terms["std"] = data.eta, data.nu, data.std
    terms["size"] = data.sample_size
    with np.errstate(all="ignore"):
        terms["target"] = np.where(is_log, np.log(data.observed + data.eta), data.observed)
        terms["floor"] = np.where(is_log, np.log(data.eta), 0.0)
        terms["constant"] = _binomial_constant(data.sample_size, data.observed)
    return terms


class PriorTerms(NamedTuple):
    """The priors that are not uniform."""

    priors: Records
    kinds: Ints
    likelihood: layout.Likelihood


def prior_terms(model: Model, variables: Variables, simulated_means: Floats | None) -> PriorTerms:
    """`simulated_means` is (variable, PriorKind), and replaces the means of the fixed effects."""
    table = model.priors
    variable, kind = np.nonzero(variables.priors != NONE)
    informative = table.density[variables.priors[variable, kind]] != Density.uniform
    variable, kind = variable[informative], kind[informative]
    prior = variables.priors[variable, kind]
    mean, std, eta = table.mean[prior], table.std[prior], table.eta[prior]
    if simulated_means is not None:
        simulated = simulated_means[variable, kind]
        mean = np.where((variable >= variables.n_random) & ~np.isnan(simulated), simulated, mean)

    ordinary, censored = _shapes(table.density[prior])
    priors = np.zeros(len(prior), layout.PRIOR)
    priors["variable"], priors["neighbour"] = variable, variables.neighbours[variable, kind]
    priors["is_log"] = np.isin(table.density[prior], LOG_DENSITIES)
    priors["censored_density"], priors["eta"] = censored, eta

    terms = np.zeros(len(prior), layout.OBSERVATION)
    terms["density"], terms["nu"], terms["kink_start"] = ordinary, table.nu[prior], NONE
    log_value = (priors["is_log"] == 1) & (kind == PriorKind.level)
    with np.errstate(all="ignore"):
        terms["target"] = np.where(log_value, np.log(mean + eta), mean)
        terms["std"] = np.where(log_value, np.log1p(std / (mean + eta)), std)
        terms["floor"] = np.where(log_value, np.log(eta), 0.0)
    mulstd = variables.mulstds[variable, kind]
    scaled = mulstd != NONE
    terms["noise_rule"] = np.where(scaled, layout.SCALED_BY_NOISE, 0)
    first = starts(scaled.astype(np.int64))
    terms["noise_start"], terms["noise_stop"] = first[:-1], first[1:]
    return PriorTerms(priors, kind, layout.Likelihood(terms, mulstd[scaled], np.ones(first[-1])))

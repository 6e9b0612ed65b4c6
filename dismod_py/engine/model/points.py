"""Rows for predictions that no avgint table asks for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.names import Integrand
from dismod_py.engine.model.structure import Model, Rows


def point_rows(
    model: Model,
    integrands: Sequence[Integrand],
    ages: Floats,
    times: Floats,
    node: int,
    child: int,
    differences: Floats,
    covariate_weights: Ints,
) -> tuple[Model, Rows]:
    """A row for each integrand at each point (ages[k], times[k]), integrand by integrand.

    The rows are in the first subgroup, and belong to the model that is returned. Its integrands for
    them are new, so that no meas_value multiplier touches them. `differences` is by covariate, or
    by (point, covariate); `covariate_weights` is by covariate.
    """
    kinds, covariates = len(integrands), len(model.references)
    ids = len(model.integrands) + np.repeat(np.arange(kinds), len(ages))
    age, time = np.tile(ages, kinds).astype(float), np.tile(times, kinds).astype(float)
    rows = Rows(
        ids=np.arange(len(ids)),
        integrand_id=ids,
        node=np.full(len(ids), node, np.int64),
        child=np.full(len(ids), child, np.int64),
        subgroup=np.zeros(len(ids), np.int64),
        weight=np.full(len(ids), NONE, np.int64),
        age_lower=age,
        age_upper=age,
        time_lower=time,
        time_upper=time,
        differences=np.tile(np.broadcast_to(differences, (len(ages), covariates)), (kinds, 1)),
        covariate_weights=np.tile(covariate_weights, (len(ids), 1)),
    )
    return replace(model, integrands=(*model.integrands, *integrands)), rows
